"""The causes of a program's loss, found from real samples."""

import numpy as np
import pytest
from scipy import optimize, stats

import bench
from bench.report.pictures import drawings_of
from bench.results import causes
from tests.procedures.benches.flawed import ber, bit_keys, drifts, frame_keys, receiver, settles
from tests.procedures.benches.test_played import CARD, SOFTWARE

BITS, FRAMES = "4:8:2", "6:9:1"
PATTERNS = {"settling_bits", "settling_frames", "errors_in_frame", "errors_with_time"}
PATTERNS |= {"error_period_bits", "error_period_frames", "errors_per_burst", "main_cause"}
TONE = {"kind": "tone", "ci_db": 10, "offset": 100}


def patterns(found):
    return {name: result.value for name, result in found.results.items() if name in PATTERNS}


def covers(result, db):
    """Within twice the interval's width, which is four standard errors."""
    return abs(result.value - db) < np.ptp(result.interval)


def rate_of(result):
    return float(result.note.split(";")[0].split()[-1])


def needed_db(rate, degrees):
    return optimize.brentq(lambda db: ber(db, degrees) - rate, -5, 20)


@pytest.mark.parametrize(("keys", "snr"), [(bit_keys, BITS), (frame_keys, FRAMES)])
def test_a_sound_receiver_gets_its_chart_and_no_cause(run, keys, snr):
    found = run("ber-curve", keys(receiver()), snr=snr)
    assert (found.verdict, patterns(found)) == ("pass", {})
    assert len(found.record.charts["errors"].panels) == 3


@pytest.mark.parametrize(
    ("length", "degrees", "skip", "cause"),
    [(500, 65, 0, "settling"), (500, 90, 0, "settling"), (1800, 90, 4000, None)],
    ids=["as errors", "before lock", "skipped"],
)
def test_a_receiver_that_must_settle(run, length, degrees, skip, cause):
    found = run("ber-curve", bit_keys(settles(length, degrees)) | {"dut.skip": skip}, snr=BITS)
    seen = patterns(found)
    assert seen.pop("settling_bits") == pytest.approx(length, rel=0.05)
    assert seen == ({"main_cause": cause} if cause else {})


def test_settling_shows_in_frames_with_a_crc(run):
    found = run("ber-curve", frame_keys(settles(700), has_crc=True), snr=FRAMES)
    assert patterns(found)["settling_frames"] == 3


def test_a_drift_within_the_receivers_own_block_costs_what_it_should(run):
    found = run("ber-curve", bit_keys(drifts(1200)) | {"dut.theory": "none"}, snr=BITS)
    assert patterns(found) == {
        "errors_in_frame": "grow along a frame",
        "error_period_bits": pytest.approx(1200, abs=1),
        "main_cause": "drift within a frame",
    }
    cost, degrees = found.results["loss from drift within a frame"], np.linspace(0, 45, 100)
    assert covers(cost, needed_db(rate_of(cost), degrees) - needed_db(rate_of(cost), degrees[:25]))
    assert "which costs 1." in causes.main_cause(found.record)


@pytest.mark.parametrize("has_crc", [False, True])
def test_a_drift_within_a_frame_shows_only_in_damaged_frames(run, has_crc):
    found = run("ber-curve", frame_keys(drifts(256), has_crc=has_crc), snr=FRAMES)
    if has_crc:
        assert patterns(found) == {"main_cause": "unexplained rest"}
        assert "no damaged frames" in causes.main_cause(found.record)
    else:
        assert patterns(found)["main_cause"] == "drift within a frame"


def test_a_weak_part_of_each_frame_is_named(run):
    weak = receiver(lambda place: 50 * (abs(place % 256 - 128) < 20))
    assert patterns(run("ber-curve", frame_keys(weak), snr="7:10:1")) == {
        "errors_in_frame": "crowd in one part of a frame",
        "main_cause": "a weak part of a frame",
    }


@pytest.mark.slow
def test_a_drift_that_is_over_early_costs_all_of_its_loss(run):
    keys = bit_keys(receiver(lambda place: np.minimum(place / 200, 45)))
    found = run("ber-curve", keys, snr=BITS)
    assert covers(found.results["loss from drift since the start"], found.results["loss_db"].value)


