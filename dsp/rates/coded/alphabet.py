"""A link without memory, as a list of what one use of its channel may hand to the decoder."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.arrays import Integers, Reals, Samples
from dsp.channel.fading import Rayleigh
from dsp.link import Link
from dsp.modems.soft_values import symbol_ratios
from dsp.modulation.schemes import Amplitude, Phase
from dsp.rates.model.response import Reception

_ENTRIES, _TABLE = 1 << 16, 1 << 16
_RARE = 0.1 / _TABLE  # an entry that is less likely is drawn apart from the table
_PLASTIC = 1.324717957244746  # its powers spread points evenly over a square (Roberts, 2018)
# Noise is listed up to the envelope that is exceeded with a probability of exp(-reach²).
_GAUSSIAN_REACH, _IMPULSIVE_REACH = 8.0, 5.3
# Interference up to this power, beside the squared distance to a threshold, acts as more noise.
_NOISE_LIKE, _NEGLIGIBLE = 3e-3, 1e-4
_MOST_CORRELATION = 0.02
_NEIGHBOURS = 8


@dataclass(frozen=True)
class Alphabet:
    """A row of margins for each outcome of a symbol or a rail, and the outcome's probability."""

    margins: Reals
    probabilities: Reals
    samples: float = math.inf  # from which it was drawn, unless it is a quadrature rule
    normal: tuple[float, float] | None = None  # the margins' mean and variance, if they are normal

    @property
    def width(self) -> int:
        """The bits in one use of the channel."""
        return self.margins.shape[1]

    def hardened(self) -> Alphabet:
        """The same with hard decisions, which leaves one entry for each pattern of errors."""
        places = np.arange(self.width)
        odds = np.bincount((self.margins < 0) @ (1 << places), self.probabilities)
        patterns = np.flatnonzero(odds)
        margins = 1 - 2 * (patterns[:, None] >> places & 1)
        return Alphabet(margins.astype(np.float32), odds[patterns].astype(float), self.samples)

    def draw(self, bits: int, rng: np.random.Generator) -> Reals:
        """The margins of so many bits, which are a multiple of `width`."""
        uses, (table, rare, share) = bits // self.width, self._tables
        margins = table.take(np.frombuffer(rng.bytes(2 * uses), np.uint16), axis=0)
        if count := rng.binomial(uses, share):
            chosen = pick(self.probabilities[rare], rng.random(count))
            margins[rng.integers(uses, size=count)] = self.margins[rare[chosen]]
        return margins.ravel()

    @cached_property
    def _tables(self) -> tuple[Reals, Integers, float]:
        """Equally likely margins that stand for the common entries; the rare ones; their share."""
        order = np.argsort(self.margins.min(axis=1))
        least = _RARE if len(order) > _TABLE // 16 else 1e-2  # few entries would round unevenly
        is_rare = self.probabilities[order] < min(least, self.probabilities.max() / 2)
        common, rare = order[~is_rare], order[is_rare]
        chosen = pick(self.probabilities[common], (np.arange(_TABLE) + 0.5) / _TABLE)
        return self.margins[common[chosen]], rare, float(self.probabilities[rare].sum())


def pick(weights: Reals, quantiles: Reals) -> Integers:
    """The entries at these quantiles of a distribution that need not add up to 1."""
    below = np.cumsum(weights)
    return np.searchsorted(below[:-1], quantiles * below[-1], side="right")


def has_independent_symbols(link: Link) -> bool:
    """Whether each symbol has noise and a fade of its own, and meets no other symbol."""
    scheme = link.modulation
    if scheme.differential or link.noise.at_input or link.receiver.timing_error:
        return False
    alone = not scheme.staggered and len(scheme.response) == 1 and not link.receiver.equalizer
    by_pulse = all(isinstance(each, Rayleigh) and not each.doppler for each in link.channel)
    return alone and by_pulse and (scheme.compares_tones or bool(link.channel))


