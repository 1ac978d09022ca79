"""Recompute the published tables, and print each value beside the exact and the printed one."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from bench.cli.options import Format, OutputFormat
from bench.cli.output import note, print_rows, progress_bar, stderr, stdout
from bench.validation import tables, title_of
from bench.validation.values import Redrawn, Summary, Value
from dsp.errors import InputError, nearest_hint


def command(
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SOURCE]...", help="A study's author, such as wu; by default all."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A new folder for a report with the redrawn figures."),
    ] = None,
    format: OutputFormat = Format.table,
) -> None:
    known = tables()
    for source in sources or ():
        if source not in known:
            raise InputError(f"{source!r} is no source; {nearest_hint(source, known)}")
    if out and out.exists() and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out} exists; choose a new folder")
    chosen = [table for source in dict.fromkeys(sources or known) for table in known[source]]
    values: dict[str, list[Value]] = {}
    figures: list[Redrawn] = []
    with progress_bar("validate") as advance:
        for done, table in enumerate(chosen, start=1):
            found = list(table())
            values[title_of(table)] = [each for each in found if isinstance(each, Value)]
            figures += [each for each in found if isinstance(each, Redrawn)]
            advance(done / len(chosen))

    if format == Format.table:
        _print_tables(values)
    else:
        print_rows(
            [{"table": title} | each.row for title in values for each in values[title]], format
        )
    summary = Summary.of(values)
    console = stdout if format == Format.table else stderr
    met = f"{summary.checked - summary.missed} of {summary.checked} values met"
    console.print(met, style="red" if summary.missed else "green")
    for _, count, meaning in summary.lines:
        console.print(f"{count:5} {meaning}")
    if out:
        from bench.validation.report import write_report

        note(f"Report: {write_report(values, figures, out)}")
    raise typer.Exit(1 if summary.missed else 0)


def _print_tables(values: dict[str, list[Value]]) -> None:
    """Each table with its reasons as footnotes, since many values share one."""
    for title, listed in values.items():
        reasons = list(dict.fromkeys(each.reason for each in listed if each.reason))
        rows = [
            each.written | {"why": f"[{reasons.index(each.reason) + 1}]" if each.reason else ""}
            for each in listed
        ]
        if rows:
            print_rows(rows, Format.table, title)
            for number, reason in enumerate(reasons, start=1):
                stdout.print(f"[{number}] {reason}")
            print()
