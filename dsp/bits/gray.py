"""Gray coding: neighbouring levels differ in one bit."""

from __future__ import annotations

import numpy as np

from dsp.arrays import Bits, Integers


def gray_labels(width: int) -> Bits:
    """The bits of each level, a row a level, most significant first.

    >>> gray_labels(2).tolist()
    [[0, 0], [0, 1], [1, 1], [1, 0]]
    """
    levels = np.arange(2**width)
    codes = levels ^ (levels >> 1)
    return (codes[:, None] >> np.arange(width)[::-1] & 1).astype(np.uint8)


def to_levels(bits: Bits, width: int) -> Integers:
    """The level that each group of `width` bits stands for."""
    binary = np.bitwise_xor.accumulate(bits.reshape(-1, width), axis=1)
    return binary @ (1 << np.arange(width)[::-1])


def to_bits(levels: Integers, width: int) -> Bits:
    """The bits that the levels stand for."""
    return gray_labels(width).take(levels.ravel(), axis=0).ravel()
