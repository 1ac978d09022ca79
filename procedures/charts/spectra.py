"""An analyzer's trace beside the predicted spectrum, and the figures read from it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.link import Lines, Link, Loop, occupied_band, pattern_spectrum
from dsp.units import format_quantity
from instruments.roles import Analyzer, Trace
from procedures.charts.curve import describe
from procedures.notebook import Chart, Notebook, Series

_JUDGED_DB = 20  # the shape is judged this far down from its top
_SHOWN_DB = 70


TRACE_RESULTS = (
    *("shape_deviation_db", "occupied_bandwidth_hz", "spectral_efficiency"),
    *("dc_null_db", "nyquist_null_db"),
)


def draw_spectrum(notebook: Notebook, loop: Loop, analyzer: Analyzer) -> None:
    """Chart the waveform that is playing, with no verdict."""
    trace = analyzer.trace(*span_of(loop), averages=20)
    if np.isfinite(trace.level_dbm).any():
        _chart(notebook, loop.link, trace, _predicted_dbm(trace, pattern_spectrum(loop.link)))


def judge_trace(
    notebook: Notebook, trace: Trace, lines: Lines, carrier: float, max_deviation_db: float = 1.0
) -> dict[str, Any]:
    """Chart a trace beside the predicted lines and state its figures, which it also returns."""
    link, valid = notebook.link, np.isfinite(trace.level_dbm)
    if not valid.all():
        notebook.warn(
            f"{np.sum(~valid)} of the trace's {valid.size} points are invalid and left out"
        )
    predicted = _predicted_dbm(trace, lines)
    _chart(notebook, link, trace, predicted)
    frequency, level, predicted = trace.frequency[valid], trace.level_dbm[valid], predicted[valid]

    judged = predicted > predicted.max() - _JUDGED_DB
    deviation = float(np.sqrt(np.mean((level - predicted)[judged] ** 2)))
    note = f"rms, over the top {_JUDGED_DB} dB, at equal power"
    notebook.result("shape_deviation_db", deviation, "dB", high=max_deviation_db, note=note)
    figures = {"shape_deviation_db": deviation}

    def state(name: str, unit: str, got: float, expected: float, note: str = "") -> None:
        figures[name] = got
        written = (
            format_quantity(round(expected), unit) if unit == "Hz" else f"{expected:.3g} {unit}"
        )
        notebook.result(name, got, unit, note=f"{note}predicted {written}")

    bands = [occupied_band(frequency, 10 ** (each / 10)) for each in (level, predicted)]
    got, expected = (high - low for low, high in bands)
    state("occupied_bandwidth_hz", "Hz", got, expected, "contains 99 % of the power; ")
    state("spectral_efficiency", "b/s/Hz", link.bit_rate / got, link.bit_rate / expected)
    for name, offset in _nulls(link).items():
        if frequency[0] <= carrier + offset <= frequency[-1]:
            top = predicted.max()
            got, expected = (
                top - np.interp(carrier + offset, frequency, each) for each in (level, predicted)
            )
            state(name, "dB", float(got), float(expected), "below the top, in this resolution; ")
    return figures


def frequency_unit(hertz: float) -> tuple[str, float]:
    """The unit in which to plot frequencies of this size, and its size in Hz."""
    units = [("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)]
    return next((unit for unit in units if hertz >= unit[1]), ("Hz", 1.0))


def reach_of(link: Link) -> float:
    """How far from the band's centre the signal and its interferers reach, in Hz."""
    return max([link.occupied_edge, *(element.reach(link) for element in link.channel)])


def span_of(loop: Loop) -> tuple[float, float]:
    reach = 1.3 * reach_of(loop.link)
    return round(max(loop.carrier - reach, 0.0)), round(loop.carrier + reach)


def _nulls(link: Link) -> dict[str, float]:
    """Where a partial response has no power, in Hz from the band's centre."""
    response = link.modulation.response
    nyquist = link.symbol_rate / 2 / (1 + link.above_nyquist * (link.filtering == "scaled"))
    at_dc = {"dc_null_db": 0.0} if sum(response) == 0 else {}
    return at_dc | ({"nyquist_null_db": nyquist} if len(response) > 1 else {})


def _predicted_dbm(trace: Trace, lines: Lines) -> Reals:
    """The lines as this analyzer would show them, with the power that it measured."""
    valid = np.isfinite(trace.level_dbm)
    power = lines.seen_through(trace.noise_bandwidth, trace.frequency)
    if valid.sum() < 2 or power[valid].max() < 1e-12:
        low, high = (format_quantity(edge, "Hz") for edge in trace.frequency[[0, -1]])
        raise InputError(f"the trace from {low} to {high} holds none of the link's band")
    scale = np.sum(10 ** (trace.level_dbm[valid] / 10)) / power[valid].sum()
    return 10 * np.log10(scale * np.maximum(power, 1e-15 * power.max()))


def _chart(notebook: Notebook, link: Link, trace: Trace, predicted: Reals) -> None:
    unit, scale = frequency_unit(trace.frequency[-1])
    notebook.save(
        "spectrum",
        frequency_hz=trace.frequency,
        frequency=trace.frequency / scale,
        level_dbm=trace.level_dbm,
        predicted_dbm=predicted,
    )
    series = [
        Series("frequency", "predicted_dbm", "predicted", source="spectrum"),
        Series("frequency", "level_dbm", "measured", source="spectrum", style="dashed"),
    ]
    top = 10 * math.ceil(max(np.nanmax(trace.level_dbm), predicted.max()) / 10 + 0.2)
    y_label = f"power in {format_quantity(float(f'{trace.noise_bandwidth:.3g}'), 'Hz')} (dBm)"
    title = f"{describe(link)}: spectrum of the signal alone"
    chart = Chart(title, f"frequency ({unit})", y_label, series, y_range=(top - _SHOWN_DB, top))
    notebook.chart("spectrum", chart)
