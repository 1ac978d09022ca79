"""The files that make up a DUT, watched for the length of a run."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from bench.execution.identity.commands import DATA, files_of, is_code
from dsp.errors import InputError
from instruments.dut.program import DutError, Program
from instruments.dut.settings import FUNCTION, Dut, words_of
from instruments.files.samples.sigmf import find_dataset

STATE = "changed by the run"  # stands in the place of a digest, as for a log or a counter


class _Written(Enum):
    """When a change to a file is taken for the DUT's own writing."""

    NEVER = auto()
    AT_FIRST = auto()  # until the first count, by which an output has shown itself
    ANY_TIME = auto()  # a data file that only a script names may be its cache


@dataclass
class _File:
    path: Path
    written: _Written
    stamp: tuple[int, ...] | None
    digest: str


class DutFiles:
    """Each file's digest, under a name that stays the same if the DUT's folder moves."""

    def __init__(self, dut: Dut, earlier: Mapping[str, str]) -> None:
        self._folder = Path(dut.folder or ".").absolute()
        self._files: dict[str, _File] = {}
        for name, path, written in self._found(dut):
            has_appeared = earlier and name not in earlier and written is not _Written.NEVER
            if has_appeared or earlier.get(name) == STATE:
                self._files[name] = _File(path, written, None, STATE)
            else:
                self._files[name] = _File(path, written, _stamp_of(path), file_digest(path))

    @property
    def digests(self) -> dict[str, str]:
        return {name: file.digest for name, file in self._files.items()}

    def changed(self, has_counted: bool) -> dict[str, Path]:
        """The files that someone has edited. One that the DUT wrote is no longer watched."""
        found = {}
        for name, file in self._files.items():
            if file.digest == STATE or (stamp := _stamp_of(file.path)) == file.stamp:
                continue
            is_early = file.written is _Written.AT_FIRST and not has_counted
            if is_early or file.written is _Written.ANY_TIME:
                file.digest = STATE
            elif file_digest(file.path) == file.digest:
                file.stamp = stamp  # it was only touched
            else:
                found[name] = file.path
        return found

    def _found(self, dut: Dut) -> Iterator[tuple[str, Path, _Written]]:
        for key, command in (("dut.transmit", dut.transmit), ("dut.receive", dut.receive)):
            if command is not None and command != FUNCTION:
                with suppress(DutError):  # whoever runs it names the fault
                    yield from self._of_command(key, words_of(command))
        if dut.recording:
            recording = self._folder / dut.recording
            yield "dut.recording", recording, _Written.NEVER
            if dut.recording_data:
                yield "dut.recording_data", self._folder / dut.recording_data, _Written.NEVER
            if recording.suffix.lower() in (".sigmf-meta", ".sigmf-data"):
                with suppress(InputError, OSError):  # whoever reads it names the fault
                    samples, meta = find_dataset(recording).data, ".sigmf-meta"
                    yield "dut.recording: its samples", samples, _Written.NEVER
                    yield "dut.recording: its metadata", recording.with_suffix(meta), _Written.NEVER

    def _of_command(self, key: str, words: list[str]) -> Iterator[tuple[str, Path, _Written]]:
        program = Program(key, words, self._folder).path
        yield f"{key}: its program", program, _Written.NEVER
        for path in files_of(program, words[1:], self._folder)[1:]:
            written = _Written.NEVER if is_code(path) else _Written.AT_FIRST
            if path.suffix.lower() in DATA and path.name not in " ".join(words):
                written = _Written.ANY_TIME
            yield f"{key}: {self._name(path)}", path, written

    def _name(self, path: Path) -> str:
        plain = Path(os.path.normpath(path))
        is_local = path.is_relative_to(self._folder)  # also if it leads out again, by ".."
        return Path(os.path.relpath(plain, self._folder)).as_posix() if is_local else str(plain)


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "unreadable"


def _stamp_of(path: Path) -> tuple[int, ...] | None:
    """What changes whenever a file is written, and costs no reading."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
