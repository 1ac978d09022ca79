"""Step attenuators, which sit behind the noise source: Keysight J7211 and Mini-Circuits RCDAT."""

from __future__ import annotations

import re
from abc import abstractmethod

from instruments.simulated.scpi.commands import command
from instruments.simulated.scpi.instrument import ScpiSimulator
from instruments.simulated.scpi.values import Number, Whole
from instruments.simulated.wire.reader import Reader
from instruments.simulated.wire.simulator import Simulator

_LEFT_AT_DB = 7.0
_SET = re.compile(r"(?:SETATT=|CHAN:1:SETATT:) *(\d{1,6}(?:\.\d*)?)", re.ASCII)


class AttenuatorSimulator(Simulator):
    @property
    @abstractmethod
    def max_db(self) -> float: ...

    @property
    def on(self) -> bool:
        return self.path.attenuation_db < self.max_db

    def leave_carelessly(self) -> None:
        self.path.attenuation_db = _LEFT_AT_DB


class KeysightJ7211Simulator(AttenuatorSimulator, ScpiSimulator):
    driver = "keysight-j7211"
    models = ("J7211A", "J7211B", "J7211C")
    nameplate = "Agilent Technologies,{},SIMULATED,1.00"
    sentinels = False

    @property
    def max_db(self) -> float:
        return 100.0 if self.model == "J7211C" else 120.0

    def reset(self) -> None:
        self.path.attenuation_db = self.max_db

    @command(":ATTenuation", Whole(unit="DB"))
    @command(":ATTenuation?")
    def attenuation(self, db: int | None = None) -> str:
        if db is not None:
            self.path.attenuation_db = Number(0, self.max_db, clamps=False).limit(db, self.complain)
        return f"{self.path.attenuation_db:+.0f}"


class RcdatSimulator(AttenuatorSimulator):
    """It answers every line. A setting gets 1 if done, 0 if not understood, and 2 if clamped."""

    driver = "minicircuits-rcdat"
    models = ("RCDAT-6000-110", "RCDAT-6000-90", "RCDAT-6000-60", "RCDAT-4000-120")
    nameplate = "MN={}"
    greeting, terminator = b"\n", b"\r\n"

    @property
    def max_db(self) -> float:
        return float(self.model.rpartition("-")[2])

    def reset(self) -> None:
        self.path.attenuation_db = self.max_db

    def read(self, reader: Reader) -> str:
        return reader.line().decode("latin-1").strip().upper()[:200]

    def answer(self, request: str) -> list[bytes]:
        if setting := _SET.fullmatch(request.removeprefix(":")):
            db = round(4 * float(setting[1])) / 4
            self.path.attenuation_db = min(db, self.max_db)
            return [b"1" if db <= self.max_db else b"2"]
        known = {"MN?": self.identity, "SN?": "SN=SIMULATED", "FIRMWARE?": "C9"}
        known |= dict.fromkeys(("ATT?", "CHAN:1:ATT?"), f"{self.path.attenuation_db:.2f}")
        return [known.get(request.removeprefix(":"), "0").encode()] if request else []
