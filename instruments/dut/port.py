"""A DUT's data port: a serial line, a pseudo-terminal or a TCP socket."""

from __future__ import annotations

import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from dsp.errors import InputError
from instruments.errors import InstrumentError, LinkLostError
from instruments.transport.address import Address, parse_address
from instruments.transport.lock import AddressLock
from instruments.transport.ports import Port, SerialLine, SerialPort, SocketPort

_MOST_BYTES = 1 << 26
_POLL = 0.02  # seconds


def parse_port(text: str) -> Address:
    """Read a data port's name. A VISA bus carries messages, so it cannot be one."""
    with suppress(InputError):
        if (address := parse_address(text.strip())).kind in ("socket", "serial"):
            return address
    raise InputError(
        f"{text!r:.80} is no data port; write COM3, /dev/ttyUSB0 or socket://HOST:PORT"
    )


class DataPort:
    """An open port, read all the time by a thread, so that the system's small buffer never fills.

    A serial line is 8N1. `timeout` bounds connecting and writing. A DUT that is still starting
    has `wait` seconds to make its port. Up to `most_bytes` are kept until they are taken.
    """

    def __init__(
        self,
        address: str,
        baud_rate: int | None = None,
        timeout: float = 5.0,
        *,
        rts: bool | None = None,
        dtr: bool | None = None,
        wait: float = 0.0,
        most_bytes: int = _MOST_BYTES,
    ) -> None:
        self.name = f"the DUT's data port ({address})"
        self._timeout, self._most_bytes = timeout, most_bytes
        line = SerialLine(
            baud_rate or SerialLine.baud_rate,
            SerialLine.rts if rts is None else rts,
            SerialLine.dtr if dtr is None else dtr,
        )
        self._lock, self._port = self._open(parse_port(address), line, wait)
        self._data = bytearray()
        self._overflowed = self._closed = False
        self._failure: Exception | None = None
        self._reads, self._last_arrival = 0, 0.0
        self._changed = threading.Condition()
        self._reader = threading.Thread(target=self._read, name=self.name, daemon=True)
        self._reader.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def discard(self) -> None:
        """Throw away all that has arrived, including what the reader has in hand."""
        with self._changed:
            reads = self._reads + 2
            self._changed.wait_for(lambda: self._reads >= reads or self._failure, self._timeout)
            self._data.clear()
            self._overflowed = False
            self._require_link()

    def take(self, wait: float = 0.0) -> bytes:
        """All that has arrived since the last call. If nothing has, wait up to `wait` seconds."""
        with self._changed:
            self._changed.wait_for(lambda: self._data or self._failure, wait)
            if self._overflowed:
                raise InstrumentError(
                    f"{self.name}: more than {self._most_bytes:,} bytes came before any was used"
                )
            if not self._data:
                self._require_link()
            data = bytes(self._data)
            self._data.clear()
            return data

    def read_until_quiet(self, quiet_s: float, most_s: float) -> bytes:
        """Take the data once nothing has come for `quiet_s` seconds, or after `most_s`.

        A lost connection is an error even if some data came, since the rest would seem missing.
        """
        start = time.monotonic()
        with self._changed:
            while not self._overflowed:
                self._require_link()
                end = min(max(start, self._last_arrival) + quiet_s, start + most_s)
                if (left := end - time.monotonic()) <= 0:
                    break
                self._changed.wait(left)
            return self.take()

    def write(self, data: bytes) -> None:
        try:
            self._port.send(data, self._timeout)
        except OSError as error:
            raise LinkLostError(f"{self.name}: cannot be written: {_reason(error)}") from error

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._reader.join()
            with suppress(OSError):
                self._port.close()
            self._lock.release()

    def _open(self, address: Address, line: SerialLine, wait: float) -> tuple[AddressLock, Port]:
        deadline = time.monotonic() + wait
        while wait and address.text.startswith("/") and not Path(address.text).exists():
            if time.monotonic() >= deadline:
                break
            time.sleep(_POLL)
        # Two readers would each get a part of the data. A link has its target only now.
        lock = AddressLock(parse_address(address.text), self.name)
        try:
            return lock, self._connect(address, line, deadline)
        except BaseException:
            lock.release()
            raise

    def _connect(self, address: Address, line: SerialLine, deadline: float) -> Port:
        # pyserial reads its own socket:// a byte at a time.
        plain = address.kind == "socket" or address.text.lower().startswith("socket:")
        while True:
            try:
                if plain:
                    return SocketPort(address, self._timeout)
                return SerialPort(address, line)
            except OSError as error:
                if time.monotonic() >= deadline:
                    problem = f"cannot be opened: {_reason(error)}"
                    raise LinkLostError(f"{self.name}: {problem}") from error
            time.sleep(_POLL)

    def _read(self) -> None:
        failure: Exception = OSError("it was closed")
        try:
            while not self._closed:
                data = self._port.receive(_POLL)
                with self._changed:
                    self._reads += 1
                    if data:
                        self._last_arrival = time.monotonic()
                        self._overflowed |= len(self._data) + len(data) > self._most_bytes
                        if not self._overflowed:
                            self._data += data
                    self._changed.notify_all()
        except Exception as error:  # raised again in the thread that wants the data
            failure = error
        with self._changed:
            self._failure = failure
            self._changed.notify_all()

    def _require_link(self) -> None:
        if self._failure:
            problem = f"the connection was lost: {_reason(self._failure)}"
            raise LinkLostError(f"{self.name}: {problem}") from self._failure


def _reason(error: Exception) -> str:
    code = getattr(error, "errno", None)
    return os.strerror(code) if code and code > 0 else str(error)
