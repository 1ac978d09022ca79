"""Deal each point's tasks to the workers, and add up their tallies in order.

Where a task starts, how long it is and what it draws depend on the seed and the point alone, and
a point stops at the first task in that order which meets a rule. Whatever was computed beyond
it is dropped, so the counts do not depend on who did the work, or when.
"""

from __future__ import annotations

import math
import numbers
import os
import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Integers, Reals
from dsp.display import Plottable, describe_rates, frame
from dsp.errors import InputError
from dsp.link import Link
from dsp.montecarlo.coded import CodedPath
from dsp.montecarlo.paths import Path
from dsp.montecarlo.stopping import StopRules
from dsp.montecarlo.tally import Tally
from dsp.montecarlo.task import Task, find_counter, run_task
from dsp.units import parse_steps

if TYPE_CHECKING:
    import pandas as pd

_WIDEST_SNR_DB = 200
_REPORT_SECONDS = 0.1
_MOST_THREADS = 512


@dataclass(frozen=True)
class CountedCurve(Plottable):
    """An entry a point. With no errors `ber` is 0, and `ber_high` is the bound to quote.

    Importance sampling provokes its errors, so there the rates are far below errors / bits.
    """

    snr_db: Reals
    bits: Integers
    errors: Integers
    ber: Reals
    ber_low: Reals
    ber_high: Reals
    symbols: Integers
    ser: Reals
    rail_ser: Reals
    stop: tuple[str, ...]  # the rule that ended each point; empty while it runs
    method: str
    seed: int

    def __repr__(self) -> str:
        return f"<CountedCurve (simulated, {self.method}): {describe_rates(self.snr_db, self.ber)}>"

    def to_frame(self) -> pd.DataFrame:
        """A row for each point."""
        return frame(vars(self) | {"method": None, "seed": None})


