import numpy as np
import pytest
from scipy import stats

from dsp.bits import Count
from dsp.statistics import Gating, clumping
from dsp.statistics.sequential import SequentialTest
from instruments.roles import Gate
from procedures.benches.pattern_counter import count_of
from procedures.pass_fail import count_until_decided
from tests.verdicts.campaign import gated
from tests.verdicts.duts import BurstCounter

TEST = SequentialTest(good=1e-5, bad=1.6e-5, risk=0.05)


class RandomCounter:
    def __init__(self, ber):
        self.ber, self.rng = ber, np.random.default_rng(1)

    def count(self, bits, errors):
        places = np.cumsum(self.rng.geometric(self.ber, errors))
        return count_of(Gate(int(min(bits, places[-1])), int(np.sum(places <= bits))))

    def count_rest(self):
        return Count()


@pytest.mark.parametrize(("ber", "wrong"), [(TEST.good, "fail"), (TEST.bad, "pass")])
def test_each_misjudgement_is_as_rare_as_promised_and_takes_fewer_bits(ber, wrong):
    counter, trials = RandomCounter(ber), 500
    gates = [count_until_decided(counter, TEST, 10**10)[0] for _ in range(trials)]
    misjudged = sum(TEST.decide(gate.trials, gate.errors) == wrong for gate in gates)
    assert 0.01 * trials < misjudged < stats.binom.ppf(0.999, trials, TEST.risk)
    fixed_gate = (stats.norm.ppf(0.95) / (np.sqrt(TEST.bad) - np.sqrt(TEST.good))) ** 2
    assert np.mean([gate.trials for gate in gates]) < 0.65 * fixed_gate


class ClusteredCounter(RandomCounter):
    def __init__(self, ber, size, rng):
        self._count = BurstCounter(ber, size, rng).count

    def count(self, bits, errors):
        return count_of(Gate(*self._count(bits, errors)))


def misjudged(size, margin_db, deviation_db, side, trials):
    """How many DUTs at `side` × the margin get the wrong verdict, by the steps of a rack."""
    rng, slope, wrong = np.random.default_rng(size), 2.5, 0
    good, bad = 1e-5 * np.exp(slope * margin_db * np.array([-1, 1]))
    for _ in range(trials):
        gates = gated(BurstCounter(0.01, size, rng).count, Gating(800, 10**9, 0.01, gates=64))
        test = SequentialTest(good, bad, 0.05, clumping(*gates), slope * deviation_db)
        ber = (bad if side > 0 else good) * np.exp(slope * rng.normal(0, deviation_db))
        count, test = count_until_decided(ClusteredCounter(ber, size, rng), test, 3 * 10**8)
        wrong += test.decide(count.trials, count.errors) == ("pass" if side > 0 else "fail")
    return wrong


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "margin_db", "deviation_db"), [(2, 0.1, 0), (3, 0.1, 0), (8, 0.1, 0), (1, 0.01, 0.02)]
)
def test_the_risk_holds_with_clusters_and_an_uncertain_snr(size, margin_db, deviation_db):
    assert misjudged(size, margin_db, deviation_db, 1, 100) <= stats.binom.ppf(0.99, 100, 0.05)


@pytest.mark.parametrize(("offset", "verdict"), [(0, "pass"), (0.3, "fail")])
def test_the_bench_decides_from_few_bits(measure, offset, verdict):
    run = measure("pass-fail", {"simulation.threshold_offset": offset})
    assert run.verdict == verdict
    assert run.points.bits.sum() < 2_000_000


def test_too_few_bits_decide_nothing(measure):
    assert measure("pass-fail", {"measure.bits": 50_000}).verdict == "inconclusive"
