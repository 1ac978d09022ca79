"""An error curve or a spectrum that was measured elsewhere, beside the prediction."""

from __future__ import annotations

import hashlib
import math
import re
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.link import Lines, random_spectrum
from dsp.noise import DBUV_AT_0_DBM
from dsp.rates import Data
from dsp.units import Decibels, Hertz, format_quantity
from instruments.files.flags import Flags
from instruments.files.measurement import read_measurement
from instruments.files.readers.error_rates import ErrorRates
from instruments.files.readers.traces import SavedTrace
from instruments.files.text import notes_to
from instruments.files.writing import replacing
from instruments.roles import Trace
from procedures.charts.spectra import TRACE_RESULTS, judge_trace, reach_of
from procedures.judging.gap import GAPS
from procedures.judging.saved_curve import judge_saved_curve
from procedures.notebook import Notebook
from procedures.results import LOSS, REQUIRED, SENSITIVITY, SHAPE, measures

_NOISE_BANDWIDTH = 1.06  # of a Gaussian resolution filter, over its 3 dB width
_LEAST_POINTS = 10  # within the band
_WIDEST_SMOOTHING = 1 / 20  # of the band


@measures(LOSS, REQUIRED, SENSITIVITY, *GAPS, *SHAPE, *TRACE_RESULTS, "carrier_hz")
def compare(
    notebook: Notebook,
    *,
    file: Path,
    flags: Flags | None = None,
    data: Data = "random",
    carrier: Annotated[Hertz, Field(gt=0)] | None = None,
    max_deviation_db: Annotated[Decibels, Field(gt=0)] = 1.0,
) -> None:
    """Judge an error-rate table or an analyzer trace that was measured elsewhere."""
    with notes_to(notebook.warn):
        frames = bool(notebook.dut and notebook.dut.counts_frames)
        measured = read_measurement(file, flags or Flags(), notebook.link.scheme, frames)
        if isinstance(measured, ErrorRates):
            judge_saved_curve(notebook, measured, data)
        else:
            _judge_spectrum(notebook, measured, carrier, max_deviation_db)
    content = file.read_bytes()
    copy = notebook.path("input" + re.sub(r"[^.\w]", "", file.suffix[:10], flags=re.ASCII))
    with replacing(copy) as kept_file:
        kept_file.write(content)
    kept = f"{measured.name}; kept as {copy.name}, SHA-256 {hashlib.sha256(content).hexdigest()}"
    notebook.result("file", file.name, note=kept)


def _judge_spectrum(
    notebook: Notebook, saved: SavedTrace, carrier: float | None, max_deviation_db: float
) -> None:
    for quantity in LOSS, REQUIRED, SENSITIVITY, *GAPS:
        notebook.cannot_judge(quantity, "the file holds a spectrum, and no error rates")
    link, lines = notebook.link, random_spectrum(notebook.link)
    if carrier and not link.modulation.on_carrier:
        raise InputError(f"{link.scheme} has no carrier; leave it out")
    if link.modulation.on_carrier and not carrier:
        carrier = _find_carrier(saved, lines, link.occupied_edge)
        notebook.result("carrier_hz", carrier, "Hz", note="found from the trace's power")
    carrier = carrier or 0.0
    trace = _as_trace(notebook, saved, lines, carrier, max_deviation_db)
    notebook.plan([{"trace": 1}])
    for point in notebook.todo():
        placed = Lines(lines.frequency + carrier, lines.power)
        notebook.record(point, **judge_trace(notebook, trace, placed, carrier, max_deviation_db))


def _power(saved: SavedTrace) -> Reals:
    """Each point's power times its width, in the trace's own unit."""
    valid = ~np.isnan(saved.level)
    level = np.interp(saved.frequency, saved.frequency[valid], saved.level[valid])
    return 10 ** (level / 10) * np.gradient(saved.frequency)


def _find_carrier(saved: SavedTrace, lines: Lines, edge: float) -> float:
    """Line up the centres of power, in the band that holds the most."""
    frequency, power = saved.frequency, _power(saved)
    below = np.cumsum(power)
    in_band = np.interp(frequency + edge, frequency, below) - np.interp(
        frequency - edge, frequency, below
    )
    carrier, own = float(frequency[np.argmax(in_band)]), abs(lines.frequency) <= edge
    offset = np.average(lines.frequency[own], weights=lines.power[own])
    for _ in range(5):
        if (near := abs(frequency - carrier) <= edge).any():
            carrier = float(np.average(frequency[near], weights=power[near]) - offset)
    return carrier


def _as_trace(
    notebook: Notebook, saved: SavedTrace, lines: Lines, carrier: float, max_deviation_db: float
) -> Trace:
    """The part around the link's band, in dBm, and smoothed if its scatter would decide."""
    link = notebook.link
    edge = reach_of(link)
    low, high = carrier - edge * link.modulation.on_carrier, carrier + edge
    band = f"the link's band, {format_quantity(low, 'Hz')} to {format_quantity(high, 'Hz')}"
    inside = (saved.frequency >= low) & (saved.frequency <= high) & ~np.isnan(saved.level)
    if (count := np.count_nonzero(inside)) < _LEAST_POINTS:
        raise InputError(
            f"the trace has {count} points in {band}, and needs {_LEAST_POINTS}; "
            "check link.scheme and link.symbol_rate, or save a narrower span"
        )
    if (covered := np.ptp(saved.frequency[inside]) / (high - low)) < 0.85:
        notebook.warn(f"the trace covers only {covered:.0%} of {band}")
    step = float(np.median(np.diff(saved.frequency[inside])))
    if saved.resolution_bandwidth is None:
        notebook.warn("the resolution bandwidth is taken as one point's width; give --bandwidth")
    resolution = _NOISE_BANDWIDTH * (saved.resolution_bandwidth or step)
    if resolution > high - low:
        raise InputError(f"the resolution bandwidth is wider than {band}")
    if not saved.unit.startswith("dBm") and saved.unit != "dBuV":
        notebook.warn(f"the levels are in {saved.unit}, though they are charted as dBm")
    offset_db = {"dBuV": -DBUV_AT_0_DBM, "dBm/Hz": 10 * math.log10(resolution)}.get(saved.unit, 0)

    shown = abs(saved.frequency - carrier) <= 1.3 * edge
    frequency, level = saved.frequency[shown], saved.level[shown] + offset_db
    wanted = _smoothing(saved.level[inside], step, resolution, max_deviation_db)
    if smoothing := min(wanted, _WIDEST_SMOOTHING * (high - low)):
        width = format_quantity(float(f"{smoothing:.3g}"), "Hz")
        notebook.warn(f"the trace scatters, so it is smoothed over {width}; average it for longer")
        power = Lines(saved.frequency, _power(saved) / resolution).seen_through(
            smoothing, frequency
        )
        return Trace(frequency, 10 * np.log10(power) + offset_db, math.hypot(resolution, smoothing))
    # The prediction is no finer than its lines, and need be no finer than the trace.
    widened = max(resolution, step / 4, 4 * float(np.diff(np.unique(lines.frequency)).max()))
    return Trace(frequency, level + 10 * math.log10(widened / resolution), widened)


def _smoothing(level: Reals, step: float, resolution: float, max_deviation_db: float) -> float:
    """The bandwidth over which a trace's scatter falls well within the limit, or 0."""
    lag = min(math.ceil(resolution / step), len(level) // 4)
    scatter_db = 1.48 * np.median(abs(np.diff(level[::lag], 2))) / math.sqrt(6)
    if scatter_db < max_deviation_db / 2:
        return 0.0
    return float(lag * step * (4 * scatter_db / max_deviation_db) ** 2)
