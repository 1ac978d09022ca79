"""Keysight InfiniiVision oscilloscopes of the 3000 X series."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np

from instruments.simulated.scpi.commands import Setting, command
from instruments.simulated.scpi.values import Choice, Number, Switch, Whole, nr3
from instruments.simulated.simulators.scope import SOURCES, ScopeChannel, ScopeSimulator
from instruments.simulated.wire.simulator import Block

_FASTEST, _MEMORY, _MEASUREMENT_RECORD = 5e9, 4_000_000, 62_500
_SEGMENTS = 1000  # which share the memory
_WIDTH = 10  # divisions
_SWEEP = Number(2e-8, 500, "S")


class Channel(ScopeChannel):
    scales = Number(1e-3, 5)


class InfiniiVisionSimulator(ScopeSimulator):
    driver = "keysight-infiniivision"
    models = ("DSO-X 3034T",)
    nameplate = "KEYSIGHT TECHNOLOGIES,{},SIMULATED,07.50.2021102830"
    queue_depth = 30
    codes_a_division, middle_code = 31.25, 128
    leftovers: ClassVar = ScopeSimulator.leftovers | {"segments": "ACQ:MODE SEGM"}

    seconds = Setting(":TIMebase:RANGe", _SWEEP, 1e-3)
    sampling = Setting(":ACQuire:MODE", Choice("RTIMe SEGMented"), "RTIM")
    byte_order = Setting(":WAVeform:BYTeorder", Choice("LSBFirst MSBFirst"), "MSBF")
    unsigned = Setting(":WAVeform:UNSigned", Switch(), True)
    points_mode = Setting(":WAVeform:POINts:MODE", Choice("NORMal MAXimum RAW"), "NORM")

    def _make_channels(self) -> list[Channel]:
        return [Channel(self.complain) for _ in range(4)]

    def restore(self) -> None:
        super().restore()
        self._wanted_points = 1000

    @property
    def screen_seconds(self) -> float:
        return self.seconds

    @command(":TIMebase:SCALe", Number(2e-9, 50, "S"))
    @command(":TIMebase:SCALe?")
    def time_scale(self, seconds: float | None = None) -> str:
        if seconds is not None:
            self.seconds = _WIDTH * seconds
        return nr3(self.seconds / _WIDTH)

    @command(":DIGitize", SOURCES, SOURCES, SOURCES, SOURCES)
    def digitize(self, first: str = "", second: str = "", third: str = "", last: str = "") -> None:
        for source in filter(None, (first, second, third, last)):
            self.channels[int(source[-1]) - 1].shown = True
        self.single()

    @command(":WAVeform:POINts", Whole(100, 8_000_000))
    @command(":WAVeform:POINts?")
    def points(self, wanted: int | None = None) -> int:
        """As many as were asked for, if the record has them."""
        self._wanted_points = wanted or self._wanted_points
        whole = self.points_mode != "NORM" and not self.running
        stored = min(self.sweep_seconds * _FASTEST, _MEMORY if whole else _MEASUREMENT_RECORD)
        if self.sampling == "SEGM":
            stored = min(stored, _MEMORY / _SEGMENTS)
        return min(self._wanted_points, math.floor(stored + 1e-6))

    @command(":ACQuire:SRATe?")
    def sample_rate(self) -> str:
        return nr3(min(_FASTEST, _MEMORY / self.sweep_seconds))

    @command(":WAVeform:PREamble?")
    def preamble(self) -> str:
        step, centre = self.step_and_centre
        spread = 256 if self.format == "WORD" else 1
        kind = {"BYTE": 0, "WORD": 1, "ASC": 4}[self.format]
        time = f"{nr3(self.sweep_seconds / self.points())},{nr3(-self.sweep_seconds / 2)},+0"
        volts = f"{nr3(step / spread)},{nr3(centre)},{self.middle_code * spread * self.unsigned:+d}"
        return f"{kind:+d},+0,{self.points():+d},+1,{time},{volts}"

    @command(":WAVeform:DATA?")
    def data(self) -> bytes:
        points = self.points()
        codes = np.maximum(self.codes(points / self.sweep_seconds, 0, points), 1)  # 0 is a hole
        if self.format == "ASC":
            step, centre = self.step_and_centre
            texts = [f"{(code - self.middle_code) * step + centre: .5e}" for code in range(256)]
            return Block.of(",".join(map(texts.__getitem__, codes.tolist())).encode(), digits=8)
        if self.format == "BYTE":
            return Block.of((codes if self.unsigned else codes ^ 0x80).tobytes(), "u1", digits=8)
        words = np.arange(256) << 8
        words[1], words[255] = 1, 0xFFFF  # clipped low and high
        dtype = "<u2" if self.byte_order == "LSBF" else ">u2"
        table = (words if self.unsigned else words ^ 0x8000).astype(dtype)
        return Block.of(table.take(codes).tobytes(), dtype, digits=8)
