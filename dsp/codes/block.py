"""Reed-Solomon and BCH codes, which are decoded from hard decisions."""

from __future__ import annotations

import functools
import math
from fractions import Fraction
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from dsp.arrays import Bits
from dsp.codes.algebraic import CyclicCode
from dsp.codes.code import Code
from dsp.codes.field import USUAL_POLYNOMIALS, bch_roots, galois_field
from dsp.errors import InputError
from dsp.spec import SpecError

CCSDS_FIELD = 0x187


class BlockCode(Code):
    """Systematic words of `n` symbols, of which the first `k` are information.

    A block is `depth` words, and its symbol i belongs to word i modulo `depth`. A word that cannot
    be decoded is passed on uncorrected.
    """

    n: int = Field(gt=1)
    k: int = Field(gt=0)
    depth: int = Field(default=1, ge=1)
    symbol_bits: ClassVar[int]

    @model_validator(mode="after")
    def _check_parity(self) -> Self:
        if self.k >= self.n:
            raise SpecError("k", f"should be less than n, which is {self.n}, not {self.k}")
        return self

    @field_validator("field_polynomial", mode="before", check_fields=False)
    @classmethod
    def _read_hexadecimal(cls, given: object) -> object:
        return int(given, 16) if isinstance(given, str) and given.startswith("0x") else given

    @field_validator("field_polynomial", check_fields=False)
    @classmethod
    def _check_field(cls, polynomial: int | None) -> int | None:
        if polynomial is not None:
            degrees = [cls.symbol_bits] if cls.symbol_bits > 1 else list(USUAL_POLYNOMIALS)
            if polynomial < 0 or polynomial.bit_length() - 1 not in degrees:
                wanted = " to ".join(map(str, sorted({degrees[0], degrees[-1]})))
                raise InputError(f"should have a degree of {wanted}, as 0x11d, not {polynomial:#x}")
            galois_field(polynomial)
        return polynomial

    @property
    def t(self) -> int:
        """How many wrong symbols of a word are corrected."""
        raise NotImplementedError

    @property
    def code_rate(self) -> Fraction:
        return Fraction(self.k, self.n)

    @property
    def block_bits(self) -> int:
        return self.k * self.depth * self.symbol_bits

    def coded_length(self, bits: int) -> int:
        return self._blocks(bits, self.k) * self.n * self.depth * self.symbol_bits

    def encode(self, bits: ArrayLike) -> Bits:
        bits = np.asarray(bits, np.uint8)
        information = self._words(bits, self.k)
        words = np.hstack([information, _cyclic_code(self).parity(information)])
        return self._bits(words).reshape(*bits.shape[:-1], self.coded_length(bits.shape[-1]))

    def decode(self, soft_values: ArrayLike) -> Bits:
        bits = (np.asarray(soft_values) < 0).view(np.uint8)
        words = _cyclic_code(self).corrected(self._words(bits, self.n))
        length = bits.shape[-1] // self.n * self.k
        return self._bits(words[:, : self.k]).reshape(*bits.shape[:-1], length)

    def _blocks(self, bits: int, symbols: int) -> int:
        block = symbols * self.depth * self.symbol_bits
        if bits % block:
            raise InputError(f"this {self.kind} code takes blocks of {block} bits, not {bits} bits")
        return bits // block

    def _words(self, bits: Bits, symbols: int) -> Bits:
        self._blocks(bits.shape[-1], symbols)
        blocks = self._to_symbols(bits.ravel()).reshape(-1, symbols, self.depth)
        return blocks.swapaxes(1, 2).reshape(-1, symbols)

    def _bits(self, words: Bits) -> Bits:
        return self._to_bits(words.reshape(-1, self.depth, words.shape[1]).swapaxes(1, 2).ravel())

    def _to_symbols(self, bits: Bits) -> Bits:
        return bits

    def _to_bits(self, symbols: Bits) -> Bits:
        return symbols

    def _build(self) -> CyclicCode:
        raise NotImplementedError


