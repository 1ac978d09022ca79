"""Keysight N5182B (MXG) and N5172B (EXG) vector signal generators."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from instruments.simulated.path.rf import RfRecord
from instruments.simulated.scpi.commands import Setting, command
from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.instrument import ScpiSimulator
from instruments.simulated.scpi.message import Argument, Message
from instruments.simulated.scpi.values import Choice, Number, Raw, Switch, Text
from instruments.simulated.simulators.rf_source import RfOutput, played, rms_of

_SOURCE, _ARB = "[:SOURce]", "[:SOURce]:RADio:ARB"
_POWER = f"{_SOURCE}:POWer[:LEVel][:IMMediate]"
_LEAST_POINTS, _MOST_POINTS = 60, 32_000_000
_UNSEARCHED_DB = -2.0  # the level's error with the loop open and no power search
_LEAST_SEARCHED = 0.1  # of full scale: the reference with which a power search succeeds
_MARKERS = Choice("NONE M1 M2 M3 M4")
_HELD_RANGE_DB = 20  # how far the level moves while the step attenuator is held


class KeysightMxgSimulator(ScpiSimulator, RfOutput):
    driver = "keysight-mxg"
    models = ("N5182B", "N5172B")
    nameplate = "Agilent Technologies, {}, SIMULATED, B.01.86"
    options = "403,506,656,UNT,UNW"
    leftovers: ClassVar = {
        "held-attenuator": "POW:ATT:AUTO OFF",
        "level-offset": "POW:OFFS 20",
        "level-list": "POW:MODE LIST",
        "relative-level": "POW:REF:STAT ON",
        "corrections": "CORR ON",
        "carrier-offset": "FREQ:OFFS 1e6",
        "multiplier": "FREQ:MULT 2",
        "frequency-list": "FREQ:MODE LIST",
        "baseband-offset": "RAD:ARB:BAS:FREQ:OFFS 1e5",
        "noise": "RAD:ARB:NOIS ON",
        "scaling": "RAD:ARB:RSC 10",
        "trigger": "RAD:ARB:TRIG:TYPE:CONT TRIG",
        "blanking-marker": "RAD:ARB:MDES:PULS M1",
        "levelling-marker": "RAD:ARB:MDES:ALCH M2",
        "modulation-filter": "RAD:ARB:FILT:STAT ON",
        "equalization": "DM:INT:EQU:FILT:STAT ON",
        "impairments": "DM:IQAD ON",
        "iq-swap": "DM:POL INV",
        "external-iq": "DM:SOUR EXT",
        "modulator-off": "OUTP:MOD OFF",
        "fm": "FM:STAT ON",
        "second-am": "AM2:STAT ON",
        "pulse": "PULM:STAT ON",
    }

    rf = Setting(":OUTPut[:STATe]", Switch(), False)
    modulator = Setting(":OUTPut:MODulation[:STATe]", Switch(), True)
    frequency = Setting(f"{_SOURCE}:FREQuency[:CW|FIXed]", Number(9e3, 6e9, "HZ"), 6e9, "_round")
    frequency_mode = Setting(f"{_SOURCE}:FREQuency:MODE", Choice("CW FIXed LIST"), "CW")
    frequency_offset = Setting(f"{_SOURCE}:FREQuency:OFFSet", Number(unit="HZ"), 0.0)
    multiplier = Setting(f"{_SOURCE}:FREQuency:MULTiplier", Number(1e-3, 1e3), 1.0)
    relative_frequency = Setting(f"{_SOURCE}:FREQuency:REFerence:STATe", Switch(), False)
    reference = Setting(f"{_SOURCE}:ROSCillator:SOURce", Choice("INTernal"), "INT")
    unit = Setting(":UNIT:POWer", Choice("DBM"), "DBM")
    level = Setting(f"{_POWER}[:AMPLitude]", Number(-144, 30, "DBM"), -110.0, "_round")
    offset = Setting(f"{_POWER}:OFFSet", Number(-200, 200, "DB"), 0.0, "_offset")
    level_mode = Setting(f"{_SOURCE}:POWer:MODE", Choice("FIXed LIST"), "FIX")
    relative_level = Setting(f"{_SOURCE}:POWer:REFerence:STATe", Switch(), False)
    attenuator = Setting(f"{_SOURCE}:POWer:ATTenuation:AUTO", Switch(), True, "_hold_attenuator")
    corrected = Setting(f"{_SOURCE}:CORRection[:STATe]", Switch(), False)
    levelled = Setting(f"{_SOURCE}:POWer:ALC[:STATe]", Switch(), True)
    searches = Setting(f"{_SOURCE}:POWer:ALC:SEARch", Switch(), False)
    search_reference = Setting(f"{_SOURCE}:POWer:ALC:SEARch:REFerence", Choice("RMS FIXed"), "FIX")

    arb = Setting(f"{_ARB}[:STATe]", Switch(), False, "_switch_arb")
    clock = Setting(f"{_ARB}:SCLock:RATE", Number(1e3, 100e6, "HZ"), 75e6, "_set_clock")
    scaling = Setting(f"{_ARB}:RSCaling", Number(1, 100), 70.0)
    trigger_type = Setting(f"{_ARB}:TRIGger:TYPE", Choice("CONTinuous SINGle GATE"), "CONT")
    start = Setting(f"{_ARB}:TRIGger:TYPE:CONTinuous[:TYPE]", Choice("FREE TRIGger RESet"), "FREE")
    source = Setting(f"{_ARB}:TRIGger[:SOURce]", Choice("KEY EXT BUS"), "EXT")
    retrigger = Setting(f"{_ARB}:RETRigger", Choice("ON OFF IMMediate"), "ON")
    shift = Setting(f"{_ARB}:BASeband:FREQuency:OFFSet", Number(-40e6, 40e6, "HZ"), 0.0)
    blanking = Setting(f"{_ARB}:MDEStination:PULSe", _MARKERS, "NONE")
    iq_source = Setting(f"{_SOURCE}:DM:SOURce", Choice("INTernal EXTernal"), "INT")
    polarity = Setting(f"{_SOURCE}:DM:POLarity[:ALL]", Choice("NORMal INVert"), "NORM")
    noisy = Setting(f"{_ARB}:NOISe[:STATe]", Switch(), False)
    snr = Setting(f"{_ARB}:NOISe:CN", Number(-100, 100, "DB"), 0.0)

    # Each of these stands for a signal that is no longer the record: the level falls by 3 dB.
    impaired = Setting(f"{_SOURCE}:DM:IQADjustment[:STATe]", Switch(), False)
    pulsed = Setting(f"{_SOURCE}:PULM:STATe", Switch(), False)
    am = Setting(f"{_SOURCE}:AM|AM1:STATe", Switch(), False)
    fm = Setting(f"{_SOURCE}:FM|FM1:STATe", Switch(), False)
    pm = Setting(f"{_SOURCE}:PM|PM1:STATe", Switch(), False)
    second_am = Setting(f"{_SOURCE}:AM2:STATe", Switch(), False)
    second_fm = Setting(f"{_SOURCE}:FM2:STATe", Switch(), False)
    second_pm = Setting(f"{_SOURCE}:PM2:STATe", Switch(), False)
    filtered = Setting(f"{_ARB}:FILTer:STATe", Switch(), False)
    equalized = Setting(f"{_SOURCE}:DM:INTernal:EQUalization:FILTer:STATe", Switch(), False)
    hold = Setting(f"{_ARB}:MDEStination:ALCHold", _MARKERS, "NONE")

    def restore(self) -> None:
        super().restore()
        self._files: dict[str, RfRecord] = {}
        self._header_rms: dict[str, float] = {}
        self._name, self._held_at = "", 0.0
        self._search_failed = False

    def answer(self, request: Message) -> list[bytes]:
        replies = super().answer(request)
        if self.rf and self._is_modulated and self.searches and not self.levelled:
            self._search_failed |= self._reference * self.scaling / 100 < _LEAST_SEARCHED
        self.watch()
        return replies

    @command(":MMEMory|MEMory:DATA", Text(), Raw())
    def store(self, name: str, block: Argument) -> None:
        if not isinstance(block, bytes):
            raise ScpiError(-104)
        if len(block) % 8 or len(block) < 4 * _LEAST_POINTS:
            raise ScpiError(-161, "a waveform has an even number of points, 60 or more")
        if len(block) > 4 * _MOST_POINTS:
            raise ScpiError(-225)
        self.uploads_while_on += self.on
        samples = (np.frombuffer(block, ">i2") / np.float32(32767)).view(np.complex64)
        self._files[_bare(name)] = RfRecord(samples, 1.0)
        self._header_rms.pop(_bare(name), None)

    @command(":MMEMory|MEMory:DELete[:NAME]", Text())
    def delete(self, name: str) -> None:
        if self._known(name) == self._name and self.arb:
            raise ScpiError(-221, "the waveform is playing")
        del self._files[_bare(name)]

    @command(f"{_ARB}:HEADer:RMS", Text(), Number(0, 1.414214, clamps=False))
    def state_rms(self, name: str, rms: float) -> None:
        self._header_rms[self._known(name)] = rms

    @command(f"{_ARB}:WAVeform", Text())
    def select(self, name: str) -> None:
        self._name = self._known(name)

    @command(f"{_ARB}:WAVeform?")
    def selected(self) -> str:
        return Text().write(self._name and f"WFM1:{self._name}")

    @command("*TRG")
    def trigger(self) -> None:
        armed = self._is_modulated and (self.trigger_type, self.source) == ("SING", "BUS")
        if armed and (burst := self._sent()):
            self._note(burst)
            self.path.rf.send_burst(burst, 1)
            self.path.seconds += len(burst.record.samples) / self.clock

    @property
    def on(self) -> bool:
        return self.rf

    @property
    def _is_modulated(self) -> bool:
        return self.arb and self.modulator and self.iq_source == "INT"

    @property
    def _repeats(self) -> bool:
        return (self.trigger_type, self.start) == ("CONT", "FREE")

    def _carrier(self) -> tuple[float, float]:
        frequency = (self.frequency - self.frequency_offset) / self.multiplier
        if self.frequency_mode == "LIST" or self.relative_frequency:
            frequency = 6e9
        dbm = self.level - self.offset
        if self.level_mode == "LIST" or self.relative_level:
            dbm = -144.0
        if not self.attenuator:
            dbm = min(max(dbm, self._held_at - _HELD_RANGE_DB), self._held_at)
        analog = self.am, self.fm, self.pm, self.second_am, self.second_fm, self.second_pm
        shaped = self.impaired, self.pulsed, self.filtered, self.equalized, self.hold != "NONE"
        dbm -= 3 * any(analog + shaped)
        dbm += 3 * self.corrected  # someone else's table, for another cable
        dbm += 0 if self.levelled or self.searches else _UNSEARCHED_DB
        if self._search_failed or self.blanking != "NONE":  # an upload has no marker points
            dbm = -144.0
        return frequency + self.shift * self._is_modulated, dbm

    def _modulation(self) -> tuple[RfRecord, float]:
        snr_db, swapped = self.snr if self.noisy else None, self.polarity == "INV"
        record = played(self._files[self._name], self.clock, swapped=swapped, snr_db=snr_db)
        return record, self._reference

    @property
    def _reference(self) -> float:
        """The magnitude in the record that has the set level."""
        if self.levelled:
            return rms_of(self._files[self._name])
        if self.search_reference == "FIX":
            return 100 / self.scaling
        return self._header_rms.get(self._name) or rms_of(self._files[self._name])

    def _known(self, name: str) -> str:
        if _bare(name) not in self._files:
            raise ScpiError(-256, name)
        return _bare(name)

    def _switch_arb(self, on: bool) -> bool:
        if on and self._name not in self._files:
            raise ScpiError(-221, "no waveform is selected")
        return on

    def _set_clock(self, hertz: float) -> float:
        most = 100e6 if self.model == "N5182B" else 75e6
        return round(Number(high=most).limit(hertz, self.complain), 3)

    def _round(self, value: float) -> float:
        return round(value, 2)

    def _offset(self, db: float) -> float:
        self.level += db - self.offset  # it changes what is shown, and leaves the output
        return db

    def _hold_attenuator(self, automatic: bool) -> bool:
        if self.attenuator:
            self._held_at = self.level - self.offset
        return automatic


def _bare(name: str) -> str:
    return name.upper().removeprefix("WFM1:")
