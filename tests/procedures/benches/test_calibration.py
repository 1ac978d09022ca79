"""A calibration is right on an awkward bench, or stops and says why."""

from pathlib import Path

import numpy as np
import pytest

import bench
from dsp.errors import InputError
from dsp.link import Link, build_waveform, folded_images
from instruments.drivers.base.scope import ScopeDriver
from instruments.drivers.base.source import SourceDriver
from instruments.drivers.keysight_33500 import Keysight33500
from instruments.drivers.keysight_x_series import KeysightXSeries
from instruments.errors import InstrumentError
from instruments.simulated.path.envelope import Envelope
from instruments.simulated.path.sampling import Staircase
from instruments.simulated.path.spectral_lines import Record

SURE = {"measure.errors": 5000}
EXAMPLE = Path(__file__).parents[3] / "examples" / "generator_and_scope.toml"
WIDE_NOISE = {
    f"instruments.{role}.driver": "rigol-dg1000z" for role in ("generator", "noise_source")
}
RIGOL = WIDE_NOISE | {"instruments.digitizer.driver": "rigol-ds1000z"}


def faults(**keys):
    return {f"simulation.{key}": value for key, value in keys.items()}


def test_unequal_pads_do_not_move_the_snr(measure):
    run = measure("ber-curve", SURE | faults(signal_pad_db=3, noise_pad_db=30), snr="16,18")
    assert abs(run.loss_db) < 0.06  # with the outputs switched off, it would be 1.9 dB


@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        ({"analyzer_corner": 1e6}, "not flat.*dc coupling"),
        ({"analyzer_corner": 1e4}, "not flat.*dc coupling"),
        ({"noise_corner": 1e5}, "not flat.*wider source"),
        ({"cable_slope_db": 3}, "not flat.*shorter cable"),
        ({"analyzer_nonlinearity_db": -0.2}, "not linear.*reads as 19.6"),
        ({"analyzer_overload_dbm": -6}, "more attenuation"),
    ],
)
def test_a_fault_stops_the_run_before_its_first_point(measure, fault, advice):
    with pytest.raises(InstrumentError, match=advice):
        measure("ber-curve", faults(**fault), snr="16")


def test_an_analyzer_that_averages_logarithms_fails_the_sum(measure, monkeypatch):
    levels, read, set_level = {}, KeysightXSeries.channel_power, SourceDriver.set_level

    def remember(self, vpp):
        levels[self.role] = vpp
        return set_level(self, vpp)

    def read_noise_low(self, *band):
        return read(self, *band) - 2.5 * (levels["generator"] < 0.002 < levels["noise_source"])

    monkeypatch.setattr(SourceDriver, "set_level", remember)
    monkeypatch.setattr(KeysightXSeries, "channel_power", read_noise_low)
    with pytest.raises(InstrumentError, match=r"do not add.*averaging power"):
        measure("ber-curve", snr="16")


def test_a_source_with_little_bandwidth_is_asked_for_less(measure, monkeypatch):
    asked, play = [], Keysight33500._play_noise

    def narrow(self, n, bandwidth):
        asked.append(bandwidth)
        if bandwidth > 3e5:
            raise self.refusal("too wide")
        play(self, n, bandwidth)

    monkeypatch.setattr(Keysight33500, "_play_noise", narrow)
    assert abs(measure("ber-curve", SURE, snr="16").loss_db) < 0.08
    assert asked == [4 * 132905, 2 * 132905]


def test_a_signal_as_weak_as_a_muted_one_is_refused(measure):
    with pytest.raises(InputError, match=r"measure\.level.*4 mV"):
        measure("ber-curve", {"measure.level": 1e-3}, snr="16")


