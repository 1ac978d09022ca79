"""What a difference between two error rates is worth in dB, on a curve that was itself counted."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Reals
from dsp.statistics.loss import straightened

_DRAWS = 2000
_APART = 3.0  # standard errors between two points that show the curve's slope
_ROUGHEST = 0.5  # the standard error of the log of a rate that is worth joining
_REACH_DB = 1.0  # how far the curve is carried on beyond its points
_SURE = 3.1  # standard errors, which chance exceeds once in a thousand


@dataclass(frozen=True)
class Cost:
    """So many dB at an error rate. Chance alone would not have given a positive `surely`."""

    db: float
    low: float
    high: float
    surely: float
    rate: float

    @classmethod
    def of(cls, draws_db: Reals, rate: float, confidence: float) -> Cost:
        tail = (1 - confidence) / 2
        shares = [tail, 0.16, 0.5, 1 - tail]
        low, below, db, high = np.quantile(draws_db, shares, method="nearest").tolist()
        return cls(db, low, high, min(low, db - _SURE * (db - below)), rate)

    @classmethod
    def at_least(cls, db: float, rate: float) -> Cost:
        return cls(db, db, math.inf, db, rate)


def drawn_rates(trials: Reals, errors: Reals, rng: np.random.Generator) -> Reals:
    """Rates that fit these blocks, by the Bayesian bootstrap (Rubin, 1981).

    The blocks run along the last axis. Several rows share their weights, so that what the same
    noise did to both of two counts drops out of their ratio.
    """
    weights = rng.exponential(size=(trials.shape[-1], _DRAWS))
    unseen = rng.gamma(0.5, size=(*trials.shape[:-1], _DRAWS))
    return np.asarray(np.minimum((errors @ weights + unseen) / (trials @ weights + 0.5), 1.0))


def snrs_reaching(snrs_db: Reals, curve: Reals, rates: Reals, through: int) -> Reals | None:
    """Where each draw of a curve has that draw of `rates`; None if the curve does not show it.

    `curve` has a row of draws for each of the rising SNRs. The point `through` is always used.
    """
    heights, wanted = straightened(curve), straightened(rates)
    used = _clearly_apart(curve, through)
    if len(used) < 2:
        return None
    snrs, heights = snrs_db[used], heights[used]
    piece = np.clip((heights < wanted).sum(axis=0) - 1, 0, len(used) - 2)
    lower, upper = (np.take_along_axis(heights, piece[None] + end, 0)[0] for end in (0, 1))
    found = snrs[piece] + np.diff(snrs)[piece] * (wanted - lower) / np.maximum(upper - lower, 1e-9)
    is_near = snrs[0] - _REACH_DB <= np.median(found) <= snrs[-1] + _REACH_DB
    return np.asarray(found) if is_near else None


def _clearly_apart(curve: Reals, through: int) -> list[int]:
    """The well-counted points on each side of one, each clearly beyond the one before it."""
    heights = straightened(curve)
    is_known = np.maximum(np.log(curve).std(axis=1), heights.std(axis=1)) < _ROUGHEST
    used = [through]
    for way, stop in ((1, len(curve)), (-1, -1)):
        last = through
        for point in range(through + way, stop, way):
            rise = way * (heights[point] - heights[last])
            if is_known[point] and rise.mean() > _APART * rise.std():
                used.append(last := point)
    return sorted(used)
