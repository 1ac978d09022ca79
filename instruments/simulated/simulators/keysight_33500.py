"""Keysight 33500B and 33600A waveform generators."""

from __future__ import annotations

from functools import lru_cache
from typing import ClassVar

import numpy as np

from dsp.arrays import Reals
from dsp.bits.patterns import Pattern
from instruments.simulated.path.spectral_lines import Periodic, Record
from instruments.simulated.scpi.commands import Setting, command
from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.message import Argument
from instruments.simulated.scpi.values import Choice, Number, Raw, Switch, Text
from instruments.simulated.simulators.source import (
    EITHER,
    SourceChannel,
    SourceSimulator,
    read_values,
)

FULL_SCALE = 32767
_FASTEST = {"33622A": 1e9, "33621A": 1e9, "33612A": 660e6, "33611A": 660e6}
_FASTEST |= {"33522B": 250e6, "33521B": 250e6, "33512B": 160e6, "33511B": 160e6}
_TOP_HERTZ = {1e9: 120e6, 660e6: 80e6, 250e6: 30e6, 160e6: 20e6}  # by the fastest rate
_TAPS = {7: 6, 9: 5, 11: 9, 15: 14, 20: 17, 23: 18}
_BUILT_IN = "EXP_RISE"
_EXP_RISE = Record.of(np.expm1(np.linspace(0, 5, 250)) / np.expm1(5))


class Channel(SourceChannel):
    simulator: Keysight33500Simulator

    function = Setting(
        "[:SOURce#]:FUNCtion", Choice("SINusoid SQUare TRIangle RAMP NOISe PRBS ARB DC"), "SIN"
    )
    selected = Setting("[:SOURce#]:FUNCtion:ARBitrary", Text(), _BUILT_IN, "_check_name")
    sample_rate = Setting(
        "[:SOURce#]:FUNCtion:ARBitrary:SRATe", Number(1e-6, 1e9, "HZ"), 40e3, "_check_rate"
    )
    filter = Setting(
        "[:SOURce#]:FUNCtion:ARBitrary:FILTer", Choice("NORMal STEP OFF"), "STEP", "_check_filter"
    )
    bandwidth = Setting(
        "[:SOURce#]:FUNCtion:NOISe:BANDwidth|BWIDth", Number(1e-3, 120e6, "HZ"), 1e5, "_check_hertz"
    )
    pattern = Setting("[:SOURce#]:FUNCtion:PRBS:DATA", Choice("PN7 PN9 PN11 PN15 PN20 PN23"), "PN7")
    bit_rate = Setting("[:SOURce#]:FUNCtion:PRBS:BRATe", Number(1e-3, 50e6), 1e3)
    modulated = Setting("[:SOURce#]:AM:STATe", Switch(), False)
    advance = Setting("[:SOURce#]:FUNCtion:ARBitrary:ADVance", Choice("TRIGger SRATe"), "SRAT")

    # These are taken, and change nothing.
    other_modulation = Setting("[:SOURce#]:FM|PM|FSKey|BPSK|PWM:STATe", Switch(), False)
    frequency_mode = Setting("[:SOURce#]:FREQuency:MODE", Choice("CW FIXed SWEep LIST"), "CW")
    combined = Setting("[:SOURce#]:COMBine:FEED", Choice("CH1 CH2 NONE"), "NONE")
    rate_coupling = Setting("[:SOURce#]:RATE|FREQuency:COUPle[:STATe]", Switch(), False)

    def restore(self) -> None:
        super().restore()
        self._memory: dict[str, Record] = {}

    @command("[:SOURce#]:DATA:VOLatile:CLEar")
    def clear(self) -> None:
        self._memory.clear()
        self.selected = _BUILT_IN

    @command("[:SOURce#]:DATA:VOLatile:CATalog?")
    def catalogue(self) -> str:
        return ",".join(f'"{name}"' for name in self._memory) or '""'

    @command("[:SOURce#]:DATA:VOLatile:FREE?")
    def free(self) -> int:
        return self.simulator.memory - sum(record.samples.size for record in self._memory.values())

    @command("[:SOURce#]:DATA:ARBitrary:DAC", Text(), Raw())
    def store_codes(self, name: str, *data: Argument) -> None:
        self._store(name, read_values(data, self.simulator.dtype("i2")))

    @command("[:SOURce#]:DATA:ARBitrary", Text(), Raw())
    def store_floats(self, name: str, *data: Argument) -> None:
        values = read_values(data, self.simulator.dtype("f4"))
        if not np.all(np.abs(values) <= 1):
            raise ScpiError(-222)
        self._store(name, values * FULL_SCALE)

    @command("[:SOURce#]:FUNCtion:ARBitrary:POINts?")
    def points(self) -> int:
        return self._memory.get(self.selected, _EXP_RISE).samples.size

    @command("[:SOURce#]:FUNCtion:ARBitrary:SYNChronize")
    @command("[:SOURce#]:PHASe:SYNChronize")
    def align(self) -> None:
        """The simulated channels never fall out of step."""

    @command("[:SOURce#]:APPLy:SINusoid", Number(1e-6, 120e6, "HZ"), Raw(), Raw())
    def apply_sine(self, hertz: float = 1e3, *levels: Argument) -> None:
        self.frequency = self._check_hertz(hertz)
        self._apply_and_start("SIN", levels)

    @command("[:SOURce#]:APPLy:NOISe", Raw())
    def apply_noise(self, *ignored_and_levels: Argument) -> None:
        self._apply_and_start("NOIS", ignored_and_levels[1:])

    @command("[:SOURce#]:APPLy:PRBS", Number(1e-3, 50e6), Raw(), Raw())
    def apply_prbs(self, bit_rate: float = 1e3, *levels: Argument) -> None:
        self.bit_rate = bit_rate
        self._apply_and_start("PRBS", levels)

    def _apply_and_start(self, function: str, levels: tuple[Argument, ...]) -> None:
        self._apply(function, levels)
        self.on = True

    def _store(self, name: str, codes: Reals) -> None:
        name = name.upper()
        if not (len(name) <= 12 and name.isascii() and name.isidentifier()):
            raise ScpiError(-224, "a name is up to 12 letters and digits")
        if name in self._memory:
            raise ScpiError(786, "Specified arb waveform already exists")
        if codes.size > self.free():
            raise ScpiError(-225)
        if codes.size < (32 if self.simulator.trueform_33600 else 8):
            raise ScpiError(-222, "too few points")
        if not -FULL_SCALE <= codes.min() <= codes.max() <= FULL_SCALE:
            raise ScpiError(-222)
        step = 4 if self.simulator.trueform_33600 else 1  # 14 bits, or 16
        levels = np.rint(codes.astype(np.float32) / step)
        self._memory[name] = Record.of(levels * (step / FULL_SCALE))

    def _shape(self) -> Periodic:
        if self.function == "PRBS":
            return self._play(_pattern(int(self.pattern[2:])), self.bit_rate)
        if self.function == "ARB":
            record = self._memory.get(self.selected, _EXP_RISE)
            return self._play(record, self.sample_rate, held=self.filter == "OFF")
        return super()._shape()

    @property
    def _is_waiting(self) -> bool:
        return super()._is_waiting or (self.function == "ARB" and self.advance == "TRIG")

    def _noise_bandwidth(self) -> float:
        return self.bandwidth

    def _check_name(self, name: str) -> str:
        if name.upper() not in (*self._memory, _BUILT_IN):
            raise ScpiError(785, "Specified arb waveform does not exist")
        return name.upper()

    def _check_rate(self, rate: float) -> float:
        fastest = (
            self.simulator.fastest_hold if self.filter == "OFF" else _FASTEST[self.simulator.model]
        )
        return Number(1e-6, fastest).limit(rate, self.complain)

    def _check_filter(self, kind: str) -> str:
        if kind == "OFF" and self.sample_rate > self.simulator.fastest_hold:
            raise ScpiError(-221, "the sample rate is too high for the filter to be off")
        return kind

    @property
    def _top_hertz(self) -> float:
        return _TOP_HERTZ[_FASTEST[self.simulator.model]]


