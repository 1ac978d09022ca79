"""Run one of a DUT's programs on one batch, and leave no process behind."""

from __future__ import annotations

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from dsp.errors import naming
from instruments.dut import janitor
from instruments.dut.process_tree import ProcessTree
from instruments.errors import InstrumentError

_POLL_SECONDS = 0.05
_CHUNK = 1 << 20
_WINDOWS_EXCEPTIONS = 0xC0000000  # and above; such a status is known by its hexadecimal form
_STDERR_BYTES, _STDERR_LINES = 4096, 5
_LOG_BYTES = 4 << 20  # are kept of a stream that should hold no data, to see whether it does
_CRASH_BYTES = 1 << 16
_SHELL_STATUSES = range(126, 193)  # a shell could not start its command, or a signal ended it
# Interpreters and run-time libraries end a crash with an ordinary status, but say so.
_CRASH = re.compile(
    rb"Traceback \(most recent|panicked at|^panic: |Exception in thread|Unhandled exception"
    rb"|terminate called|Sanitizer|Segmentation fault|core dumped|Assertion .* failed"
    rb"|error: called from|^Stacktrace:|^\s+at .*:\d+\)?$",
    re.MULTILINE,
)
_CONTROL = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class DutError(InstrumentError):
    """A DUT's program or function did not do its work."""


class AbandonedError(Exception):
    """The batch is no longer wanted."""


@dataclass(frozen=True)
class Allowance:
    """What one batch may take. Setting `abandoned` ends it early."""

    seconds: float
    output_bytes: int
    abandoned: threading.Event


@dataclass(frozen=True)
class Written:
    """What a program wrote as its data, and on its other streams.

    `failure` is an exit status or a missing file. A decoder may mean by it only that it decoded
    nothing, so the caller decides whether to raise it.
    """

    data: bytes
    stderr: bytes = b""
    stdout: bytes = b""
    status: int = 0
    failure: DutError | None = None


class Program:
    """A command. `{in}` and `{out}` become files; without them it uses its standard streams."""

    def __init__(self, key: str, words: list[str], folder: Path, stream: str = "stdout") -> None:
        """`stream` carries its data, unless they go to a file."""
        self.name = f"{key} ({Path(words[0]).name})"
        self._words, self._folder, self._stream = words, folder, stream
        if not folder.is_dir():
            raise DutError(f"{self.name} runs in {folder}, which is missing; set dut.folder")
        search = os.pathsep.join([os.environ.get("PATH", os.defpath), str(folder)])
        has_folder = Path(words[0]).name != words[0]
        wanted = str(folder / Path(words[0]).expanduser()) if has_folder else words[0]
        found = _find(wanted, search)
        if found is None:
            exists = (folder / wanted).is_file()
            problem = "is not executable" if exists else f"is not on the PATH or in {folder}"
            raise DutError(f"{key}: the program {words[0]!r:.80} {problem}")
        self.path = Path(found).absolute()

    def run(
        self, data: bytes | memoryview, allowance: Allowance, suffixes: tuple[str, str]
    ) -> Written:
        """Give it `data` and an end of file. Returns its output."""
        with self.started(data, allowance, suffixes) as process:
            process.widen_input()
            process.feed()
            return process.finish()

    @contextmanager
    def started(
        self, data: bytes | memoryview, allowance: Allowance, suffixes: tuple[str, str]
    ) -> Iterator[Process]:
        """The running program. `suffixes` end the names of its input and output files."""
        with _scratch_folder() as place:
            words, files = self._words[1:], {}
            for mark, suffix in zip(("in", "out"), suffixes, strict=True):
                if any(f"{{{mark}}}" in word for word in words):
                    files[mark] = Path(place, mark + suffix)
                    words = [word.replace(f"{{{mark}}}", str(files[mark])) for word in words]
            if "in" in files:
                with naming(files["in"]):
                    files["in"].write_bytes(data)
            piped = b"" if "in" in files else data
            command = [str(self.path), *words]
            output = files.get("out", self._stream)
            process = Process(self.name, command, self._folder, piped, output, allowance)
            try:
                yield process
            finally:
                process.end()


