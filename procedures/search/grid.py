"""Finding a DUT's curve when no SNRs are given: where it starts, and which point comes next."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dsp.errors import InputError
from dsp.link import Link
from dsp.statistics import Crossing, RateCurve, find_crossing
from procedures.benches.interface import SnrBench
from procedures.judging.evidence import independent_counts
from procedures.notebook import Notebook
from procedures.points.point import MOST_LOST, Point, Purpose, Status, counted
from procedures.points.scale import Scale
from procedures.search.refinement import ROUGH_ERRORS, Refinement

LOWEST_EBN0_DB, HIGHEST_EBN0_DB = -20.0, 70.0
_USUAL_EBN0_DB = 10.0
_TOP_BER, _TOP_FER = 0.02, 0.8  # where a curve starts: most modems still keep lock
_STEPS_DB = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0)
_FIRST_STRIDE_DB, _STEPS_TO_FALL = 4.0, 4
_MOST_POINTS = 20
_FLAT_STEPS = 3  # over which a rate that does not halve shows a floor
_NOT_FOUND = Crossing(math.nan, -math.inf, math.inf)


class NoCurveError(InputError):
    """At no SNR does the DUT's error rate fall."""


@dataclass(frozen=True)
class Grid:
    """The SNR of a curve's first point, and the step to the next."""

    first_db: float
    step_db: float

    def first_points(self) -> list[float]:
        return [self.first_db + step * self.step_db for step in range(3)]


def find_grid(bench: SnrBench, link: Link, target: float | None, name: str) -> Grid:
    """Probe with short counts for the top of the curve and for its steepness.

    The result is kept in the run, so that a resumed run plans the same points.
    """
    if (saved := bench.notebook.load(name)) is None:
        with bench.counting_for(Purpose.SEARCH):
            grid = _search(bench, link, target or 0.0)
        bench.notebook.save(name, first_db=grid.first_db, step_db=grid.step_db)
        return grid
    return Grid(float(saved["first_db"]), float(saved["step_db"]))


def find_required_snr(
    bench: SnrBench, link: Link, target: float, name: str
) -> tuple[Crossing, Point]:
    """Count down one link's curve, and read the SNR that reaches a target. No row is recorded.

    Also gives the point nearest to that SNR, or one that could not be counted.
    """
    rules = bench.notebook.measure
    try:
        grid = find_grid(bench, link, target, name)
    except NoCurveError as error:
        return _NOT_FOUND, Point(bench.scale, Status.NOT_REACHED, note=str(error))
    bench.set_up(link, lowest_snr_db=grid.first_db)
    waiting, refinement = grid.first_points(), refinement_of(bench, target=target)
    points: list[Point] = []
    while waiting:
        snr_db = waiting.pop(0)
        budget = refinement.budget(points, snr_db) if refinement else (None, None)
        points.append(point := bench.measure(snr_db, *budget))
        if not point.ok:
            return _NOT_FOUND, point
        if waiting:
            continue
        if refinement:
            further = next_refined(bench.notebook, refinement, points)
        else:
            further = next_snr(points, target, rules.errors)
        waiting = [] if further is None else [further]
    counts = independent_counts(points)
    found = find_crossing(counts, target, rules.confidence, frames=bench.scale.frames)
    if math.isnan(found.db):
        return found, max(points, key=lambda point: point.asked)
    return found, min(points, key=lambda point: abs(point.asked - found.db))


def refinement_of(
    bench: SnrBench, theory: RateCurve | None = None, target: float | None = None
) -> Refinement | None:
    """None unless the user asks for a precision."""
    rules, target = bench.notebook.measure, target or bench.notebook.limits.target
    if rules.precision_db is None:
        return None
    if target is None:
        raise InputError("measure.precision_db needs limits.target, the error rate it is meant at")
    return Refinement(target, rules.precision_db, rules.confidence, bench.scale.frames, theory)


def next_refined(
    notebook: Notebook, refinement: Refinement, points: Sequence[Point], may_go_on: bool = True
) -> float | None:
    """Like `next_snr`, but until the SNR at the target is known to the precision."""
    snr_db = None
    if may_go_on and math.isinf(refinement.crossing(points).high):
        snr_db = next_snr(points, refinement.target, ROUGH_ERRORS)
    if snr_db is None or snr_db < max(point.asked for point in points):
        snr_db = refinement.next_snr(points)
    if snr_db is None and not refinement.is_met(points):
        notebook.warn(
            f"measure.precision_db = {refinement.precision_db:g} was not reached; the curve must "
            "cross the target, each point needs enough bits or frames, and a measured SNR has an "
            "uncertainty of its own"
        )
    return snr_db


