"""The degradation as one link parameter is swept, from the prediction alone."""

from __future__ import annotations

from dsp.rates import Measure
from procedures.notebook import Notebook
from procedures.results import measures
from procedures.search.sweeping import DegradationSweep, Target


@measures("reference_snr_db")
def predicted_degradation(
    notebook: Notebook, *, target: Target = 1e-4, of: Measure = "ber"
) -> None:
    """Predict the degradation at a target error rate for each value of [measure.sweep]."""
    sweep = DegradationSweep(notebook, target, of, "random")
    notebook.plan(member.key for member in sweep.members)
    for member in sweep.members:
        for point in notebook.todo(**member.key):
            columns = sweep.predicted(member)
            notebook.record(point, "skipped" if "note" in columns else "ok", **columns)
