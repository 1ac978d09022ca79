"""The APD of whatever reaches the meter, as Spaulding (1991) takes it from a DM-4."""

from __future__ import annotations

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from dsp.errors import InputError
from dsp.link import Link, close_loop
from dsp.noise import APD
from dsp.units import Hertz, Seconds, format_quantity, parse_steps
from instruments.errors import InstrumentError
from instruments.files.readers.apd import read_apd, write_apd
from instruments.roles import ApdMeter
from procedures.apd.bursts import burst_statistics, state_bursts
from procedures.apd.figures import PROBABILITY_LABEL, apd_figure, state_statistics
from procedures.charts.curve import measured
from procedures.notebook import Chart, Notebook, Series
from procedures.points.point import Row
from procedures.results import measures

FILE = "apd.csv"
_WIDEST_DBM = (-170.0, 10.0)
_GLANCE = 20_000  # samples
_COMMONEST = 0.97
_HEADROOM_DB = 6.0  # the full count will meet larger impulses than a glance did
_MOST_TRIES = 4
_MOST_APDS = 10_000

Centres = Annotated[tuple[float, ...], BeforeValidator(partial(parse_steps, unit="Hz"))]
SURVEY_RESULTS = (
    *("rms level", "peak level", "voltage deviation Vd", "noise figure Fa"),
    *("background level", "share of impulses", "burst length"),
    *("spread of the rms level", "spread of the background level"),
)


@measures(*SURVEY_RESULTS)
def apd_survey(
    notebook: Notebook,
    apd_meter: ApdMeter,
    *,
    centre: Centres | None = None,
    bandwidth: Annotated[Hertz, Field(gt=0)] | None = None,
    samples: Annotated[int, Field(ge=1000)] = 1_000_000,
    repeats: Annotated[int, Field(ge=1)] = 1,
    interval: Annotated[Seconds, Field(ge=0, le=1e6)] = 0.0,
) -> None:
    """Measure the noise's APD, at several frequencies and times if asked, for `bench apd`.

    By default it is measured in the link's Nyquist bandwidth, in the middle of its band.
    """
    link = notebook.link
    bandwidth = bandwidth or link.nyquist_bandwidth
    centres = np.atleast_1d(_middle(link, bandwidth) if centre is None else centre).tolist()
    if min(centres) < 0 or (count := len(centres) * repeats) > _MOST_APDS:
        raise InputError(f"a survey takes up to {_MOST_APDS:,} APDs, at centres of 0 Hz or more")
    points = [
        {"centre_hz": each, "bandwidth_hz": bandwidth} | ({"round": number} if count > 1 else {})
        for number in range(1, repeats + 1)
        for each in centres
    ]
    notebook.plan(points, [max(samples / bandwidth, interval / len(centres))] * count)

    for point in notebook.todo():
        _wait_for_round(notebook, point.get("round", 1), interval)
        began = datetime.now(UTC).isoformat(timespec="milliseconds")
        apd_meter.tune(point["centre_hz"], bandwidth)
        apd = measure_ranged(apd_meter, samples)
        file = FILE if count == 1 else f"apd-{len(notebook.rows) + 1:04}.csv"
        write_apd(apd, notebook.path(file), overwrite=True)
        if count == 1:
            state_statistics(notebook, apd)
            apd_figure(apd).keep(notebook, "apd")
            state_bursts(notebook, apd)
            notebook.result("file", FILE, note="for `bench apd` and `[link.noise]`")
        facts, cautions = burst_statistics(apd)
        for caution in [*apd.cautions(), *cautions] if count > 1 else []:
            notebook.warn(f"{file}: {caution}")
        notebook.record(
            point,
            "overloaded" if apd.overloaded else "ok",
            samples=apd.samples,
            rms_db=apd.rms_db,
            vd_db=apd.vd_db,
            peak_db=apd.peak_db,
            **{
                name: facts.get(name)
                for name in ("background_db", "impulse_share", "burst_length_s")
            },
            **({"file": file, "began": began} if count > 1 else {}),
        )
    if count > 1 and (rows := measured(notebook.rows)):
        _state_spread(notebook, rows)


