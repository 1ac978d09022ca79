"""The SNR at which counted error rates fall to a target, read from the points around it.

No shape is fitted to the whole curve. The rates are put on a scale on which the curve is nearly
straight, and neighbouring points are joined. The band around that line holds the points' own
intervals and whatever a bend between them could hide. Where several points lie near the target,
as those of a search do, they are fitted together instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dsp.arrays import Reals
from dsp.statistics.intervals import RatePoint, binomial_interval, deviations, widened
from dsp.statistics.local_fit import LocalFit
from dsp.statistics.loss import RateCurve, straightened

_STEPS = np.linspace(0, 1, 401)  # between two neighbouring points
_BETWEEN = (_STEPS > 0) & (_STEPS < 1)
_FAR = 1e6  # stands for an infinite height, so that it can be weighted by zero
SAME_DB = 0.02  # points this close are one
_REPEATABLE = 0.99


@dataclass(frozen=True)
class Crossing:
    """An SNR and its interval. Where the points do not enclose it, `db` is NaN."""

    db: float
    low: float
    high: float
    used: tuple[float, float] = (math.nan, math.nan)  # the lowest and highest SNR that it rests on


@dataclass(frozen=True)
class _Scale:
    """Heights, which rise with the SNR, for rates."""

    height: Callable[[ArrayLike], Reals]
    slope: float | None = None  # of theory, per dB


_BITS = _Scale(straightened)
_FRAMES = _Scale(lambda rate: -special.ndtri(rate))


def find_crossing(
    counts: Sequence[RatePoint],
    target: float,
    confidence: float = 0.95,
    *,
    theory: RateCurve | None = None,
    frames: bool = False,
    common_db: float = 0.0,
    same_db: float = SAME_DB,
) -> Crossing:
    """The SNR from which the rate stays at or below the target. `theory` lends only its shape.

    `common_db` is a standard error that all the SNRs share. Points within `same_db` are one.

    >>> counts = [RatePoint(8, 1e7, 1909), RatePoint(9, 1e7, 336), RatePoint(10, 1e8, 387)]
    >>> found = find_crossing(counts, 1e-4)
    >>> print(f"{found.db:.2f} dB ({found.low:.2f} to {found.high:.2f})")
    8.39 dB (8.37 to 8.42)
    """
    everything = merged_counts(counts, same_db)
    points = [each for each in everything if each.errors or each.interval(confidence)[1] <= target]
    if not points:
        return Crossing(math.nan, -math.inf, math.inf)
    if (fit := LocalFit(everything, target, frames=frames)).is_supported:
        found, common_db = _from_fit(fit, confidence), math.hypot(common_db, fit.deviation_db)
    else:
        found = _from_band(points, target, confidence, _scale(points, target, theory, frames))
    margin = deviations(confidence) * common_db
    if math.isnan(found.db):
        return Crossing(found.db, found.low - margin, found.high + margin, found.used)
    return Crossing(found.db, *widened(found.db, found.low, found.high, margin), found.used)


def merged_counts(counts: Sequence[RatePoint], same_db: float = SAME_DB) -> list[RatePoint]:
    """By rising SNR. Repeated points are added up; but if they disagree, the worse one stands."""
    merged: list[RatePoint] = []
    for count in sorted(counts, key=lambda each: each.snr_db):
        if merged and count.snr_db - merged[-1].snr_db < same_db:
            last = merged.pop()
            better, worse = sorted([last, count], key=lambda each: each.rate)
            if better.interval(_REPEATABLE)[1] < worse.interval(_REPEATABLE)[0]:
                merged.append(worse)
                continue
            trials = last.trials + count.trials
            snr_db = last.snr_db + (count.snr_db - last.snr_db) * count.trials / trials
            deviation_db = max(last.deviation_db, count.deviation_db)
            merged.append(RatePoint(snr_db, trials, last.errors + count.errors, deviation_db))
        else:
            merged.append(count)
    return merged


def _scale(
    points: Sequence[RatePoint], target: float, theory: RateCurve | None, frames: bool
) -> _Scale:
    """Theory's own SNR, if it covers the rates on both sides of the target."""
    rates = [point.rate or point.interval(0.95)[1] for point in points]
    above = max((index for index, rate in enumerate(rates) if rate > target), default=0)
    if theory and theory.extended:
        theory = theory.extended
    if theory and np.isfinite(theory.snrs_for([target, *rates[above : above + 2]])).all():
        return _Scale(theory.snrs_for, 1.0)
    return _FRAMES if frames else _BITS


def _from_fit(fit: LocalFit, confidence: float) -> Crossing:
    """Nothing is claimed beyond the counts."""
    (first, last), (value, low, high) = fit.used, fit.interval(confidence)
    low = min(low, last) if low >= first else -math.inf
    high = max(high, first) if high <= last else math.inf
    return (
        Crossing(value, low, high, fit.used)
        if first < value < last
        else Crossing(math.nan, low, high)
    )


