"""Hiding the arguments of a DUT's commands in what it wrote, since one may be a key or a token."""

from __future__ import annotations

import re
from collections.abc import Sequence

ASSIGNMENT = re.compile(r"\w+=")
_BETWEEN_VALUES = re.compile(r"""[\s"'=,;:@]+""")
_SHORTEST_SECRET = 3  # characters; hiding shorter words would garble a message


def arguments_of(words: Sequence[str]) -> set[str]:
    """Every piece of a command that a program might quote by itself."""
    is_program = bool(words) and not ASSIGNMENT.match(words[0]) and " " not in words[0]
    arguments = words[1:] if is_program else words
    pieces = {piece for word in arguments for piece in _BETWEEN_VALUES.split(word)}
    pieces |= {piece[2:] for piece in pieces if re.match(r"-\w", piece)}  # as in -kSECRET
    return {piece for piece in pieces if len(piece) >= _SHORTEST_SECRET}


def without(secrets: set[str], text: str, mark: str) -> str:
    """The text with `mark` in the place of each secret."""
    for secret in sorted(secrets, key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", mark, text)
    return text
