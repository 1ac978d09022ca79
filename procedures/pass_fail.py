"""A verdict on the limits from as few bits or frames as will decide it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from dsp.errors import InputError
from dsp.statistics import GATES, SequentialTest, degrees_of_freedom, independent_events
from dsp.units import Decibels
from procedures.benches.interface import SnrBench
from procedures.charts.curve import chart_curves, counts_of, measured
from procedures.judging.budget import guard_band_db
from procedures.judging.judgement import (
    HIGH_BER,
    HIGH_BER_WARNING,
    state_calibration,
    withhold_pass,
)
from procedures.notebook import Notebook
from procedures.points.point import Count, Point
from procedures.points.rows import Row, snr_of, with_lost_bits
from procedures.points.theory import LinkTheory

_CHECK_BER, _USUAL_TARGET = 0.01, 1e-5
_FALL_PER_DB = 3.0  # how fast a rate is taken to fall where no theory says
_CHECK_GATES = 64
_LEAST_ERRORS = 30  # that a DUT at the limit would make, where no earlier count shows its clusters


def pass_fail(
    notebook: Notebook,
    bench: SnrBench,
    *,
    target: Annotated[float, Field(gt=0, le=1e-3)] | None = None,
    margin_db: Annotated[Decibels, Field(ge=0.01, le=3)] = 0.1,
) -> None:
    """Count only until it is decided whether the DUT reaches a target rate within its limit."""
    link, rules = notebook.link, notebook.measure
    target = target or notebook.limits.target or _USUAL_TARGET
    snrs = {"test": _test_snr(bench, target)}
    rack_theory = LinkTheory(notebook, "pattern")
    is_predicted = not link.noise.at_input or isinstance(bench.theory, LinkTheory)
    if bench.measures_snr:
        placed = link if is_predicted else link.replace(noise="gaussian")
        snrs = {"calibration": rack_theory.snr_for(placed, _CHECK_BER)} | snrs
    points = [{"step": step} | bench.scale.columns(round(snr, 2)) for step, snr in snrs.items()]
    seconds = bench.seconds(link, _CHECK_BER)
    counting = min(20 / target, rules.bits) / link.bit_rate
    notebook.plan(points, [] if seconds is None else [seconds, seconds + counting][-len(points) :])
    levels = list(snrs.values())
    curves = [(None, link, bench.theory.curve(link, levels), levels)]
    chart_curves(notebook, curves, each_loss=False, label=bench.theory.label)

    if list(notebook.todo()):
        bench.set_up(link, lowest_snr_db=min(levels))
    # A receiver that the noise does not reach would pass at once, so errors are seen first.
    for point in notebook.todo(step="calibration"):
        notebook.record(point, **_calibrate(bench, point["snr_db"]).columns)
    for point in notebook.todo(step="test"):
        found = bench.set_snr(point["snr_db"])
        if found.ok:
            seen = [row["clumping"] for row in measured(notebook.rows) if "clumping" in row]
            known = point | found.columns | {"clumping": max(seen, default=bench.least_clumping)}
            test = _test(bench, target, known, margin_db)
            least = max(bench.least_trials, 0 if seen else math.ceil(_LEAST_ERRORS / target))
            count, test = count_until_decided(bench, test, bench.most_trials, least)
            found = bench.conclude(found, count)
            is_short = count.sent < bench.least_trials
            found = replace(found, clumping=max(test.clumping, found.clumping * is_short))
        notebook.record(point, **found.columns)

    for row in measured(notebook.rows):
        if row["step"] == "calibration" and not is_predicted:
            note = "errors at a low SNR, which show that the noise reaches the DUT"
            notebook.result("calibration_errors", row["errors"] or math.nan, low=1, note=note)
        elif row["step"] == "calibration":
            curve = rack_theory.curve(link, levels)
            state_calibration(notebook, [(curve, row)], is_bound=rack_theory.is_bound)
        else:
            _state(bench, _test(bench, target, row, margin_db), row, target, margin_db)


def count_until_decided(
    bench: SnrBench, test: SequentialTest, most_trials: int, least_trials: int = 0
) -> tuple[Count, SequentialTest]:
    """Count gate by gate. Also gives the test, widened for the clusters that they show."""
    total, expected = Count(), test.clumping
    while total.sent < most_trials and not total.fault:
        if (short := least_trials - total.sent) > 0:
            more_trials = more_errors = short
        elif test.decide(total.trials, total.errors):
            break
        else:
            more_trials, more_errors = test.next_gate(total.trials, total.errors)
        total += bench.count(min(more_trials, most_trials - total.sent), more_errors)
        trials, errors, _ = total.blocks.T
        if total.errors and degrees_of_freedom(trials) >= GATES / 2:
            seen = total.errors / independent_events(trials, errors)
            test = replace(test, clumping=round(max(expected, seen), 3))
    return total, test


def _calibrate(bench: SnrBench, snr_db: float) -> Point:
    """A count at a high rate, in so many gates that it shows how the DUT's errors cluster."""
    return bench.measure(snr_db, errors=4 * bench.notebook.measure.errors, gates=_CHECK_GATES)


