"""Counting what a DUT gives out while it is sent no frame at all."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence

from dsp.bits.frames import kiss_frames, split_by_pattern
from dsp.bits.printed import is_text
from dsp.bits.readings import Index, read_printed

_FEND = b"\xc0"
_VARYING_WORD = re.compile(rb"\S*[\d/\\]\S*")  # a figure, or the path of a scratch file


def stray_frames(
    output: bytes | list[bytes],
    *,
    find: str | None,
    kiss: bool,
    sent: Sequence[bytes],
    delivery: bytes,
    greeting: Callable[[], bytes],
) -> float:
    """The frames in `output`. Bytes with no framing count as their share of a payload.

    `delivery` is another output, which holds some of the payloads `sent`, and so shows how the
    DUT prints one. `greeting` gives what the DUT writes at every start, which is no data.

    >>> sent = [b"01234567"]
    >>> stray_frames(b"modem 1.0\\nabcdefghijkl", find=None, kiss=False, sent=sent,
    ...              delivery=sent[0], greeting=lambda: b"modem 1.0\\n")
    1.5
    """
    if isinstance(output, list):
        return sum(map(bool, output))
    if kiss:
        frames = kiss_frames(_FEND + output.partition(_FEND)[2])
        return sum(len(split_by_pattern(frame, find)) for frame in frames) if find else len(frames)
    if find is not None:
        return len(split_by_pattern(output, find))
    if not output.strip():
        return 0
    if any(Index(sent).find(delivery)):
        return len(_without_lines(output, greeting())) / len(sent[0])
    alone, both = read_printed(sent, delivery), read_printed(sent, output + b"\n" + delivery)
    if both.is_stream:
        further = len(b"".join(both.frames)) - len(b"".join(alone.frames))
        return max(further, 0) / len(sent[0])
    return max(len(both.frames) - len(alone.frames), 0)


def _without_lines(output: bytes, greeting: bytes) -> bytes:
    """Each line of the greeting takes away one line that differs from it only in its figures."""
    left = Counter(_wording(line) for line in greeting.splitlines() if is_text(line))
    kept = []
    for line in output.splitlines(keepends=True):
        if (wording := _wording(line)) and left[wording]:
            left[wording] -= 1
        elif line.strip():
            kept.append(line)
    return b"".join(kept)


def _wording(line: bytes) -> tuple[bytes, ...]:
    return tuple(_VARYING_WORD.sub(b"", line).split())
