"""A device that libiio reaches. Calls are written as lines, so that they are transcribed too.

Only the address given is opened: libiio is never asked to scan, or to look a name up.
"""

from __future__ import annotations

import errno
import math
import re
import socket
import traceback
from typing import TYPE_CHECKING, Any

import numpy as np

from dsp.errors import InputError
from instruments.transport.access import Access
from instruments.transport.address import Address, host_of
from instruments.transport.language import Dialect
from instruments.transport.ports import Port, SerialLine
from instruments.transport.wire import SLOWEST_TRANSFER

if TYPE_CHECKING:
    from dsp.arrays import Samples

IIOD_PORT = 30431
_URI = re.compile(r"ip:(?P<host>\w[\w.-]*)(?::(?P<port>\d{1,5}))?|usb:\d+\.\d+\.\d+", re.I | re.A)
_SAMPLE_BYTES = 4  # I and Q, of 16 bits each
_REFUSALS = (errno.EINVAL, errno.ENOENT, errno.EBUSY, errno.ENOMEM, errno.EOPNOTSUPP, errno.EPERM)


def load_libiio() -> Any:
    try:
        import iio
    except (ImportError, AttributeError, OSError, TypeError):  # the last three: no libiio 0.x
        raise InputError(
            'a Pluto needs libiio 0.x and its bindings; run pip install "modembench[pluto]", and '
            "install libiio (on Debian and Ubuntu, apt install libiio0)"
        ) from None
    return iio


