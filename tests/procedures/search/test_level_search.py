"""The search for a level, on DUTs whose error rate is a known function of it."""

import math

import numpy as np
import pytest
from scipy import optimize, special, stats

from dsp.statistics import Count, find_crossing
from procedures.points.point import count_columns
from procedures.search.level_search import LevelSearch
from procedures.search.refinement import Refinement
from tests.verdicts.judging import points_of


def ber(db):
    return special.erfc(10 ** (db / 20)) / 2


FRAME_RATES = {
    "uncoded": lambda db: -math.expm1(512 * math.log1p(-ber(db))),
    "coded": lambda db: special.ndtr(-(db - 8) / 0.25),
    "floor": lambda db: 0.02 + 0.98 * special.expit(-2 * (db - 7)),
    "high floor": lambda db: 0.05 + 0.95 * special.expit(-2 * (db - 7)),
}


def search(rate_at, target, rng, *, start, precision_db=0.25, frames=True, locks_db=-math.inf):
    refinement = Refinement(target, precision_db, 0.95, frames)
    searcher, rows, used = LevelSearch(refinement, start, -30.0, 60.0), [], 0
    while step := searcher.next_step(points_of(rows, frames=frames)):
        row = {"snr_db": step.level, "status": "no-sync"}
        if step.level >= locks_db:  # in two batches, as a bench counts
            half, rate = math.ceil(step.trials / 2), rate_at(step.level)
            trials, errors = half, rng.binomial(half, rate)
            if errors < step.errors:
                trials, errors = 2 * half, errors + rng.binomial(half, rate)
            row |= count_columns(trials, errors, 0.95, frames=frames) | {"status": "ok"}
            used += trials
        rows.append(row)
    return searcher.crossing(points_of(rows, frames=frames)), used


def truth_of(rate_at, target):
    return optimize.brentq(lambda db: rate_at(db) - target, -10, 40)


def sweep_frames(rate_at, target, rng):
    """What a sweep over 10 dB in steps of 0.5 dB takes to reach ±0.25 dB half of the time."""
    truth = truth_of(rate_at, target)
    for frames in np.rint(20 * 1.15 ** np.arange(40)).astype(int):
        widths = []
        for _ in range(15):
            levels = truth - 5 + rng.uniform(0, 0.5) + np.arange(20) / 2
            counts = [Count(db, frames, rng.binomial(frames, rate_at(db))) for db in levels]
            found = find_crossing(counts, target, frames=True)
            widths.append(found.high - found.low)
        if np.median(widths) <= 0.5:
            return 20 * frames
    raise AssertionError("no sweep reached the precision")


def searches(dut, runs, rng):
    """How many intervals lie below the truth and above it, how many are precise, and the frames."""
    rate_at = FRAME_RATES[dut]
    truth = truth_of(rate_at, 0.1)
    starts = np.round(truth + rng.uniform(-5, 5, runs), 2)
    found, used = zip(*(search(rate_at, 0.1, rng, start=start) for start in starts), strict=True)
    missed = sum(each.high < truth for each in found), sum(each.low > truth for each in found)
    return missed, sum(each.high - each.low <= 0.5 for each in found), used


@pytest.mark.slow
@pytest.mark.parametrize(("dut", "runs"), [("uncoded", 1000), ("coded", 400), ("floor", 400)])
def test_the_interval_covers_and_takes_a_quarter_of_a_sweeps_frames(dut, runs):
    rng = np.random.default_rng(5)
    (flattering, severe), precise, used = searches(dut, runs, rng)
    allowed = stats.binom.ppf(0.999, runs, 0.025)
    assert max(flattering, severe) <= allowed and precise >= 0.95 * runs
    if dut == "uncoded":
        swept = sweep_frames(FRAME_RATES[dut], 0.1, rng)
        assert np.mean(used) <= swept / 4


