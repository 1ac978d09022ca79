"""Keysight N5182B (MXG) and N5172B (EXG) vector signal generators."""

from __future__ import annotations

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dsp.arrays import Samples
from instruments.drivers.base.scpi_rf_source import START_SECONDS, ScpiRfSource
from instruments.rack.loaded_record import LoadedRecord
from instruments.rack.settings import InstrumentSettings
from instruments.roles import RfLimits

FULL_SCALE = 32767
POINTS_A_SECOND = 250e3  # allowed for taking in a record
FILE = '"WFM1:MODEMBENCH"'
SCALING = 70  # per cent, which leaves its interpolator room for the peaks between samples
# The power search needs a reference of 0.1 of full scale. If it fails, only a preset helps.
LEAST_REFERENCE = 0.2
# An upload has no settings of its own, so it inherits those of the waveform before it.
PLAIN_WAVEFORM = ("RAD:ARB:MDES:PULS NONE", "RAD:ARB:MDES:ALCH NONE", "RAD:ARB:FILT:STAT OFF")


class Scale(NamedTuple):
    gain: float  # of the samples
    raised_db: float  # the stated reference, and so the level that is set, over the true rms


def _scale(record: LoadedRecord) -> Scale:
    """A record that is too weak for the search fills the range, and may state a higher rms.

    The level that is set then still lies below the record's peak.
    """
    if record.rms >= LEAST_REFERENCE:
        return Scale(1.0, 0.0)
    short_db = 20 * math.log10(LEAST_REFERENCE * record.largest / record.rms)
    return Scale(1 / record.largest, max(round(short_db, 2), 0.0))


class KeysightMxg(ScpiRfSource):
    name = "keysight-mxg"
    models = r"\bN51[78]2B\b"
    switch = "OUTP"
    optional_modes: ClassVar = {
        "403": ("RAD:ARB:NOIS OFF",),
        "UNT": tuple(f"{mode}:STAT OFF" for mode in ("AM", "FM", "PM", "AM2", "FM2", "PM2")),
        "UNW": ("PULM:STAT OFF",),
    }

    def __init__(self, connection: Any, settings: InstrumentSettings, role: str) -> None:
        super().__init__(connection, settings, role)
        self._claim(paths=1)
        self._is_padded = False

    def _model_limits(self) -> RfLimits:
        rate = 100e6 if self.model == "N5182B" else 75e6
        # Half of its 32 MSa, since a record of odd length is stored twice.
        return RfLimits(60, 16_000_000, 1e3, rate, 9e3, 6e9, -144, 18, 40, calibrated=True)

    def _tune(self, frequency: float) -> float:
        self._write("FREQ:MODE CW", "FREQ:REF:STAT OFF", "FREQ:OFFS 0", "FREQ:MULT 1")
        return self.scpi.set("FREQ", frequency, tolerance=0.02 / frequency)

    def _store(self, record: LoadedRecord) -> None:
        self._upload(record, np.tile(record.samples, 1 + len(record.samples) % 2))
        self._is_padded = False

    def _set_power(self, record: LoadedRecord, dbm: float) -> float:
        self._end_optional_modes()
        self._write("UNIT:POW DBM", "POW:MODE FIX", "POW:REF:STAT OFF", "POW:OFFS 0", "CORR OFF")
        # The levelling loop would follow a slow or bursty envelope, and so flatten it.
        self._write("POW:ATT:AUTO ON", "POW:ALC OFF", "POW:ALC:SEAR:REF RMS", "POW:ALC:SEAR ON")
        raised_db = _scale(record).raised_db
        return round(self._set_level("POW", round(dbm, 2) + raised_db) - raised_db, 2)

    def _repeat(self, record: LoadedRecord) -> None:
        if self._is_padded:
            self._store(record)
        self._write("RAD:ARB:TRIG:TYPE CONT", "RAD:ARB:TRIG:TYPE:CONT FREE")
        self._start()

    def _play(self, record: LoadedRecord, times: int) -> None:
        if len(record.samples) % 2 and not self._is_padded:
            self._is_padded = True
            self._upload(record, np.pad(record.samples, (0, 1)))
        self._write("RAD:ARB:TRIG:TYPE SING", "RAD:ARB:TRIG BUS", "RAD:ARB:RETR OFF")
        self._start()
        for _ in range(times):  # no query tells when a record has ended
            self._write("*TRG")
            self.scpi.wire.wait(record.seconds * 1.001 + START_SECONDS, give_up=False)

    def _upload(self, record: LoadedRecord, samples: Samples) -> None:
        gain, raised_db = _scale(record)
        codes = np.rint(samples.view(np.float32) * np.float32(gain * FULL_SCALE)).astype(">i2")
        reference = gain * record.rms * 10 ** (raised_db / 20)
        self._write("RAD:ARB:STAT OFF")
        self.scpi.upload(f"MMEM:DATA {FILE},", codes.view(np.uint8), len(samples) / POINTS_A_SECOND)
        self._write(
            f"RAD:ARB:HEAD:RMS {FILE},{reference:.9f}", f"RAD:ARB:WAV {FILE}", *PLAIN_WAVEFORM
        )
        self.scpi.set("RAD:ARB:SCL:RATE", record.sample_rate, 0.001 / record.sample_rate)

    def _start(self) -> None:
        self._write(f"RAD:ARB:RSC {SCALING}", "RAD:ARB:BAS:FREQ:OFFS 0", "DM:IQAD OFF")
        self._write("DM:SOUR INT", "DM:POL NORM", "DM:INT:EQU:FILT:STAT OFF")
        self._write("RAD:ARB:STAT ON", "OUTP:MOD ON")
        self._switch(True)
