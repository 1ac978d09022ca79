"""What all SCPI instruments share: dispatch, the common commands, status and the error queue."""

from __future__ import annotations

import io
import logging
import re
from collections.abc import Collection, Sequence
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

from instruments.simulated.scpi.commands import Command, Panel, command, header_regex
from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.message import MOST_BYTES, Message, Unit, read_message
from instruments.simulated.scpi.values import Whole
from instruments.simulated.wire.reader import Reader
from instruments.simulated.wire.simulator import Simulator

if TYPE_CHECKING:
    from instruments.rack.settings import InstrumentSettings
    from instruments.simulated.path.signal_path import SignalPath

_log = logging.getLogger(__name__)
_MASK = Whole(0, 255, clamps=False)


@cache
def _table(panel: Any) -> list[tuple[re.Pattern[str], Command]]:
    return [(re.compile(header_regex(each.pattern)), each) for each in panel.commands()]


@lru_cache(maxsize=4096)
def _find(panel: Any, header: str) -> tuple[Command, int, list[str]] | None:
    """The command that a header names, the channel number in it, and the arguments in it."""
    for regex, candidate in _table(panel):
        if found := regex.fullmatch(header):
            place = regex.groupindex.get("channel")
            parts = [part for at, part in enumerate(found.groups(), 1) if part and at != place]
            return candidate, int((place and found[place]) or 1), parts
    return None


class ScpiSimulator(Simulator, Panel):
    """Commands finish before the next is read, so `*OPC?` has nothing to wait for."""

    options: ClassVar[str] = "0"
    no_error: ClassVar[str] = '+0,"No error"'
    queue_depth: ClassVar[int] = 20
    status_events: ClassVar[tuple[tuple[int, str], ...]] = ((-600, ""),)  # no command's fault
    sentinels = on_buses = True
    # What the last user may have sent, by name. Each spoils a reading. `{n}` is every channel.
    leftovers: ClassVar[dict[str, str]] = {}

    def __init__(self, path: SignalPath, settings: InstrumentSettings) -> None:
        Simulator.__init__(self, path, settings)
        Panel.__init__(self, self._queue)
        self.errors: list[ScpiError] = []
        self.channels: Sequence[Panel] = self._make_channels()
        self._events = self._event_mask = self._service_mask = 0
        self._event_rng = path.stream(f"events {self.driver}")
        self.restore()
        self.leave_on(path.simulation.left_on)

    def leave_on(self, names: Collection[str]) -> None:
        """Take those of `leftovers` that are named, in the table's order."""
        numbers = range(1, max(len(self.channels), 1) + 1)
        for name, text in self.leftovers.items():
            if name in names:
                for line in dict.fromkeys(f"{text}\n".format(n=n) for n in numbers):
                    self.answer(self.read(Reader(io.BytesIO(line.encode()).read)))

    def leave_carelessly(self) -> None:
        """Take every leftover that a driver is to clear."""
        self.leave_on(self.leftovers)

    def _make_channels(self) -> Sequence[Panel]:
        return ()

    def read(self, reader: Reader) -> Message:
        return read_message(reader)

    def query_error(self, code: int) -> None:
        self._queue(ScpiError(code))

    def answer(self, request: Message) -> list[bytes]:
        replies: list[bytes] = []
        if (chance := self.path.simulation.status_events) and self._event_rng.random() < chance:
            self._queue(
                ScpiError(*self.status_events[self._event_rng.integers(len(self.status_events))])
            )
        for unit in request:
            try:
                reply = self._run(unit)
            except ScpiError as error:
                self._queue(error)
            except Exception as error:  # the client must hear of it, or it would wait in vain
                _log.debug("%s failed on %s", self.driver, unit, exc_info=True)
                self._queue(ScpiError(-300, f"{type(error).__name__}: {error}"))
            else:
                if unit.header.endswith("?"):
                    text = not isinstance(reply, bytes)
                    replies.append(str(reply).encode("latin-1") if text else reply)
            if sum(map(len, replies)) > MOST_BYTES:
                self._queue(ScpiError(-430))
                return []
        return replies

    def _run(self, unit: Unit) -> Any:
        if unit.error:
            raise unit.error
        for panels in ([self], self.channels):
            kind: Any = type(panels[0]) if panels else Panel
            if found := _find(kind, unit.header):
                named, channel, parts = found
                if not 1 <= channel <= len(panels):
                    raise ScpiError(-114)
                return named.run(panels[channel - 1], [*parts, *unit.arguments], self._queue)
        raise ScpiError(-113, unit.header)

    def _queue(self, error: ScpiError) -> None:
        self._events |= error.event_bit
        if len(self.errors) < self.queue_depth:
            self.errors.append(error.with_traceback(None))
        else:
            self.errors[-1] = ScpiError(-350)

    @command("*RST")
    @command(":SYSTem:PRESet")
    def reset(self) -> None:
        """Restore the settings; the error queue and the status stay."""
        for panel in (self, *self.channels):
            panel.restore()

    @command("*IDN?")
    def identify(self) -> str:
        return self.identity

    @command("*OPT?")
    def list_options(self) -> str:
        return self.options

    @command("*CLS")
    def clear_status(self) -> None:
        self.errors.clear()
        self._events = 0

    @command("*WAI")
    def wait(self) -> None:
        pass

    @command("*OPC")
    def flag_completion(self) -> None:
        self._events |= 1

    @command("*OPC?")
    def complete(self) -> int:
        return 1

    @command("*TST?")
    def self_test(self) -> int:
        return 0

    @command("*ESR?")
    def take_events(self) -> int:
        events, self._events = self._events, 0
        return events

    @command("*ESE", _MASK)
    @command("*ESE?")
    def event_mask(self, mask: int | None = None) -> int:
        self._event_mask = self._event_mask if mask is None else mask
        return self._event_mask

    @command("*SRE", _MASK)
    @command("*SRE?")
    def service_mask(self, mask: int | None = None) -> int:
        self._service_mask = self._service_mask if mask is None else mask & ~64
        return self._service_mask

    @command("*STB?")
    def status_byte(self) -> int:
        status = 4 * bool(self.errors) | 32 * bool(self._events & self._event_mask)
        return status | 64 * bool(status & self._service_mask)

    @command(":SYSTem:ERRor[:NEXT]?")
    def next_error(self) -> str:
        return str(self.errors.pop(0)) if self.errors else self.no_error

    @command(":SYSTem:ERRor:ALL?")
    def all_errors(self) -> str:
        errors, self.errors = self.errors, []
        return ",".join(map(str, errors)) or self.no_error

    @command(":SYSTem:ERRor:COUNt?")
    def count_errors(self) -> int:
        return len(self.errors)
