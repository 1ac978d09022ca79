"""The units in which files give a level."""

from __future__ import annotations

import re

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from instruments.files.flags import Flags
from instruments.files.tables.cells import is_unit, unit_and_rest, unit_in, unit_scale
from instruments.files.tables.table import Column, Table
from instruments.files.text import note

# Each unit's decibels per decade (0 if it is in dB already), its offset, and the unit that results.
LEVEL_UNITS = {
    **{unit: (0, 0, unit) for unit in ("dB", "dBm", "dBuV", "dBm/Hz", "dBuV/m")},
    "dBW": (0, 30, "dBm"),
    "dBmV": (0, 60, "dBuV"),
    "dBV": (0, 120, "dBuV"),
    "V": (20, 120, "dBuV"),
    "mV": (20, 60, "dBuV"),
    "uV": (20, 0, "dBuV"),
    "W": (10, 30, "dBm"),
    "mW": (10, 0, "dBm"),
    "uW": (10, -30, "dBm"),
}
_BRACKETED = re.compile(r"[(\[] ?([^()\[\]]*?)[ _]?(?:rms|peak|pk)? ?[)\]]", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"\bd ?b|\b(?:[kmnpuµμ] |[knp]|[^\0-\x7fµμ])[vw]\b")
_GOES_ON = re.compile(  # what makes a unit the beginning of another, as in V², W/m² and dBm/MHz
    r"(?:[ _]?(?:rms|peak|pk))?(?:2\b|[ _|)\]]*(?:[\^²]|\*\*|squared|sq\b)|[ _]?(?:[*·⋅/]|per[ _]))"
)


def heading_unit(table: Table, column: Column) -> str:
    """A column's unit. Volts or watts that are only a part of another unit are refused."""
    if column.cell_unit or column.unit != unit_in(column.name):
        return column.unit
    if not LEVEL_UNITS.get(column.unit, (0,))[0]:
        return whole_unit(table, column.name)
    units = _BRACKETED.findall(column.name)
    is_other = _OTHER_UNIT.search(column.name.lower().replace("_", " ").replace("w/ ", ""))
    if not any(map(is_unit, units)) and (units or is_other):
        raise _unknown_unit(table, column.name)
    unit = whole_unit(table, column.name)
    return next((unit_in(each) for each in units if is_unit(each)), unit)


def whole_unit(table: Table, label: str) -> str:
    """The unit that a label gives to levels. Decibels of an unknown reference are relative."""
    unit, rest = unit_and_rest(label)
    is_density = unit_scale(unit, "Hz") and re.search(r"[/√]|\bper\b", label)
    goes_on = unit in LEVEL_UNITS and unit != "dB" and _GOES_ON.match(rest)
    if not (is_density or goes_on):
        return unit
    if not unit.startswith("dB"):
        raise _unknown_unit(table, label)
    note(f"{table.source}: the unit of {label:.40} is unknown; its levels are read as relative dB")
    return "dB"


def _unknown_unit(table: Table, label: str) -> InputError:
    return table.error(
        f"the unit of {label:.60} is unknown; give --level-unit {', '.join(LEVEL_UNITS)}. "
        "If only relative levels matter, W serves for any power or square, and V for any amplitude"
    )


def given_unit(flags: Flags) -> str:
    """The unit that --level-unit names, or ""."""
    if flags.level_unit is None:
        return ""
    if not is_unit(flags.level_unit) or unit_in(flags.level_unit) not in LEVEL_UNITS:
        known = ", ".join(LEVEL_UNITS)
        raise InputError(f"--level-unit {flags.level_unit!r:.40} is unknown; give one of {known}")
    return unit_in(flags.level_unit)


def to_decibels(levels: Reals, unit: str) -> tuple[Reals, str]:
    """Powers in dBm and voltages in dBuV. A negative power or voltage becomes NaN.

    >>> to_decibels(np.array([1.0, 10.0]), "mV")
    (array([60., 80.]), 'dBuV')
    """
    per_decade, offset, result = LEVEL_UNITS[unit]
    with np.errstate(all="ignore"):
        return (per_decade * np.log10(levels) if per_decade else levels) + offset, result
