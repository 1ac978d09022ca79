"""An instrument that its maker's Python library reaches, as most SDRs are."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar

from instruments.errors import InstrumentError, LinkLostError
from instruments.transport.access import Access
from instruments.transport.address import Address
from instruments.transport.language import Dialect
from instruments.transport.ports import Port, SerialLine, as_os_error


class Library(Dialect):
    """The dialect of a device that a Python library opens, at the address `SCHEME:NAME`.

    Give it `scheme`, `connect` and `identify`. The drivers of all its roles share `device`.
    """

    scheme: ClassVar[str]
    advice: ClassVar[str] = "check the cable, and that no other program has the device open"

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.access = _LibraryAccess(cls)

    @staticmethod
    @abstractmethod
    def connect(name: str) -> Any:
        """Open the device of that name, setting nothing, and return the library's object."""

    @staticmethod
    def disconnect(device: Any) -> None:
        """Release the device. By default, its `close()` is called."""
        device.close()

    @abstractmethod
    def identify(self) -> str:
        """Ask `device` for its model and serial number, in which a driver's `models` is sought."""

    def open(self) -> None:
        try:
            super().open()
        except InstrumentError:
            raise
        except Exception as error:  # a maker's library may raise anything
            raise LinkLostError(f"{self.wire.name}: cannot be identified: {error}") from error

    @property
    def device(self) -> Any:
        """What `connect` returned. It is another object after a reconnection."""
        if not isinstance(port := self.wire.port, _OpenDevice):
            raise LinkLostError(f"{self.wire.name}: the connection is closed")
        return port.device


class _LibraryAccess(Access):
    replays = False

    def __init__(self, library: type[Library]) -> None:
        self._library = library

    @property
    def address_form(self) -> str:
        return f"{self._library.scheme}:NAME"

    def locate(self, address: Address) -> Address | None:
        scheme = address.text.partition(":")[0]
        is_own = address.kind == "uri" and scheme.lower() == self._library.scheme.lower()
        return address if is_own else None

    def open_port(
        self, address: Address, seconds: float, line: SerialLine, visa: str | None
    ) -> Port:
        return _OpenDevice(self._library, address.text.partition(":")[2])

    def advice(self, cause: BaseException | None, address: Address, usual_port: int | None) -> str:
        return self._library.advice


class _OpenDevice:
    """A port that carries no bytes, since the driver calls the device itself."""

    def __init__(self, library: type[Library], name: str) -> None:
        self._library = library
        with as_os_error():
            self.device = library.connect(name)

    def send(self, data: bytes, seconds: float) -> None:
        raise OSError("a library's device takes calls, not lines")

    def send_block(self, header: bytes, block: memoryview, tail: bytes, seconds: float) -> None:
        self.send(header, seconds)

    def receive(self, seconds: float, count: int | None = None) -> bytes:
        return b""

    def clear(self) -> None:
        pass

    def close(self) -> None:
        with as_os_error():
            self._library.disconnect(self.device)
