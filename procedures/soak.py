"""One point counted for hours."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from typing import Annotated, Any

from pydantic import Field

from dsp.bits import Count
from dsp.errors import InputError
from dsp.noise import Recorded
from dsp.statistics import GATES, Availability, binomial_interval, clumping, independent_events
from dsp.units import Decibels, Ratio, Seconds
from procedures.benches.interface import SnrBench
from procedures.charts.curve import RATE_LABELS, describe_run
from procedures.limits import DEFAULT_MAX_LOSS_DB
from procedures.notebook import Chart, Notebook, Series
from procedures.points.point import Axis, Point, Row, Status, counted, read_points
from procedures.results import (
    BER,
    FER,
    LOSS,
    REQUIRED,
    SENSITIVITY,
    UNBROKEN,
    declared,
    measures,
)
from procedures.search.conditions import Condition, at_given_snr, at_level_limit, at_snr_limits
from procedures.search.control import clumping_shown, find_clusters, near_aim

_MOST_ROWS = 500  # a longer soak has longer stretches, so its memory does not grow
_USUAL_MAX_BER = 1e-6
_CONTROL_SHARE = 0.1  # of the soak's length, which the control count may take
_WHOLE = 0.99  # of a soak; a gate may end a little early
_OF_TIME = "availability", "errored_seconds", "severely_errored_seconds", "drift_db", UNBROKEN


@measures(BER, FER, LOSS, REQUIRED, SENSITIVITY, *_OF_TIME)
def soak(
    notebook: Notebook,
    bench: SnrBench,
    *,
    duration: Annotated[Seconds, Field(ge=1, le=1e8)] = 600.0,
    check_every: Annotated[Seconds, Field(ge=1)] = 60.0,
    max_ber: Annotated[float, Field(gt=0, lt=0.1)] | None = None,
    min_availability: Annotated[Ratio, Field(ge=0, le=1)] = 0.999,
    max_drift_db: Annotated[Decibels, Field(gt=0)] = 0.2,
) -> None:
    """Hold one SNR or level, and count errored seconds, availability and a bound on the BER."""
    limit, total = _highest_rate(bench, max_ber), round(duration)
    condition = _condition(bench, limit)
    if isinstance(noise := notebook.link.noise, Recorded) and noise.seconds < total:
        raise InputError(
            f"link.noise: the recording lasts {noise.seconds:.3g} s, and a longer soak would meet "
            "the same noise again; shorten procedure.soak.duration, or use the recording's APD"
        )
    stretch = max(round(check_every), math.ceil(total / _MOST_ROWS))
    ends = [*range(stretch, total, stretch), total]
    notebook.plan(
        [{"until_s": end} | condition.columns for end in ends],
        [(end - 1) % stretch + 1 for end in ends],
    )
    _chart(bench, condition)

    if list(notebook.todo()):
        condition.set_up()
        aim = near_aim(bench, limit, _CONTROL_SHARE * total * bench.trials_per_second)
        control = find_clusters(bench, condition.axis, condition.x, aim)
        least_clumping = clumping_shown(control, only_if_clear=True)
        bench.longest_unbroken = 0
    for planned in notebook.todo():
        tally = _tally_after(notebook.rows)
        bench.send_unbroken(math.ceil((total - tally.seconds) * bench.trials_per_second))
        point, columns = _count_stretch(condition, tally, planned["until_s"])
        point = replace(point, clumping=max(point.clumping, least_clumping))
        notebook.record(planned, **point.columns, **columns)
        _state(condition, limit, min_availability, max_drift_db)
    bench.send_unbroken(0)
    _state(condition, limit, min_availability, max_drift_db)
    _state_unbroken(notebook)
    if not counted(points := read_points(notebook.rows, bench.scale)):
        condition.check_reception(points[-1], limit)


def _highest_rate(bench: SnrBench, max_ber: float | None) -> float:
    """The strictest of the rates that the user gave."""
    limits = bench.notebook.limits
    own = limits.on(FER).get("max_fer") if bench.scale.frames else max_ber
    if given := [rate for rate in (own, limits.target) if rate is not None]:
        return min(given)
    if bench.scale.frames:
        raise InputError("a soak of frames needs limits.target, the highest FER that passes")
    return _USUAL_MAX_BER


def _condition(bench: SnrBench, limit: float) -> Condition:
    """The SNR that is asked for; else where a DUT that just meets its limits has the rate."""
    notebook, limits = bench.notebook, bench.notebook.limits
    if snrs := notebook.measure.snr:
        if len(snrs) > 1:
            raise InputError(
                f"a soak uses one SNR, not {len(snrs)}; give it as --snr {max(snrs):g}"
            )
        for quantity in LOSS, REQUIRED, SENSITIVITY:
            notebook.cannot_judge(quantity, "the soak is at the SNR that was given")
        return at_given_snr(bench, snrs[0])
    if condition := at_level_limit(bench, limit):
        for quantity in LOSS, REQUIRED:
            notebook.cannot_judge(quantity, "the soak is at the level of max_sensitivity_dbm")
    else:
        condition = at_snr_limits(bench, limit, limits.max_loss_db)
        condition = condition or at_snr_limits(bench, limit, DEFAULT_MAX_LOSS_DB)
    if condition is None:
        raise InputError("with no theory, a soak needs limits.max_required_db, or --snr")
    condition = replace(condition, x=condition.x - condition.guard_band_db)
    return _as_begun(condition, *read_points(notebook.rows[:1], bench.scale))


def _as_begun(condition: Condition, first: Point | None = None) -> Condition:
    """A soak that an earlier release began stays where it is, and judges its error rate alone."""
    if first is None or condition.columns.items() <= first.row.items():
        return condition
    for quantity in LOSS, REQUIRED, SENSITIVITY:
        condition.bench.notebook.cannot_judge(quantity, "the soak began at another SNR")
    return Condition(condition.bench, first.axis, first.asked)


def _count_stretch(
    condition: Condition, tally: Availability, until_s: int
) -> tuple[Point, dict[str, Any]]:
    """Set the SNR, count second by second, and read how far the SNR has moved meanwhile."""
    bench, point = condition.bench, condition.set()
    if point.status is Status.OUT_OF_RANGE:
        return point, {}
    total, left, owed = Count(), until_s - tally.seconds, 0.0
    for second in range(left):
        owed += bench.trials_per_second
        if owed > 0:  # else the last block or frame lasts through this second too
            gate = bench.count(math.ceil(owed))
            owed = 0.0 if gate.fault or bench.measures_snr else owed - gate.sent
            if gate.fault == Status.CLIPPED and not bench.measures_snr:
                return bench.conclude(point, gate), {}
            total += Count() if gate.fault else gate
        tally.add(gate.sent, gate.errors + gate.lost, frames=bench.scale.frames)
        bench.notebook.progress((second + 1) / left)
    point = bench.conclude(replace(point, status=Status.OK), total)
    columns = {"drift_db": bench.drift_db(point)} if bench.measures_snr else {}
    columns[UNBROKEN.name] = round(bench.longest_unbroken / bench.trials_per_second, 3)
    return point, columns | asdict(tally)


def _tally_after(rows: Sequence[Row]) -> Availability:
    """Each row holds the whole tally so far, so that a resumed soak carries on from it."""
    last = next((row for row in reversed(rows) if "seconds" in row), None)
    if last is None:
        return Availability()
    return Availability(**{each.name: last[each.name] for each in fields(Availability)})


def _state(
    condition: Condition, limit: float, min_availability: float, max_drift_db: float
) -> None:
    notebook = condition.bench.notebook
    if not (tally := _tally_after(notebook.rows)).seconds:
        return
    available = tally.seconds - tally.unavailable_s
    notebook.result("availability", available / tally.seconds, low=min_availability)
    for name, count in {"errored": tally.errored_s, "severely_errored": tally.severe_s}.items():
        notebook.result(f"{name}_seconds", count, note=f"of {available:,} available")
    if points := counted(read_points(notebook.rows, condition.bench.scale)):
        _state_rate(condition, points, limit)
    if drifts := [point.row["drift_db"] for point in points if "drift_db" in point.row]:
        note = f"the most between two trims; {sum(drifts):+.2f} dB in all was trimmed out"
        worst = max(drifts, key=abs)
        notebook.result("drift_db", worst, "dB", low=-max_drift_db, high=max_drift_db, note=note)


def _state_unbroken(notebook: Notebook) -> None:
    """How long the DUT ran in one piece, where a batch's end or a resume broke the soak."""
    seconds = _tally_after(notebook.rows).seconds
    unbroken = max((row.get(UNBROKEN.name, 0.0) for row in notebook.rows), default=0.0)
    if unbroken < _WHOLE * seconds or notebook.limits.on(UNBROKEN):
        note = f"of {seconds:,} s; a fault that takes longer to appear cannot show"
        notebook.result(UNBROKEN, min(unbroken, seconds), note=note)


