"""Finding how a table's lines divide into cells, and which columns hold its numbers."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from dsp.errors import InputError
from instruments.files.tables.cells import is_unit, parse_cell

COMMENT_MARKS = ("#", "!", "%", "//", ";", "*")
DELIMITERS = "\t;|, "  # in order of preference; a space stands for any run of blanks

_SAMPLED_LINES = 150
_ERROR_CELL = r"#(?:N/A|[A-Z/0]{3,8}[!?])"  # a spreadsheet's, as #DIV/0!
_REMARK = re.compile(rf"\s(?:!|//)(?:\s|$)|\s(?!{_ERROR_CELL})#")
_STARRED_NUMBER = r"\*{1,3} ?[-+−]?[.,]?\d[\d.eE+-]*(?: ?(?:dB\w*|%))?\** *(?:[,;|\t]| [-+−*.\d])"
_ROW_AFTER_ALL = re.compile(rf"[ \"]*(?:{_ERROR_CELL}|;+ ?[-+\d]|{_STARRED_NUMBER})")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t]) ?"(?:[^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*"(?:[,;\t]|$)')
_MOST_LINES_IN_A_CELL = 20
_QUOTED_OR_BARE = re.compile(r'"([^"]*)"|([^ \t\f\v]+)')
# A Fortran field that is full leaves no blank before its minus sign.
_RUN_TOGETHER = re.compile(r"(\.\d{1,20}(?:[ED][+-]\d\d)?)(?=-\d{0,20}\.\d)")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal_comma: bool
    shape: tuple[int, ...]  # the columns in which the usual row has numbers


def is_comment(line: str) -> bool:
    return line.lstrip(' "').startswith(COMMENT_MARKS) and not _ROW_AFTER_ALL.match(line)


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, unquoted and trimmed.

    >>> split('-80 dBm   "0,5"', " "), split('1;"a;b"; 2 ;', ";")
    (['-80 dBm', '0,5'], ['1', 'a;b', '2', ''])
    """
    if delimiter == " ":
        cells: list[str] = []
        for quoted, bare in _QUOTED_OR_BARE.findall(_RUN_TOGETHER.sub(r"\1 ", line)):
            if cells and cells[-1][-1:].isdigit() and not bare[-1:].isdigit() and is_unit(bare):
                cells[-1] += f" {bare}"
            else:
                cells.append(quoted or bare)
        return cells
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def without_remark(line: str) -> str:
    """A row without the comment at its end, or the star with which somebody flagged it."""
    line = line.lstrip("* ") if line.lstrip(" ").startswith("* ") else line
    remark = _REMARK.search(line) if "#" in line or "!" in line or "//" in line else None
    return line[: remark.start()] if remark else line


def with_cells_joined(lines: list[str]) -> list[str]:
    """Put a row whose quoted cell holds line breaks on one line. The others keep their numbers."""
    for first in [index for index, line in enumerate(lines) if '"' in line]:
        last = first
        while lines[first].count('"') % 2 and _OPEN_QUOTE.search(lines[first][-4096:]):
            ahead = range(last + 1, min(last + _MOST_LINES_IN_A_CELL, len(lines)))
            last = next((index for index in ahead if '"' in lines[index].replace('""', "")), 0)
            if not last or is_comment(lines[first]) or not _CLOSING_QUOTE.match(lines[last]):
                break
            lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)
    return lines


def detect_dialect(
    lines: Sequence[str], source: str, decimal: str | None, delimiters: str = DELIMITERS
) -> Dialect:
    """Take the delimiter under which the most lines are rows of numbers."""
    stride = max(1, len(lines) // _SAMPLED_LINES)
    sample = {
        index + 1: without_remark(lines[index][:4096])
        for index in (*range(min(len(lines), _SAMPLED_LINES)), *range(0, len(lines), stride))
        if not is_comment(lines[index])
    }
    best: tuple[tuple[int, int], str, tuple[int, ...]] | None = None
    for delimiter in delimiters:
        shapes: Counter[tuple[int, ...]] = Counter()
        words = 0
        for line in sample.values():
            cells = split(line, delimiter)
            shape = tuple(index for index, cell in enumerate(cells) if _is_number(cell))
            if shape and not (delimiter == "," and decimal == "comma" and '"' not in line):
                shapes[shape] += 1
                words += sum(map(bool, cells)) - len(shape)
        for shape, rows in shapes.items():
            # Settings are lines with one number, and may outnumber a short table's rows.
            merit = (rows * (50 if len(shape) > 1 and rows > 1 else min(len(shape), 2)), -words)
            tabs_serve = best and best[1] == "\t" and delimiter == " " and merit[0] <= best[0][0]
            if best is None or (merit > best[0] and not (tabs_serve and len(best[2]) > 1)):
                best = merit, delimiter, shape
    if best is None:
        raise InputError(f"{source} holds no rows of numbers")
    _, delimiter, shape = best
    shape = _without_labels(sample.values(), delimiter, shape)
    if decimal:
        return Dialect(delimiter, decimal == "comma", shape)
    return Dialect(delimiter, _has_decimal_commas(sample, source, delimiter, shape), shape)


def _without_labels(
    lines: Iterable[str], delimiter: str, shape: tuple[int, ...]
) -> tuple[int, ...]:
    """Leave out a first column that repeats a word among its numbers, as "off" beside 3 and 6."""
    rows = [cells for line in lines if len(cells := split(line, delimiter)) > shape[-1]]
    rows = [cells for cells in rows if all(_is_number(cells[index]) for index in shape[1:])]
    labels = [cells[shape[0]] for cells in rows if not _is_number(cells[shape[0]])]
    is_repeated = any(label and label == after for label, after in itertools.pairwise(labels))
    return shape[1:] if is_repeated and len(shape) > 2 else shape


def _is_number(cell: str) -> bool:
    return bool(cell) and (parse_cell(cell) or parse_cell(cell, True)) is not None


def _has_decimal_commas(
    sample: dict[int, str], source: str, delimiter: str, shape: tuple[int, ...]
) -> bool:
    votes, ambiguous = Counter[bool](), []
    for number, line in sample.items():
        cells = split(line, delimiter)
        if len(cells) <= shape[0] or not _is_number(cells[shape[0]]):
            continue
        for cell in cells[shape[0] :]:
            point, comma = parse_cell(cell), parse_cell(cell, True)
            if (point is None) != (comma is None):
                votes[point is None] += 1
            elif _EITHER_WAY.match(cell) and point != comma:
                ambiguous.append((number, cell))
    if votes:
        return votes[True] > votes[False]
    for number, cell in ambiguous:
        if ("," in cell and delimiter != ",") or delimiter == ";":
            raise InputError(
                f"{source}, line {number}: {cell!r} may hold a decimal mark or a thousands mark; "
                "give --decimal point or --decimal comma"
            )
    return False
