"""Counting at one value after another, each from a cold start, and each kept as a row."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from dsp.errors import InputError
from dsp.spec import SpecError
from procedures.benches.deviation import Deviation
from procedures.benches.interface import SnrBench
from procedures.points.point import Axis, Point, Status
from procedures.search.search import Step
from procedures.search.stresses import Stress

NOMINAL = "nominal"
_RECENTRING_BITS = 1000
_TAKEN = Axis.LEVEL.reached_column  # by a generator with coarse steps


@dataclass(frozen=True)
class Trials:
    """Counts at an SNR; or, if that is infinite, at the level `dbm` with no added noise."""

    bench: SnrBench
    snr_db: float
    dbm: float = math.nan

    @property
    def place(self) -> str:
        """Where the DUT is tried, in words."""
        if math.isinf(self.snr_db):
            return f"{self.dbm:.1f} dBm"
        axis = "Eb/N0" if self.bench.scale.axis == "ebn0" else "SNR"
        return f"{self.bench.scale.to_axis(self.snr_db):.1f} dB {axis}"

    def points(self, name: str) -> list[Point]:
        """The recorded counts along one quantity, each with its value as `x`."""
        rows = (row for row in self.bench.notebook.rows if row["of"] == name)
        return [
            replace(
                Point.read(row, self.bench.scale),
                asked=row["value"],
                x=row.get(_TAKEN, row["value"]) if name == "level" else row["value"],
                snr_deviation_db=None,
                signal_deviation_db=None,
                series=_series(name, row["value"]),
            )
            for row in rows
        ]

    def count(self, stress: Stress | None, step: Step) -> None:
        """Record a count at the value `step.x`, or with no stress at all."""
        notebook, value = self.bench.notebook, float(f"{step.x:.12g}")
        name = stress.name if stress else NOMINAL
        notebook.extend(planned := {"step": len(notebook.rows) + 1})
        if stress and not self.bench.starts_cold:
            self._recentre()
        point = self._measure_at(stress, value, _series(name, value), step)
        notebook.record(planned, of=name, value=value, **point.columns)

    def restore(self) -> None:
        """Leave the bench with the link's own signal."""
        self._set(None, 0.0, "")

    def _measure_at(self, stress: Stress | None, value: float, series: str, step: Step) -> Point:
        """A value that the bench refuses is out of its range."""
        refused = Point(self.bench.scale, Status.OUT_OF_RANGE)
        try:
            self._set(stress, value, series)
        except InputError as error:
            return replace(refused, note=str(error))
        try:
            return self._measure(step)
        except SpecError as error:  # an element that these samples cannot carry
            return replace(refused, note=error.reason)

    def _recentre(self) -> None:
        """The nominal signal takes the DUT's loops off the last value; a pause ends its lock."""
        bench = self.bench
        self._set(None, 0.0, NOMINAL)
        bench.deviate(Deviation(NOMINAL, longest_s=0.0))
        is_quiet = math.isinf(self.snr_db)
        if (bench.set_level(self.dbm) if is_quiet else bench.set_snr(self.snr_db)).ok:
            bench.count(1 if bench.scale.frames else _RECENTRING_BITS)
        bench.pause()

    def _set(self, stress: Stress | None, value: float, series: str) -> None:
        bench = self.bench
        bench.deviate(Deviation())
        link = stress.link(value) if stress and stress.link else bench.notebook.link
        if link is not bench.link:
            bench.set_up(link, self.snr_db)
        deviation = stress.deviation(value) if stress else Deviation()
        bench.deviate(replace(deviation, name=series))

    def _measure(self, step: Step) -> Point:
        bench = self.bench
        if math.isfinite(self.snr_db):
            return bench.measure(self.snr_db, step.trials, step.errors)
        point = bench.set_level(self.dbm + bench.deviation.level_db)
        return bench.measure_level(point, step.trials, step.errors)


def _series(name: str, value: float) -> str:
    return name if name == NOMINAL else f"{name} {value:.12g}"