def simulate(
    link: Link,
    snr_db: ArrayLike,
    *,
    errors: int | None = 200,
    bits: int = 100_000_000,
    precision: float | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    method: str = "auto",
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[float, CountedCurve], object] | None = None,
) -> CountedCurve:
    """Count a link's errors on random data at each SNR, for `ber`, `ber_low` and `ber_high`.

    A point ends at `errors` errors, at `bits` bits, or when its interval is within ±`precision` of
    its BER, and `stop` says which. The work runs on `jobs` threads (all cores by default), or on
    any `executor`, of which `jobs` then gives the size; the counts for a seed are the same on all.
    `progress` is called now and then with the fraction done and the curve so far.

    The `method` is "symbol" (one sample a symbol, for a linear link), "waveform", "plain" (slow
    and simple, the check on those two), or "importance-sampling" for rates too low to count.
    With a code, the bits are information bits, and `errors` asks for that many bursts of errors.

    >>> curve = simulate(Link(scheme="qpsk"), [7, 20], bits=1_000_000, seed=1)
    >>> curve.stop, curve.ber.round(2).tolist()
    (('errors', 'bits'), [0.01, 0.0])
    """
    rules = StopRules(errors=errors, bits=bits, precision=precision, confidence=confidence)
    jobs = available_cores() if jobs is None else _whole("jobs", jobs, least=1)
    seed = secrets.randbits(32) if seed is None else _whole("seed", seed, least=0)
    levels = _snr_list(snr_db)
    path = find_counter(link, method)
    if path.most_symbols * path.symbol_bits < rules.bits:  # a recording counts once
        most_bits = max(int(path.most_symbols), 1) * path.symbol_bits
        rules = rules.model_copy(update={"bits": most_bits})
    points = [_Point(path, level, seed, rules) for level in levels]
    jobs = jobs if executor else min(jobs, _MOST_THREADS)
    workers = executor or ThreadPoolExecutor(jobs, "simulate")
    try:
        reported = -math.inf
        for _ in _rounds(points, workers, room=2 * jobs):
            done = sum(point.fraction for point in points) / len(points)
            if progress and (done == 1 or time.monotonic() > reported + _REPORT_SECONDS):
                progress(done, _curve(points, path.name, seed, confidence))
                reported = time.monotonic()
    finally:  # the few tasks left on another's executor run out: Dask's cancel() can race
        if executor is None:
            workers.shutdown(cancel_futures=True)
    return _curve(points, path.name, seed, confidence)


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Point:
    """One SNR: its tally so far, and the tasks that are out, oldest first."""

    def __init__(self, path: Path | CodedPath, snr_db: float, seed: int, rules: StopRules) -> None:
        self.path, self.snr_db, self.seed, self.rules = path, snr_db, seed, rules
        self.tally, self.stop, self.dealt = Tally(), "", 0
        self.pending: deque[Future[Tally]] = deque()

    @property
    def fraction(self) -> float:
        return 1.0 if self.stop else self.tally.bits / self._expected_bits

    @property
    def _expected_bits(self) -> float:
        fewest = self.path.fewest_symbols * self.path.symbol_bits
        expected = max(self.rules.expected_bits(self.tally), fewest, self.tally.bits + 1)
        return min(expected, self.rules.bits)

    @property
    def wants_more(self) -> bool:
        """Whether another task is likely to count."""
        return self.dealt * self.path.symbol_bits < self._expected_bits

    def deal(self, workers: Executor) -> None:
        """Tasks grow with the point, so that it ends at most a quarter past its rule.

        A very long point gets longer ones still, which spares a cluster's scheduler.
        """
        path, before = self.path, self.dealt // self.path.block_symbols
        blocks = max(
            1, min(before // 4, path.task_blocks), min(before // 64, 32 * path.task_blocks)
        )
        left = -(-self.rules.bits // path.symbol_bits) - self.dealt
        symbols = min(blocks * path.block_symbols, left)
        task = Task(path.link, path.name, self.snr_db, self.seed, self.dealt, symbols)
        self.pending.append(workers.submit(run_task, task))
        self.dealt += symbols

    def collect(self) -> None:
        while self.pending and self.pending[0].done():
            self.tally += self.pending.popleft().result()
            self.stop = self.rules.reason(self.tally, self.path.fewest_symbols)
            if self.stop:
                self.pending.clear()


def _rounds(points: list[_Point], workers: Executor, room: int) -> Iterator[None]:
    """Keep `room` tasks out until every point has stopped, pausing whenever some come back."""
    while running := [point for point in points if not point.stop]:
        out = sum(len(point.pending) for point in running)
        for point in running:
            while out < room and point.wants_more:
                point.deal(workers)
                out += 1
        # A wait without a timeout cannot be interrupted on Windows.
        wait([point.pending[0] for point in running if point.pending], 0.5, FIRST_COMPLETED)
        for point in running:
            point.collect()
        yield


def _curve(points: list[_Point], method: str, seed: int, confidence: float) -> CountedCurve:
    tallies = [point.tally for point in points]
    low, high = np.array([tally.interval(confidence) for tally in tallies]).T
    ber, ser, rail_ser = np.array([tally.rates for tally in tallies]).T
    return CountedCurve(
        snr_db=np.array([point.snr_db for point in points]),
        bits=np.array([tally.bits for tally in tallies]),
        errors=np.array([tally.errors for tally in tallies]),
        ber=ber,
        ber_low=low,
        ber_high=high,
        symbols=np.array([tally.symbols for tally in tallies]),
        ser=ser,
        rail_ser=rail_ser,
        stop=tuple(point.stop for point in points),
        method=method,
        seed=seed,
    )


def _whole(name: str, value: object, least: int) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name}: should be a whole number from {least} up, not {value!r:.80}")
    return int(value)


def _snr_list(snr_db: ArrayLike) -> list[float]:
    if isinstance(snr_db, str) and any(map(str.isdigit, snr_db)):
        snr_db = parse_steps(snr_db)
    try:
        levels = np.asarray(snr_db, float).ravel().tolist()
    except (TypeError, ValueError, OverflowError):
        levels = []
    if not levels or not all(abs(x) <= _WIDEST_SNR_DB or x == math.inf for x in levels):
        span = f"from -{_WIDEST_SNR_DB} to {_WIDEST_SNR_DB} dB (or inf, for no noise)"
        raise InputError(f"snr_db: should be one or more numbers {span}, not {snr_db!r:.80}")
    return levels
