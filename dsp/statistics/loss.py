"""Implementation loss: how many dB counted error rates lie to the right of predicted ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dsp.arrays import Reals
from dsp.statistics.intervals import RatePoint, deviations, widened

_LEAST_RATE = 1e-300
_LEFTMOST_DB, _RIGHTMOST_DB = -20.0, 40.0
_SHIFTS = np.linspace(_LEFTMOST_DB, _RIGHTMOST_DB, 30001)
_DISAGREEMENT = 1e-3  # points that one shift fits this rarely do not share a loss
_CLEAR_TREND = 0.99
_RATIOS_USED = 3


class RateCurve:
    """A predicted error rate between the SNRs at which it was computed, and its inverse.

    `uncertainty` is the relative standard error of a prediction that was sampled. If a better
    receiver could beat the prediction, `bound` is a curve that none can.

    A curve that was measured has no value beyond its `ends`. Its `extended` curve goes on from
    there, and lends only a shape, to join points or to fit one that lies near an end.
    """

    bound: RateCurve | None = None
    extended: RateCurve | None = None

    def __init__(self, snr_db: Reals, rate: Reals, uncertainty: ArrayLike = 0.0) -> None:
        from scipy.interpolate import PchipInterpolator

        self.ends = float(snr_db[0]), float(snr_db[-1])
        self._smooth = PchipInterpolator(snr_db, straightened(rate))
        self._uncertainty = snr_db, np.broadcast_to(np.asarray(uncertainty, float), len(snr_db))

    @staticmethod
    def grid(low_db: float, high_db: float) -> Reals:
        """The SNRs at which to compute a curve that is measured between these two."""
        low, high = math.floor(low_db) - 4, math.ceil(high_db) + 3
        near = np.linspace(low, high, min(high - low + 1, 80))
        return np.r_[
            low - np.array([36, 27, 20, 14, 9, 5, 2]), near, high + np.array([2, 5, 10, 17])
        ]

    def __call__(self, snr_db: ArrayLike) -> Reals:
        return np.exp(-np.exp(self._smooth(np.clip(snr_db, *self.ends))))

    def uncertainty(self, snr_db: float) -> float:
        return float(np.interp(snr_db, *self._uncertainty))

    def snr_for(self, rate: float) -> float:
        """Where the curve falls to this rate; -inf above its top, and inf below its floor."""
        return float(self.snrs_for(rate))

    def snrs_for(self, rates: ArrayLike) -> Reals:
        snrs = np.interp(straightened(rates), *self._inverse, -math.inf, math.inf)
        return np.where(np.asarray(rates) > 0, snrs, math.inf)

    def slope(self, rate: float) -> float:
        """How fast the log of the rate falls per dB at this rate; 0 off the curve."""
        if math.isinf(snr_db := self.snr_for(rate)):
            return 0.0
        around = np.clip([snr_db - 0.05, snr_db + 0.05], *self.ends)
        return float(-np.diff(np.log(self(around)))[0] / np.ptp(around))

    @cached_property
    def _inverse(self) -> tuple[Reals, Reals]:
        snrs = np.linspace(*self.ends, 8001)
        return np.maximum.accumulate(self._smooth(snrs)), snrs


def straightened(rate: ArrayLike) -> Reals:
    """Nearly a straight line against dB, in Gaussian noise."""
    return np.log(-np.log(np.clip(rate, _LEAST_RATE, 1 - 1e-12)))


@dataclass(frozen=True)
class Counted:
    """One point and its prediction. `deviation_db` is the standard error of its own SNR."""

    curve: RateCurve
    snr_db: float
    bits: float
    errors: float
    deviation_db: float = 0.0


@dataclass(frozen=True)
class Loss:
    """A loss and its interval, around the error rate `ber`, from so many of the points."""

    db: float
    low: float
    high: float
    ber: float
    points: int

    @property
    def is_measured(self) -> bool:
        """And not merely bounded."""
        return math.isfinite(self.high - self.low)


NO_LOSS = Loss(math.nan, math.nan, math.nan, math.nan, 0)


def point_loss(
    curve: RateCurve, count: RatePoint, confidence: float, common_db: float = 0.0
) -> Loss:
    """One point's own distance from the curve. Past an end of the curve, it is only a bound."""
    spread = deviations(confidence)
    reached_db = min(count.snr_db, curve.snr_for(count.rate))
    least, most = widened(
        count.rate, *count.interval(confidence), spread * curve.uncertainty(reached_db) * count.rate
    )
    right, middle, left = curve.snrs_for([least, count.rate, most]).tolist()
    first, last = curve.ends
    low, high = count.snr_db - max(right, first), count.snr_db - min(left, last)
    value = count.snr_db - middle
    low, high = widened(value, low, high, spread * math.hypot(count.deviation_db, common_db))
    if math.isinf(value):
        value = high if value < 0 else low
    return Loss(value, low, high, count.rate, 1)


