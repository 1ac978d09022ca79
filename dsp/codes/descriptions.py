"""A link's `code`: a preset or a list of codes, with the outermost first."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Bits
from dsp.codes.block import CCSDS_FIELD, ReedSolomon
from dsp.codes.code import Code
from dsp.codes.convolutional import Convolutional
from dsp.errors import InputError, nearest_hint
from dsp.spec import SpecError


def _ccsds() -> tuple[Code, ...]:
    outer = ReedSolomon(field_polynomial=CCSDS_FIELD, first_root=112, root_step=11, dual_basis=True)
    return outer, Convolutional(inverted=(False, True))


PRESETS = {"ccsds": _ccsds}


def codes_of(given: Any) -> tuple[Code, ...]:
    """The codes that a preset's name, a kind, one table or a list of tables describes."""
    if isinstance(given, str):
        if given.lower() in PRESETS:
            return PRESETS[given.lower()]()
        if given not in Code.kinds():
            hint = nearest_hint(given, [*PRESETS, *sorted(Code.kinds())])
            raise InputError(f"{given!r} is unknown; {hint}")
    if isinstance(given, Mapping) and any(str(key).isdecimal() for key in given):
        raise InputError(
            "a number picks from a preset or a list of [[link.code]], and there is none"
        )
    tables = given if isinstance(given, list | tuple) else [given]
    codes = tuple(_code_at(place, table) for place, table in enumerate(tables))
    if any(isinstance(code, Convolutional) for code in codes[:-1]):
        raise InputError(
            "a convolutional code needs the receiver's own decisions, so there can be only one, "
            "and it comes last; list the outermost code first"
        )
    return codes


def spell_out_codes(link: Any) -> None:
    """Turn a preset's name in a link's table into its tables, whose keys can then be changed."""
    if isinstance(link, dict) and (name := str(link.get("code")).lower()) in PRESETS:
        link["code"] = [code.table() for code in PRESETS[name]()]


def _code_at(place: int, table: Any) -> Code:
    try:
        return Code.from_table(table)
    except SpecError as error:
        raise SpecError(f"{place}.{error.key}".rstrip("."), error.reason) from None


def overall_rate(codes: tuple[Code, ...]) -> Fraction:
    """The rate of concatenated codes; 1 with none."""
    return math.prod((code.code_rate for code in codes), start=Fraction(1))


def block_bits(codes: tuple[Code, ...]) -> int:
    """The fewest information bits that fill whole blocks of every code."""
    bits = 1
    for place, code in enumerate(codes):
        bits *= code.block_bits // math.gcd(code.block_bits, coded_length(codes[:place], bits))
    return bits


def coded_length(codes: tuple[Code, ...], bits: int) -> int:
    """How many coded bits `encode` makes from this many information bits."""
    for code in codes:
        bits = code.coded_length(bits)
    return bits


def encode(codes: tuple[Code, ...], bits: ArrayLike) -> Bits:
    """Encode each row with each code in turn."""
    for code in codes:
        bits = code.encode(bits)
    return np.asarray(bits, np.uint8)


def decode(codes: tuple[Code, ...], soft_values: ArrayLike) -> Bits:
    """Decode each row of ln(P0/P1). An outer code gets the inner one's hard decisions."""
    if not codes:
        return (np.asarray(soft_values) < 0).astype(np.uint8)
    bits = codes[-1].decode(soft_values)
    for code in reversed(codes[:-1]):
        bits = code.decode(-bits.view(np.int8))
    return bits
