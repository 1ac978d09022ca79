"""The procedure `tolerance` on the simulated rack, sound card and RF generator."""

import math

import numpy as np
import pytest

import bench
from bench.execution.replay import replay_run
from dsp.errors import InputError
from instruments.drivers.rs_smbv import RsSmbv
from procedures.search.trials import Trials
from tests.procedures.am_modem import AmModem
from tests.procedures.test_receiver_tests import CARRIER, ROUGH, SENSITIVITY_DBM

RACK = {"link": {"scheme": "qpsk", "pattern": "prbs9"}, "limits.target": 1e-2, "measure.snr": 11}


def of(names):
    return {"procedure.tolerance": {"of": names, "steps": 2}}


def spy(monkeypatch, driver, method):
    """The last argument of each call."""
    seen, call = [], getattr(driver, method)
    monkeypatch.setattr(driver, method, lambda *given: seen.append(given[-1]) or call(*given))
    return seen


@pytest.mark.slow
def test_the_maximum_input_test_keeps_the_ceiling_resumes_and_replays(measure, monkeypatch):
    count = Trials.count

    def interrupted(trials, *rest):
        if len(trials.bench.notebook.rows) == 4:
            raise KeyboardInterrupt
        count(trials, *rest)

    powers = spy(monkeypatch, RsSmbv, "set_power")
    ceiling = {"instruments.generator": {"driver": "rs-smbv", "max_dbm": -15}}
    keys = ROUGH | ceiling | of("level") | {"limits.min_level_high_dbm": -60}
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(Trials, "count", interrupted)
        measure("tolerance", keys, out="run")
    run = bench.resume("run")
    low, high = run.results["level_low_dbm"], run.results["level_high_dbm"]
    assert low.value == pytest.approx(SENSITIVITY_DBM, abs=0.4)
    assert high.interval == (high.value, math.inf) and "ceiling" in high.note
    assert max(powers) == pytest.approx(high.value + 30, abs=0.1) and max(powers) <= -15 - 12
    assert run.verdict == "pass"
    assert replay_run(run.folder).results["points_that_differ_in_replay"].value == 0


@pytest.mark.slow
def test_a_crystal_tunes_an_rf_generator_and_sets_its_sample_rate(measure, monkeypatch):
    tuned, rates = spy(monkeypatch, RsSmbv, "tune"), spy(monkeypatch, RsSmbv, "load")
    keys = ROUGH | of("crystal") | {"procedure.tolerance.wanted_dbm": -98}
    run = measure("tolerance", keys | {"instruments.generator.driver": "rs-smbv"})
    ppm = 1e6 * (np.array(tuned) / CARRIER - 1)
    assert 1e6 * (np.array(rates) / rates[0] - 1) == pytest.approx(ppm, abs=1e-6)
    assert set(np.round(ppm, 5)) == {round(row["value"], 5) for row in run.rows}
    assert run.results["crystal_tolerance_ppm"].interval[1] < 1  # this DUT has no loops


@pytest.mark.slow
@pytest.mark.parametrize(("ceiling", "high_db"), [({}, 0), ({"max_vpp": 1.0}, 6.02)])
def test_a_rack_raises_its_level_only_to_a_stated_ceiling(measure, ceiling, high_db):
    keys = {f"instruments.generator.{key}": value for key, value in ceiling.items()}
    run = measure("tolerance", RACK | keys | of("level") | {"measure.level": 0.5})
    assert run.results["level_high_db"].interval == (pytest.approx(high_db, abs=0.05), math.inf)
    assert run.results["level_low_db"].value < -10
    assert [row["snr_measured_db"] for row in run.rows] == pytest.approx(
        [11] * len(run.rows), abs=0.2
    )


@pytest.mark.slow
def test_a_rack_s_level_in_volts_ends_at_the_ceiling(measure):
    keys = {"instruments.generator.max_vpp": 1.0, "measure.level": 0.5}
    run = measure("tolerance", RACK | keys | of("measure.level"))
    assert run.results["measure.level high"].interval == (pytest.approx(1, abs=0.01), math.inf)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (RACK | of("frequency"), "whole cycles of its carrier"),
        (ROUGH | of("drift"), "cannot carry a ramp"),
        (ROUGH | of("level") | {"measure.snr": 12}, "no added noise"),
        (RACK | {"procedure.tolerance.wanted_dbm": -90}, "takes an RF generator"),
    ],
)
def test_a_bench_refuses_what_it_cannot_carry(measure, keys, reason):
    with pytest.raises(InputError, match=reason):
        measure("tolerance", keys)


@pytest.mark.slow
def test_a_sound_card_carries_an_offset_in_real_audio(run):
    modem = AmModem(lambda heard: -40 < heard.hertz < 90, is_audio=True)
    card = {"driver": "sound-card"}
    keys = {"instruments.generator": card, "instruments.digitizer": card, "measure.snr": 30}
    found = run("tolerance", modem.keys | keys | of("frequency")).results
    assert found["frequency_low_hz"].value == pytest.approx(-40, rel=0.05)
    assert found["frequency_high_hz"].value == pytest.approx(90, rel=0.05)
