"""Tail probabilities of circular noise, from its APD alone."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Reals

_GRID_DB = np.linspace(-160, 160, 3201)
_SMALLEST = 1e-300


def craig_integral(exceedance: Callable[[Reals], Reals], x: ArrayLike) -> Reals:
    """(1/π) ∫ P(x / sin θ) dθ from 0 to π/2, for an APD P (Craig 1991; Spaulding 1991, eq. 27).

    This is the probability that the noise crosses a straight boundary at distance x.

    >>> from scipy.special import erfc
    >>> bool(np.isclose(craig_integral(lambda r: np.exp(-r * r), 3.0), erfc(3) / 2))
    True
    """
    nodes, weights = _gauss_legendre()
    sines = np.maximum(np.sin(np.pi / 2 * nodes), 1e-100)
    radii = np.asarray(x, dtype=float)[..., np.newaxis] / sines
    return exceedance(radii) @ weights / 2


@cache
def _gauss_legendre() -> tuple[Reals, Reals]:
    """Nodes on 0..1, crowded towards 0, where a boundary close to the signal sees the whole APD."""
    nodes, weights = np.polynomial.legendre.leggauss(128)
    nodes = (nodes + 1) / 2
    return nodes**2, weights * nodes


class TailTable:
    """A falling probability of a positive level, tabulated once: log P against dB, every 0.1 dB."""

    def __init__(self, tail: Callable[[Reals], Reals]) -> None:
        from scipy.interpolate import PchipInterpolator

        logs = np.log(np.clip(tail(10 ** (_GRID_DB / 20)), _SMALLEST, 1))
        logs = np.minimum.accumulate(logs)
        self._spline = PchipInterpolator(_GRID_DB, logs)
        self._last_slope = (logs[-1] - logs[-2]) / (_GRID_DB[-1] - _GRID_DB[-2])
        self._fine_db = np.linspace(_GRID_DB[0], _GRID_DB[-1], 10 * len(_GRID_DB))
        self._fine_surprise = np.maximum.accumulate(-self._spline(self._fine_db))

    def __call__(self, level: ArrayLike) -> Reals:
        level_db = 20 * np.log10(np.clip(level, 10 ** (_GRID_DB[0] / 20), 1 / _SMALLEST))
        inside = np.minimum(level_db, _GRID_DB[-1])
        tail = np.exp(self._spline(inside) + (level_db - inside) * self._last_slope)
        return np.where(tail < 2 * _SMALLEST, 0.0, tail)

    def inverse(self, probability: ArrayLike) -> Reals:
        """The level at which the tail has this probability."""
        return 10 ** (np.interp(-np.log(probability), self._fine_surprise, self._fine_db) / 20)
