"""Reaching `measure.precision_db` at the target, with the counts where they tell most."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from scipy import special

from dsp.statistics import Count, Crossing, RateCurve, deviations, find_crossing
from procedures.judging.evidence import common_db, independent_counts, without_theory
from procedures.points.point import Point

ROUGH_ERRORS = 10  # at a point that only shows where the curve lies
_ROUGH_TRIALS = 10  # the same, in errors that the target would give
_SPREAD = 0.4  # the points lie this far to either side of the target, in log odds
_SHARE = 1 / 4  # of the trials that the precision takes, at each point
_GROWTH = 3  # times the trials so far, at most: a slope from short counts may be far too low
_MOST_POINTS = 40
_STEP_DB = 0.01


@dataclass(frozen=True)
class Refinement:
    """Short counts find the crossing. Longer ones then go to either side of it in turn.

    All is worked out from the points, so a resumed run goes on in the same way.
    """

    target: float
    precision_db: float
    confidence: float
    frames: bool = False
    theory: RateCurve | None = None

    def crossing(self, points: Sequence[Point]) -> Crossing:
        evidence = without_theory(points)
        return find_crossing(
            [each.count for each in evidence],
            self.target,
            self.confidence,
            theory=self.theory,
            frames=self.frames,
            common_db=common_db(evidence),
        )

    def is_met(self, points: Sequence[Point]) -> bool:
        found = self.crossing(points)
        return found.high - found.low <= 2 * self.precision_db

    def next_snr(self, points: Sequence[Point]) -> float | None:
        """Where to count next; None if the precision is met, or cannot be."""
        found, taken = self.crossing(points), [point.asked for point in points]
        if len(points) >= _MOST_POINTS or self.is_met(points) or not points[-1].ok:
            return None
        counts = independent_counts(points)
        if math.isnan(found.db):
            if math.isfinite(found.high):
                return float(min(taken) - 1)
            too_short = sum(not count.errors for count in counts)
            return float(max(taken) + 0.5) if 0 < too_short < 3 else None
        below, above = found.db - found.low, found.high - found.db
        is_lopsided = not 0.5 < (below + _STEP_DB) / (above + _STEP_DB) < 2
        side = (1 if above > below else -1) if is_lopsided else (-1) ** len(points)
        snr_db = round(found.db + side * _SPREAD / self._slope(counts, found.db), 2)
        if self._rests_on_chance(counts, found):
            snr_db = round(found.used[0], 2)
        while any(abs(snr_db - each) < _STEP_DB / 2 for each in taken):
            snr_db += side * _STEP_DB
        return snr_db

    def budget(self, points: Sequence[Point], snr_db: float) -> tuple[int, int]:
        """The trials and the independent errors at which the count at this SNR ends."""
        found, counts = self.crossing(points), independent_counts(points)
        clumping = _typical_clumping(points)
        if math.isnan(found.db) or snr_db > max(point.asked for point in points) + 0.4:
            return math.ceil(_ROUGH_TRIALS * clumping / self.target), ROUGH_ERRORS
        slope = self._slope(counts, found.db)
        events = (deviations(self.confidence) / slope / self.precision_db) ** 2 / (1 - self.target)
        so_far = self.target * sum(count.trials for count in counts)
        events = max(min(_SHARE * events, _GROWTH * so_far), ROUGH_ERRORS)
        return math.ceil(events * clumping / self.target), math.ceil(4 * events)

    def _rests_on_chance(self, counts: Sequence[Count], found: Crossing) -> bool:
        """Whether a lower SNR surely meets the target, and only a short count says otherwise.

        Above a floor, such a count would hold the crossing there until it is itself repeated.
        """
        last_db = found.used[0]
        meeting = (c.snr_db for c in counts if c.interval(self.confidence)[1] < self.target)
        return found.low < min(meeting, default=math.inf) < last_db - 2 * _STEP_DB

    def _slope(self, counts: Sequence[Count], at_db: float) -> float:
        """The fall of the log odds per dB, between the nearest points clearly off the target."""
        goal = special.logit(self.target)
        odds = [(c.snr_db, special.logit((c.errors + 0.5) / (c.trials + 1)) - goal) for c in counts]
        lower = [each for each in odds if each[0] < at_db and each[1] > 1]
        higher = [each for each in odds if each[0] > at_db and each[1] < -1]
        if lower and not higher:  # the points beyond may lie on a floor, far out
            higher = [(at_db, 0.0)]
        (first_db, first), (last_db, last) = (lower or odds[:1])[-1], (higher or odds[-1:])[0]
        return max(float(first - last) / max(last_db - first_db, _STEP_DB), 0.1)


def _typical_clumping(points: Sequence[Point]) -> float:
    erring = [point.clumping for point in points if point.errors]
    return float(statistics.median(erring or [1.0]))
