"""The `bench` command.

Each module here that defines `command` (a function) or `app` (a group of them) is a command, and
the first line of its docstring is its line in the help. Only the chosen one is imported.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from bench.cli.output import complain, plain_warnings, tolerate_legacy_consoles
from dsp.errors import InputError
from instruments.errors import InstrumentError

BAD_INPUT, INSTRUMENT_FAULT, INTERRUPTED = 2, 3, 130

_DEFINES_COMMAND = re.compile(r"^(def command\(|app = )", re.MULTILINE)


def main(arguments: Sequence[str] | None = None) -> int:
    """Carry out one command line and return its exit status."""
    words = [str(word) for word in (sys.argv[1:] if arguments is None else arguments)]
    tolerate_legacy_consoles()
    try:
        with plain_warnings():
            _build_app(chosen=words[0] if words else "")(words or ["--help"], prog_name="bench")
    except SystemExit as stop:
        if isinstance(stop.code, str):
            complain(stop.code)
            return 1
        return stop.code or 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except (InputError, InstrumentError, OSError) as error:
        complain("\n".join([_describe(error), *getattr(error, "__notes__", [])]))
        return INSTRUMENT_FAULT if isinstance(error, InstrumentError) else BAD_INPUT
    return 0


def summaries() -> dict[str, str]:
    """Every command's name and its line in the help, read without importing it."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("*.py")):
        source = path.read_text(encoding="utf-8")
        if _DEFINES_COMMAND.search(source):
            found[path.stem] = source.partition("\n")[0].strip('"')
    return found


def _build_app(chosen: str) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # the help speaks of [link], which is no markup
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_bench)
    for name, summary in summaries().items():
        if name != chosen:
            app.command(name, short_help=summary)(lambda: None)
            continue
        module = import_module(f"{__name__}.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name, help=module.__doc__)
        else:
            app.command(name, help=module.command.__doc__ or module.__doc__)(module.command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("modembench", version("modembench"))
        raise typer.Exit


def _bench(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Measure a modem's error rate beside its prediction. Start with: bench run ber-curve

    Exit status: 0 pass, 1 fail or inconclusive, 2 bad input, 3 instrument fault, 128+n after
    signal n.
    """


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)
