"""How soon a cold receiver acquires, and what it gives in noise alone."""

from __future__ import annotations

import numpy as np

from dsp.arrays import Reals
from procedures.charts.curve import describe_run
from procedures.notebook import Chart, Notebook, Series

_BEYOND = 1.5  # times the slowest start, to which the chart goes on


def chart_starts(
    notebook: Notebook, times: Reals, band: tuple[Reals, Reals], share: float, burst_seconds: float
) -> None:
    """`band` has the interval of the probability for each number of bursts, from none to all."""
    steps = np.unique(times[np.isfinite(times)])
    end = min(_BEYOND * steps[-1], burst_seconds) if steps.any() else burst_seconds
    edges = np.r_[0.0, steps.repeat(2), end]
    counts = np.r_[0, np.searchsorted(np.sort(times), steps, "right")].repeat(2)
    low, high = (100 * ends[counts] for ends in band)
    unit, scale = ("s", 1.0) if end >= 1 else ("ms", 1e3)
    percent = 100 * counts / len(times)
    notebook.save("acquired", time=scale * edges, percent=percent, low=low, high=high)
    notebook.save("share", time=[0.0, scale * end], percent=[100 * share] * 2)
    measured = f"{len(times):,} bursts, with the {100 * notebook.measure.confidence:g} % interval"
    series = [
        Series("time", "percent", measured, "acquired", low="low", high="high"),
        Series("time", "percent", f"{100 * share:g} %", "share", "dashed"),
    ]
    title = f"{describe_run(notebook)}: acquisition from cold"
    labels = f"time since the signal began ({unit})", "bursts with right data (%)"
    notebook.chart("acquisition", Chart(title, *labels, series, y_range=(-2, 102)))


def chart_false_frames(notebook: Notebook, frames: Reals, seconds: float) -> None:
    """The running total over equal pieces of noise."""
    elapsed = np.linspace(0, seconds, len(frames) + 1)
    notebook.save("false_frames", seconds=elapsed, frames=np.r_[0, np.cumsum(frames)])
    title = f"{describe_run(notebook)}: false frames in noise alone"
    series = [Series("seconds", "frames", source="false_frames")]
    notebook.chart("false_frames", Chart(title, "noise so far (s)", "false frames so far", series))
