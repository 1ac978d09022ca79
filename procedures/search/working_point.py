"""Where a receiver is tried for its limits: a few dB above its own threshold."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from dsp.errors import InputError
from procedures.benches.interface import SnrBench
from procedures.benches.rf.levels import LevelBench
from procedures.results import REQUIRED
from procedures.search.grid import count_step, snr_span, why_no_curve
from procedures.search.search import Search
from procedures.search.sensitivity import (
    count_at,
    sensitivity_search,
    state_sensitivity,
    working_target,
)

# For bits, and for frames
_PRECISION_DB = {False: 0.1, True: 0.25}
_ENOUGH_ERRORS = {False: 400, True: 100}  # near the target, at which a slow curve is left


def set_up_to_work(bench: SnrBench) -> float:
    """Set the bench up for the one SNR of `measure.snr`, or for a usual threshold, and give it."""
    notebook = bench.notebook
    if (given := notebook.measure.snr) is None:
        snr_db = snr_span(bench, notebook.link, working_target(bench)).start - 1
    elif len(given) > 1:
        raise InputError("measure.snr: this procedure works at one SNR; give one, or none")
    else:
        notebook.cannot_judge(REQUIRED, "with measure.snr, it is not searched for")
        snr_db = bench.scale.to_snr(given[0])
    bench.make_room(snr_db)
    return snr_db


def working_snr(bench: SnrBench, above_db: float) -> float:
    """The one SNR of `measure.snr`, or else so far above the threshold, which is stated.

    The threshold is kept in the run, so that a resume has the same. The bench is left set up.
    """
    snr_db = set_up_to_work(bench)
    if bench.notebook.measure.snr is None:
        saved = bench.notebook.load("threshold")
        threshold_db = float(saved["db"]) if saved else _threshold_db(bench)
        bench.make_room(snr_db := bench.scale.to_snr(round(threshold_db + above_db, 2)))
    return snr_db


def working_dbm(bench: LevelBench, above_db: float, most_dbm: float) -> float:
    """So far above the sensitivity, which is stated, and kept in the run; NaN if there is none."""
    if (saved := bench.notebook.load("sensitivity")) is not None:
        return round(float(saved["dbm"]) + above_db, 2)
    search = sensitivity_search(bench, most_dbm)
    found = search.crossing(search.run(partial(count_at, bench)))
    state_sensitivity(bench, search, found)
    if math.isfinite(found.db):
        bench.notebook.save("sensitivity", dbm=found.db)
    return round(found.db + above_db, 2)


def _threshold_db(bench: SnrBench) -> float:
    """Search for the place on the run's axis at which the DUT meets the target, and state it."""
    notebook, scale, target = bench.notebook, bench.scale, working_target(bench)
    span = snr_span(bench, notebook.link, target)
    asked_db = notebook.measure.precision_db
    search = Search.of(notebook, span, target, asked_db or _PRECISION_DB[scale.frames])
    if not asked_db:
        search = replace(search, enough_errors=_ENOUGH_ERRORS[scale.frames])
    points = search.run(partial(count_step, bench))
    found = search.crossing(points)
    if math.isnan(found.db):
        raise InputError(why_no_curve(points, target))
    notebook.result(
        REQUIRED,
        scale.to_axis(found.db),
        interval=(scale.to_axis(found.low), scale.to_axis(found.high)),
        note=f"for a {scale.rate.upper()} of {target:g}",
    )
    notebook.save("threshold", db=scale.to_axis(found.db))
    return scale.to_axis(found.db)
