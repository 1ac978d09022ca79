"""Keysight (Agilent) X-series signal analyzers: N9000, N9010, N9020, N9030 and N9040."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from instruments.drivers.base.iq_analyzer import IqAnalyzerDriver, UnknownScaleError
from instruments.roles import Trace
from instruments.transport.scpi import Scpi

if TYPE_CHECKING:
    from dsp.arrays import Samples
    from dsp.noise.apd import APD

NOISE_BANDWIDTH = 1.056  # in resolution bandwidths
CCDF_SPAN_DB = 50
SPECTRUM, IQ = ":INST:SEL SA", ":INST:SEL BASIC"


class XSeriesScpi(Scpi):
    def is_event(self, code: int) -> bool:
        """A condition, such as a due alignment, is posted as N when it begins, then as N + 1000."""
        return (0 < code < 2000 and code % 1000 < 900) or super().is_event(code)


class KeysightXSeries(IqAnalyzerDriver):
    name = "keysight-x-series"
    models = r"\bN90[0-4]\d[AB]\b"
    dialect = XSeriesScpi
    overload_register, overload_bits = ":STAT:QUES:INT", 1 << 4 | 1 << 5
    _is_scale_unknown = False

    def channel_power(self, low: float, high: float, averages: int = 100) -> float:
        self._check_band(low, high, averages)
        self._select("CHP", "ASC", low)
        self._set_frequency(":FREQ:CENT", (low + high) / 2)
        self._set_frequency(":CHP:BAND:INT", high - low)
        self._set_frequency(":CHP:FREQ:SPAN", high - low)
        self.scpi.set(":CHP:AVER:COUN", averages)
        self.scpi.write(":CHP:AVER ON")
        seconds = self._duration(":CHP:SWE:TIME?", averages)
        with self._watching_overload():
            reply = self.scpi.ask(":READ:CHP?", seconds)
        return self.scpi.to_number(reply.partition(",")[0], ":READ:CHP?")

    def trace(self, low: float, high: float, points: int = 1001, averages: int = 100) -> Trace:
        self._check_band(low, high, averages)
        self._select("SAN", "REAL,64", low)
        self._clear_correction(":DISP:WIND:TRAC:Y:RLEV:OFFS")
        self._set_band(low, high)
        self.scpi.set(":SWE:POIN", points)
        resolution = self._set_resolution(high - low, points)
        self.scpi.write(":DET:TRAC1 AVER", ":AVER:TYPE RMS", ":TRAC1:TYPE AVER", ":FORM:BORD SWAP")
        self.scpi.set(":AVER:COUN", averages)
        seconds = self._duration(":SWE:TIME?", averages)
        with self._watching_overload():
            pairs = self.scpi.download(":READ:SAN1?", "<f8", 2 * points, seconds)
        return Trace(pairs[0::2], pairs[1::2], NOISE_BANDWIDTH * resolution)

    def measure_apd(self, samples: int, low_dbm: float, high_dbm: float) -> APD:
        """From I/Q, unless the input is too unsteady to show the scale of its volts."""
        if self._band and (self._options.apd == "ccdf" or self._is_scale_unknown):
            return self._measure_ccdf(*self._band, samples)
        try:
            return super().measure_apd(samples, low_dbm, high_dbm)
        except UnknownScaleError as error:
            if self._options.apd == "iq":
                raise
            self._is_scale_unknown = True
            self.recorded["APD"] = f"its own CCDF, from the mean power up ({error})"
            return self.measure_apd(samples, low_dbm, high_dbm)

    def _measure_ccdf(self, centre: float, bandwidth: float, samples: int) -> APD:
        """It starts at the mean power, so it is only the upper part of an APD."""
        from dsp.noise.apd import APD

        self._select("PST", "ASC", centre - bandwidth / 2)
        self._set_frequency(":FREQ:CENT", centre)
        bandwidth = self.scpi.set(":PST:BAND", bandwidth, tolerance=0.1)
        samples = round(self.scpi.set(":PST:COUN", max(samples, 1000), tolerance=0.1))
        seconds = 4 * samples / bandwidth + 1e-5 * samples
        with self._watching_overload():
            mean_dbm = self.scpi.numbers(":READ:PST1?", 10, seconds)[0]
        percent = np.array(self.scpi.numbers(":FETC:PST2?", 501))
        levels = mean_dbm + np.linspace(0, CCDF_SPAN_DB, percent.size)
        kept = np.flatnonzero(np.isfinite(levels + percent))[:: percent.size // 100]
        if kept.size < 2:
            raise self.scpi.invalid(":READ:PST1?", "no valid curve")
        return APD(
            levels[kept], percent[kept] / 100, unit="dBm", samples=samples, bandwidth=bandwidth
        )

    def _set_up_iq(self, centre: float, bandwidth: float, seconds: float) -> tuple[float, int]:
        attenuation = self.scpi.number(":POW:ATT?")
        self.scpi.write(IQ, ":CONF:WAV", seconds=10)
        self._keep_input(attenuation, centre - bandwidth / 2, IQ)
        self.scpi.write(":INIT:CONT OFF", ":FORM REAL,32", ":FORM:BORD SWAP")
        self._set_frequency(":FREQ:CENT", centre)
        self.scpi.choose(":WAV:DIF:FILT:TYPE", "FLAT")  # first, since it changes the rate
        self.scpi.set(":WAV:DIF:BAND", bandwidth, tolerance=0.01)
        seconds = self.scpi.set(":WAV:SWE:TIME", seconds, tolerance=0.01)
        rate = self.scpi.to_number(self.scpi.note(":WAV:SRAT"), ":WAV:SRAT?")
        return rate, round(rate * seconds)

    def _acquire_iq(self, points: int, seconds: float) -> Samples:
        self.scpi.write(":INIT:WAV", seconds=seconds)
        self.scpi.ask("*OPC?", seconds)
        # It rounds the number of points in its own way.
        return self.scpi.download(":FETC:WAV0?", "<f4", 2 * points, spare=8)

    def _select(self, measurement: str, data_format: str, low: float) -> None:
        """`:CONF` presets the measurement, which clears its holds, filters and triggers."""
        self.scpi.write(SPECTRUM, seconds=10)
        attenuation = self.scpi.number(":POW:ATT?")
        self.scpi.write(f":CONF:{measurement}", seconds=10)
        self._keep_input(attenuation, low, SPECTRUM)
        self.scpi.write(":INIT:CONT OFF", f":FORM {data_format}", ":UNIT:POW DBM")

    def _keep_input(self, attenuation: float, low: float, selection: str) -> None:
        if self.scpi.to_number(self.scpi.note(":POW:ATT"), ":POW:ATT?") != attenuation:
            self.scpi.set(":POW:ATT", attenuation)
        self._check_coupling(low, selection)
        # The modes share these settings, and a measurement's preset spares them.
        self.scpi.write_together(":FREQ:OFFS 0", ":FEED:AREF OFF", ":CORR:IMP 50")
        self._clear_correction(":CORR:SA:GAIN")
        self._clear_correction(":CORR:CSET:ALL")
