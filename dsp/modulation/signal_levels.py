"""The levels that a signal's envelope rests at, from the loudest down.

The envelope is followed in cells of a few bits. It is cut wherever its mean changes by more than
its own modulation explains, and the stretches between the cuts are sorted by their power.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Reals

Mask = NDArray[np.bool_]

_CUT_DEVIATIONS = 4.5  # a cut by chance costs little, but a gap that is missed dilutes the power
_LEAST_VARIANCE = 1 / _CUT_DEVIATIONS**2  # a steady signal's gap still needs a whole cell
# Of the power and the magnitude. Data vary no more than unipolar ASK does; the rest is hum or gaps.
_MOST_VARIANCES = 1.0, 0.6
_SAME_LEVEL, _LEVEL_DEVIATIONS, _LEAST_SHARE = 0.95, 4.0, 0.6
_USUAL = 0.75  # of the data's time lies at or above a level's power, since chance lifts the rest
_SILENT = 1e-6  # of the loudest level's power: no data are sent 60 dB below the rest
_EDGE_REACH = 100  # cells, for each unit of relative variance: enough for a step of 2 dB
_LOWEST_THRESHOLD = 0.1  # of the step from a gap up to the signal
_BLOCK = 8  # cells, which is long enough for the powers of neighbouring blocks to be independent
# The largest steps between neighbours may be the edges of bursts, so they are left out. The
# smallest 70 % of Gaussian steps have a mean square of 0.31 of the whole.
_KEPT_STEPS, _KEPT_MEAN_SQUARE = 0.7, 0.31


@dataclass(frozen=True, eq=False)
class Level:
    """The cells at one level, their usual power, and all the cells that are clearly louder."""

    cells: Mask
    power: float
    louder: Mask


def levels_of(powers: Reals, magnitudes: Reals, data_cells: float) -> Iterator[Level]:
    """Each level with the cells that reach it, and that no louder level has taken.

    The data fill at least `data_cells` cells. The power is what a filler would dilute, and the
    magnitude shows a short silence sooner.
    """
    envelopes = np.array([powers, magnitudes])
    variances = np.minimum(_relative_variances(envelopes, data_cells), _MOST_VARIANCES)
    lengths, means = _stretches(envelopes, np.maximum(variances, _LEAST_VARIANCE))

    spread = _LEVEL_DEVIATIONS * np.sqrt(variances[0] / lengths)
    least_share = np.maximum(_SAME_LEVEL - spread, _LEAST_SHARE)
    left, is_audible = np.argsort(-means), means > _SILENT * means.max()
    while audible := lengths[left][is_audible[left]].sum():
        missing = max(data_cells - len(powers) + lengths[left].sum(), data_cells / 20)
        times = np.cumsum(lengths[left])
        power = float(means[left[np.searchsorted(times, _USUAL * min(missing, audible))]])
        taken = np.zeros(len(means), bool)
        taken[left] = means[left] >= least_share[left] * power
        left = left[~taken[left]]
        cells = np.repeat(taken, lengths)
        if len(left):
            weaker = powers[np.repeat(means <= means[left[0]], lengths) & ~cells]
            cells = _with_likeliest_edges(cells, powers / power, weaker / power, variances[0])
        yield Level(cells, power, np.repeat(least_share * means > power, lengths))


def _with_likeliest_edges(on: Mask, powers: Reals, gaps: Reals, variance: float) -> Mask:
    """Move each edge, as far as it is uncertain, to where a level of 1 most likely ends."""
    reach = int(_EDGE_REACH * variance)
    if not reach:
        return on
    # A steady gap cannot be mistaken for the signal, so the threshold may lie near it.
    height = np.clip(gaps.std() / (gaps.std() + math.sqrt(variance)), _LOWEST_THRESHOLD, 0.5)
    evidence = np.r_[0.0, np.cumsum(powers - gaps.mean() - height * (1 - gaps.mean()))]
    edges = np.flatnonzero(np.diff(on)) + 1
    moved, room = on.copy(), np.minimum(np.diff(np.r_[0, edges, len(on)]) // 2, reach)
    for edge, before, after in zip(edges, room[:-1], room[1:], strict=True):
        near = evidence[edge - before : edge + after + 1]
        best = edge - before + int(np.argmin(near if on[edge] else -near))
        moved[best:edge], moved[edge:best] = on[edge], on[edge - 1]
    return moved


def _stretches(envelopes: Reals, variances: Reals) -> tuple[NDArray[np.intp], Reals]:
    """The lengths and powers that are left when all neighbours that are alike have been joined."""
    sums, lengths = envelopes, np.ones(envelopes.shape[1], np.intp)
    tie_breaks = 1e-9 * np.random.default_rng(0).random(len(lengths))
    while len(lengths) > 1:
        means, before, after = sums / lengths, lengths[:-1], lengths[1:]
        joined = (sums[:, :-1] + sums[:, 1:]) / (before + after)
        level = np.maximum(joined, (means[:, :-1] + means[:, 1:]) / 2) + np.finfo(float).tiny
        steps = (np.square(np.diff(means) / level) / variances[:, None]).max(axis=0)
        costs = (steps + tie_breaks[: len(steps)]) * before * after / (before + after)
        around = np.r_[np.inf, costs, np.inf]
        joins = (costs < around[:-2]) & (costs <= around[2:]) & (costs < _CUT_DEVIATIONS**2)
        if not joins.any():
            break
        starts = np.flatnonzero(np.r_[True, ~joins])
        sums, lengths = np.add.reduceat(sums, starts, axis=1), np.add.reduceat(lengths, starts)
    return lengths, sums[0] / lengths


def _relative_variances(envelopes: Reals, data_cells: float) -> Reals:
    """The most that a cell adds to the variance of a sum while the signal is on, at a mean of 1."""
    from scipy.ndimage import uniform_filter1d

    size = min(_BLOCK, envelopes.shape[1])
    blocks = envelopes[:, : envelopes.shape[1] // size * size].reshape(len(envelopes), -1, size)
    means = blocks.mean(axis=-1)
    count = min(max(round(data_cells / _BLOCK / 2), _BLOCK), means.shape[1])
    # The loudest blocks may be a steady preamble, so the next and the liveliest are tried too.
    by_power = _ranked(means[0])
    is_loud = uniform_filter1d(means[0], 5) >= _USUAL * np.median(means[0, by_power[: 2 * count]])
    liveliest = _ranked(blocks[0].std(axis=-1) * is_loud)[:count]
    loud = by_power[:count], by_power[count : 2 * count]
    variances = []
    for cells, each in zip(blocks, means, strict=True):
        usual = np.median(each[by_power[: 2 * count]]) or each.max() or 1.0
        levels = np.maximum(each, usual)
        steps = np.diff(each, prepend=each[0]) / levels
        between = [size * _variance(steps[chosen]) for chosen in loud]
        within = [
            _variance((np.diff(cells[chosen]) / levels[chosen, None]).ravel())
            for chosen in (*loud, liveliest)
        ]
        variances.append(max(between + within))
    return np.array(variances)


def _ranked(blocks: Reals) -> NDArray[np.intp]:
    """The blocks from the highest down, as their neighbours rank them, so as not to bias them."""
    around = np.pad(blocks, 2, mode="reflect" if len(blocks) > 2 else "edge")
    before, after = around[1:-3], around[3:-1]
    context = np.minimum(before, after) + np.minimum(around[:-4] + before, after + around[4:]) / 2
    return np.argsort(-context)


def _variance(steps: Reals) -> float:
    """The variance of independent values, from the steps between them."""
    if not len(steps):
        return 0.0
    kept = math.ceil(_KEPT_STEPS * len(steps))
    return float(np.partition(steps**2, kept - 1)[:kept].mean()) / _KEPT_MEAN_SQUARE / 2
