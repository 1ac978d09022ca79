"""The methods of prediction, and the links for which each holds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from dsp.arrays import Reals, Samples
from dsp.errors import InputError, nearest_hint
from dsp.link import Link
from dsp.modulation.schemes import Phase
from dsp.noise.models import Noise
from dsp.rates import averaging, noncoherent
from dsp.rates.averaging import Average
from dsp.rates.margins import BITS, SYMBOLS, Margins, along, directions, margins_of, merge
from dsp.rates.overlap import distinct_share
from dsp.rates.response import Data, Reception, Slicer

AVERAGES: dict[str, Callable[[Margins, Noise], Average]] = {  # the best first
    "closed-form": averaging.directly,
    "exact-isi": averaging.by_convolution,
    "semi-analytic": averaging.directly,
    "gauss-quadrature": averaging.by_quadrature,
    "importance-sampling": averaging.by_importance_sampling,
    "chernoff": averaging.chernoff_bound,
}
METHODS = tuple(AVERAGES)


class Rates(NamedTuple):
    ser: float
    rail_ser: float
    ber: float
    doubt: float  # how far off `ber` may be: a standard error, or a rule's last change


class Curve:
    """A link's error rates as a function of the SNR in dB, by one method."""

    def __init__(self, link: Link, method: str = "auto", data: Data = "random") -> None:
        if data not in ("random", "pattern"):
            raise InputError(f'the data should be "random" or "pattern", not {data!r}')
        self._fading = _flat_fading(link) if method in ("auto", "closed-form") else None
        if self._fading is not None:
            link, data = link.replace(channel=[]), "random"
        self.link, self.reception = link, Reception(link, data)
        self.method = self._choose(method)

    def __call__(self, snr_db: float) -> Rates:
        if self.link.receiver.equalizer:
            return _Evaluation(Slicer(self.reception, snr_db), self.method, self._linear)(snr_db)
        if self._fading is None:
            return self._unequalized(snr_db)
        gains_db, probabilities = self._fading
        rates = probabilities @ np.array([self._unequalized(snr_db + gain) for gain in gains_db])
        return Rates(*rates.tolist())

    @cached_property
    def _unequalized(self) -> Callable[[float], Rates]:
        if self.link.modulation.coherent:
            return _Evaluation(Slicer(self.reception), self.method, self._linear)
        exact = self.method == "closed-form"
        loops = [self.reception.first_loop] if exact else self.reception.loops
        averages = noncoherent.average_over(self.reception, loops)

        def rates(snr_db: float) -> Rates:
            costs, doubt = _pooled([average(snr_db) for average in averages])
            return Rates(*[float(costs[BITS])] * 3, float(doubt[BITS]))

        return rates

    @property
    def _linear(self) -> bool:
        """Whether the taps, and not loops of symbols, stand for the data."""
        return self.method != "semi-analytic" and not self._not_linear()

    def _choose(self, method: str) -> str:
        if method == "monte-carlo":
            raise InputError("monte-carlo counts errors and predicts none; use bench simulate")
        if method not in ("auto", *METHODS):
            raise InputError(f"{method!r} is no method; {nearest_hint(method, ['auto', *METHODS])}")
        if method != "auto" and not self._objection(method):
            return method
        best = next((name for name in METHODS if not self._objection(name)), None)
        if best is None:
            reason = self._objection("semi-analytic")
            raise InputError(f"no method predicts this link: {reason}; use bench simulate")
        if method != "auto":
            reason = self._objection(method)
            raise InputError(f"{method} does not hold for this link: {reason}; use {best}")
        return best

    def _objection(self, method: str) -> str:
        """Why a method does not hold, or nothing."""
        link = self.link
        gaussian, coherent = link.noise.kind == "gaussian", link.modulation.coherent
        if link.receiver.equalizer and not (gaussian and coherent):
            return "its equalizer is predicted only for coherent schemes in Gaussian noise"
        if method == "semi-analytic":
            return ""
        if method == "closed-form":
            return self._not_closed()
        if not coherent:
            return "its detector is not linear"
        if method in ("importance-sampling", "chernoff"):
            return "" if gaussian else "its noise is not Gaussian"
        return self._not_linear()

    def _not_linear(self) -> str:
        if self.reception.data == "pattern":
            return "a pattern's symbols are not independent"
        odd = [each.kind for each in self.link.channel if not (each.linear or each.additive)]
        return f"its {odd[0]} element is not linear and steady" if odd else ""

    def _not_closed(self) -> str:
        link = self.link
        if reason := self._not_linear():
            return reason
        if link.receiver.equalizer or any(element.additive for element in link.channel):
            return "it has an equalizer" if link.receiver.equalizer else "it has interference"
        if link.modulation.coherent:
            return "" if self.reception.taps.memoryless else "it has intersymbol interference"
        if link.channel or link.receiver.timing_error:
            return "its tones are distorted"
        plain = noncoherent.has_formula(self.reception)
        return "" if plain else "that takes Gaussian noise and no threshold offset"


