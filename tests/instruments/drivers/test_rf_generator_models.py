"""What one family of RF generators needs, and the others do not."""

import re
from pathlib import Path

import numpy as np
import pytest

from dsp.errors import InputError
from instruments.drivers import keysight_mxg
from instruments.errors import InstrumentError
from instruments.simulated.scpi.commands import header_regex
from instruments.simulated.simulators.rs_smbv import SignalPathPanel
from instruments.transport.wire import LiveWire
from tests.instruments.drivers.test_rf_sources import RATE, TONE, bench, by_hand, dbm_of, start

__all__ = ["bench"]

IMPULSIVE = TONE / 25 * np.where(np.arange(1000) < 2, 50, 1)  # an rms of 0.05, and a peak of 1


def sent_dbm(cable):
    emission = cable.emission("generator")
    return dbm_of(cable.gain(emission) * emission.record.samples)


@pytest.mark.parametrize("samples", [IMPULSIVE, IMPULSIVE / 7, TONE / 100, TONE * 0.39])
def test_the_mxg_plays_a_weak_record_at_its_level(bench, samples):
    _, source, cable = bench("keysight-mxg", max_dbm=-10)
    start(source, samples, -50)
    assert source.set_power(-41.23) == -41.23
    source.output(True)
    assert sent_dbm(cable) == pytest.approx(-41.23, abs=0.005)
    assert source.scpi.number("POW?") <= cable.emission("generator").peak_dbm + 0.005


def test_a_failed_power_search_drops_the_mxgs_output_until_a_preset(bench, monkeypatch):
    monkeypatch.setattr(keysight_mxg, "LEAST_REFERENCE", 0)
    _, source, cable = bench("keysight-mxg")
    for samples in (IMPULSIVE, TONE):
        start(source, samples, -50)
        source.output(True)
        assert sent_dbm(cable) < -140


def test_a_burst_that_starts_late_is_not_cut_off(bench, monkeypatch):
    _, source, _ = bench("rs-smbv")
    waits, states = [], iter(["STOP", "RUN", "STOP"])
    monkeypatch.setattr(SignalPathPanel, "running", lambda self: next(states))
    monkeypatch.setattr(LiveWire, "wait", lambda _, seconds, give_up: not waits.append(seconds))
    start(source)
    source.play(1000)
    assert waits[0] > 1000 * len(TONE) / RATE and next(states, None) is None


def test_the_preset_is_sent_once_and_spares_the_users_connectors(bench):
    simulated, source, _ = bench("rs-smbv")
    by_hand(simulated, "INP:USER4:SIGN BERDATENIN", "INP:USER5:DIR OUTP", "OUTP ON")
    start(source)
    start(source)
    received = [line.partition(";")[0] for line in simulated.simulator("generator").received]
    assert received.count(":SOUR1:PRES") == 1
    assert received.index(":OUTP1:STAT OFF") < received.index(":SOUR1:PRES")
    queries = ("INP:USER1:SIGN?", "INP:USER4:SIGN?", "INP:USER5:DIR?")
    assert list(map(source.scpi.ask, queries)) == ["BERCLKIN", "BERDATENIN", "OUTP"]


def test_another_system_configuration_is_refused(bench):
    simulated, source, _ = bench("rs-smbv", options={"model": "SMW200A"})
    by_hand(simulated, "SCON:MODE ADV")
    with pytest.raises(InputError, match=r"mode ADV.*choose the standard mode"):
        start(source)


@pytest.mark.parametrize("none", ['0,"No error"', '""'])
def test_a_lasting_fault_stops_the_generator(bench, none):
    simulated, source, _ = bench("rs-smcv")
    simulated.simulator("generator").static_errors = none
    start(source)
    source.output(True)
    simulated.simulator("generator").static_errors = '50,"External reference is missing"'
    with pytest.raises(InstrumentError, match="reference is missing"):
        source.output(True)
    assert not simulated.outputs_on


@pytest.mark.slow
def test_every_header_sent_to_the_smcv100b_is_in_its_makers_package(bench):
    folder = Path(pytest.importorskip("RsSmcv").__file__).parent / "Implementations"
    texts = (file.read_text(encoding="utf-8") for file in folder.rglob("*.py"))
    listed = {header for text in texts for header in re.findall(r"SCPI: (\S+)", text)}
    rooted = (re.sub(r"<\w+>", "1", f":{each}").replace(":[", "[:") for each in listed)
    known = re.compile("|".join(header_regex(each).replace("1", "1?") for each in rooted))
    simulated, source, _ = bench("rs-smcv")
    start(source)
    source.output(True)
    source.play()
    units = ";".join(simulated.simulator("generator").received).split(";")
    sent = {re.split(r"[ ?]", unit)[0] for unit in units if not unit.startswith("*")}
    assert len(sent) > 30
    # Its client sends these two by other means.
    assert {each for each in sent if not known.fullmatch(each)} <= {":MMEM:DATA", ":SYST:ERR"}
