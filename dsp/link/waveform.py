"""The waveform that a generator repeats, with no break in pattern, precoder, tails or carrier."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from dsp.arrays import Bits, Samples
from dsp.bits.patterns import find_pattern, prbs
from dsp.errors import InputError
from dsp.link.chain import Chain
from dsp.link.endless_code import cycle_bits, encode_loop, symbols_for
from dsp.link.link import Link
from dsp.modulation.carrier import to_line
from dsp.modulation.pulses import hold_response
from dsp.units import format_quantity

MOST_POINTS = 1 << 26
_GUARD = 0.1  # pulse rates between dc and the band's lower edge
_OVERSAMPLING = 2.2  # keeps the converter's first image clear of the band


@dataclass(frozen=True)
class Loop:
    """A link's pattern as one period, and its place on the cable."""

    link: Link
    bits: Bits
    coded_bits: Bits  # which the symbols carry; the same as `bits` if there is no code
    symbols: Samples
    carrier_cycles: int  # in one period; 0 at baseband
    points: int  # the generator's

    @property
    def duration(self) -> float:
        return len(self.symbols) / self.link.symbol_rate

    @property
    def carrier(self) -> float:
        return self.carrier_cycles / self.duration

    @property
    def sample_rate(self) -> float:
        return self.points // len(self.symbols) * self.link.symbol_rate

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and highest frequency on the cable."""
        reach = _reach(self.link)
        return max(self.carrier - reach, 0.0), self.carrier + reach

    def bits_in(self, symbols: int) -> int:
        """The pattern's bits in so many symbols."""
        return symbols * len(self.bits) // len(self.symbols)


@dataclass(frozen=True)
class Waveform:
    """Samples within ±1 for a generator: real, or I + jQ for two channels."""

    samples: Samples
    loop: Loop
    signal_rms: float  # of the wanted signal once the converter has held it; full scale is 1

    @property
    def sample_rate(self) -> float:
        return self.loop.sample_rate


def emulated_elements(link: Link) -> int:
    """How many leading elements the generator puts in its waveform. The rest are in the cabling."""
    for index, element in enumerate(link.channel):
        # An RF record holds the noise too, so it is drawn anew for each gate and can hold a fade.
        if element.external or element.in_receiver or (element.random and link.connection != "rf"):
            return index
    return len(link.channel)


def _reach(link: Link) -> float:
    """How far from the centre the cable must carry signal, and noise that the receiver passes."""
    heard = link.band_edge if link.matched else link.sps * link.pulse_rate / 2
    return max([heard, *(element.reach(link) for element in link.channel)])


def _nominal_carrier(link: Link) -> float:
    if not link.modulation.on_carrier:
        return 0.0
    if link.carrier is None or link.connection == "rf":  # an IF, for a receiver that converts down
        return math.ceil(_reach(link) / link.pulse_rate + _GUARD) * link.pulse_rate
    if link.carrier <= _reach(link):
        least = format_quantity(_reach(link), "Hz")
        raise InputError(f"link.carrier: the band would fold over dc; set it above {least}")
    return link.carrier


def _points_per_symbol(link: Link) -> int:
    top = _reach(link) + (_nominal_carrier(link) if link.connection == "if" else 0.0)
    return max(4, math.ceil(_OVERSAMPLING * top / link.pulse_rate)) * link.diversity


def _whole_bits(link: Link) -> int:
    """The fewest whole periods of the pattern that fill whole words and symbols."""
    return math.lcm(find_pattern(link.pattern).period, cycle_bits(link))


def _points_for(link: Link, bits: int) -> int:
    return int(symbols_for(link, bits)) * _points_per_symbol(link)


def _refuse_length(link: Link, points: int, most: int) -> None:
    if points > most:
        coded = " with its code" if link.code else ""
        raise InputError(
            f"link.pattern: a repeating waveform of {link.pattern} in {link.scheme}{coded} takes "
            f"at least {points:,} points and there is room for {most:,}; "
            + advice_on_length(link)
            + (", or a lower link.carrier" if link.carrier and link.connection == "if" else "")
        )