def _flat_fading(link: Link) -> tuple[Reals, Reals] | None:
    """The distribution of a gain in dB, if the channel does nothing but change the SNR by it."""
    scheme, receiver = link.modulation, link.receiver
    by_sign = isinstance(scheme, Phase) or (scheme.levels, scheme.response) == (2, (1,))
    spoilt = receiver.threshold_offset or receiver.timing_error or receiver.equalizer
    if len(link.channel) != 1 or not by_sign or scheme.keying == "on-off" or spoilt:
        return None
    if scheme.staggered or not (scheme.coherent or link.noise.kind == "gaussian"):
        return None
    return link.channel[0].flat_gains(link)


class _Evaluation:
    """The error rates of a coherent slicer."""

    def __init__(self, slicer: Slicer, method: str, linear: bool) -> None:
        self.slicer, self.method, self.linear = slicer, method, linear
        self.scheme, self.noise = slicer.scheme, slicer.reception.link.noise
        self.averages = [
            [AVERAGES[method](margins, self.noise) for margins in self._margins(rail, direction)]
            for rail, direction in enumerate(directions(self.scheme))
        ]

    def __call__(self, snr_db: float) -> Rates:
        pooled = [_pooled([average(snr_db) for average in loops]) for loops in self.averages]
        costs, doubts = np.array(pooled).transpose(1, 2, 0)
        symbols, bits = costs.sum(axis=1)
        if self.method == "chernoff" or self.scheme.rails == 1:
            share = np.ones(2)
        elif self._independent_rails:
            share = np.array([1 - costs[SYMBOLS].prod() / (symbols or 1), 1])
        else:
            share = self._share(self.slicer.noise_rms(1) * 10 ** (-snr_db / 20))
        phases = isinstance(self.scheme, Phase)
        ser = symbols * share[SYMBOLS]
        rail_ser = ser if phases else symbols / self.scheme.rails
        per_bit = (share[BITS] if phases else 1) / self.scheme.bits_per_symbol
        rates = np.clip([ser, rail_ser, bits * per_bit], 0, 1).tolist()
        return Rates(*rates, doubt=float(doubts[BITS].sum() * per_bit))

    def _margins(self, rail: int, direction: complex) -> list[Margins]:
        """The margins to one direction's boundaries: one set, or one for each sampled loop."""
        slicer, rms = self.slicer, self.slicer.noise_rms(direction)
        if not self.linear:
            return [
                margins_of(self.scheme, direction, slicer.passed(loop.variables), loop.targets, rms)
                for loop in slicer.reception.loops
            ]
        if self.method == "closed-form":
            return [margins_of(self.scheme, direction, *slicer.taps.centres(), rms)]
        terms = slicer.taps.terms(direction, rail)
        margins = margins_of(self.scheme, direction, *slicer.taps.centres(rail), rms, terms)
        if not len(slicer.reception.added):
            return [margins]
        added = along(np.array([slicer.passed(row) for row in slicer.reception.added]), direction)
        return [margins.disturbed(*_histogram(added, slicer.reception.link))]

    @cached_property
    def _independent_rails(self) -> bool:
        if isinstance(self.scheme, Phase) or not self.linear or len(self.slicer.reception.added):
            return False
        apart = self.noise.kind == "gaussian" or self.scheme.staggered
        return apart and not self.slicer.taps.crosstalk

    @cached_property
    def _share(self) -> Callable[[float], Reals]:
        if self.method == "closed-form":
            centres, targets = self.slicer.taps.centres()
        else:
            loop = self.slicer.reception.first_loop
            centres, targets = self.slicer.passed(loop.variables), loop.targets
        return distinct_share(self.scheme, centres, targets, self.noise)


def _histogram(added: Samples, link: Link) -> tuple[Reals, Reals]:
    """Values and probabilities for what the channel adds. A Gaussian gets its whole tail."""
    if all(element.gaussian for element in link.channel if element.additive):
        deviations = np.linspace(-10, 10, 1001)
        return deviations * math.sqrt(np.mean(added**2)), special.softmax(-(deviations**2) / 2)
    both = np.r_[added.ravel(), -added.ravel()]
    values, weights = merge(both, np.full((1, len(both)), 1 / len(both)), both.max() / 256 or 1.0)
    return values, weights[0]


def _pooled(results: Sequence[tuple[Reals, Reals]]) -> tuple[Reals, Reals]:
    """The mean over independent loops, whose scatter gives its standard error."""
    if len(results) == 1:
        return results[0]
    costs = np.array([cost for cost, _ in results])
    return costs.mean(axis=0), costs.std(axis=0, ddof=1) / math.sqrt(len(costs))