def test_a_missed_target_is_not_said_again_for_the_gap(run):
    keys = bit_keys(receiver()) | {"limits.target": 1e-5, "dut.theory": "none"}
    found = run("ber-curve", keys, snr="2,3")
    assert found.verdict == "inconclusive"
    assert not {"gap_db", "required_payload_db"} & found.results.keys()


def test_a_count_that_ends_inside_a_batch_has_only_its_own_missing_frames(run):
    keys = frame_keys(receiver(), has_crc=True) | {"measure.frames": 2000, "measure.errors": 10}
    with_limit = keys | {"limits.target": 0.5, "measure.precision_db": 0.3}
    points = run("ber-curve", with_limit).points
    assert (points.frames % 256).any()
    assert (points.missing + points.corrupt == points.frame_errors).all()


def test_an_impairment_that_the_theory_expects_is_priced_but_is_no_cause(run):
    found = run("ber-curve", bit_keys(receiver()) | {"link.channel": [TONE]}, snr="4:10:2")
    cost = found.results["loss from tone"]
    expected = float(cost.note.split("expects ")[1].split()[0])
    assert expected > 1 and covers(cost, expected)
    assert "main_cause" not in found.results


def test_the_beat_of_a_tone_is_not_blamed_on_the_receiver(run):
    keys = bit_keys(receiver()) | {"link.channel": [TONE | {"offset": 3}]}
    assert patterns(run("ber-curve", keys, snr=BITS)) == {
        "error_period_bits": pytest.approx(1000 / 6, abs=0.5)
    }


def test_a_repeat_has_the_same_noise_and_changes_no_count(run, monkeypatch):
    keys = bit_keys(receiver()) | {"link.channel": [TONE | {"ci_db": 80}]}
    found = run("ber-curve", keys, snr=BITS)
    assert np.abs(found.results["loss from tone"].interval).max() < 0.03
    monkeypatch.setattr("procedures.benches.batches.arithmetic.explain_batches", lambda *_: None)
    plain = run("ber-curve", keys, snr=BITS)
    assert (found.rows, found.verdict) == (plain.rows, plain.verdict)
    assert len({(each.folder / "counts.csv").read_text() for each in (found, plain)}) == 1


def test_an_offset_that_the_receiver_cannot_follow_is_named(run):
    channel = [{"kind": "phase", "angle": 20}, {"kind": "carrier-offset", "offset": 0.5}]
    found = run("ber-curve", frame_keys(receiver()) | {"link.channel": channel}, snr="8,10")
    assert found.results["main_cause"].value == "carrier offset"


@pytest.mark.slow
def test_a_resumed_run_finds_the_same_causes(run, monkeypatch, tmp_path):
    keys = bit_keys(drifts(800)) | {"link.channel": [TONE]}
    whole = run("ber-curve", keys, snr=BITS)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("procedures.ber_curve.judge_curves", interrupt)
        run("ber-curve", keys, snr=BITS, out="cut")
    resumed = bench.resume("cut", overrides=keys)
    assert {"loss from tone", "loss from drift within a frame"} <= whole.results.keys()
    assert resumed.results == whole.results


@pytest.mark.slow
def test_the_intervals_of_the_costs_cover_the_truth(run):
    keys, degrees = bit_keys(drifts(1000)), np.linspace(0, 45, 100)
    covered = 0
    for seed in range(30):
        cost = run("ber-curve", keys, snr=BITS, seed=seed).results["loss from drift within a frame"]
        true_db = needed_db(rate_of(cost), degrees) - needed_db(rate_of(cost), degrees[:25])
        covered += cost.interval[0] <= true_db <= cost.interval[1]
    assert covered >= stats.binom.ppf(0.001, 30, 0.95)


@pytest.mark.slow
def test_a_point_is_repeated_through_a_sound_card(measure):
    keys = SOFTWARE | CARD | {"link.channel": [TONE | {"offset": 6500}], "dut.theory": "none"}
    found = measure("ber-curve", keys, snr="3,5,7")
    assert found.results["main_cause"].value == "tone"


@pytest.mark.slow
def test_the_three_views_are_one_figure(run):
    found = bench.open_run(run("ber-curve", bit_keys(drifts(800)), snr=BITS).folder)
    (drawing,) = (each for each in drawings_of(found) if each.name == "errors")
    with drawing.drawn() as figure:
        drawn = [[line for line in axes.lines if len(line.get_xdata())] for axes in figure.axes]
    assert list(map(len, drawn)) == [2, 2, 2]
