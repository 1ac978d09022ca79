"""Quantities as an engineer types them, and decibels."""

from __future__ import annotations

import math
import numbers
import re
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Annotated, Any

from pydantic import BeforeValidator

from dsp.errors import InputError

_PREFIXES = {"T": 12, "G": 9, "M": 6, "k": 3, "K": 3, "": 0, "m": -3, "u": -6, "n": -9, "p": -12}
_SPELLINGS = {
    "Hz": (
        *("Hz", "hz", "HZ", "Bd", "bd", "BD", "baud", "Baud", "bauds", "BAUD", ""),
        *("sym/s", "Sym/s", "symb/s", "symbols/s"),
        *("S/s", "Sa/s", "sps", "Sps", "SPS", "samples/s"),
    ),
    "Hz/s": ("Hz/s", "hz/s", "Hz/sec"),
    "b/s": ("b/s", "bit/s", "bits/s", "bit/sec", "bits/sec", "bps", "BPS", ""),
    "s": ("s", "sec"),
    "V": ("V", "Vpp", "v", "vpp"),
    "A": ("A",),
    "W": ("W",),
}
_UNPREFIXED = {
    "s": {"min": 60.0, "h": 3600.0, "d": 86400.0},
    "deg": {"deg": 1.0, "°": 1.0, "rad": 180 / math.pi},
    "degC": {"°C": 1.0, "C": 1.0},
    "dB": {"dB": 1.0, "db": 1.0},
    "dBm": {"dBm": 1.0, "dbm": 1.0},
    "": {"%": 0.01},
}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(.*)", re.ASCII)
_PER_FREQUENCY = re.compile(r"(.+?)\s*/\s*(\w?Hz)(\^2|²|2)?")
_LONGEST = 64
MOST_STEPS = 1000
THERMAL_NOISE_DBM = 10 * math.log10(1.380649e-23 * 290 * 1e3)  # kT in 1 Hz, at 290 K


def parse_quantity(value: object, unit: str) -> float:
    """Return `value` in `unit`. A bare number is taken to be in that unit already.

    >>> parse_quantity("234.4 kHz", "Hz")
    234400.0
    >>> parse_quantity("0.095 ns/MHz", "s/Hz")
    9.5e-17
    >>> parse_quantity("5 %", "")
    0.05
    """
    number = math.nan
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            number = float(value) if abs(float(value)) < 1e300 else math.nan
    elif isinstance(value, str) and len(value) <= _LONGEST:
        text = " ".join(value.replace("−", "-").replace("µ", "u").replace("μ", "u").split())
        if match := _QUANTITY.fullmatch(re.sub(r"(?<=\d)_(?=\d{3})", "", text)):
            if (match[2], unit) in (("mhz", "Hz"), ("m", "Hz"), ("m", "b/s")):
                raise InputError(f'{value!r} could be mega or milli; for mega, write "M{unit}"')
            scale = _scale(match[2], unit) if match[2] else Decimal(1)
            number = math.nan if scale is None else float(Decimal(match[1]) * scale)
    if not math.isfinite(number):
        wanted = f'a quantity in {unit}, such as "2.5 {unit}"' if unit else "a number"
        comma = "; write decimals with a point" if isinstance(value, str) and "," in value else ""
        raise InputError(f"{value!r:.80} is not {wanted}{comma}")
    return number


def _scale(written: str, unit: str) -> Decimal | None:
    """How many `unit` make one `written`, or None if they measure different things."""
    if written == unit:
        return Decimal(1)
    if "/Hz" in unit:
        top, _, power = unit.partition("/Hz")
        match = _PER_FREQUENCY.fullmatch(written)
        if not match or bool(match[3]) != bool(power):
            return None
        above, below = _scale(match[1], top), _scale(match[2], "Hz")
        return above / below ** (2 if power else 1) if above and below else None
    if written in _UNPREFIXED.get(unit, {}):
        return Decimal(repr(_UNPREFIXED[unit][written]))
    if written.startswith("m") and written.islower() and unit in ("Hz", "b/s"):
        written = "M" + written[1:]  # "mbps" and "msps" are typed for mega
    for spelling in _SPELLINGS.get(unit, ()):
        if written.endswith(spelling) and (prefix := written.removesuffix(spelling)) in _PREFIXES:
            return Decimal(10) ** _PREFIXES[prefix]
    return None


def format_quantity(value: float, unit: str) -> str:
    """Write a value with the prefix that an engineer would choose.

    >>> format_quantity(234400.0, "Hz")
    '234.4 kHz'
    """
    if value == 0 or not math.isfinite(value):
        return f"{value:g} {unit}"
    exponent = min(max(3 * math.floor(math.log10(abs(value)) / 3), -12), 12)
    prefix = next(name for name, power in _PREFIXES.items() if power == exponent)
    return f"{value / 10**exponent:.6g} {prefix}{unit}"


def parse_steps(steps: Any, unit: str = "dB") -> tuple[float, ...]:
    """Read START:STOP:STEP (STOP included), a comma list, a list or one number. A range may fall.

    >>> parse_steps("14:20:3"), parse_steps("1, 2.5")
    ((14.0, 17.0, 20.0), (1.0, 2.5))
    """
    if isinstance(steps, str) and ":" in steps:
        if steps.count(":") != 2:
            raise InputError(f"{steps!r} should be START:STOP:STEP, such as 14:24:2")
        start, stop, step = (parse_quantity(part, unit) for part in steps.split(":"))
        if _is_in_matlabs_order(start, stop, step):
            first, second, third = steps.split(":")
            raise InputError(
                f"{steps!r} does not reach its STOP, since a range is START:STOP:STEP; "
                f"did you mean {first}:{third}:{second}?"
            )
        step = -abs(step) if stop < start else step
        if step == 0 or not 0 <= (stop - start) / step < MOST_STEPS:
            raise InputError(f"{steps!r} must step from START to STOP within {MOST_STEPS} points")
        count = int((stop - start) / step + 1e-9) + 1
        return tuple(_tidy(start + index * step, step) for index in range(count))
    if isinstance(steps, str):
        steps = steps.split(",")
    listed = steps if hasattr(steps, "__iter__") else [steps]
    values = tuple(dict.fromkeys(parse_quantity(value, unit) for value in listed))
    if not values:
        raise InputError("the list is empty; give at least one value")
    return values


def _is_in_matlabs_order(start: float, stop: float, step: float) -> bool:
    """Whether a range makes sense as START:STEP:STOP, and little sense as it stands."""
    if not (stop and step) or (step - start) / stop < 1:
        return False
    is_one_point = abs(step) > abs(stop - start) > 0
    falls_short = stop < min(start, 0) < step and abs(math.remainder(stop - start, step)) > 1e-9
    return is_one_point or falls_short


def _tidy(value: float, step: float) -> float:
    """Without the dust that adding binary fractions leaves."""
    return round(value, 9 - math.floor(math.log10(abs(step)))) + 0.0


def _in(unit: str) -> BeforeValidator:
    return BeforeValidator(partial(parse_quantity, unit=unit))


Hertz = Annotated[float, _in("Hz")]
HertzPerSecond = Annotated[float, _in("Hz/s")]
BitsPerSecond = Annotated[float, _in("b/s")]
Seconds = Annotated[float, _in("s")]
Volts = Annotated[float, _in("V")]
Decibels = Annotated[float, _in("dB")]
Dbm = Annotated[float, _in("dBm")]
Degrees = Annotated[float, _in("deg")]
Ratio = Annotated[float, _in("")]
