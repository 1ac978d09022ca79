"""Samples of the noise at a DUT's input, for every bench and for the simulation."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, special

from dsp.arrays import Integers, Reals, Samples
from dsp.errors import InputError
from dsp.noise.filtering import averaged, input_mixture
from dsp.noise.mixture import POOR_FIT_DB, Mixture
from dsp.noise.models import Measured, Noise
from dsp.noise.normal import normal
from dsp.noise.recorded import Recorded
from dsp.resampling import resample
from dsp.units import format_quantity

GAUSSIAN_PEAK = 6.5  # standard deviations, which one sample in ten billion exceeds
HIGHEST_IMPULSE = 150.0  # times the signal's rms; room for more would cost it its resolution
_SLIP_EVERY = 64  # stretches; one then has a random length, so that they meet every symbol phase
_MARGIN = 600  # samples at the lower rate, in which the resampler settles
_SEGMENT = 4096


@dataclass(frozen=True)
class Band:
    """Samples, and where the signal lies in them. A real signal at baseband has its centre at 0."""

    sample_rate: float
    is_complex: bool
    centre: float
    width: float  # between both edges of the Nyquist band


class NoiseSamples(ABC):
    """In the signal's band, the mean density is that of white noise of unit variance on a rail."""

    peak = GAUSSIAN_PEAK  # on a rail
    seconds = math.inf  # after which it repeats
    bursts_per_second = math.inf

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator, start: float = 0.0) -> Samples:
        """Single-precision samples, from `start` seconds after the signal's start."""

    def cautions(self) -> list[str]:
        return []


class White(NoiseSamples):
    def __init__(self, is_complex: bool) -> None:
        self._is_complex = is_complex

    def draw(self, count: int, rng: np.random.Generator, start: float = 0.0) -> Samples:
        rails = normal(count * (1 + self._is_complex), rng)
        return rails.view(np.complex64) if self._is_complex else rails


class Stretches(White):
    """White noise whose power is drawn anew for each stretch."""

    def __init__(self, mixture: Mixture, stretch: float, band: Band, aligned: bool = False) -> None:
        super().__init__(band.is_complex)
        self._rate, self._length, self._aligned = (
            band.sample_rate,
            stretch * band.sample_rate,
            aligned,
        )
        self._misfit_db = mixture.misfit_db
        if (share := mixture.burst_share) > 1e-9:
            self.bursts_per_second = share / stretch
        if self._length < 1:
            mixture, self._length = _in_one_sample(mixture, 1 / self._length), 1.0
        self._mixture = mixture
        sizes = np.sqrt(mixture.powers)
        levels = np.geomspace(sizes[0], GAUSSIAN_PEAK * sizes[-1], 400)
        passed = special.erfc(levels[:, None] / sizes / math.sqrt(2)) @ mixture.weights
        self.peak = float(levels[np.count_nonzero(passed[:-1] > 1e-10)])

    def draw(self, count: int, rng: np.random.Generator, start: float = 0.0) -> Samples:
        noise, lengths = super().draw(count, rng), self._lengths(count, rng, start)
        sizes = np.sqrt(self._mixture.powers).astype(np.float32)
        odds = np.cumsum(self._mixture.weights)
        noise *= np.repeat(
            sizes[np.searchsorted(odds, rng.random(len(lengths)) * odds[-1])], lengths
        )
        return noise

    def cautions(self) -> list[str]:
        if self._misfit_db < POOR_FIT_DB:
            return []
        return [
            "the noise is made as Gaussian noise of changing power, and with this duration its "
            f"APD lies up to {self._misfit_db:.1f} dB from the one given"
        ]

    def _lengths(self, count: int, rng: np.random.Generator, start: float) -> Integers:
        """The samples of each stretch."""
        lengths = np.full(math.ceil(1.01 * count / self._length) + 3, self._length)
        if self._aligned:
            lengths[0] -= round(start * self._rate) % self._length
        else:
            slips = lengths[rng.integers(_SLIP_EVERY) :: _SLIP_EVERY]
            slips *= 0.5 + rng.random(len(slips))
            lengths[0] = rng.random() * self._length
        return np.diff(np.minimum(np.rint(np.cumsum(lengths)), count).astype(int), prepend=0)


