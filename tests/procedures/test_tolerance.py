"""The procedure `tolerance`, on a modem whose ranges are known."""

import math
from unittest.mock import patch

import numpy as np
import pytest

import bench
from dsp.errors import InputError
from instruments.dut.software import SoftwareReceiver
from tests.procedures.am_modem import FRAME_BYTES, AmModem

SNR = {"measure.snr": 30}


@pytest.fixture
def measure(tmp_path):
    def measure(modem, of, keys=SNR, limits=""):
        (file := tmp_path / "bench.toml").write_text(f"[limits]\n{limits}")
        keys = (modem.keys if modem else {}) | {"procedure.tolerance.steps": 4} | keys
        keys |= {"procedure.tolerance.of": of} if of else {}
        with patch("bench.report.publish.pictures_of", lambda run: []), patch("os.fsync"):
            return bench.run("tolerance", file, out=tmp_path / "run", overrides=keys)

    return measure


def between(low, high):
    return lambda heard: low < heard.hertz < high


def assert_edge(run, name, truth, within=0.06):
    low, high = run.record.results[name].interval
    slack = 1e-3 * abs(truth)  # for the modem's own measurement
    assert low - slack <= truth <= high + slack and high - low < within * abs(truth)


@pytest.mark.parametrize("is_audio", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_both_edges_of_a_lopsided_range(measure, is_audio):
    modem = AmModem(between(-50, 730), is_audio=is_audio)
    run = measure(modem, "frequency", SNR | {"limits.min_frequency_high_hz": "0.6 kHz"})
    assert_edge(run, "frequency_low_hz", -50)
    assert_edge(run, "frequency_high_hz", 730)
    assert_edge(run, "frequency_tolerance_hz", 50)
    assert run.verdict == "pass" and "frequency" in run.record.charts


@pytest.mark.slow
def test_one_command_finds_the_threshold_and_every_range(measure):
    modem = AmModem(lambda heard: -900 < heard.hertz < 1500 and -70 < heard.drift < 200)
    run = measure(modem, None, {}, "min_crystal_tolerance_ppm = 10")
    results = run.record.results
    assert {row["ebn0_measured_db"] for row in run.rows} == {
        round(results["required_db"].value + 3, 2)
    }
    assert results["drift_low_hz_per_s"].value == pytest.approx(-70, rel=0.1)
    assert results["drift_high_hz_per_s"].value == pytest.approx(200, rel=0.1)
    assert results["left_out"].value == "crystal" and "link.carrier" in results["left_out"].note
    assert "link.carrier" in run.record.not_judged["min_crystal_tolerance_ppm"]
    assert run.record.charts.keys() == {"frequency", "clock", "drift", "level"}
    assert run.verdict == "complete"


@pytest.mark.slow
def test_a_crystal_moves_the_carrier_and_the_clock(measure):
    run = measure(AmModem(between(-200, 500)), "crystal", SNR | {"link.carrier": "100 MHz"})
    assert_edge(run, "crystal_low_ppm", -2)
    assert_edge(run, "crystal_high_ppm", 5)


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "verdict"), [(1000, "fail"), (300, "inconclusive")])
def test_a_range_with_a_hole_does_not_pass(measure, limit, verdict):
    width = 100 if limit == 1000 else 450  # inside a limit, a far narrower one is found
    modem = AmModem(lambda heard: abs(heard.hertz) < 1500 and not 610 < heard.hertz < 610 + width)
    run = measure(modem, "frequency", SNR | {"limits.min_frequency_tolerance_hz": limit})
    assert run.verdict == verdict and "has a hole" in "".join(run.record.reasons)
    assert_edge(run, "frequency_high_hz", 610)


@pytest.mark.slow
def test_a_loop_that_is_pulled_along_counts_only_where_it_acquires(measure):
    tuned = [0.0]

    def follows(heard):
        if is_near := abs(heard.hertz - tuned[0]) < 300:
            tuned[0] = heard.hertz
        return is_near

    assert_edge(measure(AmModem(follows), "frequency"), "frequency_high_hz", 300)


