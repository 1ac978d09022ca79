"""Control counts: short ones below the point of a test, where the DUT has to make errors."""

from __future__ import annotations

import math
from dataclasses import replace

from dsp.errors import InputError
from dsp.units import THERMAL_NOISE_DBM
from procedures.benches.interface import SnrBench
from procedures.points.point import Axis, Point, Purpose, Status
from procedures.points.scale import bit_rate_of
from procedures.search.grid import LOWEST_EBN0_DB
from procedures.search.search import Search, Span

# For bits, and for frames
_ERRORS = {False: 30, True: 10}  # at which a control count ends
_HIGHEST_AIM = {False: 0.02, True: 0.5}  # at which most modems still keep lock
_SATURATED = {False: 0.25, True: 0.9}  # above this rate, clusters run into each other

_PATIENCE = 4  # a count lasts this many times as long as its aim should take
_ABOVE_TARGET = 10  # the usual aim: near enough to the target to err alike, and much quicker
_USUAL_TRIALS = 100_000  # which a control count may take, however short the test
_OVERSHOOT = 5  # times its aim; at a higher rate, every block of a code may fail
_MOST_COUNTS, _STEP_DB, _NARROWEST_DB, _CLEAR_OF_A_CLIFF_DB = 12, 0.5, 0.1, 1.0
_CLUSTERS = 16  # that show their size well enough


def quick_aim(bench: SnrBench, target: float) -> float:
    """The error rate that a control count aims at, if it need only lie well above the target."""
    return max(_HIGHEST_AIM[bench.scale.frames], min(3 * target, (1 + target) / 2))


def near_aim(bench: SnrBench, target: float, test_trials: float) -> float:
    """A rate as near to the target as a count allows that is no longer than the test."""
    trials = min(max(test_trials, _USUAL_TRIALS), bench.most_trials)
    affordable = _PATIENCE * _ERRORS[bench.scale.frames] / trials
    return min(max(_ABOVE_TARGET * target, affordable), quick_aim(bench, target))


def has_enough_errors(point: Point, rate: float) -> bool:
    """Whether a count is as telling as a control count, if it errs at this rate."""
    return rate * point.trials >= _ERRORS[point.scale.frames]


def is_saturated(point: Point) -> bool:
    return point.status.is_out_of_lock or point.rate > _SATURATED[point.scale.frames]


def lowest_x(bench: SnrBench, axis: Axis) -> float:
    """Where control counts end: far below the point at which any receiver must fail."""
    if axis is Axis.SNR:
        return LOWEST_EBN0_DB + bench.scale.snr_over_ebn0_db
    return max(LOWEST_EBN0_DB + level_of_0_db(bench), bench.level_span[0])


def level_of_0_db(bench: SnrBench) -> float:
    """The level at which thermal noise alone gives an Eb/N0 of 0 dB."""
    return THERMAL_NOISE_DBM + 10 * math.log10(bit_rate_of(bench.notebook.dut, bench.link))


def count_control(bench: SnrBench, axis: Axis, x: float, aim: float) -> Point:
    """A count that is long enough for a DUT that errs at the rate `aim`."""
    errors = _ERRORS[bench.scale.frames]
    return _count(bench, axis, x, math.ceil(_PATIENCE * errors / aim), errors)


def find_clusters(bench: SnrBench, axis: Axis, test_x: float, aim: float) -> Point | None:
    """A count below a test that shows how the DUT's errors cluster. The set-up is put back.

    A coded DUT may give no error at all in a test, although its rate is too high: each of its
    errors comes with hundreds of others. None means that clusters cannot mislead this test.
    """
    lowest_snr_db = bench.lowest_snr_db
    found = _erring_count(bench, axis, test_x, aim)
    if found and found.ok and found.count and (size := found.count.cluster_size) > 1:
        trials = math.ceil(_CLUSTERS * size / found.rate)
        if trials > found.trials:
            longer = _count(bench, axis, found.asked, trials, _CLUSTERS)
            found = longer if longer.ok and longer.errors >= found.errors else found
    if lowest_snr_db is not None and lowest_snr_db != bench.lowest_snr_db:
        bench.set_up(bench.link, lowest_snr_db)
    return found


def _erring_count(bench: SnrBench, axis: Axis, test_x: float, aim: float) -> Point | None:
    """Search for the rate `aim`, until a count has enough errors and not too many."""
    x = bench.theory.snr_for(bench.link, aim) if axis is Axis.SNR else math.nan
    x = x if -math.inf < x < test_x else test_x - 1
    span = Span(x, lowest_x(bench, axis), test_x - _NARROWEST_DB, axis.unit, _STEP_DB)
    search = Search(span, aim, _NARROWEST_DB / 2, most_counts=_MOST_COUNTS, is_rough=True)
    too_good, erring = [test_x], []

    def count(x: float) -> Point:
        point = count_control(bench, axis, x, aim)
        if point.status.is_out_of_lock or has_enough_errors(point, point.rate):
            erring.append(point)
        elif point.ok:
            too_good.append(x)
        return replace(point, clumping=1.0)  # which is what is being sought

    def is_last(point: Point) -> bool:
        is_counted = point.ok or point.status.is_out_of_lock
        return not is_counted or any(_shows_clusters(each, aim) for each in erring)

    search.run(lambda step: count(step.x), [count(max(x, span.lowest))], is_last)
    nearest = max(erring, key=lambda point: (_shows_clusters(point, aim), point.x), default=None)
    if nearest and is_saturated(nearest) and test_x - min(too_good) >= _CLEAR_OF_A_CLIFF_DB:
        return None
    return nearest


def _shows_clusters(point: Point, aim: float) -> bool:
    if is_saturated(point) or not point.count:
        return False
    return point.rate <= _OVERSHOOT * aim or point.count.cluster_size > 1


def clumping_shown(control: Point | None, *, only_if_clear: bool = False) -> float:
    """The clumping to allow for in a test, from the count that `find_clusters` gave."""
    if control is None or control.count is None:
        return 1.0
    if is_saturated(control):  # from no errors to nothing else: one burst may fill a count
        return max(control.count.sent / (1 if control.scale.frames else 2), 1.0)
    if control.count.cluster_size == 1:
        return 1.0 if only_if_clear else control.clumping
    # Bursts that fill much of a count scatter less than rare ones do.
    filled = control.rate * (1 if control.scale.frames else 2)
    return control.clumping * (1 - control.rate) / (1 - filled)


def _count(bench: SnrBench, axis: Axis, x: float, trials: int, errors: int) -> Point:
    x, trials = math.ceil(100 * x) / 100, max(trials, bench.least_trials)
    with bench.notebook.aside(), bench.counting_for(Purpose.CONTROL):
        try:
            if axis is Axis.SNR:
                bench.make_room(x)
                return bench.measure(x, trials, errors)
            bench.set_up_for_levels()
            return bench.measure_level(bench.set_level(x), trials, errors)
        except InputError as error:  # the run's own counts stand, whatever the bench cannot do
            return Point(bench.scale, Status.OUT_OF_RANGE, x, axis=axis, note=str(error))