class ShiftFit:
    """Fits one shift to any run of the points, which are given from the highest SNR down.

    `common_db` is a standard error that all the SNRs share.
    """

    def __init__(
        self, points: Sequence[Counted], confidence: float = 0.95, common_db: float = 0.0
    ) -> None:
        self._points, self._confidence, self._common_db = points, confidence, common_db
        each = np.array([_deviance(point, len(points)) for point in points])
        self._sums = np.cumsum([np.zeros_like(_SHIFTS), *each], axis=0)
        self._least = np.cumsum([0.0, *each.min(axis=1)])
        self._errors = np.cumsum([0.0, *(point.errors for point in points)])

    def errors(self, start: int, stop: int) -> float:
        return float(self._errors[stop] - self._errors[start])

    def agreeing(self, start: int = 0, fewest_errors: float = 0.0) -> int:
        """Where the longest run from `start` ends that one shift fits, or that has few errors."""
        for stop in range(len(self._points), start + 1, -1):
            rest = self.errors(start, stop - 1)
            agree = special.chdtrc(stop - start - 1, self._misfit(start, stop)) >= _DISAGREEMENT
            if agree or not rest or rest < fewest_errors:
                return stop
        return start + 1

    def _misfit(self, start: int, stop: int) -> float:
        together = (self._sums[stop] - self._sums[start]).min()
        return max(float(together - self._least[stop] + self._least[start]), 0.0)

    def loss(self, start: int, stop: int) -> Loss:
        """The run's shift. If its points scatter, the interval is wider by that (Birge, 1932)."""
        scatter = self._misfit(start, stop) / max(stop - start - 1, 1)
        return self.likeliest(start, stop, max(scatter, 1.0))

    def likeliest(self, start: int, stop: int, scatter: float = 1.0) -> Loss:
        """The shift of greatest likelihood, with its likelihood-ratio interval.

        With no errors at all, the loss given is its upper bound.
        """
        kept, total = self._points[start:stop], self._sums[stop] - self._sums[start]
        spread = deviations(self._confidence)
        counted = any(point.errors for point in kept)
        # With no errors the exact bound stands in for the chi-squared one, which is too tight.
        allowed = scatter * spread**2 if counted else -2 * math.log((1 - self._confidence) / 2)
        inside = _SHIFTS[total <= (total.min() if counted else 0.0) + allowed]
        if not inside.size:
            return Loss(_LEFTMOST_DB, -math.inf, _LEFTMOST_DB, 0.0, len(kept))
        low = -math.inf if inside[0] == _LEFTMOST_DB else float(inside[0])
        high = math.inf if inside[-1] == _RIGHTMOST_DB else float(inside[-1])
        if not counted:
            high += spread * self._common_db
            return Loss(high, -math.inf, high, 0.0, len(kept))
        best = float(_SHIFTS[np.argmin(total)])
        if best == _RIGHTMOST_DB and math.isfinite(low):  # the bits are no better than chance
            best = low
        if best == _LEFTMOST_DB and math.isfinite(high):  # the rates lie below the curve's end
            best = high
        low, high = widened(best, low, high, spread * self._common_db)
        return Loss(best, low, high, _typical_rate(kept), len(kept))


