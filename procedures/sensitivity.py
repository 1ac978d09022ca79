"""The least level at a receiver's input that gives the target error rate."""

from __future__ import annotations

import math

import numpy as np

from dsp.statistics import Crossing
from dsp.units import Dbm
from procedures.benches.interface import SnrBench
from procedures.benches.rf.levels import LevelBench, level_bench
from procedures.charts.curve import RATE_LABELS, describe_run, measured
from procedures.notebook import Chart, Notebook, Series
from procedures.search.level_search import OUT_OF_LOCK
from procedures.search.sensitivity import (
    by_level,
    count_at,
    ideal_dbm,
    sensitivity_search,
    state_sensitivity,
    target_of,
    thermal_dbm,
)

_SHOWN_DB = 4.0  # of the predicted curve, on each side of the sensitivity


def sensitivity(notebook: Notebook, bench: SnrBench, *, most_dbm: Dbm = -30.0) -> None:
    """Search for the level at the DUT's input that gives the target BER or FER."""
    bench = level_bench(bench, "sensitivity")
    target, search = target_of(bench, "sensitivity"), sensitivity_search(bench, most_dbm)
    notebook.plan([{"step": 1, "level_dbm": search.start}])
    bench.set_up(notebook.link, lowest_snr_db=math.inf)

    while step := search.next_step(by_level(notebook.rows)):
        point = {"step": len(notebook.rows) + 1, "level_dbm": step.level}
        notebook.extend(point)
        notebook.record(point, **count_at(bench, step))

    found = search.crossing(by_level(notebook.rows))
    for row in notebook.rows:
        if row["status"] in OUT_OF_LOCK and math.isfinite(found.db):
            notebook.mark(row, "below the sensitivity", excused=True)
    state_sensitivity(bench, search, found)
    _chart(bench, target, found)


def _chart(bench: LevelBench, target: float, found: Crossing) -> None:
    notebook, rate = bench.notebook, bench.scale.rate
    if not (levels := [row["level_dbm"] for row in measured(notebook.rows)]):
        return
    notebook.save("target", level_dbm=[min(levels) - 0.5, max(levels) + 0.5], rate=[target] * 2)
    series = [
        Series(
            "level_dbm",
            rate,
            "measured",
            _as_set(notebook, rate),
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


def _as_set(notebook: Notebook, rate: str) -> str | None:
    """The source of the points at the levels that were set, if a generator's steps moved them."""
    rows = measured(by_level(notebook.rows))
    if not any("level_set_dbm" in row for row in rows):
        return None
    rates = {name: [row[name] for row in rows] for name in (rate, f"{rate}_low", f"{rate}_high")}
    notebook.save("as_set", level_dbm=[row["snr_db"] for row in rows], **rates)
    return "as_set"
