"""Start, resume and replay a run: from a procedure and a bench file to a finished folder."""

from __future__ import annotations

import platform
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import metadata
from typing import Any

from bench.config import Changes, Config, FilePath, load_config
from bench.execution.attempt import Attempt
from bench.execution.interrupts import stoppable
from bench.execution.judged_limits import refuse_unjudged_limits
from bench.execution.jupyter import usual_watcher
from bench.execution.notebook import Watcher
from bench.execution.pairing import with_pairing
from bench.execution.procedure_catalogue import (
    Procedure,
    ProcedureLike,
    find_procedure,
    refuse_unknown_tables,
)
from bench.execution.reference import with_reference
from bench.execution.selftest import with_selftest
from bench.execution.session import Session
from bench.execution.trust import require_trust, seal
from bench.report.publish import publish
from bench.results.record import Record, fingerprint
from bench.results.store import Run, discard, locked, new_folder, now, open_run, run_folder
from dsp.errors import InputError
from instruments.version import product_version
from procedures.limits import Limits

_PACKAGES = ("numpy", "scipy", "numba", "pyvisa", "pyvisa-py", "pyserial")
# Where an instrument is, and how patiently it is awaited, is no part of what is measured.
_FREE_KEYS = {"address", "timeout", "visa", "baud_rate", "sync_time", "reconnects", "runs", "title"}
_FREE_KEYS |= {"allow_dc_coupling", "clock_input", "data_input", "rts", "dtr"}
_FREE_KEYS |= {"operator", "calibrated", "calibration_due"}  # each attempt records its own
_FREE_DUT_KEYS = {"dut.folder", "dut.port", "dut.baud_rate", "dut.timeout"}
_FREE_DUT_KEYS |= {"dut.workers", "dut.scheduler", "dut.rts", "dut.dtr"}


def run(
    procedure: ProcedureLike,
    path: FilePath | None = None,
    *,
    out: FilePath | None = None,
    overrides: Changes = None,
    seed: int | None = None,
    snr: Any = None,
    sweep: str | None = None,
    title: str | None = None,
    sim: bool = False,
) -> Run:
    """Measure, as `bench run` does. `procedure` is a name, a `.py` file or a function.

    `path` is the bench file, and `overrides` maps its dotted keys to other values; those of
    `dut.receive` and `dut.transmit` may be functions. A run that
    fails its limits is returned like any other; bad input and instrument faults are raised.
    """
    config = load_config(path, overrides, seed=seed, snr=snr, sweep=sweep, title=title, sim=sim)
    return run_procedure(procedure, config, out, usual_watcher())


def resume(
    folder: FilePath,
    *,
    overrides: Changes = None,
    procedure: ProcedureLike | None = None,
    trust: bool = False,
) -> Run:
    """Finish a run, as `bench resume` does. Nothing that it measures may be overridden.

    Give `procedure` again if it was a function that cannot be imported, or a file that has moved.
    A run from somebody else executes the procedure, drivers or commands it names only with `trust`.
    """
    run = open_run(folder)
    if trust is not True:
        require_trust(run, uses_procedure=procedure is None)
    return resume_run(folder, stored_config(run).changed(overrides), procedure, usual_watcher())


def run_procedure(
    wanted: ProcedureLike | Procedure,
    config: Config,
    out: FilePath | None = None,
    watcher: Watcher | None = None,
    beside: Sequence[Session] = (),
) -> Run:
    """`beside` holds the further instruments that a script keeps open, for the run to record."""
    config.refuse_oversize()
    procedure = find_procedure(wanted)
    refuse_unknown_tables(config, procedure)
    refuse_unjudged_limits(procedure, config)
    config = with_reference(procedure.with_files_located(config))
    config, earlier_arrays = with_pairing(procedure, config)
    if procedure.name != "selftest":
        config = with_selftest(config)
    with stoppable(), new_run(procedure, config, out) as run:
        for session in beside:
            run.record.instruments |= session.rack.identities
            run.record.instrument_settings |= session.rack.recorded_settings()
        attempt = Attempt(run, procedure, config, watcher or Watcher())
        for name, arrays in earlier_arrays.items():
            attempt.notebook.save(name, **arrays)
        try:
            with attempt.concluded():
                attempt.measure(beside=beside)
        except Exception as error:
            # Nothing was learnt, so the same command may be given again once the cause is fixed.
            if not run.rows and (isinstance(error, InputError) or not run.record.connections):
                discard(run.folder)
            else:
                error.add_note(run.resume_hint)
            raise
    return run


