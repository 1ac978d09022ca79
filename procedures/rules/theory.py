"""A DUT cannot beat what is possible, and a loss counts only from a theory that describes it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from dsp.rates import capacity_ebn0_db
from dsp.statistics import simultaneous
from procedures.benches.interface import SnrBench
from procedures.judging.evidence import BesideTheory, evidence_of, without_theory
from procedures.judging.judgement import state_calibration
from procedures.notebook import Notebook
from procedures.points.point import Axis, Point, Purpose, counted
from procedures.points.theory import LinkTheory
from procedures.results import CALIBRATION, LOSS, NOISE_FIGURE
from procedures.search.control import count_control, has_enough_errors, level_of_0_db, near_aim
from procedures.search.sensitivity import thermal_dbm

THEORY = "theory"
_SURE = 0.999  # since these checks look at every count, the short ones too
_UP_FADE_DB = 10.0  # by which a fading channel may favour a short count
_NEAR_THE_AIM = 3.0  # a count at a higher rate than this times the aim says little of the target


def check_theory(
    notebook: Notebook, bench: SnrBench | None, points: Sequence[Point], target: float | None
) -> None:
    if bench and bench.theory and _is_compared(notebook, points):
        notebook.result(THEORY, bench.theory.description)
    if bench and bench.theory.is_bound and CALIBRATION.name not in notebook.results:
        suspects = _beside_theory(bench, points)
        state_calibration(notebook, suspects, _SURE, is_bound=True)
    if bench and bench.has_calibrated_levels and not notebook.has_failed:
        _check_levels(bench, points)
    if not notebook.has_failed and (
        gain_db := _unexplained_gain_db(notebook, bench, points, target)
    ):
        advice = "If it has a code, describe the code in [[link.code]]"
        if notebook.link.code:
            advice = "Its code or decoder may be stronger than the link's: correct [[link.code]]"
        notebook.withhold_pass(
            THEORY,
            f"the DUT is {gain_db:.1f} dB better than its theory, which therefore does not "
            f"describe it, and its loss says nothing. {advice}, name a table or an earlier run in "
            "dut.theory, or judge it by limits.max_required_db; if it really is so good, lower "
            "limits.min_loss_db",
        )


def _check_levels(bench: SnrBench, points: Sequence[Point]) -> None:
    """No receiver of the link's signal beats an ideal one that has no noise of its own."""
    at_levels = [point for point in counted(points) if point.axis is Axis.LEVEL]
    if not (at_levels and bench.theory.is_bound):
        return
    margin_db = -bench.notebook.limits.min_loss_db
    snrs = [point.x - thermal_dbm(bench) + margin_db for point in at_levels]
    curve = bench.theory.curve(bench.link, [min(snrs)])
    assert curve
    for point, snr_db in zip(at_levels, snrs, strict=True):
        if snr_db <= curve.ends[1] and point.interval(_SURE)[1] < (curve.bound or curve)(snr_db):
            bench.notebook.fail(
                THEORY,
                f"no receiver is so sensitive as to give {point.finding}: is the cable's loss "
                "right, and does signal leak past the attenuator?",
            )
            return


def _is_compared(notebook: Notebook, points: Sequence[Point]) -> bool:
    own = (point for point in points if point.purpose is not Purpose.CONTROL)
    return NOISE_FIGURE.name in notebook.results or any(p.predicted is not None for p in own)


def check_shannon(notebook: Notebook, bench: SnrBench | None, points: Sequence[Point]) -> bool:
    """Fail the run if any count lies beyond Shannon's limit, and say whether one does."""
    impossible = [point for point in points if _is_beyond_shannon(notebook, bench, point)]
    if impossible:
        notebook.fail(
            THEORY,
            f"{impossible[0].finding} is beyond Shannon's limit, which no receiver can be: does "
            "the DUT's output depend on its input, does it get all the noise, and is its bit rate "
            "right?",
        )
    return bool(impossible)


