"""From cold starts and from noise alone to results, each with its interval."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Reals
from dsp.statistics import (
    binomial_interval,
    clumping,
    independent_events,
    poisson_interval,
    quantile_interval,
)
from dsp.units import format_quantity
from procedures.notebook import Notebook
from procedures.results import ACQUISITION, ACQUISITION_TIME, FALSE_FRAMES, FALSE_RATE

HOUR = 3600.0
_SHOW_SCATTER = 10  # false frames; fewer count as independent, unless they clearly come together
_TRIALS_PER_EVENT = 1e6  # so many that a binomial count is a Poisson one


@dataclass(frozen=True, eq=False)
class Starts:
    """Each burst's time to its first right data, which is infinite if none came.

    The true time lies between `earliest` and `latest`. A burst lasts `burst_seconds`, and is
    `worth` less than an independent one if a recording of noise was used twice.
    """

    earliest: Reals
    latest: Reals
    burst_seconds: float
    worth: float

    def share(self, count: float | Reals, confidence: float) -> tuple[Reals, Reals]:
        """The interval of the probability of what so many of the bursts did."""
        return binomial_interval(self.worth * count, self.worth * len(self.latest), confidence)


def state_probability(
    notebook: Notebook, starts: Starts, surely: int, perhaps: int, what: str
) -> None:
    """`surely` bursts gave `what` is asked of them, and `perhaps` as many as that may have."""
    confidence, bursts = notebook.measure.confidence, len(starts.latest)
    low, high = starts.share(surely, confidence)[0], starts.share(perhaps, confidence)[1]
    note = f"{surely:,} of {bursts:,} bursts gave {what}"
    notebook.result(ACQUISITION, surely / bursts, interval=(float(low), float(high)), note=note)


def state_time(notebook: Notebook, starts: Starts, share: float, until: str) -> None:
    """A burst that never acquires ranks as the slowest, so it can only lengthen the time."""
    confidence = notebook.measure.confidence
    low = quantile_interval(starts.earliest, share, confidence, starts.worth)[0]
    high = quantile_interval(starts.latest, share, confidence, starts.worth)[1]
    time, median = map(float, np.quantile(starts.latest, [share, 0.5], method="inverted_cdf"))
    note = f"for {100 * share:g} % of the bursts, from the signal's start to {until}"
    if math.isfinite(median):
        note += f"; the median is {seconds_text(median)}"
    if never := int(np.isinf(starts.latest).sum()):
        note += f"; {never:,} gave no right data in {seconds_text(starts.burst_seconds)}"
    elif math.isinf(high):
        note += f"; {len(starts.latest):,} bursts are too few to bound it"
    if not np.array_equal(starts.earliest, starts.latest):
        note += "; the recording does not show how long its preamble is"
    interval = min(max(low, 0.0), starts.burst_seconds), high
    notebook.result(ACQUISITION_TIME, time, interval=interval, note=note)
    if math.isinf(time) and not notebook.limits.on(ACQUISITION):
        reason = (
            f"{never:,} of {len(starts.latest):,} bursts were never acquired; "
            f"limits.min_{ACQUISITION.key} can allow that"
        )
        notebook.withhold_pass(ACQUISITION.label, reason)


def false_rate_interval(frames: Reals, seconds: float, confidence: float) -> tuple[float, float]:
    """For each hour, from the false frames in equal pieces of noise that last so long in all."""
    total = float(frames.sum())
    trials = np.full(len(frames), _TRIALS_PER_EVENT * total)
    if total >= _SHOW_SCATTER:
        cluster = clumping(trials, frames)
    else:
        cluster = total / independent_events(trials, frames) if total else 1.0
    low, high = poisson_interval(total / cluster, confidence)
    return low * cluster * HOUR / seconds, high * cluster * HOUR / seconds


def state_false_frames(notebook: Notebook, frames: Reals, seconds: float) -> None:
    """With none seen, the result is the upper bound, so that it cannot be taken for a zero."""
    confidence, total = notebook.measure.confidence, float(frames.sum())
    low, high = false_rate_interval(frames, seconds, confidence)
    noise = f"in {seconds_text(seconds)} of noise alone"
    if not total:
        note = f"an upper bound at {100 * confidence:g} % confidence: none came {noise}"
        notebook.result(FALSE_RATE, high, interval=(low, high), note=note)
        return
    note = f"{total:,.0f} came {noise}"
    if (frames % 1).any():
        assert notebook.dut
        size = notebook.dut.framing.bytes
        note = f"{total * size:,.0f} bytes came {noise}, and each {size} count as a frame"
    notebook.result(FALSE_RATE, total * HOUR / seconds, interval=(low, high), note=note)
    allowed = notebook.limits.on(FALSE_FRAMES).get("max_false_frames", 0)
    if total > allowed and f"max_{FALSE_RATE.key}" not in notebook.limits.on(FALSE_RATE):
        reason = f"frames that were never sent came out; limits.max_{FALSE_RATE.key} can allow them"
        notebook.withhold_pass(FALSE_RATE.label, reason)


def seconds_text(seconds: float) -> str:
    """A time to three or four figures.

    >>> seconds_text(0.012345), seconds_text(12.345), seconds_text(18000)
    ('12.3 ms', '12.3 s', '18,000 s')
    """
    return f"{seconds:,.0f} s" if seconds >= 100 else format_quantity(float(f"{seconds:.3g}"), "s")
