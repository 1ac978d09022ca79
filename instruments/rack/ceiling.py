"""The ceiling on an RF generator's power: its default, and keeping it for a user's driver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dsp.errors import InputError
from instruments.rack.catalogue import find_driver
from instruments.rack.loaded_record import LoadedRecord
from instruments.rack.members import has_member
from instruments.rack.outputs import SOURCES
from instruments.rack.settings import InstrumentSettings
from instruments.roles import Capability, RfLimits

# At the generator's output, peaks included. It takes no credit for `[cabling]`, since a pad can
# be forgotten, and it lies under the -5 to +10 dBm that most receivers' inputs are rated for.
DEFAULT_MAX_DBM = -10.0


def with_ceilings(
    settings: Mapping[str, InstrumentSettings], max_dbm: float | None
) -> dict[str, InstrumentSettings]:
    """The tables, with this `max_dbm` for each RF generator that has none of its own."""
    tables = dict(settings)
    for role in SOURCES:
        table = tables.get(role)
        if table and table.max_dbm is None and _is_rf(find_driver(table.driver, role)):
            tables[role] = table.model_copy(update={"max_dbm": max_dbm})
    return tables


def over_ceiling(role: str, max_dbm: float) -> str:
    """The end of a refusal, which names the key."""
    return (
        f"over instruments.{role}.max_dbm ({max_dbm:g} dBm); raise that key only if the DUT is "
        "safe with more"
    )


def keep_ceiling(driver: Any, settings: InstrumentSettings, role: str) -> None:
    """Put `max_dbm` in front of an RF generator's driver that does not keep it itself."""
    keeps_it = Capability.KEEPS_MAX_DBM in driver.capabilities
    if role in SOURCES and _is_rf(driver) and settings.max_dbm is not None and not keeps_it:
        _narrow_limits(driver, settings.max_dbm)
        guard = _Guard(driver, settings.max_dbm, role, settings.driver)
        vars(driver).update({name: getattr(guard, name) for name in guard.methods})


def _is_rf(driver: Any) -> bool:
    return Capability.RF in driver.capabilities


def _narrow_limits(driver: Any, max_dbm: float) -> None:
    """By a subclass, since the driver's `limits` may be a property."""
    kind: Any = type(driver)

    def narrowed(self: Any) -> RfLimits:
        own: RfLimits = vars(self).get("limits") or super(subclass, self).limits
        return replace(own, max_dbm=min(own.max_dbm, max_dbm))

    def store(self: Any, limits: RfLimits) -> None:
        vars(self)["limits"] = limits

    if has_member(driver, "limits"):
        subclass: Any = type(kind.__name__, (kind,), {"limits": property(narrowed, store)})
        driver.__class__ = subclass


class _Guard:
    """Lets RF come on only at a power that was checked for the record that is loaded."""

    def __init__(self, driver: Any, max_dbm: float, role: str, name: str) -> None:
        names = ("load", "set_power", "output", "play")
        self.methods = {name: getattr(driver, name) for name in names if has_member(driver, name)}
        self._max_dbm, self._role, self._who = max_dbm, role, f"{role} ({name})"
        self._record: LoadedRecord | None = None
        self._dbm: float | None = None

    def load(self, samples: Any, sample_rate: float) -> None:
        values = np.asarray(samples, np.complex64)
        self._record = LoadedRecord.of(values, sample_rate) if values.any() else None
        if self._dbm is not None and self._exceeds(self._dbm):  # the new record peaks higher
            self._dbm = None
            self.methods["output"](False)
        self.methods["load"](samples, sample_rate)

    def set_power(self, dbm: float) -> Any:
        if self._exceeds(dbm):
            peak_dbm = dbm + (self._record.crest_db if self._record else 0.0)
            reason = over_ceiling(self._role, self._max_dbm)
            raise InputError(
                f"{self._who}: at {dbm:.2f} dBm the record peaks at {peak_dbm:.2f} dBm, {reason}"
            )
        self._dbm = None
        taken = self.methods["set_power"](dbm)
        self._dbm = dbm
        return taken

    def output(self, on: bool) -> None:
        if on:
            self._require_power()
        self.methods["output"](on)

    def play(self, *arguments: Any, **keywords: Any) -> None:
        self._require_power()
        self.methods["play"](*arguments, **keywords)

    def _exceeds(self, dbm: float) -> bool:
        if self._record:
            return self._record.exceeds(dbm, self._max_dbm)
        return dbm > self._max_dbm

    def _require_power(self) -> None:
        """The instrument may have been left at any level."""
        if self._dbm is None:
            key = f"instruments.{self._role}.max_dbm"
            raise InputError(f"{self._who}: set its power before RF comes on, to keep {key}")
