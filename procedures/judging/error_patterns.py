"""What the places of a curve's errors say about their cause, in words and in dB."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Integers, Reals
from dsp.bits import (
    Period,
    Places,
    Shape,
    Timeline,
    before_growth,
    bursts,
    find_period,
    growth,
    settling,
    shape_in_frames,
)
from dsp.statistics import Cost, is_known
from procedures.charts.error_places import Fold, chart_places
from procedures.judging.counted_curve import CountedCurve, in_blocks
from procedures.notebook import Notebook

# The shortest settling, the shortest period, and the widest gap in a burst: in bits, in frames.
# A period of a few bits is normal, since the bits of a symbol or a punctured code are unequal.
_SHORTEST = {"bits": (16, 24, 16), "frames": (1, 2, 1)}
_SETTLED = 2  # times the crowded stretch, after which its tail has gone too
_MOSTLY_LOST = 0.01  # the share of its errors that are counted, if they come before lock
_QUARTERS, _STEPS = 4, 16
_WANDERING = 3  # a hundred fades that outlast so many batches leave too few in each
_SHAPES = {
    Shape.GROWING: ("grow along", "drift within", "as when the carrier or the clock drifts"),
    Shape.FALLING: ("crowd at the start of", "settling in", "as when a loop settles each time"),
    Shape.AT_BOTH_ENDS: (
        "grow toward both ends of",
        "drift within",
        "as when one estimate serves a carrier or a clock that drifts",
    ),
    Shape.INSIDE: ("crowd in one part of", "a weak part of", "as when a gain or an estimate jumps"),
}

# A batch's trials and errors between some edges, without the errors that are due to one cause
Spared = Callable[[Places, Integers], Reals]


@dataclass(frozen=True)
class Finding:
    """A cause, how it shows, and what it costs. The theory expects `expected_db` of that."""

    cause: str
    note: str
    cost: Cost | None
    expected_db: float = 0.0
    loses_data: bool = False  # in place of errors, so that it costs no dB


class ErrorPatterns:
    """States each pattern that is significant, and charts where the errors lie."""

    def __init__(self, notebook: Notebook, curve: CountedCurve) -> None:
        assert notebook.dut
        self._notebook, self._dut = notebook, notebook.dut
        self._curve = replace(curve, points=[each for each in curve.points if each.point.ok])
        self._unit = "frames" if self._dut.counts_frames else "bits"
        self._batches = [batch for each in curve.points for batch in each.batches]
        self._whole = [Timeline.of(batch.places) for batch in self._batches]
        usual = np.median([len(batch.places.counted) for batch in self._batches])
        self._wanders = bool(curve.least_trials > _WANDERING * usual)
        self._settling = settling(self._whole, _SHORTEST[self._unit][0], wanders=self._wanders)
        self._settled = max(_SETTLED * self._settling, self._dut.skip)
        self._steady = [each.after(self._settled) for each in self._whole]

    def find(self) -> list[Finding]:
        _, shortest, gap = _SHORTEST[self._unit]
        period = find_period(self._by_data(), shortest)
        uneven = [*self._with_time(), *self._in_period(period)]
        found = bursts(self._steady, gap)
        if found and found.are_clear and not uneven:  # an uneven rate bunches errors by itself
            note = (
                f"errors come in bursts of so many on average, where independent ones would give "
                f"{found.independent_mean:.1f}; that is normal after a decoder or differential "
                "coding, and in fading or impulsive noise"
            )
            self._notebook.result("errors_per_burst", round(found.mean, 1), note=note)
        chart_places(self._notebook, self._unit, self._fold(period), self._whole, found, gap)
        return [*self._at_start(), *uneven, *self._in_frames()]

    def _at_start(self) -> Iterator[Finding]:
        if not (length := self._settling):
            return
        first = f"{length:,} {self._unit}" if length > 1 else "frame"
        seen = f"errors crowd at the start, in the first {first}, while the receiver settles"
        advice = "dut.skip leaves them out, so they cost nothing here"
        if self._dut.skip < self._settled:
            advice = f"dut.skip = {self._settled} would leave them out, with any tail"
        self._notebook.result(f"settling_{self._unit}", length, note=f"{seen}; {advice}")
        if length <= self._dut.skip:
            return
        counted = sum(np.count_nonzero(each.places.errors < length) for each in self._batches)
        wrong = sum(each.between(np.array([self._dut.skip, length]))[0] for each in self._whole)
        if counted < _MOSTLY_LOST * wrong:
            note = f"the first {first} after a start are lost, so the BER does not show them"
            yield Finding("settling", note, None, loses_data=True)
            return

        def settled(places: Places, edges: Integers) -> Reals:
            start = max(min(self._settled, (length + places.counted.stop) // 2), length)
            return in_blocks(places, np.maximum(edges, start))

        note = f"errors crowd in the first {first}; the cost depends on the length of a batch"
        yield Finding("settling", note, self._cost(settled))

    def _with_time(self) -> Iterator[Finding]:
        if growth(self._steady, wanders=self._wanders) == 1:
            return
        seen = "grow with the time since the start"
        note = "as when a carrier or a clock is not tracked, or a lock is not regained"
        self._notebook.result("errors_with_time", seen, note=note)
        end = self._settled + before_growth(self._steady)

        def early(places: Places, edges: Integers) -> Reals:
            return in_blocks(places, np.clip(edges, self._settled, end))

        note = f"errors {seen}; the cost is against the first {end:,} {self._unit}"
        yield Finding("drift since the start", note, self._cost(early))

    def _in_period(self, period: Period | None) -> Iterator[Finding]:
        if period is None:
            return
        length = f"about {period.trials:,.0f} {self._unit}"
        cause, seen = "a periodic fault", f"errors recur with a period of {length}"
        if period.shape in _SHAPES and self._unit == "bits":
            verb, noun, example = _SHAPES[period.shape]
            cause, seen = f"{noun} a frame", f"errors {verb} a frame or block of {length}"
            self._notebook.result("errors_in_frame", f"{verb} a frame", note=example)
        note = "errors recur with this period"
        note += "" if period.is_tied else ", which is not tied to the data"
        self._notebook.result(f"error_period_{self._unit}", round(period.trials, 1), note=note)
        if not period.is_tied:
            yield Finding(cause, seen, None)
            return
        steps = int(min(_STEPS, period.trials))
        width = max(steps // _QUARTERS, 1)

        def step_of(trials: Integers) -> Integers:
            return (trials % period.trials * steps / period.trials).astype(np.int64)

        shares = np.bincount(step_of(np.arange(round(_STEPS * period.trials))), minlength=steps)
        errors = sum(np.bincount(step_of(each.wrong), minlength=steps) for each in self._steady)
        windows = (np.arange(steps)[:, None] + np.arange(width)) % steps
        best = windows[np.argmin((errors / shares)[windows].sum(axis=1))]

        def in_best(places: Places, edges: Integers) -> Reals:
            wrong = places.errors[np.isin(step_of(places.errors), best)]
            share = shares[best].sum() / shares.sum()
            return np.asarray(in_blocks(places, edges, wrong) * [[share], [1]])

        yield Finding(cause, f"{seen}; the cost is against its best part", self._cost(in_best))

    def _in_frames(self) -> Iterator[Finding]:
        if self._unit == "bits":
            return
        bits = 8 * self._dut.framing.bytes
        if (shape := shape_in_frames(damage := self._damage(), bits)) is None:
            return
        verb, noun, example = _SHAPES[shape]
        self._notebook.result("errors_in_frame", f"{verb} a frame", note=example)
        are_late = np.mean(np.concatenate(damage) % bits) > bits / 2
        start = bits * (3 / 8 if shape is Shape.AT_BOTH_ENDS else 0 if are_late else 3 / 4)

        def in_best(places: Places, edges: Integers) -> Reals:
            """A frame is taken as four of its best quarter. One that never came stays lost."""
            frames, along = np.divmod(places.damage, bits)
            hit = np.unique(frames[(along >= start) & (along < start + bits / _QUARTERS)])
            sent, unseen = in_blocks(places, edges, np.setdiff1d(places.errors, frames))
            hits = in_blocks(places, edges, hit)[1]
            share = hits.sum() / max((sent - unseen).sum(), 1)
            each_hit = sum((1 - share) ** power for power in range(_QUARTERS))
            return np.array([sent, unseen + each_hit * hits])

        note = f"errors {verb} a frame; the cost is against its best quarter"
        yield Finding(f"{noun} a frame", note, self._cost(in_best))

    def _cost(self, spared: Spared) -> Cost | None:
        """How far the judged point lies from the curve that has none of a cause's errors."""
        curve, confidence = self._curve, self._notebook.measure.confidence
        if (at := curve.judged) is None:
            return None
        drawn = []
        for each in curve.points:
            edges = curve.edges(each.places)
            drawn.append(
                curve.drawn(*(map(way, each.places, edges) for way in (in_blocks, spared)))
            )
        worse, better = np.stack(drawn, axis=1)
        # Where too few errors are left to make a curve, lower points are laid on the measured one.
        ways = [(-1, better, at, worse[at])]
        ways += [(1, worse, lower, better[lower]) for lower in range(at, -1, -1)]
        for sign, joined, point, rates in ways:
            if is_known(rates) and (gap := curve.gap(joined, point, rates)) is not None:
                cost = Cost.of(sign * gap, float(np.median(rates)), confidence)
                return replace(cost, surely=cost.low)  # the pattern has passed its own test
        bounds = (
            curve.bound(worse, rates, snr_db, confidence)
            for snr_db, rates in zip(curve.snrs, better, strict=True)
        )
        return max(filter(None, bounds), key=lambda cost: cost.db, default=None)

    def _by_data(self) -> list[Timeline]:
        """The batches, with those that carried the same data laid over one another."""
        alike: dict[object, list[Timeline]] = defaultdict(list)
        for batch, timeline in zip(self._batches, self._steady, strict=True):
            data = (batch.number, batch.trials) if self._dut.has_own_signal else batch
            alike[None if self._dut.recording else data].append(timeline)
        return [
            Timeline(
                np.sort(np.concatenate([each.wrong for each in group])),
                self._settled,
                max(each.stop for each in group),
            )
            for group in alike.values()
        ]

    def _damage(self) -> list[Integers]:
        first = self._settled * 8 * self._dut.framing.bytes
        return [each.places.damage[each.places.damage >= first] for each in self._batches]

    def _fold(self, period: Period | None) -> Fold | None:
        """The frame if its wrong bits are known, or else the period, or else the byte."""
        if self._unit == "frames" and any(map(len, damage := self._damage())):
            return Fold(damage, 8 * self._dut.framing.bytes, "frame", "bits")
        wrong = [each.wrong for each in self._steady]
        if period:
            return Fold(wrong, period.trials, "period", self._unit, period.is_tied)
        return Fold(wrong, 8, "byte", "bits") if self._unit == "bits" else None
