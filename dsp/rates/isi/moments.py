"""Error rates from the moments of the intersymbol interference: a series, and a pair of bounds.

Both take Gaussian noise. High moments are nearly dependent, so they are kept to 150 digits.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

from dsp.arrays import Reals
from dsp.noise.models import Noise
from dsp.rates.isi import distribution as isi
from dsp.rates.model.margins import FINEST_STEP, Margins

Decimals: TypeAlias = NDArray[Any]

MOST_MOMENTS = 80
_DIGITS = decimal.Context(prec=150)
_EXACT_TERMS = 256  # at least; the smaller ones are too narrow for their rounding to show
_SERIES_TERMS, _SETTLING_TERMS = 48, 16
_ROUNDING = 1e-13
_LOOP_ALLOWANCE = 1e-3  # relative: the taps come from a finite loop
_POINTS_PER_DEVIATION, _FEWEST_POINTS, _MOST_POINTS = 8, 200, 8000


def generating_series(terms: Reals, count: int) -> Decimals:
    """E[z^2k] / (2k)! for k below `count`, where z is the sum of the terms over its rms.

    >>> [round(float(each), 4) for each in generating_series(np.array([[1.0], [1.0]]), 3)]
    [1.0, 0.5, 0.0833]
    """
    terms = terms[np.argsort(-np.sum(terms**2, axis=1))] / math.sqrt(isi.variance(terms))
    exact = max(_EXACT_TERMS, len(isi.split_remainder(terms)[0]))
    orders = np.array(range(0, 2 * count, 2), object)
    with decimal.localcontext(_DIGITS):
        factorials = _decimals([math.factorial(order) for order in orders])
        series = _decimals(isi.even_moments(terms[exact:], count).tolist()) / factorials
        for sizes in terms[:exact].tolist():
            squares = np.tile(_decimals(sizes) ** 2, (count, 1))
            squares[0] = Decimal(1)
            moments = np.cumprod(squares, axis=0).sum(axis=1) / len(sizes)
            series = _product(series, moments / factorials)
    return series


def _decimals(numbers: list[Any]) -> Decimals:
    return np.array([+Decimal(number) for number in numbers], object)


def _product(first: Decimals, second: Decimals) -> Decimals:
    return np.array([first[: k + 1] @ second[k::-1] for k in range(len(first))], object)


def by_series(margins: Margins, noise: Noise) -> Callable[[float], tuple[Reals, Reals]]:
    """E Q(x - z) = Q(x) + φ(x) Σ E[z^2k] He[2k-1](x) / (2k)!, with z in noise deviations.

    The series converges sooner if a share of the interference's power is counted as noise
    (Altınkaya, 1990, section 5.2.1). No rule gives that share, so several are tried, and the one
    whose last partial sums move least is taken. In weak noise they can rest at a wrong value for
    many terms, so the uncertainty is the distance to the farther of the moment bounds.
    """
    if not len(margins.terms):
        return lambda snr_db: (margins.crossed(noise, snr_db), np.zeros(2))
    power, series = isi.variance(margins.terms), generating_series(margins.terms, _SERIES_TERMS)
    reduced, bounds = {}, MomentBounds(margins)
    with decimal.localcontext(_DIGITS):
        for share in (0.0, 0.25, 0.5, 0.75, 1.0):
            steps = [Decimal(-share) / (2 * k) for k in range(1, _SERIES_TERMS)]
            reduced[share] = _product(series, np.cumprod([Decimal(1), *steps])).astype(float)

    def summed(share: float, snr_db: float) -> tuple[Reals, Reals]:
        variance = margins.noise_at(snr_db) ** 2 / 2 + share * power
        x = margins.distances / math.sqrt(variance)
        with np.errstate(all="ignore"):
            weights = reduced[share] * (power / variance) ** np.arange(_SERIES_TERMS)
            parts = weights[:, None] * _even_derivatives(x, _SERIES_TERMS)
            sums = np.cumsum(parts @ margins.costs.T, axis=0)
            rounding = _ROUNDING * np.abs(parts).sum(axis=0) @ np.abs(margins.costs.T)
            movement = np.ptp(sums[-_SETTLING_TERMS:], axis=0) + rounding
        if not np.isfinite(movement).all() or (sums[-1] <= 0).any():
            return np.zeros(2), np.full(2, np.inf)
        return sums[-1], movement

    def average(snr_db: float) -> tuple[Reals, Reals]:
        tried = [summed(share, snr_db) for share in reduced]
        with np.errstate(all="ignore"):
            costs, _ = min(tried, key=lambda each: (each[1] / each[0]).max())
        _, low, high = bounds(snr_db)
        return costs, np.maximum(high - costs, costs - low)

    return average


def _even_derivatives(x: Reals, count: int) -> Reals:
    """Q(x), and then its derivatives of order 2k, which are φ(x) He[2k-1](x)."""
    hermite = [_bell(x), x * _bell(x)]
    for order in range(1, 2 * count - 3):
        hermite.append(x * hermite[-1] - order * hermite[-2])
    return np.array([special.ndtr(-x), *hermite[1::2]])


def _bell(x: Reals) -> Reals:
    return np.exp(-x * x / 2) / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class _Rule:
    """A Gauss rule. `norm` is E[π(z)²], where π is the monic polynomial with these zeros."""

    nodes: Reals
    weights: Reals
    norm: float


def _gauss_rules(terms: Reals, most: int) -> Iterator[_Rule]:
    """The rules of 1, 2, ... nodes for the sum over its rms, until one has all of its values."""
    moments = np.full(2 * most + 1, Decimal(0), object)
    with decimal.localcontext(_DIGITS):
        factorials = _decimals([math.factorial(2 * k) for k in range(most + 1)])
        moments[::2] = generating_series(terms, most + 1) * factorials
        # Chebyshev's algorithm. `mixed` holds E[π(z) z^k] for the latest polynomial.
        earlier, mixed, ratios = moments, moments[1:], list[float]()
        for size in range(1, most + 1):
            ratio = mixed[size] / earlier[size - 1]
            ratios.append(abs(float(ratio)))
            if ratio < 1e-12:
                break
            earlier, mixed = mixed, mixed[1:] - ratio * earlier[: len(mixed) - 1]
    for size in range(1, len(ratios) + 1):
        nodes, vectors = np.linalg.eigh(np.diag(np.sqrt(ratios[: size - 1]), -1))
        yield _Rule(nodes, vectors[0] ** 2, math.prod(ratios[:size]))


class MomentBounds:
    """Bounds that hold for any interference with these moments and this peak (Yao and Tobin, 1976).

    Let f(z) be the cost in noise at interference z, and H the polynomial that touches f at the
    nodes of a Gauss rule. Then f = H + g·π², so E f lies within E[π²] times the range of g from
    the rule's own sum. Each rule gives such a pair, and the bounds are the tightest of them.
    """

    def __init__(self, margins: Margins, moments: int = MOST_MOMENTS) -> None:
        self._margins = margins
        self._rms = math.sqrt(isi.variance(margins.terms))
        self._peak = float(margins.terms.max(axis=1, initial=0).sum())
        self._rules = list(_gauss_rules(margins.terms, moments // 2)) if self._rms else []

    def __call__(self, snr_db: float) -> tuple[Reals, Reals, Reals]:
        """The two costs by the longest rule, and their lower and upper bounds."""
        deviation = self._margins.noise_at(snr_db) / math.sqrt(2)
        low, high = self._from_the_peak(deviation)
        estimate = high
        points = _FEWEST_POINTS + _POINTS_PER_DEVIATION * self._peak / deviation
        if self._rules and points > _MOST_POINTS:  # f has steps that no grid would resolve
            estimate = self._cost(self._rules[-1].nodes, deviation)[0] @ self._rules[-1].weights
        elif self._rules:
            grid = self._grid(int(points))
            costs = self._cost(grid, deviation)[0]
            for rule in self._rules:
                estimate, below, above = self._from_rule(rule, grid, costs, deviation)
                low, high = np.fmax(low, below), np.fmin(high, above)
        # Margins within a step of each other were pooled, which matters where f is steep.
        steepness = np.sqrt(2 - 2 * np.log(np.clip(high, 1e-300, 1))) / deviation
        allowance = 1 + _LOOP_ALLOWANCE + np.minimum(FINEST_STEP * steepness, 1) ** 2
        return np.clip(estimate, low, high), low / allowance, high * allowance

    def _from_the_peak(self, deviation: float) -> tuple[Reals, Reals]:
        """With no moment at all. By symmetry the interference is adverse half of the time."""
        distances, costs = self._margins.distances, self._margins.costs
        best, middle, worst = (
            special.ndtr((shift - distances) / deviation) for shift in (-self._peak, 0, self._peak)
        )
        ends = costs * (best + middle) / 2, costs * (worst + middle) / 2
        return np.maximum(np.minimum(*ends).sum(axis=1), 0), np.maximum(*ends).sum(axis=1)

    def _grid(self, points: int) -> Reals:
        """From 0 to the peak, in rms; it is denser where the nodes lie."""
        peak = self._peak / self._rms
        inner = np.linspace(0, min(peak, self._rules[-1].nodes[-1] + 1), _FEWEST_POINTS)
        return np.union1d(inner, np.linspace(0, peak, points))

    def _cost(self, z: Reals, deviation: float) -> tuple[Reals, Reals]:
        """The even part of f, and its slope, for z in rms."""
        scale, costs = self._rms / deviation, self._margins.costs
        distances = self._margins.distances[:, None] / deviation
        toward, away = distances - scale * z, distances + scale * z
        return (
            costs @ (special.ndtr(-toward) + special.ndtr(-away)) / 2,
            costs @ (_bell(toward) - _bell(away)) * (scale / 2),
        )

    def _from_rule(
        self, rule: _Rule, grid: Reals, costs: Reals, deviation: float
    ) -> tuple[Reals, Reals, Reals]:
        values, slopes = self._cost(rule.nodes, deviation)
        between = np.subtract.outer(rule.nodes, rule.nodes) + np.eye(len(rule.nodes))
        offsets = np.subtract.outer(grid, rule.nodes)
        clear = np.abs(offsets).min(axis=1) > 1e-4  # g is smooth at a node, but its formula is not
        offsets, costs = offsets[clear].T, costs[:, clear]
        with np.errstate(all="ignore"):  # an overflow leaves a NaN, and the rule is then ignored
            # g by partial fractions
            scale = rule.norm / between.prod(axis=1) ** 2
            tilts = 2 * values * ((1 / between).sum(axis=1) - 1)
            whole = costs * (math.sqrt(rule.norm) / offsets.prod(axis=0)) ** 2
            double = (values * scale) @ offsets**-2
            g = whole - double - ((slopes - tilts) * scale) @ (1 / offsets)
            single = ((abs(slopes) + abs(tilts)) * scale) @ abs(1 / offsets)
            rounding = _ROUNDING * (abs(whole) + abs(double) + single)
            # Between two grid points g may go on by as much as it changes from one to the next.
            steps = np.pad(np.abs(np.diff(g)), ((0, 0), (1, 1)))
            slack = np.maximum(steps[:, 1:], steps[:, :-1]) + rounding
        estimate = values @ rule.weights
        unsure = _ROUNDING * np.abs(values) @ (np.sqrt(rule.weights) + _ROUNDING)
        low, high = (g - slack).min(axis=1) - unsure, (g + slack).max(axis=1) + unsure
        return estimate, estimate + low, estimate + high
