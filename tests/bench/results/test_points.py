import csv
import math
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bench
from bench.results.points import Points
from bench.results.value_formats import from_cell, to_cell
from dsp.errors import InputError

pytestmark = pytest.mark.usefixtures("here")

ROWS = [
    {"snr_db": 10.0, "errors": 1250, "ber": 1.25e-06, "status": "ok"},
    {"snr_db": 12.0, "note": 'µ, "quoted"', "status": "no-sync"},
    {"snr_db": 14.0, "errors": 2**40, "ber": 1e-300, "status": "ok"},
]


def written(path, rows=ROWS):
    table = Points(path)
    for row in rows:
        table.add(row)
    return path.read_bytes()


def test_rows_with_different_columns_read_back_as_written(here):
    written(here / "points.csv")
    table = Points(here / "points.csv")
    assert table.rows == ROWS
    assert table.columns[-1] == "status"


def test_a_file_cut_at_any_byte_gives_its_whole_rows_and_can_be_finished(here):
    path = here / "points.csv"
    whole = written(path)
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        kept = max(whole[:size].count(b"\n") - 1, 0)
        assert Points(path).rows == ROWS[:kept]
        written(path, ROWS[kept:])
        assert Points(path).rows == ROWS


def test_zeros_left_by_a_power_cut_are_a_torn_row(here):
    path = here / "points.csv"
    path.write_bytes(written(path) + bytes(40))
    assert Points(path).rows == ROWS


def test_a_damaged_row_is_named(here):
    path = here / "points.csv"
    path.write_bytes(written(path).replace(b"10.0,", b"10,0,"))
    with pytest.raises(InputError, match=r"points\.csv, line 2: 6 cells for 5 columns"):
        Points(path)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "x\n=1"])
def test_no_cell_is_a_formula(here, text):
    written(here / "points.csv", [{text: text, "status": "ok"}])
    with (here / "points.csv").open(encoding="utf-8", newline="") as file:
        cells = [cell for line in csv.reader(file) for cell in line]
    assert len(cells) == 4
    assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells)


@settings(max_examples=150)
@given(st.floats() | st.integers(-(2**64), 2**64) | st.text("'=1e.,\"é nan", min_size=1))
def test_a_cell_keeps_its_value_and_type(value):
    back = from_cell(to_cell(value))
    assert type(back) is type(value)
    assert back == value or math.isnan(value)


@contextmanager
def open_in_a_spreadsheet(path):
    """Others may read the file, but neither write nor replace it."""
    if sys.platform == "win32":
        import _winapi

        share_read = 1
        handle = _winapi.CreateFile(
            str(path), _winapi.GENERIC_READ, share_read, 0, _winapi.OPEN_EXISTING, 0, 0
        )
        try:
            yield
        finally:
            _winapi.CloseHandle(handle)
        return
    opened, replace = Path.open, Path.replace

    def refuse(target):
        if Path(target).resolve() == path.resolve():
            raise PermissionError(13, "Permission denied")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("instruments.files.writing._PATIENCE", 1)
        patch.setattr(Path, "replace", lambda self, to: refuse(to) or replace(self, to))
        patch.setattr(
            Path,
            "open",
            lambda self, mode="r", *rest, **keys: (
                ("r" not in mode and refuse(self)) or opened(self, mode, *rest, **keys)
            ),
        )
        yield


@pytest.mark.parametrize("rows", [ROWS, [ROWS[0], ROWS[2], ROWS[0]]], ids=["rewritten", "appended"])
def test_no_row_is_lost_while_a_spreadsheet_has_the_file_open(here, rows):
    table = Points(path := here / "points.csv")
    table.add(rows[0])
    with open_in_a_spreadsheet(path):
        table.add(rows[1])
        assert Points(path).rows == rows[:2]
    table.add(rows[2])
    assert not table.pending.exists() and Points(path).rows == rows


def test_a_run_ends_well_with_its_points_open_and_says_how_to_update_them(here, cli, caplog):
    def count(notebook):
        notebook.plan({"n": n} for n in range(3))
        spreadsheet.enter_context(open_in_a_spreadsheet(here / "r/points.csv"))
        for point in notebook.todo():
            notebook.record(point)

    with ExitStack() as spreadsheet:
        assert bench.run(count, out="r").finished and bench.open_run("r").finished
    assert "open in another program" in caplog.text and "bench report r" in caplog.text
    assert cli("report", "r").status == 0
    assert Path("r/points.csv").read_text(encoding="utf-8") == "n,status\n0,ok\n1,ok\n2,ok\n"
    assert not Path("r/points.pending.csv").exists()
