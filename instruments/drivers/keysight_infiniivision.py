"""Keysight (Agilent) InfiniiVision oscilloscopes, 1000 X to 7000 series."""

from __future__ import annotations

import math
import re

from instruments.drivers.base.scope import ScopeDriver, enough
from instruments.roles import Capture

HOLE, CLIPPED_LOW, CLIPPED_HIGH = 0x0000, 0x0100, 0xFF00
SURE_POINTS = {"1": 250_000, "2": 50_000}  # by series: half the memory, as rates come in steps
EDUCATION_POINTS = 50_000
SHORTEST_SWEEP = 1e-6


class KeysightInfiniiVision(ScopeDriver):
    name = "keysight-infiniivision"
    models = r"\b(?:(?:[DM]SO|EDU)-?X ?[1-6]|[DM]SO ?[5-7])\d{3}[ABGLT]\b"  # not the DSO1000A
    ranges = (8e-3, 40.0)

    def _model_points(self) -> int:
        if self.model.startswith("EDU"):
            return EDUCATION_POINTS
        return SURE_POINTS.get(re.sub(r"\D", "", self.model)[0], 1_000_000)

    def _prepare(self, n: int) -> None:
        self.scpi.write_together(
            f":CHAN{n}:DISP ON", f":CHAN{n}:PROB 1", f":CHAN{n}:COUP DC", f":CHAN{n}:OFFS 0"
        )

    def _record(self, n: int, seconds: float, sample_rate: float) -> Capture:
        self.scpi.write(":TIM:MODE MAIN", ":ACQ:TYPE NORM", ":ACQ:MODE RTIM", ":TRIG:SWE AUTO")
        sweep = self._set_sweep(seconds)
        self.scpi.write(f":DIG CHAN{n}", seconds=2 * sweep + 1)
        self.scpi.write(f":WAV:SOUR CHAN{n}", ":WAV:FORM WORD", ":WAV:BYT LSBF", ":WAV:UNS 1")
        self.scpi.write(":WAV:POIN:MODE RAW")
        least = max(math.ceil(sweep * sample_rate), 100)
        for points in (least, 2 * least, "MAX"):  # it thins its record by whole factors only
            self.scpi.write(f":WAV:POIN {points}")
            if enough(record := self._preamble(), seconds, sample_rate):
                break
        self._check_enough(record, seconds, sample_rate)
        codes = self.scpi.download(":WAV:DATA?", "<u2", record.points)
        lowest, highest = codes.min(), codes.max()
        if lowest == HOLE:
            raise self.scpi.invalid(":WAV:DATA?", "a record with a hole")
        volts = (codes - record.y_reference) * record.y_increment + record.y_origin
        clipped = bool(lowest <= CLIPPED_LOW or highest >= CLIPPED_HIGH)
        return Capture(volts, record.sample_rate, clipped)

    def _set_sweep(self, seconds: float) -> float:
        """The time across the screen, which the instrument rounds either way."""
        for margin in (1, 1.1, 2.5):
            sweep = self.scpi.set(":TIM:RANG", max(margin * seconds, SHORTEST_SWEEP), tolerance=1.5)
            if sweep >= seconds * (1 - 1e-9):
                break
        return sweep
