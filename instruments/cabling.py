"""The `[cabling]` table: what lies between the generator and the DUT's input."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from dsp.errors import InputError
from dsp.spec import Spec, SpecError
from dsp.units import Decibels, format_quantity

_DC_SHARE = 0.1  # a file that starts this far up a band from dc still describes it


class CablingSettings(Spec):
    """A flat loss, a measured response, or both in cascade. With neither, nothing is lost.

    >>> CablingSettings(loss_db=20, frequency=[1e6, 3e6], gain_db=[-1, -2]).loss_db_at(2e6)
    21.5
    """

    loss_db: Decibels | None = Field(default=None, ge=-100, le=300)
    file: str | None = None  # where the response came from
    frequency: tuple[float, ...] | None = Field(default=None, repr=False, min_length=2)
    gain_db: tuple[float, ...] | None = Field(default=None, repr=False)

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if self.file and not self.frequency:
            raise SpecError("file", "has not been read; name it in the bench file")
        if len(self.frequency or ()) != len(self.gain_db or ()):
            raise SpecError("frequency", "needs one gain_db for each value")
        if np.any(np.diff(self.frequency or ()) <= 0):
            raise SpecError("frequency", "should rise from each point to the next")
        return self

    @property
    def is_given(self) -> bool:
        return self.loss_db is not None or self.frequency is not None

    def loss_db_at(self, frequency: float) -> float:
        """The loss at a frequency in Hz, which a measured response must cover."""
        return self.mean_loss_db(np.array([frequency]), np.ones(1))

    def mean_loss_db(self, frequency: np.ndarray, power: np.ndarray) -> float:
        """The loss of a signal that has these powers at these frequencies."""
        if not (self.frequency and self.gain_db):
            return self.loss_db or 0.0
        first, last = self.frequency[0], self.frequency[-1]
        low, high = float(frequency.min()), float(frequency.max())
        from_dc = max(low, first) <= _DC_SHARE * high
        if high > last or (low < first and not from_dc):
            covered = " to ".join(format_quantity(edge, "Hz") for edge in (first, last))
            missed = format_quantity(high if high > last else low, "Hz")
            raise InputError(f"cabling.file: {self.file} covers {covered}, but not {missed}")
        gain = 10 ** (np.interp(frequency, self.frequency, self.gain_db) / 10)
        return (self.loss_db or 0.0) - float(10 * np.log10(np.average(gain, weights=power)))


def read_cabling(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A copy of the table that needs no file. A relative path starts at `folder`."""
    from instruments.files.readers.touchstone import read_touchstone

    if "file" not in table or "frequency" in table:
        return dict(table)
    if not isinstance(table["file"], str | Path):
        raise SpecError("cabling.file", f"should be a path in quotes, not {table['file']!r:.40}")
    try:
        path = folder / Path(table["file"]).expanduser()
        response = read_touchstone(path, ports=table.get("ports"))
    except SpecError as error:
        raise SpecError(f"cabling.{error.key or 'file'}", error.reason) from None
    except InputError as error:
        raise SpecError("cabling.file", str(error)) from None
    kept = {key: value for key, value in table.items() if key != "ports"}
    return kept | response.model_dump(include={"file", "frequency", "gain_db"}, mode="json")
