"""What every instrument language shares: one exchange at a time, kept in step, and polling."""

from __future__ import annotations

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, TypeVar

from dsp.errors import InputError
from instruments.errors import InstrumentError, InvalidReadingError
from instruments.transport.access import Access
from instruments.transport.replies import parse_number
from instruments.transport.wire import GarbledError, NoReplyError, Wire

T = TypeVar("T")

POLL_SHARE = 0.03  # a wait overruns by at most this share of its length,
LONGEST_PAUSE = 1.0  # or by this many seconds


class Dialect(ABC):
    """A conversation with one instrument, shared by the roles that it fills."""

    terminator = "\n"
    access: ClassVar[Access] = Access()

    def __init__(self, wire: Wire, timeout: float) -> None:
        self.wire, self.timeout = wire, timeout
        self.lock = threading.RLock()
        self.identity = ""
        self.models = ""  # a pattern by which an identity of no standard form is known
        self.recorded: dict[str, str] = {}  # each setting, as last set or found
        self.events: list[str] = []  # what the instrument reported of its own accord
        self.channels: dict[int, str] = {}  # the role that each output serves
        self._in_step = False

    @abstractmethod
    def identify(self) -> str:
        """Ask for the instrument's identity, and read past every stale reply to find it."""

    def resynchronise(self) -> None:
        """Make sure, setting nothing, that the next reply answers the next query."""
        self.identify()

    def open(self) -> None:
        """Connect, and ask for the identity alone: it may be the wrong instrument."""
        with self.lock:
            self.lose_step()
            self.wire.open()
            self.identity = self.identify()

    def lose_step(self) -> None:
        """Have the next exchange resynchronise first."""
        self._in_step = False

    def exchange(self, talk: Callable[[], T]) -> T:
        """Run `talk` alone on the wire. If it ends in any exception, the next resynchronises."""
        with self.lock:
            in_step, self._in_step = self._in_step, False
            if not in_step or self.wire.has_strays():
                self.wire.clear()
                self.resynchronise()
            result = talk()
            self._in_step = True
            return result

    def send(self, *commands: str, seconds: float = 0.0) -> None:
        """Send lines in one write. The reply may take `seconds` more than the timeout."""
        self.wire.send(self.lines(*commands), self.timeout + seconds)

    def lines(self, *commands: str) -> str:
        for command in commands:
            if ";" in command or not (command.isascii() and command.isprintable()):
                raise InputError(
                    f"{self.wire.name}: {command!r:.80} is not sent: a command is one line of "
                    "plain ASCII with no semicolon"
                )
        return self.terminator.join(commands) + self.terminator

    def read_until(self, wanted: Callable[[str], object]) -> str:
        """Pass over lines until one is wanted, all within the deadline of the last send."""
        skipped = ""
        try:
            while not wanted(line := self.wire.read_line()):
                skipped = line
        except NoReplyError as error:
            if skipped:
                silence = NoReplyError(f"{error}; it sent only {skipped!r:.60}")
                silence.heard = skipped
                raise silence from None
            raise
        return line

    def poll(self, read: Callable[[], T], done: Callable[[T], object], patience: float) -> T:
        """Read until `done`, or until the reading has stood still for `patience` seconds.

        Pauses grow with the time waited, and the time that a reading takes counts towards them.
        """
        start = changed = asked = time.monotonic()
        reading = read()
        while not done(reading):
            now = time.monotonic()
            pause = min(POLL_SHARE * (now - start), LONGEST_PAUSE) - (now - asked)
            if not self.wire.wait(pause, give_up=asked - changed > patience):
                break
            asked, previous = time.monotonic(), reading
            if (reading := read()) != previous:
                changed = time.monotonic()
        return reading

    def to_number(self, text: str, command: str) -> float:
        try:
            value = parse_number(text)
        except ValueError:
            raise self.garbled(command, f"is no number: {text!r:.60}") from None
        if math.isnan(value):
            raise self.invalid(command, f"no valid value: {text:.40}")
        return value

    def fault(self, reason: str) -> InstrumentError:
        return InstrumentError(f"{self.wire.name}: {reason}")

    def invalid(self, query: str, what: str) -> InvalidReadingError:
        return InvalidReadingError(f"{self.wire.name}: {query!r} gave {what}")

    def garbled(self, command: str, how: str) -> GarbledError:
        """The error for a reply that makes no sense, and so may have been another query's."""
        self.lose_step()
        return GarbledError(f"{self.wire.name}: the reply to {command!r} {how}")
