"""The search for the place on an axis at which a DUT's error rate meets a target.

Short counts in growing strides enclose the place. Each further count goes inside the interval that
all the counts give, and is as long as those that already lie there. So a cliff is halved by short
counts, and a slow curve gets long ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from dsp.statistics import (
    SAME_DB,
    Crossing,
    RateCurve,
    RatePoint,
    deviations,
    find_crossing,
    merged_counts,
)
from procedures.judging.evidence import common_db, without_theory
from procedures.notebook import Notebook
from procedures.points.point import Point, counted

# Distances, in steps of the axis
_FIRST_STRIDE, _LONGEST_STRIDE, _RESOLUTION = 3.0, 12.0, 0.01
# The fall of the log odds in one step: as in Rayleigh fading, and that beyond which lies a cliff
_SLOWEST_FALL, _USUAL_FALL = 0.23, 2.5
_SURE = 0.999

_SHORT = 4  # the errors that the target gives in a short count
_CONFIRMING = {False: 200, True: 20}  # the same, in bits and in frames, to meet a rare burst
_AROUND, _NEAR = 9.0, 4.0  # counts within so many half-intervals, and this factor of the target
_LEAST_GROWTH = 0.2  # the next count's length over theirs
_ASIDE = 0.6  # of a half-interval: near enough for the curve's bend to hide nothing
_TRUSTED = 30  # independent errors, of a count that need not be repeated
_ROUGH_LOSSES = 3  # of sync at one place, which a rough search takes for the edge of lock
_LAST_CONFIRMATIONS = 2  # counts beyond `most_counts`
_PATIENCE = 10  # counts in which the interval must become narrower


@dataclass(frozen=True)
class Span:
    """The part of an axis that is searched.

    `step` is a distance over which a usual DUT's rate changes a few times, as it does over 1 dB.
    The rate falls as `x` rises, unless it `rises`, as it does with a frequency offset.
    """

    start: float
    lowest: float
    highest: float
    unit: str = "dB"
    step: float = 1.0
    rises: bool = False


@dataclass(frozen=True)
class Step:
    """Where to count next, and the limits that end the count."""

    x: float
    trials: int
    errors: int


@dataclass(frozen=True)
class Search:
    """All is worked out from the points so far, so a resumed run goes on in the same way.

    It ends at `precision`, which is in the axis's unit, or once it has `enough_errors` near the
    target. One that `is_rough` only shows where to count, so it repeats only a loss of sync.
    """

    span: Span
    target: float
    precision: float
    confidence: float = 0.95
    frames: bool = False
    most_trials: float = math.inf  # of one count
    most_counts: int = 40
    enough_errors: float = math.inf
    theory: RateCurve | None = None  # which lends its shape, on an axis of SNR
    is_rough: bool = False

    @classmethod
    def of(cls, notebook: Notebook, span: Span, target: float, precision: float) -> Search:
        """By the rules of `[measure]`."""
        rules, frames = notebook.measure, bool(notebook.dut and notebook.dut.counts_frames)
        most_trials = rules.frames if frames else rules.bits
        return cls(span, target, precision, rules.confidence, frames, most_trials)

    def run(
        self,
        count: Callable[[Step], Point],
        points: Sequence[Point] = (),
        until: Callable[[Point], bool] = lambda point: False,
    ) -> list[Point]:
        """Count on from these points, and give them all. The bench logs each in `counts.csv`."""
        points = list(points)
        while not (points and until(points[-1])) and (step := self.next_step(points)):
            points.append(count(step))
        return points

    def next_step(self, points: Sequence[Point]) -> Step | None:
        """None once the place is known well enough, or cannot be."""
        if self.span.rises:
            step = self._mirrored.next_step(_mirrored(points))
            return step and replace(step, x=-step.x)
        if not points:
            return self.short_step(self.span.start)
        if len(points) >= self.most_counts + _LAST_CONFIRMATIONS or _is_stopped(points):
            return None
        state = _State(self, points)
        if len(points) >= self.most_counts:
            return state.confirming()
        if step := state.repeating():
            return step
        if state.is_settled:
            return state.witnessing() or state.confirming()
        if self._is_stuck(state):
            return state.confirming()
        return state.enclosing() or state.narrowing()

    def crossing(self, points: Sequence[Point]) -> Crossing:
        """A DUT that falls out of lock before it errs enough reaches the target where it locks."""
        if self.span.rises:
            found = self._mirrored.crossing(_mirrored(points))
            return Crossing(-found.db, -found.high, -found.low, (-found.used[1], -found.used[0]))
        state = _State(self, points)
        if state.is_at_edge and not state.edge[-1].status.is_out_of_lock:
            return Crossing(math.nan, -math.inf, state.found.high)  # the bench can go no lower
        if state.is_at_edge and not self.is_rough and len(state.edge) < state.losses_needed:
            return Crossing(math.nan, -math.inf, state.found.high)  # it may have been chance
        return state.found

    def is_precise(self, found: Crossing) -> bool:
        return found.high - found.low <= 2 * self.precision * (1 + 1e-9)

    def short_step(self, x: float, trials: float = 0.0) -> Step:
        """A count inside the span, of so many trials if that is more than a short one has."""
        span, rarer = self.span, min(self.target, 1 - self.target)
        resolution = _RESOLUTION * span.step
        lowest, highest = math.ceil(span.lowest / resolution), math.floor(span.highest / resolution)
        x = min(max(round(x / resolution), lowest), highest) * resolution
        trials = math.ceil(min(max(trials, _SHORT / rarer), self.most_trials))
        return Step(float(f"{x:.12g}"), trials, math.ceil(2 * trials * self.target))

    @property
    def confirming_trials(self) -> float:
        """So many must back a claim that the DUT meets the target, since a burst may be rare."""
        return min(_CONFIRMING[self.frames] / self.target, self.most_trials)

    @property
    def _mirrored(self) -> Search:
        span = self.span
        span = Span(-span.start, -span.highest, -span.lowest, span.unit, span.step)
        return replace(self, span=span)

    def _is_stuck(self, state: _State) -> bool:
        """Counts do not help against a floor at the target, or against a setting's own steps."""
        if len(state.points) < 2 * _PATIENCE:
            return False
        before = _State(self, state.points[:-_PATIENCE]).found
        return math.isclose(state.found.high - state.found.low, before.high - before.low)


