"""The edge of a range, on counts that are drawn from known curves at scales from 50 to 50,000."""

import numpy as np
import pytest
from scipy import stats

from tests.searches.ranges import RANGES, Range, campaign

SEARCHES = 40


@pytest.mark.slow
def test_intervals_cover_the_true_edge():
    found = [campaign(kind, SEARCHES) for kind in RANGES.values()]
    assert np.mean([each["covers"] for each in found]) >= 0.92
    least = stats.binom.ppf(1e-3, SEARCHES, 0.95) / SEARCHES
    for each in found:
        assert each["covers"] >= least and not each["hole"]
        assert each["width"] < 0.25 and each["counts"] < 30


@pytest.mark.parametrize("needed", [0.0, 800.0])
def test_no_gap_is_wider_than_is_stated(needed):
    edge, points = RANGES["a wall"].find(1000, np.random.default_rng(1), needed=needed)
    inside = sorted({point.x for point in points if point.x < edge.inner} | {edge.inner})
    assert np.diff(inside).max() == edge.widest_gap < 1.06 * 1000 / 8
    assert edge.gap_inside_limit <= 1.06 * needed / 24


@pytest.mark.parametrize("rate", [0.3, 1.0])
@pytest.mark.parametrize("start", [0.1, 0.47, pytest.param(0.71, marks=pytest.mark.slow)])
def test_a_hole_inside_a_limit_ends_the_range(start, rate):
    holed = Range(lambda d: 1.0 if d > 1 else rate if start < d < start + 0.04 else 0.0)
    edge, _ = holed.find(1000, np.random.default_rng(2), needed=800.0)
    assert edge.inner <= 1000 * start <= edge.outer < 800


def test_an_edge_beyond_the_reach_is_a_bound():
    edge, points = RANGES["a wall"].find(1e5, np.random.default_rng(3), reach=4321.9)
    assert edge.is_bound and 4200 < edge.distance == edge.inner <= 4321.9
    assert max(point.x for point in points) <= 4321.9


def test_an_edge_near_a_limit_is_narrowed_until_it_is_decided():
    edge, _ = RANGES["a wall"].find(1000, np.random.default_rng(4), needed=985.0)
    assert 985 <= edge.inner <= 1000


def test_a_dut_that_takes_no_offset_has_its_edge_at_zero():
    edge, _ = Range(lambda distance: float(distance > 0)).find(1000, np.random.default_rng(1))
    assert edge.distance == edge.inner == 0 < edge.outer < 1
