"""What RF generators that speak SCPI share."""

from __future__ import annotations

from typing import ClassVar

from instruments.drivers.base.driver import ScpiDriver
from instruments.drivers.base.rf_source import RfSourceDriver

START_SECONDS = 0.02  # allowed for a trigger to act
_STATES = {"1": True, "ON": True, "0": False, "OFF": False}


class ScpiRfSource(RfSourceDriver, ScpiDriver):
    """In a command, `{n}` stands for the number of the signal path."""

    switch: ClassVar[str]  # the header of the RF switch
    # Modes that change the signal, by the option that brings each. Without it, they are errors.
    optional_modes: ClassVar[dict[str, tuple[str, ...]]]

    def is_on(self) -> bool:
        query = self._own(f"{self.switch}?")
        if (state := self.scpi.ask(query)) not in _STATES:
            raise self.scpi.garbled(query, f"is neither on nor off: {state!r:.20}")
        return _STATES[state]

    def _switch_off(self) -> None:
        self._switch(False)

    def _switch(self, on: bool) -> None:
        self._write(f"{self.switch} {'ON' if on else 'OFF'}")
        if self.is_on() != on:
            raise self.scpi.fault(f"RF did not switch: it is still {'off' if on else 'on'}")

    def _end_optional_modes(self) -> None:
        fitted = self.scpi.options()
        for option, commands in self.optional_modes.items():
            if option in fitted:
                self._write(*commands)

    def _set_level(self, header: str, dbm: float) -> float:
        """A level is kept to 0.01 dB, and `Scpi.set` takes a relative tolerance."""
        dbm = round(dbm, 2)
        return self.scpi.set(self._own(header), dbm, tolerance=0.004 / max(abs(dbm), 0.01))

    def _claim(self, paths: int) -> None:
        n = self.channel
        if n > paths:
            raise self.refusal(f"the {self.model} has no channel {n}")
        if (role := self.scpi.channels.setdefault(n, self.role)) != self.role:
            raise self.refusal(f"channel {n} is the {role}'s; use another channel or instrument")

    def _write(self, *commands: str, seconds: float = 0.0) -> None:
        self.scpi.write(*map(self._own, commands), seconds=seconds)

    def _own(self, command: str) -> str:
        return command.format(n=self.channel)
