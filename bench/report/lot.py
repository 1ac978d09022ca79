"""Many runs side by side: a row for each, the yield of their units, and the trend of a result."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from bench.config import flatten
from bench.report.drift import drift_of
from bench.report.objections import unheeded_objections
from bench.results import descriptions, traceability
from bench.results.conditions import further_settings
from bench.results.record import Result
from bench.results.store import Run
from bench.results.verdict import headline, outcome_of, provisos
from dsp.statistics import binomial_interval

_CONFIDENCE = 0.95
_LEAST_FOR_A_SLOPE = 4  # runs
# A retest may differ in these keys. Any other, known today or not, makes it another test.
_FREE_IN_A_RETEST = (
    "bench.*",  # the title is taken from the record
    "simulation.*",  # it stands for the unit's own faults
    *("measure.errors", "measure.bits", "measure.frames", "measure.precision_db"),
    *("dut.notes", "dut.folder", "dut.port", "dut.baud_rate", "dut.timeout"),
    *("dut.rts", "dut.dtr", "instruments.*.rts", "instruments.*.dtr"),
    *("dut.workers", "dut.scheduler", "uncertainty.selftest", "uncertainty.residuals.*"),
    *("instruments.*.address", "instruments.*.timeout", "instruments.*.visa"),
    *("instruments.*.baud_rate", "instruments.*.calibrated", "instruments.*.calibration_due"),
)


def in_time_order(runs: Iterable[Run]) -> list[Run]:
    return sorted(runs, key=lambda run: datetime.fromisoformat(run.record.started).timestamp())


def serial_of(run: Run) -> str:
    return str(run.record.config.get("dut", {}).get("serial", ""))


def stamp_of(runs: Iterable[Run]) -> str:
    simulated = [run.simulated for run in runs]
    return "SIMULATED" if all(simulated) else "PARTLY SIMULATED" if any(simulated) else ""


def rows_of(runs: list[Run]) -> list[dict[str, Any]]:
    """A row a run, with the loss and every result that any of them is judged by."""
    names = dict.fromkeys(["loss_db", *(name for run in runs for name in _figures(run))])
    return [_row(run, names) for run in runs]


def _figures(run: Run) -> list[str]:
    checks = [name for name, result in run.results.items() if outcome_of(result)]
    return list(filter(None, [headline(run.record), *checks]))


def _row(run: Run, names: Iterable[str]) -> dict[str, Any]:
    record, cause = run.record, run.results.get("main_cause")
    first = {"run": str(run.folder), "serial": serial_of(run), "verdict": record.verdict}
    last = {
        "main_cause": cause and cause.value,
        "simulated": record.simulated,
        "procedure": record.procedure,
        "status": record.status,
        "started": record.started,
        "operator": traceability.operators(record),
        "dut": record.config.get("dut", {}).get("name", ""),
        "title": record.title,
        "reasons": "; ".join(record.reasons),
        "provisos": "; ".join([*provisos(record), *unheeded_objections(record).values()]),
    }
    figures: dict[str, float | None] = {}
    for name in names:
        column = f"result_{name}" if name in first | last else name
        result = run.results.get(name)
        values = (result.value, *(result.interval or (None, None))) if result else (None,) * 3
        figures |= dict(zip(interval_columns(column), map(_finite, values), strict=True))
    return first | figures | last


def interval_columns(name: str) -> tuple[str, str, str]:
    """A result's column and those of its interval, named as in points.csv.

    >>> interval_columns("loss_db"), interval_columns("ber")
    (('loss_db', 'loss_low_db', 'loss_high_db'), ('ber', 'ber_low', 'ber_high'))
    """
    unit = next((end for end in ("_db", "_dbm") if name.endswith(end)), "")
    stem = name.removesuffix(unit)
    return name, f"{stem}_low{unit}", f"{stem}_high{unit}"


def _finite(value: float | str | None) -> float | None:
    return None if value is None or isinstance(value, str) or not math.isfinite(value) else value


@dataclass(frozen=True)
class Yield:
    """Units by their verdicts. A unit passes if the latest run of each of its tests does."""

    verdicts: Mapping[str, int]
    first_passes: int  # units whose every test passed at the first try
    retested: bool
    uncounted: int  # replays, and runs that judged no limit

    @classmethod
    def of(cls, runs: list[Run]) -> Yield:
        units: dict[object, dict[str, list[str]]] = {}
        judged = [run for run in runs if run.record.verdict != "complete"]
        judged = [run for run in judged if not run.record.replay_of]
        for run in in_time_order(judged):
            name = run.record.config.get("dut", {}).get("name")
            unit = (name, serial_of(run), run.simulated) if serial_of(run) else run.folder
            units.setdefault(unit, {}).setdefault(_test_of(run), []).append(run.verdict)
        tries = [list(tests.values()) for tests in units.values()]
        return cls(
            Counter(_worst(each[-1] for each in unit) for unit in tries),
            sum(all(each[0] == "pass" for each in unit) for unit in tries),
            any(len(each) > 1 for unit in tries for each in unit),
            len(runs) - len(judged),
        )

    @property
    def units(self) -> int:
        return sum(self.verdicts.values())

    @property
    def share(self) -> str:
        return _percent(self.verdicts["pass"] / self.units)

    @property
    def interval(self) -> str:
        low, high = binomial_interval(self.verdicts["pass"], self.units, _CONFIDENCE)
        return f"{_percent(_CONFIDENCE)} interval {_percent(low)} to {_percent(high)}"

    @property
    def details(self) -> str:
        counts = self.verdicts
        text = f"{counts['pass']} of {self.units} unit{'s' * (self.units > 1)} passed"
        text += f", {counts['fail']} failed" * bool(counts["fail"])
        text += f", {counts['inconclusive']} inconclusive" * bool(counts["inconclusive"]) + "."
        if self.retested:
            first = _percent(self.first_passes / self.units)
            text += f" A retest replaces the earlier run; the first-pass yield is {first}."
        if self.uncounted:
            text += f" Replays and runs with no limit are not counted ({self.uncounted} here)."
        return text


def _test_of(run: Run) -> str:
    """What a retest must share with a run: a pass in easier conditions replaces no fail."""
    record = run.record
    keys = {
        key: value
        for key, value in flatten(record.config).items()
        if not any(fnmatchcase(key, free) for free in _FREE_IN_A_RETEST)
    }
    conditions = keys | further_settings(record.instrument_settings)
    return json.dumps([record.procedure, record.title, conditions], sort_keys=True)


def _worst(verdicts: Iterable[str]) -> str:
    return min(verdicts, key=("fail", "inconclusive", "pass").index)


def _percent(share: float) -> str:
    """Never 100 % for a lot with a failure in it.

    >>> _percent(2 / 3), _percent(0.9999), _percent(1)
    ('66.7 %', '99.9 %', '100 %')
    """
    return f"{min(round(100 * share, 1), 100 if share == 1 else 99.9):g} %"


@dataclass(frozen=True)
class Trend:
    """One result over the runs that state it. `places` count all the runs in time order, from 1."""

    name: str
    label: str
    places: list[int]
    runs: list[Run]

    @property
    def results(self) -> list[Result]:
        return [run.results[self.name] for run in self.runs]

    @property
    def summary(self) -> str:
        values, unit = np.array([each.value for each in self.results]), self.results[0].unit
        step = "dB" if unit.startswith("dB") else unit
        mean = descriptions.quantity(float(values.mean()), unit)
        deviation = descriptions.quantity(float(values.std(ddof=1)), step)
        extremes = descriptions.span(float(values.min()), float(values.max()), unit)
        text = (
            f"{descriptions.capital(self.label)} of {len(values)} runs: mean {mean}, "
            f"standard deviation {deviation}, from {extremes}."
        )
        if len(values) < _LEAST_FOR_A_SLOPE or not np.ptp(values):
            return text
        drift = drift_of(np.array(self.places, float), values, _CONFIDENCE)
        if drift.is_significant:
            slope = f"{abs(drift.slope):.2g} ± {drift.reach:.2g} {step}".strip()
            text += f" It {'rises' if drift.slope > 0 else 'falls'} by {slope} a run."
        else:
            text += f" No drift is significant at {_percent(_CONFIDENCE)}."
        if drift.outliers:
            runs = "1 run that lies" if drift.outliers == 1 else f"{drift.outliers} runs that lie"
            text += f" That leaves out {runs} far from the others."
        return text


def trends_of(runs: list[Run]) -> list[Trend]:
    """One for each result that is the headline of two runs or more."""
    trends: dict[tuple[str, str, str], Trend] = {}
    for place, run in enumerate(in_time_order(runs), start=1):
        name = headline(run.record)
        if name and _finite(run.results[name].value) is not None:
            label = descriptions.label(name, run.record)
            key = (name, label, run.results[name].unit)
            trend = trends.setdefault(key, Trend(name, label, [], []))
            trend.places.append(place)
            trend.runs.append(run)
    return [trend for trend in trends.values() if len(trend.runs) > 1]
