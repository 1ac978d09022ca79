"""One point counted for hours."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from typing import Annotated, Any

from pydantic import Field

from dsp.errors import InputError
from dsp.noise import Recorded
from dsp.statistics import Availability, binomial_interval, clumping
from dsp.units import Decibels, Ratio, Seconds
from procedures.benches.interface import SnrBench
from procedures.charts.curve import RATE_LABELS, counts_of, describe_run, measured
from procedures.judging.judgement import withhold_pass
from procedures.notebook import Chart, Notebook, Series
from procedures.points.point import Count
from procedures.points.rows import Row

_MOST_ROWS = 500  # a longer soak has longer stretches, so its memory does not grow


def soak(
    notebook: Notebook,
    bench: SnrBench,
    *,
    duration: Annotated[Seconds, Field(ge=1, le=1e8)] = 600.0,
    check_every: Annotated[Seconds, Field(ge=1)] = 60.0,
    max_ber: Annotated[float, Field(gt=0, lt=0.1)] = 1e-6,
    min_availability: Annotated[Ratio, Field(ge=0, le=1)] = 0.999,
    max_drift_db: Annotated[Decibels, Field(gt=0)] = 0.2,
) -> None:
    """Hold one SNR, and count errored seconds, availability and a bound on the BER."""
    limit = (notebook.limits.target if bench.scale.frames else None) or max_ber
    snr_db, total = _soak_snr(bench, limit), round(duration)
    if isinstance(noise := notebook.link.noise, Recorded) and noise.seconds < total:
        raise InputError(
            f"link.noise: the recording lasts {noise.seconds:.3g} s, and a longer soak would meet "
            "the same noise again; shorten procedure.soak.duration, or use the recording's APD"
        )
    stretch = max(round(check_every), math.ceil(total / _MOST_ROWS))
    ends = [*range(stretch, total, stretch), total]
    snr_columns = bench.scale.columns(snr_db)
    notebook.plan(
        [{"until_s": end} | snr_columns for end in ends], [(end - 1) % stretch + 1 for end in ends]
    )
    _chart(bench)

    if list(notebook.todo()):
        bench.set_up(notebook.link, lowest_snr_db=snr_db)
    for point in notebook.todo():
        notebook.record(point, **_count_stretch(bench, snr_db, point["until_s"]))
        _state(bench, limit, min_availability, max_drift_db)
    _state(bench, limit, min_availability, max_drift_db)


def _soak_snr(bench: SnrBench, limit: float) -> float:
    """The one asked for; else that at which a DUT at the loss limit just gives the limit's rate."""
    notebook, offset_db = bench.notebook, bench.scale.axis_offset_db
    if bench.scale.frames and notebook.limits.target is None:
        raise InputError("a soak of frames needs limits.target, the highest FER that passes")
    if snrs := notebook.measure.snr:
        if len(snrs) > 1:
            raise InputError(
                f"a soak uses one SNR, not {len(snrs)}; give it as --snr {max(snrs):g}"
            )
        return snrs[0] + offset_db
    if not bench.theory:
        raise InputError("with no theory, a soak needs its SNR; give it with --snr")
    if math.isinf(snr_db := bench.theory.snr_for(notebook.link, limit)):
        raise InputError(f"this link never reaches a BER of {limit:g}; raise max_ber")
    return round(snr_db + notebook.limits.allowed_loss_db, 2)


def _count_stretch(bench: SnrBench, snr_db: float, until_s: int) -> dict[str, Any]:
    """Set the SNR, count second by second, and read how far the SNR has moved meanwhile."""
    point = bench.set_snr(snr_db)
    if point.status == "out-of-range":
        return point.columns
    tally, total = _tally_after(bench.notebook.rows), Count()
    left, owed = until_s - tally.seconds, 0.0
    for second in range(left):
        owed += bench.trials_per_second
        if owed > 0:  # else the last block or frame lasts through this second too
            gate = bench.count(math.ceil(owed))
            owed = 0.0 if gate.fault or bench.measures_snr else owed - gate.sent
            if gate.fault == "clipped" and not bench.measures_snr:
                return bench.conclude(point, gate).columns
            total += Count() if gate.fault else gate
        tally.add(gate.sent, gate.errors + gate.lost)
        bench.notebook.progress((second + 1) / left)
    point = bench.conclude(replace(point, status="ok"), total)
    drift = {"drift_db": bench.drift_db(point)} if bench.measures_snr else {}
    return point.columns | drift | asdict(tally)


def _tally_after(rows: Sequence[Row]) -> Availability:
    """Each row holds the whole tally so far, so that a resumed soak carries on from it."""
    last = next((row for row in reversed(rows) if "seconds" in row), None)
    if last is None:
        return Availability()
    return Availability(**{each.name: last[each.name] for each in fields(Availability)})


def _state(bench: SnrBench, limit: float, min_availability: float, max_drift_db: float) -> None:
    notebook = bench.notebook
    tally, rows = _tally_after(notebook.rows), measured(notebook.rows)
    if not tally.seconds:
        return
    available = tally.seconds - tally.unavailable_s
    notebook.result("availability", available / tally.seconds, low=min_availability)
    for name, count in {"errored": tally.errored_s, "severely_errored": tally.severe_s}.items():
        notebook.result(f"{name}_seconds", count, note=f"of {available:,} available")
    if not rows:
        return
    trials, errors = map(sum, zip(*map(counts_of, rows), strict=True))
    within = sum(counts_of(row)[1] * row.get("clumping", 1.0) for row in rows) / max(errors, 1)
    worth = 1 / max(within, clumping(*zip(*map(counts_of, rows), strict=True)))
    confidence = notebook.measure.confidence
    low, high = binomial_interval(errors * worth, trials * worth, 2 * confidence - 1)  # one-sided
    note = (
        f"below {high:.2e} at {100 * confidence:g} % confidence: {errors:,} errors in {trials:,} "
        + ("frames" if bench.scale.frames else "bits")
    )
    notebook.result(bench.scale.rate, errors / trials, high=limit, interval=(low, high), note=note)
    lost = sum(row.get("lost_bits", 0) for row in rows)
    if high <= limit < high + lost / 2 / (trials + lost):
        withhold_pass(notebook, rows)
    if drifts := [row["drift_db"] for row in rows if "drift_db" in row]:
        note = f"the most between two trims; {sum(drifts):+.2f} dB in all was trimmed out"
        worst = max(drifts, key=abs)
        notebook.result("drift_db", worst, "dB", low=-max_drift_db, high=max_drift_db, note=note)


def _chart(bench: SnrBench) -> None:
    notebook, rate = bench.notebook, bench.scale.rate
    series = [Series("until_s", rate, "measured", None, "marks", f"{rate}_low", f"{rate}_high")]
    if bench.theory:
        series.insert(0, Series("until_s", f"{rate}_predicted", bench.theory.label))
    title = f"{describe_run(notebook)}: each stretch of the soak"
    notebook.chart(rate, Chart(title, "time (s)", RATE_LABELS[rate], series, "log-y"))
    if bench.measures_snr:
        drift = [Series("until_s", "drift_db", style="marks")]
        title = "How far the SNR moved in each stretch"
        notebook.chart("drift", Chart(title, "time (s)", "dB", drift))
