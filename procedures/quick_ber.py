"""An error-rate curve estimated from captures, far below what counting reaches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from dsp.errors import InputError
from dsp.estimation import (
    Extrapolation,
    VariableRates,
    extrapolate_ber,
    independent_samples,
    noise_at_outer_points,
    normality,
    snr_interval,
)
from dsp.rates import waterfall_snrs
from dsp.statistics import RateCurve, simultaneous
from instruments.roles import Analyzer, Digitizer, Generator, NoiseSource
from procedures.benches.rack.calibration import Stimulus
from procedures.benches.rack.observing import ADVICE, Observation, Observer, beyond_the_model
from procedures.charts.curve import (
    AXIS_LABELS,
    describe,
    measured,
    on_axis,
    planned_snrs,
    predicted_curve,
    snr_columns,
)
from procedures.notebook import Chart, Notebook, Series
from procedures.points.point import Row
from procedures.results import LOSS, OF_THE_SIGNAL, measures

_SECONDS_A_POINT = 15.0  # a guess at reading the noise and one capture, on hardware
_LEAST_RATE = 1e-40
_UNEVEN = 3.5  # standard errors
_BASES = {
    "gaussian": "not counted: it takes the noise to stay Gaussian beyond the peaks that were seen",
    "extrapolated": "not counted: it takes the noise's tail to keep the shape that was seen",
    "counted": "counted in the capture, whose noise is not Gaussian",
}


_ESTIMATED_LOSS = replace(LOSS.member("estimated_loss_db"), has_budget=False)


@measures(_ESTIMATED_LOSS, *OF_THE_SIGNAL)
def quick_ber(
    notebook: Notebook,
    generator: Generator,
    noise_source: NoiseSource,
    analyzer: Analyzer,
    digitizer: Digitizer,
    *,
    symbols: Annotated[int, Field(ge=1000)] = 131072,
) -> None:
    """Estimate the BER down to 1e-12 from one capture at each SNR, without counting."""
    link, rules = notebook.link, notebook.measure
    impulsive = "its noise is not Gaussian" if link.noise.kind != "gaussian" else ""
    if reason := impulsive or beyond_the_model(link):
        raise InputError(f"quick-ber cannot estimate this link: {reason}; count with ber-curve")
    if rules.sweep:
        raise InputError("quick-ber takes one link; leave out measure.sweep")
    observer = Observer(link, digitizer)
    snrs = planned_snrs(link, rules) if rules.snr else list(map(float, waterfall_snrs(link)))
    curve = predicted_curve(link, snrs)
    notebook.plan(
        [snr_columns(link, rules.axis, snr) for snr in snrs], [_SECONDS_A_POINT] * len(snrs)
    )
    _chart(notebook, curve, snrs)

    if points := list(notebook.todo()):
        stimulus = Stimulus(
            notebook, link, generator, noise_source, analyzer, points[0]["snr_db"], observer
        )
    for point in notebook.todo():
        if not stimulus.can_reach(point["snr_db"]) or stimulus.is_noiseless_at(point["snr_db"]):
            notebook.warn("the noise source cannot give every SNR; change measure.level")
            notebook.record(point, "out-of-range")
            continue
        snr = stimulus.set_snr(point["snr_db"])
        columns = snr_columns(link, rules.axis, snr.db, "_measured")
        seen = observer.observe(symbols)
        stimulus.confirm()
        if isinstance(seen, str):
            notebook.warn(ADVICE[seen])
            notebook.record(point, seen, **columns)
            continue
        columns |= _estimate(seen, rules.confidence) | {"ber_predicted": float(curve(snr.db))}
        deviation = math.hypot(snr.deviation_db, stimulus.common_db)
        notebook.record(point, **columns, snr_deviation_db=deviation)
    _state(notebook, curve)


def _estimate(seen: Observation, confidence: float) -> dict[str, Any]:
    """Repeatable distortion counts as it is. The rest is Gaussian, or else is extrapolated."""
    model = seen.model
    link, noise = model.chain.link, model.noise()
    variables, rails = model.variables(model.repeatable), link.modulation.rails
    power, noise_power = (float(np.mean(abs(each) ** 2)) for each in (seen.targets, noise))
    # The outermost points may have more noise than the mean, and then they make the errors.
    excess, error = noise_at_outer_points(noise, seen.targets)
    shape = normality(noise)
    columns = {
        "bits_seen": len(seen.recovered.bits),
        "errors_seen": seen.recovered.errors,
        "excess_kurtosis": shape.excess_kurtosis,
    }
    if not shape.gaussian or excess > _UNEVEN * error:
        found = extrapolate_ber(link.modulation, variables + noise, seen.targets, confidence)
        return _extrapolated(found) | columns
    snr = power / noise_power
    count = rails * independent_samples(seen.targets, noise, snr)
    rates = VariableRates(link, variables, seen.targets)
    lowest, highest = snr_interval(snr, count, confidence)
    ber, high, low = (
        max(rates.ber(math.sqrt(power / each / rails)), _LEAST_RATE)
        for each in (snr, lowest / (1 + max(excess, 0.0)), highest)
    )
    return {"ber_estimated": ber, "ber_low": low, "ber_high": high, "method": "gaussian"} | columns


def _extrapolated(found: Extrapolation) -> dict[str, Any]:
    return {
        "ber_estimated": found.ber,
        "ber_low": None if found.ber_low is None else max(found.ber_low, 2 * _LEAST_RATE),
        "ber_high": found.ber_high,
        "method": "counted" if found.counted else "extrapolated",
        "ber_reach": found.reach,
        "status": "ok" if found.ber else "not-gaussian",
    }


def _state(notebook: Notebook, curve: RateCurve) -> None:
    rows = [row for row in measured(notebook.rows) if row["ber_low"] > _LEAST_RATE]
    loss, interval, note = math.nan, None, "no point has an estimate"
    if rows:
        row = _deciding_row(notebook, curve, rows)
        loss, interval = _loss(curve, row, notebook.measure.confidence)
        basis = _BASES[row.get("method") or "gaussian"]
        note = f"at BER {row['ber_estimated']:.0e}, of the signal at the digitizer; {basis}"
        note = f"with {100 * notebook.measure.confidence:g} % confidence {note}"
    limits = notebook.limits
    notebook.result(
        _ESTIMATED_LOSS,
        loss,
        low=None if not interval or interval[1] >= limits.min_loss_db else limits.min_loss_db,
        interval=interval,
        note=note,
    )
    if tails := [row for row in notebook.rows if row.get("ber_reach")]:
        _state_tails(notebook, tails)


def _state_tails(notebook: Notebook, rows: Sequence[Row]) -> None:
    """A tail can change its shape beyond what was seen, so these rows never let a run pass."""
    notebook.warn(
        "the noise in some captures is not Gaussian, or grows with the signal as phase noise "
        "does; their rates come from the captures' own tails, which reach a BER of "
        f"{max(row['ber_reach'] for row in rows):.0e}"
    )
    if len(measured(rows)) < len(rows):
        notebook.warn(
            "the points marked not-gaussian have no estimate: they lie beyond that reach, or their "
            "tails follow no law; raise procedure.quick-ber.symbols, or count them with ber-curve"
        )
    for row in measured(rows):
        if row["method"] == "extrapolated":
            notebook.mark(row, "extrapolated")
    reason = (
        "in noise that is not Gaussian, quick-ber can fail a DUT but only ber-curve can pass it"
    )
    notebook.withhold_pass("counting", reason)


def _deciding_row(notebook: Notebook, curve: RateCurve, rows: Sequence[Row]) -> Row:
    """The one nearest the target, or else the last; but before that, any beyond the limit."""
    limit, target = notebook.limits.max_loss_db, notebook.limits.target
    if target:
        return min(rows, key=lambda row: abs(math.log(row["ber_estimated"] / target)))
    each = simultaneous(notebook.measure.confidence, len(rows))
    beyond = [row for row in rows if limit is not None and _loss(curve, row, each)[1][0] > limit]
    return (beyond or rows)[-1]


def _loss(curve: RateCurve, row: Row, confidence: float) -> tuple[float, tuple[float, float]]:
    loss, low, high = (
        row["snr_measured_db"] - curve.snr_for(row[name])
        for name in ("ber_estimated", "ber_low", "ber_high")
    )
    setting = float(ndtri((1 + confidence) / 2)) * row["snr_deviation_db"]
    return loss, (loss - math.hypot(loss - low, setting), loss + math.hypot(high - loss, setting))


def _chart(notebook: Notebook, curve: RateCurve, snrs: Sequence[float]) -> None:
    link, axis = notebook.link, notebook.measure.axis
    dense = np.linspace(min(snrs) - 0.3, max(snrs) + 0.3, 120)
    dense = dense[curve(dense) > _LEAST_RATE]
    notebook.save("predicted", level_db=on_axis(link, axis, dense), ber=curve(dense))
    label = "estimated, not counted"
    series = [
        Series("level_db", "ber", "predicted", source="predicted"),
        Series(f"{axis}_measured_db", "ber_estimated", label, None, "marks", "ber_low", "ber_high"),
    ]
    title = f"{describe(link)}: an estimate from captures"
    notebook.chart("ber", Chart(title, AXIS_LABELS[axis], "bit error ratio", series, "log-y"))
