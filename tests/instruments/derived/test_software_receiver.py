"""A bench with a digitizer in place of the error analyzer, and of the spectrum analyzer too."""

from dataclasses import replace

import numpy as np
import pytest

import bench
from dsp.link import Link
from dsp.rates.prediction import required_snr
from instruments.drivers.base.scope import ScopeDriver

SCOPES = ["keysight-infiniivision", "rigol-ds1000z"]
NO_BERT = {
    "instruments.error_counter.driver": "software-receiver",
    "simulation.clock_error_ppm": 50,
    "simulation.delay": "1.234 us",
}


@pytest.mark.slow
@pytest.mark.parametrize("scope", SCOPES)
@pytest.mark.parametrize("scheme", ["prs7", "bpsk", "qam64"])
def test_a_digitizer_50_ppm_off_measures_within_0_3_db(measure, scheme, scope):
    snrs = [round(required_snr(Link(scheme=scheme), ber)) for ber in (1e-2, 3e-3)]
    keys = {"link.scheme": scheme, "instruments.digitizer.driver": scope, "measure.errors": 500}
    run = measure("ber-curve", NO_BERT | keys, snr=snrs)
    assert run.verdict == "pass"
    assert "software-receiver" in run.record.instruments["error_counter"]
    assert max(map(abs, run.results["loss_db"].interval)) < 0.3


@pytest.mark.slow
def test_the_digitizer_can_calibrate_the_noise_too(measure):
    keys = {"instruments.analyzer.driver": "digitizer-analyzer", "simulation.noise_gain_db": 3}
    run = measure("ber-curve", NO_BERT | keys | {"measure.errors": 1000}, snr="16,18")
    assert max(map(abs, run.results["loss_db"].interval)) < 0.2


def test_a_digitizer_reads_the_power_and_density_that_an_analyzer_does():
    readings = []
    for driver in ("keysight-x-series", "digitizer-analyzer"):
        with bench.connect(overrides={"instruments.analyzer.driver": driver}, sim=True) as lab:
            lab.noise_source.gaussian(1e6)
            lab.noise_source.set_level(1.0)
            lab.noise_source.output(True)
            trace = lab.analyzer.trace(1e5, 3e5, points=201)
            density = np.mean(10 ** (trace.level_dbm / 10)) / trace.noise_bandwidth
            readings.append((lab.analyzer.channel_power(1e5, 3e5), 10 * np.log10(density)))
    assert readings[1] == pytest.approx(readings[0], abs=0.15)


def slipped(capture):
    head, tail = np.split(capture.volts, [3 * len(capture.volts) // 4])
    return replace(capture, volts=np.r_[head, -tail])


SPOILT = {
    "clipped": lambda capture: replace(capture, clipped=True),
    "no-sync": lambda capture: replace(capture, volts=np.sort(capture.volts)),
    "slipped": slipped,
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", SPOILT)
def test_a_spoiled_capture_is_a_status_and_no_error_rate(measure, monkeypatch, fault):
    capture = ScopeDriver.capture
    monkeypatch.setattr(ScopeDriver, "capture", lambda *given: SPOILT[fault](capture(*given)))
    run = measure("ber-curve", NO_BERT, snr=18)
    (point,) = run.rows
    assert (point["status"], run.verdict) == (fault, "inconclusive")
    assert "ber" not in point
