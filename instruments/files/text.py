"""Opening a user's file, and turning its bytes into text however it was saved."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from charset_normalizer import from_bytes

from dsp.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MOST_TEXT_BYTES = 100_000_000

# In order of preference: the library's own ranking suits prose, and takes "µ" for Chinese.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1", "utf_16_le", "utf_16_be"]
_ANY_DISORDER = 100.0  # a table of numbers is far less orderly than the prose that it expects
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f\x7f]")
_SNIFFED = 65536


class FileNote(UserWarning):
    """A choice that a reader made, or a flaw that it passed over."""


def note(message: str) -> None:
    warnings.warn(message, FileNote, stacklevel=3)


def line_list(numbers: Sequence[int], word: str = "line") -> str:
    """Places in a file, for a message.

    >>> line_list([4]), line_list([7, 8, 9]), line_list([2, 5])
    ('line 4', 'lines 7 to 9', 'lines 2, 5')
    """
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"{word}s {numbers[0]} to {numbers[-1]}"
    more = f" and {len(numbers) - 8:,} more" if len(numbers) > 8 else ""
    return f"{word}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:8]))}{more}"


@contextmanager
def notes_to(hear: Callable[[str], None]) -> Iterator[None]:
    """Pass each note, once, to a function and not to Python's warnings."""
    show_other, heard = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, FileNote):
            show_other(message, category, *place, **more)
        elif str(message) not in heard:
            heard.add(str(message))
            hear(str(message))

    with warnings.catch_warnings(action="always", category=FileNote):
        warnings.showwarning = show
        yield


@contextmanager
def opened(path: Path, limit: int | None = None) -> Iterator[BinaryIO]:
    """Open a file to read. One that is missing, empty or over `limit` bytes is an `InputError`."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r:.80} is no file's name")
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file in it")
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path} is a pipe or a device; save what it gives to a file")
        if size == 0:
            raise InputError(f"{path} is empty")
        if limit is not None and size > limit:
            raise InputError(
                f"{path} holds {size / 1e6:.4g} MB, and the limit for its kind is "
                f"{limit / 1e6:.4g} MB"
            )
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}") from None


def first_bytes(path: Path, count: int = 512) -> bytes:
    with opened(path) as file:
        return file.read(count)


def read_text(path: PathLike, encoding: str | None = None, limit: int = MOST_TEXT_BYTES) -> str:
    """A file's text, with "\\n" ending each line."""
    with opened(Path(path), limit) as file:
        return decode(file.read(), str(path), encoding)


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    r"""The text of bytes in `encoding`, or else in Unicode or the Western code page.

    >>> decode("40 dBµV\r\n".encode("cp1252"), "level.csv")
    '40 dBµV\n'
    """
    try:
        if "escape" in (encoding or ""):  # Python's own, which are no file's
            raise LookupError
        text = data.decode(encoding) if encoding else _detected(data)
    except UnicodeError:
        raise InputError(f"{name} is not {encoding} text; save it as UTF-8") from None
    except (LookupError, ValueError):
        raise InputError(f"{encoding!r} is no encoding; try utf-8, utf-16 or cp1252") from None
    if _looks_binary(text[:_SNIFFED]):
        raise InputError(f"{name} is not text in a usual encoding; if it is text, give --encoding")
    # Some analyzers end every field with a NUL, and DOS ended files with Ctrl-Z.
    text = text.replace("\0", "").replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _detected(data: bytes) -> str:
    found = from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=_ANY_DISORDER, preemptive_behaviour=False
    )
    texts = map(str, sorted(found, key=lambda match: _ENCODINGS.index(match.encoding)))
    return next((text for text in texts if not _looks_binary(text[:_SNIFFED])), "")


def is_text(path: Path) -> bool:
    return not _looks_binary(_detected(first_bytes(path, 4096)))


def _looks_binary(text: str) -> bool:
    """Samples decode to control codes, or to text with next to no plain letters or digits.

    So does UTF-16 that is read by the byte, since each NUL counts against it.
    """
    text = text.rstrip("\0")
    plain = len(text.encode("ascii", "ignore")) - 3 * text.count("\0")
    return len(_CONTROL.findall(text)) > 1 + len(text) / 100 or plain <= len(text) / 10
