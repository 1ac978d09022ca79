"""What an element may know of the samples that it is given, and the ways to work on them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.channel.views import LinkView
from dsp.errors import InputError
from dsp.modulation.schemes import Scheme
from dsp.snr import noise_deviation
from dsp.units import format_quantity

_GUARD = 4096  # zeros that keep a filter's ringing from wrapping round


def oscillator(cycles_per_sample: float, count: int, phase: float = 0.0) -> Samples:
    """exp(j(2π f n + phase)) in single precision, however long it runs."""
    side = math.isqrt(count) + 1  # two short tables are quicker than one long one
    turns = 2j * np.pi * cycles_per_sample * np.arange(side)
    coarse, fine = np.exp(side * turns + 1j * phase), np.exp(turns)
    return np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()[:count]


def interpolate_gain(gains: Samples, step: float, count: int) -> Samples:
    """A slowly changing gain at `count` samples, each `step` of its own samples after the last."""
    places = np.arange(count) * step
    return np.interp(places, np.arange(len(gains)), gains).astype(np.complex64)


class FrequencyResponse(Protocol):
    """Anything with a complex gain at each frequency, such as a `Filter`."""

    def response(self, frequency: Reals, link: LinkView) -> Samples: ...


class _NoLink:
    """What a filter is given as the link of samples that have none."""

    def __getattr__(self, name: str) -> Any:
        raise InputError(f"it needs the link's {name}, and these samples come from no link")


class ChainContext:
    """What a channel element knows of the signal chain in which it stands.

    If `is_periodic`, the samples are one period of a link's signal, and their end joins their
    start. Otherwise they are a finite record, from any transmitter, which starts and ends in
    silence. An element's frequencies count from `carrier`, which is 0 unless a link's signal rides
    one. `source` is the link that made the samples, if one did.
    """

    is_periodic = False

    def __init__(
        self,
        sample_rate: float,
        size: int,
        is_complex: bool,
        source: LinkView | None = None,
        carrier: float = 0.0,
    ) -> None:
        self.sample_rate = sample_rate
        self.size = size
        self.is_complex = is_complex
        self.source = source
        self.carrier = carrier
        self.link = source or cast("LinkView", _NoLink())
        self._responses: dict[FrequencyResponse, Samples] = {}

    @cached_property
    def scheme(self) -> Scheme:
        return self.link.modulation

    @cached_property
    def pulse_count(self) -> int:
        """The pulses in one period."""
        if not self.is_periodic:
            raise InputError("it needs whole pulses, which a finite record has not")
        return self.size // self.link.sps

    @cached_property
    def frequency(self) -> Reals:
        """The frequency of each line of the samples' FFT, in Hz."""
        return fft.fftfreq(self.size, 1 / self.sample_rate)

    @property
    def is_envelope(self) -> bool:
        """Whether the signal is I and Q about a known centre, rather than a plain voltage."""
        return self.source.modulation.on_carrier if self.source else self.is_complex

    def to_time(self, spectrum: Samples) -> Samples:
        """The inverse FFT, which is real if the samples are."""
        samples = fft.ifft(spectrum)
        return samples if self.is_complex else samples.real

    def advance(self, pulses: float) -> Samples:
        """The response that makes a periodic signal earlier."""
        turn = 2j * np.pi * pulses / self.pulse_count  # from one line to the next
        side = math.isqrt(self.size) + 1  # two short tables are quicker than one long one
        steps = np.arange(side)
        ramp = np.outer(np.exp(turn * side * steps), np.exp(turn * steps)).ravel()[: self.size]
        ramp[(self.size + 1) // 2 :] *= np.exp(-turn * self.size)
        return ramp

    def noise_deviation(self, snr_db: float) -> float:
        """The rms of each real sample, or of I and of Q, in white noise at the link's SNR."""
        return noise_deviation(snr_db, self.link.nyquist_bandwidth, self.sample_rate)

    def white_noise(self, snr_db: float, rng: np.random.Generator) -> Samples:
        """Noise at that SNR, beside a signal of unit power."""
        if self.is_complex and self.is_envelope:
            return rng.normal(0, self.noise_deviation(snr_db), 2 * self.size).view(complex)
        return rng.normal(0, self.noise_deviation(snr_db), self.size)

    def check_band(self, centre: float, half_width: float = 0.0) -> None:
        """Refuse a band, counted from the carrier, that these samples cannot hold."""
        low, high = (self.carrier + centre + side * half_width for side in (-1, 1))
        top = self.sample_rate / 2
        if not (-top if self.is_complex else 0) <= low <= high < top:
            band = " to ".join(dict.fromkeys(format_quantity(f, "Hz") for f in (low, high)))
            raise InputError(
                f"it lies at {band}, and samples at {format_quantity(self.sample_rate, 'Hz')} "
                f"hold {'±' if self.is_complex else '0 to '}{format_quantity(top, 'Hz')}"
            )

    def filter(self, samples: Samples, response: Callable[[Reals], Samples]) -> Samples:
        """Apply a frequency response. A plain voltage has it mirrored about dc."""
        if self.is_periodic:
            return self.to_time(fft.fft(samples) * self.gains(response, self.frequency))
        size = fft.next_fast_len(len(samples) + max(_GUARD, len(samples) // 8), real=True)
        if not self.is_complex:
            half = fft.rfft(samples, size)
            half *= response(fft.rfftfreq(size, 1 / self.sample_rate) - self.carrier)
            return fft.irfft(half, size)[: len(samples)]
        spectrum = fft.fft(samples, size)
        spectrum *= self.gains(response, fft.fftfreq(size, 1 / self.sample_rate))
        return fft.ifft(spectrum)[: len(samples)]

    def gains(self, response: Callable[[Reals], Samples], frequency: Reals) -> Samples:
        """A response at these frequencies, mirrored about dc for a plain voltage."""
        if self.is_envelope:
            return response(frequency)
        gain = response(np.abs(frequency))
        return np.where(frequency < 0, gain.conj(), gain)

    def response_of(self, element: FrequencyResponse) -> Samples:
        """A filter's gains at `frequency`, worked out once."""
        if element not in self._responses:
            self._responses[element] = self.gains(
                lambda frequency: element.response(frequency, self.link), self.frequency
            )
        return self._responses[element]

    def delay(self, samples: Samples, seconds: float) -> Samples:
        """The same signal later, in a record that is longer by as much."""
        whole, part = divmod(round(seconds * self.sample_rate, 9), 1)
        later = np.pad(samples, (int(whole), math.ceil(part)))
        if not part:
            return later
        plain = ChainContext(self.sample_rate, len(later), np.iscomplexobj(samples))
        return plain.filter(later, lambda f: np.exp(-2j * np.pi * f * part / self.sample_rate))

    def on_envelope(self, samples: Samples, change: Callable[[Samples], Samples]) -> Samples:
        """Change the complex envelope. That of real samples comes from their analytic signal."""
        if self.is_complex:
            return change(samples)
        size = fft.next_fast_len(len(samples) + _GUARD, real=True)
        half = fft.rfft(samples, size)
        half[1 : (size + 1) // 2] *= 2
        analytic = fft.ifft(half, size)[: len(samples)] / math.sqrt(2)
        step = self.carrier / self.sample_rate
        changed = change(analytic * oscillator(-step, len(analytic)))
        return math.sqrt(2) * (changed * oscillator(step, len(changed))).real
