"""What a difference between two error rates is worth in dB, on a curve that was itself counted."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from dsp.arrays import Integers, Reals
from dsp.statistics.loss import straightened

_DRAWS = 4000
_APART = 2.5  # standard errors between two points that show the curve's slope
_ROUGHEST = 1.0  # the standard error of the log of a rate that is worth joining
_FULLEST = 0.97  # of the trials wrong, beyond which a rate says little of the SNR
_REACH_DB = 1.0  # how far the curve is carried on beyond its points
_BY_CHANCE = 0.002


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
        shares = [0.5, tail, 1 - tail, _BY_CHANCE]
        db, low, high, surely = np.quantile(draws_db, shares, method="nearest").tolist()
        return cls(db, low, high, surely, rate)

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


def is_known(rates: Reals) -> bool:
    """Whether these draws of one rate rest on some errors, and on some right trials."""
    return bool(np.log(rates).std() < _ROUGHEST and np.median(rates) < _FULLEST)


def snrs_reaching(
    snrs_db: Reals, curve: Reals, rates: Reals, through: int, *, frames: bool
) -> Reals | None:
    """Where each draw of a curve has that draw of `rates`; None if the curve does not show it.

    `curve` has a row of draws for each of the rising SNRs. It is joined up from `through`.
    """
    heights, wanted = map(_probit if frames else straightened, (curve, rates))
    used = _clearly_apart(heights, np.flatnonzero([is_known(each) for each in curve]), through)
    if len(used) < 2:
        return None
    snrs, heights = snrs_db[used], heights[used]
    piece = np.clip((heights < wanted).sum(axis=0) - 1, 0, len(used) - 2)
    lower, upper = (np.take_along_axis(heights, piece[None] + end, 0)[0] for end in (0, 1))
    found = snrs[piece] + np.diff(snrs)[piece] * (wanted - lower) / np.maximum(upper - lower, 1e-9)
    is_near = snrs[0] - _REACH_DB <= np.median(found) <= snrs[-1] + _REACH_DB
    return np.asarray(found) if is_near else None


def _probit(rates: Reals) -> Reals:
    """Nearly a straight line against dB, for a frame error ratio."""
    return np.asarray(-special.ndtri(np.minimum(rates, 1 - 1e-9)))


def _clearly_apart(heights: Reals, known: Integers, through: int) -> list[int]:
    """The known point that is nearest to one, and those on each side that clearly lie beyond it."""
    if not len(known):
        return []
    first = int(known[np.argmin(abs(known - through))])
    used = [first]
    for way, points in ((1, known[known > first]), (-1, known[known < first][::-1])):
        last = first
        for point in points.tolist():
            rise = way * (heights[point] - heights[last])
            if rise.mean() > _APART * rise.std():
                used.append(last := point)
    return sorted(used)
