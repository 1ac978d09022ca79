"""Which columns of a table hold an APD's levels and its probabilities."""

from __future__ import annotations

import numpy as np

from dsp.arrays import Reals
from instruments.files.flags import Flags, choose_channel
from instruments.files.tables.levels import LEVEL_UNITS, to_decibels
from instruments.files.tables.table import Column, Table, evenly_spaced
from instruments.files.text import note

COUNTS = r"\b(counts?|hits|anzahl|exceedances)\b|^(n|num\w*|no|samples) .*(exceed|above|over)"
SHARE = r"prob|percent|fraction|\b(apd|ccdf|pct|p|pr)\b|wahrsch|anteil"
_EXCEEDED = rf"{SHARE}|{COUNTS}|exceed|survival"
_LEVEL = r"level|lvl|threshold|amplitude|envelope|power|pegel|niveau|ordinate|field|^r$"
CROSSINGS = r"cross|\b(acr|lcr)\b"
TOTAL = r"(total|n|num|number of|no of)? ?samples?( count| size| total)?|total( counts?)?|n"
X_UNIT = r"x (axis )?units?"
_NOT_DATA = r"^(t|time|freq\w*|date|temp\w*)\b(?!.*(exceed|above|percent))"


def is_apd(table: Table) -> bool:
    """Whether the table names a column as an APD's."""
    against_level = table.unit_setting(X_UNIT) in LEVEL_UNITS  # an analyzer's CCDF
    return against_level or any(_is_exceedance(column) for column in table.numeric)


def _is_exceedance(column: Column) -> bool:
    if column.unit in LEVEL_UNITS or column.says(CROSSINGS) or column.says(f"^({TOTAL})$"):
        return False
    return column.unit == "%" or column.says(_EXCEEDED)


def apd_columns(table: Table, flags: Flags) -> tuple[Column, Column]:
    """The levels and their exceedances. A name never decides between two curves."""
    if flags.columns:
        level, exceeded = table.chosen(flags.columns, "LEVEL,PROBABILITY")
        return level, exceeded
    columns = [c for c in table.numeric if not c.says(CROSSINGS)]
    if len(columns) > 2:
        columns = [c for c in columns if not c.says(f"^({TOTAL})$|{_NOT_DATA}")]
    if len(columns) < 2:
        table.refuse_text()
        raise table.error("an APD needs a column of levels and one of probabilities")
    level = _levels(table, columns)
    exceeded = _exceedances(table, [c for c in columns if c is not level], level, flags)
    others = [c for c in table.numeric if c not in (level, exceeded) and not c.says(CROSSINGS)]
    if others:
        note(
            f"{table.source}: reading {exceeded.title} against {level.title}, "
            f"and not {', '.join(column.title for column in others[:8])}"
        )
    return level, exceeded


def _levels(table: Table, columns: list[Column]) -> Column:
    others = [column for column in columns if not _is_exceedance(column)]
    levels = (
        [column for column in others if column.unit in LEVEL_UNITS]
        or [column for column in others if column.says(_LEVEL)]
        or (others if others != columns else _levels_by_value(columns))
    )
    if levels and not _is_ladder(levels[0].known):  # curves may share a column of probabilities
        levels += [c for c in others if c not in levels and _falls(-c.values, levels[0])]
    if not levels or not all(_same_levels(levels[0], column) for column in levels[1:]):
        raise table.error(
            f"it is not clear which column holds the levels; it has {table.listing()}. "
            "Give --columns LEVEL,PROBABILITY"
        )
    return levels[0]


def _exceedances(table: Table, columns: list[Column], level: Column, flags: Flags) -> Column:
    named = [column for column in columns if _is_exceedance(column)] or columns
    found = [
        column
        for column in table.numeric
        if column in named or (_could_be_apd(column, level) and not _same_curve(named[0], column))
    ]
    if flags.channel is not None:
        return found[choose_channel(table.source, [c.title for c in found], flags.channel)]
    forms = {(column.unit == "%", column.says(COUNTS)) for column in found}
    if len(forms) < len(found) or not all(_same_curve(found[0], other) for other in found[1:]):
        listed = ", ".join(f"{column.number} ({column.title:.40})" for column in found[:12])
        raise table.error(
            f"several columns could hold the probabilities: {listed}. "
            f"Give --columns {level.number},PROBABILITY"
        )
    counted = flags.probability == "counts"
    return min(found, key=lambda column: (column.says(COUNTS) != counted, _rounding(column)))


def _could_be_apd(column: Column, level: Column) -> bool:
    is_other = column.says(CROSSINGS) or column.unit.startswith("dB")
    return not is_other and bool(np.all(column.known >= 0)) and _falls(column.values, level)


def _falls(values: Reals, level: Column) -> bool:
    """Whether values fall as the level rises, but for a slip, and do not merely count the rows."""
    values = values[np.argsort(level.values, kind="stable")]
    values = values[np.isfinite(values)]
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        return bool(10 * steps[steps > 0].sum() < -steps.sum()) and not evenly_spaced(values)


def _same_curve(first: Column, second: Column) -> bool:
    """Whether they differ only in scale and rounding, as a fraction, percent and counts do."""
    with np.errstate(all="ignore"):
        one, other = (np.nan_to_num(c.values / np.nanmax(c.values)) for c in (first, second))
        rounding = _rounding(first) + _rounding(second)
        return bool(np.all(abs(one - other) <= 0.01 * abs(one) + rounding))


def _rounding(column: Column) -> float:
    """Half the last decimal place that the column uses, as a share of its largest value."""
    values = column.known
    with np.errstate(all="ignore"):
        places = next((n for n in range(12) if np.allclose(values.round(n), values, 1e-9, 0)), 12)
        return float(0.5 * 10.0**-places / values.max(initial=0))


def _same_levels(first: Column, second: Column) -> bool:
    """Whether they are one set of levels in two units."""
    if first.unit == second.unit or not {first.unit, second.unit} <= LEVEL_UNITS.keys():
        return False
    with np.errstate(all="ignore"):
        apart = (
            to_decibels(first.values, first.unit)[0] - to_decibels(second.values, second.unit)[0]
        )
    apart = apart[np.isfinite(apart)]
    return len(apart) > 0 and bool(
        np.median(abs(apart - np.median(apart))) < 0.05 and np.ptp(apart) < 1
    )


def _is_ladder(values: Reals) -> bool:
    with np.errstate(all="ignore"):
        return evenly_spaced(values) or evenly_spaced(np.log(values), 0.1)


def _levels_by_value(columns: list[Column]) -> list[Column]:
    """Only levels go below 0; only probabilities stay within 0..1; a meter's levels are even."""
    values = [column.values[np.isfinite(column.values)] for column in columns]
    with np.errstate(all="ignore"):
        signs = (
            [np.count_nonzero(each < 0) > 1 for each in values],
            [_is_ladder(each) for each in values],
            [np.count_nonzero(each > 1) > 1 for each in values],
        )
    for sign in signs:
        if sum(sign) == 1:
            return [columns[int(np.argmax(sign))]]
    return []
