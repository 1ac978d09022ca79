"""A run in the terminal: what it will take, how far it has come, and its verdict."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NoReturn

import typer

from bench.cli.options import Format
from bench.cli.output import note, print_rows, progress_bar, stderr, stdout, warn
from bench.config import Config
from bench.execution.notebook import Watcher
from bench.execution.procedure_catalogue import ProcedureLike, blame
from bench.execution.runner import run_procedure
from bench.results import budgets, causes, descriptions
from bench.results.store import Run
from bench.results.value_formats import bounded, distinct_columns, main_columns, to_json
from bench.results.verdict import headline, outcome_of, provisos
from dsp.errors import InputError
from instruments.errors import InstrumentError

_COLOURS = {"pass": "green", "fail": "red", "inconclusive": "yellow", "complete": "blue"}
_MOST_ROWS, _MOST_NOTES = 60, 5
_LEAST_WIDTH, _COLUMN_WIDTH = 110, 11  # characters
_IN_JSON = {
    "budgets",
    "status",
    "verdict",
    "simulated",
    "loss_db",
    "loss_db_interval",
    "reasons",
    "not_judged",
    "results",
}


def measure(
    procedure: ProcedureLike,
    config: Config,
    out: Path | None = None,
    format: Format = Format.table,
) -> NoReturn:
    """Run a procedure, show the outcome, and end the command with the verdict's exit status."""
    with watched() as watcher:
        run = run_procedure(procedure, config, out, watcher)
    conclude(run, format)


def conclude(run: Run, format: Format) -> NoReturn:
    if format == Format.json:
        facts = run.record.model_dump(include=_IN_JSON)
        print(to_json({"folder": run.folder, "report": run.report, **facts, "points": run.rows}))
    elif format == Format.csv:
        print_rows([dict.fromkeys(run.table.columns) | row for row in run.rows], format)
    else:
        if run.rows:
            _print_points(run)
        _print_results(run)
        _print_budget(run)
        print()
    console = stdout if format == Format.table else stderr
    console.print(verdict_line(run), style=f"bold {_COLOURS[run.verdict]}")
    if (name := _measured_headline(run)) and (basis := run.results[name].note):
        console.print(f"  {basis}")
    for reason in run.record.reasons:
        console.print(f"  {reason}")
    console.print(f"Report: {run.report}")
    raise typer.Exit(0 if run.verdict in ("pass", "complete") else 1)


def verdict_line(run: Run) -> str:
    line = run.verdict.upper() + (" (SIMULATED)" if run.simulated else "")
    if name := _measured_headline(run):
        line += f": {descriptions.label(name, run.record)} {descriptions.stated(run.results[name])}"
    if run.verdict == "complete" and not run.record.not_judged:
        line += ", with no limit to meet"
    return "; ".join([line, *provisos(run.record)])


def _measured_headline(run: Run) -> str | None:
    name = headline(run.record)
    value = run.results[name].value if name else math.nan
    return None if isinstance(value, float) and math.isnan(value) else name


@contextmanager
def watched() -> Iterator[Watcher]:
    """A watcher that shows a bar. A slip in a user's procedure becomes one line, with its place."""
    with ExitStack() as stack:
        terminal = _Terminal(stack)
        try:
            yield terminal
        except (InputError, InstrumentError, OSError):
            raise
        except (Exception, SystemExit) as error:
            if isinstance(error, SystemExit) and error.code:
                raise  # a signal; but a procedure's own exit() must not read as a pass
            if terminal.users_file and (line := blame(error, terminal.users_file)):
                raise InputError("\n".join([line, *getattr(error, "__notes__", [])])) from error
            raise


class _Terminal(Watcher):
    def __init__(self, stack: ExitStack) -> None:
        self.users_file: Path | None = None
        self._stack = stack
        self._advance: Callable[[float], None] | None = None
        self._name, self._uses_instruments = "", False

    def started(self, run: Run, users_file: Path | None) -> None:
        record = run.record
        self.users_file, self._name = users_file, record.procedure
        self._uses_instruments = record.uses_instruments and not record.replay_of
        subject = descriptions.subject(record.config, record.procedure)
        if record.uses_instruments:
            bench = "the SIMULATED bench" if record.simulated else "hardware"
            where = f"replayed from {bench}" if record.replay_of else f"on {bench}"
            note(f"{record.procedure} {where}: {subject}")
        elif "receive" in record.config.get("dut", {}):
            note(f"{record.procedure} on a software DUT: {subject}")
        if record.uses_instruments or "receive" in record.config.get("dut", {}):
            note(f"Follow it in {run.report}")

    def planned(self, points: int, seconds: float | None) -> None:
        if self._advance:  # called again, after a dropped link
            return
        if self._uses_instruments and points:
            time = f", about {descriptions.duration(seconds)} on hardware" if seconds else ""
            note(f"{points} point{'s' * (points > 1)} to go{time}")
        self._advance = self._stack.enter_context(progress_bar(self._name))

    def advanced(self, fraction: float) -> None:
        if self._advance:
            self._advance(fraction)

    def ended(self, run: Run) -> None:
        self._stack.close()
        if run.status == "interrupted":
            outputs = "" if run.record.unsafe or not self._uses_instruments else " Outputs are off."
            note(f"Interrupted.{outputs} {descriptions.capital(run.resume_hint)}")

    def warned(self, message: str) -> None:
        if message.startswith("NOT SAFE"):
            stderr.print(message, style="bold reverse red")
        else:
            warn(message)


def _print_points(run: Run) -> None:
    names = distinct_columns(run.table.columns, run.rows)
    columns = main_columns(names, max(stdout.width, _LEAST_WIDTH) // _COLUMN_WIDTH)
    print()
    columns += ["mark"] * bool(run.record.marks)
    shown = run.noted_rows[-_MOST_ROWS:]
    rows = [{name: bounded(row, name) for name in columns} for row in shown]
    print_rows(rows, Format.table)
    if len(run.rows) > _MOST_ROWS:
        stdout.print(f"(the last {_MOST_ROWS} of {len(run.rows)} rows in {run.table.path})")
    notes = Counter((row.get("status"), row["note"]) for row in run.rows if "note" in row)
    for (status, text), count in notes.most_common(_MOST_NOTES):
        stdout.print(f"{count} {status}: {text}")


def _print_budget(run: Run) -> None:
    if shown := budgets.shown_budget(run.record):
        name, budget = shown
        label, terms = descriptions.label(name, run.record), budgets.term_list(budget)
        stdout.print(f"\nStandard uncertainties of the {label}, in dB: {terms}.")
        stdout.print(budgets.summary(budget, run.record))


def _print_results(run: Run) -> None:
    """All but the one that the verdict's line gives, and the causes that cost nothing."""
    names = {name: descriptions.label(name, run.record) for name in run.results}
    for name in (headline(run.record) or "", *causes.negligible(run.record)):
        names.pop(name, None)
    width = max(map(len, names.values()), default=0)
    print(end="\n" if names else "")
    for name, label in names.items():
        result = run.results[name]
        line = f"{label:<{width}}  {descriptions.stated(result)}"
        if outcome := outcome_of(result):
            limits = descriptions.span(result.low, result.high, result.unit)
            line += f"; limit {limits}: {outcome}" if limits else f": {outcome}"
        stdout.print(line + (f"  [{result.note}]" if result.note else ""))
