"""One condition and what was counted there. A point becomes a row only to be stored."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, StrEnum
from typing import Any

import numpy as np

from dsp.bits import Count
from dsp.statistics import binomial_interval
from procedures.points.scale import Scale

Row = Mapping[str, Any]

MOST_LOST = 0.02  # of the bits sent; a DUT that loses more has no bit error ratio
_COUNT_COLUMNS = {False: ("bits", "errors", "ber"), True: ("frames", "frame_errors", "fer")}
_EVENT_COLUMNS = ("slips", "inverted_bits", "rotated_bits", "repeated", "false_frames")


class Axis(Enum):
    """What a point's `x` is. On every axis, a receiver errs less as `x` rises."""

    SNR = "snr_db", "snr_measured_db", "dB", "SNR"
    LEVEL = "level_dbm", "level_set_dbm", "dBm", "power"
    C_OVER_I = "ci_db", "ci_set_db", "dB", "C/I"

    def __init__(self, asked: str, reached: str, unit: str, noun: str) -> None:
        self.asked_column, self.reached_column, self.unit, self.noun = asked, reached, unit, noun


class Status(StrEnum):
    """Whether a point is a measurement, or why not."""

    OK = "ok"
    SKIPPED = "skipped"
    NO_SYNC = "no-sync"
    LOST_BITS = "lost-bits"
    SLIPPED = "slipped"
    CLIPPED = "clipped"
    CUT_SHORT = "cut-short"
    OUT_OF_RANGE = "out-of-range"
    NOT_REACHED = "not-reached"
    FAULT = "fault"  # any other that a driver or a procedure names

    @classmethod
    def _missing_(cls, value: object) -> Status:
        return cls.FAULT

    @property
    def is_out_of_lock(self) -> bool:
        """Whether the bench did its part, and the DUT's data could not be followed."""
        return self in (Status.NO_SYNC, Status.LOST_BITS)


class Purpose(StrEnum):
    """Why a point was counted."""

    CURVE = "curve"
    SEARCH = "search"  # to find where to count
    CONTROL = "control"  # to see the DUT fail
    FLOOR = "floor"  # to see that the rate stays low beyond the curve


