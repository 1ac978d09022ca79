"""The files that make up a DUT, watched for the length of a run."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bench.execution.identity.commands import files_of, is_source
from bench.execution.identity.digests import Stamp, file_digest, stamp_of
from dsp.errors import InputError
from instruments.dut.program import DutError, Program
from instruments.dut.settings import FUNCTION, Dut, words_of
from instruments.files.samples.sigmf import find_dataset

WRITTEN = "written by the DUT"  # stands in the place of a digest


@dataclass
class _File:
    path: Path
    stamp: Stamp
    digest: str
    writer: str | None  # the key of a command that may yet turn out to write it


class DutFiles:
    """Each file's digest, under a name that stays the same if the DUT's folder moves.

    A data file that changes during the first batch of the command that names it is that
    command's output, and is no longer watched.
    """

    def __init__(self, dut: Dut, earlier: Mapping[str, str]) -> None:
        self._folder = Path(dut.folder or ".").absolute()
        self._lock = threading.Lock()  # batches end on several threads
        self._files: dict[str, _File] = {}
        self._commands: dict[str, list[str]] = {}
        for name, path, writer in self._found(dut):
            if earlier.get(name) == WRITTEN:
                self._files[name] = _File(path, None, WRITTEN, None)
            else:
                undecided = None if name in earlier else writer
                self._files[name] = _File(path, stamp_of(path), file_digest(path), undecided)

    @property
    def digests(self) -> dict[str, str]:
        with self._lock:
            return {name: file.digest for name, file in self._files.items()}

    def note_batch(self, program: Program) -> None:
        """One of the DUT's programs has finished a batch, which counts only if nothing changed."""
        if self._commands.get(program.key) != program.words:
            return  # it is that of a run on another thread
        with self._lock:
            for file in self._files.values():
                if file.writer == program.key:
                    file.writer = None
                    if stamp_of(file.path) != file.stamp:
                        file.digest = WRITTEN
        self.confirm(settled_only=True)

    def confirm(self, settled_only: bool = False) -> None:
        """Refuse to go on if a file has changed. One that was only touched has not."""
        with self._lock:
            for name, file in self._files.items():
                if file.digest == WRITTEN or (settled_only and file.writer):
                    continue
                if (stamp := stamp_of(file.path)) == file.stamp:
                    continue
                if file_digest(file.path) != file.digest:
                    raise InputError(
                        f"{name} changed while the run was under way, and a run measures one DUT; "
                        f"put {file.path} back as it was, or start a new run"
                    )
                file.stamp = stamp

    def _found(self, dut: Dut) -> Iterator[tuple[str, Path, str | None]]:
        for key, command in (("dut.transmit", dut.transmit), ("dut.receive", dut.receive)):
            if command is not None and command != FUNCTION:
                yield from self._of_command(key, words_of(command))
        if dut.recording and dut.recording_data:
            recording = self._folder / dut.recording
            yield "dut.recording", recording, None
            yield "dut.recording_data", self._folder / dut.recording_data, None
            if recording.suffix.lower() in (".sigmf-meta", ".sigmf-data"):
                with suppress(InputError, OSError):  # whoever reads it names the fault
                    dataset = find_dataset(recording)
                    yield "dut.recording: its metadata", recording.with_suffix(".sigmf-meta"), None
                    yield "dut.recording: its samples", dataset.data, None

    def _of_command(self, key: str, words: list[str]) -> Iterator[tuple[str, Path, str | None]]:
        try:
            program = Program(key, words, self._folder)
        except DutError:
            return  # whoever runs it names the fault
        self._commands[key] = words
        yield f"{key}: its program", program.path, None
        for path in files_of(program.path, words[1:], self._folder)[1:]:
            yield f"{key}: {self._name(path)}", path, None if is_source(path) else key

    def _name(self, path: Path) -> str:
        plain = Path(os.path.normpath(path))
        is_local = path.is_relative_to(self._folder)  # also if it leads out again, by ".."
        return Path(os.path.relpath(plain, self._folder)).as_posix() if is_local else str(plain)
