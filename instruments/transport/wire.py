"""One instrument's connection: lines and blocks against one deadline, all of it transcribed."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn, Protocol

from instruments.errors import InstrumentError, LinkLostError
from instruments.transport.ports import Port
from instruments.transport.replies import block_header
from instruments.transport.transcript import Transcript, describe_upload

LONGEST_LINE = 1 << 22
SLOWEST_TRANSFER = 200e3  # bytes a second: a block gets this much time beyond the timeout

_LINE_END = re.compile(rb"\r\n?|\n")
_BLANKS = bytes(range(33))  # with the NUL, XON and other controls that some instruments add


class NoReplyError(LinkLostError):
    """The connection stands, but the reply did not come in time."""

    heard = ""  # the last line that came in its place


class GarbledError(LinkLostError):
    """The reply was damaged on its way, or is another query's."""


class Wire(Protocol):
    """What a dialect needs of a connection, live or replayed."""

    name: str
    port: Port | None  # while it is open, and live

    def open(self) -> None:
        """Connect, dropping any earlier connection."""

    def send(
        self, text: str, seconds: float, block: memoryview | None = None, tail: str = ""
    ) -> None:
        """Send `text`, a block and `tail`. The reply is due within `seconds`."""

    def read_line(self) -> str:
        """The next line that is not blank."""

    def read_block(self, most: int) -> bytes:
        """The payload of a definite-length block of at most that many bytes."""

    def has_strays(self) -> bool:
        """Whether bytes have come that nothing asked for."""

    def clear(self) -> None: ...

    def wait(self, seconds: float, give_up: bool) -> bool:
        """Pause between two polls, or give up; say whether to go on."""

    def close(self) -> None: ...


class LiveWire:
    """A `Wire` over a port. A reply that is incomplete at its deadline is never returned."""

    def __init__(
        self, name: str, connect: Callable[[], Port], transcript: Transcript | None = None
    ) -> None:
        self.name, self._connect, self._transcript = name, connect, transcript
        self.port: Port | None = None
        self._buffer = bytearray()
        self._command, self._seconds, self._deadline = "", 0.0, 0.0

    def open(self) -> None:
        self.close()
        self._note("open", True)
        try:
            self.port = self._connect()
        except OSError as error:
            self._fail(LinkLostError, f"cannot connect: {error.strerror or error}", error)

    def send(
        self, text: str, seconds: float, block: memoryview | None = None, tail: str = ""
    ) -> None:
        self._command = text
        if block is not None:
            seconds += len(block) / SLOWEST_TRANSFER
        self._seconds, self._deadline = seconds, time.monotonic() + seconds
        failure = None
        try:
            if block is None:
                self._open_port().send(text.encode("ascii"), seconds)
            else:
                header = f"{text}#{len(str(len(block)))}{len(block)}".encode("ascii")
                self._open_port().send_block(header, block, tail.encode("ascii"), seconds)
        except OSError as error:
            failure = error
        except BaseException:
            self.close()  # after half a message, the instrument would swallow the next
            raise
        if self._transcript:  # written while the instrument works
            self._note("sent", describe_upload(text, block, tail))
        if failure:
            self._lost(failure)

    def read_line(self) -> str:
        searched = 0
        while True:
            if end := _LINE_END.search(self._buffer, searched):
                line, searched = self._take(end.end()).strip(_BLANKS).decode("latin-1"), 0
                if line:
                    self._note("got", line)
                    return line
            elif (searched := len(self._buffer)) > LONGEST_LINE:
                self._buffer.clear()
                self._fail(GarbledError, f"the reply to {self._asked} has no end")
            else:
                self._fill()

    def read_block(self, most: int) -> bytes:
        try:
            while (header := block_header(self._buffer)) is None:
                self._fill(max(most, 1))
        except ValueError as error:
            self._fail(GarbledError, f"the reply to {self._asked} {error}")
        start, size = header
        if size > most:
            claim = f"claims {size} bytes, where at most {most} are due"
            self._fail(GarbledError, f"the reply to {self._asked} {claim}")
        latest = self._deadline + size / SLOWEST_TRANSFER
        while (missing := start + size - len(self._buffer)) > 0:
            if self._fill(missing):  # a long block has more time, but only while it flows
                self._deadline = min(time.monotonic() + self._seconds, latest)
        del self._buffer[:start]
        block = self._take(size)
        if self._transcript:
            self._transcript.note_block(self.name, block)
        return block

    def has_strays(self) -> bool:
        if self.port:
            with suppress(OSError):  # the send that follows reports it, with its command
                self._buffer += self.port.receive(0)
        if strays := bool(self._buffer.strip(_BLANKS)):
            self._note("strays", True)
        return strays

    def clear(self) -> None:
        self._buffer.clear()
        if self.port:
            with suppress(OSError):
                self.port.clear()

    def wait(self, seconds: float, give_up: bool) -> bool:
        if give_up:
            self._note("gave_up", True)
        elif seconds > 0:
            time.sleep(seconds)
        return not give_up

    def close(self) -> None:
        port, self.port = self.port, None
        self._buffer.clear()
        if port:
            with suppress(OSError):
                port.close()

    @property
    def _asked(self) -> str:
        return repr(self._command.splitlines()[0].strip()[:80])

    def _open_port(self) -> Port:
        if self.port is None:
            raise OSError("the connection is closed")
        return self.port

    def _take(self, count: int) -> bytes:
        taken = bytes(self._buffer[:count])
        del self._buffer[:count]
        return taken

    def _fill(self, count: int | None = None) -> bool:
        left = self._deadline - time.monotonic()
        if left <= 0:
            part = bytes(self._buffer[:40].strip())
            heard = f"; it stopped after {len(self._buffer)} bytes, {part!r}" if part else ""
            self._fail(NoReplyError, f"no reply to {self._asked} in {self._seconds:.3g} s{heard}")
        try:
            data = self._open_port().receive(left, count)
        except OSError as error:
            self._lost(error)
        self._buffer += data
        return bool(data)

    def _lost(self, error: OSError) -> NoReturn:
        self.close()
        self._fail(LinkLostError, f"link lost at {self._asked}: {error.strerror or error}", error)

    def _fail(
        self, kind: type[InstrumentError], reason: str, cause: OSError | None = None
    ) -> NoReturn:
        self._note("fault", [kind.__name__, reason])
        raise kind(f"{self.name}: {reason}") from cause

    def _note(self, event: str, value: object) -> None:
        if self._transcript:
            self._transcript.note(self.name, event, value)
