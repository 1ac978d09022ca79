"""The classical all-pole filters. On a carrier, each stands for its band-pass form."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dsp.arrays import Reals, Samples
from dsp.channel.context import ChainContext
from dsp.channel.element import Filter
from dsp.channel.views import LinkView
from dsp.errors import InputError
from dsp.spec import SpecError
from dsp.units import Decibels, Hertz, Ratio, format_quantity


class _AllPole(Filter):
    """H(f) = Π p / (p - j f/cutoff) over the poles p.

    Give `cutoff`, measured from the band's centre, or `bt`: twice that, times a symbol's length.
    """

    order: int = Field(default=3, ge=1, le=20)
    cutoff: Hertz | None = Field(default=None, gt=0)
    bt: Ratio | None = Field(default=None, gt=0)
    phase_equalized: bool = False

    falls_off: ClassVar[bool] = True

    @model_validator(mode="after")
    def _has_one_width(self) -> Self:
        if (self.cutoff is None) == (self.bt is None):
            raise SpecError("cutoff", 'give either cutoff, as "120 kHz", or bt, as 1.0')
        return self

    @abstractmethod
    def poles(self) -> Samples:
        """For a cutoff of 1 rad/s."""

    def cutoff_in(self, link: LinkView) -> float:
        return self.cutoff or (self.bt or 0.0) * link.symbol_rate / 2

    def check(self, link: LinkView) -> None:
        if self.cutoff_in(link) < link.symbol_rate / 100:
            cutoff = format_quantity(self.cutoff_in(link), "Hz")
            raise InputError(f"a cutoff of {cutoff} passes next to nothing of the signal; raise it")

    def check_record(self, record: ChainContext) -> None:
        if record.source:
            return
        if self.cutoff is None:
            raise InputError('bt needs a link\'s symbol rate; give cutoff, as "3 kHz"')
        if self.cutoff < record.sample_rate / 2000:
            cutoff = format_quantity(self.cutoff, "Hz")
            raise InputError(f"a cutoff of {cutoff} passes next to nothing of the signal; raise it")

    def sampling(self, link: LinkView) -> int:
        """As the detector, it needs a band that holds all but 0.3 % of the noise that it passes."""
        if self.at != "detector":
            return super().sampling(link)
        slope = 2 * self.order - 1
        band = 2 * self.cutoff_in(link) * (300 / slope) ** (1 / slope)
        return max(super().sampling(link), 2 * math.ceil(band / link.pulse_rate / 2))

    def response(self, frequency: Reals, link: LinkView) -> Samples:
        gain = np.ones(len(frequency), complex)
        for pole in self.poles():
            gain *= pole / (pole - 1j * frequency / self.cutoff_in(link))
        return np.abs(gain) if self.phase_equalized else gain

    def noise_bandwidth(self, link: LinkView) -> float:
        """∫ |H|² df / |H(0)|² from the centre upward, in Hz; a band-pass form has twice as much.

        >>> from dsp.link import Link
        >>> round(Butterworth(order=1, cutoff="1 kHz").noise_bandwidth(Link()), 1)
        1570.8
        """
        angles = (np.arange(4096) + 0.5) * np.pi / 8192  # f = tan θ reaches to infinity
        gains = np.abs(self.response(self.cutoff_in(link) * np.tan(angles), link))
        return float(self.cutoff_in(link) * np.pi / 2 * np.mean((gains / np.cos(angles)) ** 2))


def _on_the_left(order: int) -> Samples:
    """Points spread evenly over the left half of the unit circle."""
    return 1j * np.exp(1j * np.pi * (np.arange(order) + 0.5) / order)


class Butterworth(_AllPole):
    """Maximally flat: |H|² = 1 / (1 + (f/cutoff)^2n)."""

    kind: Literal["butterworth"] = "butterworth"

    def poles(self) -> Samples:
        return _on_the_left(self.order)


class Chebyshev(_AllPole):
    """Equal ripple up to the cutoff: |H|² ∝ 1 / (1 + ε² Tn²(f/cutoff)), ε² = 10^(ripple/10) - 1."""

    kind: Literal["chebyshev"] = "chebyshev"
    ripple_db: Decibels = Field(default=0.1, ge=1e-4, le=6)

    def poles(self) -> Samples:
        spread = math.asinh((10 ** (self.ripple_db / 10) - 1) ** -0.5) / self.order
        circle = _on_the_left(self.order)
        return math.sinh(spread) * circle.real + 1j * math.cosh(spread) * circle.imag


class Bessel(_AllPole):
    """Maximally flat delay, and 3 dB down at the cutoff."""

    kind: Literal["bessel"] = "bessel"

    def poles(self) -> Samples:
        from scipy.signal import besselap

        return np.asarray(besselap(self.order, norm="mag")[1])
