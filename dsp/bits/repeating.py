"""Following a repeating pattern through a stream of bits that comes piece by piece."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dsp.arrays import Bits, Integers, Reals
from dsp.bits.alignment import Alignment, Phase, Streams, Stretch
from dsp.bits.following import BLOCK, stretches_in_lock

_UNSETTLED = 256  # the newest bits, among which a slip may not show yet
_STILL_IN_LOCK = 0.05  # below this error ratio no other alignment can be better
_MOST_EXTRA = 64  # bits that a DUT may insert at a slip


@dataclass(frozen=True, eq=False)
class Checked:
    """Which of some bits in lock are wrong, and what came just before them."""

    wrong: NDArray[np.bool_]
    slipped: bool
    lost_bits: int
    phase: Phase


class PatternFollower:
    """Checks a stream against a pattern by the rules of `check_bits`.

    The bits that a DUT leaves out at a slip are lost too, but whole periods of them cannot be seen.
    """

    def __init__(self, pattern: Bits, symmetries: Integers | None = None) -> None:
        self._period = len(pattern)
        self._streams = _Repeating(pattern, symmetries)
        self.restart()

    def restart(self) -> None:
        """Forget the stream so far, because the next bits do not follow on from it."""
        self._streams.received = np.zeros(0, np.uint8)
        self._streams.known = []
        self._alignment: Alignment | None = None
        self._done = 0

    @property
    def pending(self) -> int:
        """How many bits are neither checked nor lost yet. It grows while there is no lock."""
        return len(self._streams.received) - self._done

    def feed(self, bits: Bits) -> list[Checked]:
        """Take the next bits, and give all that later bits can no longer change."""
        streams = self._streams
        streams.received = np.concatenate([streams.received, bits])
        end = len(streams.received)
        checked = []
        for stretch in stretches_in_lock(streams, range(end)):
            before, now = self._alignment, stretch.alignment
            slipped = before is not None and now != before
            if slipped and stretch.start > end - 2 * BLOCK:  # it may yet prove to be a burst
                break
            start = self._done if now == before else max(self._done, stretch.start)
            stop = min(stretch.stop, end - _UNSETTLED)
            if stop > start:
                lost = start - self._done
                if before is not None:
                    lost = max(lost, self._ahead(lost + now.offset - before.offset))
                wrong = streams.wrong(now, start, stop)
                checked.append(Checked(wrong, slipped, lost, streams.phase(now)))
                self._alignment, self._done = now, stop
        self._forget(max(0, self._done - BLOCK))
        return checked

    def _ahead(self, step: int) -> int:
        """How far the pattern moved on. Only a short step is believed to have been backwards."""
        back = min(_MOST_EXTRA, self._period // 8)
        return (step + back) % self._period - back

    def _forget(self, count: int) -> None:
        streams = self._streams
        streams.received, self._done = streams.received[count:], self._done - count
        if self._alignment:
            self._alignment = replace(self._alignment, offset=self._alignment.offset + count)
        streams.known = [self._alignment] if self._alignment else []


class _Repeating(Streams):
    """Sent bits without end. Every lag is 0, and a slip changes the offset."""

    def __init__(self, pattern: Bits, symmetries: Integers | None) -> None:
        width = 2 if symmetries is None else np.shape(symmetries)[-1].bit_length() - 1
        self._length = math.lcm(len(pattern), max(1, width))  # whole symbols
        super().__init__(np.resize(pattern, self._length), pattern[:0], symmetries)
        self._spectra: dict[int, NDArray[np.complex64]] = {}
        self.known: list[Alignment] = []  # the latest comes first

    def expected(self, symmetry: int, start: int, stop: int) -> Bits:
        first, count = start % self._length, stop - start
        head = super().expected(symmetry, first, min(first + count, self._length))
        rest = super().expected(symmetry, 0, min(count - len(head), self._length))
        return np.concatenate([head, np.resize(rest, count - len(head))])

    def _likeliest(self, sent: range, received: range) -> Alignment:
        start, stop = received.start, received.stop
        for each in self.known[:1]:
            if self.wrong(each, start, stop).mean() < _STILL_IN_LOCK:
                return each
        found = self._correlate(start, stop)
        # Several offsets and symmetries give the same bits, and a change among them is no slip.
        due = self.expected(found.symmetry, found.offset, found.offset + BLOCK)
        for each in self.known:
            if np.array_equal(due, self.expected(each.symmetry, each.offset, each.offset + BLOCK)):
                return each
        return found

    def search(self, sent: range, received: range) -> Stretch | None:
        if found := super().search(sent, received):
            others = [each for each in self.known if each != found.alignment]
            self.known = [found.alignment, *others]
        return found

    def _correlate(self, start: int, stop: int) -> Alignment:
        """The best alignment of these received bits, among all offsets."""
        length = self._length
        seen = (self.received[start:stop] == 1).astype(np.float32)
        folded = np.pad(seen - seen.mean(), (0, -len(seen) % length)).reshape(-1, length).sum(0)
        size = fft.next_fast_len(2 * length, real=True)
        spectrum = fft.rfft(folded, size).conj()

        def correlation(symmetry: int) -> Reals:
            if symmetry not in self._spectra:
                twice = self.expected(symmetry, 0, 2 * length) - np.float32(0.5)
                self._spectra[symmetry] = fft.rfft(twice, size)
            sums: Reals = fft.irfft(spectrum * self._spectra[symmetry], size)
            return sums[:length]

        place, symmetry = self._peak(correlation)
        return Alignment(0, symmetry, place - start)
