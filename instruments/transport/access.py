"""How a dialect's instruments are reached: the form of an address, its port, and advice."""

from __future__ import annotations

import errno
import socket
from typing import ClassVar

from instruments.transport.address import Address
from instruments.transport.ports import Port, SerialLine, SerialPort, SocketPort, VisaPort

_BACKENDS = {"USB": "pyusb with libusb", "GPI": "gpib-ctypes with the adapter's driver"}


class Access:
    """By a socket, a serial line or VISA. A dialect with a way of its own has a subclass."""

    replays: ClassVar[bool] = True  # whether a transcript holds all that passes

    @property
    def address_form(self) -> str:
        return "TCPIP::HOST::PORT::SOCKET, another VISA name or a serial port"

    def locate(self, address: Address) -> Address | None:
        """The address with all that the dialect knows of it, or None if it is another's."""
        return address if address.kind in ("socket", "serial", "visa") else None

    def open_port(
        self, address: Address, seconds: float, line: SerialLine, visa: str | None
    ) -> Port:
        if address.kind == "serial":
            return SerialPort(address, line)
        if address.kind == "socket" and visa is None:
            return SocketPort(address, seconds)
        return VisaPort(address, seconds, visa or "")

    def advice(self, cause: BaseException | None, address: Address, usual_port: int | None) -> str:
        """What to try when the port does not open."""
        # pyserial and PyVISA wrap the system's error in their own.
        while cause and getattr(cause, "errno", None) is None and cause.__context__:
            cause = cause.__context__
        code, text = getattr(cause, "errno", None), str(cause).lower()
        if isinstance(cause, socket.gaierror):
            return f"no host is called {address.host!r}: check its spelling, or give its IP address"
        if isinstance(cause, ConnectionRefusedError):
            listens = "nothing listens on that port: switch on the instrument's remote interface"
            return listens + port_hint(address, usual_port)
        if isinstance(cause, ConnectionError) or "disconnected" in text:
            return (
                "many instruments take one connection at a time: close other programs that use it"
            )
        if address.host:
            return (
                f"check that it is switched on, that its address is {address.host}, and the cable"
            )
        if address.kind == "serial":
            if code in (errno.EACCES, errno.EBUSY) or "denied" in text:
                return "close other programs that use the port; on Linux, join the dialout group"
            return "check the cable and the port's name: `bench discover` lists the ports"
        backend = _BACKENDS.get(address.key[:3], "its back end")
        needs = f"this bus needs a vendor's VISA library, or {backend}"
        return f"compare with `bench discover`; {needs}"


def port_hint(address: Address, usual_port: int | None) -> str:
    unusual = usual_port and address.port not in (0, usual_port)
    return f"; this model's usual port is {usual_port}" if unusual else ""
