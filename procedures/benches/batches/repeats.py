"""What each impairment of a link costs, from a point that is sent again without it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dsp.bits import Count, Places
from dsp.link import Link
from dsp.statistics import Cost
from procedures.judging.counted_curve import CountedCurve
from procedures.points.kept import Kept
from procedures.points.point import MOST_LOST

_SHARE = 0.25  # of the curve's trials, for the first repeats of all the impairments together
_LEAST_BATCHES = 2
_ENOUGH_ERRORS = {False: 200, True: 40}  # of bits and of frames, in the batches that are repeated
_FEWEST_ERRORS = 10  # that give a repeat an error rate
_STEPS_DB = 1.2, 2.0, 3.0, 3.0, 3.0  # at least, after a repeat that had too few errors
_STRIDE = 0.6  # of the way to the lowest point, which is far on a flat curve
_WORST_RATE = {False: 0.1, True: 0.9}  # beyond which a BER or a FER says little of the SNR

# Sends kept batches again at an SNR, with another link
Repeat = Callable[[Link, float, Sequence[Kept]], Iterator[Count]]


@dataclass(frozen=True)
class Impairment:
    """One impairment, and the link without it. An ideal receiver loses nothing to a tracked one."""

    name: str
    without: Link
    is_tracked: bool = False


def impairments_of(link: Link) -> Iterator[Impairment]:
    kinds = [element.kind for element in link.channel]
    for place, element in enumerate(link.channel):
        if not element.in_receiver:  # which only the theory has
            name = element.kind.replace("-", " ")
            if element.fading_rate:
                name += " fading"
            if kinds.count(element.kind) > 1:
                name += f" {kinds[: place + 1].count(element.kind)}"
            others = link.channel[:place] + link.channel[place + 1 :]
            yield Impairment(name, link.replace(channel=others), element.tracked)
    if link.noise.kind != "gaussian":
        yield Impairment("non-Gaussian noise", link.replace(noise={"kind": "gaussian"}))


class Repeats:
    """Repeats the first batches of one point, the same for every impairment."""

    def __init__(self, curve: CountedCurve, repeat: Repeat, impairments: int) -> None:
        self._curve, self._repeat = curve, repeat
        scale = curve.points[0].point.scale
        self._frames, self._confidence = scale.frames, scale.confidence
        sent = sum(len(places.counted) for each in curve.points for places in each.places)
        firsts = [_first(each.batches, _SHARE * sent / impairments) for each in curve.points]
        self._at = self._chosen(firsts)
        self._batches = firsts[self._at]
        self._rates = np.array([curve.rates(each.places)[0] for each in curve.points])
        self._rates[[not each.point.ok for each in curve.points]] = 1.0

    def cost(self, without: Link) -> Cost | None:
        """How much further the measured curve must go to reach the rate of the eased link."""
        curve, at, rates = self._curve, self._at, self._rates.copy()
        snr_db = self._batches[0].snr_db
        if (again := self._followed(without, snr_db, self._batches)) is None:
            return None
        if not curve.points[at].point.ok:
            eased = curve.rates(again)[0]
        else:
            rates[at], eased = curve.rates([each.places for each in self._batches], again)
            if (
                _errors(again) >= _FEWEST_ERRORS
                and (gap := curve.gap(rates, at, eased)) is not None
            ):
                return Cost.of(gap, float(np.median(eased)), self._confidence)
        bound = curve.bound(self._rates, eased, snr_db, self._confidence)
        return bound and self._in_more_noise(without, snr_db, bound)

    def _in_more_noise(self, without: Link, high_db: float, bound: Cost) -> Cost:
        """The eased link errs less than the curve ever does, so lower its SNR until it is alike."""
        curve, low_db = self._curve, -math.inf
        for step_db in _STEPS_DB:
            stride_db = max(step_db, (high_db - curve.snrs[0]) * _STRIDE)
            snr_db = max(high_db - stride_db, (low_db + high_db) / 2)
            if (again := self._followed(without, snr_db, self._batches[:_LEAST_BATCHES])) is None:
                low_db = snr_db
                continue
            eased = curve.rates(again)[0]
            has_rate = _errors(again) >= _FEWEST_ERRORS
            reached = curve.reaching(self._rates, self._at, eased) if has_rate else None
            if reached is not None:
                return Cost.of(reached - snr_db, float(np.median(eased)), self._confidence)
            further = curve.bound(self._rates, eased, snr_db, self._confidence)
            if further and further.db > bound.db:
                bound = further
            if has_rate and (curve.judged is None or len(curve.points) == 1):
                break  # such a curve gives no more than a bound
            low_db, high_db = (low_db, snr_db) if further else (snr_db, high_db)
        return bound

    def _chosen(self, firsts: Sequence[Sequence[Kept]]) -> int:
        """The point with enough errors that is nearest to the judged one; else the likeliest."""
        points, judged = self._curve.points, self._curve.judged
        errors = {
            at: _errors([batch.places for batch in firsts[at]])
            for at in range(len(points) if judged is None else judged + 1)
            if points[at].point.rate < _WORST_RATE[self._frames]
        }
        enough = [at for at, count in errors.items() if count >= _ENOUGH_ERRORS[self._frames]]
        return (
            max(enough) if enough else max(errors, key=errors.__getitem__, default=len(points) - 1)
        )

    def _followed(self, link: Link, snr_db: float, kept: Sequence[Kept]) -> list[Places] | None:
        """The repeat's batches; None if it has a fault, or the DUT's data cannot be followed."""
        counts = list(self._repeat(link, snr_db, kept))
        total = sum(counts, Count())
        if total.fault or total.errors == total.trials or total.lost > MOST_LOST * total.sent:
            return None
        return [count.places or Places() for count in counts]


def _first(batches: Sequence[Kept], trials: float) -> Sequence[Kept]:
    sent = np.cumsum([len(each.places.counted) for each in batches])
    return batches[: max(int(np.searchsorted(sent, trials, "right")), _LEAST_BATCHES)]


def _errors(batches: Sequence[Places]) -> int:
    return sum(len(each.errors) for each in batches)
