"""The axis of an error-rate table: which column it is, and what it measures."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Reals
from instruments.files.readers import rate_headings as heading
from instruments.files.tables.cells import parse_cell, unit_in
from instruments.files.tables.dialect import is_comment
from instruments.files.tables.levels import LEVEL_UNITS, to_decibels
from instruments.files.tables.table import Column, Table, evenly_spaced
from instruments.files.text import note

NAMES = {"snr": "SNR", "ebn0": "Eb/N0", "esn0": "Es/N0", "cn0": "C/N0", "dbm": "received power"}

_HEADINGS = {
    "ebn0": r"\be ?b ?(over )?n ?[0o]|^snr per bit",
    "esn0": r"\be ?s ?(over )?n ?[0o]|^snr per symbol",
    "cn0": r"\b((c|pr?) ?(over )?n ?[0o]|s n ?0|[cs]nr ?0)(\b|db)|db ?hz",
    "snr": r"\b(snr\w*|s n|c n|cnr)\b(?! ?[0o]\b)",
}
_TRUST = ("ebn0", "esn0", "snr", "cn0", "dbm")  # those with a single meaning first
_LINEAR = r"\blin(ear)?\b"
_RECEIVED = r"\brx|rx\b|receiv|input|rssi|wanted|measured|\bp ?in\b"
_NOT_RECEIVED = r"noise|interf|jam|block|unwanted|\btx|tx\b|transmit|\bn ?0\b|\blo\b"
_UNNAMED = r"^((x|x axis|col(umn)? ?\d+|var ?\d+|\d+|unnamed.*|axis) ?)?((in )?db)?$"
_BANDWIDTH = re.compile(r"(?:\bin|[(\[/,]|\bbw) ?(\d[\d.]* ?[kM]?Hz)")
_LIKELY_SNR_DB = (-40, 60)
_LEAST_SWEEP_DB = 3


@dataclass(frozen=True, eq=False)
class Axis:
    column: Column
    kind: str | None  # a key of NAMES; None if the file does not say
    levels_db: Reals


def axis_of(column: Column) -> str | None:
    """What a column's heading says that it is."""
    if column.says("margin|penalty|improvement|offset"):  # a difference of two SNRs
        return None
    if kind := next((kind for kind, words in _HEADINGS.items() if column.says(words)), None):
        return kind
    is_power = column.unit in LEVEL_UNITS and LEVEL_UNITS[column.unit][2] == "dBm"
    return "dbm" if is_power and not column.says(_NOT_RECEIVED) else None


def with_headings(table: Table) -> Table:
    """The table with the line above as its headings, if that names an axis, as "Eb/N0,16,64"."""
    cells = table.above[-1] if table.above else []
    cells = cells[0].split() if len(cells) == 1 else cells
    if len(cells) < len(table.columns) or any(axis_of(c) for c in table.columns):
        return table
    columns = [
        replace(column, name=cell, unit=column.cell_unit or unit_in(cell))
        for column, cell in zip(table.columns, cells, strict=False)
    ]
    is_setting = any(cells[len(columns) :]) or is_comment(cells[0])
    return replace(table, columns=columns) if axis_of(columns[0]) and not is_setting else table


def axis_columns(table: Table, given: str | None = None) -> list[Column]:
    """The columns of levels, the likeliest first. A column of rates or counts is never one."""
    columns = table.numeric
    rates = [column for column in columns if _is_measured(column, column is columns[0])]
    named = [c for c in columns if axis_of(c) and c not in rates and len(c.known)]
    if not named:
        return _unnamed_axes(table)
    spans = {column: float(np.ptp(_decibels(column, column.known))) for column in named}
    least = min(_LEAST_SWEEP_DB, max(spans.values()) / 3)  # less is a reading, as an SNR's error

    def rank(column: Column) -> tuple[bool, ...]:
        kind = axis_of(column)
        return (
            kind == given,
            column.name == "snr_measured_db",  # a run's own reading
            any(column.number < first.number for first in rates[:1]),
            *(kind == each for each in _TRUST),
            not column.says(_LINEAR),
            column.says(_RECEIVED),
        )

    return sorted((c for c in named if not spans[c] < least), key=rank, reverse=True)


def _is_measured(column: Column, is_first: bool) -> bool:
    """Whether it holds rates or counts. An SNR within 0..1 stands first, or steps evenly."""
    if heading.holds_ratios(column):
        is_stepped = axis_of(column) != "dbm" and evenly_spaced(np.unique(column.known))
        return bool(heading.quantity(column)) or not (is_first or is_stepped)
    is_count = heading.holds_counts(column) and column.says(f"err|bits|{heading.FRAME}")
    return not is_first and bool(is_count or heading.quantity(column))


def _unnamed_axes(table: Table) -> list[Column]:
    """The first column that holds no ratios, and any like it that stands between two curves."""
    columns = [column for column in table.columns if column.is_numeric]
    for column in table.columns:
        if len(columns) < 2 or (axis_of(column) and column not in columns):
            table.numbers(column, gaps=True)  # it holds text, which is the true fault
    if len(columns) < 2:
        raise table.error("an error curve needs a column of SNR and one of error rates")
    ratios = [heading.holds_ratios(column) for column in columns]
    if table.numeric != columns and not ratios[1] and evenly_spaced(np.unique(columns[1].known)):
        columns, ratios = columns[1:], ratios[1:]  # the first only numbers the rows
    is_swapped = ratios[:2] == [True, False] and not columns[0].is_count and len(columns) < 5
    return [columns[is_swapped]] + [
        column
        for index, column in enumerate(columns[2:], 2)
        if ratios[index - 1 : index + 2] == [True, False, True] and column.says(_UNNAMED)
    ]


