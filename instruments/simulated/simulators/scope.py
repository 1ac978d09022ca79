"""What oscilloscopes share: channels, an 8-bit converter, and the record of the last sweep."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.simulated.path.sampling import Sweep
from instruments.simulated.scpi.commands import Panel, Setting, command
from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.instrument import ScpiSimulator
from instruments.simulated.scpi.values import Choice, Number, Switch, nr3

DIVISIONS = 8
_AC_CORNER = 10.0  # Hz
_AVERAGED = 8**-0.5  # what 8 sweeps leave of a signal that no trigger holds still
SOURCES = Choice("CHANnel1 CHANnel2 CHANnel3 CHANnel4")


class ScopeChannel(Panel):
    """Volts are as the screen shows them: those at the input, times the probe's ratio."""

    scales: ClassVar[Number]  # volts a division, with no probe

    shown = Setting(":CHANnel#:DISPlay", Switch(), False)
    probe = Setting(":CHANnel#:PROBe", Number(0.01, 1000), 1.0)
    coupling = Setting(":CHANnel#:COUPling", Choice("AC DC"), "DC")
    inverted = Setting(":CHANnel#:INVert", Switch(), False)
    unit = Setting(":CHANnel#:UNITs", Choice("VOLT VOLTage AMPere"), "VOLT")
    limit = Setting(":CHANnel#:BWLimit", Choice("ON OFF 1 0 20M"), "OFF")
    offset = Setting(":CHANnel#:OFFSet", Number(-100, 100, "V"), 0.0)
    scale = Setting(":CHANnel#:SCALe", Number(1e-5, 1e4, "V"), 1.0, "_check_scale")

    @command(":CHANnel#:RANGe", Number(1e-4, 1e5, "V"))
    @command(":CHANnel#:RANGe?")
    def span(self, volts: float | None = None) -> str:
        if volts is not None:
            self.scale = self._check_scale(volts / DIVISIONS)
        return nr3(DIVISIONS * self.scale)

    def _check_scale(self, volts: float) -> float:
        return float(f"{self.probe * self.scales.limit(volts / self.probe, self.complain):.3g}")


class ScopeSimulator(ScpiSimulator):
    """The cable is on the bench's digitizer channel; the other inputs are open."""

    channels: list[ScopeChannel]
    codes_a_division: ClassVar[float]
    middle_code: ClassVar[int]
    leftovers: ClassVar = {
        "ac-coupling": "CHAN{n}:COUP AC",
        "channel-inversion": "CHAN{n}:INV ON",
        "probe": "CHAN{n}:PROB 20",
        "offset": "CHAN{n}:OFFS 30",
        "averaging": "ACQ:TYPE AVER",
    }

    time_mode = Setting(":TIMebase:MODE", Choice("MAIN"), "MAIN")
    acquisition = Setting(":ACQuire:TYPE", Choice("NORMal AVERage"), "NORM")
    trigger_sweep = Setting(":TRIGger:SWEep", Choice("AUTO NORMal SINGle"), "AUTO")
    trigger_mode = Setting(":TRIGger:MODE", Choice("EDGE"), "EDGE")
    trigger_source = Setting(":TRIGger[:EDGE|EDGe]:SOURce", SOURCES, "CHAN1")
    source = Setting(":WAVeform:SOURce", SOURCES, "CHAN1")
    format = Setting(":WAVeform:FORMat", Choice("BYTE WORD ASCii"), "BYTE")

    def restore(self) -> None:
        super().restore()
        self.running = True
        self._sweep: Sweep | None = None
        self._inputs: list[tuple[float, float, float]] = []

    @property
    @abstractmethod
    def screen_seconds(self) -> float: ...

    @command(":RUN")
    def run(self) -> None:
        self.running = True

    @command(":STOP")
    def stop(self) -> None:
        if self.running:
            self.single()

    @command(":SINGle")
    def single(self) -> None:
        self._acquire()
        self.running = False

    @property
    def sweep_seconds(self) -> float:
        """The length of the record that a read would give."""
        return self._sweep.seconds if self._sweep and not self.running else self.screen_seconds

    @property
    def step_and_centre(self) -> tuple[float, float]:
        """The volts of one code, and those of the middle code, as the record was taken."""
        return self._input()[:2]

    def codes(self, sample_rate: float, start: int, stop: int) -> NDArray[np.uint8]:
        if self.running:
            self._acquire()
        if self._sweep is None:
            raise ScpiError(-230)
        step, centre, probe = self._input()
        if int(self.source[-1]) == self.settings.channel_for("digitizer"):
            levels = self._sweep.volts(sample_rate, start, stop)
        else:
            levels = np.zeros(stop - start, np.float32)
        levels *= probe / step
        levels += self.middle_code + 0.5 - centre / step
        return np.clip(levels, 0, 255, out=levels).astype(np.uint8)

    def _acquire(self) -> None:
        cabled = self.channels[min(self.settings.channel_for("digitizer"), len(self.channels)) - 1]
        corner = _AC_CORNER if cabled.coupling == "AC" else 0.0
        self._sweep = Sweep(self.path, self.screen_seconds, self.rng, corner)
        self._inputs = [self._setting(channel) for channel in self.channels]

    def _input(self) -> tuple[float, float, float]:
        index = int(self.source[-1]) - 1
        return self._setting(self.channels[index]) if self.running else self._inputs[index]

    def _setting(self, channel: ScopeChannel) -> tuple[float, float, float]:
        gain = -channel.probe if channel.inverted else channel.probe
        if self.acquisition == "AVER":
            gain *= _AVERAGED
        return channel.scale / self.codes_a_division, self._centre(channel), gain

    def _centre(self, channel: ScopeChannel) -> float:
        return channel.offset
