"""A curve as its kept batches give it, for finding what a part of its errors costs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from dsp.arrays import Integers, Reals
from dsp.bits import Places
from dsp.statistics import Cost, RateCurve, drawn_rates, snrs_reaching
from procedures.points.kept import Kept
from procedures.points.point import Point

_BLOCKS = 48  # into which a point is cut, to see how its errors scatter
_FADES_IN_LEAST, _FADES_IN_BLOCK = 100, 4
_TELLING_ERRORS = 20
_SAME_DB = 1e-5


@dataclass(frozen=True, eq=False)
class KeptPoint:
    """A point of the curve, and its batches."""

    point: Point
    batches: list[Kept]

    @property
    def places(self) -> list[Places]:
        return [batch.places for batch in self.batches]


@dataclass(frozen=True, eq=False)
class CountedCurve:
    """One link's points, by rising SNR. `least_trials` last for a hundred fades or bursts."""

    points: list[KeptPoint]
    theory: RateCurve | None
    target: float | None
    least_trials: int
    rng: np.random.Generator

    @property
    def snrs(self) -> Reals:
        return np.array([each.point.x for each in self.points])

    @property
    def judged(self) -> int | None:
        """The point that is nearest to the target, or else the last one with enough errors."""
        rates = {
            number: each.point.rate
            for number, each in enumerate(self.points)
            if each.point.errors >= _TELLING_ERRORS and each.point.rate < 1
        }
        if target := self.target:
            return min(rates, key=lambda at: abs(math.log(rates[at] / target)), default=None)
        return max(rates, default=None)

    def edges(self, batches: Sequence[Places]) -> list[Integers]:
        """Where to cut each of a point's batches into blocks."""
        fades = self.least_trials * _FADES_IN_BLOCK / _FADES_IN_LEAST
        block = max(sum(len(each.counted) for each in batches) / _BLOCKS, fades, 1)
        spans = [each.counted for each in batches]
        return [
            np.linspace(span.start, span.stop, math.ceil(len(span) / block) + 1).astype(np.int64)
            for span in spans
        ]

    def drawn(self, *counts: Iterable[Reals]) -> Reals:
        """A row of likely rates for each count. All have the same blocks, batch by batch."""
        trials, errors = np.stack([np.concatenate(list(each), axis=1) for each in counts], axis=1)
        return drawn_rates(trials, errors, self.rng)

    def rates(self, *counts: Sequence[Places]) -> Reals:
        """A row of likely rates for each of several counts of the same batches."""
        edges = self.edges(counts[0])
        return self.drawn(*(map(in_blocks, each, edges) for each in counts))

    def reaching(self, curve: Reals, at: int, rates: Reals) -> Reals | None:
        """The SNRs at which a curve, joined up from one of its points, has these rates."""
        return snrs_reaching(self.snrs, curve, rates, at, frames=self.points[at].point.scale.frames)

    def gap(self, curve: Reals, at: int, rates: Reals) -> Reals | None:
        """How far beyond one of its points a curve reaches `rates`, in dB.

        A run of a single point has no slope of its own, and takes that of its theory.
        """
        if (reached := self.reaching(curve, at, rates)) is not None:
            return reached - float(self.snrs[at])
        if self.theory and len(self.points) == 1:
            ends = self.theory.snrs_for([curve[at], rates])
            return np.asarray(ends[1] - ends[0]) if np.isfinite(ends).all() else None
        return None

    def bound(self, worse: Reals, better: Reals, snr_db: float, confidence: float) -> Cost | None:
        """How far beyond an SNR the curve `worse` surely stays above the rate `better`."""
        is_above = (worse > better).mean(axis=1) > max((1 + confidence) / 2, 0.998)
        highest = self.snrs[is_above].max(initial=-math.inf)
        if highest < snr_db:
            return None
        return Cost.at_least(float(highest - snr_db), float(np.median(better)))


def in_blocks(places: Places, edges: Integers, errors: Integers | None = None) -> Reals:
    """A row of each block's counted trials, and one of its errors or of these ones."""
    wrong = np.searchsorted(places.errors if errors is None else errors, edges)
    return np.diff([places.trials_before(edges), wrong]).astype(float)


def kept_points(points: Sequence[Point], kept: Sequence[Kept], series: str) -> list[KeptPoint]:
    """The points whose batches were kept, by rising SNR."""
    latest = {
        snr_db: list(batches)
        for (its_series, snr_db, _), batches in groupby(kept, lambda batch: batch.point)
        if its_series == series
    }
    return [
        KeptPoint(point, batches)
        for point in sorted(points, key=lambda point: point.x)
        for snr_db, batches in latest.items()
        if abs(point.x - snr_db) < _SAME_DB and (point.ok or point.status.is_out_of_lock)
    ]
