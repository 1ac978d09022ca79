"""What every simulated instrument is, whatever its protocol."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from typing import TYPE_CHECKING, Any, ClassVar, Self

if TYPE_CHECKING:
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


class Twin(ABC):
    """Turns requests into replies. `str(request)` is what is logged and what faults aim at."""

    driver: ClassVar[str]
    identity: str
    greeting: ClassVar[bytes] = b""
    terminator: ClassVar[bytes] = b"\n"
    serial: ClassVar[bool] = False  # reached by a pyserial URL, not a VISA address
    sentinels: ClassVar[bool] = False  # may answer 9.91E37 for a reading

    def __init__(self, path: SignalPath) -> None:
        self.path = path
        self.received: deque[str] = deque(maxlen=1000)

    @abstractmethod
    def read(self, reader: Reader) -> Any:
        """Wait for the next request."""

    @abstractmethod
    def answer(self, request: Any) -> list[bytes]:
        """Act on a request, and give one reply for each of its queries."""
