"""The degradation as one link parameter is swept, measured beside the prediction."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from dsp.errors import InputError
from dsp.link import Link
from dsp.rates import Measure
from dsp.statistics import Crossing, deviations, widened
from procedures.benches.interface import SnrBench
from procedures.judging.assessment import Figure
from procedures.judging.gap import GAPS, best_possible, can_have_gap, state_gaps
from procedures.judging.judgement import NO_THEORY, state_greatest
from procedures.notebook import Notebook
from procedures.points.family import Member, family
from procedures.points.point import Point, Row, Status, counted
from procedures.points.scale import Scale
from procedures.points.theory import LinkTheory
from procedures.results import DEGRADATION, LOSS, REQUIRED, Quantity, measures
from procedures.search.grid import find_required_snr, why_no_curve
from procedures.search.sweeping import DegradationSweep, SweepChart, Target

_USUAL_BER, _USUAL_FER = 1e-4, 0.1
_REFERENCE = "reference_snr_db"
_NO_CROSSING = "the curve does not cross the target"


@measures(LOSS, REQUIRED, *GAPS, DEGRADATION, _REFERENCE)
def degradation(
    notebook: Notebook, bench: SnrBench, *, target: Target | None = None, of: Measure = "ber"
) -> None:
    """Measure the degradation at a target error rate for each value of [measure.sweep]."""
    frames = bench.scale.frames
    target = target or notebook.limits.target or (_USUAL_FER if frames else _USUAL_BER)
    if target * bench.most_trials < 10:
        raise InputError(
            f"measure.{bench.scale.trials} = {bench.most_trials:,} shows too few "
            f"errors at a rate of {target:g}; raise either, or run predicted-degradation"
        )
    quantities = [LOSS, REQUIRED, DEGRADATION]
    if not bench.theory:
        notebook.cannot_judge(LOSS, NO_THEORY)
        quantities.remove(LOSS)
    if notebook.limits.target not in (None, target) or of != "ber":
        for quantity in REQUIRED, *GAPS:
            notebook.cannot_judge(quantity, "it holds at limits.target, and the sweep has another")
        quantities.remove(REQUIRED)
    has_gap = can_have_gap(notebook)
    members = family(notebook, bench.follows_link)
    if isinstance(bench.theory, LinkTheory) and not frames:
        sweep = DegradationSweep(notebook, target, of, bench.theory.data)
        _beside_prediction(bench, sweep, members, target)
    elif of == "ber":
        chart = SweepChart(notebook, f"{bench.scale.rate.upper()} {target:g}")
        _against_reference(bench, chart, members, target)
    else:
        raise InputError(f"procedure.degradation.of: only a link's prediction knows the {of}")

    rows = {member.name: point.row for member in members for point in member.points(notebook)}
    note = f"at a rate of {target:g}, with {100 * notebook.measure.confidence:g} % confidence"
    figures = {quantity: _figures(quantity, rows, note) for quantity in quantities}
    for quantity, found in figures.items():
        if _is_whole(found) or notebook.limits.on(quantity):
            state_greatest(notebook, quantity, found)
    required = figures.get(REQUIRED)
    if has_gap and required and (_is_whole(required) or any(map(notebook.limits.on, GAPS))):
        best = best_possible(notebook, {each.name: each.link for each in members}, bench.occupancy)
        state_gaps(notebook, best, required, figures.get(LOSS, {}), target)


def _beside_prediction(
    bench: SnrBench, sweep: DegradationSweep, members: list[Member], target: float
) -> None:
    """Each value's degradation is the predicted one and the DUT's loss there."""
    notebook = bench.notebook
    seconds = [bench.seconds(member.link, target) for member in members]
    notebook.plan(
        [member.key for member in members], [time for time in seconds if time is not None]
    )
    for member in members:
        for planned in notebook.todo(**member.key):
            columns, scale = sweep.predicted(member), Scale.of(notebook, member.link)
            if "note" in columns:
                notebook.record(planned, Status.SKIPPED, **columns)
                continue
            predicted_db = scale.from_link(columns["snr_predicted_db"])
            point, loss = _find_loss(bench, member.link, predicted_db)
            if point.ok:
                columns |= _columns(DEGRADATION, loss, columns["degradation_predicted_db"])
                columns |= _columns(LOSS, loss)
                columns |= _columns(REQUIRED, loss, scale.to_axis(predicted_db))
            if point.ok and math.isnan(loss.db):
                columns["note"] = _NO_CROSSING
            notebook.record(planned, **columns | point.columns)


def _find_loss(bench: SnrBench, link: Link, predicted_db: float) -> tuple[Point, Crossing]:
    """How much more than this SNR the DUT needs for the BER that theory has there."""
    curve = bench.theory.curve(link, [predicted_db])
    assert curve
    ber = float(curve(predicted_db))
    found, points = find_required_snr(bench, link, ber, curve)
    deviation_db = curve.uncertainty(predicted_db) / max(curve.slope(ber), 1e-9)
    margin_db = deviations(bench.notebook.measure.confidence) * deviation_db
    low, high = widened(found.db, found.low, found.high, margin_db)
    loss = Crossing(found.db - predicted_db, low - predicted_db, high - predicted_db)
    return _shown(found, points, ber), loss


def _shown(found: Crossing, points: list[Point], target: float) -> Point:
    """The count for a value's row: the one nearest the target, unless the search ended badly."""
    last = points[-1]
    is_fault = not (last.ok or last.status.is_out_of_lock or last.asked < found.db)
    if is_fault or math.isinf(found.high):
        return last
    return min(counted(points), key=lambda p: max(abs(end - target) for end in p.interval()))


