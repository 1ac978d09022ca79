"""One side of the range in which a DUT meets its target: where to count, and what that shows.

The one search finds the edge. Short counts then fill the gaps between the nominal value and the
edge. One that misses the target brings the search back, since it seeks the innermost miss.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from dsp.statistics import Crossing, RatePoint
from procedures.points.point import Point, counted
from procedures.search.search import Search, Span, Step

# A distance is searched on a log scale, as 20 log10, unless it is in dB already.
_LINEAR_BELOW = 1 / 300  # of the first distance, so that the nominal value lies on that scale too
_STEP = {False: 1.0, True: 2.0}
USUAL_PRECISION = 0.023  # of the distance
_PRECISION = {False: 0.2, True: 0.25}  # the same on the log scale, and for a distance in dB
_ENOUGH_ERRORS = {False: 150, True: 40}  # of bits and of frames, at which a soft edge is left
_NEAR_A_LIMIT = 4  # times as precise, while the edge's interval holds the limit
_INSIDE_A_LIMIT = 3  # times as many steps
_PAST_A_LIMIT = 1.01
_CLEARING_ERRORS = 20  # that the target gives, after which a value inside is taken as it looks
_MOST_COUNTS = 60, 8  # for the edge, and for each step
_SURE = 0.999
_DOWNWARDS = decimal.Context(4, decimal.ROUND_DOWN)


@dataclass(frozen=True)
class Edge:
    """Distances from the nominal value. An edge that was not reached has no `outer` end."""

    distance: float
    inner: float
    outer: float
    hole: float | None  # a miss, beyond which the DUT works again
    widest_gap: float  # between the counts inside
    gap_inside_limit: float

    @property
    def is_bound(self) -> bool:
        return math.isinf(self.outer)


@dataclass(frozen=True)
class Side:
    """Each point's `x` is its distance from the nominal value, and the first ones lie at 0.

    `rules` lends its target and its limits on a count. `needed` is how far a limit asks the DUT
    to work, or 0. The gaps inside the range are at most a share of 1 / `steps` of it.
    """

    rules: Search
    start: float
    reach: float
    is_db: bool = False
    needed: float = 0.0
    steps: int = 8
    precision: float = USUAL_PRECISION

    def next_step(self, points: Sequence[Point]) -> Step | None:
        """The next count, at a distance; None once the edge is known and the gaps are filled."""
        if self.reach <= 0:
            return None
        if not any(point.x for point in points):
            return self._short(_PAST_A_LIMIT * self.needed or self.start)
        search, scaled = self._search, self._scaled(points)
        found = self._crossing(scaled)
        step = _at_edge(search, scaled, found)
        if not step and found.low < self._to_scale(self.needed) < found.high < math.inf:
            finer = replace(
                search,
                precision=search.precision / _NEAR_A_LIMIT,
                enough_errors=search.enough_errors * _NEAR_A_LIMIT,
            )
            step = _at_edge(finer, scaled, found)
        if step:
            return replace(step, x=self._rounded(self._from_scale(step.x)))
        return self._inside(points, found) if len(points) < search.most_counts else None

    def edge(self, points: Sequence[Point]) -> Edge:
        if self.reach <= 0:
            return Edge(0.0, 0.0, math.inf, None, 0.0, 0.0)
        found, places = self._crossing(self._scaled(points)), pooled(points)
        inner, outer = self._inner(found), self._from_scale(found.high)
        distance = (
            inner if math.isnan(found.db) or math.isinf(outer) else self._from_scale(found.db)
        )
        if not any(
            0 < place.snr_db <= outer and place.rate <= self.rules.target for place in places
        ):
            distance = inner = 0.0  # only the nominal value has been seen to work
        # A value well inside that would not clear may be a shallow hole.
        well_inside = self._from_scale(found.low - _STEP[self.is_db])
        for before, place in pairwise(places):
            if place.snr_db < well_inside and place.rate > self.rules.target:
                inner = min(inner, before.snr_db)
        gaps = (_widest(places, end) for end in (inner, min(self.needed, inner)))
        return Edge(distance, inner, outer, self._hole(points), *gaps)

    @property
    def _search(self) -> Search:
        step, rules = _STEP[self.is_db], self.rules
        return replace(
            rules,
            span=Span(0.0, 0.0, self._to_scale(self.reach), step=step, rises=True),
            precision=_PRECISION[self.is_db] * self.precision / USUAL_PRECISION,
            enough_errors=_ENOUGH_ERRORS[rules.frames],
            most_counts=_MOST_COUNTS[0] + _MOST_COUNTS[1] * self.steps,
        )

    def _crossing(self, scaled: Sequence[Point]) -> Crossing:
        """An edge may be a wall, so its interval holds a count on each side of the target."""
        found, target = self._search.crossing(scaled), self.rules.target
        if math.isnan(found.db):
            return found
        places = pooled(scaled)
        meets = [p.snr_db for p in places if p.snr_db <= found.db and p.rate <= target]
        misses = [p.snr_db for p in places if p.snr_db >= found.db and p.rate > target]
        low, high = min([found.low, *meets[-1:]]), max([found.high, *misses[:1]])
        return Crossing(found.db, low, high)

    def _inside(self, points: Sequence[Point], found: Crossing) -> Step | None:
        """A second count at a suspected hole, a longer one at an unclear value, or one in a gap."""
        for miss in self._contradicted(points)[:1]:
            if sum(point.x == miss for point in points) == 1:
                return self._short(miss)
        inner, places = self._inner(found), pooled(points)
        well_inside = self._from_scale(found.low - _STEP[self.is_db])
        for place in places:
            if place.snr_db < well_inside and (step := clearing(self.rules, points, place.snr_db)):
                return step
        for end, steps in (
            (min(self.needed, inner), _INSIDE_A_LIMIT * self.steps),
            (inner, self.steps),
        ):
            for low, high in _gaps(places, end):
                if (parts := math.ceil((high - low) * steps / end - 0.05)) > 1:
                    return self._short(low + (high - low) / parts)
        return None

    def _contradicted(self, points: Sequence[Point]) -> list[float]:
        """The sure misses with a value well beyond them that meets the target, innermost first."""
        places, target = pooled(points), self.rules.target
        meets = [each for each in places if each.interval(self.rules.confidence)[1] <= target]
        furthest = self._to_scale(max((each.snr_db for each in meets), default=0.0))
        before = self._from_scale(furthest - _STEP[self.is_db] / 2)
        return [p.snr_db for p in places if p.snr_db < before and p.interval(_SURE)[0] > target]

    def _hole(self, points: Sequence[Point]) -> float | None:
        """One loss of lock may be chance, so a hole takes two counts that miss."""
        misses = [point.x for point in counted(points) if point.rate > self.rules.target]
        return next((x for x in self._contradicted(points) if misses.count(x) > 1), None)

    def _inner(self, found: Crossing) -> float:
        return self._rounded(self._from_scale(found.low))

    def _short(self, distance: float) -> Step:
        return replace(self._search.short_step(0.0), x=self._rounded(distance))

    def _rounded(self, distance: float) -> float:
        """To four digits, and never beyond the reach."""
        most = _DOWNWARDS.create_decimal(f"{self.reach:.12g}")
        return min(float(f"{distance:.4g}"), float(most))

    def _scaled(self, points: Sequence[Point]) -> list[Point]:
        places = [self._to_scale(point.x) for point in points]
        return [replace(point, x=x, asked=x) for point, x in zip(points, places, strict=True)]

    def _to_scale(self, distance: float) -> float:
        if self.is_db:
            return distance
        return 20 * math.log10(1 + distance / (_LINEAR_BELOW * self.start))

    def _from_scale(self, place: float) -> float:
        place = max(place, 0.0)
        return place if self.is_db else _LINEAR_BELOW * self.start * (10 ** (place / 20) - 1)


def _at_edge(search: Search, points: Sequence[Point], found: Crossing) -> Step | None:
    """An edge whose interval holds enough errors is soft, and is left as wide as it is."""
    errors = sum(each.errors for each in pooled(points) if found.low < each.snr_db < found.high)
    if errors >= search.enough_errors and math.isfinite(width := found.high - found.low):
        search = replace(search, precision=max(search.precision, width / 2))
    return search.next_step(points)


def clearing(rules: Search, points: Sequence[Point], x: float) -> Step | None:
    """Another count at one value, until it is plain whether the DUT meets the target there.

    The first is a long one, so that it shows any rare bursts to all that follow.
    """
    here = [point for point in points if point.x == x]
    if not here:
        return replace(rules.short_step(rules.span.start, rules.confirming_trials), x=x)
    if not all(point.ok for point in here):
        return None
    (place,), trials = pooled(here), sum(point.trials for point in here)
    is_met = place.rate <= rules.target / 2 or place.interval(rules.confidence)[1] <= rules.target
    is_missed = place.interval(_SURE)[0] > rules.target
    most = _CLEARING_ERRORS / rules.target
    if is_met or is_missed or place.trials >= most or trials >= max(most, rules.most_trials):
        return None
    return replace(rules.short_step(rules.span.start, trials), x=x)


def pooled(points: Sequence[Point]) -> list[RatePoint]:
    """The independent trials and errors at each value, by rising `x`."""
    sums: dict[float, tuple[float, float]] = {}
    for point in counted(points):
        trials, errors = sums.get(point.x, (0.0, 0.0))
        sums[point.x] = (
            trials + point.trials / point.clumping,
            errors + point.errors / point.clumping,
        )
    return [RatePoint(x, *sums[x]) for x in sorted(sums)]


def _gaps(places: Sequence[RatePoint], end: float) -> list[tuple[float, float]]:
    """The stretches from 0 to `end` in which nothing was counted."""
    return list(pairwise([*(each.snr_db for each in places if each.snr_db < end), end]))


def _widest(places: Sequence[RatePoint], end: float) -> float:
    return max((high - low for low, high in _gaps(places, end)), default=0.0)
