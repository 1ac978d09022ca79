"""What an address means, and when two of them name one instrument."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from dsp.errors import InputError

_HOST = r"(?P<host>[\w.-]+|\[[0-9a-f:.]+\])"
_SOCKET = re.compile(rf"TCPIP\d*::{_HOST}::(?P<port>\d{{1,5}})::SOCKET", re.I | re.A)
_SERIAL_URL = re.compile(
    rf"(?:socket|rfc2217)://{_HOST}:(?P<port>\d{{1,5}})(?:\?\S*)?", re.I | re.A
)
_SERIAL = re.compile(r"(?:ASRL(?P<number>\d+)|(?:ASRL)?(?P<device>COM\d+|/.+?))(?:::INSTR)?", re.I)
_LAN = re.compile(
    rf"TCPIP\d*::{_HOST}(?P<port>,\d+)?(?:::(?!INSTR|SOCKET)(?P<device>[a-z][\w,]*))?(?:::INSTR)?",
    re.I,
)
# Not a misspelt VISA name, and not HOST:PORT, which says nothing of the protocol.
_URI = re.compile(
    r"(?!tcpip|gpib|asrl)[a-z][\w-]+:(?!:|//|\d{2,5}$)\S+?(?::(?P<port>\d{1,5}))?", re.I | re.A
)
_BUS = re.compile(r"(?P<bus>GPIB|USB)(?P<board>\d*)(?P<rest>(?:::[^:]+)+?)(?:::INSTR)?", re.I)


@dataclass(frozen=True)
class Address:
    """An address as its library wants it, and a `key` that its other spellings share."""

    text: str
    kind: Literal["socket", "serial", "visa", "audio", "uri"]
    key: str
    host: str = ""
    port: int = 0


def parse_address(text: str) -> Address:
    """Read a VISA resource name, a serial port's name, a pyserial URL or SCHEME:NAME.

    What such a NAME means is for the driver's dialect to say.

    >>> parse_address("TCPIP0::localhost::5025::SOCKET").key
    '127.0.0.1:5025'
    >>> parse_address("gpib::10").key == parse_address("GPIB0::10::INSTR").key
    True
    """
    if text.isprintable() and len(text) < 256:
        match = _SOCKET.fullmatch(text) or _SERIAL_URL.fullmatch(text)
        if match and 0 < (port := int(match["port"])) < 65536:
            host = host_of(match)
            kind: Literal["socket", "serial"] = "socket" if match.re is _SOCKET else "serial"
            return Address(text, kind, f"{host}:{port}", host, port)
        if text.lower().startswith("audio:"):
            return Address(text, "audio", text.lower())
        if match := _SERIAL.fullmatch(text):
            device = match["device"] or f"COM{match['number']}"
            key = str(Path(device).resolve()) if device.startswith("/") else device.upper()
            return Address(device, "serial", key)
        if match := _LAN.fullmatch(text):
            key = f"{host_of(match)}{match['port'] or ''}:{(match['device'] or 'inst0').lower()}"
            return Address(text, "visa", key, host_of(match))
        if match := _BUS.fullmatch(text):
            return Address(
                text, "visa", f"{match['bus']}{match['board'] or 0}{match['rest']}".upper()
            )
        if (match := _URI.fullmatch(text)) and 0 < int(match["port"] or 1) < 65536:
            return Address(text, "uri", text.lower())
    raise InputError(
        f"{text!r:.80} is no instrument address; write TCPIP::HOST::PORT::SOCKET, "
        "TCPIP::HOST::INSTR, GPIB::10::INSTR, USB::..., COM3, /dev/ttyUSB0, socket://HOST:PORT, "
        "SCHEME:NAME for an SDR (as ip:192.168.2.1), or audio:NAME for a sound card"
    )


def host_of(match: re.Match[str]) -> str:
    host = match["host"].strip("[]").lower()
    return "127.0.0.1" if host == "localhost" else host
