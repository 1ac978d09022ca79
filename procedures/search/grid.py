"""Searching along the SNR: for the SNR at a target, and for the points of a curve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dsp.errors import InputError
from dsp.link import Link
from dsp.statistics import Crossing, RateCurve, find_crossing
from procedures.benches.interface import SnrBench
from procedures.judging.evidence import independent_counts
from procedures.points.point import MOST_LOST, Point, Purpose, Status, counted
from procedures.points.scale import Scale
from procedures.search.search import Search, Span, Step

LOWEST_EBN0_DB, HIGHEST_EBN0_DB = -20.0, 70.0
_USUAL_EBN0_DB = 10.0
_FINEST_DB = 0.02  # to which a cliff is followed, if no precision is asked for
_ENOUGH = 1.4  # times measure.errors: what the two points around a target are worth on a curve
_ASIDE = 0.35  # of the first two counts from the target, in the log of the rate
_MOST_LOSS_DB = 6.0  # up to which theory says where the second of them belongs

# For bits, and for frames
_TOP = {False: 0.02, True: 0.7}  # the rate at which a curve starts: most modems still keep lock
_FOOT = {False: 2e-4, True: 0.2}  # a rate that a probe can still show
_STEPS_TO_FOOT = {False: 2.5, True: 0.65}

_STEPS_DB = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0)
_PROBE_CONFIDENCE, _MOST_PROBES, _WIDEST_DB = 0.7, 20, 30.0
_ROOM_DB = 4.0  # for noise, below the first probe
_MOST_POINTS = 20
_FLAT_STEPS = 3  # over which a rate that does not halve shows a floor


@dataclass(frozen=True)
class Grid:
    """The SNR of a curve's first point, and the step to the next."""

    first_db: float
    step_db: float

    def first_points(self) -> list[float]:
        return [self.first_db + step * self.step_db for step in range(3)]


def snr_span(bench: SnrBench, link: Link, rate: float) -> Span:
    """It starts where theory has this rate, or else where a usual DUT works."""
    zero_db = Scale.of(bench.notebook, link).snr_over_ebn0_db
    if not math.isfinite(start_db := bench.theory.snr_for(link, rate)):
        start_db = zero_db + _USUAL_EBN0_DB
    return Span(start_db, zero_db + LOWEST_EBN0_DB, zero_db + HIGHEST_EBN0_DB)


def count_step(bench: SnrBench, step: Step) -> Point:
    bench.make_room(step.x)
    return bench.measure(step.x, step.trials, step.errors)


def find_required_snr(
    bench: SnrBench, link: Link, target: float, theory: RateCurve | None = None
) -> tuple[Crossing, list[Point]]:
    """The SNR at which one link meets a target, and the counts, which become no rows."""
    rules = bench.notebook.measure
    span = snr_span(bench, link, target)
    search = Search.of(bench.notebook, span, target, rules.precision_db or _FINEST_DB)
    if not rules.precision_db:
        errors = min(rules.errors, target * bench.most_trials)
        search = replace(search, enough_errors=_ENOUGH * errors)
    bench.set_up(link, lowest_snr_db=span.start - 1)
    points = _around_prediction(bench, theory, target) if theory else []
    search = replace(search, theory=theory)
    points = search.run(lambda step: count_step(bench, step), points)
    return search.crossing(points), points


def _around_prediction(bench: SnrBench, theory: RateCurve, target: float) -> list[Point]:
    """A full count on each side of the target, which is all that most DUTs need."""
    errors, predicted_db = bench.notebook.measure.errors, theory.snr_for(target)
    trials, aside_db = math.ceil(2 * errors / target), _ASIDE / max(theory.slope(target), _ASIDE)
    points, loss_db = [], 0.0
    for side in (-1, 1):
        snr_db = round(predicted_db + loss_db + side * aside_db, 2)
        points.append(point := count_step(bench, Step(snr_db, trials, errors)))
        if not point.ok or not abs(loss_db := point.x - theory.snr_for(point.rate)) < _MOST_LOSS_DB:
            break
    return points


def find_grid(bench: SnrBench, link: Link, target: float | None, name: str) -> Grid:
    """Probe with short counts for the top of the curve and for its steepness.

    The result is kept in the run, so that a resumed run plans the same points.
    """
    if (saved := bench.notebook.load(name)) is None:
        with bench.counting_for(Purpose.SEARCH):
            grid = _probed_grid(bench, link, target or 0.0)
        bench.notebook.save(name, first_db=grid.first_db, step_db=grid.step_db)
        return grid
    return Grid(float(saved["first_db"]), float(saved["step_db"]))


