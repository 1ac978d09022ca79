"""Draw a run's report again, or compare many runs: a table, their yield, a trend and an overlay."""

from __future__ import annotations

import glob
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from bench.cli import options
from bench.cli.options import Format
from bench.cli.output import new_file, note, print_rows, stdout, warn
from dsp.errors import InputError

if TYPE_CHECKING:
    from bench.results.store import Run

_PAGES, _FIGURES, _TABLE = (".html", ".htm"), (".pdf", ".svg", ".png"), ".csv"
_OTHER_FILES = {
    *(".doc", ".docx", ".odt", ".rtf", ".ppt", ".pptx", ".xls", ".xlsx", ".ods", ".tsv", ".zip"),
    *(".txt", ".md", ".tex", ".json", ".xml", ".jpg", ".jpeg", ".gif", ".bmp", ".tif", ".tiff"),
    *(".eps", ".ps", ".emf"),
}


def command(
    folders: Annotated[
        list[Path],
        Argument(metavar="DIR...", help="The runs' folders, a pattern, or a folder of runs."),
    ],
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The page (.html), the figures (.pdf, .svg, .png) or the table (.csv). "
            "By default the page, in the run's folder or as ./overlay.html.",
        ),
    ] = None,
    figure: Annotated[
        str | None, Option(metavar="NAME", help="The one figure to write, as ber or trend.")
    ] = None,
    title: options.Title = None,
    force: options.Force = False,
    format: options.OutputFormat = Format.table,
) -> None:
    from bench.report.lot import in_time_order, rows_of
    from bench.results.store import open_run

    if figure and not (out and out.suffix.lower() in _FIGURES):
        raise InputError(f"--figure needs an --out that ends in one of {', '.join(_FIGURES)}")
    found = [open_run(folder) for given in folders for folder in _run_folders(given)]
    runs = in_time_order({run.folder.resolve(): run for run in found}.values())
    written = ""
    if out or title or (format == Format.table and len(runs) > 1):
        written = _write(runs, new_file(_place(out), force), title or "", figure)
    elif format == Format.table:
        runs = [_redrawn(runs[0])]
        written = f"Report: {runs[0].report}"
    if format == Format.table:
        _print_summary(runs)
        stdout.print(written)
    else:
        print_rows(rows_of(runs), format)
        if written:
            note(written)


def _run_folders(given: Path) -> Iterator[Path]:
    """The runs that one argument stands for. The shells of Windows pass a pattern on as it is."""
    from bench.results.store import RECORD

    if not given.exists() and {"*", "?"} & {*str(given)}:
        matches = sorted(map(Path, glob.glob(str(given).replace("[", "[[]"))))  # noqa: PTH207
        matches = [path for path in matches if path.is_dir() or path.name == RECORD]
        if not any(path.name == RECORD or (path / RECORD).exists() for path in matches):
            raise InputError(f"{given} matches no run's folder")
    elif not (given / RECORD).exists() and any(given.glob(f"*/{RECORD}")):
        matches = sorted(path for path in given.iterdir() if path.is_dir())
    else:
        yield given
        return
    for path in matches:
        if path.name == RECORD or (path / RECORD).exists():
            yield path
        else:
            warn(f"{path} has no {RECORD}, and is left out")


def _redrawn(run: Run) -> Run:
    from bench.report.publish import publish
    from bench.results.store import RunInUseError, locked, open_run

    try:
        with locked(run.folder):
            run = open_run(run.folder)
            if run.status == "running":  # yet nothing has locked it: its process was killed
                run.record.status = "interrupted"
                note(f"The run was cut off. {run.resume_hint}")
            run.save()
            for problem in publish(run):
                warn(problem)
    except RunInUseError:
        note("The run is still going, and keeps its report up to date itself")
    return run


def _print_summary(runs: list[Run]) -> None:
    from bench.cli.measuring import verdict_line
    from bench.report import lot
    from bench.report.pairs import between
    from bench.results.verdict import headline

    if len(runs) == 1:
        stdout.print(f"{runs[0].folder}: {verdict_line(runs[0])}")
        return
    rows = lot.rows_of(runs)
    for row, run in zip(rows, runs, strict=True):
        row["verdict"] = row["verdict"].upper() + " (SIMULATED)" * run.simulated
        row["started"] = row["started"][:16].replace("T", " ")
    figures = dict.fromkeys(filter(None, (headline(run.record) for run in runs)))
    names = ["run", "serial", "started", "verdict", *figures, "main_cause"]
    names = [name for name in names if any(row.get(name) not in (None, "") for row in rows)]
    print_rows([{name: row[name] for name in names} for row in rows], Format.table)
    stdout.print()
    if (found := lot.Yield.of(runs)).units:
        stamp = f" ({lot.stamp_of(runs)})" if lot.stamp_of(runs) else ""
        stdout.print(f"Yield{stamp}: {found.share} ({found.interval}). {found.details}")
    for trend in lot.trends_of(runs):
        stdout.print(trend.summary)
    if comparison := between(_named(runs)):
        stdout.print(comparison.summary)


def _write(runs: list[Run], file: Path, title: str, figure: str | None) -> str:
    """Write what the file's name asks for, and say what it is."""
    from bench.report import exports
    from bench.report.page import overlay_page, run_page
    from bench.report.pictures import drawings_of, overlaid, picture_of
    from bench.results.disk import replace_file

    kind = file.suffix.lower()
    if kind == _TABLE:
        replace_file(file, exports.table_csv(runs))
        return f"Table: {file}"
    drawings = drawings_of(runs[0]) if len(runs) == 1 else overlaid(_named(runs))
    if kind in _FIGURES:
        chosen = exports.choose(drawings, figure, several=kind == ".pdf")
        replace_file(file, exports.figure_file(chosen, kind.removeprefix(".")))
        if not figure and len(chosen) < len(drawings):
            note(f"--figure chooses among {', '.join(each.name for each in drawings)}")
        elif not figure and kind == ".pdf":
            note("For the whole report as PDF, print its page from a browser")
        return f"Figures ({', '.join(each.name for each in chosen)}): {file}"
    pictures = [picture_of(drawing) for drawing in drawings]
    if len(runs) == 1:
        runs[0].record.title = title or runs[0].record.title
        replace_file(file, run_page(runs[0], pictures))
    else:
        replace_file(file, overlay_page(_named(runs), pictures, title))
    for picture in pictures:
        if picture.problem:
            warn(picture.problem)
    return f"Report: {file}"


def _place(out: Path | None) -> Path:
    if out is None:
        names = (f"overlay-{n}.html" if n > 1 else "overlay.html" for n in itertools.count(1))
        return next(Path(name) for name in names if not Path(name).exists())
    kinds = (*_PAGES, *_FIGURES, _TABLE)
    if out.suffix.lower() in _OTHER_FILES and not out.is_dir():
        raise InputError(f"--out {out} should be a folder, or end in one of {', '.join(kinds)}")
    return out if out.suffix.lower() in kinds else out / "report.html"


def _named(runs: list[Run]) -> dict[str, Run]:
    """Each run under the shortest kind of name that tells them all apart."""
    from bench.report.lot import serial_of

    choices = (
        [run.record.title or serial_of(run) or run.folder.resolve().name for run in runs],
        [serial_of(run) or run.folder.resolve().name for run in runs],
        [run.folder.resolve().name for run in runs],
        [str(run.folder) for run in runs],
    )
    names = next((each for each in choices if len(set(each)) == len(runs)), choices[-1])
    return dict(zip(names, runs, strict=True))
