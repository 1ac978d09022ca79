"""The one table reader: from a text file or a workbook to its blocks of numbers."""

from __future__ import annotations

import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

from dsp.errors import InputError
from instruments.files.flags import Flags
from instruments.files.foreign import refuse_foreign
from instruments.files.tables.analyzers import in_common_form, refuse_scpi_block, sweep_table
from instruments.files.tables.block import Block
from instruments.files.tables.cells import is_unit, parse_cell, unit_in
from instruments.files.tables.dialect import (
    DELIMITERS,
    Dialect,
    detect_dialect,
    is_comment,
    split,
    with_cells_joined,
    without_remark,
)
from instruments.files.tables.headings import find_headings
from instruments.files.tables.table import Table, upright
from instruments.files.tables.variables import has_variables, read_variables, table_of
from instruments.files.tables.workbook import is_workbook, sheet_lines
from instruments.files.text import first_bytes, line_list, note, read_text

MOST_LINES = 3_000_000
MOST_LINE_CHARACTERS = 16384
MOST_CELLS = 20_000_000
MOST_TABLES = 200
MOST_TEXT_LINES = 20_000

_LINES_KEPT_ABOVE = 500
_BATCH = 2048  # lines tried at once, which is ten times as fast as one by one
_RULE = re.compile(r"[-=_+|:,;\"\s]*")  # a blank row, or a line drawn under the headings
_MARKED_NUMBER = re.compile(r" *[#!%/;*][ #!%/;*]*.{0,40}\d")
_PRINTED_VARIABLE = re.compile(r"^\w{1,63} =\s{2,20}(?:[-\d]|Columns )", re.MULTILINE)
_NUMBERED_LABEL = re.compile(r"^#(?=\d+[,;|\t ] *[-+−]?\d)")
_STARTS_AS_NUMBER = re.compile(r"[-+−]?([.,]?\d|[lIO][\d.,]+$)")


def read_tables(path: Path, flags: Flags) -> list[Table]:
    """Every block of numbers in a file, in order."""
    refuse_foreign(path)
    refuse_scpi_block(path)
    if has_variables(path):
        return [table_of(read_variables(path))]
    if is_workbook(first_bytes(path)):
        return parse_tables(sheet_lines(path, flags.sheet), str(path), flags.decimal, "\t")
    text = read_text(path, flags.encoding)
    if text.count("\n") > MOST_LINES:
        raise InputError(f"{path} has more lines than the limit of {MOST_LINES:,}")
    if table := sweep_table(text, str(path)):
        return [table]
    if len(list(itertools.islice(_PRINTED_VARIABLE.finditer(text), 2))) > 1:
        raise InputError(
            f"{path} holds variables as MATLAB prints them, which rounds small values away; "
            "save them in a .mat file, or as columns with writematrix"
        )
    lines = with_cells_joined(in_common_form(text).split("\n"))
    return parse_tables(lines, str(path), flags.decimal)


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
    if not any(_STARTS_AS_NUMBER.match(line.lstrip(' "')) for line in lines):
        lines = [_NUMBERED_LABEL.sub("no.", line) for line in lines]  # "#1" is then no comment
    dialect = detect_dialect(lines, source, decimal, delimiters)
    tables = [_upright(block.table()) for block in _blocks(lines, source, dialect)]
    if not tables:
        raise InputError(f"{source} holds no rows of numbers")
    _note_marked_rows(lines, source, dialect)
    return tables


def _upright(table: Table) -> Table:
    """Turn headed rows into columns. Their cells' units then hold along a row, as in "4 dB"."""
    turned = upright(table)
    for index, column in enumerate(turned.columns if turned is not table else []):
        cells = {n: parse_cell(word, table.decimal_comma) for n, word in column.words.items()}
        read = {n: cell for n, cell in cells.items() if cell}
        units = {each.cell_unit for each in table.columns if abs(each.values[index]) > 0}
        if len(units := units | {unit for _, unit in read.values()}) == 1:
            column.cell_unit = units.pop()
            column.unit = column.cell_unit or column.unit
            for n, (value, _) in read.items():
                column.values[n] = value
                del column.words[n]
    return turned


