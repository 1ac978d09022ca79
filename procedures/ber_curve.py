"""The error-rate curve beside its theory: Wu's (1986) chapter IV experiment."""

from __future__ import annotations

from instruments.roles import ApdMeter, Digitizer
from procedures.benches.interface import SnrBench
from procedures.judging.judgement import judge_curves, loss_columns
from procedures.notebook import Notebook
from procedures.points.family import family
from procedures.search.curve_plan import plan_curves


def ber_curve(
    notebook: Notebook,
    bench: SnrBench,
    apd_meter: ApdMeter | None = None,
    digitizer: Digitizer | None = None,
) -> None:
    """Measure the error rate against SNR, and how many dB it lies from theory."""
    bench.allow_replayed_noise(apd_meter)
    curves = plan_curves(bench, family(notebook, bench.follows_link))

    for curve in curves:
        for point in curve.points_to_count():
            bench.picture_signal()
            columns = curve.count(point["snr_db"]).columns
            notebook.record(point, **columns, **loss_columns(curve.theory, point | columns))

    losses = judge_curves(
        notebook,
        {curve.name: [(curve.theory, row) for row in curve.rows] for curve in curves},
        axis_offset_db=bench.scale.axis_offset_db,
        is_bound=bench.theory.is_bound,
    )
    if bench.theory:
        worst = max(curves, key=lambda curve: losses[curve.name].db)
        bench.explain(digitizer, worst.link, worst.rows, losses[worst.name])
