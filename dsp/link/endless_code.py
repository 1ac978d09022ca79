"""A link's codes on a stream with no start and no tail: a loop, or a stretch of what is heard."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from dsp.arrays import Bits, Reals
from dsp.codes import Code, Convolutional, overall_rate
from dsp.link.link import Link

_SETTLING_BITS = 384  # a Viterbi decoder's paths merge well within these, even at rate 7/8


def cycle_bits(link: Link) -> int:
    """The fewest information bits that make whole blocks of each code, and whole symbols.

    >>> cycle_bits(Link(scheme="psk8", code="convolutional"))
    3
    """
    sizes = [*map(_period_bits, link.code), link.modulation.bits_per_symbol]
    return math.lcm(
        *((size * overall_rate(link.code[:place])).numerator for place, size in enumerate(sizes))
    )


def symbols_for(link: Link, bits: int) -> Fraction:
    """How many symbols carry so many information bits."""
    return bits / overall_rate(link.code) / link.modulation.bits_per_symbol


def settling_cycles(link: Link) -> int:
    """How many cycles at each end of a stretch `decode_stretch` may get wrong."""
    has_memory = any(map(_memory_bits, link.code))
    return math.ceil(_SETTLING_BITS / cycle_bits(link)) if has_memory else 0


def encode_loop(codes: tuple[Code, ...], bits: Bits) -> Bits:
    """The coded bits of whole cycles that repeat. A convolutional code bites its tail."""
    for code in codes:
        count, past = bits.shape[-1], _memory_bits(code)
        coded = code.encode(bits.take(np.arange(-past, count), axis=-1, mode="wrap"))
        bits = coded[..., int(past / code.code_rate) : int((past + count) / code.code_rate)]
    return bits


def decode_stretch(codes: tuple[Code, ...], soft_values: Reals) -> Bits:
    """The information bits of whole cycles that are cut from anywhere in a stream."""
    for code in reversed(codes):
        count, past = int(soft_values.shape[-1] * code.code_rate), _memory_bits(code)
        # Erasures before and after leave the encoder's state open at both ends.
        start = int(past / code.code_rate)
        padded = np.zeros((*soft_values.shape[:-1], code.coded_length(past + count)), np.float32)
        padded[..., start : start + soft_values.shape[-1]] = soft_values
        bits = code.decode(padded)[..., past:]
        soft_values = 1 - 2 * bits.astype(np.float32)
    return bits


def _period_bits(code: Code) -> int:
    """The information bits after which a code's words, puncturing and interleaving start again."""
    if not isinstance(code, Convolutional):
        return code.block_bits
    punctured = int(code.trellis.sent.sum())
    return int(math.lcm(punctured, math.prod(code.interleaver or ())) * code.code_rate)


def _memory_bits(code: Code) -> int:
    """Whole periods that fill the encoder's register."""
    if not isinstance(code, Convolutional):
        return 0
    return math.ceil(code.constraint_length / _period_bits(code)) * _period_bits(code)