def fit_loss(points: Sequence[Counted], confidence: float = 0.95, common_db: float = 0.0) -> Loss:
    """The loss at the lowest predicted rates, from as many points as one shift fits.

    This is a figure and no verdict: the points that it leaves out may be far worse.
    """
    ordered = sorted(points, key=lambda point: (float(point.curve(point.snr_db)), -point.snr_db))
    fit = ShiftFit(ordered, confidence, common_db)
    return fit.loss(0, fit.agreeing())


def trend_end(snrs_db: Sequence[float], losses: Sequence[Loss], confidence: float) -> Loss | None:
    """If the points' losses clearly change with the SNR, the worse end of a line through them."""
    known = [(snr, loss) for snr, loss in zip(snrs_db, losses, strict=True) if loss.is_measured]
    if len({snr for snr, _ in known}) < 2:
        return None
    snrs, values, halves = np.array([(s, x.db, (x.high - x.low) / 2) for s, x in known]).T
    weights = 1 / np.maximum(halves, 1e-6) ** 2
    offsets = snrs - np.average(snrs, weights=weights)
    moment = weights @ offsets**2
    slope = weights @ (offsets * values) / moment
    if abs(slope) * math.sqrt(moment) * deviations(confidence) < deviations(_CLEAR_TREND):
        return None
    end = int(np.argmax(slope * offsets))
    value = float(np.average(values, weights=weights) + slope * offsets[end])
    half = math.sqrt(1 / weights.sum() + offsets[end] ** 2 / moment)
    return Loss(value, value - half, value + half, known[end][1].ber, len(known))


def loss_from_ratios(
    curve: RateCurve, snr_db: Reals, ratios: Reals, confidence: float = 0.95
) -> Loss:
    """For rates without their counts: the mean of the lowest few, with Student's interval."""
    losses = np.array(
        [snr - curve.snr_for(ratio) for snr, ratio in zip(snr_db, ratios, strict=True)]
    )
    usable = np.flatnonzero(np.isfinite(losses) & (ratios > 0))
    lowest = usable[np.argsort(ratios[usable])[:_RATIOS_USED]]
    if not lowest.size:
        return Loss(math.nan, -math.inf, math.inf, math.nan, 0)
    mean, count, half = float(losses[lowest].mean()), lowest.size, math.inf
    if count > 1:
        spread = special.stdtrit(count - 1, (1 + confidence) / 2)
        half = float(spread * losses[lowest].std(ddof=1) / math.sqrt(count))
    return Loss(mean, mean - half, mean + half, float(np.exp(np.log(ratios[lowest]).mean())), count)


def _deviance(point: Counted, among: int) -> Reals:
    """Twice the log-likelihood that each shift gives away, against a perfect fit."""
    curve = point.curve
    if curve.extended and math.isfinite(curve.snr_for(point.errors / point.bits)):
        curve = curve.extended
    expected = point.bits * curve(point.snr_db - _SHIFTS)
    right = point.bits - point.errors
    lost = special.kl_div(point.errors, expected) + special.kl_div(right, point.bits - expected)
    # An uncertain SNR scatters the count as so many more errors would (Wedderburn, 1974).
    variance = (point.curve.slope(point.errors / point.bits) * point.deviation_db) ** 2
    # A sampled prediction errs alike at all its points, so more of them must not average it away.
    reached_db = min(point.snr_db, point.curve.snr_for(point.errors / point.bits))
    variance += among * point.curve.uncertainty(reached_db) ** 2
    return 2 * lost / (1 + point.errors * variance)


def _typical_rate(points: Sequence[Counted]) -> float:
    """The geometric mean of the rates, each weighted as the fit weighs it."""
    counted = [point for point in points if point.errors]
    sharpness = np.array(
        [
            point.errors * point.curve.slope(point.errors / point.bits) ** 2 + 1e-12
            for point in counted
        ]
    )
    weights = 1 / (1 / sharpness + np.array([point.deviation_db**2 for point in counted]))
    logs = np.log([point.errors / point.bits for point in counted])
    return float(np.exp(np.average(logs, weights=weights)))
