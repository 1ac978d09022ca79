"""Bench time at a target: `measure.precision_db` against an even sweep of the same precision.

The DUTs are random counters of known truth. The search, the gates and the reading are the
product's own, and all the search's counts are added up.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import optimize, special

from benchmarks.harness import Ratio
from dsp import Link
from dsp.bits import Count
from dsp.statistics import Crossing, find_crossing
from instruments.dut.settings import Frames
from procedures.benches.interface import SnrBench
from procedures.judging.evidence import independent_counts
from procedures.limits import Limits
from procedures.points.point import Point
from procedures.points.theory import Theory
from procedures.search.grid import find_required_snr
from procedures.settings import Measure

DUTS = 300
_LINK = Link(scheme="bpsk")


def _bpsk(snr_db: float) -> float:
    return float(special.ndtr(-math.sqrt(2 * 10 ** (snr_db / 10))))


def _fsk_frames(snr_db: float) -> float:
    return -math.expm1(600 * math.log1p(-0.5 * math.exp(-(10 ** (snr_db / 10)) / 2)))


@dataclass(frozen=True)
class Case:
    """A DUT's curve is `rate`, moved right by up to `spread_db`. The sweep covers all of them."""

    name: str
    rate: Callable[[float], float]
    frames: bool
    target: float
    precision_db: float
    spread_db: float
    sweep: tuple[float, float, float]  # first, last and step
    at_most: float


CASES = (
    Case("BER 1e-5 to 0.1 dB", _bpsk, False, 1e-5, 0.1, 2.0, (4, 13, 1), 1 / 3),
    Case("FER 0.1 to 0.25 dB", _fsk_frames, True, 0.1, 0.25, 6.0, (10, 20, 0.5), 1 / 4),
)


class RandomBench(SnrBench):
    """Counts independent errors in the gates that it is asked for, and adds up their lengths."""

    _gives_blocks = False

    def __init__(self, case: Case, seed: int) -> None:
        notebook: Any = SimpleNamespace(
            link=_LINK,
            dut=SimpleNamespace(bit_rate=None, counts_frames=case.frames, framing=Frames()),
            measure=Measure(precision_db=case.precision_db, bits=10**9, frames=10**5),
            limits=Limits(target=case.target),
            progress=lambda fraction: None,
            log_count=lambda row: None,
            warn=lambda message: None,
        )
        super().__init__(notebook, Theory())
        self._case, self._rng, self.spent = case, np.random.default_rng(seed), 0
        self._gives_blocks = case.frames  # each frame is a block of its own
        self._shift_db = self._rng.uniform(0, case.spread_db)
        self.true_db = self._shift_db + optimize.brentq(
            lambda db: case.rate(db) - case.target, 0, 20
        )

    def set_snr(self, snr_db: float) -> Point:
        self._rate = self._case.rate(snr_db - self._shift_db)
        return Point(self.scale, x=snr_db)

    def count(self, trials: int, errors: int | None = None) -> Count:
        found = int(self._rng.binomial(trials, self._rate))
        if errors and found >= errors:
            share = self._rng.beta(errors, found - errors + 1)
            trials, found = max(math.ceil(trials * share), errors), errors
        self.spent += trials
        if not self._case.frames:
            return Count(np.array([[trials, found, 0]]))
        lost = self._rng.permutation(trials) < found
        return Count(np.column_stack([np.ones(trials, int), lost, np.zeros(trials, int)]))

    def _next_gate(self, trials: int, errors: int) -> Count:
        return self.count(trials, errors)


@dataclass(frozen=True)
class Outcome:
    """Means over the DUTs."""

    trials: float
    half_width_db: float
    covered: float

    @classmethod
    def of(cls, runs: list[tuple[RandomBench, Crossing]]) -> Outcome:
        return cls(
            float(np.mean([bench.spent for bench, _ in runs])),
            float(np.median([(found.high - found.low) / 2 for _, found in runs])),
            float(np.mean([found.low <= bench.true_db <= found.high for bench, found in runs])),
        )


def aimed(case: Case, duts: int) -> Outcome:
    benches = [RandomBench(case, seed) for seed in range(duts)]
    return Outcome.of([(b, find_required_snr(b, _LINK, case.target)[0]) for b in benches])


def swept(case: Case, duts: int, half_width_db: float) -> Outcome:
    """With the shortest equal gates that give this precision. Errors are taken as independent."""
    first, last, step = case.sweep
    trials = 10 / case.target
    while True:
        runs = []
        for bench in (RandomBench(case, seed) for seed in range(duts)):
            points = []
            for snr_db in np.arange(first, last + step / 2, step):
                points.append(replace(bench.set_snr(snr_db), count=bench.count(round(trials))))
            counts = independent_counts(points)
            runs.append((bench, find_crossing(counts, case.target, frames=case.frames)))
        if (outcome := Outcome.of(runs)).half_width_db <= half_width_db:
            return outcome
        trials *= min(max(outcome.half_width_db / half_width_db, 1.03), 1.25)


def measure() -> Iterator[Ratio]:
    for case in CASES:
        ours = aimed(case, DUTS)
        theirs = swept(case, DUTS // 10, ours.half_width_db)
        unit, size = ("frames", 1) if case.frames else ("Mbit", 1e6)
        work, spent = case.name, ours.trials / size
        yield Ratio(work, spent, "an even sweep", theirs.trials / size, unit, at_most=case.at_most)
        covered = 100 * ours.covered
        yield Ratio(f"{work}: covered", covered, "the confidence", 95, "%", at_least=92 / 95)