class Process:
    """One run of a program. Its three streams are served at once, so that none can block it."""

    def __init__(
        self,
        name: str,
        command: list[str],
        folder: Path,
        data: bytes | memoryview,
        output: Path | str,
        allowance: Allowance,
    ) -> None:
        """`output` is the file that gets its data, or the name of the stream."""
        self._name, self._data, self._allowance = name, data, allowance
        self._file = output if isinstance(output, Path) else None
        self._deadline = time.monotonic() + allowance.seconds
        self._stdout, self._stderr = bytearray(), bytearray()
        self._output = {"stdout": self._stdout, "stderr": self._stderr}.get(
            str(output), bytearray()
        )
        self._ended = False
        try:
            self._tree = ProcessTree(
                command,
                cwd=folder,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                bufsize=0,
            )
        except OSError as error:
            raise DutError(f"{name} cannot be started: {error.strerror}") from None
        self._child = self._tree.root
        self._exited = _in_background(self._child.wait)
        self._readers = [
            _in_background(self._collect, self._child.stdout, self._stdout),
            _in_background(self._collect, self._child.stderr, self._stderr),
        ]

    @property
    def running(self) -> bool:
        return self._exited.is_alive()

    def widen_input(self) -> None:
        """Linux's usual pipe of 64 KiB would wake both ends a hundred times a batch."""
        if sys.platform == "linux" and self._child.stdin:
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(self._child.stdin, fcntl.F_SETPIPE_SZ, _CHUNK)

    def feed(self) -> None:
        """Write the input, as far as the program reads it. Standard input stays open."""
        self._await(_in_background(self._write))

    def finish(self) -> Written:
        """Close the input, wait for the program to exit, and return its output."""
        assert self._child.stdin
        if self.running:  # else a child of its own may be holding up the writer
            self._child.stdin.close()
        self._await(self._exited)
        self.end()
        self.check()
        data, failure = bytes(self._output), self.failure()
        if self._file and self._file.is_file():
            data = self._file.read_bytes()
        elif self._file:
            failure = failure or self.fault("wrote no {out} file")
        stderr, stdout = (
            b"" if kept is self._output else bytes(kept) for kept in (self._stderr, self._stdout)
        )
        return Written(data, stderr, stdout, self._child.returncode or 0, failure)

    def failure(self) -> DutError | None:
        """The fault of a program that has exited with a status other than 0. A crash is raised."""
        if not (status := self._child.returncode):
            return None
        fault = self.fault(_describe_exit(status))
        is_ordinary = 0 < status < _WINDOWS_EXCEPTIONS and status not in _SHELL_STATUSES
        if not is_ordinary or _CRASH.search(self._stderr[-_CRASH_BYTES:]):
            raise fault
        return fault

    def check(self) -> None:
        """Raise if the program has flooded its output or run out of time."""
        if self._allowance.abandoned.is_set():
            raise AbandonedError
        written = self._file.stat().st_size if self._file and self._file.is_file() else 0
        if max(written, len(self._output)) > self._allowance.output_bytes:
            most = self._allowance.output_bytes / 1e6
            raise self.fault(f"floods its output, with over {most:.0f} MB for one batch")
        if self._child.returncode is None and time.monotonic() > self._deadline:
            raise self.fault(
                f"did not end within {self._allowance.seconds:.3g} s. It should exit at the end "
                "of its input; if it is only slow, raise dut.timeout"
            )

    def fault(self, what: str) -> DutError:
        """End the program, and describe a fault with its last lines of stderr."""
        self.end()
        said = (self._stderr or (self._stdout if self._file else b""))[-_STDERR_BYTES:]
        lines = [
            _CONTROL.sub("", line).strip() for line in said.decode(errors="replace").splitlines()
        ]
        last = [f"\n  {line:.200}" for line in lines if line][-_STDERR_LINES:]
        return DutError(
            f"{self._name} {what}" + (". Its last lines:" if last else "") + "".join(last)
        )

    def end(self) -> None:
        """Kill whatever is left of the program and of its children."""
        if self._ended:
            return
        self._ended = True
        self._tree.kill()
        for thread in (self._exited, *self._readers):
            thread.join(5)
        assert self._child.stdin
        self._child.stdin.close()

    def _await(self, thread: threading.Thread) -> None:
        while thread.is_alive() and self._exited.is_alive():
            thread.join(_POLL_SECONDS)
            self.check()

    def _write(self) -> None:
        assert self._child.stdin
        left = memoryview(self._data)
        with suppress(OSError, ValueError):  # its exit status tells why it stopped reading
            while left:
                left = left[self._child.stdin.write(left[:_CHUNK]) :]

    def _collect(self, stream: IO[bytes], kept: bytearray) -> None:
        with stream:
            while len(kept) <= self._allowance.output_bytes and (chunk := stream.read(1 << 16)):
                kept += chunk
                if kept is not self._output:
                    del kept[:-_LOG_BYTES]


@contextmanager
def _scratch_folder() -> Iterator[str]:
    folder = tempfile.TemporaryDirectory(prefix="modembench-", ignore_cleanup_errors=True)
    try:
        with folder:
            janitor.watch(folder.name)
            yield folder.name
    finally:
        janitor.forget(folder.name)


def _find(program: str, search: str) -> str | None:
    """On Windows, Python 3.11 adds .exe to a bare name only, and not to build/modem."""
    endings = (".exe", ".bat", ".cmd", "") if sys.platform == "win32" else ("",)
    return next(filter(None, (shutil.which(program + end, path=search) for end in endings)), None)


def _in_background(work: Callable[..., object], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def _describe_exit(status: int) -> str:
    if status >= _WINDOWS_EXCEPTIONS:
        return f"crashed with exception 0x{status:08X}"
    with suppress(ValueError):
        return f"crashed with {signal.Signals(-status).name}"
    return f"exited with status {status}"
