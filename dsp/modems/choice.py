"""Which modem a link describes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsp.arrays import Bits
from dsp.channel import pass_samples
from dsp.link import Burst, Link
from dsp.link.endless_code import cycle_bits
from dsp.modems.coded import CodedModem
from dsp.modems.linear import LinearModem
from dsp.modems.modem import Modem, UnknownModem


def modem_of(link: Link) -> Modem:
    """The link's transmitter and its ideal receiver, without the channel and the noise.

    >>> modem = modem_of(Link(scheme="qam16", symbol_rate=1200, rolloff=0.5))
    >>> burst = modem.modulate(np.array([1, 0, 0, 1, 1, 1, 0, 0], np.uint8), 9600)
    >>> (modem.demodulate(burst.samples, burst, ebn0_db=10) < 0).astype(int).tolist()
    [1, 0, 0, 1, 1, 1, 0, 0]
    """
    if not link.describes_signal:
        return UnknownModem(link.bit_rate, link.nyquist_bandwidth, block_bits=1)
    if link.code:
        inner = modem_of(link.uncoded)
        return CodedModem(link.bit_rate, link.nyquist_bandwidth, cycle_bits(link), link.code, inner)
    return LinearModem(link.bit_rate, link.nyquist_bandwidth, link.modulation.bits_per_symbol, link)


def link_burst(
    link: Link,
    bits: Bits,
    sample_rate: float,
    *,
    is_complex: bool,
    rng: np.random.Generator | None = None,
) -> Burst:
    """The modem's burst. With `rng`, it also passes `link.channel`, as far as the receiver's input.

    >>> link = Link(scheme="qpsk", symbol_rate=1200, rolloff=0.5)
    >>> burst = link_burst(link, np.ones(200, np.uint8), 48000, is_complex=True)
    >>> burst.on.stop - burst.on.start
    4000
    """
    burst = modem_of(link).modulate(bits, sample_rate, is_complex=is_complex)
    if rng is None:
        return burst
    passed = pass_samples(
        link.channel, burst.samples, sample_rate, rng, power=1, link=link, carrier=burst.carrier
    )
    return replace(burst, samples=passed)
