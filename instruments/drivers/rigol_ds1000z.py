"""Rigol DS1000Z and MSO1000Z oscilloscopes."""

from __future__ import annotations

import numpy as np

from instruments.drivers.base.scope import SLACK, ScopeDriver, one_two_five
from instruments.roles import Capture
from instruments.transport.scpi import PlainScpi

DEPTHS = (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)  # with one channel on
WIDTH = 12  # divisions
WIDEST_STEP = 2.5  # between two sample rates
CHUNK_POINTS = 250_000


class RigolDS1000Z(ScopeDriver):
    name = "rigol-ds1000z"
    models = r"\b(?:DS|MSO)1\d\d[24]Z\b"
    dialect = PlainScpi
    port = 5555
    ranges = (8e-3, 80.0)

    def _model_points(self) -> int:
        return round(12_000_000 / WIDEST_STEP)

    def _prepare(self, n: int) -> None:
        self.scpi.write_together(f":CHAN{n}:DISP ON", f":CHAN{n}:PROB 1", f":CHAN{n}:VERN ON")
        self.scpi.write_together(f":CHAN{n}:COUP DC", f":CHAN{n}:OFFS 0")

    def _record(self, n: int, seconds: float, sample_rate: float) -> Capture:
        for each in range(1, int(self.model[-2]) + 1):  # the channels share the memory
            self.scpi.write(f":CHAN{each}:DISP {'ON' if each == n else 'OFF'}")
        if self.model.startswith("MSO"):  # so do the logic channels, and the trigger's source
            self.scpi.write(":LA:STAT OFF")
        self.scpi.write(":TRIG:MODE EDGE", f":TRIG:EDG:SOUR CHAN{n}")
        sweep = self._set_sweep(seconds, sample_rate)
        # Else the STOP that is awaited below could be that of the record before.
        if self.scpi.poll(self._state, "STOP".__ne__, self.scpi.timeout) == "STOP":
            raise self.scpi.fault("it stays stopped after ':RUN'")
        self.scpi.write(":SING")
        if self.scpi.poll(self._trigger, "STOP".__eq__, 2 * sweep + self.scpi.timeout) != "STOP":
            raise self.scpi.fault("the sweep after ':SING' did not end")
        self.scpi.write(f":WAV:SOUR CHAN{n}", ":WAV:MODE RAW", ":WAV:FORM BYTE")
        record = self._preamble()
        self._check_enough(record, seconds, sample_rate)
        codes = np.empty(min(record.points_for(seconds), record.points), np.uint8)
        for start in range(0, codes.size, CHUNK_POINTS):
            stop = min(start + CHUNK_POINTS, codes.size)
            self.scpi.write(f":WAV:STAR {start + 1}", f":WAV:STOP {stop}")
            codes[start:stop] = self.scpi.download(":WAV:DATA?", "u1", stop - start)
        volts = (codes - (record.y_origin + record.y_reference)) * record.y_increment
        return Capture(volts, record.sample_rate, bool(codes.min() == 0 or codes.max() == 255))

    def _set_sweep(self, seconds: float, sample_rate: float) -> float:
        """The rate is the depth over the sweep: take the slowest sweep that is fast enough."""
        needed = WIDEST_STEP * seconds * sample_rate * (1 - SLACK)
        depth = next((depth for depth in DEPTHS if depth >= needed), DEPTHS[-1])
        self.scpi.write(":RUN", ":TIM:MODE MAIN", ":ACQ:TYPE NORM", f":ACQ:MDEP {depth}")
        slowest = min(max(depth / (WIDTH * sample_rate) * (1 + SLACK), 1e-8), 50)
        for scale in list(one_two_five(1e-8, slowest))[:-3:-1]:  # some rates fall short of the rule
            self.scpi.set(":TIM:SCAL", scale, tolerance=SLACK)
            if self.scpi.number(":ACQ:SRAT?") >= sample_rate * (1 - SLACK):
                break
        return WIDTH * scale

    def _state(self) -> str:
        return self.scpi.ask(":TRIG:STAT?")

    def _trigger(self) -> str:
        if (state := self._state()) == "WAIT":
            self.scpi.write(":TFOR")
        return state
