"""The `[limits]` table."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import (
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from dsp.errors import InputError, nearest_hint
from dsp.spec import Spec, SpecError
from dsp.units import Dbm, Decibels, Ratio, parse_quantity
from procedures.results import DECLARED, GAP, REQUIRED_PAYLOAD, Kind, Quantity, declared

DEFAULT_MAX_LOSS_DB = 1.0
_MOST_GAIN_DB = 0.5  # by which a receiver may beat its theory, and still be described by it
_LIMIT = re.compile(r"(?:min|max)_(\w+)")
_NUMBER = re.compile(r"[-+\d.eE ]+")
_THEORY_KEY = "min_loss_db"  # it tunes the rule on theory, and judges no result by itself


class Limits(Spec):
    """What a DUT must meet to pass. Any result NAME can have `min_NAME` and `max_NAME`."""

    model_config = ConfigDict(extra="allow")

    target: Ratio | None = Field(default=None, gt=0, lt=1)  # the BER, or with frames the FER
    max_required_db: Decibels | None = None  # on the run's axis, to reach the target
    max_loss_db: Decibels | None = DEFAULT_MAX_LOSS_DB  # None beside a limit on another result
    min_loss_db: Decibels = -0.1  # a curve further left than this is better than theory
    guard_band: bool = False  # judge by the expanded uncertainty, not by the count's interval

    # The receiver tests. A rejection is the interferer's level over that of the wanted signal.
    max_sensitivity_dbm: Dbm | None = None
    min_co_channel_db: Decibels | None = None
    min_adjacent_channel_db: Decibels | None = None
    min_alternate_channel_db: Decibels | None = None
    min_blocking_db: Decibels | None = None

    @property
    def written(self) -> dict[str, Quantity]:
        """The keys of the user's own limits on results, each with its quantity."""
        return {
            key: declared(found[1])
            for key in sorted(self.model_fields_set - {_THEORY_KEY})
            if (found := _LIMIT.fullmatch(key)) and getattr(self, key) is not None
        }

    @property
    def least_loss_db(self) -> float:
        """Below this loss, the link's theory does not describe the DUT."""
        return self.min_loss_db if self.has_least_loss else -_MOST_GAIN_DB

    @property
    def has_least_loss(self) -> bool:
        return _THEORY_KEY in self.model_fields_set

    def on(self, quantity: Quantity) -> dict[str, float]:
        """The limits that hold for a quantity, by their keys."""
        keys = {f"min_{quantity.key}", f"max_{quantity.key}"} - {_THEORY_KEY}
        return {key: limit for key, limit in self if key in keys and limit is not None}

    @model_validator(mode="before")
    @classmethod
    def _read_further_limits(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping):
            return keys
        return dict(
            (key, value) if key in cls.model_fields else _further_limit(key, value)
            for key, value in keys.items()
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        conditions = Kind.TALLY, Kind.BENCH_CHECK
        specified = [key for key, each in self.written.items() if each.kind not in conditions]
        if self.max_loss_db is None and not specified:
            raise SpecError("max_loss_db", "should be a number of dB")
        if specified and "max_loss_db" not in specified:
            vars(self)["max_loss_db"] = None  # the default gives way to the user's specification
        if self.max_loss_db is not None and self.max_loss_db <= self.min_loss_db:
            raise SpecError("max_loss_db", f"must lie above min_loss_db ({self.min_loss_db:g})")
        for key, quantity in self.written.items():
            needs_target = key == "max_required_db" or quantity in (REQUIRED_PAYLOAD, GAP)
            if needs_target and self.target is None:
                raise SpecError(key, "needs limits.target, the error rate to be reached")
            limits, least, most = self.on(quantity), f"min_{quantity.key}", f"max_{quantity.key}"
            if len(limits) == 2 and limits[most] < limits[least]:
                raise SpecError(most, f"must lie above {least} ({limits[least]:g})")
        return self

    @model_serializer(mode="wrap")
    def _only_as_written(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A default must not come back from a stored run as the user's own limit."""
        return {
            key: value for key, value in serialize(self).items() if key in self.model_fields_set
        }


def _further_limit(key: str, value: Any) -> tuple[str, float]:
    if not (found := _LIMIT.fullmatch(key)):
        hint = nearest_hint(key, Limits.model_fields)
        raise SpecError(key, f"unknown key; {hint}")
    quantity = declared(found[1].lower())
    is_known = quantity.unit or quantity.name in DECLARED
    if not is_known and isinstance(value, str) and not _NUMBER.fullmatch(value):
        # "90 %" would be 0.9 beside a result that is stated in per cent.
        raise SpecError(key, f"should be a plain number, in the unit of the result {quantity.name}")
    try:
        return key.lower(), parse_quantity(value, quantity.unit)
    except InputError as error:
        raise SpecError(key, str(error)) from None
