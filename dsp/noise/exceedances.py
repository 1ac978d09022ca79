"""The inner loop of an APD meter: how many samples lie above each level."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy import float64, int32, uint64
from numpy.typing import ArrayLike

from dsp.arrays import Integers, Reals, Samples
from dsp.compiled import aligned, kernel, summing_kernel

_CHUNK = 4096  # powers that stay in the first-level cache while every level is compared
_MOST_COMPARED = 256  # with more levels than this, sorting the powers is quicker
STEP_DB = 0.5
_CELL_BITS = 48  # the rest of a double names a cell under 0.27 dB wide, with one step at most


def count_exceedances(samples: Samples, power_levels: ArrayLike) -> Integers:
    """For each level, the number of samples with |sample|² above it. A NaN is above none.

    Single-precision samples are squared in single precision, and all others in double.

    >>> count_exceedances(np.array([1, 2j, 3 + 4j]), [0.5, 4.0, 24.0, 25.0])
    array([3, 1, 1, 0])
    """
    samples = _as_complex(samples)
    levels = _rounded_down(np.asarray(power_levels, float).reshape(-1), samples.real.dtype)
    if levels.size > _MOST_COMPARED:
        powers = np.sort(samples.real**2 + samples.imag**2)
        return np.searchsorted(powers, np.nan) - np.searchsorted(powers, levels, side="right")
    rising, places = np.unique(levels, return_inverse=True)
    eights = np.r_[rising, np.full(-rising.size % 8, np.inf, rising.dtype)].reshape(-1, 2, 4)
    counts = np.zeros(eights.shape, np.int64)
    _count(samples.view(levels.dtype), eights, aligned(_CHUNK, levels.dtype), counts)
    return counts.reshape(-1)[places]


class PowerHistogram:
    """Counts at every multiple of `STEP_DB` at once, so that levels can be chosen afterwards.

    >>> histogram = PowerHistogram()
    >>> histogram.add(np.array([1, 2j, 3 + 4j]))
    >>> histogram.above(np.array([-0.5, 0.0, 13.5, 14.0])), histogram.energy
    (array([3, 2, 1, 0]), 30.0)
    """

    def __init__(self) -> None:
        self.count, self.energy, self.peak = 0, 0.0, 0.0
        self._counts = np.zeros(2 * len(_steps_in_cells()), np.int64)  # up to the step, and above

    def add(self, samples: Samples) -> None:
        samples = _as_complex(samples)
        self.count += samples.size
        rails = samples.view(samples.real.dtype)
        energy, peak = _sort_into_cells(rails, _steps_in_cells(), self._counts)
        self.energy += energy
        self.peak = max(self.peak, peak)

    @property
    def top_db(self) -> float:
        """The lowest multiple of the step that no sample exceeds."""
        cell, is_above = divmod(int(np.flatnonzero(self._counts)[-1]), 2)
        return STEP_DB * (round(10 * np.log10(_steps_in_cells()[cell]) / STEP_DB) + is_above)

    def above(self, levels_db: Reals) -> Integers:
        """The samples above each of these multiples of the step."""
        cells = (10 ** (levels_db / 10)).view(np.int64) >> _CELL_BITS
        return np.cumsum(self._counts[::-1])[::-1][2 * cells + 1]


@cache
def _steps_in_cells() -> Reals:
    """The first step at or above each cell's lowest power. The last cells are those of NaN."""
    steps = 10 ** (np.arange(-3000, 3000, STEP_DB) / 10)
    lowest = np.arange(1 << 63 - _CELL_BITS) << _CELL_BITS
    return steps.take(np.searchsorted(steps.view(np.int64), lowest), mode="clip")


@summing_kernel
def _sort_into_cells(rails: Reals, steps: Reals, counts: Integers) -> tuple[float, float]:
    """Count each power, and give their sum and the largest."""
    powers, energy, peak = np.empty(_CHUNK), 0.0, 0.0
    bits = powers.view(uint64)
    for start in range(0, rails.size, 2 * _CHUNK):
        chunk = rails[start : start + 2 * _CHUNK]
        for i in range(chunk.size // 2):
            powers[i] = power = float64(chunk[2 * i]) ** 2 + float64(chunk[2 * i + 1]) ** 2
            energy += power
        for i in range(chunk.size // 2):
            cell = bits[i] << uint64(1) >> uint64(_CELL_BITS + 1)  # a NaN may have a sign
            counts[cell + cell + uint64(powers[i] > steps[cell])] += 1
            if powers[i] > peak:
                peak = powers[i]
    return energy, peak


def _as_complex(samples: Samples) -> Samples:
    samples = np.asarray(samples).reshape(-1)
    single = samples.dtype in (np.float32, np.complex64)
    return np.ascontiguousarray(samples, np.complex64 if single else np.complex128)


def _rounded_down(levels: Reals, precision: np.dtype) -> Reals:
    """Levels that a number of this precision exceeds just when it exceeds the given ones."""
    with np.errstate(over="ignore"):
        nearest = levels.astype(precision)
    return np.where(nearest > levels, np.nextafter(nearest, -np.inf), nearest)


@kernel
def _count(rails: Reals, eights: Reals, powers: Reals, counts: Integers) -> None:
    """Count eight rising levels with five comparisons a sample.

    A power above the fourth level is above the first four, so it meets only the last four. The
    low half of a tally counts for a lower level, and its high half for an upper one.
    """
    for start in range(0, rails.size, 2 * powers.size):
        chunk = rails[start : start + 2 * powers.size]
        size = chunk.size // 2
        for i in range(size):
            powers[i] = chunk[2 * i] * chunk[2 * i] + chunk[2 * i + 1] * chunk[2 * i + 1]
        for row in range(len(eights)):
            (low_a, low_b, low_c, low_d), (high_a, high_b, high_c, high_d) = eights[row]
            a = b = c = d = int32(0)
            for i in range(size):
                power = powers[i]
                upper = power > low_d
                worth = int32(1 << 16) if upper else int32(1)
                a = int32(a + (worth if power > (high_a if upper else low_a) else 0))
                b = int32(b + (worth if power > (high_b if upper else low_b) else 0))
                c = int32(c + (worth if power > (high_c if upper else low_c) else 0))
                d = int32(d + ((1 << 16) + 1 if power > high_d else upper))
            uppers = d & 0xFFFF
            for column, tally in enumerate((a, b, c, int32(d - uppers))):
                counts[row, 0, column] += uppers + (tally & 0xFFFF)
                counts[row, 1, column] += tally >> 16
