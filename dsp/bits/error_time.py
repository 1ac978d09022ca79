"""Whether errors crowd at a batch's start, grow with time, or come in bursts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from dsp.arrays import Integers, Reals
from dsp.bits.places import Places

BY_CHANCE = 1e-3  # the most that each test risks on a receiver with no such pattern
LEAST_RATIO = 1.3  # of two error rates, below which a difference is not worth stating

_LONG_LOSS = 0.01  # of a batch; what follows so many lost bits is left out
_MOST_BATCHES, _MOST_CELLS, _CELLS_IN_WINDOW, _TREND_CELLS = 128, 1024, 8, 64
_TILTS = np.geomspace(0.03, 100, 18)
_TAIL_BY_CHANCE = 0.05  # it only lengthens a settling that is already sure
_LEAST_EARLY = 100  # errors, if a batch's start is to show the rate before any growth
_LEAST_JOINED = 0.1  # the share of the errors that follow another one, beyond chance


@dataclass(frozen=True, eq=False)
class Timeline:
    """The rising numbers of the wrong trials, among those from `start` to `stop`."""

    wrong: Integers
    start: int
    stop: int

    @classmethod
    def of(cls, places: Places) -> Timeline:
        """A batch from its first trial, the skipped ones included, for as long as it holds lock."""
        starts, stops = places.lost.T
        is_long = stops - starts > _LONG_LOSS * len(places.counted)
        is_before_lock = (starts == places.counted.start) & (stops < places.counted.stop)
        stop = int(starts[is_long & ~is_before_lock].min(initial=places.counted.stop))
        stop = stop if stop > places.counted.start else 0
        return cls(places.wrong[places.wrong < stop], 0, stop)

    @property
    def length(self) -> int:
        return self.stop - self.start

    @property
    def rate(self) -> float:
        return len(self.wrong) / max(self.length, 1)

    def after(self, start: int) -> Timeline:
        return Timeline(self.wrong[self.wrong >= start], min(start, self.stop), self.stop)

    def between(self, edges: Integers | Reals) -> Integers:
        """The errors between each two of these places."""
        return np.diff(np.searchsorted(self.wrong, edges))


def settling(batches: Sequence[Timeline], shortest: int, *, wanders: bool = False) -> int:
    """For how many trials the errors crowd at the start; 0 if they do not.

    Each batch's first window is compared with its other windows, so bursts cannot mislead. If the
    channel `wanders` as slowly as a batch lasts, only the last window is like the first.

    >>> rng = np.random.default_rng(1)
    >>> rates = np.where(np.arange(20_000) < 300, 0.5, 0.001)
    >>> batches = [Timeline(np.flatnonzero(rng.random(20_000) < rates), 0, 20_000) for _ in "abc"]
    >>> round(settling(batches, 16), -1), settling([each.after(400) for each in batches], 16)
    (300, 0)
    """
    batches = _telling(batches)
    if not batches:
        return 0
    longest = int(np.median([each.length for each in batches])) // 2
    widths = [shortest << power for power in range((longest // shortest).bit_length())]
    windows = _both_ends if wanders else _windows

    def chance(stretches: Sequence[Timeline], width: int) -> float:
        return _chance([windows(each, width) for each in stretches if each.length >= 2 * width])

    if not any(chance(batches, width) * len(widths) < BY_CHANCE for width in widths):
        return 0
    length = more = _change_point(batches, longest)
    if 2 * length < shortest:
        return 0
    while more:  # a loop settles gradually, so the errors may still crowd after the steepest fall
        rest = _telling([each.after(each.start + length) for each in batches])
        if chance(rest, length) > _TAIL_BY_CHANCE:
            break
        more = _change_point(rest, min(2 * length, longest - length))
        length += more
    return length


def growth(batches: Sequence[Timeline], *, wanders: bool = False) -> float:
    """The errors of the batches' last quarters over those of their first; 1 unless they grow."""
    batches = [each for each in _telling(batches) if each.length >= 4]
    scores, quarters = [], np.zeros(4)
    for each in batches:
        cells = min(_TREND_CELLS, each.length)
        edges = np.ceil(np.linspace(each.start, each.stop, cells + 1))
        rates = each.between(edges) * each.length / cells / np.diff(edges)
        ramps = (np.arange(cells) + np.arange(cells)[:, None]) % cells / cells
        scores.append((np.array([ramps[0], ramps[0, ::-1]]) if wanders else ramps) @ rates)
        edges = np.ceil(np.linspace(each.start, each.stop, 5))
        quarters += each.between(edges) * each.length / np.diff(edges) / np.sqrt(len(each.wrong))
    ratio = quarters[-1] / max(quarters[0], 1.0)
    return float(ratio) if ratio > LEAST_RATIO and _chance(scores) < BY_CHANCE else 1.0


