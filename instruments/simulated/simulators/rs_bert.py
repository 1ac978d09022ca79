"""The bit error rate tester (option K80) of Rohde & Schwarz generators."""

from __future__ import annotations

from typing import ClassVar

from instruments.simulated.path.gate import Gate
from instruments.simulated.scpi.commands import Setting, command
from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.instrument import ScpiSimulator
from instruments.simulated.scpi.values import Choice, Number, Switch, Whole

_COUNTER = Whole(0, 2**32 - 1, clamps=False)
_PATTERNS = Choice("PRBS9 PRBS11 PRBS15 PRBS16 PRBS20 PRBS21 PRBS23")
_OWN_PATTERNS = {"PRBS20": "taps 20 and 17"}  # not O.150's, so no link sends it
_SIGNALS = Choice("BERCLKIN BERDATIN BERDATENIN BERRESTIN TRIG1 MARKA1 NONE")
_USER = "[:SOURce]:INPut:USER<1|2|3|4|5>"
_CABLED = {1: "BERCLKIN", 2: "BERDATIN"}
_LEVEL = Number(0.1, 2, "V", clamps=False)


class RsBertSimulator(ScpiSimulator):
    """On an SMBV100B, the DUT's clock is plugged into User 1 and its data into User 2."""

    driver = "rs-bert"
    models: ClassVar[tuple[str, ...]] = ("SMBV100B", "SMBV100A", "SMU200A", "SMJ100A", "AFQ100A")
    nameplate = "Rohde&Schwarz,{},1423.1003k02/SIMULATED,5.30.047"
    options = "SMBVB-B103,SMBVB-K80"
    no_error = '0,"No error"'
    leftovers: ClassVar = {
        "bert-polarity": "BERT:SET:DATA INV",
        "bert-restart": "BERT:SET:REST:STAT ON",
        "bert-trigger": "BERT:TRIG:SOUR EXT",
        "bert-enable": "BERT:SET:DEN HIGH",
    }

    pattern = Setting(":BERT:SETup:TYPE", _PATTERNS, "PRBS9")
    polarity = Setting(":BERT:SETup:DATA[:POLarity]", Choice("NORMal INVerted"), "NORM")
    most_bits = Setting(":BERT:SETup:MCOunt", _COUNTER, 10**7)
    most_errors = Setting(":BERT:SETup:MERRor", _COUNTER, 100)
    running = Setting(":BERT:STATe", Switch(), False, "_switch")
    newer_mode = Setting(":BERT:TRIGger:MODE", Choice("AUTO SINGle"), "AUTO", "_set_mode")
    mode = Setting(":BERT:SEQuence", Choice("AUTO SINGle"), "AUTO", "_set_mode")

    enable = Setting(":BERT:SETup:DENable[:POLarity]", Choice("OFF LOW HIGH"), "OFF")
    restart = Setting(":BERT:SETup:RESTart:STATe", Switch(), False)
    source = Setting(":BERT|TRIGger:TRIGger|BERT:SOURce", Choice("INTernal EXTernal EGT1"), "INT")

    # The simulated receiver's clock and data lines are clean, so these change nothing.
    clock_edge = Setting(
        ":BERT:SETup:CLOCk[:POLarity]", Choice("RISing FALLing"), "RIS", "_older_only"
    )
    user_edge = Setting("[:SOURce]:INPut:USER:CLOCk:SLOPe", Choice("POSitive NEGative"), "POS")
    user_threshold = Setting("[:SOURce]:INPut:USER:CLOCk|PULM:LEVel", _LEVEL, 1.0)
    ignore = Setting(":BERT:SETup:IGNore[:PATTern]", Choice("OFF ZERO ONE"), "OFF")
    timeout = Setting(":BERT:SETup:TIMeout", Number(0.1, 1, "S", clamps=False), 0.1)
    threshold = Setting(
        ":INPut:BERT:THReshold", Number(0.01, 2, "V", clamps=False), 1.0, "_older_only"
    )
    impedance = Setting(":INPut:BERT:IMPedance", Choice("G50 G1K"), "G1K")

    def restore(self) -> None:
        super().restore()
        self._signals = {} if "bert-unrouted" in self.path.simulation.left_on else dict(_CABLED)
        self._directions: dict[int, str] = {}
        self._gate: Gate | None = None
        self._ratio = 0.0

    @command(f"{_USER}:SIGNal", Whole(), _SIGNALS)
    @command(f"{_USER}:SIGNal?", Whole())
    def user_signal(self, connector: int, signal: str = "") -> str:
        if signal:
            self._signals[connector] = signal
        return self._signals.get(connector, "NONE")

    @command(f"{_USER}:DIRection", Whole(), Choice("INPut OUTPut UNUSed"))
    @command(f"{_USER}:DIRection?", Whole())
    def user_direction(self, connector: int, direction: str = "") -> str:
        if direction:
            self._directions[connector] = direction
        return self._directions.get(connector, "INP")

    @command(":BERT:TRIGger[:IMMediate]")
    @command(":TRIGger:BERT[:IMMediate]")
    def trigger(self) -> None:
        if not self.running:
            raise ScpiError(-211)
        self._open_gate()

    @command(":BERT:STARt")
    def start(self) -> None:
        self._set_mode("AUTO")
        self.running = self._switch(True)

    @command(":BERT:STOP")
    def stop(self) -> None:
        self.running = False

    @command(":BERT:RESult?")
    def result(self) -> str:
        """Bits, errors, ratio, finished, clock, data, synchronised."""
        if (gate := self._gate) is None or self._is_blocked:
            return "0,0,0,0,0,0,0"
        if self.running:
            gate.advance()
        if gate.finished or self.mode == "SING":  # else it is the last finished run's
            self._ratio = gate.errors / max(gate.bits, 1)
        if gate.finished and self.running and self.mode == "AUTO":
            self._open_gate()
        flags = gate.finished, gate.clocked, gate.clocked, gate.synchronised
        return f"{gate.bits},{gate.errors},{self._ratio:.6E}," + ",".join(f"{f:d}" for f in flags)

    @property
    def _is_blocked(self) -> bool:
        """Whether it waits for an external signal, or does not listen where the cables are."""
        inputs = {n: self.user_signal(n) for n in _CABLED if self.user_direction(n) == "INP"}
        unrouted = self.model == "SMBV100B" and inputs != _CABLED
        return unrouted or self.restart or self.source != "INT" or self.enable != "OFF"

    def forget_connectors(self) -> None:
        self._signals, self._directions = {}, {}

    def _older_only(self, value: object) -> object:
        if self.model == "SMBV100B":
            raise ScpiError(-113)
        return value

    def _open_gate(self) -> None:
        self._gate = Gate(
            self.path,
            self.rng,
            _OWN_PATTERNS.get(self.pattern, self.pattern.lower()),
            inverted=self.polarity == "INV",
            bits=self.most_bits,
            errors=self.most_errors,
        )

    def _switch(self, on: bool) -> bool:
        if on:
            self._gate = None
            if self.mode == "AUTO":
                self._open_gate()
        return on

    def _set_mode(self, mode: str) -> str:
        self.mode = self.newer_mode = mode
        return mode
