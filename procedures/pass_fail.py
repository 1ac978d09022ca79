"""A verdict on the limits from as few bits or frames as will decide it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from dsp.bits import Count
from dsp.errors import InputError
from dsp.statistics import GATES, SequentialTest, degrees_of_freedom
from dsp.units import Decibels
from procedures.benches.interface import SnrBench
from procedures.charts.curve import RATE_LABELS, chart_curves, describe_run
from procedures.judging.judgement import HIGH_BER, HIGH_BER_WARNING, state_calibration
from procedures.notebook import Chart, Notebook, Series
from procedures.points.point import MOST_LOST, Axis, Point, Purpose, read_points
from procedures.points.theory import LinkTheory
from procedures.results import BER, FER, LOSS, REQUIRED, SENSITIVITY, Quantity, declared, measures
from procedures.search.conditions import Condition, at_given_snr, at_level_limit, at_snr_limits
from procedures.search.control import clumping_shown, find_clusters, near_aim

_CHECK_BER, _USUAL_TARGET = 0.01, 1e-5
_FALL_PER_DB = 3.0  # how fast a rate is taken to fall where no theory says
_CHECK_GATES = 64
_FIRST_GATE, _GATE_GROWTH = 1_000_000, 10  # so that a DUT that loses its data is soon given up
_LEAST_ERRORS = 30  # that a DUT at the limit would make, so that bursts of its own may show


@measures(BER, FER, LOSS, REQUIRED, SENSITIVITY)
def pass_fail(
    notebook: Notebook,
    bench: SnrBench,
    *,
    target: Annotated[float, Field(gt=0, le=1e-3)] | None = None,
    margin_db: Annotated[Decibels, Field(ge=0.01, le=3)] = 0.1,
) -> None:
    """Count only until it is decided whether the DUT reaches a target rate within its limit."""
    link, rate = notebook.link, declared(bench.scale.rate)
    target = target or notebook.limits.target or _most_rate(bench) or _USUAL_TARGET
    tests = [_Test(each, target, margin_db) for each in _conditions(bench, target)]
    check = _calibration_check(bench)
    plan = [{"step": "calibration"} | check.columns] if check else []
    plan += [{"step": "test"} | test.condition.columns for test in tests]
    notebook.plan(plan, _seconds(bench, target, bool(check), len(tests)))
    _chart(bench, [*filter(None, [check]), *(test.condition for test in tests)], target)

    if check and list(notebook.todo()):
        bench.set_up(link, min(check.x, *(test.condition.x for test in tests)))
    for planned in notebook.todo(step="calibration"):
        with bench.counting_for(Purpose.CONTROL):
            errors = 4 * notebook.measure.errors
            point = bench.measure(planned["snr_db"], errors=errors, gates=_CHECK_GATES)
        notebook.record(planned, **point.columns)
    checked = read_points(notebook.rows[: bool(check)], bench.scale)
    for test in tests:
        for planned in notebook.todo(step="test", **test.condition.columns):
            if not check:
                test.condition.set_up()
            notebook.record(planned, **test.count(*checked).columns)

    _state_calibration(bench, checked)
    for test, point in zip(
        tests, read_points(notebook.rows[bool(check) :], bench.scale), strict=True
    ):
        further = rate.member(f"{rate.label} at {point.place}")
        test.state(rate if test is tests[0] else further, point)


def count_until_decided(
    bench: SnrBench, test: SequentialTest, most_trials: int, least_trials: int = 0
) -> tuple[Count, SequentialTest]:
    """Count gate by gate. Also gives the test, widened for the clusters that they show."""
    total, expected = Count(), test.clumping
    while total.sent < most_trials and not total.fault:
        if total.lost > min(total.trials, MOST_LOST * most_trials):
            break
        if (short := least_trials - total.sent) > 0:
            more_trials = more_errors = short
        elif test.decide(total.trials, total.errors):
            break
        else:
            more_trials, more_errors = test.next_gate(total.trials, total.errors)
        longest = min(max(_GATE_GROWTH * total.sent, _FIRST_GATE), most_trials - total.sent)
        total += bench.count(min(more_trials, longest), more_errors)
        total += bench.count_rest()
        if total.errors and degrees_of_freedom(total.blocks[:, 0]) >= GATES / 2:
            test = replace(test, clumping=round(max(expected, total.cluster_size), 3))
    return total, test


class _Test:
    """Wald's test at one condition, between DUTs that lie `margin_db` to either side of it."""

    def __init__(self, condition: Condition, target: float, margin_db: float) -> None:
        self.condition, self._target, self._margin_db = condition, target, margin_db
        self._bench = condition.bench

    def count(self, check: Point | None = None) -> Point:
        """A control count shows how the errors cluster, unless a rack's check has done so."""
        bench, least = self._bench, self._bench.least_trials
        if check and check.ok:
            clumping = check.clumping
        else:
            least = max(least, math.ceil(_LEAST_ERRORS / self._target))
            aim = near_aim(bench, self._target, least)
            control = find_clusters(bench, self.condition.axis, self.condition.x, aim)
            clumping = clumping_shown(control)
        if not (point := self.condition.set()).ok:
            return point
        # The verdict is read from the row, so the count must end by the same rounded figures.
        stored = Point.read(self.condition.columns | point.columns, point.scale)
        clumping = round(max(clumping, bench.least_clumping), 3)
        test = self._sequential(replace(stored, clumping=clumping))
        count, test = count_until_decided(bench, test, bench.most_trials, least)
        point = bench.conclude(point, count)
        is_short = count.sent < bench.least_trials
        return replace(point, clumping=max(test.clumping, point.clumping if is_short else 1.0))

    def state(self, quantity: Quantity, point: Point) -> None:
        notebook, condition = self._bench.notebook, self.condition
        condition.check_reception(point, self._target)
        if not point.ok:
            note = f'the count at {point.place} has the status "{point.row["status"]}"'
            notebook.result(quantity, math.nan, note=note, judges=condition.judges)
            return
        test = self._sequential(point)
        notebook.result(
            quantity,
            point.rate,
            high=test.limit,
            interval=point.interval(),
            band=test.band(point.trials, point.errors),
            note=self._note(point, test),
            judges=condition.judges,
            unverified=condition.unverified,
        )
        is_high = not point.scale.frames and self._target > HIGH_BER
        if is_high and test.decide(point.trials, point.errors) == "pass":
            notebook.warn(HIGH_BER_WARNING)

    def _sequential(self, point: Point) -> SequentialTest:
        bench, target, margin_db = self._bench, self._target, self._margin_db
        beyond_db = point.x - self.condition.x + self.condition.guard_band_db
        shifts = [beyond_db + margin_db, beyond_db - margin_db]
        if math.isfinite(at_db := bench.theory.snr_for(bench.link, target)):
            curve = bench.theory.curve(bench.link, [at_db])
            assert curve
            good, bad = curve([at_db + shift for shift in shifts]).tolist()
        else:
            good, bad = (-math.expm1(math.log1p(-target) / _FALL_PER_DB**shift) for shift in shifts)
        if bad < 1.001 * good:
            raise InputError("the target lies on the link's error floor; choose a higher one")
        deviation_db = math.hypot(point.snr_deviation_db or 0, point.signal_deviation_db or 0)
        deviation = deviation_db * math.log(bad / good) / (2 * margin_db)
        risk = 1 - bench.notebook.measure.confidence
        if (most := _most_rate(bench)) and (excess := bad / most) > 1:
            good, bad = good / excess, bad / excess
        return SequentialTest(good, bad, risk, point.clumping, deviation)

    def _note(self, point: Point, test: SequentialTest) -> str:
        goal = f"{point.scale.rate.upper()} {self._target:g}"
        limits = " and ".join(self.condition.judges)
        dut = f"meets {limits} at {goal}" if limits else f"reaches {goal}"
        note = (
            f"at {point.place}; the limit is the rate of a DUT that just {dut}; with "
            f"{100 * (1 - test.risk):g} % confidence, one {self._margin_db:g} dB to either side is "
            "not misjudged"
        )
        if not self._bench.theory:
            note += f", if its rate falls by a factor of {_FALL_PER_DB:g} a dB or more"
        if guard_db := self.condition.guard_band_db:
            note += f"; a guard band of {guard_db:.2f} dB tightens the limit"
        is_whole = point.trials >= self._bench.most_trials
        if is_whole and not test.decide(point.trials, point.errors):
            key = "frames" if point.scale.frames else "bits"
            note += f"; that takes a longer count, so raise measure.{key}, or margin_db"
        return note


