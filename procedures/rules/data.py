"""All that was sent is right, wrong or lost, and nothing else comes out."""

from __future__ import annotations

import math
from collections.abc import Sequence

from scipy import special

from procedures.judging.judgement import HIGH_BER
from procedures.notebook import Notebook
from procedures.points.point import Point, Purpose, counted
from procedures.results import (
    FALSE_FRAMES,
    FALSE_RATE,
    LOST_BITS,
    PAYLOAD_RATE,
    REPEATED_FRAMES,
    SLIPS,
    Quantity,
)

_USUAL_FER = 0.1
_NEGLIGIBLE = 0.1  # of the errors that the target allows, which moves a curve by about 0.05 dB
_LOST_AT_A_SLIP = 64  # bits, which the checker cannot place on either side of it
_BY_CHANCE = 0.999
_EDGE_OF_LOCK_DB = 1.0  # within which a DUT may lock at one try and not at the next
_PHASES = {"inverted_bits": "inverted", "rotated_bits": "rotated or mirrored"}


def check_data(notebook: Notebook, points: Sequence[Point], target: float | None) -> None:
    """Judge what the error rate leaves out, in the counts at which that rate is good enough."""
    points = [point for point in points if point.purpose is not Purpose.CONTROL]
    measured = [point for point in counted(points) if point.trials]
    if not measured:
        return
    frames = measured[0].scale.frames
    good_rate = target or (_USUAL_FER if frames else HIGH_BER)
    good = [point for point in measured if point.rate <= good_rate]
    tally = _Tally(notebook, good or [min(measured, key=lambda point: point.rate)])
    if frames:
        advice = "; if they are the DUT's log, let dut.frames.find pick out the payloads"
        fault = f"frames that were never sent came out{advice}"
        if notebook.dut and notebook.dut.has_unknown_content:
            fault = "frames that the clean decode lacks came out in noise, and may be false"
        tally.forbid(FALSE_FRAMES, fault, _false_frames_by_the_hour(tally))
        tally.forbid(SLIPS, "frames came out in another order than they were sent in")
        tally.state(REPEATED_FRAMES, tally.total("repeated"))
    else:
        tally.forbid(SLIPS, "the DUT's data slipped, or changed their phase")
        _check_lost_bits(tally, target)
        _check_lock(notebook, points, good)
        _state_phase(tally)


def has_data_faults(notebook: Notebook, point: Point, target: float) -> bool:
    """Whether one count of bits has slipped, or lost too many, and no limit allows for that."""
    if point.scale.frames:
        return False
    tally = _Tally(notebook, [point])
    has_slipped = bool(tally.total(SLIPS.name)) and not tally.is_allowed(SLIPS)
    return has_slipped or _loses_too_many(tally, target)


class _Tally:
    """The events of some counts."""

    def __init__(self, notebook: Notebook, points: Sequence[Point]) -> None:
        self.notebook, self.points = notebook, points
        self.sent = sum(point.trials + point.lost for point in points)
        self.among = f"in the {self.sent:,} {points[0].scale.trials} with the fewest errors"

    def total(self, name: str) -> int:
        return sum(point.events(name) for point in self.points)

    def is_allowed(self, quantity: Quantity) -> bool:
        return f"max_{quantity.key}" in self.notebook.limits.on(quantity)

    def state(self, quantity: Quantity, count: int) -> None:
        is_counted = any(p.count and quantity.name in p.count.events for p in self.points)
        if count or is_counted or self.notebook.limits.on(quantity):
            self.notebook.result(quantity, count, note=self.among)

    def forbid(self, quantity: Quantity, fault: str, tolerated: float = 0) -> None:
        """State it; and without a limit that allows some, any beyond these withhold the pass."""
        self.state(quantity, count := self.total(quantity.name))
        if count > tolerated and not self.is_allowed(quantity):
            self.withhold(quantity, count, fault)

    def withhold(self, quantity: Quantity, count: int, fault: str) -> None:
        found = f"{quantity.label}: {count:,} {self.among}"
        reason = f"{fault} ({found}); limits.max_{quantity.key} can allow them"
        self.notebook.withhold_pass(quantity.label, reason)


def _false_frames_by_the_hour(tally: _Tally) -> float:
    """As many as these counts may hold by chance, at a rate that the run is judged against."""
    results, dut = tally.notebook.results, tally.notebook.dut
    if not (dut and FALSE_RATE.name in results and (most := results[FALSE_RATE.name].high)):
        return 0
    rate = float(results[PAYLOAD_RATE.name].value) * float(results["duty"].value)
    hours = 8 * dut.framing.bytes * tally.sent / rate / 3600
    return math.ceil(special.pdtrik(_BY_CHANCE, most * hours))


def _check_lost_bits(tally: _Tally, target: float | None) -> None:
    lost = sum(point.lost for point in tally.points)
    tally.state(LOST_BITS, lost)
    if _loses_too_many(tally, target):
        fault = "the error rate leaves out too many bits; if the DUT is acquiring, raise dut.skip"
        tally.withhold(LOST_BITS, lost, fault)


def _loses_too_many(tally: _Tally, target: float | None) -> bool:
    """A DUT that had guessed the bits that it lost would have half of them wrong."""
    lost = sum(point.lost for point in tally.points)
    at_slips = _LOST_AT_A_SLIP * tally.total(SLIPS.name)  # which stand or fall with the slips
    allowed_errors = target * tally.sent if target else sum(p.errors for p in tally.points)
    return (lost - at_slips) / 2 > _NEGLIGIBLE * allowed_errors and not tally.is_allowed(LOST_BITS)


def _check_lock(notebook: Notebook, points: Sequence[Point], good: Sequence[Point]) -> None:
    """An error analyzer cannot follow a slip, and loses the pattern instead."""
    for point in points:
        if point.status.is_out_of_lock and _is_above_edge_of_lock(point, points, good):
            reason = (
                f'a count at {point.place} has the status "{point.status}", although the DUT works '
                f"at a lower {point.axis.noun}"
            )
            notebook.withhold_pass("lock", reason)


def _is_above_edge_of_lock(lost: Point, points: Sequence[Point], good: Sequence[Point]) -> bool:
    """Far above a good count; or just above one, if the DUT still locks where it errs more.

    Short counts can fall between a DUT's losses, so only one as long shows that they end higher up.
    """
    curve = [p for p in counted(points) if (p.series, p.axis) == (lost.series, lost.axis)]
    works = min((point.x for point in curve if point in good), default=math.inf)
    locks_lower = any(point.x < works for point in curve)
    holds_higher = any(point.x >= lost.x and point.trials >= lost.trials for point in curve)
    return lost.x > works + (_EDGE_OF_LOCK_DB if holds_higher and not locks_lower else 0.0)


def _state_phase(tally: _Tally) -> None:
    shares = {word: tally.total(name) / tally.sent for name, word in _PHASES.items()}
    found = {word: min(share, 1.0) for word, share in shares.items() if share}
    if found:
        note = " and ".join(f"{100 * share:.3g} % came {word}" for word, share in found.items())
        tally.notebook.result("data_phase", ", ".join(found), note=f"{note}; the checker undid it")