class IioPort:
    """Carries out each line through libiio. The reply is OK and a value, or NO and a reason."""

    def __init__(self, address: Address) -> None:
        self._iio, uri = load_libiio(), address.key
        if address.host:  # libiio would broadcast for a name that it cannot resolve
            try:
                host = socket.gethostbyname(address.host)
            except UnicodeError:
                raise socket.gaierror("not a host name") from None
            uri = f"ip:{host}" + f":{address.port}" * (address.text.count(":") > 1)
        self._context = self._iio.Context(uri)
        self._buffers: dict[str, Any] = {}
        self._reply, self._seconds = b"", 0.0

    def send(self, data: bytes, seconds: float) -> None:
        self._carry_out(data.decode().split(), seconds)

    def send_block(self, header: bytes, block: memoryview, tail: bytes, seconds: float) -> None:
        self._carry_out([*header.decode().split()[:-1], block], seconds)

    def receive(self, seconds: float, count: int | None = None) -> bytes:
        reply, self._reply = self._reply, b""
        return reply

    def clear(self) -> None:
        self._reply = b""

    def close(self) -> None:
        self._buffers.clear()  # the bindings close a buffer or a context when it is dropped
        self._context = None

    def _carry_out(self, words: list[Any], seconds: float) -> None:
        try:
            if seconds != self._seconds:
                self._context.set_timeout(math.ceil(1e3 * seconds))
                self._seconds = seconds
            self._reply = b"OK %b\n" % (getattr(self, f"_{words[0].lower()}")(*words[1:]) or b"")
        except BaseException as error:
            traceback.clear_frames(error.__traceback__)  # which would keep a buffer open
            if not (isinstance(error, OSError) and error.errno in _REFUSALS):
                raise
            self._reply = f"NO {error.strerror}\n".encode()

    def _identify(self) -> bytes:
        facts = self._context.attrs
        parts = (facts.get(key) for key in ("hw_model", "hw_serial", "fw_version"))
        return (",".join(filter(None, parts)) or "an IIO device with no model").encode()

    def _read(self, *place: str) -> bytes:
        return str(self._attribute(*place)[0].value).encode()

    def _write(self, *words: str) -> None:
        attribute, value = self._attribute(*words)
        attribute.value = " ".join(value)

    def _push(self, device: str, mode: str, block: memoryview) -> None:
        self._close(device)
        buffer = self._buffer(device, len(block) // _SAMPLE_BYTES, True, mode == "cyclic")
        buffer.write(bytearray(block))
        buffer.push()
        self._buffers[device] = buffer

    def _capture(self, device: str, points: str) -> bytes:
        buffer = self._buffer(device, int(points), False, False)
        buffer.refill()
        size = b"%d" % len(data := buffer.read())
        return b"\n#%d%b%b" % (len(size), size, data)

    def _close(self, device: str) -> None:
        self._buffers.pop(device, None)

    def _buffer(self, name: str, points: int, is_output: bool, cyclic: bool) -> Any:
        device = _found(self._context.find_device(name))
        for channel in ("voltage0", "voltage1"):
            _found(device.find_channel(channel, is_output)).enabled = True
        device.set_kernel_buffers_count(1)
        return self._iio.Buffer(device, points, cyclic)

    def _attribute(self, device: str, *words: str) -> tuple[Any, list[str]]:
        """The attribute that the first words name, and the words that follow."""
        owner = _found(self._context.find_device(device))
        match words:
            case ["in" | "out" as direction, channel, name, *rest]:
                attributes = _found(owner.find_channel(channel, direction == "out")).attrs
            case ["debug", name, *rest]:
                attributes = owner.debug_attrs
            case [name, *rest]:
                attributes = owner.attrs
        return _found(attributes.get(name)), rest


def _found(thing: Any) -> Any:
    if thing is None:
        raise OSError(errno.ENOENT, "the device has no such part")
    return thing


class _IioAccess(Access):
    @property
    def address_form(self) -> str:
        return "ip:HOST, as ip:192.168.2.1, or usb:BUS.DEVICE.INTERFACE"

    def locate(self, address: Address) -> Address | None:
        if not (match := _URI.fullmatch(address.text)):
            return None
        if not match["host"]:
            return address
        host, port = host_of(match), int(match["port"] or IIOD_PORT)
        return Address(address.text, "uri", f"{host}:{port}", host, port)

    def open_port(
        self, address: Address, seconds: float, line: SerialLine, visa: str | None
    ) -> Port:
        return IioPort(address)

    def advice(self, cause: BaseException | None, address: Address, usual_port: int | None) -> str:
        if address.host:
            return super().advice(cause, address, usual_port)
        return "check the cable; a USB address changes whenever it is plugged in, so prefer ip:HOST"


class Iio(Dialect):
    """An attribute is "DEVICE NAME", "DEVICE debug NAME" or "DEVICE in|out CHANNEL NAME"."""

    access = _IioAccess()
    is_playing = False  # whether this connection has an output buffer open

    def open(self) -> None:
        self.is_playing = False
        super().open()

    def identify(self) -> str:
        self.send("IDENTIFY")
        return self._answer("IDENTIFY")

    def read(self, attribute: str) -> str:
        return self._ask(f"READ {attribute}")

    def number(self, attribute: str) -> float:
        return self.to_number(self.read(attribute).removesuffix(" dB"), attribute)

    def write(self, attribute: str, value: str) -> None:
        self._ask(f"WRITE {attribute} {value}")
        self.recorded[attribute] = value

    def set(self, attribute: str, value: float, within: float = 0.0) -> float:
        """Set a number, and return what was taken, which must be `within` so much of it."""
        self.write(attribute, f"{value:.12g}")
        if abs((taken := self.number(attribute)) - value) > within:
            raise self.fault(f"'{attribute} {value:.12g}' was taken as {taken:.12g}")
        return taken

    def ensure(self, attribute: str, value: str, command: str | None = None) -> None:
        """Make it read as `value`, by writing that or `command`. One that does is left alone."""
        if self.read(attribute) != value:
            self.write(attribute, command or value)
            if (taken := self.read(attribute)) != value:
                raise self.fault(f"'{attribute} {value}' was taken as {taken:.40}")

    def push(self, device: str, codes: Samples, *, cyclic: bool) -> None:
        """Hand over one buffer of I and Q in turn. It starts to play at once."""
        command = f"PUSH {device} {'cyclic' if cyclic else 'once'} "
        block = np.ascontiguousarray(codes, "<i2").data.cast("B")

        def talk() -> None:
            self.wire.send(command, self.timeout, block)
            self._answer(command.strip())

        self.exchange(talk)
        self.is_playing = True

    def stop(self, device: str) -> None:
        self._ask(f"CLOSE {device}")
        self.is_playing = False

    def capture(self, device: str, points: int, seconds: float) -> Samples:
        """I and Q in turn, from one buffer that is opened for this capture alone.

        It thus holds no samples from before, and an overflow can only come after its end.
        """
        command, size = f"CAPTURE {device} {points}", points * _SAMPLE_BYTES

        def talk() -> bytes:
            self.send(command, seconds=seconds + size / SLOWEST_TRANSFER)
            self._answer(command)
            return self.wire.read_block(size)

        if len(block := self.exchange(talk)) != size:
            raise self.garbled(command, f"holds {len(block)} bytes, not {size}")
        return np.frombuffer(block, "<i2")

    def _ask(self, command: str) -> str:
        def talk() -> str:
            self.send(command)
            return self._answer(command)

        return self.exchange(talk)

    def _answer(self, command: str) -> str:
        status, _, text = self.wire.read_line().partition(" ")
        if status != "OK":
            raise self.fault(f"{command!r} was refused: {text:.80}")
        return text
