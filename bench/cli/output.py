"""Data goes to standard output, as a table, CSV or JSON; all else goes to standard error."""

from __future__ import annotations

import codecs
import csv
import io
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console

from bench.cli.options import Format
from bench.results.printable import printable, printable_line
from bench.results.value_formats import plain, to_json, to_printable_cell, to_text
from dsp.errors import InputError, naming
from instruments.files.writing import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".svg", ".pdf")
_OUTPUT = "standard output"
_ASCII = {"±": "+/-", "−": "-", "–": "-", "—": "-", "×": "x", "≤": "<=", "≥": ">=", "µ": "u"}
_ASCII |= {"…": "...", "·": "-", "°": " deg", "²": "^2", "√": "sqrt", "∞": "inf", "→": "->"}
_ASCII |= {"∝": "is proportional to", "≈": "~", "∫": "integral ", "½": "1/2", "⁻": "^-"}
_ASCII |= {"‘": "'", "’": "'", "“": '"', "”": '"', "„": '"', "‰": " per mille", "³": "^3"}


class _PlainConsole(Console):
    def print(self, *objects: Any, **look: Any) -> None:
        shown = (printable(each) if isinstance(each, str) else each for each in objects)
        with naming("standard error" if self.stderr else _OUTPUT):
            super().print(*shown, **look)


# Users' text is never markup or a terminal's command, and a path is never broken across lines.
stdout = _PlainConsole(markup=False, emoji=False, highlight=False, soft_wrap=True)
stderr = _PlainConsole(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


@naming(_OUTPUT)
def print_rows(rows: Sequence[Mapping[str, Any]], format: Format, title: str = "") -> None:
    """Print a table; in JSON, a list of objects. Only the table format shows the title."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    if format == Format.json:
        print(to_json([{name: row.get(name) for name in columns} for row in rows]), flush=True)
    elif format == Format.csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(map(to_printable_cell, columns))
        writer.writerows([to_printable_cell(row.get(name)) for name in columns] for row in rows)
        sys.stdout.flush()
    else:
        _print_title(title)
        lines = zip(*(_aligned(name, rows) for name in columns), strict=True)
        for index, line in enumerate(lines):
            stdout.print("  ".join(line).rstrip(), style=None if index else "bold")


@naming(_OUTPUT)
def print_facts(facts: Mapping[str, Any], format: Format, title: str = "") -> None:
    """Print named values; in JSON, one object; in CSV, one row."""
    if format == Format.json:
        print(to_json(facts), flush=True)
    elif format == Format.csv:
        print_rows([facts], format)
    else:
        _print_title(title)
        width = max(map(len, facts), default=0)
        for name, value in facts.items():
            if text := to_text(value, name):
                stdout.print(f"{name:<{width}}  {text}")


def note(message: str) -> None:
    stderr.print(message)


def warn(message: str) -> None:
    stderr.print(f"warning: {message}", style="yellow")


def complain(message: str) -> None:
    stderr.print(f"error: {message}", style="red")


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show Python's warnings as the command's own: each once, without a source line."""
    shown: set[str] = set()

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            warn(str(message))

    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.simplefilter("ignore", DeprecationWarning)  # between dependencies
        warnings.showwarning = show
        yield


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float], None]]:
    """Show a bar with the time left, on a terminal only. Gives a function of the fraction done."""
    if not stderr.is_terminal:
        yield lambda fraction: None
        return
    from rich import progress

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=stderr,
        transient=True,
        redirect_stdout=False,
        speed_estimate_period=3600,  # one point may take that long
    ) as bar:
        task = bar.add_task(printable_line(description), total=1)
        yield lambda fraction: bar.update(task, completed=fraction)


def new_file(path: Path, force: bool = False) -> Path:
    """Make sure that writing to `path` loses nothing, and that its folder exists."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file's name")
    if path.exists() and not force:
        raise InputError(f"{path} exists; choose another name, or add --force to overwrite it")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def new_picture(path: Path, force: bool = False) -> Path:
    """As `new_file`, for `--plot`."""
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {path} should end in one of {', '.join(_PICTURES)}")
    return new_file(path, force)


def save_picture(figure: Figure, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower())
    note(f"Plot: {path}")


def tolerate_legacy_consoles() -> None:
    """Spell out what the console's code page lacks, instead of failing on it."""
    codecs.register_error("spell-out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell-out")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        word = name.split()[-1]
        return word.title() if character.isupper() else word.lower(), error.start + 1
    plainer = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _ASCII.get(character, plainer or ascii(character)[1:-1]), error.start + 1


def _print_title(title: str) -> None:
    if title:
        stdout.print(title, style="bold")


def _aligned(name: str, rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """A column under its heading: numbers to the right, text to the left."""
    values = [plain(row.get(name)) for row in rows]
    texts = [printable_line(to_text(value, name)) for value in (name, *values)]
    numeric = any(type(value) in (int, float) for value in values)
    width = max(map(len, texts))
    return [text.rjust(width) if numeric else text.ljust(width) for text in texts]
