"""Which SNRs each curve of a run is counted at."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from dsp.errors import InputError
from dsp.link import Link
from procedures.benches.interface import SnrBench
from procedures.charts.curve import chart_curves, planned_snrs
from procedures.points.earlier import Earlier
from procedures.points.family import Member
from procedures.points.point import Point, Purpose, Status, counted
from procedures.points.scale import Scale
from procedures.search.grid import count_step, find_grid, next_snr, snr_span, untaken
from procedures.search.search import Search

_FOUND_SPAN_DB = 12.0  # over which the theory of a curve that is still to be found is worked out
_AROUND_GIVEN_DB = 1.0  # beyond the user's own SNRs, to which a search may go
_BEYOND_DB, _BEYOND_ERRORS = 4.0, 10  # the errors that a rate at the target would give there
_BEYOND_NOTE = "a short count beyond the curve, which shows whether the rate stays below the target"


class CurvePlan:
    """One link's points. Unless the user chose them, more are added until the curve is complete."""

    def __init__(self, bench: SnrBench, member: Member, number: int) -> None:
        self._bench, self._notebook, self.member = bench, bench.notebook, member
        self.family: Sequence[CurvePlan] = [self]  # the curves that share its chart
        self.link, self.name = member.link, member.name
        self._scale, rules = Scale.of(bench.notebook, member.link), bench.notebook.measure
        if rules.precision_db and not bench.notebook.limits.target:
            raise InputError(
                "measure.precision_db needs limits.target, the error rate it is meant at"
            )
        self._grows = rules.snr is None and bool(
            bench.notebook.limits.target or not bench.plans_from_theory
        )
        if rules.snr is not None:
            self.snrs = sorted(self._scale.to_snr(value) for value in rules.snr)
        elif bench.plans_from_theory:
            self.snrs = planned_snrs(self.link, rules)
            self.snrs = [self._scale.from_link(snr_db) for snr_db in self.snrs]
        else:
            grid = find_grid(bench, self.link, bench.notebook.limits.target, f"grid-{number}")
            earlier = Earlier.of(bench.notebook)
            self.snrs = earlier.plan(grid.first_points(), needs_lock=not self._scale.frames)
        if rules.precision_db and rules.snr is None and bench.plans_from_theory:
            self.snrs = _up_to_target(bench, self.link, self.snrs)
        found = rules.snr is None and not bench.plans_from_theory
        self.theory = bench.theory.curve(
            self.link, [*self.snrs, self.snrs[0] + _FOUND_SPAN_DB * found]
        )
        self._search = self._search_for_precision()

    def _search_for_precision(self) -> Search | None:
        rules, target = self._notebook.measure, self._notebook.limits.target
        if not (target and rules.precision_db):
            return None
        span = snr_span(self._bench, self.link, target)
        if not self._grows:
            lowest, highest = self.snrs[0] - _AROUND_GIVEN_DB, self.snrs[-1] + _AROUND_GIVEN_DB
            span = replace(span, lowest=lowest, highest=highest)
        search = Search.of(self._notebook, span, target, rules.precision_db)
        return replace(search, theory=self.theory, most_counts=search.most_counts + len(self.snrs))

    @property
    def points(self) -> list[Point]:
        return self.member.points(self._notebook)

    def planned(self, snr_db: float) -> dict[str, Any]:
        return self.member.key | self._scale.columns(snr_db)

    def count(self, snr_db: float) -> Point:
        """By `[measure]`; but with a precision, only the user's own SNRs are counted in full."""
        if self._is_beyond(snr_db):
            target, clumping = self._notebook.limits.target or 1.0, self.points[-1].clumping
            with self._bench.counting_for(Purpose.FLOOR):
                point = self._bench.measure(snr_db, math.ceil(_BEYOND_ERRORS * clumping / target))
            return replace(point, note=_BEYOND_NOTE)
        is_asked = not self._grows and any(abs(snr_db - each) < 1e-5 for each in self.snrs)
        if is_asked or not self._search:
            return self._bench.measure(snr_db)
        step = self._search.next_step(self.points)
        if not step or untaken(step.x, self.points) != snr_db:  # it was planned beforehand
            step = self._search.short_step(snr_db)
        return count_step(self._bench, replace(step, x=snr_db))

    def points_to_count(self) -> Iterator[dict[str, Any]]:
        """Each point that has no row, with the bench set up for it. Record one before the next."""
        is_set_up = False
        while point := self._next_point():
            if not is_set_up:
                self._bench.set_up(self.link, lowest_snr_db=point["snr_db"])
                is_set_up = True
            if not self._skipped(point):
                yield point

    def _next_point(self) -> dict[str, Any] | None:
        notebook, key = self._notebook, self.member.key
        if not any(notebook.todo(**key)):
            snr_db = self._next_on_curve()
            snr_db = self._beyond_curve() if snr_db is None else snr_db
            if snr_db is not None:
                notebook.extend(self.planned(snr_db))
                chart_plans(self._bench, self.family)
        return next(notebook.todo(**key), None)

    def _next_on_curve(self) -> float | None:
        notebook = self._notebook
        if self._search:
            return self._next_for_precision(self._search)
        if not self._grows or self._has_floor_check:
            return None
        return next_snr(self.points, notebook.limits.target, notebook.measure.errors)

    def _next_for_precision(self, search: Search) -> float | None:
        if step := search.next_step(points := self.points):
            return untaken(step.x, points)
        if not search.is_precise(search.crossing(points)):
            self._notebook.warn(
                f"measure.precision_db = {search.precision:g} was not reached; the curve must "
                "cross the target, each point needs enough bits or frames, and a measured SNR has "
                "an uncertainty of its own"
            )
        return None

    def _beyond_curve(self) -> float | None:
        """A last point well past the target, since a DUT that fails in weak noise must not pass."""
        target, measured = self._notebook.limits.target, counted(self.points)
        if not (self._grows and target and measured):
            return None
        if self._has_floor_check or max(measured, key=lambda point: point.x).rate > target:
            return None
        return round(max(point.asked for point in self.points) + _BEYOND_DB, 6)

    @property
    def _has_floor_check(self) -> bool:
        return any(point.purpose is Purpose.FLOOR for point in self.points)

    def _is_beyond(self, snr_db: float) -> bool:
        return self._beyond_curve() == snr_db and self._next_on_curve() is None

    def _skipped(self, point: dict[str, Any]) -> bool:
        """Save bench time where no error is expected, going by the last count and not by theory.

        The highest SNR that the user asks for is always counted, since a floor would show there.
        """
        measured, curve, bits = counted(self.points), self.theory, self._notebook.measure.bits
        if not (measured and curve and self._bench.plans_from_theory):
            return False
        last, snr_db = measured[-1], point["snr_db"]
        is_highest = self._notebook.measure.snr is not None and snr_db > self.snrs[-1] - 1e-5
        is_highest |= self._is_beyond(snr_db)
        if is_highest or self._search or (rise := snr_db - last.x) < 0:
            return False
        if last.errors and float(curve(curve.snr_for(last.interval()[1]) + rise)) * bits >= 1:
            return False
        reason = f"under one error is expected in measure.bits = {bits:,}"
        self._notebook.record(
            point, Status.SKIPPED, ber_predicted=float(curve(snr_db)), note=reason
        )
        return True


