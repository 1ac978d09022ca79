"""The `[measure]` and `[limits]` tables."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from dsp.errors import InputError
from dsp.spec import Spec, SpecError
from dsp.units import Decibels, Ratio, Volts, parse_quantity

MOST_STEPS = 1000


def parse_steps(steps: Any, unit: str = "dB") -> tuple[float, ...]:
    """Read START:STOP:STEP (STOP included), a comma list, a list or one number.

    >>> parse_steps("14:20:3"), parse_steps("1, 2.5")
    ((14.0, 17.0, 20.0), (1.0, 2.5))
    """
    if isinstance(steps, str) and ":" in steps:
        if steps.count(":") != 2:
            raise InputError(f"{steps!r} should be START:STOP:STEP, such as 14:24:2")
        start, stop, step = (parse_quantity(part, unit) for part in steps.split(":"))
        if step == 0 or not 0 <= (stop - start) / step < MOST_STEPS:
            raise InputError(f"{steps!r} must step from START to STOP within {MOST_STEPS} points")
        count = int((stop - start) / step + 1e-9) + 1
        return tuple(round(start + index * step, 9) for index in range(count))
    if isinstance(steps, str):
        steps = steps.split(",")
    listed = steps if hasattr(steps, "__iter__") else [steps]
    values = tuple(dict.fromkeys(parse_quantity(value, unit) for value in listed))
    if not values:
        raise InputError("the list is empty; give at least one value")
    return values


Steps = Annotated[tuple[float, ...], BeforeValidator(parse_steps)]


class Sweep(Spec):
    """One key of the link, as `above_nyquist` or `channel.0.value`, and the values it takes."""

    parameter: str
    values: tuple[Any, ...] = Field(min_length=1, max_length=MOST_STEPS)


class Measure(Spec):
    """What to measure, and when a point is done."""

    snr: Steps | None = None
    axis: Literal["snr", "ebn0"] = "snr"
    errors: int = Field(default=200, ge=1)
    bits: int = Field(default=20_000_000, ge=1)
    confidence: Ratio = Field(default=0.95, gt=0.5, lt=1)
    level: Volts | None = Field(default=None, gt=0)
    sweep: Sweep | None = None


class Limits(Spec):
    """What a modem must meet to pass."""

    max_loss_db: Decibels = 1.0
    min_loss_db: Decibels = -0.1  # a curve further left than this is a calibration fault

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max_loss_db <= self.min_loss_db:
            raise SpecError("max_loss_db", f"must lie above min_loss_db ({self.min_loss_db:g})")
        return self
