"""The paired difference of two curves, on DUTs whose difference is known."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from dsp.statistics import CELLS, PairedPoint, mean_paired_loss, paired_loss


def ber(ebn0_db):
    return special.ndtr(-np.sqrt(2 * 10 ** (ebn0_db / 10)))


def fer(ebn0_db):
    return 1 - (1 - ber(ebn0_db)) ** 512


def floored(ebn0_db):
    return 0.03 + 0.97 * fer(ebn0_db)


def draw(rng, curve, snrs, loss_db, shared, *, burst=1, errors=200, second_curve=None):
    """`shared` is the share of the better DUT's errors that the other makes too, beyond chance."""
    points = []
    for snr_db in np.array(snrs) + rng.uniform(-0.5, 0.5):
        first, second = curve(snr_db), (second_curve or curve)(snr_db - loss_db)
        both = shared * min(first, second) + (1 - shared) * first * second
        chances = [both, first - both, second - both, 1 - first - second + both]
        most = 1000 if curve is not ber else 2e7
        trials = int(np.ceil(min(errors / first, most / burst) / CELLS))
        cells = rng.multinomial(trials, np.maximum(chances, 0), CELLS).T
        counted = burst * (cells[0] + cells[1:3])
        points.append(PairedPoint(snr_db, np.full((2, CELLS), burst * trials), counted))
    return points


CURVES = {"bits": (ber, range(4, 10), 1e-3), "frames": (fer, range(5, 11), 0.1)}


def coverage(losses, true_db):
    """It fails only if 95 % intervals would miss so often once in a thousand tries."""
    held = sum(loss.low <= true_db <= loss.high for loss in losses)
    assert held >= stats.binom.ppf(0.001, len(losses), 0.95)


@pytest.mark.slow
@pytest.mark.parametrize("kind", CURVES)
@pytest.mark.parametrize(("loss_db", "shared"), [(0, 0.99), (0.1, 1), (0.5, 0.9), (-0.3, 0.1)])
def test_the_interval_covers_the_difference(kind, loss_db, shared):
    rng, (curve, snrs, target) = np.random.default_rng(1), CURVES[kind]
    runs = [draw(rng, curve, snrs, loss_db, shared) for _ in range(120)]
    losses = [paired_loss(points, target, 0.95) for points in runs]
    coverage(losses, loss_db)
    assert np.mean([loss.db for loss in losses]) == pytest.approx(loss_db, abs=0.03)


@pytest.mark.slow
def test_the_mean_covers_the_difference_of_errors_in_bursts():
    rng = np.random.default_rng(2)
    runs = [draw(rng, ber, range(3, 8), 0.2, 0.8, burst=30, errors=60) for _ in range(100)]
    coverage([mean_paired_loss(points, 0.95)[0] for points in runs], 0.2)


@pytest.mark.slow
def test_the_interval_covers_curves_of_different_shapes():
    rng = np.random.default_rng(3)
    first, second = (optimize.brentq(lambda x, c=c: c(x) - 0.1, 0, 12) for c in (fer, floored))
    runs = [draw(rng, fer, range(5, 11), 0, 1, second_curve=floored) for _ in range(120)]
    coverage([paired_loss(points, 0.1, 0.95) for points in runs], second - first)


@pytest.mark.parametrize("kind", CURVES)
def test_identical_duts_differ_by_nothing_within_a_narrow_interval(kind):
    rng, (curve, snrs, target) = np.random.default_rng(4), CURVES[kind]
    same, unrelated = (paired_loss(draw(rng, curve, snrs, 0, s), target, 0.95) for s in (1, 0))
    assert same.db == 0
    assert same.low < 0 < same.high
    assert same.high - same.low < (unrelated.high - unrelated.low) / 3


def test_a_rate_beyond_the_points_has_no_difference():
    points = draw(np.random.default_rng(5), ber, [4, 5], 0.1, 1)
    assert paired_loss(points, 1e-5, 0.95) is None
    assert paired_loss([], 0.1, 0.95) is None
    assert mean_paired_loss(points[:1], 0.95) == []
