"""The errors that a link's decoders leave, for rows of its receiver's margins."""

from __future__ import annotations

import math

import numpy as np

from dsp.arrays import Bits, Reals
from dsp.codes import BlockCode, Code, Convolutional, block_bits, coded_length, decode


def viterbi_errors(
    code: Convolutional, bits: int, margins: Reals, rng: np.random.Generator
) -> Bits:
    """Ones where the decoder is wrong. The data are random, or they would win every tie."""
    count = len(margins) * bits
    packed = np.frombuffer(rng.bytes(-(-count // 8)), np.uint8)
    data = np.unpackbits(packed, count=count).reshape(-1, bits)
    signs = 1 - 2 * code.encode(data).view(np.int8)
    return code.decode(margins[:, : signs.shape[1]] * signs) ^ data


def block_errors(codes: tuple[Code, ...], errors: Bits) -> Bits:
    """What block decoders make of these errors, which is the same for any data."""
    return decode(codes, -errors.view(np.int8)) if codes else errors


class Rows:
    """Rows of at least so many information bits, which fill whole blocks and whole symbols."""

    def __init__(self, codes: tuple[Code, ...], least_bits: float, symbol_bits: int) -> None:
        self._blocks = tuple(code for code in codes if isinstance(code, BlockCode))
        self._viterbi = codes[-1] if isinstance(codes[-1], Convolutional) else None
        self.bits = math.ceil(least_bits / block_bits(codes)) * block_bits(codes)
        self._block_coded = self._trellis_bits = coded_length(self._blocks, self.bits)
        channel_bits = self._block_coded
        if code := self._viterbi:
            if code.interleaver:  # a part of its block would spread a burst less well
                size = math.prod(code.interleaver)
                whole = math.ceil(code.coded_length(self._block_coded) / size) * size
                self._trellis_bits = max(int(whole * code.code_rate) - code.tail_bits, channel_bits)
                self.bits = self.bits if self._blocks else self._trellis_bits
                self._block_coded = coded_length(self._blocks, self.bits)
            channel_bits = code.coded_length(self._trellis_bits)
        self.symbols = math.ceil(channel_bits / symbol_bits)
        self.channel_bits = self.symbols * symbol_bits

    def inner_errors(self, margins: Reals, rng: np.random.Generator) -> Bits:
        """The errors that reach the outermost block code, or the user if there is none."""
        margins = margins.reshape(-1, self.channel_bits)
        if self._viterbi:
            errors = viterbi_errors(self._viterbi, self._trellis_bits, margins, rng)
        else:
            errors = (margins < 0).view(np.uint8)
        return block_errors(self._blocks[1:], errors[:, : self._block_coded])

    def errors(self, inner_errors: Bits) -> Bits:
        """The wrong information bits."""
        return block_errors(self._blocks[:1], inner_errors)
