"""Short digests of files and of bytes."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import TypeAlias

Stamp: TypeAlias = tuple[int, ...] | None

MISSING = "missing"
_DIGITS = 32  # of a SHA-256: too many for a match by chance, and short enough to read


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]


def file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGITS]
    except PermissionError:
        return "unreadable"
    except OSError:
        return MISSING


def stamp_of(path: Path) -> Stamp:
    """What changes whenever a file is written, and costs no reading. None if it is not there."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
