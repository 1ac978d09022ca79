"""The text protocol of libiio's daemon, for devices that a simulator describes."""

from __future__ import annotations

import errno
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from instruments.simulated.wire.reader import Reader
from instruments.simulated.wire.simulator import Simulator

_MOST_BYTES = 1 << 26  # of a buffer
_PARTS = {
    "context": ("(device|context-attribute)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel|attribute|debug-attribute)*", "id name"),
    "channel": ("(scan-element?,attribute*)", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}


@dataclass
class Attribute:
    """A value as text. `take` is given each new one, and returns what is kept or raises."""

    text: str
    take: Callable[[str], str] | None = None


@dataclass
class Channel:
    name: str = ""
    attributes: dict[str, Attribute] = field(default_factory=dict)
    sample_format: str = ""  # of one that is part of the device's buffers


@dataclass
class Buffer:
    client: Reader
    size: int  # in bytes
    cyclic: bool
    mask: str


@dataclass
class Device:
    """Its channels are named by INPUT or OUTPUT and an id."""

    name: str
    channels: dict[tuple[str, str], Channel]
    debug: dict[str, Attribute] = field(default_factory=dict)
    attributes: dict[str, Attribute] = field(default_factory=dict)
    buffer: Buffer | None = None
    queue_length: int = 4

    @property
    def streams(self) -> set[str]:
        return {way for (way, _), each in self.channels.items() if each.sample_format}


@dataclass
class Request:
    client: Reader
    words: list[str]
    data: bytes | None = None

    def __str__(self) -> str:
        value = self.data if self.data and self.words[0] == "WRITE" else b""
        return " ".join([*self.words, *value.rstrip(b"\0").decode("latin-1").split()])


def refusal(code: int = errno.EINVAL) -> OSError:
    return OSError(code, "refused")


def number(value: float, low: float, high: float, step: float = 1, form: str = ".0f") -> Attribute:
    unit = " dB" * (form == "dB")

    def take(text: str) -> str:
        if not low <= float(text) <= high:
            raise refusal()
        return f"{round(float(text) / step) * step:{'f' if unit else form}}{unit}"

    return Attribute(take(str(value)), take)


def choice(*words: str) -> Attribute:
    return Attribute(words[0], lambda text: words[words.index(text)])


def value_of(attribute: Attribute) -> float:
    return float(attribute.text.removesuffix(" dB"))


class IiodSimulator(Simulator):
    """A buffer belongs to the connection that opened it, and closes with it."""

    terminator = b""
    address_form = "ip:{host}:{port}"
    devices: list[Device]
    _uploads: dict[Reader, list[str]]  # the WRITEBUF whose data each client is about to send

    @abstractmethod
    def opened(self, device: Device) -> None: ...

    @abstractmethod
    def closed(self, device: Device) -> None: ...

    @abstractmethod
    def take_samples(self, data: bytes) -> None: ...

    @abstractmethod
    def give_samples(self) -> bytes: ...

    def reset(self) -> None:
        self._uploads = {}

    def hung_up(self, reader: Reader) -> None:
        self._uploads.pop(reader, None)
        with self.path.lock:
            for device in self.devices:
                if device.buffer and device.buffer.client is reader:
                    self._close(device)

    def read(self, reader: Reader) -> Request:
        if words := self._uploads.pop(reader, None):
            return Request(reader, words, reader.exactly(int(words[-1])))
        while not (words := reader.line().decode("latin-1").split()):
            pass
        if words == ["EXIT"]:
            raise EOFError
        if words[0] == "WRITE" and words[-1].isdecimal() and len(words[-1]) < 5:
            return Request(reader, words[:-1], reader.exactly(int(words[-1])))
        return Request(reader, words)

    def answer(self, request: Request) -> list[bytes]:
        try:
            reply = self._answer(request)
        except OSError as error:
            reply = -(error.errno or errno.EIO)
        except (ValueError, OverflowError):
            reply = -errno.EINVAL
        return [b"%d\n" % reply if isinstance(reply, int) else reply]

    def write(self, name: str, place: list[str], text: str) -> None:
        """Set an attribute of the device of that name, or raise its refusal."""
        if not (attribute := self._attribute(name, place)).take:
            raise refusal(errno.EPERM)
        attribute.text = attribute.take(text)

    def _answer(self, request: Request) -> bytes | int:
        match request.words:
            case ["VERSION"]:
                return b"0.25.simulat\n"
            case ["PRINT"]:
                return _counted(self._description())
            case ["TIMEOUT", _]:
                return 0
            case ["GETTRIG", _]:
                raise refusal(errno.ENOENT)
            case ["SET", name, "BUFFERS_COUNT", count] if 1 <= int(count) <= 64:
                self._device(name).queue_length = int(count)
                return 0
            case ["READ", name, *place]:
                return _counted(self._attribute(name, place).text.encode() + b"\0")
            case ["WRITE", name, *place] if request.data:
                self.write(name, place, request.data.rstrip(b"\0").decode().strip())
                return len(request.data)
            case ["OPEN", name, points, mask, *mode]:
                buffer = Buffer(request.client, 4 * int(points), mode == ["CYCLIC"], mask)
                return self._open(self._device(name), buffer)
            case ["CLOSE", name]:
                return self._close(self._own(name, request))
            case ["READBUF" | "WRITEBUF" as verb, name, size]:
                return self._transfer(verb, self._own(name, request), int(size), request)
        raise refusal()

    def _open(self, device: Device, buffer: Buffer) -> int:
        if device.buffer:
            raise refusal(errno.EBUSY)
        if not device.streams or int(buffer.mask, 16) != 3 or buffer.size <= 0:  # I and Q
            raise refusal()
        if buffer.size > _MOST_BYTES:
            raise refusal(errno.ENOMEM)
        device.buffer = buffer
        self.opened(device)
        return 0

    def _close(self, device: Device) -> int:
        device.buffer = None
        self.closed(device)
        return 0

    def _transfer(self, verb: str, device: Device, size: int, request: Request) -> bytes | int:
        buffer, way = device.buffer, "INPUT" if verb == "READBUF" else "OUTPUT"
        if not (buffer and way in device.streams and 0 < size <= buffer.size and size % 4 == 0):
            raise refusal()
        if verb == "READBUF":
            return b"%d\n%b\n%b" % (size, buffer.mask.encode(), self.give_samples()[:size])
        if request.data is None:
            self._uploads[request.client] = request.words
            return 0
        self.take_samples(request.data)
        return size

    def _device(self, name: str) -> Device:
        for number, device in enumerate(self.devices):
            if name in (f"iio:device{number}", device.name):
                return device
        raise refusal(errno.ENODEV)

    def _own(self, name: str, request: Request) -> Device:
        if not ((device := self._device(name)).buffer and device.buffer.client is request.client):
            raise refusal(errno.EBADF)
        return device

    def _attribute(self, name: str, place: list[str]) -> Attribute:
        device = self._device(name)
        match place:
            case [key] if key in device.attributes:
                return device.attributes[key]
            case ["DEBUG", key] if key in device.debug:
                return device.debug[key]
            case [way, channel, key] if (
                key in device.channels.get((way, channel), _NONE).attributes
            ):
                return device.channels[way, channel].attributes[key]
        raise refusal(errno.ENOENT)

    def _description(self) -> bytes:
        add = ElementTree.SubElement
        context = ElementTree.Element("context", name="local", description="simulated")
        facts = zip(("hw_model", "hw_serial", "fw_version"), self.identity.split(","), strict=False)
        for name, value in facts:
            add(context, "context-attribute", name=name, value=value)
        for number, device in enumerate(self.devices):
            node = add(context, "device", id=f"iio:device{number}", name=device.name)
            for index, ((way, name), channel) in enumerate(device.channels.items()):
                label = {"name": channel.name} if channel.name else {}
                part = add(node, "channel", label, id=name, type=way.lower())
                if channel.sample_format:
                    add(part, "scan-element", index=str(index), format=channel.sample_format)
                for key in channel.attributes:
                    add(part, "attribute", name=key)
            for key in device.attributes:
                add(node, "attribute", name=key)
            for key in device.debug:
                add(node, "debug-attribute", name=key)
        head = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{"".join(_grammar())}]>'
        return head.encode() + ElementTree.tostring(context)


_NONE = Channel()


def _counted(data: bytes) -> bytes:
    return b"%d\n%b\n" % (len(data), data)


def _grammar() -> Iterator[str]:
    """libiio validates the description against the grammar that comes with it."""
    for element, (content, names) in _PARTS.items():
        attributes = " ".join(f"{name} CDATA #IMPLIED" for name in names.split())
        yield f"<!ELEMENT {element} {content}><!ATTLIST {element} {attributes}>"