def _most_rate(bench: SnrBench) -> float | None:
    """`limits.max_ber`, or with frames `limits.max_fer`."""
    rate = bench.scale.rate
    return bench.notebook.limits.on(declared(rate)).get(f"max_{rate}")


def _conditions(bench: SnrBench, target: float) -> list[Condition]:
    """One for the limit on the level, one for those on the SNR, and one for a given SNR."""
    limits, snrs = bench.notebook.limits, bench.notebook.measure.snr or ()
    if len(snrs) > 1:
        bench.notebook.warn("pass-fail takes one SNR or none, so it leaves measure.snr aside")
    is_given = len(snrs) == 1
    max_loss_db = None if is_given and "max_loss_db" not in limits.written else limits.max_loss_db
    at_limits = at_level_limit(bench, target), at_snr_limits(bench, target, max_loss_db)
    conditions = [each for each in at_limits if each]
    if is_given:
        given = at_given_snr(bench, snrs[0])
        if given.columns not in [each.columns for each in conditions]:
            conditions.append(given)
    if not conditions:
        raise InputError(
            "pass-fail needs limits.target and a place to test it at: limits.max_required_db, "
            "limits.max_loss_db with a theory, limits.max_sensitivity_dbm at RF, or --snr"
        )
    return conditions


def _calibration_check(bench: SnrBench) -> Condition | None:
    """A rack's SNR rests on readings, so a count at a high rate first checks it against theory."""
    if not bench.measures_snr:
        return None
    link = bench.link if _is_predicted(bench) else bench.link.replace(noise="gaussian")
    snr_db = LinkTheory(bench.notebook, "pattern").snr_for(link, _CHECK_BER)
    return Condition(bench, Axis.SNR, snr_db)


