"""The least level at a receiver's input that gives the target error rate."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dsp.statistics import Crossing
from dsp.units import Dbm
from procedures.benches.interface import SnrBench
from procedures.benches.rf.levels import LevelBench, level_bench
from procedures.charts.curve import RATE_LABELS, describe_run
from procedures.notebook import Chart, Notebook, Series
from procedures.points.point import Point, counted, read_points
from procedures.results import measures
from procedures.search.search import Step
from procedures.search.sensitivity import (
    SENSITIVITY_RESULTS,
    count_at,
    ideal_dbm,
    sensitivity_search,
    state_sensitivity,
    target_of,
    thermal_dbm,
)

_SHOWN_DB = 4.0  # of the predicted curve, on each side of the sensitivity


@measures(*SENSITIVITY_RESULTS)
def sensitivity(notebook: Notebook, bench: SnrBench, *, most_dbm: Dbm = -30.0) -> None:
    """Search for the level at the DUT's input that gives the target BER or FER."""
    bench = level_bench(bench, "sensitivity")
    target, search = target_of(bench, "sensitivity"), sensitivity_search(bench, most_dbm)
    notebook.plan([{"step": 1, "level_dbm": search.short_step(search.span.start).x}])
    bench.set_up(notebook.link, lowest_snr_db=math.inf)

    def count_row(step: Step) -> Point:
        planned = {"step": len(notebook.rows) + 1, "level_dbm": step.x}
        notebook.extend(planned)
        notebook.record(planned, **count_at(bench, step).columns)
        return Point.read(notebook.rows[-1], bench.scale)

    for planned in notebook.todo():  # the first count, or the one that was interrupted
        step = search.next_step(read_points(notebook.rows, bench.scale))
        if not step or step.x != planned["level_dbm"]:  # another release chose that level
            step = replace(search.short_step(0.0), x=planned["level_dbm"])
        count_row(step)
    points = search.run(count_row, read_points(notebook.rows, bench.scale))

    found = search.crossing(points)
    for point in points:
        if point.status.is_out_of_lock and point.x < found.db:
            notebook.mark(point.row, "below the sensitivity", excused=True)
    state_sensitivity(bench, search, found)
    _chart(bench, target, found, counted(points))


def _chart(bench: LevelBench, target: float, found: Crossing, points: list[Point]) -> None:
    notebook, rate = bench.notebook, bench.scale.rate
    if not (levels := [point.asked for point in points]):
        return
    notebook.save("target", level_dbm=[min(levels) - 0.5, max(levels) + 0.5], rate=[target] * 2)
    series = [
        Series(
            "level_dbm",
            rate,
            "measured",
            _as_set(notebook, rate, points),
            "marks",
            f"{rate}_low",
            f"{rate}_high",
        ),
        Series("level_dbm", "rate", "target", source="target", style="dashed"),
    ]
    if math.isfinite(figure_db := found.db - ideal_dbm(bench)):
        shown = found.db + np.linspace(-_SHOWN_DB, _SHOWN_DB, 81)
        snrs = shown - figure_db - thermal_dbm(bench)
        curve = bench.theory.curve(bench.link, snrs.tolist())
        assert curve
        kept = curve(snrs) > target / 100
        notebook.save("predicted", level_dbm=shown[kept], rate=curve(snrs)[kept])
        label = f"theory with a noise figure of {figure_db:.1f} dB"
        series.insert(0, Series("level_dbm", "rate", label, source="predicted"))
    nominal = "" if bench.feed.generator.limits.calibrated else ", uncalibrated"
    x_label, title = f"level at the DUT's input (dBm{nominal})", describe_run(notebook)
    notebook.chart(
        rate, Chart(f"{title}: sensitivity", x_label, RATE_LABELS[rate], series, "log-y")
    )


def _as_set(notebook: Notebook, rate: str, points: list[Point]) -> str | None:
    """The source of the points at the levels that were set, if a generator's steps moved them."""
    if all(point.x == point.asked for point in points):
        return None
    names = rate, f"{rate}_low", f"{rate}_high"
    rates = {name: [point.row[name] for point in points] for name in names}
    notebook.save("as_set", level_dbm=[point.x for point in points], **rates)
    return "as_set"
