"""What is wrong with the shape of a counted curve: a floor, or a rate that rises with the SNR."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations

from dsp.statistics.intervals import RatePoint, simultaneous
from dsp.statistics.loss import RateCurve

_LEAST_RISE = 1.5
_LEAST_SPAN_DB = 0.9
_FLAT = 1 / 3  # of the fall that was to be expected


def find_upturn(
    counts: Sequence[RatePoint], confidence: float
) -> tuple[RatePoint, RatePoint] | None:
    """The two points between which the rate rises most, if it does so significantly."""
    each = simultaneous(confidence, len(counts))
    points = [(count, *count.interval(each)) for count in sorted(counts, key=lambda c: c.snr_db)]
    rises = [
        (least / most, lower, higher)
        for (lower, _, most), (higher, least, _) in combinations(points, 2)
        if higher.snr_db > lower.snr_db and least > _LEAST_RISE * most
    ]
    return max(rises, key=lambda rise: rise[0])[1:] if rises else None


def find_floor(
    counts: Sequence[RatePoint], confidence: float, theory: RateCurve | None = None
) -> RatePoint | None:
    """The points at which the rate has stopped falling, added up, at the lowest SNR of them.

    A curve has stopped if it falls much less than theory would from the same rate, or without
    theory, much less than it did before.
    """
    points = sorted(counts, key=lambda count: count.snr_db)
    if not points or not points[-1].errors:
        return None
    top = points[-1]
    least, most = top.interval(confidence)
    for index, point in enumerate(points):
        if (span_db := top.snr_db - point.snr_db) < _LEAST_SPAN_DB or not point.errors:
            continue
        fall = math.log(point.interval(confidence)[1] / least)
        if fall < _FLAT * _expected_fall(points[: index + 1], span_db, theory):
            break
    else:
        return None
    level = [top]
    for point in points[-2::-1]:
        low, high = point.interval(confidence)
        if low > most or high < least or point.rate > 2 * top.rate:
            break
        level.append(point)
    if points[-2].rate > 30 * top.rate and top.snr_db - points[-2].snr_db < 3:
        return None  # still falling steeply
    trials, errors = sum(each.trials for each in level), sum(each.errors for each in level)
    return RatePoint(level[-1].snr_db, trials, errors)


def _expected_fall(points: Sequence[RatePoint], span_db: float, theory: RateCurve | None) -> float:
    """Of the log of the rate, over so many dB beyond the last of these points."""
    last = points[-1]
    if theory:
        return theory.slope(last.rate) * span_db if _keeps_falling(theory, last, span_db) else 0.0
    slopes = [
        math.log(point.rate / last.rate) / (last.snr_db - point.snr_db)
        for point in points[:-1]
        if point.errors and last.snr_db - point.snr_db >= _LEAST_SPAN_DB
    ]
    return max(slopes, default=0.0) * span_db


def _keeps_falling(theory: RateCurve, point: RatePoint, span_db: float) -> bool:
    """A floor that theory has too is not the DUT's."""
    if math.isinf(snr_db := theory.snr_for(point.rate)):
        return False
    fall = math.log(point.rate / float(theory(snr_db + span_db)))
    return fall > 0.8 * theory.slope(point.rate) * span_db
