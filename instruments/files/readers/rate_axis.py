"""The axis of an error-rate table: which column it is, and what it measures."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import replace
from typing import Literal

import numpy as np

from dsp.arrays import Reals
from instruments.files.readers import rate_headings as heading
from instruments.files.tables.cells import parse_cell, unit_in
from instruments.files.tables.dialect import is_comment
from instruments.files.tables.levels import LEVEL_UNITS, to_decibels
from instruments.files.tables.table import Column, Table, evenly_spaced
from instruments.files.text import note

Use = Literal["judged", "reference", "listed"]  # only a judged curve may not be theory
NAMES = {"snr": "SNR", "ebn0": "Eb/N0", "esn0": "Es/N0", "cn0": "C/N0", "dbm": "received power"}

_HEADINGS = {
    "ebn0": r"\be ?b ?(over )?n ?[0o]|^snr per bit",
    "esn0": r"\be ?s ?(over )?n ?[0o]|^snr per symbol",
    "cn0": r"\b((c|pr?) ?(over )?n ?[0o]|s n ?0|[cs]nr ?0)(\b|db)|db ?hz",
    "snr": r"\b(snr\w*|s n|c n|cnr)\b(?! ?[0o]\b)",
}
_TRUST = ("ebn0", "esn0", "snr", "cn0", "dbm", None)  # those with a single meaning first
_OF_A_RUN = "snr_measured_db", "level_dbm"  # what a run reached, beside what it asked for
_LINEAR = r"\blin(ear)?\b"
_NO_LEVEL = r"margin|penalty|improvement|offset|^(tx|transmit\w*) (power|level)|^(mer|loss|evm)\b"
_NOT_RECEIVED = r"noise|interf|jam|block|unwanted|\btx|tx\b|transmit|\bn ?0\b|\blo\b"
_UNNAMED = r"^((x|x axis|col(umn)? ?\d+|var ?\d+|\d+|unnamed.*|axis) ?)?((in )?db)?$"
_BANDWIDTH = re.compile(r"(?:\bin|[(\[/,]|\bbw) ?(\d[\d.]* ?[kM]?Hz)")
_LIKELY_SNR_DB = (-40, 60)
_LEAST_SWEEP_DB = 3
_MOST_LOSS_DB = 15
_ROUNDING_DB = 0.06


def axis_of(column: Column) -> str | None:
    """What a column's heading says that it is."""
    kinds = [kind for kind, words in _HEADINGS.items() if column.says(words)]
    is_power = column.unit in LEVEL_UNITS and LEVEL_UNITS[column.unit][2] == "dBm"
    kinds += ["dbm"] if is_power and not column.says(_NOT_RECEIVED) else []
    return kinds[0] if kinds and not column.says(_NO_LEVEL) else None


def with_headings(table: Table) -> Table:
    """The table with a line above as its headings, if that names an axis, as "Eb/N0,16,64"."""
    for cells in [] if any(map(axis_of, table.columns)) else table.above[:-4:-1]:
        names = cells[0].lstrip("#% ").split() if len(cells) == 1 else cells
        pairs = zip(table.columns, names, strict=False)
        columns = [replace(c, name=name, unit=c.cell_unit or unit_in(name)) for c, name in pairs]
        fits = len(columns) == len(table.columns) and not any(names[len(columns) :])
        is_last = cells is table.above[-1] and not is_comment(cells[0])
        if fits and axis_of(columns[0]) and (is_last or any(map(heading.quantity, columns))):
            return replace(table, columns=columns)
    return table


