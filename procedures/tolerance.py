"""How far off a signal may be, in frequency, clock, drift or level, and still be received."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from dsp.bits import Count
from dsp.errors import InputError
from dsp.units import Dbm, Decibels, Ratio
from procedures.benches.interface import SnrBench, series_of
from procedures.benches.rf.levels import level_bench
from procedures.charts.ranges import RangeChart
from procedures.notebook import Notebook
from procedures.points.point import Point, Status
from procedures.results import RANGES, REQUIRED, SENSITIVITY, measures
from procedures.rules.data import has_data_faults
from procedures.search import stresses
from procedures.search.keys import NAMED, key_stress
from procedures.search.range_report import FoundEdge, limit_on, state_range
from procedures.search.ranges import USUAL_PRECISION, Side, clearing, pooled
from procedures.search.search import Search, Span
from procedures.search.sensitivity import SENSITIVITY_RESULTS, UNCALIBRATED, working_target
from procedures.search.stresses import Stress
from procedures.search.trials import NOMINAL, Trials
from procedures.search.working_point import set_up_to_work, working_dbm, working_snr

_MOST_SENSITIVITY_DBM = -30.0
_NEARLY = 0.9
_WORKING_POINT = "working_snr_db", "working_ebn0_db", "wanted_level_dbm"
_RANGE_RESULTS = [quantity for results in RANGES.values() for quantity in results]


def _listed(names: Any) -> Any:
    return [name.strip() for name in names.split(",")] if isinstance(names, str) else names


Names = Annotated[tuple[str, ...], BeforeValidator(_listed), Field(min_length=1)]


@measures(*_RANGE_RESULTS, REQUIRED, *SENSITIVITY_RESULTS, *_WORKING_POINT)
def tolerance(
    notebook: Notebook,
    bench: SnrBench,
    *,
    of: Names | None = None,
    above_db: Annotated[Decibels, Field(gt=0, le=100)] = 3.0,
    wanted_dbm: Dbm | None = None,
    steps: Annotated[int, Field(ge=2, le=1000)] = 8,
    precision: Annotated[Ratio, Field(ge=0.005, le=0.3)] = USUAL_PRECISION,
) -> None:
    """Find the range of frequency, clock, drift or level in which the DUT meets its target."""
    if notebook.measure.sweep:
        raise InputError("tolerance finds its own values; leave out --sweep, and name a key in of")
    rules = Search.of(notebook, Span(0.0, 0.0, 0.0), working_target(bench), precision=0.0)
    first = _set_up(bench, wanted_dbm)
    names = _choose(first, of)
    if (trials := _at_working_point(first, above_db, wanted_dbm)) is None:
        return
    notebook.plan([{"step": 1}])
    if _works_at_nominal(trials, rules):
        hertz = 0.0, 0.0
        for name in names:
            if name == "drift" and hertz[0] == hertz[1]:
                notebook.result(RANGES[name].tolerance, math.nan, note="no frequency offset works")
                continue
            stress = _stress(name, trials, hertz)
            low, high = _find_range(trials, stress, rules, steps, precision)
            hertz = (-low.edge.inner, high.edge.inner) if name == "frequency" else hertz
    trials.restore()


def _set_up(bench: SnrBench, wanted_dbm: float | None) -> Trials:
    """A first guess of where to work. At RF no noise is added, unless an SNR is given."""
    notebook = bench.notebook
    if wanted_dbm is not None:
        level_bench(bench, "the option wanted_dbm")
        if notebook.measure.snr:
            raise InputError("tolerance works at one level or at one SNR; give only one of them")
    if notebook.measure.snr or not bench.sets_levels:
        notebook.cannot_judge(SENSITIVITY, "the run sets an SNR, and no level")
        return Trials(bench, set_up_to_work(bench))
    notebook.cannot_judge(REQUIRED, "at RF, the run adds no noise")
    bench.set_up(notebook.link, lowest_snr_db=math.inf)
    return Trials(bench, math.inf)


def _choose(trials: Trials, asked: tuple[str, ...] | None) -> list[str]:
    """The quantities to search along. One that was asked for is refused if it cannot be set."""
    notebook, left_out = trials.bench.notebook, {}
    names = list(dict.fromkeys(asked or NAMED))
    if "drift" in names:  # its ramps must stay inside the frequency range
        names = list(dict.fromkeys(["frequency", *names]))
    chosen = {}
    for name in reversed(names):
        try:
            stress = _stress(name, trials, (-1.0, 1.0))
            chosen[stress.name] = stress.results
        except InputError as error:
            if asked:
                raise InputError(f"procedure.tolerance.of: {name}: {error}") from None
            left_out[name] = str(error)
    reasons = "; ".join(f"{name}: {reason}" for name, reason in reversed(left_out.items()))
    if not chosen:
        raise InputError(f"this bench can move nothing but a key that is named in of; {reasons}")
    if left_out:
        notebook.result("left_out", ", ".join(reversed(left_out)), note=reasons)
    measured = {quantity for results in chosen.values() for quantity in results}
    for name, results in RANGES.items():
        for quantity in (each for each in results if each not in measured):
            notebook.cannot_judge(quantity, left_out.get(name, "this run does not find that range"))
    if list(chosen.values()).count(RANGES["key"]) > 1:
        for quantity in RANGES["key"]:
            if notebook.limits.on(quantity):
                raise InputError(f"a limit on {quantity.name} needs a run with only one key in of")
    return list(reversed(chosen))


def _stress(name: str, trials: Trials, hertz: tuple[float, float]) -> Stress:
    bench = trials.bench
    match name:
        case "frequency":
            return stresses.frequency(bench)
        case "clock":
            return stresses.clock(bench)
        case "crystal":
            return stresses.crystal(bench)
        case "drift":
            return stresses.drift(bench, *hertz)
        case "level":
            return stresses.level(bench, trials.snr_db, trials.dbm)
    return key_stress(bench, name, trials.snr_db)


def _at_working_point(first: Trials, above_db: float, wanted_dbm: float | None) -> Trials | None:
    """None if the DUT has no sensitivity. The threshold's own counts lie outside every range."""
    bench, notebook = first.bench, first.bench.notebook
    if not (notebook.limits.on(REQUIRED) or notebook.limits.on(SENSITIVITY)):
        bench.outside_range.add(series_of(notebook.link))
    if math.isfinite(first.snr_db):
        snr_db, scale = working_snr(bench, above_db), bench.scale
        notebook.result(f"working_{scale.axis}_db", scale.to_axis(snr_db), "dB")
        return Trials(bench, snr_db)
    if wanted_dbm is None:
        wanted_dbm = working_dbm(level_bench(bench, "tolerance"), above_db, _MOST_SENSITIVITY_DBM)
    else:
        notebook.cannot_judge(SENSITIVITY, "with the option wanted_dbm, it is not searched for")
    lowest, highest = bench.level_span
    if wanted_dbm < lowest or wanted_dbm > highest:
        raise InputError(
            f"the generator delivers {lowest:.1f} to {highest:.1f} dBm, and not {wanted_dbm:g} dBm"
        )
    if math.isnan(wanted_dbm):
        return None
    notebook.result("wanted_level_dbm", wanted_dbm, "dBm", note="at the DUT's input")
    return Trials(bench, math.inf, wanted_dbm)


