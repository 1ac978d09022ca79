"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from dsp.errors import InputError, naming

_PATIENCE = 40  # tries, 50 ms apart


def draft_of(path: Path) -> Path:
    """Where a file is written before it takes its place. A killed process leaves it behind."""
    return path.with_name(f".{path.name}.draft")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Leave either the old or the new content, whenever the process or the disk ends."""
    draft = draft_of(path)
    with naming(path):
        draft.unlink(missing_ok=True)  # in another's folder it may be a link to any file
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            _move(draft, path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def created(path: Path, overwrite: bool = False) -> Iterator[BinaryIO]:
    """Write a file that the user named, and over an existing one only if asked."""
    if path.exists() and not (overwrite and path.is_file()):
        raise InputError(f"{path} exists already; choose another name, or remove it")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            yield file
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


def _move(draft: Path, path: Path) -> None:
    for tries_left in reversed(range(_PATIENCE)):
        try:
            draft.replace(path)
            return
        except PermissionError:  # Windows, while a reader or a virus scanner has it open
            if not tries_left:
                raise
            time.sleep(0.05)
