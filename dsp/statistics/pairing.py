"""How many dB apart two curves lie that were counted on the same samples.

Each curve crosses a rate where a parabola through its nearby points does. The interval comes from
weighting the cells of each point at random, alike for both curves (Rubin, 1981), so that what the
two DUTs have in common cancels.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from dsp.arrays import Integers, Reals
from dsp.statistics.clustering import clumping
from dsp.statistics.intervals import simultaneous
from dsp.statistics.loss import Loss

CELLS = 40  # of a point: enough to show its scatter, and each longer than a usual fade or burst
_DRAWS = 2000
_FEWEST = 3  # errors, and right trials, of a point that says where its curve lies
_FEWEST_AVERAGED = 20  # errors, of a point whose rate is one of those that are averaged over
_FOR_FEW_CELLS = 1.1  # the draws scatter less than repeated runs do, as Student's t has it
# In log odds, a curve leaves a line by about so much times the square of the distance, and a
# parabola by so much times its cube. A floor not far below the rate does that.
_BEND, _TWIST = 0.4, 0.25
# Two curves may bend differently by so much for each unit of log odds that they ever lie apart.
_OWN_BEND, _MOST_OWN_BEND = 0.1, 0.2
_STEADYING = 2  # errors, added so that a point with few shows no great distance


@dataclass(frozen=True, eq=False)
class PairedPoint:
    """One SNR. Each array has a row for each of two DUTs, and a column for each cell of samples."""

    snr_db: float
    trials: Integers
    errors: Integers

    @property
    def rates(self) -> Reals:
        return np.asarray(self.errors.sum(axis=1) / np.maximum(self.trials.sum(axis=1), 1))


def paired_loss(points: Sequence[PairedPoint], rate: float, confidence: float) -> Loss | None:
    """How much more SNR the second DUT needs for this rate. None unless the points enclose it."""
    shifts = _Draws(points).shifts(rate) if points else None
    return None if shifts is None else _loss(shifts, rate, len(points), confidence)


def mean_paired_loss(points: Sequence[PairedPoint], confidence: float) -> list[Loss]:
    """The mean over the points' own rates, and then the loss at each; or none at all."""
    draws = _Draws(points) if points else None
    found = []
    for point in points:
        rate, errors = float(np.sqrt(point.rates.prod())), point.errors.sum(axis=1).min()
        if draws and errors >= _FEWEST_AVERAGED and (shifts := draws.shifts(rate)) is not None:
            found.append((rate, errors * (1 - rate), shifts))
    if not found:
        return []
    rates, weights, each = map(np.array, zip(*found, strict=True))
    typical = float(np.exp(np.average(np.log(rates), weights=weights)))
    mean = _loss(np.average(each, axis=0, weights=weights), typical, len(points), confidence)
    jointly = simultaneous(confidence, len(found))
    return [mean, *(_loss(shifts, rate, 1, jointly) for rate, _, shifts in found)]


def _loss(shifts: Reals, rate: float, points: int, confidence: float) -> Loss:
    value = float(shifts[0])
    ends = np.quantile(shifts[1:], [(1 - confidence) / 2, (1 + confidence) / 2]) - value
    low, high = value + _FOR_FEW_CELLS * np.clip(ends, [-np.inf, 0], [0, np.inf])
    return Loss(value, float(low), float(high), rate, points)


class _Draws:
    """The rates by DUT, draw and point. The first draw is what was counted."""

    def __init__(self, points: Sequence[PairedPoint]) -> None:
        rng = np.random.default_rng(0)
        self._snrs = np.array([point.snr_db for point in points])
        clumpings = [list(map(clumping, point.trials, point.errors)) for point in points]
        drawn = [_drawn(*each, rng) for each in zip(points, clumpings, strict=True)]
        self._rates = np.stack(drawn, axis=2)
        trials = np.array([point.trials.sum(axis=1) for point in points]).T
        errors = np.array([point.errors.sum(axis=1) for point in points]).T
        self._worth = trials / np.array(clumpings).T
        self._is_telling = np.minimum(errors, trials - errors) >= _FEWEST
        log_odds = np.log((errors + _STEADYING) / (trials - errors + _STEADYING))
        apart = np.ptp(log_odds, axis=0)[trials.all(axis=0)].max(initial=0.0)
        own = min(_OWN_BEND * apart, _MOST_OWN_BEND)
        self._bends = rng.normal(0, _BEND, _DRAWS) + rng.normal(0, own, (2, _DRAWS))
        self._bends[:, 0] = 0

    def shifts(self, rate: float) -> Reals | None:
        first, second = (self._crossings(dut, rate) for dut in (0, 1))
        return None if first is None or second is None else second - first

    def _crossings(self, dut: int, rate: float) -> Reals | None:
        used = self._is_telling[dut]
        snrs, worth = self._snrs[used], self._worth[dut, used]
        rates = np.clip(self._rates[dut][:, used], 0.1 / (worth + 1), 1 - 0.1 / (worth + 1))
        above, below = snrs[rates[0] >= rate], snrs[rates[0] <= rate]
        if not (above.size and below.size and above.min() < below.max()):
            return None
        deviates, goal = special.ndtri(rates), special.ndtri(rate)
        heights = goal - deviates
        variances = (rates * (1 - rates) / worth / _density(deviates) ** 2)[0]
        odds = _density(goal) / (rate * (1 - rate))  # log odds in one normal deviate

        # A line says roughly where the crossing is, and so which points lie near it.
        weights = 1 / (variances + (_BEND * odds * heights[0] ** 2) ** 2)
        slope, height = np.polyfit(snrs, heights[0], 1, w=np.sqrt(weights))
        if slope <= 0:
            return None
        centre = np.clip(-height / slope, above.min(), below.max())
        away = slope * (snrs - centre)
        weights = 1 / (variances + (_TWIST * odds**2 * away**3) ** 2)
        terms = np.array([np.ones_like(away), away, odds * away**2])
        normal = (terms * weights) @ terms.T + np.diag([0, 0, _BEND**-2])
        sums = (terms * weights) @ heights.T
        sums[2] += self._bends[dut] / _BEND**2
        level, rise, bend = np.linalg.solve(normal, sums)
        if rise[0] <= 0:
            return None
        # A curve that does not reach the rate puts the crossing far off.
        steepness = rise + np.sqrt(np.maximum(rise**2 - 4 * odds * bend * level, 0))
        return np.asarray(centre - 2 * level / np.maximum(steepness, 1e-6) / slope)


def _density(deviates: Reals) -> Reals:
    return np.asarray(np.exp(-(deviates**2) / 2) / np.sqrt(2 * np.pi))


def _drawn(point: PairedPoint, clumpings: Sequence[float], rng: np.random.Generator) -> Reals:
    """Each DUT gets an error event of its own, which the count may have missed by chance."""
    weights = rng.standard_exponential((point.trials.shape[1], _DRAWS))
    unseen = max(clumpings) * rng.standard_exponential((2, _DRAWS))
    weights[:, 0], unseen[:, 0] = 1, 0
    errors, trials = point.errors @ weights, point.trials @ weights
    return np.asarray((errors + unseen) / np.maximum(trials + unseen.sum(axis=0), 1e-9))
