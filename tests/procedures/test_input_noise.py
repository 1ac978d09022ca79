"""Noise at the DUT's input, on each kind of bench."""

import sys

import numpy as np
import pytest

import bench
from dsp.errors import InputError
from dsp.noise.models import Noise
from dsp.noise.source import Band, noise_samples
from dsp.receiver.noise_record import metered_apd
from procedures.benches.rack.noise_check import (
    MOST_CROSSING_ERROR,
    crossing_error,
)
from procedures.results import NOISE_APD_ERROR, NOISE_CROSSING_ERROR

SITE = {"kind": "class-a", "index": 0.1, "gaussian_ratio": 0.01}
LINK = {"scheme": "bpsk", "pulse": "rectangular", "samples_per_symbol": 8, "symbol_rate": 1000}


def integrate_and_dump(samples):
    sums = np.convolve(samples.real.clip(-50, 50), np.ones(8))
    return max((sums[phase::8] for phase in range(8)), key=lambda x: np.median(x**2)) > 0


@pytest.fixture
def on_function(tmp_path, no_figures):
    def run(noise, keys=None, procedure="ber-curve", **flags):
        keys = {"dut.receive": integrate_and_dump, "link": LINK | {"noise": noise}} | (keys or {})
        return bench.run(procedure, out=tmp_path / "run", overrides=keys, **flags)

    return run


@pytest.fixture
def recording(tmp_path):
    path = tmp_path / "site.cf32"
    np.random.default_rng(0).standard_normal(640_000, np.float32).tofile(path)
    return {"kind": "recording", "file": str(path), "sample_rate": 8000}


@pytest.mark.slow
def test_an_ideal_receiver_loses_nothing_against_the_theory_of_its_bursts(on_function):
    run = on_function(SITE | {"duration": "2 ms"}, {"measure.errors": 1500}, snr="10,14")
    assert run.loss_db == pytest.approx(0, abs=0.2)


def test_a_theory_that_would_not_hold_is_absent_with_the_reason(on_function):
    run = on_function(SITE | {"duration": "125 us"}, snr="4")
    assert "ber_predicted" not in run.rows[0] and run.rows[0]["errors"] >= 200
    assert any("under two samples" in warning for warning in run.record.warnings)
    assert run.verdict != "pass"


def test_a_recording_is_counted_once_a_point_and_its_reuse_widens_the_interval(
    on_function, recording
):
    run = on_function(recording, {"measure.errors": 10**6}, snr="2,3,4")
    assert [row["bits"] for row in run.rows] == pytest.approx([40_000] * 3, rel=0.02)
    assert run.rows[0]["ber"] == pytest.approx(0.0375, rel=0.1)
    assert run.rows[0]["clumping"] < 1.6 and run.rows[2]["clumping"] > 2.9


def test_a_soak_may_not_outlast_a_recording(on_function, recording):
    with pytest.raises(InputError, match="lasts 40 s"):
        on_function(recording, procedure="soak", snr="12")


SLICER = """
import array, sys
sys.stdout.buffer.write(bytes(x > 0 for x in array.array("h", sys.stdin.buffer.read())[::16]))
"""


@pytest.mark.parametrize(
    ("noise", "keys", "status", "limited"),
    [
        (SITE, {}, "ok", False),
        (SITE, {"dut.rms": 0.2}, "clipped", False),
        ({"kind": "class-b", "alpha": 0.8}, {}, "ok", True),
    ],
)
def test_the_level_leaves_room_for_impulses_or_says_that_they_clip(
    on_function, noise, keys, status, limited
):
    keys = keys | {"dut.sample_format": "ci16", "dut.theory": "none", "measure.bits": 50_000}
    keys["dut.receive"] = [sys.executable, "-c", SLICER]
    run = on_function(noise | {"duration": "1 ms"}, keys, snr="12")
    assert run.rows[0]["status"] == status
    assert any("impulses clip" in warning for warning in run.record.warnings) == limited


RACK = {"link.scheme": "qpsk", "link.rolloff": 0.35, "link.noise": SITE | {"duration": "20 us"}}


@pytest.mark.slow
def test_a_rack_plays_the_bursts_and_its_meter_checks_them(measure):
    keys = RACK | {"measure.errors": 1000, "simulation.noise_gain_db": 2}
    run = measure("ber-curve", keys, snr="14,18")
    assert run.loss_db == pytest.approx(0, abs=0.25)
    assert (
        run.results[NOISE_APD_ERROR.name].value < 0.2
        and run.results[NOISE_CROSSING_ERROR.name].value < 0.05
    )


@pytest.mark.slow
@pytest.mark.parametrize(("error", "verdict"), [(0, "pass"), (0.4, "fail")])
def test_pass_fail_on_a_rack_tells_a_bad_dut_in_bursts(measure, error, verdict):
    keys = {"limits.target": 1e-3, "limits.max_loss_db": 0.7, "simulation.threshold_offset": error}
    assert measure("pass-fail", RACK | keys).verdict == verdict


@pytest.mark.slow
def test_an_rf_generator_plays_the_bursts_in_its_records(measure):
    rf = {"link.connection": "rf", "link.carrier": "868 MHz", "measure.errors": 1000}
    run = measure("ber-curve", RACK | rf | {"instruments.generator.driver": "rs-smbv"}, snr="16")
    assert run.loss_db == pytest.approx(0, abs=0.3)


def test_the_crossing_check_tells_bursts_of_another_length():
    def metered(seconds, seed):
        noise = Noise.from_table(SITE | {"duration": seconds})
        samples = noise_samples(noise, Band(4, False, 1, 1)).draw(
            1 << 18, np.random.default_rng(seed)
        )
        return metered_apd(samples, 4, 1, 1)

    assert crossing_error(metered(8, 0), metered(8, 1)) < MOST_CROSSING_ERROR
    assert crossing_error(metered(2, 0), metered(8, 1)) > MOST_CROSSING_ERROR
