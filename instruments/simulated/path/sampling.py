"""Samples of the cable's voltage for a digitizer, and of its envelope for an APD meter."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.noise.normal import add_normal, complex_normal
from instruments.simulated.path.envelope import Envelope
from instruments.simulated.path.lines import Periodic
from instruments.simulated.path.outputs import Hiss
from instruments.simulated.path.signal_path import Mix, SignalPath


def record_volts(
    path: SignalPath, points: int, sample_rate: float, rng: np.random.Generator
) -> Reals:
    """A capture on the digitizer's own clock, behind an ideal low-pass filter at half its rate."""
    simulation, mix = path.simulation, path.mix()
    rate = sample_rate * (1 + simulation.clock_error_ppm * 1e-6)
    path.seconds += _wait(mix, rng)
    start = path.seconds - simulation.delay
    volts = np.zeros(points, np.float32)
    for envelope, scale in _envelopes(mix, 0, rate / 2, start, points / rate, rng):
        volts += np.float32(scale) * envelope.sample(start, 1 / rate, points).real
    for hiss in (*mix.hisses, *path.excess_noise(mix)):
        if hiss.bandwidth >= rate / 2:
            add_normal(volts, math.sqrt(hiss.power(0, rate / 2)), rng)
        else:
            size = fft.next_fast_len(max(points, 4096), real=True)
            lines = max(round(hiss.bandwidth / rate * size), 1)
            spectrum = complex_normal(lines + 1, rng, math.sqrt(hiss.power(0, rate) / lines / 2))
            volts += fft.irfft(spectrum, size, norm="forward")[:points]
    path.seconds += points / rate
    return volts


class Detector:
    """The complex envelope in a band, in rms volts, sampled once in 1 / bandwidth.

    The filter is a brick wall, so Gaussian samples are independent.
    """

    def __init__(
        self,
        path: SignalPath,
        centre: float,
        bandwidth: float,
        rng: np.random.Generator,
        floor: Hiss,
    ) -> None:
        self._path, self._rng, self._bandwidth, self._floor = path, rng, bandwidth, floor
        self._band = centre - bandwidth / 2, centre + bandwidth / 2
        path.seconds += _wait(path.mix(), rng) + rng.random() / bandwidth

    def samples(self, count: int) -> Samples:
        mix, start, step = self._path.mix(), self._path.seconds, 1 / self._bandwidth
        values = np.zeros(count, np.complex64)
        for envelope, scale in _envelopes(mix, *self._band, start, count * step, self._rng):
            values += np.float32(scale / math.sqrt(2)) * envelope.sample(start, step, count)
        power = sum(hiss.power(*self._band) for hiss in (*mix.hisses, self._floor))
        add_normal(values, math.sqrt(power / 2), self._rng)
        self._path.seconds += count * step
        return values


def _wait(mix: Mix, rng: np.random.Generator) -> float:
    """Nothing triggers a measurement, so it starts anywhere in the loop."""
    return rng.random() * min(mix.steady[0].shape.period, 10.0) if mix.steady else 0.0


def _envelopes(
    mix: Mix, low: float, high: float, start: float, seconds: float, rng: np.random.Generator
) -> Iterator[tuple[Envelope, float]]:
    for wave in mix.steady:
        yield _steady_envelope(wave.shape, low, high), wave.volts
    if mix.signal and mix.signal.wanders:
        yield Envelope(mix.signal.wander(start, seconds, rng).band(low, high)), mix.volts


@lru_cache(maxsize=3)
def _steady_envelope(shape: Periodic, low: float, high: float) -> Envelope:
    return Envelope(shape.band(low, high))
