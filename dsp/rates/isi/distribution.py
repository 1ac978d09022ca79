"""The distribution of intersymbol interference: on a fine grid, and as a Gauss rule.

Interference is a sum of independent *terms*, one for each symbol that disturbs a decision. A row
of `terms` lists the sizes that one term can have; each size and either sign is equally likely.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from dsp.arrays import Reals

_NEGLIGIBLE = 1e-60  # probabilities below this are trimmed from the ends of a grid
_GAUSSIAN_BELOW = 1e-7  # the share of the squared variance that a remainder's Σ t⁴ may have


def variance(terms: Reals) -> float:
    return float(np.sum(terms**2) / terms.shape[1])


def split_remainder(terms: Reals) -> tuple[Reals, Reals]:
    """The terms that shape the distribution, smallest first, and the many tiny ones left over.

    The sum of those differs from a Gaussian by its fourth cumulant, which is about Σ t⁴.
    """
    power = np.mean(terms**2, axis=1)
    order = np.argsort(power)
    tiny = np.cumsum(power[order] ** 2) <= _GAUSSIAN_BELOW * power.sum() ** 2
    return terms[order[~tiny]], terms[order[tiny]]


def distribution(terms: Reals, step: float) -> Reals:
    """The probabilities of the sum at whole multiples of `step`; the middle one is at zero.

    The terms are convolved directly: sums of positive numbers keep the far tail, which an FFT
    would drown in rounding. A size that falls between two grid points is shared between them so
    that its variance stays.

    >>> distribution(np.array([[1.0], [2.0]]), step=1.0).tolist()
    [0.25, 0.0, 0.25, 0.0, 0.25, 0.0, 0.25]
    """
    shaping, remainder = split_remainder(terms / step)
    total = _bounded_gaussian(variance(remainder), remainder.max(axis=1).sum())
    below = np.floor(shaping).astype(int)
    above = (shaping**2 - below**2) / (2 * below + 1)
    for places, shares in zip(below.tolist(), above.tolist(), strict=True):
        reach = max(places) + 1
        rightward = np.zeros(len(total) + 2 * reach)
        for place, share in zip(places, shares, strict=True):
            start = reach + place
            rightward[start : start + len(total)] += (1 - share) * total
            rightward[start + 1 : start + 1 + len(total)] += share * total
        total = (rightward + rightward[::-1]) / (2 * len(places))
        empty = int(np.argmax(total > _NEGLIGIBLE))
        total = total[empty : len(total) - empty]
    return total


def _bounded_gaussian(power: float, peak: float) -> Reals:
    if power < 1:  # too narrow to sample, but three points hold its variance
        return np.array([power / 2, 1 - power, power / 2]) if power else np.ones(1)
    reach = math.ceil(min(peak, 17 * math.sqrt(power)))
    bell = np.exp(-(np.arange(-reach, reach + 1) ** 2) / (2 * power))
    return bell / bell.sum()


def even_moments(terms: Reals, count: int) -> Reals:
    """E[z⁰], E[z²], ... of the sum z: the terms' moment-generating series, multiplied in pairs.

    >>> even_moments(np.array([[1.0], [1.0]]), 3).tolist()
    [1.0, 2.0, 8.0]
    """
    orders = 2 * np.arange(count)
    factorials = special.factorial(orders)
    series = np.mean(terms[:, :, None] ** orders, axis=1) / factorials
    while len(series) != 1:
        if len(series) % 2 or not len(series):
            series = np.vstack([series, np.eye(1, count)])
            continue
        first, second = series[::2], series[1::2]
        series = np.stack(
            [np.sum(first[:, : k + 1] * second[:, k::-1], axis=1) for k in range(count)], axis=1
        )
    return series[0] * factorials


def gauss_rule(terms: Reals, size: int) -> tuple[Reals, Reals]:
    """Nodes and weights that share the sum's first 2·size moments (Golub and Welsch, 1969).

    The rule is shorter when the sum takes fewer values, or when rounding hides any more.

    >>> [part.round(6).tolist() for part in gauss_rule(np.array([[3.0]]), 8)]
    [[-3.0, 3.0], [0.5, 0.5]]
    """
    spread = math.sqrt(variance(terms))
    if not spread:
        return np.zeros(1), np.ones(1)
    moments = np.zeros(2 * size - 1)
    moments[::2] = even_moments(terms / spread, size)
    hankel = moments[np.add.outer(np.arange(size), np.arange(size))]
    pivots: list[float] = []  # the squared norms of the orthogonal polynomials
    while hankel.size and hankel[0, 0] > 1e-11 * moments[2 * len(pivots)]:
        pivots.append(hankel[0, 0])
        hankel = hankel[1:, 1:] - np.outer(hankel[1:, 0], hankel[0, 1:]) / hankel[0, 0]
    jacobi = np.diag(np.sqrt(np.divide(pivots[1:], pivots[:-1])), -1)
    nodes, vectors = np.linalg.eigh(jacobi)
    return spread * nodes, vectors[0] ** 2
