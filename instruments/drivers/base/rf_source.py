"""What RF generators share: the limits, kept whoever asks and in whatever order."""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from dsp.units import format_quantity
from instruments.drivers.base.driver import Driver
from instruments.rack.ceiling import over_ceiling
from instruments.rack.loaded_record import LoadedRecord
from instruments.roles import Capability, RfLimits

if TYPE_CHECKING:
    from dsp.arrays import Samples

MOST_TIMES = 1000


class RfSourceDriver(Driver, ABC):
    """Fills the RF roles from a few steps. RF comes on only at a power checked for this record."""

    roles: ClassVar[tuple[str, ...]] = ("generator", "interferer")
    capabilities = Capability.RF | Capability.KEEPS_MAX_DBM
    _is_tuned = False
    _record: LoadedRecord | None = None
    _dbm: float | None = None

    @abstractmethod
    def _model_limits(self) -> RfLimits: ...

    @abstractmethod
    def _tune(self, frequency: float) -> float: ...

    @abstractmethod
    def _store(self, record: LoadedRecord) -> None:
        """Upload the record and select it. RF is off."""

    @abstractmethod
    def _set_power(self, record: LoadedRecord, dbm: float) -> float:
        """Set the mean power and all that it depends on, and return what was taken."""

    @abstractmethod
    def _repeat(self, record: LoadedRecord) -> None:
        """Start the record, without end, and then switch RF on."""

    @abstractmethod
    def _play(self, record: LoadedRecord, times: int) -> None:
        """Switch RF on, play the record so many times, and wait for the end."""

    @abstractmethod
    def _switch_off(self) -> None:
        """Make sure that nothing leaves the output."""

    @property
    def limits(self) -> RfLimits:
        model, most = self._model_limits(), self.settings.max_dbm
        return replace(
            model,
            max_points=self.settings.max_points or model.max_points,
            max_dbm=model.max_dbm if most is None else min(most, model.max_dbm),
        )

    def tune(self, frequency: float) -> float:
        limits = self.limits
        self._check_range("tune to", frequency, limits.min_frequency, limits.max_frequency, "Hz")
        self._is_tuned = False
        self._switch_off()
        taken = self._tune(frequency)
        self._is_tuned = True
        return taken

    def load(self, samples: Samples, sample_rate: float) -> None:
        samples, limits = np.asarray(samples), self.limits
        if samples.ndim != 1 or not limits.min_points <= samples.size <= limits.max_points:
            raise self.refusal(
                f"a record is one row of {limits.min_points} to {limits.max_points} points, not "
                f"{samples.size}; set max_points if the instrument has more memory"
            )
        self._check_range(
            "play", sample_rate, limits.min_sample_rate, limits.max_sample_rate, "Sa/s"
        )
        record = LoadedRecord.of(samples.astype(np.complex64), sample_rate)
        if not 1e-4 <= record.largest <= 1 + 1e-6:
            raise self.refusal("samples must be finite, not silent, and of magnitude 1 at most")
        self._record = self._dbm = None
        self._switch_off()
        self._store(record)
        self._record = record

    def set_power(self, dbm: float) -> float:
        if (record := self._record) is None:
            raise self.refusal("load a record first, since its peaks count towards max_dbm")
        limits = self.limits
        if not limits.min_dbm <= dbm < math.inf:
            raise self.refusal(f"cannot set {dbm:.2f} dBm; the least is {limits.min_dbm:g} dBm")
        if record.exceeds(dbm, limits.max_dbm):
            reason = f"over its most ({limits.max_dbm:g} dBm)"
            if limits.max_dbm < self._model_limits().max_dbm:
                reason = over_ceiling(self.role, limits.max_dbm)
            raise self.refusal(
                f"at {dbm:.2f} dBm the record peaks at {dbm + record.crest_db:.2f} dBm, {reason}"
            )
        if record.exceeds(dbm + 0.005, limits.max_dbm):  # it must not round up past the limit
            dbm = math.floor(dbm * 100 + 1e-6) / 100
        self._dbm = None
        taken = self._set_power(record, dbm)
        if record.exceeds(taken, limits.max_dbm):
            self._switch_off()
            raise self.connection.fault(f"{dbm:g} dBm was taken as {taken:g} dBm, over the limit")
        self._dbm = taken
        return taken

    def output(self, on: bool) -> None:
        if on:
            self._repeat(self._ready())
        else:
            self._switch_off()

    def play(self, times: int = 1) -> None:
        if not (isinstance(times, numbers.Integral) and 1 <= int(times) <= MOST_TIMES):
            raise self.refusal(f"a record is played 1 to {MOST_TIMES} times, not {times!r:.20}")
        self._play(self._ready(), int(times))
        self._switch_off()

    def make_safe(self) -> None:
        self._switch_off()

    def _ready(self) -> LoadedRecord:
        """With RF off, set the power again: the front panel may have been used since."""
        if not self._is_tuned or self._record is None or self._dbm is None:
            raise self.refusal("tune, load a record and set its power before RF comes on")
        self._switch_off()
        self.set_power(self._dbm)
        return self._record

    def _check_range(self, verb: str, value: float, low: float, high: float, unit: str) -> None:
        if not low <= value <= high:
            asked, least, most = (format_quantity(each, unit) for each in (value, low, high))
            raise self.refusal(f"cannot {verb} {asked}; its range is {least} to {most}")