def _middle(link: Link, bandwidth: float) -> float:
    if link.connection == "rf" and link.carrier:
        return link.carrier
    if not link.describes_signal:
        return link.carrier or bandwidth / 2
    return close_loop(link.uncoded).carrier if link.modulation.on_carrier else bandwidth / 2


def _wait_for_round(notebook: Notebook, number: int, interval: float) -> None:
    """A round begins `interval` after the one before it began, also after a resume."""
    before = [row["began"] for row in notebook.rows if row.get("round") == number - 1]
    if before and interval:
        due = datetime.fromisoformat(before[0]).timestamp() + interval
        while 0 < (left := due - time.time()) <= interval:
            time.sleep(min(left, 1.0))


def _state_spread(notebook: Notebook, rows: Sequence[Row]) -> None:
    """The deciles of the levels, as ITU-R P.372 gives them, and a chart of all the APDs."""
    for name in ("rms", "background"):
        low, median, high = np.percentile([row[f"{name}_db"] for row in rows], [10, 50, 90])
        note = f"the median of {len(rows)} APDs; the deciles are {low:.1f} and {high:.1f} dBm"
        notebook.result(f"{name} level", float(median), "dBm", note=note)
        note = "between the upper and the lower decile"
        notebook.result(f"spread of the {name} level", float(high - low), "dB", note=note)
    shares = np.exp(-np.geomspace(0.01, 9.21, 80))
    levels = [read_apd(notebook.path(row["file"])).curve.level_db(shares) for row in rows]
    names = {"highest": 100, "upper decile": 90, "median": 50, "lower decile": 10, "lowest": 0}
    if len(rows) < 10:
        names = {name: rank for name, rank in names.items() if "decile" not in name}
    series = []
    for name, rank in names.items():
        notebook.save(f"apd_{rank}", probability=shares, level=np.percentile(levels, rank, axis=0))
        series.append(Series("probability", "level", name, f"apd_{rank}"))
    title = f"The spread of the {len(rows)} APDs"
    notebook.chart("apd", Chart(title, PROBABILITY_LABEL, "level (dBm)", series, "rayleigh"))
    for x, label in {"centre_hz": "frequency (Hz)", "round": "round"}.items():
        if len({row[x] for row in rows}) > 1:
            series = [
                Series(x, f"{name}_db", name, style="marks")
                for name in ("peak", "rms", "background")
            ]
            title = f"The noise in {format_quantity(rows[0]['bandwidth_hz'], 'Hz')}"
            notebook.chart(
                f"by_{x.removesuffix('_hz')}", Chart(title, label, "level (dBm)", series)
            )


def measure_ranged(meter: ApdMeter, samples: int) -> APD:
    """Glance at the noise until the levels span it, then count; again if it passes the top one."""
    span = _WIDEST_DBM
    for _ in range(2):
        glance = meter.measure_apd(min(samples, _GLANCE), *span)
        span = _span_of(glance)
    for _ in range(_MOST_TRIES):
        apd = meter.measure_apd(samples, *span)
        wider = _span_of(apd)
        if not apd.probability[-1] or apd.levels_db[-1] < span[1] - 1:  # or it goes no higher
            break
        span = wider
    return apd


def _span_of(apd: APD) -> tuple[float, float]:
    """From the last level that is nearly always exceeded, to well above the highest that was."""
    levels, probability = apd.levels_db, apd.probability
    if not probability[0]:
        raise InstrumentError(
            f"the APD meter sees nothing above {levels[0]:.0f} dBm; check its cable and tuning"
        )
    if probability[-1] > 0.5:
        raise InstrumentError(
            f"the APD meter's input is above {levels[-1]:.0f} dBm most of the time; attenuate it"
        )
    common, never = levels[probability >= _COMMONEST], levels[probability == 0]
    low = common[-1] if common.size else levels[0] - _HEADROOM_DB
    high = never[0] if never.size else levels[-1] + 2 * _HEADROOM_DB
    return float(low), float(high + _HEADROOM_DB)
