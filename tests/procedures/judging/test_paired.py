"""A run against an earlier one gets its samples, and is compared with it frame by frame."""

import csv
import shutil

import numpy as np
import pytest

import bench
from bench.report.page import overlay_page
from bench.report.pairs import between
from dsp import InputError
from tests.procedures.benches.test_arithmetic import BITS, receive, transmit
from tests.procedures.benches.test_truth import FRAMES, curve, decode, kiss, log, record, strongest

__all__ = ["curve"]
pytestmark = pytest.mark.usefixtures("no_figures")
TARGET = {"limits.target": 0.3}


def noisier(receiver, deviation):
    """It adds noise of its own, which is the same for the same samples."""

    def receive_noisily(samples):
        rng = np.random.default_rng(samples[:4].view(np.uint32))
        noise = rng.normal(0, deviation * samples[:50].real.std(), len(samples))
        return receiver((samples + noise).astype(samples.dtype))

    return receive_noisily


def width(result):
    return result.interval[1] - result.interval[0]


def differences(run):
    with (run.folder / "frame_differences.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_a_run_takes_the_seed_and_the_points_of_the_earlier_one(curve):
    earlier = curve(keys=TARGET, seed=7)
    keys = TARGET | {"dut.theory": str(earlier.folder)}
    same, other = curve(keys=keys), curve(keys=keys, seed=8)
    assert same.record.seed == 7
    assert {row["snr_db"] for row in earlier.rows} <= {row["snr_db"] for row in same.rows}
    assert (same.results["pairing"].value, same.loss_db) == ("paired", 0)
    assert differences(same) == []
    assert other.results["pairing"].value == "unpaired"
    assert width(same.results["loss_db"]) < width(other.results["loss_db"]) / 2
    assert "paired over" in between({"a": earlier, "b": same}).summary
    assert "unpaired" in between({"a": earlier, "b": other}).summary


@pytest.mark.slow
def test_the_frames_that_only_one_found_are_listed_as_safe_text(curve):
    earlier = curve(keys=TARGET, snr="4:7:1")
    later = curve(noisier(decode, 0.3), TARGET | {"dut.theory": "run0"}, snr="4:7:1")
    rows = differences(later)
    lost, gained = (later.results[name].value for name in ("frames_lost", "frames_gained"))
    assert sum(row["found_by"] == "the earlier run" for row in rows) == lost > gained
    assert {row["content"] for row in rows} == {repr(frame)[1:] for frame in FRAMES}
    for page in later.report.read_text("utf-8"), overlay_page({"a": earlier, "b": later}, []):
        assert r"=1+1\x1b[2J" in page
        assert "\x1b" not in page


@pytest.mark.slow
@pytest.mark.parametrize("target", [3e-3, None])
def test_a_small_loss_in_bits_is_resolved(run, target):
    keys = BITS | {"limits.target": target, "measure.errors": 300, "measure.bits": 200_000}
    earlier = run("ber-curve", keys)
    keys |= {"dut.theory": str(earlier.folder), "dut.receive": noisier(receive, 0.15)}
    paired, unpaired = run("ber-curve", keys), run("ber-curve", keys, seed=2)
    loss = paired.results["loss_db"]
    assert paired.results["pairing"].value == "paired"
    assert loss.value == pytest.approx(10 * np.log10(1 + 0.15**2), abs=width(loss))
    assert width(loss) < 0.75 * width(unpaired.results["loss_db"])


def test_the_seed_alone_does_not_pair_two_runs(run):
    keys = BITS | {"measure.bits": 10_000}
    keys["dut.theory"] = str(run("ber-curve", keys, snr="2,4").folder)
    later = run("ber-curve", keys | {"dut.transmit": lambda bits: transmit(bits)[1:]}, snr="2,4")
    assert later.results["pairing"].value == "unpaired"
    assert "got other samples" in later.results["pairing"].note


def test_another_recording_of_the_same_name_is_no_reference(curve):
    earlier = curve(keys={"measure.frames": 40}, snr="4,6")
    record(FRAMES[::-1])
    other = curve(keys={"measure.frames": 4}, snr="14")
    assert "do not compare" in between({"a": earlier, "b": other}).summary
    with pytest.raises(InputError, match="another recording"):
        curve(keys={"dut.theory": "run0"})


def test_a_decoder_that_gives_kiss_compares_with_one_that_prints_hex(curve):
    record([frame.ljust(8) for frame in FRAMES])
    keys = {"measure.frames": 40}
    earlier = curve(log, keys, snr="4,6")
    later = curve(kiss, keys | {"dut.data": "kiss", "dut.theory": "run0"}, snr="4,6")
    assert [row["fer"] for row in later.rows] == [row["fer"] for row in earlier.rows]


def test_a_limit_on_the_truth_leaves_the_loss_its_own(curve):
    keys = {"measure.frames": 80, "limits.min_truth_frames": 4}
    curve(keys=keys, snr="3,5,7")
    later = curve(noisier(decode, 1.2), keys | {"dut.theory": "run0"}, snr="7,8")
    assert (later.verdict, later.results["loss_db"].high) == ("fail", 1)


def test_an_earlier_run_that_kept_no_batches_still_serves(curve):
    keys = {"measure.frames": 40}
    (curve(keys=keys, snr="4,6").folder / "error_places.npz").unlink()
    later = curve(keys=keys | {"dut.theory": "run0"}, snr="4,6")
    assert later.results["pairing"].value == "unpaired"
    assert later.results["loss_db"].interval


@pytest.mark.slow
def test_a_decoder_that_misses_the_weak_frames_does_not_look_better(curve):
    record(levels=(1, 0.5, 1, 0.5))
    earlier, alone = curve(keys=TARGET), curve(strongest, TARGET)
    assert alone.results["required_db"].value < earlier.results["required_db"].value - 3
    comparison = between({"a": earlier, "b": alone})
    assert "do not compare" in comparison.summary
    assert [row[1:] for row in comparison.rows] == [("with no added noise", "")] * 2

    later = curve(strongest, TARGET | {"dut.theory": "run0"}, snr="8,12,16")
    assert later.verdict in ("fail", "inconclusive")
    assert min(row["fer"] for row in later.rows) == 0.5
    better = curve(keys=TARGET | {"dut.theory": "run1"})
    assert (better.verdict, better.results["false_frames"].value) == ("pass", 0)
    assert better.results["truth_frames"].value == 4


@pytest.mark.slow
def test_a_resumed_run_is_paired_without_the_earlier_folder(curve):
    earlier, calls = curve(keys=TARGET), iter(range(10**6))

    def interrupted(samples):
        if next(calls) == 100:
            raise ValueError("power cut")
        return decode(samples)

    with pytest.raises(Exception, match="power cut"):
        curve(interrupted, TARGET | {"dut.theory": "run0"})
    shutil.rmtree(earlier.folder)
    later = bench.resume("run1", overrides={"dut.receive": interrupted})
    assert (later.results["pairing"].value, later.loss_db) == ("paired", 0)
