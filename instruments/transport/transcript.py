"""The timed record of every command and reply: one JSON object a line, written as it happens."""

from __future__ import annotations

import hashlib
import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

MOST_BLOCK_BYTES = 1 << 28  # past this, received blocks too are kept by digest alone


def digest(block: bytes) -> str:
    return f"<{len(block)} bytes, sha256 {hashlib.sha256(block).hexdigest()[:16]}>"


def describe_upload(text: str, block: bytes | None, tail: str) -> str:
    return (text if block is None else text + digest(block) + tail).rstrip()


def blocks_path(transcript: Path) -> Path:
    """The file beside a transcript that holds the binary blocks received, end to end."""
    return transcript.with_suffix(".blocks")


class Transcript:
    """Appends to a file, so that a resumed run goes on in the same one."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self._lock = threading.Lock()
        self._local = threading.local()
        self._file = self.path.open("ab", buffering=0)
        if self._file.tell():
            self._file.write(b"\n")  # the last line may be torn

    def note(self, instrument: str, event: str, value: object) -> None:
        entry = {"time": round(time.time(), 6), "instrument": instrument, event: value}
        aside = getattr(self._local, "aside", False)
        line = json.dumps(entry | {"aside": True} if aside else entry).encode() + b"\n"
        try:
            with self._lock:
                if self._file.closed:
                    self._file = self.path.open("ab", buffering=0)
                self._file.write(line)
        except OSError:
            if not aside:  # a full disk must not keep an output on
                raise

    def note_block(self, instrument: str, block: bytes) -> None:
        with self._lock, blocks_path(self.path).open("ab") as blocks:
            place = blocks.tell() if blocks.tell() + len(block) <= MOST_BLOCK_BYTES else None
            if place is not None:
                blocks.write(block)
        self.note(instrument, "block", {"at": place, "size": len(block), "digest": digest(block)})

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Mark what is no part of the measurement, so that a replay passes over it."""
        self._local.aside = True
        try:
            yield
        finally:
            self._local.aside = False

    def close(self) -> None:
        with self._lock:
            self._file.close()
