"""Points as the statistics see them: independent trials, beside their theory."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dsp.statistics import Counted, Loss, RateCurve, RatePoint, point_loss, simultaneous
from procedures.points.point import Point

BesideTheory = Sequence[tuple[RateCurve | None, Point]]

ASSUMED_ERRORS = 20  # behind a ratio that comes without its counts
_FEW_EVENTS = 5  # too few to show whether errors come together
_TELLING_ERRORS = {False: 60, True: 20}  # of bits and of frames, which show that they do not
_CLEAR_BURSTS = 20.0  # a clumping that independent errors do not get, even from a few gates


@dataclass(frozen=True, eq=False)
class Evidence:
    """One measured point. Without `has_counts`, its count is the assumed one."""

    point: Point
    curve: RateCurve | None
    count: RatePoint
    has_counts: bool

    @property
    def is_saturated(self) -> bool:
        """Whether every trial failed, as it would for any loss from some value up."""
        return self.count.errors >= self.count.trials

    def counted(self) -> Counted:
        assert self.curve
        count = self.count
        return Counted(self.curve, count.snr_db, count.trials, count.errors, count.deviation_db)

    def loss(self, confidence: float) -> Loss:
        assert self.curve
        loss = point_loss(self.curve, self.count, confidence, common_db([self]))
        return replace(loss, db=loss.low, high=math.inf) if self.is_saturated else loss


def evidence_of(points: BesideTheory) -> list[Evidence]:
    """The points that have an error rate, by rising `x`."""
    found, known = [], 1.0
    measured = [(curve, point) for curve, point in points if point.ok]
    bursty = [point for _, point in measured if point.clumping >= _CLEAR_BURSTS]
    for curve, point in sorted(measured, key=lambda pair: pair[1].x):
        at = RatePoint(point.x, 1, 0, point.snr_deviation_db or 0.0)
        if point.trials:
            known = _clumping_known(point, known)
            clumping = max(point.clumping, known, _bursts_missed(point, bursty))
            count = replace(at, trials=point.trials / clumping, errors=point.errors / clumping)
            found.append(Evidence(point, curve, count, has_counts=True))
        elif point.ratio:
            count = replace(at, trials=ASSUMED_ERRORS / point.ratio, errors=ASSUMED_ERRORS)
            found.append(Evidence(point, curve, count, has_counts=False))
    return found


def _clumping_known(point: Point, below: float) -> float:
    """A count with few errors may have missed every burst, so the points below know better."""
    if point.errors >= _TELLING_ERRORS[point.scale.frames]:
        return point.clumping
    return max(point.clumping, below) if point.errors / point.clumping >= _FEW_EVENTS else below


def _bursts_missed(point: Point, bursty: Sequence[Point]) -> float:
    """Bursts that a count has met in better conditions also occur here."""
    if point.errors >= _TELLING_ERRORS[point.scale.frames]:
        return 1.0
    better = (each for each in bursty if each.x >= point.x and each.series == point.series)
    return max((each.clumping for each in better), default=1.0)


def without_theory(points: Iterable[Point]) -> list[Evidence]:
    return evidence_of([(None, point) for point in points])


def independent_counts(points: Iterable[Point]) -> list[RatePoint]:
    return [each.count for each in without_theory(points)]


def loss_columns(curve: RateCurve | None, point: Point) -> dict[str, Any]:
    """One point's own distance from the curve, where it has one."""
    if curve is None or not 0 < point.rate < 1:
        return {}
    rates = {"loss_db": point.rate}
    if point.trials:
        rates["loss_low_db"], rates["loss_high_db"] = point.interval()
    snr_db = round(point.x, 6)  # as its row has it
    losses = {name: snr_db - curve.snr_for(rate) for name, rate in rates.items()}
    return losses if all(map(math.isfinite, losses.values())) else {}


def least_losses(points: Sequence[Evidence], confidence: float) -> list[Loss]:
    """Each point's distance from the curve that no DUT can beat, allowing for their number."""
    each = simultaneous(confidence, len(points))
    return [replace(p, curve=p.curve.bound or p.curve).loss(each) for p in points if p.curve]


def common_db(points: Sequence[Evidence]) -> float:
    """The standard error that all these SNRs share."""
    return max((each.point.signal_deviation_db or 0.0 for each in points), default=0.0)