class _State:
    """What some points show, on an axis along which the rate falls."""

    def __init__(self, search: Search, points: Sequence[Point]) -> None:
        self.search, self.points, self.step = search, points, search.span.step
        self.same = SAME_DB * self.step
        self.losses_needed = self._losses_needed()
        self.edge = self._edge_of_lock()
        self.edge_x = _place(self.edge[-1]) if self.edge else -math.inf
        self.locked = [point for point in counted(points) if point.x > self.edge_x]
        evidence = without_theory(self.locked)
        self.counts = [each.count for each in evidence]
        found = find_crossing(
            self.counts,
            search.target,
            search.confidence,
            theory=search.theory,
            frames=search.frames,
            common_db=common_db(evidence),
            same_db=self.same,
        )
        shared = deviations(search.confidence) * common_db(evidence)  # which no count can reduce
        self.precision = max(search.precision, 1.2 * shared) * (1 + 1e-9)
        self.is_at_edge = found.low < self.edge_x
        if self.is_at_edge and math.isnan(found.db) and math.isfinite(found.high):
            found = replace(found, db=self.counts[0].snr_db)
        self.found = replace(found, low=max(found.low, self.edge_x))

    def _losses_needed(self) -> int:
        """So many in a row are no chance, going by how often sync is lost where the DUT works."""
        if self.search.is_rough:
            return _ROUGH_LOSSES
        lowest = min((point.x for point in counted(self.points)), default=math.inf)
        locks = [point.ok for point in self.points if _place(point) > lowest - self.same]
        # Few counts cannot show that losses are rare (Agresti and Coull, 1998).
        chance = min((locks.count(False) + 2) / (len(locks) + 4), 0.5)
        return math.ceil(math.log(1 - _SURE, chance))

    def _edge_of_lock(self) -> list[Point]:
        """The counts without a rate at the highest place that the DUT is not seen to work below.

        Any above that lost sync by chance, unless they lie so near that lock is a matter of luck.
        """
        lost = sorted((point for point in self.points if not point.ok), key=_place)
        if not lost:
            return []
        may_meet = (p.x for p in counted(self.points) if p.interval()[0] <= self.search.target)
        works = min(may_meet, default=math.inf)
        below = [point for point in lost if _place(point) < works - self.same]
        edge = [point for point in below if _place(point) > _place(below[-1]) - self.same]
        if len(edge) >= self.losses_needed:
            return [point for point in lost if _place(point) <= _place(edge[-1]) + self.step]
        return edge

    @property
    def is_settled(self) -> bool:
        """Whether the place is known to the precision, or to lie beyond the span."""
        span, found, slack = self.search.span, self.found, 0.3 * self.step
        is_above = math.isinf(found.high) and found.low >= span.highest - slack
        is_below = math.isinf(found.low) and found.high <= span.lowest + slack
        if is_above or is_below or math.isinf(found.high - found.low):
            return is_above or is_below
        near = self._near_target()
        is_enclosed = bool(near) and near[0].snr_db <= found.low and found.high <= near[-1].snr_db
        has_enough = is_enclosed and sum(each.errors for each in near) >= self.search.enough_errors
        return has_enough or found.high - found.low <= 2 * self.precision

    def enclosing(self) -> Step | None:
        """A stride beyond the points, or a longer count where they seem to meet the target."""
        places, search = [_place(point) for point in self.points], self.search
        stride = max(places) - min(places)
        stride = min(max(stride, _FIRST_STRIDE * self.step), _LONGEST_STRIDE * self.step)
        if math.isinf(self.found.high):
            x = max(places)
            trials, errors = self._counted_between(x - self.step, math.inf)
            seems_to_meet = errors < search.target * trials
            x += self.step if seems_to_meet else stride
            return self._step(x, trials if seems_to_meet or x > search.span.highest else 0.0)
        if math.isinf(self.found.low):
            x = max(min(places) - stride, search.span.lowest)
            return self._step(x, self._counted_between(x - self.same, x + self.same)[0])
        return None

    def narrowing(self) -> Step:
        """In the middle of an empty interval, or else to either side of the estimate in turn."""
        low, high = self.found.low, self.found.high
        middle, half = (low + high) / 2, (high - low) / 2
        trials = sum(each.trials for each in self._near_target())
        lacking = (half / self.precision) ** 2 - 1
        if math.isfinite(enough := self.search.enough_errors):
            lacking = min(lacking, enough / max(trials * self.search.target, 1) - 1)
        length = trials * min(max(lacking / 2, _LEAST_GROWTH), 1.0)
        if not self._counted_between(middle - 0.75 * half, middle + 0.75 * half)[0]:
            return self._step(middle, length)
        centre = middle if math.isnan(self.found.db) else self.found.db
        side = (-1) ** len(self.points)
        # A generator with coarse steps must still reach both sides.
        missed = [point.asked - point.x for point in self.locked]
        aside = max(_ASIDE * half, (max(missed) - min(missed)) / 2)
        return self._step(centre + (max(missed) + min(missed)) / 2 + side * aside, length)

    def repeating(self) -> Step | None:
        """Another count at the last miss, if it is short and others contradict it."""
        search, target = self.search, self.search.target
        if self.is_at_edge and self.is_settled and len(self.edge) < self.losses_needed:
            return search.short_step(self.edge[-1].asked)
        misses = [each for each in merged_counts(self.counts, self.same) if each.rate > target]
        if search.is_rough or not misses:
            return None
        x = misses[-1].snr_db
        trials, errors = self._counted_between(x - self.same, x + self.same)
        if max(errors, trials * target) >= _TRUSTED:
            return None
        lower = (each for each in self.counts if each.snr_db < x and each.rate < target)
        is_contradicted = any(each.interval(search.confidence)[1] < target for each in lower)
        return self._step(x, 2 * trials) if is_contradicted or x > self.found.high else None

    def witnessing(self) -> Step | None:
        """A count just below the result, unless two misses back it and any cliff is plain."""
        search, low = self.search, self.found.low
        if search.is_rough or self.is_at_edge or math.isinf(low):
            return None
        width = self.found.high - low
        if math.isinf(width):
            misses = [each for each in self.counts if each.rate > search.target]
            return search.short_step(low) if len(misses) < 2 else None
        usual = min(self._events_for(_USUAL_FALL, width / 2), search.enough_errors)
        if sum(each.errors for each in self._near_target()) >= usual:
            return None
        below = [each for each in self.counts if low - 1.5 * width <= each.snr_db <= self.found.db]
        misses = [each for each in below if each.rate > search.target]
        if len(misses) >= 2 and any(each.interval(_SURE)[0] > search.target for each in misses):
            return None
        return self._step(low - width, sum(each.trials for each in below))

    def confirming(self) -> Step | None:
        """A long count where the DUT is said to meet the target, if the others there are short."""
        search, high = self.search, self.found.high
        if search.is_rough or math.isinf(high):
            return None
        needed = search.confirming_trials
        lacking = needed - sum(p.trials for p in self.locked if abs(p.x - high) <= self.step)
        if lacking <= 0:
            return None
        rounded_up = high + 0.49 * _RESOLUTION * self.step
        step = search.short_step(rounded_up, min(lacking, self._longest_in_sync))
        return replace(step, errors=4 * _CONFIRMING[search.frames])

    def _near_target(self) -> list[RatePoint]:
        low, high = self.found.low, self.found.high
        return [
            each
            for each in self.counts
            if abs(each.snr_db - (low + high) / 2) < _AROUND * (high - low) / 2
            and 1 / _NEAR < each.rate / self.search.target < _NEAR
        ]

    def _counted_between(self, low: float, high: float) -> tuple[float, float]:
        """The independent trials and errors there."""
        inside = [each for each in self.counts if low <= each.snr_db <= high]
        return sum(each.trials for each in inside), sum(each.errors for each in inside)

    def _events_for(self, fall: float, precision: float) -> float:
        """The independent errors that place a curve of this steepness so precisely."""
        change = fall * max(precision, self.same) / self.step
        return (deviations(self.search.confidence) / change) ** 2

    def _step(self, x: float, independent_trials: float) -> Step:
        """No longer than the slowest curve would need. Errors in clusters take more trials."""
        search = self.search
        fall = max(search.theory.slope(search.target) / 1.5 if search.theory else 0, _SLOWEST_FALL)
        events = self._events_for(fall, search.precision) / 4
        rarer = min(search.target, 1 - search.target)
        worth = max(min(independent_trials, events / rarer), _SHORT / rarer)
        by_x = zip(sorted(self.locked, key=_place), self.counts, strict=True)
        nearest = min(by_x, key=lambda pair: abs(pair[0].x - x), default=None)
        clumping = nearest[0].trials / nearest[1].trials if nearest else 1.0
        step = search.short_step(x, min(worth * clumping, self._longest_in_sync))
        return replace(step, errors=math.ceil(2 * worth * search.target))

    @property
    def _longest_in_sync(self) -> float:
        """A DUT that loses sync by chance gets shorter counts, so that some of them are whole."""
        lowest = min((point.x for point in self.locked), default=math.inf)
        losses = sum(not point.ok and _place(point) >= lowest for point in self.points)
        return sum(point.trials for point in self.locked) / losses if losses else math.inf


def _place(point: Point) -> float:
    return point.asked if math.isnan(point.x) else point.x


def _mirrored(points: Sequence[Point]) -> list[Point]:
    return [replace(point, x=-point.x, asked=-point.asked) for point in points]


def _is_stopped(points: Sequence[Point]) -> bool:
    """Whether the bench failed to make the last count, other than in too much noise."""
    last = points[-1]
    if last.ok or last.status.is_out_of_lock:
        return False
    return _place(last) >= min((point.x for point in counted(points)), default=-math.inf)