def _against_reference(
    bench: SnrBench, sweep: SweepChart, members: list[Member], target: float
) -> None:
    """The SNR that the DUT needs is measured with and without each value."""
    notebook = bench.notebook
    notebook.plan(member.key for member in members)
    reference = _reference(bench, sweep, target)
    for member in members:
        for planned in notebook.todo(**member.key):
            found, points = find_required_snr(bench, member.link, target)
            point = _shown(found, points, target)
            columns: dict[str, Any] = {"position": sweep.places[member.value], **point.columns}
            to_axis = Scale.of(notebook, member.link).to_axis
            columns |= _columns(REQUIRED, found, to_axis(0.0))
            if math.isfinite(ideal_db := _ideal_db(bench, member.link, target)):
                columns |= _columns(LOSS, found, -ideal_db)
            if math.isfinite(lost := to_axis(found.db) - reference.db):
                below = math.hypot(found.db - found.low, reference.high - reference.db)
                above = math.hypot(found.high - found.db, reference.db - reference.low)
                columns |= _columns(DEGRADATION, Crossing(lost, lost - below, lost + above))
            elif point.ok:
                columns |= {"status": Status.NOT_REACHED, "note": _NO_CROSSING}
            notebook.record(planned, **columns)


def _reference(bench: SnrBench, sweep: SweepChart, target: float) -> Crossing:
    """It is on the run's axis. The run keeps it, so that a resume measures against the same one."""
    notebook, link = bench.notebook, sweep.reference
    if (saved := notebook.load("reference")) is not None:
        found = Crossing(*saved["snr_db"].tolist())
    else:
        found, points = find_required_snr(bench, link, target)
        if math.isnan(found.db):
            raise InputError(
                f"the DUT does not reach {target:g}, even where the sweep starts; "
                f"{why_no_curve(points, target)}"
            )
        notebook.save("reference", snr_db=[found.db, found.low, found.high])
    db, low, high = map(Scale.of(notebook, link).to_axis, (found.db, found.low, found.high))
    notebook.result(_REFERENCE, db, "dB", interval=(low, high), note=sweep.reference_note)
    return Crossing(db, low, high)


def _ideal_db(bench: SnrBench, link: Link, target: float) -> float:
    """Where the theory reaches the target; not finite if there is none, or if it never does."""
    if not math.isfinite(rough_db := bench.theory.snr_for(link, target)):
        return rough_db
    curve = bench.theory.curve(link, [rough_db])
    assert curve
    return curve.snr_for(target)


def _names(quantity: Quantity) -> list[str]:
    """The columns of a figure and of the ends of its interval."""
    return [quantity.name.replace("_db", f"{end}_db") for end in ("", "_low", "_high")]


def _columns(quantity: Quantity, found: Crossing, shift_db: float = 0.0) -> dict[str, float]:
    ends = zip(_names(quantity), (found.db, found.low, found.high), strict=True)
    return {name: db + shift_db for name, db in ends if math.isfinite(db)}


def _figures(quantity: Quantity, rows: Mapping[str, Row], note: str) -> dict[str, Figure]:
    """A value that theory puts out of reach has no loss, but it does need an unbounded SNR."""
    figures = {}
    for name, row in rows.items():
        value, low, high = _names(quantity)
        interval = row.get(low, -math.inf), row.get(high, math.inf)
        if value in row:
            figures[name] = Figure(row[value], interval, note)
        elif low in row:
            figures[name] = Figure(row[low], interval, row.get("note", note), is_bound=True)
        elif quantity is not LOSS or row["status"] != Status.SKIPPED:
            figures[name] = Figure(math.nan, note=row.get("note", "it was not measured"))
    return figures


def _is_whole(figures: Mapping[str, Figure]) -> bool:
    return not any(math.isnan(figure.value) for figure in figures.values())
