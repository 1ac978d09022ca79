"""Counting wrong decisions, and the interval that a count supports."""

from __future__ import annotations

import math
import operator
from typing import NamedTuple

import numpy as np
from numpy import float32, int32

from dsp.arrays import Integers, Reals, Samples
from dsp.compiled import kernel
from dsp.modulation.schemes import Amplitude, Scheme
from dsp.rates.intervals import binomial_interval

GROUP = 128  # consecutive symbols in which errors are watched for coming together


class Tally(NamedTuple):
    """What some symbols showed. Tallies of separate runs add up."""

    bits: int = 0
    errors: int = 0
    symbols: int = 0
    symbol_errors: int = 0
    rails: int = 0
    rail_errors: int = 0
    squares: int = 0  # the sum over groups of (bit errors in the group)²

    def plus(self, other: Tally) -> Tally:
        return Tally(*map(operator.add, self, other))

    @property
    def clumping(self) -> float:
        """The count's variance over a binomial one's (Kish's design effect, 1965).

        An impulse or a fade breaks several bits at once. It is 1 unless the groups' counts
        scatter by four standard errors more than independent errors would.
        """
        groups = math.ceil(self.symbols / GROUP)
        if groups < 2 or not 0 < self.errors < self.bits:
            return 1.0
        scatter = (self.squares - self.errors**2 * GROUP / self.symbols) * groups / (groups - 1)
        effect = scatter / (self.errors * (1 - self.errors / self.bits))
        return effect if effect > 1 + 4 * math.sqrt(2 / groups) else 1.0

    def interval(self, confidence: float) -> tuple[float, float]:
        """The exact binomial interval of the BER, for as many independent bits as these are worth."""
        return binomial_interval(self.errors / self.clumping, self.bits / self.clumping, confidence)


def count_errors(scheme: Scheme, targets: Reals, variables: Reals, symbols: int) -> Tally:
    """Tally the first `symbols` decisions of float32 loops of the shape (loop, rail, length)."""
    if isinstance(scheme, Amplitude):
        wrong = np.empty(targets.shape, np.uint8)
        top, lowest = scheme.received_levels - 1, int(scheme.data_of(np.zeros(1, int))[0])
        _slice(targets.ravel(), variables.ravel(), top, lowest, scheme.levels - 1, wrong.ravel())
    else:  # no point nearer than half the least distance is decided wrongly
        wrong = np.zeros((len(targets), 1, targets.shape[2]), np.uint8)
        apart = np.sum((variables - targets) ** 2, axis=1)
        loop, place = np.nonzero(apart > 0.99 * math.sin(math.pi / scheme.levels) ** 2)
        sent, got = (scheme.decide(joined(x[loop, :, place].T)) for x in (targets, variables))
        wrong[loop, 0, place] = (sent != got).reshape(-1, scheme.bits_per_symbol).sum(axis=1)
    errors, symbol_errors, rail_errors, squares = _add_up(wrong, symbols)
    bits, rails = symbols * scheme.bits_per_symbol, symbols * wrong.shape[1]
    return Tally(bits, errors, symbols, symbol_errors, rails, rail_errors, squares)


def joined(rails: Reals) -> Samples:
    """One row as it is, or the rows I and Q as complex samples."""
    if len(rails) == 1:
        return rails[0]
    samples = np.empty(rails.shape[1:], np.complex64)
    samples.real, samples.imag = rails
    return samples


def parted(samples: Samples, rails: int) -> Reals:
    """The float32 rows that `joined` joins."""
    return np.array([samples.real, samples.imag] if rails == 2 else [samples.real], float32)


@kernel
def _slice(
    targets: Reals, variables: Reals, top: int, lowest: int, mask: int, wrong: Integers
) -> None:
    """Wrong bits on each rail: `Amplitude.decide` on both, then the Gray codes' distance."""
    edge = float32(top)
    for i in range(targets.size):
        sent = int32((targets[i] + edge + float32(1)) * float32(0.5))
        got = int32((min(max(variables[i], -edge), edge) + edge + float32(1)) * float32(0.5))
        apart = np.uint8(((sent + lowest) ^ (got + lowest)) & mask)
        bits = apart ^ (apart >> 1)
        bits -= (bits >> 1) & 0x55
        bits = (bits & 0x33) + ((bits >> 2) & 0x33)
        wrong[i] = (bits + (bits >> 4)) & 0x0F


@kernel
def _add_up(wrong: Integers, symbols: int) -> tuple[int, int, int, int]:
    errors = symbol_errors = rail_errors = squares = 0
    for loop in range(len(wrong)):
        counted = max(min(symbols - loop * wrong.shape[2], wrong.shape[2]), 0)
        first, last = wrong[loop, 0], wrong[loop, -1]  # the same row, if there is one rail
        for start in range(0, counted, GROUP):
            i, q = first[start:], last[start:]
            bits = either = each = np.int16(0)
            for n in range(min(GROUP, counted - start)):
                bits = np.int16(bits + i[n] + q[n])
                either = np.int16(either + ((i[n] | q[n]) > 0))
                each = np.int16(each + (i[n] > 0) + (q[n] > 0))
            twice = wrong.shape[1] == 1
            errors += bits >> twice
            squares += (bits >> twice) ** 2
            symbol_errors += either
            rail_errors += each >> twice
    return errors, symbol_errors, rail_errors, squares
