"""Bits or frames as they were counted, in time order."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dsp.bits.places import Places
from dsp.statistics.clustering import clumping, independent_events

_MOST_BLOCKS = 4096  # beyond this, neighbours are joined, so that memory stays flat


@dataclass(frozen=True, eq=False)
class Count:
    """Bits or frames, block by block. Counts add. One with a `fault` is no error rate.

    Each row of `blocks` holds the trials counted, their errors, and the trials lost out of lock.
    `events` are further columns, such as `slips`, and `event_blocks` gives the rising numbers of
    the blocks in which some of them lie. It and `places` describe one batch, so no sum has them.
    """

    blocks: NDArray[np.int64] = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    events: dict[str, int] = field(default_factory=dict)
    fault: str | None = None
    is_limited: bool = False  # whether impulses were cut off at the DUT's full scale
    note: str = ""  # what the DUT wrote, if that explains the count
    event_blocks: dict[str, NDArray[np.int64]] = field(default_factory=dict)
    places: Places | None = None

    @cached_property
    def trials(self) -> int:
        return int(self.blocks[:, 0].sum())

    @cached_property
    def errors(self) -> int:
        return int(self.blocks[:, 1].sum())

    @cached_property
    def lost(self) -> int:
        return int(self.blocks[:, 2].sum())

    @property
    def sent(self) -> int:
        return self.trials + self.lost

    @property
    def slips(self) -> int:
        return self.events.get("slips", 0)

    @property
    def clumping(self) -> float:
        """How many times the variance of independent errors the count has."""
        trials, errors, _ = self.blocks.T
        return clumping(trials, errors)

    @property
    def cluster_size(self) -> float:
        """The errors in one independent event. It is 1 unless they clearly come together."""
        trials, errors, _ = self.blocks.T
        return self.errors / independent_events(trials, errors) if self.errors else 1.0

    def __add__(self, other: Count) -> Count:
        blocks = np.concatenate([self.blocks, other.blocks])
        if len(blocks) > _MOST_BLOCKS:
            sent = np.cumsum(blocks[:, 0] + blocks[:, 2])
            _, starts = np.unique(sent * (_MOST_BLOCKS // 2) // (sent[-1] + 1), return_index=True)
            blocks = np.add.reduceat(blocks, starts)
        events = Counter(self.events)
        events.update(other.events)
        adds_none = not len(other.blocks)
        return Count(
            blocks,
            dict(events),
            self.fault or other.fault,
            self.is_limited or other.is_limited,
            self.note or other.note,
            self.event_blocks if adds_none and len(blocks) == len(self.blocks) else {},
            self.places if adds_none else None,
        )

    def split(self, sent: int) -> tuple[Count, Count]:
        """The first whole blocks that hold `sent` trials, and the rest.

        Events whose blocks are not known all go with the first part.
        """
        reached = np.cumsum(self.blocks[:, 0] + self.blocks[:, 2])
        end = int(np.searchsorted(reached, sent)) + 1
        later = {name: at[at >= end] - end for name, at in self.event_blocks.items()}
        left = {name: len(at) for name, at in later.items()}
        events = {name: total - left.get(name, 0) for name, total in self.events.items()}
        first = replace(self, blocks=self.blocks[:end], events=events, event_blocks={}, places=None)
        return first, Count(self.blocks[end:], left, event_blocks=later)


def phase_events(inverted_bits: int, rotated_bits: int) -> dict[str, int]:
    """The bits that came in another phase than they were sent in, if any did."""
    events = {"inverted_bits": inverted_bits, "rotated_bits": rotated_bits}
    return {name: bits for name, bits in events.items() if bits}
