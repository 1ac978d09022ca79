"""The units in which files give a level."""

from __future__ import annotations

import re

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from instruments.files.flags import Flags
from instruments.files.tables.cells import is_unit, unit_in
from instruments.files.tables.table import Column, Table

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
_OTHER_UNIT = re.compile(r"\bd ?b|\b(?:[kmnpuµμ] |[knp]|[^\0-\x7fµμ])[vw]\b|[vw](?:\^|²|/)")


def heading_unit(table: Table, column: Column) -> str:
    """A column's unit. Volts or watts that are only a part of another unit are refused."""
    if column.cell_unit or not LEVEL_UNITS.get(column.unit, (0,))[0]:
        return column.unit
    units = _BRACKETED.findall(column.name)
    is_other = _OTHER_UNIT.search(column.name.lower().replace("_", " ").replace("w/ ", ""))
    if not any(map(is_unit, units)) and (units or is_other):
        known = ", ".join(LEVEL_UNITS)
        raise table.error(f"the unit of {column.title} is unknown; give --level-unit {known}")
    return next((unit_in(unit) for unit in units if is_unit(unit)), column.unit)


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
