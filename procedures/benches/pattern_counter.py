"""Counting the errors in the link's repeating pattern, on a rack or at RF."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dsp.bits import Count, phase_events
from dsp.link import Link
from instruments.roles import ErrorCounter, Gate, Receiver


class PatternCounter:
    """The DUT's receiver with the error counter behind it, and whether that has the pattern."""

    def __init__(self, error_counter: ErrorCounter, receiver: Receiver) -> None:
        self._counter, self._receiver = error_counter, receiver
        self._in_sync = False
        self.gives_blocks = False  # until a gate shows how its errors fall in time

    def expect(self, link: Link) -> None:
        """Tell the receiver and the counter what is to come."""
        self._receiver.configure(link)
        self._counter.expect(link.pattern, link.bit_rate)

    def lose_pattern(self) -> None:
        """Call this whenever the signal has stopped or changed."""
        self._in_sync = False

    def find_pattern(self) -> bool:
        """Whether the counter has the pattern, after a search if it may have lost it."""
        self._in_sync = self._in_sync or self._counter.synchronise()
        return self._in_sync

    def count(self, bits: int, errors: int | None, record_bits: float = math.inf) -> Count:
        """Count one gate, and at most one pass of a record whose noise would then come again."""
        gate = self._counter.count(int(min(bits, record_bits)), errors)
        self._in_sync = not gate.fault
        self.gives_blocks |= bool(gate.blocks)
        count = count_of(gate)
        if count.sent <= record_bits:
            return count
        # A counter that gates by time has met some noise twice, so its count is worth one pass.
        return replace(count, blocks=np.rint(count.blocks * record_bits / count.sent).astype(int))

    def repeats(self, passes: float) -> float:
        """How often the same noise is met in gates that add up to so many passes of a record."""
        takes_captures = self._counter is self._receiver  # which may overlap
        return 1 + passes if takes_captures else max(passes, 1.0)


def count_of(gate: Gate) -> Count:
    """What an error counter's gate holds."""
    if gate.fault:
        return Count(fault=gate.fault)
    blocks = np.array([(*each, 0) for each in gate.blocks or [(gate.bits, gate.errors)]], np.int64)
    blocks[-1, 2] = gate.lost_bits
    events = {"slips": gate.slips} if gate.slips or gate.lost_bits else {}
    return Count(blocks, events | phase_events(gate.inverted_bits, gate.rotated_bits))