@pytest.mark.slow
def test_a_loop_that_holds_further_than_it_acquires_gets_no_credit(measure):
    is_locked = [False]

    def holds(heard):
        has_signal = heard.level_db > -10
        is_locked[0] = has_signal and abs(heard.hertz) < (1500 if is_locked[0] else 200)
        return is_locked[0]

    assert_edge(measure(AmModem(holds), "frequency"), "frequency_high_hz", 200)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "verdict"),
    [
        ("min_level_high_db = 3", "pass"),
        ("min_level_high_db = 60", "inconclusive"),
        ("max_level_high_db = 60", "inconclusive"),
    ],
)
def test_clipping_ends_the_level_as_a_bound(measure, monkeypatch, limit, verdict):
    monkeypatch.setattr(SoftwareReceiver, "step", 2.0**-15)  # as a program's 16-bit samples have
    keys = SNR | {"dut.rms": 0.1}
    run = measure(AmModem(lambda heard: heard.level_db > -30), "level", keys, limit)
    high = run.record.results["level_high_db"]
    assert high.interval == (high.value, math.inf) and "clip" in high.note
    assert 12 < high.value < 17 and run.verdict == verdict
    assert run.record.results["level_low_db"].value == pytest.approx(-11, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(("from_hz", "verdict"), [(200, "inconclusive"), (700, "pass")])
def test_false_frames_count_only_inside_the_range(measure, from_hz, verdict):
    def spoil(heard, data):
        lost = 12 * FRAME_BYTES if heard.hertz > 700 else 0
        false = np.random.default_rng(0).bytes(3 * FRAME_BYTES) * (heard.hertz > from_hz)
        return data[lost : 20 * FRAME_BYTES] + false + data[20 * FRAME_BYTES :]

    keys = SNR | {"limits.min_frequency_high_hz": 500}
    run = measure(AmModem(between(-100, 900), spoil), "frequency", keys)
    assert run.verdict == verdict, run.record.reasons


@pytest.mark.slow
@pytest.mark.parametrize(
    ("from_hz", "verdict"), [(-50, "inconclusive"), (400, "fail"), (700, "pass")]
)
def test_a_range_ends_where_the_data_slip(measure, from_hz, verdict):
    def spoil(heard, data):
        return data[:2000] + data[2001:] if heard.hertz > from_hz else data

    keys = SNR | {"limits.min_frequency_high_hz": 500}
    run = measure(AmModem(between(-100, 2000), spoil, frames=False), "frequency", keys)
    assert run.verdict == verdict, run.record.reasons
    if from_hz > 0:
        assert_edge(run, "frequency_high_hz", from_hz)


def test_a_dut_that_misses_the_target_with_nothing_off_fails(measure):
    run = measure(AmModem(), "frequency", {"measure.snr": 8})
    assert run.verdict == "fail" and "there is no range" in run.record.reasons[0]


@pytest.mark.slow
def test_a_key_of_the_bench_file(measure):
    keys = SNR | {"link.channel": [{"kind": "carrier-offset", "offset": 100}]}
    run = measure(AmModem(between(-50, 730)), "link.channel.0.offset", keys, "min_key_high = 600")
    assert_edge(run, "link.channel.0.offset low", -50, within=0.2)
    assert_edge(run, "link.channel.0.offset high", 730)
    assert run.verdict == "pass"


@pytest.mark.slow
@pytest.mark.parametrize(("low", "tolerance"), [(-50, 50), (40, 0)])
def test_an_offset_in_the_channel_counts_towards_the_edges(measure, low, tolerance):
    keys = SNR | {"link.channel": [{"kind": "carrier-offset", "offset": 100}]}
    run = measure(AmModem(between(low, 730)), "frequency", keys, "min_frequency_tolerance_hz = 90")
    assert_edge(run, "frequency_low_hz", low, within=0.2)
    assert_edge(run, "frequency_high_hz", 730)
    least, most = run.results["frequency_tolerance_hz"].interval
    assert least <= tolerance <= most <= 1.2 * tolerance and run.verdict == "fail"


@pytest.mark.slow
def test_a_clock_offset_in_the_channel_counts_towards_the_edges(measure):
    modem = AmModem(between(-0.2, 0.4), is_audio=True)  # -50 to 100 ppm of its carrier
    run = measure(modem, "clock", SNR | {"link.channel": [{"kind": "clock-offset", "ppm": 40}]})
    assert run.results["clock_high_ppm"].value == pytest.approx(100, abs=6)
    assert run.results["clock_tolerance_ppm"].value == pytest.approx(50, abs=6)


@pytest.mark.parametrize(
    ("of", "element"),
    [
        ("crystal", {"kind": "clock-offset", "ppm": 5}),
        ("drift", {"kind": "drift", "rate": 5, "span": 9}),
    ],
)
def test_a_quantity_that_the_channel_would_blur_is_refused(measure, of, element):
    with pytest.raises(InputError, match=r"link\.channel\.0 would add to it"):
        measure(AmModem(), of, {"link.channel": [element], "link.carrier": "100 MHz"})


@pytest.mark.slow
def test_the_level_s_own_key_has_edges_in_its_own_units(measure):
    modem = AmModem(lambda heard: -26 < heard.level_db < -6)
    run = measure(modem, "dut.rms", SNR | {"dut.rms": 0.1}, "min_key_high = 0.4")
    # The modem reads its loudest 64 bits, which are up to 1.5 dB above the mean.
    assert 0.042 < run.results["dut.rms low"].value < 0.051
    assert 0.42 < run.results["dut.rms high"].value < 0.51 and run.verdict == "pass"


@pytest.mark.parametrize(
    ("of", "reason"),
    [
        ("crystal", "needs link.carrier"),
        ("frequncy", "did you mean 'frequency'"),
        ("dut.bit_rate", "set once"),
        ("dut.rms", "no value to start from"),
        ("measure.level", "does not set the level on this bench"),
        ("simulation.echo", "cannot see the simulation"),
        ("supply.voltage", "write a procedure"),
        ("measure.errors", "no condition of the DUT"),
        ("link.receiver.phase_error", "no effect"),
        ("link.rolloff", "no effect"),
        ("link.channel.0.offset", "no value to start from"),
    ],
)
def test_what_cannot_be_moved_is_refused_before_any_count(measure, of, reason):
    with pytest.raises(InputError, match=reason):
        measure(modem := AmModem(), of, {})
    assert not modem.heard


@pytest.mark.slow
def test_an_interferer_s_key_has_one_edge_and_one_bound(measure):
    keys = SNR | {"link.channel": [{"kind": "tone", "ci_db": 30, "offset": 300}]}
    results = measure(AmModem(), "link.channel.0.ci_db", keys).results
    # The tone closes the eye near half of the carrier's amplitude, which is 7 dB under the signal.
    assert 6 < results["link.channel.0.ci_db low"].value < 14
    assert results["link.channel.0.ci_db high"].interval == (130, math.inf)


@pytest.mark.slow
def test_the_bench_keeps_its_own_level_for_the_control(measure, monkeypatch):
    monkeypatch.setattr(SoftwareReceiver, "step", 2.0**-15)
    run = measure(AmModem(), "level", limits="max_level_low_db = -6")
    assert run.verdict == "pass" and run.results["control"].value == "errors are seen"
