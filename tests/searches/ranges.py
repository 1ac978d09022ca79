"""The product's search for one edge of a range, on counts that are drawn from known curves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from procedures.search.ranges import Side, clearing
from procedures.search.search import Search, Span
from tests.searches.campaign import Dut, ber


@dataclass(frozen=True)
class Range:
    """The error rate against the distance from nominal, in units of `scale`."""

    rate: Callable[[float], float]
    frames: bool = True
    is_db: bool = False

    @cached_property
    def edge(self):
        target = Dut(self.rate, self.frames).target
        return optimize.brentq(lambda distance: self.rate(distance) - target, 0, 10)

    def find(self, scale, rng, *, start=1000.0, reach=1e6, needed=0.0):
        """The edge that is found, and the counts."""
        dut = Dut(lambda x: self.rate(x / scale), self.frames)
        most = 1000 if self.frames else 20_000_000
        rules = Search(Span(0, 0, 0), dut.target, 0, 0.95, self.frames, most)
        side, points = Side(rules, start, reach, self.is_db, needed), []
        while step := clearing(rules, points, 0.0):
            points.append(dut.count(step, rng))
        while step := side.next_step(points):
            points.append(dut.count(step, rng))
        return side.edge(points), points


def _lost_db(distance):
    """A receiver that is 3 dB above its threshold, and loses dB with the square of the offset."""
    return 3 - 3 * min(distance, 5) ** 2


RANGES = {
    "a wall": Range(lambda d: 0.002 if d < 1 else 1.0),
    "a cliff": Range(lambda d: special.ndtr((d - 1) / 0.03)),
    "a soft edge": Range(lambda d: -math.expm1(512 * math.log1p(-ber(7.9 + _lost_db(d))))),
    "a floor": Range(lambda d: 0.03 + 0.97 * special.expit(8 * (d - 1.3))),
    "a soft edge in bits": Range(lambda d: ber(6.8 + _lost_db(d)), frames=False),
    "overload": Range(lambda d: special.expit(20 * (d - 1)), is_db=True),
}


def campaign(kind, searches, seed=0):
    """For each search, at a scale of its own: whether it covers, is inward, and finds a hole."""
    rows = []
    for number in range(searches):
        rng = np.random.default_rng([seed, number])
        if kind.is_db:
            scale, keys = rng.uniform(5, 80), {"start": 10.0, "reach": 100.0}
        else:
            scale, keys = 50 * 1000 ** rng.random(), {}
        edge, points = kind.find(scale, rng, **keys)
        truth = scale * kind.edge
        rows.append(
            {
                "covers": edge.inner <= truth <= edge.outer,
                "flatters": edge.inner > truth,
                "hole": edge.hole is not None,
                "width": (edge.outer - edge.inner) / truth,
                "counts": len(points),
                "trials": sum(point.trials for point in points),
            }
        )
    return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}
