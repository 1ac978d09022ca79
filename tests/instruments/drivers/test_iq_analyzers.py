"""I/Q from the analyzers: its scale, and the APD that is counted from it."""

from contextlib import closing

import numpy as np
import pytest

from dsp.errors import InputError
from instruments.errors import InstrumentError, InvalidReadingError
from instruments.simulated.simulators.analyzer import AnalyzerSimulator
from tests.instruments.drivers.test_rf_sources import CARRIER, RATE, TONE, dbm_of, start

EACH = pytest.mark.parametrize("name", ["keysight-x-series", "rs-fsw"])


@pytest.fixture
def bench(simulators, rack_on):
    def make(name, samples=TONE, role="digitizer", simulation=None, **keys):
        generator = {"driver": "rs-smbv", "max_dbm": 0}  # enough to overload the analyzer
        simulated = simulators(
            None, simulation, generator=generator, **{role: {"driver": name, **keys}}
        )
        rack = rack_on(simulated.settings)
        start(source := rack.open("generator"), samples)
        source.output(True)
        return simulated, source, rack.open(role)

    return make


def scale_iq(monkeypatch, gain):
    iq = AnalyzerSimulator.iq
    monkeypatch.setattr(AnalyzerSimulator, "iq", lambda *arguments: gain * iq(*arguments))


@pytest.mark.parametrize(
    ("name", "gain", "rule"),
    [
        ("keysight-x-series", 1, "peak"),
        ("keysight-x-series", 0.5**0.5, "rms"),
        ("rs-fsw", 1, "rms"),
        ("rs-fsw", 2**0.5, "peak"),
    ],
)
def test_a_tone_has_its_level_whichever_volts_the_analyzer_gives(
    bench, monkeypatch, name, gain, rule
):
    scale_iq(monkeypatch, gain)
    _, _, analyzer = bench(name, simulation={"left_on": ["other-application", "frequency-offset"]})
    capture = analyzer.capture_iq(CARRIER, 4e5, 0.01)
    tone = np.exp(2j * np.pi * 1e5 / capture.sample_rate * np.arange(len(capture.samples)))
    assert dbm_of(np.mean(capture.samples / tone)) == pytest.approx(-30, abs=0.01)
    assert len(tone) >= 0.01 * capture.sample_rate and not capture.clipped
    assert analyzer.recorded["I/Q volts"].startswith(rule)


@EACH
def test_volts_that_fit_neither_rule_are_refused_unless_the_user_gives_one(
    bench, monkeypatch, name
):
    scale_iq(monkeypatch, 0.5)
    with pytest.raises(InputError, match=r"from its channel power.*options\.iq_volts"):
        bench(name)[2].capture_iq(CARRIER, 4e5, 0.01)
    simulated, _, analyzer = bench(name, options={"iq_volts": "rms"})
    analyzer.capture_iq(CARRIER, 4e5, 0.01)
    assert not any(
        "CHP" in each or "CPOW" in each for each in simulated.simulator("digitizer").received
    )


def test_an_x_series_gives_its_own_ccdf_where_the_scale_of_its_iq_cannot_be_found(
    bench, monkeypatch
):
    scale_iq(monkeypatch, 0.5)
    usual, strict = (
        bench("keysight-x-series", role="apd_meter", options=options)[2]
        for options in ({}, {"apd": "iq"})
    )
    for meter in (usual, strict):
        meter.tune(CARRIER, 4e5)
    assert usual.measure_apd(10_000, -80, 0).levels_db[0] == pytest.approx(-30, abs=0.05)
    assert "CCDF" in usual.recorded["APD"]
    with pytest.raises(InputError, match="iq_volts"):
        strict.measure_apd(10_000, -80, 0)


@EACH
def test_an_overload_or_an_invalid_sample_is_no_capture(bench, name):
    simulated, source, analyzer = bench(name, simulation={"analyzer_overload_dbm": -10})
    assert not analyzer.capture_iq(CARRIER, 4e5, 0.01).clipped
    simulated.inject("digitizer", "invalid", r"WAV0\?|MEM\?")
    with pytest.raises(InvalidReadingError):
        analyzer.capture_iq(CARRIER, 4e5, 0.01)
    source.set_power(-5)
    assert analyzer.capture_iq(CARRIER, 4e5, 0.01).clipped
    for arguments in [(1e5, 4e5, 0.01), (CARRIER, 4e5, 100), (CARRIER, 1e8, 1e-4)]:
        with pytest.raises((InputError, InstrumentError)):
            analyzer.capture_iq(*arguments)


@EACH
def test_the_apd_reaches_below_the_mean_and_up_to_the_impulses(bench, name):
    rng = np.random.default_rng(2)
    noise = rng.standard_normal(2 * 40_000).view(complex) / 2**0.5
    noise[np.arange(len(noise)) % 8000 < 160] *= 10  # 2 % of the time, 20 dB up
    _, _, meter = bench(name, noise / np.abs(noise).max(), "apd_meter", max_points=60_000)
    meter.tune(CARRIER, 0.8 * RATE)
    apd = meter.measure_apd(96_000, -80, 0)
    background = -30 + 10 * np.log10(0.8 / np.mean(np.abs(noise) ** 2))
    for above_db in (-15, 0, 13):
        ratio = 10 ** (above_db / 10)
        expected = 0.98 * np.exp(-ratio) + 0.02 * np.exp(-ratio / 100)
        spread = 4 * (expected * (1 - expected) / 32_000) ** 0.5
        assert apd.exceedance(background + above_db) == pytest.approx(expected, abs=spread)
    assert apd.samples == 96_000 and apd.crossing_rates is not None


def test_rs_fsw_captures_a_tone_from_the_simulated_analyzer(bench):
    fsw = pytest.importorskip("RsFsw")
    address = bench("rs-fsw")[0].settings["digitizer"].address
    with closing(fsw.RsFsw(address, options="SelectVisa=SocketIo")) as analyzer:
        analyzer.utilities.visa_timeout = 60_000
        analyzer.instrument.create.new.set(fsw.enums.ChannelType.IqAnalyzer, "IQ Analyzer")
        iq = analyzer.applications.iqAnalyzer.trace.iq
        analyzer.sense.frequency.center.set(CARRIER)
        iq.symbolRate.set(RATE)
        iq.rlength.set(2000)
        iq.data.formatPy.set(fsw.enums.IqResultDataFormat.IQPair)
        analyzer.initiate.immediate()
        volts = np.array(analyzer.trace.iq.data.memoryAll.get()).view(complex)
    assert len(volts) == 2000 and dbm_of(volts / 0.05**0.5) == pytest.approx(-30, abs=0.01)
    assert np.angle(np.vdot(volts[:-1], volts[1:])) == pytest.approx(2 * np.pi / 10, abs=1e-3)


@EACH
def test_the_captured_band_is_flat(bench, name):
    _, _, analyzer = bench(name, options={"iq_volts": "peak" if "key" in name else "rms"})
    middle, edge = (analyzer.capture_iq(CARRIER + hertz, 4e5, 0.01) for hertz in (1e5, -9e4))
    assert (dbm_of(middle.samples), dbm_of(edge.samples)) == pytest.approx((-30, -30), abs=0.01)


def test_the_x_series_gaussian_filter_would_not_be_flat(bench, monkeypatch):
    _, _, analyzer = bench("keysight-x-series", options={"iq_volts": "peak"})
    monkeypatch.setattr(analyzer.scpi, "choose", lambda header, word: None)
    assert dbm_of(analyzer.capture_iq(CARRIER - 9e4, 4e5, 0.01).samples) < -32
