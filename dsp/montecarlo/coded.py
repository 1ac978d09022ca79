"""Count a coded link's information bits, behind its own receiver and decoders."""

from __future__ import annotations

import copy
import math
from typing import Self

import numpy as np

from dsp.codes import BlockCode, overall_rate
from dsp.errors import InputError
from dsp.link import Link
from dsp.montecarlo.decoding import Rows
from dsp.montecarlo.paths import Path
from dsp.montecarlo.slow_fades import fade_gains
from dsp.montecarlo.soft_stream import SoftStream, soft_values_objection, takes_soft_values
from dsp.montecarlo.tally import GROUP, Tally

_ROW_SYMBOLS, _FADED_ROW_BITS = 1 << 14, 1024
_BLOCK_SYMBOLS, _FEWEST_FADED_ROWS = 1 << 16, 256
_GROUP_BITS = 512  # longer than nearly every burst of a Viterbi decoder


class CodedTally(Tally):
    """A decoder's errors come in bursts, so the evidence is the number of bursts."""

    @property
    def rates(self) -> tuple[float, float, float]:
        return super().rates[0], math.nan, math.nan

    @property
    def evidence(self) -> float:
        return self.errors**2 / self.squares if self.squares else 0

    @property
    def design_effect(self) -> float:
        if not self.errors:  # any group might have been lost whole, with half its bits wrong
            return self.bits / self.groups / 2 if self.groups else 1.0
        return max(self._scatter() or self.squares / self.errors, 1.0)


class CodedPath:
    """What the engine needs of a `Path`. Its "symbols" are information bits.

    `path` is that of the uncoded link, less any slow fade of `doppler` cycles a symbol.
    """

    symbol_bits, task_blocks = 1, 8

    def __init__(self, link: Link, path: Path, doppler: float) -> None:
        if reason := soft_values_objection(link):
            raise InputError(f"this coded link cannot be simulated: {reason}")
        self.link, self.name, self._doppler = link, path.name, doppler
        self._stream, self._first = SoftStream(path, is_soft=takes_soft_values(link)), 0
        width = link.modulation.bits_per_symbol
        symbols = min(_ROW_SYMBOLS, path.most_symbols / 8)
        least = _FADED_ROW_BITS if doppler else symbols * width * float(overall_rate(link.code))
        self._rows = rows = Rows(link.code, least, width)
        if rows.symbols > path.most_symbols:
            raise InputError("link.noise: the recording is shorter than one block of the code")
        self.block_symbols = rows.bits * max(_BLOCK_SYMBOLS // rows.symbols, 1)
        self.most_symbols = path.most_symbols / rows.symbols * rows.bits
        fewest_rows = _FEWEST_FADED_ROWS if doppler else path.fewest_symbols // rows.symbols
        self.fewest_symbols = fewest_rows * rows.bits
        words = [code.block_bits for code in link.code if isinstance(code, BlockCode)]
        self._group = rows.bits if doppler or path.group > GROUP else max([_GROUP_BITS, *words])

    def starting_at(self, bit: int) -> Self:
        path = copy.copy(self)
        path._first = bit // self._rows.bits * self._rows.symbols
        return path

    def count(self, bits: int, snr_db: float, rng: np.random.Generator) -> Tally:
        rows, first = self._rows, self._first
        tally: Tally = CodedTally()
        while tally.bits < bits:
            counted = min(bits - tally.bits, self.block_symbols)
            count, gains = math.ceil(counted / rows.bits), None
            if self._doppler:
                gains = fade_gains(self._doppler, rows.symbols, rng.random(count), rng).ravel()
            margins = self._stream.margins(count * rows.channel_bits, snr_db, rng, first, gains)
            errors = rows.errors(rows.inner_errors(margins, rng)).ravel()[:counted]
            groups = np.bincount(np.flatnonzero(errors) // self._group)
            wrong, squares = int(groups.sum()), int(groups @ groups)
            seen = CodedTally(
                counted, counted, counted, wrong, wrong, 0, 0, counted / self._group, squares
            )
            tally, first = tally + seen, first + count * rows.symbols
        return tally
