"""The smooth curve through the levels of a measured APD."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Reals
from dsp.errors import InputError

RAYLEIGH_SLOPE = math.log(10) / 10  # of log(-log P) against dB, in Gaussian noise
# What a table's 0 and 1 may hide when it does not say how many samples it counted.
_HIDDEN_BY_ZERO, _HIDDEN_BY_ONE = 1e-5, 1e-3
_RARITY_RANGE = (-40.0, 6.5)  # log(-log P) where P rounds to 1, and where it is 1e-289


def rarity(probability: ArrayLike) -> Reals:
    """log(-log P), in which Gaussian noise is a straight line against dB."""
    with np.errstate(divide="ignore"):
        return np.log(-np.log(np.asarray(probability, dtype=float)))


class ApdCurve:
    """P(envelope > level) at any level, by monotone cubic interpolation of log(-log P) against dB.

    Past the last level that was exceeded, the curve keeps its trend for one more step, though it
    never contradicts a measured 0. From there, and below the first level, it runs as Gaussian noise
    does, or more steeply if it already did.
    """

    def __init__(self, levels_db: Reals, probability: Reals, samples: int | None = None) -> None:
        from scipy.interpolate import PchipInterpolator

        levels, rarities = _nodes(levels_db, probability, samples)
        self._spline = PchipInterpolator(levels, rarities)
        self._ends = levels[[0, -1]]
        self._slopes = np.maximum(self._spline(self._ends, 1), RAYLEIGH_SLOPE)
        reach = np.abs(np.subtract(_RARITY_RANGE, rarities[[0, -1]])) / self._slopes
        pieces = max(4, 4000 // len(levels))
        steps = np.linspace(0, len(levels) - 1, pieces * (len(levels) - 1) + 1)
        self._grid_db = np.concatenate(
            [
                np.linspace(levels[0] - reach[0], levels[0], 1000, endpoint=False),
                np.interp(steps, np.arange(len(levels)), levels),
                np.linspace(levels[-1], levels[-1] + reach[1], 2000)[1:],
            ]
        )
        self._grid_rarity = np.maximum.accumulate(self._rarity(self._grid_db))

    def _rarity(self, level_db: ArrayLike) -> Reals:
        level = np.asarray(level_db, dtype=float)
        inside = np.clip(level, *self._ends)
        return self._spline(inside) + (level - inside) * np.where(level < inside, *self._slopes)

    def exceedance(self, level_db: ArrayLike) -> Reals:
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(self._rarity(level_db)))

    def level_db(self, probability: ArrayLike) -> Reals:
        """The level that is exceeded with this probability."""
        return np.interp(rarity(probability), self._grid_rarity, self._grid_db)

    def moment_db(self, order: int, below_db: float = math.inf) -> float:
        """(E R^n)^(1/n) in dB, from E R^n = ∫ P d(r^n), for an envelope limited to `below_db`."""
        grid = np.minimum(self._grid_db, below_db)
        powers = 10 ** (order * (grid - grid[-1]) / 20)
        middles = self.exceedance((grid[1:] + grid[:-1]) / 2)
        return float(grid[-1] + 20 / order * np.log10(powers[0] + middles @ np.diff(powers)))


def _nodes(levels_db: Reals, probability: Reals, samples: int | None) -> tuple[Reals, Reals]:
    """The levels that say something, with one more at each end where the table ends in 1 or 0."""
    telling = (probability > 0) & (probability < 1)
    ones, zeros = levels_db[probability == 1], levels_db[probability == 0]
    levels, rarities = list(levels_db[telling]), list(rarity(probability[telling]))
    if len(levels) < 2 and not (ones.size and zeros.size):
        raise InputError(
            "the APD has fewer than two levels with a probability between 0 and 1; "
            "measure again with levels that span the noise"
        )
    if ones.size:
        lowest = float(rarity(1 - (0.5 / min(samples, 10**15) if samples else _HIDDEN_BY_ONE)))
        trend = rarities[0] - RAYLEIGH_SLOPE * (levels[0] - ones[-1]) if levels else lowest
        levels, rarities = [ones[-1], *levels], [min(trend, lowest), *rarities]
    following = zeros[0] if zeros.size else 2 * levels[-1] - levels[-2]
    slope = (rarities[-1] - rarities[-2]) / (levels[-1] - levels[-2]) if len(levels) > 1 else 0
    trend = rarities[-1] + slope * (following - levels[-1])
    if zeros.size:
        trend = max(trend, float(rarity(0.5 / samples if samples else _HIDDEN_BY_ZERO)))
    return np.array([*levels, following]), np.array([*rarities, trend])