class Replayed(NoiseSamples):
    """A recording at the DUT's sample rate, repeating. The caller must not count a part twice."""

    def __init__(self, noise: Recorded, band: Band) -> None:
        self._samples, self._rate, self._band = noise.samples, noise.sample_rate, band
        self.seconds, is_iq = noise.seconds, np.iscomplexobj(self._samples)
        if band.is_complex and not is_iq:
            raise InputError("link.noise: the recording is real, but the signal is I/Q")
        centre = 0.0 if is_iq else band.centre
        if centre + band.width / 2 > self._rate / 2:
            given, needed = (
                format_quantity(each, "Hz") for each in (self._rate, 2 * centre + band.width)
            )
            raise InputError(
                f"link.noise: the recording is sampled at {given}, and the signal's band "
                f"needs {needed}"
            )
        density = _density(self._samples, self._rate, centre, band.width)
        self._gain = math.sqrt((1 + is_iq) / (density * band.sample_rate))
        self.peak = 1.25 * self._gain * float(np.abs(self._samples).max())  # also between samples

    def draw(self, count: int, rng: np.random.Generator, start: float = 0.0) -> Samples:
        band, ratio = self._band, self._band.sample_rate / self._rate
        margin = 0 if ratio == 1 else math.ceil(_MARGIN / min(ratio, 1))
        places = (
            round(start * self._rate) - margin + np.arange(math.ceil(count / ratio) + 2 * margin)
        )
        piece = resample(self._samples.take(places, mode="wrap"), self._rate, band.sample_rate)
        if np.iscomplexobj(piece):
            piece *= np.exp(2j * np.pi * rng.random())
            if not band.is_complex:
                piece = self._on_carrier(piece)
        return np.float32(self._gain) * piece[round(margin * ratio) :][:count]

    def _on_carrier(self, piece: Samples) -> Reals:
        """The real part after a shift to the carrier, less what would fold over."""
        band = self._band
        if not band.centre:
            return piece.real
        lines = fft.fft(piece, fft.next_fast_len(len(piece)))
        lines = np.roll(lines, round(band.centre / band.sample_rate * len(lines)))
        lines[len(lines) // 2 :] = 0
        return np.float32(math.sqrt(2)) * fft.ifft(lines)[: len(piece)].real


def noise_samples(noise: Noise, band: Band) -> NoiseSamples:
    """The source of that noise. One that is defined only at the decisions is refused.

    >>> from dsp.noise.models import ClassA
    >>> source = noise_samples(ClassA(duration="1 ms"), Band(48000, False, 1700, 1200))
    >>> round(float(np.var(source.draw(2_000_000, np.random.default_rng(1)))), 1)
    1.0
    """
    if not isinstance(noise, Recorded):
        return _modelled(noise, band)
    if (key := (noise.sample_rate, band)) not in noise.derived:
        noise.derived[key] = Replayed(noise, band)
    return noise.derived[key]


@lru_cache(maxsize=8)
def _modelled(noise: Noise, band: Band) -> NoiseSamples:
    if noise.kind == "gaussian":
        return White(band.is_complex)
    if isinstance(noise, Measured) and noise.burst_length and not noise.stretch:
        longest = format_quantity(noise.burst_length, "s")
        raise InputError(
            "link.noise.duration is missing: the crossing rates show only that impulses last "
            f"about {longest} or less; give that, or survey in a wider bandwidth"
        )
    if not (stretch := noise.stretch):
        raise InputError(
            f"link.noise.duration is missing: {noise.kind} noise at the DUT's input needs the "
            'length of its bursts, as "100 us". Without it, only ber-curve on a rack plays it'
        )
    return Stretches(input_mixture(noise, stretch), stretch, band, bool(noise.aligned))


def highest_impulse(deviation: float) -> float:
    """Where a converter's range ends, beside a signal of unit power and noise of that rms."""
    return max(HIGHEST_IMPULSE, GAUSSIAN_PEAK * deviation)


def _in_one_sample(mixture: Mixture, stretches: float) -> Mixture:
    """A sample that spans several stretches has their mean power."""
    whole, part = divmod(stretches, 1)
    fewer, more = averaged(mixture, int(whole)), averaged(mixture, int(whole) + 1)
    powers = np.r_[fewer.powers, more.powers]
    order = np.argsort(powers)
    return Mixture(powers[order], np.r_[(1 - part) * fewer.weights, part * more.weights][order])


def _density(samples: Samples, rate: float, centre: float, width: float) -> float:
    """The mean two-sided density in a band. Segments overlap so that all samples weigh the same."""
    size = min(fft.next_fast_len(max(_SEGMENT, math.ceil(64 * rate / width))), len(samples))
    size -= size % 2
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)
    inside = np.abs(fft.fftfreq(size, 1 / rate) - centre) <= max(width, rate / size) / 2
    padded = np.pad(samples, (size // 2, size))
    segments = np.lib.stride_tricks.sliding_window_view(padded, size)[:: size // 2]
    energy = 0.0
    for first in range(0, len(segments), 64):
        lines = fft.fft(segments[first : first + 64] * window)[:, inside]
        energy += float(np.square(np.abs(lines), dtype=float).mean(axis=1).sum())
    if not energy:
        raise InputError("link.noise: the recording holds no noise in the signal's band")
    return energy / len(samples) / rate
