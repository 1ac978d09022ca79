"""The tables of `[[link.code]]`. A link lists its codes with the outermost first."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Literal

from pydantic import Field

from dsp.spec import Kinded


class Code(Kinded):
    """An error-correcting code."""

    @property
    def code_rate(self) -> Fraction:
        """Information bits for each coded bit."""
        raise NotImplementedError


class Convolutional(Code):
    """A feed-forward convolutional code, with its generators in octal."""

    kind: Literal["convolutional"] = "convolutional"
    constraint_length: int = Field(default=7, ge=3, le=9)
    polynomials: tuple[str, ...] = ("171", "133")
    rate: str | None = None  # after puncturing
    decisions: Literal["soft", "hard"] = "soft"

    @property
    def code_rate(self) -> Fraction:
        return Fraction(self.rate) if self.rate else Fraction(1, len(self.polynomials))


class BlockCode(Code):
    """Words of `n` symbols, of which `k` are information. `depth` words are interleaved."""

    n: int = Field(gt=1)
    k: int = Field(gt=0)
    depth: int = Field(default=1, ge=1)

    @property
    def code_rate(self) -> Fraction:
        return Fraction(self.k, self.n)


class ReedSolomon(BlockCode):
    """A Reed-Solomon code on bytes."""

    kind: Literal["reed-solomon"] = "reed-solomon"
    n: int = Field(default=255, gt=2, le=255)
    k: int = Field(default=223, gt=0)


class Bch(BlockCode):
    """A binary BCH code."""

    kind: Literal["bch"] = "bch"


PRESETS: dict[str, tuple[Code, ...]] = {"ccsds": (ReedSolomon(), Convolutional())}


def codes_of(given: Any) -> tuple[Code, ...]:
    """The codes that a preset's name, one table or a list of tables describes."""
    if isinstance(given, str) and given.lower() in PRESETS:
        return PRESETS[given.lower()]
    tables = [given] if isinstance(given, str | Mapping | Code) else given
    return tuple(Code.from_table(table) for table in tables)


def overall_rate(codes: tuple[Code, ...]) -> Fraction:
    """The rate of concatenated codes; 1 with none."""
    rate = Fraction(1)
    for code in codes:
        rate *= code.code_rate
    return rate
