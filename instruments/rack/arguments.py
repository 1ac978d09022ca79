"""Checks the arguments of every role's methods before any driver sees them, a user's included.

A quantity may come with its unit, as "100 mV". The driver is given plain numbers.
"""

from __future__ import annotations

import functools
import inspect
import math
import numbers
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from dsp.errors import InputError
from dsp.units import parse_quantity
from instruments.rack.members import forms_of, members_of
from instruments.rack.settings import InstrumentSettings

Check: TypeAlias = Callable[[Any], Any]

_OFF, _ON = ("off", "false", "no", "0"), ("on", "true", "yes", "1")


def switch(value: Any) -> bool:
    """
    >>> switch("off"), switch("ON"), switch(0)
    (False, True, False)
    """
    if isinstance(value, str) and value.strip().lower() in _OFF + _ON:
        return value.strip().lower() in _ON
    if isinstance(value, numbers.Real | np.bool_) and value in (0, 1):
        return bool(value)
    raise InputError(f'{value!r:.40} is neither on nor off; give True, False, "on" or "off"')


def quantity(unit: str, least: float = -math.inf, *, above: float = -math.inf) -> Check:
    def check(value: Any) -> float:
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value.item()
        number = parse_quantity(value, unit)
        if number < least or number <= above:
            bound = f"{least:g} or more" if number < least else f"more than {above:g}"
            raise InputError(f"it must be {bound}, not {number:g} {unit}".rstrip())
        return number

    return check


def count(value: Any) -> int:
    """A fraction is rounded up: a count says how many are needed at least."""
    number = quantity("", 1)(value)
    return int(value) if isinstance(value, numbers.Integral) else math.ceil(number)


def optional(check: Check) -> Check:
    return lambda value: None if value is None else check(value)


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f'{value!r:.40} is not a name, such as "prbs15"')
    return value


def _samples(value: Any) -> Any:
    try:
        samples = np.asarray(value)
        if samples.size and samples.dtype.kind in "biufc" and np.isfinite(samples).all():
            return samples
    except ValueError:
        pass
    raise InputError("they must be an array of finite numbers")


def _link(value: Any) -> Any:
    from dsp.link import Link

    if not isinstance(value, Link):
        raise InputError(f"{value!r:.40} is not a dsp.Link")
    return value


_VPP = quantity("V", above=0)

# By the name of the parameter, which means the same in every role.
PARAMETERS: dict[str, Check] = {
    "on": switch,
    "vpp": _VPP,
    "db": quantity("dB", 0),
    **dict.fromkeys(("dbm", "low_dbm", "high_dbm"), quantity("dBm")),
    **dict.fromkeys(("low", "high", "frequency"), quantity("Hz", 0)),
    **dict.fromkeys(("sample_rate", "bandwidth"), quantity("Hz", above=0)),
    "centre": quantity("Hz"),  # of a recording, it may be an offset
    "seconds": quantity("s", above=0),
    "bit_rate": quantity("b/s", above=0),
    **dict.fromkeys(("averages", "points", "bits", "times"), count),
    "errors": optional(count),
    "samples": _samples,
    "pattern": _text,
    "link": _link,
}


def check_arguments(driver: Any, settings: InstrumentSettings, role: str) -> None:
    """Put the checks in front of the methods by which this driver fills the role."""
    promised = {name: getattr(form, name) for form in forms_of(role) for name in members_of(form)}
    for name, model in promised.items():
        if inspect.isfunction(model) and callable(method := getattr(driver, name, None)):
            _, *parameters = inspect.signature(model).parameters
            checks = {parameter: PARAMETERS.get(parameter) for parameter in parameters}
            if name == "measure_apd":
                checks["samples"] = count
            if name == "set_level" and settings.max_vpp:
                checks["vpp"] = functools.partial(_level, most=settings.max_vpp, role=role)
            if checks:
                vars(driver)[name] = _checked(method, checks, f"{role} ({settings.driver}): {name}")


def _level(value: Any, most: float, role: str) -> float:
    if (vpp := float(_VPP(value))) > most * (1 + 1e-9):  # a limit worked out in dB is inexact
        raise InputError(f"{vpp:.6g} Vpp is outside 0 to {most:g} Vpp (instruments.{role}.max_vpp)")
    return min(vpp, most)


def _checked(
    method: Callable[..., Any], checks: dict[str, Check | None], who: str
) -> Callable[..., Any]:
    def taken(name: str, value: Any) -> Any:
        try:
            return check(value) if (check := checks.get(name)) else value
        except InputError as error:
            raise InputError(f"{who}({name}): {error}") from None

    @functools.wraps(method)
    def call(*arguments: Any, **keywords: Any) -> Any:
        known = [taken(name, value) for name, value in zip(checks, arguments, strict=False)]
        named = {name: taken(name, value) for name, value in keywords.items()}
        return method(*known, *arguments[len(known) :], **named)

    return call
