"""Traces that spectrum analyzers save."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from instruments.files.flags import Flags, choose_channel, find_name, listed
from instruments.files.tables.cells import is_unit, unit_in, unit_scale
from instruments.files.tables.levels import (
    LEVEL_UNITS,
    given_unit,
    heading_unit,
    to_decibels,
    whole_unit,
)
from instruments.files.tables.reader import read_tables
from instruments.files.tables.table import Column, Table, evenly_spaced
from instruments.files.text import PathLike, note

_FREQUENCY = r"^(f|fre[qc]\w*|fr.quence|stimulus|offset)\b"
_X_UNIT = r"x (axis )?units?|freq\w* units?"
_NO_LEVEL = r"\b(phase|angle|deg(rees?)?|rad(ians?)?|v?swr|ohms?|delay|smith|polar)\b"
_Y_UNIT = r"y (axis )?units?|(trace|amplitude|level|power|data) (data )?units?|trace data|units?"
_RBW = r"rbw|res(olution)? (bw|bandwidth)"
_ACTIVE = r"(active|selected) trace"
_SURELY_HERTZ = 1e5  # as MHz or GHz it would be past any analyzer
_LIKELY_DB = 400.0  # analyzers mark an unused or invalid point with -893 or 9.91e37
_TRACE_NAME = re.compile(r"trace ?(\d+|[a-f])\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class SavedTrace:
    """Level in decibels against rising frequency in Hz. An invalid point is NaN."""

    name: str
    frequency: Reals
    level: Reals
    unit: str
    resolution_bandwidth: float | None


def read_trace(path: PathLike, **flags: Any) -> SavedTrace:
    """The first trace that holds data, or the one that `channel` names."""
    known = Flags(**flags)
    return trace_from_tables(read_tables(Path(path), known), known)


def is_trace(table: Table) -> bool:
    """Whether the table's headings or settings speak of frequencies."""
    unit = table.unit_setting(_X_UNIT)
    stated = unit_scale(unit, "Hz") or (unit not in LEVEL_UNITS and table.number_setting(_RBW))
    return bool(stated or any(map(_is_frequency, table.numeric[:2])))


def is_spectrum(table: Table) -> bool:
    """Whether it holds only decibels against frequency, so that its dB/Hz is no C/N0."""
    first, *others = table.columns
    return _is_frequency(first) and all(column.unit.startswith("dB") for column in others)


def trace_names(tables: Sequence[Table], flags: Flags) -> list[str]:
    return list(_find_traces(tables, flags))


def trace_to_judge(tables: Sequence[Table], flags: Flags) -> SavedTrace:
    """The trace that is chosen, or active, or the only one. A verdict rests on no guess."""
    found = _find_traces(tables, flags)
    if flags.channel is None and len(found) > 1:
        names = list(found)
        points = [np.array([axis.values, level.values]) for _, axis, level in found.values()]
        active = find_name(names, _active_trace(tables[0]))
        if active is None and not all(np.array_equal(p, points[0], equal_nan=True) for p in points):
            raise tables[0].error(f"it holds several traces; give --channel one of {listed(names)}")
        flags = flags.model_copy(update={"channel": names[active or 0]})
        note(f"{tables[0].source} holds several traces; reading {flags.channel}")
    return trace_from_tables(tables, flags)


def _active_trace(table: Table) -> str:
    """The name in a setting, or the one under which Tektronix writes "Selected,true"."""
    pairs = itertools.pairwise(table.above)
    selected = [title[0] for title, cells in pairs if cells[:2] == ["Selected", "true"]]
    return selected[0] if len(selected) == 1 else "".join(table.setting(_ACTIVE)[:1])