@functools.cache
def _cyclic_code(code: BlockCode) -> CyclicCode:
    return code._build()


class ReedSolomon(BlockCode):
    """A Reed-Solomon code on bytes, each sent with its most significant bit first.

    The generator's roots are the powers `root_step * (first_root + i)` of the primitive element.
    """

    kind: Literal["reed-solomon"] = "reed-solomon"
    n: int = Field(default=255, gt=2, le=255)
    k: int = Field(default=223, gt=0)
    field_polynomial: int = USUAL_POLYNOMIALS[8]
    first_root: int = Field(default=1, ge=0, lt=255)
    root_step: int = Field(default=1, gt=0, lt=255)
    dual_basis: bool = False
    symbol_bits: ClassVar[int] = 8

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.t < 1:
            raise SpecError("k", f"should be at most {self.n - 2}, or no byte can be corrected")
        if math.gcd(self.root_step, 255) != 1:
            raise SpecError("root_step", f"should share no factor with 255, not {self.root_step}")
        if self.dual_basis and self.field_polynomial != CCSDS_FIELD:
            raise SpecError("dual_basis", f"needs CCSDS's field_polynomial, {CCSDS_FIELD:#x}")
        return self

    @property
    def t(self) -> int:
        return (self.n - self.k) // 2

    def _to_symbols(self, bits: Bits) -> Bits:
        symbols = np.packbits(bits)
        return np.argsort(_dual_basis()).astype(np.uint8)[symbols] if self.dual_basis else symbols

    def _to_bits(self, symbols: Bits) -> Bits:
        return np.unpackbits(_dual_basis()[symbols] if self.dual_basis else symbols)

    def _build(self) -> CyclicCode:
        roots = tuple(self.root_step * (self.first_root + i) for i in range(self.n - self.k))
        return CyclicCode(galois_field(self.field_polynomial), roots, len(roots), symbols=256)


@functools.cache
def _dual_basis() -> Bits:
    return galois_field(CCSDS_FIELD).dual_basis()


class Bch(BlockCode):
    """A binary, narrow-sense BCH code, shortened if `n` is less than its field allows.

    >>> Bch(n=127, k=64).t
    10
    """

    kind: Literal["bch"] = "bch"
    n: int = Field(gt=3, lt=1 << max(USUAL_POLYNOMIALS))
    field_polynomial: int | None = None  # the usual one of the smallest field that holds n
    symbol_bits: ClassVar[int] = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.field_polynomial is None and self.n.bit_count() == 1:
            raise SpecError(
                "n",
                f"{self.n} suggests an extended BCH code, which is not supported; for a "
                "shortened one, give its field_polynomial",
            )
        if self.n >> self._degree:
            raise SpecError("n", f"should be less than {1 << self._degree} in this field")
        if len(self._roots) != self.n - self.k:
            fewer = self.n - self.k
            while len(bch_roots(self._degree, fewer)) != fewer:
                fewer -= 1
            nearest = [
                self.n - parity for parity in (len(self._roots), fewer) if 0 < parity < self.n
            ]
            hint = f"; the nearest k is {' or '.join(map(str, nearest))}" if nearest else ""
            raise SpecError("k", f"there is no BCH({self.n}, {self.k}) code{hint}")
        return self

    @property
    def t(self) -> int:
        return sum(root == place for place, root in enumerate(self._roots, start=1)) // 2

    @property
    def _degree(self) -> int:
        return (self.field_polynomial >> 1 if self.field_polynomial else self.n).bit_length()

    @property
    def _roots(self) -> tuple[int, ...]:
        return bch_roots(self._degree, self.n - self.k)

    def _build(self) -> CyclicCode:
        field = galois_field(self.field_polynomial or USUAL_POLYNOMIALS[self._degree])
        return CyclicCode(field, self._roots, 2 * self.t, symbols=2)
