"""The axis of an error-rate table: which column it is, and what it measures."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Reals
from instruments.files.tables.cells import parse_cell
from instruments.files.tables.levels import LEVEL_UNITS, to_decibels
from instruments.files.tables.table import Column, Table
from instruments.files.text import note

NAMES = {"snr": "SNR", "ebn0": "Eb/N0", "esn0": "Es/N0", "cn0": "C/N0", "dbm": "received power"}
SNR_KINDS = ("snr", "ebn0", "esn0")

_MEASURED = r"^snr measured"
_HEADINGS = {
    "ebn0": r"\be ?b ?(over )?n ?[0o]|^snr per bit",
    "esn0": r"\be ?s ?(over )?n ?[0o]|^snr per symbol",
    "cn0": r"\b((c|pr?) ?(over )?n ?[0o]|s n ?0|[cs]nr ?0)(\b|db)|db ?hz",
    "snr": r"\b(snr\w*|s n|c n|cnr)\b(?! ?[0o]\b)",
}
_TRUST = ("ebn0", "esn0", "snr", "cn0", "dbm")  # those with a single meaning first
_LINEAR = r"\blin(ear)?\b"
_RECEIVED = r"\brx|rx\b|receiv|input|rssi|wanted|\bp ?in\b"
_NOT_RECEIVED = r"noise|interf|jam|block|unwanted|\btx|tx\b|transmit|\bn ?0\b|\blo\b"
_NO_SNR = (
    rf"att|loss|gain|dist|range|offset|jitter|time|temp|\b([cs] [ij]|[cs]ir|inr)\b|{_NOT_RECEIVED}"
)
_UNNAMED = r"^((x|x axis|col(umn)? ?\d+|var ?\d+|\d+|unnamed.*|axis) ?)?((in )?db)?$"
_BANDWIDTH = re.compile(r"(?:\bin|[(\[/,]|\bbw) ?(\d[\d.]* ?[kM]?Hz)")
_LIKELY_SNR_DB = (-40, 60)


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


def is_ratio(column: Column) -> bool:
    return not np.any((column.values < 0) | (column.values > 1)) and not column.is_count


def axis_column(table: Table, given: str | None = None) -> Column:
    """The column that is most surely an SNR; else a power; else the first that is no ratio."""

    def rank(column: Column) -> tuple[bool, ...]:
        kind = axis_of(column)
        return (
            kind == given and given not in SNR_KINDS,
            column.says(_MEASURED),  # a run's own reading
            *(kind == each for each in _TRUST),
            not column.says(_LINEAR),
            column.says(_RECEIVED),
        )

    columns = table.numeric
    if named := [column for column in columns if axis_of(column)]:
        return max(named, key=rank)
    for column in filter(axis_of, table.columns):
        table.numbers(column)  # it holds text, which is the true fault
    if len(columns) < 2:
        table.refuse_text()
        raise table.error("an error curve needs a column of SNR and one of error rates")
    is_swapped = is_ratio(columns[0]) and not is_ratio(columns[1])
    return columns[1] if is_swapped and len(columns) < 5 else columns[0]


def read_axis(table: Table, column: Column, given: str | None) -> Axis:
    """The column in decibels. A heading that names another quantity is never taken for an SNR."""
    kind, levels = axis_of(column), table.numbers(column, gaps=True)
    if kind and given not in (None, kind):
        note(f"{table.source}: {column.title} is read as {NAMES[kind]}, as its heading says")
    if kind is None:
        _refuse_other_axis(table, column, given)
    elif kind == "dbm":
        levels = to_decibels(levels, column.unit)[0]
    if column.says(_LINEAR) and kind != "dbm":
        table.require(~(levels <= 0), f"{column.title} should be above 0")
        levels = 10 * np.log10(levels)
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
    if column.says(_NO_SNR):
        raise table.error(
            f"{column.title} is no SNR; add a column of Eb/N0, SNR or received power in dBm"
        )
    known = column.values[np.isfinite(column.values)]
    unlikely = np.all(known < _LIKELY_SNR_DB[0]) or np.all(known > _LIKELY_SNR_DB[1])
    if not column.name and column.is_row_number and any(each.name for each in table.columns):
        raise table.error("the first column only numbers the rows; add one of Eb/N0 or SNR")
    if unlikely or not column.says(_UNNAMED):
        raise table.error(
            f"{column.title} is not known to be an SNR; if it is one, or a received power, "
            "give --axis snr, ebn0, esn0, cn0 or dbm"
        )


def bits_per_symbol(table: Table) -> float | None:
    """What Es/N0 beside Eb/N0 implies."""
    found = {axis_of(c): c.values for c in table.numeric if not c.says(_LINEAR)}
    if "esn0" not in found or "ebn0" not in found:
        return None
    step_db = float(found["esn0"][0]) - float(found["ebn0"][0])
    return 10 ** (step_db / 10) if abs(step_db) < 100 else None
