"""The degradation as one link parameter is swept, measured beside the prediction."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from dsp.errors import InputError
from dsp.link import Link
from dsp.rates import Measure
from dsp.statistics import NO_LOSS, Crossing, Loss
from procedures.benches.interface import SnrBench
from procedures.charts.curve import measured
from procedures.judging.judgement import check_lost_bits, state_calibration, state_losses
from procedures.notebook import Notebook
from procedures.points.family import family
from procedures.points.point import Point
from procedures.points.rows import evidence_of, snr_of
from procedures.points.scale import Scale
from procedures.points.theory import LinkTheory
from procedures.search.grid import find_required_snr
from procedures.search.sweeping import DegradationSweep, SweepChart, Target

_USUAL_BER, _USUAL_FER = 1e-4, 0.1
_NEAR_DB, _MOST_COUNTS = 0.3, 5
_LONGEST_MOVE_DB = 6.0


def degradation(
    notebook: Notebook, bench: SnrBench, *, target: Target | None = None, of: Measure = "ber"
) -> None:
    """Measure the degradation at a target error rate for each value of [measure.sweep]."""
    frames = bench.scale.frames
    target = target or notebook.limits.target or (_USUAL_FER if frames else _USUAL_BER)
    if target * bench.most_trials < 10:
        raise InputError(
            f"measure.{'frames' if frames else 'bits'} = {bench.most_trials:,} shows too few "
            f"errors at a rate of {target:g}; raise either, or run predicted-degradation"
        )
    if isinstance(bench.theory, LinkTheory) and not frames:
        _beside_prediction(bench, DegradationSweep(notebook, target, of, bench.theory.data), target)
    elif of == "ber":
        _against_reference(
            bench, SweepChart(notebook, f"{bench.scale.rate.upper()} {target:g}"), target
        )
    else:
        raise InputError(f"procedure.degradation.of: only a link's prediction knows the {of}")


def _beside_prediction(bench: SnrBench, sweep: DegradationSweep, target: float) -> None:
    """Each value's degradation is the predicted one and the DUT's loss there."""
    notebook = bench.notebook
    members = family(notebook, bench.follows_link)
    seconds = [bench.seconds(member.link, target) for member in members]
    notebook.plan(
        [member.key for member in members], [time for time in seconds if time is not None]
    )

    for member in members:
        for point in notebook.todo(**member.key):
            columns = sweep.predicted(member)
            if "note" in columns:
                notebook.record(point, "skipped", **columns)
                continue
            predicted_db = (
                columns["snr_predicted_db"] - Scale.of(notebook, member.link).link_offset_db
            )
            counted, loss = _find_loss(bench, member.link, predicted_db)
            if counted.ok:
                lost = columns["degradation_predicted_db"]
                for end, value in {"": loss.db, "_low": loss.low, "_high": loss.high}.items():
                    columns |= {f"degradation{end}_db": lost + value, f"loss{end}_db": value}
            notebook.record(point, **columns, **counted.columns)

    losses = {
        member.name: Loss(row["loss_db"], row["loss_low_db"], row["loss_high_db"], row["ber"], 1)
        for member in members
        for row in measured(member.rows(notebook))
    }
    if losses:
        state_losses(notebook, losses)
    points = [
        (bench.theory.curve(member.link, [snr_of(row)]), row)
        for member in members
        for row in measured(member.rows(notebook))
    ]
    state_calibration(notebook, points, is_bound=bench.theory.is_bound)
    check_lost_bits(notebook, points)


def _find_loss(bench: SnrBench, link: Link, predicted_db: float) -> tuple[Point, Loss]:
    """Count where the target should be met, and move until it is. Gives the last count."""
    curve, moved = bench.theory.curve(link, [predicted_db]), 0.0
    bench.set_up(link, lowest_snr_db=predicted_db - _NEAR_DB)
    for _ in range(_MOST_COUNTS):
        if not (point := bench.measure(predicted_db + moved)).ok:
            return point, NO_LOSS
        (counted,) = evidence_of([(curve, point.columns | {"snr_db": predicted_db + moved})])
        loss = counted.loss(bench.notebook.measure.confidence)
        if not math.isfinite(loss.db) or abs(loss.db - moved) < _NEAR_DB:
            return point, loss
        moved += min(max(loss.db - moved, -_LONGEST_MOVE_DB), _LONGEST_MOVE_DB)
    # A DUT with a floor never gets there: what it has lost so far is the least that it loses.
    return point, replace(loss, high=math.inf)


def _against_reference(bench: SnrBench, sweep: SweepChart, target: float) -> None:
    """With no prediction, the SNR that the DUT needs is measured with and without each value."""
    notebook, offset_db = bench.notebook, bench.scale.axis_offset_db
    members = family(notebook, bench.follows_link)
    notebook.plan(member.key for member in members)
    if (saved := notebook.load("reference")) is None:
        found, last = find_required_snr(bench, sweep.reference, target, "grid")
        if math.isnan(found.db):
            raise InputError(
                last.note or f"the DUT does not reach {target:g}, even where the sweep starts"
            )
        notebook.save("reference", snr_db=[found.db, found.low, found.high])
        saved = notebook.load("reference")
    assert saved
    reference = Crossing(*saved["snr_db"].tolist())
    interval = reference.low - offset_db, reference.high - offset_db
    note = f"gives {target:g} with no degradation"
    notebook.result("required_db", reference.db - offset_db, "dB", interval=interval, note=note)

    for number, member in enumerate(members, start=1):
        for point in notebook.todo(**member.key):
            found, counted = find_required_snr(bench, member.link, target, f"grid-{number}")
            columns: dict[str, Any] = {"position": sweep.places[member.value], **counted.columns}
            if math.isfinite(lost := found.db - reference.db):
                below = math.hypot(found.db - found.low, reference.high - reference.db)
                above = math.hypot(found.high - found.db, reference.db - reference.low)
                ends = {"": lost, "_low": lost - below, "_high": lost + above}
                columns |= {f"degradation{end}_db": value for end, value in ends.items()}
            elif counted.ok:
                columns |= {"status": "not-reached", "note": "the curve does not cross the target"}
            notebook.record(point, **columns)