def trace_from_tables(tables: Sequence[Table], flags: Flags) -> SavedTrace:
    found = _find_traces(tables, flags)
    name = list(found)[choose_channel(tables[0].source, list(found), flags.channel)]
    table, frequency, level = found[name]
    heads = tables[: tables.index(table) + 1][::-1]  # settings may stand above an earlier trace
    hertz = _hertz(heads, frequency, flags)
    steps = np.diff(hertz, prepend=hertz[0]) * (1 if hertz[-1] > hertz[0] else -1)
    table.require(steps >= 0, "the frequency turns back")
    if hertz[0] == hertz[-1]:
        raise table.error("the trace has one frequency; save a sweep, not a zero span")
    levels, unit = to_decibels(table.numbers(level, gaps=True), _level_unit(heads, level, flags))
    levels = np.where(abs(levels) < _LIKELY_DB, levels, np.nan)
    if np.isnan(levels).all():
        raise table.error(f"{name} has no valid level in {unit}; is --level-unit wrong?")
    hertz, rows = np.unique(hertz, return_index=True)  # joined sweeps share their end points
    if (repeated := len(levels) - len(rows)) > len(rows) / 20:
        note(f"{table.source}: {repeated:,} rows repeat a frequency, and are left out")
    return SavedTrace(name, hertz, levels[rows], unit, flags.bandwidth or _bandwidth(heads, hertz))


def _bandwidth(heads: Sequence[Table], hertz: Reals) -> float | None:
    """The stated RBW. A bare number that is far below the points' spacing is not in hertz."""
    for table in heads:
        if stated := table.number_setting(_RBW):
            cells = table.setting(_RBW)
            is_bare = bool(cells) and not unit_in(" ".join(cells[:2]))
            if is_bare and stated < min(float(np.median(np.diff(hertz))) / 100, 1000):
                note(f"{table.source}: its RBW of {stated:g} has no unit; give --bandwidth")
                return None
            return stated
    return None


def _is_frequency(column: Column) -> bool:
    return bool(unit_scale(column.unit, "Hz")) or (not column.unit and column.says(_FREQUENCY))


def _find_traces(tables: Sequence[Table], flags: Flags) -> dict[str, tuple[Table, Column, Column]]:
    """Each trace by its name, whether they stand side by side or one below the other."""
    found: dict[str, tuple[Table, Column, Column]] = {}
    longest = max(len(table.lines) for table in tables)
    for table in tables:
        if len(table.lines) < 3 or (len(table.lines) < 12 and len(table.lines) < longest):
            continue  # markers, or settings that look like rows
        pairs = _pairs(table, flags)
        _refuse_other_quantity(table, [level for _, level in pairs])
        names = table.setting("trace names?")
        for index, (frequency, level) in enumerate(pairs):
            name = names[index] if len(names) == len(pairs) else _name(table, level, len(pairs))
            name = name if name and name not in found else f"Trace {len(found) + 1}"
            used = level.values[np.isfinite(level.values)]
            if not level.says(_NO_LEVEL) and (level.words or (len(used) and np.ptp(used) > 0)):
                found[name] = table, frequency, level
    if not found:
        raise InputError(f"{tables[0].source} holds no trace: three or more levels that differ")
    return found


def _refuse_other_quantity(table: Table, columns: list[Column]) -> None:
    stated = "".join(table.setting(_Y_UNIT)[:1])
    if columns and all(column.says(_NO_LEVEL) for column in columns):
        stated = columns[0].name
    elif not (re.search(_NO_LEVEL, stated.lower()) or unit_scale(unit_in(stated), "s")):
        return
    what = "phases" if re.search("phase|angle|deg|rad", stated.lower()) else "another quantity"
    raise table.error(f"it holds {what} ({stated:.40}), not levels; save a trace in dB")


