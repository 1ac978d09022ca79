"""Bursts of wrong bits, and how often each comes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.arrays import Bits, Integers, Reals
from dsp.rates.coded.alphabet import Alphabet


@dataclass(frozen=True)
class Bursts:
    """The places of wrong bits in their stream, burst after burst.

    A burst's rate is for each bit of the stream. Drawn bursts stand for all that are like them.
    """

    places: Integers
    sizes: Integers  # the wrong bits of each burst
    rates: Reals
    are_drawn: bool = True

    @classmethod
    def found(cls, errors: Bits, guard: int) -> tuple[Bursts, Integers]:
        """The bursts in rows of errors, which `guard` right bits part; and the row of each."""
        rows, places = np.divmod(np.flatnonzero(errors.view(bool)), errors.shape[1])
        is_first = (np.diff(places, prepend=0) > guard) | (np.diff(rows, prepend=-1) > 0)
        firsts = np.flatnonzero(is_first)
        sizes = np.diff(firsts, append=len(places))
        return cls(places, sizes, np.full(len(sizes), 1 / errors.size)), rows[firsts]

    @classmethod
    def of_symbols(cls, hard: Alphabet, period: int) -> Bursts:
        """Each pattern of errors in one use of the channel, at each place within `period` bits."""
        starts = np.arange(0, math.lcm(hard.width, period), hard.width)
        wrong = hard.margins < 0
        sizes = wrong.sum(axis=1)
        rates = hard.probabilities[sizes > 0] / (hard.width * len(starts))
        places = np.add.outer(starts, np.nonzero(wrong)[1]).ravel()
        return cls(
            places, np.tile(sizes[sizes > 0], len(starts)), np.tile(rates, len(starts)), False
        )

    @classmethod
    def joined(cls, parts: Sequence[Bursts], rates: Reals) -> Bursts:
        places = np.concatenate([each.places for each in parts])
        return cls(places, np.concatenate([each.sizes for each in parts]), rates)

    def __len__(self) -> int:
        return len(self.sizes)

    def only(self, is_kept: np.ndarray) -> Bursts:
        return Bursts(self.places[is_kept[self.owners]], self.sizes[is_kept], self.rates[is_kept])

    @cached_property
    def owners(self) -> Integers:
        """The burst of each wrong bit."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def starts(self) -> Integers:
        return self.places[np.cumsum(self.sizes) - self.sizes]

    @cached_property
    def spans(self) -> Integers:
        """The bits from each burst's first error to its last."""
        return self.places[np.cumsum(self.sizes) - 1] - self.starts + 1

    def bit_error_rate(self) -> tuple[float, float]:
        """The BER, and its relative standard error."""
        return _total(self.rates * self.sizes)

    def frame_error_rate(self, bits: int, guard: int) -> tuple[float, float]:
        """The share of frames that a burst touches, if the gaps beyond the guard have no memory."""
        near = min(bits, guard)
        touched = min(float(self.rates @ (self.spans + near - 1)), 1 - 1e-12)
        in_gaps = max(1 - float(self.rates @ (self.spans + guard - 1)), 1e-12)
        hazard = (bits - near) * float(self.rates.sum()) / in_gaps - math.log1p(-touched)
        lost = -math.expm1(-hazard)
        uncertainty = _total(self.rates * (self.spans + bits - 1))[1]
        return lost, uncertainty * hazard * math.exp(-hazard) / lost if lost else math.inf


def _total(shares: Reals) -> tuple[float, float]:
    total = float(shares.sum())
    return total, float(np.linalg.norm(shares / total)) if total else math.inf
