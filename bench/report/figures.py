"""Draw a `Chart` from tables of columns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bench.report.axes import INK, MUTED, dress, literal
from bench.report.shared_lines import coinciding
from bench.results.value_formats import to_text
from dsp.modulation import usual_name
from procedures.notebook import Chart, Series

POINTS = "points"  # the table of a series that names no source

# Okabe and Ito's colours (2008), which colour-blind readers tell apart, and four more.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#6A3D9A", "#555555", "#8C510A", "#9BB800"),
)
_LINE_STYLES = {"line": "-", "dashed": "--", "dotted": ":"}
_MARKERS = "osD^PXph"
_SHORT_LABEL = 36  # characters; a legend with a longer one would cover half the plot's width
_LEAST_BARS = 4  # that there is room for, so that one bar does not fill the plot
_DASH, _MOST_INTERLEAVED = 3.0, 5
_ROW_INCHES, _PANEL_INCHES = 0.2, 2.6
_BOUND = {"marker": "v", "markersize": 7, "markerfacecolor": "white", "linestyle": "none"}
_RING = {"markersize": 12, "markerfacecolor": "none", "linestyle": "none", "gid": "ring"}
_RINGS = [{"marker": marker, "color": INK} for marker in "osD"]

Columns = dict[str, np.ndarray]
Layers = Mapping[str, tuple[Chart, Mapping[Any, Any]]]


def draw(chart: Chart, tables: Mapping[Any, Any], simulated: bool = False) -> Figure:
    """The figure of a chart.

    `tables` holds the points under "points" and each saved set of arrays under its name, as
    mappings of columns or as DataFrames. A series whose columns are not there yet is left out.
    """
    return draw_layers({"": (chart, tables)}, "SIMULATED" if simulated else "")


def draw_layers(
    layers: Layers,
    stamp: str,
    axes: Axes | None = None,
    legend: Mapping[str, tuple[str, int]] | None = None,
) -> Figure:
    """Several runs' charts of one kind on the first one's axes, each under its run's name.

    `legend` gives a run another name and the number of its colour, which several may share.
    """
    charts = [chart for chart, _ in layers.values()]
    chart = charts[0]
    if chart.panels:
        return _draw_panels(*next(iter(layers.values())), stamp)
    if any(other.y_range != chart.y_range for other in charts):
        chart = replace(chart, y_range=_widest([other.y_range for other in charts]))
    if any(other.title != chart.title for other in charts):
        chart = replace(chart, title=chart.y_label)
    if axes is None:
        axes = Figure(
            size_of(chart), dpi=160, layout="constrained", facecolor="white"
        ).add_subplot()
    figure = cast("Figure", axes.figure)
    logarithmic = chart.axes in ("log-y", "log-log")
    legend = legend or {}
    shades: dict[object, int] = dict(legend.values())
    shapes: dict[int, int] = {}
    family: dict[str, Artist] = {}
    kinds: dict[str, Artist] = {}
    rings: dict[str, int] = {}
    bounded = False
    drawn = [
        (name, number, series, tables)
        for name, (layer, tables) in layers.items()
        for number, series in enumerate(layer.series)
    ]
    has_family = {name for name, _, series, _ in drawn if series.by}
    shared = _shared_lines(layers, logarithmic) if len(layers) > 1 else set()
    for name, number, series, tables in drawn:
        for kin, columns in _members(series, tables):
            member, colour, marker = "", MUTED, "o"
            # What a family shares takes no colour, so each member keeps its own in every chart.
            if (name, number, kin) not in shared and (kin or name not in has_family):
                member = legend[name][0] if name in legend else ", ".join(filter(None, [name, kin]))
                shade = shades.setdefault(member or number, len(shades))
                shape = shade if name in legend else len(shapes)
                shape = shapes.setdefault(shade, shape) if series.style == "marks" else 0
                colour, marker = COLOURS[shade % len(COLOURS)], _MARKERS[shape % len(_MARKERS)]
            _plot(axes, series, columns, colour, marker, chart.axes)
            if member and series.style == "dashed" and len(layers) > 1:
                _interleave(axes.lines[-1], list(layers).index(name), len(layers))
            bounded |= logarithmic and _plot_bounds(axes, series, columns, colour)
            kinds |= _ring_marked(axes, series, columns, rings)
            if member:
                family[member] = Line2D([], [], color=colour, linewidth=5, solid_capstyle="butt")
            if series.label:
                kinds[series.label] = _key(series, *((MUTED, "o") if member else (colour, marker)))
    kinds = dict(sorted(kinds.items(), key=lambda kind: kind[1].get_gid() == "ring"))
    if bounded:
        kinds["upper bound"] = _line(color=MUTED, **_BOUND)
    dress(axes, chart, stamp)
    _add_legend(figure, axes, family | kinds, chart)
    return figure


def _draw_panels(chart: Chart, tables: Mapping[Any, Any], stamp: str) -> Figure:
    """The panels share one legend, below them all."""
    size = size_of(chart)[0], _PANEL_INCHES * len(chart.panels) + _ROW_INCHES
    figure = Figure(size, dpi=160, layout="constrained", facecolor="white")
    keys: dict[str, Artist] = {}
    for number, panel in enumerate(chart.panels, start=1):
        bare = replace(panel, series=[replace(series, label="") for series in panel.series])
        axes = figure.add_subplot(len(chart.panels), 1, number)
        draw_layers({"": (bare, tables)}, stamp if number == 1 else "", axes)
        for series, colour in zip(panel.series, COLOURS, strict=False):
            keys[series.label] = _key(series, colour, "o")
    _add_legend(figure, axes, keys, chart)
    return figure


def size_of(chart: Chart) -> tuple[float, float]:
    return {"square": (5.2, 5.2), "linear": (7.2, 3.8)}.get(chart.axes, (7.2, 4.8))


def _shared_lines(layers: Layers, logarithmic: bool) -> set[tuple[str, int, str]]:
    """A line that several runs have is drawn in grey, and not in the colour of the last of them."""
    kinds: dict[tuple[str, str], dict[tuple[str, int, str], tuple[np.ndarray, np.ndarray]]] = {}
    for name, (chart, tables) in layers.items():
        for number, series in enumerate(chart.series):
            for kin, columns in _members(series, tables):
                x, y = columns[series.x], columns[series.y]
                if series.style in _LINE_STYLES and x.dtype.kind != "U" and x.size == y.size:
                    y = np.clip(y, min(chart.y_range), max(chart.y_range)) if chart.y_range else y
                    y = np.log10(np.where(y > 0, y, np.nan)) if logarithmic else y
                    kinds.setdefault((series.label, kin), {})[name, number, kin] = (x, y)
    return {key for lines in kinds.values() for key in coinciding(lines)}


def _interleave(line: Line2D, place: int, count: int) -> None:
    """Put a run's dashes in the others' gaps, so that it shows where their traces agree."""
    count = min(count, _MOST_INTERLEAVED)
    line.set(linestyle=(_DASH * (place % count), (_DASH, _DASH * (count - 1))), zorder=2.5)


def _widest(ranges: list[tuple[float, float] | None]) -> tuple[float, float] | None:
    ends = [end for each in ranges for end in each or ()]
    return None if None in ranges else (min(ends), max(ends))


def _members(series: Series, tables: Mapping[Any, Any]) -> Iterator[tuple[str, Columns]]:
    """The series' columns: once, or once for each value of `by`."""
    table = tables.get(series.source or POINTS, tables.get(series.source))
    if table is None or series.x not in table or series.y not in table:
        return
    wanted = (series.x, series.y, series.low, series.high, series.by, "status", "mark")
    columns = {name: np.asarray(table[name]) for name in wanted if name and name in table}
    if series.by not in columns:
        yield "", columns
        return
    values = columns[series.by]
    for value in dict.fromkeys(values.tolist()):
        chosen = values == value
        text = f"{value:g}" if isinstance(value, float) else to_text(value)
        text = usual_name(text) if series.by == "scheme" else text
        yield (
            text if isinstance(value, str) else f"{series.by} = {text}",
            {
                name: column[chosen] if len(column) == len(chosen) else column
                for name, column in columns.items()
            },
        )


