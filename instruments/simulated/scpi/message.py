"""Split a program message into its commands (IEEE 488.2, chapter 7)."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import TypeAlias

from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.wire.reader import Reader

MOST_BYTES = 1 << 27
MOST_UNITS = 256

_HEADER = re.compile(rb"\s*([^\s;]*)\s*")
_BLOCK = re.compile(rb"#([1-9])(\d{0,9})")
_STRING = re.compile(rb'"((?:[^"]|"")*+)"|\'((?:[^\']|\'\')*+)\'')
_WORD = re.compile(rb"[^;,\"']*")
_SEPARATOR = re.compile(rb"\s*(,\s*|(?=;)|\Z)")
_REST_OF_UNIT = re.compile(rb"[^;]*")


class Quoted(str):
    """An argument that came in quotes."""


Argument: TypeAlias = str | bytes  # bytes are a block's payload


@dataclass
class Unit:
    """One command or query. A header is in capitals and from the root: `:SOUR1:VOLT?`, `*IDN?`."""

    header: str
    arguments: list[Argument] = field(default_factory=list)
    error: ScpiError | None = None

    def __str__(self) -> str:
        shown = [a if isinstance(a, str) else f"<{len(a)} bytes>" for a in self.arguments[:8]]
        return f"{self.header} {','.join(shown)}".strip()[:200]


class Message(list[Unit]):
    """The commands of one line."""

    def __str__(self) -> str:
        return ";".join(map(str, self))


def read_message(reader: Reader, ends: bytes = b"\n") -> Message:
    """Read one message. A header with no leading colon continues from the one before it.

    >>> import io
    >>> print(read_message(Reader(io.BytesIO(b"freq:cent 1 MHz;span 0;:init\\n").read)))
    :FREQ:CENT 1 MHz;:FREQ:SPAN 0;:INIT
    """
    scanner, message, branch = _Scanner(reader, ends), Message(), ":"
    while scanner.more:
        if len(message) == MOST_UNITS:
            return Message([Unit("", error=ScpiError(-223))])
        header = scanner.take(_HEADER)[1][:200].decode("latin-1").upper()
        if header:
            if header[0] not in ":*":
                header = branch + header
            if header[0] == ":":
                branch = header[: header.rindex(":") + 1]
            message.append(unit := Unit(header))
            try:
                unit.arguments = scanner.arguments()
            except ScpiError as error:
                unit.error = error
        scanner.next_unit()
    return message


class _Scanner:
    def __init__(self, reader: Reader, ends: bytes) -> None:
        self._reader, self._ends = reader, ends
        self._text, self._at = reader.line(ends), 0
        self._room = MOST_BYTES

    @property
    def more(self) -> bool:
        return self._at < len(self._text)

    def take(self, pattern: re.Pattern[bytes], error: int = -102) -> re.Match[bytes]:
        if not (found := pattern.match(self._text, self._at)):
            raise ScpiError(error)
        self._at = found.end()
        return found

    def next_unit(self) -> None:
        self.take(_REST_OF_UNIT)
        self._at += 1

    def arguments(self) -> list[Argument]:
        if self._peek(1) in (b";", b""):
            return []
        arguments = [self._argument()]
        while self.take(_SEPARATOR)[1]:
            arguments.append(self._argument())
        return arguments

    def _peek(self, count: int) -> bytes:
        return self._text[self._at : self._at + count]

    def _argument(self) -> Argument:
        start = self._peek(2)
        if start == b"#0":  # an indefinite block runs to the end of the line
            payload, self._at = self._text[self._at + 2 : -1], len(self._text)
            return payload
        if _BLOCK.match(start):
            return self._block()
        if (quote := start[:1]) in (b'"', b"'"):
            inside = self.take(_STRING, error=-151)[0][1:-1]
            return Quoted(inside.replace(quote * 2, quote).decode("latin-1"))
        if not (word := self.take(_WORD)[0].strip()):
            raise ScpiError(-102)
        return word.decode("latin-1")

    def _block(self) -> bytes:
        header = self.take(_BLOCK)
        digits = int(header[1])
        if len(header[2]) < digits:
            raise ScpiError(-161)
        size, start = int(header[2][:digits]), header.start(2) + digits
        self._room -= size
        if self._room < 0:
            raise EOFError  # there is no telling where such a message ends: hang up
        payload, self._at = self._text[start : start + size], start + size
        if not self.more:  # what looked like the end of the line was data
            payload += self._reader.exactly(size - len(payload))
            self._text, self._at = self._reader.line(self._ends), 0
            self._room -= len(self._text)
        return payload
