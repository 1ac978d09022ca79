"""Where an envelope stays below its level for longer than its own modulation explains."""

from __future__ import annotations

import math
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Reals

Mask = NDArray[np.bool_]

_CHANCE = 18.0  # the modulation alone makes a dip about once in exp(18) values
_EDGE_DOUBT = 100  # values, for each unit of relative variance: enough for a step of 2 dB
_LOWEST_THRESHOLD = 0.15  # of the step from a gap up to the signal
_SHORTEST_DIP = 0.75  # values at zero; with no such floor, a steady signal's ripple would be dips


def dips(values: Reals, level: float, variance: float, share: float, known: Mask) -> Mask:
    """The stretches that lie below `share` of the level, as the likeliest path of two states.

    `variance` is what each value adds to the variance of a long sum while the signal is on.
    The values that are `known` to be off give no evidence either way.

    >>> envelope = np.array([1, 1, 1, 0, 0, 0, 1, 1, 1.0])
    >>> np.flatnonzero(dips(envelope, 1.0, 0.0, 0.5, np.zeros(9, bool)))
    array([3, 4, 5])
    """
    threshold = share * level
    # A sum that drifts up by d a step falls back by h with a chance of exp(-2 d h / variance).
    enough = max(_CHANCE * variance / (2 * (level - threshold)), _SHORTEST_DIP * threshold)
    evidence = np.where(known, 0.0, values - threshold)
    total = np.r_[0.0, np.cumsum(evidence)]
    if (np.maximum.accumulate(total) - total).max() < enough:
        return np.zeros(len(values), bool)

    # The state can change only where the evidence changes its sign.
    starts = np.flatnonzero(np.r_[True, np.diff(np.sign(evidence)) != 0])
    steps = np.add.reduceat(evidence, starts).tolist()
    sums = accumulate(steps, lambda held, step: min(max(held + step, 0.0), enough), initial=enough)
    belief = np.fromiter(sums, float)[1:]
    # Each stretch takes the state that next becomes certain.
    certain = np.flatnonzero(((belief == 0) | (belief == enough)) & (np.array(steps) != 0))
    is_off = np.r_[belief[certain] == 0, belief[-1] < enough / 2]
    is_off = is_off[np.searchsorted(certain, np.arange(len(steps)))]
    return np.repeat(is_off, np.diff(np.r_[starts, len(values)]))


def with_likeliest_edges(values: Reals, off: Mask, level: float, variance: float) -> Mask:
    """Move each edge of a dip, as far as it is in doubt, to where the level most likely changes.

    A threshold that is not half-way down a dip finds it too long or too short.
    """
    reach = int(_EDGE_DOUBT * variance / level**2)
    edges = np.flatnonzero(np.diff(off)) + 1
    if not reach:
        return off
    moved, room = off.copy(), np.diff(np.r_[0, edges, len(off)]) // 2
    for edge, before, after in zip(edges, room[:-1], room[1:], strict=True):
        near = slice(edge - min(before, reach), edge + min(after, reach))
        # Look at both kinds of edge from the side that is off.
        step = -1 if off[edge] else 1
        stretch, is_off = values[near][::step], off[near][::step]
        if is_off.any():
            deepest = stretch[: (np.count_nonzero(is_off) + 1) // 2]  # the rest may be on
            # A steady gap cannot be mistaken for the signal, so the threshold may lie near it.
            height = max(deepest.std() / (deepest.std() + math.sqrt(variance)), _LOWEST_THRESHOLD)
            threshold = deepest.mean() + min(height, 0.5) * (level - deepest.mean())
            length = np.argmin(np.r_[0.0, np.cumsum(stretch - threshold)])
            moved[near] = (np.arange(len(stretch)) < length)[::step]
    return moved


def spans_of(mask: Mask) -> NDArray[np.intp]:
    """The start and the end of each run of True, one run a row.

    >>> spans_of(np.array([False, True, True, False, True])).tolist()
    [[1, 3], [4, 5]]
    """
    return np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2)
