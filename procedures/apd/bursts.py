"""The time structure of surveyed noise, as figures and charts."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from dsp.arrays import Samples
from dsp.errors import InputError
from dsp.noise import APD, IMPULSE_DB, background_of, burst_length, find_bursts, mean_times
from procedures.apd.figures import Figure
from procedures.notebook import Chart, Notebook, Series

_ROUGH = 0.05  # the standard error of a burst length that is known to about 10 %
_MOST_DRAWN = 300


def burst_statistics(apd: APD) -> tuple[dict[str, Any], list[str]]:
    """The background, the impulses and their length; and what limits these figures."""
    background = background_of(apd)
    facts: dict[str, Any] = {
        "background_db": background.level_db,
        "impulse_threshold_db": background.threshold_db,
        "impulse_share": background.impulse_share,
        "impulse_power_share": background.impulse_power_share,
    }
    if apd.crossing_rates is None or not background.impulse_share:
        return facts, []
    try:
        length = burst_length(apd)
    except InputError as error:
        return facts, [f"no burst length is given: {error}"]
    facts["burst_length_s"], cautions = length.seconds, []
    if not length.is_resolved:
        cautions.append("the impulses are too short for this bandwidth: their length is a bound")
    elif length.error > _ROUGH:
        cautions.append(
            f"the burst length is uncertain by {2 * length.error:.0%}; count more samples, or "
            "survey in a narrower bandwidth"
        )
    return facts, cautions


def state_bursts(notebook: Notebook, apd: APD) -> None:
    facts, cautions = burst_statistics(apd)
    note = "the rms of the Gaussian part"
    notebook.result("background level", facts["background_db"], apd.unit, note=note)
    note = (
        f"of the time, the level is over {IMPULSE_DB:g} dB above the background; that holds "
        f"{facts['impulse_power_share']:.0%} of the power"
    )
    notebook.result("share of impulses", facts["impulse_share"], note=note)
    if seconds := facts.get("burst_length_s"):
        spread = 2 * burst_length(apd).error
        interval = seconds / (1 + spread), seconds * (1 + spread)
        note = "from the crossing rates; the default of link.noise.duration"
        notebook.result("burst length", seconds, "s", interval=interval, note=note)
    for caution in cautions:
        notebook.warn(caution)
    if figure := times_figure(apd):
        figure.keep(notebook, "bursts")


def time_rows(apd: APD) -> list[dict[str, float]]:
    """For each level, how long the envelope stays above it, and how far apart the crossings lie."""
    names = "level_db", "mean_length_s", "mean_spacing_s"
    return [dict(zip(names, row, strict=True)) for row in np.column_stack(mean_times(apd)).tolist()]


def times_figure(apd: APD) -> Figure | None:
    if apd.crossing_rates is None or not apd.crossing_rates.any():
        return None
    levels, lengths, spacings = mean_times(apd)
    shown = apd.exceedance(levels) < 0.9
    columns = {"level_db": levels[shown], "length": lengths[shown], "spacing": spacings[shown]}
    series = [
        Series("level_db", "spacing", "mean spacing of the crossings", "times"),
        Series("level_db", "length", "mean time above the level", "times"),
    ]
    title = "Burst length and spacing at each level"
    return Figure(
        Chart(title, f"level ({apd.unit})", "time (s)", series, "log-y"), {"times": columns}
    )


def recorded_bursts(apd: APD, pieces: Iterable[Samples]) -> tuple[dict[str, Any], Figure | None]:
    """The bursts in an APD's samples, and the distributions of their length and spacing."""
    assert apd.bandwidth
    starts, lengths = find_bursts(pieces, background_of(apd).threshold_db)
    if len(starts) < 2:
        return {"bursts": len(starts)}, None
    times = {"length": lengths / apd.bandwidth, "spacing": np.diff(starts) / apd.bandwidth}
    facts = {f"median_{name}_s": float(np.median(each)) for name, each in times.items()}
    arrays = {}
    for name, seconds in times.items():
        ranks = np.unique(np.geomspace(1, len(seconds), _MOST_DRAWN).round().astype(int))
        arrays[f"{name}s"] = {"time": np.sort(seconds)[-ranks], "share": ranks / len(seconds)}
    series = [Series("time", "share", name, f"{name}s") for name in times]
    title = f"The {len(starts):,} bursts of {apd.label}"
    chart = Chart(title, "time (s)", "share that last this long or longer", series, "log-log")
    return {"bursts": len(starts)} | facts, Figure(chart, arrays)
