"""Rohde & Schwarz SMBV100B and SMW200A vector signal generators."""

from __future__ import annotations

import re
from typing import Any, ClassVar

import numpy as np

from instruments.drivers.base.scpi_rf_source import START_SECONDS, ScpiRfSource
from instruments.drivers.rs_bert import USER_SETTINGS
from instruments.files.samples.wv import encode_wv
from instruments.rack.loaded_record import LoadedRecord
from instruments.rack.settings import InstrumentSettings
from instruments.roles import RfLimits

POINTS_A_SECOND = 250e3  # allowed for taking in a record
FILE = "'/var/user/modembench{n}.wv'"
ARB = "SOUR{n}:BB:ARB"
BASEBANDS, FADERS = ("B9", "B10"), ("B14", "B15")  # the SMW200A's options


class RsSmbv(ScpiRfSource):
    name = "rs-smbv"
    models = r"\b(?:SMBV100B|SMW200A)\b"
    switch = "OUTP{n}:STAT"
    optional_modes: ClassVar = {
        "K62": ("SOUR{n}:AWGN:STAT OFF",),
        "K22": ("SOUR{n}:PULM:STAT OFF",),
        "K720": ("SOUR{n}:AM:STAT OFF", "SOUR{n}:FM:STAT OFF", "SOUR{n}:PM:STAT OFF"),
    }

    def __init__(self, connection: Any, settings: InstrumentSettings, role: str) -> None:
        super().__init__(connection, settings, role)
        self._claim(paths=2 if self.model == "SMW200A" else 1)
        self._is_preset = False

    def _model_limits(self) -> RfLimits:
        low, high = (100e3, 44e9) if self.model == "SMW200A" else (8e3, 6e9)
        return RfLimits(512, 64_000_000, 400, 150e6, low, high, -145, 18, 40, calibrated=True)

    def _preset_once(self) -> None:
        """Preset the signal path, since most of its modes are errors without their options."""
        if self._is_preset:
            return
        if self.model != "SMBV100B" and (mode := self.scpi.note("SCON:MODE")) != "STAN":
            raise self.refusal(
                f"its system configuration is in the mode {mode:.20}, which routes the signal in "
                "its own way; choose the standard mode at its front panel"
            )
        fitted = self.scpi.options()
        spared = [self._own("SOUR{n}:POW:LIM")]
        if self.model == "SMBV100B" and "K80" in fitted:
            spared += USER_SETTINGS
        found = {header: self.scpi.ask(f"{header}?") for header in spared}
        self._write("SOUR{n}:PRES", seconds=10)
        self.scpi.ask("*OPC?", 10)
        for header, value in found.items():
            if self.scpi.ask(f"{header}?") != value:
                self.scpi.write(f"{header} {value}")
        if self.model == "SMW200A":
            self._clear_beside_path(fitted)
        self._is_preset = True

    def _clear_beside_path(self, fitted: list[str]) -> None:
        """The preset spares the fader, and the other baseband generator may feed this path."""
        if any(option in FADERS for option in fitted):
            self._write("SOUR{n}:FSIM:STAT OFF")
        if sum(option in BASEBANDS for option in fitted) > 1:
            self._write("SOUR1:BB:ROUT A", "SOUR2:BB:ROUT B")

    def _tune(self, frequency: float) -> float:
        self._preset_once()
        self._write("SOUR{n}:FREQ:MODE CW", "SOUR{n}:FREQ:OFFS 0", "SOUR{n}:FREQ:MULT 1")
        return self.scpi.set(self._own("SOUR{n}:FREQ"), frequency, tolerance=0.02 / frequency)

    def _store(self, record: LoadedRecord) -> None:
        self._preset_once()
        count = len(record.samples)
        file = np.frombuffer(encode_wv(record.samples, record.sample_rate), np.uint8)
        self._write(f"{ARB}:STAT OFF")
        self.scpi.upload(self._own(f"MMEM:DATA {FILE},"), file, seconds=count / POINTS_A_SECOND)
        self._write(f"{ARB}:WAV:SEL {FILE}", seconds=count / POINTS_A_SECOND)
        self.scpi.set(self._own(f"{ARB}:CLOC"), record.sample_rate, 0.001 / record.sample_rate)
        if (taken := self.scpi.number(self._own(f"{ARB}:WAV:POIN?"))) != count:
            raise self.scpi.fault(f"{count} points were sent, but it has {taken:g}")

    def _set_power(self, record: LoadedRecord, dbm: float) -> float:
        # Its own limit is the owner's to raise. It would cap the output, and no query would tell.
        self._write("UNIT:POW DBM")
        if record.exceeds(dbm, cap := self.scpi.number(self._own("SOUR{n}:POW:LIM?"))):
            raise self.refusal(
                f"at {dbm:.2f} dBm the record's peaks pass the level limit of {cap:g} dBm that is "
                "set on the instrument; lower the level, or raise that limit at its front panel"
            )
        self._end_optional_modes()
        self._write("SOUR{n}:POW:MODE CW", "SOUR{n}:POW:OFFS 0", "SOUR{n}:CORR:STAT OFF")
        self._write("OUTP{n}:AMOD AUTO")
        return self._set_level("SOUR{n}:POW", dbm)

    def _repeat(self, record: LoadedRecord) -> None:
        self._write(f"{ARB}:TRIG:SEQ AUTO")
        self._start(record)

    def _play(self, record: LoadedRecord, times: int) -> None:
        trigger = f"{ARB}:TRIG"
        self._write(f"{trigger}:SEQ SING", f"{trigger}:SOUR INT", f"{trigger}:SLUN SEQ")
        self.scpi.set(self._own(f"{trigger}:SLEN"), times, tolerance=0)
        self._start(record)
        self._write(f"{trigger}:EXEC")
        query, seconds = self._own(f"{trigger}:RMOD?"), times * record.seconds
        if self.scpi.ask(query) == "STOP":  # it has ended, or has not yet begun
            self.scpi.wire.wait(seconds + START_SECONDS, give_up=False)
        patience = seconds + self.scpi.timeout
        if self.scpi.poll(lambda: self.scpi.ask(query), "STOP".__eq__, patience) != "STOP":
            raise self.scpi.fault("the record was still playing long after it should have ended")

    def _start(self, record: LoadedRecord) -> None:
        self._write("SOUR{n}:BB:FOFF 0", "SOUR{n}:IQ:SWAP:STAT OFF", "SOUR{n}:IQ:IMP:STAT OFF")
        self._write("SOUR{n}:IQ:SOUR BAS", "SOUR{n}:IQ:STAT ON")
        self._write(f"{ARB}:STAT ON", seconds=len(record.samples) / POINTS_A_SECOND)
        self._switch(True)
        self.scpi.ask("*OPC?")
        # A lasting fault, such as a missing reference, is not in the error queue.
        if re.search(r'(?:^|,)\s*[+-]?[1-9]\d*,\s*"', faults := self.scpi.ask("SYST:ERR:STAT?")):
            self._switch(False)
            raise self.scpi.fault(f"it reports a lasting fault: {faults:.200}")
