"""Plays a transcript back to the drivers, in place of the instruments."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dsp.errors import InputError
from instruments.errors import InstrumentError, LinkLostError
from instruments.transport.ports import Port
from instruments.transport.transcript import MOST_BLOCK_BYTES, blocks_path, describe_upload, digest
from instruments.transport.wire import GarbledError, NoReplyError
from instruments.version import product_version

_FAULTS = {kind.__name__: kind for kind in (GarbledError, LinkLostError, NoReplyError)}
_UNSTATED_VERSION = "0.1.0"  # the only one whose transcripts do not say
_DIGEST = re.compile(r", crc32 \w+>")


class ReplayError(InstrumentError):
    """The drivers asked for something other than what the transcript holds."""


class Replay:
    """A transcript being read. It keeps its place when a rack is opened again."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        if not self.path.is_file():
            raise InputError(f"{self.path}: there is no such transcript")
        self._wires: dict[str, ReplayedWire] = {}

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """The `[instruments]` tables with which the recording began."""
        for _, entry in self.entries("rack"):
            if isinstance(entry.get("settings"), dict):
                return dict(entry["settings"])
        raise InputError(f"{self.path} is not a transcript: it names no instruments")

    @property
    def version(self) -> str:
        """That of the modembench that recorded it."""
        stated = (entry["version"] for _, entry in self.entries("rack") if "version" in entry)
        return str(next(stated, _UNSTATED_VERSION))[:40]

    def entries(self, instrument: str) -> Iterator[tuple[int, dict[str, Any]]]:
        """One instrument's entries with their line numbers. A line torn by a kill is left out."""
        place, number = 0, 0
        while True:
            with self.path.open("rb") as file:  # in batches, so that no file stays open
                file.seek(place)
                lines, place = file.readlines(1 << 16), file.tell()
            if not lines:
                return
            for line in lines:
                number += 1
                try:
                    entry = json.loads(line)
                except (ValueError, RecursionError):
                    continue
                if not isinstance(entry, dict) or entry.get("aside"):
                    continue
                if str(entry.get("instrument")).partition(" (")[0] == instrument:
                    yield number, entry

    def wire(self, name: str) -> ReplayedWire:
        role = name.partition(" (")[0]  # the address may differ from one attempt to the next
        if role not in self._wires:
            self._wires[role] = ReplayedWire(name, self, self.entries(role))
        return self._wires[role]


class ReplayedWire:
    """A `Wire` that checks each command against the record, and answers, or fails, as recorded."""

    port: Port | None = None

    def __init__(self, name: str, replay: Replay, entries: Iterator[tuple[int, dict[str, Any]]]):
        self.name, self._path, self._entries = name, replay.path, entries
        self._replay = replay
        self._line = 0
        self._next: dict[str, Any] = {}
        self._advance()

    def open(self) -> None:
        while self._next and "open" not in self._next:
            self._advance()
        if not self._next:
            raise self._mismatch(f"{self._path} ends before the measurement does")
        self._advance()
        self._raise_recorded_fault()

    def send(
        self, text: str, seconds: float, block: memoryview | None = None, tail: str = ""
    ) -> None:
        line, sent = self._line, describe_upload(text, block, tail)
        recorded = self._take("sent", str)
        if _DIGEST.sub("", recorded) != _DIGEST.sub("", sent):
            raise self._mismatch(
                f"line {line} of {self._path} has {recorded!r:.120}, "
                f"but the driver now sends {sent!r:.120}"
            )
        if recorded != sent:  # another machine may round one sample the other way
            warnings.warn(f"{self._path}, line {line}: the upload's bytes differ", stacklevel=1)

    def read_line(self) -> str:
        return str(self._take("got", str))

    def read_block(self, most: int) -> bytes:
        line, entry = self._line, self._take("block", dict)
        if entry.get("at") is None:
            kept = f"only the first {MOST_BLOCK_BYTES >> 20} MiB of blocks were kept"
            raise ReplayError(f"{self.name}: the replay ends at line {line}: {kept}")
        try:
            with blocks_path(self._path).open("rb") as blocks:
                blocks.seek(entry["at"])
                if digest(block := blocks.read(min(entry["size"], most))) == entry["digest"]:
                    return block
        except (OSError, KeyError, TypeError, ValueError):
            pass
        raise ReplayError(f"{self.name}: {blocks_path(self._path)} lacks the block of line {line}")

    def has_strays(self) -> bool:
        return self._happened("strays")

    def clear(self) -> None:
        pass

    def wait(self, seconds: float, give_up: bool) -> bool:
        return not self._happened("gave_up")

    def close(self) -> None:
        pass

    def _mismatch(self, reason: str) -> ReplayError:
        recorder, own = self._replay.version, product_version()
        fix = "" if recorder == own else f", and this is {own}: replay it with {recorder}"
        return ReplayError(f"{self.name}: {reason}; modembench {recorder} recorded it{fix}")

    def _advance(self) -> None:
        self._line, self._next = next(self._entries, (self._line, {}))

    def _happened(self, event: str) -> bool:
        if happened := event in self._next:
            self._advance()
        return happened

    def _raise_recorded_fault(self) -> None:
        if isinstance(fault := self._next.get("fault"), list) and len(fault) == 2:
            self._advance()
            raise _FAULTS.get(str(fault[0]), InstrumentError)(f"{self.name}: {fault[1]}")

    def _take(self, event: str, kind: type) -> Any:
        self._raise_recorded_fault()
        if not self._next or "open" in self._next:
            # To be opened and measured anew, just as the run was when it was resumed.
            raise LinkLostError(f"{self.name}: the recorded run broke off at line {self._line}")
        if not isinstance(value := self._next.get(event), kind):
            raise self._mismatch(f"line {self._line} of {self._path} has no {event!r}")
        self._advance()
        return value
