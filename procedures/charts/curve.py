"""An error-rate curve beside its prediction: its SNRs, its columns, its loss and its charts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.link import Link, code_name
from dsp.modulation import usual_name
from dsp.rates import Data, predict, rough_snr, waterfall_snrs
from dsp.statistics import RateCurve
from dsp.units import format_quantity
from procedures.notebook import Chart, Notebook, Series
from procedures.points.point import Row
from procedures.points.scale import Scale
from procedures.settings import Measure

AXIS_LABELS = {"snr": "SNR (dB)", "ebn0": "Eb/N0 (dB)"}
RATE_LABELS = {"ber": "bit error ratio", "fer": "frame error ratio"}
_FIRST_BER = 0.04  # leaves a modem room to lose a few dB before the counter loses the pattern
_MOST_POINTS, _WIDEST_DB = 14, 50.0
_OVERHANG_DB = 0.5  # of a line, beyond the points
_LINE_POINTS = 120
_BEST = "best_possible"
_HIGHEST_RATES = {"ber": 0.2, "fer": 0.95}  # beyond which the best possible runs off to the left
_FEWEST_ERRORS_SHOWN = 0.03  # in the longest count; a line ends at that rate


def planned_snrs(link: Link, measure: Measure) -> list[float]:
    """The SNRs asked for, rising; else round ones, as far down the curve as the bits reach."""
    scale = Scale.of_link(link, measure)
    if measure.snr is not None:
        return sorted(scale.to_snr(value) for value in measure.snr)
    lowest_ber = min(measure.errors / measure.bits / 4, _FIRST_BER / 4)
    if link.code:  # the first of its SNRs may have too many errors for a counter
        return waterfall_snrs(link, lowest_ber, _MOST_POINTS, scale.to_snr(0.0))[1:]
    first = rough_snr(link, _FIRST_BER)
    if math.isinf(first):
        raise InputError(
            f"this link's BER stays above {_FIRST_BER:g} even without noise; ease its impairments, "
            "or choose the points with --snr"
        )
    floor = float(predict(link, first + _WIDEST_DB).ber[0])
    last = rough_snr(link, min(max(lowest_ber, 1.5 * floor), _FIRST_BER))
    step = next((step for step in (1, 2, 3) if (last - first) / step < _MOST_POINTS), 5)
    start = round(scale.to_axis(first) / step)
    stop = max(math.floor(scale.to_axis(last) / step), start + 2)
    return [scale.to_snr(step * index) for index in range(start, stop + 1)]


def snr_columns(link: Link, axis: str, snr_db: float, kind: str = "") -> dict[str, Any]:
    """`snr_db` or `snr_measured_db`, and the same as Eb/N0 if that is the axis."""
    columns = {f"snr{kind}_db": snr_db, f"{axis}{kind}_db": on_axis(link, axis, snr_db)}
    return {name: round(float(value), 6) for name, value in columns.items()}


def on_axis(link: Link, axis: str, snr_db: Any) -> Any:
    return snr_db - link.snr_over_ebn0_db if axis == "ebn0" else snr_db


def predicted_curve(link: Link, snrs: Sequence[float], data: Data = "pattern") -> RateCurve:
    """The link's BER around these SNRs, and far enough to each side for any likely loss."""
    grid = RateCurve.grid(min(snrs), max(snrs))
    predicted = predict(link, grid, data=data)
    return RateCurve(grid, predicted.ber, predicted.uncertainty)


def measured(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row.get("status", "ok") == "ok"]