def _works_at_nominal(trials: Trials, rules: Search) -> bool:
    notebook = trials.bench.notebook
    while step := clearing(rules, points := trials.points(NOMINAL), 0.0):
        trials.count(None, step)
    last, where = points[-1], f"there is no range, since at {trials.place} with nothing off"
    if not last.ok:
        if last.status.is_out_of_lock:
            notebook.fail("reception", f"{where} the DUT gives no data that can be followed")
        return False
    (count,) = pooled(points)
    if count.rate > rules.target:
        low, high = count.interval(rules.confidence)
        rate = f"{last.scale.rate.upper()} {count.rate:.2g} ({low:.2g} to {high:.2g})"
        object_to = notebook.fail if low > rules.target else notebook.withhold_pass
        object_to("reception", f"{where} the DUT does not reach the target: {rate}")
        return False
    if any(has_data_faults(notebook, point, rules.target) for point in points):
        notebook.result("range", math.nan, note=f"{where} the data slipped or were lost")
        return False
    return True


def _find_range(
    trials: Trials, stress: Stress, rules: Search, steps: int, precision: float
) -> list[FoundEdge]:
    bench, notebook = trials.bench, trials.bench.notebook
    chart = RangeChart(stress.name, stress.label, stress.results.high.unit, trials.place)
    found = []
    for sign, end in (-1, stress.reach.lowest), (1, stress.reach.highest):
        reach, needed = sign * (end - stress.nominal), limit_on(notebook, stress, sign)
        side = Side(rules, stress.start, reach, stress.is_db, needed, steps, precision)
        while step := side.next_step(points := _on_side(trials, stress, sign, rules)):
            trials.count(stress, replace(step, x=stress.nominal + sign * step.x))
        edge = side.edge(points)
        beyond = [point for point in points if point.x > edge.inner]
        bench.outside_range.update(point.series for point in beyond)
        for point in beyond:
            if point.row["status"] != Status.OK:
                notebook.mark(point.row, "outside the range", excused=True)
        at_reach = stress.reach.above if sign > 0 else stress.reach.below
        found.append(FoundEdge(sign, edge, _why_a_bound(beyond, edge.inner, reach, at_reach)))
        if not edge.is_bound:
            chart.edges.append(stress.nominal + sign * edge.distance)
        if needed:
            chart.limits.append(stress.nominal + sign * needed)
    trials.restore()

    is_nominal_dbm = stress.results is RANGES["rf level"] and not bench.has_calibrated_levels
    state_range(notebook, stress, found, trials.place, UNCALIBRATED if is_nominal_dbm else "")
    points = [replace(point, x=stress.nominal) for point in trials.points(NOMINAL)]
    points += trials.points(stress.name)
    chart.unlocked = [point.x for point in points if _is_unlocked(notebook, point, rules)]
    chart.draw(notebook, pooled(points), rules.target)
    return found