@pytest.mark.slow
def test_a_floor_at_half_the_target_is_measured_without_endless_counts():
    """The manual gives 90 % for this coverage, of which the flattering side is the usual 2.5 %."""
    runs = 150
    (flattering, severe), precise, used = searches("high floor", runs, np.random.default_rng(5))
    assert flattering <= stats.binom.ppf(0.995, runs, 0.025)
    assert flattering + severe <= stats.binom.ppf(0.995, runs, 0.09)
    assert precise >= 0.95 * runs and np.mean(used) <= 2 * np.median(used)


def frames_at(*counts):
    rows = [
        {"snr_db": db, "status": "ok"} | count_columns(frames, lost, 0.95, frames=True)
        for db, frames, lost in counts
    ]
    return points_of(rows, frames=True)


def test_short_counts_at_the_edge_of_lock_are_confirmed_by_a_long_one():
    """They may all have missed a burst of errors."""
    short = [{"snr_db": db} | count_columns(4000, 0, 0.95) for db in (13.0, 11.5, 10.5, 10.2)]
    rows = [{"snr_db": 10.0, "status": "no-sync"}, *short]
    searcher = LevelSearch(Refinement(1e-3, 0.25, 0.95, False), 13.0, -30.0, 60.0)
    while step := searcher.next_step(points_of(rows)):
        rows.append({"snr_db": step.level} | count_columns(step.trials, 0, 0.95))
    assert sum(row.get("bits", 0) for row in rows if row["snr_db"] < 11.5) >= 200_000


def test_a_short_count_that_holds_the_crossing_above_a_floor_is_repeated():
    points = frames_at((7.5, 900, 270), (10.6, 900, 45), (11.1, 20, 4), (12.1, 900, 44))
    assert Refinement(0.1, 0.25, 0.95, True).next_snr(points) == pytest.approx(11.1, abs=0.015)


def test_far_counts_on_a_floor_do_not_send_the_next_one_away_from_the_crossing():
    points = frames_at((5.8, 20, 19), (7.3, 20, 8), (8.8, 40, 4), (17.8, 160, 10), (29.8, 160, 10))
    refinement = Refinement(0.1, 0.25, 0.95, True)
    snr_db = refinement.next_snr(points)
    assert snr_db == pytest.approx(8.8, abs=0.6) and refinement.budget(points, snr_db)[0] <= 1200


@pytest.mark.parametrize("start", [-30.0, 0.0, 60.0])
def test_a_bit_error_ratio_is_found_from_any_start(start):
    keys = {"start": start, "precision_db": 0.05, "frames": False, "locks_db": -1}
    found, _ = search(ber, 1e-3, np.random.default_rng(1), **keys)
    assert found.db == pytest.approx(6.79, abs=0.1) and found.high - found.low <= 0.1


def test_a_dut_that_loses_lock_before_it_errs_is_only_as_sensitive_as_its_lock():
    keys = {"start": 5.0, "precision_db": 0.1, "frames": False, "locks_db": 11.3}
    found, _ = search(ber, 1e-3, np.random.default_rng(1), **keys)
    assert 11.1 < found.low < 11.3 <= found.db <= found.high < 11.5


@pytest.mark.parametrize(
    ("rate_at", "low", "high"),
    [
        (lambda db: 1.0, 60, math.inf),
        (lambda db: 0.6, 60, math.inf),
        (lambda db: 0, -math.inf, -30),
    ],
)
def test_a_rate_that_never_crosses_the_target_gives_only_a_bound(rate_at, low, high):
    found, _ = search(rate_at, 0.1, np.random.default_rng(1), start=0.0)
    assert math.isnan(found.db) and (found.low, found.high) == pytest.approx((low, high))


@pytest.mark.slow
def test_a_floor_just_above_the_target_is_seldom_given_a_level():
    rng = np.random.default_rng(2)
    found = [
        search(lambda db: 0.13 + 0.87 * special.expit(-2 * db), 0.1, rng, start=3.0)[0]
        for _ in range(20)
    ]
    assert sum(math.isfinite(each.high) for each in found) <= 3
