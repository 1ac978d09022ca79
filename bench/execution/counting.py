"""Setting an SNR and counting from a script, through the bench that a procedure would get."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.config import Config
from bench.execution.dut_port import require_simulated_dut
from bench.execution.notebook import RunNotebook, Watcher
from bench.execution.procedure_catalogue import Procedure, bench_of
from bench.execution.reference import with_reference
from bench.execution.runner import new_run
from bench.execution.session import Session
from dsp.errors import InputError
from dsp.units import parse_quantity
from instruments.rack.arguments import count as whole_count
from procedures.benches.interface import SnrBench
from procedures.points.point import Point


@dataclass(frozen=True, repr=False)
class Counted:
    """One count of bits, or of frames. Unless `status` is "ok", the rate is NaN."""

    status: str
    snr_db: float  # as it was measured, on `measure.axis`
    trials: int
    errors: int
    rate: float
    interval: tuple[float, float]
    predicted: float | None
    simulated: bool
    columns: Mapping[str, Any]  # as in a run's points

    @property
    def ber(self) -> float:
        if "frames" in self.columns:
            raise InputError("this DUT is counted in frames, so it has no BER; use `rate`")
        return self.rate

    def __repr__(self) -> str:
        name, (low, high) = "FER" if "frames" in self.columns else "BER", self.interval
        found = (
            f"{name} {self.rate:.2e} ({low:.2e} to {high:.2e}) at {self.snr_db:.2f} dB, "
            f"{self.errors:,} errors in {self.trials:,}"
        )
        theory = "" if self.predicted is None else f", predicted {self.predicted:.2e}"
        told = found + theory if self.status == "ok" else self.status
        return f"<Counted (SIMULATED): {told}>" if self.simulated else f"<Counted: {told}>"


class Counter:
    """Calibrates when it must: at first, for a lower SNR, and after `forget_calibration`."""

    def __init__(self, bench: SnrBench, simulated: bool) -> None:
        self._bench, self._simulated = bench, simulated
        self._lowest_db = math.inf
        self._point: Point | None = None

    def forget_calibration(self) -> None:
        self._lowest_db = math.inf

    def set_snr(self, level: float | str) -> float:
        snr_db = self._prepared(level)
        self._point = self._bench.set_snr(snr_db)
        return self._level_of(self._point)

    def count(self, trials: float, errors: float | None) -> Counted:
        if (point := self._point) is None:
            raise InputError("no SNR is set; call set_snr() first, and again after a run")
        if point.ok:
            count = self._bench.count(_limit("trials", trials) or 0, _limit("errors", errors))
            point = self._bench.conclude(point, count)
        return self._counted(point)

    def measure(self, level: float | str, trials: float | None, errors: float | None) -> Counted:
        limits = _limit("trials", trials), _limit("errors", errors)
        return self._counted(self._bench.measure(self._prepared(level), *limits))

    def _prepared(self, level: float | str) -> float:
        bench, self._point = self._bench, None
        snr_db = bench.scale.to_snr(parse_quantity(level, "dB"))
        if snr_db < self._lowest_db:
            self.forget_calibration()  # until this one has succeeded
            bench.set_up(bench.link, snr_db)
            self._lowest_db = snr_db
        return snr_db

    def _level_of(self, point: Point) -> float:
        return math.nan if point.snr_db is None else point.scale.to_axis(point.snr_db)

    def _counted(self, point: Point) -> Counted:
        columns, name = point.columns, point.scale.rate
        low, high = (columns[f"{name}_{end}"] if point.ok else math.nan for end in ("low", "high"))
        return Counted(
            status=point.status,
            snr_db=self._level_of(point),
            trials=point.trials,
            errors=point.errors,
            rate=point.rate,
            interval=(low, high),
            predicted=point.predicted,
            simulated=self._simulated,
            columns=columns,
        )


def _limit(name: str, value: float | None) -> int | None:
    try:
        return None if value is None else whole_count(value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@contextmanager
def counter_on(session: Session, config: Config) -> Iterator[Counter]:
    """A bench writes to a notebook, so it gets one in a folder that is thrown away."""
    script = Procedure("a script's count", lambda notebook, bench: None, source=None)
    config = with_reference(config)
    # A script's interferer is its own: the bench must not switch it off.
    roles = {role: driver for role, driver in session.roles.items() if role != "interferer"}
    for role in script.instruments(config).keys() - roles.keys() - {"interferer"}:
        raise InputError(f"a count needs the bench's {role}; add [instruments.{role}]")
    if session.simulated:
        require_simulated_dut(config)
    with (
        tempfile.TemporaryDirectory(prefix="modembench-") as folder,
        new_run(script, config, Path(folder)) as run,
    ):
        notebook = RunNotebook(run, config, Watcher())
        with closing(bench_of(config).open(notebook, roles, config.functions)) as bench:
            yield Counter(bench, session.simulated or session.served)
