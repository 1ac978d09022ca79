"""The cells of the matrix, and one run of a cell."""

import re
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import bench
from bench.execution.procedure_catalogue import Procedure, find_procedure, packaged_procedures
from dsp.errors import InputError
from tests.matrix.benches import (
    BENCHES,
    LEFT_OUT,
    RECIPES,
    SHORT_COUNTS,
    USERS_PROCEDURES,
    Bench,
    Recipe,
    limits_of,
)
from tests.matrix.duts import FAULTS, Fault


def procedures():
    packaged = [each for each in packaged_procedures() if each.name not in LEFT_OUT]
    return [*packaged, *map(find_procedure, USERS_PROCEDURES)]


def recipe_of(procedure):
    return RECIPES.get(procedure.name, Recipe())


def runs_on(procedure, on):
    return on.name in (recipe_of(procedure).only_on or [on.name])


@dataclass(frozen=True)
class Outcome:
    verdict: str  # or "refused"
    reasons: str

    def __str__(self):
        return f"{self.verdict}; {self.reasons}" if self.reasons else self.verdict


def measure(procedure, on, dut, seed=1):
    """One run from end to end, without its figures."""
    recipe = recipe_of(procedure)
    counts = SHORT_COUNTS | recipe.keys | (recipe.at_rf if on.is_rf else {})
    written = limits_of(dut, on.is_rf) | recipe.limits
    limits = [f"{key} = {value}" for key, value in written.items()]
    with (
        tempfile.TemporaryDirectory() as name,
        patch("bench.report.publish.pictures_of", lambda run: []),
        patch("os.fsync"),
    ):
        # As an override, a limit would be refused by each procedure that cannot judge it.
        (file := Path(name, "bench.toml")).write_text("\n".join(["[limits]", *limits]))
        try:
            with on.connect(dut, file.parent) as keys:
                out = file.with_name("run")
                run = bench.run(procedure.source, file, out=out, overrides=keys | counts, seed=seed)
        except InputError as refusal:
            return Outcome("refused", str(refusal))
        return Outcome(str(run.verdict), "; ".join(run.record.reasons))


@dataclass(frozen=True)
class Cell:
    procedure: Procedure
    bench: Bench
    fault: Fault

    def __str__(self):
        return f"{self.bench.name} / {self.procedure.name} / {self.fault.name}"

    @property
    def why_empty(self):
        """Why the fault cannot exist here, or cannot bear on this verdict."""
        result = self.fault.judged_by
        reasons = recipe_of(self.procedure).cannot_show | self.bench.cannot_have
        if reason := reasons.get(self.fault.name):
            return reason
        if result and result not in [each.key for each in self.procedure.measures or ()]:
            return f"the procedure does not judge {result}"
        return ""

    @property
    def bad(self):
        return self._on_the_bench(self.fault.bad)

    @property
    def sound(self):
        return self._on_the_bench(self.fault.sound)

    @property
    def sound_run(self):
        return self.procedure.name, self.bench.name, self.sound

    def _on_the_bench(self, dut):
        from_recording = dut.from_recording and not self.bench.plays_pattern
        return replace(dut, frames=self.bench.frames, from_recording=from_recording)

    def is_caught(self, outcome):
        is_stopped = outcome.verdict in ("fail", "inconclusive", "refused")
        return is_stopped and bool(re.search(self.fault.cause, outcome.reasons))


def cells():
    return [
        Cell(procedure, on, fault)
        for on in BENCHES
        for procedure in procedures()
        if runs_on(procedure, on) and on.only_for in ("", procedure.name)
        for fault in FAULTS
    ]


def sound_runs(chosen):
    """One cell for each sound run, since most faults have the same sound DUT."""
    return list({cell.sound_run: cell for cell in reversed(chosen)}.values())[::-1]
