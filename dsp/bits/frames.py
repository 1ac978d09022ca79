"""Numbered payloads, and counting those that a DUT delivers."""

from __future__ import annotations

import re
import string
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.errors import InputError

SHORTEST_PAYLOAD = 8  # bytes; a shorter one could turn up in noise
_NUMBER = 4  # bytes at the start of a payload
_LETTERS = np.frombuffer((string.digits + string.ascii_letters).encode(), np.uint8)
_FEND, _FESC, _TFEND, _TFESC = b"\xc0", b"\xdb", b"\xdc", b"\xdd"


@dataclass(frozen=True, eq=False)
class FrameCount:
    """What became of the sent frames. Each was delivered, corrupt or missing.

    A frame is corrupt if something wrong came out in its place, and missing if nothing did.
    `repeated` counts the further copies of delivered frames, and `false` the frames that came
    out where none was sent.
    """

    delivered: NDArray[np.bool_]
    missing: int
    corrupt: int
    repeated: int
    false: int

    @property
    def frames(self) -> int:
        return len(self.delivered)

    @property
    def errors(self) -> int:
        return self.missing + self.corrupt


def numbered_payloads(
    count: int, size: int, rng: np.random.Generator, *, text: bool = False, first: int = 0
) -> list[bytes]:
    """Random payloads of `size` bytes, of which the first four are a number from `first` on.

    With `text` they contain only letters and digits, and the number is in base 62.

    >>> [p[:4] for p in numbered_payloads(2, 16, np.random.default_rng(), text=True, first=9)]
    [b'0009', b'000a']
    """
    if size < SHORTEST_PAYLOAD:
        raise InputError(f"a payload needs at least {SHORTEST_PAYLOAD} bytes, not {size}")
    alphabet = _LETTERS if text else np.arange(256, dtype=np.uint8)
    base = len(alphabet)
    digits = rng.integers(0, base, (count, size))
    numbers = first % base**_NUMBER + np.arange(count)
    digits[:, :_NUMBER] = numbers[:, None] // base ** np.arange(_NUMBER)[::-1] % base
    return [row.tobytes() for row in alphabet[digits]]


def count_frames(
    sent: Sequence[bytes], output: bytes, *, find: str | None = None, kiss: bool = False
) -> FrameCount:
    """Count the `sent` payloads in a DUT's output, split as KISS, by `find`, or by length."""
    if kiss:
        received = kiss_frames(_from_first_frame(output, sent))
        if find is not None:
            received = [part for frame in received for part in split_by_pattern(frame, find)]
    elif find is not None:
        received = split_by_pattern(output, find)
    else:
        received = split_by_length(output, len(sent[0]), sent) if sent else []
    return check_frames(sent, received, has_framing=kiss or find is not None)


def check_frames(
    sent: Sequence[bytes], received: Sequence[bytes], *, has_framing: bool = True
) -> FrameCount:
    """Count the payloads that arrived whole. A received frame may have a header or a trailer.

    A DUT with no framing of its own turns the noise around the signal into bytes too, so only
    what lies between two sent frames can be a false one.
    """
    index = _Index(sent)
    copies = np.zeros(len(sent), np.int64)
    wrong_after: dict[int, int] = defaultdict(int)  # wrong frames, by the good one before them
    last = -1
    for frame in filter(None, received):
        numbers = [number for _, number in index.find(frame)]
        for last in numbers:
            copies[last] += 1
        if not numbers:
            wrong_after[last] += 1
    delivered = copies > 0
    # Wrong output stands for no more frames than are absent at that place; the rest is false.
    good = np.concatenate([[-1], np.flatnonzero(delivered), [len(sent)]])
    absent = np.diff(good) - 1
    corrupt = sum(min(int(absent[i]), wrong_after[int(good[i])]) for i in np.flatnonzero(absent))
    repeated = int(copies.sum() - delivered.sum())
    places = range(len(absent)) if has_framing else range(1, len(absent) - 1)
    false = sum(max(wrong_after[int(good[i])] - int(absent[i]), 0) for i in places)
    return FrameCount(delivered, int(absent.sum()) - corrupt, corrupt, repeated, false)


def split_by_length(data: bytes, size: int, sent: Sequence[bytes]) -> list[bytes]:
    """Split into frames of `size` bytes, falling into step again at each whole `sent` payload.

    So a dropped or an extra byte costs only its own frame, and a separator costs none.
    """
    frames: list[bytes] = []
    done = 0
    for place, number in [*_Index(sent).find(data), (len(data), None)]:
        between = data[done:place]
        frames += [between[i * size :][:size] for i in range(round(len(between) / size))]
        if number is not None:
            frames.append(sent[number])
            done = place + len(sent[number])
    return frames


def split_by_pattern(data: bytes, pattern: str) -> list[bytes]:
    r"""What a regular expression's first group matches, or all of it if it has no group.

    `^` and `$` match at each line. Matches may overlap, so that a frame that was cut short does
    not take the next one with it.

    >>> split_by_pattern(b"TEST:abTEST:wxyz\n", "TEST:(.{4})")
    [b'abTE', b'wxyz']
    """
    try:
        compiled = re.compile(pattern.encode(), re.MULTILINE)
    except re.error as error:
        raise InputError(f"{pattern!r} is not a regular expression: {error}") from None
    group = min(1, compiled.groups)
    frames, place, end = [], 0, 0
    while place < len(data) and (match := compiled.search(data, place)):
        if match[group] and match.end(group) > end:
            frames.append(match[group])
            end = match.end(group)
        place = match.start() + 1
    return frames


def kiss_encode(payload: bytes) -> bytes:
    """A KISS data frame for port 0 (Chepponis and Karn, 1987)."""
    escaped = payload.replace(_FESC, _FESC + _TFESC).replace(_FEND, _FESC + _TFEND)
    return _FEND + b"\x00" + escaped + _FEND


def kiss_frames(data: bytes) -> list[bytes]:
    """The contents of the complete KISS data frames, from any port. The first needs no FEND."""
    frames = (
        part.replace(_FESC + _TFEND, _FEND).replace(_FESC + _TFESC, _FESC)
        for part in data.split(_FEND)[:-1]
    )
    return [frame[1:] for frame in frames if len(frame) > 1 and frame[0] & 0x0F == 0]


def _from_first_frame(output: bytes, sent: Sequence[bytes]) -> bytes:
    """What precedes the first FEND is a frame if it holds a payload, and else a greeting."""
    opening, fend, rest = output.partition(_FEND)
    is_frame = any(any(_Index(sent).find(frame)) for frame in kiss_frames(opening + fend))
    return output if is_frame else fend + rest


class _Index:
    """Finds whole payloads in bytes, by their openings."""

    def __init__(self, sent: Sequence[bytes]) -> None:
        if len(set(sent)) < len(sent) or not all(sent):
            raise InputError("the sent payloads must all differ, and none may be empty")
        self._sent = sent
        self._length = min([SHORTEST_PAYLOAD, *map(len, sent)])
        self._numbers: dict[bytes, list[int]] = defaultdict(list)
        for number, payload in enumerate(sent):
            self._numbers[payload[: self._length]].append(number)

    def find(self, data: bytes) -> Iterator[tuple[int, int]]:
        """The place and the number of each payload in `data`."""
        place = 0
        while place <= len(data) - self._length:
            step = 1
            for number in self._numbers.get(data[place : place + self._length], ()):
                if data.startswith(self._sent[number], place):
                    yield place, number
                    step = len(self._sent[number])
                    break
            place += step
