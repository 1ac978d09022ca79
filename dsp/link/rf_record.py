"""Records for an RF generator: the link's pattern, with noise or an interferer, and no seam."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import count

import numpy as np
from scipy import fft

from dsp.arrays import Samples
from dsp.link.chain import Chain
from dsp.link.link import Link
from dsp.link.signalless import with_some_signal
from dsp.link.waveform import close_loop, emulated_elements
from dsp.noise.normal import complex_normal
from dsp.noise.source import Band, NoiseSamples, highest_impulse, noise_samples
from dsp.snr import noise_deviation

FLAT = 0.4  # of a generator's sample rate, on each side of its carrier
_LARGEST = 0.9  # of full scale, which leaves room for the peaks between samples
_OTHER_SYMBOLS = 1 << 14


@dataclass(frozen=True)
class Interferer:
    """A tone, or another transmitter like the link's own, at an offset from the carrier."""

    offset: float
    is_modulated: bool = False

    def edge(self, link: Link) -> float:
        """How far it reaches from its own centre."""
        return link.band_edge if self.is_modulated else 0.0


@dataclass(frozen=True, eq=False)
class RfRecord:
    """I + jQ. The generator is tuned `offset` above the link's carrier."""

    samples: Samples
    sample_rate: float
    offset: float
    excess_db: float  # the whole record's mean power over that of the signal that it is made for

    @classmethod
    def of(cls, samples: Samples, sample_rate: float, offset: float = 0.0) -> RfRecord:
        """From samples in which that signal has unit power."""
        size = np.abs(samples)
        excess_db = 10 * math.log10(np.mean(size**2, dtype=float))
        scaled = (samples * np.float32(_LARGEST / size.max())).astype(np.complex64, copy=False)
        return cls(scaled, sample_rate, offset, excess_db)


def points_per_symbol(link: Link, least_rate: float, beside: Interferer | None = None) -> int:
    """Enough that all the receiver may hear lies where the generator is flat."""
    loop = close_loop(link)
    reach = loop.band[1] - loop.carrier + (abs(beside.offset) if beside else 0.0)
    least = max(4 * link.diversity, max(reach / FLAT, least_rate) / link.symbol_rate)
    return fft.next_fast_len(math.ceil(least - 1e-9))


def is_steady(link: Link) -> bool:
    """Whether a record of this link holds nothing that was drawn at random."""
    return not any(each.additive or each.random for each in link.channel[: emulated_elements(link)])


def pattern_record(
    link: Link,
    passes: int,
    per_symbol: int,
    rng: np.random.Generator,
    *,
    snr_db: float = math.inf,
    noise_start: float = 0.0,
    beside: Interferer | None = None,
    beside_db: float = 0.0,
) -> RfRecord:
    """So many passes of the closed pattern through the link's channel.

    The noise is white. With an interferer, `beside_db` over the signal, the generator is tuned to
    that, so that its carrier leakage and its image fall on the interferer and not on the signal.

    >>> link = Link(scheme="qpsk", pattern="prbs9")
    >>> record = pattern_record(link, 8, 4, np.random.default_rng(1), snr_db=6.02)
    >>> len(record.samples), round(record.excess_db)
    (16352, 3)
    """
    symbols = passes * len(close_loop(link).symbols)
    size, sample_rate = symbols * per_symbol, per_symbol * link.symbol_rate
    cycles = _cycles(beside.offset / link.symbol_rate, symbols) if beside else 0
    spectrum = np.zeros(size, np.complex64)
    if is_steady(link):
        _add_lines(spectrum, _steady_lines(link), spacing=passes, shift=-cycles)
    else:
        _add_lines(spectrum, _lines(link, passes, rng), shift=-cycles)
    if beside:
        other = _other_lines(link, symbols, rng) if beside.is_modulated else np.ones(1)
        _add_lines(spectrum, other * 10 ** (beside_db / 20) * np.exp(2j * np.pi * rng.random()))
    samples = fft.ifft(spectrum, norm="forward", overwrite_x=True)
    rail = noise_deviation(snr_db, link.symbol_rate, sample_rate)
    if rail and link.noise.kind != "gaussian":
        noise = rail * record_noise(link, per_symbol).draw(size, rng, noise_start)
        highest = highest_impulse(rail)
        samples += noise * (highest / np.maximum(np.abs(noise), highest))
    elif rail:
        samples += complex_normal(size, rng, math.sqrt(2) * rail)
    return RfRecord.of(samples, sample_rate, cycles * link.symbol_rate / symbols)


def record_noise(link: Link, per_symbol: int) -> NoiseSamples:
    band = Band(per_symbol * link.symbol_rate, True, 0.0, link.symbol_rate)
    return noise_samples(link.noise, band)


def interferer_record(
    link: Link, interferer: Interferer, least_rate: float, rng: np.random.Generator
) -> RfRecord:
    """The interferer alone, for a second generator. Its phase and clock slide past the link's."""
    offset = interferer.offset or link.symbol_rate / 1009
    if not interferer.is_modulated:
        return RfRecord.of(np.ones(4096, np.complex64), least_rate, offset)
    link = with_some_signal(link)
    per_symbol = points_per_symbol(link, 1.01 * least_rate)
    spectrum = np.zeros(_OTHER_SYMBOLS * per_symbol, np.complex64)
    _add_lines(spectrum, _other_lines(link, _OTHER_SYMBOLS, rng))
    sample_rate = float(f"{per_symbol * link.symbol_rate * 0.9997:.7g}")
    return RfRecord.of(fft.ifft(spectrum, norm="forward"), sample_rate, offset)


def _cycles(per_symbol: float, symbols: int) -> int:
    """Whole cycles that share no factor with the symbols, so that decisions meet every phase."""
    nearest = max(round(abs(per_symbol) * symbols), 1)
    cycles = next(each for each in count(nearest) if math.gcd(each, symbols) == 1)
    return -cycles if per_symbol < 0 else cycles


def _lines(link: Link, passes: int, rng: np.random.Generator) -> Samples:
    symbols = np.tile(close_loop(link).symbols, passes)
    chain = Chain(link.uncoded, len(symbols))
    passed = chain.propagate(chain.transmit(symbols), rng, slice(emulated_elements(link)))
    return fft.fft(passed, norm="forward")


@lru_cache(maxsize=2)
def _steady_lines(link: Link) -> Samples:
    return _lines(link, 1, np.random.default_rng(0))


def _other_lines(link: Link, symbols: int, rng: np.random.Generator) -> Samples:
    """Random data in the time of the link's `symbols`, on a clock that is a little slow."""
    chain = Chain(link.uncoded.replace(channel=[]), symbols - max(symbols // 512, 1))
    sent = chain.transmit(chain.scheme.random_symbols(chain.symbols, rng))
    lines = fft.fft(sent, norm="forward") * chain.advance(rng.random())
    return lines / np.linalg.norm(lines)


def _add_lines(spectrum: Samples, lines: Samples, spacing: int = 1, shift: int = 0) -> None:
    """Add lines that are in an FFT's order, leaving out those that would fold over."""
    places = fft.ifftshift(np.arange(len(lines)) - len(lines) // 2) * spacing + shift
    kept = 2 * np.abs(places) < len(spectrum)
    spectrum[places[kept]] += lines[kept]
