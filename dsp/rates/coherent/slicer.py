"""The error rates of a coherent slicer: its margins, averaged by one method, rail by rail."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from dsp.arrays import Reals, Samples
from dsp.modulation.schemes import Phase
from dsp.rates.coherent.overlap import distinct_share, paired_share
from dsp.rates.isi.averaging import AVERAGES, Average, pooled
from dsp.rates.isi.moments import MomentBounds
from dsp.rates.model.margins import BITS, SYMBOLS, Margins, along, directions, margins_of
from dsp.rates.model.response import Slicer

_GROUPS = 4  # of an interferer's loops; their scatter gives the uncertainty
_BINS = 256  # from no interference to its peak


class Rates(NamedTuple):
    ser: float
    rail_ser: float
    ber: float
    uncertainty: float  # how far off `ber` may be: a standard error, or a rule's last change
    ber_low: float = math.nan  # true bounds, from the one method that has them
    ber_high: float = math.nan


class Evaluation:
    """A function of the SNR in dB. If `linear`, the taps stand for the data; if not, loops do."""

    def __init__(self, slicer: Slicer, method: str, linear: bool) -> None:
        self.slicer, self.method, self.linear = slicer, method, linear
        self.scheme, self.noise = slicer.scheme, slicer.reception.link.noise
        self.margins = [
            self._margins(rail, direction) for rail, direction in enumerate(directions(self.scheme))
        ]

    @cached_property
    def _averages(self) -> list[list[Average]]:
        method = AVERAGES[self.method]
        return [[method(each, self.noise) for each in samples] for samples in self.margins]

    def __call__(self, snr_db: float) -> Rates:
        means = [pooled([average(snr_db) for average in samples]) for samples in self._averages]
        costs, uncertainties = np.array(means).transpose(1, 2, 0)
        return self._rates(costs, uncertainties, snr_db)

    def _rates(self, costs: Reals, uncertainties: Reals, snr_db: float) -> Rates:
        """From the two costs of each direction's boundaries."""
        symbols, bits = costs.sum(axis=1)
        rms = self.slicer.noise_rms(1) * 10 ** (-snr_db / 20)
        if self.method == "chernoff" or self.scheme.rails == 1:
            share: Reals = np.ones(2)
        elif self._independent_rails:
            share = np.array([1 - costs[SYMBOLS].prod() / (symbols or 1), 1])
        else:
            share = self._share(rms)
        if self.scheme.differential:
            share = share * self._paired_share(rms)
        phases = isinstance(self.scheme, Phase)
        ser = symbols * share[SYMBOLS]
        rail_ser = ser if phases or self.scheme.differential else symbols / self.scheme.rails
        per_bit = (
            share[BITS] if phases or not self.scheme.gray else 1
        ) / self.scheme.bits_per_symbol
        ser, rail_ser, ber = np.clip([ser, rail_ser, bits * per_bit], 0, 1).tolist()
        return Rates(ser, rail_ser, ber, uncertainty=float(uncertainties[BITS].sum() * per_bit))

    def _margins(self, rail: int, direction: complex) -> list[Margins]:
        """The margins to one direction's boundaries: one set, or one for each sample."""
        slicer, rms = self.slicer, self.slicer.noise_rms(direction)
        if not self.linear:
            return [
                margins_of(self.scheme, direction, slicer.passed(loop.variables), loop.targets, rms)
                for loop in slicer.reception.loops
            ]
        if self.method == "closed-form":
            return [margins_of(self.scheme, direction, *slicer.taps.centres(), rms)]
        own = rail if self.scheme.gray else None
        terms = slicer.taps.terms(direction, own)
        margins = margins_of(self.scheme, direction, *slicer.taps.centres(own), rms, terms)
        return self._disturbed(margins, direction)

    def _disturbed(self, margins: Margins, direction: complex) -> list[Margins]:
        """With what the channel adds. Noise gets its whole tail, and interferers are sampled."""
        power, drawn = 0.0, []
        for element, loops in self.slicer.reception.added:
            added = along(np.array([self.slicer.filtered(loop) for loop in loops]), direction)
            if element.gaussian:
                power += float(np.mean(added**2))
            else:
                drawn.append(added.reshape(_GROUPS, -1))
        if self.noise.kind == "gaussian":
            margins = replace(margins, steady_rms=math.sqrt(2 * power))
        elif power:
            deviations = np.linspace(-10, 10, 201)
            bell = special.softmax(-(deviations**2) / 2)
            margins = margins.disturbed(deviations * math.sqrt(power), bell)
        groups = zip(*drawn, strict=True)
        return [margins.disturbed(*_histogram_of_sum(group)) for group in groups] or [margins]

    @cached_property
    def _independent_rails(self) -> bool:
        if isinstance(self.scheme, Phase) or not self.scheme.gray:
            return False
        if self.noise.kind != "gaussian":  # an impulse hits both, unless one is decided later
            return self.scheme.staggered
        return self.linear and not (self.slicer.reception.added or self.slicer.taps.crosstalk)

    @cached_property
    def _share(self) -> Callable[[float], Reals]:
        return distinct_share(self.scheme, *self._sample, self.noise)

    @cached_property
    def _paired_share(self) -> Callable[[float], Reals]:
        in_order = self.method != "closed-form"
        return paired_share(self.scheme, *self._sample, self.noise, in_order=in_order)

    @cached_property
    def _sample(self) -> tuple[Samples, Samples]:
        """Decision variables that stand for all, and their targets."""
        if self.method == "closed-form":
            return self.slicer.taps.centres()
        loop = self.slicer.reception.first_loop
        return self.slicer.passed(loop.variables), loop.targets


class BoundedEvaluation(Evaluation):
    """With bounds on the BER from that many moments of the interference, for a Gray map."""

    def __init__(self, slicer: Slicer, moments: int) -> None:
        super().__init__(slicer, "moment-bounds", linear=True)
        self._bounds = [MomentBounds(margins, moments) for (margins,) in self.margins]

    def __call__(self, snr_db: float) -> Rates:
        costs, lows, highs = np.array([each(snr_db) for each in self._bounds]).transpose(1, 2, 0)
        low, high = lows[BITS].sum(), highs[BITS].sum()
        if isinstance(self.scheme, Phase) and self.scheme.levels > 4:
            # Two crossings may undo each other's bit, but a wrong symbol has a wrong bit, and it
            # crosses at most its two nearest lines.
            low = lows[SYMBOLS].sum() / 2
        low, high = np.clip(np.array([low, high]) / self.scheme.bits_per_symbol, 0, 1).tolist()
        rates = self._rates(costs, np.zeros_like(costs), snr_db)
        return rates._replace(ber=min(max(rates.ber, low), high), ber_low=low, ber_high=high)


def _histogram_of_sum(samples: Sequence[Reals]) -> tuple[Reals, Reals]:
    """Values and probabilities of a sum of independent, symmetric variables, from samples."""
    step = sum(float(np.abs(each).max()) for each in samples) / _BINS or 1.0
    histograms = []
    for each in samples:
        below, share = np.divmod(np.abs(each) / step, 1)
        places = np.r_[below, below + 1].astype(int)
        side = np.bincount(places, np.r_[1 - share, share]) / (2 * len(each))
        histograms.append(np.r_[side[:0:-1], 2 * side[0], side[1:]])
    probabilities = reduce(np.convolve, histograms)
    return (np.arange(len(probabilities)) - len(probabilities) // 2) * step, probabilities