class Keysight33500Simulator(SourceSimulator):
    driver = "keysight-33500"
    models = tuple(_FASTEST)
    nameplate = "Agilent Technologies,{},SIMULATED,4.00-1.19-2.00-58-00"
    leftovers: ClassVar = SourceSimulator.leftovers | {
        "modulation": "SOUR{n}:AM:STAT ON",
        "amplitude-coupling": "VOLT:COUP ON",
        "advance": "SOUR{n}:FUNC:ARB:ADV TRIG",
    }

    byte_order = Setting(":FORMat:BORDer", Choice("NORMal SWAPped"), "NORM")
    sync = Setting(":OUTPut:SYNC", Switch(), True)
    amplitudes_coupled = Setting(f"{EITHER}:VOLTage:COUPle[:STATe]", Switch(), False)

    def _make_channels(self) -> list[Channel]:
        return [Channel(self) for _ in range(int(self.model[4]))]

    @property
    def trueform_33600(self) -> bool:
        return self.model.startswith("336")

    @property
    def fastest_hold(self) -> float:
        return 250e6 if self.trueform_33600 else 62.5e6

    @property
    def memory(self) -> int:
        """It has the memory option if the bench's settings count on one."""
        least = (4 if self.trueform_33600 else 1) << 20
        return 16 * least if (self.settings.max_points or 0) > least else least

    def dtype(self, kind: str) -> str:
        return (">" if self.byte_order == "NORM" else "<") + kind


@lru_cache(maxsize=2)
def _pattern(order: int) -> Record:
    """The generator's own PRBS is never inverted, and its PN20 is not O.150's."""
    pattern = Pattern(order, _TAPS[order])
    return Record.of(pattern.extend(np.ones(order, np.uint8), pattern.period) * np.float32(2) - 1)
