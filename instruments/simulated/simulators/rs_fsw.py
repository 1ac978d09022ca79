"""Rohde & Schwarz FSW and FSV analyzers: the sweep, channel power and I/Q."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np

from dsp.arrays import Reals, Samples
from instruments.simulated.scpi.commands import Setting, command
from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.values import Choice, Number, Switch, Text, Whole, nr3
from instruments.simulated.simulators.analyzer import (
    MOST_IQ_POINTS,
    TABLE_DB,
    USABLE,
    AnalyzerSimulator,
)

_DETECTORS = {"APE": "peak", "POS": "peak", "NEG": "trough", "SAMP": "sample", "RMS": "average"}
_AVERAGES = {"VID": "LOG", "LIN": "RMS", "POW": "RMS"}
_OF_A_CHANNEL = ("coupling", "attenuation", "reference", "level_offset", "impedance", "swapped")
_TRACE = Choice("TRACE1")
_POWER = ":CALCulate|CALCulate1:MARKer#:FUNCtion:POWer"


class RsFswSimulator(AnalyzerSimulator):
    driver = "rs-fsw"
    models = ("FSW-26", "FSV-30", "FSV3030")
    nameplate = "Rohde&Schwarz,{},1331.5003K26/SIMULATED,6.30"
    no_error = '0,"No error"'
    noise_bandwidth = 1.0645
    resolutions = np.r_[np.outer(10.0 ** np.arange(7), (1, 2, 3, 5)).ravel(), 1e7]

    options = "B25,K544"
    overload_bit = 1 << 0
    leftovers: ClassVar = AnalyzerSimulator.leftovers | {
        "max-hold": "DISP:TRAC:MODE MAXH;:CALC:MARK:FUNC:POW:MODE MAXH",
        "weighting": "POW:ACH:FILT:ALL ON",
        "per-hertz": "CALC:MARK:FUNC:POW:RES:PHZ ON",
        "trace-math": "CALC:MATH:STAT ON",
        "impedance": "INP:IMP 75",
        "transducer": "CORR:TRAN:SEL 'Horn 2';STAT ON",
        "corrections": "CORR:FRES:USER:STAT ON",
        "other-application": "INST:CRE IQ,'IQ Analyzer';:INST IQ",
        "iq-level-offset": "DISP:TRAC:Y:RLEV:OFFS -6",
        "iq-swap": "SWAP ON",
    }

    application = Setting(":INSTrument[:SELect]", Choice("SANalyzer IQ"), "SAN", "_change_channel")
    byte_order = Setting(":FORMat:BORDer", Choice("NORMal SWAPped"), "SWAP")
    points = Setting("[:SENSe]:SWEep[:WINDow]:POINts", Whole(101, 100001, clamps=False), 1001)
    sweeps = Setting("[:SENSe]:SWEep|AVERage:COUNt", Whole(0, 200000, clamps=False), 0)
    attenuation = Setting(":INPut:ATTenuation", Number(0, 79, "DB", clamps=False), 10.0)
    detector = Setting(
        "[:SENSe]:DETector#[:FUNCtion]", Choice("APEak POSitive NEGative SAMPle RMS"), "APE"
    )
    trace_mode = Setting(
        ":DISPlay[:WINDow|WINDow1]:TRACe#:MODE",
        Choice("WRITe AVERage MAXHold MINHold VIEW"),
        "WRIT",
    )
    average_type = Setting("[:SENSe]:AVERage:TYPE", Choice("VIDeo LINear POWer"), "VID")
    measures_power = Setting(f"{_POWER}[:STATe]", Switch(), False)
    neighbours = Setting("[:SENSe]:POWer:ACHannel:ACPairs", Whole(0, 12, clamps=False), 1)
    channel_width = Setting(
        "[:SENSe]:POWer:ACHannel:BANDwidth|BWIDth[:CHANnel#]", Number(100, 1e9, "HZ"), 14e3
    )
    power_mode = Setting(f"{_POWER}:MODE", Choice("WRITe MAXHold"), "WRIT")
    per_hertz = Setting(f"{_POWER}:RESult:PHZ", Switch(), False)
    weighted = Setting("[:SENSe]:POWer:ACHannel:FILTer[:STATe]:ALL", Switch(), False)
    impedance = Setting(":INPut:IMPedance", Choice("50 75"), "50")
    corrected = Setting("[:SENSe]:CORRection:FRESponse:USER:STATe", Switch(), False)
    transducer = Setting("[:SENSe]:CORRection:TRANsducer:SELect", Text(), "")
    subtracts = Setting(":CALCulate:MATH:STATe", Switch(), False)  # a stored trace

    swapped = Setting("[:SENSe]:SWAPiq", Switch(), False)
    iq_rate = Setting(":TRACe:IQ:SRATe", Number(100, 200e6, "HZ", clamps=False), 32e6)
    iq_points = Setting(":TRACe:IQ:RLENgth", Whole(1, MOST_IQ_POINTS, clamps=False), 1001)
    iq_order = Setting(":TRACe:IQ:DATA:FORMat", Choice("IQBLock IQPair"), "IQBL")

    # These are taken, and change nothing.
    source = Setting(":INPut:SELect", Choice("RF"), "RF")
    cancels_noise = Setting("[:SENSe]:POWer:NCORrection", Switch(), False)
    smoothed = Setting(":DISPlay[:WINDow|WINDow1]:TRACe#:SMOothing[:STATe]", Switch(), False)
    fast_power = Setting("[:SENSe]:POWer:HSPeed", Switch(), False)
    power_trace = Setting("[:SENSe]:POWer:TRACe", Whole(1, 6, clamps=False), 1)
    filter = Setting(
        "[:SENSe]:BANDwidth|BWIDth[:RESolution]:TYPE", Choice("NORMal CFILter"), "NORM"
    )
    trigger = Setting(":TRIGger[:SEQuence]:SOURce", Choice("IMMediate EXTernal"), "IMM")
    gated = Setting("[:SENSe]:SWEep:EGATe", Switch(), False)

    def restore(self) -> None:
        super().restore()
        self._trace: Reals | None = None
        self._power: float | None = None
        self._most_power = -math.inf
        self._iq: Samples | None = None
        self._has_iq_channel = False
        self._transducers: set[str] = set()
        self._other_channel: dict[Setting[Any], Any] = {RsFswSimulator.coupling: "AC"}

    @property
    def correction_db(self) -> float:
        tables = len(self._transducers) + self.corrected
        if self.application == "SAN":
            tables += self.subtracts
        return self.level_offset + TABLE_DB * tables + 10 * math.log10(50 / int(self.impedance))

    def _change_channel(self, application: str) -> str:
        """Each channel keeps its own settings of the input."""
        if application == "IQ" and not self._has_iq_channel:
            raise ScpiError(-224, "there is no such channel")
        if application != self.application:
            own = [getattr(type(self), name) for name in _OF_A_CHANNEL]
            left = {each: self.changed.pop(each) for each in own if each in self.changed}
            self.changed |= self._other_channel
            self._other_channel = left
        return application

    @command(":INSTrument:CREate[:NEW]", Choice("IQ"), Text())
    def create_channel(self, application: str, name: str) -> None:
        if self._has_iq_channel:
            raise ScpiError(-221, "the channel exists")
        self._has_iq_channel = True
        self.application = self._change_channel(application)

    @command("[:SENSe]:CORRection:TRANsducer[:STATe]", Switch())
    def switch_transducer(self, on: bool) -> None:
        if not self.transducer:
            raise ScpiError(-221, "no transducer is selected")
        (self._transducers.add if on else self._transducers.discard)(self.transducer)

    @command("[:SENSe]:CORRection:TRANsducer:ACTive?")
    def active_transducers(self) -> str:
        return ",".join(f"'{name}'" for name in sorted(self._transducers)) or "''"

    @command(":TRACe:IQ:BWIDth?")
    def iq_width(self) -> str:
        return nr3(min(USABLE * self.iq_rate, 28e6))

    @command(":TRACe:IQ:DATA:MEMory?", Whole(0, MOST_IQ_POINTS), Whole(1, MOST_IQ_POINTS))
    def iq_memory(self, offset: int = 0, count: int = MOST_IQ_POINTS) -> bytes:
        """The volts are taken to be rms."""
        if self._iq is None or self.application != "IQ":
            raise ScpiError(-230)
        volts = self._iq[offset:][:count]
        return self.formatted(
            np.c_[volts.real, volts.imag].ravel("C" if self.iq_order == "IQP" else "F")
        )

    @command(":STATus:QUEStionable:POWer:CONDition?")
    def power_status(self) -> int:
        return self.overload_condition()

    @command(":STATus:QUEStionable:POWer[:EVENt]?")
    def power_events(self) -> int:
        return self.overload_event()

    @command("[:SENSe]:SWEep:DURation?")
    def duration(self) -> str:
        if self.model == "FSV-30":
            raise ScpiError(-113)
        return nr3(1.5 * self.sweep_time)

    @command(":INSTrument:LIST?")
    def applications(self) -> str:
        return "'SANALYZER','Spectrum'" + ",'IQ','IQ Analyzer'" * self._has_iq_channel

    @command(":FORMat[:DATA]", Choice("ASCii REAL"), Choice("0 32 64"))
    @command(":FORMat[:DATA]?")
    def set_format(self, kind: str = "", width: str = "32") -> str:
        if kind:
            self.format = "ASC" if kind == "ASC" else f"REAL,{64 if width == '64' else 32}"
        return "ASC,0" if self.format == "ASC" else self.format

    @command(f"{_POWER}:SELect", Choice("CPOWer ACPower"))
    def select_power(self, measurement: str) -> None:
        self.measures_power, self._power = True, None

    @command(":INITiate[:IMMediate]")
    def initiate(self) -> None:
        if self.application == "IQ":
            volts = self.iq(self.iq_rate, self.iq_points)
            self._iq = 1j * volts.conj() if self.swapped else volts
            return
        if self.trace_mode == "VIEW":
            return
        count = 1 if self.trace_mode == "WRIT" else max(self.sweeps, 1)
        combine = self.trace_mode if "M" in self.trace_mode else _AVERAGES[self.average_type]
        start, self._power = self.path.seconds, None
        if self.measures_power and self.channel_width <= (self.stop - self.start) * (1 + 1e-9):
            self._power = self._channel_power(count * self.sweep_time)
        self.path.seconds = start  # both come from the same sweeps
        self._trace = self.sweep(_DETECTORS[self.detector], combine, count)

    def _channel_power(self, seconds: float) -> float:
        """A weighting filter is taken as one that passes the middle of the channel."""
        dbm = self.band_power(self.channel_width * (0.8 if self.weighted else 1), seconds)
        if self.power_mode == "MAXH":
            dbm = self._most_power = max(self._most_power, dbm)
        return dbm - 10 * math.log10(self.channel_width) * self.per_hertz

    @command(f"{_POWER}:RESult?", Choice("CPOWer"))
    def power(self, measurement: str = "") -> str:
        if not self.measures_power:
            raise ScpiError(-221, "no power measurement is selected")
        if self.continuous:
            self.initiate()
        if self._power is None:
            raise ScpiError(-230, "no sweep has covered the channel")
        return nr3(self._power)

    @command(":TRACe#[:DATA]?", _TRACE)
    def trace(self, name: str) -> bytes:
        if self.continuous:
            self.initiate()
        if self._trace is None:
            raise ScpiError(-230)
        return self.formatted(self._trace)

    @command(":TRACe#[:DATA]:X?", _TRACE)
    def axis(self, name: str) -> bytes:
        return self.formatted(self.frequencies)
