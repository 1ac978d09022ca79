"""A run must show that it can see this DUT's errors: they rise as the signal gets worse."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from instruments.roles import ErrorCounter, Generator
from procedures.benches.interface import SnrBench
from procedures.notebook import Notebook
from procedures.points.point import Axis, Point, Purpose, counted
from procedures.rules.theory import check_shannon
from procedures.search.control import count_control, is_saturated, lowest_x, quick_aim
from procedures.search.sensitivity import usual_dbm

CONTROL = "control"
_SURE = 0.999  # of each of two intervals that must not meet
_STRIDE_DB = 3.0


def check_control(bench: SnrBench, points: Sequence[Point], target: float | None) -> list[Point]:
    """Count in ever more noise, unless the run's own counts show enough. Gives the new counts."""
    notebook = bench.notebook
    measured = [point for point in counted(points) if point.trials]
    best = min(measured, key=lambda point: point.interval(_SURE)[1], default=None)
    if best is None or is_saturated(best):
        if not notebook.has_failed:
            notebook.withhold_pass(CONTROL, "no count shows that the DUT's data can be followed")
        return []
    worse = next((point for point in points if _shows_errors(point, best)), None)
    added: list[Point] = []
    if worse is None and not notebook.has_failed:
        for point in _descent(bench, points, best, target or 0.0):
            added.append(point)
            worse = point if _shows_errors(point, best) else None
            if check_shannon(notebook, bench, [point]) or worse:
                break
    if worse:
        notebook.result(CONTROL, "errors are seen", note=f"{worse.finding}, and {best.finding}")
    elif not notebook.has_failed:
        reason = "no count shows that the bench can see this DUT's errors"
        for last in added[-1:]:
            reason += f", even with {last.finding}" + (f" ({last.note})" if last.note else "")
        notebook.withhold_pass(CONTROL, reason)
    return added


def check_silence(notebook: Notebook, generator: Generator, counter: ErrorCounter) -> None:
    """A procedure that counts by its own means has no noise to add, so the signal is taken away."""
    if notebook.has_failed or not any({"errors", "ber"} & row.keys() for row in notebook.rows):
        return
    generator.output(False)
    if counter.synchronise():
        reason = "the error counter finds the pattern with the signal off, so it is not the DUT's"
        notebook.fail(CONTROL, reason)


def check_any_error(notebook: Notebook, points: Sequence[Point]) -> None:
    """Counts that were made elsewhere cannot be added to, so one of them must show errors."""
    measured = counted(points)
    if measured and not any(point.rate for point in measured):
        reason = "no count has an error, so none shows that errors can be seen; add a lower level"
        notebook.withhold_pass(CONTROL, reason)


def _shows_errors(point: Point, best: Point) -> bool:
    """Whether a count is surely worse than the best one, and was made in worse conditions."""
    is_lower = point.x < best.x if point.series == best.series else point.x <= best.x
    if not (is_lower if point.axis is best.axis else point.purpose is Purpose.CONTROL):
        return False
    if point.ok and point.trials:
        return point.interval(_SURE)[0] > best.interval(_SURE)[1]
    return point.status.is_out_of_lock


def _descent(
    bench: SnrBench, points: Sequence[Point], best: Point, target: float
) -> Iterator[Point]:
    """Short counts from below the run's own, as far down as the bench can go."""
    axis, aim = Axis.SNR if best.axis is Axis.SNR else Axis.LEVEL, quick_aim(bench, target)
    x = min((p.x for p in counted(points) if p.axis is axis), default=math.nan) - _STRIDE_DB
    if axis is Axis.SNR:
        in_theory = bench.theory.snr_for(bench.link, aim)
        x = in_theory if math.isfinite(in_theory) and not in_theory > x + _STRIDE_DB / 2 else x
    elif math.isnan(x):
        x = usual_dbm(bench)
    lowest = lowest_x(bench, axis)
    while x + _STRIDE_DB > lowest:
        yield (point := count_control(bench, axis, max(x, lowest), aim))
        if not point.ok:
            return
        x -= _STRIDE_DB
