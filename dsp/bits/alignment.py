"""Finding the lag and the phase at which received bits match the sent ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import rel_entr

from dsp.arrays import Bits, Integers, Reals
from dsp.errors import InputError

_FIRST_SPAN = 512  # bits searched first; each further search spans four times as many
_WORST_BER = 0.25  # lock is a likelihood-ratio test of this error ratio against one half
_FALSE_LOCK = 1e-9  # the most that one search risks on random bits


def _usual_symmetries() -> Integers:
    """The turns and mirror images of four phases, under the Gray and the natural map.

    Plain and inverted bits are among them.
    """
    rows = [
        tuple(labels[(sense * np.argsort(labels) + turn) % 4])
        for labels in (np.array([0, 1, 3, 2]), np.arange(4))
        for sense in (1, -1)
        for turn in range(4)
    ]
    return np.array(list(dict.fromkeys(rows)))


USUAL_SYMMETRIES = _usual_symmetries()


class Phase(Enum):
    """How received bits stand to the sent ones. A mirror image counts as a rotation."""

    AS_SENT = auto()
    INVERTED = auto()
    ROTATED = auto()


@dataclass(frozen=True)
class Alignment:
    """Sent bit i arrives as received bit i + `lag`, changed by one row of the symmetries.

    Where a pattern repeats without end, sent bit 0 is the pattern's bit `offset`.
    """

    lag: int
    symmetry: int
    offset: int = 0


@dataclass(frozen=True)
class Stretch:
    """The sent bits from `start` to `stop`, received in one alignment."""

    start: int
    stop: int
    alignment: Alignment


def evidence(wrong: NDArray[np.bool_], ber: float) -> NDArray[np.float64]:
    """The log-likelihood ratio of `ber` against one half, after 0, 1, 2, ... of the bits."""
    steps = np.where(wrong, np.log(2 * ber), np.log(2 * (1 - ber)))
    return np.concatenate([[0.0], np.cumsum(steps)])


class Streams:
    """The sent and the received bits, to be compared in any alignment."""

    def __init__(self, sent: Bits, received: Bits, symmetries: Integers | None = None) -> None:
        rows = _checked(USUAL_SYMMETRIES if symmetries is None else symmetries)
        self.received = received
        self._width = width = rows.shape[1].bit_length() - 1
        self._tables = (rows[:, :, None] >> np.arange(width)[::-1] & 1).astype(np.uint8)
        symbols = np.pad(sent, (0, -len(sent) % width)).reshape(-1, width)
        self._labels = np.zeros(len(symbols), np.min_scalar_type(rows.shape[1] - 1))
        for column in symbols.T:
            self._labels += self._labels + column
        # One correlation serves a symmetry and its inverse, which is the negative peak.
        numbers = {tuple(row): number for number, row in enumerate(rows)}
        self._inverses: dict[int, int | None] = {}
        for number in numbers.values():
            if number not in self._inverses.values():
                self._inverses[number] = numbers.get(tuple(rows.shape[1] - 1 - rows[number]))

    def expected(self, symmetry: int, start: int, stop: int) -> Bits:
        """The sent bits from `start` to `stop`, as a symmetry changes them."""
        first, spare = divmod(start, self._width)
        labels = self._labels[first : -(-stop // self._width)]
        return self._tables[symmetry].take(labels, axis=0).ravel()[spare : spare + stop - start]

    def phase(self, alignment: Alignment) -> Phase:
        """What an alignment undoes besides its lag."""
        table = self._tables[alignment.symmetry]
        labels = np.arange(len(table))[:, None] >> np.arange(self._width)[::-1] & 1
        if np.array_equal(table, labels):
            return Phase.AS_SENT
        return Phase.INVERTED if np.array_equal(table, 1 - labels) else Phase.ROTATED

    def wrong(self, alignment: Alignment, start: int, stop: int) -> NDArray[np.bool_]:
        """Which of the sent bits from `start` to `stop` arrived wrong."""
        seen = self.received[start + alignment.lag : stop + alignment.lag]
        due = self.expected(alignment.symmetry, start + alignment.offset, stop + alignment.offset)
        return np.not_equal(due, seen)

    def search(self, sent: range, received: range) -> Stretch | None:
        """A stretch in lock within these bits. The search widens from their beginnings."""
        span = _FIRST_SPAN
        while sent and received:
            near = sent[:span], received[:span]
            found = self._confirmed(self._likeliest(*near), *near)
            if found or span >= max(len(sent), len(received)):
                return found
            span *= 4
        return None

    def _likeliest(self, sent: range, received: range) -> Alignment:
        """The alignment whose cross-correlation stands highest above chance."""
        seen = (self.received[received.start : received.stop] == 1).astype(np.float32)
        size = fft.next_fast_len(len(sent) + len(received), real=True)
        spectrum = fft.rfft(seen - seen.mean(), size)
        shifts = np.arange(1 - len(sent), len(received))
        overlap = np.minimum(len(sent), len(received) - shifts) - np.maximum(0, -shifts)
        weight = overlap.astype(np.float32) ** -0.5

        def correlation(symmetry: int) -> Reals:
            backwards = self.expected(symmetry, sent.start, sent.stop)[::-1] - np.float32(0.5)
            sums: Reals = fft.irfft(spectrum * fft.rfft(backwards, size), size)
            return sums[: len(shifts)] * weight

        place, symmetry = self._peak(correlation)
        return Alignment(int(shifts[place]) + received.start - sent.start, symmetry)

    def _peak(self, correlation: Callable[[int], Reals]) -> tuple[int, int]:
        """The place and the symmetry of the highest correlation."""
        peaks = []
        for symmetry, inverse in self._inverses.items():
            score = correlation(symmetry)
            peaks.append((score.max(), int(score.argmax()), symmetry))
            if inverse is not None:
                peaks.append((-score.min(), int(score.argmin()), inverse))
        return max(peaks, key=lambda peak: peak[0])[1:]

    def _confirmed(self, alignment: Alignment, sent: range, received: range) -> Stretch | None:
        """The best stretch in an alignment, unless chance could explain it."""
        first = max(sent.start, received.start - alignment.lag)
        wrong = self.wrong(alignment, first, min(sent.stop, received.stop - alignment.lag))
        total = evidence(wrong, _WORST_BER)
        gain = total - np.minimum.accumulate(total)
        stop = int(gain.argmax())
        start = int(total[: stop + 1].argmin())
        needed = np.log(len(sent) * len(received) * len(self._tables) / _FALSE_LOCK)
        if gain[stop] < needed:
            return None
        # A line that is nearly dead matches the long runs in a pattern, but says nothing of it.
        seen = self.received[first + alignment.lag :][start:stop] == 1
        due, rails = seen ^ wrong[start:stop], self._width
        if sum(_shared_information(seen[i::rails], due[i::rails]) for i in range(rails)) < needed:
            return None
        return Stretch(first + start, first + stop, alignment)


def _shared_information(one: NDArray[np.bool_], other: NDArray[np.bool_]) -> float:
    """The mutual information of two runs of bits, in nats, summed over their length."""
    joint = np.bincount(2 * one + other, minlength=4).reshape(2, 2)
    return float(rel_entr(joint, np.outer(joint.sum(1), joint.sum(0)) / len(one)).sum())


def _checked(symmetries: Integers) -> Integers:
    rows = np.asarray(symmetries)
    size = rows.shape[1] if rows.ndim == 2 and len(rows) else 0
    if size < 2 or size & (size - 1) or np.any(np.sort(rows) != np.arange(size)):
        raise InputError(
            "each row of the symmetries must contain every label of a symbol once, "
            "such as [0, 1] or [1, 3, 0, 2]"
        )
    return rows.astype(np.int64)
