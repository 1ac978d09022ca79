"""The Agilent serial BERT dialect. The simulator takes any bit rate, which no real one does."""

from __future__ import annotations

import math
from typing import Any, ClassVar

from instruments.simulated.path.gate import Gate
from instruments.simulated.scpi.commands import Setting, command
from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.instrument import ScpiSimulator
from instruments.simulated.scpi.values import NOT_A_NUMBER, Choice, Number, Switch, Whole, nr3

_PATTERNS = Choice("PRBS7 PRBS10 PRBS11 PRBS15 PRBS23 PRBS31")
_GATE, _FETCH = ":SENSe|SENSe1:GATE", ":FETCh[:SENSe|SENSe1]"
_DATA_LOSS, _CLOCK_LOSS, _SYNC_LOSS, _GATING = 1 << 0, 1 << 5, 1 << 10, 1 << 4
_UPDATE = 0.1  # seconds between two refreshes of its counts


class AgilentBertSimulator(ScpiSimulator):
    """A gate moves on each time that its state is asked for."""

    driver = "agilent-bert"
    models = ("N4903B", "N4906B")
    nameplate = "Agilent Technologies,{},SIMULATED,7.60"
    leftovers: ClassVar = {"bert-polarity": "INP:POL INV", "manual-sync": "SENS:SYNC OFF"}

    sent_pattern = Setting(":SOURce|SOURce1:PATTern[:SELect]", _PATTERNS, "PRBS23")
    pattern = Setting(":SENSe|SENSe1:PATTern[:SELect]", _PATTERNS, "PRBS23", "_invalidate")
    polarity = Setting(":INPut|INPut1:POLarity", Choice("NORMal INVerted"), "NORM", "_invalidate")
    searching = Setting(":SENSe|SENSe1:SYNChronizat", Switch(), True)
    edge = Setting(":SENSe2:VOLTage:EDGE", Choice("POSitive NEGative"), "POS")
    threshold = Setting(":SENSe|SENSe1:VOLTage:ZOTHreshold", Number(-2, 3, "V"), 0.0)

    mode = Setting(f"{_GATE}:MODE", Choice("MANual SINGle REPetitive"), "MAN", "_invalidate")
    manner = Setting(f"{_GATE}:MANNer", Choice("TIME ERRors BITS"), "TIME", "_invalidate")
    seconds = Setting(f"{_GATE}:PERiod[:TIME]", Whole(1, 8_639_999, "S"), 60, "_invalidate")
    most_errors = Setting(f"{_GATE}:PERiod:ERRors", Whole(10, 1000), 100, "_decade")
    most_bits = Setting(f"{_GATE}:PERiod:BITS", Whole(1e7, 1e15), 10**10, "_decade")

    _gate: Gate | None
    _watch: Gate | None  # finds the pattern between gates

    def restore(self) -> None:
        super().restore()
        self._invalidate(None)

    @command(f"{_GATE}[:STATe]", Switch())
    def switch(self, on: bool) -> None:
        if on:
            limit = {
                "TIME": {"seconds": self.seconds},
                "ERR": {"errors": self.most_errors},
                "BITS": {"bits": self.most_bits},
            }[self.manner]
            self._gate, self._lost = self._open(**({} if self.mode == "MAN" else limit)), 0
        self._gating = on

    @command(f"{_GATE}[:STATe]?")
    def state(self) -> int:
        if self._gating and self._gate:
            if self._gate.finished:  # a repetitive gate's counts stand until the next look
                self.switch(True)
            self._gate.advance(max(_UPDATE, self._gate.seconds / 4))
            self._lost += not self._gate.synchronised
            self._gating = self.mode == "REP" or not self._gate.finished
        return int(self._gating)

    @command(":STATus:OPERation:CONDition?")
    def operation(self) -> int:
        return _GATING * self.state()

    @command(":STATus:QUEStionable:CONDition?")
    def questionable(self) -> int:
        if self._gating and self._gate and (self._gate.bits or self._lost):
            return _losses(self._gate)
        if self._watch is None or self._watch.finished:
            self._watch = self._open(bits=1000)
        self._watch.advance()
        return _losses(self._watch)

    @command(f"{_FETCH}:ECOunt[:ALL][:FULL][:TOTal]?")
    def error_count(self) -> str:
        return nr3(self._gate.errors if self._gate and self._gate.bits else NOT_A_NUMBER)

    @command(":FETCh:SENSe2:BCOunt?")
    def bit_count(self) -> str:
        return nr3((self._gate and self._gate.bits) or NOT_A_NUMBER)

    @command(f"{_FETCH}:ERATio[:ALL][:FULL][:TOTal]?")
    def error_ratio(self) -> str:
        gate = self._gate
        return nr3(gate.errors / gate.bits if gate and gate.bits else NOT_A_NUMBER)

    @command(f"{_FETCH}:LOSS:SYNChronization?")
    def seconds_lost(self) -> str:
        """Each look that finds no pattern stands for a second."""
        return nr3(self._lost if self._gate else NOT_A_NUMBER)

    def _open(self, **limit: Any) -> Gate:
        inverted = self.polarity == "INV"
        pattern = self.pattern.lower() if self.searching else "unaligned"
        return Gate(self.path, self.rng, pattern, inverted=inverted, **limit)

    def _invalidate(self, value: Any) -> Any:
        self._gate = self._watch = None
        self._gating, self._lost = False, 0
        return value

    def _decade(self, count: int) -> int:
        if count != 10 ** round(math.log10(count)):
            raise ScpiError(-224, "it gates in decades")
        self._invalidate(None)
        return count


def _losses(gate: Gate) -> int:
    """With no clock, nothing is compared, so the sync bit says nothing."""
    if not gate.clocked:
        return _DATA_LOSS | _CLOCK_LOSS
    return 0 if gate.synchronised else _SYNC_LOSS
