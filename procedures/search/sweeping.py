"""The degradation along a sweep of one link parameter, as the prediction has it."""

from __future__ import annotations

import math
import re
from typing import Annotated, Any

from pydantic import Field

from dsp.errors import InputError
from dsp.link import Link
from dsp.rates import Data, Measure, reference_link, required_snr
from procedures.charts.curve import AXIS_LABELS, describe_run
from procedures.notebook import Chart, Notebook, Series
from procedures.points.family import Member, swept
from procedures.points.scale import Scale

Target = Annotated[float, Field(gt=0, lt=0.1)]

NEVER = "the error floor lies above the target"
_RATES = {"ber": "BER", "ser": "SER", "rail_ser": "rail SER"}
_QUANTITY = re.compile(r"([+-]?[\d.]+(?:[eE][+-]?\d+)?)\s*(.*)")


class SweepChart:
    """The run's sweep, and its chart of the degradation at one error rate."""

    def __init__(self, notebook: Notebook, goal: str) -> None:
        sweep = notebook.measure.sweep
        if sweep is None:
            raise InputError(
                "there is nothing to sweep; add --sweep KEY=VALUES, as "
                "--sweep above_nyquist=0:0.1:0.02, or a [measure.sweep] table"
            )
        self.members = swept(notebook.link, sweep)
        self.reference = reference_link(notebook.link, sweep.parameter, sweep.values[0])
        axis = AXIS_LABELS[notebook.measure.axis].removesuffix(" (dB)")
        self.reference_note = f"the {axis} that gives {goal} with no degradation"

        # Values that share a unit lie on a scale; any others side by side.
        parts = [_QUANTITY.fullmatch(str(value)) for value in sweep.values]
        units = {part[2] for part in parts if part and float(part[1])}
        scaled = all(parts) and len(units) <= 1
        self.places = {
            value: float(part[1]) if scaled and part else str(value)
            for value, part in zip(sweep.values, parts, strict=True)
        }
        x_label = sweep.parameter + (f" ({unit})" if scaled and (unit := "".join(units)) else "")
        bars = {"low": "degradation_low_db", "high": "degradation_high_db"}
        series = [Series("position", "degradation_db", "measured", None, "marks", **bars)]
        if isinstance(self, DegradationSweep):
            series.insert(0, Series("position", "degradation_predicted_db", "predicted"))
        links = [member.link for member in self.members]
        title = f"{describe_run(notebook, links)}: degradation at {goal}"
        notebook.chart("degradation", Chart(title, x_label, f"degradation in {axis} (dB)", series))


class DegradationSweep(SweepChart):
    """A sweep with its prediction, and the place on the run's axis from which its losses count."""

    def __init__(self, notebook: Notebook, target: float, of: Measure, data: Data) -> None:
        super().__init__(notebook, goal := f"{_RATES[of]} {target:.0e}")
        self._goal: dict[str, Any] = {"target": target, "of": of, "data": data}
        self._notebook = notebook
        self.reference_db = self._on_axis(
            self.reference, required_snr(self.reference, **self._goal)
        )
        if math.isinf(self.reference_db):
            raise InputError(f"the link never reaches {goal}, even where the sweep starts from")
        for member in self.members:
            if member.link.code:  # one whose prediction ends too soon is refused before the run
                self.predicted(member)
        notebook.result("reference_snr_db", self.reference_db, "dB", note=self.reference_note)

    def predicted(self, member: Member) -> dict[str, Any]:
        """A member's predicted columns, or a note that says why it has none."""
        snr_db = required_snr(member.link, **self._goal)
        if math.isinf(snr_db):
            return {"position": self.places[member.value], "note": NEVER}
        return {
            "position": self.places[member.value],
            "snr_predicted_db": snr_db,
            "degradation_predicted_db": self._on_axis(member.link, snr_db) - self.reference_db,
        }

    def _on_axis(self, link: Link, link_snr_db: float) -> float:
        scale = Scale.of(self._notebook, link)
        return scale.to_axis(scale.from_link(link_snr_db))
