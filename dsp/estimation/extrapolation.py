"""An error rate below what a capture can count, in noise of unknown shape.

It joins the two methods that Tranter and Turner (1977) review. Thresholds that are moved toward
the levels give many *pseudo-errors* (Gooding, 1968). A law of *extreme values*, with the density
exp(-b·x^ν), is fitted to those counts and followed out to the real threshold (Jeruchim, 1976).
ν is 2 for Gaussian noise and 1 for an exponential tail. Near 0 it gives a power of x.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from dsp.arrays import Integers, Reals, Samples
from dsp.modulation.schemes import Scheme
from dsp.rates.model.margins import BITS, along, boundaries, directions
from dsp.statistics.intervals import binomial_interval, deviations

REACH = 100  # a BER can be estimated this far below one error in the sample
_PRECISION = 3  # of an estimate there, so one that is lower by this much may still be in reach
_ENOUGH_ERRORS = 100  # so many are simply counted
_WIDEST_TAIL, _FEWEST_PSEUDO_ERRORS = 0.2, 300
_HALVINGS = 4  # the interval also covers the fits to tails that are narrower by so many
_FITS = 0.01  # the least p-value of a law that is accepted
_EXPONENTS = np.geomspace(0.02, 8, 400)[:, None]
_BINS, _BLOCKS = 120, 64


@dataclass(frozen=True)
class Extrapolation:
    """A BER and its interval. Well below `reach` there is no estimate, but only `ber_high`."""

    ber: float | None
    ber_low: float | None
    ber_high: float | None  # None if the law fits no part of the tail
    reach: float
    counted: bool = False  # the sample has errors enough, and nothing was extrapolated


def extrapolate_ber(
    scheme: Scheme, variables: Samples, targets: Samples, confidence: float = 0.95
) -> Extrapolation:
    """The BER of a coherent slicer from its noisy decision variables, in the order of time."""
    bits = len(variables) * scheme.bits_per_symbol
    reach = 1 / (REACH * bits)
    excursions, costs, blocks = _excursions(scheme, variables, targets)
    errors = int(np.sum(excursions > 1))
    if errors >= _ENOUGH_ERRORS:
        wrong, clumping = float(costs[:errors].sum()), _clumping(blocks[:errors])
        clumping *= wrong / errors
        low, high = binomial_interval(wrong / clumping, max(bits, wrong) / clumping, confidence)
        return Extrapolation(wrong / bits, low, high, reach, counted=True)

    # The widest tail that the law fits, and that also fits when it is narrowed once more.
    sizes = (_WIDEST_TAIL * len(excursions) / 2 ** np.arange(32)).astype(int)
    fits = [
        _fit(excursions[: size + 1], _clumping(blocks[: size // 4]), confidence)
        for size in sizes[sizes >= _FEWEST_PSEUDO_ERRORS].tolist()
    ]
    good = [fit is not None and fit.p_value > _FITS for fit in fits]
    first = next((index for index in range(len(fits)) if all(good[index : index + 2])), None)
    if first is None:
        return Extrapolation(None, None, None, reach)
    # Where it missed a wider tail, the shape is changing and may go on changing.
    kept = [fit for fit in (fits[first:] if first else fits[: _HALVINGS + 1]) if fit]
    scale = float(costs[: sizes[first]].mean()) / bits
    ber = scale * kept[0].errors
    low, high = scale * min(fit.low for fit in kept), scale * max(fit.high for fit in kept)
    if errors:  # no law may talk away errors that were seen
        high = max(high, scale * errors)
    if ber < reach / _PRECISION:
        return Extrapolation(None, None, max(high, reach), reach)
    return Extrapolation(ber, low, high, reach)


def _excursions(
    scheme: Scheme, variables: Samples, targets: Samples
) -> tuple[Reals, Reals, Integers]:
    """How far each variable has gone toward each nearest boundary, which lies at 1.

    The largest come first, with the bits that crossing costs, and the block of time of each.
    """
    found = []
    points, sent = np.unique(np.round(targets, 4), return_inverse=True)
    for direction in directions(scheme):
        places, sides, costs = boundaries(scheme, direction, points)
        nearest = sides * (places - along(points, direction)[:, None]) < 1.5
        symbol, boundary = np.nonzero(nearest[sent])
        gaps = places[boundary] - along(variables, direction)[symbol]
        point = sent[symbol]
        found.append((1 - sides[point, boundary] * gaps, costs[BITS][point, boundary], symbol))
    excursions, bit_costs, symbols = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(-excursions)
    return excursions[order], bit_costs[order], symbols[order] * _BLOCKS // len(variables)


def _clumping(blocks: Integers) -> float:
    """The variance of a count of these events over that of independent ones."""
    counts = np.bincount(blocks, minlength=_BLOCKS)
    return max(float(counts.var(ddof=1) / counts.mean()), 1.0)


@dataclass(frozen=True)
class _Fit:
    """The errors that a sample of this size has on average, with their interval."""

    errors: float
    low: float
    high: float
    p_value: float


def _fit(excursions: Reals, clumping: float, confidence: float) -> _Fit | None:
    """By maximum likelihood, above the last excursion. The interval is the profile likelihood's."""
    start, tail = excursions[-1], excursions[:-1]
    if not 0 < start < min(tail[len(tail) // 2], 1):
        return None
    edges = _edges(start, tail[0])
    counts = np.histogram(np.minimum(tail, edges[-1]), edges)[0]
    middles, log_widths = (edges[1:] + edges[:-1]) / 2, np.log(np.diff(edges))
    shapes = ((middles / start) ** _EXPONENTS - 1) / _EXPONENTS
    seen = shapes @ counts / len(tail)
    slopes = 1 / seen
    for _ in range(12):  # Newton's method on log b, for every ν at once
        logs = special.log_softmax(log_widths - slopes[:, None] * shapes, axis=1)
        shares = np.exp(logs)
        means = np.sum(shares * shapes, axis=1)
        variances = np.sum(shares * (shapes - means[:, None]) ** 2, axis=1) + 1e-300
        slopes = slopes * np.exp(np.clip((means - seen) / (variances * slopes), -1, 1))

    beyond = middles > 1
    log_errors = math.log(len(tail)) + special.logsumexp(logs[:, beyond], axis=1)
    leverage = np.sum(special.softmax(logs[:, beyond], axis=1) * shapes[:, beyond], axis=1) - means
    likelihoods = logs @ counts / clumping
    best = int(np.argmax(likelihoods))
    room = deviations(confidence) ** 2 - 2 * (likelihoods[best] - likelihoods)
    inside = room > 0
    variance = (leverage[inside] ** 2 / variances[inside] + 1) * clumping / len(tail)
    spread = np.sqrt(room[inside] * variance)
    return _Fit(
        errors=math.exp(log_errors[best]),
        low=math.exp((log_errors[inside] - spread).min()),
        high=math.exp(min((log_errors[inside] + spread).max(), math.log(len(tail)))),
        p_value=_goodness(counts, len(tail) * shares[best], clumping),
    )


def _edges(start: float, largest: float) -> Reals:
    """The pseudo-thresholds. They are finest at the start and at the real threshold."""
    inner = start + (min(largest, 1) - start) * np.linspace(0, 1, _BINS) ** 1.5
    outer = 1 + np.r_[0, np.geomspace(1e-3, 100, _BINS // 2)]
    return np.unique(np.r_[inner[:-1], np.linspace(inner[-1], 1, _BINS // 4), outer])


def _goodness(counts: Integers, expected: Reals, clumping: float) -> float:
    """The p-value of the deviance, over groups that each expect a third of the one before."""
    farther = np.cumsum(expected[::-1])[::-1]
    groups = np.log(farther[0] / np.maximum(farther, 1.0)) // math.log(3)
    _, group = np.unique(groups, return_inverse=True)
    seen, due = np.bincount(group, counts), np.maximum(np.bincount(group, expected), 1e-300)
    deviance = 2 * np.sum(special.xlogy(seen, seen / due)) / clumping
    return float(special.chdtrc(max(len(seen) - 3, 1), max(deviance, 0.0)))
