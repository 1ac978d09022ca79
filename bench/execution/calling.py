"""One call of a procedure, and then the rules that every pass must meet."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from bench.config import Config
from bench.execution.cluster import dask_executor
from bench.execution.dut_port import require_simulated_dut
from bench.execution.judged_limits import account_for_limits
from bench.execution.notebook import RunNotebook
from bench.execution.procedure_catalogue import BENCH, Procedure, bench_of
from bench.execution.session import Session
from dsp.errors import InputError
from procedures.benches.batches.arithmetic import ArithmeticBench
from procedures.benches.interface import SnrBench
from procedures.rules.own_gates import logging_gates
from procedures.rules.passing import apply_rules, is_impossible


def call_procedure(
    procedure: Procedure,
    options: Mapping[str, Any],
    notebook: RunNotebook,
    config: Config,
    session: Session,
) -> None:
    notebook.forget_objections()
    given = {role: session.roles[role] for role in procedure.roles if role in session.roles}
    with ExitStack() as stack:
        if procedure.takes_bench:
            if session.simulated:
                require_simulated_dut(config)
            given[BENCH] = _open_bench(notebook, config, session, stack)
        elif counter := given.get("error_counter"):
            stack.enter_context(logging_gates(notebook, counter))
        bench = given.get(BENCH)
        try:
            procedure.function(notebook, **given, **options)
        except InputError:
            if bench is None or not is_impossible(notebook, bench):
                raise
        if bench:
            _account_for_sweep(notebook, config)
        apply_rules(notebook, bench, given)
    account_for_limits(procedure, notebook)


def _account_for_sweep(notebook: RunNotebook, config: Config) -> None:
    """As with a limit, the file may hold a sweep for other procedures, but an override may not."""
    sweep = config.measure.sweep
    if not (sweep and notebook.rows) or any(sweep.parameter in row for row in notebook.rows):
        return
    reason = f"this procedure does not sweep {sweep.parameter}; make one run for each value"
    if config.is_overridden("measure.sweep"):
        notebook.withhold_pass("sweep", reason)
    else:
        notebook.warn(reason)


def _open_bench(
    notebook: RunNotebook, config: Config, session: Session, stack: ExitStack
) -> SnrBench:
    address = config.dut and config.dut.scheduler
    if address and "generator" in session.roles:
        raise InputError("--scheduler: a cluster cannot share this bench's one generator")
    cluster = stack.enter_context(dask_executor(address)) if address else None
    bench = bench_of(config).open(notebook, session.roles, config.functions)
    stack.callback(bench.close)
    if cluster:
        assert isinstance(bench, ArithmeticBench)
        bench.spread_over(*cluster)
    return bench
