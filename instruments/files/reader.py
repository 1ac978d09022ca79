"""The one table reader: from a text file or a workbook to its blocks of numbers."""

from __future__ import annotations

import math
import re
from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from dsp.errors import InputError
from instruments.files.cells import is_unit, parse_cell, unit_in
from instruments.files.dialect import (
    DELIMITERS,
    Dialect,
    detect_dialect,
    is_comment,
    split,
    without_remark,
)
from instruments.files.flags import Flags
from instruments.files.headings import find_headings
from instruments.files.table import Column, Table
from instruments.files.text import first_bytes, note, read_text
from instruments.files.workbook import is_workbook, sheet_lines

MOST_LINES = 3_000_000
MOST_COLUMNS = 256
MOST_LINE_CHARACTERS = 16384
MOST_CELLS = 20_000_000
MOST_TEXT_CELLS = 1_000_000
MOST_TABLES = 200

_LINES_KEPT_ABOVE = 500
_RULE = re.compile(r"[-=_+|:,;\"\s]*")  # a blank row, or a line drawn under the headings
_DIGITS = re.compile(r"\d+")
_STARTS_AS_NUMBER = re.compile(r"[-+−]?([.,]?\d|[lIO][\d.,]+$)")


def read_tables(path: Path, flags: Flags) -> list[Table]:
    """Every block of numbers in a file, in order."""
    if is_workbook(first_bytes(path)):
        return parse_tables(sheet_lines(path, flags.sheet), str(path), flags.decimal, "\t")
    text = read_text(path, flags.encoding)
    if text.count("\n") > MOST_LINES:
        raise InputError(f"{path} has more lines than the limit of {MOST_LINES:,}")
    return parse_tables(text.split("\n"), str(path), flags.decimal)


def parse_tables(
    lines: Sequence[str], source: str, decimal: str | None = None, delimiters: str = DELIMITERS
) -> list[Table]:
    """Divide lines into blocks of numbers and the text above each.

    >>> (table,) = parse_tables(["Site 4", "level;P", "1,5;0,9", "", "3;0,25"], "site.csv")
    >>> [(column.name, column.values.tolist()) for column in table.columns], table.lines.tolist()
    ([('level', [1.5, 3.0]), ('P', [0.9, 0.25])], [3, 5])
    """
    if max(map(len, lines), default=0) > MOST_LINE_CHARACTERS:
        number = next(n for n, line in enumerate(lines, 1) if len(line) > MOST_LINE_CHARACTERS)
        raise InputError(
            f"{source}, line {number}: longer than the limit of {MOST_LINE_CHARACTERS} characters; "
            "a table has one point a line"
        )
    dialect = detect_dialect(lines, source, decimal, delimiters)
    tables = [block.table() for block in _blocks(lines, source, dialect)]
    if not tables:
        raise InputError(f"{source} holds no rows of numbers")
    return tables


def _blocks(lines: Sequence[str], source: str, dialect: Dialect) -> Iterator[_Block]:
    block: _Block | None = None
    text: deque[tuple[int, str]] = deque(maxlen=_LINES_KEPT_ABOVE)
    interrupted, count, cells_read = False, 0, 0
    for number, line in enumerate(lines, start=1):
        if not line[:1].isdigit():
            if _RULE.fullmatch(line):
                continue
            if is_comment(line):
                text.append((number, line))
                continue
        cells = split(without_remark(line), dialect.delimiter)
        if not _is_row(cells, dialect, inside=block is not None and not interrupted):
            text.append((number, line))
            interrupted = True
            continue
        if block is None or (interrupted and not block.carries_on(text, cells)):
            if block is not None:
                yield block
            block, count = _Block(source, dialect, [line for _, line in text]), count + 1
        block.add(number, cells)
        text.clear()
        interrupted = False
        cells_read += len(block.values)
        if count > MOST_TABLES or cells_read > MOST_CELLS:
            raise InputError(
                f"{source}, line {number}: past the limit of {MOST_TABLES} tables "
                f"or {MOST_CELLS:,} cells"
            )
    if block is not None:
        for number in block.strays(text)[:1]:
            note(f"{source}, line {number}: text ends the table; its numbers are not read")
        yield block


def _is_row(cells: list[str], dialect: Dialect, inside: bool) -> bool:
    """Whether a line is data. A mistyped row is, so that it is refused and not passed over."""
    first, *others = dialect.shape
    key = cells[first] if first < len(cells) else ""
    has_key = bool(key) and parse_cell(key, dialect.decimal_comma) is not None
    if dialect.delimiter == " " and others and _is_title(cells[first + 1 : first + 3]):
        return False
    if has_key and (inside or not others):
        return True
    rest = [cells[index] for index in others if index < len(cells) and cells[index]]
    if has_key:  # but not a count of rows, a page mark, or a title such as "3555 MHz survey"
        return bool(rest) and (dialect.delimiter != " " or not rest[0].isalpha())
    numbers = bool(rest) and all(parse_cell(cell, dialect.decimal_comma) for cell in rest)
    if not key:
        return inside and numbers
    return bool(_STARTS_AS_NUMBER.match(key)) and (numbers or (inside and not others))