def next_snr(points: Sequence[Point], target: float | None, wanted_errors: int) -> float | None:
    """The SNR to count after these points of one curve, or None if the curve is complete.

    It goes on down the curve until it is past the target, or until errors become too rare to
    count. Then it adds one point where the target is crossed.
    """
    ok = sorted(counted(points), key=lambda point: point.asked)
    snrs = sorted(point.asked for point in points)
    if len(ok) < 2 or len(points) >= _MOST_POINTS:
        return None
    rates = [point.rate for point in ok]
    step = max(np.diff(snrs)[-2:])
    flat = len(rates) > _FLAT_STEPS and rates[-1] > rates[-1 - _FLAT_STEPS] / 2
    trials, errors = ok[-1].trials, ok[-1].errors
    if target:
        past = (errors + 2 * math.sqrt(errors * ok[-1].clumping)) / trials < target / 2
    else:
        past = errors < wanted_errors / 10
    if errors and not past and ok[-1].asked == snrs[-1]:
        snr_db = snrs[-1] + step * (2 if flat else 1)
        return snr_db if snr_db - snrs[0] <= 60 else None
    return _at_crossing(ok, rates, target, step) if target else None


def _at_crossing(
    ok: Sequence[Point], rates: Sequence[float], target: float, step: float
) -> float | None:
    above = [index for index, rate in enumerate(rates) if rate > target]
    if not above or above[-1] == len(ok) - 1:
        return None
    low, high = (ok[above[-1] + side].asked for side in (0, 1))
    ends = np.clip(rates[above[-1] :][:2], target / 100, 0.99)
    snr_db = float(np.interp(math.log(-math.log(target)), np.log(-np.log(ends)), [low, high]))
    if min(snr_db - low, high - snr_db) < max(0.2 * step, 0.05) or high - low < 0.9 * step:
        return None
    return low + round((snr_db - low) * 20) / 20


def _search(bench: SnrBench, link: Link, target: float) -> Grid:
    if bench.scale.frames:
        top = max(_TOP_FER, (1 + target) / 2)
    else:
        top = max(_TOP_BER, min(3 * target, 0.2))
    guess_db = bench.theory.snr_for(link, top)
    scale = Scale.of(bench.notebook, link)
    zero_db, offset_db = scale.snr_over_ebn0_db, scale.axis_offset_db
    guess_db = guess_db if math.isfinite(guess_db) else zero_db + _USUAL_EBN0_DB
    bench.set_up(link, lowest_snr_db=min(guess_db - _FIRST_STRIDE_DB, zero_db))
    probes: dict[float, Point] = {}

    def probe(level_db: float) -> Point:
        if level_db not in probes:
            probes[level_db] = bench.probe(level_db + offset_db)
        return probes[level_db]

    def works(level_db: float) -> bool:
        point = probe(level_db)
        return point.rate <= top and bool(
            point.count and point.count.lost < MOST_LOST / 2 * point.count.sent
        )

    def has_fallen(level_db: float) -> bool:
        return works(level_db) and probe(level_db).rate <= top / (10 if bench.scale.frames else 100)

    ends = [end + zero_db - offset_db for end in (LOWEST_EBN0_DB, HIGHEST_EBN0_DB)]
    start = _bracket(works, float(round(guess_db - offset_db)), *ends)
    if start is None:
        raise NoCurveError(_why_no_curve(probes, top, works(max(probes))))
    start = _narrow(works, start, 1.0)
    fallen = _bracket(has_fallen, start[1], start[0], start[1] + 30) or (0.0, start[1] + 30)
    width = _narrow(has_fallen, fallen, 2.0)[1] - start[1] if fallen[0] else 30.0
    if width <= 2:  # a coded curve may fall within a fraction of a dB
        start = _narrow(works, start, _STEPS_DB[0])
        width = _narrow(has_fallen, (start[0], fallen[1]), 2 * _STEPS_DB[0])[1] - start[1]
    step = max(
        [_STEPS_DB[0], *(each for each in _STEPS_DB if each * _STEPS_TO_FALL <= 1.5 * width)]
    )
    return Grid(start[1] + offset_db, step)


def _bracket(
    holds: Callable[[float], bool], level_db: float, lowest: float, highest: float
) -> tuple[float, float] | None:
    """A level at which a test fails and a higher one at which it holds, in growing strides."""
    stride = -_FIRST_STRIDE_DB if holds(level_db) else _FIRST_STRIDE_DB
    for count in range(1, 100):
        further = min(max(level_db + stride, math.floor(lowest)), math.ceil(highest))
        if further == level_db:
            break
        if holds(further) != holds(level_db):
            return min(level_db, further), max(level_db, further)
        level_db, stride = further, stride * (2 if count % 2 == 0 else 1)
    return None


def _narrow(
    holds: Callable[[float], bool], bracket: tuple[float, float], step_db: float
) -> tuple[float, float]:
    low, high = bracket
    while high - low > 1.5 * step_db:
        middle = low + round((high - low) / 2 / step_db) * step_db
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low, high


def _why_no_curve(probes: dict[float, Point], top: float, works: bool) -> str:
    span = f"from {min(probes):g} to {max(probes):g} dB"
    if works:
        return (
            f"the DUT's error rate stays below {top:g} {span}, which no receiver can do; does the "
            "noise reach it, and are dut.bit_rate and dut.sample_rate right?"
        )
    best = probes[max(probes)]
    seen = f"its error rate is {best.rate:.2g}" if best.ok else f'the status is "{best.status}"'
    return (
        f"no curve was found {span}: at the highest, {seen}. Check how the DUT's data are read "
        "(dut.data, dut.frames, dut.skip) and its level (dut.rms), or choose points with --snr"
    )
