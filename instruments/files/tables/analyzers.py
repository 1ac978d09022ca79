"""Layouts of analyzers and scanners that the common table reader would not follow."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from instruments.files.tables.cells import parse_cell
from instruments.files.tables.dialect import split
from instruments.files.tables.table import Column, Table
from instruments.files.text import first_bytes, line_list, note

MOST_SWEEPS = 2000

_Edits = dict[str, str | Callable[[re.Match[str]], str]]

_HOP = re.compile(r"[^,]+, *\d\d?:\d\d[^,]*((?:, *\d[\d.eE+]* *){4}),")
_SWEEP_HEADINGS = re.compile(
    r"(?i)((?:(?:sweep|date|time|milli)[a-z _]*,)+)((?: *\d[\d.]* *,){7,} *\d[\d.]*)[ ,]*"
)
_BLOCK_HEAD = re.compile(rb"#([2-9])(\d+)")
_BLOCK_TEXT = re.compile(rb"^#(?:3\d{3}|4\d{4}|5\d{5}|9\d{9})(?:[A-Z_]+=|-\d+\.\d)", re.MULTILINE)
_SECTION = re.compile(r"^(Section \d+);.*\n+(.*)", re.MULTILINE)
_FIELDFOX: _Edits = {
    r'^"(!.*)"$': lambda line: line[1].replace('"', ""),  # as a spreadsheet saves it again
    r"^! *((?:DATA|FREQ) UNIT) +": r"! \1: ",
    r"^! *DATA +(?!UNIT)": "! columns: ",
}
_ANRITSU: _Edits = {  # its settings are in MHz, and unit 0 is dBm
    r"^(RBW[,=] *[\d.]+) *$": r"\1 MHz",
    r"^UNITS([,=]) *0(\.0*)? *$": r"UNITS\1dBm",
    r"^(P_\d+)=": r"\1,",
}
_SOX: _Edits = {
    r"\A; Sample Rate ": "; Sample Rate: ",
    r"^; Channels (\d\d?) *$": lambda line: " ".join(
        ["time", *(f"CH{n + 1}" for n in range(int(line[1])))]
    ),
}
_SPACED_POWER = re.compile(r" (?<=\d )[×xX*·⋅] ?(?=10(?:[-−^⁺⁻⁰¹²³⁴-⁹]|\*\*))")


def in_common_form(text: str) -> str:
    """The text with a maker's own way of stating units and headings put in the usual way."""
    is_fieldfox = "! FILETYPE CSV" in text[:200]
    edits = _FIELDFOX if is_fieldfox else _ANRITSU if "# Begin TRACE " in text else {}
    edits = _SOX if text.startswith("; Sample Rate ") else edits
    for pattern, usual in edits.items():
        text = re.sub(pattern, usual, text, flags=re.MULTILINE)
    return _SPACED_POWER.sub("×", text)  # 4.6 × 10⁻² is one cell, even where blanks divide them


def refuse_scpi_block(path: Path) -> None:
    """A reply that was saved as it came begins with "#", a digit, and that many of its length."""
    head = first_bytes(path, 4096)
    block = _BLOCK_HEAD.match(head)
    digits = int(block[1]) if block else 0
    rest = path.stat().st_size - 2 - digits
    if _BLOCK_TEXT.search(head) or (block and 0 <= rest - int(block[2][:digits]) <= 2):
        raise InputError(
            f"{path} is an instrument's reply, saved as a SCPI block; save the trace from the "
            "instrument as CSV, or write a frequency and a level on each line"
        )


def sweep_table(text: str, source: str) -> Table | None:
    """The table of a file that has many levels on each line; None for any other file."""
    for index, line in enumerate(map(_with_commas, text[:1_000_000].split("\n", 20)[:20])):
        if headings := _SWEEP_HEADINGS.fullmatch(line):
            return _from_rows(text.split("\n"), index, headings, source)
        if hop := _HOP.match(line):
            low, high, step, _ = (_number(cell) for cell in hop[1].split(",")[1:])
            bins = (high - low) / step if step > 0 else 0
            if low >= 1000 and bins > 0.5 and abs(line.count(",") - 5 - bins) < 2.5:
                return _from_hops(text, source)
            break
    if text.startswith("Type;") and _SECTION.search(text):
        return _from_sections(text, source)
    return None


def _with_commas(line: str) -> str:
    """A line as the scanner wrote it, though a spreadsheet may have saved it since."""
    line = line.replace('"', "")
    if ";" in line or "\t" in line:
        return line.replace(",", ".").replace(";", ",").replace("\t", ",")
    return line


def _number(cell: str) -> float:
    parsed = parse_cell(cell.strip())
    return parsed[0] if parsed else math.nan


def _levels(cells: list[str], place: str) -> Reals:
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        for cell in cells:
            if parse_cell(cell.strip()) is None and not re.search(
                r"1\.#|nan", cell
            ):  # Windows' NaN
                raise InputError(f"{place}: {cell.strip()!r:.40} is not a level") from None
        return np.array([_number(cell) for cell in cells])


