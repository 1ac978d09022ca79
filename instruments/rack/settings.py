"""One `[instruments.ROLE]` table."""

from __future__ import annotations

from contextlib import suppress
from datetime import date, datetime
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from dsp.spec import Spec, SpecError
from dsp.units import Dbm, Hertz, Seconds, Volts
from instruments.rack.controls import Control, Readout
from instruments.transport.address import parse_address
from instruments.transport.ports import SerialLine


class InstrumentSettings(Spec):
    """Which driver fills a role, where its instrument is, and the limits that it must keep."""

    driver: str
    address: str | None = None
    timeout: Seconds = Field(default=5.0, gt=0, le=86400)
    visa: str | None = None  # a VISA library: "@py", "@ivi" or a path
    baud_rate: int = Field(default=SerialLine.baud_rate, gt=0)
    rts: bool = SerialLine.rts
    dtr: bool = SerialLine.dtr
    channel: int | None = Field(default=None, ge=1, le=8)  # 1, but 2 for the noise source
    calibrated: date | None = None
    calibration_due: date | None = None

    max_vpp: Volts | None = Field(default=None, gt=0)
    max_dbm: Dbm | None = Field(default=None, ge=-200, le=60)  # at an RF output, peaks included
    max_points: int | None = Field(default=None, ge=32)  # the memory, if not the model's least
    source_vpp: Volts = Field(default=10.0, gt=0)  # a fixed noise source, before its attenuator

    allow_dc_coupling: bool = False  # a dc voltage can then destroy an analyzer's mixer
    ac_coupled_from: Hertz = Field(default=10e6, ge=0)  # where its ac-coupled input is flat

    sync_time: Seconds = Field(default=3.0, ge=0)  # an error counter's wait for the pattern
    inverted: bool = False  # its data input
    clock_edge: Literal["rising", "falling"] | None = None
    threshold: Volts | None = None
    clock_input: int | None = Field(default=None, ge=1, le=5)  # the SMBV100B's User connectors
    data_input: int | None = Field(default=None, ge=1, le=5)

    identity: str | None = None  # a further instrument: text that its reply to *IDN? contains
    select: str | None = None  # a command that chooses its channel
    error_queue: bool = True  # whether it answers SYST:ERR?
    controls: dict[str, Control] | None = None
    readings: dict[str, Readout] | None = None

    options: dict[str, Any] | None = None  # for drivers from elsewhere

    @field_validator("address")
    @classmethod
    def _known_form(cls, address: str | None) -> str | None:
        if address is not None:
            parse_address(address := address.strip())
        return address

    @field_validator("calibrated", "calibration_due", mode="before")
    @classmethod
    def _iso_date(cls, given: Any) -> date | None:
        """Only the year first: 01/02/2026 is another day in another country."""
        if given is None or isinstance(given, date):
            return given.date() if isinstance(given, datetime) else given
        with suppress(ValueError):
            return datetime.strptime(str(given).strip(), "%Y-%m-%d").date()
        raise ValueError("should be a date with the year first, as 2026-03-31")

    @model_validator(mode="after")
    def _due_after_calibration(self) -> Self:
        if self.calibrated and self.calibration_due and self.calibration_due < self.calibrated:
            raise SpecError("calibration_due", f"is before the calibration on {self.calibrated}")
        return self

    @model_validator(mode="after")
    def _described(self) -> Self:
        if self.driver == "scpi" and not (self.identity or "").strip():
            raise SpecError("identity", "is missing; give the model, as its reply to *IDN? has it")
        for name, reading in (self.readings or {}).items():
            if isinstance(source := reading.simulated, str) and source not in (self.controls or {}):
                raise SpecError(f"readings.{name}.simulated", "should be a number or a control")
        return self

    def channel_for(self, role: str) -> int:
        return self.channel or (2 if role == "noise_source" else 1)


def serial_line(settings: InstrumentSettings) -> SerialLine:
    return SerialLine(settings.baud_rate, settings.rts, settings.dtr)