def _measured(columns: Columns, name: str | None) -> np.ndarray:
    """A column as numbers, with NaN in each row whose status is not "ok"."""
    values = columns[name or ""].astype(float)
    return np.where(columns["status"] == "ok", values, np.nan) if "status" in columns else values


def _plot(
    axes: Axes, series: Series, columns: Columns, colour: str, marker: str, scale: str
) -> None:
    x = columns[series.x]
    x = x if x.dtype.kind == "U" else x.astype(float)
    # A line through the points is as a rule the prediction, which applies to skipped points too.
    y = _measured(columns, series.y) if series.style == "marks" else columns[series.y].astype(float)
    if scale in ("log-y", "log-log"):
        y = np.where(y > 0, y, np.nan)
    if scale == "rayleigh":
        x = np.where((x > 0) & (x < 1), x, np.nan)
    low, high = (_measured(columns, end) if end in columns else y for end in _ends(series))

    if series.style == "traces":
        traces = np.stack(np.broadcast_arrays(x, np.atleast_2d(y)), axis=-1)
        alpha = float(np.clip(4 / math.sqrt(len(traces) or 1), 0.04, 0.8))
        axes.add_collection(LineCollection(list(traces), colors=colour, lw=0.6, alpha=alpha))
        axes.margins(x=0)
    elif series.style == "cloud":
        size, alpha = (6.0, 0.9) if y.size <= 1024 else (2.0, 0.4)
        axes.plot(x.ravel(), y.ravel(), ".", color=colour, ms=size, mew=0, alpha=alpha)
    elif series.style == "bars":
        axes.bar(x, y, 0.6, color=colour, zorder=3)
        if x.dtype.kind == "U" and x.size < _LEAST_BARS:
            axes.set_xlim(-0.6, _LEAST_BARS - 0.4)
    elif series.style == "marks":
        size = (5 if y.size <= 80 else 2.5) * (1.3 if marker in "^PX" else 1)  # these look smaller
        axes.plot(x, y, marker, color=colour, ms=size, mec="white", mew=size / 11, zorder=4)
        if series.low or series.high:
            bars = np.maximum([y - low, high - y], 0)
            axes.errorbar(x, y, bars, fmt="none", ecolor=colour, lw=1.1, capsize=2.5, zorder=3)
    else:
        dashes = _LINE_STYLES.get(series.style, "-")
        width = 1.5 if y.size <= 600 or series.style == "dashed" else 0.9
        axes.plot(x, y, dashes, color=colour, lw=width, marker="." if y.size == 1 else "")
        if series.low or series.high:
            axes.fill_between(x, low, high, color=colour, alpha=0.15, lw=0)


