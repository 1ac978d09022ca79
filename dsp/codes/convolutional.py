"""Convolutional codes, with puncturing and a bit interleaver."""

from __future__ import annotations

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PositiveInt, field_validator, model_validator

from dsp.arrays import Bits, Integers
from dsp.codes.code import Code
from dsp.codes.trellis import DistanceSpectrum, Trellis, distance_spectrum, is_catastrophic
from dsp.errors import InputError
from dsp.spec import SpecError

_SHORTEST, _LONGEST = 3, 9  # constraint lengths
_LONGEST_PERIOD = 32  # of a puncturing pattern
# DVB-S, CCSDS and IEEE 802.11 agree on these patterns, for each generator of the K = 7 code.
_USUAL_PUNCTURING = {
    "2/3": {"171": "10", "133": "11"},
    "3/4": {"171": "101", "133": "110"},
    "5/6": {"171": "10101", "133": "11010"},
    "7/8": {"171": "1000101", "133": "1111010"},
}


class Convolutional(Code):
    """A feed-forward convolutional code. A frame starts in state 0, and K - 1 zeros end it there.

    The most significant of a generator's K bits taps the newest information bit.

    >>> Convolutional(constraint_length=3, polynomials=["7", "5"]).encode([1, 0, 1]).tolist()
    [1, 1, 1, 0, 0, 0, 1, 0, 1, 1]
    """

    kind: Literal["convolutional"] = "convolutional"
    constraint_length: int = 7
    polynomials: tuple[str, ...] = ("171", "133")  # octal, in the order of sending
    rate: str | None = None  # after puncturing
    puncturing: tuple[str, ...] | None = None  # a row for each generator; "1" is sent
    inverted: tuple[bool, ...] | None = None  # for each generator
    interleaver: tuple[PositiveInt, PositiveInt] | None = None  # rows written, columns read
    decisions: Literal["soft", "hard"] = "soft"

    @model_validator(mode="before")
    @classmethod
    def _take_length_from_generators(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping) or "polynomials" not in keys:
            return keys
        polynomials = _octal(keys["polynomials"])
        longest = max(int(each, 8) for each in polynomials).bit_length()
        return {"constraint_length": longest, **keys, "polynomials": polynomials}

    @field_validator("rate", mode="before")
    @classmethod
    def _read_rate(cls, rate: Any) -> str | None:
        if rate is None:
            return None
        try:
            return str(Fraction(str(rate).replace(" ", "")))
        except (ValueError, ZeroDivisionError):
            raise InputError(f'should be a fraction, as "3/4", not {rate!r}') from None

    @field_validator("inverted", mode="before")
    @classmethod
    def _refuse_one_flag(cls, inverted: Any) -> Any:
        if isinstance(inverted, bool | int | str):
            raise InputError("should say which outputs are inverted, as [false, true]")
        return inverted

    @field_validator("interleaver", mode="before")
    @classmethod
    def _refuse_one_size(cls, size: Any) -> Any:
        if size is not None and not (isinstance(size, list | tuple) and len(size) == 2):
            raise InputError(
                f"should be the numbers of rows and columns, as [32, 64], not {size!r}"
            )
        return size

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_generators()
        if self.inverted is not None and len(self.inverted) != len(self.polynomials):
            raise SpecError("inverted", "should have one true or false for each polynomial")
        if self.puncturing is not None:
            self._check_puncturing(self.puncturing)
        if self.rate and Fraction(self.rate) != self.code_rate:
            if self.puncturing:
                raise SpecError("rate", f"is {self.rate}, but puncturing gives {self.code_rate}")
            if Fraction(self.rate) < self.code_rate:
                raise SpecError(
                    "rate",
                    f"{len(self.polynomials)} polynomials give a rate of {self.code_rate} or more; "
                    "for 1/3, give three, as polynomials = [133, 171, 165]",
                )
            raise SpecError(
                "rate",
                f"no puncturing to {self.rate} is known for these polynomials (171 and 133 have "
                f'{", ".join(_USUAL_PUNCTURING)}); give it, as puncturing = ["101", "110"]',
            )
        if is_catastrophic(self.trellis):
            raise SpecError(
                "puncturing" if self.puncturing else "polynomials",
                "this code is catastrophic: a few channel errors can cause endless wrong bits",
            )
        return self

    def _check_generators(self) -> None:
        length, generators = self.constraint_length, [int(each, 8) for each in self.polynomials]
        if not _SHORTEST <= length <= _LONGEST:
            raise SpecError(
                "constraint_length", f"should be from {_SHORTEST} to {_LONGEST}, not {length}"
            )
        if max(generators).bit_length() != length or not any(each & 1 for each in generators):
            raise SpecError(
                "polynomials",
                f"{', '.join(self.polynomials)} do not fit a constraint length of {length}: the "
                f"longest should have {length} bits, and at least one should be odd",
            )

    def _check_puncturing(self, rows: tuple[str, ...]) -> None:
        if (
            len(rows) != len(self.polynomials)
            or len({len(row) for row in rows}) != 1
            or not all(re.fullmatch(f"[01]{{1,{_LONGEST_PERIOD}}}", row) for row in rows)
        ):
            raise SpecError(
                "puncturing",
                f"should have a row of up to {_LONGEST_PERIOD} ones and zeros for each "
                'polynomial, all of one length, as ["101", "110"]',
            )
        if not self.trellis.sent.any(axis=1).all() or self.code_rate == 1:
            raise SpecError(
                "puncturing", "should send a bit in every column, and two in at least one"
            )

    @property
    def trellis(self) -> Trellis:
        """The generators as numbers, with the puncturing that is in use."""
        usual = _USUAL_PUNCTURING.get(self.rate or "", {})
        if self.puncturing:
            rows = self.puncturing
        elif sorted(usual) == sorted(self.polynomials):
            rows = tuple(usual[each] for each in self.polynomials)
        else:
            rows = ("1",) * len(self.polynomials)
        generators = tuple(int(each, 8) for each in self.polynomials)
        return Trellis(self.constraint_length, generators, rows)

    @property
    def code_rate(self) -> Fraction:
        rows = self.trellis.puncturing
        return Fraction(len(rows[0]), "".join(rows).count("1"))

    @property
    def block_bits(self) -> int:
        return 1

    @property
    def tail_bits(self) -> int:
        """The zeros that follow a frame's information bits into the encoder."""
        return self.constraint_length - 1

    def spectrum(self, terms: int = 10) -> DistanceSpectrum:
        """The nearest error events, which are the terms of the union bound.

        >>> Convolutional().spectrum(3).wrong_bits.tolist()
        [36.0, 211.0, 1404.0]
        """
        return distance_spectrum(self.trellis, terms)

    def coded_length(self, bits: int) -> int:
        sent = self.trellis.sent
        periods, steps = divmod(bits + self.tail_bits, len(sent))
        return periods * int(sent.sum()) + int(sent[:steps].sum())

    def encode(self, bits: ArrayLike) -> Bits:
        bits = np.asarray(bits, np.uint8)
        rows, steps = bits.shape[:-1], bits.shape[-1] + self.tail_bits
        zeros = np.zeros((*rows, self.tail_bits), np.uint8)
        padded = np.concatenate([zeros, bits, zeros], axis=-1)
        outputs = []
        for taps, inverted in zip(self.trellis.generators, self._inversions, strict=True):
            output = np.full((*rows, steps), inverted, np.uint8)
            for tap in range(self.constraint_length):
                if taps >> tap & 1:
                    output ^= padded[..., tap : tap + steps]
            outputs.append(output)
        coded = np.stack(outputs, axis=-1).reshape(*rows, steps * len(outputs))
        places = self._places(steps)
        return coded if places is None else coded.take(places, axis=-1)

    def decode(self, soft_values: ArrayLike) -> Bits:
        from dsp.codes.viterbi import most_likely_bits  # which imports numba

        values = np.asarray(soft_values, np.float32)
        rows, steps = values.shape[:-1], self._steps(values.shape[-1])
        if self.decisions == "hard":
            values = 1 - 2 * (values < 0).astype(np.float32)
        if (places := self._places(steps)) is not None:
            received = values
            values = np.zeros((*rows, steps * len(self.polynomials)), np.float32)
            values[..., places] = received
        frames = values.reshape(-1, steps, len(self.polynomials))
        bits = most_likely_bits(self.trellis, self._inversions, frames)
        return bits.reshape(*rows, steps - self.tail_bits)

    @property
    def _inversions(self) -> tuple[bool, ...]:
        return self.inverted or (False,) * len(self.polynomials)

    def _steps(self, length: int) -> int:
        """The information and tail bits of a frame that has `length` coded bits."""
        sent = self.trellis.sent.sum(axis=1, dtype=int)
        periods, rest = divmod(length, int(sent.sum()))
        steps = periods * len(sent) + int(np.searchsorted(sent.cumsum(), rest, side="right"))
        if steps < self.tail_bits or self.coded_length(steps - self.tail_bits) != length:
            raise InputError(f"no frame of this convolutional code has {length} coded bits")
        return steps

    def _places(self, steps: int) -> Integers | None:
        """Which of the generators' outputs each sent bit is. None if all are sent, in order."""
        sent = self.trellis.sent
        if sent.all() and not self.interleaver:
            return None
        kept = np.tile(sent.astype(bool), (-(-steps // len(sent)), 1))[:steps]
        places = np.flatnonzero(kept)
        return places[_interleaved(len(places), *self.interleaver)] if self.interleaver else places


def _interleaved(length: int, rows: int, columns: int) -> Integers:
    """The order of bits that are written by rows and read by columns, skipping empty cells."""
    columns = min(columns, length)
    rows = min(rows, -(-length // columns))
    blocks = -(-length // (rows * columns))
    order = np.arange(blocks * rows * columns).reshape(blocks, rows, columns).swapaxes(1, 2).ravel()
    return order[order < length]


def _octal(polynomials: Any) -> tuple[str, ...]:
    """Generators as strings of octal digits. The integer 171 stands for "171"."""
    if not isinstance(polynomials, list | tuple) or len(polynomials) not in (2, 3):
        raise SpecError("polynomials", 'should be two or three generators, as ["171", "133"]')
    digits = tuple(str(each).removeprefix("0o").lstrip("0") for each in polynomials)
    for given, each in zip(polynomials, digits, strict=True):
        if not re.fullmatch("[0-7]+", each):
            raise SpecError(
                "polynomials", f'should be octal digits above zero, as "171", not {given!r}'
            )
    return digits
