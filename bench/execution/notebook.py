"""The notebook that a procedure is given: `procedures.notebook.Notebook` on a run's folder."""

from __future__ import annotations

import hashlib
import io
import itertools
import json
import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bench.config import MOST_POINTS, Config
from bench.execution.interrupts import shielded
from bench.results.disk import replace_file
from bench.results.points import Points, as_stored
from bench.results.printable import printable
from bench.results.record import Mark, Objection, Record, Result
from bench.results.store import COUNTS, JUNIT, POINTS, RECORD, REPORT, Run, refuse_large_arrays
from bench.results.value_formats import plain, to_text
from bench.results.verdict import point_columns, point_key
from dsp.errors import InputError
from instruments.version import product_version
from procedures.judging.budget import budget_of, guarded
from procedures.notebook import Chart
from procedures.results import Quantity, declared

log = logging.getLogger("bench")

_HEADER_BYTES = 1024  # more than an array's header takes
_MOST_WARNINGS = 200  # the first and the last are kept
_OWN_FILES = RECORD, POINTS, COUNTS, REPORT, JUNIT
_FILE_NAME = re.compile(r"\w[\w .+=-]{0,99}")


class EnoughPoints(BaseException):
    """Ends a replay where the original ended. No procedure's `except Exception` can catch it."""


class Watcher:
    """Hears how a run goes. This one logs; the command line's draws a bar."""

    def started(self, run: Run, users_file: Path | None) -> None:
        """The instruments are open, and the procedure is about to be called."""

    def planned(self, points: int, seconds: float | None) -> None:
        """So many points are left, and take about so long on hardware."""

    def advanced(self, fraction: float) -> None:
        """So much of what was left is done."""

    def ended(self, run: Run) -> None:
        """The instruments are closed, and run.json says how it went."""

    def warned(self, message: str) -> None:
        log.warning(message)