def own_axis(
    table: Table, axes: list[Column], head: Column, heads: list[Column], rivals: list[Column]
) -> Column:
    """A curve's axis: the one beside it, the one of its name, or the one that all curves share.

    `heads` are the table's curves, and `rivals` those among which this one was chosen.
    """
    places = sorted(each.number for each in heads)
    peers = [each for each in axes if axis_of(each) == axis_of(axes[0])]
    between = [each for each in axes if places[0] < each.number < places[-1]]
    leads = any(each.number < places[0] for each in peers)
    trails = any(each.number > places[-1] for each in axes)
    if between and leads != trails:
        nearest = sorted(peers, key=lambda each: sum(_is_between(each, head, n) for n in places))
        own = next(each for each in nearest if (each.number < head.number) == leads)
        if not any(_is_between(own, head, each.number) for each in between if each not in peers):
            return own
    else:
        named = [each for each in peers if _own_words(each, peers) == _own_words(head, rivals)]
        if len(named) == 1 and _own_words(head, rivals):
            return named[0]
        alike = [each for each in peers if each.says(_RECEIVED) == axes[0].says(_RECEIVED)]
        agree = all(np.allclose(c.values, axes[0].values, 0, 0.01, equal_nan=True) for c in alike)
        is_shared = agree or (len(alike) < len(rivals) and not between)
        if len(rivals) < 2 or (is_shared and not _is_anothers(table, axes[0], head, rivals)):
            return axes[0]
    raise table.error(
        f"it is not clear which column is the axis of {head.title}; it has {table.listing()}. "
        "Give --columns SNR,BER or SNR,ERRORS,BITS"
    )


def _is_anothers(table: Table, axis: Column, head: Column, rivals: list[Column]) -> bool:
    """Whether the axis bears another curve's name, while a column like it bears this one's."""

    def bears(column: Column, curve: Column) -> bool:
        return set() < _own_words(curve, rivals) <= set(heading.words(column.name).split())

    alike = [c for c in table.numeric if c.unit == axis.unit and c not in rivals and bears(c, head)]
    return bool(alike) and axis not in alike and any(bears(axis, each) for each in rivals)


def _is_between(one: Column, other: Column, place: int) -> bool:
    return min(one.number, other.number) < place < max(one.number, other.number)


def _own_words(column: Column, others: list[Column]) -> set[str]:
    shared = set.intersection(*(set(heading.words(each.name).split()) for each in others))
    return set(heading.words(column.name).split()) - shared


def _decibels(column: Column, values: Reals) -> Reals:
    if axis_of(column) == "dbm":
        return to_decibels(values, column.unit)[0]
    return to_decibels(values, "mW")[0] if column.says(_LINEAR) else values


def read_axis(table: Table, column: Column, given: str | None) -> Axis:
    """The column in decibels. A heading that names another quantity is never taken for an SNR."""
    kind, levels = axis_of(column), table.numbers(column, gaps=True)
    if kind and given not in (None, kind):
        note(f"{table.source}: {column.title} is read as {NAMES[kind]}, as its heading says")
    if kind is None:
        _refuse_other_axis(table, column, given)
    levels = _decibels(column, levels)
    stated = _BANDWIDTH.search(column.name) if kind == "snr" else None
    if stated and (hertz := parse_cell(stated[1])) and hertz[0] > 0:  # "SNR in 2500 Hz"
        return Axis(column, "cn0", levels + 10 * math.log10(hertz[0]))
    return Axis(column, kind or given, levels)


def _refuse_other_axis(table: Table, column: Column, given: str | None) -> None:
    if column.unit in LEVEL_UNITS and LEVEL_UNITS[column.unit][2] == "dBuV":
        raise table.error(
            f"{column.title} is a voltage, which may be an EMF or a terminal voltage; "
            "give the received power in dBm"
        )
    if given:
        return
    if column.says(rf"att|\b[cs] [ij]\b|{_NOT_RECEIVED}"):
        raise table.error(
            f"{column.title} is no SNR; add a column of Eb/N0, SNR or received power in dBm"
        )
    known = column.known
    unlikely = np.all(known < _LIKELY_SNR_DB[0]) or np.all(known > _LIKELY_SNR_DB[1])
    if not column.name and column.is_row_number and any(each.name for each in table.columns):
        raise table.error("the first column only numbers the rows; add one of Eb/N0 or SNR")
    if unlikely or not column.says(_UNNAMED):
        raise table.error(
            f"{column.title} is not known to be an SNR; if it is one, or a received power, "
            "give --axis snr, ebn0, esn0, cn0 or dbm"
        )


def bits_per_symbol(axes: list[Column]) -> float | None:
    """What Es/N0 beside Eb/N0 implies."""
    found = {axis_of(c): c.values for c in axes if not c.says(_LINEAR)}
    if "esn0" not in found or "ebn0" not in found:
        return None
    step_db = float(found["esn0"][0]) - float(found["ebn0"][0])
    return 10 ** (step_db / 10) if abs(step_db) < 100 else None
