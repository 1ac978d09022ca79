"""One value as a CSV cell, as JSON and as a person reads it."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from typing import Any

_INTEGER = re.compile(r"[+-]?\d{1,30}", re.ASCII)
_REAL = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|nan)", re.ASCII | re.IGNORECASE)
_TRUTHS = {"true": True, "false": False}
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


def from_cell(cell: str) -> Any:
    """The value that `to_cell` wrote."""
    if cell.startswith("'"):
        return cell[1:]
    if _INTEGER.fullmatch(cell):
        return int(cell)
    if _REAL.fullmatch(cell):
        return float(cell)
    return _TRUTHS.get(cell.lower(), cell)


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
        return f"{value:,}" if abs(value) >= 10_000 and name != "seed" else str(value)
    if not isinstance(value, float):
        return str(value)
    words = set(name.lower().split("_"))
    if math.isnan(value):
        return "NaN"
    if words & {"db", "dbm", "dbuv"}:
        return f"{value:z.2f}"
    if words & {"ber", "ser", "probability"} and 0 < value <= 1:
        return f"{value:.3e}"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
