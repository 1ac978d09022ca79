"""One go at a run: open the instruments, call the procedure, ride out dropped links, conclude."""

from __future__ import annotations

import hashlib
import itertools
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from bench.config import Config
from bench.execution.calling import call_procedure
from bench.execution.chart_check import missing_columns
from bench.execution.identity.guard import PROCEDURE, IdentityGuard
from bench.execution.interrupts import STOPS, shielded, stops_unwrapped
from bench.execution.notebook import RunNotebook, Watcher
from bench.execution.procedure_catalogue import Procedure
from bench.execution.session import Session
from bench.report.publish import following, publish
from bench.results import traceability
from bench.results.record import Connection
from bench.results.store import Run, now
from dsp.errors import InputError
from dsp.noise import Recorded
from instruments.errors import InstrumentError, InvalidReadingError, LinkLostError
from instruments.roles import ROLES

_PASSING_FAULTS = (LinkLostError, InvalidReadingError)
FIRST_PAUSE, LONGEST_PAUSE = 0.25, 30.0  # seconds between tries to reconnect; it doubles


class _GuardedNotebook(RunNotebook):
    """Records a count only while the DUT and its conditions are those that the run began with."""

    guard: IdentityGuard | None = None

    def record(self, point: Mapping[str, Any], status: str = "ok", **columns: Any) -> None:
        if self.guard:
            self.guard.confirm()
        super().record(point, status, **columns)

    def log_count(self, row: Mapping[str, Any]) -> None:
        if self.guard:
            self.guard.confirm()
        super().log_count(row)


