"""Bench time: the bits that a curve and a verdict take, against fixed gates."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

import bench
from bench.config import packaged_file
from benchmarks.harness import Ratio
from dsp import Link, predict, required_snr
from dsp.bits import Count
from dsp.statistics.sequential import SequentialTest
from instruments.roles import Gate
from procedures.benches.pattern_counter import count_of
from procedures.pass_fail import count_until_decided

TRIALS = 4000


def measure() -> Iterator[Ratio]:
    yield _curve()
    yield from _sequential()


def _curve() -> Ratio:
    """Equal gates match the worst relative interval only if each is as long as that point's."""
    with tempfile.TemporaryDirectory() as folder:
        points = bench.run("ber-curve", packaged_file(), out=Path(folder, "run")).points
    worst = points.loc[((points.ber_high - points.ber_low) / points.ber).idxmax()]
    equal_gate = worst.errors / points.ber.min()
    ours, theirs = (
        bits / Link().bit_rate for bits in (points.bits.sum(), len(points) * equal_gate)
    )
    return Ratio(
        "gate time of the default curve", ours, "equal fixed gates", theirs, "s", at_most=0.2
    )


class _RandomCounter:
    def __init__(self, ber: float) -> None:
        self.ber, self.rng = ber, np.random.default_rng(1)

    def count(self, bits: int, errors: int) -> Count:
        places = np.cumsum(self.rng.geometric(self.ber, errors))
        return count_of(Gate(int(min(bits, places[-1])), int(np.sum(places <= bits))))

    def count_rest(self) -> Count:
        return Count()


def _sequential() -> Iterator[Ratio]:
    """pass-fail's default test, on modems 0.1 dB to each side of the limit and on an ideal one."""
    at_limit = required_snr(Link(), 1e-5)
    ideal, good, bad = predict(Link(), at_limit + np.array([1, 0.1, -0.1])).ber
    test = SequentialTest(good, bad, risk=0.05)
    fixed = (stats.norm.ppf(1 - test.risk) / (math.sqrt(bad) - math.sqrt(good))) ** 2 / 1e6
    for name, ber, wrong in [("0.9", good, "fail"), ("1.1", bad, "pass"), ("0", ideal, None)]:
        counter = _RandomCounter(ber)
        gates = [count_until_decided(counter, test, 10**12)[0] for _ in range(TRIALS)]
        mean = float(np.mean([gate.trials for gate in gates])) / 1e6
        yield Ratio(f"pass-fail at {name} dB of loss: bits", mean, "a fixed gate", fixed, "Mbit")
        if wrong:
            rate = 100 * np.mean([test.decide(gate.trials, gate.errors) == wrong for gate in gates])
            work = f"pass-fail at {name} dB of loss: misjudged"
            yield Ratio(work, float(rate), "the promised risk", 5.0, "%", at_most=1.2)
