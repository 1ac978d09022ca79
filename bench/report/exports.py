"""A report's parts as files for other programs: figures for a document, a table for a sheet."""

from __future__ import annotations

import csv
import io

from bench.report.lot import rows_of
from bench.report.pictures import Drawing
from bench.results.store import Run
from bench.results.value_formats import to_printable_cell
from dsp.errors import InputError, nearest_hint


def table_csv(runs: list[Run]) -> bytes:
    """With the byte-order mark by which Excel knows UTF-8."""
    rows, text = rows_of(runs), io.StringIO()
    csv.writer(text).writerows(
        map(to_printable_cell, line) for line in [rows[0], *map(dict.values, rows)]
    )
    return text.getvalue().encode("utf-8-sig", "backslashreplace")


def choose(drawings: list[Drawing], name: str | None, several: bool) -> list[Drawing]:
    """The figure of that name; else all of them, or the first for a file that takes only one."""
    names = [drawing.name for drawing in drawings]
    if not names:
        raise InputError("there is no figure to write; the page (.html) has the results")
    if name and name not in names:
        raise InputError(f"--figure {name!r:.80} is not there; {nearest_hint(name, names)}")
    chosen = [drawing for drawing in drawings if name in (None, drawing.name)]
    return chosen if several else chosen[:1]


def figure_file(drawings: list[Drawing], kind: str) -> bytes:
    """A PDF with a page for each figure, or an SVG or PNG of one."""
    from matplotlib import rc_context
    from matplotlib.backends.backend_pdf import PdfPages

    if kind != "pdf":
        return drawings[0].encoded(kind)
    content = io.BytesIO()
    # Publishers refuse matplotlib's usual Type 3 fonts.
    with rc_context({"pdf.fonttype": 42}), PdfPages(content) as pages:
        for drawing in drawings:
            with drawing.drawn() as figure:
                pages.savefig(figure)
    return content.getvalue()
