"""More than two tones that are distorted or not orthogonal.

The chance that each wrong tone beats the right one is exact, but their sum counts a symbol once
for every tone that does so. Errors drawn from those very events show by how much, at any error
rate (Karp and Luby, 1983).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from dsp.arrays import Integers, Reals, Samples
from dsp.noise.mixture import mixture_of
from dsp.rates.isi.averaging import Average
from dsp.rates.model.response import Received, Reception
from dsp.rates.noncoherent.energies import Pairs, whitened

_DRAWS = 4096  # errors, over all loops
_RADII = 128


def average_over(reception: Reception, loops: Sequence[Received]) -> list[Average]:
    draws = max(_DRAWS // len(loops), 64)
    return [_Tones(reception, loop, draws, seed) for seed, loop in enumerate(loops)]


class _Tones:
    """One loop's symbol and bit error rates as a function of the SNR in dB."""

    def __init__(self, reception: Reception, loop: Received, draws: int, seed: int) -> None:
        self.scheme, self.draws, self.seed = reception.scheme, draws, seed
        self.chain, self.mixture = reception.chain, mixture_of(reception.link.noise)
        self.outputs = loop.outputs / reception.noise_rms
        self.sent = self.scheme.nearest(loop.targets)
        self.wrong, self.symbol = np.nonzero(np.arange(self.scheme.levels)[:, None] != self.sent)
        self.pairs = Pairs(np.abs(self._whitened(self.outputs, self.symbol, slice(None))))
        self._by_cell = np.argsort(self.pairs.cell, kind="stable")

    def __call__(self, snr_db: float) -> tuple[Reals, Reals]:
        snrs, counts = 10 ** (snr_db / 10) / self.mixture.powers, self.pairs.counts
        chances = np.outer(self.mixture.weights, counts) * self.pairs.error_rates(snrs)
        total = chances.sum() / len(self.sent)
        if total < 1e-200:
            return np.zeros(2), np.zeros(2)
        rng = np.random.default_rng([4, self.seed])
        evenly = (np.arange(self.draws) + 0.5) / self.draws
        picks = np.searchsorted(np.cumsum(chances) / chances.sum(), evenly)
        power, cell = np.divmod(picks, len(counts))
        within = (rng.random(self.draws) * counts[cell]).astype(int)
        pairs = self._by_cell[np.cumsum(counts)[cell] - 1 - within]
        costs = self._costs(pairs, np.sqrt(snrs[power]), rng)
        costs[1] /= self.scheme.bits_per_symbol
        return total * costs.mean(axis=1), total * costs.std(axis=1) / np.sqrt(self.draws)

    def _whitened(self, outputs: Samples, columns: Integers, pairs: Integers | slice) -> Samples:
        right, wrong = self.sent[self.symbol[pairs]], self.wrong[pairs]
        correlation = self.chain.filter_correlation[right, wrong]
        return whitened(outputs[right, columns], outputs[wrong, columns], correlation)

    def _costs(self, pairs: Integers, gains: Reals, rng: np.random.Generator) -> Reals:
        """Each pair's share of a symbol's cost, in noise that makes its wrong tone the stronger."""
        draws, right = np.arange(self.draws), self.sent[self.symbol[pairs]]
        means = gains * self.outputs[:, self.symbol[pairs]]
        white = rng.normal(0, np.sqrt(0.5), (len(means), 2 * self.draws)).view(complex)
        outputs = means + self.chain.filter_mixing @ white
        # The pair is moved to an error, and each other tone by its regression on the pair.
        move = _reversed(self._whitened(means, draws, pairs), rng)
        move -= self._whitened(outputs, draws, pairs)
        for tone, correlations in enumerate(self.chain.filter_correlation.T):
            regression = self._whitened(correlations[:, None], 0 * draws, pairs).conj()
            outputs[tone] += np.sum(regression * move, axis=0)
        sizes = np.abs(outputs)
        stronger = np.maximum(np.sum(sizes > sizes[right, draws], axis=0), 1)
        sizes[right, draws] = -1
        return self.scheme.error_costs[:, right, sizes.argmax(axis=0)] / stronger


def _reversed(means: Samples, rng: np.random.Generator) -> Samples:
    """Two rows of outputs in noise of unit power, given that the second is the larger."""
    sizes, columns = np.abs(means), np.arange(means.shape[1])
    # Far apart and in the wrong order already, they need no drawing, and the grid could not do it.
    certain = sizes[1] > sizes[0] + 8
    sizes[:, certain] = 0
    low, high = np.maximum(sizes.min(axis=0) - 3.5, 0), sizes.max(axis=0) + 3.5
    radii = low + (high - low) * (np.arange(_RADII)[:, None] + 0.5) / _RADII
    first, second = (
        radii * np.exp(-((radii - size) ** 2)) * special.i0e(2 * radii * size) for size in sizes
    )
    beyond = np.cumsum(second[::-1], axis=0)[::-1]
    tied = beyond - second / 2
    below = np.cumsum(first * tied, axis=0)
    lower = np.sum(below < rng.random(len(columns)) * below[-1], axis=0)
    upper = np.sum(beyond >= rng.random(len(columns)) * tied[lower, columns], axis=0) - 1
    drawn = np.array([radii[lower, columns], radii[upper, columns] + 1e-6])
    phases = rng.vonmises(np.angle(means), 2 * drawn * sizes)
    free = means + rng.normal(0, np.sqrt(0.5), (2, 2 * len(columns))).view(complex)
    return np.where(certain, free, drawn * np.exp(1j * phases))