def _note_marked_rows(lines: Sequence[str], source: str, dialect: Dialect) -> None:
    """Say which rows somebody made into comments, and which were flagged and are read."""
    left_out, flagged = [], []
    marked = ((n, line) for n, line in enumerate(lines, 1) if _MARKED_NUMBER.match(line))
    for number, line in itertools.islice(marked, MOST_TEXT_LINES):
        cells = split(without_remark(line.lstrip(" #!%/;*")), dialect.delimiter)
        numbers = [cells[index] for index in dialect.shape if index < len(cells)]
        if len(numbers) == len(dialect.shape) > 1 and all(
            cell and parse_cell(cell, dialect.decimal_comma) for cell in numbers
        ):
            if is_comment(line):
                left_out.append(number)
            elif line.lstrip().startswith("*"):
                flagged.append(number)
    if left_out:
        note(f"{source}, {line_list(left_out)}: a row that is marked as a comment is left out")
    if flagged:
        note(f"{source}, {line_list(flagged)}: a row that is flagged with * is read like any other")


def _blocks(lines: Sequence[str], source: str, dialect: Dialect) -> Iterator[Block]:
    block: Block | None = None
    text: deque[tuple[int, str]] = deque(maxlen=_LINES_KEPT_ABOVE)
    interrupted = False
    count = cells_read = number = next_batch = 0
    while number < len(lines):
        number, line = number + 1, lines[number]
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
            if number - (block.lines[-1] if block else 0) > MOST_TEXT_LINES:
                raise InputError(f"{source}: over {MOST_TEXT_LINES:,} lines in a row hold no data")
            continue
        if block is None or (interrupted and not block.carries_on(text, cells)):
            if block is not None:
                yield block
            rows = _rows_under_headings(text, dialect) or _is_damaged_first_row(text, dialect)
            damaged = [text.pop() for _ in range(rows)][::-1]
            block, count = Block(source, dialect, [line for _, line in text]), count + 1
            for place, row in damaged:
                block.add(place, split(row, dialect.delimiter))
        block.add(number, cells)
        text.clear()
        interrupted = False
        before = number
        if number >= next_batch:
            batch = lines[number : number + _BATCH]
            next_batch = number + len(batch)
            number = next_batch if block.add_plain(number + 1, batch) else number
        cells_read += (1 + number - before) * len(block.values)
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
        return (
            bool(rest)
            and not (rest[0].isalpha() and dialect.delimiter == " ")
            and not is_unit(rest[0])
        )
    numbers = bool(rest) and all(parse_cell(cell, dialect.decimal_comma) for cell in rest)
    if not key:
        return inside and numbers
    return bool(_STARTS_AS_NUMBER.match(key)) and (numbers or (inside and not others))


def _rows_under_headings(text: Sequence[tuple[int, str]], dialect: Dialect) -> int:
    """How many of the last lines of text are rows with a cell missing or marked, as "1," is."""
    lines, first, count = [line for _, line in text], dialect.shape[0], 0
    for line in reversed(lines):
        cells = split(line, dialect.delimiter)
        if is_comment(line) or not max(first + 1, 2) <= len(cells) <= dialect.shape[-1] + 2:
            break
        if not re.search(r"\d", cells[first]) or any(map(is_unit, cells)):
            break
        if not parse_cell(cells[first].strip("?~<>≈()[]"), dialect.decimal_comma):
            break
        count += 1
    if count and not find_headings(lines, dialect.delimiter, dialect.shape):
        return count if find_headings(lines[:-count], dialect.delimiter, dialect.shape) else 0
    return 0


def _is_damaged_first_row(text: Sequence[tuple[int, str]], dialect: Dialect) -> bool:
    """Whether the last line of text is a row but for its first cell, and not a setting."""
    first, *others = dialect.shape
    if len(text) < 2 or not others or is_comment(text[-1][1]):
        return False
    cells = split(text[-1][1], dialect.delimiter)
    rest = [cells[index] if index < len(cells) else "" for index in others]
    names = find_headings([text[-2][1]], dialect.delimiter, dialect.shape)
    if not names or not all(
        re.search(r"\d", c) and parse_cell(c, dialect.decimal_comma) for c in rest
    ):
        return False
    return bool(re.search(r"^$|^#|\d", cells[first]) or unit_in(names[first]))


def _is_title(words: list[str]) -> bool:
    """As after the carriage control of "1  MEASURED APD"."""
    return len(words) == 2 and all(word.isalpha() and not parse_cell(word) for word in words)