def axis_columns(table: Table) -> list[Column]:
    """Every column that could hold levels: by its heading, or as it keeps step with such a one."""
    columns = [c for c in table.numeric if not _is_measured(c, c is table.numeric[0])]
    known = [column for column in columns if axis_of(column)] or _unnamed_axes(table)
    spans = {c: float(np.ptp(_decibels(c)[~np.isnan(c.values)])) for c in (*columns, *known)}
    sweep = max(known, key=lambda each: spans[each])

    def could_be_levels(column: Column) -> bool:
        has_unit = column.unit == (sweep.unit or "dB") and not column.says(_NO_LEVEL)
        if column not in spans or len(column.known) <= len(sweep.known) / 2:
            has_failed = column in spans or bool(column.words and not column.is_numeric)
            return has_failed and (has_unit or axis_of(column) == (axis_of(sweep) or ""))
        if spans[column] < min(_LEAST_SWEEP_DB, spans[sweep] / 3):
            return False  # a reading, as an SNR's error
        gaps = np.ma.masked_invalid(column.values - sweep.values)
        is_aside = heading.is_reading(column) or heading.is_tally(column)
        is_other = column.unit or is_aside or column.values[0] == 1
        is_alike = has_unit or (not is_other and abs(gaps).min() < _MOST_LOSS_DB)
        keeps_step = np.ma.ptp(gaps) < max(spans[sweep], spans[column])
        return column in known or bool(is_alike and keeps_step)

    return [column for column in table.columns if column is sweep or could_be_levels(column)]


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
    table: Table, axes: list[Column], head: Column, heads: list[Column], name: str | None, use: Use
) -> tuple[Column, str | None]:
    """The one axis that remains for a curve among `heads`, and --channel if it is still unused."""
    if heading.is_a_runs(table):
        axes = [each for each in axes if each.name in _OF_A_RUN][:1] or axes
    places = {axis: sum(each.number < axis.number for each in heads) for axis in axes}
    leads, trails = 0 in places.values(), len(heads) in places.values()
    if leads != trails and len(set(map(axis_of, axes))) == 1:  # each curve takes the one beside it
        gaps = {axis: places[axis] - heads.index(head) - trails for axis in axes}
        nearest = min(abs(gap) for gap in gaps.values() if (gap <= 0 if leads else gap >= 0))
        axes = [axis for axis in axes if gaps[axis] == (-nearest if leads else nearest)]
    words = {each: set(heading.words(each.name).split()) for each in (*axes, *heads)}
    own = words[head] - set.intersection(*(words[each] for each in heads))
    axes = [axis for axis in axes if set() < own <= words[axis]] or axes
    wanted = set(heading.words(name or "").split())
    named = [axis for axis in axes if set() < wanted <= words[axis]]
    named = [axis for axis in named if wanted == words[axis]] or named
    if len(named) == 1 < len(axes):
        return named[0], None
    measured = [each for each in axes if not heading.is_theory(each)]
    if any(map(axis_of, measured)) and not (use == "reference" or heading.is_theory(head)):
        axes = measured
    if not all(_restates(*pair) for pair in itertools.combinations(axes, 2)):
        raise table.error(
            f"the axis of {head.title} could be {' or '.join(each.title for each in axes[:12])}; "
            "choose one with --channel and its name, or give --columns SNR,BER or SNR,ERRORS,BITS"
        )
    return min(axes, key=lambda each: (_TRUST.index(axis_of(each)), each.says(_LINEAR))), name


def _restates(one: Column, other: Column) -> bool:
    """Whether two axes are equal, or are two kinds of SNR that differ by a constant."""
    gaps = (_decibels(one) - _decibels(other))[~(np.isnan(one.values) & np.isnan(other.values))]
    offset = gaps[0] if len({axis_of(one), axis_of(other)} - {None, "dbm"}) == 2 else 0
    return bool(np.all(abs(gaps - offset) < _ROUNDING_DB))


def _decibels(column: Column) -> Reals:
    if axis_of(column) == "dbm":
        return to_decibels(column.values, column.unit)[0]
    return to_decibels(column.values, "mW")[0] if column.says(_LINEAR) else column.values


def read_axis(table: Table, column: Column, given: str | None) -> tuple[str | None, Reals]:
    """Its kind and its decibels. A heading of another quantity is never taken for an SNR."""
    table.numbers(column, gaps=True)
    kind, levels = axis_of(column), _decibels(column)
    if kind and given not in (None, kind):
        note(f"{table.source}: {column.title} is read as {NAMES[kind]}, as its heading says")
    if column.unit in LEVEL_UNITS and LEVEL_UNITS[column.unit][2] == "dBuV" and not kind:
        raise table.error(
            f"{column.title} is a voltage, which may be an EMF or a terminal voltage; "
            "give the received power in dBm"
        )
    unlikely = np.all(column.known < _LIKELY_SNR_DB[0]) or np.all(column.known > _LIKELY_SNR_DB[1])
    is_index = not column.name and column.is_row_number and any(c.name for c in table.columns)
    if not (kind or given) and (unlikely or is_index or not column.says(_UNNAMED)):
        raise table.error(
            f"{column.title} is not known to be an SNR; add a column of Eb/N0, SNR or received "
            "power in dBm, or if this is one, give --axis snr, ebn0, esn0, cn0 or dbm"
        )
    stated = _BANDWIDTH.search(column.name) if kind == "snr" else None
    if stated and (hertz := parse_cell(stated[1])) and hertz[0] > 0:  # "SNR in 2500 Hz"
        return "cn0", levels + 10 * math.log10(hertz[0])
    return kind or given, levels


def bits_per_symbol(axes: list[Column]) -> float | None:
    """What Es/N0 beside Eb/N0 implies."""
    found = {axis_of(c): c.values for c in axes if not c.says(_LINEAR)}
    if "esn0" not in found or "ebn0" not in found:
        return None
    step_db = float(found["esn0"][0]) - float(found["ebn0"][0])
    return 10 ** (step_db / 10) if abs(step_db) < 100 else None
