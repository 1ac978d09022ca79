"""SCPI, with the error queue read after every command and settings read back.

Each write carries a query. A bare write followed by a query would wait some 40 ms for an
acknowledgement wherever Nagle's algorithm is on.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from dsp.arrays import Reals, Samples
from instruments.errors import InstrumentError, LinkLostError
from instruments.transport.language import Dialect
from instruments.transport.replay import ReplayError
from instruments.transport.replies import (
    INVALID,
    find_identity,
    parse_number,
    split_error,
    split_prompt,
    without_strays,
)
from instruments.transport.wire import NoReplyError

NEXT_ERROR = ":SYST:ERR?"
DEEPEST_QUEUE = 128
MOST_EVENTS = 20
_GRACE = 0.5  # seconds in which an instrument may say why it did not answer


class TerminalError(InstrumentError):
    """The instrument prompts or echoes as for a person at a terminal, which garbles blocks."""


class Scpi(Dialect):
    """An error in the queue raises, naming the instrument and the command. An event is noted."""

    compound = True  # whether two queries may share a line
    has_error_queue = True  # without one, only reading a setting back shows a refusal

    def is_event(self, code: int) -> bool:
        """Whether an entry of the queue tells of something other than the last command."""
        return -900 < code <= -500  # SCPI-99, volume 2, section 21.8

    def identify(self) -> str:
        # No other reply looks like that to `*IDN?`, and replies come in order.
        unusual = ""

        def is_identity(line: str) -> bool:
            nonlocal unusual
            self._refuse_terminal(line)
            if line == unusual or self._identity_in(line):
                return True
            if not unusual and self.models and re.search(self.models, line[-500:], re.IGNORECASE):
                unusual = line  # short, or with stray bytes: if not damaged, it comes again
                self.send("*IDN?")
            return False

        self.send("*IDN?")
        line = self.read_until(is_identity)
        return self._identity_in(line) or without_strays(line)

    def resynchronise(self) -> None:
        self.identify()
        self._old_errors()

    def write(self, *commands: str, seconds: float = 0.0) -> None:
        """Send each command and check it. Each may take `seconds` more than the timeout."""
        for command in commands:
            self._write([command], seconds)

    def write_together(self, *commands: str) -> None:
        """Send commands that do no harm if repeated, and check them all in one round trip."""
        try:
            self._write(commands, 0.0)
        except (LinkLostError, ReplayError):
            raise
        except InstrumentError:
            self.write(*commands)  # the queue does not say which one was refused
            raise

    def ask(self, query: str, seconds: float = 0.0) -> str:
        return self._ask(query, seconds)

    def note(self, header: str) -> str:
        """Ask for a setting that is left as it was found, and have the run record it."""
        value = self._ask(f"{header}?", 0.0)
        with suppress(ValueError):
            value = f"{parse_number(value):.12g}"
        self.recorded[header.lstrip(":")] = value
        return value

    def number(self, query: str, seconds: float = 0.0) -> float:
        """One number. 9.9E37 and its kin raise `InvalidReadingError`."""
        return self.to_number(self._ask(query, seconds), query)

    def numbers(self, query: str, least: int, seconds: float = 0.0) -> list[float]:
        """A list of at least so many numbers, with NaN for each invalid one."""
        fields = self._ask(query, seconds).strip("\"'").rstrip().removesuffix(",").split(",")
        values = []
        for place, field in enumerate(fields, 1):
            try:
                values.append(parse_number(field))
            except ValueError:
                how = f"has no number in field {place} of {len(fields)}: {field!r:.60}"
                raise self.garbled(query, how) from None
        if len(values) < least:
            raise self.garbled(query, f"should be {least} numbers, not {len(values)}")
        return values

    def options(self) -> list[str]:
        """The options that are fitted, without the model's prefix: K62 for SMBVB-K62."""
        return [name.strip('" ').rpartition("-")[2] for name in self.ask("*OPT?").split(",")]

    def choose(self, header: str, word: str) -> None:
        """Set a mnemonic, given in its short form, and read it back."""
        command = f"{header} {word}"
        if not (taken := self._ask(f"{header}?", 0.0, after=command)).upper().startswith(word):
            raise self.fault(f"{command!r} was taken as {taken!r:.40}")
        self.recorded[header.lstrip(":")] = word

    def set(self, header: str, value: float, tolerance: float = 1e-9, query: str = "") -> float:
        """Set a number and return what was taken, which must be within a relative `tolerance`."""
        if not math.isfinite(value):
            raise self.fault(f"{header} cannot be set to {value}")
        command = f"{header} {value:.12g}"
        taken = self.to_number(self._ask(query or f"{header}?", 0.0, after=command), command)
        if abs(taken - value) > tolerance * abs(value):
            raise self.fault(f"{command!r} was taken as {taken:.12g}")
        self.recorded[header.lstrip(":")] = f"{taken:.12g}"
        return taken

    def upload(self, header: str, values: Samples, seconds: float = 0.0) -> None:
        """Send an array's bytes as a block behind `header`, and wait until they are taken in."""
        text, tail = self.lines(header).removesuffix(self.terminator), self.lines("", "*OPC?")
        block = np.ascontiguousarray(values).data.cast("B")

        def talk() -> list[str]:
            self.wire.send(text, self.timeout + seconds, block, tail)
            self.to_number(self.wire.read_line(), header)
            return self._errors(header)

        self._raise(header, self.exchange(talk))

    def download(
        self, query: str, dtype: str, count: int, seconds: float = 0.0, spare: int = 0
    ) -> Samples:
        """A block of `count` values, give or take `spare`. Invalid floating-point ones are NaN."""
        width = np.dtype(dtype).itemsize
        size, slack = count * width, spare * width

        def talk() -> tuple[bytes, list[str]]:
            self.send(query, seconds=seconds)
            return self.wire.read_block(size + slack), self._errors(query)

        try:
            block, errors = self.exchange(talk)
        except NoReplyError:
            self._explain_silence(query)
            raise
        self._raise(query, errors)
        if abs(len(block) - size) > slack or len(block) % width:
            raise self.garbled(query, f"holds {len(block)} bytes, not {size}")
        values: Reals = np.frombuffer(block, dtype)
        return np.where(abs(values) < INVALID, values, np.nan) if "f" in dtype else values

    def _write(self, commands: Sequence[str], seconds: float) -> None:
        name = commands[0] + ("" if len(commands) == 1 else f" ... {commands[-1]}")
        query = NEXT_ERROR if self.has_error_queue else "*IDN?"
        answer = self._checked(name, self.lines(*commands, query), seconds)
        if answer if self.has_error_queue else not self._is_own_identity(answer):
            raise self.garbled(name, f"is {answer!r:.80}, where none is due")
        for header, _, value in (command.partition(" ") for command in commands):
            if value:
                self.recorded[header.lstrip(":")] = value

    def _ask(self, query: str, seconds: float, after: str | None = None) -> str:
        text = self.lines(after, query) if after else self.lines(query)
        if self.compound and self.has_error_queue:
            text = f"{text.removesuffix(self.terminator)};{NEXT_ERROR}{self.terminator}"
        answer = self._checked(after or query, text, seconds)
        if not answer or (self._is_own_identity(answer) and query.upper() != "*IDN?"):
            raise self.garbled(after or query, "is another query's")
        return answer

    def _checked(self, command: str, text: str, seconds: float) -> str:
        def talk() -> tuple[str, list[str]]:
            self.wire.send(text, self.timeout + seconds)
            reply = self.wire.read_line()
            if NEXT_ERROR not in text:
                return reply, self._errors(command)
            return self._answer_and_errors(reply, command)

        try:
            answer, errors = self.exchange(talk)
        except NoReplyError:
            self._explain_silence(command)
            raise
        self._raise(command, errors)
        return answer

    def _answer_and_errors(self, reply: str, command: str) -> tuple[str, list[str]]:
        """The answer in a reply that ends in the queue's first entry, and the queue's errors."""
        answer, code, entry = self._split(reply, command)
        return answer, [*self._sift(code, entry), *self._errors(command)] if code else []

    def _sift(self, code: int, entry: str) -> list[str]:
        if not self.is_event(code):
            return [entry]
        if entry not in self.events and len(self.events) < MOST_EVENTS:
            self.events.append(entry)
        return []

    def _split(self, reply: str, command: str) -> tuple[str, int, str]:
        try:
            answer, code, text = split_error(reply)
        except ValueError:
            raise self.garbled(command, f"is garbled: {reply!r:.80}") from None
        return answer, code, f'{code}, "{text}"'

    def _errors(self, command: str) -> list[str]:
        errors: list[str] = []
        for _ in range(DEEPEST_QUEUE if self.has_error_queue else 0):
            self.send(NEXT_ERROR)
            rest, code, entry = self._split(self.wire.read_line(), command)
            if rest:
                raise self.garbled(command, f"runs on: {rest!r:.80}")
            if not code:
                break
            errors += self._sift(code, entry)
        return errors

    def _raise(self, command: str, errors: list[str]) -> None:
        if errors:
            raise self.fault(f"{command!r} was refused: {'; '.join(errors[:3])}")

    def _identity_in(self, line: str) -> str:
        """The identity that ends a line, which may begin with the rest of a broken reply."""
        if self.identity and line.endswith(self.identity):
            return self.identity
        return find_identity(line)

    def _is_own_identity(self, answer: str) -> bool:
        return without_strays(answer[-500:]) == self.identity

    def _refuse_terminal(self, line: str) -> None:
        prompt, rest = split_prompt(without_strays(line[:500]))
        if rest in ("*IDN?", NEXT_ERROR):
            raise TerminalError(f"{self.wire.name}: it echoes each command")
        named = self.models and re.search(self.models, rest, re.IGNORECASE)
        if prompt and (named or find_identity(rest) or _is_error_entry(rest)):
            raise TerminalError(f"{self.wire.name}: it sends the prompt {prompt!r}")

    def _old_errors(self) -> list[str]:
        """Empty the error queue. The identity just read may itself have been a stale one."""
        if not self.has_error_queue:
            return []

        def is_entry(line: str) -> bool:
            self._refuse_terminal(line)
            return _is_error_entry(line)

        self.send(NEXT_ERROR)
        return self._answer_and_errors(self.read_until(is_entry), NEXT_ERROR)[1]

    def _explain_silence(self, command: str) -> None:
        """An instrument gives no reply to a query that it refuses: raise its reason, if any."""
        with self.lock:
            timeout, self.timeout = self.timeout, min(self.timeout, _GRACE)
            try:
                self.wire.clear()
                self.identify()
                errors = self._old_errors()
            except LinkLostError:
                return
            finally:
                self.timeout = timeout
        self._raise(command, [error for error in errors if not error.startswith("-4")])


class PlainScpi(Scpi):
    """For instruments that answer only one query of a line."""

    compound = False


def _is_error_entry(line: str) -> bool:
    try:
        return not split_error(line)[0]
    except ValueError:
        return False
