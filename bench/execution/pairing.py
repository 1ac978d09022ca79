"""Giving a run the samples and the truth of the earlier run that `dut.theory` names."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

from bench.config import Config
from bench.config.config import BenchSettings
from bench.execution.procedure_catalogue import Procedure
from bench.results.store import POINTS, RECORD, Run, open_run
from procedures.points.earlier import EARLIER_KEPT, EARLIER_TRUTH, TRUTH
from procedures.points.kept import KEPT
from procedures.points.point import Status
from procedures.settings import Measure

Arrays = dict[str, dict[str, Any]]  # by the name under which the new run keeps them


def with_pairing(procedure: Procedure, config: Config) -> tuple[Config, Arrays]:
    """The config with the earlier run's seed, unless another was chosen, and what to copy."""
    dut = config.dut
    if not (dut and dut.reference and procedure.takes_bench):
        return config, {}
    path = Path(dut.folder or ".") / Path(dut.theory).expanduser()
    is_run = path.is_dir() or (path.name in (RECORD, POINTS) and path.with_name(RECORD).exists())
    earlier = open_run(path) if is_run else None
    truth = earlier and earlier.saved(TRUTH)
    if dut.has_unknown_content != bool(truth):
        raise config.error(
            "dut.theory",
            "a recording of unknown content has noise of its own, so its curve compares only with "
            "another run of that recording with no dut.recording_data",
        )
    arrays = {EARLIER_TRUTH: truth} if truth else {}
    kept = earlier and earlier.saved(KEPT)
    if not (earlier and kept) or procedure.name != earlier.record.procedure or config.measure.sweep:
        return config, arrays
    if config.bench.seed == BenchSettings().seed and not config.is_overridden("bench.seed"):
        config = config.changed(seed=earlier.record.seed)
    if config.bench.seed == earlier.record.seed:
        arrays[EARLIER_KEPT] = kept | _how_counted(earlier, config.measure)
    return config, arrays


def _how_counted(earlier: Run, rules: Measure) -> dict[str, Any]:
    """Its curve's SNRs; and its level, unless this run asks for more noise than it had."""
    rows = [row for row in earlier.rows if row["status"] == Status.OK and "purpose" not in row]
    lowest_db = min((row.get(f"{rules.axis}_db", math.inf) for row in rows), default=math.inf)
    level = earlier.saved("level") if min(rules.snr or [math.inf]) >= lowest_db else None
    return {"curve_snr_db": [row["snr_db"] for row in rows], "rms": level["rms"] if level else 0.0}
