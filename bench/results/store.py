"""A run's folder: making one, holding it while writing, and reading it back."""

from __future__ import annotations

import itertools
import os
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from filelock import FileLock, Timeout

from bench.results.points import Points, Row
from bench.results.printable import printable
from bench.results.record import Record, Result, Verdict
from bench.results.verdict import judge, missing_points, provisos
from dsp.display import viewer
from dsp.errors import InputError
from instruments.files.writing import draft_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

RECORD, POINTS, REPORT, JUNIT = "run.json", "points.csv", "report.html", "junit.xml"
COUNTS = "counts.csv"
MOST_ARRAY_BYTES = 250_000_000  # in one .npz file, unpacked
_LOCK = ".lock"


class RunInUseError(InputError):
    """Another process is writing to the folder."""


class Run:
    """One measurement, as it is stored in its folder."""

    def __init__(self, folder: Path, record: Record) -> None:
        self.folder, self.record = folder, record
        self.table = Points(folder / POINTS)
        record.note_served()
        judge(record, self.rows)

    def __repr__(self) -> str:
        loss = "" if self.loss_db is None else f", loss {self.loss_db:.2f} dB"
        reasons = "".join(
            f"; {reason}" for reason in [*provisos(self.record), *self.record.reasons]
        )
        verdict = self.verdict.replace("complete", "no limit to meet")
        verdict += " (SIMULATED)" * self.simulated
        return printable(f"<Run {self.folder}: {self.status}, {verdict}{loss}{reasons}>")

    @property
    def status(self) -> str:
        """One of running, complete, interrupted and failed."""
        return self.record.status

    @property
    def finished(self) -> bool:
        """Whether it ended well, and every planned point has its row."""
        return self.status == "complete" and not missing_points(self.record, self.rows)

    @property
    def verdict(self) -> Verdict:
        """One of pass, fail and inconclusive; or complete, if the run judged nothing."""
        return self.record.verdict

    @property
    def simulated(self) -> bool:
        """Whether the instruments were simulated."""
        return self.record.simulated

    @property
    def loss_db(self) -> float | None:
        """How many dB the measured curve lies to the right of the predicted one."""
        return self.record.loss_db

    @property
    def results(self) -> dict[str, Result]:
        """Every stated figure, with its `value`, `unit`, `interval` and limits."""
        return self.record.results

    @property
    def report(self) -> Path:
        """The path of the HTML report."""
        return self.folder / REPORT

    @property
    def rows(self) -> list[Row]:
        return self.table.rows

    @property
    def noted_rows(self) -> list[Row]:
        """The rows, with the judgement's marks among their notes."""
        rows = list(self.rows)
        for mark in self.record.marks:
            if 0 <= mark.row < len(rows):
                notes = filter(None, [mark.text, str(rows[mark.row].get("note", ""))])
                rows[mark.row] = rows[mark.row] | {"mark": mark.text, "note": "; ".join(notes)}
        return rows

    @property
    def points(self) -> pd.DataFrame:
        """A pandas DataFrame with one row for each point."""
        import pandas as pd

        return pd.DataFrame(self.rows, columns=self.table.columns)

    def to_frame(self) -> pd.DataFrame:
        """The same as `points`."""
        return self.points

    def plot(self, chart: str | Axes | None = None, ax: Axes | None = None) -> Axes:
        """Draw one of the report's charts, by default the error rate, and return the axes."""
        return viewer().plot_run(self, chart, ax)

    def _repr_html_(self) -> str | None:
        return viewer().framed_report(self)

    @property
    def quoted_folder(self) -> str:
        """The folder as it is typed in a command."""
        return _quoted(self.folder)

    @property
    def resume_hint(self) -> str:
        """What an unfinished run has kept, and how to finish it."""
        kept = f"{len(self.rows)} of {len(self.record.plan or self.rows)} points are kept"
        return f"{kept}; to finish the run: bench resume {self.quoted_folder}"

    def file(self, name: str) -> Path:
        """A file of the folder. A run may come from a stranger, so no name leads out of it."""
        if Path(name).name != name or "\\" in name:
            raise InputError(f"{self.folder / RECORD} names {name!r:.80}, which is outside the run")
        return self.folder / name

    def arrays(self, name: str) -> dict[str, Any]:
        """The arrays that the procedure saved under that name."""
        path = self.file(f"{name}.npz")
        try:
            with path.open("rb") as file, np.load(file) as saved:
                refuse_large_arrays(path, sum(each.file_size for each in saved.zip.infolist()))
                return dict(saved)
        except InputError:
            raise
        except (ValueError, TypeError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error):
            raise InputError(f"{path} is damaged; restore it from a copy, or delete it") from None

    def saved(self, name: str) -> dict[str, Any] | None:
        """As `arrays`, but None if nothing was saved under that name."""
        return self.arrays(name) if self.file(f"{name}.npz").exists() else None

    def save(self) -> None:
        """Judge the run afresh and write run.json."""
        judge(self.record, self.rows)
        self.record.write(self.folder / RECORD)


