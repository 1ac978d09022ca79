"""How far the decision variables lie from the slicer's boundaries, and what crossing each costs.

An error rate is then Σ cost · P(interference + noise > distance). A cost is what one more
boundary adds, so it can be negative: two levels off may be fewer wrong bits than one level off,
and a partial response that is M levels off decodes correctly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Integers, Reals, Samples
from dsp.modulation.schemes import Amplitude, Scheme
from dsp.noise.models import Noise

SYMBOLS, BITS = 0, 1  # the rows of `costs`
FINEST_STEP = 1 / 2000  # of half a level spacing
_FARTHEST = 256  # half spacings; a margin beyond is taken to be here
_NO_TERMS = np.zeros((0, 1))


@dataclass(frozen=True)
class Margins:
    """The margins to one set of parallel boundaries. In a perfect link the nearest is 1."""

    distances: Reals  # negative where the boundary is crossed without any noise
    costs: Reals  # (2, distances): wrong rail symbols and wrong bits, for each symbol sent
    terms: Reals  # intersymbol interference, as `dsp.rates.isi.distribution` takes it
    noise_rms: float  # of the complex noise at an SNR of 0 dB
    steady_rms: float = 0.0  # of Gaussian noise that the SNR does not count

    def noise_at(self, snr_db: float) -> float:
        return math.hypot(self.noise_rms * 10 ** (-snr_db / 20), self.steady_rms)

    def crossed(self, noise: Noise, snr_db: float) -> Reals:
        """The two costs that noise alone brings about."""
        return self.costs @ noise.rail_tail(self.distances / self.noise_at(snr_db))

    def disturbed(self, values: Reals, probabilities: Reals) -> Margins:
        """The margins that are left after an independent, symmetric disturbance."""
        distances = np.subtract.outer(self.distances, values).ravel()
        costs = np.multiply.outer(self.costs, probabilities).reshape(2, -1)
        return replace(self, distances=distances, costs=costs).merged()

    def merged(self) -> Margins:
        distances, costs = merge(
            self.distances.clip(-_FARTHEST, _FARTHEST), self.costs, FINEST_STEP
        )
        counting = costs.any(axis=0)  # costs of either sign may have cancelled
        return replace(self, distances=distances[counting], costs=costs[:, counting])


def merge(values: Reals, weights: Reals, step: float) -> tuple[Reals, Reals]:
    """Pool values that lie within a step of each other at their mean, adding their weights.

    >>> values, weights = merge(np.array([1.0, 1.1, 3.0]), np.array([[1.0, 1.0, 5.0]]), 0.5)
    >>> values.tolist(), weights.tolist()
    ([1.05, 3.0], [[2.0, 5.0]])
    """
    bins = np.rint(values / step).astype(np.int64)
    bins -= bins.min(initial=0)
    size = np.abs(weights).sum(axis=0)
    total = np.bincount(bins, size)
    used = np.flatnonzero(total)
    pooled = np.array([np.bincount(bins, row)[used] for row in weights], float)
    return np.bincount(bins, size * values)[used] / total[used], pooled


def directions(scheme: Scheme) -> Samples:
    """The normal of each set of parallel boundaries: the rails, or the lines between phases.

    Its length makes a perfect link's nearest margin 1.
    """
    if isinstance(scheme, Amplitude):
        return np.array([1, 1j][: scheme.rails], complex)
    half_sector = np.pi / scheme.levels
    return 1j * np.exp(1j * half_sector * np.arange(1, scheme.levels, 2)) / np.sin(half_sector)


def along(values: Samples, direction: complex) -> Reals:
    return (values * np.conj(direction)).real


def boundaries(
    scheme: Scheme, direction: complex, targets: Samples
) -> tuple[Reals, Integers, Reals]:
    """Where the boundaries lie, the side of each target that they are on (±1), and their costs.

    Sides have the shape (targets, boundaries), and costs (2, targets, boundaries).
    """
    aims = along(targets, direction)
    if not isinstance(scheme, Amplitude):
        # A wrong symbol crosses a nearest line. Each farther one holds a bit of a Gray map.
        across = scheme.nearest(targets - 2 * aims / np.conj(direction))
        near = scheme.error_costs[:, scheme.nearest(targets), across]
        costs = np.where(np.abs(aims) < 1.5, near, [[0], [1]])[:, :, None]
        return np.zeros(1), np.where(aims < 0, 1, -1)[:, None], costs
    count = scheme.received_levels
    levels = np.arange(count)
    values, sent = np.unique(aims * direction if scheme.gray else targets, return_inverse=True)
    steps = 2 * levels + 1 - count - along(values, direction)[:, None]  # to each level of the rail
    decided = scheme.nearest(values[:, None] + steps * direction)
    sides = np.where(steps[:, 1:] > 1, 1, -1)
    costs = sides * np.diff(scheme.error_costs[:, scheme.nearest(values)[:, None], decided], axis=2)
    return 2.0 * levels[1:] - count, sides[sent], costs[:, sent]


def margins_of(
    scheme: Scheme,
    direction: complex,
    centres: Samples,
    targets: Samples,
    noise_rms: float,
    terms: Reals = _NO_TERMS,
) -> Margins:
    """The margins of equally likely decision variables, each meant to be at its target."""
    values, aims = along(centres, direction), along(targets, direction)
    # Variables that share a target and lie within a step of each other go together.
    cells = np.rint(values.clip(-_FARTHEST, _FARTHEST) / FINEST_STEP) * 2**16 + np.rint(64 * aims)
    if not scheme.gray:  # what a boundary costs then depends on the other rail too
        cells = cells + 1j * scheme.nearest(targets)
    _, first, cell, counts = np.unique(cells, True, True, True)
    places, sides, costs = boundaries(scheme, direction, targets[first])
    distances = sides * (places - (np.bincount(cell, values) / counts)[:, None])
    costs = costs * (counts / len(centres))[:, None]
    return Margins(distances.ravel(), costs.reshape(2, -1), terms, noise_rms).merged()