def _pairs(table: Table, flags: Flags) -> list[tuple[Column, Column]]:
    """Each column of levels, with the frequencies that stand nearest before it."""
    if flags.columns:
        frequency, level = table.chosen(flags.columns, "FREQUENCY,LEVEL")
        return [(frequency, level)]
    columns = table.numeric
    named = [column for column in columns if _is_frequency(column)]
    # Levels may speak of hertz too, as "V²/Hz" and "433 MHz unit" do.
    axes = [column for column in named if _is_ordered(column.known)] or named[:1]
    axes = axes[:1] if axes == columns else axes
    axes = axes or [column for column in columns if evenly_spaced(column.values, 0.2)][:1]
    axes = axes or [column for column in columns if np.all(np.diff(column.values) >= 0)][:1]
    if not axes or len(columns) < 2:
        if axes:
            table.refuse_text()
        raise table.error(
            f"no frequencies and levels were found; it has {table.listing()}. "
            "Give --columns FREQUENCY,LEVEL"
        )
    return [
        (next((axis for axis in axes[::-1] if axis.number < column.number), axes[0]), column)
        for column in columns
        if column not in axes
    ]


def _is_ordered(values: Reals) -> bool:
    return bool(np.all(values[1:] >= values[:-1]) or np.all(values[1:] <= values[:-1]))


def _name(table: Table, level: Column, count: int) -> str:
    if level.name:
        return re.sub(r"\s*[(\[].*", "", level.name)
    titles = [match[0] for cells in table.above if (match := _TRACE_NAME.match(cells[0]))]
    return titles[-1] if titles and count == 1 else ""


def _hertz(heads: Sequence[Table], column: Column, flags: Flags) -> Reals:
    table, values = heads[0], heads[0].numbers(column) * column.factor
    table.require(abs(values) < 1e15, "the frequency is out of range")
    if flags.frequency_unit:
        scale = is_unit(flags.frequency_unit) and unit_scale(unit_in(flags.frequency_unit), "Hz")
        if not scale:
            raise InputError("give --frequency-unit Hz, kHz, MHz or GHz")
        return values * scale
    for unit in (column.unit, *(head.unit_setting(_X_UNIT) for head in heads)):
        if scale := unit_scale(unit, "Hz"):
            return values * scale
        if unit_scale(unit, "s"):
            raise table.error("the trace runs in time; save a sweep, not a zero span")
    scales = _scales_of_span(heads, values)
    if len(scales) > 1 or not (scales or abs(values).max() >= _SURELY_HERTZ):
        raise table.error("the frequencies have no unit; give --frequency-unit Hz, kHz, MHz or GHz")
    return values * max(scales, default=1)


def _scales_of_span(heads: Sequence[Table], values: Reals) -> set[float]:
    """The units, in hertz, in which the frequencies start, stop or centre where settings say."""
    low, high = values.min(), values.max()
    scales = set()
    for word, value in {"start": low, "stop": high, "cent(er|re)": (low + high) / 2}.items():
        for head in heads:
            key = rf"(freq\w* )?{word}( freq\w*)?"
            stated, cells = head.number_setting(key), head.setting(key)
            is_bare = bool(cells) and not unit_in(" ".join(cells[:2]))
            if stated and (stated >= _SURELY_HERTZ or not is_bare):
                scales |= {s for s in (1.0, 1e3, 1e6, 1e9) if abs(value * s / stated - 1) < 0.05}
    return scales


def _level_unit(heads: Sequence[Table], column: Column, flags: Flags) -> str:
    table = heads[0]
    titles = [cells for cells in table.above if _TRACE_NAME.match(cells[0])]
    if (unit := given_unit(flags) or heading_unit(table, column)) in LEVEL_UNITS:
        return unit
    labels = [head.unit_label(_Y_UNIT) for head in heads]
    for label in labels + [cell for cells in titles[-1:] for cell in cells if is_unit(cell)]:
        if (unit := whole_unit(table, label)) in LEVEL_UNITS:
            return unit
    if np.any(column.values < 0):
        note(f"{table.source} gives its levels no unit; they are read as relative dB")
        return "dB"
    raise table.error("the levels could be decibels, volts or watts; give --level-unit")
