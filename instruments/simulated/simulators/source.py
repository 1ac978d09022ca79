"""What the channels of function generators share: level, load, output and the plain shapes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import lru_cache
from typing import ClassVar

import numpy as np

from dsp.arrays import Reals
from instruments.simulated.path.outputs import CREST_FACTOR, OHMS, Hiss, Output, Wave
from instruments.simulated.path.spectral_lines import Lines, Periodic, Record
from instruments.simulated.scpi.commands import Panel, Setting, command
from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.instrument import ScpiSimulator
from instruments.simulated.scpi.message import Argument
from instruments.simulated.scpi.values import INFINITY, Choice, Number, Raw, Switch, nr3

EITHER = "[:SOURce|SOURce1|SOURce2]"  # for what both channels share
_MOST_VOLTS = 5.0  # at a peak, into 50 ohm
_HARMONICS = 255
_CREST_FACTORS = {
    "SIN": math.sqrt(2),
    "RAMP": math.sqrt(3),
    "TRI": math.sqrt(3),
    "NOIS": CREST_FACTOR,
}


class SourceChannel(Panel, ABC):
    """Levels are kept as they are across 50 ohm, and shown as they would be across `load`."""

    least_vpp: ClassVar[float] = 1e-3
    first_vpp: ClassVar[float] = 0.1

    on = Setting(":OUTPut#[:STATe]", Switch(), False)
    polarity = Setting(":OUTPut#:POLarity", Choice("NORMal INVerted"), "NORM")
    gating = Setting(":OUTPut#:MODE", Choice("NORMal GATed"), "NORM")
    burst = Setting("[:SOURce#]:BURSt[:STATe]", Switch(), False)
    sweep = Setting("[:SOURce#]:SWEep:STATe", Switch(), False)
    summing = Setting("[:SOURce#]:SUM[:STATe]", Switch(), False)
    load = Setting(":OUTPut#:LOAD|IMPedance", Number(1, INFINITY, "OHM"), OHMS, "_check_load")
    unit = Setting("[:SOURce#]:VOLTage:UNIT", Choice("VPP VRMS DBM"), "VPP")
    frequency = Setting(
        "[:SOURce#]:FREQuency[:FIXed]", Number(1e-6, 120e6, "HZ"), 1e3, "_check_hertz"
    )
    phase = Setting("[:SOURce#]:PHASe[:ADJust]", Number(-360, 360), 0.0)
    function: Setting[str]
    modulated: Setting[bool]

    def __init__(self, simulator: SourceSimulator) -> None:
        super().__init__(simulator.complain)
        self.simulator = simulator
        self._played: Record | None = None
        self.restore()

    def restore(self) -> None:
        super().restore()
        self.vpp, self.offset = self.first_vpp, 0.0

    @property
    def output(self) -> Output:
        if not self.on:
            return Output()
        leader = self.simulator.channels[0] if self.simulator.tracking != "OFF" else self
        return leader.signal

    @property
    def signal(self) -> Output:
        """What the channel makes, whether or not its output is on."""
        if self.function == "DC" or self._is_waiting:
            return Output(offset=self.offset)
        if self.function == "NOIS":
            return Output(hiss=Hiss.at_level(self.vpp, self._noise_bandwidth()), offset=self.offset)
        volts = self.vpp / (2 if self.polarity == "NORM" else -2)
        shape, modes = self._shape(), (self.sweep, self.modulated, self.summing)
        if any(modes) and isinstance(shape, Record):
            shape = _under_modes(shape, *modes)
        return Output(Wave(shape, volts), offset=self.offset)

    @property
    def _is_waiting(self) -> bool:
        """Whether it waits for a trigger, which never comes."""
        return self.burst or self.gating == "GAT"

    @property
    @abstractmethod
    def _top_hertz(self) -> float: ...

    def _noise_bandwidth(self) -> float:
        return self._top_hertz

    def _check_hertz(self, hertz: float) -> float:
        return Number(0, self._top_hertz).limit(hertz, self.complain)

    def _shape(self) -> Periodic:
        return _plain_shape(self.function, self.frequency, self.phase)

    def _play(self, record: Record, sample_rate: float, held: bool = True) -> Record:
        """The record at a rate; the same object each time, so that its spectrum is kept."""
        wanted = replace(record, sample_rate=sample_rate, held=held)
        if wanted != self._played:
            self._played = wanted
        return self._played or wanted

    @command("[:SOURce#]:VOLTage[:LEVel][:IMMediate][:AMPLitude]", Raw())
    def set_amplitude(self, given: Argument) -> None:
        room = Number(self.least_vpp, max(2 * (_MOST_VOLTS - abs(self.offset)), self.least_vpp))
        word = given.upper() if isinstance(given, str) else ""
        if word.startswith(("MIN", "MAX")):
            self.vpp = room.read(given, self.complain)
        elif word in ("DEF", "DEFAULT"):
            self.vpp = self.first_vpp
        else:
            unit = next((each for each in ("VPP", "VRMS", "DBM") if word.endswith(each)), self.unit)
            suffix = "V" if word.endswith("V") else unit
            vpp = self._to_vpp(Number(unit=suffix).read(given, self.complain), unit)
            self.vpp = room.limit(float(f"{vpp:.4g}") / self._shown, self.complain)
        if self.simulator.amplitudes_coupled or self.simulator.tracking != "OFF":
            for channel in self.simulator.channels:
                channel.vpp = self.vpp

    @command("[:SOURce#]:VOLTage[:LEVel][:IMMediate][:AMPLitude]?", Choice("MINimum MAXimum"))
    def amplitude(self, end: str = "") -> str:
        ends = {"MIN": self.least_vpp, "MAX": 2 * (_MOST_VOLTS - abs(self.offset))}
        vpp = ends.get(end, self.vpp) * self._shown
        rms = vpp / 2 / self._crest_factor()
        dbm = 10 * math.log10(max(rms, 1e-12) ** 2 / self.load * 1e3)
        return nr3({"VPP": vpp, "VRMS": rms, "DBM": dbm}[self.unit])

    @command("[:SOURce#]:VOLTage[:LEVel][:IMMediate]:OFFSet", Number(unit="V"))
    def set_offset(self, volts: float) -> None:
        room = _MOST_VOLTS - (0 if self.function == "DC" else self.vpp / 2)
        self.offset = Number(-room, room).limit(volts / self._shown, self.complain)

    @command("[:SOURce#]:VOLTage[:LEVel][:IMMediate]:OFFSet?")
    def shown_offset(self) -> str:
        return nr3(self.offset * self._shown)

    @command("[:SOURce#]:VOLTage[:LEVel][:IMMediate]:HIGH", Number(unit="V"))
    @command("[:SOURce#]:VOLTage[:LEVel][:IMMediate]:HIGH?")
    def high(self, volts: float | None = None) -> str:
        return self._peak(1, volts)

    @command("[:SOURce#]:VOLTage[:LEVel][:IMMediate]:LOW", Number(unit="V"))
    @command("[:SOURce#]:VOLTage[:LEVel][:IMMediate]:LOW?")
    def low(self, volts: float | None = None) -> str:
        return self._peak(-1, volts)

    def _peak(self, side: int, volts: float | None) -> str:
        """Move one peak, and the other only if it is in the way."""
        if volts is not None:
            room = Number(self.least_vpp - _MOST_VOLTS, _MOST_VOLTS)
            moved = room.limit(side * volts / self._shown, self.complain)
            self.vpp = max(moved - (side * self.offset - self.vpp / 2), self.least_vpp)
            self.offset = side * (moved - self.vpp / 2)
        return nr3((self.offset + side * self.vpp / 2) * self._shown)

    def _apply(self, function: str, levels: tuple[Argument, ...]) -> None:
        """Choose a function, with the amplitude and the offset if they are given."""
        vpp, offset = (*levels, None, None)[:2]
        self.function, self.offset = function, 0.0
        if vpp is not None:
            self.set_amplitude(vpp)
        if offset is not None and str(offset).upper() not in ("DEF", "DEFAULT"):
            self.set_offset(Number(unit="V").read(offset, self.complain))

    @property
    def _shown(self) -> float:
        return 2 * self.load / (self.load + OHMS)

    def _check_load(self, ohms: float) -> float:
        return ohms if ohms == INFINITY else Number(1, 1e4).limit(ohms, self.complain)

    def _crest_factor(self) -> float:
        shape = self._shape() if self.function in ("ARB", "USER") else None
        if isinstance(shape, Record):
            return 1 / max(float(np.sqrt(np.mean(shape.samples**2))), 1e-6)
        return _CREST_FACTORS.get(self.function, 1.0)

    def _to_vpp(self, value: float, unit: str) -> float:
        if unit == "DBM":
            if self.load == INFINITY:
                raise ScpiError(-221, "dBm needs a load")
            value = math.sqrt(10 ** (min(value, 300) / 10 - 3) * self.load)
        return value if unit == "VPP" else 2 * value * self._crest_factor()


class SourceSimulator(ScpiSimulator):
    channels: list[SourceChannel]
    leftovers: ClassVar = {
        "burst": "SOUR{n}:BURS ON",
        "sweep": "SOUR{n}:SWE:STAT ON",
        "sum": "SOUR{n}:SUM ON",
        "gate": "OUTP{n}:MODE GAT",
        "polarity": "OUTP{n}:POL INV",
        "load": "OUTP{n}:LOAD 600",
        "unit": "SOUR{n}:VOLT:UNIT VRMS",
        "offset": "SOUR{n}:VOLT:OFFS 0.3",
        "tracking": "TRAC ON",
    }

    tracking = Setting(f"{EITHER}:TRACk", Choice("ON OFF INVerted"), "OFF")
    amplitudes_coupled: Setting[bool]


def read_values(data: tuple[Argument, ...], dtype: str) -> Reals:
    """The values of one block of that type, or of a list of numbers."""
    if len(data) == 1 and isinstance(data[0], bytes):
        if len(data[0]) % np.dtype(dtype).itemsize:
            raise ScpiError(-161)
        return np.frombuffer(data[0], dtype)
    try:
        return np.array([float(str(word)) for word in data])
    except ValueError:
        raise ScpiError(-104) from None


@lru_cache(maxsize=4)
def _under_modes(record: Record, swept: bool, modulated: bool, summed: bool) -> Record:
    """A record under a sweep, amplitude modulation or an added tone, each as long as itself."""
    samples = record.samples
    turns = np.arange(samples.size) / samples.size
    tone = np.sin(2 * np.pi * turns)
    if swept:
        samples = np.interp((turns + turns**2) / 2, turns, samples)
    if modulated:
        samples = samples * (1 + tone) / 2
    if summed:
        samples = samples + 0.3 * tone
    return replace(Record.of(samples, record.sample_rate), held=record.held)


@lru_cache(maxsize=16)
def _plain_shape(function: str, frequency: float, phase_deg: float) -> Lines:
    """Fourier's series for a shape within ±1 that rises through zero at phase 0."""
    n = np.arange(1, 2 if function == "SIN" else _HARMONICS + 1)
    sines = {
        "SIN": 1.0,
        "SQU": 4 / np.pi * (n % 2) / n,
        "RAMP": 2 / np.pi * (-1.0) ** (n + 1) / n,
        "TRI": 8 / np.pi**2 * np.sin(np.pi / 2 * n) / n**2,
    }[function]
    return Lines(1 / frequency, -1j * sines * np.exp(1j * n * math.radians(phase_deg)), frequency)
