"""A DM-4 style APD meter, as docs/reference/dm4-protocol.md describes it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from dsp.noise.exceedances import count_exceedances
from instruments.rack.settings import InstrumentSettings
from instruments.simulated.path.outputs import OHMS
from instruments.simulated.path.sampling import Detector
from instruments.simulated.path.signal_path import SignalPath
from instruments.simulated.path.spectrum import FLOOR
from instruments.simulated.wire.reader import Reader
from instruments.simulated.wire.simulator import Simulator
from instruments.transport.dm4_frames import LEVELS, Frame, FrameError, decode, encode

_OVERLOAD_DBM = 30.0
_CHUNK, _CHUNKS_A_LOOK = 1 << 17, 16
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_ERRORS = {1: "unknown verb", 2: "bad fields", 3: "out of range", 4: "busy", 5: "nothing to read"}
_LIMITS: dict[str, list[tuple[float, float]]] = {
    "TUNE": [(0, 1e12), (1, 20e6)],
    "RANGE": [(-170, 30), (0.1, 6)],
    "START": [(1, 2**48 - 1)],
}
# How far each comparator is from its nominal level, in dB; the meter's calibration knows.
_MISALIGNMENT = 0.02 * np.sin(2.4 * np.arange(LEVELS))


class Request(NamedTuple):
    frame: Frame | None  # None if it was damaged

    def __str__(self) -> str:
        return ",".join([self.frame.verb, *self.frame.fields]) if self.frame else "damaged"


class _RefusedError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class Dm4Simulator(Simulator):
    """A count moves on each time that its status is asked for."""

    driver = "dm4"
    models = ("DM-4",)
    nameplate = "modembench,{},SIMULATED,1.0"
    serial = True

    _detector: Detector | None

    def __init__(self, path: SignalPath, settings: InstrumentSettings) -> None:
        super().__init__(path, settings)
        self.reset()

    def reset(self) -> None:
        self._tune(1e6, 1e4)
        self._range(-120, 3)

    def leave_carelessly(self) -> None:
        """Leave it in the middle of a long count, on another band and range."""
        self._tune(10e6, 1e3)
        self._range(-30, 0.5)
        now = self.path.seconds
        self._start(1e12)
        self.path.seconds = now  # the count began before the bench's time

    def read(self, reader: Reader) -> Request:
        try:
            return Request(decode(reader.line().decode("latin-1")))
        except FrameError:
            return Request(None)

    def answer(self, request: Request) -> list[bytes]:
        if (frame := request.frame) is None:
            return []
        try:
            reply = Frame(frame.sequence, frame.verb, tuple(map(_text, self._run(frame))))
        except _RefusedError as error:
            reply = Frame(frame.sequence, "ERR", (str(error.code), _ERRORS[error.code]))
        return [encode(reply).encode()]

    def _run(self, frame: Frame) -> Iterable[object]:
        actions: dict[str, Callable[..., Iterable[object]]] = {
            "ID": lambda: self.identity.split(","),
            "TUNE": self._tune,
            "RANGE": self._range,
            "START": self._start,
            "STATUS": self._status,
            "STOP": self._stop,
            "READ": self._result,
        }
        limits = _LIMITS.get(frame.verb, [])
        if frame.verb not in actions:
            raise _RefusedError(1)
        if len(frame.fields) != len(limits) or not all(map(_NUMBER.fullmatch, frame.fields)):
            raise _RefusedError(2)
        values = [float(field) for field in frame.fields]
        if not all(low <= value <= high for value, (low, high) in zip(values, limits, strict=True)):
            raise _RefusedError(3)
        if self._left and frame.verb in (*_LIMITS, "READ"):
            raise _RefusedError(4)
        return actions[frame.verb](*values)

    def _tune(self, centre: float, bandwidth: float) -> Iterable[object]:
        self._centre, self._bandwidth = centre, bandwidth
        self._clear()
        return centre, bandwidth, bandwidth

    def _range(self, lowest: float, step: float) -> Iterable[object]:
        self._levels_dbm = np.round(lowest + step * np.arange(LEVELS) + _MISALIGNMENT, 3)
        self._clear()
        return self._levels_dbm.tolist()

    def _start(self, samples: float) -> Iterable[object]:
        if not samples.is_integer():
            raise _RefusedError(2)
        self._clear()
        self._left = int(samples)
        self._detector = Detector(self.path, self._centre, self._bandwidth, self.rng, FLOOR)
        return ()

    def _status(self) -> Iterable[object]:
        signal = self.path.mix().signal
        for _ in range(1 if signal and signal.wanders else _CHUNKS_A_LOOK):
            if self._left:
                self._count(min(self._left, _CHUNK))
        return int(self._left > 0), self._counted

    def _stop(self) -> Iterable[object]:
        self._left = 0
        return ()

    def _result(self) -> Iterable[object]:
        if self._detector is None:
            raise _RefusedError(5)
        *above, overloads = self._above.tolist()
        return self._counted, overloads, *above, *(self._above - self._stayed).tolist()[:-1]

    def _clear(self) -> None:
        self._detector = None
        self._left = self._counted = 0
        self._above, self._stayed = np.zeros((2, LEVELS + 1), np.int64)
        self._last = np.float32(np.inf)  # so that the first sample is no crossing

    def _count(self, samples: int) -> None:
        """A sample above a level has crossed it, unless the one before was above it too."""
        assert self._detector
        envelope = np.abs(self._detector.samples(samples))
        powers = OHMS * 10 ** (np.r_[self._levels_dbm, _OVERLOAD_DBM] / 10 - 3)
        before = np.r_[self._last, envelope[:-1]]
        self._above += count_exceedances(envelope, powers)
        self._stayed += count_exceedances(np.minimum(envelope, before), powers)
        self._last = envelope[-1]
        self._left, self._counted = self._left - samples, self._counted + samples


def _text(field: object) -> str:
    return f"{field:.15g}" if isinstance(field, float) else str(field)
