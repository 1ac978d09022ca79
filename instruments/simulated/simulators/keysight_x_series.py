"""Keysight X-series signal analyzers: swept analysis, channel power, the CCDF and I/Q."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from dsp.arrays import Reals
from instruments.simulated.scpi.commands import Setting, command
from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.values import NOT_A_NUMBER, Choice, Number, Switch, Whole, nr3
from instruments.simulated.simulators.analyzer import (
    MOST_IQ_POINTS,
    MOST_STATISTICS,
    TABLE_DB,
    USABLE,
    AnalyzerSimulator,
    Statistics,
)

_E24 = (
    10,
    11,
    12,
    13,
    15,
    16,
    18,
    20,
    22,
    24,
    27,
    30,
    33,
    36,
    39,
    43,
    47,
    51,
    56,
    62,
    68,
    75,
    82,
    91,
)
_STEPS = np.outer(10.0 ** np.arange(7), _E24).ravel() / 10
_DETECTORS = {"NORM": "peak", "POS": "peak", "AVER": "average", "SAMP": "sample", "NEG": "trough"}
_ISOLATION_DB = 80  # of the input, while the calibrator takes its place
_CCDF_DB = np.linspace(0, 50, 5001)
_WIDTH = Number(10, 26.5e9, "HZ")
_MEASUREMENT = Choice("SANalyzer CHPower PSTatistic WAVeform")


class KeysightXSeriesSimulator(AnalyzerSimulator):
    driver = "keysight-x-series"
    models = ("N9030B", "N9000A", "N9010A", "N9020A", "N9020B", "N9030A", "N9040B")
    nameplate = "Keysight Technologies,{},SIMULATED,A.25.05"
    options = '"526,B25"'
    noise_bandwidth = 1.056
    resolutions = np.r_[_STEPS[_STEPS <= 3e6], 4e6, 5e6, 6e6, 8e6]

    overload_bit = 1 << 4
    status_events = ((64, "Align Now, All required"), (1064, "Align Now, All required;CLEARED"))
    leftovers: ClassVar = AnalyzerSimulator.leftovers | {
        "max-hold": "TRAC:TYPE MAXH",
        "external-gain": "CORR:SA:GAIN 20",
        "corrections": "CORR:CSET:ALL ON",
        "impedance": "CORR:IMP 75",
        "calibrator": "FEED:AREF REF50",
        "other-application": "INST BASIC",
    }

    mode = Setting(":INSTrument[:SELect]", Choice("SA BASIC"), "SA")
    external_gain = Setting("[:SENSe]:CORRection:SA[:RF]:GAIN", Number(-120, 120, "DB"), 0.0)
    corrected = Setting("[:SENSe]:CORRection:CSET:ALL[:STATe]", Switch(), False)
    impedance = Setting("[:SENSe]:CORRection:IMPedance[:INPut][:MAGNitude]", Choice("50 75"), "50")
    calibrator = Setting("[:SENSe]:FEED:AREFerence", Choice("REF50 REF4800 OFF"), "OFF")
    mode_number = Setting(":INSTrument:NSELect", Whole(1, 1, clamps=False), 1)
    attenuation = Setting("[:SENSe]:POWer[:RF]:ATTenuation", Number(0, 70, "DB"), 10.0)
    attenuation_auto = Setting("[:SENSe]:POWer[:RF]:ATTenuation:AUTO", Switch(), True)
    sweep_type = Setting("[:SENSe]:SWEep:TYPE", Choice("FFT SWEep"), "FFT")
    sweep_type_auto = Setting("[:SENSe]:SWEep:TYPE:AUTO", Switch(), True)

    detector = Setting(
        "[:SENSe]:DETector:TRACe#", Choice("NORMal AVERage POSitive SAMPle NEGative"), "NORM"
    )
    trace_type = Setting(":TRACe#:TYPE", Choice("WRITe AVERage MAXHold MINHold"), "WRIT")
    average_type = Setting("[:SENSe]:AVERage:TYPE", Choice("LOG RMS SCALar"), "LOG")
    averages = Setting("[:SENSe]:AVERage:COUNt", Whole(1, 10000), 100)

    channel_width = Setting("[:SENSe]:CHPower:BANDwidth|BWIDth:INTegration", _WIDTH, 2e6)
    channel_span = Setting("[:SENSe]:CHPower:FREQuency:SPAN", _WIDTH, 3e6)
    channel_averaging = Setting("[:SENSe]:CHPower:AVERage[:STATe]", Switch(), True)
    channel_averages = Setting("[:SENSe]:CHPower:AVERage:COUNt", Whole(1, 10000), 10)
    channel_video = Setting("[:SENSe]:CHPower:BANDwidth|BWIDth:VIDeo", Number(1, 50e6, "HZ"), 3e6)
    channel_resolution = Setting(
        "[:SENSe]:CHPower:BANDwidth|BWIDth[:RESolution]", Number(1, 8e6, "HZ"), 0.0
    )

    ccdf_width = Setting("[:SENSe]:PSTatistic:BANDwidth|BWIDth", Number(1e4, 25e6, "HZ"), 5e6)
    ccdf_samples = Setting("[:SENSe]:PSTatistic:COUNts", Whole(1000, MOST_STATISTICS), 10**7)

    iq_width = Setting("[:SENSe]:WAVeform:DIF:BANDwidth|BWIDth", Number(10, 25e6, "HZ"), 1e5)
    iq_filter = Setting("[:SENSe]:WAVeform:DIF:FILTer:TYPE", Choice("GAUSsian FLATtop"), "GAUS")
    iq_time = Setting("[:SENSe]:WAVeform:SWEep:TIME", Number(1e-6, 100, "S"), 2e-3)

    def restore(self) -> None:
        super().restore()
        self.measurement, self.format = "SAN", "ASC,8"
        self._result: Any = None

    @property
    def correction_db(self) -> float:
        db = TABLE_DB * self.corrected - self.external_gain
        db += 10 * math.log10(50 / int(self.impedance))
        if self.measurement == "SAN":
            db += self.level_offset
        return db if self.calibrator == "OFF" else db - _ISOLATION_DB

    @command(":STATus:QUEStionable:INTegrity:CONDition?")
    def integrity(self) -> int:
        return self.overload_condition()

    @command(":STATus:QUEStionable:INTegrity[:EVENt]?")
    def integrity_events(self) -> int:
        return self.overload_event()

    @command(":INSTrument:CATalog?")
    def modes(self) -> str:
        return '"SA 1,BASIC 8"'

    @command(":CONFigure:CATalog?")
    def measurements(self) -> str:
        return '"SAN, CHP, PST"'

    @command(":CONFigure?")
    def configured(self) -> str:
        return self.measurement

    @command(":FORMat[:TRACe][:DATA]", Choice("ASCii INTeger REAL"), Whole())
    @command(":FORMat[:TRACe][:DATA]?")
    def set_format(self, kind: str = "", width: int = 32) -> str:
        if kind:  # a width that does not exist is replaced in silence
            real = "REAL,64" if width == 64 else "REAL,32"
            self.format = {"ASC": "ASC,8", "INT": "INT,32", "REAL": real}[kind]
        return self.format

    @command("[:SENSe]:CHPower:SWEep:TIME?")
    def channel_time(self) -> str:
        span = max(self.channel_span, self.channel_width)
        return nr3(self.coupled_time(self.channel_resolution or self.coupled_resolution(span)))

    @command("[:SENSe]:WAVeform:SRATe?")
    def iq_rate(self) -> str:
        return nr3(self.iq_width / USABLE)

    @command(":CONFigure:<SANalyzer|CHPower|PSTatistic|WAVeform>", _MEASUREMENT)
    def configure(self, measurement: str) -> None:
        """Choose a measurement and preset it, with the reference level and so the attenuation."""
        simulator = KeysightXSeriesSimulator
        own: dict[str, list[Setting[Any]]] = {
            "SAN": [
                simulator.detector,
                simulator.trace_type,
                simulator.average_type,
                simulator.averages,
            ],
            "CHP": [simulator.channel_width, simulator.channel_span, simulator.channel_averaging],
            "PST": [simulator.ccdf_width, simulator.ccdf_samples],
            "WAV": [simulator.iq_width, simulator.iq_filter, simulator.iq_time],
        }
        own["CHP"] += [
            simulator.channel_averages,
            simulator.channel_video,
            simulator.channel_resolution,
        ]
        for setting in (*own[measurement], simulator.reference, simulator.attenuation):
            self.changed.pop(setting, None)
        self.select(measurement)

    @command(":CONFigure:<SANalyzer|CHPower|PSTatistic|WAVeform>:NDEFault", _MEASUREMENT)
    def select(self, measurement: str) -> None:
        if self.mode != ("BASIC" if measurement == "WAV" else "SA"):
            raise ScpiError(-113, "another mode is selected")
        self.measurement, self._result = measurement, None

    @command(":INITiate[:IMMediate]")
    @command(":INITiate:RESTart")
    @command(":INITiate:<SANalyzer|CHPower|PSTatistic|WAVeform>", _MEASUREMENT)
    def initiate(self, measurement: str = "") -> None:
        self.select(measurement or self.measurement)
        if self.measurement == "CHP":
            count = self.channel_averages if self.channel_averaging else 1
            dbm = self.band_power(self.channel_width, count * float(self.channel_time()))
            self._result = [dbm, dbm - 10 * math.log10(self.channel_width)]
        elif self.measurement == "WAV":  # both ends count, and the volts are taken to be peak
            rate = self.iq_width / USABLE
            points = min(round(rate * self.iq_time) + 1, MOST_IQ_POINTS)
            volts = self.iq(rate, points, self.iq_filter == "GAUS")
            self._result = math.sqrt(2) * np.c_[volts.real, volts.imag]
        elif self.measurement == "PST":
            self._result = self.statistics(self.ccdf_width, self.ccdf_samples)
        else:
            combine = self.trace_type if "M" in self.trace_type else self.average_type
            count = 1 if self.trace_type == "WRIT" else self.averages
            levels = self.sweep(_DETECTORS[self.detector], combine, count)
            axis = np.linspace(0, self.sweep_time, self.points)  # time, in zero span
            self._result = np.c_[self.frequencies if self.stop > self.start else axis, levels]

    @command(":FETCh:<SANalyzer|CHPower|PSTatistic|WAVeform><#>?", _MEASUREMENT, Whole())
    def fetch(self, measurement: str, part: int = 1) -> bytes:
        if measurement != self.measurement:
            raise ScpiError(-221, "another measurement is selected")
        if self.continuous:
            self.initiate()
        return self._part(part)

    @command(":READ:<SANalyzer|CHPower|PSTatistic|WAVeform><#>?", _MEASUREMENT, Whole())
    def start_and_fetch(self, measurement: str, part: int = 1) -> bytes:
        self.initiate(measurement)
        return self._part(part)

    @command(":MEASure:<SANalyzer|CHPower|PSTatistic|WAVeform><#>?", _MEASUREMENT, Whole())
    def measure(self, measurement: str, part: int = 1) -> bytes:
        self.configure(measurement)
        return self.start_and_fetch(measurement, part)

    @command(":TRACe[:DATA]?", Choice("TRACE1"))
    def trace(self, name: str) -> bytes:
        self.fetch("SAN")
        return self.formatted(self._result[:, 1])

    def _part(self, part: int) -> bytes:
        if self._result is None:
            raise ScpiError(-230)
        if self.measurement == "PST" and 1 <= part <= 3:
            return self.formatted(_ccdf(self._result, part))
        if part != (self.measurement != "WAV"):
            raise ScpiError(-114)
        return self.formatted(np.ravel(self._result))


def _ccdf(found: Statistics, part: int) -> Reals:
    """The summary, the measured curve, or the Gaussian one; in percent."""
    if part == 3:
        return 100 * np.exp(-np.minimum(10 ** (_CCDF_DB / 10), 700))
    curve = 100 * found.exceedance(found.mean_dbm + _CCDF_DB)
    if part == 2:
        return curve
    levels = [
        found.over_mean_db(10.0**-n) if found.samples >= 10**n else NOT_A_NUMBER
        for n in range(1, 7)
    ]
    return np.array(
        [found.mean_dbm, curve[0], *levels, found.peak_dbm - found.mean_dbm, found.samples]
    )
