"""What one curve's points show: its loss, the SNR that it needs, and the faults of its shape."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from dsp.statistics import (
    NO_LOSS,
    SAME_DB,
    Crossing,
    Loss,
    RateCurve,
    ShiftFit,
    deviations,
    find_crossing,
    find_floor,
    find_upturn,
    loss_from_ratios,
    merged_counts,
    simultaneous,
    trend_end,
    widened,
)
from procedures.judging.evidence import (
    ASSUMED_ERRORS,
    BesideTheory,
    Evidence,
    common_db,
    evidence_of,
    least_losses,
)
from procedures.limits import Limits
from procedures.points.point import Point, Status
from procedures.results import FLOOR, LOSS_GROWTH, UPTURN, WORST_LOSS, Quantity

_FEWEST_EVENTS = 10  # that a fitted loss rests on, if the curve has so many
_LEAST_GROWTH_DB = 0.2
_NEAR_AN_END_DB = 10.0  # a prediction reaches further beyond the points than this; a table may not
_MOST_NAMED = 6


@dataclass(frozen=True)
class Figure:
    """A result. One with a limit is a check."""

    value: float
    interval: tuple[float, float] | None = None
    note: str = ""
    limit: float | None = None
    is_bound: bool = False  # the value is only one end of the interval

    @classmethod
    def of(cls, loss: Loss, note: str) -> Figure:
        if not loss.points:
            return cls(math.nan, note=note)
        return cls(loss.db, (loss.low, loss.high), note, is_bound=not loss.ber)

    def against(self, limit: float | None) -> Figure:
        """As a check. A bound that decides nothing must not be read as a measurement."""
        low, high = self.interval or (math.nan, math.nan)
        decides = high < math.inf if limit is None else high <= limit or low > limit
        if self.is_bound and not decides:
            return Figure(math.nan, None, self.note, limit)
        return replace(self, limit=limit)

    @property
    def is_met(self) -> bool:
        return self.limit is None or bool(self.interval and self.interval[1] <= self.limit)


@dataclass
class Assessment:
    loss: Figure | None = None  # None without theory
    required: Figure | None = None  # None without a target
    further: dict[Quantity, Figure] = field(default_factory=dict)
    fitted: Loss = NO_LOSS
    from_theory: list[Loss] = field(default_factory=list)  # none should lie far to the left
    from_bound: list[Loss] = field(default_factory=list)  # and none of these can
    lowest_ber: float = 0.0  # that the loss was shown at
    marks: list[tuple[Point, str]] = field(default_factory=list)
    excused: list[Point] = field(default_factory=list)  # not measured, and not needed
    warnings: list[str] = field(default_factory=list)

    def meets(self, limits: Limits) -> bool:
        """Whether there is a limit, and every check passes."""
        figures = (self.loss, limits.max_loss_db), (self.required, limits.max_required_db)
        checks = [each.against(limit) for each, limit in figures if each and limit is not None]
        return bool(checks) and all(check.is_met for check in (*checks, *self.further.values()))


def assess(
    points: BesideTheory, limits: Limits, confidence: float, target: float | None
) -> Assessment:
    """The points share an axis and a scale. There may be none."""
    return _Assessor(points, limits, confidence).assess(target) if points else Assessment()


def basis(loss: Loss, rate: str, confidence: float) -> str:
    if not loss.points:
        return "no point has an error rate"
    if not loss.ber:
        return f"no error was counted, which gives only an upper bound, {_sure(confidence)}"
    points = f"{loss.points} point{'s' * (loss.points > 1)}"
    return f"around {rate} {loss.ber:.1e}, {_sure(confidence)}, from {points}"


def _sure(confidence: float) -> str:
    return f"with {100 * confidence:g} % confidence"


class _Assessor:
    def __init__(self, given: BesideTheory, limits: Limits, confidence: float) -> None:
        self.given, self.limits, self.confidence = given, limits, confidence
        self.points = evidence_of(given)
        _, self.sample = given[0]
        self.frames, self.rate = self.sample.scale.frames, self.sample.scale.rate.upper()
        self.unit = self.sample.axis.unit
        self.has_theory = any(curve for curve, _ in given)
        curves = {id(curve): curve for curve, _ in given if curve}
        self.is_one_curve = len(curves) <= 1
        self.theory = next(iter(curves.values()), None) if self.is_one_curve else None
        self.jointly = simultaneous(confidence, len(self.points))
        self.own = {point: point.loss(self.jointly) for point in self.points if point.curve}
        self.found = Assessment()

    def assess(self, target: float | None) -> Assessment:
        found = self.found
        if self.is_one_curve:
            self._name_shape()
        if target and self.is_one_curve:
            self._at_target(target)
        elif self.has_theory:
            self._over_all_points()
        is_left = found.fitted.high < self.limits.min_loss_db
        found.from_theory = [found.fitted] if is_left else list(self.own.values())
        has_bound = any(curve and curve.bound for curve, _ in self.given)
        found.from_bound = (
            least_losses(self.points, self.confidence) if has_bound else found.from_theory
        )
        if self.frames:
            found.lowest_ber = 0.0
        if not all(point.has_counts for point in self.points):
            found.warnings.append(
                f"a ratio without counts is taken to rest on {ASSUMED_ERRORS} independent errors"
            )
        return found

    def _level(self, snr_db: float) -> str:
        return f"{round(self.sample.shown(snr_db), 1) + 0:g}"

    def _at(self, x: float) -> str:
        return f"{self._level(x)} {self.unit}"

    def _shape_words(self) -> str:
        further = self.found.further
        return "".join(f"; {further[key].note}" for key in (FLOOR, UPTURN) if key in further)

    # Without a target

    def _over_all_points(self) -> None:
        found, limit = self.found, self.limits.max_loss_db
        beyond = [p for p, loss in self.own.items() if limit is not None and loss.low > limit]
        comparable = [point for point in self.own if _is_comparable(point)]
        if counted := [point for point in comparable if point.has_counts]:
            fitted = self._fit(counted, 0 if beyond else _FEWEST_EVENTS)
        else:
            fitted = self._average(comparable)
        found.loss = Figure.of(found.fitted, basis(found.fitted, self.rate, self.confidence))
        found.lowest_ber = min((p.count.rate for p in self.own if p.count.errors), default=0.0)
        for point, loss in self.own.items():
            if not point.has_counts and limit is not None and loss.db > limit:
                note = f"the ratio at {self._at(point.count.snr_db)} has no counts"
                found.further[WORST_LOSS] = Figure.of(loss, note).against(limit)
            if point in beyond or point not in fitted:
                mark = "beyond the limit" if point in beyond else "left out of the fit"
                found.marks.append((point.point, mark))
        if beyond:
            self._name_points(beyond)

    def _fit(self, points: list[Evidence], fewest_events: float) -> list[Evidence]:
        """Fit the loss at the lowest rates, and the rest in runs. Gives the points of the first."""
        points = sorted(points, key=_by_predicted_rate)
        fit = ShiftFit([point.counted() for point in points], self.confidence, common_db(points))
        limit, stop = self.limits.max_loss_db, fit.agreeing(0, fewest_events)
        if limit is not None and fit.loss(0, stop).high <= limit:
            # Better points at high rates must not average away a failure at low ones.
            ends = [
                end
                for end in range(1, len(points) + 1)
                if fit.errors(0, end) >= _FEWEST_EVENTS or end == len(points)
            ]
            stop = next((end for end in ends if fit.likeliest(0, end).low > limit), stop)
        self.found.fitted, start, rest = fit.loss(0, stop), stop, []
        while start < len(points):
            end = fit.agreeing(start)
            rest.append((fit.loss(start, end), points[start:end]))
            start = end
        if limit is not None:
            self._check_the_rest([(self.found.fitted, points[:stop]), *rest], limit)
        return points[:stop]

    def _check_the_rest(self, runs: list[tuple[Loss, list[Evidence]]], limit: float) -> None:
        """A pass needs every run of points within the limit, and both ends of any that slopes."""
        others = [(loss, "among the points left out of the fit") for loss, _ in runs[1:]]
        for _, run in runs:
            losses = [point.loss(self.confidence) for point in run]
            if end := trend_end([point.count.snr_db for point in run], losses, self.confidence):
                others.append((end, "at one end of a loss that changes with the SNR"))
        loss, where = max(others, key=lambda other: other[0].high, default=(NO_LOSS, ""))
        if loss.high > runs[0][0].high:
            # Only a single point fails the run, since its interval allows for their number.
            low = min(loss.low, max(own.low for own in self.own.values()))
            note = f"{where}, around {self.rate} {loss.ber:.1e}"
            figure = Figure(loss.db, (low, loss.high), note, limit=limit)
            self.found.further[WORST_LOSS] = figure

    def _average(self, points: list[Evidence]) -> list[Evidence]:
        if not points:
            return []
        snrs, rates = np.array([(point.count.snr_db, point.count.rate) for point in points]).T
        loss = loss_from_ratios(points[0].counted().curve, snrs, rates, self.confidence)
        self.found.fitted = loss
        return sorted(points, key=lambda point: point.count.rate)[: loss.points]

    def _name_points(self, beyond: list[Evidence]) -> None:
        worst = self.own[max(beyond, key=lambda point: self.own[point].db)]
        named = [
            f"{'over ' * math.isinf(self.own[point].high)}{self.own[point].db:.1f} dB off at "
            f"{self._at(point.count.snr_db)} ({self.rate} {point.count.rate:.1e})"
            for point in beyond[-_MOST_NAMED:]
        ]
        note = (
            f"{len(beyond)} of {len(self.points)} points {'lie' if beyond[1:] else 'lies'} beyond "
            f"the limit, {_sure(self.confidence)}: {', '.join(named)}{self._shape_words()}"
        )
        self.found.further[WORST_LOSS] = Figure.of(worst, note).against(self.limits.max_loss_db)

    # With a target

    def _at_target(self, target: float) -> None:
        found, points = self.found, self.points
        below = [p for p in points if p.count.interval(self.confidence)[1] <= target]
        end = points.index(below[-1]) + 1 if below else len(points)
        misses = [c.snr_db for c in merged_counts([p.count for p in points]) if c.rate > target]
        relapses = [
            point
            for point in points[end:]
            if point.count.rate > target and any(abs(point.point.x - x) < SAME_DB for x in misses)
        ]
        if relapses:
            self._name_relapse(relapses, target)
        crossing = find_crossing(
            [point.count for point in (points[:end] if relapses else points)],
            target,
            self.confidence,
            theory=self.theory,
            frames=self.frames,
            common_db=common_db(points),
        )
        found.required = shifted(self._required(crossing, target), -self.sample.shown(0.0))
        found.lowest_ber = target
        if self.theory:
            self._loss_at(crossing, target, self.theory)
        found.excused = [point for _, point in self.given if _lies_below(point, crossing)]

    def _required(self, crossing: Crossing, target: float) -> Figure:
        aim, interval = f"{self.rate} {target:.3g}", (crossing.low, crossing.high)
        if math.isfinite(crossing.high) and not math.isnan(crossing.db):
            first, last = map(self._level, crossing.used)
            used = f"from the points at {first} to {last} {self.unit}"
            note = f"at {aim}, {_sure(self.confidence)}, {used}"
            return Figure(crossing.db, interval, note)
        if math.isfinite(crossing.high):
            note = f"every point lies below {aim}, which gives only an upper bound"
            return Figure(
                crossing.high, interval, f"{note}, {_sure(self.confidence)}", is_bound=True
            )
        note = f"the curve is not shown to reach {aim}, {_sure(self.confidence)}"
        if self.points:
            best = min(
                self.points, key=lambda point: point.count.interval(self.confidence)[1]
            ).count
            lowest = f"{best.rate:.1e}" if best.errors else "no error in too short a count"
            note += f"; its best is {lowest} at {self._at(best.snr_db)}{self._shape_words()}"
        return Figure(crossing.low, interval, note, is_bound=True)

    def _loss_at(self, crossing: Crossing, target: float, theory: RateCurve) -> None:
        found, ideal_db = self.found, theory.snr_for(target)
        if math.isinf(ideal_db):
            if self.limits.max_loss_db is not None:
                note = f"theory has no {self.rate} of {target:.3g} near these points"
                found.loss = Figure(math.nan, note=note)
            return
        loss = shifted(self._required(crossing, target), ideal_db)
        assert loss.interval
        deviation_db = theory.uncertainty(ideal_db) / max(theory.slope(target), 1e-9)
        interval = widened(loss.value, *loss.interval, deviations(self.confidence) * deviation_db)
        found.loss = replace(loss, interval=interval)
        used = sum(crossing.used[0] <= p.count.snr_db <= crossing.used[1] for p in self.points)
        if math.isfinite(loss.value):
            found.fitted = Loss(loss.value, *interval, 0.0 if loss.is_bound else target, used or 1)

    def _name_relapse(self, relapses: list[Evidence], target: float) -> None:
        worst = max(relapses, key=lambda point: point.count.interval(self.jointly)[0]).count
        levels = ", ".join(self._level(point.count.snr_db) for point in relapses[-_MOST_NAMED:])
        note = (
            f"the {self.rate} must stay at or below the target, but is above it at {levels} "
            f"{self.unit}{self._shape_words()}"
        )
        quantity = Quantity(f"{self.rate}_at_higher_{self.sample.axis.noun}".lower())
        self.found.further[quantity] = Figure(
            worst.rate, worst.interval(self.jointly), note, target
        )
        self.found.marks += [(point.point, "above the target again") for point in relapses]

    # The shape

    def _name_shape(self) -> None:
        counts, further = [point.count for point in self.points], self.found.further
        if upturn := find_upturn(counts, self.confidence):
            lower, higher = upturn
            start = f"{lower.rate:.1e}" if lower.errors else "no errors"
            note = (
                f"the curve turns up, from {start} at {self._at(lower.snr_db)} to "
                f"{higher.rate:.1e} at {self._at(higher.snr_db)}"
            )
            further[UPTURN] = Figure(higher.rate, higher.interval(self.confidence), note)
        elif floor := find_floor(counts, self.confidence, self.theory):
            note = f"the curve has a floor of {floor.rate:.1e}, at {self._at(floor.snr_db)}"
            note += " and above" * (floor.snr_db < counts[-1].snr_db)
            further[FLOOR] = Figure(floor.rate, floor.interval(self.confidence), note)
        elif self.theory:
            self._name_growth()
        if FLOOR not in further and self.limits.on(FLOOR) and counts:
            highest = counts[-1].interval(self.confidence)[1]
            note = f"no floor is seen; the rate at {self._at(counts[-1].snr_db)} bounds it"
            further[FLOOR] = Figure(highest, (0.0, highest), note)

    def _name_growth(self) -> None:
        known = [(p, loss) for p, loss in self.own.items() if loss.is_measured]
        pairs = list(combinations(known, 2))
        if not pairs:
            return
        (lower, first), (higher, last) = max(pairs, key=lambda two: two[1][1].low - two[0][1].high)
        if last.low > first.high and (growth := last.db - first.db) >= _LEAST_GROWTH_DB:
            note = (
                f"the loss grows with the SNR, from {first.db:.2f} dB at "
                f"{self._at(lower.count.snr_db)} to {last.db:.2f} dB at "
                f"{self._at(higher.count.snr_db)}"
            )
            interval = last.low - first.high, last.high - first.low
            self.found.further[LOSS_GROWTH] = Figure(growth, interval, note)


def _by_predicted_rate(point: Evidence) -> tuple[float, float]:
    return float(point.counted().curve(point.count.snr_db)), -point.count.snr_db


def shifted(figure: Figure, by_db: float) -> Figure:
    """The figure and its interval, less so many dB."""
    assert figure.interval
    low, high = figure.interval
    return replace(figure, value=figure.value - by_db, interval=(low - by_db, high - by_db))


def _is_comparable(point: Evidence) -> bool:
    """Not if every trial failed, or its rate lies beyond the end of a theory that is a table."""
    curve, count = point.counted().curve, point.count
    if point.is_saturated:
        return False
    reached_db = curve.snr_for(count.rate or count.interval(0.95)[1])
    if math.isfinite(reached_db):
        return True
    first, last = curve.ends
    return (last - count.snr_db if reached_db > 0 else count.snr_db - first) > _NEAR_AN_END_DB


def _lies_below(point: Point, crossing: Crossing) -> bool:
    """Whether a point has no rate, and lies where the result does not claim that the DUT works."""
    if point.status.is_out_of_lock and math.isinf(crossing.low):
        return point.x < crossing.high < math.inf
    return point.status not in (Status.OK, Status.SKIPPED) and point.x < crossing.low
