"""Say why a DUT that is sent batches loses dB: from where its errors lie, and from repeats."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from dsp.errors import InputError
from dsp.link import Link
from dsp.statistics import Cost, Loss
from instruments.errors import InstrumentError
from procedures.benches.batches.repeats import Impairment, Repeat, Repeats, impairments_of
from procedures.benches.interface import SnrBench, series_of
from procedures.judging.causes import (
    REST,
    WORTH_EXPLAINING_DB,
    Share,
    is_worth_explaining,
    state_shares,
)
from procedures.judging.counted_curve import CountedCurve, KeptPoint, kept_points
from procedures.judging.error_patterns import ErrorPatterns, Finding
from procedures.points.kept import KEPT, read_kept
from procedures.points.point import Point
from procedures.points.theory import LinkTheory

_CLEAR = 1 / 3  # of a loss; with its lower end there, it is three standard errors above 0


def explain_batches(
    bench: SnrBench, repeat: Repeat, link: Link, points: Sequence[Point], loss: Loss
) -> None:
    """State what is found for one link. No count is logged, so no verdict depends on it."""
    if kept := kept_points(points, read_kept(bench.notebook.load(KEPT)), series_of(link)):
        with _set_up_for(bench, link, kept[0].point.x):
            _explain(bench, repeat, kept, loss)


@contextmanager
def _set_up_for(bench: SnrBench, link: Link, snr_db: float) -> Iterator[None]:
    """After a resume the bench may not be set up, and after a sweep it is for the last link."""
    before, lowest_db = bench.link, bench.lowest_snr_db
    if lowest_db is None or link != before:
        bench.set_up(link, snr_db)
    yield
    if link != before:
        bench.set_up(before, snr_db if lowest_db is None else lowest_db)


def _explain(bench: SnrBench, repeat: Repeat, kept: list[KeptPoint], loss: Loss) -> None:
    notebook = bench.notebook
    assert notebook.dut
    theory = bench.theory.curve(bench.link, [kept[0].point.x]) if len(kept) == 1 else None
    rng = notebook.rng("causes")
    curve = CountedCurve(kept, theory, notebook.limits.target, bench.least_trials, rng)
    # The frames of an off-air recording differ in strength, so their places say nothing.
    patterns = [] if notebook.dut.has_unknown_content else ErrorPatterns(notebook, curve).find()
    impairments: list[Finding] = []
    try:
        impairments += _without_each(bench, curve, repeat)
    except (InputError, InstrumentError) as error:  # the counts stand, whatever a repeat meets
        notebook.warn(f"the point could not be repeated without each impairment: {error}")
    _state_main(bench, patterns, impairments, [each.point for each in kept], loss)
    found = patterns + impairments
    shares = [_share(each, each.cost, bench.scale.rate) for each in found if each.cost]
    state_shares(notebook, sorted(shares, key=lambda share: -share.db), "What each cause costs")


def _without_each(bench: SnrBench, curve: CountedCurve, repeat: Repeat) -> Iterator[Finding]:
    impairments = list(impairments_of(bench.link))
    has_errors = any(each.point.errors or not each.point.ok for each in curve.points)
    if not (impairments and has_errors):
        return
    repeats = Repeats(curve, repeat, len(impairments))
    for impairment in impairments:
        with bench.notebook.aside():
            cost = repeats.cost(impairment.without)
        if cost is None:
            reason = "the repeat without it gave no error rate that lies on the curve"
            bench.notebook.result(f"cost of {impairment.name}", "not found", note=reason)
            continue
        note = "a point was repeated without it"
        expected = _expected_db(bench, curve, impairment, cost.rate)
        if math.isfinite(expected):
            note += f", and the theory expects {expected:z.2f} dB"
        elif isinstance(bench.theory, LinkTheory) and curve.judged is not None:
            expected = math.inf  # the theory may expect any amount, so nothing is beyond it
        else:
            expected = 0.0
        yield Finding(impairment.name, note, cost, expected)


def _expected_db(
    bench: SnrBench, curve: CountedCurve, impairment: Impairment, rate: float
) -> float:
    """What the link's theory loses to an impairment at this rate; NaN if it does not say."""

    def needed_db(link: Link) -> float:
        predicted = bench.theory.curve(link, curve.snrs.tolist())
        return predicted.snr_for(rate) if predicted else math.nan

    if isinstance(bench.theory, LinkTheory):
        with suppress(InputError):
            if impairment.is_tracked:
                return 0.0
            return needed_db(bench.link) - needed_db(impairment.without)
    return math.nan


def _share(finding: Finding, cost: Cost, rate: str) -> Share:
    note = f"at a {rate.upper()} of {cost.rate:.2g}; {finding.note}"
    return Share(finding.cause, cost.db, note, (cost.low, cost.high))


def _state_main(
    bench: SnrBench,
    patterns: Sequence[Finding],
    impairments: Sequence[Finding],
    points: Sequence[Point],
    loss: Loss,
) -> None:
    """Name the cause that surely costs most beyond the theory, unless most of the loss is left."""
    is_clear = is_worth_explaining(loss) and loss.low > _CLEAR * loss.db
    has_loss = is_clear or (not bench.theory and bench.notebook.has_failed)
    shown, repeated = _sure_costs(patterns), _sure_costs(impairments)
    # A pattern may be only an impairment's symptom, so it must surely cost more than any of them.
    least_db = max((c.high - each.expected_db for each, c in repeated.items()), default=-math.inf)
    costs = repeated | {each: cost for each, cost in shown.items() if cost.low > least_db}
    main = max(costs, key=lambda each: costs[each].db - each.expected_db, default=None)
    most_db = sum(cost.high - each.expected_db for each, cost in costs.items())
    unpriced = [each for each in patterns if not each.cost and each.loses_data != has_loss]
    if main and not (has_loss and most_db < loss.low / 2):
        bench.notebook.result("main_cause", main.cause)
    elif unpriced and not (has_loss and any(impairments_of(bench.link))):
        bench.notebook.result("main_cause", unpriced[0].cause, note=unpriced[0].note)
    elif has_loss:
        bench.notebook.result("main_cause", REST, note=_why_not_found(bench, points, bool(costs)))


def _sure_costs(found: Sequence[Finding]) -> dict[Finding, Cost]:
    return {each: each.cost for each in found if each.cost and _is_sure(each, each.cost)}


def _is_sure(finding: Finding, cost: Cost) -> bool:
    if math.isinf(cost.high):  # the rate is surely lower without it, by more than the curve shows
        return cost.db >= finding.expected_db
    beyond_db = cost.db - finding.expected_db
    return cost.surely > finding.expected_db and beyond_db > WORTH_EXPLAINING_DB


def _why_not_found(bench: SnrBench, points: Sequence[Point], has_lesser_cause: bool) -> str:
    loss = "most of the loss" if has_lesser_cause else "the loss"
    if bench.notebook.dut and bench.notebook.dut.has_unknown_content:
        return f"no impairment of the link explains {loss}; look inside the DUT"
    note = f"neither the places of the errors nor an impairment of the link explains {loss}"
    if slips := sum(point.events("slips") for point in points if not bench.scale.frames):
        return f"{note}; the data slipped {slips:,} times, so look at the DUT's loops"
    kept = read_kept(bench.notebook.load(KEPT))
    if bench.scale.frames and not any(len(each.places.damage) for each in kept):
        return f"{note}; the DUT gives no damaged frames, so a drift within one would not show"
    return f"{note}; look inside the DUT, at its filters, levels and decisions"