def _state_rate(condition: Condition, points: Sequence[Point], limit: float) -> None:
    notebook, scale = condition.bench.notebook, condition.bench.scale
    each_trials, each_errors = [p.trials for p in points], [p.errors for p in points]
    trials, errors = sum(each_trials), sum(each_errors)
    within = sum(point.errors * point.clumping for point in points) / max(errors, 1)
    least = min(point.clumping for point in points)
    if len(points) >= GATES / 2:
        between = clumping(each_trials, each_errors)
    else:  # so few stretches show only a clear scatter
        between = errors / independent_events(each_trials, each_errors) if errors else 1.0
    worth = 1 / max(within, least, between)
    confidence = notebook.measure.confidence
    low, high = binomial_interval(errors * worth, trials * worth, 2 * confidence - 1)  # one-sided
    note = (
        f"at {points[0].place}, below {high:.2e} at {100 * confidence:g} % confidence: "
        f"{errors:,} errors in {trials:,} {scale.trials}"
    )
    notebook.result(
        declared(scale.rate),
        errors / trials,
        high=limit,
        interval=(low, high),
        note=note,
        judges=condition.judges,
        unverified=condition.unverified,
    )


def _chart(bench: SnrBench, condition: Condition) -> None:
    notebook, rate = bench.notebook, bench.scale.rate
    series = [Series("until_s", rate, "measured", None, "marks", f"{rate}_low", f"{rate}_high")]
    if bench.theory and condition.axis is Axis.SNR:
        series.insert(0, Series("until_s", f"{rate}_predicted", bench.theory.label))
    title = f"{describe_run(notebook)}: each stretch of the soak"
    notebook.chart(rate, Chart(title, "time (s)", RATE_LABELS[rate], series, "log-y"))
    if bench.measures_snr:
        drift = [Series("until_s", "drift_db", style="marks")]
        title = "How far the SNR moved in each stretch"
        notebook.chart("drift", Chart(title, "time (s)", "dB", drift))