class Constellation:
    """A coherent link whose decision variables are fixed points plus independent noise."""

    def __init__(self, reception: Reception, interference: float) -> None:
        self._link, self._scheme = reception.link, reception.scheme
        self._noise_rms, self._interference = reception.noise_rms, interference
        self._centres, targets = reception.taps.centres()
        scheme = self._scheme
        self._signs = 1.0 - 2.0 * scheme.decide(targets).reshape(len(targets), -1)
        gaussian = self._link.noise.kind == "gaussian"
        by_rail = isinstance(scheme, Amplitude) and not scheme.bit_map and gaussian
        self.is_by_rail = by_rail and (scheme.rails == 1 or self._has_like_rails(targets))
        self.width = scheme.width if self.is_by_rail else scheme.bits_per_symbol

    @classmethod
    def of(cls, link: Link) -> Constellation | None:
        """The uncoded link's constellation, if it is all that there is to the link."""
        scheme, gaussian = link.modulation, link.noise.kind == "gaussian"
        fixed = all(each.linear and not (each.additive or each.random) for each in link.channel)
        if not (fixed and scheme.coherent and len(scheme.response) == 1) or scheme.differential:
            return None
        if link.noise.at_input or link.receiver.equalizer or (scheme.staggered and not gaussian):
            return None
        reception = Reception(link)
        if np.abs(reception.noise_correlation[1 : _NEIGHBOURS + 1]).max() > _MOST_CORRELATION:
            return None
        others = reception.taps.others
        interference = scheme.symbol_power * float(np.sum(np.abs(others) ** 2)) / len(others)
        interference /= scheme.rails
        clearance = math.sin(math.pi / scheme.levels) if isinstance(scheme, Phase) else 1.0
        is_weak = interference < (_NOISE_LIKE if gaussian else _NEGLIGIBLE) * clearance**2
        return cls(reception, interference) if is_weak else None

    def _has_like_rails(self, targets: Samples) -> bool:
        in_phase = dict(zip(targets.real, self._centres.real, strict=True))
        apart = [in_phase[each.real] + 1j * in_phase[each.imag] for each in targets]
        return bool(np.allclose(apart, self._centres, atol=1e-3))

    def deviation(self, snr_db: float) -> float:
        """The rms noise on a rail."""
        return math.sqrt(self._noise_rms**2 / 2 * 10 ** (-snr_db / 10) + self._interference)

    @cached_property
    def amplitude(self) -> float | None:
        """Half the distance between a 0 and a 1, if each bit is antipodal in Gaussian noise."""
        if not (self.is_by_rail and self.width == 1):
            return None
        low, high = self._centres[0].real, self._centres[-1].real
        return float(high) if high > 0 and math.isclose(-low, high, rel_tol=1e-3) else None

    def alphabet(self, snr_db: float) -> Alphabet:
        points, noise, probabilities = self._rule
        deviation = self.deviation(snr_db)
        variables = self._centres[points] + math.sqrt(2) * deviation * noise
        variables = variables if self._scheme.rails == 2 else variables.real
        ratios = symbol_ratios(self._scheme, variables, deviation).reshape(len(points), -1)
        margins = (ratios * self._signs[points])[:, : self.width]
        margins, normal = np.clip(margins, -1e30, 1e30).astype(np.float32), None
        if amplitude := self.amplitude:
            normal = 2 * amplitude / deviation**2, 4 / deviation**2
        return Alphabet(margins, probabilities, normal=normal)

    @cached_property
    def _rule(self) -> tuple[Integers, Samples, Reals]:
        """Points, noise of unit power and probabilities, which cover the noise's far tail."""
        noise, count = self._link.noise, np.arange(_ENTRIES) + 0.5
        reach = _GAUSSIAN_REACH if noise.kind == "gaussian" else _IMPULSIVE_REACH
        depths = reach * count / _ENTRIES
        turns, shares = count / _PLASTIC % 1, count / _PLASTIC**2 % 1
        envelopes = depths if noise.kind == "gaussian" else noise.envelope(np.exp(-(depths**2)))
        weights = depths * np.exp(-(depths**2))
        points = (shares * len(self._centres)).astype(int)
        return points, envelopes * np.exp(2j * np.pi * turns), weights / weights.sum()
