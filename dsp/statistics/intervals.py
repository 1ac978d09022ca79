"""How sure a counted error rate is."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dsp.errors import InputError, check_confidence


def binomial_interval(
    errors: ArrayLike, trials: ArrayLike, confidence: float = 0.95
) -> tuple[Any, Any]:
    """The exact two-sided interval (Clopper and Pearson, 1934), for numbers or for arrays.

    Each end is the rate at which a count this extreme has probability (1 - confidence) / 2.
    No errors gives a lower end of 0, and no trials says nothing: (0, 1).

    >>> [f"{end:.3g}" for end in binomial_interval(10, 1_000_000)]
    ['4.8e-06', '1.84e-05']
    >>> [f"{end:.3g}" for end in binomial_interval(0, 1_000_000)]
    ['0', '3.69e-06']
    """
    check_confidence(confidence)
    wrong = np.asarray(errors, float)
    right = np.asarray(trials, float) - wrong
    if not np.all((wrong >= 0) & (right >= 0) & np.isfinite(right)):
        raise InputError(f"cannot count {errors!s} errors in {trials!s} trials")
    outside = (1 - confidence) / 2
    low = np.where(wrong > 0, special.betaincinv(wrong, right + 1, outside), 0.0)
    high = np.where(right > 0, special.betainccinv(wrong + 1, right, outside), 1.0)
    return (low, high) if low.ndim else (float(low), float(high))


def poisson_interval(events: float, confidence: float = 0.95) -> tuple[float, float]:
    """The exact two-sided interval of a mean number of events (Garwood, 1936).

    With no event there is only an upper end, which then has all of the confidence.

    >>> [round(end, 2) for events in (0, 10) for end in poisson_interval(events)]
    [0.0, 3.0, 4.8, 18.39]
    """
    check_confidence(confidence)
    if not events:
        return 0.0, -math.log(1 - confidence)
    outside = (1 - confidence) / 2
    low, high = special.gammaincinv(events, outside), special.gammainccinv(events + 1, outside)
    return float(low), float(high)


def quantile_interval(
    values: ArrayLike, share: float, confidence: float = 0.95, worth: float = 1.0
) -> tuple[float, float]:
    """The interval of the value that a `share` of all values do not exceed, whatever their law.

    Each of these values is `worth` so much of an independent one. An end that they are too few to
    show is infinite.

    >>> quantile_interval(range(1, 101), 0.5), quantile_interval(range(1, 11), 0.9)
    ((40.0, 61.0), (7.0, inf))
    """
    ends = np.r_[-math.inf, np.sort(np.asarray(values, float)), math.inf]
    count = len(ends) - 2
    low, high = binomial_interval(worth * np.arange(count + 1), worth * count, confidence)
    return float(ends[np.searchsorted(high, share)]), float(ends[np.searchsorted(low, share)])


@dataclass(frozen=True)
class RatePoint:
    """One point, as independent trials. `deviation_db` is the standard error of its own SNR."""

    snr_db: float
    trials: float
    errors: float
    deviation_db: float = 0.0

    @property
    def rate(self) -> float:
        return self.errors / self.trials

    def interval(self, confidence: float) -> tuple[float, float]:
        return binomial_interval(self.errors, self.trials, confidence)


def deviations(confidence: float) -> float:
    """How many standard errors a two-sided interval reaches to each side."""
    return float(special.ndtri((1 + confidence) / 2))


def simultaneous(confidence: float, among: int) -> float:
    """The confidence of each of several intervals that are to hold all at once (Bonferroni)."""
    return 1 - (1 - confidence) / max(among, 1)


def widened(value: float, low: float, high: float, by: float) -> tuple[float, float]:
    """An interval with a further, independent half-width added in quadrature.

    >>> widened(1.0, -2.0, math.inf, by=4.0)
    (-4.0, inf)
    """

    def growth(half: float) -> float:
        return math.hypot(half, by) - half if math.isfinite(half) else 0.0

    return low - growth(value - low), high + growth(high - value)
