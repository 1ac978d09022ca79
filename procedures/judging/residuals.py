"""Checks of the bench, and what they leave over for the uncertainty budget."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from instruments.errors import InstrumentError
from procedures.notebook import Notebook

LINEARITY_SPAN_DB = 20.0  # the step for which an error of linearity is given
SELFTEST_FILE, _FILE = "residuals", "calibration"
_SURE = 3.0  # standard errors


class Residual(NamedTuple):
    """A reading that a perfect bench would leave at 0 dB, and its standard error."""

    db: float
    deviation_db: float = 0.0

    @property
    def uncertainty_db(self) -> float:
        """It is not corrected for, so all of it counts as a standard uncertainty."""
        return math.hypot(self.db, self.deviation_db)

    @property
    def interval(self) -> tuple[float, float]:
        return self.db - _SURE * self.deviation_db, self.db + _SURE * self.deviation_db

    def exceeds(self, limit_db: float) -> bool:
        return not abs(self.db) <= limit_db + _SURE * self.deviation_db


class Check(NamedTuple):
    """A residual and its limit. `fault` says what an excess means, and what to change."""

    residual: Residual
    limit_db: float
    fault: str

    @property
    def fails(self) -> bool:
        return self.residual.exceeds(self.limit_db)


class Finding(NamedTuple):
    """A check of the self-test, and what its figure means.

    One that `is_term` enters the budget of later runs. One that `is_level` has no lower limit.
    """

    check: Check
    note: str
    is_term: bool = False
    is_level: bool = False


def noise_cost_db(ratio: float, snr_db: float) -> float:
    """What a disturbance of this power, over the signal's, costs beside the noise of an SNR."""
    return 10 * math.log10(1 + ratio * 10 ** (snr_db / 10))


def run_checks(notebook: Notebook, checks: Mapping[Any, Callable[[], Finding | str]]) -> None:
    """Make a self-test of named checks. One that cannot be made gives the reason instead."""
    notebook.plan([{"check": name} for name in checks])
    _state_failures(notebook)
    for point in notebook.todo():
        name = point["check"]
        if isinstance(found := checks[name](), str):
            notebook.warn(f"the check of {name.replace('_', ' ')} is left out: {found}")
            notebook.record(point, "skipped", note=found)
            continue
        is_met = _state(notebook, name, found)
        if found.is_term:
            term = {name: found.check.residual.uncertainty_db}
            notebook.save(SELFTEST_FILE, **(notebook.load(SELFTEST_FILE) or {}) | term)
        outcome = "within" if is_met else "beyond"
        notebook.record(point, value_db=found.check.residual.db, limit=outcome)
        _state_failures(notebook)


def _state(notebook: Notebook, name: str, found: Finding) -> bool:
    """Whether the check is not clearly failed."""
    residual, limit_db, fault = found.check
    limit = limit_db if math.isfinite(limit_db) else None
    interval = residual.interval if residual.deviation_db else None
    size_db = residual.db if found.is_level else abs(residual.db)
    reach_db = _SURE * residual.deviation_db
    notebook.result(
        f"{name}_db",
        residual.db,
        "dB",
        low=-limit if limit and interval else None,
        high=limit,
        interval=interval,
        note=found.note if size_db + reach_db <= limit_db else fault,
    )
    return size_db - reach_db <= limit_db


def _state_failures(notebook: Notebook) -> None:
    failures = sum(row.get("limit") == "beyond" for row in notebook.rows)
    notebook.result("failed_checks", failures, high=0)


def require(measure: Callable[[], Check]) -> Residual:
    """Stop the run if a check fails twice, so that one wild reading does not."""
    if (check := measure()).fails and (check := measure()).fails:
        raise InstrumentError(f"the calibration fails its check: {check.fault}")
    return check.residual


def keep_residuals(notebook: Notebook, **sizes: float) -> None:
    """Of several calibrations in one run, the greatest of each size is kept."""
    before = kept_residuals(notebook)
    after = before | {name: max(size, before.get(name, 0.0)) for name, size in sizes.items()}
    if after != before:
        notebook.save(_FILE, **after)


def kept_residuals(notebook: Notebook) -> dict[str, float]:
    return {name: float(size) for name, size in (notebook.load(_FILE) or {}).items()}
