import math

import numpy as np
import pytest
from scipy import optimize, special, stats

from dsp.statistics.crossing import find_crossing
from dsp.statistics.intervals import RatePoint
from tests.verdicts.duts import curve_of, gaussian


def uncoded_frames(snr_db):
    return -np.expm1(600 * np.log1p(-0.5 * np.exp(-(10 ** (snr_db / 10)) / 2)))


def coded_frames(snr_db):
    """From 80 % to 20 % within 0.2 dB, and then near 5 % for more than 1 dB."""
    return 0.94 * special.ndtr((12 - snr_db) / 0.11) + 0.06 * special.ndtr((13.6 - snr_db) / 0.4)


@pytest.mark.parametrize("theory", [None, curve_of(gaussian)])
@pytest.mark.parametrize("step", [0.5, 1, 2])
def test_exact_rates_give_the_exact_snr(theory, step):
    counts = [RatePoint(snr, 1e12, 1e12 * gaussian(snr - 0.7)) for snr in np.arange(2.3, 12, step)]
    found = find_crossing(counts, 1e-4, theory=theory)
    assert found.db == pytest.approx(9.098, abs=0.002 if theory else 0.01)
    assert found.low - 0.003 <= 9.098 <= found.high + 0.003


@pytest.mark.parametrize("rate", [uncoded_frames, coded_frames])
@pytest.mark.parametrize(("step", "frames"), [(0.1, 60), (0.5, 500), (1, 5000)])
def test_the_interval_covers_on_steep_curves_with_long_tails(rate, step, frames):
    rng, covered = np.random.default_rng(1), 0
    truth = optimize.brentq(lambda snr: rate(snr) - 0.1, 10, 15)
    for _ in range(40):
        snrs = np.arange(10 + rng.uniform(0, step), 15, step)
        counts = [RatePoint(snr, frames, rng.binomial(frames, rate(snr))) for snr in snrs]
        found = find_crossing(counts, 0.1, frames=True)
        covered += found.low <= truth <= found.high
        assert math.isfinite(found.high - found.low)
    assert covered >= stats.binom.ppf(0.005, 40, 0.95)


def test_a_gap_that_ends_on_a_floor_is_not_read_as_a_straight_line():
    counts = [RatePoint(snr, 1e9, 1e9 * (gaussian(snr) + 2e-6)) for snr in (6, 7, 8, 14)]
    found = find_crossing(counts, 1e-5)
    assert found.low < 9.7 < found.high


def test_no_errors_in_too_few_bits_do_not_reach_a_target():
    found = find_crossing([RatePoint(6, 1e5, 240), RatePoint(12, 1e5, 0)], 1e-6)
    assert math.isnan(found.db) and (found.low, found.high) == (6, math.inf)


def test_a_curve_that_starts_below_the_target_gives_only_a_bound():
    found = find_crossing([RatePoint(10, 1e7, 40), RatePoint(11, 1e7, 2)], 1e-4)
    assert math.isnan(found.db) and (found.low, found.high) == (-math.inf, 10)


def test_a_long_good_count_does_not_hide_a_bad_one_at_the_same_snr():
    counts = [RatePoint(8, 1e6, 300), RatePoint(10, 1e8, 800), RatePoint(10, 5e5, 200)]
    assert find_crossing(counts, 1e-4).high == math.inf
