"""The levels that a signal's envelope rests at, from the loudest down."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Reals
from dsp.modulation.dips import Mask, dips, with_likeliest_edges

_BLOCK = 8  # cells, which is long enough for the powers of neighbouring blocks to be independent
_COARSE = 5  # cells that are joined for a second look
_EDGE_PASSES = 2  # a burst that was found far too short needs a second
_MOST_LEVELS = 12
_SILENT = 1e-6  # of the loudest level's power: no data are sent 60 dB below the rest
# Deep gaps are sought first, so that their edges are found with a threshold half-way down.
# The magnitude shows a short silence soonest; the power is what a weak filler would dilute.
_MAGNITUDE_SHARES, _POWER_SHARES = (0.5, 0.75), (0.65, 0.8, 0.95)
_OUTLIER = 4.0  # times the median block: a click, which must not set a level
# The largest steps between neighbours may be the edges of bursts, so they are left out. The
# smallest 70 % of Gaussian steps have a mean square of 0.31 of the whole.
_KEPT_STEPS, _KEPT_MEAN_SQUARE = 0.7, 0.31


@dataclass(frozen=True, eq=False)
class Level:
    """The cells at one level, and their usual power."""

    cells: Mask
    power: float


def levels_of(powers: Reals, magnitudes: Reals, data_cells: float) -> Iterator[Level]:
    """Each level with the cells that reach it, and that no louder level has taken.

    A cell is a few bits long, and the data fill at least `data_cells` of them.
    """
    left, loudest = np.ones(len(powers), bool), 0.0
    for _ in range(_MOST_LEVELS):
        if not powers[left].any():
            return
        missing = data_cells - np.count_nonzero(~left)
        level = _loudest_level(powers[left], magnitudes[left], max(missing, data_cells / 20))
        loudest = max(loudest, level.power)
        if level.power < _SILENT * loudest or not level.cells.any():
            return
        cells = np.zeros_like(left)
        cells[left] = level.cells
        left = left & ~cells
        yield Level(cells, level.power)


def _loudest_level(powers: Reals, magnitudes: Reals, data_cells: float) -> Level:
    off = np.zeros(len(powers), bool)
    off = _with_dips(magnitudes, powers, off, data_cells, _MAGNITUDE_SHARES)
    off = _with_dips(powers, powers, off, data_cells, _POWER_SHARES)
    # Hum can beat with the blocks and hide a gap, but not at two lengths of block.
    coarse = _in_blocks(powers[~off], _COARSE).mean(axis=1)
    hidden = _with_dips(
        coarse, coarse, np.zeros(len(coarse), bool), data_cells / _COARSE, _POWER_SHARES
    )
    off[np.flatnonzero(~off)[np.flatnonzero(np.repeat(hidden, _COARSE))]] = True

    level, variance = _level_and_variance(powers[~off], _typical_blocks(powers[~off], data_cells))
    for _ in range(_EDGE_PASSES if level > 0 else 0):
        off = with_likeliest_edges(powers, off, level, variance)
    return Level(~off, level)


def _with_dips(
    values: Reals, powers: Reals, off: Mask, data_cells: float, shares: tuple[float, ...]
) -> Mask:
    """The cells that are `off`, and those that lie below each share of the others' level."""
    measured_without = None
    for share in shares:
        if measured_without is not off:
            typical = _typical_blocks(powers[~off], data_cells)
            level, variance = _level_and_variance(values[~off], typical)
            measured_without = off
        if level > 0:
            found = dips(values, level, variance, share, off)
            if found.any() and not (off | found).all():
                off = off | found
    return off


def _typical_blocks(powers: Reals, data_cells: float) -> Mask:
    """Blocks inside the loudest stretches. Their neighbours choose them, so as not to bias them."""
    blocks = _in_blocks(powers).mean(axis=1)
    around = np.pad(blocks, 2, mode="reflect" if len(blocks) > 2 else "edge")
    before, after = around[1:-3], around[3:-1]
    context = np.minimum(before, after) + np.minimum(around[:-4] + before, after + around[4:]) / 2
    count = min(max(round(data_cells / _BLOCK / 2), _BLOCK), len(blocks))
    chosen = context >= np.partition(context, -count)[-count]
    usual = np.median(blocks[chosen])
    if usual == 0:  # the bursts are shorter than a block
        return np.asarray(blocks >= 0)
    return np.asarray(chosen & (blocks <= _OUTLIER * usual) & (blocks > 0))


def _level_and_variance(values: Reals, typical: Mask) -> tuple[float, float]:
    """The mean of the typical blocks, and the most that a cell adds to the variance of a sum."""
    blocks = _in_blocks(values)
    means, size = blocks.mean(axis=1), blocks.shape[1]
    between_blocks = size * _variance(np.diff(means)[typical[1:]])
    between_cells = _variance(np.diff(blocks[typical], axis=1).ravel())
    return float(means[typical].mean()), max(between_blocks, between_cells)


def _in_blocks(values: Reals, size: int = _BLOCK) -> Reals:
    size = min(size, len(values))
    return values[: len(values) // size * size].reshape(-1, size)


def _variance(steps: Reals) -> float:
    """The variance of independent values, from the steps between them."""
    if not len(steps):
        return 0.0
    kept = math.ceil(_KEPT_STEPS * len(steps))
    return float(np.partition(steps**2, kept - 1)[:kept].mean()) / _KEPT_MEAN_SQUARE / 2
