"""Agilent serial BERTs: the N4903, N4906 and the older 70843 error analyzer."""

from __future__ import annotations

import math
from typing import NamedTuple

from instruments.drivers.base.counter import CounterDriver
from instruments.roles import Gate

LOSSES = 1 << 0 | 1 << 5 | 1 << 10  # of data, clock and sync, in the questionable status
BITS, ERRORS = ":FETC:SENS2:BCO?", ":FETC:SENS1:ECO?"


class Progress(NamedTuple):
    gating: bool
    synchronised: bool
    bits: float
    errors: float


class AgilentBert(CounterDriver):
    """Its own gates are whole seconds or decades of bits, so one is watched and ended by hand."""

    name = "agilent-bert"
    models = r"\b(?:N490[1236][AB]|70843[ABC]?|7161[02][ABC]?)\b"
    orders = (7, 11, 15, 23, 31)
    longest_gate = 10**12

    def synchronise(self) -> bool:
        return self.scpi.poll(self._synchronised, bool, self.settings.sync_time)

    def _select(self, order: int) -> None:
        settings = self.settings
        self.scpi.write(":SENS1:GATE:STAT 0", f":SENS1:PATT:SEL PRBS{order}")
        self.scpi.write(f":INP1:POL {'INV' if settings.inverted else 'NORM'}")
        if settings.clock_edge:
            edge = "POS" if settings.clock_edge == "rising" else "NEG"
            self.scpi.write(f":SENS2:VOLT:EDGE {edge}")
        if settings.threshold is not None:
            self.scpi.set(":SENS1:VOLT:ZOTH", settings.threshold, tolerance=0.05)
        self.scpi.write(":SENS1:SYNC ON")  # it searches by itself, and each gate waits for that

    def _gate(self, bits: int, errors: int, seconds: float) -> Gate:
        if not self.synchronise():
            return Gate(0, 0, "no-sync")
        self.scpi.write(":SENS1:GATE:STAT 0", ":SENS1:GATE:MODE SING", ":SENS1:GATE:MANN TIME")
        self.scpi.set(":SENS1:GATE:PER:TIME", math.ceil(1.001 * seconds))  # for a slow clock too
        self.scpi.write(":SENS1:GATE:STAT 1")
        last = self.scpi.poll(
            self._progress,
            lambda p: not (p.gating and p.synchronised) or p.bits >= bits or p.errors >= errors,
            2 * seconds + 1 + self.scpi.timeout,
        )
        self.scpi.write(":SENS1:GATE:STAT 0")
        if not last.synchronised or self.scpi.number(":FETC:SENS1:LOSS:SYNC?"):
            return Gate(0, 0, "no-sync")
        return Gate(*self._counts(self.scpi.number(BITS), self.scpi.number(ERRORS), ERRORS))

    def _synchronised(self) -> bool:
        return not int(self.scpi.number(":STAT:QUES:COND?")) & LOSSES

    def _progress(self) -> Progress:
        gating = bool(self.scpi.number(":SENS1:GATE:STAT?"))
        synchronised = self._synchronised()
        # A count is 9.91E37 until the gate's first tenth of a second has passed.
        counts = (self.scpi.numbers(query, 1)[0] for query in (BITS, ERRORS))
        return Progress(gating, synchronised, *(0 if math.isnan(n) else n for n in counts))
