"""The links that `[measure.sweep]` makes of one link."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from dsp.errors import InputError
from dsp.link import Link
from procedures.notebook import Notebook
from procedures.points.point import Point, read_points
from procedures.points.scale import Scale
from procedures.settings import Sweep


@dataclass(frozen=True)
class Member:
    """One link, and the value of the swept parameter that made it, if any."""

    link: Link
    parameter: str | None = None
    value: Any = None

    @property
    def key(self) -> dict[str, Any]:
        """The column that tells its points from the others'."""
        return {self.parameter: self.value} if self.parameter else {}

    @property
    def name(self) -> str:
        return f"{self.parameter} = {self.value}" if self.parameter else ""

    def points(self, notebook: Notebook) -> list[Point]:
        """Those of its points that are recorded."""
        rows = (row for row in notebook.rows if self.key.items() <= row.items())
        return read_points(rows, Scale.of(notebook, self.link))


def swept(link: Link, sweep: Sweep | None) -> list[Member]:
    if sweep is None:
        return [Member(link)]
    if not link.describes_signal and not sweep.parameter.startswith(("channel", "noise")):
        raise InputError(
            f"with no [link], only channel and noise can be swept, not {sweep.parameter}"
        )
    try:
        return [
            Member(link.replace({sweep.parameter: value}), sweep.parameter, value)
            for value in sweep.values
        ]
    except InputError as error:
        raise InputError(f"the sweep of {sweep.parameter} gives no link: {error}") from None


def family(notebook: Notebook, dut_follows: bool) -> list[Member]:
    """The run's links, with a warning if a DUT that is set by hand would have to follow."""
    sweep = notebook.measure.sweep
    if sweep and not dut_follows and not sweep.parameter.startswith(("channel", "noise")):
        notebook.warn(
            f"the DUT is set by hand, but the prediction assumes that it follows {sweep.parameter}"
        )
    return swept(notebook.link, sweep)
