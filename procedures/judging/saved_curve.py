"""Judging a table of error rates that was measured elsewhere."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dsp.errors import InputError
from dsp.estimation import Occupancy, link_bandwidth
from dsp.rates import Data
from dsp.statistics import RateCurve
from instruments.files.readers.error_rates import ErrorRates
from procedures.charts.curve import AXIS_LABELS, RATE_LABELS, chart_curves, save_best_possible
from procedures.judging.assessment import Figure, assess
from procedures.judging.evidence import BesideTheory, loss_columns
from procedures.judging.gap import GAPS, BestPossible, judge_gaps
from procedures.judging.judgement import (
    HIGH_BER,
    NO_THEORY,
    judge_curves,
    state_greatest,
    state_shape,
)
from procedures.notebook import Chart, Notebook, Series
from procedures.points.point import Point, Row, Status, count_columns
from procedures.points.scale import Scale
from procedures.points.theory import LinkTheory, Theory, theory_of
from procedures.results import LOSS, REQUIRED, SENSITIVITY


def judge_saved_curve(notebook: Notebook, rates: ErrorRates, data: Data) -> None:
    """Record and judge each curve: against an SNR by its theory, or against power by its target."""
    scale = replace(Scale.of(notebook, notebook.link), frames=rates.counts_frames)
    if rates.axis == "dbm":
        _judge_against_power(notebook, rates, scale)
    else:
        _judge_against_snr(notebook, rates, scale, data)
    _check_invalid_rows(notebook, rates)
    unused = f"not used: {'; '.join(rates.unused)}" if rates.unused else ""
    notebook.result("columns", rates.columns, note=unused)
    if rates.clumping is None and not np.isnan(rates.bits).all():
        note = "the table has only totals; if errors come in clusters, the intervals are too narrow"
        notebook.result("errors", "taken to be independent", note=note)


def _check_invalid_rows(notebook: Notebook, rates: ErrorRates) -> None:
    """Every DUT loses lock somewhere, but not above a level at which it works.

    A row that has no rate and gives no reason may hide anything, unless it lies below the curve.
    """
    working = rates.axis_db[rates.ber <= max(notebook.limits.target or HIGH_BER, rates.ber.min())]
    above = [db for db in rates.invalid_db if db > working.min()]
    above += [db for db in rates.missing_db if db >= rates.axis_db[0]]
    if above:
        reason = (
            f"the table has no valid count at {min(above):g}, although the DUT works below that"
        )
        notebook.withhold_pass("lock", reason)


def _judge_against_snr(notebook: Notebook, rates: ErrorRates, scale: Scale, data: Data) -> None:
    link, theory = notebook.link, _theory(notebook, rates, data)
    notebook.cannot_judge(SENSITIVITY, "the table's axis is an SNR, not a power")
    if theory:
        notebook.result("theory", theory.description)
    else:
        notebook.cannot_judge(LOSS, NO_THEORY)
    if rates.axis is None and notebook.measure.noise_bandwidth:
        raise InputError(f"{rates.source} does not name its axis; give --axis snr, ebn0 or esn0")
    levels = rates.snr_db(link)
    if rates.axis != "snr":  # a table's own SNR is taken to be the run's
        levels = scale.from_link(levels)
    if rates.axis == "esn0" and not theory:
        notebook.warn(f"the table's Es/N0 is converted as for {link.scheme}; check link.scheme")
    snrs = levels.tolist()
    curve, predicted = theory.curve(link, snrs), f"{scale.rate}_predicted"
    places = [
        scale.columns(snr) | ({predicted: theory.rate(link, snr)} if theory else {}) for snr in snrs
    ]
    _record(notebook, rates, scale, places, curve)
    x, by = f"{scale.axis}_db", "curve" if rates.curves else None
    if best := _best_possible(notebook, rates, theory):
        save_best_possible(notebook, [(None, best.on_axis)])
    if theory:
        chart_curves(notebook, [(None, link, curve, snrs)], by, x, label=theory.label)
    else:
        _chart(notebook, rates, scale.rate, x, AXIS_LABELS[scale.axis])
    curves = _by_curve(notebook, scale, curve)
    found = judge_curves(notebook, curves, notebook.limits.target, is_bound=theory.is_bound)
    if best:
        judge_gaps(notebook, dict.fromkeys(found, best), found)


def _best_possible(notebook: Notebook, rates: ErrorRates, theory: Theory) -> BestPossible | None:
    """A table has no signal to measure, so only a stream of the link's own bits has a gap."""
    link, dut = notebook.link, notebook.dut
    is_links = isinstance(theory, LinkTheory) and not (dut and dut.has_own_signal)
    if is_links and notebook.limits.target and not rates.counts_frames:
        return BestPossible.of(notebook, link, Occupancy(link.bit_rate, link_bandwidth(link)))
    for quantity in GAPS:
        notebook.cannot_judge(quantity, "a table does not show the airtime and the bandwidth")
    return None


