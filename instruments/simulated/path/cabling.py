"""The signal's way from the generator to the point where the noise joins it.

What arrives is a steady part, which repeats with the generator's loop and is worked out once, and
a wander about it (fading, phase noise, interference), which is drawn anew for each stretch.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from dsp.arrays import Samples
from dsp.link import Link
from dsp.link.chain import Chain
from dsp.link.waveform import close_loop, emulated_elements
from instruments.simulated.path.faults import distort, distorts, jitter
from instruments.simulated.path.response import Response
from instruments.simulated.path.spectral_lines import Lines, Periodic, to_baseband
from instruments.simulated.settings import Simulation

_MOST_SAMPLES = 1 << 26
_LONGEST_WANDER = 1 << 22  # samples; in a longer record it repeats
_SEAM = 256  # symbols at each end of a stretch, where circular filters wrap round


@dataclass(frozen=True)
class Modulator:
    """An ideal quadrature modulator. Q is `balance` times as strong as I."""

    i: Periodic
    q: Periodic
    balance: float
    carrier: float

    @property
    def period(self) -> float:
        return self.i.period

    @property
    def own_band(self) -> tuple[float, float]:
        reach = self.i.own_band[1]
        return self.carrier - reach, self.carrier + reach

    def band(self, low: float, high: float) -> Lines:
        return self._lines.band(low, high)

    @cached_property
    def _lines(self) -> Lines:
        cycles = max(round(self.carrier * self.period), 1)
        i, q = (rail.band(0, cycles / self.period).amplitudes for rail in (self.i, self.q))
        if self.q.period != self.period or q.size != i.size:  # waveforms out of step carry no Q
            q = np.zeros_like(i)
        q = q * self.balance
        upper, lower = i + 1j * q, i.conj() + 1j * q.conj()
        amplitudes = np.concatenate([lower[:0:-1], 2 * upper[:1], upper[1:]]) / math.sqrt(2)
        return Lines(self.period, amplitudes, (cycles - i.size + 1) / self.period)


class Cabling:
    """The faults, and then the link's elements that the generator's waveform does not contain.

    Voltages are in units of the generator's peak.
    """

    def __init__(self, drive: Periodic, link: Link, simulation: Simulation) -> None:
        self.link, self.drive, self.simulation = link, drive, simulation
        self._per_symbol = link.sps * link.diversity
        symbols = drive.period * link.symbol_rate
        whole = abs(symbols - round(symbols)) < 1e-3 and symbols * self._per_symbol <= _MOST_SAMPLES
        # A waveform of no whole number of symbols is not the link's signal, and passes untouched.
        self.symbols = round(symbols) if whole else 0
        self._first = emulated_elements(link)
        self._end = sum(not element.in_receiver for element in link.channel)
        self._jitters = bool(simulation.phase_noise_deg) and link.modulation.on_carrier
        unsteady = [e.additive or e.random for e in link.channel[self._first : self._end]]
        self._split = self._first + (0 if self._jitters else [*unsteady, True].index(True))
        self._reshapes = not all(unsteady[self._split - self._first :])
        self.wanders = bool(self.symbols) and (self._jitters or any(unsteady))
        self._passes = not self.symbols or not (unsteady or distorts(simulation))

    @cached_property
    def chain(self) -> Chain:
        return Chain(self.link.uncoded, self.symbols)

    @cached_property
    def carrier(self) -> float:
        """The link's carrier, with whole cycles in this waveform."""
        period = self.drive.period
        return round(close_loop(self.link).carrier * period) / period

    @cached_property
    def response(self) -> Response:
        """Of the cable behind the combiner, which the noise passes too."""
        return Response.of_cable(self.simulation, self.link)

    def response_on(self, chain: Chain) -> Samples | float:
        return 1.0 if self.response.is_flat else self.response(self.carrier + chain.frequency)

    @cached_property
    def steady(self) -> Periodic:
        if self._passes:
            return self.drive
        return Lines.from_baseband(self.baseband, self.drive.period, self.carrier)

    @cached_property
    def baseband(self) -> Samples:
        """The steady part, on the grid of `chain`."""
        if self._passes:
            return self._given
        return self._rms * self.chain.propagate(self._fixed, part=slice(self._split, self._end))

    @cached_property
    def power(self) -> float:
        """The steady part's mean square, without the converter's images."""
        if not self.symbols:
            return float(self.drive.band(0, math.inf).powers.sum())
        return float(self.steady.band(*close_loop(self.link).band).powers.sum())

    def stretch(
        self, chain: Chain, first: int, rng: np.random.Generator
    ) -> tuple[Samples, Samples]:
        """The steady part and the whole signal, on a chain's grid, from symbol `first` on."""
        start = first % self.symbols * self._per_symbol
        given = around(self._fixed, start, chain.size)
        part = slice(self._split, self._end)
        jittered = jitter(given, chain, self.simulation, rng) if self._jitters else given
        steady = chain.propagate(given, part=part) if self._reshapes else given
        return self._rms * steady, self._rms * chain.propagate(jittered, rng, part)

    def wander(self, start: float, seconds: float, rng: np.random.Generator) -> Lines:
        """What is added to the steady part for so long from `start`."""
        rate = self.link.symbol_rate
        wanted = min(max(seconds * rate + 2 * _SEAM, 4096), _LONGEST_WANDER / self._per_symbol)
        chain = Chain(self.link.uncoded, fft.next_fast_len(math.ceil(wanted), real=True))
        first = math.floor(start * rate) - _SEAM
        steady, whole = self.stretch(chain, first, rng)
        added = np.roll(whole - steady, first % chain.symbols * self._per_symbol)
        return Lines.from_baseband(added, chain.symbols / rate, self.carrier)

    @cached_property
    def _given(self) -> Samples:
        """The drive without its images, which would count as signal in every element."""
        edges = (*self.drive.own_band, *close_loop(self.link).band)
        filtered = self.drive.band(min(edges), max(edges))
        return to_baseband(filtered, self.chain.size, round(self.carrier * filtered.period))

    @cached_property
    def _rms(self) -> float:
        """That of the wanted signal, to which elements refer their levels."""
        power, loop = np.mean(np.abs(self._given) ** 2, dtype=float), close_loop(self.link)
        if self._first < self._end and self.symbols == len(loop.symbols):
            sent, rng = self.chain.transmit(loop.symbols), np.random.default_rng(0)
            power /= np.mean(np.abs(self.chain.propagate(sent, rng, slice(self._first))) ** 2)
        return math.sqrt(power) or 1.0

    @cached_property
    def _fixed(self) -> Samples:
        """The signal, of unit power, where the first thing that wanders meets it."""
        samples = distort(self._given / self._rms, self.chain, self.simulation)
        return self.chain.propagate(samples, part=slice(self._first, self._split))


@lru_cache(maxsize=3)
def cable(drive: Periodic, link: Link, simulation: Simulation) -> Cabling:
    return Cabling(drive, link, simulation)


def block_chain(link: Link) -> Chain:
    """A chain for stretches of a length that the FFT likes, whatever the waveform's."""
    fitting = 1 << int(math.log2((1 << 18) / (link.sps * link.diversity)))
    return Chain(link.uncoded, max(min(fitting, 1 << 14), 1024))


def around(loop: Samples, start: int, count: int) -> Samples:
    """A copy of `count` values from `start` on, wrapping round along its last axis.

    >>> around(np.arange(3), 2, 5).tolist()
    [2, 0, 1, 2, 0]
    """
    size = loop.shape[-1]
    head = loop[..., start % size :][..., :count]
    turns, rest = divmod(count - head.shape[-1], size)
    return np.concatenate([head, *[loop] * turns, loop[..., :rest]], axis=-1)