@dataclass(frozen=True, eq=False)
class Point:
    """One SNR or level, and what was counted there. `columns` is its row for the notebook.

    The deviations are the standard errors of an SNR that was measured: its own, and the one that
    it shares with the other points.
    """

    scale: Scale
    status: Status = Status.OK
    x: float = math.nan  # as it was measured or set; NaN if it never was
    snr_deviation_db: float | None = None
    signal_deviation_db: float | None = None
    predicted: float | None = None
    count: Count | None = None
    clumping: float = 1.0
    note: str = ""
    extra: dict[str, Any] = field(default_factory=dict)
    axis: Axis = Axis.SNR
    asked: float = math.nan
    purpose: Purpose = Purpose.CURVE
    series: str = ""  # the same for the points that differ only in `x`
    ratio: float | None = None  # an error rate that came without its counts
    row: Row = field(default_factory=dict)  # which it was read from

    @classmethod
    def read(cls, row: Row, scale: Scale) -> Point:
        """The point that a row stores."""
        axis = _axis_of(row)
        reached, asked = _number(row, axis.reached_column), _number(row, axis.asked_column)
        return cls(
            scale,
            Status(row.get("status", Status.OK)),
            x=_first_given(reached, asked),
            snr_deviation_db=_number(row, "snr_deviation_db"),
            signal_deviation_db=_number(row, "signal_deviation_db"),
            predicted=_number(row, f"{scale.rate}_predicted"),
            count=_count_in(row, scale.frames),
            clumping=_number(row, "clumping") or 1.0,
            axis=axis,
            asked=_first_given(asked, reached),
            purpose=next((each for each in Purpose if each == row.get("purpose")), Purpose.CURVE),
            series=str(row.get("series", "")),
            ratio=_number(row, scale.rate),
            row=row,
        )

    @property
    def ok(self) -> bool:
        """Whether the point is a valid measurement."""
        return self.status is Status.OK

    @property
    def snr_db(self) -> float | None:
        """The SNR as it was measured, or as arithmetic made it."""
        return self.x if self.axis is Axis.SNR and not math.isnan(self.x) else None

    @property
    def trials(self) -> int:
        return self.count.trials if self.count else 0

    @property
    def errors(self) -> int:
        return self.count.errors if self.count else 0

    @property
    def lost(self) -> int:
        return self.count.lost if self.count else 0

    @property
    def rate(self) -> float:
        """The BER, or with frames the FER; NaN if there is none."""
        if not self.ok:
            return math.nan
        return self.errors / self.trials if self.trials else _first_given(self.ratio)

    def interval(self, confidence: float | None = None) -> tuple[float, float]:
        """The rate's interval, from the independent trials that the count is worth."""
        worth = self.errors / self.clumping, self.trials / self.clumping
        return binomial_interval(*worth, confidence or self.scale.confidence)

    def events(self, name: str) -> int:
        return self.count.events.get(name, 0) if self.count else 0

    def shown(self, x: float) -> float:
        """A value on this point's axis as the user reads it: an SNR may be given as Eb/N0."""
        return self.scale.to_axis(x) if self.axis is Axis.SNR else x

    @property
    def place(self) -> str:
        """Where it was counted, in words."""
        place = f"{round(self.shown(self.x), 1) + 0:g} {self.axis.unit}"
        is_off = " " in self.series  # it names a quantity and its value
        return f"{place} with {self.series}" if is_off else place

    @property
    def finding(self) -> str:
        """What was found and where, in words."""
        if not self.ok:
            return f'the status "{self.status}" at {self.place}'
        rate = f"{self.scale.rate.upper()} {self.rate:.1e}" if self.rate else "no error"
        return f"{rate} at {self.place}"

    @property
    def columns(self) -> dict[str, Any]:
        """The point's row, for `notebook.record`."""
        scale, count = self.scale, self.count
        columns = self._place_columns()
        if self.trials:
            columns |= count_columns(
                self.trials,
                self.errors,
                scale.confidence,
                clumping=self.clumping,
                frames=scale.frames,
            )
        if count and count.events:
            columns |= count.events | ({} if scale.frames else {"lost_bits": count.lost})
        optional = {
            f"{scale.rate}_predicted": self.predicted,
            "snr_deviation_db": self.snr_deviation_db,
            "signal_deviation_db": self.signal_deviation_db,
            "purpose": self.purpose.value if self.purpose is Purpose.FLOOR else None,
            "note": self.note or None,
        }
        given = {name: value for name, value in optional.items() if value is not None}
        return columns | given | {"status": self.status.value} | self.extra

    @property
    def logged(self) -> dict[str, Any]:
        """Its row in the run's log of counts, which has no plan to say where it lies."""
        place = {} if math.isnan(self.asked) else {self.axis.asked_column: round(self.asked, 6)}
        return {"purpose": self.purpose.value, "series": self.series} | place | self.columns

    def _place_columns(self) -> dict[str, Any]:
        """A level is left out if it is the one that was asked for."""
        if math.isnan(self.x):
            return {}
        if self.axis is Axis.SNR:
            return self.scale.columns(self.x, "_measured")
        is_as_asked = round(self.x, 2) == round(self.asked, 2)
        return {} if is_as_asked else {self.axis.reached_column: round(self.x, 3)}


def read_points(rows: Iterable[Row], scale: Scale) -> list[Point]:
    return [Point.read(row, scale) for row in rows]


def counted(points: Iterable[Point]) -> list[Point]:
    """The points that are valid measurements."""
    return [point for point in points if point.ok]


def count_columns(
    trials: int, errors: int, confidence: float, *, clumping: float = 1.0, frames: bool = False
) -> dict[str, Any]:
    """A count's columns. Its interval is that of the independent trials which it is worth."""
    of_trials, of_errors, rate = _COUNT_COLUMNS[frames]
    low, high = binomial_interval(errors / clumping, trials / clumping, confidence)
    counts = {of_trials: trials, of_errors: errors, rate: errors / trials}
    return counts | {f"{rate}_low": low, f"{rate}_high": high, "clumping": round(clumping, 3)}


def _axis_of(row: Row) -> Axis:
    named = (axis for axis in Axis if axis.asked_column in row or axis.reached_column in row)
    return next(named, Axis.SNR)


def _count_in(row: Row, frames: bool) -> Count | None:
    trials, errors, _ = (_number(row, name) for name in _COUNT_COLUMNS[frames])
    if not trials or errors is None or not 0 <= errors <= trials:
        return None
    blocks = np.array([[trials, errors, _number(row, "lost_bits") or 0]], np.int64)
    events = {name: _number(row, name) for name in _EVENT_COLUMNS}
    return Count(blocks, {name: int(count) for name, count in events.items() if count is not None})


def _number(row: Row, name: str) -> float | None:
    """A procedure of the user's may put anything in a column."""
    value = row.get(name)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def _first_given(*values: float | None) -> float:
    return next((value for value in values if value is not None), math.nan)
