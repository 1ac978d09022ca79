"""The chance that noise makes the weaker of two energies the stronger."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dsp.arrays import Integers, Reals, Samples


def weaker_tone_wins(right: ArrayLike, wrong: ArrayLike, diversity: int = 1) -> Reals:
    """The error rate in Gaussian noise, given each tone's total energy over N0 (Proakis, 1968).

    Each summed energy is a gamma variable of shape L plus a Poisson number, so with n the wrong
    tone's number less the right one's, P = Σ C(2L-1, k) 2^(1-2L) P(n ≥ k - L + 1). For L = 1 and
    nothing in the wrong tone, that is exp(-E/2N0) / 2.

    >>> print(f"{weaker_tone_wins(10.0, 0.0):.4e}", f"{np.exp(-5) / 2:.4e}")
    3.3690e-03 3.3690e-03
    """
    right, wrong = np.broadcast_arrays(np.asarray(right, float), np.asarray(wrong, float))
    lead = np.sqrt(right) - np.sqrt(wrong)
    close = (np.abs(lead) < 40 + diversity) & (wrong < 1e6)
    rate = np.array(special.ndtr(-lead))  # the limit for two strong tones
    right, wrong = right[close], wrong[close]
    orders = np.arange(1, diversity + 1)[:, None]
    shares = special.binom(2 * diversity - 1, diversity - orders) / 2.0 ** (2 * diversity - 1)
    if np.all(wrong <= 1e-20 * right):
        reached = special.gammaincc(orders, right / 2)
    else:
        from scipy.stats import ncx2

        reached = ncx2.sf(right, 2 * orders, wrong) + ncx2.cdf(wrong, 2 * orders, right)
    rate[close] = np.sum(shares * reached, axis=0)
    return rate


class Pairs:
    """Many pairs of amplitudes, right and wrong. Those that nearly agree are taken together."""

    def __init__(self, sizes: Reals) -> None:
        cells = np.rint(150 * sizes / sizes[0].mean())
        _, cell, counts = np.unique(cells[0] + 1j * cells[1], False, True, True)
        self.cell: Integers = cell  # of each pair
        self.counts: Integers = counts
        self._energies = np.array([np.bincount(cell, row**2) for row in sizes]) / counts

    def error_rates(self, snrs: ArrayLike, diversity: int = 1) -> Reals:
        """A row for each SNR, as a ratio, and a column for each cell."""
        right, wrong = np.moveaxis(np.multiply.outer(snrs, self._energies), -2, 0)
        return weaker_tone_wins(right, wrong, diversity)


def whitened(first: Samples, second: Samples, correlation: ArrayLike) -> Samples:
    """Two outputs whose noise has E[n₁n₂*] = `correlation`, as two with independent noise.

    The difference of their energies is only divided by √(1 - |correlation|²).
    """
    size, turn = np.abs(correlation), np.exp(1j * np.angle(np.asarray(correlation)))
    common = (first + turn * second) / (2 * np.sqrt(1 + size))
    opposed = (first - turn * second) / (2 * np.sqrt(1 - size))
    return np.array([common + opposed, (common - opposed) / turn])