def _theory(notebook: Notebook, rates: ErrorRates, data: Data) -> Theory:
    """The DUT's. The link predicts an FER only where `[dut]` gives the frames' length."""
    dut = notebook.dut
    if rates.counts_frames == bool(dut and dut.counts_frames):
        theory = theory_of(notebook, data)
    elif dut and (dut.counts_frames or dut.reference):
        theirs, ours = ("frame", "bits") if rates.counts_frames else ("bit", "frames")
        raise InputError(f"{rates.source} holds {theirs} error ratios, and dut.data counts {ours}")
    else:
        theory = Theory()
    if not theory and notebook.limits.target is None:
        rate = "FER" if rates.counts_frames else "BER"
        raise InputError(
            f"{rates.source} has no theory to be compared with; give limits.target, the "
            f"{rate} at which to read it, and limits.max_required_db to judge it"
        )
    return theory


def _judge_against_power(notebook: Notebook, rates: ErrorRates, scale: Scale) -> None:
    limits = notebook.limits
    if limits.target is None:
        raise InputError(
            f"{rates.source}: its axis is a power, not an SNR; give limits.target, the "
            f"{scale.rate.upper()} at which to read the sensitivity, or subtract the noise power"
        )
    for quantity in LOSS, REQUIRED, *GAPS:
        reason = f"the axis of {rates.source} is a power; give limits.max_sensitivity_dbm"
        notebook.cannot_judge(quantity, reason)
    places = [{"level_dbm": level} for level in rates.axis_db.tolist()]
    _record(notebook, rates, scale, places, None)
    _chart(notebook, rates, scale.rate, "level_dbm", "received power (dBm)")
    found = {}
    for name, points in _by_curve(notebook, scale, None).items():
        assessment = assess(points, limits, notebook.measure.confidence, limits.target)
        found[name] = assessment.required or Figure(math.nan)
        state_shape(notebook, assessment, name)
    state_greatest(notebook, SENSITIVITY, found)


def _record(
    notebook: Notebook,
    rates: ErrorRates,
    scale: Scale,
    places: Sequence[Row],
    curve: RateCurve | None,
) -> None:
    notebook.plan({"point": number} for number in range(1, len(places) + 1))
    for planned in notebook.todo():
        row = planned["point"] - 1
        columns: dict[str, Any] = {"curve": rates.curves[row]} if rates.curves else {}
        columns |= {**places[row], **_count(rates, row, scale)}
        if rates.ber[row] or not math.isnan(rates.bits[row]):
            notebook.record(planned, **columns, **loss_columns(curve, Point.read(columns, scale)))
        else:
            note = f"no errors, in an unknown number of {scale.trials}"
            notebook.record(planned, Status.SKIPPED, **columns, note=note)


def _count(rates: ErrorRates, row: int, scale: Scale) -> dict[str, Any]:
    if math.isnan(rates.bits[row]):
        return {scale.rate: float(rates.ber[row])}
    clumping = 1.0 if rates.clumping is None else float(np.fmax(rates.clumping[row], 1.0))
    trials, errors = int(rates.bits[row]), int(rates.errors[row])
    columns = count_columns(
        trials, errors, scale.confidence, clumping=clumping, frames=scale.frames
    )
    return columns | {name: int(counts[row]) for name, counts in rates.tallies.items()}


def _by_curve(
    notebook: Notebook, scale: Scale, theory: RateCurve | None
) -> dict[str, BesideTheory]:
    curves: dict[str, list[Point]] = {}
    for row in notebook.rows:
        curves.setdefault(row.get("curve", ""), []).append(Point.read(row, scale))
    return {name: [(theory, point) for point in points] for name, points in curves.items()}


def _chart(notebook: Notebook, rates: ErrorRates, rate: str, x: str, x_label: str) -> None:
    """The points and the target, for a curve that has no theory."""
    levels = [row[x] for row in notebook.rows]
    by, target = "curve" if rates.curves else None, notebook.limits.target or math.nan
    notebook.save("target", level_db=[min(levels) - 0.5, max(levels) + 0.5], rate=[target] * 2)
    series = [
        Series(x, rate, "measured", None, "marks", f"{rate}_low", f"{rate}_high", by),
        Series("level_db", "rate", "target", source="target", style="dashed"),
    ]
    title = f"{(notebook.dut and notebook.dut.name) or Path(rates.source).name}: measured"
    notebook.chart(rate, Chart(title, x_label, RATE_LABELS[rate], series, "log-y"))
