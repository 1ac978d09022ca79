"""Rigol DG1022Z, DG1032Z and DG1062Z waveform generators."""

from __future__ import annotations

import math

import numpy as np

from dsp.arrays import Reals
from dsp.units import format_quantity
from instruments.drivers.base.source import SourceDriver
from instruments.roles import SourceLimits
from instruments.transport.scpi import PlainScpi

TOP_CODE = 16383
PACKET_POINTS = 8192  # the manual allows twice that, but users report that it fails
NOISE_BANDWIDTHS = {"DG1022Z": 25e6, "DG1032Z": 30e6, "DG1062Z": 60e6}


class RigolDG1000Z(SourceDriver):
    name = "rigol-dg1000z"
    models = r"\bDG10[236]2Z\b"
    dialect = PlainScpi
    port = 5555

    def _model_limits(self) -> SourceLimits:
        points = 2_000_000 if self.model == "DG1022Z" else 8_000_000
        return SourceLimits(points, 60e6, min_vpp=1e-3, max_vpp=10.0)

    def _channel_count(self) -> int:
        return 2

    def _play(self, n: int, samples: Reals, sample_rate: float) -> None:
        self.scpi.write(f":SOUR{n}:FUNC:ARB:MODE SRATE")  # else a short record is stretched
        codes = np.rint((samples + 1) * (TOP_CODE / 2)).astype("<u2")
        # Equal packets, since the last too needs 8 points.
        *packets, last = np.array_split(codes, math.ceil(codes.size / PACKET_POINTS))
        for packet in packets:
            self.scpi.upload(f":SOUR{n}:TRAC:DATA:DAC16 VOLATILE,CON,", packet)
        self.scpi.upload(f":SOUR{n}:TRAC:DATA:DAC16 VOLATILE,END,", last)
        self.scpi.set(f":SOUR{n}:FUNC:ARB:SRAT", sample_rate, tolerance=1e-6)  # it shows 7 digits

    def _align(self, n: int) -> None:
        self.scpi.write(f":SOUR{n}:PHAS:SYNC")

    def _play_noise(self, n: int, bandwidth: float) -> None:
        if bandwidth > (fixed := NOISE_BANDWIDTHS[self.model]):
            asked, most = format_quantity(bandwidth, "Hz"), format_quantity(fixed, "Hz")
            raise self.refusal(f"its noise is {most} wide, not {asked}; lower the symbol rate")
        self.scpi.write(f":SOUR{n}:FUNC NOIS")

    def _prepare(self, n: int) -> None:
        self.scpi.write(f":OUTP{n}:IMP 50", f":SOUR{n}:VOLT:UNIT VPP", f":SOUR{n}:VOLT:OFFS 0")

    def _uncouple(self, n: int) -> None:
        self.scpi.write(":SOUR1:TRACK OFF", ":COUP OFF")  # only channel 2 can follow

    def _clear_modes(self, n: int) -> None:
        self.scpi.write(*(f":SOUR{n}:{mode}:STAT OFF" for mode in ("BURS", "SWE", "MOD", "SUM")))
        self.scpi.write(f":OUTP{n}:MODE NORM", f":OUTP{n}:POL NORM")
