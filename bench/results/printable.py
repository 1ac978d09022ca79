"""Text from a procedure, an instrument or another's run, made harmless for a terminal."""

from __future__ import annotations

import re

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    r"""Spell out each control character but the tab and the line end.

    >>> print(printable("\x1b[2Jcleared"))
    \x1b[2Jcleared
    """
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text.replace("\r\n", "\n"))


def printable_line(text: str) -> str:
    """As `printable`, for text that must not begin a line of its own."""
    return " ".join(printable(text).replace("\t", " ").splitlines())
