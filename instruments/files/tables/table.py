"""A block of numbers from a user's file, with what is needed to say where a fault lies."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from dsp.arrays import Integers, Reals
from dsp.errors import InputError
from instruments.files.flags import Flags, choose_channel, find_name
from instruments.files.tables.cells import factor_in, parse_cell, unit_in

_ROW_NUMBER = (
    r"^(|n|no|nr|i|id|idx|index|row|unnamed.*|(sample|point|step|sequence)( n[or]| \w+)?)$"
)
_UNIT_IN_KEY = r"[kmg]?hz|[mun]?s|[kmg]?(sa? s|sps)"
_SAMPLES_A_SECOND = re.compile(r"(?<=[\d kMG])(Sa?/s|[Ss]ps|SPS)$")


@dataclass(eq=False)
class Column:
    number: int  # 1 is the file's first
    name: str
    unit: str
    values: Reals  # NaN where the cell is empty or text
    words: dict[int, str] = field(default_factory=dict)  # the cells that are text, by row
    marks: dict[int, str] = field(default_factory=dict)  # those that say NaN or the like
    cell_unit: str = ""  # the unit, if it is written in the cells

    @property
    def title(self) -> str:
        return self.name or f"column {self.number}"

    @property
    def known(self) -> Reals:
        return self.values[np.isfinite(self.values)]

    @property
    def is_numeric(self) -> bool:
        return int(np.count_nonzero(~np.isnan(self.values))) >= max(len(self.words), 1)

    @property
    def is_row_number(self) -> bool:
        return bool(self.says(_ROW_NUMBER) and self.values[0] in (0, 1) and self.counts_up)

    @property
    def counts_up(self) -> bool:
        """Whether each value is one more than the last."""
        return bool(np.all(self.values[1:] == self.values[:-1] + 1))

    @property
    def is_count(self) -> bool:
        values = self.values[~np.isnan(self.values)]
        return bool(np.all((values >= 0) & (values == np.round(values))))

    @property
    def factor(self) -> float:
        return factor_in(self.name)

    def says(self, pattern: str) -> bool:
        """Whether the name holds the pattern, in lower case and with spaces for punctuation."""
        return bool(re.search(pattern, _words(self.name)))


@dataclass(eq=False)
class Table:
    source: str
    columns: list[Column]
    lines: Integers  # where each row stands in the file; 1 is the first line
    above: list[list[str]]  # the cells of the lines between the table before and this one
    decimal_comma: bool = False
    place: str = "line"  # what `lines` counts

    @property
    def numeric(self) -> list[Column]:
        """The columns of numbers, without one that only numbers the rows."""
        columns = [column for column in self.columns if column.is_numeric]
        return columns[1:] if len(columns) > 2 and columns[0].is_row_number else columns

    def error(self, reason: str, row: int | np.integer | None = None) -> InputError:
        where = "" if row is None else f", {self.place} {self.lines[row]}"
        return InputError(f"{self.source}{where}: {reason}")

    def numbers(self, column: Column, *, gaps: bool = False) -> Reals:
        """A column's values. Text is refused with its line, as are empty cells unless `gaps`."""
        for row, word in column.words.items():
            other_mark = parse_cell(word, not self.decimal_comma) is not None
            hint = "; its decimal mark or unit is not that of the other rows" if other_mark else ""
            raise self.error(f"{word!r:.40} in {column.title} is not a number{hint}", row)
        if not gaps:
            self.require(np.isfinite(column.values), f"{column.title} has no finite value")
        return column.values

    def refuse_text(self) -> None:
        """Name the first cell that is text, which may be why too few columns hold numbers."""
        for column in self.columns:
            self.numbers(column, gaps=True)

    def has_other_mark(self, word: str) -> bool:
        mark = self.decimal_comma
        return parse_cell(word, mark) is None and parse_cell(word, not mark) is not None

    def require(self, good: np.ndarray, reason: str) -> None:
        """Refuse the first row that is not good."""
        if not good.all():
            raise self.error(reason, np.argmin(good))

    def chosen(self, wanted: Sequence[str], *meanings: str) -> list[Column]:
        """The columns that --columns names; each of `meanings` is one way to list them."""
        if len(wanted) not in [meaning.count(",") + 1 for meaning in meanings]:
            raise self.error(f"give --columns as {' or '.join(meanings)}")
        names = [column.name for column in self.columns]
        bare = [re.sub(r"\s*[(\[].*", "", name) for name in names]
        found = []
        for name in wanted:
            index = find_name(names, name) if name else None
            if index is None and (not name or (index := find_name(bare, name)) is None):
                raise self.error(f"there is no column {name!r}; it has {self.listing()}")
            found.append(self.columns[index])
        if len(set(found)) < len(found):
            raise self.error("--columns names one column twice")
        return found

    def listing(self) -> str:
        columns = [column for column in self.columns if column.is_numeric][:12]
        return ", ".join(f"{c.number} ({c.name:.40})" if c.name else str(c.number) for c in columns)

    def setting(self, key: str) -> list[str]:
        """The cells after the last `key` above the table: `key,value,unit` or `key: value`.

        `key` is a pattern, in lower case and with spaces for punctuation.
        """
        return next(self._settings(key), [])

    def _settings(self, key: str) -> Iterator[list[str]]:
        for cells in reversed(self.above):
            for index, cell in enumerate(cells):
                name, *value = re.split("[:=]", cell, maxsplit=1)
                value = [text.strip() for text in [*value, *cells[index + 1 :]] if text.strip()]
                if value and re.fullmatch(key, _words(name)):
                    yield value

    def number_setting(self, key: str, least: float = 0) -> float | None:
        """A setting that is a number above `least`, in its base unit.

        The unit may follow the number, or the key as in "RBW (kHz)".
        """
        cells = self.setting(key) or self._setting_with_unit(key)
        cells = [_SAMPLES_A_SECOND.sub("Hz", f" {cell}").strip() for cell in cells]
        grouped = re.match(r"\d{1,3}(,\d{3})+(?![\d.])", ",".join(cells))  # cut at its commas
        texts = [grouped[0]] if grouped and not self.decimal_comma else []
        for text in (*texts, " ".join(cells[:2]), *cells[:1]):
            parsed = parse_cell(text, self.decimal_comma) or parse_cell(text)
            if (
                parsed
                and (parsed[1] or text in (*texts, cells[0]))
                and least < parsed[0] < math.inf
            ):
                return parsed[0]
        return None

    def _setting_with_unit(self, key: str) -> list[str]:
        names = (re.split("[:=]", cell)[0] for cells in reversed(self.above) for cell in cells)
        for name in names:
            if found := re.fullmatch(f"(?:{key}) (?P<unit>{_UNIT_IN_KEY})", _words(name)):
                unit = unit_in(re.sub("sa? s$|sps$", "hz", found["unit"]))
                return [*self.setting(re.escape(found[0]))[:1], unit]
        return []

    def unit_setting(self, key: str) -> str:
        return unit_in(self.unit_label(key))

    def unit_label(self, key: str) -> str:
        """The last such setting that names a unit, as it is written."""
        return next((cells[0] for cells in self._settings(key) if unit_in(cells[0])), "")


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", name[:200].lower()).strip()


