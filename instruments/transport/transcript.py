"""The timed record of every command and reply: one JSON object a line, written as it happens."""

from __future__ import annotations

import json
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dsp.errors import naming

MOST_BLOCK_BYTES = 1 << 28  # past this, received blocks too are kept by digest alone

_json = json.JSONEncoder().encode


def digest(block: bytes | memoryview) -> str:
    return f"<{len(block)} bytes, crc32 {zlib.crc32(block):08x}>"


def describe_upload(text: str, block: memoryview | None, tail: str) -> str:
    return (text if block is None else text + digest(block) + tail).rstrip()


def blocks_path(transcript: Path) -> Path:
    """The file beside a transcript that holds the binary blocks received, end to end."""
    return transcript.with_suffix(".blocks")


class _ThreadState(threading.local):
    aside = False


class Transcript:
    """Appends to a file, so that a resumed run goes on in the same one."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self._lock = threading.Lock()
        self._thread = _ThreadState()
        self._file = self.path.open("ab", buffering=0)
        if self._file.tell():
            with naming(self.path):
                self._file.write(b"\n")  # the last line may be torn

    def note(self, instrument: str, event: str, value: object) -> None:
        aside = self._thread.aside
        # By parts, since encoding a dict would cost as much as the exchange that it records.
        name, text, mark = _json(instrument), _json(value), ', "aside": true' * aside
        line = f'{{"time": {time.time():.6f}, "instrument": {name}, "{event}": {text}{mark}}}\n'
        try:
            with self._lock:
                if self._file.closed:
                    self._file = self.path.open("ab", buffering=0)
                self._file.write(line.encode("ascii"))
        except OSError as error:
            if not aside:  # a full disk must not keep an output on
                error.filename = str(self.path)
                raise

    def note_block(self, instrument: str, block: bytes) -> None:
        path = blocks_path(self.path)
        with self._lock, naming(path), path.open("ab") as blocks:
            place = blocks.tell() if blocks.tell() + len(block) <= MOST_BLOCK_BYTES else None
            if place is not None:
                blocks.write(block)
        self.note(instrument, "block", {"at": place, "size": len(block), "digest": digest(block)})

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Mark what is no part of the measurement, so that a replay passes over it."""
        self._thread.aside = True
        try:
            yield
        finally:
            self._thread.aside = False

    def close(self) -> None:
        with self._lock:
            self._file.close()
