"""What step attenuators share."""

from __future__ import annotations

from abc import ABC, abstractmethod

from instruments.drivers.base.driver import Driver
from instruments.transport.lines import Lines


class AttenuatorDriver(Driver, ABC):
    roles = ("attenuator",)
    connection: Lines
    step_db: float

    @property
    @abstractmethod
    def max_db(self) -> float: ...

    @abstractmethod
    def _set(self, db: float) -> float:
        """Set a step, and read it back."""

    @abstractmethod
    def attenuation(self) -> float:
        """Ask for the present step, in dB."""

    def set_attenuation(self, db: float) -> float:
        if not 0 <= db <= self.max_db:
            raise self.refusal(f"{db:g} dB is outside 0 to {self.max_db:g} dB")
        step = round(db / self.step_db) * self.step_db
        if abs((taken := self._set(step)) - step) > 1e-6:
            raise self.connection.fault(f"an attenuation of {step:g} dB was taken as {taken:g} dB")
        self.recorded["attenuation"] = f"{taken:g} dB"
        return taken

    def make_safe(self) -> None:
        self.set_attenuation(self.max_db)