def _is_beyond_shannon(notebook: Notebook, bench: SnrBench | None, point: Point) -> bool:
    """Whether a count surely carries more than any channel can at its Eb/N0 (Shannon, 1948).

    That limit is the one of an unbounded bandwidth, so it holds for any signal.
    """
    ebn0_db = _ebn0_db(notebook, bench, point)
    if any(element.random for element in notebook.link.channel):
        ebn0_db += _UP_FADE_DB
    for evidence in without_theory([point]) if ebn0_db < 0 else ():
        _, rate = evidence.count.interval(_SURE)
        return ebn0_db < capacity_ebn0_db(0.0, rate, frames=point.scale.frames)
    return False


def _ebn0_db(notebook: Notebook, bench: SnrBench | None, point: Point) -> float:
    """In Gaussian noise, and at a level in thermal noise alone; NaN where it is not known."""
    if point.axis is Axis.LEVEL and bench and bench.has_calibrated_levels:
        return point.x - level_of_0_db(bench)
    link = bench.links.get(point.series) if bench else None
    is_known = link is not None or {"ebn0_db", "ebn0_measured_db"} & point.row.keys()
    if point.axis is Axis.SNR and is_known and (link or notebook.link).noise.kind == "gaussian":
        return point.x - point.scale.snr_over_ebn0_db
    return math.nan


def _beside_theory(bench: SnrBench, points: Sequence[Point]) -> BesideTheory:
    """The counts of each link on which any lies below its prediction, since a curve is dear."""
    found = []
    for series, link in bench.links.items():
        own = [
            point
            for point in counted(points)
            if point.series == series and point.predicted and point.trials >= bench.least_trials
        ]
        if any(point.interval()[1] < (point.predicted or 0.0) for point in own):
            curve = bench.theory.curve(link, [point.x for point in own])
            found += [(curve, point) for point in own]
    return found


def _unexplained_gain_db(
    notebook: Notebook, bench: SnrBench | None, points: Sequence[Point], target: float | None
) -> float:
    """How much better than its theory a DUT is that is judged by it, if that is too much."""
    limits, dut = notebook.limits, notebook.dut
    is_judged = any("max_loss_db" in result.judges for result in notebook.results.values())
    is_links = dut is None or dut.theory == "link"
    if not (is_judged and is_links) and not limits.has_least_loss:
        return 0.0
    losses = [
        (result.value, *result.interval)
        for name, result in notebook.results.items()
        if LOSS.name in (name, result.of) and result.interval and not isinstance(result.value, str)
    ]
    is_measured = losses and all(math.isfinite(high - low) for _, low, high in losses)
    if bench and is_judged and not is_measured:
        evidence = evidence_of(
            _beside_theory(bench, [*points, *_near_target(bench, points, target)])
        )
        each = [point.loss(simultaneous(_SURE, len(evidence))) for point in evidence]
        losses += [(loss.db, loss.low, loss.high) for loss in each]
    surely_left_db = max(limits.least_loss_db, 0.0)
    gains = [-db for db, _, high in losses if db < limits.least_loss_db and high < surely_left_db]
    return max(gains, default=0.0)


def _near_target(bench: SnrBench, points: Sequence[Point], target: float | None) -> list[Point]:
    """A count that shows a code's gain, if the run has none. It is too small at high rates."""
    if bench.theory.is_bound or not isinstance(bench.theory, LinkTheory):
        return []
    aim = near_aim(bench, target or 0.0, sum(point.trials for point in points))
    for point in counted(points):
        is_near = point.predicted and point.predicted <= _NEAR_THE_AIM * aim
        if is_near and has_enough_errors(point, max(point.rate, point.predicted or 0.0)):
            return []
    snr_db = bench.theory.snr_for(bench.link, aim)
    return [count_control(bench, Axis.SNR, snr_db, aim)] if math.isfinite(snr_db) else []
