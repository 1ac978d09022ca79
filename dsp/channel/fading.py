"""What a second path, or many, does to a signal."""

from __future__ import annotations

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import fft, special

from dsp.arrays import Reals, Samples
from dsp.channel.context import ChainContext, interpolate_gain
from dsp.channel.element import Element, Filter
from dsp.channel.views import LinkView
from dsp.errors import InputError
from dsp.units import Decibels, Hertz, Seconds


class TwoRay(Filter):
    """A selective fade: H = 1 - b exp(-j2π(f - notch) delay), with 1 - b = 10^(-depth/20).

    The default delay is that of Rummler's (1979) model. Unless the fade is of `minimum_phase`, the
    weaker ray comes first.
    """

    kind: Literal["two-ray"] = "two-ray"
    depth_db: Decibels = Field(ge=0, le=100)
    notch: Hertz = 0.0  # from the band's centre
    delay: Seconds = Field(default=6.3e-9, gt=0)
    minimum_phase: bool = True

    def check(self, link: LinkView) -> None:
        if self.delay * link.symbol_rate > 100:
            raise InputError('the delay is over 100 symbols; write it with its unit, as "6.3 ns"')

    def check_record(self, record: ChainContext) -> None:
        if self.delay * record.sample_rate > 4000:
            raise InputError('the delay is over 4000 samples; write it with its unit, as "2 ms"')
        if not record.source and self.delay * record.sample_rate < 1e-3:
            raise InputError('the delay is too short to shape these samples; set it, as "1 ms"')

    def response(self, frequency: Reals, link: LinkView) -> Samples:
        echo = np.exp(-2j * np.pi * (frequency - self.notch) * self.delay)
        return 1 - (1 - 10 ** (-self.depth_db / 20)) * (echo if self.minimum_phase else echo.conj())


class Rayleigh(Element):
    """Flat fading: a Rayleigh gain of unit mean square, whose phase the receiver is taken to track.

    Each pulse has a gain of its own; with `doppler` it drifts with Clarke's (1968) spectrum.
    """

    kind: Literal["rayleigh"] = "rayleigh"
    doppler: Hertz | None = Field(default=None, gt=0)

    random: ClassVar[bool] = True
    needs_envelope: ClassVar[bool] = False

    @property
    def fading_rate(self) -> float | None:
        return self.doppler

    def check(self, link: LinkView) -> None:
        if self.doppler is None and not link.time_limited:
            raise InputError(
                "raised-cosine pulses overlap, so they cannot fade one by one; "
                'give a doppler, or set link.pulse = "rectangular"'
            )
        if self.doppler and self.doppler > link.pulse_rate / 2:
            raise InputError("the doppler should be under half the symbol rate")

    def check_record(self, record: ChainContext) -> None:
        if self.doppler is None and not record.source:
            raise InputError('with no link there are no pulses to fade; give a doppler, as "5 Hz"')
        if self.doppler and self.doppler >= record.sample_rate / 2:
            raise InputError("the doppler should be under half the sample rate")

    def apply(self, samples: Samples, chain: ChainContext, rng: np.random.Generator) -> Samples:
        """A link's signal keeps its phase, as in the link's theory. Any other does not."""
        if self.doppler is None:
            middles = np.arange(len(samples)) + 0.5
            pulses = (middles * chain.link.pulse_rate / chain.sample_rate).astype(int)
            return samples * rng.rayleigh(0.5**0.5, pulses[-1] + 1)[pulses]
        draw = _clarke_gains if chain.is_periodic else _unrepeated_gains
        gains = draw(self.doppler, len(samples), chain.sample_rate, rng)
        if chain.source:
            return samples * np.abs(gains)
        return chain.on_envelope(samples, lambda envelope: envelope * gains)

    def flat_gains(self, link: LinkView) -> tuple[Reals, Reals] | None:
        if self.doppler and (self.doppler > link.pulse_rate / 1000 or link.diversity > 1):
            return None
        # The mean power of L pulses has a gamma distribution, here over its logarithm.
        gains_db = np.arange(-200 / link.diversity - 10, 18, 2 / math.sqrt(link.diversity))
        gains = 10 ** (gains_db / 10)
        return gains_db, special.softmax(link.diversity * (np.log(gains) - gains))


def _clarke_gains(doppler: float, size: int, rate: float, rng: np.random.Generator) -> Samples:
    """One period of a complex Gaussian gain of unit mean square."""
    half_bin = rate / size / 2
    edges = np.add.outer([-half_bin, half_bin], fft.fftfreq(size, 1 / rate))
    power = np.diff(np.arcsin(np.clip(edges / doppler, -1, 1)), axis=0)[0] / np.pi
    paths = np.sqrt(power / 2) * rng.standard_normal(2 * size).view(complex)
    return fft.ifft(paths, norm="forward")


def _unrepeated_gains(doppler: float, size: int, rate: float, rng: np.random.Generator) -> Samples:
    """The start of a period that lies well beyond both the record and a fade."""
    slow_rate = min(128 * doppler, rate)
    period = fft.next_fast_len(math.ceil(2 * size * slow_rate / rate) + 8192)
    return interpolate_gain(_clarke_gains(doppler, period, slow_rate, rng), slow_rate / rate, size)
