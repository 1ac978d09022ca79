"""Write a run's figures, page and JUnit XML into its folder, at its end and while it runs."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from bench.report.junit import junit_xml
from bench.report.page import REFRESH_SECONDS, run_page
from bench.report.pictures import pictures_of
from bench.report.redaction import redacted
from bench.results.disk import replace_file
from bench.results.store import JUNIT, RECORD, Run, open_run
from dsp.errors import InputError

_MOST_LOAD = 0.05  # the share of the time that may go to redrawing


def publish(run: Run) -> list[str]:
    """Bring every derived file up to date, and say what could not be. The caller has the lock."""
    if run.table.settle():
        return _draw(run)
    return [
        f"{run.table.path} is open in another program, so the points are in "
        f"{run.table.pending.name}; close it, and run: bench report {run.quoted_folder}",
        *_draw(run),
    ]


def _draw(run: Run) -> list[str]:
    replace_file(run.folder / JUNIT, junit_xml(redacted(run)))
    pictures = pictures_of(run)
    for picture in pictures:
        if picture.png:
            replace_file(run.file(f"{picture.name}.png"), picture.png)
    replace_file(run.report, run_page(run, pictures))
    return [picture.problem for picture in pictures if picture.problem]


@contextmanager
def following(run: Run) -> Iterator[None]:
    """Redraw the report whenever the folder has changed, in a thread, so that no gate waits."""
    stop = threading.Event()

    def follow() -> None:
        drawn, pause = None, float(REFRESH_SECONDS)
        while not stop.wait(pause):
            began = time.thread_time()
            with suppress(OSError, InputError):  # if it lasts, the last drawing reports it
                if (state := _state(run)) != drawn:
                    _draw(open_run(run.folder))
                    drawn = state
            pause = max(REFRESH_SECONDS, (time.thread_time() - began) / _MOST_LOAD)

    replace_file(run.folder / JUNIT, junit_xml(redacted(run)))
    replace_file(run.report, run_page(run, []))
    thread = threading.Thread(target=follow, name="report", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _state(run: Run) -> list[tuple[int, int]]:
    paths = [
        run.folder / RECORD,
        run.table.path,
        run.table.pending,
        *sorted(run.folder.glob("*.npz")),
    ]
    return [(path.stat().st_mtime_ns, path.stat().st_size) for path in paths if path.exists()]
