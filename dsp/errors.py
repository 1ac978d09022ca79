"""The errors that a user, not the program, has to fix."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """Bad input. The message names the file, line or key, the cause, and the fix."""


def nearest_hint(word: str, known: Iterable[str]) -> str:
    """End a message about an unknown word with the nearest known one, or with all of them.

    >>> nearest_hint("rollof", ["rolloff", "scheme"])
    "did you mean 'rolloff'?"
    """
    names = list(known)
    close = difflib.get_close_matches(word.lower(), names, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(names)}"


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise InputError(f"the confidence should lie between 0 and 1, as 0.95, not {confidence}")


@contextmanager
def naming(file: Path | str) -> Iterator[None]:
    """Put the file's name into an `OSError`, since the system leaves it out of a failed write."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(file)) from None