class Attempt:
    """A first run, a resume or a replay, on a folder that the caller holds."""

    def __init__(self, run: Run, procedure: Procedure, config: Config, watcher: Watcher) -> None:
        self.notebook = _GuardedNotebook(run, config, watcher)
        self._run, self._procedure, self._config, self._watcher = run, procedure, config, watcher
        self._options, self._wanted = procedure.options(config), procedure.instruments(config)

    @contextmanager
    def concluded(self) -> Iterator[None]:
        """Keep the report up to date, and record how the block ended."""
        record = self._run.record
        record.status, record.finished, record.error, record.unsafe = "running", None, None, []
        self._run.save()
        try:
            with stops_unwrapped(), following(self._run):
                yield
            record.status = "complete"
        except STOPS:
            record.status = "interrupted"
            raise
        except BaseException as error:
            record.status, record.error = "failed", _describe(error)
            raise
        finally:
            with shielded():
                self._conclude()
            if isinstance(noise := self._config.link.noise, Recorded):
                noise.unload()

    def measure(self, replay: Path | None = None, beside: Sequence[Session] = ()) -> None:
        """Take the points that have no row, from the instruments or from their transcript.

        `beside` holds the further instruments that a script keeps open.
        """
        record = self._run.record
        is_unchecked = bool(record.connections) and not record.identity
        is_procedure_checked = PROCEDURE in record.identity
        guard = None if replay else IdentityGuard(self._run, self._procedure, self._config, beside)
        self.notebook.guard = guard
        transcript = self._new_transcript() if self._wanted and not replay else None
        config = self._config
        if record.connections and record.simulated:  # the first attempt's noise is spent
            config = config.changed(seed=_later_seed(record.seed, len(record.connections)))
        session = Session(self.notebook.warn, unsafe=record.unsafe)
        if guard:
            session.default_max_dbm = guard.default_max_dbm
        with session.opened(config, self._wanted, transcript=transcript, replay=replay):
            if guard:
                self._note_simulation(session)
                guard.note_instruments(session)
                if is_unchecked:
                    self._note_unchecked()
            self._note_changes(session)
            if not is_procedure_checked and self._procedure.sha256 != record.procedure_sha256:
                self.notebook.warn(
                    f"the code of {record.procedure} has changed since the run began"
                )
            record.connections.append(
                Connection(
                    started=now(),
                    first_point=len(self._run.rows),
                    transcript=transcript and transcript.name,
                    operator=config.bench.operator,
                    calibrations=traceability.calibrations(config.instruments, record.instruments),
                )
            )
            self._run.save()
            self._watcher.started(self._run, self._procedure.users_file)
            for sentence in traceability.overdue(record):
                self._watcher.warned(sentence)
            measured = False
            try:
                with guard.watching() if guard else nullcontext():
                    self._call_until_done(session, patient=not replay)
                measured = True
                for problem in missing_columns(self._run) if self._procedure.is_users else ():
                    self.notebook.warn(problem)
            finally:  # after a fault nothing is asked, so that the outputs go off at once
                record.instrument_settings |= session.rack.recorded_settings(ask=measured)
                for event in session.rack.events:
                    self.notebook.warn(event)

    def _call_until_done(self, session: Session, patient: bool) -> None:
        """After a passing fault, reconnect and call the procedure again: it sets all it needs."""
        allowed, tries, points = self._config.bench.reconnects, 0, len(self._run.rows)
        first_fault = None
        while True:
            try:
                if first_fault:
                    session.rack.reopen()
                call_procedure(self._procedure, self._options, self.notebook, self._config, session)
                return
            except _PASSING_FAULTS as fault:
                if len(self._run.rows) > points or not first_fault:
                    first_fault, tries, points = fault, 0, len(self._run.rows)
                if tries == allowed:
                    if tries:
                        first_fault.add_note(f"gave up after {tries} reconnections: {fault}")
                    raise first_fault from None
                if not tries:
                    self.notebook.warn(f"{fault}; reconnecting, to measure the point anew")
                elif patient:
                    time.sleep(min(FIRST_PAUSE * 2 ** (tries - 1), LONGEST_PAUSE))
                tries += 1

    def _note_simulation(self, session: Session) -> None:
        record = self._run.record
        simulated = session.simulated or session.served
        if self._run.rows and self._wanted and simulated != record.simulated:
            kinds = ["real", "simulated"]
            raise InputError(
                f"the run began on {kinds[record.simulated]} instruments, and these are "
                f"{kinds[simulated]}; fix the addresses, or start a new run"
            )
        record.simulated, record.served = simulated, session.served
        if not self._run.rows:  # a script may keep a simulated supply beside the run
            record.note_served()

    def _note_changes(self, session: Session) -> None:
        record = self._run.record
        for role, identity in session.rack.identities.items():
            if (before := record.instruments.setdefault(role, identity)) != identity:
                self.notebook.warn(f"the {role} was {before}, and after a resume is {identity}")

    def _note_unchecked(self) -> None:
        """An earlier release kept no identity, so the record must not vouch for what follows."""
        record, dut = self._run.record, self._config.dut
        if dut and (dut.receive or dut.has_own_signal):
            self.notebook.warn(
                "an earlier release began this run, so the DUT's files could not be compared"
            )
        for role in record.instrument_settings.keys() - ROLES.keys() - self._wanted.keys():
            settings = record.instrument_settings[role]
            settings |= {name: f"{value} (until the resume)" for name, value in settings.items()}
            self.notebook.warn(f"a script had set the {role}, whose state since then is not known")

    def _new_transcript(self) -> Path:
        names = (
            f"transcript-{n}.jsonl" if n > 1 else "transcript.jsonl" for n in itertools.count(1)
        )
        return next(path for name in names if not (path := self._run.folder / name).exists())

    def _conclude(self) -> None:
        record = self._run.record
        record.finished = now()
        try:
            self._run.save()
        except OSError:
            if record.status == "complete":  # else the first cause matters more
                raise
            return
        self._watcher.ended(self._run)
        try:
            for problem in publish(self._run):
                self._watcher.warned(problem)
        except OSError as error:
            self._watcher.warned(
                f"the report is not up to date ({error.strerror}); "
                f"to draw it: bench report {self._run.quoted_folder}"
            )


def _describe(error: BaseException) -> str:
    known = isinstance(error, InputError | InstrumentError)
    text = str(error) if known else f"{type(error).__name__}: {error}"
    return "; ".join([text, *getattr(error, "__notes__", [])])


def _later_seed(seed: int, attempt: int) -> int:
    return int.from_bytes(hashlib.sha256(f"{seed} {attempt}".encode()).digest()[:7])
