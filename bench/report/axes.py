"""The scales, ticks and lettering of a figure."""

from __future__ import annotations

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from procedures.notebook import Chart

INK, MUTED = "#1c2430", "#5b6675"

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_RAYLEIGH_TICKS = (1e-8, 1e-4, 1e-2, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.98, 0.99)
_MOST_DECADES = 16
_CLEARANCE = 1.3  # so that no mark sits on the frame


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def dress(axes: Axes, chart: Chart, stamp: str) -> None:
    """Give axes that hold their data the chart's scales, labels and the simulation's stamp."""
    _scale(axes, chart)
    title = textwrap.fill(chart.title, 34 if chart.axes == "square" else 58)
    axes.set_title(literal(title), loc="left", color=INK, fontsize=11.5, fontweight="bold", pad=10)
    axes.set_xlabel(literal(chart.x_label), color=INK, fontsize=11)
    axes.set_ylabel(literal(chart.y_label), color=INK, fontsize=11)
    axes.tick_params(which="both", color="#aab2bd", labelcolor=INK, labelsize=10)
    axes.grid(which="major", color="#dde1e7", linewidth=0.7)
    axes.grid(which="minor", color="#f0f2f5", linewidth=0.5)
    axes.set_axisbelow(True)
    axes.spines[:].set_color("#aab2bd")
    if stamp:
        axes.annotate(
            stamp,
            xy=(1, 1),
            xycoords="axes fraction",
            xytext=(-3, 10),
            textcoords="offset points",
            ha="right",
            color="#7a4b00",
            fontsize=8.5,
            fontweight="bold",
            bbox={"boxstyle": "round,pad=0.35", "facecolor": "#ffeec2", "linewidth": 0},
        )


def _scale(axes: Axes, chart: Chart) -> None:
    axes.autoscale_view()
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(locator := axis.get_major_locator(), MaxNLocator):
            locator.set_params(steps=[1, 2, 5, 10])
    if chart.axes in ("log-y", "log-log"):
        span = chart.y_range or _whole_decades(axes.dataLim.minposy, axes.dataLim.y1)
        axes.set_ylim(span)
        axes.set_yscale("log")
        _label_decades(axes.yaxis, span)
    elif chart.y_range:
        axes.set_ylim(chart.y_range)
    if chart.axes == "log-log":
        span = _whole_decades(axes.dataLim.minposx, axes.dataLim.x1)
        axes.set_xlim(span)
        axes.set_xscale("log")
        _label_decades(axes.xaxis, span)
    elif chart.axes == "square":
        axes.set_aspect("equal", adjustable="box" if chart.y_range else "datalim")
    elif chart.axes == "rayleigh":
        axes.set_xlim(_RAYLEIGH_TICKS[0], _RAYLEIGH_TICKS[-1])
        axes.set_xscale("function", functions=(_to_rayleigh, _from_rayleigh))
        axes.set_xticks(
            _RAYLEIGH_TICKS, [_power_of_ten(p, plain_from=0.01) for p in _RAYLEIGH_TICKS]
        )


def _whole_decades(least: float, most: float) -> tuple[float, float]:
    if not 0 < least <= most < math.inf:
        return 1e-6, 1.0
    top, bottom = math.ceil(math.log10(most)), math.floor(math.log10(least))
    lowest = min(10.0**bottom, least / _CLEARANCE)
    return max(lowest, 10.0 ** (top - _MOST_DECADES)), max(10.0**top, most * _CLEARANCE)


def _label_decades(axis: Axis, span: tuple[float, float]) -> None:
    labels = FuncFormatter(lambda value, _: _power_of_ten(value))
    axis.set_major_formatter(labels)
    axis.set_minor_formatter(NullFormatter() if max(span) >= 9.9 * min(span) else labels)


def _power_of_ten(value: float, plain_from: float = 1.0) -> str:
    exponent = math.log10(value)
    if plain_from <= value <= 100 or not math.isclose(exponent, round(exponent)):
        return f"{value:g}"
    return "10" + str(round(exponent)).translate(_SUPERSCRIPTS)


def _to_rayleigh(probability: ArrayLike) -> np.ndarray:
    """The scale on which Gaussian noise, P = exp(-r²), is a straight line against dB."""
    return -np.log10(-np.log(np.clip(probability, 1e-300, 1 - 1e-12)))


def _from_rayleigh(position: ArrayLike) -> np.ndarray:
    return np.exp(-(10.0 ** -np.clip(position, -2.5, 12)))
