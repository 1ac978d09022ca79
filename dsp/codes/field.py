"""The finite fields GF(2^m), and the generator polynomials of codes over them."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Bits, Integers
from dsp.errors import InputError

# The usual primitive polynomial of each degree, as in Lin and Costello's table.
USUAL_POLYNOMIALS = {
    polynomial.bit_length() - 1: polynomial
    for polynomial in (
        *(0xB, 0x13, 0x25, 0x43, 0x89, 0x11D, 0x211),
        *(0x409, 0x805, 0x1053, 0x201B, 0x4443, 0x8003, 0x1100B),
    )
}
_DUAL_BASIS_POWER = 117  # CCSDS sends a byte in the basis that is dual to this element's powers


class GaloisField(NamedTuple):
    """Tables in which `powers[logs[a] + logs[b]]` is the product of a and b, even if one is 0."""

    powers: Integers
    logs: Integers

    @property
    def order(self) -> int:
        """The number of elements other than 0."""
        return len(self.logs) - 1

    def times(self, one: ArrayLike, other: ArrayLike) -> Integers:
        return self.powers[np.add(self.logs[np.asarray(one)], self.logs[np.asarray(other)])]

    def polynomial_with_roots(self, exponents: Iterable[int]) -> Integers:
        """The polynomial with these powers of the primitive element as roots, highest first."""
        product = np.ones(1, int)
        for exponent in exponents:
            scaled = self.times(product, self.powers[exponent % self.order])
            product = np.append(product, 0) ^ np.append(0, scaled)
        return product

    def dual_basis(self) -> Bits:
        """Each byte as CCSDS sends it: a bit is the trace of its product with a basis element."""
        elements: Integers = np.arange(self.order + 1)
        trace, conjugates = np.zeros_like(elements), elements
        for _ in range(8):
            trace ^= conjugates
            conjugates = self.times(conjugates, conjugates)
        basis = self.powers[np.arange(8) * _DUAL_BASIS_POWER % self.order]
        return np.packbits(trace[self.times(elements[:, None], basis)])


@functools.cache
def galois_field(polynomial: int) -> GaloisField:
    """The field of a primitive polynomial, whose bits are its coefficients."""
    order = (1 << polynomial.bit_length() - 1) - 1
    elements = [1]
    for _ in range(order):
        doubled = elements[-1] << 1
        elements.append(doubled ^ polynomial if doubled > order else doubled)
    if elements.pop() != 1 or len(set(elements)) != order:
        raise InputError(f"{polynomial:#x} is not a primitive polynomial")
    powers = np.zeros(4 * order + 1, np.uint32)
    powers[: 2 * order] = elements * 2
    logs = np.full(order + 1, 2 * order, np.uint32)
    logs[elements] = np.arange(order)
    return GaloisField(powers, logs)


@functools.cache
def bch_roots(degree: int, parity_bits: int) -> tuple[int, ...]:
    """The exponents of the roots of the weakest BCH code that has at least so many parity bits."""
    order = (1 << degree) - 1
    roots: set[int] = set()
    for exponent in range(1, order, 2):
        if len(roots) >= parity_bits:
            break
        roots |= {(exponent << doubling) % order for doubling in range(degree)}
    return tuple(sorted(roots))
