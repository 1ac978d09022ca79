"""The files that ship with the package: the two APDs of Spaulding (1991), Table 1."""

from __future__ import annotations

from os import PathLike
from pathlib import Path

from dsp.errors import InputError, nearest_hint

EXAMPLES = {"example:class-a": "dm4_class_a.csv", "example:class-b": "dm4_class_b.csv"}


def locate(name: str | PathLike[str], folder: Path = Path()) -> Path:
    """The file that a user means: a shipped example, or a path from `folder`.

    >>> locate("example:class-a").name
    'dm4_class_a.csv'
    """
    text = str(name)
    if not text.startswith("example:"):
        return folder / name
    if text not in EXAMPLES:
        raise InputError(f"{text!r:.80} is no shipped example; {nearest_hint(text, EXAMPLES)}")
    return Path(__file__).with_name(EXAMPLES[text])
