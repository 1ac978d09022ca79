"""How far the eye is open in the worst case, without noise or interferers (Wu, 1986, chapter 7).

Distances are in units of a perfect link's margin, which is half its level spacing.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.link import Link
from dsp.link.chain import is_linear
from dsp.rates.model.margins import directions, margins_of
from dsp.rates.model.response import Reception, Slicer

_SLOW_TAIL = 0.75  # an octave of taps over the one before: 1 if they fall as 1/n, 1/2 as 1/n²
_NEGLIGIBLE = 1e-6


def peak_distortion(link: Link, neighbours: int | None = None) -> float:
    """The most that other symbols can move a decision (Wu 1986, eq. 7.1). At 1 the eye is shut.

    Truncated, it counts only so many `neighbours` on either side (eq. 7.4). Untruncated it is
    infinite wherever the spectrum ends in a step, since the taps then fall as 1/n.

    >>> chopped = Link(scheme="prs15", prs_class=1, rolloff=0, above_nyquist=0.05)
    >>> round(peak_distortion(chopped, neighbours=10), 2), peak_distortion(chopped)
    (0.26, inf)
    """
    sums = _summed_by_reach(link)
    if neighbours is None:
        return float(_whole(sums).max())
    if not 0 <= neighbours < sums.shape[1]:
        raise InputError(f"count from 0 to {sums.shape[1] - 1} neighbours, not {neighbours}")
    return float(sums[:, neighbours].max())


def eye_opening(link: Link) -> float:
    """The least margin that any data leave: 1 in a perfect link, and 0 once the eye is shut.

    It is exact for a linear link. For another it is the least in a long sample of random data.

    >>> late = Link(scheme="bpsk", pulse="rectangular", receiver={"timing_error": 0.1})
    >>> round(eye_opening(late), 6)
    0.8
    """
    return max(_least_margin(link), 0.0)


def worst_sequence_length(link: Link) -> float:
    """The fewest symbols, centred on a decision, that can shut the eye (eq. 7.6); else infinity.

    With M levels, M^-length is a lower bound on the error floor, and as a rule far below it.

    >>> worst_sequence_length(Link(scheme="prs15", prs_class=1, rolloff=0, above_nyquist=0.05))
    92
    """
    shut = np.flatnonzero(_summed_by_reach(link).max(axis=0) >= 1)
    return 2 * int(shut[0]) + len(link.modulation.response) if shut.size else math.inf


def speed_tolerance(link: Link) -> float:
    """The `above_nyquist` at which the eye shuts if the filters stay as they are (Model A).

    >>> round(speed_tolerance(Link(scheme="prs3", rolloff=0)), 3)
    0.155
    """
    from scipy.optimize import brentq

    def margin(above_nyquist: float) -> float:
        return max(_least_margin(link.replace(above_nyquist=above_nyquist, filtering="scaled")), -1)

    if link.time_limited or link.span:
        raise InputError("speed tolerance needs a raised-cosine pulse with no span")
    if margin(0) <= 0:
        return 0.0
    slower = 0.0
    for faster in (0.001, 0.04, 0.2, 0.5, 1.0):  # the eye may open again, far beyond
        if margin(faster) <= 0:
            return float(brentq(margin, slower, faster, xtol=2e-5)) if slower else 0.0
        slower = faster
    return math.inf


@lru_cache(maxsize=4)
def _slicer(link: Link) -> Slicer:
    return Slicer(Reception(link))


def _least_margin(link: Link) -> float:
    if not link.modulation.coherent and (
        link.modulation.differential or link.modulation.levels > 2
    ):
        raise InputError(f"{link.scheme} is not decided by thresholds, so it has no eye opening")
    slicer = _slicer(link)
    scheme, sides = slicer.scheme, directions(slicer.scheme)
    if is_linear(link):
        centres, targets = slicer.taps.centres()
        peaks = _whole(_summed_by_reach(link, own=False))
    else:
        symbols = scheme.random_symbols(slicer.reception.chain.symbols, np.random.default_rng(0))
        centres, targets = slicer.passed(slicer.reception.wanted(symbols)), scheme.targets(symbols)
        peaks = np.zeros(len(sides))
    nearest = [margins_of(scheme, side, centres, targets, 0.0).distances.min() for side in sides]
    return float(np.min(nearest - peaks))


def _summed_by_reach(link: Link, own: bool = True) -> Reals:
    """For each direction, the peak interference from 0, 1, 2, ... neighbours on either side.

    With `own`, what a decision's own symbols put on the other rail counts too.
    """
    if not link.modulation.coherent or not all(
        each.linear or each.additive or each.random for each in link.channel
    ):
        raise InputError(
            "peak distortion adds up each symbol's own response; this link is not linear"
        )
    taps = _slicer(link).taps
    width, reach = len(taps.scheme.response), taps.taps.shape[1] // 4
    sums = []
    for rail, direction in enumerate(directions(taps.scheme)):
        peaks = taps.sizes(direction, rail if own else None).max(axis=2).sum(axis=0)
        pairs = peaks[width:][:reach] + peaks[::-1][:reach]
        sums.append(np.cumsum(np.r_[peaks[:width].sum(), pairs]))
    return np.array(sums)


def _whole(sums: Reals) -> Reals:
    """Each row's limit. Taps that fall as 1/n² leave as much as their last octave brought."""
    quarter, half, whole = sums[:, [sums.shape[1] // 4, sums.shape[1] // 2, -1]].T
    endless = whole - half > _SLOW_TAIL * (half - quarter) + _NEGLIGIBLE
    return np.where(endless, np.inf, 2 * whole - half)
