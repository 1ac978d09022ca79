"""Rohde & Schwarz SMBV100B, SMW200A and SMCV100B vector signal generators."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from dsp.errors import InputError
from instruments.files.samples.wv import decode_wv
from instruments.simulated.path.rf import RfRecord
from instruments.simulated.scpi.commands import Command, Panel, Setting, command
from instruments.simulated.scpi.errors import ScpiError
from instruments.simulated.scpi.message import Argument, Message
from instruments.simulated.scpi.values import Choice, Number, Raw, Switch, Text, Whole, nr3
from instruments.simulated.simulators.rf_source import RfOutput, played
from instruments.simulated.simulators.rs_bert import RsBertSimulator

_SOURCE, _ARB = "[:SOURce#]", "[:SOURce#]:BB:ARBitrary"
_POWER = f"{_SOURCE}:POWer[:LEVel][:IMMediate]"
_LEVEL = Number(-145, 30, "DBM", clamps=False)
_CLOCK = Number(400, 150e6, "HZ", clamps=False)
_FREQUENCIES = {"SMBV100B": (8e3, 6e9), "SMW200A": (100e3, 6e9), "SMCV100B": (4e3, 7.125e9)}
_MOST_POINTS = 64_000_000
_HELD_RANGE_DB = 20  # how far the level moves while the step attenuator is held
_OPTIONS = {
    "SMBV100B": "SMBVB-B103,SMBVB-KB106,SMBVB-K22,SMBVB-K62,SMBVB-K80,SMBVB-K720",
    "SMW200A": "SMW-B106,SMW-B206,SMW-B10,SMW-B10,SMW-B14,SMW-K22,SMW-K62,SMW-K720",
    "SMCV100B": "SMCVB-B103,SMCVB-KB106,SMCVB-KB107,SMCVB-K62,SMCVB-K198",
}
_LEFTOVERS = {
    "held-attenuator": "OUTP{n}:AMOD FIX",
    "level-offset": "SOUR{n}:POW:OFFS 20",
    "level-sweep": "SOUR{n}:POW:MODE SWE",
    "corrections": "SOUR{n}:CORR ON",
    "sensor-control": "SOUR{n}:POW:SPC:STAT ON",
    "carrier-offset": "SOUR{n}:FREQ:OFFS 1e6",
    "multiplier": "SOUR{n}:FREQ:MULT 2",
    "frequency-sweep": "SOUR{n}:FREQ:MODE SWE",
    "baseband-offset": "SOUR{n}:BB:FOFF 1e5",
    "path-gain": "SOUR{n}:BB:PGA -4",
    "noise": "SOUR{n}:AWGN:STAT ON",
    "trigger": "SOUR{n}:BB:ARB:SEQ AAUT",
    "impairments": "SOUR{n}:IQ:IMP ON",
    "predistortion": "SOUR{n}:IQ:DPD:STAT ON",
    "iq-swap": "SOUR{n}:IQ:SWAP ON",
    "external-iq": "SOUR{n}:IQ:SOUR ANAL",
    "pulse": "SOUR{n}:PULM:STAT ON",
    "am": "SOUR{n}:AM:STAT ON",
    "notch": "SOUR{n}:BB:ARB:NOTC ON",
    "fading": "SOUR{n}:FSIM ON",
    "routing": "SOUR2:BB:ROUT AB",
}
_LACKING = {
    "SMBV100B": {"fading", "routing"},
    "SMW200A": set(RsBertSimulator.leftovers),
    "SMCV100B": {"fading", "routing", "am", "notch", *RsBertSimulator.leftovers},
}


class SignalPathPanel(Panel, RfOutput):
    """One baseband generator and its RF output."""

    rf = Setting(":OUTPut#[:STATe]", Switch(), False)
    attenuator = Setting(":OUTPut#:AMODe", Choice("AUTO FIXed"), "AUTO", "_hold_attenuator")
    frequency = Setting(f"{_SOURCE}:FREQuency[:CW|FIXed]", Number(unit="HZ"), 1e9, "_tune")
    frequency_mode = Setting(f"{_SOURCE}:FREQuency:MODE", Choice("CW FIXed SWEep LIST"), "CW")
    frequency_offset = Setting(f"{_SOURCE}:FREQuency:OFFSet", Number(unit="HZ"), 0.0, "_move")
    multiplier = Setting(f"{_SOURCE}:FREQuency:MULTiplier", Number(1e-3, 1e4), 1.0, "_multiply")
    level = Setting(f"{_POWER}[:AMPLitude]", Number(unit="DBM"), -30.0, "_set_level")
    offset = Setting(f"{_POWER}:OFFSet", Number(-100, 100, "DB", clamps=False), 0.0, "_offset")
    limit = Setting(f"{_SOURCE}:POWer:LIMit[:AMPLitude]", _LEVEL, 30.0)
    level_mode = Setting(f"{_SOURCE}:POWer:MODE", Choice("CW FIXed SWEep"), "CW")
    corrected = Setting(f"{_SOURCE}:CORRection[:STATe]", Switch(), False)

    arb = Setting(f"{_ARB}:STATe", Switch(), False, "_switch_arb")
    clock = Setting(f"{_ARB}:CLOCk", _CLOCK, 1e6)
    sequence = Setting(
        f"{_ARB}[:TRIGger]:SEQuence", Choice("AUTO RETRigger AAUTo ARETrigger SINGle"), "AUTO"
    )
    source = Setting(f"{_ARB}:TRIGger:SOURce", Choice("INTernal EGT1 EGT2"), "INT")
    length_unit = Setting(f"{_ARB}:TRIGger:SLUNit", Choice("SEQuence SAMPle"), "SEQ")
    length = Setting(f"{_ARB}:TRIGger:SLENgth", Whole(1, 1000, clamps=False), 1)
    shift = Setting(f"{_SOURCE}:BB:FOFFset", Number(-60e6, 60e6, "HZ", clamps=False), 0.0)
    gain = Setting(f"{_SOURCE}:BB:PGAin", Number(-50, 50, "DB", clamps=False), 0.0)
    route = Setting(f"{_SOURCE}:BB:ROUTe", Choice("A B AB"), "")  # at first, to its own path
    modulator = Setting(f"{_SOURCE}:IQ:STATe", Switch(), False)
    iq_source = Setting(f"{_SOURCE}:IQ:SOURce", Choice("BASeband ANALog"), "BAS")
    swapped = Setting(f"{_SOURCE}:IQ:SWAP[:STATe]", Switch(), False)
    noisy = Setting(f"{_SOURCE}:AWGN:STATe", Switch(), False)
    snr = Setting(f"{_SOURCE}:AWGN:CNRatio", Number(-50, 45, "DB", clamps=False), 0.0)

    # Each of these stands for a signal that is no longer the record: the level falls by 3 dB.
    impaired = Setting(f"{_SOURCE}:IQ:IMPairment[:STATe]", Switch(), False)
    pulsed = Setting(f"{_SOURCE}:PULM:STATe", Switch(), False)
    am = Setting(f"{_SOURCE}:AM|AM1:STATe", Switch(), False)
    fm = Setting(f"{_SOURCE}:FM|FM1:STATe", Switch(), False)
    pm = Setting(f"{_SOURCE}:PM|PM1:STATe", Switch(), False)
    predistorted = Setting(f"{_SOURCE}:IQ:DPD:STATe", Switch(), False)
    notched = Setting(f"{_ARB}:NOTCh", Switch(), False)
    regulated = Setting(f"{_SOURCE}:POWer:SPC:STATe", Switch(), False)  # by a power sensor
    faded = Setting(f"{_SOURCE}:FSIMulator[:STATe]", Switch(), False, "_smw_only")

    def __init__(self, instrument: RsSmbvSimulator) -> None:
        super().__init__(instrument.complain)
        self._instrument = instrument
        self.restore()

    def restore(self) -> None:
        limit = self.limit  # a preset leaves it
        super().restore()
        self.limit, self._held_at = limit, 0.0
        self._name, self._rms, self._polls_left = "", 1.0, 0
        self._stored: RfRecord | None = None

    @command(":SOURce#:PRESet")
    def preset(self) -> None:
        """It spares the fader. No source says that it spares the User connectors."""
        faded = self.faded
        self.restore()
        self.faded = faded
        self._instrument.forget_connectors()

    @command(f"{_ARB}:WAVeform:SELect", Text())
    def select(self, name: str) -> None:
        if (file := self._instrument.files.get(_full_name(name))) is None:
            raise ScpiError(-256, name)
        try:
            waveform = decode_wv(file)
        except InputError as error:
            raise ScpiError(-250, str(error)) from None
        if len(waveform.samples) > _MOST_POINTS:
            raise ScpiError(-225)
        self.clock = _CLOCK.limit(waveform.sample_rate, self.complain)
        self._stored = RfRecord(waveform.samples.astype(np.complex64), waveform.sample_rate)
        self._name, self._rms = _full_name(name), waveform.rms or 1.0

    @command(f"{_ARB}:WAVeform:SELect?")
    def selected(self) -> str:
        return Text().write(self._name)

    @command(f"{_ARB}:WAVeform:POINts?")
    def points(self) -> int:
        return len(self._stored.samples) if self._stored else 0

    @command(f"{_ARB}:TRIGger:EXECute")
    def trigger(self) -> None:
        if not self.arb or self.source != "INT":
            raise ScpiError(-211)
        if self.sequence == "SING" and self.length_unit == "SEQ" and self._is_modulated:
            self._polls_left = 1
            if burst := self._sent():
                self._note(burst)
                self._instrument.path.rf.send_burst(burst, self.length)
                self._instrument.path.seconds += self.length * self.points() / self.clock

    @command(f"{_ARB}:TRIGger:RMODe?")
    def running(self) -> str:
        busy, self._polls_left = self._polls_left, 0
        return "RUN" if self.arb and (busy or self._repeats) else "STOP"

    @command(f"{_SOURCE}:POWer:PEP?")
    def peak_power(self) -> str:
        crest = self._stored.peak / self._rms if self._stored and self._is_modulated else 1.0
        return nr3(self.level + 20 * math.log10(crest or 1.0))

    @property
    def on(self) -> bool:
        return self.rf

    @property
    def _is_modulated(self) -> bool:
        return self.arb and self.modulator and self.iq_source == "BAS"

    @property
    def _repeats(self) -> bool:
        return self.sequence in ("AUTO", "RETR")

    def _carrier(self) -> tuple[float, float]:
        frequency = (self.frequency - self.frequency_offset) / self.multiplier
        dbm = self.level - self.offset if self.level_mode != "SWE" else -30.0
        if self.attenuator == "FIX":
            dbm = min(max(dbm, self._held_at - _HELD_RANGE_DB), self._held_at)
        shaped = self.impaired, self.predistorted, self.notched, self.regulated, self.faded
        dbm -= 3 * any((self.pulsed, self.am, self.fm, self.pm, self._is_misrouted, *shaped))
        dbm += self.gain
        dbm += 3 * self.corrected  # someone else's table, for another cable
        frequency = frequency if self.frequency_mode in ("CW", "FIX") else 100e6
        return frequency + self.shift * self._is_modulated, min(dbm, self.limit)

    @property
    def _is_misrouted(self) -> bool:
        """Whether its modulator is fed by anything but its own baseband generator alone."""
        paths = dict(zip(self._instrument.channels, "AB", strict=False))
        feeding = [each for each, own in paths.items() if paths[self] in (each.route or own)]
        return feeding != [self]

    def _smw_only(self, on: bool) -> bool:
        if self._instrument.model != "SMW200A":
            raise ScpiError(-113)
        return on

    def _modulation(self) -> tuple[RfRecord, float]:
        assert self._stored
        snr_db = self.snr if self.noisy else None
        return played(self._stored, self.clock, swapped=self.swapped, snr_db=snr_db), self._rms

    def _switch_arb(self, on: bool) -> bool:
        if on and self._stored is None:
            raise ScpiError(-221, "no waveform is selected")
        self.modulator = on
        return on

    def _tune(self, hertz: float) -> float:
        real = (hertz - self.frequency_offset) / self.multiplier
        Number(*_FREQUENCIES[self._instrument.model], clamps=False).limit(real, self.complain)
        return round(hertz, 3)

    def _set_level(self, dbm: float) -> float:
        _LEVEL.limit(dbm - self.offset, self.complain)
        return round(dbm, 2)

    # An offset or a multiplier changes what is shown, and leaves the output as it is.

    def _offset(self, db: float) -> float:
        self.level += db - self.offset
        return db

    def _move(self, hertz: float) -> float:
        self.frequency += hertz - self.frequency_offset
        return hertz

    def _multiply(self, factor: float) -> float:
        shown = self.frequency - self.frequency_offset
        self.frequency = shown * factor / self.multiplier + self.frequency_offset
        return factor

    def _hold_attenuator(self, mode: str) -> str:
        if self.attenuator == "AUTO":
            self._held_at = self.level - self.offset
        return mode


class RsSmbvSimulator(RsBertSimulator):
    driver = "rs-smbv"
    models: ClassVar[tuple[str, ...]] = ("SMBV100B", "SMW200A")
    channels: Sequence[SignalPathPanel]
    leftovers: ClassVar = RsBertSimulator.leftovers | _LEFTOVERS

    unit = Setting(":UNIT:POWer", Choice("DBM"), "DBM")
    configuration = Setting(":SCONfiguration:MODE", Choice("STANdard ADVanced"), "STAN")
    static_errors = '0,"No error"'

    def leave_carelessly(self) -> None:
        self.leave_on(self.leftovers.keys() - _LACKING[self.model])

    def list_options(self) -> str:
        return _OPTIONS[self.model]

    @command(":SYSTem:ERRor:STATic?")
    def list_static_errors(self) -> str:
        return self.static_errors

    def _make_channels(self) -> Sequence[SignalPathPanel]:
        self.files: dict[str, bytes] = {}
        return [SignalPathPanel(self) for _ in range(2 if self.model == "SMW200A" else 1)]

    def answer(self, request: Message) -> list[bytes]:
        replies = super().answer(request)
        for output in self.channels:
            output.watch()
        return replies

    def rf_output(self, channel: int) -> RfOutput:
        return self.channels[min(channel, len(self.channels)) - 1]

    @command(":MMEMory:DATA", Text(), Raw())
    def store(self, name: str, block: Argument) -> None:
        if not isinstance(block, bytes):
            raise ScpiError(-104)
        self.channels[0].uploads_while_on += all(output.on for output in self.channels)
        self.files[_full_name(name)] = block

    @command(":MMEMory:DELete", Text())
    def delete(self, name: str) -> None:
        if self.files.pop(_full_name(name), None) is None:
            raise ScpiError(-256, name)


class RsSmcvSimulator(RsSmbvSimulator):
    driver = "rs-smcv"
    models = ("SMCV100B",)
    nameplate = "Rohde&Schwarz,{},1432.7000K02/SIMULATED,5.20.043"

    @classmethod
    def commands(cls) -> Iterator[Command]:
        """It has no error rate tester."""
        return (each for each in super().commands() if not re.search("BERT|USER", each.pattern))


def _full_name(name: str) -> str:
    name = name if name.startswith("/") else f"/var/user/{name}"
    return name if name.endswith(".wv") else f"{name}.wv"
