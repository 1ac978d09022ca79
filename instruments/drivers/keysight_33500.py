"""Keysight (Agilent) 33500B and 33600A waveform generators."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsp.arrays import Reals
from instruments.drivers.base.source import SourceDriver
from instruments.rack.settings import InstrumentSettings
from instruments.roles import SourceLimits

FULL_SCALE = 32767
POINTS_A_SECOND = 50e3  # allowed for digesting a record
RECORD = "MODEMBENCH"
WITHOUT_WAVEFORMS = ("33509B", "33510B", "33519B", "33520B")  # unless upgraded
MODES = ("BURS", "SWE", "AM", "FM", "PM", "FSK", "BPSK", "PWM", "SUM")


class Keysight33500(SourceDriver):
    name = "keysight-33500"
    models = r"\b33[56]\d\d[AB]\b"
    min_points = 32

    def __init__(self, connection: Any, settings: InstrumentSettings, role: str) -> None:
        super().__init__(connection, settings, role)
        if role == "generator":
            self._require_waveforms()

    def _require_waveforms(self) -> None:
        if self.model in WITHOUT_WAVEFORMS and not self.settings.max_points:
            raise self.refusal(
                f"the {self.model} plays no arbitrary waveforms as standard; if it has been "
                f"upgraded, set instruments.{self.role}.max_points to its memory"
            )

    def _model_limits(self) -> SourceLimits:
        # The rates are those with the filter off, which leaves the plain sample hold.
        if self.model.startswith("336"):
            return SourceLimits(4_000_000, 250e6, min_vpp=1e-3, max_vpp=10.0)
        return SourceLimits(1_000_000, 62.5e6, min_vpp=1e-3, max_vpp=10.0)

    def _channel_count(self) -> int:
        return 2 if self.model[4] in "02" else 1

    def _play(self, n: int, samples: Reals, sample_rate: float) -> None:
        self._require_waveforms()
        self.scpi.write(f"SOUR{n}:DATA:VOL:CLE", "FORM:BORD SWAP")
        scaled = np.multiply(samples, FULL_SCALE, dtype=np.float32)
        codes = np.rint(scaled, out=scaled).astype("<i2")
        self.scpi.upload(
            f"SOUR{n}:DATA:ARB:DAC {RECORD},", codes, seconds=codes.size / POINTS_A_SECOND
        )
        self.scpi.write(f"SOUR{n}:FUNC:ARB {RECORD}", f"SOUR{n}:FUNC ARB")
        self.scpi.set(f"SOUR{n}:FUNC:ARB:SRAT", sample_rate)
        self.scpi.write(f"SOUR{n}:FUNC:ARB:FILT OFF", f"SOUR{n}:FUNC:ARB:ADV SRAT")

    def _align(self, n: int) -> None:
        self.scpi.write(f"SOUR{n}:FUNC:ARB:SYNC")

    def _play_noise(self, n: int, bandwidth: float) -> None:
        self.scpi.write(f"SOUR{n}:FUNC NOIS")
        self.scpi.set(f"SOUR{n}:FUNC:NOIS:BAND", bandwidth, tolerance=1e-3)

    def _prepare(self, n: int) -> None:
        self.scpi.write(f"OUTP{n}:LOAD 50", f"SOUR{n}:VOLT:UNIT VPP", f"SOUR{n}:VOLT:OFFS 0")

    def _uncouple(self, n: int) -> None:
        if self._channel_count() > 1:
            self.scpi.write(f"SOUR{n}:TRAC OFF", f"SOUR{n}:VOLT:COUP OFF")

    def _clear_modes(self, n: int) -> None:
        commands = [f"SOUR{n}:{mode}:STAT OFF" for mode in MODES]
        commands += [f"SOUR{n}:FREQ:MODE CW", f"OUTP{n}:MODE NORM", f"OUTP{n}:POL NORM"]
        if self._channel_count() > 1:
            commands += [f"SOUR{n}:COMB:FEED NONE", f"SOUR{n}:FREQ:COUP OFF"]
            if self.model not in WITHOUT_WAVEFORMS or self.settings.max_points:
                commands.append(f"SOUR{n}:RATE:COUP OFF")
        self.scpi.write_together(*commands)
