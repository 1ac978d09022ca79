"""What every simulated instrument is, whatever its protocol."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from typing import TYPE_CHECKING, Any, ClassVar, Self

from dsp.errors import InputError, nearest_hint

if TYPE_CHECKING:
    from instruments.rack.settings import InstrumentSettings
    from instruments.simulated.path.signal_path import SignalPath
    from instruments.simulated.wire.reader import Reader


class Block(bytes):
    """A definite-length block in a reply. `dtype` is that of its values, if they are binary."""

    start: int
    dtype: str | None

    @classmethod
    def of(cls, payload: bytes, dtype: str | None = None, digits: int = 1) -> Self:
        """
        >>> Block.of(b"abc", digits=8)
        b'#800000003abc'
        """
        size = str(len(payload)).zfill(digits)
        block = cls(f"#{len(size)}{size}".encode() + payload)
        block.start, block.dtype = 2 + len(size), dtype
        return block


class Simulator(ABC):
    """Turns requests into replies. `str(request)` is what is logged and what faults aim at."""

    driver: ClassVar[str]
    models: ClassVar[tuple[str, ...]]  # the first, unless `options.model` names another
    nameplate: ClassVar[str]  # the identity, with {} for the model
    greeting: ClassVar[bytes] = b""
    terminator: ClassVar[bytes] = b"\n"
    serial: ClassVar[bool] = False  # reached by a pyserial URL, not a VISA address
    address_form: ClassVar[str] = "TCPIP::{host}::{port}::SOCKET"
    on_buses: ClassVar[bool] = False  # can be reached by VXI-11 and HiSLIP too
    sentinels: ClassVar[bool] = False  # may answer 9.91E37 for a reading

    def __init__(self, path: SignalPath, settings: InstrumentSettings) -> None:
        self.path, self.settings = path, settings
        self.model = str((settings.options or {}).get("model", self.models[0]))
        if self.model not in self.models:
            hint = nearest_hint(self.model, self.models)
            raise InputError(f"options.model: there is no simulated {self.model!r:.40}; {hint}")
        self.identity = self.nameplate.format(self.model)
        self.rng = path.stream(self.driver)
        self.received: deque[str] = deque(maxlen=1000)

    def query_error(self, code: int) -> None:
        """Hear that the client broke a bus's message rules."""
        raise NotImplementedError(f"{self.driver} is on no bus")

    def hung_up(self, reader: Reader) -> None:  # noqa: B027
        """Hear that a client's connection has ended."""

    def match_calibration(self, role: str, settings: InstrumentSettings) -> None:  # noqa: B027
        """Be the unit that the user has calibrated, if the role's table can state that."""

    def leave_carelessly(self) -> None:  # noqa: B027
        """Take the state in which a careless last user would leave it."""

    @abstractmethod
    def reset(self) -> None:
        """Go to the state after power-on."""

    @abstractmethod
    def read(self, reader: Reader) -> Any:
        """Wait for the next request."""

    @abstractmethod
    def answer(self, request: Any) -> list[bytes]:
        """Act on a request, and give one reply for each of its queries."""
