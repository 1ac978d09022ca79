"""Ways to average the noise's tail over the intersymbol interference.

Each takes margins and a noise, and gives a function of the SNR in dB: the expected wrong rail
symbols and wrong bits for each symbol sent, and how far off those two figures may be.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy import special

from dsp.arrays import Reals
from dsp.noise.models import Noise
from dsp.rates.isi import distribution as isi
from dsp.rates.isi.moments import by_series
from dsp.rates.model.margins import FINEST_STEP, Margins

Average: TypeAlias = Callable[[float], tuple[Reals, Reals]]

IMPORTANCE_SYMBOLS = 50_000
_STEPS_PER_DEVIATION = 400
_NODES = 20
_CERTAIN = np.zeros(2)


def directly(margins: Margins, noise: Noise) -> Average:
    """For margins that hold all the interference already."""
    return lambda snr_db: (margins.crossed(noise, snr_db), _CERTAIN)


def by_convolution(margins: Margins, noise: Noise) -> Average:
    """Over the interference's whole distribution, which makes it exact however far the tail."""
    if not len(margins.terms):
        return directly(margins, noise)
    step = max(FINEST_STEP, math.sqrt(isi.variance(margins.terms)) / _STEPS_PER_DEVIATION)
    spread = isi.distribution(margins.terms, step)
    below, share = np.divmod(margins.distances / step, 1)
    places = (below - below.min()).astype(int)
    lines = np.zeros((2, places.max() + 2))
    np.add.at(lines.T, places, (margins.costs * (1 - share)).T)
    np.add.at(lines.T, places + 1, (margins.costs * share).T)
    costs = np.array([_convolve(line, spread) for line in lines])
    used = np.flatnonzero(costs.any(axis=0))
    distances = (used + below.min() - len(spread) // 2) * step
    return directly(replace(margins, distances=distances, costs=costs[:, used]), noise)


def _convolve(line: Reals, spread: Reals) -> Reals:
    places = np.flatnonzero(line)
    if 8 * len(places) > len(line):
        return np.convolve(line, spread)
    total = np.zeros(len(line) + len(spread) - 1)
    for place in places:
        total[place : place + len(spread)] += line[place] * spread
    return total


def by_quadrature(margins: Margins, noise: Noise) -> Average:
    """Over the nodes of a Gauss rule (Benedetto, De Vincentiis and Luvison, 1973).

    Unless it has a node for every value, two shorter rules show how far it has converged.
    """
    rules = [isi.gauss_rule(margins.terms, _NODES)]
    size = len(rules[0][0])
    if size > 2 and size < (2 * margins.terms.shape[1]) ** min(len(margins.terms), _NODES):
        rules += [isi.gauss_rule(margins.terms, size - fewer) for fewer in (1, 2)]
    left = [margins.disturbed(*rule) for rule in rules]

    def average(snr_db: float) -> tuple[Reals, Reals]:
        costs = np.array([each.crossed(noise, snr_db) for each in left])
        return costs[0], np.ptp(costs, axis=0)

    return average


def chernoff_bound(margins: Margins, noise: Noise) -> Average:
    """P(z > d) ≤ exp(-λd) E[exp(λz)] for the best λ (Chernoff, 1952), in Gaussian noise."""
    tilting = _Tilting(margins)

    def average(snr_db: float) -> tuple[Reals, Reals]:
        bounds = [tilting.best(np.maximum(row, 0), snr_db)[1] for row in margins.costs]
        return np.exp(bounds), _CERTAIN

    return average


def by_importance_sampling(margins: Margins, noise: Noise) -> Average:
    """Simulate symbols whose data and Gaussian noise are both tilted toward an error.

    Drawing z with its probability times exp(λz), for the λ of the Chernoff bound, makes errors
    common; each is then counted with the inverse of that factor (Siegmund, 1976).
    """
    tilting = _Tilting(margins)
    sizes = np.abs(margins.costs).sum(axis=0)

    def average(snr_db: float) -> tuple[Reals, Reals]:
        rng = np.random.default_rng(0)
        slope, log_bound = tilting.best(sizes, snr_db)
        chosen = rng.choice(
            len(sizes),
            IMPORTANCE_SYMBOLS,
            p=special.softmax(np.log(sizes) - slope * margins.distances),
        )
        beyond = tilting.draw(slope, snr_db, rng) - margins.distances[chosen]
        weights = (beyond > 0) * np.exp(log_bound - slope * np.abs(beyond))
        counted = margins.costs[:, chosen] / sizes[chosen] * weights
        return counted.mean(axis=1), counted.std(axis=1) / math.sqrt(IMPORTANCE_SYMBOLS)

    return average


AVERAGES: dict[str, Callable[[Margins, Noise], Average]] = {  # by method, the best first
    "closed-form": directly,
    "exact-isi": by_convolution,
    "semi-analytic": directly,
    "gauss-quadrature": by_quadrature,
    "series": by_series,
    "importance-sampling": by_importance_sampling,
    "chernoff": chernoff_bound,
    "volterra": directly,
}


def pooled(results: Sequence[tuple[Reals, Reals]]) -> tuple[Reals, Reals]:
    """The mean over independent samples, whose scatter gives its standard error."""
    if len(results) == 1:
        return results[0]
    costs, uncertainties = np.array(results).transpose(1, 0, 2)
    scale = np.maximum(np.abs(costs).max(axis=0), 1e-300)  # the squares must not underflow
    scatter = scale * (costs / scale).std(axis=0, ddof=1) / math.sqrt(len(costs))
    return costs.mean(axis=0), np.hypot(scatter, uncertainties.mean(axis=0))


class _Tilting:
    """Interference plus Gaussian noise, with its probabilities multiplied by exp(λz)."""

    def __init__(self, margins: Margins) -> None:
        self.margins = margins
        shaping, remainder = isi.split_remainder(margins.terms)
        self.values = np.hstack([shaping, -shaping])
        self.remainder = isi.variance(remainder)  # a Gaussian in its place keeps a bound a bound

    def gaussian_variance(self, snr_db: float) -> float:
        return self.margins.noise_at(snr_db) ** 2 / 2 + self.remainder

    def best(self, costs: Reals, snr_db: float) -> tuple[float, float]:
        """The λ ≥ 0 that minimises Σ cost · exp(-λd) E[exp(λz)], and the log of that minimum."""
        variance, distances = self.gaussian_variance(snr_db), self.margins.distances[costs > 0]
        logs = np.log(costs[costs > 0])
        low, high = 1e-9, max(distances.max(), 1.0) / variance
        while high > 1.001 * low:  # the logarithm is convex, so bisect on the sign of its slope
            slope = math.sqrt(low * high)
            mean = slope * variance + np.sum(self._shares(slope) * self.values)
            short = mean < special.softmax(logs - slope * distances) @ distances
            low, high = (slope, high) if short else (low, slope)
        cumulants = special.logsumexp(low * self.values, axis=1, b=1 / self.values.shape[1])
        log_bound = special.logsumexp(logs - low * distances) + cumulants.sum()
        return low, float(log_bound + low**2 * variance / 2)

    def _shares(self, slope: float) -> Reals:
        return special.softmax(slope * self.values, axis=1)

    def draw(self, slope: float, snr_db: float, rng: np.random.Generator) -> Reals:
        variance = self.gaussian_variance(snr_db)
        total = rng.normal(slope * variance, math.sqrt(variance), IMPORTANCE_SYMBOLS)
        for values, shares in zip(self.values, self._shares(slope), strict=True):
            uniform = rng.random(IMPORTANCE_SYMBOLS, np.float32)
            total += values[
                sum(uniform > edge for edge in np.cumsum(shares[:-1], dtype=np.float32))
            ]
        return total
