"""The error-rate curve beside its theory: Wu's (1986) chapter IV experiment."""

from __future__ import annotations

from instruments.roles import ApdMeter, Digitizer
from procedures.benches.interface import SnrBench
from procedures.charts.curve import save_best_possible
from procedures.judging.evidence import loss_columns
from procedures.judging.gap import GAPS, best_possible, can_have_gap, judge_gaps
from procedures.judging.judgement import NO_THEORY, judge_curves
from procedures.judging.paired import judge_pairs
from procedures.notebook import Notebook
from procedures.points.family import family
from procedures.results import LOSS, REQUIRED, SHAPE, measures
from procedures.search.curve_plan import chart_plans, plan_curves


@measures(LOSS, REQUIRED, *GAPS, *SHAPE)
def ber_curve(
    notebook: Notebook,
    bench: SnrBench,
    apd_meter: ApdMeter | None = None,
    digitizer: Digitizer | None = None,
) -> None:
    """Measure the error rate against SNR, and how many dB it lies from theory."""
    if not bench.theory:
        notebook.cannot_judge(LOSS, NO_THEORY)
    has_gap = can_have_gap(notebook) and notebook.limits.target
    bench.allow_replayed_noise(apd_meter)
    curves = plan_curves(bench, family(notebook, bench.follows_link))
    bench.keep_places()

    for curve in curves:
        for planned in curve.points_to_count():
            bench.picture_signal()
            point = curve.count(planned["snr_db"])
            notebook.record(planned, **point.columns, **loss_columns(curve.theory, point))

    found = judge_curves(
        notebook,
        {curve.name: [(curve.theory, point) for point in curve.points] for curve in curves},
        notebook.limits.target,
        is_bound=bench.theory.is_bound,
    )
    judge_pairs(notebook, found[curves[0].name].fitted)
    if has_gap:
        best = best_possible(
            notebook, {curve.name: curve.link for curve in curves}, bench.occupancy
        )
        judge_gaps(notebook, best, found)
        save_best_possible(notebook, [(c.member.value, best[c.name].on_axis) for c in curves])
        chart_plans(bench, curves)
    worst = max(curves, key=lambda curve: found[curve.name].fitted.db)
    bench.explain(digitizer, worst.link, worst.points, found[worst.name].fitted)