def chart_curves(
    notebook: Notebook,
    curves: Sequence[tuple[Any, Link, RateCurve | None, Sequence[float]]],
    by: str | None = None,
    x: str | None = None,
    each_loss: bool = True,
    label: str = "predicted",
) -> None:
    """Chart the points beside each (value of `by`, link, theory, SNRs), and each point's loss."""
    scale, rules = Scale.of(notebook, notebook.link), notebook.measure
    x = x or f"{scale.axis}_measured_db"
    rate = scale.rate
    rarest = _FEWEST_ERRORS_SHOWN / (rules.frames if scale.frames else rules.bits)
    lines, planned = [], []
    for value, link, curve, snrs in curves:
        to_axis = Scale.of(notebook, link).to_axis
        planned += [to_axis(snr) for snr in snrs]
        if curve is not None:
            shown = _snrs_to_draw(curve, snrs, rarest)
            lines.append((to_axis(shown), curve(shown), np.full(shown.size, value or 0)))
    span = [min(planned) - _OVERHANG_DB, max(planned) + _OVERHANG_DB]
    series = [Series(x, rate, "measured", None, "marks", f"{rate}_low", f"{rate}_high", by)]
    title = f"{describe_run(notebook, [link for _, link, _, _ in curves])}: measured"
    if lines:
        title += f" and {label}"
        swept = by if curves[0][0] is not None else None  # else one theory serves every member
        levels, rates, members = map(np.concatenate, zip(*lines, strict=True))
        notebook.save(
            "predicted", level_db=levels, **{rate: rates}, **({swept: members} if swept else {})
        )
        series.insert(0, Series("level_db", rate, label, source="predicted", by=swept))
    best = notebook.load(_BEST)
    if (target := notebook.limits.target) is not None:
        start = span[0] if best is None else min(span[0], best["level_db"].min())
        notebook.save("target", level_db=[start, span[1]], rate=[target, target])
        series.append(Series("level_db", "rate", "target", source="target", style="dashed"))
    if best is not None:
        family = by if by in best else None
        series.append(Series("level_db", rate, "best possible", _BEST, "dotted", by=family))
    x_label = AXIS_LABELS[scale.axis]
    if scale.axis == "snr" and rules.noise_bandwidth:
        x_label = f"SNR in {format_quantity(rules.noise_bandwidth, 'Hz')} (dB)"
    notebook.chart(rate, Chart(title, x_label, RATE_LABELS[rate], series, "log-y"))
    if not (each_loss and lines):
        return
    series = [Series(x, "loss_db", "measured", None, "marks", "loss_low_db", "loss_high_db", by)]
    if (limit_db := notebook.limits.max_loss_db) is not None:
        notebook.save("limit", level_db=span, loss_db=[limit_db, limit_db])
        series.insert(0, Series("level_db", "loss_db", "limit", source="limit", style="dashed"))
    title = f"Each point's distance from the {label} curve"
    notebook.chart("loss", Chart(title, x_label, "loss (dB)", series))


def save_best_possible(
    notebook: Notebook, limits: Sequence[tuple[Any, Callable[[float], float]]]
) -> None:
    """Keep the best possible curves for `chart_curves`, over the rates that were measured.

    Each is a value of the sweep, and the place on the axis at which a rate can be reached.
    """
    rate, sweep = Scale.of(notebook, notebook.link).rate, notebook.measure.sweep
    shown = [
        row.get(rate + end) for row in measured(notebook.rows) for end in ("", "_low", "_high")
    ]
    drawn = np.minimum(
        [each for each in [*shown, notebook.limits.target] if each], _HIGHEST_RATES[rate]
    )
    rates = np.geomspace(drawn.min(), drawn.max(), _LINE_POINTS)
    levels = np.array([[place(each) for each in rates] for _, place in limits])
    if sweep and np.ptp(levels, axis=0).any():
        members = np.repeat([value for value, _ in limits], len(rates))
        columns = {rate: np.tile(rates, len(limits)), sweep.parameter: members}
        notebook.save(_BEST, level_db=levels.ravel(), **columns)
    else:
        notebook.save(_BEST, level_db=levels[0], **{rate: rates})


def _snrs_to_draw(curve: RateCurve, snrs: Sequence[float], rarest: float) -> Reals:
    """A prediction is drawn along the points, and a measured curve where it was measured."""
    ends = curve.ends if curve.extended else (min(snrs) - _OVERHANG_DB, max(snrs) + _OVERHANG_DB)
    dense = np.linspace(*ends, _LINE_POINTS)
    return dense[curve(dense) >= min(rarest, float(curve(dense[1])))]


def describe_run(notebook: Notebook, links: Sequence[Link] = ()) -> str:
    """What is measured, in a few words for a chart's title. A sweep gives its `links`."""
    dut = notebook.dut
    if dut and (dut.name or dut.has_own_signal):
        return dut.name or "The DUT"
    return describe(*(links or [notebook.link]))


def describe(*links: Link) -> str:
    """A link in a few words; or what several have in common.

    >>> describe(Link())
    '7-level class IV PRS, 468.8 kb/s'
    """
    signals, codes, rates = (set(each) for each in zip(*map(_words, links), strict=True))
    signal = signals.pop() if len(signals) == 1 else "Each scheme"
    code = codes.pop() if len(codes) == 1 else " with each code"
    return signal + code + (f", {rates.pop()}" if len(rates) == 1 else "")


def _words(link: Link) -> tuple[str, str, str]:
    signal = usual_name(link.scheme, link.prs_class) if link.describes_signal else "own signal"
    code = f" with {code_name(link.code)}" if link.code else ""
    return signal, code, format_quantity(link.bit_rate, "b/s")
