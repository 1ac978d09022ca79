"""What a run's SNR and error rate mean."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from dsp.arrays import Reals

if TYPE_CHECKING:
    from dsp.link import Link
    from instruments.dut.settings import Dut
    from procedures.notebook import Notebook
    from procedures.settings import Measure

_Db = TypeVar("_Db", float, Reals)


def bit_rate_of(dut: Dut | None, link: Link) -> float:
    """The information rate at which Eb is counted: the DUT's own, or else the link's."""
    return (dut and dut.bit_rate) or link.bit_rate


@dataclass(frozen=True)
class Scale:
    """The SNR counts noise in `measure.noise_bandwidth`, or else in the link's Nyquist band.

    A run's axis shows that SNR, or Eb/N0. A link's own SNR always counts in its Nyquist band.
    """

    axis: str
    frames: bool
    confidence: float
    snr_over_ebn0_db: float
    link_offset_db: float  # what to add to the run's SNR to get the link's own

    @classmethod
    def of(cls, notebook: Notebook, link: Link) -> Scale:
        dut, rules = notebook.dut, notebook.measure
        bit_rate = bit_rate_of(dut, link)
        over_db = 10 * math.log10(bit_rate / (rules.noise_bandwidth or link.nyquist_bandwidth))
        frames = bool(dut and dut.counts_frames)
        return cls(rules.axis, frames, rules.confidence, over_db, link.snr_over_ebn0_db - over_db)

    @classmethod
    def of_link(cls, link: Link, rules: Measure) -> Scale:
        """The scale of a prediction or a simulation, whose SNR is the link's own."""
        return cls(rules.axis, False, rules.confidence, link.snr_over_ebn0_db, 0.0)

    @property
    def rate(self) -> str:
        """The name of the error rate's column."""
        return "fer" if self.frames else "ber"

    @property
    def trials(self) -> str:
        """What is counted, as a column and as a key of `[measure]`."""
        return "frames" if self.frames else "bits"

    def to_snr(self, on_axis_db: _Db) -> _Db:
        """The run's SNR at a place on its axis."""
        return on_axis_db + self.snr_over_ebn0_db if self.axis == "ebn0" else on_axis_db

    def to_axis(self, snr_db: _Db) -> _Db:
        """The place of the run's SNR on its axis."""
        return snr_db - self.snr_over_ebn0_db if self.axis == "ebn0" else snr_db

    def to_link(self, snr_db: _Db) -> _Db:
        """The link's own SNR, at the run's."""
        return snr_db + self.link_offset_db

    def from_link(self, link_snr_db: _Db) -> _Db:
        """The run's SNR, at the link's own."""
        return link_snr_db - self.link_offset_db

    def columns(self, snr_db: float, kind: str = "") -> dict[str, Any]:
        """`snr_db` or `snr_measured_db`, and the same as Eb/N0 if that is the axis."""
        columns = {f"snr{kind}_db": snr_db, f"{self.axis}{kind}_db": self.to_axis(snr_db)}
        return {name: round(float(value), 6) + 0.0 for name, value in columns.items()}