def _probed_grid(bench: SnrBench, link: Link, target: float) -> Grid:
    """Search for the top and the foot, ever more finely until they lie clearly apart."""
    scale, frames = Scale.of(bench.notebook, link), bench.scale.frames
    top_rate = max(_TOP[frames], (1 + target) / 2 if frames else min(3 * target, 0.2))
    span = snr_span(bench, link, top_rate)
    bench.set_up(link, lowest_snr_db=min(span.start - _ROOM_DB, scale.snr_over_ebn0_db))
    probes: list[Point] = []

    def find(span: Span, rate: float, precision_db: float) -> Crossing:
        search = Search(span, rate, precision_db, _PROBE_CONFIDENCE, frames, is_rough=True)
        search = replace(search, most_counts=len(probes) + _MOST_PROBES)
        search.run(lambda step: _probe(bench, step.x, probes), probes)
        return search.crossing(probes)

    for precision_db in (1.0, 0.5, 0.25, 0.125):
        top = find(span, top_rate, precision_db)
        if math.isnan(top.db):
            raise InputError(why_no_curve(probes, top_rate))
        foot = find(replace(span, highest=top.db + _WIDEST_DB), _FOOT[frames], precision_db)
        width_db = _WIDEST_DB if math.isnan(foot.db) else foot.db - top.db
        if width_db >= 2 * precision_db:
            break
    step_db = _widest_step(width_db, frames)
    unit_db = min(step_db, 1.0)
    steps = scale.to_axis(top.db) / unit_db
    first_db = unit_db * (round(steps) if frames else math.ceil(steps))  # bits need lock
    return Grid(scale.to_snr(first_db), step_db)


def _widest_step(width_db: float, frames: bool) -> float:
    """Steps of over 1 dB are kept for slow curves, since a curve bends between its points."""
    widest_db = width_db / _STEPS_TO_FOOT[frames]
    widest_db = min(widest_db, max(width_db / _STEPS_TO_FOOT[False], 1.0))
    return max((step for step in _STEPS_DB if step <= widest_db), default=_STEPS_DB[0])


def _probe(bench: SnrBench, snr_db: float, probes: list[Point]) -> Point:
    """A curve cannot start where the bench cannot count, or where lock is almost lost."""
    point = bench.probe(snr_db := untaken(snr_db, probes))
    if point.count and point.ok and point.lost >= MOST_LOST / 2 * point.count.sent:
        point = replace(point, status=Status.LOST_BITS)
    if not point.ok:
        point = replace(point, status=Status.NO_SYNC, extra={"status": point.columns["status"]})
    probes.append(point := replace(point, asked=snr_db))
    return point


def untaken(snr_db: float, points: Sequence[Point]) -> float:
    """Just beside any point at this SNR, since an SNR names a row and chooses the noise."""
    while any(abs(snr_db - point.asked) < 5e-4 for point in points):
        snr_db += 1e-3
    return round(snr_db, 6)


def why_no_curve(points: Sequence[Point], rate: float) -> str:
    """Why a search over the whole span did not find this rate."""
    lowest, highest = (end(points, key=lambda point: point.asked) for end in (min, max))
    span = f"from {lowest.shown(lowest.asked):.0f} to {highest.shown(highest.asked):.0f} dB"
    if all(point.rate <= rate for point in counted(points)) and highest.ok:
        return (
            f"the DUT's error rate stays below {rate:g} {span}, which no receiver can do; does the "
            "noise reach it, and are dut.bit_rate and dut.sample_rate right?"
        )
    if highest.rate <= rate:
        trials = highest.scale.trials
        return (
            f"no curve was found {span}: the counts are too short to show that the rate falls "
            f"below {rate:g}; raise measure.{trials}"
        )
    status = highest.columns["status"]
    seen = f'the status is "{status}"'
    if highest.ok:
        seen = f"its error rate is {highest.rate:.2g}"
    return (
        f"no curve was found {span}: at the highest, {seen}. Check that the DUT takes this "
        "modulation and code, how its data are read (dut.data, dut.frames, dut.skip) and its level "
        "(dut.rms), or choose points with --snr"
    )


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
    return _at_crossing(ok, target, step) if target else None


def _at_crossing(ok: Sequence[Point], target: float, step: float) -> float | None:
    """Unless a point lies there already."""
    snr_db = find_crossing(independent_counts(ok), target, frames=ok[0].scale.frames).db
    for low, high in pairwise(point.asked for point in ok):
        is_clear = min(snr_db - low, high - snr_db) >= max(0.2 * step, 0.05)
        if is_clear and high - low >= 0.9 * step:
            return low + round((snr_db - low) * 20) / 20
    return None