def _is_predicted(bench: SnrBench) -> bool:
    return not bench.link.noise.at_input or isinstance(bench.theory, LinkTheory)


def _state_calibration(bench: SnrBench, checked: list[Point]) -> None:
    notebook = bench.notebook
    for point in checked if _is_predicted(bench) else ():
        theory = LinkTheory(notebook, "pattern")
        points = [(theory.curve(bench.link, [point.x]), point)]
        state_calibration(notebook, points, notebook.measure.confidence, is_bound=theory.is_bound)


def _seconds(bench: SnrBench, target: float, has_check: bool, tests: int) -> list[float]:
    if (short := bench.seconds(bench.link, _CHECK_BER)) is None:
        return []
    counting = min(20 / target, bench.notebook.measure.bits) / bench.link.bit_rate
    return [short] * has_check + [short + counting] * tests


def _chart(bench: SnrBench, conditions: list[Condition], target: float) -> None:
    notebook, link, rate = bench.notebook, bench.link, bench.scale.rate
    if snrs := [each.x for each in conditions if each.axis is Axis.SNR]:
        curves = [(None, link, bench.theory.curve(link, snrs), snrs)]
        chart_curves(notebook, curves, each_loss=False, label=bench.theory.label)
    for dbm in (each.x for each in conditions if each.axis is Axis.LEVEL):
        notebook.save("at_level", level_dbm=[dbm - 1, dbm + 1], rate=[target, target])
        series = [
            Series("level_dbm", rate, "measured", None, "marks", f"{rate}_low", f"{rate}_high"),
            Series("level_dbm", "rate", "target", source="at_level", style="dashed"),
        ]
        title, x_label = f"{describe_run(notebook)}: go/no-go", "level at the DUT's input (dBm)"
        notebook.chart("level", Chart(title, x_label, RATE_LABELS[rate], series, "log-y"))