def refuse_large_arrays(path: Path, size: int) -> None:
    if size > MOST_ARRAY_BYTES:
        raise InputError(
            f"{path} takes {size / 1e6:,.0f} MB unpacked, and a run's arrays may take "
            f"{MOST_ARRAY_BYTES / 1e6:.0f} MB a file; save fewer values"
        )


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Read a run, finished or not, and change nothing. Its verdict is that of the points found."""
    path = run_folder(folder)
    return Run(path, Record.read(path / RECORD))


def run_folder(folder: str | os.PathLike[str]) -> Path:
    """The folder of an existing run, given as itself or as a file in it."""
    path = Path(folder)
    path = path.parent if path.is_file() and path.name in (RECORD, POINTS, REPORT) else path
    if not (path / RECORD).is_file():
        problem = f"holds no {RECORD}" if path.is_dir() else "is not a folder"
        raise InputError(f"{path} {problem}; give the folder that `bench run` wrote")
    return path


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the folder's only writer. The lock dies with the process."""
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=0.2)
    except Timeout:
        raise RunInUseError(f"{folder} is in use by a running measurement; let it end") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def new_folder(out: str | os.PathLike[str] | None, parent: Path, name: str) -> Iterator[Path]:
    """Hold `out`, which must be new or empty, or else a fresh dated folder under `parent`."""
    folder = _dated_folder(parent, name) if out is None else Path(out)
    _refuse_if_used(folder)
    made = out is None or not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    unused = False
    try:
        with locked(folder):
            _refuse_if_used(folder)  # another run may have come and gone since the first look
            try:
                yield folder
            finally:
                unused = made and not _contents(folder)
    finally:
        if unused:
            shutil.rmtree(folder, ignore_errors=True)


def discard(folder: Path) -> None:
    """Empty the folder of a new run that was refused before it measured anything."""
    for path in sorted(_contents(folder), key=lambda path: path.name == RECORD):
        if path.is_file():
            path.unlink()


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def _quoted(path: Path) -> str:
    return str(path) if re.fullmatch(r"[\w./\\:+-]+", str(path)) else f'"{path}"'


def _dated_folder(parent: Path, name: str) -> Path:
    stem = f"{datetime.now():%Y-%m-%d_%H%M%S}_{name}"
    parent.mkdir(parents=True, exist_ok=True)
    for count in itertools.count(1):
        folder = parent / (stem if count == 1 else f"{stem}_{count}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def _contents(folder: Path) -> list[Path]:
    """What a folder holds, but for the traces of a run that was killed before it began."""
    traces = (folder / _LOCK, draft_of(folder / RECORD))
    return [path for path in folder.iterdir() if path not in traces]


def _refuse_if_used(folder: Path) -> None:
    if (folder / RECORD).exists():
        raise InputError(
            f"{folder} already holds a run, which is never overwritten; "
            f"choose another --out, or finish it with `bench resume {_quoted(folder)}`"
        )
    if folder.exists() and (not folder.is_dir() or _contents(folder)):
        raise InputError(f"{folder} exists and is not an empty folder; choose another --out")
