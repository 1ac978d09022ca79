"""How errors lie within a frame, or within a period that is found from the errors themselves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy import fft, special

from dsp.arrays import Integers, Reals, Samples
from dsp.bits.error_time import BY_CHANCE, LEAST_RATIO, Timeline

_LONGEST_SEGMENT, _MOST_SEGMENTS, _LEAST_ERRORS, _LEAST_CYCLES = 1 << 16, 96, 4, 3
_GUARD, _NEIGHBOURS = 3, 32  # half-bins on each side of a line: left out, and giving its floor
_HARMONICS, _LINE_BY_CHANCE = 64, 1e-5
_LEAST_DEPTH = 0.05  # of a line, as a share of the errors; a ramp of 1.4 to 1 has that
_MOST_FITTED = 40_000  # errors
_AS_LIKELY = 3.0  # the log-likelihood that a rounder period may give away
_LOPSIDED = 2.6  # standard errors
_QUARTER_CENTRES = np.linspace(-3 / 8, 3 / 8, 13)  # from the middle of a frame


class Shape(Enum):
    """How the errors run along a frame or a period."""

    GROWING = auto()
    FALLING = auto()
    AT_BOTH_ENDS = auto()
    INSIDE = auto()
    RECURRING = auto()


@dataclass(frozen=True)
class Period:
    """It `is_tied` to the data if every batch has it at the same places."""

    trials: float
    is_tied: bool
    shape: Shape


def shape_in_frames(damage: Sequence[Integers], bits: int) -> Shape | None:
    """From each batch's wrong bits. A frame is one piece of evidence, however many it has."""
    frames = np.concatenate([np.diff(each // bits, prepend=-1) > 0 for each in damage]).cumsum() - 1
    if not len(frames):
        return None
    along = (np.concatenate(damage) % bits + 0.5) / bits - 0.5
    if _crowd_inside(frames, along):
        return Shape.INSIDE
    late, outer = np.count_nonzero(along > 0), np.count_nonzero(abs(along) > 0.25)
    tilt = np.bincount(frames, along) / np.sqrt(np.bincount(frames))
    if _is_above_zero(tilt) and late > LEAST_RATIO * (len(along) - late):
        return Shape.GROWING
    if _is_above_zero(-tilt) and len(along) - late > LEAST_RATIO * late:
        return Shape.FALLING
    bowl = np.bincount(frames, abs(along) - 0.25).astype(float)
    if _is_above_zero(bowl) and outer > LEAST_RATIO * (len(along) - outer):
        return Shape.AT_BOTH_ENDS
    return None


def _crowd_inside(frames: Integers, along: Reals) -> bool:
    """Whether a quarter that is clear of the ends surely has most errors, by Chernoff's bound."""
    weights = 1 / np.bincount(frames)[frames]
    held = np.array([weights @ (abs(along - centre) < 1 / 8) for centre in _QUARTER_CENTRES])
    most, total = held[2:-2].max(), frames[-1] + 1
    surprise = special.rel_entr([most, max(total - most, 0)], [total / 4, total * 3 / 4]).sum()
    is_clear = most > max(total / 2, LEAST_RATIO * held[[0, -1]].max())
    return bool(is_clear and surprise > math.log(len(held) / BY_CHANCE))


def _is_above_zero(scores: Reals) -> bool:
    """By Hoeffding's bound for random signs, allowing for the three shapes that are tried."""
    total = float(scores.sum())
    return total > 0 and total**2 > 2 * math.log(3 / BY_CHANCE) * float(scores @ scores)


def find_period(batches: Sequence[Timeline], shortest: int) -> Period | None:
    """The period of the strongest line in the errors' spectrum, if chance cannot explain it.

    Batches that carried the same data must be given as one, since their errors are alike.

    >>> rng, places = np.random.default_rng(1), np.arange(60_000)
    >>> wrong = [np.flatnonzero(rng.random(60_000) < places % 700 / 2e4) for _ in "abc"]
    >>> find_period([Timeline(each, 0, 60_000) for each in wrong], 16)
    Period(trials=700.0, is_tied=True, shape=<Shape.GROWING: 1>)
    """
    batches = [each for each in batches if len(each.wrong) >= _LEAST_ERRORS]
    lengths = sorted(each.length for each in batches)
    size = min(lengths[len(lengths) // 4], _LONGEST_SEGMENT) if batches else 0
    if size <= (_LEAST_CYCLES + 1) * shortest:
        return None
    chances = _line_chances(batches, size, 2 * size // shortest + 1)
    strongest = int(chances.argmin())
    if chances[strongest] * len(chances) > BY_CHANCE:
        return None
    below = np.rint(strongest / np.arange(1, _HARMONICS + 1)).astype(int)
    lowest = int(below[chances[below] < max(_LINE_BY_CHANCE, 2 * chances[strongest])].min())
    return _fitted(batches, (lowest - 2.5) / (2 * size), (lowest + 2.5) / (2 * size))


def _line_chances(batches: Sequence[Timeline], size: int, lines: int) -> Reals:
    """For each half-bin, the chance of so much power above the spectrum on both sides of it."""
    segments = [
        each.wrong[slice(*np.searchsorted(each.wrong, [start, start + size]))] - start
        for each in batches
        for start in range(each.start, each.stop - size + 1, size)
    ]
    segments = sorted((each for each in segments if len(each) >= _LEAST_ERRORS), key=len)
    segments = segments[:: len(segments) // _MOST_SEGMENTS + 1]
    at = np.arange(2 * _LEAST_CYCLES, lines)
    left = np.minimum(at - _GUARD - 1, _NEIGHBOURS)
    total = np.zeros(len(at))
    for wrong in segments:
        errors = np.bincount(wrong, minlength=size).astype(np.float32)
        power = abs(fft.fft(errors - errors.mean(), 2 * size)).astype(float) ** 2
        sums = np.cumsum(np.r_[0, power[: lines + _GUARD + _NEIGHBOURS + 1]])
        under = (sums[at - _GUARD] - sums[at - _GUARD - left]) / left
        over = sums.take(at + _GUARD + 1 + _NEIGHBOURS, mode="clip") - sums[at + _GUARD + 1]
        floor = np.maximum(np.maximum(under, over / _NEIGHBOURS), 1e-3)
        # The floor is itself estimated; this turns the F ratio back into an exponential variable.
        total += left * np.log1p(power[at] / floor / left)
    chances = np.ones(lines)
    if segments:
        # Where they underflow, the stronger line must still have the smaller chance.
        chances[at] = np.maximum(special.gammaincc(len(segments), total), 1e-200 / (1 + total))
    return chances


def _fitted(batches: Sequence[Timeline], low: float, high: float) -> Period | None:
    """The likeliest period between two frequencies, unless its line is too weak to matter."""
    stride = sum(len(each.wrong) for each in batches) // _MOST_FITTED + 1
    wrong = [each.wrong[::stride] for each in batches]
    errors = np.array([len(each) for each in wrong], float)

    def lines(frequencies: Reals) -> Samples:
        return np.array([[phasor(each, f) for each in wrong] for f in frequencies])

    step = 1 / (4 * max(each.stop for each in batches))
    grid = np.arange(low, high + step, step)
    found = lines(grid)
    apart, together = abs(found) ** 2 @ (1 / errors), abs(found.sum(axis=1)) ** 2
    depth = (abs(found[apart.argmax()]) ** 2 - errors).sum() / (errors @ errors)
    if depth < _LEAST_DEPTH**2:
        return None
    shared = together.max() - (abs(found[together.argmax()]) ** 2).sum()
    is_tied = bool(shared >= 0.5 * depth * (errors.sum() ** 2 - errors @ errors))

    def power(frequencies: Reals) -> Reals:
        each = lines(frequencies)
        in_step = abs(each.sum(axis=1)) ** 2 / errors.sum()
        return np.asarray(in_step if is_tied else abs(each) ** 2 @ (1 / errors))

    grid = grid[(together if is_tied else apart).argmax()] + step * np.linspace(-1, 1, 41)
    best = 1 / float(grid[power(grid).argmax()])
    periods = np.array([max(8 * round(best / 8), 8), round(best), best], float)
    powers = power(1 / periods)
    trials = float(periods[np.argmax(powers >= powers.max() - _AS_LIKELY)])
    return Period(trials, is_tied, _lopsidedness(wrong, trials, is_tied))


def phasor(wrong: Integers, frequency: float) -> complex:
    """The errors' Fourier coefficient, at a frequency in cycles for each trial."""
    angles = (2 * np.pi * (wrong * frequency % 1)).astype(np.float32)
    return complex(np.cos(angles).sum(), np.sin(angles).sum())


def _lopsidedness(wrong: Sequence[Integers], period: float, is_tied: bool) -> Shape:
    """Whether errors build up slowly and end at once, or the reverse (after Pewsey, 2002)."""
    lines = np.array([phasor(each, 1 / period) for each in wrong])
    centres = np.angle(np.full(len(lines), lines.sum()) if is_tied else lines)
    angles = np.concatenate(
        [2 * np.pi * each / period - centre for each, centre in zip(wrong, centres, strict=True)]
    )
    cycles = np.concatenate([np.diff(each // period, prepend=-1) > 0 for each in wrong]).cumsum()
    skews = np.sin(2 * angles)
    # The centre is estimated too, and takes up a part of the scatter.
    scatter = skews - skews.mean()
    scatter -= 2 * np.cos(2 * angles).mean() / np.cos(angles).mean() * np.sin(angles)
    if abs(skews.sum()) <= _LOPSIDED * np.linalg.norm(np.bincount(cycles, scatter)):
        return Shape.RECURRING
    return Shape.GROWING if skews.sum() > 0 else Shape.FALLING