def _from_hops(text: str, source: str) -> Table:
    """rtl_power and hackrf_sweep write date, time, low, high, step, samples, then the levels.

    The hops come in any order, and the power at each frequency is averaged over the sweeps.
    """
    hops: dict[tuple[float, float, int], list[Reals]] = {}
    left_out, centre = [], 0.5
    for number, line in enumerate(map(_with_commas, text.split("\n")), 1):
        cells = line.rstrip(", ").split(",")
        low, high, step = map(_number, cells[2:5]) if _HOP.match(line) else (0, 0, 0)
        # The step is printed coarsely, and rtl_power repeats its last bin.
        bins = round((high - low) / step) if 0 < step < 2 * (high - low) < 1e15 else 0
        if not 0 < bins <= len(cells) - 6 <= bins + 2:
            left_out += [number] if re.search(r"\d", line) else []
            continue
        centre = 0 if len(cells) - 6 > bins else centre  # its bins begin on `low`
        levels = _levels(cells[6 : 6 + bins], f"{source}, line {number}")
        hops.setdefault((low, (high - low) / bins, bins), []).append(levels)
    if not hops:
        raise InputError(f"{source} holds no whole line of an rtl_power or hackrf_sweep scan")
    if left_out:
        note(f"{source}, {line_list(left_out)}: a line that is no whole hop is left out")
    _note_sweeps(source, max(map(len, hops.values())))
    hertz = np.concatenate([low + step * (np.arange(bins) + centre) for low, step, bins in hops])
    frequency, index = np.unique(hertz, return_inverse=True)
    with np.errstate(all="ignore"):
        powers = [10 ** (np.array(each) / 10) for each in hops.values()]
        total = np.concatenate([np.nansum(each, axis=0) for each in powers])
        count = np.concatenate([np.sum(~np.isnan(each), axis=0) for each in powers])
        level = 10 * np.log10(np.bincount(index, total) / np.bincount(index, count))
    columns = [Column(1, "Frequency", "Hz", frequency), Column(2, "Scan", "dB", level)]
    width = [["RBW", f"{next(iter(hops))[1]:.9g} Hz"]]
    return Table(source, columns, np.arange(1, len(level) + 1), width, place="bin")


def _note_sweeps(source: str, count: int) -> None:
    if count > 1:
        note(f"{source} holds {count} sweeps; their power is averaged")


def _from_rows(lines: list[str], index: int, headings: re.Match[str], source: str) -> Table:
    """RF Explorer heads its columns with the frequencies, and writes a sweep on each line."""
    frequency = np.array([_number(cell) for cell in headings[2].split(",")])
    sweeps = []
    for number, line in enumerate(lines[index + 1 :], index + 2):
        cells = _with_commas(line).rstrip(", ").split(",")[headings[1].count(",") :]
        if cells and len(cells) != len(frequency):
            reason = f"the sweep has {len(cells)} levels for {len(frequency)} frequencies"
            raise InputError(f"{source}, line {number}: {reason}")
        sweeps += [_levels(cells, f"{source}, line {number}")] if cells else []
    if not sweeps or not np.any(np.array(sweeps) < 0):
        raise InputError(f"{source} has a sweep on each line, but no levels that are surely in dB")
    _note_sweeps(source, len(sweeps))
    with np.errstate(all="ignore"):
        level = 10 * np.log10(np.mean(10 ** (np.array(sweeps) / 10), axis=0))
    columns = [Column(1, "Frequency", "", frequency), Column(2, "Sweeps", "", level)]
    above = [split(_with_commas(line), ",") for line in lines[:index]]
    return Table(source, columns, np.arange(1, len(level) + 1), above, place="point")


def _from_sections(text: str, source: str) -> Table:
    """Under an R&S header, each sweep is a title and a line of levels from Start to Stop."""
    sections = list(_SECTION.finditer(text))
    if len(sections) > MOST_SWEEPS:
        raise InputError(f"{source} holds more sweeps than the limit of {MOST_SWEEPS:,}")
    header = text[: sections[0].start()].split("\n")
    table = Table(source, [], np.empty(0, int), [split(line, ";") for line in header if line])
    start, stop = table.number_setting("start", least=-1), table.number_setting("stop")
    if start is None or stop is None:
        raise InputError(f"{source} has no frequency column, and states no Start and Stop")
    sweeps = [
        _levels(re.split("[,;]", each[2].rstrip(",; ")), f"{source}, {each[1]}")
        for each in sections
    ]
    count = int(table.number_setting("values") or len(sweeps[0]))
    for section, levels in zip(sections, sweeps, strict=True):
        if len(levels) != count:
            raise InputError(f"{source}: {section[1]} has {len(levels)} levels, not {count}")
        table.columns.append(Column(len(table.columns) + 2, section[1], "", levels))
    table.columns.insert(0, Column(1, "Frequency", "Hz", np.linspace(start, stop, count)))
    table.lines, table.place = np.arange(1, count + 1), "point"
    return table
