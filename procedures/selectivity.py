"""The interferer level that a receiver tolerates, against the interferer's frequency offset."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from dsp.errors import InputError
from dsp.link import Interferer
from dsp.units import Dbm, Decibels, Hertz, format_quantity, parse_steps
from instruments.roles import RfGenerator
from procedures.benches.interface import SnrBench
from procedures.benches.rf.levels import Feed, LevelBench, level_bench
from procedures.charts.curve import describe_run
from procedures.notebook import Chart, Notebook, Series
from procedures.points.point import Row
from procedures.results import (
    ADJACENT,
    ALTERNATE,
    BLOCKING,
    CO_CHANNEL,
    SENSITIVITY,
    Quantity,
    measures,
)
from procedures.search.rejection import Rejection
from procedures.search.sensitivity import SENSITIVITY_RESULTS, target_of
from procedures.search.working_point import working_dbm

Offsets = Annotated[tuple[float, ...], BeforeValidator(partial(parse_steps, unit="Hz"))]

_USUAL_CHANNELS = (0, -1, 1, -2, 2, -10, 10)
_FIGURES = CO_CHANNEL, ADJACENT, ALTERNATE, BLOCKING  # at 0, 1, 2 and more channels


@measures(*_FIGURES, *SENSITIVITY_RESULTS, "wanted_level_dbm")
def selectivity(
    notebook: Notebook,
    bench: SnrBench,
    interferer: RfGenerator | None = None,
    *,
    offsets: Offsets | None = None,
    spacing: Annotated[Hertz, Field(gt=0)] | None = None,
    kind: Literal["tone", "modulated"] = "tone",
    wanted_dbm: Dbm | None = None,
    above_db: Annotated[Decibels, Field(gt=0)] = 3.0,
    most_dbm: Dbm = -10.0,
) -> None:
    """Find the interferer level that brings the DUT to the target rate, at each offset."""
    bench = level_bench(bench, "selectivity")
    target_of(bench, "selectivity")
    if not notebook.link.describes_signal and (kind != "tone" or not spacing):
        raise InputError(
            "procedure.selectivity: no [link] describes the DUT's signal, so give the channel "
            'spacing, and leave kind = "tone"'
        )
    spacing = spacing or _usual_spacing(bench)
    offsets = offsets or tuple(channels * spacing for channels in _USUAL_CHANNELS)
    for figure in set(_FIGURES) - {_figure_at(offset, spacing) for offset in offsets}:
        reason = "none of the offsets gives this figure; add one, or check the option spacing"
        notebook.cannot_judge(figure, reason)
    if wanted_dbm is not None:
        notebook.cannot_judge(SENSITIVITY, "with the option wanted_dbm, it is not searched for")
    second = Feed(notebook, interferer, "interferer") if interferer else None
    rejection = Rejection(bench, second, most_dbm)
    for offset in offsets:
        rejection.check(Interferer(offset, kind == "modulated"))
    notebook.plan([{"offset_hz": offset} for offset in offsets])

    bench.set_up(notebook.link, lowest_snr_db=math.inf)
    if wanted_dbm is None:
        wanted_dbm = working_dbm(bench, above_db, most_dbm)
    if math.isnan(wanted_dbm):
        return
    notebook.result("wanted_level_dbm", wanted_dbm, "dBm", note="at the DUT's input")
    for point in notebook.todo():
        other = Interferer(point["offset_hz"], kind == "modulated")
        limit_db = getattr(notebook.limits, f"min_{_figure_at(other.offset, spacing).key}")
        notebook.record(point, **rejection.measure(other, wanted_dbm, limit_db))

    generators = [bench.feed.generator, *filter(None, [interferer])]
    for figure in _FIGURES:
        rows = [row for row in notebook.rows if _figure_at(row["offset_hz"], spacing) == figure]
        if rows:
            _state(notebook, figure, rows, all(each.limits.calibrated for each in generators))
    _chart(notebook, kind)


def _usual_spacing(bench: LevelBench) -> float:
    """The width of the link's band, rounded up to two digits."""
    width = 2 * bench.link.occupied_edge
    step = 10.0 ** (math.floor(math.log10(width)) - 1)
    return math.ceil(width / step - 1e-9) * step


def _figure_at(offset: float, spacing: float) -> Quantity:
    return _FIGURES[min(math.floor(abs(offset) / spacing + 0.5), len(_FIGURES) - 1)]


def _state(notebook: Notebook, figure: Quantity, rows: Sequence[Row], calibrated: bool) -> None:
    """The worst of the offsets that give this figure. A bound stands for a missing value."""
    lows = [row.get("rejection_low_db", -math.inf) for row in rows]
    highs = [row.get("rejection_high_db", math.inf) for row in rows]
    values = [
        row.get("rejection_db", low if math.isfinite(low) else high)
        for row, low, high in zip(rows, lows, highs, strict=True)
    ]
    value, worst = min(zip(values, rows, strict=True), key=lambda each: each[0])
    offset = format_quantity(worst["offset_hz"], "Hz")
    note = "the interferer over the wanted signal" + (
        f", the worst at {offset}" if len(rows) > 1 else f", at {offset}" * (figure != CO_CHANNEL)
    )
    note += "" if "rejection_db" in worst else "; only a bound was found"
    unverified = ""
    if not calibrated and any(row["source"] == "second" for row in rows):
        note += "; UNCALIBRATED, since a generator's levels are nominal"
        unverified = "it is the ratio of two levels that are not both calibrated"
    value, interval = value if math.isfinite(value) else math.nan, (min(lows), min(highs))
    notebook.result(figure, value, interval=interval, note=note, unverified=unverified)


def _chart(notebook: Notebook, kind: str) -> None:
    rows = sorted(notebook.rows, key=lambda row: row["offset_hz"])
    widest = max(abs(row["offset_hz"]) for row in rows)
    scale, unit = (1e6, "MHz") if widest >= 1e6 else (1e3, "kHz")
    found = [row for row in rows if {"rejection_db", "rejection_low_db"} <= row.keys()]
    bounds = [row for row in rows if "rejection_db" not in row and "rejection_low_db" in row]
    series = []
    if found:
        notebook.save(
            "rejection",
            offset=[row["offset_hz"] / scale for row in found],
            db=[row["rejection_db"] for row in found],
            low=[row["rejection_low_db"] for row in found],
            high=[row.get("rejection_high_db", row["rejection_db"]) for row in found],
        )
        series.append(Series("offset", "db", "measured", "rejection", "marks", "low", "high"))
    if bounds:
        offsets = [row["offset_hz"] / scale for row in bounds]
        notebook.save("bounds", offset=offsets, db=[row["rejection_low_db"] for row in bounds])
        series.append(Series("offset", "db", "at least", "bounds", "marks"))
    if series:
        title = f"{describe_run(notebook)}: the {kind} interferer that is tolerated"
        y_label = "interferer over wanted signal (dB)"
        notebook.chart("selectivity", Chart(title, f"offset ({unit})", y_label, series))
