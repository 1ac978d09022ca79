"""How far a signal is off its nominal frequency, clock and level, and how far a bench can go."""

from __future__ import annotations

import math
from dataclasses import dataclass

from dsp.channel import Drift

MOST_PPM = 1e5


@dataclass(frozen=True)
class Deviation:
    """What a bench does to the link's signal. `name` is the series of its counts in the log.

    `level_db` moves the signal and the added noise together. A bench that sends batches keeps
    each within `longest_s`, as far as its shortest batch allows.
    """

    name: str = ""
    frequency_hz: float = 0.0
    clock_ppm: float = 0.0
    level_db: float = 0.0
    drift: Drift | None = None
    longest_s: float = math.inf


@dataclass(frozen=True)
class Reach:
    """The values that a bench can set, and what stops it below and above them."""

    lowest: float
    highest: float
    below: str
    above: str

    @classmethod
    def either_way(cls, most: float, reason: str) -> Reach:
        return cls(-most, most, reason, reason)
