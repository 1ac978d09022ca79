"""From a table to an APD: which column is which, and in what units."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from dsp.arrays import Integers, Reals
from dsp.errors import InputError
from dsp.noise.apd import APD, Unit
from instruments.files.flags import Flags
from instruments.files.readers.apd_columns import (
    COUNTS,
    CROSSINGS,
    SHARE,
    TOTAL,
    X_UNIT,
    apd_columns,
)
from instruments.files.tables.levels import (
    LEVEL_UNITS,
    given_unit,
    heading_unit,
    to_decibels,
    whole_unit,
)
from instruments.files.tables.table import Column, Table
from instruments.files.text import line_list, note

MOST_LEVELS = 100_000


def apd_from_table(table: Table, flags: Flags) -> APD:
    if len(table.lines) > MOST_LEVELS:
        raise table.error(f"an APD has at most {MOST_LEVELS:,} levels, not {len(table.lines):,}")
    level, exceeded = apd_columns(table, flags)
    rows = _rising_rows(table, level, exceeded)
    samples = flags.samples or _stated_samples(table)
    probability, samples = _probability(table, exceeded, rows, flags, samples)
    _refuse_rise(table, exceeded, rows)
    unit = given_unit(flags) or _level_unit(table, level, level.values[rows], probability)
    levels, apd_unit = _decibels(table, level, rows, unit)
    kept = (levels > -np.inf) & ~_rounded_to_zero(table, probability, samples)  # -inf is 0 V
    if not np.any(kept & (probability > 0) & (probability < 1)):
        raise table.error("every level is exceeded always or never; measure with finer levels")
    crossings = [c for c in table.numeric if c.says(CROSSINGS) and c not in (level, exceeded)]
    power_db = table.number_setting("mean power db", least=-1000)
    largest_db = table.number_setting("peak power db", least=-1000)
    try:
        return APD(
            levels[kept],
            probability[kept],
            unit=apd_unit,
            samples=samples,
            crossing_rates=crossings[0].values[rows][kept] if crossings else None,
            bandwidth=flags.bandwidth or table.number_setting(r"(noise )?bandwidth( hz)?|bw|rbw"),
            overloaded=" ".join(table.setting("overload(ed)?")).lower() in ("yes", "true", "1"),
            power_db=power_db if unit == apd_unit else None,
            largest_db=largest_db if unit == apd_unit else None,
        )
    except InputError as error:
        raise table.error(str(error)) from None


def _rising_rows(table: Table, level: Column, exceeded: Column) -> Integers:
    """The rows that hold a measurement, from the lowest level up."""
    levels, values = table.numbers(level, gaps=True), table.numbers(exceeded, gaps=True)
    table.require(np.isnan(values) | (levels < np.inf), "the row has no level")
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(levels[rows], kind="stable")]
    again = levels[rows][1:] == levels[rows][:-1]
    for row in rows[1:][again & (values[rows][1:] != values[rows][:-1])]:
        hint = "" if level.name else "; if these are samples, head the columns time and volts"
        raise table.error(f"level {levels[row]:g} is there twice, with different values{hint}", row)
    rows = np.r_[rows[:1], rows[1:][~again]]
    if len(rows) < 2:
        raise table.error("an APD needs at least two levels with a probability")
    holes = np.isnan(values) & (levels > levels[rows[0]]) & (levels < levels[rows[-1]])
    if holes.any():
        where = line_list(table.lines[holes].tolist(), table.place)
        note(f"{table.source}, {where}: a level with no probability is left out")
    return rows


def _stated_samples(table: Table) -> int | None:
    """From a setting above the table, or a column that repeats it."""
    totals = [c.values for c in table.numeric if c.says(f"^({TOTAL})$")]
    stated = next((float(each[0]) for each in totals if np.all(each == each[0])), None)
    stated = stated or table.number_setting(TOTAL)
    return round(stated) if stated and 1 <= stated < 1e18 else None


def _probability(
    table: Table, column: Column, rows: Integers, flags: Flags, samples: int | None
) -> tuple[Reals, int | None]:
    values = column.values[rows]
    if column.factor > 1 and not column.says(COUNTS):  # as ppm
        column = replace(
            column, name=f"fraction, {column.name}", values=column.values / column.factor
        )
        values = column.values[rows]
    form = flags.probability or _form(table, column, rows)
    if form == "counts" and samples is None:
        if not (values[0] == values[1] and 1 <= values[0] < 1e18):
            raise table.error(
                f"{column.title} holds counts, but not of how many samples; give --samples"
            )
        samples = round(values[0])  # the lowest levels were exceeded by every sample
    whole = {"fraction": 1, "percent": 100, "counts": samples or 1}[form]
    for row in np.sort(rows[~((values >= 0) & (values <= whole * (1 + 1e-9)))]):
        other = form == "fraction" and column.values[row] > 1
        raise table.error(
            f"{column.values[row]:g} lies outside 0..{whole}"
            + ("; if it is no fraction, give --probability percent or counts" if other else ""),
            row,
        )
    return np.minimum(values / whole, 1), samples


def _rounded_to_zero(table: Table, probability: Reals, samples: int | None) -> np.ndarray:
    """The zeros that only say "below the last printed digit", as 0.0 % does for 4e-4."""
    zeros, telling = probability == 0, np.count_nonzero((probability > 0) & (probability < 1))
    for step in (1e-2, 1e-3, 1e-4):
        if np.allclose(probability / step, np.round(probability / step), rtol=0, atol=1e-6):
            if zeros.any() and telling > 3 and (samples is None or step * samples > 5):
                note(
                    f"{table.source}: a probability of 0 says only that it is below {step / 2:g} "
                    "here, so those levels are left out; save more digits, or the counts"
                )
                return zeros
            break
    return np.zeros_like(zeros)


def _form(table: Table, column: Column, rows: Integers) -> str:
    """Whether the column holds fractions, percent or counts."""
    values = column.values[rows]
    top, whole = values.max(), bool(np.all(values == np.round(values)))
    if column.unit == "%":
        if 0.5 < top <= 1:
            raise table.error(
                f"{column.title} says percent, but its values end at {top:g} as fractions do; "
                "give --probability fraction or --probability percent"
            )
        return "percent"
    if column.says(COUNTS) and whole:
        return "counts"
    if np.count_nonzero(values > 1) < 2 or column.says("fraction"):
        return "fraction"
    if whole and top > 100 and not column.says(SHARE):
        return "counts"
    if not whole and 50 < top <= 100:
        note(f"{table.source}: {column.title} runs up to {top:g}, and is read as percent")
        return "percent"
    raise table.error(
        f"{top:g} lies outside 0..1; give --probability percent or --probability counts",
        rows[np.argmax(values)],
    )


def _refuse_rise(table: Table, column: Column, rows: Integers) -> None:
    values = column.values[rows]
    steps = np.diff(values)
    for step in np.flatnonzero(steps > 0):
        cumulative = "; this looks like P(envelope < level)" if np.all(steps >= 0) else ""
        raise table.error(
            f"{column.title} rises with the level, from {values[step]:g} on line "
            f"{table.lines[rows[step]]} to {values[step + 1]:g}; an APD, P(envelope > level), "
            f"cannot{cumulative}",
            rows[step + 1],
        )


def _level_unit(table: Table, column: Column, levels: Reals, probability: Reals) -> str:
    """As stated; else decibels, if the levels cannot be volts."""
    stated = table.unit_label(rf"(level |amplitude )?units?|{X_UNIT}")
    unit = heading_unit(table, column) or whole_unit(table, stated or _title_unit(table))
    if unit in LEVEL_UNITS:
        return unit
    if not unit and (levels[0] < 0 or _quiet_part_says_decibels(levels, probability)):
        note(f"{table.source} gives its levels no unit; they are read as relative dB")
        return "dB"
    raise table.error(
        f"the levels in {column.title} could be decibels or volts; "
        "give --level-unit dB, dBm, dBuV, V, mV or uV"
    )


def _title_unit(table: Table) -> str:
    """From a remark such as "levels in dBm"."""
    text = " ".join(" ".join(cells) for cells in table.above)
    said = re.search(r"\b(?:levels?|thresholds?) (?:are )?in (\S+)", text, re.IGNORECASE)
    return said[1] if said else ""


def _quiet_part_says_decibels(levels: Reals, probability: Reals) -> bool:
    """Any noise's lowest levels follow Rayleigh's law, which shows the scale that they are on."""
    if levels[0] == 0 and probability[0] < 1:
        return True
    quiet = (probability > 0.4) & (probability < 0.9995) & (levels > 0)
    if np.count_nonzero(quiet) < 3:
        return False
    with np.errstate(all="ignore"):
        rise_db = np.diff(10 * np.log10(-np.log(probability[quiet])))
        as_decibels, as_volts = (
            np.median(abs(np.log(rise_db / np.diff(scale))))
            for scale in (levels[quiet], 20 * np.log10(levels[quiet]))
        )
    return bool(as_decibels < min(as_volts / 2, math.log(1.5)))


def _decibels(table: Table, column: Column, rows: Integers, unit: str) -> tuple[Reals, Unit]:
    levels, result = to_decibels(column.values[rows], unit)
    for row in rows[np.isnan(levels)]:
        raise table.error(f"a level in {unit} cannot be negative; is --level-unit wrong?", row)
    return levels, "dBm" if result == "dBm" else "dBuV" if result == "dBuV" else "dB"
