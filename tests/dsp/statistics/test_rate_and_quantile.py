"""The intervals of a rate of events and of a quantile cover as they say."""

import math

import numpy as np
import pytest
from scipy import stats

from dsp.statistics import poisson_interval, quantile_interval


@pytest.mark.parametrize("mean", [0.1, 2.9, 3.1, 10, 200])
def test_a_poisson_interval_covers(mean):
    covering = [k for k in range(400) if poisson_interval(k)[0] <= mean <= poisson_interval(k)[1]]
    assert stats.poisson.pmf(covering, mean).sum() >= 0.94


@pytest.mark.parametrize("never", [0, 0.05, 0.3])
def test_a_quantile_s_interval_covers_with_values_that_never_come(never):
    rng = np.random.default_rng(1)
    draws = np.where(rng.random((400, 100)) < never, math.inf, rng.exponential(size=(400, 100)))
    true = stats.expon.ppf(0.9 / (1 - never)) if never < 0.1 else math.inf
    intervals = [quantile_interval(values, 0.9) for values in draws]
    assert np.mean([low <= true <= high for low, high in intervals]) >= 0.92


def test_values_that_are_worth_less_give_a_wider_interval():
    values = np.arange(200)
    (low, high), (lower, higher) = (quantile_interval(values, 0.5, worth=w) for w in (1, 0.25))
    assert higher - lower == pytest.approx(2 * (high - low), rel=0.15)
