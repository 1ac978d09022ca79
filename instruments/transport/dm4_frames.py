"""Frames of the project-defined DM-4 style protocol (docs/reference/dm4-protocol.md)."""

from __future__ import annotations

import binascii
import re
from dataclasses import dataclass

LEVELS = 31
LONGEST_FRAME = 2048

_FIELD = r"[A-Za-z0-9 .+_/-]*"
_FRAME = re.compile(rf"\$(([0-9A-F]{{2}}),([A-Z]+)((?:,{_FIELD})*))\*([0-9A-F]{{4}})")


class FrameError(ValueError):
    """Not a frame, or a damaged one."""


@dataclass(frozen=True)
class Frame:
    """A request, or the reply that repeats its sequence number."""

    sequence: int
    verb: str
    fields: tuple[str, ...] = ()


def checksum(body: str) -> str:
    """CRC-16/CCITT-FALSE.

    >>> checksum("123456789")
    '29B1'
    """
    return f"{binascii.crc_hqx(body.encode('ascii'), 0xFFFF):04X}"


def encode(frame: Frame) -> str:
    """The frame's line, without its LF.

    >>> encode(Frame(2, "START", ("1000000",)))
    '$02,START,1000000*38DE'
    """
    if not all(re.fullmatch(_FIELD, field) for field in frame.fields):
        raise FrameError(f"a field holds only letters, digits, spaces and .+_/-: {frame.fields}")
    body = ",".join([f"{frame.sequence:02X}", frame.verb, *frame.fields])
    return f"${body}*{checksum(body)}"


def decode(line: str) -> Frame:
    """Read the frame that starts at a line's last `$`; what lies before that is line noise."""
    text = line[max(line.rfind("$"), 0) :].rstrip("\r\n")
    match = _FRAME.fullmatch(text) if len(text) < LONGEST_FRAME else None
    if not match:
        raise FrameError(f"not a frame: {text!r:.60}")
    if checksum(match[1]) != match[5]:
        raise FrameError(f"wrong checksum: {text!r:.60}")
    return Frame(int(match[2], 16), match[3], tuple(match[4].split(",")[1:]))