def _from_band(
    points: Sequence[RatePoint], target: float, confidence: float, scale: _Scale
) -> Crossing:
    snrs, goal = np.array([point.snr_db for point in points]), float(scale.height(target))
    heights, down, up = _heights(points, confidence, scale)
    spread = deviations(confidence)
    slopes = np.diff(heights) / np.diff(snrs)
    bends = _bends(
        snrs, slopes, down / spread, up / spread, [0 < p.errors < p.trials for p in points]
    )
    setting = spread * np.array([point.deviation_db for point in points])

    rows = [np.array([[snrs[0]], [heights[0] - down[0]], [heights[0]], [heights[0] + up[0]]])]
    for left, slope in enumerate(slopes):
        pair, weights = slice(left, left + 2), np.array([1 - _STEPS, _STEPS])
        chord, width = heights[pair] @ weights, snrs[left + 1] - snrs[left]
        sag, bulge = _hidden(bends[left], bends[left + 1], slope, scale) * width
        deepest, highest = chord - heights[pair].min(), heights[pair].max() - chord
        sag, bulge = np.minimum(sag, deepest), np.minimum(bulge, highest)
        likely = chord + (bulge - sag) / 3
        # Without theory, a sharp bend may be the foot of a coded curve's cliff, of any shape.
        if scale.slope is None and any(abs(bend or 0) > abs(slope) / 2 for bend in bends[pair]):
            sag, bulge = deepest * _BETWEEN, highest * _BETWEEN
        below, above = (
            np.sqrt((side[pair] ** 2 + (slope * setting[pair]) ** 2) @ weights**2)
            for side in (down, up)
        )
        band = chord - below - sag, likely, chord + above + bulge
        rows.append(np.array([snrs[pair] @ weights, *band]))
    snr, lowest, likely, highest = np.hstack(rows)

    def after(short: Reals) -> int:
        """The first place from which on the curve is no longer short of the target."""
        return int(np.flatnonzero(short)[-1]) + 1 if short.any() else 0

    surely, probably = after(highest < goal), after(likely < goal)
    reached = probably + np.flatnonzero(lowest[probably:] >= goal)
    low = float(snr[surely - 1]) if surely else -math.inf
    high = float(snr[reached[0]]) if reached.size else math.inf
    if not 0 < probably < snr.size:
        return Crossing(math.nan, low - float(setting[-1]), high + float(setting[0]))
    step = slice(probably - 1, probably + 1)
    value = float(np.interp(goal, likely[step], snr[step]))
    right = int(np.clip(np.searchsorted(snrs, value), 1, snrs.size - 1))
    return Crossing(value, low, high, (float(snrs[right - 1]), float(snrs[right])))


def _heights(points: Sequence[RatePoint], confidence: float, scale: _Scale) -> tuple[Reals, ...]:
    """Each point's height, and how far its interval reaches down and up."""
    snrs, trials, errors = np.array([(p.snr_db, p.trials, p.errors) for p in points]).T
    least, most = binomial_interval(errors, trials, confidence)
    half = np.minimum(0.5, trials / 4)
    rates = np.where(errors > 0, np.minimum(errors, trials - half), half) / trials
    heights, lowest, highest = (scale.height(each) for each in (rates, most, least))
    known = heights[np.isfinite(heights)]
    heights = np.clip(heights, known.min(initial=_FAR), known.max(initial=-_FAR))
    highest = np.where(errors > 0, highest, _FAR)
    for index in np.flatnonzero(errors == 0):  # only a bound: expect the curve to go on as it was
        before = slice(index - 2, index)
        if index >= 2:
            slope = max(np.diff(heights[before])[0] / np.diff(snrs[before])[0], 0.0)
        else:
            slope = scale.slope or 0.0
        if index:
            expected = heights[index - 1] + slope * (snrs[index] - snrs[index - 1])
            heights[index] = max(heights[index], expected)
    return heights, np.clip(heights - lowest, 0, _FAR), np.clip(highest - heights, 0, _FAR)


def _bends(
    snrs: Reals, slopes: Reals, down: Reals, up: Reals, counted: Sequence[bool]
) -> list[float | None]:
    """The change of slope at each point, less one standard error; None where it is unknown."""
    bends: list[float | None] = [None] * snrs.size
    for index in range(1, snrs.size - 1):
        before, after = 1 / np.diff(snrs[index - 1 : index + 2])
        bend = float(slopes[index] - slopes[index - 1])
        outer, inner = (down, up) if bend > 0 else (up, down)
        noise = math.hypot(
            before * outer[index - 1], (before + after) * inner[index], after * outer[index + 1]
        )
        if abs(bend) > noise:
            bends[index] = math.copysign(math.sqrt(bend**2 - noise**2), bend)
        elif all(counted[index - 1 : index + 2]):
            bends[index] = 0.0
    return bends


def _hidden(first: float | None, second: float | None, slope: float, scale: _Scale) -> Reals:
    """How far the curve may sag below a chord one dB wide, and bulge above it.

    A curve that bends one way lies between the chord and its neighbours' extensions.
    """
    if first is None and second is None:
        if scale.slope is None:
            return np.array([abs(slope) * _STEPS * (1 - _STEPS) / 2] * 2)
        first = second = slope - scale.slope  # a loss that changes may do so anywhere
    reaches = [
        bend * distance
        for bend, distance in ((first, _STEPS), (second, 1 - _STEPS))
        if bend is not None
    ]
    sides = np.array([np.maximum(reaches, 0), np.maximum(np.negative(reaches), 0)])
    inflects = (first or 0.0) * (second or 0.0) < 0
    hidden = sides.max(axis=1) if inflects else sides.min(axis=1)
    return hidden * _BETWEEN
