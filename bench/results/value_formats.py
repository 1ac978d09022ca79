"""One value as a CSV cell, as JSON and as a person reads it."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from bench.results.printable import printable

_INTEGER = re.compile(r"[+-]?\d{1,30}", re.ASCII)
_REAL = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|nan)", re.ASCII | re.IGNORECASE)
_TRUTHS = {"true": True, "false": False}
_BOOKKEEPING = re.compile(r".*_deviation_db|streak_.*|position|record_bits|clumping|note")
_FINE_PRINT = (r"_(low|high)_db$", r"_(low|high)$")
_MARKED_STARTS = ("=", "+", "-", "@", "'")


def plain(value: Any) -> Any:
    """Python's own types in place of numpy's, all the way down."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def to_json(value: Any) -> str:
    """Strict JSON, in which what is not finite is null."""
    lenient = json.dumps(plain(value), default=str)
    return json.dumps(json.loads(lenient, parse_constant=lambda _: None), indent=2)


def to_cell(value: Any) -> str:
    """A cell on one line. An apostrophe marks text that would be taken for a formula or a number.

    >>> [to_cell(value) for value in (-1.5, "ok", "=1+1", "007", None)]
    ['-1.5', 'ok', "'=1+1", "'007", '']
    """
    value = plain(value)
    if value is None:
        return ""
    if isinstance(value, bool | list | dict):
        return json.dumps(value)
    if isinstance(value, int | float):
        return repr(value)
    text = " ".join(str(value).replace("\0", " ").splitlines())
    marked = text.lstrip().startswith(_MARKED_STARTS) or from_cell(text) != text
    return f"'{text}" if marked else text


def to_printable_cell(value: Any) -> str:
    """A cell for a table that may reach a terminal."""
    return printable(to_cell(value))


def from_cell(cell: str) -> Any:
    """The value that `to_cell` wrote."""
    if cell.startswith("'"):
        return cell[1:]
    if _INTEGER.fullmatch(cell):
        return int(cell)
    if _REAL.fullmatch(cell):
        return float(cell)
    return _TRUTHS.get(cell.lower(), cell)


def distinct_columns(names: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Leave out the SNR beside Eb/N0, and readings that only repeat what was asked for.

    >>> distinct_columns(["snr_db", "snr_measured_db"], [{"snr_db": 3, "snr_measured_db": 3}])
    ['snr_db']
    """
    hidden = set()
    for kind in "_db", "_measured_db":
        hidden |= {f"snr{kind}"} if f"ebn0{kind}" in names else set()
    for axis in "snr", "ebn0":
        read, asked = f"{axis}_measured_db", f"{axis}_db"
        if all(row[read] == row.get(asked) for row in rows if read in row):
            hidden.add(read)
    return [name for name in names if name not in hidden]


def main_columns(names: Sequence[str], most: int) -> list[str]:
    """Leave out notes and bookkeeping; and the intervals, while there are too many columns.

    >>> main_columns(["snr_db", "snr_deviation_db", "ber", "ber_low", "ber_high"], 4)
    ['snr_db', 'ber', 'ber_low', 'ber_high']
    """
    shown = [name for name in names if not _BOOKKEEPING.fullmatch(name)]
    for pattern in _FINE_PRINT:
        if len(shown) > most:
            shown = [name for name in shown if not re.search(pattern, name)]
    return shown


def bounded(row: Mapping[str, Any], name: str) -> Any:
    """A row's value; but where nothing was counted, the upper bound.

    >>> bounded({"ber": 0.0, "ber_high": 1.5e-7}, "ber")
    '< 1.500e-07'
    """
    if row.get(name) == 0 and row.get(f"{name}_low", 0) == 0 and f"{name}_high" in row:
        return f"< {to_text(row[f'{name}_high'], name)}"
    return row.get(name)


def to_text(value: Any, name: str = "") -> str:
    """A value rounded for the eye, in the way that its name suggests.

    >>> to_text(23.5219, "snr_db"), to_text(0.05297, "ber_low"), to_text(20000000, "bits")
    ('23.52', '5.297e-02', '20,000,000')
    """
    value = plain(value)
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(to_text(item, name) for item in value)
    if isinstance(value, dict):
        return ", ".join(f"{key} = {to_text(item, key)}" for key, item in value.items())
    if isinstance(value, int):
        return f"{value:,}" if name != "seed" else str(value)
    if not isinstance(value, float):
        return str(value)
    words = set(name.lower().split("_"))
    if math.isnan(value):
        return "NaN"
    if words & {"db", "dbm", "dbuv"}:
        return f"{value:z.2f}"
    if words & {"ber", "fer", "ser", "probability"} and 0 < value <= 1:
        return f"{value:.3e}"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
