"""The product's search and estimator, on counts that are drawn at random from known curves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from dsp.bits import Count
from procedures.points.point import Point, Status
from procedures.points.scale import Scale
from procedures.search.search import Search, Span


def ber(db):
    return math.erfc(10 ** (db / 20)) / 2


@dataclass(frozen=True)
class Dut:
    """A curve, and what is asked of it. The precisions are the defaults of `sensitivity`."""

    rate: Callable[[float], float]
    frames: bool = True
    slip_rate: float = 0.0  # for each bit; a slip costs an error analyzer its sync
    locks_db: float = -math.inf

    @property
    def target(self):
        return 0.1 if self.frames else 1e-3

    @property
    def precision(self):
        return 0.25 if self.frames else 0.05

    @cached_property
    def truth(self):
        return max(optimize.brentq(lambda db: self.rate(db) - self.target, -20, 50), self.locks_db)

    def search(self, start):
        most_trials = 1000 if self.frames else 20_000_000
        span = Span(start, -30.0, 60.0)
        return Search(span, self.target, self.precision, 0.95, self.frames, most_trials)

    def count(self, step, rng):
        """Until either limit of the step is reached."""
        trials, errors = step.trials, rng.binomial(step.trials, self.rate(step.x))
        if errors >= step.errors:
            share = rng.beta(step.errors, errors - step.errors + 1)
            trials, errors = max(math.ceil(trials * share), step.errors), step.errors
        if step.x < self.locks_db or rng.poisson(self.slip_rate * trials):
            return point_at(step.x, frames=self.frames)
        return point_at(step.x, trials, errors, frames=self.frames)


def point_at(x, trials=0, errors=0, *, frames=True, clumping=1.0):
    """Without trials, a loss of sync."""
    scale, count = Scale("snr", frames, 0.95, 0.0, 0.0), Count(np.array([[trials, errors, 0]]))
    status = Status.OK if trials else Status.NO_SYNC
    return Point(scale, status, x, count=count, clumping=clumping, asked=x)


DUTS = {
    "ideal": Dut(ber, frames=False),
    "a cliff": Dut(lambda db: special.ndtr((8 - db) / 0.25)),
    "a floor at half the target": Dut(lambda db: 0.05 + 0.95 * special.expit(2 * (7 - db))),
    "slips": Dut(ber, frames=False, slip_rate=1e-6, locks_db=0.0),
}
FURTHER_DUTS = {
    "uncoded frames": Dut(lambda db: -math.expm1(512 * math.log1p(-ber(db)))),
    "a cliff, then a shelf": Dut(
        lambda db: 0.94 * special.ndtr((12 - db) / 0.11) + 0.06 * special.ndtr((13.6 - db) / 0.4)
    ),
    "a cliff in bits": Dut(lambda db: 0.1 * special.ndtr((3 - db) / 0.1), frames=False),
    "a floor in bits": Dut(lambda db: 5e-4 + ber(db), frames=False),
    "fading": Dut(lambda db: -math.expm1(-(10 ** ((5 - db) / 10)))),
    "an edge of lock": Dut(ber, frames=False, locks_db=8.3),
}


@dataclass(frozen=True)
class Outcome:
    """Of so many searches, how many did what; and the means of what they took."""

    searches: int
    flattering: int  # the whole interval lies below the truth
    severe: int
    far_off: int  # by over three times the precision
    precise: int
    counts: float
    trials: float

    @property
    def covered(self):
        return 1 - (self.flattering + self.severe) / self.searches


def campaign(dut, searches, seed=0):
    """Each search starts up to 5 dB from the truth."""
    rows = []
    for number in range(searches):
        rng = np.random.default_rng([seed, number])
        search = dut.search(round(dut.truth + rng.uniform(-5, 5), 2))
        points = search.run(lambda step, rng=rng: dut.count(step, rng))
        found = search.crossing(points)
        is_far_off = not abs(found.db - dut.truth) <= 3 * dut.precision
        verdicts = found.high < dut.truth, found.low > dut.truth, is_far_off
        costs = len(points), sum(point.trials for point in points)
        rows.append((*verdicts, search.is_precise(found), *costs))
    totals = np.sum(rows, axis=0)
    return Outcome(searches, *map(int, totals[:4]), *(totals[4:] / searches))
