"""The likelihood of each place at which a curve may cross a target, from the counts near it.

Near the target, a curve is taken to be a straight line in log odds, on top of a floor. Its slope
and its floor are whatever suits each place best (a profile likelihood), so the same fit holds for
a cliff, for a slow fall and for a floor just under the target.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from dsp.arrays import Reals
from dsp.statistics.intervals import RatePoint, deviations

# A distance from the target is in log odds. A deviance is the square of so many standard errors.
_NEAR, _CLEAR, _FAR = 0.5, 0.8, 2.0
_UNDECIDED, _SURE = 6.0, 11.0
_FEWEST_NEAR = 3
_BEND = 0.12  # a real curve leaves the line by up to this times the square of the distance
# Each floor as a share of the target, and how much of it is gone by the last count
_FLOORS = (1e-9, 0.0), (0.35, 0.0), (0.6, 0.0), (0.85, 0.0)
_SHELF = 0.65, 0.9  # which often follows the cliff of a frame error rate
_HALVINGS = 3.5 / 2 ** np.arange(9)  # of the range in which the log of the slope is sought
_BEYOND = np.array([0.1, 1.0, 30.0])  # places outside the counts, in units of their span
_PLACES = 24
_LIKELIEST = 0.25  # the deviance of the places whose middle is the estimate


class LocalFit:
    """The counts around the last fall through the target. They are given by rising `snr_db`."""

    def __init__(self, counts: Sequence[RatePoint], target: float, *, frames: bool) -> None:
        self._floors = np.array([*_FLOORS, _SHELF] if frames else _FLOORS).T[..., None, None]
        xs, trials, errors, setting = np.array(
            [(each.snr_db, each.trials, each.errors, each.deviation_db) for each in counts]
        ).T
        added = 0.5 / min(target, 1 - target)  # trials at the target, so that no odds are zero
        distances = special.logit((errors + added * target) / (trials + added))
        distances -= special.logit(target)
        deviances = _deviance(errors, trials, target)
        kept = _around_the_fall(distances, deviances)
        is_near = ((np.abs(distances) < _NEAR) | (deviances < _UNDECIDED))[kept]
        self.is_supported = is_near.sum() >= _FEWEST_NEAR

        # A count far from the target shows on which side it lies, and little of the line.
        most = _SURE + 1 / (_BEND**2 * distances**2 + 1e-12)
        weights = most / np.maximum(deviances, most)
        self._target, self._xs = target, xs[kept]
        self._trials, self._errors = (weights * trials)[kept], (weights * errors)[kept]
        is_far = (np.abs(distances) > _CLEAR) & (deviances > _UNDECIDED)
        self._far_side = (np.sign(distances) * is_far)[kept]
        self._sure_side = (np.sign(distances) * (deviances > _SURE))[kept]
        shares = self._trials / self._trials.sum()
        self.deviation_db = float(np.linalg.norm(shares * setting[kept]))
        self.used = float(self._xs[0]), float(self._xs[-1])

    def interval(self, confidence: float) -> tuple[float, float, float]:
        """The likeliest place and the ends of its interval, which may lie beyond the counts."""
        xs, spread = self._xs, deviations(confidence)
        beyond = np.ptp(xs) * _BEYOND
        places = np.sort(np.r_[xs[0] - beyond, xs, (xs[1:] + xs[:-1]) / 2, xs[-1] + beyond])
        misfits = self._misfits(places)
        likely = np.flatnonzero(misfits <= misfits.min() + spread**2)
        around = places[np.clip([likely[0] - 1, likely[-1] + 1], 0, places.size - 1)]
        first, last = np.clip(around, *self.used)
        finer = np.linspace(first, last, _PLACES)
        places, order = np.unique(np.r_[places, finer], return_index=True)
        misfits = np.r_[misfits, self._misfits(finer)][order]

        # Counts that scatter more than they should widen the interval (Birge, 1932).
        scatter = max(misfits.min() / xs.size, 1.0) * _for_stopping(self._errors.sum())
        off = np.sqrt((misfits - misfits.min()) / scatter)
        low, high = _within(places, off, spread)
        value = sum(_within(places, off, math.sqrt(_LIKELIEST))) / 2
        high = high if self._falls_beyond(value, spread) else math.inf
        low = xs[(self._sure_side > 0) & (xs < value)].max(initial=low)
        return value, float(low), float(xs[(self._sure_side < 0) & (xs > value)].min(initial=high))

    def _misfits(self, places: Reals) -> Reals:
        """The least deviance of a curve that crosses the target at each of these places."""
        shares, endings = self._floors
        floors, away = self._target * shares, self._xs - places[:, None]
        at_target = special.logit((self._target - floors) / (1 - floors))
        along = np.maximum(away, 0) / np.maximum(away[:, -1:], 1e-300)
        floors = floors * (1 - endings * along)
        slopes = np.full((len(floors), places.size, 1), math.exp(3) / np.ptp(self._xs))
        for change in _HALVINGS:
            line = special.expit(at_target - slopes * away)
            rates = floors + (1 - floors) * line
            pulls = (self._trials - self._errors / rates) * line * away * self._matters(rates)
            pull = pulls.sum(axis=2, keepdims=True)
            slopes *= np.where(pull > 0, math.exp(change), math.exp(-change))
        rates = floors + (1 - floors) * special.expit(np.minimum(at_target - slopes * away, 30))
        misfits = _deviance(self._errors, self._trials, rates) * self._matters(rates)
        return np.asarray(misfits.sum(axis=2).min(axis=0))

    def _matters(self, rates: Reals) -> Reals:
        """A curve levels off at both ends, so the line may overshoot a far count."""
        return np.asarray(self._far_side * (rates - self._errors / self._trials) <= 0)

    def _falls_beyond(self, place: float, spread: float) -> bool:
        """Whether the last counts themselves show a rate below the target, whatever the line."""
        trials, errors = np.cumsum(self._trials[::-1]), np.cumsum(self._errors[::-1])
        is_sure = _deviance(errors, trials, self._target) >= spread**2
        return bool(np.any(is_sure & (errors < self._target * trials) & (self._xs[::-1] >= place)))


def _for_stopping(errors: float) -> float:
    """The factor on the variance that allows for a search's ending at its first narrow interval.

    Few errors give one by chance more often. `python -m tests.searches` shows that it is enough.
    """
    return 1.1 + 2.5 / math.sqrt(errors + 25)


def _deviance(errors: Reals, trials: Reals, rates: Reals | float) -> Reals:
    right = trials - errors
    own = special.xlogy(errors, errors / trials) + special.xlogy(right, right / trials)
    return np.asarray(2 * (own - errors * np.log(rates) - right * np.log1p(-rates)))


def _around_the_fall(distances: Reals, deviances: Reals) -> slice:
    """Out to one far count on each side, and not back to where the rate was low before."""
    is_sure = deviances > _SURE
    last_above = np.flatnonzero(is_sure & (distances > 0)).max(initial=0)
    start = max(
        np.flatnonzero(is_sure & (distances > _FAR)).max(initial=0),
        np.flatnonzero((is_sure & (distances < 0))[:last_above]).max(initial=-1) + 1,
    )
    far_below = np.flatnonzero((is_sure & (distances < -_FAR))[start:])
    return slice(start, start + far_below.min(initial=distances.size) + 1)


def _within(places: Reals, off: Reals, most: float) -> tuple[float, float]:
    """The outermost places that are at most so many standard errors off."""

    def end(inside: int, outside: int) -> float:
        if not 0 <= outside < places.size:
            return math.copysign(math.inf, outside - inside)
        return float(np.interp(most, off[[inside, outside]], places[[inside, outside]]))

    first, last = np.flatnonzero(off <= most)[[0, -1]]
    return end(first, first - 1), end(last, last + 1)
