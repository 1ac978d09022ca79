"""A sheet of an .xlsx workbook, as the tab-separated lines that the table reader takes."""

from __future__ import annotations

import itertools
import warnings
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

from dsp.errors import InputError
from instruments.files.flags import find_name
from instruments.files.text import opened

MOST_UNPACKED_BYTES = 50_000_000
MOST_ROWS = 200_000
_COLUMNS_READ = 64
_ROWS_SEARCHED = 500


def is_workbook(head: bytes) -> bool:
    return head.startswith(b"PK\x03\x04")


def sheet_lines(path: Path, sheet: str | None) -> list[str]:
    """The rows of the named sheet, or of the only one that holds numbers."""
    with opened(path, MOST_UNPACKED_BYTES) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        try:
            return _read(path, file, sheet)
        except InputError:
            raise
        except ImportError:
            raise InputError(
                f"{path} is a workbook; install modembench[spreadsheet], or save it as CSV"
            ) from None
        except Exception:  # a damaged workbook fails in as many ways as it has parts
            raise InputError(
                f"{path} is no readable .xlsx workbook; save it as .xlsx or CSV, or unpack it"
            ) from None


def _read(path: Path, file: BinaryIO, wanted: str | None) -> list[str]:
    parts = zipfile.ZipFile(file).infolist()
    if not any(part.filename.startswith("xl/") for part in parts):
        raise InputError(f"{path} is a zip archive, not an .xlsx workbook; unpack it first")
    if sum(part.file_size for part in parts) > MOST_UNPACKED_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MOST_UNPACKED_BYTES:,} bytes")
    import openpyxl

    sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
    if wanted is None:
        sheets = [sheet for sheet in sheets if _has_table(sheet)] or sheets[:1]
    names = [sheet.title for sheet in sheets]
    index = find_name(names, wanted) if wanted else 0 if len(sheets) == 1 else None
    if index is None:
        raise InputError(f"{path} has the sheets {', '.join(names)}; choose one with --sheet")
    lines = ["\t".join(map(_text, row)).rstrip("\t") for row in _rows(sheets[index], MOST_ROWS + 1)]
    if len(lines) > MOST_ROWS and lines[-1]:
        raise InputError(f"{path} has more rows than the limit of {MOST_ROWS:,}; save it as CSV")
    return lines


def _rows(sheet: Any, count: int) -> Any:
    sheet.reset_dimensions()  # some writers state them wrongly
    return (row[:_COLUMNS_READ] for row in itertools.islice(sheet.iter_rows(), count))


def _has_table(sheet: Any) -> bool:
    rows = _rows(sheet, _ROWS_SEARCHED)
    numbers = (sum(_text(cell).lstrip("-+")[:1].isdigit() for cell in row) for row in rows)
    return sum(count > 1 for count in numbers) > 1


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if isinstance(cell.value, int | float) and "%" in (cell.number_format or ""):
        return f"{cell.value * 100:.15g}%"  # as the user sees it
    return " ".join(str(cell.value).replace('"', "").split())
