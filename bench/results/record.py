"""run.json: all that a run knows besides its points and arrays."""

from __future__ import annotations

import hashlib
import json
import math
import re
from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    field_validator,
)

from bench.results.disk import replace_file
from dsp.errors import InputError
from dsp.spec import explain
from dsp.statistics import Budget
from procedures.notebook import Chart
from procedures.results import CAUSE

FORMAT = 1
Outcome = Literal["pass", "fail", "inconclusive"]
Verdict = Literal["pass", "fail", "inconclusive", "complete"]

_NOT_FINITE = {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}


def _revive(value: Any) -> Any:
    return _NOT_FINITE.get(value, value) if isinstance(value, str) else value


def _dated(text: str) -> str:
    datetime.fromisoformat(text)
    return text


Moment = Annotated[str, AfterValidator(_dated)]


class _Part(BaseModel):
    # Keys that a later version adds to format 1 are kept.
    model_config = ConfigDict(extra="allow", ser_json_inf_nan="strings", defer_build=True)


class Result(_Part):
    """A stated figure; with `low` or `high`, a check."""

    value: Annotated[int | float | str, BeforeValidator(_revive)]
    unit: str = ""
    interval: tuple[float, float] | None = None
    low: float | None = None
    high: float | None = None
    note: str = ""
    band: tuple[float, float] | None = None  # a sequential test's, judged in the interval's place
    of: str = ""  # the quantity of which it is one member
    judges: list[str] = []  # the keys of `[limits]` that it is held to
    unverified: str = ""  # why it cannot be held to them


class Objection(_Part):
    """A reason against a pass that is no figure."""

    reason: str
    fails: bool = False  # else it only withholds the pass


class Mark(_Part):
    """What the judgement says of one row, counted from 0."""

    row: int
    text: str
    excused: bool = False  # the row is not "ok", and the verdict does not need it


class Calibration(_Part):
    """An instrument's dates, as the bench file gave them."""

    done: date | None = None
    due: date | None = None


class Connection(_Part):
    """One opening of the instruments: the first, or a resume."""

    started: Moment
    first_point: int  # how many points were on disk by then
    transcript: str | None = None
    operator: str = ""
    calibrations: dict[str, Calibration] = {}  # by role


class Record(_Part):
    """The top of run.json. Verdict, reasons and loss follow from the rest and the points."""

    format: int = FORMAT
    status: Literal["running", "complete", "interrupted", "failed"] = "running"
    verdict: Verdict = "inconclusive"
    simulated: bool = False
    served: bool = False  # simulated by another process, and reached as hardware is
    uses_instruments: bool = True
    loss_db: float | None = None
    loss_db_interval: tuple[float | None, float | None] | None = None
    reasons: list[str] = []
    title: str = ""
    procedure: str
    summary: str = ""
    procedure_source: str | None = None  # what finds the function again
    procedure_sha256: str | None = None
    seal: str | None = None  # shows its user that the code which it names is theirs
    seed: int
    started: Moment
    finished: Moment | None = None
    error: str | None = None
    unsafe: list[str] = []  # each output that could not be switched off
    warnings: list[str] = []
    replay_of: str | None = None
    results: dict[str, Result] = {}
    objections: dict[str, Objection] = {}
    demanded: list[str] = []  # the keys of the limits that were given for this run alone
    not_judged: dict[str, str] = {}  # the keys of the limits that it could not judge, and why
    budgets: dict[str, Budget] = {}  # by the name of a result
    marks: list[Mark] = []
    instruments: dict[str, str] = {}
    instrument_settings: dict[str, dict[str, str]] = {}  # by role, as last set or found
    identity: dict[str, str] = {}  # of the DUT's files and its conditions, which a resume checks
    versions: dict[str, str] = {}
    config: dict[str, Any]
    config_sha256: str
    connections: list[Connection] = []
    plan: list[dict[str, Any]] | None = None
    planned_later: int = 0  # the plan's last points, which the rows before them called for
    charts: dict[str, Chart] = {}

    @field_validator("results")
    @classmethod
    def _with_causes_declared(cls, results: dict[str, Result]) -> dict[str, Result]:
        """Runs of the first releases tell the causes of a loss by their names alone."""
        for name, result in results.items() if "main_cause" in results else ():
            if name.startswith(("loss from ", "unexplained rest")):
                result.of = CAUSE.name
        return results

    @property
    def seconds(self) -> float | None:
        """From the start to the end, with any pause before a resume."""
        if not self.finished:
            return None
        began, ended = map(datetime.fromisoformat, (self.started, self.finished))
        return ended.timestamp() - began.timestamp()

    @property
    def is_from_earlier_release(self) -> bool:
        """Whether a release before 0.3 began the run, with the plans and defaults that it had."""
        return self.versions.get("modembench", "").startswith(("0.1.", "0.2."))

    def note_served(self) -> None:
        """Count a run as simulated if an instrument that it took for hardware says that it is."""
        if not self.simulated and any(map(is_simulated, self.instruments.values())):
            self.simulated = self.served = True

    @classmethod
    def read(cls, path: Path) -> Record:
        try:
            content = json.loads(path.read_bytes())
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is damaged ({error}); restore it from a copy") from None
        found = content.get("format") if isinstance(content, dict) else None
        if found != FORMAT:
            raise InputError(
                f"{path} has format {found!r:.20}, and this version reads format {FORMAT}; "
                "if modembench wrote it, update modembench"
            )
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            raise InputError(f"{path} is damaged: {explain(error)}") from None

    def write(self, path: Path) -> None:
        # In ASCII, so that any reader's default encoding will do.
        replace_file(path, json.dumps(json.loads(self.model_dump_json()), indent=1) + "\n")


def is_simulated(identity: str) -> bool:
    """A simulated instrument gives SIMULATED as its serial number."""
    return bool(re.search(r"[,/=] ?SIMULATED\b", identity))


def fingerprint(config: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(config, sort_keys=True).encode()).hexdigest()