def _up_to_target(bench: SnrBench, link: Link, snrs: list[float]) -> list[float]:
    """Three of these steps, which end where theory reaches the target."""
    assert bench.notebook.limits.target
    reached_db, step = bench.theory.snr_for(link, bench.notebook.limits.target), snrs[1] - snrs[0]
    if not math.isfinite(reached_db):
        return snrs
    last = snrs[0] + step * math.ceil((reached_db - snrs[0]) / step)
    return [last - 2 * step, last - step, last]


def plan_curves(bench: SnrBench, members: Sequence[Member]) -> list[CurvePlan]:
    """Declare every link's first points, and the run's charts."""
    plans = [CurvePlan(bench, member, number) for number, member in enumerate(members, start=1)]
    points, seconds = [], []
    for plan in plans:
        plan.family = plans
        points += [plan.planned(snr_db) for snr_db in plan.snrs]
        rates = plan.theory(plan.snrs) if plan.theory else ()
        seconds += [bench.seconds(plan.link, rate) for rate in rates]
    bench.notebook.plan(points, [time for time in seconds if time is not None])
    chart_plans(bench, plans)
    return plans


def chart_plans(bench: SnrBench, plans: Sequence[CurvePlan]) -> None:
    """Draw each theory over all the points that are planned by now."""
    curves = []
    for plan in plans:
        snrs = [point.asked for point in plan.points]
        snrs += [planned["snr_db"] for planned in bench.notebook.todo(**plan.member.key)]
        curves.append((plan.member.value, plan.link, plan.theory, snrs))
    chart_curves(bench.notebook, curves, by=plans[0].member.parameter, label=bench.theory.label)