class RunNotebook:
    """Writes through to the folder; the protocol documents each method."""

    def __init__(self, run: Run, config: Config, watcher: Watcher) -> None:
        self.link, self.measure, self.limits = config.link, config.measure, config.limits
        self.dut, self.cabling = config.dut, config.cabling
        self.uncertainty, self.has_instruments = config.uncertainty, run.record.uses_instruments
        self.most_rows: int | None = None
        self._run, self._watcher, self._config = run, watcher, config
        self._counts, self._is_aside = Points(run.folder / COUNTS), False
        run.record.demanded = run.record.demanded or config.demanded_limits
        self._names: list[str] = []
        self._planned: dict[tuple[Any, ...], dict[str, Any]] = {}
        self._shares: dict[tuple[Any, ...], float] = {}  # of the time, for each point still to do
        self._done = self._present_share = 0.0

    @property
    def rows(self) -> Sequence[Mapping[str, Any]]:
        return self._run.rows

    @property
    def counts(self) -> Sequence[Mapping[str, Any]]:
        return self._counts.rows

    @property
    def results(self) -> Mapping[str, Result]:
        return self._run.record.results

    @property
    def has_failed(self) -> bool:
        return self._run.verdict == "fail"

    @property
    def run_record(self) -> Record:
        return self._run.record

    def forget_objections(self) -> None:
        """Each call of the procedure raises its objections anew, from all the points."""
        self._run.record.objections, self._run.record.not_judged = {}, {}

    def rng(self, *purpose: str | int) -> np.random.Generator:
        digest = hashlib.sha256(json.dumps(plain(purpose)).encode()).digest()
        return np.random.default_rng([self._run.record.seed, int.from_bytes(digest[:16])])

    def plan(self, points: Iterable[Mapping[str, Any]], seconds: Iterable[float] = ()) -> None:
        listed = list(itertools.islice(points, MOST_POINTS + 1))
        _refuse_long_plan(len(listed))
        plan = [plain(point) for point in listed]
        times = [float(time) for time in itertools.islice(seconds, MOST_POINTS + 1)]
        self._names = point_columns(plan)
        self._planned = {self._key(point): point for point in plan}
        if len(self._planned) < len(plan):
            raise InputError("the plan holds the same point twice; give each value once")
        if times and len(times) != len(plan):
            raise InputError(f"the plan has {len(plan)} points but {len(times)} times")
        earlier, later = self._run.record.plan, self._run.record.planned_later
        if not self._is_replanned():
            self._refuse_changed(earlier and earlier[: len(earlier) - later])
        if earlier and later:
            plan += earlier[-later:]
            times += times[-1:] * later
            self._planned = {self._key(point): point for point in plan}
        self._run.record.plan = [as_stored(point) for point in plan]
        self._run.save()
        self._run.table.start(self._names)

        recorded = {self._key(row) for row in self.rows}
        timed = zip(self._planned, times or [1.0] * len(plan), strict=True)
        left = {key: time for key, time in timed if key not in recorded}
        total = sum(left.values())
        self._shares = {key: time / total if total else 0.0 for key, time in left.items()}
        self._done = 0.0
        self._watcher.planned(len(left), total if times else None)

    def extend(self, point: Mapping[str, Any]) -> None:
        record, point = self._run.record, plain(point)
        if record.plan is None or list(point) != self._names:
            raise InputError("a point that extends the plan must have the columns of the others")
        if (key := self._key(point)) not in self._planned:
            _refuse_long_plan(len(self._planned) + 1)
            self._planned[key], self._shares[key] = point, 0.0
            record.plan.append(as_stored(point))
            record.planned_later += 1
            self._run.save()

    def todo(self, **where: Any) -> Iterator[dict[str, Any]]:
        wanted = point_key(as_stored(where), where)
        for key, point in list(self._planned.items()):
            if key in self._shares and point_key(as_stored(point), where) == wanted:
                self._present_share = self._shares[key]
                yield dict(point)

    def record(self, point: Mapping[str, Any], status: str = "ok", **columns: Any) -> None:
        row = {**point, **columns, "status": status}
        key = self._key(row)
        if key not in self._shares:
            problem = "has its row already" if key in self._planned else "is not in the plan"
            raise InputError(
                f"the point {to_text(dict(point))} {problem}; "
                "declare points with notebook.plan() and take them from notebook.todo()"
            )
        if len(self.rows) == self.most_rows:
            raise EnoughPoints
        with shielded():
            self._run.table.add(row)
            self._done += self._shares.pop(key)
        self._present_share = 0.0
        self._watcher.advanced(self._done)

    def log_count(self, row: Mapping[str, Any]) -> None:
        with shielded():
            self._counts.add(row)

    def progress(self, fraction: float) -> None:
        self._watcher.advanced(self._done + self._present_share * min(max(fraction, 0.0), 1.0))

    def save(self, name: str, **arrays: ArrayLike) -> None:
        content = io.BytesIO()
        columns: dict[str, Any] = {key: np.asarray(array) for key, array in arrays.items()}
        for key, column in columns.items():
            if column.dtype.hasobject:
                raise InputError(f"{name}.npz: {key} should be an array of numbers or of text")
        path = self.path(f"{name}.npz")
        refuse_large_arrays(path, sum(each.nbytes + _HEADER_BYTES for each in columns.values()))
        np.savez(content, **columns)
        replace_file(path, content.getvalue())

    def load(self, name: str) -> dict[str, np.ndarray] | None:
        return self._run.arrays(name) if self.path(f"{name}.npz").exists() else None

    def path(self, filename: str) -> Path:
        if not _FILE_NAME.fullmatch(filename):
            raise InputError(f"{filename!r:.80} should be a plain file name, with no folder")
        if filename.lower() in _OWN_FILES or filename.startswith("transcript"):
            raise InputError(f"the run writes {filename} itself; choose another name")
        return self._run.folder / filename

    def result(
        self,
        name: str | Quantity,
        value: float | str,
        unit: str = "",
        *,
        low: float | None = None,
        high: float | None = None,
        interval: tuple[float, float] | None = None,
        note: str = "",
        judges: Sequence[str] = (),
        unverified: str = "",
        band: tuple[float, float] | None = None,
    ) -> None:
        if self._is_aside:
            return
        quantity, record = declared(name), self._run.record
        record.budgets.pop(quantity.name, None)
        interval = interval or self._counted_interval(quantity.name, value)
        if interval and quantity.has_budget and not isinstance(value, str) and math.isfinite(value):
            if not quantity.of:
                record.budgets[quantity.name] = budget_of(self, quantity, value, interval)
            if self.limits.guard_band:
                interval = guarded(self, quantity, value, interval)
        limits = self.limits.on(quantity)
        if isinstance(name, str) and high is not None:  # a default gives way to the procedure's own
            limits = {key: limit for key, limit in limits.items() if key in self.limits.written}
        lows = low, limits.get(f"min_{quantity.key}")
        highs = high, limits.get(f"max_{quantity.key}")
        record.results[quantity.name] = Result(
            value=plain(value),
            unit=unit or (name.unit if isinstance(name, Quantity) else ""),
            low=max((end for end in lows if end is not None), default=None),
            high=min((end for end in highs if end is not None), default=None),
            interval=plain(interval),
            band=plain(band),
            note=note,
            of=quantity.of,
            judges=[*limits, *judges],
            unverified=unverified,
        )
        self._run.save()

    def _counted_interval(self, name: str, value: float | str) -> tuple[float, float] | None:
        """An error rate that is taken from the rows has their interval, stated or not."""
        if name not in ("ber", "fer"):
            return None
        low, high = f"{name}_low", f"{name}_high"
        rows = [row for row in self.rows if row.get(name) == value]
        if not rows or any(row.get(end) is None for row in rows for end in (low, high)):
            return None
        return min(row[low] for row in rows), max(row[high] for row in rows)

    def cannot_judge(self, name: str | Quantity, reason: str) -> None:
        record = self._run.record
        for key in self.limits.on(declared(name)).keys() & self.limits.written.keys():
            if key in record.demanded:
                raise self._config.error(f"limits.{key}", f"it cannot be judged: {reason}")
            record.not_judged[key] = reason

    def withhold_pass(self, name: str, reason: str) -> None:
        self._object(name, Objection(reason=reason))

    def fail(self, name: str, reason: str) -> None:
        self._object(name, Objection(reason=reason, fails=True))

    @contextmanager
    def aside(self) -> Iterator[None]:
        before, self._is_aside = self._is_aside, True
        try:
            yield
        finally:
            self._is_aside = before

    def mark(self, row: Mapping[str, Any], text: str, *, excused: bool = False) -> None:
        keys, record = [self._key(each) for each in self.rows], self._run.record
        if self._key(row) not in keys:
            raise InputError(
                f"{to_text(dict(row)):.80} cannot be marked; take it from notebook.rows"
            )
        mark = Mark(row=keys.index(self._key(row)), text=text, excused=excused)
        record.marks = [*(each for each in record.marks if each.row != mark.row), mark]
        self._run.save()

    def chart(self, name: str, chart: Chart) -> None:
        self.path(f"{name}.png")
        self._run.record.charts[name] = chart
        self._run.save()

    def warn(self, message: str) -> None:
        message = printable(str(message))
        if message not in self._run.record.warnings and not self._is_aside:
            self._watcher.warned(message)
            self._run.record.warnings.append(message)
            del self._run.record.warnings[_MOST_WARNINGS // 2 : -_MOST_WARNINGS // 2]
            with suppress(OSError):  # a full disk must not silence the next warning
                self._run.save()

    def _object(self, name: str, objection: Objection) -> None:
        objections = self._run.record.objections
        if objection.fails or name not in objections:
            objections[name] = objection
            self._run.save()

    def _key(self, row: Mapping[str, Any]) -> tuple[Any, ...]:
        return point_key(as_stored({name: row.get(name) for name in self._names}), self._names)

    def _is_replanned(self) -> bool:
        """Whether another release began the run, and all its rows fit this release's plan."""
        is_older = self._run.record.versions.get("modembench") != product_version()
        return is_older and all(self._key(row) in self._planned for row in self.rows)

    def _refuse_changed(self, earlier: list[dict[str, Any]] | None) -> None:
        if earlier is None:
            return
        before = {point_key(point, self._names): point for point in earlier}
        if list(before) != list(self._planned):
            differing = [
                to_text((before | self._planned)[key]) for key in before.keys() ^ self._planned
            ]
            raise InputError(
                f"the plan has changed since the run began ({min(differing, default='its order')});"
                " put the procedure back as it was, or start a new run"
            )


def _refuse_long_plan(points: int) -> None:
    if points > MOST_POINTS:
        raise InputError(f"a plan may have {MOST_POINTS:,} points; divide it among several runs")
