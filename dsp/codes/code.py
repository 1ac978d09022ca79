"""What every error-correcting code offers."""

from __future__ import annotations

from fractions import Fraction

from numpy.typing import ArrayLike

from dsp.arrays import Bits
from dsp.spec import Kinded


class Code(Kinded):
    """An error-correcting code. It works along the last axis of an array, one frame to a row."""

    @property
    def code_rate(self) -> Fraction:
        """Information bits for each coded bit, not counting a tail."""
        raise NotImplementedError

    @property
    def block_bits(self) -> int:
        """Information bits come in whole multiples of this number."""
        raise NotImplementedError

    def coded_length(self, bits: int) -> int:
        """How many coded bits `encode` makes from this many information bits."""
        raise NotImplementedError

    def encode(self, bits: ArrayLike) -> Bits:
        """The coded bits, in the order in which they are sent."""
        raise NotImplementedError

    def decode(self, soft_values: ArrayLike) -> Bits:
        """The information bits, from ln(P0/P1) of each coded bit, at any scale."""
        raise NotImplementedError
