"""The one-file report of a run, or of several: the verdict, the pictures, then the provenance."""

from __future__ import annotations

import base64
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from bench.config import flatten
from bench.report import lot, pairs
from bench.report.definitions import definitions_of
from bench.report.objections import unheeded_objections
from bench.report.pictures import Picture, is_predicted
from bench.report.redaction import redacted
from bench.report.settings import by_table, settings_of
from bench.results import budgets, causes, descriptions, traceability
from bench.results.record import Result
from bench.results.store import Run
from bench.results.value_formats import bounded, distinct_columns, main_columns, to_text
from bench.results.verdict import headline, outcome_of, provisos

REFRESH_SECONDS = 5
MOST_COLUMNS = 11
MOST_ROWS = 400  # of a longer table, the page shows both ends
_EXPLANATIONS = ("causes", "captured_constellation", "captured_eye")


@dataclass(frozen=True)
class Gauge:
    """Where a result and its limits lie on a bar, in per cent of its length."""

    value: float
    interval: tuple[float, float]
    allowed: tuple[float, float]
    ticks: dict[float, str]


def run_page(run: Run, pictures: Sequence[Picture]) -> str:
    run = redacted(run)
    record, half = run.record, MOST_ROWS // 2
    first, noted = headline(record) or next(iter(record.results), None), run.noted_rows
    left_out = max(len(run.rows) - MOST_ROWS, 0)
    blocks = [noted[:half], noted[-half:]] if left_out else [noted]
    notes = dict.fromkeys(row["note"] for rows in blocks for row in rows if "note" in row)
    columns = main_columns(distinct_columns(run.table.columns, run.rows), MOST_COLUMNS)
    return _render(
        "run.html",
        run=run,
        record=record,
        heading=record.title or _procedure_name(run),
        particulars=_particulars(run),
        pictures=_in_reading_order([each for each in pictures if not is_predicted(each.chart)]),
        predicted=[each for each in pictures if is_predicted(each.chart)],
        definitions=definitions_of(run),
        comparison=pairs.with_earlier(run) if run.finished else None,
        columns=columns,
        fine_print=[name for name in run.table.columns if name not in (*columns, "note")],
        notes={text: number for number, text in enumerate(notes, start=1)},
        headline=first,
        gauge=_gauge(first, record.results[first]) if first else None,
        budgets=budgets,
        shown_budget=budgets.shown_budget(record),
        blocks=blocks,
        left_out=left_out,
        words={name for row in run.rows for name, value in row.items() if isinstance(value, str)},
        settings=by_table(settings_of(run)),
        refresh=REFRESH_SECONDS if record.status == "running" else None,
    )


def overlay_page(runs: Mapping[str, Run], pictures: Sequence[Picture], title: str = "") -> str:
    """The page of several runs, which are given in time order."""
    runs = {label: redacted(run) for label, run in runs.items()}
    listed = list(runs.values())
    days = sorted(run.record.started[:10] for run in listed)
    intervals = {descriptions.interval_name(run.record) for run in listed}
    meanings = [definitions_of(run).items() for run in listed]
    return _render(
        "overlay.html",
        runs=runs,
        pictures=pictures,
        title=title or f"{len(runs)} runs compared",
        period=" to ".join(dict.fromkeys([days[0], days[-1]])),
        lot=lot.Yield.of(listed),
        stamp=lot.stamp_of(listed),
        trends=lot.trends_of(listed),
        serials=any(map(lot.serial_of, listed)),
        serial_of=lot.serial_of,
        headline=headline,
        interval_name=intervals.pop() if len(intervals) == 1 else "Interval",
        differences=_differences(runs),
        comparison=pairs.between(runs),
        definitions=dict(each for each in meanings[0] if all(each in rest for rest in meanings)),
        refresh=None,
    )


def _procedure_name(run: Run) -> str:
    if run.record.procedure == "ber-curve" and "fer" in run.table.columns:
        return "FER curve"
    return descriptions.capital(descriptions.label(run.record.procedure.replace("-", "_")))


def _particulars(run: Run) -> dict[str, str]:
    dut = run.record.config.get("dut", {})
    facts = {
        "DUT": dut.get("name"),
        "Serial number": dut.get("serial"),
        "Operator": traceability.operators(run.record),
        "Notes": dut.get("notes"),
    }
    return {name: text for name, text in facts.items() if text}


def _in_reading_order(pictures: list[Picture]) -> list[Picture]:
    """The main figure, then those that explain it, then the rest."""
    places = {name: place for place, name in enumerate(_EXPLANATIONS)}
    return pictures[:1] + sorted(pictures[1:], key=lambda each: places.get(each.name, len(places)))


def _differences(runs: Mapping[str, Run]) -> dict[str, dict[str, list[str]]]:
    """For each key that bore on a run and is not the same in all, the runs with each value."""
    tables = {label: flatten(run.record.config) for label, run in runs.items()}
    found: dict[str, dict[str, list[str]]] = {}
    for key in dict.fromkeys(key for run in runs.values() for key in settings_of(run)):
        for label, table in tables.items():
            value = descriptions.setting(table[key]) if key in table else "not set"
            found.setdefault(key, {}).setdefault(value, []).append(label)
    return {key: values for key, values in found.items() if len(values) > 1}


def _gauge(name: str, result: Result) -> Gauge | None:
    limits = [limit for limit in (result.low, result.high) if limit is not None]
    if isinstance(result.value, str) or not limits or not result.unit.startswith("dB"):
        return None
    interval = result.interval or (result.value, result.value)
    from_zero = result.unit == "dB" and "required" not in name  # 0 dB of SNR is no landmark
    marks = [*limits, result.value, *interval, *([0.0] if from_zero else [])]
    if not all(map(math.isfinite, marks)) or min(marks) == max(marks):
        return None

    def place(value: float) -> float:
        return round(10 + 80 * (value - min(marks)) / (max(marks) - min(marks)), 1)

    allowed = (
        0 if result.low is None else place(result.low),
        100 if result.high is None else place(result.high),
    )
    ticks = {place(limit): f"limit {limit:g} {result.unit}" for limit in limits}
    if from_zero and all(abs(place(0) - tick) > 18 for tick in ticks):
        ticks[place(0)] = "0"
    return Gauge(place(result.value), (place(interval[0]), place(interval[1])), allowed, ticks)


def _render(template: str, **content: Any) -> str:
    return _templates().get_template(template).render(content)


@functools.cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("bench.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals |= {
        "descriptions": descriptions,
        "outcome_of": outcome_of,
        "provisos": provisos,
        "unheeded_objections": unheeded_objections,
        "bounded": bounded,
        "causes": causes,
        "traceability": traceability,
    }
    templates.filters |= {"text": to_text, "base64": lambda png: base64.b64encode(png).decode()}
    return templates
