"""Rigol DG1000Z waveform generators."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from dsp.arrays import Reals
from instruments.simulated.path.spectral_lines import Periodic, Record
from instruments.simulated.scpi.commands import Setting, command
from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.message import Argument
from instruments.simulated.scpi.values import INFINITY, Choice, Number, Raw, Switch
from instruments.simulated.simulators.source import SourceChannel, SourceSimulator, read_values

TOP_CODE = 16383
_PACKET, _STRETCHED = 16384, 8192
_TOP_HERTZ = {"DG1062Z": 60e6, "DG1032Z": 30e6, "DG1022Z": 25e6}
_VOLATILE = Choice("VOLATILE")
_RATE = Number(1e-6, 60e6, "HZ")
_SINC = Record.of(np.sinc(np.linspace(-8, 8, _STRETCHED, endpoint=False)))


class Channel(SourceChannel):
    first_vpp = 2.5  # which it shows as 5 V, since it starts with an open load

    function = Setting(
        "[:SOURce#]:FUNCtion[:SHAPe]", Choice("SINusoid SQUare RAMP NOISe USER DC"), "SIN"
    )
    mode = Setting("[:SOURce#]:FUNCtion:ARBitrary:MODE", Choice("FREQuency SRATe"), "FREQ")
    sample_rate = Setting("[:SOURce#]:FUNCtion:ARBitrary:SRATe", _RATE, 20e6)
    modulated = Setting("[:SOURce#]:MOD[:STATe]", Switch(), False)

    def restore(self) -> None:
        super().restore()
        self.load = INFINITY
        self._record = _SINC
        self._packets: list[Reals] = []

    @command(":OUTPut#[:STATe]?")
    def state(self) -> str:
        return "ON" if self.on else "OFF"

    @command("[:SOURce#]:FUNCtion:ARBitrary:SRATe?")
    def shown_rate(self) -> str:
        return f"{self.sample_rate:.6E}"

    @command("[:SOURce#][:TRACe]:DATA:DAC", _VOLATILE, Raw())
    def store(self, memory: str, *data: Argument) -> None:
        self._packets = []
        self.store_packet(memory, "END", *data)

    @command("[:SOURce#][:TRACe]:DATA:DAC16", _VOLATILE, Choice("CON END"), Raw())
    def store_packet(self, memory: str, flag: str, *data: Argument) -> None:
        packets, self._packets = self._packets, []  # a bad packet voids the whole upload
        packets.append(codes := read_values(data, "<u2"))
        if not (8 <= codes.size <= _PACKET and 0 <= codes.min() <= codes.max() <= TOP_CODE):
            raise ScpiError(-222)
        if sum(map(len, packets)) > self._memory:
            raise ScpiError(-225)
        if flag == "CON":
            self._packets = packets
            return
        samples = np.rint(np.concatenate(packets).astype(np.float32)) * (2 / TOP_CODE) - 1
        if samples.size > _STRETCHED:
            self.mode = "SRAT"
        elif self.mode == "FREQ":
            places = np.arange(_STRETCHED) * samples.size / _STRETCHED
            samples = np.interp(places, np.arange(samples.size), samples, period=samples.size)
        self._record, self.function = Record.of(samples), "USER"

    @command("[:SOURce#][:TRACe]:DATA:POINts?", _VOLATILE)
    def points(self, memory: str) -> int:
        return self._record.samples.size

    @command("[:SOURce#]:PHASe:SYNChronize")
    def align(self) -> None:
        """The simulated channels never fall out of step."""

    @command("[:SOURce#]:APPLy:ARBitrary", _RATE, Raw(), Raw())
    def apply_record(self, rate: float = 20e6, *levels: Argument) -> None:
        self.sample_rate, self.mode = rate, "SRAT"
        self._apply("USER", levels)

    @command("[:SOURce#]:APPLy:SINusoid", Number(1e-6, 60e6, "HZ"), Raw(), Raw())
    def apply_sine(self, hertz: float = 1e3, *levels: Argument) -> None:
        self.frequency = self._check_hertz(hertz)
        self._apply("SIN", levels)

    @property
    def _top_hertz(self) -> float:
        return _TOP_HERTZ[self.simulator.model]

    @property
    def _memory(self) -> int:
        least = (2 if self.simulator.model == "DG1022Z" else 8) << 20
        return 16 << 20 if (self.simulator.settings.max_points or 0) > least else least

    def _shape(self) -> Periodic:
        if self.function != "USER":
            return super()._shape()
        by_frequency = self.frequency * self._record.samples.size
        return self._play(self._record, self.sample_rate if self.mode == "SRAT" else by_frequency)


class RigolDG1000ZSimulator(SourceSimulator):
    driver = "rigol-dg1000z"
    models = tuple(_TOP_HERTZ)
    nameplate = "Rigol Technologies,{},SIMULATED,03.01.12"
    no_error = '0,"No error"'
    leftovers: ClassVar = SourceSimulator.leftovers | {
        "modulation": "SOUR{n}:MOD ON",
        "amplitude-coupling": "COUP ON",
    }

    amplitudes_coupled = Setting(":COUPling[:STATe]", Switch(), False)

    def _make_channels(self) -> list[Channel]:
        return [Channel(self), Channel(self)]