def resume_run(
    folder: FilePath,
    config: Config,
    wanted: ProcedureLike | None = None,
    watcher: Watcher | None = None,
    beside: Sequence[Session] = (),
) -> Run:
    with stoppable(), locked(run_folder(folder)):
        run = open_run(folder)
        _refuse_other_settings(stored_config(run), config)
        if run.finished:
            publish(run)
            return run
        if run.record.replay_of:
            raise InputError(f"{run.folder} is a replay; resume {run.record.replay_of} instead")
        procedure = procedure_of(run, wanted)
        if (
            run.record.connections and run.record.uses_instruments
        ):  # never half simulated and half measured
            is_local = run.simulated and not run.record.served
            config = config.changed({"bench.mode": "simulated" if is_local else "hardware"})
        before, points = run.record.model_copy(deep=True), len(run.rows)
        attempt = Attempt(run, procedure, config, watcher or Watcher())
        try:
            with attempt.concluded():
                attempt.measure(beside=beside)
        except Exception as error:
            if isinstance(error, InputError) and len(run.rows) == points:
                run.record = before  # it was refused, so it stands as it did
                run.save()
                publish(run)
            else:
                error.add_note(run.resume_hint)
            raise
    return run


@contextmanager
def new_run(procedure: Procedure, config: Config, out: FilePath | None) -> Iterator[Run]:
    """Hold a new folder, and a record for it that is not yet written."""
    table, uses_instruments = config.table(), bool(procedure.instruments(config))
    record = Record(
        simulated=uses_instruments and config.bench.mode == "simulated",
        uses_instruments=uses_instruments,
        title=config.bench.title,
        procedure=procedure.name,
        summary=procedure.summary,
        procedure_source=procedure.source,
        procedure_sha256=procedure.sha256,
        seed=config.bench.seed,
        started=now(),
        versions=_versions(),
        config=table,
        config_sha256=fingerprint(table),
    )
    seal(record)
    with new_folder(out, config.runs_folder, procedure.name) as folder:
        yield Run(folder, record)


def stored_config(run: Run) -> Config:
    """The settings that a run began with. This loads its drivers: see `require_trust`."""
    if fingerprint(run.record.config) != run.record.config_sha256:
        raise InputError(
            f"the plan in {run.folder / 'run.json'} has changed since the run began; "
            "put the file back as it was, or start a new run"
        )
    return Config(**run.record.config | {"limits": _limits_as_written(run.record)})


def _limits_as_written(record: Record) -> dict[str, Any]:
    """Versions before 0.3 stored the default of `min_loss_db` as if the user had written it."""
    limits = dict(record.config.get("limits", {}))
    if record.is_from_earlier_release and limits.get("min_loss_db") == Limits().min_loss_db:
        del limits["min_loss_db"]
    return limits


def procedure_of(run: Run, wanted: ProcedureLike | None) -> Procedure:
    """The procedure that a run began with."""
    source = wanted or run.record.procedure_source
    if source is None:
        raise InputError(
            f"{run.folder} was measured by a function that cannot be found again; start it anew, "
            "or name it with --procedure (in Python, procedure=)"
        )
    procedure = find_procedure(source)
    if procedure.name != run.record.procedure:
        raise InputError(f"{run.folder} is a run of {run.record.procedure}, not {procedure.name}")
    return procedure


def _refuse_other_settings(stored: Config, given: Config) -> None:
    before, after = stored.flat(), given.flat()
    for key in sorted(before.keys() | after.keys()):
        free = key.startswith(("instruments.", "bench.")) and key.rpartition(".")[2] in _FREE_KEYS
        free |= key in _FREE_DUT_KEYS
        if before.get(key) != after.get(key) and not free:
            raise InputError(
                f"the plan has changed: {key} was {before.get(key, 'not set')!r:.60} and is now "
                f"{after.get(key, 'not set')!r:.60}; resume without the change, or start a new run"
            )


def _versions() -> dict[str, str]:
    found = {"modembench": product_version()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found | {"python": platform.python_version(), "system": platform.system()}
