"""The batches of a curve's points, kept with the run for where their errors lie."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dsp.bits import Places
from procedures.notebook import Notebook

KEPT = "error_places"  # the name of the run's arrays
_SCALARS = "series", "snr_db", "visit", "number", "trials", "noise_start"
_ARRAYS = "wrong", "lost", "damage"
_MOST_BATCHES, _MOST_NUMBERS = 1024, 100_000  # after which no more of a point are kept


@dataclass(frozen=True, eq=False)
class Kept:
    """One whole batch. With the run's seed, all but `places` say how to send it again."""

    series: str
    snr_db: float
    visit: int
    number: int
    trials: int
    noise_start: float
    places: Places

    @property
    def point(self) -> tuple[str, float, int]:
        return self.series, self.snr_db, self.visit

    @property
    def size(self) -> int:
        """How many numbers it takes to keep."""
        return sum(getattr(self.places, name).size for name in _ARRAYS)


class Keeper:
    """Collects a point's batches, and adds them to those that the run has kept."""

    def __init__(self, notebook: Notebook) -> None:
        self._notebook, self._size = notebook, 0
        self._batches: list[Kept] = []

    def add(self, batch: Kept) -> None:
        if len(self._batches) < _MOST_BATCHES and self._size < _MOST_NUMBERS:
            self._batches.append(batch)
            self._size += batch.size

    def end_point(self) -> None:
        """A point that was interrupted before it had its row is replaced."""
        if batches := self._batches:
            earlier = read_kept(self._notebook.load(KEPT))
            others = [each for each in earlier if each.point != batches[0].point]
            self._notebook.save(KEPT, **kept_arrays(others + batches))
        self._batches, self._size = [], 0


def kept_arrays(batches: Sequence[Kept]) -> dict[str, np.ndarray]:
    """Each array holds the batches in turn, and its `_sizes` say where to part them."""
    arrays = {name: np.array([getattr(each, name) for each in batches]) for name in _SCALARS}
    spans = [each.places.counted for each in batches]
    arrays["counted"] = np.array([(span.start, span.stop) for span in spans])
    arrays["digest"] = np.array([each.places.digest for each in batches], np.int64)
    for name in _ARRAYS:
        parts = [getattr(each.places, name) for each in batches]
        arrays[name] = np.concatenate(parts).astype(np.int32)
        arrays[f"{name}_sizes"] = np.array([len(part) for part in parts])
    return arrays


def read_kept(arrays: Mapping[str, np.ndarray] | None) -> list[Kept]:
    """The batches in the order in which they were counted. An earlier release kept none."""
    if arrays is None:
        return []
    parts = [
        np.split(arrays[name].astype(np.int64), np.cumsum(arrays[f"{name}_sizes"])[:-1])
        for name in _ARRAYS
    ]
    spans = [range(*span) for span in arrays["counted"].tolist()]
    places = map(Places, spans, *parts, arrays["digest"].tolist())
    return list(map(Kept, *(arrays[name].tolist() for name in _SCALARS), places))
