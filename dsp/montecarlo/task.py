"""A share of one point's work: the same counts on any thread, process or machine."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.errors import InputError, nearest_hint
from dsp.link import Link
from dsp.montecarlo.coded import CodedPath
from dsp.montecarlo.importance import ImportancePath
from dsp.montecarlo.paths import Path, PlainPath, SymbolPath
from dsp.montecarlo.slow_fades import split_slow_fade
from dsp.montecarlo.tally import Tally
from dsp.montecarlo.tones import TonePath
from dsp.montecarlo.waveform import WaveformPath

PATHS: dict[str, type[Path]] = {
    path.name: path for path in (SymbolPath, WaveformPath, PlainPath, ImportancePath)
}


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
    path = find_counter(task.link, task.method).starting_at(task.first)
    return path.count(task.symbols, task.snr_db, task.rng())


@lru_cache(maxsize=8)
def find_counter(link: Link, method: str) -> Path | CodedPath:
    """The link's path, with its decoders behind it if it has a code."""
    if not link.code:
        return find_path(link, method)
    if method == ImportancePath.name:
        raise InputError(f'the method "{method}" does not hold for a coded link; use bench predict')
    steady, doppler = split_slow_fade(link.uncoded) or (link.uncoded, 0.0)
    return CodedPath(link, find_soft_path(steady, method), doppler)


def find_soft_path(link: Link, method: str = "auto") -> Path:
    """The path for a `SoftStream`. Only the plain one gives each tone's own envelope."""
    path = find_path(link, method)
    return find_path(link, "plain") if link.modulation.compares_tones else path


@lru_cache(maxsize=8)
def find_path(link: Link, method: str = "auto") -> Path:
    """By default the fastest that is true to the link; one that sets its sampling gets samples."""
    paths = PATHS | {"symbol": TonePath} if link.modulation.compares_tones else PATHS
    if method == "auto":
        sampled = link.samples_per_symbol or link.span or paths["symbol"].objection(link)
        return find_path(link, "waveform" if sampled else "symbol")
    if method not in paths:
        raise InputError(f"{method!r} is no method; {nearest_hint(method, ['auto', *paths])}")
    if reason := paths[method].objection(link):
        raise InputError(f'the method "{method}" does not hold for this link: {reason}; use "auto"')
    return paths[method](link)
