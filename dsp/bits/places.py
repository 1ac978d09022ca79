"""Where the errors of one batch lie."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from dsp.arrays import Integers

_MOST_WRAPPING = 32  # bytes of header and trailer around a damaged payload
_CANDIDATES = 16  # the lost frames that a damaged one is compared with
_LIKE, _UNLIKE = 0.15, 0.28  # shares of wrong bits: surely that frame, and none. Text gives 0.4
_MOST_UNMATCHED = 50  # beyond the matched ones; such a DUT's other output is no damaged frame


def _none() -> Integers:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Places:
    """The bits or frames of one batch, numbered from the first that was sent.

    `wrong` holds the rising numbers of the wrong ones. It includes those that were not counted
    because they came before `counted` or before lock; of such bits that never came out, every
    second one is taken as wrong. Each row of `lost` is the start and stop of bits out of lock.
    `damage` holds the wrong bits of the frames that arrived damaged, numbered through the payloads.
    `digest` is the same for two batches whose samples were.
    """

    counted: range = range(0)
    wrong: Integers = field(default_factory=_none)
    lost: Integers = field(default_factory=lambda: _none().reshape(0, 2))
    damage: Integers = field(default_factory=_none)
    digest: int = 0

    def trials_before(self, ends: Integers) -> Integers:
        """How many trials were counted before each of these places."""
        starts, stops = self.lost.T[:, :, None]
        lost = (np.clip(ends, starts, stops) - starts).sum(axis=0)
        return np.asarray(
            np.clip(ends, self.counted.start, self.counted.stop) - self.counted.start - lost
        )

    @property
    def errors(self) -> Integers:
        """The numbers of the wrong trials that were counted."""
        is_lost = np.searchsorted(self.lost.ravel(), self.wrong, "right") % 2 == 1
        return self.wrong[(self.wrong >= self.counted.start) & ~is_lost]


def frame_places(
    sent: Sequence[bytes], undelivered: Integers, strays: Sequence[tuple[int, bytes]], skip: int
) -> Places:
    """`strays` are the frames that held no sent payload, each after the last number that came."""
    bits, damage = 8 * len(sent[0]), [_none()]
    for number, difference in _differences(sent, undelivered, strays):
        pattern = np.frombuffer(difference.to_bytes(len(sent[0])), np.uint8)
        damage.append(number * bits + np.flatnonzero(np.unpackbits(pattern)))
    return Places(range(skip, len(sent)), undelivered, damage=np.concatenate(damage))


def _differences(
    sent: Sequence[bytes], undelivered: Integers, strays: Sequence[tuple[int, bytes]]
) -> Iterator[tuple[int, int]]:
    """Each damaged frame's number, and its payload's exclusive-or with the one that was sent."""
    size, done, unmatched = len(sent[0]), -1, 0
    for last, frame in strays:
        if not size <= len(frame) <= size + _MOST_WRAPPING:
            continue
        readings = [int.from_bytes(frame[at : at + size]) for at in range(len(frame) - size + 1)]
        first = int(np.searchsorted(undelivered, max(last, done), "right"))
        fewest, match = _UNLIKE * 8 * size, None
        for number in undelivered[first : first + _CANDIDATES].tolist():
            payload = int.from_bytes(sent[number])
            difference = min((payload ^ each for each in readings), key=int.bit_count)
            if difference.bit_count() < fewest:
                fewest, match = difference.bit_count(), (number, difference)
            if fewest < _LIKE * 8 * size:
                break
        if match:
            done = match[0]
            yield match
        unmatched += -1 if match else 1
        if unmatched > _MOST_UNMATCHED:
            return
