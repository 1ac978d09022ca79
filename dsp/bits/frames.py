"""Numbered payloads, and counting those that a DUT delivers."""

from __future__ import annotations

import re
import string
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dsp.bits.logs import refuse_checks, refuse_verdicts
from dsp.bits.printed import is_text
from dsp.bits.readings import NUMBER_BYTES, SHORTEST_PAYLOAD, Index, between_raw, read_printed
from dsp.errors import InputError

_LETTERS = np.frombuffer((string.digits + string.ascii_letters).encode(), np.uint8)
_FEND, _FESC, _TFEND, _TFESC = b"\xc0", b"\xdb", b"\xdc", b"\xdd"


@dataclass(frozen=True, eq=False)
class FrameCount:
    """What became of the sent frames. Each was delivered, corrupt or missing.

    A frame is corrupt if something wrong came out in its place, and missing if nothing did.
    `repeated` counts the further copies of delivered frames, and `false` the frames that came
    out where none was sent. `reordered` counts those that came straight after a later one.

    `undelivered` and `corrupted` number the frames from the first that was sent, and the former
    has the skipped ones too. `strays` are the wrong frames, each after the last number that came.
    """

    delivered: NDArray[np.bool_]
    missing: int
    corrupt: int
    repeated: int
    false: int
    reordered: int
    undelivered: NDArray[np.int64]
    corrupted: NDArray[np.int64]
    strays: list[tuple[int, bytes]]

    @property
    def frames(self) -> int:
        return len(self.delivered)

    @property
    def errors(self) -> int:
        return self.missing + self.corrupt


@dataclass(frozen=True)
class _Received:
    """A DUT's output, split into frames.

    A DUT with no framing of its own turns the noise around the signal into bytes too, so only
    what lies between two sent frames can be a false one.
    """

    frames: list[bytes]
    has_framing: bool = True
    is_exact: bool = False  # whether the DUT itself marked where each frame begins and ends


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
    numbers = first % base**NUMBER_BYTES + np.arange(count)
    digits[:, :NUMBER_BYTES] = numbers[:, None] // base ** np.arange(NUMBER_BYTES)[::-1] % base
    return [row.tobytes() for row in alphabet[digits]]


def count_frames(
    sent: Sequence[bytes],
    output: bytes | list[bytes],
    *,
    find: str | None = None,
    kiss: bool = False,
    skip: int = 0,
    wrapping: int = 0,
    padding: bytes = b"",
) -> FrameCount:
    """Count the `sent` payloads in a DUT's output, split as KISS, by `find`, or by length.

    A list is split already. Payloads that are not there as bytes may be printed in hex or base64.
    The first `skip` payloads are not counted, whatever became of them. `wrapping` is the number of
    bytes that were sent around each. `padding` was sent after the last, so it is no false frame.
    Without `find`, a log that may hold verdicts is refused.
    """
    if isinstance(output, list):
        received, text = _Received(output, is_exact=True), b""
    elif kiss:
        frames, text = kiss_frames(_from_first_frame(output, sent)), b""
        if find is not None:
            frames = [part for frame in frames for part in split_by_pattern(frame, find)]
        received = _Received(frames, is_exact=find is None)
    elif find is not None:
        received = _Received(split_by_pattern(output, find))
        text = b"\n".join(received.frames)
    else:
        received, text = _unframed(output, sent), output

    count = _count(sent, received, 0, padding)
    # Text payloads also show in a dump's last column, where the rest would seem false frames.
    if (count.false or not count.delivered.any()) and is_text(text):
        reading = read_printed(sent, text)
        if reading.is_stream:
            printed = _unframed(b"".join(reading.frames), sent)
        else:
            printed = _Received(reading.frames, is_exact=reading.is_exact)
        delivered = _count(sent, printed, 0).delivered
        is_same = np.array_equal(delivered, count.delivered)
        if delivered.any() and (is_same or not count.delivered.any()):
            if find is None:
                _check_log(sent, delivered, b"".join(reading.frames), reading.passages)
            return _count(sent, printed, skip, padding)
    if find is None and text:
        _check_log(sent, count.delivered, text, [between_raw(sent, text, wrapping)])
    return _count(sent, received, skip, padding) if skip else count


