"""What a run's SNR and error rate mean."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dsp.link import Link
    from procedures.notebook import Notebook


@dataclass(frozen=True)
class Scale:
    """The SNR counts noise in `measure.noise_bandwidth`, or else in the link's Nyquist band."""

    axis: str
    frames: bool
    confidence: float
    snr_over_ebn0_db: float
    link_offset_db: float  # what to add to the run's SNR to get the link's own

    @classmethod
    def of(cls, notebook: Notebook, link: Link) -> Scale:
        dut, rules = notebook.dut, notebook.measure
        bit_rate = (dut and dut.bit_rate) or link.bit_rate
        over_db = 10 * math.log10(bit_rate / (rules.noise_bandwidth or link.nyquist_bandwidth))
        frames = bool(dut and dut.counts_frames)
        return cls(rules.axis, frames, rules.confidence, over_db, link.snr_over_ebn0_db - over_db)

    @property
    def rate(self) -> str:
        """The name of the error rate's column."""
        return "fer" if self.frames else "ber"

    @property
    def trials(self) -> str:
        """What is counted, as a column and as a key of `[measure]`."""
        return "frames" if self.frames else "bits"

    @property
    def axis_offset_db(self) -> float:
        """What to add to a value on the axis to get the SNR."""
        return self.snr_over_ebn0_db if self.axis == "ebn0" else 0.0

    def columns(self, snr_db: float, kind: str = "") -> dict[str, Any]:
        """`snr_db` or `snr_measured_db`, and the same as Eb/N0 if that is the axis."""
        columns = {f"snr{kind}_db": snr_db, f"{self.axis}{kind}_db": snr_db - self.axis_offset_db}
        return {name: round(float(value), 6) + 0.0 for name, value in columns.items()}
