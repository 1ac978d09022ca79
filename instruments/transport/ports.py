"""Bytes to and from an instrument, by PyVISA, pyserial or a plain socket.

Every failure is an `OSError`, and no call outlasts its time.
"""

from __future__ import annotations

import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Protocol

from instruments.transport.address import Address

_CHUNK = 1 << 16
_FRAMING = 32  # room for a block's header and the end of its line


@dataclass(frozen=True)
class SerialLine:
    """A serial port's speed and control lines.

    Radio interfaces key a transmitter with RTS, and many USB modems are silent without DTR.
    """

    baud_rate: int = 115200
    rts: bool = False
    dtr: bool = True


class Port(Protocol):
    """A connection that carries bytes to and from an instrument."""

    def send(self, data: bytes, seconds: float) -> None:
        """Send whole lines."""

    def send_block(self, header: bytes, block: memoryview, tail: bytes, seconds: float) -> None:
        """Send a line that holds a block. `tail` ends it, and may hold more lines."""

    def receive(self, seconds: float, count: int | None = None) -> bytes:
        """Some bytes, or none if none came in time. `count` is how many binary ones are due.

        A bus also gives what follows them in the same message, which must not stay unread.
        """

    def clear(self) -> None:
        """Make the instrument drop a reply that it still owes, where the bus has a way."""

    def close(self) -> None: ...


class SocketPort:
    """A raw TCP socket.

    PyVISA-py's own cannot switch Nagle's algorithm off, takes a closed connection for silence,
    and waits for ever on an instrument that has stopped reading.
    """

    def __init__(self, address: Address, seconds: float) -> None:
        try:
            self._socket = socket.create_connection((address.host, address.port), seconds)
        except UnicodeError:
            raise socket.gaierror("not a host name") from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data: bytes, seconds: float) -> None:
        self._socket.settimeout(seconds)
        self._socket.sendall(data)

    def send_block(self, header: bytes, block: memoryview, tail: bytes, seconds: float) -> None:
        self.send(header, seconds)
        self._socket.sendall(block)
        self._socket.sendall(tail)

    def receive(self, seconds: float, count: int | None = None) -> bytes:
        self._socket.settimeout(min(seconds, 0.25))  # Windows sees Ctrl-C only between waits
        try:
            data = self._socket.recv(_CHUNK)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise ConnectionResetError("the instrument closed the connection")
        return data

    def clear(self) -> None:
        pass

    def close(self) -> None:
        self._socket.close()


class SerialPort:
    """A serial line, 8N1, or any of pyserial's URLs."""

    def __init__(self, address: Address, line: SerialLine) -> None:
        import serial

        try:
            self._line = serial.serial_for_url(
                address.text, line.baud_rate, timeout=0.02, do_not_open=True
            )
            self._line.rts, self._line.dtr = line.rts, line.dtr  # else pyserial raises both
            self._line.open()
        except ValueError as error:
            raise OSError(str(error)) from error

    def send(self, data: bytes, seconds: float) -> None:
        if self._line.write_timeout != seconds:  # setting it reconfigures the port
            self._line.write_timeout = seconds
        self._line.write(data)

    def send_block(self, header: bytes, block: memoryview, tail: bytes, seconds: float) -> None:
        self.send(header + block + tail, seconds + 10 * len(block) / self._line.baudrate)

    def receive(self, seconds: float, count: int | None = None) -> bytes:
        waiting = self._line.in_waiting
        return bytes(self._line.read(waiting or 1)) if waiting or seconds else b""

    def clear(self) -> None:
        pass

    def close(self) -> None:
        self._line.close()


class VisaPort:
    """VXI-11, HiSLIP, USB or GPIB, by a vendor's VISA library if there is one, else PyVISA-py."""

    def __init__(self, address: Address, seconds: float, library: str) -> None:
        self._address, self._seconds, self._library = address, seconds, library
        self._stream = address.kind == "socket"
        self._open()

    def _open(self) -> None:
        import pyvisa

        with as_os_error():
            manager = pyvisa.ResourceManager(self._library)
            self._resource: Any = manager.open_resource(
                self._address.text, open_timeout=round(1000 * self._seconds), read_termination="\n"
            )
            if self._stream:
                self._set("suppress_end_enabled", False)
        self._lines = True

    def send(self, data: bytes, seconds: float) -> None:
        self._write(data.splitlines(keepends=True), seconds)

    def send_block(self, header: bytes, block: memoryview, tail: bytes, seconds: float) -> None:
        end, *lines = tail.splitlines(keepends=True)
        self._write([header + block + end, *lines], seconds)

    def receive(self, seconds: float, count: int | None = None) -> bytes:
        if not (seconds or self._stream):  # a bus drops unread replies; reading one is an error
            return b""
        try:
            with as_os_error():
                if self._lines != (count is None):
                    self._lines = count is None
                    self._set("termchar_enabled", self._lines)
                # On a socket, short reads that hand over what came: a trickle defers a long one.
                self._resource.timeout = (
                    min(1000 * seconds, 4) if self._stream else 1000 * seconds + 1
                )
                size = self._read_size(count)
                data = self._resource.read_bytes(size, chunk_size=size, break_on_termchar=True)
        except TimeoutError:
            return b""
        if not data:  # past a reply's end, PyVISA-py's HiSLIP returns at once
            time.sleep(min(seconds, 0.01))
        return bytes(data)

    def clear(self) -> None:
        """A device clear. Where that fails, a new session drops what the old one still owed."""
        if self._stream:
            return
        try:
            with as_os_error():
                self._resource.timeout = 1000 * self._seconds
                self._resource.clear()
        except OSError as error:
            if "NSUP_OPER" not in str(error):  # PyVISA-py's USB has no device clear
                with suppress(OSError):
                    self.close()
                self._open()

    def close(self) -> None:
        with as_os_error():
            self._resource.close()

    def _read_size(self, count: int | None) -> int:
        if self._stream:
            return min(count, _CHUNK) if count else 256
        # The last read asks for more than is due, so that it is the bus's END that ends it.
        return _CHUNK if count is None or count > _CHUNK else count + _FRAMING

    def _write(self, lines: list[bytes], seconds: float) -> None:
        """One message a line on a bus; one write on a socket, where a second would be held up."""
        with as_os_error():
            self._resource.timeout = 1000 * seconds
            for message in [b"".join(lines)] if self._stream else lines:
                self._resource.write_raw(message)

    def _set(self, attribute: str, on: bool) -> None:
        from pyvisa.constants import ResourceAttribute

        self._resource.set_visa_attribute(ResourceAttribute[attribute], on)


@contextmanager
def as_os_error() -> Iterator[None]:
    """VISA back ends and makers' libraries raise anything, down to a bare `Exception`."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        timed_out = getattr(error, "abbreviation", "") == "VI_ERROR_TMO"
        raise (TimeoutError if timed_out else OSError)(" ".join(str(error).split())) from error
