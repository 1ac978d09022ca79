"""What a run's batches show together: a DUT that warms up, or one of which nothing is counted."""

from __future__ import annotations

import math
import statistics
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from dsp.bits import Count
from procedures.notebook import Notebook
from procedures.points.point import Point

_BY_CHANCE = 1e-3


class _Start(NamedTuple):
    """A batch's frames and errors, and how many it lost before it delivered one."""

    lead: int
    errors: int
    frames: int


class Remarks:
    """Sees each batch's count, and gives each point its note. It changes no count."""

    def __init__(self, notebook: Notebook) -> None:
        self._notebook = notebook
        self._last = Count()  # the present point's latest batch
        self._has_counted = any(row.get("bits") or row.get("fer", 1) < 1 for row in notebook.rows)
        self._best_empty: Point | None = None
        self._starts: list[_Start] = []
        self._starts_noted, self._has_warned = 0, False

    def see(self, batch: Count) -> None:
        """Call this with each whole batch."""
        self._last = batch
        if _is_empty(batch):
            return
        self._has_counted = True
        if self._notebook.dut and self._notebook.dut.counts_frames:
            lead = int(np.argmin(batch.blocks[:, 1]))
            if batch.errors - lead <= (batch.trials - lead) / 2:  # else its start says little
                self._starts.append(_Start(lead, batch.errors, batch.trials))

    def on(self, point: Point) -> Point:
        """The point with a note on the batches that were seen since the last one."""
        is_empty = _is_empty(point.count or Count())
        note = self._last.note if is_empty == _is_empty(self._last) else ""
        if any(start.lead for start in self._starts[self._starts_noted :]) and self._warms_up():
            self._warn_of_warm_up()
            note = note or "the errors include frames lost while the DUT warms up; see dut.skip"
        self._last, self._starts_noted = Count(), len(self._starts)
        point = replace(point, note=point.note or note)
        if note and is_empty and not (self._best_empty and self._best_empty.x >= point.x):
            self._best_empty = point
        return point

    def close(self) -> None:
        """A search keeps no rows, so a run that counted nothing at all says why in a warning."""
        if self._best_empty and not self._has_counted:
            self._notebook.warn(f"at {self._best_empty.place}, {self._best_empty.note}")

    def _warms_up(self) -> bool:
        """Whether errors come first more often than chance allows, by Fisher's method.

        A fade or a burst takes several frames at once, so where one could be the cause, only each
        batch's first frame is evidence.
        """
        is_steady = all(start.lead for start in self._starts) and not self._notebook.link.channel
        starts = [start for start in self._starts if start.errors]
        surprise = -sum(
            math.log((start.errors - place) / (start.frames - place))
            for start in starts
            for place in range(start.lead if is_steady else min(start.lead, 1))
        )
        return bool(special.gammaincc(len(starts), surprise) < _BY_CHANCE)

    def _warn_of_warm_up(self) -> None:
        if self._has_warned:
            return
        assert self._notebook.dut
        self._has_warned = True
        lead = statistics.median_high(start.lead for start in self._starts if start.lead)
        frames = self._notebook.dut.skip + lead
        first = f"{frames} frames" if frames > 1 else "frame"
        self._notebook.warn(
            f"the DUT loses the first {first} after a start, while it warms up. Their share "
            "depends on the length of a batch, so they are no true error floor. They count as "
            f"errors unless dut.skip = {frames} leaves them out"
        )


def _is_empty(count: Count) -> bool:
    """Whether no bit was followed, or no frame delivered."""
    return count.errors == count.trials
