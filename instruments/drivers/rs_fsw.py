"""Rohde & Schwarz FSW and FSV signal and spectrum analyzers."""

from __future__ import annotations

import math
import re

import numpy as np

from dsp.arrays import Samples
from instruments.drivers.base.iq_analyzer import OVERSAMPLING, IqAnalyzerDriver
from instruments.roles import Trace

NOISE_BANDWIDTH = 1.065  # of a Gaussian filter, in resolution bandwidths
POWER_POINTS = 1001
POWER = ":CALC:MARK:FUNC:POW"
SPECTRUM, IQ = ":INST:SEL SAN", ":INST:SEL IQ"
OFFSET = ":DISP:TRAC:Y:RLEV:OFFS"


class RsFsw(IqAnalyzerDriver):
    name = "rs-fsw"
    models = r"\bFS(?:W|VA?)-?\d+\b"
    overload_register, overload_bits = ":STAT:QUES:POW", 1 << 0 | 1 << 2 | 1 << 3

    def channel_power(self, low: float, high: float, averages: int = 100) -> float:
        self._check_band(low, high, averages)
        self._select(low)
        self.scpi.write(f"{POWER}:SEL CPOW", f"{POWER}:MODE WRIT", f"{POWER}:RES:PHZ OFF")
        self.scpi.write(":POW:ACH:ACP 0", ":POW:ACH:FILT:ALL OFF", ":POW:HSP OFF", ":POW:TRAC 1")
        self._set_frequency(":POW:ACH:BWID", high - low)
        self._sweep(low, high, POWER_POINTS, averages)
        return self.scpi.number(f"{POWER}:RES? CPOW")

    def trace(self, low: float, high: float, points: int = 1001, averages: int = 100) -> Trace:
        self._check_band(low, high, averages)
        self._select(low)
        self.scpi.write(f"{POWER} OFF", ":FORM REAL,32")
        resolution = self._sweep(low, high, points, averages)
        levels = self.scpi.download(":TRAC:DATA? TRACE1", "<f4", points).astype(float)
        return Trace(np.linspace(low, high, points), levels, NOISE_BANDWIDTH * resolution)

    @property
    def _is_older(self) -> bool:
        return bool(re.fullmatch(r"FSVA?-?\d\d?", self.model))

    def _set_up_iq(self, centre: float, bandwidth: float, seconds: float) -> tuple[float, int]:
        if self._is_older:
            raise self.refusal(f"no command to capture I/Q is confirmed for the {self.model}")
        # Each channel has settings of its own, and the user's are those of the one on the screen.
        self._clear_correction(OFFSET)  # the reference level includes it
        was_dc = self.scpi.ask(":INP:COUP?").upper() == "DC"
        kept = {each: self.scpi.number(f"{each}?") for each in (":INP:ATT", ":DISP:TRAC:Y:RLEV")}
        exists = re.search(r"(^|,)\W*IQ\W*,", self.scpi.ask(":INST:LIST?"))
        self.scpi.write(IQ if exists else ":INST:CRE:NEW IQ,'IQ Analyzer'", seconds=10)
        self._clear_input()
        for header, value in kept.items():
            if self.scpi.to_number(self.scpi.note(header), f"{header}?") != value:
                self.scpi.set(header, value)
        self._check_coupling(centre - bandwidth / 2, IQ, was_dc)
        self.scpi.write(":INIT:CONT OFF", ":SWE:COUN 1", ":SWAP OFF")
        self.scpi.write(":FORM REAL,32", ":TRAC:IQ:DATA:FORM IQP")
        self._set_frequency(":FREQ:CENT", centre)
        rate = self.scpi.set(":TRAC:IQ:SRAT", math.ceil(OVERSAMPLING * bandwidth), tolerance=0.01)
        if (usable := self.scpi.number(":TRAC:IQ:BWID?")) < 0.99 * bandwidth:
            raise self.refusal(f"it captures {usable:g} Hz, not {bandwidth:g} Hz")
        return rate, round(self.scpi.set(":TRAC:IQ:RLEN", math.ceil(rate * seconds)))

    def _acquire_iq(self, points: int, seconds: float) -> Samples:
        self.scpi.write(":INIT", seconds=seconds)
        self.scpi.ask("*OPC?", seconds)
        return self.scpi.download(":TRAC:IQ:DATA:MEM?", "<f4", 2 * points)

    def _select(self, low: float) -> None:
        self.scpi.write(SPECTRUM, seconds=10)
        self._clear_input()
        self._check_coupling(low, SPECTRUM)
        for header in (":INP:ATT", ":DISP:TRAC:Y:RLEV"):
            self.scpi.note(header)
        self.scpi.write_together(":SWE:EGAT OFF", ":BAND:TYPE NORM", ":CALC:MATH:STAT OFF")
        if not self._is_older:
            self.scpi.write_together(":DISP:TRAC:SMO OFF", ":POW:NCOR OFF")

    def _clear_input(self) -> None:
        """Have the present channel show what is at the RF connector, with nothing added."""
        self.scpi.write_together(":INP:SEL RF", ":INP:IMP 50", ":FREQ:OFFS 0", ":TRIG:SOUR IMM")
        self._clear_correction(OFFSET)
        if "K544" in self.scpi.options():
            self._clear_correction(":CORR:FRES:USER:STAT")
        for name in re.findall(r"[^'\",\s][^'\",]*", self.scpi.ask(":CORR:TRAN:ACT?")):
            self.scpi.write(f":CORR:TRAN:SEL '{name}'", ":CORR:TRAN OFF")
            self._tell_cleared(f"by the transducer {name!r}")

    def _sweep(self, low: float, high: float, points: int, averages: int) -> float:
        self.scpi.write(":INIT:CONT OFF", ":UNIT:POW DBM")
        self._set_band(low, high)
        self.scpi.set(":SWE:POIN", points)
        resolution = self._set_resolution(high - low, points)
        self.scpi.write(":DISP:TRAC:MODE AVER", ":DET RMS", ":AVER:TYPE POW")
        self.scpi.write(":BAND:VID:AUTO ON", ":SWE:TIME:AUTO ON")
        self.scpi.set(":SWE:COUN", averages)
        # The duration includes the time for the FFTs. The first FSV models do not give it.
        seconds = 1 + self._duration(":SWE:TIME?" if self._is_older else ":SWE:DUR?", averages)
        with self._watching_overload():
            self.scpi.write(":INIT", seconds=seconds)
            self.scpi.ask("*OPC?", seconds)
        return resolution
