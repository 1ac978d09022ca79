"""A link's spectrum at the receiver's input, as an analyzer on the cable would show it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.link.chain import Chain, probe
from dsp.link.link import Link
from dsp.link.waveform import close_loop, emulated_elements

_SYMBOLS_TO_AVERAGE = 1 << 17  # over what differs from one block to the next
_CELLS_PER_RESOLUTION = 16


@dataclass(frozen=True)
class Lines:
    """Spectral lines at frequencies in Hz. The wanted signal's power is 1 on random data."""

    frequency: Reals
    power: Reals

    def power_in(self, low: float, high: float) -> float:
        return float(self.power[(self.frequency >= low) & (self.frequency <= high)].sum())

    def seen_through(self, noise_bandwidth: float, frequency: Reals) -> Reals:
        """The power in a Gaussian resolution filter that is tuned to each frequency."""
        cell, reach = noise_bandwidth / _CELLS_PER_RESOLUTION, 3 * _CELLS_PER_RESOLUTION
        start = frequency.min() - reach * cell
        count = math.ceil((frequency.max() - start) / cell) + reach + 1
        places = np.rint((self.frequency - start) / cell)
        inside = (places >= 0) & (places < count)
        cells = np.bincount(places[inside].astype(int), self.power[inside], count)
        shape = np.exp(-np.pi * (np.arange(-reach, reach + 1) / _CELLS_PER_RESOLUTION) ** 2)
        return np.interp(
            frequency, start + cell * np.arange(count), np.convolve(cells, shape, "same")
        )


@lru_cache(maxsize=2)
def pattern_spectrum(link: Link) -> Lines:
    """The lines of the waveform that the generator plays, once it has passed the cabling."""
    loop, baked = close_loop(link), emulated_elements(link)
    chain, rng = Chain(link.uncoded, len(loop.symbols)), np.random.default_rng(0)
    played = chain.propagate(chain.transmit(loop.symbols), rng, slice(baked))
    steady = not any(element.random for element in link.channel)
    loops = 1 if steady else math.ceil(_SYMBOLS_TO_AVERAGE / chain.symbols)
    passed = (chain.propagate(played, rng, slice(baked, None)) for _ in range(loops))
    lines = _on_cable(chain, sum(map(_periodogram, passed), np.zeros(1)) / loops, loop.carrier)
    if steady:
        return lines
    # Fading keeps the mean power, which so few fades would show only to some tenths of a dB.
    unfaded = pattern_spectrum(link.replace(channel=[e for e in link.channel if not e.random]))
    return Lines(lines.frequency, lines.power * unfaded.power.sum() / lines.power.sum())


def random_spectrum(link: Link, carrier: float = 0.0) -> Lines:
    """The spectrum of random data about a carrier; exact in a linear link."""
    chain, symbols = probe(link.uncoded)
    samples = chain.propagate(chain.transmit(symbols), np.random.default_rng(0))
    return _on_cable(chain, _periodogram(samples), carrier)


def relative_density(link: Link) -> tuple[Reals, Reals]:
    """Frequencies about the carrier, and the density there in dB from its peak, down to -80."""
    edge = min(1.5 * link.occupied_edge, link.sps * link.pulse_rate / 2)
    frequency = np.linspace(-edge if link.modulation.on_carrier else edge / 50, edge, 801)
    power = random_spectrum(link).seen_through(edge / 100, frequency)
    return frequency, 10 * np.log10(np.maximum(power / power.max(), 1e-8))


def occupied_band(frequency: Reals, power: Reals, fraction: float = 0.99) -> tuple[float, float]:
    """The frequencies outside which the rest of the power lies, half on each side.

    >>> low, high = occupied_band(np.linspace(0, 100, 1001), np.ones(1001))
    >>> round(high - low, 6)
    99.0
    """
    below = np.r_[0, np.cumsum(np.diff(frequency) * (power[1:] + power[:-1]) / 2)]
    low, high = np.interp(np.array([1 - fraction, 1 + fraction]) / 2, below / below[-1], frequency)
    return float(low), float(high)


def _periodogram(samples: Samples) -> Reals:
    return np.abs(fft.fft(samples, norm="forward")) ** 2


def _on_cable(chain: Chain, power: Reals, carrier: float) -> Lines:
    on_carrier = chain.scheme.on_carrier
    return Lines(chain.frequency + carrier if on_carrier else np.abs(chain.frequency), power)
