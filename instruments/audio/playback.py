"""One running stream, and what its flags and its timing say about a stretch of it."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from instruments.audio.system import BLOCK, AudioSystem, Route
from instruments.errors import DropoutError, LinkLostError

if TYPE_CHECKING:
    from dsp.arrays import Reals

LEAD_SECONDS = 0.5  # of silence, while the stream settles
SHORTEST_SEEN = 0.05  # seconds: a shorter gap is lost in the jitter of the callbacks
_WINDOW_SECONDS = 0.5
_POLL = 0.05


@dataclass
class Stretch:
    """So many frames of a stream: what was heard, and the place, time and flag of each block."""

    frames: int
    heard: Reals
    done: int = 0
    blocks: list[tuple[int, float, str]] = field(default_factory=list)

    def check_flags(self, first: int) -> None:
        for place, _, flag in self.blocks:
            if flag and place >= first:
                raise DropoutError(f"the sound card reported an {flag.replace('_', ' ')}")

    def check_timing(self, first: int, sample_rate: float, buffered: float) -> None:
        """A gap leaves the samples behind the computer's clock for good.

        Callbacks are often late but never early, so the least late of several tells the time.
        """
        places, times = np.array([block[:2] for block in self.blocks]).T
        late = times - places / sample_rate
        window = max(math.ceil(max(_WINDOW_SECONDS, buffered) * sample_rate / BLOCK), 4)
        for block in np.flatnonzero(places[1:] >= first) + 1:
            before, after = late[max(block - window, 0) : block], late[block : block + window]
            # The first callbacks may come at once, to fill the buffers, so `before` may be high.
            settled = places[block] >= first + 2 * window * BLOCK
            step = after.min() - before.min() if len(after) == window else 0.0
            if late[block] - before.min() > buffered or step > SHORTEST_SEEN:
                raise DropoutError("the sound card's stream stalled")
            if settled and step < -SHORTEST_SEEN:
                raise DropoutError("the sound card's stream jumped ahead")


class Playback:
    """Plays rows of frames, again and again or followed by silence. Close it afterwards.

    The callback only copies, because anything that delays it leaves a gap.
    """

    def __init__(
        self, system: AudioSystem, route: Route, frames: Reals, *, repeat: bool = False
    ) -> None:
        self._system, self._route, self._frames, self._repeat = system, route, frames, repeat
        self._place = 0
        self._is_started = False
        self._stretch: Stretch | None = None

    def start(self) -> None:
        self.stream = self._system.start(self._route, self._on_block)
        self._is_started = True

    def watch(self, frames: int) -> Stretch:
        """Keep a record of the next so many frames."""
        self._stretch = Stretch(frames, np.zeros((frames, self._route.inputs), np.float32))
        return self._stretch

    def wait(self, stretch: Stretch, timeout: float, abandoned: threading.Event | None) -> None:
        """Until the stretch is over. The stream may stand still for `timeout` seconds."""
        done, since = 0, self._system.clock()
        while stretch.done < stretch.frames:
            if abandoned and abandoned.is_set():
                raise DropoutError("the burst was cut short")
            now = self._system.clock()
            if stretch.done > done:
                done, since = stretch.done, now
            elif now - since > timeout or not self.stream.active:
                device = self._route.output or self._route.input
                assert device
                raise LinkLostError(f"the sound card ({device.name}): its stream has stopped")
            self._system.sleep(_POLL)

    def close(self) -> None:
        if self._is_started:
            self.stream.close()

    def _on_block(self, heard: Reals | None, out: Reals | None, flag: str) -> None:
        now = self._system.clock()
        count = next(len(block) for block in (heard, out) if block is not None)
        if out is not None:
            if self._repeat:
                rows = np.arange(self._place, self._place + count) % len(self._frames)
                out[:] = self._frames[rows]
            else:
                rest = self._frames[self._place : self._place + count]
                out[: len(rest)], out[len(rest) :] = rest, 0
            self._place += count
        if (stretch := self._stretch) and stretch.done < stretch.frames:
            if heard is not None:
                room = stretch.heard[stretch.done : stretch.done + count]
                room[:] = heard[: len(room)]
            stretch.blocks.append((stretch.done, now, flag))
            stretch.done += count
