"""An amplifier between filters, as a Volterra series (Altınkaya, 1990, section 6.3).

The amplifier is taken as Σ γ[m] z |z|^2m. With s the response before it and u that after it, the
kernel of order 2m+1 is γ[m] ∫ u(-t) s(t - n₁) ... s(t - n[m+1]) s*(t - n[m+2]) ... dt (eq. 6.19).
Since the kernels factor like that, the sum over all of them (eq. 6.24) takes only the two filters
and the polynomial, and no kernel has to be dropped.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.channel.element import Filter
from dsp.channel.nonlinear import Amplifier, Twt
from dsp.errors import InputError
from dsp.link import Link
from dsp.link.chain import Chain, probe
from dsp.receiver.acquisition import design_setting

ORDER = 7  # Altınkaya's, for the travelling-wave tube
_MOST_MISFIT, _NO_MISFIT = 0.01, 1e-6  # rms, over the amplifier's output
_QUANTILES = 4096
_KERNEL_SYMBOLS, _LAGS = 256, range(-3, 4)


class Polynomial(Amplifier):
    """An amplifier's series. It has no kind of its own, so no link finds it by name."""

    kind: Literal[None] = None  # type: ignore[assignment]
    gains: tuple[tuple[float, float], ...]  # the real and the imaginary part of each γ

    @property
    def coefficients(self) -> Samples:
        return np.array(self.gains) @ np.array([1, 1j])

    def output(self, envelope: Reals) -> Samples:
        series = envelope * np.polyval(self.coefficients[::-1], envelope**2)
        return series if self.coefficients.imag.any() else series.real


@dataclass(frozen=True)
class Kernel:
    """`value` times these symbols, and the conjugates of those, is part of decision variable 0.

    Symbols and variable are scaled to unit power. Terms that differ only in order are summed.
    """

    symbols: tuple[int, ...]
    conjugates: tuple[int, ...]
    value: complex

    @property
    def order(self) -> int:
        return len(self.symbols) + len(self.conjugates)

    @property
    def term(self) -> str:
        """As a formula.

        >>> Kernel((0, 1), (-1,), 0.1).term
        'a[0] a[1] a*[-1]'
        """
        return " ".join(
            [*(f"a[{n}]" for n in self.symbols), *(f"a*[{n}]" for n in self.conjugates)]
        )


def objection(link: Link) -> str:
    """Why the series does not describe this link, or nothing."""
    scheme, places = link.modulation, _amplifiers(link)
    if len(places) != 1:
        return "it has more than one amplifier" if places else "it has no amplifier"
    if scheme.keying or scheme.staggered or not scheme.coherent:
        return "the series takes a coherent scheme that sends one pulse for each symbol"
    for index, element in enumerate(link.channel):
        if element.additive and index < places[0]:
            return f"what its {element.kind} element adds passes through the amplifier"
        if not (isinstance(element, Filter | Amplifier) or element.additive):
            return f"its {element.kind} element is neither a filter nor an amplifier"
    amplifier, envelope = _drive(link)
    if (misfit := _fit(amplifier, envelope)[1]) <= _MOST_MISFIT:
        return ""
    reason = f"a series of order {ORDER} misses its {amplifier.kind}'s output by {misfit:.1%}"
    if isinstance(amplifier, Twt):
        for backoff_db in range(math.floor(amplifier.backoff_db) + 1, 61):
            if _fit(amplifier.replace(backoff_db=backoff_db), envelope)[1] <= _MOST_MISFIT:
                return f"{reason}, and needs a back-off of {backoff_db} dB or more"
    return reason


def as_series(link: Link) -> Link:
    """The link with its amplifier's series in the amplifier's place."""
    channel = list(link.channel)
    channel[_amplifiers(link)[0]] = _fit(*_drive(link))[0]
    return link.model_copy(update={"channel": tuple(channel)})


def volterra_kernels(link: Link, each_order: int | None = 3) -> list[Kernel]:
    """The largest kernels of each order, among the three symbols to either side of a decision.

    They describe the receive filter's output, before any equalizer.
    """
    if reason := objection(link):
        raise InputError(f"volterra does not hold for this link: {reason}")
    place, (series, _), link = _amplifiers(link)[0], _fit(*_drive(link)), as_series(link)
    chain, unit = Chain(link, _KERNEL_SYMBOLS), math.sqrt(link.modulation.symbol_power)
    impulse = np.eye(1, chain.size)[0]
    before = chain.propagate(chain.transmit(unit * impulse[: chain.symbols]), part=slice(place))
    level = chain.propagate(impulse, part=slice(place, place + 1))[0] / series.output(impulse)[0]
    after = fft.fft(chain.propagate(level * impulse, part=slice(place + 1, None)))
    weights = fft.fft(after * chain.sampler(design_setting(link))[0]) / (chain.size * unit)
    pulses = {lag: np.roll(before, lag * link.sps) for lag in _LAGS}
    kernels = []
    for m, gain in enumerate(series.coefficients):
        (plain, rows), (starred, columns) = _products(pulses, m + 1), _products(pulses, m)
        values = gain * (rows * weights) @ columns.conj().T
        for flat in np.argsort(-np.abs(values), axis=None, kind="stable")[:each_order]:
            row, column = divmod(int(flat), len(starred))
            kernels.append(Kernel(plain[row], starred[column], complex(values[row, column])))
    return kernels


def _products(pulses: dict[int, Samples], count: int) -> tuple[list[tuple[int, ...]], Samples]:
    """Each choice of `count` lags, and the product of its pulses times its number of orders."""
    choices = list(itertools.combinations_with_replacement(pulses, count))
    one = np.ones_like(pulses[0])
    products = [
        math.prod((pulses[lag] for lag in lags), start=one)
        * (math.factorial(count) / math.prod(map(math.factorial, Counter(lags).values())))
        for lags in choices
    ]
    return choices, np.array(products)


def _amplifiers(link: Link) -> list[int]:
    return [index for index, each in enumerate(link.channel) if isinstance(each, Amplifier)]


@lru_cache(maxsize=16)
def _drive(link: Link) -> tuple[Amplifier, Reals]:
    """The amplifier, and equally likely values of the envelope at its input."""
    place, (chain, symbols) = _amplifiers(link)[0], probe(link)
    envelope = np.sort(np.abs(chain.propagate(chain.transmit(symbols), part=slice(place))))
    amplifier = link.channel[place]
    assert isinstance(amplifier, Amplifier)
    return amplifier, envelope[np.linspace(0, len(envelope) - 1, _QUANTILES).astype(int)]


def _fit(amplifier: Amplifier, envelope: Reals) -> tuple[Polynomial, float]:
    """By least squares, which holds much nearer to saturation than Taylor's coefficients do."""
    output = amplifier.output(envelope)
    for order in range(1, ORDER + 1, 2):
        powers = envelope[:, None] ** np.arange(1, order + 1, 2)
        gains = np.linalg.lstsq(powers, output)[0]
        misfit = float(np.linalg.norm(powers @ gains - output) / np.linalg.norm(output))
        if misfit < _NO_MISFIT:
            break
    return Polynomial(gains=tuple((float(each.real), float(each.imag)) for each in gains)), misfit
