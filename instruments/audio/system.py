"""The computer's sound system, reached through PortAudio and the `sounddevice` package."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

from dsp.errors import InputError
from instruments.audio.thread import on_audio_thread
from instruments.errors import LinkLostError

if TYPE_CHECKING:
    from dsp.arrays import Reals

PREFIX = "audio:"
BLOCK = 2048  # frames in each call of the callback

Direction: TypeAlias = Literal["input", "output"]
# Is given a block of input, fills a block of output, and is told of any gap that was noticed.
Callback: TypeAlias = Callable[["Reals | None", "Reals | None", str], None]


@dataclass(frozen=True)
class Device:
    """`name` ends in the host API, since one card may be offered through several."""

    index: int
    name: str
    inputs: int
    outputs: int


@dataclass(frozen=True)
class Route:
    """The devices of one stream, and how many channels of each it opens."""

    sample_rate: float
    latency: float
    output: Device | None = None
    outputs: int = 0
    input: Device | None = None
    inputs: int = 0


class Stream(Protocol):
    @property
    def latency(self) -> tuple[float, float]:
        """The seconds that it claims to buffer on the way in, and on the way out."""

    @property
    def active(self) -> bool: ...

    def close(self) -> None:
        """Stop at once. What is still in the buffers is not played."""


class AudioSystem(Protocol):
    def devices(self) -> list[Device]: ...

    def default(self, direction: Direction) -> int | None: ...

    def start(self, route: Route, callback: Callback) -> Stream: ...

    def clock(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


ATTACHED: dict[str, AudioSystem] = {}  # simulated cards, by their addresses


class PortAudio:
    """The real `AudioSystem`."""

    clock, sleep = staticmethod(time.perf_counter), staticmethod(time.sleep)

    @on_audio_thread
    def __init__(self) -> None:
        try:
            import sounddevice
        except ImportError:
            raise InputError(
                "a sound card needs the sounddevice package; install it with: "
                'pip install "modembench[sound]"'
            ) from None
        except OSError:
            raise InputError(
                "a sound card needs the PortAudio library; install it with: "
                "apt install libportaudio2 (Debian, Ubuntu) or dnf install portaudio (Fedora)"
            ) from None
        self._library = sounddevice

    @on_audio_thread
    def devices(self) -> list[Device]:
        apis = self._library.query_hostapis()
        return [
            Device(
                index,
                f"{each['name']}, {apis[each['hostapi']]['name']}",
                each["max_input_channels"],
                each["max_output_channels"],
            )
            for index, each in enumerate(self._library.query_devices())
        ]

    @on_audio_thread
    def default(self, direction: Direction) -> int | None:
        index: int = self._library.default.device[direction == "output"]
        return index if index >= 0 else None

    def start(self, route: Route, callback: Callback) -> Stream:
        stream = _PortAudioStream()
        try:
            try:
                stream.start(self._library, route, callback)
            except BaseException:  # after Ctrl-C it may yet start on the audio thread
                stream.close()
                raise
        except self._library.PortAudioError as error:
            device = route.output or route.input
            assert device
            raise LinkLostError(
                f"the sound card ({device.name}): cannot be opened at {route.sample_rate:g} Hz: "
                f"{error}; close other programs that use it, or change options.sample_rate"
            ) from error
        return stream


class _PortAudioStream:
    _stream: Any = None

    @on_audio_thread
    def start(self, library: Any, route: Route, callback: Callback) -> None:
        def on_block(heard: Any, out: Any, status: Any) -> None:
            # An input underflow is no gap: PortAudio reports one while it fills its buffers.
            gaps = ("output_underflow", "input_overflow")
            callback(heard, out, next((gap for gap in gaps if getattr(status, gap)), ""))

        keys = {"samplerate": route.sample_rate, "latency": route.latency, "blocksize": BLOCK}
        if route.input and route.output:
            self._stream = library.Stream(
                device=(route.input.index, route.output.index),
                channels=(route.inputs, route.outputs),
                callback=lambda heard, out, frames, times, status: on_block(heard, out, status),
                **keys,
            )
            self.latency = self._stream.latency
        elif route.output:
            self._stream = library.OutputStream(
                device=route.output.index,
                channels=route.outputs,
                callback=lambda out, frames, times, status: on_block(None, out, status),
                **keys,
            )
            self.latency = 0.0, self._stream.latency
        else:
            assert route.input
            self._stream = library.InputStream(
                device=route.input.index,
                channels=route.inputs,
                callback=lambda heard, frames, times, status: on_block(heard, None, status),
                **keys,
            )
            self.latency = self._stream.latency, 0.0
        self._stream.start()

    @property
    @on_audio_thread
    def active(self) -> bool:
        return bool(self._stream.active)

    @on_audio_thread
    def close(self) -> None:
        if self._stream is not None:
            self._stream.abort()
            self._stream.close()


def find_device(system: AudioSystem, address: str | None, direction: Direction) -> Device:
    """The one device whose name is, or else contains, the address. With none, the default."""
    able = [each for each in system.devices() if getattr(each, f"{direction}s")]
    wanted = (address or "")[len(PREFIX) :].strip().casefold()
    if not wanted:
        found = [each for each in able if each.index == system.default(direction)]
    else:
        found = [
            each
            for each in able
            if wanted in (each.name.casefold(), each.name.casefold().rpartition(", ")[0])
        ] or [each for each in able if all(word in each.name.casefold() for word in wanted.split())]
    if len(found) > 1:
        names = " or ".join(f'"{PREFIX}{each.name}"' for each in found[:6])
        raise InputError(f"{address!r} fits several {direction}s; write {names}")
    if not found:
        raise LinkLostError(
            f"the sound card ({address or 'the default'}): there is no such {direction}; "
            "plug it in, and compare with `bench discover`"
        )
    return found[0]
