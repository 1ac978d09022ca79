"""The error rate against the carrier-to-interference ratio (Wu, 1986, chapter 8)."""

from __future__ import annotations

import math

from dsp.errors import InputError
from dsp.link import Link
from procedures.benches.interface import SnrBench
from procedures.charts.curve import RATE_LABELS, describe_run
from procedures.judging.gap import GAPS, best_possible, can_have_gap, judge_gaps
from procedures.judging.judgement import NO_THEORY, judge_curves
from procedures.notebook import Chart, Notebook, Series
from procedures.points.point import Point
from procedures.results import LOSS, REQUIRED, SHAPE, measures
from procedures.search.grid import find_grid
from procedures.settings import Steps

_QUIET_BER = 1e-5  # without the interferer, at the default SNR
_QUIET_STEPS = 6  # down a curve that had to be found
_ABOVE_SNR_DB = (-3, 0, 3, 6, 10, 15)


@measures(LOSS, REQUIRED, *GAPS, *SHAPE)
def interference(notebook: Notebook, bench: SnrBench, *, ci_db: Steps | None = None) -> None:
    """Measure the error rate against C/I, for the link's first interferer or a tone in the band."""
    rules, scale = notebook.measure, bench.scale
    if not bench.theory:
        notebook.cannot_judge(LOSS, NO_THEORY)
    has_gap = can_have_gap(notebook)
    link, index = _with_interferer(notebook.link, bench)
    snrs = sorted(scale.to_snr(value) for value in rules.snr or ())
    snrs = snrs or [_quiet_snr(bench, link, index)]
    ratios = sorted(ci_db or [round(snrs[0]) + float(above) for above in _ABOVE_SNR_DB])
    is_one_curve = len(ratios) == 1
    if not is_one_curve:
        for quantity in REQUIRED, *GAPS:
            notebook.cannot_judge(quantity, "the points of several ratios do not lie on one curve")
    links = {ratio: link.replace({f"channel.{index}.ci_db": ratio}) for ratio in ratios}
    curves = {ratio: bench.theory.curve(links[ratio], snrs) for ratio in ratios}
    rates = [rate for curve in curves.values() if curve for rate in curve(snrs)]
    notebook.plan(
        [{"ci_db": ratio} | scale.columns(snr) for ratio in ratios for snr in snrs],
        [time for rate in rates if (time := bench.seconds(link, rate)) is not None],
    )
    _chart(notebook, bench, link.channel[index].kind)

    for ratio in ratios:
        if waiting := list(notebook.todo(ci_db=ratio)):
            bench.set_up(links[ratio], lowest_snr_db=waiting[0]["snr_db"])
        for point in notebook.todo(ci_db=ratio):
            notebook.record(point, **bench.measure(point["snr_db"]).columns)

    points = [(curves[row["ci_db"]], Point.read(row, scale)) for row in notebook.rows]
    target = notebook.limits.target if is_one_curve else None
    if bench.theory or is_one_curve:
        found = judge_curves(notebook, {"": points}, target, is_bound=bench.theory.is_bound)
        if target and has_gap:
            judge_gaps(notebook, best_possible(notebook, {"": link}, bench.occupancy), found)


def _with_interferer(link: Link, bench: SnrBench) -> tuple[Link, int]:
    """The link with an interferer that the bench makes, and its place in the channel."""
    for index, element in enumerate(link.channel):
        if hasattr(element, "ci_db"):
            if element.external:
                raise InputError(
                    f"link.channel.{index}: the bench cannot set an external interferer's level"
                )
            return link, index
    index = sum(not element.in_receiver for element in link.channel)
    tone = {"kind": "tone", "ci_db": 100, "offset": bench.in_band_hz()}
    return link.replace(channel=[*link.channel[:index], tone, *link.channel[index:]]), index


def _quiet_snr(bench: SnrBench, link: Link, index: int) -> float:
    """An SNR at which the DUT seldom errs without the interferer."""
    quiet = link.replace(channel=link.channel[:index] + link.channel[index + 1 :])
    if not bench.plans_from_theory:
        grid = find_grid(bench, quiet, None, "grid")
        return grid.first_db + _QUIET_STEPS * grid.step_db
    if math.isinf(snr_db := bench.theory.snr_for(quiet, _QUIET_BER)):
        raise InputError(f"this link never reaches a BER of {_QUIET_BER:g}; choose one with --snr")
    return round(snr_db * 2) / 2


def _chart(notebook: Notebook, bench: SnrBench, kind: str) -> None:
    by, rate = f"{notebook.measure.axis}_db", bench.scale.rate
    series = [Series("ci_db", rate, "measured", None, "marks", f"{rate}_low", f"{rate}_high", by)]
    if bench.theory:
        series.insert(0, Series("ci_db", f"{rate}_predicted", bench.theory.label, by=by))
    title = f"{describe_run(notebook)}: one {kind}"
    notebook.chart("interference", Chart(title, "C/I (dB)", RATE_LABELS[rate], series, "log-y"))