def _test_snr(bench: SnrBench, target: float) -> float:
    """Where a DUT that just meets the stricter of its limits has the target rate."""
    limits, snrs = bench.notebook.limits, []
    if limits.max_required_db is not None:
        snrs.append(limits.max_required_db + bench.scale.axis_offset_db)
    if bench.theory and limits.max_loss_db is not None:
        if not math.isfinite(snr_db := bench.theory.snr_for(bench.link, target)):
            raise InputError(f"this link never reaches a BER of {target:g}; choose a higher target")
        snrs.append(snr_db + limits.max_loss_db)
    if not snrs:
        raise InputError("with no theory, pass-fail needs limits.target and limits.max_required_db")
    return min(snrs)


def _test(bench: SnrBench, target: float, row: Row, margin_db: float) -> SequentialTest:
    """Between the rates of two DUTs that lie `margin_db` to either side of the limit."""
    beyond_db = snr_of(row) - _test_snr(bench, target)
    beyond_db += guard_band_db(bench.notebook, snr_of(row))
    shifts = [beyond_db + margin_db, beyond_db - margin_db]
    if math.isfinite(at_db := bench.theory.snr_for(bench.link, target)):
        curve = bench.theory.curve(bench.link, [at_db])
        assert curve
        good, bad = curve([at_db + shift for shift in shifts]).tolist()
    else:
        good, bad = (-math.expm1(math.log1p(-target) / _FALL_PER_DB**shift) for shift in shifts)
    if bad < 1.001 * good:
        raise InputError("the target lies on the link's error floor; choose a higher one")
    deviation_db = math.hypot(row.get("snr_deviation_db", 0), row.get("signal_deviation_db", 0))
    deviation = deviation_db * math.log(bad / good) / (2 * margin_db)
    risk = 1 - bench.notebook.measure.confidence
    return SequentialTest(good, bad, risk, row.get("clumping", 1.0), deviation)


def _state(
    bench: SnrBench, test: SequentialTest, row: Row, target: float, margin_db: float
) -> None:
    (trials, errors), rate, notebook = counts_of(row), bench.scale.rate, bench.notebook
    note = (
        f"the limit is the rate of a DUT that just meets [limits] at {rate.upper()} {target:g}; "
        f"with {100 * (1 - test.risk):g} % confidence, one {margin_db:g} dB to either side is not "
        "misjudged"
    )
    if not bench.theory:
        note += f", if its rate falls by a factor of {_FALL_PER_DB:g} a dB or more"
    if guard_db := guard_band_db(notebook, snr_of(row)):
        note += f"; a guard band of {guard_db:.2f} dB tightens the limit"
    interval = test.band(trials, errors)
    notebook.result(rate, errors / trials, high=test.limit, interval=interval, note=note)
    if test.decide(trials, errors) != "pass":
        return
    if rate == "ber" and target > HIGH_BER:
        notebook.warn(HIGH_BER_WARNING)
    if test.decide(*counts_of(with_lost_bits(row))) != "pass":
        withhold_pass(notebook, [row])