def test_a_weak_signal_is_corrected_for_what_a_muted_generator_leaves(measure):
    assert abs(measure("ber-curve", SURE | {"measure.level": 3e-3}, snr="14").loss_db) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "driver", ["analyzer=digitizer-analyzer", "error_counter=software-receiver"]
)
def test_wide_noise_needs_the_filter_that_the_message_asks_for(measure, driver):
    role, name = driver.split("=")
    keys = SURE | WIDE_NOISE | {f"instruments.{role}.driver": name}
    with pytest.raises(InstrumentError, match=r"folds noise.*filter of about 270 kHz"):
        measure("ber-curve", keys, snr="16")
    assert abs(measure("ber-curve", keys | faults(digitizer_filter=270e3), snr="16").loss_db) < 0.1


@pytest.mark.slow
def test_folded_noise_stops_a_run_whose_digitizer_changes_its_rate(measure, monkeypatch):
    capture = ScopeDriver.capture

    def faster_when_long(self, points, rate):
        return capture(self, points, rate * (1.5 if points > 50_000 else 1))

    monkeypatch.setattr(ScopeDriver, "capture", faster_when_long)
    with pytest.raises(InstrumentError, match="folds noise"):
        bench.run("ber-curve", EXAMPLE, overrides=WIDE_NOISE | {"link.pattern": "prbs11"})


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "bus"), [({}, "vxi11"), (RIGOL, "hislip")])
def test_the_oscilloscope_example_reads_within_a_tenth_of_a_db(measure, keys, bus):
    run = bench.run(
        "ber-curve", EXAMPLE, overrides=keys | faults(bus=bus) | {"measure.errors": 1000}
    )
    assert run.verdict == "pass" and abs(run.loss_db) < 0.1


@pytest.mark.parametrize("rate", [1.553e6, 2e6, 5e6])
def test_the_calculated_images_are_those_of_a_sampled_staircase(rate):
    waveform = build_waveform(Link(scheme="qam16", rolloff=0.25, pattern="prbs11"))
    record, count = Record.of(waveform.samples, waveform.sample_rate), 1 << 17
    wanted = record.band(*waveform.loop.band)

    stray = (
        Staircase(record).sample(0.1, 1 / rate, count)
        - Envelope(wanted).sample(0.1, 1 / rate, count).real
    )
    powers, frequency = 2 * abs(np.fft.rfft(stray) / count) ** 2, np.fft.rfftfreq(count, 1 / rate)
    low, high = waveform.loop.band
    folded = powers[(low < frequency) & (frequency < high)].sum() / wanted.powers.sum()
    assert folded_images(waveform.loop, rate) == pytest.approx(folded, rel=0.1)


@pytest.mark.parametrize("procedure", ["eye", "spectrum"])
def test_a_capture_of_a_generator_that_went_off_is_not_kept(measure, monkeypatch, procedure):
    monkeypatch.setattr(SourceDriver, "is_on", lambda self: False)
    with pytest.raises(InstrumentError, match="generator's output went off"):
        measure(procedure, {"bench.reconnects": 0, "link.pattern": "prbs9"})


def test_cabling_gives_the_level_at_the_dut(measure, tmp_path):
    (tmp_path / "path.s2p").write_text(
        "# kHz S DB R 50\n1 -30 0 -3 0 -3 0 -30 0\n200 -30 0 -3 0 -3 0 -30 0\n"
    )
    keys = {"cabling.loss_db": 20, "cabling.file": "path.s2p", "measure.level": 1}
    run = measure("ber-curve", keys, snr="16")
    rms = build_waveform(Link(pattern="prbs11")).signal_rms / 2
    assert run.results["signal_dbm"].value == pytest.approx(10 * np.log10(rms**2 / 0.05) - 23)
    with pytest.raises(InputError, match=r"cabling\.file: path.s2p covers 1 kHz to 200 kHz"):
        measure("ber-curve", keys | {"link.scheme": "qam16"}, snr="16")
    with pytest.raises(InputError, match=r"cabling\.file.*nothing\.s2p"):
        measure("ber-curve", {"cabling.file": "nothing.s2p"})
