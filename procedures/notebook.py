"""What a procedure reads its plan from and writes its results to.

A procedure is a plain function. Its first parameter is the notebook; each further one names a
role (optional if it defaults to None) or is `bench`; its keyword-only parameters are its own
options, set under `[procedure.NAME]` in bench.toml. After an interruption or a dropped link it is
simply called again, and `todo` passes over the points that are on disk.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike

    from dsp.link import Link
    from instruments.cabling import CablingSettings
    from instruments.dut.settings import Dut
    from procedures.results import Quantity
    from procedures.settings import Limits, Measure
    from procedures.uncertainty import Uncertainty


@dataclass(frozen=True)
class Series:
    """One line or set of marks: columns of the points, or of the arrays saved as `source`."""

    x: str
    y: str
    label: str = ""
    source: str | None = None
    style: Literal["line", "dashed", "dotted", "marks", "bars", "traces", "cloud"] = "line"
    low: str | None = None  # with `high`, the ends of the error bars
    high: str | None = None
    by: str | None = None  # a column that splits the series into a family


@dataclass(frozen=True)
class Chart:
    """A figure, as data: the report draws it from the run's folder alone.

    With `panels`, those are drawn one above another, and `series` lists all of theirs.
    """

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    axes: Literal["linear", "log-y", "log-log", "square", "rayleigh"] = "linear"
    y_range: tuple[float, float] | None = None
    panels: Sequence[Chart] = ()


class Stated(Protocol):
    """A result as the run keeps it."""

    value: int | float | str
    interval: tuple[float, float] | None
    high: float | None
    of: str  # the quantity of which it is one member
    judges: list[str]  # the keys of `[limits]` that it is held to


class Notebook(Protocol):
    """One run, as its procedure sees it. All that is written is on disk when the call returns."""

    @property
    def link(self) -> Link:
        """The `[link]` table."""

    @property
    def dut(self) -> Dut | None:
        """The `[dut]` table, if there is one."""

    @property
    def cabling(self) -> CablingSettings:
        """The `[cabling]` table."""

    @property
    def measure(self) -> Measure:
        """The `[measure]` table."""

    @property
    def limits(self) -> Limits:
        """The `[limits]` table."""

    @property
    def uncertainty(self) -> Uncertainty:
        """The `[uncertainty]` table."""

    @property
    def has_instruments(self) -> bool:
        """Whether the run uses any instrument."""

    @property
    def rows(self) -> Sequence[Mapping[str, Any]]:
        """The points recorded so far, those from before a resume too."""

    @property
    def counts(self) -> Sequence[Mapping[str, Any]]:
        """Every count that the bench has made, whether or not it became a row."""

    @property
    def results(self) -> Mapping[str, Stated]:
        """What has been stated so far."""

    @property
    def has_failed(self) -> bool:
        """Whether what has been stated so far fails the run."""

    def rng(self, *purpose: str | int) -> np.random.Generator:
        """A random generator that depends on the run's seed and `purpose` alone."""

    def plan(self, points: Iterable[Mapping[str, Any]], seconds: Iterable[float] = ()) -> None:
        """Declare every point by the columns that identify it, and its time on hardware."""

    def extend(self, point: Mapping[str, Any]) -> None:
        """Add a point that the rows so far call for. A resumed run still has it in its plan."""

    def todo(self, **where: Any) -> Iterator[dict[str, Any]]:
        """The planned points with these values that have no row yet, in order."""

    def record(self, point: Mapping[str, Any], status: str = "ok", **columns: Any) -> None:
        """Write a planned point's row. A status of "ok" means measured; "skipped", not tried."""

    def log_count(self, row: Mapping[str, Any]) -> None:
        """Add to `counts`. A bench does this itself."""

    def progress(self, fraction: float) -> None:
        """Say how far the present point has come."""

    def save(self, name: str, **arrays: ArrayLike) -> None:
        """Keep arrays as NAME.npz."""

    def load(self, name: str) -> dict[str, np.ndarray] | None:
        """The arrays saved under that name, if any."""

    def path(self, filename: str) -> Path:
        """Where to write a further file that belongs to the run."""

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
        """State a figure, replacing any of that name.

        With `low` or `high`, or with `min_NAME` or `max_NAME` in `[limits]`, it is a check: passed
        if its interval lies inside them all, failed if outside, and inconclusive if astride or NaN.
        `judges` names further keys of `[limits]` that this check stands for. `unverified` says why
        the figure cannot be held to a limit. A sequential test gives the `band` that decides it, in
        the interval's place. `loss_db`, `required_db` and `sensitivity_dbm` also get an uncertainty
        budget, and with `limits.guard_band` its interval.
        """

    def cannot_judge(self, name: str | Quantity, reason: str) -> None:
        """Say, before counting, that this run will not give a result.

        A limit on it is refused if it was given for this run alone, and else named as not judged.
        """

    def withhold_pass(self, name: str, reason: str) -> None:
        """Make the run inconclusive if it would otherwise pass."""

    def fail(self, name: str, reason: str) -> None:
        """Fail the run for a reason that is no figure."""

    def aside(self) -> AbstractContextManager[None]:
        """Drop results and warnings meanwhile, which would describe only a control count."""

    def mark(self, row: Mapping[str, Any], text: str, *, excused: bool = False) -> None:
        """Mark one of `rows` in the table and the charts.

        A row that is not "ok" makes the run inconclusive, unless it is `excused`.
        """

    def chart(self, name: str, chart: Chart) -> None:
        """Declare a figure for the report."""

    def warn(self, message: str) -> None:
        """Give a warning, which the report keeps."""
