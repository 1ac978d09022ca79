"""Put a run's transcripts through the drivers again, with no instrument."""

from __future__ import annotations

from contextlib import suppress
from itertools import zip_longest
from math import isclose, isnan
from typing import Any

from bench.config import FilePath
from bench.execution.attempt import Attempt
from bench.execution.interrupts import stoppable
from bench.execution.notebook import EnoughPoints, Watcher
from bench.execution.procedure_catalogue import ProcedureLike
from bench.execution.runner import new_run, procedure_of, stored_config
from bench.execution.trust import require_trust
from bench.results.points import Row
from bench.results.store import Run, open_run
from dsp.errors import InputError
from instruments.errors import InstrumentError
from procedures.points.earlier import EARLIER_KEPT, EARLIER_TRUTH
from procedures.results import REPLAY_DIFFERENCES

_CLOCK_COLUMNS = {"time"}  # a replay happens at another time of day


def replay_run(
    folder: FilePath,
    out: FilePath | None = None,
    wanted: ProcedureLike | None = None,
    watcher: Watcher | None = None,
    *,
    trust: bool = False,
) -> Run:
    """A new run from the recorded replies. It meets the original's faults where that met them."""
    original = open_run(folder)
    attempts = [each for each in original.record.connections if each.transcript]
    if not attempts:
        raise InputError(f"{original.folder} has no transcript: it spoke to no instrument")
    transcripts = [original.file(str(each.transcript)) for each in attempts]
    if not trust:
        require_trust(original, uses_procedure=wanted is None, replayed=transcripts)
    config, procedure = stored_config(original), procedure_of(original, wanted)
    ends = [*(each.first_point for each in attempts[1:]), len(original.rows)]
    # A later version may add columns, of which the original says nothing.
    columns = {name for row in original.rows for name in row} - _CLOCK_COLUMNS
    with stoppable(), new_run(procedure, config, out) as run:
        run.record.replay_of, run.record.simulated = str(original.folder), original.simulated
        run.record.served = original.record.served
        run.record.demanded = original.record.demanded
        attempt = Attempt(run, procedure, config, watcher or Watcher())
        for name in EARLIER_KEPT, EARLIER_TRUTH:
            if arrays := original.saved(name):
                attempt.notebook.save(name, **arrays)
        with attempt.concluded():
            for transcript, end in zip(transcripts, ends, strict=True):
                # An attempt that was killed may have heard a count that it never wrote down.
                attempt.notebook.most_rows = end
                try:
                    with suppress(EnoughPoints):
                        attempt.measure(replay=transcript)
                except InstrumentError:
                    ended_on_it = transcript == transcripts[-1] and original.record.error
                    if len(run.rows) < end or ended_on_it:
                        raise
                finally:
                    pairs = zip_longest(original.rows[:end], run.rows)
                    differing = sum(not _same_row(*pair, columns) for pair in pairs)
                    attempt.notebook.result(REPLAY_DIFFERENCES, differing, high=0)
    return run


def _same_row(recorded: Row | None, replayed: Row | None, columns: set[str]) -> bool:
    if recorded is None or replayed is None:
        return False
    return all(_same_value(recorded.get(name), replayed.get(name)) for name in columns)


def _same_value(first: Any, second: Any) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        # Another machine's arithmetic may differ in the last digits.
        return isclose(first, second, rel_tol=1e-9) or (isnan(first) and isnan(second))
    return bool(first == second)
