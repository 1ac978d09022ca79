"""A run is compared only with a theory that fits it, and says which."""

import json

import numpy as np
import pytest

import bench
from bench.config import load_config
from bench.execution.reference import with_reference
from dsp import InputError
from procedures.points.theory import theory_of
from tests.procedures.benches.test_arithmetic import (
    BITS,
    FRAMES,
    THEORY,
    ideal_ber,
    lossy,
    receive,
)

FADING = {"link.channel": [{"kind": "rayleigh", "doppler": 100}]}
TONE = {"link.channel": [{"kind": "tone", "ci_db": 10, "offset": 300}]}
LINK_FRAMES = {"dut.receive": lambda samples: b"", "dut.data": "frames", "measure.frames": 20}
LINK_FRAMES |= THEORY | {"limits.target": 0.1}
SHORT = BITS | {"measure.bits": 20_000}


@pytest.fixture
def sheet(tmp_path):
    """An ideal modem's table from 3 to 5 dB."""
    lines = [f"{level},{ideal_ber(level):.5e}" for level in (3, 4, 5)]
    (tmp_path / "sheet.csv").write_text("\n".join(["Eb/N0 (dB),BER", *lines]))
    return BITS | {"dut.theory": "sheet.csv", "measure.errors": 1500}


def edit(earlier, **changes):
    path = earlier.folder / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize(
    "keys",
    [
        FADING,
        {"link.scheme": "dbpsk", "link.receiver.timing_error": 0.1},
        {"link.scheme": "bpsk", "link.receiver.timing_error": 0.1}
        | {"measure.sweep": {"parameter": "scheme", "values": "bpsk,dbpsk"}},
    ],
)
def test_frames_whose_errors_cluster_get_no_loss(run, keys):
    with pytest.raises(InputError, match=r'frame error ratio, since .*dut.theory = "none"'):
        run("ber-curve", LINK_FRAMES | keys, snr="14")


def test_frames_in_slow_fading_have_the_theory_of_whole_frames(run):
    link = {"link.scheme": "qpsk", "link.symbol_rate": 50e3, "dut.frames.bytes": 64}

    def needed(notebook):
        theory = theory_of(notebook, "random")
        assert theory.description == "a simulation of the link"
        snr_db = theory.snr_for(notebook.link, 0.1)
        notebook.result("ebn0_db", snr_db - notebook.link.snr_over_ebn0_db)

    slow = {"link.channel": [{"kind": "rayleigh", "doppler": 0.05}]}
    found = run(needed, LINK_FRAMES | link | slow)
    assert found.results["ebn0_db"].value == pytest.approx(16.48, abs=0.05)  # by quadrature


@pytest.mark.parametrize(("snr", "verdict"), [("-60", "inconclusive"), ("60", "fail")])
def test_losing_every_frame_far_from_the_curve_is_no_gain_over_theory(run, snr, verdict):
    found = run("ber-curve", FRAMES | THEORY | {"dut.receive": lambda samples: b""}, snr=snr)
    assert found.verdict == verdict and "better_than_theory_db" not in found.results
    assert not any("theory never" in reason for reason in found.record.reasons)


def test_frames_in_fast_fading_are_still_judged_by_the_snr_that_they_need(run):
    found = run("ber-curve", LINK_FRAMES | FADING | {"limits.max_required_db": 12}, snr="14")
    assert (found.verdict, found.loss_db) == ("fail", None)
    assert "fades bring errors together" in found.record.warnings[0]


@pytest.mark.parametrize(
    ("then", "now", "named"),
    [
        (TONE, {}, 'link.channel was "tone" and is now not set'),
        (TONE, TONE | {"link.channel.0.ci_db": 20}, "link.channel.0.ci_db was 10.0"),
        ({}, {"link.noise.kind": "class-a"}, "link.noise.kind"),
        ({}, {"dut.bit_rate": 500}, "the bit rate"),
        ({}, {"dut.sample_rate": 8000}, "dut.sample_rate"),
        ({}, {"dut.skip": 100}, "dut.skip"),
        ({}, FRAMES, "the kind of count"),
        (FRAMES | {"measure.frames": 50}, FRAMES | {"dut.frames.bytes": 8}, "dut.frames.bytes"),
        ({}, {"instruments.generator.driver": "sound-card"}, 'the bench was "software alone"'),
        (TONE | {"measure.sweep": {"parameter": "channel.0.ci_db", "values": [9]}}, TONE, "sweep"),
    ],
)
def test_an_earlier_run_under_other_conditions_is_refused(run, then, now, named):
    earlier = run("ber-curve", SHORT | then, snr="3,5")
    with pytest.raises(InputError, match=named):
        run("ber-curve", SHORT | now | {"dut.theory": earlier.folder}, snr="3,5")


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"procedure": "interference"}, "is one of interference"),
        ({"procedure": "soak"}, "is one of soak"),
        ({"status": "failed"}, "did not finish"),
        ({"results": {"calibration_db": {"value": -1.0, "low": -0.1}}}, "calibration check"),
        ({"objections": {"control": {"reason": "it is deaf"}}}, "its control"),
        ({"instrument_settings": {"supply": {"VOLT": "1.8"}}}, "the supply's VOLT"),
    ],
)
def test_an_earlier_run_that_is_no_sound_curve_is_refused(run, changes, named):
    earlier = run("ber-curve", SHORT, snr="3,5")
    edit(earlier, **changes)
    with pytest.raises(InputError, match=named):
        run("ber-curve", SHORT | {"dut.theory": earlier.folder}, snr="3,5")


