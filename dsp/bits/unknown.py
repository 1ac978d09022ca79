"""Frames whose content the bench did not choose: finding them in a DUT's output, and counting."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from dsp.bits.count import Count
from dsp.bits.frames import kiss_frames
from dsp.bits.places import Places
from dsp.bits.printed import COLOUR

_COLOUR = re.compile(COLOUR.pattern.encode())
_NAMES_COLOUR = re.compile(r"\\x1b|\\033|\x1b", re.IGNORECASE)
# A line is taken for a frame unasked only if it has no room for a verdict, a counter or a time.
_MONITOR_LINE = rb"(?:\[[\d.]+\] |APRS: )?([\w-]{1,9}>[^:\r\n]{1,90}:[^\r\n]*)"  # as of a TNC-2
_HEX_LINE = rb" *((?:[0-9A-Fa-f]{2} ?){7,}[0-9A-Fa-f]{2}) *"
_FRAME_LINE = re.compile(rb"^(?:%s|%s)\r?$" % (_MONITOR_LINE, _HEX_LINE), re.MULTILINE)
_HEX_FRAME = re.compile(rb"\s*(?:[0-9A-Fa-f]{2}\s*){8,}")
_HEX_ROW = re.compile(rb" *(?:[0-9A-Fa-f]{2} ?){3,}\s*")
_DUMP_WIDTHS = 16, 30, 32  # the bytes in a row of the usual dumps
_SHOWN_BYTES = 200


def frames_in(
    output: bytes | list[bytes], *, find: str | None = None, kiss: bool = False, size: int = 0
) -> list[bytes]:
    r"""The frames in a DUT's output. A list is split already.

    Without `find`, a frame is a line in AX.25's monitor format or a line of hex alone. Failing
    those, output that is a whole number of frames of `size` bytes is cut into them. Hex is read as
    its bytes, so that decoders compare however they print it.

    >>> frames_in(b"v1.7\n\x1b[32m[0] N0CALL>CQ:hello\n1 decoded\n")
    [b'N0CALL>CQ:hello']
    """
    if isinstance(output, list):
        return [frame for frame in output if frame]
    if kiss:
        frames = kiss_frames(output)
        return [part for frame in frames for part in _matches(find, frame)] if find else frames
    plain = _COLOUR.sub(b"", output)
    if find:
        return _unhexed(_matches(find, output if _NAMES_COLOUR.search(find) else plain))
    lines = [monitored or in_hex for monitored, in_hex in _FRAME_LINE.findall(plain)]
    if lines or not size or len(output) % size:
        return _unhexed(lines)
    return [output[start : start + size] for start in range(0, len(output), size)]


def is_hex_dump(output: bytes) -> bool:
    """Whether lines of hex are the rows of longer frames: several full ones, then a shorter one."""
    lines = _COLOUR.sub(b"", output).splitlines()
    widths = [len(bytes.fromhex(row.decode())) if _HEX_ROW.fullmatch(row) else 0 for row in lines]
    full = max(widths, default=0)
    rows = zip(widths, widths[1:], widths[2:], strict=False)
    return full in _DUMP_WIDTHS and any(0 < last < one == two == full for one, two, last in rows)


def _unhexed(frames: list[bytes]) -> list[bytes]:
    return [bytes.fromhex(each.decode()) if _HEX_FRAME.fullmatch(each) else each for each in frames]


def _matches(pattern: str, data: bytes) -> list[bytes]:
    """They do not overlap, since each match is taken for a frame."""
    return [frame for frame in re.findall(pattern.encode(), data, re.MULTILINE) if frame]


def agreed_frames(decodes: Sequence[Sequence[bytes]]) -> list[bytes]:
    """The frames that most of these decodes hold, each as often as most hold it.

    >>> agreed_frames([[b"a", b"x", b"a"], [b"a", b"a", b"b"], [b"a", b"b"]])
    [b'a', b'a', b'b']
    """
    tallies = [Counter(frames) for frames in decodes]
    agreed: list[bytes] = []
    taken: Counter[bytes] = Counter()
    for frames in sorted(decodes, key=len, reverse=True):
        for frame in frames:
            copies = sorted(tally[frame] for tally in tallies)[(len(tallies) - 1) // 2]
            if taken[frame] < copies:
                taken[frame] += 1
                agreed.append(frame)
    return agreed


def count_against(
    truth: Sequence[bytes], received: Sequence[bytes], ignored: Collection[bytes] = ()
) -> Count:
    """One pass of a recording. It is one block, so that no count ends before its weak frames.

    Of equal frames, the last are taken to be lost. A frame that is neither true nor `ignored` is
    corrupt if it can stand for a lost one, and otherwise false.
    """
    left, lost = Counter(received), []
    for place, frame in enumerate(truth):
        if left[frame]:
            left[frame] -= 1
        else:
            lost.append(place)
    true, further = set(truth), [frame for frame in left.elements() if frame not in ignored]
    repeated = sum(frame in true for frame in further)
    corrupt = min(len(further) - repeated, len(lost))
    events = {
        "missing": len(lost) - corrupt,
        "corrupt": corrupt,
        "repeated": repeated,
        "false_frames": len(further) - repeated - corrupt,
    }
    places = Places(range(len(truth)), np.array(lost, np.int64))
    return Count(np.array([[len(truth), len(lost), 0]], np.int64), events, places=places)


def frame_text(frame: bytes) -> str:
    r"""The start of a frame as one line of ASCII, which no terminal or spreadsheet acts on.

    >>> print(frame_text(b"=1+1\x1b[2J\xff"))
    '=1+1\x1b[2J\xff'
    """
    return repr(frame[:_SHOWN_BYTES])[1:] + ("..." if len(frame) > _SHOWN_BYTES else "")