def upright(table: Table) -> Table:
    """A table whose rows are headed and whose columns are not, turned over; any other as it is."""
    if len(table.columns) < 4:
        return table
    labels, *columns = table.columns
    names = list(labels.words.values())
    headed = 1 < len(set(names)) == len(table.lines) < len(columns)
    if not headed or any(column.name for column in columns):
        return table
    rows = np.array([column.values for column in columns]).T
    turned = [
        Column(
            row + 1,
            name,
            unit_in(name),
            rows[row],
            {n: column.words[row] for n, column in enumerate(columns) if row in column.words},
            {n: column.marks[row] for n, column in enumerate(columns) if row in column.marks},
        )
        for row, name in enumerate(names)
    ]
    places = np.arange(len(columns)) + 2
    return Table(table.source, turned, places, table.above, table.decimal_comma, "column")


def only_table(tables: Sequence[Table], flags: Flags) -> tuple[Table, Flags]:
    """The table of a file that should hold one, and the flags that are left for reading it."""
    if len(tables) == 1:
        return tables[0], flags
    if flags.channel is None:
        raise tables[1].error(
            "the text above this line breaks the numbers into separate tables; "
            f"fix it, or choose one with --channel 1 to {len(tables)}",
            0,
        )
    names = [str(number + 1) for number in range(len(tables))]
    index = choose_channel(tables[0].source, names, flags.channel)
    return tables[index], flags.model_copy(update={"channel": None})


def evenly_spaced(values: Reals, tolerance: float = 0.02) -> bool:
    """Whether three or more values step by one amount, up or down."""
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        return len(steps) > 1 and bool(np.all(abs(steps / np.mean(steps) - 1) <= tolerance))
