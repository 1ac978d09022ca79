"""How much of a sequence detector's union bound is real.

The bound counts every error event that would win, but of those that overlap only the best is
taken. So events are drawn as the bound weighs them, each with noise that makes it win, and the
detector is run. Its errors at an event's first decision, over the winning events that begin or end
there, average to the true rate over the bound (Karp and Luby, 1983). That holds at any error rate.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from dsp.arrays import Reals
from dsp.receiver.viterbi import detect_rails

SPACING = 2.0  # of the levels
_DRAWS = 4096
_ALONE = 1e-18  # a bound under which events no longer overlap


class Overlap(NamedTuple):
    """For each winning event that the bound counts at a decision."""

    wrong: float  # decisions
    bits: float
    uncertainty: float  # of `bits`


def longest_event(levels: int) -> int:
    """The data allow a longer one about once in a million times."""
    return 12 * levels


def overlap_of(levels: int, correlation: Reals, bound: float, costs: Reals) -> Overlap:
    """In Gaussian noise of this correlation along a 1 - D channel, scaled to give this bound.

    `costs` are the wrong bits of a decision that is 0, 1, ... levels too high.
    """
    if bound < _ALONE:
        return Overlap(1.0, float(costs[1]), 0.0)
    white, uniform, heights = _random_numbers(levels)
    centre, draws = white.shape[1] // 2, np.arange(_DRAWS)
    covariance, odds = _scaled(levels, correlation, bound)
    lengths = 1 + np.searchsorted(np.cumsum(odds / odds.sum()), (draws + 0.5) / _DRAWS)
    places = np.arange(white.shape[1]) - centre
    within = (places >= 0) & (places < lengths[:, None])
    symbols = np.floor(uniform * (np.float32(levels) - within))

    powers, vectors = np.linalg.eigh(covariance)
    noise = white @ (vectors * np.sqrt(np.maximum(powers, 0)) @ vectors.T).astype(np.float32)
    # The difference between an event's ends is drawn from its tail, and the rest follows it.
    ends = centre + lengths
    pulls = (covariance[centre] - covariance).astype(np.float32)[ends]
    deviations = np.sqrt(2 * pulls[:, centre], dtype=float)
    leads = -deviations * special.ndtri_exp(special.log_ndtr(-SPACING / deviations) + heights)
    moves = (leads - noise[:, centre] + noise[draws, ends]) / deviations**2
    noise += pulls * moves[:, None].astype(np.float32)

    targets = SPACING * (symbols - np.roll(symbols, 1))
    decided = detect_rails((targets + noise).ravel(), levels, (1, -1)).reshape(noise.shape)
    steps = np.rint((decided[:, centre] - targets[:, centre]) / SPACING).astype(int) % levels
    winners = np.maximum(_winners(symbols, noise, levels), 1)
    bits = costs[steps] / winners
    return Overlap(np.mean((steps > 0) / winners), bits.mean(), bits.std() / math.sqrt(_DRAWS))


@cache
def _random_numbers(levels: int) -> tuple[Reals, Reals, Reals]:
    """The same for every SNR, so that the curve is smooth."""
    rng, shape = np.random.default_rng(0), (_DRAWS, longest_event(levels) + 1)
    white, uniform = rng.standard_normal(shape, np.float32), rng.random(shape, np.float32)
    return white, uniform * np.float32(0.999999), np.log((rng.permutation(_DRAWS) + 0.5) / _DRAWS)


def _scaled(levels: int, correlation: Reals, bound: float) -> tuple[Reals, Reals]:
    """The covariance whose union bound is the given one, and each length's part in that bound."""
    shape = correlation / correlation[0]
    shape[0] += 1e-3  # a pure tone would leave some events no noise to win by
    lengths = np.arange(1, len(shape) // 2 + 1)
    margins = SPACING / np.sqrt(2 * (shape[0] - shape[lengths]))
    low, high = 1e-2, 1e3
    while high > 1.0001 * low:
        rms = math.sqrt(low * high)
        odds = 4 * (1 - 1 / levels) ** lengths * special.ndtr(-margins / rms)
        low, high = (rms, high) if odds.sum() < bound else (low, rms)
    return linalg.toeplitz(shape) * rms**2, odds


def _winners(symbols: Reals, noise: Reals, levels: int) -> Reals:
    """How many possible events that begin or end in the middle of each row would win."""
    centre, count = symbols.shape[1] // 2, np.zeros(len(symbols))
    later, earlier = slice(centre + 1, None), slice(centre - 1, None, -1)
    for within, leads in (
        (symbols[:, centre:-1], noise[:, centre, None] - noise[:, later]),
        (symbols[:, earlier], noise[:, earlier] - noise[:, centre, None]),
    ):
        for wins, end in ((leads > SPACING, levels - 1), (leads < -SPACING, 0)):
            count += np.sum(wins & np.logical_and.accumulate(within != end, axis=1), axis=1)
    return count
