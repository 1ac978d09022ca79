"""The charts of one run, or of several laid over one another, and their trend."""

from __future__ import annotations

import io
import math
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from bench.report import lot
from bench.results.store import Run
from dsp.errors import InputError
from procedures.notebook import Chart, Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bench.report.figures import Layers

_MOST_COLOURS = 10
_VERDICT_COLOURS = {"pass": 0, "fail": 1, "inconclusive": 4, "complete": 5}
_CURVE_STYLES = "line", "dashed", "dotted", "marks"
_RUN_AXIS = "run, in time order"


@dataclass(frozen=True)
class Picture:
    """A drawn chart, or why it could not be drawn."""

    name: str
    chart: Chart
    png: bytes = b""
    problem: str = ""


@dataclass(frozen=True)
class Drawing:
    """A figure that is not yet drawn, in any format."""

    name: str
    chart: Chart
    stamp: str
    layers: Callable[[], Layers]
    legend: Mapping[str, tuple[str, int]] | None = None

    @contextmanager
    def drawn(self) -> Iterator[Figure]:
        """The figure, to be saved inside the block: that is when most faults of a chart show."""
        from bench.report.figures import draw_layers

        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        try:
            figure = draw_layers(self.layers(), self.stamp, legend=self.legend)
            if self.chart.x_label == _RUN_AXIS:
                figure.axes[0].locator_params("x", integer=True)
            yield figure
        except Exception as error:  # a user's chart may name anything
            raise InputError(f"the figure {self.name!r} cannot be drawn: {error}") from None

    def encoded(self, kind: str) -> bytes:
        """As "png" or "svg"."""
        content = io.BytesIO()
        metadata = {"Title": self.chart.title, "Description": self.stamp or None}
        if kind == "png":
            metadata |= {"Comment": metadata.pop("Description"), "Software": "modembench"}
        with self.drawn() as figure:
            figure.savefig(content, format=kind, metadata=metadata)
        return content.getvalue()


def pictures_of(run: Run) -> list[Picture]:
    return [picture_of(drawing) for drawing in drawings_of(run)]


def picture_of(drawing: Drawing) -> Picture:
    """A chart that cannot be drawn must not cost the report."""
    try:
        return Picture(drawing.name, drawing.chart, drawing.encoded("png"))
    except InputError as error:
        return Picture(drawing.name, drawing.chart, problem=str(error))


def is_predicted(chart: Chart) -> bool:
    """Whether nothing in it was measured. Its title says so, as in "Eye: predicted"."""
    _, colon, origin = chart.title.rpartition(": ")
    return bool(colon) and origin.startswith("predicted")


def drawings_of(run: Run) -> list[Drawing]:
    return [_drawing(name, name, {"": run}) for name in run.record.charts]


def overlaid(runs: Mapping[str, Run]) -> list[Drawing]:
    """The trends, and a figure for each kind of curve. Different axes are never mixed."""
    groups: dict[tuple[str, ...], dict[str, Run]] = {}
    for label, run in runs.items():
        for name, chart in run.record.charts.items():
            is_curve = all(series.style in _CURVE_STYLES for series in chart.series)
            if is_curve and not chart.panels:
                kind = (name, chart.x_label, chart.y_label, chart.axes)
                groups.setdefault(kind, {})[label] = run
    seen: Counter[str] = Counter()

    def numbered(name: str) -> str:
        seen[name] += 1
        return name if seen[name] == 1 else f"{name}-{seen[name]}"

    legend = _legend(runs)
    curves = [_drawing(numbered(name), name, each, legend) for (name, *_), each in groups.items()]
    trends = [_trend(numbered("trend"), trend) for trend in lot.trends_of(list(runs.values()))]
    return [*curves[:1], *trends, *curves[1:]]


def _legend(runs: Mapping[str, Run]) -> dict[str, tuple[str, int]] | None:
    """A run has one colour in every figure. More runs than colours are told apart by verdict."""
    if len(runs) > _MOST_COLOURS:
        words = {label: run.record.verdict for label, run in runs.items()}
        return {label: (word, _VERDICT_COLOURS[word]) for label, word in words.items()}
    charts = [chart for run in runs.values() for chart in run.record.charts.values()]
    if any(series.by for chart in charts for series in chart.series):
        return None  # each member of a family needs a colour of its own
    return {label: (label, number) for number, label in enumerate(runs)}


def _drawing(
    name: str,
    chart: str,
    runs: Mapping[str, Run],
    legend: Mapping[str, tuple[str, int]] | None = None,
) -> Drawing:
    charts = {label: run.record.charts[chart] for label, run in runs.items()}
    return Drawing(
        name,
        next(iter(charts.values())),
        lot.stamp_of(runs.values()),
        lambda: {label: (charts[label], tables_of(run, chart)) for label, run in runs.items()},
        legend,
    )


def _trend(name: str, trend: lot.Trend) -> Drawing:
    results, unit = trend.results, trend.results[0].unit
    words = [run.record.verdict for run in trend.runs]
    low, high = np.array([each.interval or (each.value,) * 2 for each in results], float).T
    table = {
        "run": np.array(trend.places),
        "value": np.array([each.value for each in results], float),
        "low": np.where(np.isfinite(low), low, np.nan),
        "high": np.where(np.isfinite(high), high, np.nan),
        "least": np.array([each.low for each in results], float),
        "most": np.array([each.high for each in results], float),
        "mark": np.array([word * (word in ("fail", "inconclusive")) for word in words]),
    }
    series = [Series("run", "value", "measured", style="marks", low="low", high="high")]
    for limit in ("least", "most"):
        if np.isfinite(table[limit]).any():
            series.append(Series("run", limit, "limit", style="dashed"))
    y_label = trend.label + f" ({unit})" * bool(unit)
    scale: Literal["log-y", "linear"] = "log-y" if trend.name in ("ber", "fer") else "linear"
    chart = Chart(f"Trend of the {trend.label}", _RUN_AXIS, y_label, series, scale)
    return Drawing(name, chart, lot.stamp_of(trend.runs), lambda: {"": (chart, {None: table})})


def tables_of(run: Run, chart: str) -> dict[str | None, Any]:
    sources = {series.source for series in run.record.charts[chart].series if series.source}
    tables: dict[str | None, Any] = {None: {name: _column(run, name) for name in run.table.columns}}
    tables[None]["mark"] = np.array([row.get("mark", "") for row in run.noted_rows], str)
    for name in sources:
        if run.file(f"{name}.npz").exists():
            tables[name] = run.arrays(name)
    return tables


def _column(run: Run, name: str) -> np.ndarray:
    values = [row.get(name) for row in run.rows]
    if any(isinstance(value, str) for value in values):
        return np.array(["" if value is None else str(value) for value in values])
    return np.array([math.nan if value is None else value for value in values], dtype=float)