def _check_log(
    sent: Sequence[bytes], delivered: NDArray[np.bool_], data: bytes, passages: list[list[str]]
) -> None:
    """`data` is what was read from the log, and each list of `passages` should be all alike."""
    for alike in passages:
        refuse_verdicts(alike)
    lost = (payload for payload, is_there in zip(sent, delivered, strict=True) if not is_there)
    halves = (payload[len(payload) // 2 :] for payload in lost)
    if any(passages) and any(half in data for half in halves):
        for alike in passages:
            refuse_checks(alike)


def _count(
    sent: Sequence[bytes], received: _Received, skip: int, padding: bytes = b""
) -> FrameCount:
    """Count the payloads that arrived whole. A received frame may have a header or a trailer."""
    index = Index(sent)
    frames = [frame for frame in received.frames if frame]
    while frames and frames[-1] in padding:
        frames.pop()
    contents = [[number for _, number in index.find(frame)] for frame in frames]
    if received.is_exact:
        for place in _with_extra_bytes(frames, contents, sent):
            contents[place] = []

    copies = np.zeros(len(sent), np.int64)
    strays, last = [], -1
    for frame, numbers in zip(frames, contents, strict=True):
        for last in numbers:
            copies[last] += 1
        if not numbers:
            strays.append((last, frame))
    wrong_after = Counter(last for last, _ in strays)

    # Wrong output stands for no more frames than are absent at that place; the rest is false.
    good = [-1, *np.flatnonzero(copies).tolist(), len(sent)]
    corrupted: list[int] = []
    false = 0
    for before, after in pairwise(good):
        absent, wrong = after - before - 1, wrong_after[before]
        corrupted += range(max(before + 1, skip), after)[:wrong]
        if received.has_framing or (before >= 0 and after < len(sent)):
            false += max(wrong - absent, 0)

    delivered = copies[skip:] > 0
    arrivals = dict.fromkeys(each for numbers in contents for each in numbers if each >= skip)
    return FrameCount(
        delivered,
        missing=int(np.count_nonzero(~delivered)) - len(corrupted),
        corrupt=len(corrupted),
        repeated=int(copies[skip:].sum() - delivered.sum()),
        false=false,
        reordered=sum(later < earlier for earlier, later in pairwise(arrivals)),
        undelivered=np.flatnonzero(copies == 0),
        corrupted=np.array(corrupted, np.int64),
        strays=strays,
    )


def _with_extra_bytes(
    frames: list[bytes], contents: list[list[int]], sent: Sequence[bytes]
) -> list[int]:
    """The places of frames that hold more than a payload in the DUT's usual header and trailer.

    A DUT that gives any payload bare has neither. If they vary, as a checksum does, none is usual.
    """
    wraps = {
        place: frames[place].partition(sent[numbers[0]])[::2]
        for place, numbers in enumerate(contents)
        if len(numbers) == 1
    }
    tally = Counter(wraps.values())
    common = (wrap for wrap, times in tally.items() if 2 * times > len(wraps))
    usual = (b"", b"") if (b"", b"") in tally else next(common, None)
    return [
        place
        for place, (header, trailer) in wraps.items()
        if usual and (header, trailer) != usual and usual[0] in header and usual[1] in trailer
    ]


def _unframed(output: bytes, sent: Sequence[bytes]) -> _Received:
    frames = split_by_length(output, len(sent[0]), sent) if sent else []
    return _Received(frames, has_framing=False)


def split_by_length(data: bytes, size: int, sent: Sequence[bytes]) -> list[bytes]:
    """Split into frames of `size` bytes, falling into step again at each whole `sent` payload.

    So a dropped or an extra byte costs only its own frame, and a separator costs none.
    """
    frames: list[bytes] = []
    done = 0
    for place, number in [*Index(sent).find(data), (len(data), None)]:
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
    is_frame = any(any(Index(sent).find(frame)) for frame in kiss_frames(opening + fend))
    return output if is_frame else fend + rest
