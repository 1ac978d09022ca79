"""The search, on DUTs whose error rate is a known function of the axis."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from procedures.points.point import Status
from procedures.search.search import Search, Span
from tests.searches.campaign import DUTS, FURTHER_DUTS, Dut, ber, campaign, point_at

IDEAL = DUTS["ideal"]


def searched(dut, start, seed=1, points=()):
    search, rng = dut.search(start), np.random.default_rng(seed)
    points = search.run(lambda step: dut.count(step, rng), points)
    return search.crossing(points), points


def holds(found, dut):
    """The estimate is within twice the precision, which the interval has reached."""
    is_precise = found.high - found.low <= 2.001 * dut.precision
    return is_precise and abs(found.db - dut.truth) <= 2 * dut.precision


@pytest.mark.parametrize(
    ("name", "searches"),
    [
        *((name, 30) for name in DUTS),
        *(pytest.param(name, 100, marks=pytest.mark.slow) for name in FURTHER_DUTS),
    ],
)
def test_the_interval_covers_and_no_search_is_far_off(name, searches):
    found = campaign((DUTS | FURTHER_DUTS)[name], searches)
    assert max(found.flattering, found.severe) <= stats.binom.ppf(0.999, searches, 0.025)
    assert found.far_off <= stats.binom.ppf(0.999, searches, 0.001)


def test_a_cliff_takes_few_counts_and_few_frames():
    found = campaign(DUTS["a cliff"], 30)
    assert found.counts < 10 and found.trials < 390 and found.precise == 30


@pytest.mark.parametrize("start", [-30.0, 0.0, 60.0])
def test_a_bit_error_ratio_is_found_from_any_start(start):
    dut = replace(IDEAL, locks_db=-1.0)
    assert holds(searched(dut, start)[0], dut)


@pytest.mark.parametrize(("above_db", "errors"), [(0.5, 8), (-0.5, 0), (4.0, 5)])
def test_one_unlucky_short_count_is_not_taken_for_a_cliff(above_db, errors):
    unlucky = point_at(round(IDEAL.truth + above_db, 2), 4000, errors, frames=False)
    assert holds(searched(IDEAL, 0.0, points=[unlucky])[0], IDEAL)


@pytest.mark.parametrize("above_db", [0.02, 0.5, 10.0])
@pytest.mark.parametrize("losses", [1, 2])
def test_a_chance_loss_of_sync_is_not_taken_for_the_edge_of_lock(above_db, losses):
    lost = [point_at(round(IDEAL.truth + above_db, 2), frames=False) for _ in range(losses)]
    assert holds(searched(IDEAL, 0.0, points=lost)[0], IDEAL)


def test_a_search_does_not_stride_on_below_the_edge_of_lock():
    dut, counts = (
        DUTS["slips"],
        [(11.78, 4000, 0), (5.78, 3102, 8), (7.23, 4000, 1), (6.91, 4000, 1)],
    )
    points = [point_at(*count, frames=False) for count in [*counts, (-0.22,)]]
    assert dut.search(0.0).next_step(points).x > 0


def test_a_cliff_that_rests_on_a_few_errors_is_put_to_the_test():
    """These counts of an ideal DUT seem to fall through the target 0.2 dB late."""
    counts = [
        (3.89, 486, 8),
        (6.89, 3549, 8),
        (6.94, 4000, 6),
        (6.98, 29053, 28),
        (7.03, 121653, 99),
    ]
    counts += [(7.11, 30196, 13), (7.23, 7549, 3), (7.56, 4000, 0), (8.32, 4000, 0)]
    points = [point_at(*count, frames=False) for count in counts]
    assert holds(searched(IDEAL, 0.0, points=points)[0], IDEAL)


def test_a_dut_that_loses_lock_before_it_errs_is_only_as_sensitive_as_its_lock():
    found, points = searched(replace(IDEAL, locks_db=11.3), 5.0)
    assert 11.2 <= found.low < 11.3 <= found.db <= found.high <= 11.4
    assert sum(point.x == found.low for point in points) == 5


def test_short_counts_at_the_edge_of_lock_are_confirmed_by_a_long_one():
    """They may all have missed a burst of errors."""
    found, points = searched(replace(IDEAL, locks_db=11.3), 13.0)
    assert sum(point.trials for point in points if point.x <= found.high + 1) >= 200_000


def test_bursts_that_only_a_long_count_meets_are_not_outvoted_by_short_ones():
    def count(step):
        if step.x < 10:
            return point_at(step.x, frames=False)
        bursts = step.trials // 60_000  # of 200 errors each, which is three times the target
        return point_at(
            step.x, step.trials, 200 * bursts, frames=False, clumping=200 if bursts else 1
        )

    search = IDEAL.search(13.0)
    assert search.crossing(search.run(count)).high == math.inf


@pytest.mark.parametrize(
    ("rate", "low", "high"), [(1.0, 60, math.inf), (0.6, 60, math.inf), (0.0, -math.inf, -30)]
)
def test_a_rate_that_never_crosses_the_target_gives_only_a_bound(rate, low, high):
    found, points = searched(Dut(lambda db: rate), 0.0)
    assert math.isnan(found.db) and (found.low, found.high) == pytest.approx((low, high))
    assert len(points) <= 10


def test_a_floor_just_above_the_target_is_seldom_given_a_level():
    dut = Dut(lambda db: 0.13 + 0.87 * special.expit(-2 * db))
    found = [searched(dut, 3.0, seed)[0] for seed in range(20)]
    assert sum(math.isfinite(each.high) for each in found) <= stats.binom.ppf(0.999, 20, 0.025)


def test_noise_that_the_bench_cannot_make_is_no_edge_of_lock():
    def count(step):
        point = point_at(step.x, step.trials)
        return point if step.x >= 2 else replace(point, status=Status.CLIPPED)

    search = Dut(ber).search(9.0)
    found = search.crossing(search.run(count))
    assert math.isnan(found.db) and found.low == -math.inf and 2 <= found.high <= 2.5


@pytest.mark.parametrize(("unit", "step"), [("Hz", 500.0), ("ppm", 0.001)])
@pytest.mark.parametrize("rises", [False, True])
def test_the_search_is_the_same_on_any_axis_and_in_either_direction(unit, step, rises):
    dut, per_db = DUTS["a floor at half the target"], -step if rises else step
    in_db, points_in_db = searched(dut, 3.0)
    span = Span(3 * per_db, *sorted([-30 * per_db, 60 * per_db]), unit, step, rises)
    search = Search(span, dut.target, dut.precision * step, frames=True, most_trials=1000)
    rng = np.random.default_rng(1)

    def count(asked):
        return replace(dut.count(replace(asked, x=asked.x / per_db), rng), x=asked.x, asked=asked.x)

    points = search.run(count)
    found = search.crossing(points)
    assert [point.x / per_db for point in points] == pytest.approx([p.x for p in points_in_db])
    assert sorted([found.low / per_db, found.high / per_db]) == pytest.approx(
        [in_db.low, in_db.high]
    )


def test_the_next_step_depends_on_the_points_alone():
    _, points = searched(IDEAL, 3.0)
    steps = [IDEAL.search(3.0).next_step(points[:taken]) for taken in range(len(points) + 1)]
    assert [step and step.x for step in steps] == [*(point.x for point in points), None]
