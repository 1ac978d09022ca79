"""Lines and counted bytes from a stream that delivers them in any pieces."""

from __future__ import annotations

import re
from collections.abc import Callable

LONGEST_LINE = 1 << 22


class Reader:
    """Raises `EOFError` when the stream ends, or when a line is too long ever to be understood."""

    def __init__(self, receive: Callable[[int], bytes]) -> None:
        self._receive = receive
        self._buffer = bytearray()

    def line(self, ends: bytes = b"\n") -> bytes:
        """Everything up to and including the first of the bytes `ends`."""
        end, searched = re.compile(b"[%b]" % ends), 0
        while not (found := end.search(self._buffer, searched)):
            searched = len(self._buffer)
            if searched > LONGEST_LINE:
                raise EOFError
            self._fill()
        return self.exactly(found.end())

    def exactly(self, count: int) -> bytes:
        while len(self._buffer) < count:
            self._fill()
        taken = bytes(memoryview(self._buffer)[:count])
        del self._buffer[:count]
        return taken

    def _fill(self) -> None:
        if not (piece := self._receive(1 << 18)):
            raise EOFError
        self._buffer += piece
