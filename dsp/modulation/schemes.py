"""Schemes: from bits to symbols, and from decision variables back to bits.

Every method takes a loop: the last symbol comes before the first.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from dsp.arrays import Bits, Integers, Samples
from dsp.bits.gray import to_bits, to_levels
from dsp.errors import InputError, nearest_hint
from dsp.modulation.precoding import RESPONSES, correlate, precode, repeats_to_close


@dataclass(frozen=True, kw_only=True)
class Scheme(ABC):
    """What all schemes share."""

    name: str
    levels: int  # input levels on one rail, or phases
    rails: int
    on_carrier: bool = True
    response: tuple[int, ...] = (1,)  # the taps of a partial response
    staggered: bool = False  # Q lags I by half a symbol
    keying: Literal["on-off", "frequency", "minimum-shift"] | None = None
    coherent: bool = True

    @property
    def width(self) -> int:
        """Bits in one Gray-coded level."""
        return self.levels.bit_length() - 1

    @property
    @abstractmethod
    def bits_per_symbol(self) -> int: ...

    @property
    @abstractmethod
    def symbol_power(self) -> float:
        """The mean square of the symbols, before any partial response."""

    @abstractmethod
    def encode(self, bits: Bits) -> Samples:
        """The symbols to send, precoded where there is a partial response."""

    @abstractmethod
    def decide(self, variables: Samples) -> Bits:
        """The bits for decision variables on the scale of `targets`."""

    @abstractmethod
    def random_symbols(self, count: int, rng: np.random.Generator) -> Samples:
        """Symbols of random data; their bits are `decide(targets(symbols))`."""

    def targets(self, symbols: Samples) -> Samples:
        """The decision variables of a perfect link."""
        return correlate(symbols, self.response)

    def repeats_to_close(self, bits: Bits) -> int:
        """How often whole symbols' worth of bits must repeat to make a seamless loop."""
        return 1


@dataclass(frozen=True, kw_only=True)
class Amplitude(Scheme):
    """Evenly spaced levels on one rail or two. Symbols are odd integers, two apart.

    >>> prs7 = find_scheme("prs7")
    >>> prs7.targets(prs7.encode(np.array([0, 1, 1, 1, 1, 0, 1, 1], np.uint8))).tolist()
    [2.0, 4.0, -2.0, -4.0]
    """

    @property
    def bits_per_symbol(self) -> int:
        return self.rails * self.width

    @property
    def symbol_power(self) -> float:
        return self.rails * (self.levels**2 - 1) / 3

    @property
    def received_levels(self) -> int:
        """How many levels a rail's slicer tells apart."""
        return (self.levels - 1) * sum(map(abs, self.response)) + 1

    def encode(self, bits: Bits) -> Samples:
        rails = [precode(data, self.levels, self.response) for data in self._data(bits).T]
        return self._symbols(np.stack(rails, axis=1))

    def decide(self, variables: Samples) -> Bits:
        rails = np.stack([variables.real, variables.imag][: self.rails], axis=1)
        top = self.received_levels - 1
        sliced = np.clip(np.rint((rails + top) / 2), 0, top).astype(np.int64)
        return to_bits(self.data_of(sliced), self.width)

    def data_of(self, sliced: Integers) -> Integers:
        """The data level behind each received level, counted from the lowest."""
        lowest = (self.levels - 1) * sum(tap for tap in self.response if tap < 0)
        return (sliced + lowest) % self.levels

    def random_symbols(self, count: int, rng: np.random.Generator) -> Samples:
        return self._symbols(rng.integers(self.levels, size=(count, self.rails)))

    def repeats_to_close(self, bits: Bits) -> int:
        return repeats_to_close(self._data(bits), self.levels, self.response)

    def _data(self, bits: Bits) -> Integers:
        return to_levels(bits, self.width).reshape(-1, self.rails)

    def _symbols(self, indices: Integers) -> Samples:
        rails = 2.0 * indices - (self.levels - 1)
        return rails[:, 0] + 1j * rails[:, 1] if self.rails == 2 else rails[:, 0]


@dataclass(frozen=True, kw_only=True)
class Phase(Scheme):
    """M-PSK: points on the unit circle, the first at phase 0."""

    rails: int = 2

    @property
    def bits_per_symbol(self) -> int:
        return self.width

    @property
    def symbol_power(self) -> float:
        return 1.0

    @property
    def points(self) -> Samples:
        return np.exp(2j * np.pi * np.arange(self.levels) / self.levels)

    def encode(self, bits: Bits) -> Samples:
        return self.points[to_levels(bits, self.width)]

    def decide(self, variables: Samples) -> Bits:
        sectors = np.rint(np.angle(variables) * self.levels / (2 * np.pi)).astype(np.int64)
        return to_bits(sectors % self.levels, self.width)

    def random_symbols(self, count: int, rng: np.random.Generator) -> Samples:
        return self.points[rng.integers(self.levels, size=count)]


@cache
def schemes(prs_class: int = 4) -> dict[str, Scheme]:
    """Every scheme, by name."""
    partial = RESPONSES[prs_class]
    listed = [
        *(
            Amplitude(name=f"prs{2 * m - 1}", levels=m, rails=1, on_carrier=False, response=partial)
            for m in (2, 4, 8)
        ),
        *(
            Amplitude(name=f"qprs{(2 * m - 1) ** 2}", levels=m, rails=2, response=partial)
            for m in (2, 4, 8)
        ),
        *(Amplitude(name=f"pam{m}", levels=m, rails=1, on_carrier=False) for m in (2, 4, 8, 16)),
        Amplitude(name="bpsk", levels=2, rails=1),
        Amplitude(name="qpsk", levels=2, rails=2),
        Amplitude(name="oqpsk", levels=2, rails=2, staggered=True),
        Amplitude(name="msk", levels=2, rails=2, staggered=True, keying="minimum-shift"),
        *(Phase(name=f"psk{m}", levels=m) for m in (8, 16)),
        *(Amplitude(name=f"qam{m * m}", levels=m, rails=2) for m in (4, 8, 16, 32)),
        Amplitude(name="ask", levels=2, rails=1, keying="on-off"),
        Amplitude(name="fsk", levels=2, rails=1, keying="frequency"),
        Amplitude(name="ncfsk", levels=2, rails=1, keying="frequency", coherent=False),
    ]
    return {scheme.name: scheme for scheme in listed}


def find_scheme(name: str, prs_class: int = 4) -> Scheme:
    known = schemes(prs_class)
    if name not in known:
        raise InputError(f"{name!r} is no scheme; {nearest_hint(name, known)}")
    return known[name]
