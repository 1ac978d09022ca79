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
