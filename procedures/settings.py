"""The `[measure]` table."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from dsp.spec import Spec, SpecError
from dsp.units import MOST_STEPS as MOST_STEPS
from dsp.units import Dbm, Decibels, Hertz, Ratio, Volts
from dsp.units import parse_steps as parse_steps
from procedures.limits import Limits as Limits

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER}:{_NUMBER}:{_NUMBER})\s*([^:,\d].*)?")


Steps = Annotated[tuple[float, ...], BeforeValidator(parse_steps)]


def _sweep_values(values: Any) -> Any:
    """A list as it is; text as a comma list, or as START:STOP:STEP with a unit after it.

    >>> _sweep_values("0:0.2:0.1 dB/MHz"), _sweep_values("0, 0.05, qam16")
    (['0 dB/MHz', '0.1 dB/MHz', '0.2 dB/MHz'], [0.0, 0.05, 'qam16'])
    """
    if not isinstance(values, str):
        return values if hasattr(values, "__iter__") else [values]
    if found := _RANGE.fullmatch(values.strip()):
        steps = parse_steps(found[1], "")
        return [f"{step:.12g} {found[2]}" if found[2] else step for step in steps]
    texts = [text.strip() for text in values.split(",")]
    return [float(text) if re.fullmatch(_NUMBER, text) else text for text in texts]


class Sweep(Spec):
    """One key of the link, as `above_nyquist` or `channel.0.value`, and the values it takes."""

    parameter: Annotated[str, AfterValidator(lambda key: key.removeprefix("link."))]
    values: Annotated[tuple[bool | int | float | str, ...], BeforeValidator(_sweep_values)] = Field(
        min_length=1, max_length=MOST_STEPS
    )

    @model_validator(mode="after")
    def _sweepable(self) -> Self:
        if self.parameter.endswith(".file"):
            raise SpecError("parameter", "a file cannot be swept; make one run for each")
        if len(set(self.values)) < len(self.values):
            raise SpecError("values", "holds a value twice; give each once")
        return self


class Measure(Spec):
    """What to measure, and when a point is done."""

    snr: Steps | None = None
    axis: Literal["snr", "ebn0"] = "snr"
    noise_bandwidth: Hertz | None = Field(default=None, gt=0)  # in which the SNR counts noise
    errors: int = Field(default=200, ge=1)
    precision_db: Decibels | None = Field(default=None, ge=0.01)  # at limits.target
    bits: int = Field(default=20_000_000, ge=1)
    frames: int = Field(default=1000, ge=1)
    confidence: Ratio = Field(default=0.95, gt=0.5, lt=1)
    level: Volts | None = Field(default=None, gt=0)
    level_dbm: Dbm | None = Field(default=None, ge=-200, le=60)  # at RF, while noise is added
    sweep: Sweep | None = None
