"""Finding the level at which a DUT reaches a target rate, with few counts.

Short counts in growing strides enclose the level, halving narrows it, and longer counts then go to
it and to either side. Where they lie on no line, as at a cliff, `Refinement` places them.
The level is a point's `x`: the rate falls as it rises.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dsp.statistics import Crossing, LocalLine, deviations, fit_local_line
from procedures.judging.evidence import independent_counts, without_theory
from procedures.notebook import Notebook
from procedures.points.point import Point, counted
from procedures.search.refinement import Refinement

_FIRST_STRIDE_DB, _LONGEST_STRIDE_DB, _NARROW_DB = 3.0, 12.0, 1.0
_SHORT = 3  # errors, of a short count; it lasts until the target would have given as many
_DECISIVE = 4  # times longer, for a count that must show the rate to be beyond the target
_SPREAD = 0.8  # long counts lie at most this far to either side of the target, in log odds
_SIDES = (1, 0, -1, 0)  # a bend in the curve cannot bias the counts at the crossing itself
_LEAST_EVENTS = 20  # behind a line, before its interval is trusted
_MOST_POINTS = 40
# What the target gives, in bits and in frames, in counts that are long enough to meet a rare burst
_CONFIRMING_ERRORS = {False: 200, True: 20}


@dataclass(frozen=True)
class Step:
    """Where to count next, and the limits that end the count."""

    level: float
    trials: int
    errors: int


@dataclass(frozen=True)
class LevelSearch:
    """All is worked out from the points, so a resumed run goes on in the same way."""

    refinement: Refinement
    start: float
    lowest: float
    highest: float
    most_trials: float = math.inf  # of one count

    @classmethod
    def of(
        cls, notebook: Notebook, usual_precision_db: float, start: float, span: tuple[float, float]
    ) -> LevelSearch:
        rules, dut, target = notebook.measure, notebook.dut, notebook.limits.target
        assert target
        precision_db = rules.precision_db or usual_precision_db
        frames = bool(dut and dut.counts_frames)
        lowest, highest = math.ceil(100 * span[0]) / 100, math.floor(100 * span[1]) / 100
        start = min(max(float(round(start)), lowest), highest)
        refinement = Refinement(target, precision_db, rules.confidence, frames)
        return cls(refinement, start, lowest, highest, rules.frames if frames else rules.bits)

    def next_step(self, points: Sequence[Point]) -> Step | None:
        """None once the level is known well enough, or cannot be."""
        if not points:
            return self._short(self.start)
        if len(points) >= _MOST_POINTS or not (points[-1].ok or points[-1].status.is_out_of_lock):
            return None
        return self._searching(points) or self._confirming(points)

    def _searching(self, points: Sequence[Point]) -> Step | None:
        bad = max((point.x for point in points if self._fails(point)), default=-math.inf)
        good = min((point.x for point in points if point.x > bad), default=math.inf)
        if math.isinf(good - bad):
            return self._stride(points, 1 if math.isinf(good) else -1)
        at_edge = bad == _lock_edge(points)
        if good - bad > (self.refinement.precision_db if at_edge else 1.01 * _NARROW_DB):
            return self._short((bad + good) / 2)
        locked = _in_lock(points)
        if line := self._line(locked):
            return self._beside(line, points)
        if math.isinf(self.refinement.crossing(locked).high):
            return self._stride(points, 1, _DECISIVE)
        if at_edge or (level := self.refinement.next_snr(locked)) is None:
            return None
        level = min(max(level, self.lowest, (_lock_edge(points) + bad) / 2), self.highest)
        return Step(round(level, 2), *self.refinement.budget(locked, level))

    def _confirming(self, points: Sequence[Point]) -> Step | None:
        """A long count where the DUT is said to meet the target, if the others there are short."""
        if not math.isfinite(high := self.crossing(points).high):
            return None
        errors = _CONFIRMING_ERRORS[self.refinement.frames]
        needed = math.ceil(min(errors / self.refinement.target, self.most_trials))
        near = [point for point in _in_lock(points) if abs(point.x - high) <= _NARROW_DB]
        if sum(point.trials for point in near) >= needed:
            return None
        return Step(min(math.ceil(100 * high) / 100, self.highest), needed, 4 * errors)

    def crossing(self, points: Sequence[Point]) -> Crossing:
        """A DUT that falls out of lock before it errs enough reaches the target where it locks."""
        edge, locked = _lock_edge(points), _in_lock(points)
        if not locked:
            return Crossing(math.nan, edge, math.inf)
        line = self._line(locked)
        is_bounded = line and math.isfinite(line.crossing.high)
        found = line.crossing if line and is_bounded else self.refinement.crossing(locked)
        if math.isnan(found.db) and math.isfinite(edge + found.high):
            return Crossing(min(point.x for point in locked), edge, found.high)
        return replace(found, low=max(found.low, edge))

    def is_precise(self, found: Crossing) -> bool:
        return found.high - found.low <= 2 * self.refinement.precision_db + 1e-9

    def _line(self, points: Sequence[Point]) -> LocalLine | None:
        counts = independent_counts(points)
        return fit_local_line(counts, self.refinement.target, self.refinement.confidence)

    def _beside(self, line: LocalLine, points: Sequence[Point]) -> Step | None:
        """At the crossing and to either side of it, closer and for longer as it becomes known."""
        found, rules = line.crossing, self.refinement
        odds = rules.target * (1 - rules.target)
        if self.is_precise(found) and line.trials * odds >= _LEAST_EVENTS:
            return None
        away_db = min(_SPREAD / line.slope, max(4 * rules.precision_db, found.high - found.low))
        level = found.db + _SIDES[len(points) % len(_SIDES)] * min(away_db, _FIRST_STRIDE_DB)
        level = min(max(level, self.lowest, (_lock_edge(points) + found.db) / 2), self.highest)
        needed = (deviations(rules.confidence) / line.slope / rules.precision_db) ** 2 / odds
        trials = max(min(needed / 3, line.trials), line.trials / 6, 2 * _SHORT / odds)
        latest = [each for each in without_theory(points) if each.point in points[-3:]]
        trials *= max((each.point.trials / each.count.trials for each in latest), default=1.0)
        return Step(round(level, 2), math.ceil(trials), math.ceil(4 * trials * rules.target))

    def _fails(self, point: Point) -> bool:
        return not point.ok or point.rate > self.refinement.target

    def _stride(self, points: Sequence[Point], direction: int, times: int = 1) -> Step | None:
        """Beyond the points so far; at the end of the range, one longer count."""
        levels = sorted(direction * point.x for point in points)
        end = self.highest if direction > 0 else -self.lowest
        if levels[-1] > end - 0.3:
            is_repeated = len(levels) > 1 and levels[-1] - levels[-2] < 0.02
            return None if is_repeated else self._short(direction * levels[-1], _DECISIVE)
        stride = min(max(levels[-1] - levels[0], _FIRST_STRIDE_DB), _LONGEST_STRIDE_DB)
        return self._short(direction * min(levels[-1] + stride, end), times)

    def _short(self, level: float, times: int = 1) -> Step:
        target = self.refinement.target
        trials = math.ceil(times * (_SHORT + 1) / min(target, 1 - target))
        return Step(round(level, 2), trials, max(math.ceil(trials * target), times * _SHORT))


def _lock_edge(points: Sequence[Point]) -> float:
    """The highest level at which the DUT gave no error rate."""
    return max((point.x for point in points if point.status.is_out_of_lock), default=-math.inf)


def _in_lock(points: Sequence[Point]) -> list[Point]:
    edge = _lock_edge(points)
    return [point for point in counted(points) if point.x > edge]
