"""Stating what counted curves show, for every procedure.

docs/methods/statistics.md gives the method.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from dsp.statistics import Loss, simultaneous
from procedures.judging.assessment import Assessment, Figure, assess
from procedures.judging.evidence import BesideTheory, evidence_of, least_losses
from procedures.notebook import Notebook
from procedures.results import BETTER_THAN_THEORY, CALIBRATION, LOSS, REQUIRED, Quantity

HIGH_BER = 1e-3
HIGH_BER_WARNING = (
    "the limit is met only at BERs above 1e-3, and most faults cost more at lower ones; judge at "
    "the BER that the DUT is specified for, with limits.target"
)
NO_THEORY = "there is no theory to take a loss from; limit the SNR with limits.max_required_db"


def judge_curves(
    notebook: Notebook,
    curves: Mapping[str, BesideTheory],
    target: float | None,
    *,
    is_bound: bool = True,
) -> dict[str, Assessment]:
    """State each named curve's figures, from all its points, and give them.

    Each point comes with its theory, or None. `is_bound` says that no DUT can beat that theory,
    or the `bound` that it has.
    """
    limits, confidence = notebook.limits, notebook.measure.confidence
    found = {name: assess(points, limits, confidence, target) for name, points in curves.items()}
    state_greatest(notebook, LOSS, {name: each.loss for name, each in found.items() if each.loss})
    required = {name: each.required for name, each in found.items() if each.required}
    state_greatest(notebook, REQUIRED, required)
    for name, each in found.items():
        state_shape(notebook, each, name if len(found) > 1 else "")
        if each.meets(limits) and each.lowest_ber > HIGH_BER:
            notebook.warn(HIGH_BER_WARNING)
    from_theory = [loss for each in found.values() for loss in each.from_theory]
    from_bound = [loss for each in found.values() for loss in each.from_bound if is_bound]
    _state_left(notebook, from_theory, from_bound)
    return found


def state_shape(notebook: Notebook, found: Assessment, condition: str) -> None:
    """State a curve's floor or upturn, and mark the points that are singled out."""
    for quantity, figure in found.further.items():
        _state(notebook, quantity.at(condition), figure)
    for point, text in found.marks:
        notebook.mark(point.row, text)
    for point in found.excused:
        notebook.mark(point.row, f"below the {point.axis.noun} that the target needs", excused=True)
    for warning in found.warnings:
        notebook.warn(warning)


def state_calibration(
    notebook: Notebook, points: BesideTheory, confidence: float, *, is_bound: bool
) -> None:
    """Check only that these points do not lie further left than any DUT can."""
    evidence = evidence_of(points)
    each = simultaneous(confidence, len(evidence))
    from_theory = [point.loss(each) for point in evidence if point.curve]
    _state_left(notebook, from_theory, least_losses(evidence, confidence) if is_bound else [])


def state_greatest(notebook: Notebook, quantity: Quantity, figures: Mapping[str, Figure]) -> None:
    """State the figure under each condition, and the greatest of them under its own name."""
    limit = notebook.limits.on(quantity).get(f"max_{quantity.key}")
    if len(figures) > 1:
        _state(notebook, quantity, _greatest(figures))
    for name, figure in figures.items():
        _state(notebook, quantity.at(name if len(figures) > 1 else ""), figure.against(limit))


def _greatest(figures: Mapping[str, Figure]) -> Figure:
    """A figure that was not found may be of any size, so the greatest is then a lower bound."""
    ends = {name: each.interval or (-math.inf, math.inf) for name, each in figures.items()}
    low, high = (max(side) for side in zip(*ends.values(), strict=True))
    values = {name: each.value for name, each in figures.items() if not math.isnan(each.value)}
    if unbounded := [name for name in figures if math.isinf(ends[name][1])]:
        name = max(unbounded, key=lambda name: ends[name][0])
        note = f"only a lower bound on the greatest, because of {name}; {figures[name].note}"
        if math.isinf(low):
            return Figure(math.nan, note=note)
        return Figure(low, (low, math.inf), note)
    measured = [name for name in values if not figures[name].is_bound]
    name = max(measured or values, key=values.__getitem__)
    note = f"the greatest, at {name}; {figures[name].note}"
    return replace(figures[name], interval=(low, high), note=note)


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
        notebook.result(CALIBRATION, loss.db, low=limit, interval=(loss.low, loss.high), note=note)
    elif loss := better:
        note = "this theory is no bound, so a DUT may beat it; if yours cannot, check the noise"
        notebook.result(BETTER_THAN_THEORY, -loss.db, interval=(-loss.high, -loss.low), note=note)


def _state(notebook: Notebook, quantity: Quantity, figure: Figure) -> None:
    notebook.result(
        quantity, figure.value, high=figure.limit, interval=figure.interval, note=figure.note
    )
