"""The rows of one table as they are read, and the `Table` that they become."""

from __future__ import annotations

import itertools
import math
import re
from array import array
from collections.abc import Sequence

import numpy as np

from dsp.errors import InputError
from instruments.files.tables.cells import is_unit, parse_cell, unit_in
from instruments.files.tables.dialect import Dialect, is_comment, split
from instruments.files.tables.headings import find_headings
from instruments.files.tables.table import Column, Table

MOST_COLUMNS = 256
MOST_TEXT_CELLS = 1_000_000

_MOST_MARKED_ROWS = 10_000  # only a table of error rates tells NaN from an empty cell
_DIGITS = re.compile(r"\d+")


class Block:
    """The rows of one table, gathered column by column."""

    def __init__(self, source: str, dialect: Dialect, above: list[str]) -> None:
        self.source, self.dialect, self.above = source, dialect, above
        self.headings = {_DIGITS.sub("", line.strip()) for line in above}
        self.lines = array("q")
        self.widths = array("h")
        self.values: list[array[float]] = []
        self.words: list[dict[int, str]] = []
        self.marks: list[dict[int, str]] = []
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
            self.marks.append({})
            self.units.append(None)
        for index, values in enumerate(self.values):
            cell = cells[index] if index < len(cells) else ""
            values.append(self._value(index, row, cell) if cell else math.nan)

    def add_plain(self, number: int, lines: Sequence[str]) -> bool:
        """Add consecutive lines at once, if they are all bare numbers in every column."""
        delimiter, comma = self.dialect.delimiter, self.dialect.decimal_comma
        if any(self.units) or not lines or not all(map(str.strip, lines)):
            return False
        text = "\n".join(line.rstrip(delimiter) for line in lines)
        if not text.isascii() or not text.strip() or (comma and ("." in text or delimiter == ",")):
            return False
        try:
            rows = np.loadtxt(
                (text.replace(",", ".") if comma else text).split("\n"),
                delimiter=delimiter.strip(" ") or None,
                comments=None,
                ndmin=2,
            )
        except ValueError:
            return False
        if rows.shape != (len(lines), len(self.values)) or np.isnan(rows).any():
            return False
        self.lines.extend(range(number, number + len(lines)))
        self.widths.extend(array("h", [len(self.values)]) * len(lines))
        for index, column in enumerate(rows.T):
            self.values[index].frombytes(column.tobytes())
            if np.any(abs(column) > 0):
                self.units[index] = ""
        return True

    def _value(self, index: int, row: int, cell: str) -> float:
        if parsed := parse_cell(cell, self.dialect.decimal_comma):
            value, unit = parsed
            if math.isnan(value) and row < _MOST_MARKED_ROWS:
                self.marks[index][row] = cell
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
                "and is not a number in each column; fix it, or begin it with #"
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
        for column, marks in zip(columns, self.marks, strict=True):
            column.marks, column.cell_unit = marks, column.unit
        delimiter = self.dialect.delimiter
        shape = [index for index in self.dialect.shape if index < len(columns)] or [0]
        names = find_headings(self.above, delimiter, shape)
        for index in range(len(columns), min(len(names), MOST_COLUMNS)):
            if any(names[index:]):  # a column that is headed, and empty
                columns.append(Column(index + 1, "", "", np.full(len(self.lines), math.nan)))
        for column, name in zip(columns, names, strict=False):
            column.name = " ".join(name.split())[:200]
            column.unit = column.unit or unit_in(name)
        for column, after in itertools.pairwise(columns):
            if len(after.words) == len(self.lines) and is_unit(after.words[0]):  # 100,Hz,-80,dBm
                column.unit = column.unit or unit_in(after.words[0])
        above = [split(line, delimiter) if delimiter != " " else [line] for line in self.above]
        table = Table(self.source, columns, np.array(self.lines), above, self.dialect.decimal_comma)
        self._check_widths(table, len(names))
        for column in columns:
            if not column.is_numeric and table.has_other_mark(
                next(iter(column.words.values()), "")
            ):
                table.numbers(column)  # refuses it, where it would else be passed over as text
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
