"""From a run's record and points to its verdict. What was not measured or judged is no pass."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bench.results.descriptions import label, span, stated
from bench.results.points import as_stored
from bench.results.record import Outcome, Record, Result
from procedures.results import CALIBRATION, DECLARED, LOSS, Kind, declared

_UNFINISHED = {
    "running": "the run has not finished",
    "interrupted": "the run was interrupted",
    "failed": "the run stopped on an error",
}

Rows = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Finding:
    """One thing that the verdict rests on."""

    name: str
    outcome: Outcome
    reason: str
    basis: str = ""  # the result's note, if the reason leaves it out


def findings(record: Record, rows: Rows) -> list[Finding]:
    """Each check and objection, then whether the measurement is whole."""
    checks = [
        _finding(record, name, outcome)
        for name, result in record.results.items()
        if (outcome := outcome_of(result)) and not _is_told_by_its_greatest(record, result)
    ]
    for name, objection in record.objections.items():
        if objection.fails or has_judged(record):
            outcome = "fail" if objection.fails else "inconclusive"
            checks.append(Finding(name, outcome, objection.reason))
    gaps = list(_gaps(record, rows))
    whole = Finding("points", "inconclusive" if gaps else "pass", "; ".join(gaps))
    return [*checks, whole]


def judge(record: Record, rows: Rows) -> None:
    """Bring the record's verdict, reasons and headline loss into line with its content."""
    found = findings(record, rows)
    failed = [finding.reason for finding in found if finding.outcome == "fail"]
    undecided = [finding.reason for finding in found if finding.outcome == "inconclusive"]
    if failed or undecided:
        record.verdict = "fail" if failed else "inconclusive"
    else:
        record.verdict = "pass" if has_judged(record) else "complete"
    record.reasons = failed + undecided
    loss = record.results.get(LOSS.name)
    record.loss_db = _finite(loss.value) if loss else None
    record.loss_db_interval = None
    if loss and loss.interval and record.loss_db is not None:
        record.loss_db_interval = (_finite(loss.interval[0]), _finite(loss.interval[1]))


def has_judged(record: Record) -> bool:
    """Whether any result was held to a limit. A check of the bench alone passes no DUT."""
    return any(_is_judged(name, result) for name, result in record.results.items())


def headline(record: Record) -> str | None:
    """The result that stands beside the verdict: a main one that is judged, if there is one."""
    results = record.results
    judged = [name for name, result in results.items() if _is_judged(name, result)]
    main = [name for name, each in DECLARED.items() if each.kind is Kind.MAIN and name in results]
    checks = [name for name, result in results.items() if outcome_of(result)]
    return next(iter([name for name in main if name in checks] or main or judged or checks), None)


def provisos(record: Record) -> list[str]:
    """What qualifies the verdict, for the same line."""
    found = [
        f"{label(name)} {stated(result)}"
        for name, result in record.results.items()
        if declared(name).kind is Kind.PROVISO
    ]
    if record.not_judged:
        found.append(f"not judged: {', '.join(record.not_judged)}")
    return found


def _is_told_by_its_greatest(record: Record, member: Result) -> bool:
    greatest = record.results.get(member.of)
    if greatest is None or greatest.value != member.value:
        return False
    return outcome_of(greatest) == outcome_of(member)


def _is_judged(name: str, result: Result) -> bool:
    is_check = result.low is not None or result.high is not None
    return (is_check or bool(result.judges)) and declared(name).kind is not Kind.BENCH_CHECK


def outcome_of(result: Result) -> Outcome | None:
    """How a check came out; None for a figure that is only stated."""
    if isinstance(result.value, str):
        return None if result.low is None and result.high is None else "inconclusive"
    least, most = result.band or result.interval or (result.value, result.value)
    low = -math.inf if result.low is None else result.low
    high = math.inf if result.high is None else result.high
    if any(map(math.isnan, (result.value, least, most, low, high))):
        return "inconclusive"
    if result.low is None and result.high is None:
        return None
    if result.unverified:
        return "inconclusive"
    least, most = min(least, result.value), max(most, result.value)
    if most < low or least > high:
        return "fail"
    return "pass" if low <= least and most <= high else "inconclusive"


def missing_points(record: Record, rows: Rows) -> list[dict[str, Any]]:
    """The planned points that have no row."""
    names = point_columns(record.plan or [])
    present = {point_key(row, names) for row in rows}
    return [
        point for point in record.plan or [] if point_key(as_stored(point), names) not in present
    ]


def point_columns(plan: Iterable[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for point in plan for name in point))


def point_key(row: Mapping[str, Any], names: Iterable[str]) -> tuple[Any, ...]:
    return tuple(row.get(name) for name in names)


def _finding(record: Record, name: str, outcome: Outcome) -> Finding:
    result = record.results[name]
    reason = _explain(record, name, outcome)
    if result.note in reason:
        return Finding(name, outcome, reason)
    if name == headline(record):  # its note stands beside the verdict
        return Finding(name, outcome, reason, result.note)
    return Finding(name, outcome, f"{reason}; {result.note}")


def _explain(record: Record, name: str, outcome: Outcome) -> str:
    result, words = record.results[name], label(name, record)
    if isinstance(result.value, str) or math.isnan(result.value):
        return f"{words} could not be measured" + (f" ({result.note})" if result.note else "")
    figure = f"{words} {stated(result)}"
    limits = span(result.low, result.high, result.unit)
    if outcome == "fail" and name == CALIBRATION.name:
        return f"calibration fault: the curve lies left of the prediction; {figure}, limit {limits}"
    if result.unverified:
        return f"{figure} cannot be judged: {result.unverified}"
    if outcome == "inconclusive":
        return f"{figure} is too uncertain" + (f" to judge against {limits}" if limits else "")
    return f"{figure} {'meets' if outcome == 'pass' else 'misses'} its limit, {limits}"


def _gaps(record: Record, rows: Rows) -> Iterable[str]:
    if record.status in _UNFINISHED:
        yield _UNFINISHED[record.status]
    if missing := missing_points(record, rows):
        yield f"{len(missing)} of {len(record.plan or [])} points are missing"
    excused = {mark.row for mark in record.marks if mark.excused}
    needed = [row for number, row in enumerate(rows) if number not in excused]
    statuses = Counter(str(row.get("status", "none")) for row in needed)
    for status, count in statuses.items():
        if status not in ("ok", "skipped"):
            yield f'{count} of {len(rows)} points have the status "{status}"'
    invalid = {
        name: None
        for row in rows
        if row.get("status") == "ok"
        for name, value in row.items()
        if isinstance(value, float) and math.isnan(value)
    }
    if invalid:
        yield f"a measured point has NaN for {', '.join(invalid)}"
    if not statuses["ok"] and (record.plan is not None or not record.results):
        yield "no point was measured"


def _finite(value: float | str) -> float | None:
    return None if isinstance(value, str) or not math.isfinite(value) else float(value)
