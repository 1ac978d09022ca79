"""The one place that every run goes through once its procedure has ended.

The rules on data, theory and control are applied here, to every count that the run made. The
axis is checked before the first count, the limits as each result is stated, and the DUT's
identity at each start.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from procedures.benches.interface import SnrBench
from procedures.notebook import Notebook
from procedures.points.point import Point, read_points
from procedures.points.scale import Scale
from procedures.rules.control import check_any_error, check_control, check_silence
from procedures.rules.data import check_data
from procedures.rules.theory import check_shannon, check_theory


def apply_rules(notebook: Notebook, bench: SnrBench | None, roles: Mapping[str, Any]) -> None:
    """`bench` is None for a procedure that counted by its own means, or not at all."""
    points = _every_count(notebook, bench)
    target = _target(notebook)
    check_shannon(notebook, bench, points)
    if bench:
        points += check_control(bench, points, target)
    elif {"generator", "error_counter"} <= roles.keys():
        check_silence(notebook, roles["generator"], roles["error_counter"])
    elif not notebook.has_instruments:
        check_any_error(notebook, points)
    check_theory(notebook, bench, points, target)
    outside = bench.outside_range if bench else set()
    check_data(notebook, [point for point in points if point.series not in outside], target)


def is_impossible(notebook: Notebook, bench: SnrBench) -> bool:
    """Fail a run whose counts so far no receiver can give. They may be why it could not go on."""
    return check_shannon(notebook, bench, _every_count(notebook, bench))


def _every_count(notebook: Notebook, bench: SnrBench | None) -> list[Point]:
    """The bench's log, and any rows that it lacks: those of a table, or of an earlier release."""
    frames = bench.scale.frames if bench else any("fer" in row for row in notebook.rows)
    scale = replace(Scale.of(notebook, notebook.link), frames=frames)
    links = bench.links if bench else {}
    scales = {series: Scale.of(notebook, link) for series, link in links.items()}
    logged = [Point.read(row, scales.get(row.get("series", ""), scale)) for row in notebook.counts]
    known = {(point.trials, point.errors) for point in logged}
    rows = [point for point in read_points(notebook.rows, scale) if point.trials or point.ratio]
    return logged + [point for point in rows if (point.trials, point.errors) not in known]


def _target(notebook: Notebook) -> float | None:
    """The rate that the DUT is held to: that of a check on the rate itself, or `limits.target`."""
    checks = (notebook.results[rate].high for rate in ("ber", "fer") if rate in notebook.results)
    return next(filter(None, checks), notebook.limits.target)