def test_a_simulated_run_is_no_reference_for_hardware(run):
    keys = {"link.scheme": "qpsk", "measure.errors": 100}
    keys["dut.theory"] = run("ber-curve", keys, snr="6,8").folder
    assert with_reference(load_config(None, keys)).dut.reference
    generator = {"driver": "keysight-33500", "address": "TCPIP::127.0.0.1::5025::SOCKET"}
    real = [
        load_config(None, keys | {"bench.mode": mode, "instruments.generator": generator})
        for mode in ("hardware", "auto")
    ]
    for config in real:
        with pytest.raises(InputError, match='the bench was "simulated" and is now "hardware"'):
            with_reference(config)
    edit(bench.open_run(keys["dut.theory"]), simulated=False, instruments={})
    assert all(with_reference(config).dut.reference for config in real)


def test_another_unit_seed_count_and_axis_may_use_an_earlier_run(run):
    earlier = run(
        "ber-curve", BITS | THEORY | {"dut.receive": lossy, "measure.errors": 2000}, snr="3:7:2"
    )
    keys = {"dut.theory": earlier.folder, "dut.serial": "B", "measure.errors": 1500}
    keys |= {"measure.noise_bandwidth": 1000, "limits.min_loss_db": -2}
    found = run("ber-curve", BITS | keys, snr="3,5", seed=5)
    assert found.loss_db == pytest.approx(-1.25, abs=0.2)


def test_one_reference_does_not_serve_a_sweep_or_an_added_interferer(run, sheet):
    with pytest.raises(InputError, match=r"the table sheet\.csv .* sweeps channel\.0\.ci_db"):
        run("ber-curve", sheet | TONE, snr="4", sweep="channel.0.ci_db=10,20")
    with pytest.raises(InputError, match="changes the link"):
        run("interference", sheet, snr="4")


def test_a_reference_is_drawn_and_used_only_where_it_has_points(run, sheet):
    found = run("ber-curve", sheet, snr="2,3.5,4.5,7")
    assert ["loss_db" in row for row in found.rows] == [False, True, True, False]
    assert ["ber_predicted" in row for row in found.rows] == [False, True, True, False]
    assert found.arrays("predicted")["level_db"][[0, -1]] == pytest.approx([3, 5])
    assert found.loss_db == pytest.approx(0, abs=0.1)


def test_points_beyond_a_reference_give_no_loss_and_no_pass(run, sheet):
    found = run("ber-curve", sheet, snr="6,7")
    assert (found.verdict, found.loss_db) == ("inconclusive", None)


@pytest.mark.parametrize("target", [{}, {"limits.target": 1e-2}])
def test_a_worse_dut_fails_with_its_loss_to_the_right_of_the_reference(run, sheet, target):
    keys = sheet | target | {"dut.receive": lambda samples: receive(samples, used=2)}
    found = run("ber-curve", keys, snr="6.5,7.5,9")
    assert (found.verdict, found.loss_db) == ("fail", pytest.approx(10 * np.log10(2), abs=0.12))


def test_a_dut_that_never_reaches_the_references_rates_fails(run, sheet):
    assert (
        run("ber-curve", sheet | {"dut.receive": lambda x: receive(x, used=1)}, snr="5,7").verdict
        == "fail"
    )


def test_a_theory_says_what_it_is(run, sheet):
    def described(keys, data="random"):
        def describe(notebook):
            notebook.result("theory", theory_of(notebook, data).description or "none")

        return run(describe, keys).results["theory"].value

    amplified = {"link.scheme": "qam16", "link.channel": [{"kind": "twt", "backoff_db": 10}]}
    earlier = run("ber-curve", SHORT, snr="3,5", out="golden")
    assert described({"link.scheme": "qpsk"}) == "the link's exact curve"
    assert described({"link.scheme": "qpsk"}, "pattern") == "the link's exact curve"
    assert described(amplified) == "a simulation of the link"
    assert described(sheet).startswith("the table sheet.csv (BER against ")
    assert described(BITS | {"dut.theory": earlier.folder / "run.json"}) == "the earlier run golden"
    assert described(BITS) == "none"