def _ends(series: Series) -> tuple[str | None, str | None]:
    return series.low, series.high


def _plot_bounds(axes: Axes, series: Series, columns: Columns, colour: str) -> bool:
    """Where nothing was counted there is no value to put on a log scale, only an upper bound."""
    if series.high not in columns:
        return False
    high = _measured(columns, series.high)
    bounded = ~(columns[series.y].astype(float) > 0) & (high > 0)
    axes.add_line(_line(columns[series.x][bounded], high[bounded], color=colour, **_BOUND))
    return bool(bounded.any())


def _ring_marked(
    axes: Axes, series: Series, columns: Columns, rings: dict[str, int]
) -> dict[str, Artist]:
    """Ring the marked points, and give a key for each kind. `rings` numbers the figure's kinds."""
    if series.style != "marks" or "mark" not in columns:
        return {}
    keys: dict[str, Artist] = {}
    x, y = columns[series.x], _measured(columns, series.y)
    for text in sorted(set(columns["mark"].tolist()) - {""}):
        if (chosen := (columns["mark"] == text) & np.isfinite(y)).any():
            look = _RINGS[rings.setdefault(text, len(rings)) % len(_RINGS)] | _RING
            axes.add_line(_line(x[chosen], y[chosen], **look))
            keys[text] = _line(**look)
    return keys


def _line(x: Any = (), y: Any = (), **look: Any) -> Line2D:
    return Line2D(x, y, zorder=4, **look)


def _key(series: Series, colour: str, marker: str) -> Line2D:
    if series.style in ("marks", "cloud"):
        return _line(color=colour, marker=marker, markersize=5, linestyle="none")
    return _line(color=colour, linestyle=_LINE_STYLES.get(series.style, "-"))


def _add_legend(figure: Figure, axes: Axes, keys: dict[str, Artist], chart: Chart) -> None:
    if not keys:
        return
    handles, labels = list(keys.values()), [literal(label) for label in keys]
    look: dict[str, Any] = {"fontsize": 9.5, "labelcolor": INK}
    dense = chart.panels or any(series.style in ("traces", "cloud") for series in chart.series)
    longest = max(map(len, labels))
    if dense or longest > _SHORT_LABEL or len(keys) > (4 if chart.axes == "linear" else 8):
        columns = max(1, min(4, 72 // (longest + 6)))
        figure.set_figheight(figure.get_figheight() + _ROW_INCHES * ((len(keys) - 1) // columns))
        figure.legend(
            handles, labels, loc="outside lower center", ncols=columns, frameon=False, **look
        )
    else:
        axes.legend(handles, labels, loc="best", framealpha=0.92, edgecolor="#d9dde3", **look)
