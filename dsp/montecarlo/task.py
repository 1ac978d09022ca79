"""A share of one point's work: the same counts on any thread, process or machine."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Reals
from dsp.link import Link
from dsp.montecarlo.paths import Path, find_path
from dsp.montecarlo.tally import Tally, count_errors, joined, parted
from dsp.receiver.equalizer import Equalizer, decision_points


@dataclass(frozen=True)
class Task:
    """`symbols` symbols of the point at `snr_db`, from its symbol number `first` on."""

    link: Link
    method: str
    snr_db: float
    seed: int
    first: int
    symbols: int

    def rng(self) -> np.random.Generator:
        """A stream of its own. The SNR names the point, so other points do not change it."""
        point = round(min(self.snr_db, 1e3) * 1e6) % (1 << 32)
        key = (point, *divmod(self.first, 1 << 32))
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


def run_task(task: Task) -> Tally:
    path, rng, tally = find_path(task.link, task.method), task.rng(), Tally()
    settings = task.link.receiver.equalizer
    equalize = settings and _Trained(settings, path, task.snr_db, rng)
    while tally.symbols < task.symbols:
        symbols = path.draw(rng)
        variables = path.detect(symbols, task.snr_db, rng)
        if equalize:
            equalize(variables)
        counted = min(task.symbols - tally.symbols, path.block_symbols)
        tally = tally.plus(count_errors(path.scheme, path.targets(symbols), variables, counted))
    return tally


class _Trained:
    """An equalizer that has seen a loop of known symbols, which is not counted."""

    def __init__(
        self, equalizer: Equalizer, path: Path, snr_db: float, rng: np.random.Generator
    ) -> None:
        self.equalizer, self.points = equalizer, decision_points(path.scheme)
        self.offset = path.link.receiver.threshold_offset  # the slicer's fault comes after it
        symbols = path.draw(rng)
        received = path.detect(symbols, snr_db, rng)[0] + self.offset
        self.weights = equalizer.train(joined(received), joined(path.targets(symbols)[0]))

    def __call__(self, variables: Reals) -> None:
        for loop in variables:
            equalized = self.equalizer.track(self.weights, joined(loop + self.offset), self.points)
            loop[:] = parted(equalized, len(loop)) - self.offset
