"""The inner loop of an APD meter: how many samples lie above each level."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Integers, Reals, Samples
from dsp.compiled import kernel

_CHUNK = 4096  # powers that stay in the first-level cache while every level is compared
_MOST_COMPARED = 256  # with more levels than this, sorting the powers is quicker


def count_exceedances(samples: Samples, power_levels: ArrayLike) -> Integers:
    """For each level, the number of samples with |sample|² above it. A NaN is above none.

    Single-precision samples are squared in single precision, and all others in double.

    >>> count_exceedances(np.array([1, 2j, 3 + 4j]), [0.5, 4.0, 24.0, 25.0])
    array([3, 1, 1, 0])
    """
    samples = np.asarray(samples).reshape(-1)
    single = samples.dtype in (np.float32, np.complex64)
    samples = np.ascontiguousarray(samples, np.complex64 if single else np.complex128)
    levels = _rounded_down(np.asarray(power_levels, float).reshape(-1), samples.real.dtype)
    if levels.size > _MOST_COMPARED:
        powers = np.sort(samples.real**2 + samples.imag**2)
        return np.searchsorted(powers, np.nan) - np.searchsorted(powers, levels, side="right")
    counts = np.zeros(levels.size, np.int64)
    _count(samples.view(levels.dtype), levels, np.empty(_CHUNK, levels.dtype), counts)
    return counts


def _rounded_down(levels: Reals, precision: np.dtype) -> Reals:
    """Levels that a number of this precision exceeds just when it exceeds the given ones."""
    with np.errstate(over="ignore"):
        nearest = levels.astype(precision)
    return np.where(nearest > levels, np.nextafter(nearest, -np.inf), nearest)


@kernel
def _count(rails: Reals, levels: Reals, powers: Reals, counts: Integers) -> None:
    for start in range(0, rails.size, 2 * powers.size):
        chunk = rails[start : start + 2 * powers.size]
        size = chunk.size // 2
        for i in range(size):
            powers[i] = chunk[2 * i] * chunk[2 * i] + chunk[2 * i + 1] * chunk[2 * i + 1]
        for place in range(levels.size):
            level, above = levels[place], np.int32(0)
            for i in range(size):
                above = np.int32(above + (powers[i] > level))  # 32 bits fill twice the lanes
            counts[place] += above
