"""Waveforms saved as tables, by oscilloscopes or by hand."""

from __future__ import annotations

import re

import numpy as np

from instruments.files.flags import Flags, choose_channel
from instruments.files.samples.recording import Recording
from instruments.files.tables.cells import parse_cell, unit_scale
from instruments.files.tables.table import Column, Table
from instruments.files.text import line_list, note

_TIME = r"^(t|x|x axis|time\w*|zeit|seconds?)\b"
_STEP = r"sample interval|x ?increment|time ?step|dt"
_RAIL = r"^({0})(data|ch\w*|samples?|val\w*|sig\w*|out|in|\d+)?\b|(\b|data|\d)({0})( m?v)?$"
_IN_PHASE, _QUADRATURE = (
    _RAIL.format("i|re|real|in ?phase"),
    _RAIL.format(r"q|im|imag\w*|quadrature"),
)
_RATE = r"sampl\w* (rate|freq\w*)|fs"
_LEAST_INDEXED = 8  # fewer samples might rise by one volt each


def is_waveform(table: Table) -> bool:
    """Whether the table says that it holds samples in time."""
    timed = any(map(_is_time, table.numeric[:2]))
    return bool(timed or _rigol_step(table) or _settings_beside(table) or _iq_pair(table.numeric))


def _is_time(column: Column) -> bool:
    return bool(column.says(r"^(t|time\w*|seconds?)$") or unit_scale(column.unit, "s"))


def waveform_from_table(table: Table, flags: Flags) -> Recording:
    time, channels, step = _layout(table, flags)
    pair = channels if flags.columns and len(channels) == 2 else _iq_pair(channels)
    if not pair or flags.channel:
        names = [re.sub(r"(?<=.)\s*[(\[].*", "", column.title) for column in channels]
        pair = [channels[choose_channel(table.source, names, flags.channel)]]
    rails = [table.numbers(c, gaps=True) * (unit_scale(c.unit, "V") or 1) / c.factor for c in pair]

    # Oscilloscopes leave the cells empty where the screen reaches past the record.
    there = np.flatnonzero(~np.isnan(rails[0]))
    if len(there) < 2:
        raise table.error(f"{pair[0].title} holds fewer than two samples")
    kept = np.zeros(len(table.lines), bool)
    kept[there[0] : there[-1] + 1] = True
    if not kept.all():
        where = line_list(table.lines[~kept].tolist(), table.place)
        note(f"{table.source}, {where}: a row with no sample of {pair[0].title} is left out")
    for column, rail in zip(pair, rails, strict=True):
        table.require(~kept | (abs(rail) < 1e18), f"{column.title} has no valid sample")
    samples = rails[0][kept] + 1j * rails[1][kept] if len(rails) == 2 else rails[0][kept]

    if time is not None and not flags.sample_rate:
        step = _time_step(table, time)
    rate = table.number_setting(_RATE)
    if step and not (rate and abs(rate * step - 1) < 1e-6):  # the times are printed more coarsely
        rate = float(f"{1 / step:.12g}")
    return Recording(
        table.source,
        "table",
        len(samples),
        len(rails) == 2,
        lambda start, count: samples[start : start + count],
        flags.sample_rate or rate,
    )


def _layout(table: Table, flags: Flags) -> tuple[Column | None, list[Column], float | None]:
    """The column of times, those of samples, and the time step if a setting gives it."""
    columns = [column for column in table.columns if column.is_numeric]
    step = table.number_setting(_STEP)
    if flags.columns:
        chosen = table.chosen(flags.columns, "VOLTS", "TIME,VOLTS", "TIME,I,Q")
        return (chosen[0], chosen[1:], None) if len(chosen) > 1 else (None, chosen, step)
    if not columns:
        raise table.error("no column holds numbers")
    if rigol := _rigol_step(table):
        names = [name for name in table.above[-2] if name.lower() not in _RIGOL_OTHERS]
        channels = columns[-len(names) :]  # whether or not an index stands before them
        for column, name in zip(channels, names, strict=False):
            column.name, column.unit = name, ""
        return None, channels, rigol
    if _settings_beside(table):
        return table.columns[3], table.columns[4:], None
    columns = [column for column in columns if not _is_index(column)] or columns
    first, *others = sorted(columns, key=lambda column: not _is_time(column))
    if not others and _is_time(first):
        raise table.error(f"it holds {first.title} but no samples; was the channel switched on?")
    if not others or _iq_pair([first, others[0]]):
        return None, columns, step
    if first.is_row_number or first.says(r"^(sample|sequence|point)s?$"):
        return None, others, step
    if _is_time(first) or first.says(_TIME) or np.all(first.values[1:] > first.values[:-1]):
        return first, [column for column in others if not _is_time(column)] or others, None
    if first.name:
        return None, columns, step
    raise table.error(
        "the first column is not a rising time; head the columns I,Q, or choose with --columns"
    )


def _is_index(column: Column) -> bool:
    """Whatever it is called, a column that counts the rows is neither a time nor a signal."""
    is_long = len(column.values) >= _LEAST_INDEXED
    return column.is_row_number or (is_long and column.counts_up and not _is_time(column))


_RIGOL_OTHERS = ("", "x", "start", "increment")


def _rigol_step(table: Table) -> float | None:
    """From `X,CH1,Start,Increment` above `Sequence,Volt,-6e-3,1e-6`."""
    if len(table.above) < 2 or "increment" not in map(str.lower, table.above[-2]):
        return None
    step = parse_cell([cell for cell in ["", *table.above[-1]] if cell][-1], table.decimal_comma)
    return step[0] if step and step[0] > 0 else None


def _settings_beside(table: Table) -> bool:
    """Older Tektronix models write their settings to the left of the first samples."""
    words = table.columns[0].words.values()
    return len(table.columns) >= 5 and any(word.lower() == "record length" for word in words)


def _iq_pair(columns: list[Column]) -> list[Column]:
    rails = [[c for c in columns if c.says(name)] for name in (_IN_PHASE, _QUADRATURE)]
    return [rails[0][0], rails[1][0]] if all(rails) else []


def _time_step(table: Table, time: Column) -> float:
    """The mean step. Times are often printed too coarsely to give it from two neighbours."""
    times = table.numbers(time) * (unit_scale(time.unit, "s") or 1) / time.factor
    table.require(abs(times) < 1e18, "the time is out of range")
    step = float(times[-1] - times[0]) / (len(times) - 1)
    steps = np.diff(times, prepend=times[0] - step)
    fix = "resample it, or give --sample-rate to ignore its times"
    if not step > 1e-18:
        raise table.error(f"the times do not rise; {fix}")
    rounding = 1e-5 * abs(times).max()
    if np.any(abs(steps - step) > step / 2 + rounding):
        usual = np.median(steps[1:])  # a long gap moves the mean away from every step
        odd = abs(steps[1:] - usual) > usual / 2 + rounding
        row = np.argmax(odd if odd.any() else abs(steps[1:] - step)) + 1
        raise table.error(f"the time step changes; {fix}", row)
    return step
