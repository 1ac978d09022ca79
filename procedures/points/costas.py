"""The options and the columns of a simulated Costas loop's trials."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field

from dsp.receiver import RUN_BITS, CostasResult
from dsp.units import BitsPerSecond, Hertz, Ratio
from procedures.points.point import count_columns

LoopBandwidth = Annotated[Hertz, Field(gt=0)]
Damping = Annotated[Ratio, Field(gt=0)]
BitRate = Annotated[BitsPerSecond, Field(gt=0)]
SamplesPerBit = Annotated[int, Field(ge=1, le=1000)]
BitsPerPoint = Annotated[int, Field(ge=RUN_BITS)]


def trial_columns(found: CostasResult, confidence: float) -> dict[str, Any]:
    """A trial's row. `lock_lost` is the share of its runs that lost lock."""
    return count_columns(found.bits, found.errors, confidence) | {
        "mean_square_error": found.mean_square_error,
        "phase_variance": found.phase_variance,
        "slips": found.slips,
        "slips_per_bit": found.slips / found.bits,
        "lock_lost": found.runs_lost / found.runs,
    }
