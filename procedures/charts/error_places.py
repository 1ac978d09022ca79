"""Where a run's errors lie: in the frame, in time, and in bursts, beside independent errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from dsp.arrays import Integers, Reals
from dsp.bits import Bursts, Timeline, phasor
from procedures.notebook import Chart, Notebook, Series

_LEAST_ERRORS, _STEPS, _LONGEST_SINGLY = 20, 16, 8
_FIRST_STEP = {"bits": 32, "frames": 1}
_BAND = 0.025, 0.975
_NONE = 1e-9  # errors, in place of 0
_RELATIVE = "relative error rate"
_IN_STEP = 4.0  # the power of a batch's line, over that of chance, which shows its phase


@dataclass(frozen=True, eq=False)
class Fold:
    """Each batch's wrong trials, to be laid over one another every `length`."""

    wrong: Sequence[Integers]
    length: float
    name: str
    unit: str
    is_tied: bool = True


def chart_places(
    notebook: Notebook,
    unit: str,
    fold: Fold | None,
    batches: Sequence[Timeline],
    bursts: Bursts | None,
    gap: int,
) -> None:
    """One figure of the views that these errors allow, from all the points together."""
    if sum(len(each.wrong) for each in batches) < _LEAST_ERRORS:
        return
    panels = [_in_time(notebook, unit, batches)]
    if fold:
        panels.insert(0, _in_frame(notebook, fold))
    if bursts:
        panels.append(_in_bursts(notebook, unit, bursts, gap))
    series = [each for panel in panels for each in panel.series]
    notebook.chart("errors", Chart("Where the errors lie", "", "", series, panels=panels))


def _in_frame(notebook: Notebook, fold: Fold) -> Chart:
    wrong = fold.wrong if fold.is_tied else _in_step(fold)
    edges = np.linspace(0, fold.length, int(min(_STEPS, fold.length)) + 1)
    edges = np.ceil(edges) if fold.length % 1 == 0 else edges
    seen = np.histogram(np.concatenate([[], *wrong]) % fold.length, edges)[0]
    due = seen.sum() * np.diff(edges) / fold.length
    middles, due = (edges[:-1] + edges[1:] - 1) / 2, np.maximum(due, _NONE)
    series = _compared(notebook, "errors_by_place", middles, seen, due, per=due)
    title, label = f"Errors by place in the {fold.name}", f"place in the {fold.name} ({fold.unit})"
    return Chart(title, label, _RELATIVE, series, y_range=(0, max(1.1 * (seen / due).max(), 2)))


def _in_step(fold: Fold) -> list[Reals]:
    """The batches that show their own phase, each with its errors moved to mid-period."""
    lines = [(each, phasor(each, 1 / fold.length)) for each in fold.wrong]
    return [
        np.rint(each + fold.length * (0.5 - np.angle(line) / (2 * np.pi)))
        for each, line in lines
        if abs(line) ** 2 > _IN_STEP * len(each)
    ]


def _in_time(notebook: Notebook, unit: str, batches: Sequence[Timeline]) -> Chart:
    first, stop = _FIRST_STEP[unit], max(each.stop for each in batches)
    edges = np.r_[0, first << np.arange(((stop - 1) // first).bit_length()), stop]
    edges = np.delete(edges, -2) if len(edges) > 2 and stop < 1.2 * edges[-2] else edges
    seen = np.sum([each.between(edges) for each in batches], axis=0)
    trials = np.array([np.diff(np.minimum(edges, each.stop)) for each in batches])
    # Each batch is held to its rate in its second half, which no settling has raised.
    due = np.array([each.after(each.stop // 2).rate for each in batches]) @ trials
    due = due if due.any() else np.array([each.rate for each in batches]) @ trials
    middles = (edges[:-1] + edges[1:] + 1) / 2
    shown = due > 0
    seen, due = seen[shown], due[shown]
    series = _compared(notebook, "errors_by_time", middles[shown], seen, due, per=due)
    label = f"{unit} since the start, with the skipped ones"
    y_range = 0.1, 2 * float((seen / due).max(initial=5))
    return Chart("Errors by time since the start", label, _RELATIVE, series, "log-log", y_range)


def _in_bursts(notebook: Notebook, unit: str, bursts: Bursts, gap: int) -> Chart:
    longest = max(int(bursts.sizes.max()), 4)
    edges = np.arange(min(longest, _LONGEST_SINGLY) + 1)
    edges = np.r_[
        edges, edges[-1] << np.arange(1, int((longest - 1) // edges[-1]).bit_length() + 1)
    ]
    seen = np.histogram(bursts.sizes - 0.5, edges)[0]
    due, widths = -np.diff(bursts.expected_over(edges)), np.diff(edges)
    middles = (edges[:-1] + edges[1:] + 1) / 2
    series = _compared(notebook, "errors_by_burst", middles, seen, due, widths)
    label = f"errors in a burst, at most {gap} bits apart"
    label = label if unit == "bits" else "frames lost in a row"
    y_range = 0.5 / float(widths.max()), 3 * float(max(seen.max(), due.max()))
    return Chart("Bursts by length", label, "bursts of each length", series, "log-log", y_range)


def _compared(
    notebook: Notebook, name: str, x: Reals, seen: Integers, due: Reals, per: Integers | Reals
) -> list[Series]:
    """The counts, and the band in which 95 % of those of independent errors would lie."""
    low, high = (np.ceil(special.pdtrik(end, np.maximum(due, _NONE))) / per for end in _BAND)
    notebook.save(name, x=x, seen=seen / per, independent=due / per, low=low, high=high)
    return [
        Series("x", "seen", "measured", name, "marks"),
        Series("x", "independent", "independent errors (95 % band)", name, "dashed", "low", "high"),
    ]