def _is_title(words: list[str]) -> bool:
    """As after the carriage control of "1  MEASURED APD"."""
    return len(words) == 2 and all(word.isalpha() and not parse_cell(word) for word in words)


class _Block:
    """The rows of one table, gathered column by column."""

    def __init__(self, source: str, dialect: Dialect, above: list[str]) -> None:
        self.source, self.dialect, self.above = source, dialect, above
        self.headings = {_DIGITS.sub("", line.strip()) for line in above}
        self.lines = array("q")
        self.widths = array("h")
        self.values: list[array[float]] = []
        self.words: list[dict[int, str]] = []
        self.units: list[str | None] = []

    def add(self, number: int, cells: list[str]) -> None:
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > MOST_COLUMNS:
            raise InputError(
                f"{self.source}, line {number}: more than {MOST_COLUMNS} columns; "
                "a table has one point a line"
            )
        row = len(self.lines)
        self.lines.append(number)
        self.widths.append(len(cells))
        for _ in range(len(self.values), len(cells)):
            self.values.append(array("d", [math.nan]) * row)
            self.words.append({})
            self.units.append(None)
        for index, values in enumerate(self.values):
            cell = cells[index] if index < len(cells) else ""
            values.append(self._value(index, row, cell) if cell else math.nan)

    def _value(self, index: int, row: int, cell: str) -> float:
        if parsed := parse_cell(cell, self.dialect.decimal_comma):
            value, unit = parsed
            if unit == self.units[index] or value == 0 or math.isnan(value):
                return value
            if self.units[index] is None:
                self.units[index] = unit
                return value
        self.words[index][row] = cell
        if row % 1024 == 0 and sum(map(len, self.words)) > MOST_TEXT_CELLS:
            raise InputError(f"{self.source} is past the limit of {MOST_TEXT_CELLS:,} text cells")
        return math.nan

    def carries_on(self, text: Sequence[tuple[int, str]], cells: list[str]) -> bool:
        """Whether a row continues this table after a remark or a new page's headings."""
        first, comma = self.dialect.shape[0], self.dialect.decimal_comma
        key, keys = parse_cell(cells[first], comma), self.values[first]
        if key and len(keys) > 1 and not (key[0] - keys[-1]) * (keys[-1] - keys[-2]) > 0:
            return False
        strays = self.strays(text)
        if len(strays) == len(text) == 1 and len(keys) > 1:
            raise InputError(
                f"{self.source}, line {strays[0]}: {text[0][1]!r:.40} stands among the rows, "
                "and is not a number in each column; mend it, or begin it with #"
            )
        return not strays

    def strays(self, text: Sequence[tuple[int, str]]) -> list[int]:
        """The lines of text that hold numbers, but for comments and repeated page headings."""
        return [
            number
            for number, line in text
            if not is_comment(line)
            and _DIGITS.sub("", line.strip()) not in self.headings
            and any(
                cell and parse_cell(cell, self.dialect.decimal_comma)
                for cell in split(line, self.dialect.delimiter)
            )
        ]

    def table(self) -> Table:
        columns = [
            Column(index + 1, "", self.units[index] or "", np.array(values), self.words[index])
            for index, values in enumerate(self.values)
        ]
        delimiter = self.dialect.delimiter
        shape = [index for index in self.dialect.shape if index < len(columns)] or [0]
        names = find_headings(self.above, delimiter, shape)
        for column, name in zip(columns, names, strict=False):
            column.name = " ".join(name.split())[:200]
            column.unit = column.unit or unit_in(name)
        for column, after in zip(columns, columns[1:], strict=False):
            if len(after.words) == len(self.lines) and is_unit(after.words[0]):  # 100,Hz,-80,dBm
                column.unit = column.unit or unit_in(after.words[0])
        above = [split(line, delimiter) if delimiter != " " else [line] for line in self.above]
        table = Table(self.source, columns, np.array(self.lines), above, self.dialect.decimal_comma)
        self._check_widths(table, len(names))
        return table

    def _check_widths(self, table: Table, headings: int) -> None:
        """Refuse rows whose cells cannot be told to their columns."""
        widths, usual = np.array(self.widths), self.dialect.shape[-1] + 1
        commas = "; are decimals written with commas?" if self.dialect.delimiter == "," else ""
        for column in table.columns[max(usual, headings) :]:
            table.require(np.isnan(column.values), f"the row has more numbers than others{commas}")
        if self.dialect.delimiter == " " and usual > 2:
            table.require((widths >= usual) | (widths < 2), "the row lacks a cell; write NaN there")
        last = [cell for cell in table.above[-1] if cell] if table.above else []
        if commas and not headings and 1 < len(last) < len(self.dialect.shape):
            whole = all(np.all(np.round(c.values) == c.values) for c in table.numeric[:2])
            if whole and not any(parse_cell(cell) or is_unit(cell) for cell in last):
                raise table.error(
                    f"{len(self.dialect.shape)} numbers stand under {len(last)} headings{commas} "
                    "Save the table with semicolons between its cells",
                    0,
                )
