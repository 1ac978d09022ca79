"""The level of one interferer, over that of the wanted signal, that a DUT just tolerates."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from dsp.errors import InputError
from dsp.link import Interferer
from dsp.statistics import Crossing
from dsp.units import format_quantity
from procedures.benches.interface import series_of
from procedures.benches.rf.levels import Feed, LevelBench
from procedures.points.point import Axis, Point, Purpose, Status, counted
from procedures.search.search import Span, Step
from procedures.search.sensitivity import level_search

_PRECISION_DB = 0.25
_WEAKEST_DB = 40.0  # below the wanted signal
_JAMMING_DB = 40.0  # above it, which even a spread-spectrum DUT should notice
_IN_BAND_DB, _OUT_OF_BAND_DB = 12.0, -40.0  # the C/I at which a search starts
ADD_SECOND = "add a second generator as [instruments.interferer]"


@dataclass(frozen=True)
class Rejection:
    """Searches in C/I. One record sets that ratio exactly, so it is used as far as it reaches."""

    bench: LevelBench
    second: Feed | None
    most_dbm: float

    def check(self, interferer: Interferer) -> None:
        """Refuse, before anything is counted, an offset that this bench cannot reach."""
        self.bench.feed.loss_db(interferer.offset)
        if not self.second and math.isinf(self.bench.record_range_db(interferer)):
            offset = format_quantity(interferer.offset, "Hz")
            raise InputError(
                f"one record of the generator cannot hold the signal and an interferer at "
                f"{offset}; {ADD_SECOND}, or choose other offsets"
            )

    def measure(
        self, interferer: Interferer, wanted_dbm: float, limit_db: float | None
    ) -> dict[str, Any]:
        """The columns of one offset. A bound that meets the limit needs no second generator."""
        bench, allowed_db = self.bench, self.most_dbm - wanted_dbm
        in_band = abs(interferer.offset) < bench.link.occupied_edge + interferer.edge(bench.link)
        start = _IN_BAND_DB if in_band else _OUT_OF_BAND_DB
        range_db = min(bench.record_range_db(interferer), bench.feed.span()[1] - wanted_dbm - 3)
        if range_db > -_WEAKEST_DB:
            tilt_db = bench.feed.loss_db(interferer.offset) - bench.feed.loss_db()

            def in_record(ci_db: float) -> tuple[Point, float]:
                return bench.set_level(wanted_dbm, interferer, tilt_db - ci_db), ci_db

            span = Span(start, -min(range_db, allowed_db), _WEAKEST_DB)
            found, points = self._search(interferer, in_record, span)
            if math.isfinite(found.low) or allowed_db <= range_db:
                return _columns(found, points, wanted_dbm, "record", "most_dbm allows no more")
            if not self.second:
                bench.notebook.warn(
                    f"one record holds an interferer up to {range_db:.0f} dB above the signal, "
                    f"and the DUT tolerates more; {ADD_SECOND}"
                )
                is_enough = limit_db is not None and -found.high >= limit_db
                return _columns(
                    found, points, wanted_dbm, "record", "one record holds no more" * is_enough
                )
            start = -range_db
        return self._with_second(interferer, wanted_dbm, start)

    def _with_second(
        self, interferer: Interferer, wanted_dbm: float, start: float
    ) -> dict[str, Any]:
        bench, second = self.bench, self.second
        if second is None:
            raise InputError(f"the generator has no power to spare for an interferer; {ADD_SECOND}")

        def beside(ci_db: float) -> tuple[Point, float]:
            taken = bench.set_second(second, interferer, wanted_dbm - ci_db)
            point = bench.set_level(wanted_dbm)
            return point, point.x - taken

        peaks = {} if interferer.is_modulated else {"peaks_db": 0.0}
        lowest, highest = second.span(interferer.offset, **peaks)
        reason = "most_dbm" if self.most_dbm <= highest else "the second generator"
        span = wanted_dbm - min(highest, self.most_dbm), min(wanted_dbm - lowest, _WEAKEST_DB)
        found, points = self._search(interferer, beside, Span(start, *span))
        if math.isinf(found.low) and math.isfinite(found.high):
            self._check_heard(second, wanted_dbm)
        bench.end_second()
        return _columns(found, points, wanted_dbm, "second", f"{reason} allows no more")

    def _check_heard(self, second: Feed, wanted_dbm: float) -> None:
        """An interferer that is not connected would be tolerated at any level."""
        bench, target = self.bench, self.bench.notebook.limits.target or 0.0
        dbm = min(wanted_dbm + _JAMMING_DB, self.most_dbm, second.span()[1])
        bench.set_second(second, Interferer(0.0, is_modulated=True), dbm)
        with bench.counting_for(Purpose.CONTROL):
            point = bench.measure_level(bench.set_level(wanted_dbm), math.ceil(10 / target), 12)
        if point.rate <= target:
            raise InputError(
                f"the DUT is not disturbed by the interferer even on its own channel at {dbm:.0f} "
                "dBm; is the second generator connected to it?"
            )

    def _search(
        self,
        interferer: Interferer,
        apply: Callable[[float], tuple[Point, float]],
        span: Span,
    ) -> tuple[Crossing, list[Point]]:
        def count(step: Step) -> Point:
            point, ci_db = apply(step.x)
            series = series_of(self.bench.link, interferer)
            point = replace(point, x=ci_db, axis=Axis.C_OVER_I, asked=step.x, series=series)
            return self.bench.measure_level(point, step.trials, step.errors)

        search = level_search(self.bench, span, _PRECISION_DB)
        points = search.run(count)
        return search.crossing(points), points


def _columns(
    found: Crossing, points: list[Point], wanted_dbm: float, source: str, limited_by: str
) -> dict[str, Any]:
    """An end of the interval that the counts do not give is left out, and so is such a value."""
    ratios = {
        "rejection_db": -found.db,
        "rejection_low_db": -found.high,
        "rejection_high_db": -found.low,
        "interferer_dbm": wanted_dbm - found.db,
    }
    columns: dict[str, Any] = {name: db for name, db in ratios.items() if math.isfinite(db)}
    trials = sum(point.trials for point in counted(points))
    columns |= {"source": source, "trials": trials}
    if not (points[-1].ok or points[-1].status.is_out_of_lock):
        return columns | {"status": points[-1].columns["status"]}
    if math.isinf(found.high):
        return columns | {"status": Status.NOT_REACHED, "note": "no interferer is weak enough"}
    if math.isnan(found.db) and limited_by:
        return columns | {"note": f"a lower bound: {limited_by}"}
    return columns | ({"status": Status.OUT_OF_RANGE} if math.isnan(found.db) else {})
