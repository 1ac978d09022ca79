"""What oscilloscopes share as digitizers: the range, the preamble, and a record that is enough."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from dsp.units import format_quantity
from instruments.drivers.base.driver import ScpiDriver
from instruments.roles import Capture

DIVISIONS = 8
SLACK = 1e-6  # replies have as few as seven digits


class Preamble(NamedTuple):
    """How to read a record. The families use the three `y` fields differently."""

    points: int
    sample_rate: float
    y_increment: float
    y_origin: float
    y_reference: float

    def points_for(self, seconds: float) -> int:
        return math.ceil(seconds * self.sample_rate * (1 - 1e-12))


class ScopeDriver(ScpiDriver, ABC):
    roles = ("digitizer",)
    ranges: ClassVar[tuple[float, float]]  # least and most, in volts over the screen

    @abstractmethod
    def _model_points(self) -> int:
        """The points that the model can give at any rate."""

    @abstractmethod
    def _prepare(self, n: int) -> None:
        """Channel `n` on, with a plain cable, dc-coupled, and with no offset."""

    def _plain_volts(self, n: int) -> None:
        self._prepare(n)
        self.scpi.write_together(f":CHAN{n}:INV OFF", f":CHAN{n}:UNIT VOLT", f":CHAN{n}:BWL OFF")

    @abstractmethod
    def _record(self, n: int, seconds: float, sample_rate: float) -> Capture: ...

    @property
    def max_points(self) -> int:
        return self.settings.max_points or self._model_points()

    def set_range(self, vpp: float) -> float:
        least, most = self.ranges
        if not vpp > 0:
            raise self.refusal(f"the range must be positive, not {vpp:g} V")
        vpp = min(vpp, most)  # if that is too little, the capture says that it clipped
        self._plain_volts(self.channel)
        scale = max(vpp, least) / DIVISIONS
        fine = 10 ** (math.floor(math.log10(scale)) - 1)
        coarse = next(step for step in one_two_five(1e-3, 100) if step >= scale)
        for step in (fine * math.ceil(scale / fine - 1e-9), coarse):
            taken = DIVISIONS * self.scpi.set(f":CHAN{self.channel}:SCAL", step, tolerance=1.5)
            if taken >= vpp * (1 - 1e-9):
                return taken
        raise self.scpi.fault(f"a range of {vpp:g} V was taken as {taken:g} V")

    def capture(self, points: int, sample_rate: float) -> Capture:
        if not 1 <= points <= self.max_points:
            raise self.refusal(
                f"a record has 1 to {self.max_points} points, not {points}; "
                "set max_points if the instrument has more memory"
            )
        if not 0 < sample_rate < math.inf:
            raise self.refusal(f"the sample rate must be positive, not {sample_rate:g}")
        self._plain_volts(self.channel)
        return self._record(self.channel, points / sample_rate, sample_rate)

    def _preamble(self) -> Preamble:
        fields = self.scpi.numbers(":WAV:PRE?", 10)[:10]
        _, _, points, _, x_increment, _, _, *y = fields
        if not (all(map(math.isfinite, fields)) and points >= 1 and x_increment > 0 and y[0] > 0):
            raise self.scpi.invalid(":WAV:PRE?", "no valid record")
        return Preamble(int(points), float(f"{1 / x_increment:.12g}"), *y)

    def _check_enough(self, record: Preamble, seconds: float, sample_rate: float) -> None:
        if not enough(record, seconds, sample_rate):
            asked, given = (format_quantity(r, "Sa/s") for r in (sample_rate, record.sample_rate))
            raise self.refusal(
                f"cannot record {format_quantity(seconds, 's')} at {asked}: it gives "
                f"{record.points} points at {given}; ask for a lower rate, or lower max_points"
            )


def enough(record: Preamble, seconds: float, sample_rate: float) -> bool:
    fast = record.sample_rate >= sample_rate * (1 - SLACK)
    return fast and record.points >= record.points_for(seconds * (1 - SLACK))


def one_two_five(least: float, most: float) -> Iterator[float]:
    """The steps of an oscilloscope's knob, from a power of ten.

    >>> list(one_two_five(0.1, 2))
    [0.1, 0.2, 0.5, 1.0, 2.0]
    """
    for exponent in range(round(math.log10(least)), math.floor(math.log10(most)) + 1):
        yield from (step for digit in "125" if (step := float(f"{digit}e{exponent}")) <= most)
