"""The `controls` and `readings` of a further instrument, as the bench file describes them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from dsp.errors import InputError
from dsp.spec import Spec, SpecError
from dsp.units import Ratio, parse_quantity


def _header(text: str) -> str:
    if not text or not all(each.isascii() and (each.isalnum() or each == ":") for each in text):
        raise InputError(f'{text!r:.40} should be a SCPI header with no value, as "SOUR:VOLT"')
    return text


def _query(text: str) -> str:
    if "?" not in text:  # else a reading could set something, past every limit
        raise InputError(f'{text!r:.40} should be a query, as "MEAS:CURR?"')
    _header(text.partition("?")[0])
    return text


class Control(Spec):
    """A number between `min` and `max`, or a switch. `safe` is what it is left at."""

    command: Annotated[str, AfterValidator(_header)] | None = None
    query: Annotated[str, AfterValidator(_query)] | None = None  # if not the command with "?"
    switch: bool = False
    on: str | None = None  # a switch's whole commands, if not the command with ON or OFF
    off: str | None = None
    bit: int | None = Field(default=None, ge=0, le=31)  # the switch's, if the reply is a register
    unit: str = ""
    min: float | None = None
    max: float | None = None
    safe: float | None = None  # a switch is left off
    tolerance: Ratio = Field(default=1e-3, ge=0, le=0.5)  # of the value that is read back

    @model_validator(mode="before")
    @classmethod
    def _take_units(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping):
            return keys
        keys = dict(keys)
        for key in ("min", "max", "safe"):
            if keys.get(key) is None:
                continue
            if keys.get("switch"):
                raise SpecError(key, "is for a number; a switch is always left off")
            try:
                keys[key] = parse_quantity(keys[key], str(keys.get("unit", "")))
            except InputError as error:
                raise SpecError(key, str(error)) from None
        return keys

    @model_validator(mode="after")
    def _has_commands(self) -> Self:
        for key in ("on", "off", "bit"):
            if not self.switch and getattr(self, key) is not None:
                raise SpecError(key, "is for a switch; add switch = true")
        if not (self.command or (self.on and self.off and self.query)):
            raise SpecError(
                "command", "is missing; only a switch with on, off and query needs none"
            )
        return self

    @model_validator(mode="after")
    def _has_limits(self) -> Self:
        if self.switch:
            return self
        if self.min is None or self.max is None:
            key = "min" if self.min is None else "max"
            raise SpecError(key, "is missing; give min and max, or switch = true")
        if self.min > self.max:
            raise SpecError("max", "should not lie below min")
        if self.safe is not None and not self.allows(self.safe):
            raise SpecError("safe", "should lie between min and max")
        return self

    @property
    def read_back(self) -> str:
        """The query that gives the control's value."""
        return self.query or f"{self.command}?"

    def switching(self, on: bool) -> str:
        """The command that turns the switch on or off."""
        return (self.on or f"{self.command} ON") if on else (self.off or f"{self.command} OFF")

    def allows(self, value: float) -> bool:
        return self.min is not None and self.max is not None and self.min <= value <= self.max

    def agrees(self, found: float, wanted: float) -> bool:
        """Whether a value that was read back is the wanted one, within `tolerance`."""
        return abs(found - wanted) <= self.tolerance * abs(wanted)

    def describe(self, value: float) -> str:
        if self.switch:
            return "on" if value else "off"
        return f"{value:g} {self.unit}".strip()


class Readout(Spec):
    """A number to ask for. `simulated` is its simulated value, or the control that it follows."""

    query: Annotated[str, AfterValidator(_query)]
    unit: str = ""
    simulated: float | str = 0.0
