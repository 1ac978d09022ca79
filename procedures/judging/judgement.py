"""The one judgement of counted curves, for every procedure. docs/verdicts.md gives its rules."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from dsp.statistics import Loss, RateCurve, simultaneous
from procedures.judging.assessment import Figure, assess, basis
from procedures.limits import DEFAULT_MAX_LOSS_DB
from procedures.notebook import Notebook
from procedures.points.rows import (
    Row,
    count_columns,
    evidence_of,
    least_losses,
    loss_columns,
    with_lost_bits,
)

__all__ = ["count_columns", "judge_curves", "loss_columns", "state_calibration", "state_losses"]

HIGH_BER = 1e-3
HIGH_BER_WARNING = (
    "the limit is met only at BERs above 1e-3, and most faults cost more at lower ones; judge at "
    "the BER that the DUT is specified for, with limits.target"
)


def judge_curves(
    notebook: Notebook,
    curves: Mapping[str, Sequence[tuple[RateCurve | None, Row]]],
    *,
    axis_offset_db: float = 0.0,
    is_bound: bool = True,
) -> dict[str, Loss]:
    """State each named curve's figures and checks, from all its rows. Gives their losses.

    Each row comes with its theory, or None. `is_bound` says that no DUT can beat that theory,
    or the `bound` that it has.
    """
    limits, confidence = notebook.limits, notebook.measure.confidence
    found = {
        name: assess(points, limits, confidence, axis_offset_db) for name, points in curves.items()
    }
    with_theory = {name: each.loss for name, each in found.items() if each.loss}
    if with_theory:
        _state_greatest(notebook, "loss", with_theory, limits.max_loss_db)
    elif limits.max_loss_db not in (None, DEFAULT_MAX_LOSS_DB):
        note = "there is no theory to take it from; limit the SNR with limits.max_required_db"
        notebook.result("loss_db", math.nan, "dB", high=limits.max_loss_db, note=note)
    if required := {name: each.required for name, each in found.items() if each.required}:
        _state_greatest(notebook, "required", required, limits.max_required_db)
    for name, each in found.items():
        for key, figure in each.further.items():
            _state(notebook, f"{_words(key)} at {name}" if len(found) > 1 else key, figure)
        for row, text in each.marks:
            notebook.mark(row, text)
        for row in each.excused:
            notebook.mark(row, "below the SNR that the target needs", excused=True)
        for warning in each.warnings:
            notebook.warn(warning)
        if not each.meets(limits):
            continue
        if each.lowest_ber > HIGH_BER:
            notebook.warn(HIGH_BER_WARNING)
        if any(_lost(rows := [row for _, row in curves[name]])):
            guessed = [(curve, with_lost_bits(row)) for curve, row in curves[name]]
            if not assess(guessed, limits, confidence, axis_offset_db).meets(limits):
                withhold_pass(notebook, rows)
    from_theory = [loss for each in found.values() for loss in each.from_theory]
    from_bound = [loss for each in found.values() for loss in each.from_bound if is_bound]
    _state_left(notebook, from_theory, from_bound)
    return {name: each.fitted for name, each in found.items()}


def state_losses(notebook: Notebook, losses: Mapping[str, Loss]) -> None:
    """Check losses that a procedure has found by its own means against the upper limit."""
    figures = {
        name: Figure.of(loss, basis(loss, "BER", notebook.measure.confidence))
        for name, loss in losses.items()
    }
    _state_greatest(notebook, "loss", figures, notebook.limits.max_loss_db)


def state_calibration(
    notebook: Notebook, points: Sequence[tuple[RateCurve | None, Row]], *, is_bound: bool = True
) -> None:
    """Check only that these rows do not lie further left than any DUT can."""
    evidence, confidence = evidence_of(points), notebook.measure.confidence
    each = simultaneous(confidence, len(evidence))
    from_theory = [point.loss(each) for point in evidence if point.curve]
    _state_left(notebook, from_theory, least_losses(evidence, confidence) if is_bound else [])


def check_lost_bits(notebook: Notebook, points: Sequence[tuple[RateCurve | None, Row]]) -> None:
    """Withhold a pass if one of these points, each judged alone, owes it to its lost bits."""
    limit, confidence = notebook.limits.max_loss_db, notebook.measure.confidence
    for point in evidence_of(points):
        (guessed,) = evidence_of([(point.curve, with_lost_bits(point.row))])
        if (
            limit is not None
            and point.loss(confidence).high <= limit < guessed.loss(confidence).high
        ):
            withhold_pass(notebook, [row for _, row in points])


def withhold_pass(notebook: Notebook, rows: Iterable[Row]) -> None:
    """Make the run inconclusive, because its pass would rest on leaving out the lost bits."""
    note = (
        f"the limit is met in lock, but not if half of the {sum(_lost(rows)):,} bits that were "
        "lost count as errors"
    )
    notebook.result("ber_with_lost_bits", math.nan, note=note)


def _lost(rows: Iterable[Row]) -> list[int]:
    return [row.get("lost_bits", 0) for row in rows if row.get("status", "ok") == "ok"]


def _state_left(notebook: Notebook, from_theory: list[Loss], from_bound: list[Loss]) -> None:
    """A curve significantly to the left of a bound is a fault; of another theory, a note."""
    limit = notebook.limits.min_loss_db
    impossible, better = (
        min((loss for loss in losses if loss.high < limit), key=lambda x: x.high, default=None)
        for losses in (from_bound, from_theory)
    )
    if loss := impossible:
        note = "no DUT beats an ideal receiver: does it get all the noise that the bench counts on?"
        link = notebook.link
        if len(link.modulation.response) > 1 and not link.receiver.detects_sequences:
            note += ' If it detects sequences, set link.receiver.detector = "viterbi".'
        interval = loss.low, loss.high
        notebook.result("calibration_db", loss.db, "dB", low=limit, interval=interval, note=note)
    elif loss := better:
        note = "this theory is no bound, so a DUT may beat it; if yours cannot, check the noise"
        interval = -loss.high, -loss.low
        notebook.result("better_than_theory_db", -loss.db, "dB", interval=interval, note=note)


def _state_greatest(
    notebook: Notebook, stem: str, figures: Mapping[str, Figure], limit: float | None
) -> None:
    """Check each member's figure. The headline is the greatest of them."""
    checks = {name: figure.against(limit) for name, figure in figures.items()}
    if len(checks) == 1:
        _state(notebook, f"{stem}_db", *checks.values())
        return
    known = [name for name, check in checks.items() if not math.isnan(check.value)]
    worst = max(known or checks, key=lambda name: checks[name].value)
    note = f"the greatest, at {worst}; {checks[worst].note}"
    _state(notebook, f"{stem}_db", replace(checks[worst], note=note))
    for name, check in checks.items():
        _state(notebook, f"{stem} at {name}", check)


def _state(notebook: Notebook, name: str, figure: Figure) -> None:
    notebook.result(
        name,
        figure.value,
        figure.unit,
        high=figure.limit,
        interval=figure.interval,
        note=figure.note,
    )


def _words(key: str) -> str:
    return key.removesuffix("_db").replace("_", " ")
