"""The kinds of value that a command takes: how each is read, limited and written back."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.message import Argument, Quoted

T = TypeVar("T")
Complain: TypeAlias = Callable[[ScpiError], None]

INFINITY = 9.9e37
NOT_A_NUMBER = 9.91e37

_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))\s*(?:E([+-]?\d{1,4}))?\s*([A-Z/]*)", re.ASCII)
_BASED = re.compile(r"#H[0-9A-F]+|#Q[0-7]+|#B[01]+")
_PREFIXES = {"G": 9, "MA": 6, "K": 3, "": 0, "M": -3, "U": -6, "N": -9, "P": -12}


class Kind(Protocol[T]):
    def read(self, argument: Argument, complain: Complain) -> T:
        """Raise to refuse the value; call `complain` to take another and say so."""

    def write(self, value: T) -> str: ...


def short_form(mnemonic: str) -> str:
    """
    >>> short_form("CHANnel1")
    'CHAN1'
    """
    return re.sub("[a-z]", "", mnemonic)


def nr3(value: float) -> str:
    return f"{value:+.15E}"


def _word(argument: Argument) -> str:
    if isinstance(argument, bytes | Quoted) or len(argument) > 255:
        raise ScpiError(-104)
    return argument.upper()


@dataclass(frozen=True)
class Number:
    """A number with an optional unit, or MIN or MAX. Out of range, it is clamped or refused.

    >>> Number(0, 1e9, "HZ").read("70.000123 MHz", print)
    70000123.0
    """

    low: float = -INFINITY
    high: float = INFINITY
    unit: str = ""
    clamps: bool = True

    def read(self, argument: Argument, complain: Complain) -> Any:
        word = _word(argument)
        if word in ("MIN", "MINIMUM", "MAX", "MAXIMUM"):
            return self.low if word.startswith("MIN") else self.high
        return self.limit(self._parse(word), complain)

    def limit(self, value: float, complain: Complain) -> float:
        slack = 1e-12 * min(abs(value), INFINITY)
        if not self.low - slack <= value <= self.high + slack:
            if not self.clamps:
                raise ScpiError(-222)
            complain(ScpiError(-222, "value clipped to limit"))
        return min(max(value, self.low), self.high)

    def write(self, value: Any) -> str:
        return nr3(value)

    def _parse(self, word: str) -> float:
        if word in ("INF", "INFINITY"):
            return INFINITY
        if _BASED.fullmatch(word):
            return float(int(word[2:], {"H": 16, "Q": 8, "B": 2}[word[1]]))
        if not (found := _NUMBER.fullmatch(word)):
            raise ScpiError(-104)
        digits, exponent, suffix = found.groups()
        prefix = "MA" if suffix == "MHZ" else suffix.removesuffix(self.unit)
        if suffix and not (self.unit and suffix.endswith(self.unit) and prefix in _PREFIXES):
            raise ScpiError(-131)
        return float(f"{digits}e{int(exponent or 0) + _PREFIXES[prefix]}")


class Whole(Number):
    def read(self, argument: Argument, complain: Complain) -> int:
        return math.floor(super().read(argument, complain) + 0.5)

    def write(self, value: int) -> str:
        return str(int(value))


class Switch:
    def read(self, argument: Argument, complain: Complain) -> bool:
        word = _word(argument)
        return word == "ON" if word in ("ON", "OFF") else Whole().read(word, complain) != 0

    def write(self, value: bool) -> str:
        return str(int(value))


class Choice:
    """One of some mnemonics, long or short; kept and written in the short form."""

    def __init__(self, mnemonics: str) -> None:
        self._forms = {
            form: short_form(mnemonic)
            for mnemonic in mnemonics.split()
            for form in (mnemonic.upper(), short_form(mnemonic))
        }

    def read(self, argument: Argument, complain: Complain) -> str:
        if (word := _word(argument)) not in self._forms:
            raise ScpiError(-224, word)
        return self._forms[word]

    def write(self, value: str) -> str:
        return value


class Text:
    """A name or a string, with or without quotes."""

    def read(self, argument: Argument, complain: Complain) -> str:
        if isinstance(argument, bytes):
            raise ScpiError(-104)
        return str(argument)

    def write(self, value: str) -> str:
        return '"{}"'.format(value.replace('"', '""'))


class Raw:
    """A block or a word, as it came."""

    def read(self, argument: Argument, complain: Complain) -> Argument:
        return argument

    def write(self, value: Argument) -> str:
        return str(value)