def before_growth(batches: Sequence[Timeline]) -> int:
    """The trials of a batch's first quarter, halved for as long as the errors grow within it."""
    span = max(int(np.median([each.length for each in batches if each.length])) // 4, 1)
    while True:
        halves = span // 2 * np.arange(3)
        found = [each.between(each.start + halves) for each in batches if each.length >= span]
        first, second = np.sum(found, axis=0)
        if first < _LEAST_EARLY or second < LEAST_RATIO * first:
            return span
        span //= 2


def _telling(batches: Sequence[Timeline]) -> list[Timeline]:
    mixed = [each for each in batches if 0 < len(each.wrong) < each.length]
    return mixed[:: len(mixed) // _MOST_BATCHES + 1]


def _windows(batch: Timeline, width: int) -> Integers:
    """The errors of the first window, and of those that follow it in small steps, round a ring."""
    cell = max(width // _CELLS_IN_WINDOW, 1)
    cells, span = min(batch.length // cell, _MOST_CELLS), width // cell
    errors = batch.between(batch.start + cell * np.arange(cells + 1))
    total = np.cumsum(np.r_[0, errors, errors[: span - 1]])
    return np.asarray(total[span:] - total[:-span])


def _both_ends(batch: Timeline, width: int) -> Integers:
    edges = [batch.start, batch.start + width, batch.stop - width, batch.stop]
    return batch.between(np.array(edges))[::2]


def _chance(scores: Sequence[Integers | Reals]) -> float:
    """Chernoff's bound on the chance that one score from each row sums as high as the first do."""
    logs = np.zeros(len(_TILTS))
    for row in scores:
        tilted = np.outer(_TILTS, (row - row.max()) / np.sqrt(row.var() + 0.25))
        logs += np.log(np.exp(tilted).mean(axis=1)) - tilted[:, 0]
    return float(np.exp(min(logs.min(), 0.0)))


def _change_point(batches: Sequence[Timeline], longest: int) -> int:
    """The likeliest end of a first stretch with a higher rate; 0 if its rate is hardly higher."""
    places = np.sort(np.concatenate([each.wrong - each.start for each in batches]))
    ends = np.unique(places[places < longest]) + 1
    seen, total = np.searchsorted(places, ends), len(places)
    corners = np.unique([0, *(each.length for each in batches)])
    due = np.interp(ends, corners, sum(b.rate * np.minimum(corners, b.length) for b in batches))
    gain = special.rel_entr(seen, due) + special.rel_entr(total - seen, total - due)
    is_higher = seen * (total - due) > LEAST_RATIO * due * (total - seen)
    return int(ends[np.argmax(gain * is_higher)]) if is_higher.any() else 0


@dataclass(frozen=True, eq=False)
class Bursts:
    """The errors in each burst, and how many bursts of a size independent errors would make."""

    sizes: Integers
    expected_over: Callable[[Integers], Reals]  # the bursts with more than so many errors
    are_clear: bool

    @property
    def mean(self) -> float:
        return float(self.sizes.mean())

    @property
    def independent_mean(self) -> float:
        return float(self.sizes.sum() / self.expected_over(np.zeros(1, np.int64))[0])


def bursts(batches: Sequence[Timeline], gap: int) -> Bursts | None:
    """Errors that lie at most `gap` apart are one burst. Batches with too many are left out."""
    batches = [each for each in batches if 0 < each.rate * gap < 0.7]
    if not batches:
        return None
    ends = [np.flatnonzero(np.diff(each.wrong, append=np.inf) > gap) for each in batches]
    sizes = np.concatenate([np.diff(each, prepend=-1) for each in ends])
    errors = np.array([len(each.wrong) for each in batches])
    near = 1 - (1 - np.array([each.rate for each in batches])) ** gap
    total, due = int(errors.sum()), float(errors @ near)
    joined = total - len(sizes)
    is_large = joined - due > _LEAST_JOINED * (total - due)
    are_clear = is_large and special.bdtrc(joined - 1, total, due / total) < BY_CHANCE
    return Bursts(
        sizes, lambda over: near ** over[:, None] @ (errors * (1 - near)), bool(are_clear)
    )