def _why_a_bound(beyond: list[Point], inner: float, reach: float, at_reach: str) -> str:
    """What ended a search that met no edge."""
    if unset := [point for point in beyond if not point.ok]:
        row = min(unset, key=lambda point: point.x).row
        return str(row.get("note") or f'the next count has the status "{row["status"]}"')
    if inner < _NEARLY * reach:
        return "further out, the error rate stays too near the target to tell"
    return at_reach


def _on_side(trials: Trials, stress: Stress, sign: int, rules: Search) -> list[Point]:
    """The nominal counts and those of one side, by their distances. A slip is a miss."""
    points = trials.points(NOMINAL)
    for point in trials.points(stress.name):
        if sign * (point.asked - float(f"{stress.nominal:.12g}")) < 0:
            continue
        point = replace(point, x=float(f"{max(sign * (point.x - stress.nominal), 0.0):.8g}"))
        if _is_unlocked(trials.bench.notebook, point, rules):
            length = rules.short_step(0.0).trials
            blocks = np.array([[length, length if rules.frames else length // 2, 0]])
            point = replace(point, status=Status.OK, count=Count(blocks), clumping=1.0)
        points.append(point)
    return points


def _is_unlocked(notebook: Notebook, point: Point, rules: Search) -> bool:
    """Whether the count misses the target in a way that its error rate does not show."""
    if point.ok:
        return point.rate <= rules.target and has_data_faults(notebook, point, rules.target)
    return point.status.is_out_of_lock
