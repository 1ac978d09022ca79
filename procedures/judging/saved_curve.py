"""Judging a table of error rates that was measured elsewhere."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dsp.errors import InputError
from dsp.rates import Data
from dsp.statistics import RateCurve
from instruments.files.readers.error_rates import ErrorRates
from procedures.charts.curve import AXIS_LABELS, RATE_LABELS, chart_curves
from procedures.judging.assessment import Figure, assess
from procedures.judging.judgement import judge_curves
from procedures.notebook import Chart, Notebook, Series
from procedures.points.rows import Row, count_columns, loss_columns
from procedures.points.scale import Scale
from procedures.points.theory import Theory, theory_of

_LEVELS_IN_A_NOTE = re.compile(r"(?<=\d) dB\b")


def judge_saved_curve(notebook: Notebook, rates: ErrorRates, data: Data) -> None:
    """Record and judge each curve: against an SNR by its theory, or against power by its target."""
    if rates.axis == "dbm":
        _judge_against_power(notebook, rates)
    else:
        _judge_against_snr(notebook, rates, data)
    if rates.clumping is None and not np.isnan(rates.bits).all():
        note = "the table has only totals; if errors come in clusters, the intervals are too narrow"
        notebook.result("errors", "taken to be independent", note=note)


def _judge_against_snr(notebook: Notebook, rates: ErrorRates, data: Data) -> None:
    link, scale = notebook.link, Scale.of(notebook, notebook.link)
    theory = _theory(notebook, rates, data)
    levels = rates.snr_db(link) - (0 if rates.axis == "snr" else scale.link_offset_db)
    if rates.axis == "esn0" and not theory:
        notebook.warn(f"the table's Es/N0 is converted as for {link.scheme}; check link.scheme")
    snrs = levels.tolist()
    curve, predicted = theory.curve(link, snrs), f"{_rate(rates)}_predicted"
    places = [
        scale.columns(snr) | ({predicted: theory.rate(link, snr)} if theory else {}) for snr in snrs
    ]
    _record(notebook, rates, places, curve)
    x, by = f"{scale.axis}_db", "curve" if rates.curves else None
    if theory:
        chart_curves(notebook, [(None, link, curve, snrs)], by, x, label=theory.label)
    else:
        _chart(notebook, rates, x, AXIS_LABELS[scale.axis])
    curves = {name: [(curve, row) for row in rows] for name, rows in _by_curve(notebook).items()}
    judge_curves(notebook, curves, axis_offset_db=scale.axis_offset_db, is_bound=theory.is_bound)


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
        raise InputError(
            f"{rates.source} has no theory to be compared with; give limits.target, the "
            f"{_rate(rates).upper()} at which to read it, and limits.max_required_db to judge it"
        )
    return theory


def _judge_against_power(notebook: Notebook, rates: ErrorRates) -> None:
    limits, rate = notebook.limits, _rate(rates).upper()
    if limits.target is None:
        raise InputError(
            f"{rates.source}: its axis is a power, not an SNR; give limits.target, the {rate} at "
            "which to read the sensitivity, or subtract the noise power"
        )
    limit = limits.max_sensitivity_dbm
    if limit is None and limits.max_required_db is not None:
        raise InputError(
            f"limits.max_required_db limits an SNR, and the axis of {rates.source} is a power; "
            "give limits.max_sensitivity_dbm"
        )
    _record(notebook, rates, [{"level_dbm": level} for level in rates.axis_db.tolist()], None)
    _chart(notebook, rates, "level_dbm", "received power (dBm)")
    curves, found = _by_curve(notebook), {}
    for name, rows in curves.items():
        points = [(None, {**row, "snr_db": row["level_dbm"]}) for row in rows]
        assessment = assess(points, limits, notebook.measure.confidence)
        found[name] = replace(assessment.required or Figure(math.nan), unit="dBm").against(limit)
        for key, figure in assessment.further.items():
            key = key.replace("higher_snr", "higher_power")
            _state(notebook, f"{key.replace('_', ' ')} at {name}" if name else key, figure)
        for warning in assessment.warnings:
            notebook.warn(warning)
    known = [name for name, figure in found.items() if not math.isnan(figure.value)]
    worst = max(known or found, key=lambda name: found[name].value)
    note = f"the highest, at {worst}; " * (len(found) > 1) + found[worst].note
    _state(notebook, "sensitivity_dbm", replace(found[worst], note=note))
    for name, figure in found.items() if len(found) > 1 else ():
        _state(notebook, f"sensitivity at {name}", figure)


def _state(notebook: Notebook, name: str, figure: Figure) -> None:
    note = _LEVELS_IN_A_NOTE.sub(" dBm", figure.note)
    notebook.result(
        name, figure.value, figure.unit, high=figure.limit, interval=figure.interval, note=note
    )


def _rate(rates: ErrorRates) -> str:
    return "fer" if rates.counts_frames else "ber"


def _record(
    notebook: Notebook, rates: ErrorRates, places: Sequence[Row], curve: RateCurve | None
) -> None:
    notebook.plan({"point": number} for number in range(1, len(places) + 1))
    for point in notebook.todo():
        row = point["point"] - 1
        columns: dict[str, Any] = {"curve": rates.curves[row]} if rates.curves else {}
        columns |= {**places[row], **_count(rates, row, notebook.measure.confidence)}
        if rates.ber[row] or not math.isnan(rates.bits[row]):
            notebook.record(point, **columns, **loss_columns(curve, columns))
        else:
            trials = "frames" if rates.counts_frames else "bits"
            note = f"no errors, in an unknown number of {trials}"
            notebook.record(point, "skipped", **columns, note=note)


def _count(rates: ErrorRates, row: int, confidence: float) -> dict[str, Any]:
    if math.isnan(rates.bits[row]):
        return {_rate(rates): float(rates.ber[row])}
    clumping = 1.0 if rates.clumping is None else float(np.fmax(rates.clumping[row], 1.0))
    trials, errors = int(rates.bits[row]), int(rates.errors[row])
    return count_columns(trials, errors, confidence, clumping=clumping, frames=rates.counts_frames)


def _by_curve(notebook: Notebook) -> dict[str, list[Row]]:
    curves: dict[str, list[Row]] = {}
    for row in notebook.rows:
        curves.setdefault(row.get("curve", ""), []).append(row)
    return curves


def _chart(notebook: Notebook, rates: ErrorRates, x: str, x_label: str) -> None:
    """The points and the target, for a curve that has no theory."""
    rate, levels = _rate(rates), [row[x] for row in notebook.rows]
    by, target = "curve" if rates.curves else None, notebook.limits.target or math.nan
    notebook.save("target", level_db=[min(levels) - 0.5, max(levels) + 0.5], rate=[target] * 2)
    series = [
        Series(x, rate, "measured", None, "marks", f"{rate}_low", f"{rate}_high", by),
        Series("level_db", "rate", "target", source="target", style="dashed"),
    ]
    title = f"{(notebook.dut and notebook.dut.name) or Path(rates.source).name}: measured"
    notebook.chart(rate, Chart(title, x_label, RATE_LABELS[rate], series, "log-y"))
