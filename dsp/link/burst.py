"""A link's transmitter output for any bits, as a finite burst at any sample rate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from dsp.arrays import Bits, Samples
from dsp.channel.context import oscillator
from dsp.errors import InputError
from dsp.link.chain import Chain
from dsp.link.link import Link
from dsp.link.waveform import _nominal_carrier
from dsp.resampling import PASSBAND, resample
from dsp.units import format_quantity


@dataclass(frozen=True)
class Burst:
    """The `samples` of `bit_count` bits, which start and end in silence.

    The slice `on` leaves out the filter's tails. `carrier` is in Hz, and 0 at baseband.
    """

    samples: Samples  # float32 or complex64
    sample_rate: float
    bit_count: int
    on: slice
    carrier: float


def shaped_burst(link: Link, bits: Bits, sample_rate: float, *, is_complex: bool) -> Burst:
    """The transmitter's output, with a mean power of 1 on random data.

    Real samples ride the link's carrier, if its scheme has one. Zeros fill the last symbol.
    """
    carrier = burst_carrier(link, sample_rate, is_complex=is_complex)
    sender = transmitter_of(link, sample_rate)
    scheme, rate = sender.modulation, sender.pulse_rate * sender.sps
    lead = _past_symbols(link)
    width = scheme.bits_per_symbol
    symbols = scheme.encode(np.pad(bits, (lead * width, -len(bits) % width)))
    tail, per_symbol = _tail_symbols(link), sender.sps * link.diversity
    if scheme.keying in ("on-off", "frequency"):  # a symbol of 0 would not silence the carrier
        filled = np.resize(symbols, fft.next_fast_len(len(symbols)))
        keyed = _chain(sender, len(filled)).transmit(filled)[: len(symbols) * per_symbol]
        baseband = np.pad(keyed, tail * per_symbol)
    else:
        count = len(symbols) + 2 * tail
        filled = np.pad(symbols, (tail, fft.next_fast_len(count) - count + tail))
        baseband = _chain(sender, len(filled)).transmit(filled)[: count * per_symbol]

    single = np.complex64 if is_complex or scheme.on_carrier else np.float32
    samples = resample(baseband.astype(single), rate, sample_rate)
    if carrier:
        samples = (samples * oscillator(carrier / sample_rate, len(samples))).real
    if sent := _energy(samples) / sample_rate:  # the sidelobes that did not fit take no power away
        samples = samples * math.sqrt(_energy(baseband) / rate / sent)
    first = tail if link.time_limited else tail - 0.5  # a shaped pulse is centred on its instant
    start, stop = (
        round(n * sample_rate / link.symbol_rate) for n in (first + lead, first + len(symbols))
    )
    return Burst(samples, sample_rate, len(bits), slice(start, stop), carrier)


def leading_symbols(link: Link) -> int:
    """How many symbols' time comes before a burst's first data."""
    return _tail_symbols(link) + _past_symbols(link)


def _past_symbols(link: Link) -> int:
    """A partial response or a differential code needs symbols before the first data."""
    return len(link.modulation.response) - 1 + link.modulation.differential


def burst_carrier(link: Link, sample_rate: float, *, is_complex: bool) -> float:
    """The carrier of the link's bursts in Hz, or `InputError` if such samples cannot hold them."""
    edge, carrier = link.occupied_edge, 0.0
    if link.modulation.on_carrier and not is_complex:
        carrier = link.carrier or _nominal_carrier(link.replace(channel=[]))
        if carrier < edge:
            least = format_quantity(edge, "Hz")
            raise InputError(f"link.carrier: the band would fold over dc; set it above {least}")
    least_rate = (carrier + edge) / (0.5 if link.time_limited or carrier else PASSBAND)
    if _whole_sps(link, sample_rate) and not carrier:
        least_rate = 2 * edge
    if not least_rate <= sample_rate < math.inf:
        raise InputError(
            f"the signal reaches {format_quantity(carrier + edge, 'Hz')}, which takes a sample "
            f"rate of at least {format_quantity(least_rate, 'Hz')}, "
            f"not {format_quantity(sample_rate, 'Hz')}"
            + ("; raise it, or lower link.carrier" if carrier else "")
        )
    return carrier


def _whole_sps(link: Link, sample_rate: float) -> int | None:
    """The samples a pulse, if the link can be computed at this very rate."""
    sps = sample_rate / link.pulse_rate
    return int(sps) if sps >= 2 and sps % 1 == 0 else None


@lru_cache(maxsize=8)
def transmitter_of(link: Link, sample_rate: float) -> Link:
    """The link without its channel, at the samples a pulse from which the burst is resampled."""
    bare = link.replace(channel=[], samples_per_symbol=None)
    sps = _whole_sps(link, sample_rate)
    if link.time_limited:  # corners need the full rate
        sps = sps or 2 * math.ceil(sample_rate / link.pulse_rate)
    elif not sps or sps > bare.sps:
        return bare
    return bare.model_copy(update={"samples_per_symbol": sps})  # it may pass a bench file's limit


@lru_cache(maxsize=2)
def _chain(link: Link, symbols: int) -> Chain:
    return Chain(link, symbols)


def _tail_symbols(link: Link) -> int:
    """How long a pulse rings. An edge with no roll-off rings for ever, and is cut."""
    if link.time_limited:
        return 16  # room for a channel filter to ring
    if link.service_channel or not (link.rolloff or link.span):
        return 512
    return link.span // 2 + 16 if link.span else min(math.ceil(8 / link.rolloff) + 8, 512)


def _energy(samples: Samples) -> float:
    return float(np.sum(np.abs(samples) ** 2, dtype=float))
