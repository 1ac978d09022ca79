"""Putting a run's text and bytes on disk before the call returns."""

from __future__ import annotations

import os
from pathlib import Path

from dsp.errors import naming
from instruments.files.writing import replacing


def replace_file(path: Path, content: str | bytes) -> None:
    """Write a whole file, or leave the old one."""
    with replacing(path) as file:
        file.write(_as_bytes(content))


def append_line(path: Path, line: str) -> None:
    """Add a line. One that was cut short lacks its line end, by which a reader knows it."""
    with naming(path), path.open("ab") as file:
        file.write(_as_bytes(line))
        file.flush()
        os.fsync(file.fileno())


def _as_bytes(content: str | bytes) -> bytes:
    return content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