def advice_on_length(link: Link) -> str:
    """How to make a loop fit. Not every error counter knows prbs7."""
    if not link.code:
        return "choose a shorter pattern, such as prbs11 or prbs9"
    if link.pattern in ("prbs7", "prbs9"):
        return (
            "the pattern must fill whole words, so choose shorter words or less depth, or set "
            "instruments.generator.max_points if it has more memory"
        )
    return "the pattern must fill whole words, so choose a shorter pattern, such as prbs9"


@lru_cache(maxsize=8)
def close_loop(link: Link) -> Loop:
    """Repeat the pattern until it fills whole words and symbols, and restores the precoder.

    The carrier moves to the nearest frequency with whole cycles in the waveform.

    >>> loop = close_loop(Link(scheme="prs7", pattern="prbs9"))
    >>> len(loop.bits) / 511, loop.points
    (4.0, 4088)
    """
    scheme, per_symbol = link.modulation, _points_per_symbol(link)
    whole = _whole_bits(link)
    _refuse_length(link, _points_for(link, whole), MOST_POINTS)
    bits = prbs(link.pattern, whole)
    coded = encode_loop(link.code, bits)
    repeats = scheme.repeats_to_close(coded)
    count = repeats * len(coded) // scheme.bits_per_symbol
    _refuse_length(link, count * per_symbol, MOST_POINTS)
    bits, coded = np.tile(bits, repeats), np.tile(coded, repeats)
    cycles = round(_nominal_carrier(link) * count / link.symbol_rate)
    return Loop(link, bits, coded, scheme.encode(coded), cycles, count * per_symbol)


def build_waveform(
    link: Link,
    *,
    max_points: int = MOST_POINTS,
    max_sample_rate: float = math.inf,
    held: bool = True,
) -> Waveform:
    """The link's repeating waveform, for a generator with these limits.

    With `held`, x/sin x makes up for a converter that holds each sample.
    """
    for index, element in enumerate(link.channel):
        if element.records_only:
            raise InputError(
                f"link.channel.{index}: a generator's repeating waveform cannot carry the "
                f"{element.kind} element; leave it out, or use it on a [dut] that takes samples "
                "or with bench waveform --sample-rate"
            )
    sample_rate = _points_per_symbol(link) * link.symbol_rate
    if sample_rate > max_sample_rate:
        fastest = format_quantity(link.symbol_rate * max_sample_rate / sample_rate, "Hz")
        raise InputError(
            f"link.symbol_rate: the waveform needs {format_quantity(sample_rate, 'Sa/s')} and the "
            f"generator plays {format_quantity(max_sample_rate, 'Sa/s')}; "
            + ("lower it or link.carrier" if link.carrier else f"set it to {fastest} or less")
        )
    _refuse_length(link, _points_for(link, _whole_bits(link)), max_points)
    loop = close_loop(link)
    _refuse_length(link, loop.points, max_points)

    chain = Chain(link.uncoded, len(loop.symbols))
    emulated = slice(emulated_elements(link))
    baseband = chain.propagate(chain.transmit(loop.symbols), np.random.default_rng(0), emulated)
    samples = to_line(baseband, loop.points, loop.carrier_cycles if link.connection == "if" else 0)
    if held:
        samples = equalise_hold(samples)
    peak = float(max(np.abs(samples.real).max(), np.abs(samples.imag).max()))
    return Waveform(samples / peak, loop, 1 / peak)


def equalise_hold(samples: Samples) -> Samples:
    """Apply x/sin x to a waveform, so that holding each sample leaves its spectrum as it was."""
    equalised = fft.ifft(fft.fft(samples) / hold_response(fft.fftfreq(len(samples)), 1.0))
    return equalised if np.iscomplexobj(samples) else equalised.real
