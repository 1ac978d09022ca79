"""Noncoherent FSK: the stronger of two tones wins, their energies summed over the diversity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dsp.arrays import Reals
from dsp.chain import PROBE_SYMBOLS
from dsp.errors import InputError
from dsp.rates.averaging import Average
from dsp.rates.response import LOOPS, Received, Reception

_MOST_CORRELATION = 0.02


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


def has_formula(reception: Reception) -> bool:
    link = reception.link
    return link.noise.kind == "gaussian" and not link.receiver.threshold_offset


def average_over(reception: Reception, loops: Sequence[Received]) -> list[Average]:
    """The error rate of each loop. Noise that has to be drawn meets a lone loop many times."""
    _refuse_correlated_noise(reception)
    if has_formula(reception):
        return [_by_formula(reception, loop) for loop in loops]
    if len(loops) == 1:
        repeats = -(-PROBE_SYMBOLS // reception.chain.pulse_count)
        loops = [Received(*(np.tile(part, repeats) for part in astuple(loops[0])))] * LOOPS
    rng = np.random.default_rng(3)
    return [_by_conditioning(reception, loop, rng) for loop in loops]


def _by_formula(reception: Reception, loop: Received) -> Average:
    diversity = reception.link.diversity
    data, pilot = loop.outputs / _noise_rms(reception)[:, None]
    data = data * np.repeat(loop.targets, diversity)
    tones = np.abs([pilot + data, pilot - data]).reshape(2, -1, diversity)
    sizes = np.sqrt(np.sum(tones**2, axis=2) / 2)
    # Symbols that differ by less than this are taken together, at their mean.
    cells = np.rint(150 * sizes / sizes[0].mean())
    _, cell, counts = np.unique(cells[0] + 1j * cells[1], return_inverse=True, return_counts=True)
    energies = np.array([np.bincount(cell, row**2) for row in sizes]) / counts

    def average(snr_db: float) -> tuple[Reals, Reals]:
        right, wrong = energies * 10 ** (snr_db / 10)
        rate = weaker_tone_wins(right, wrong, diversity) @ counts / counts.sum()
        return np.full(2, rate), np.zeros(2)

    return average


def _by_conditioning(reception: Reception, loop: Received, rng: np.random.Generator) -> Average:
    """Draw all the noise but one sample a symbol, in which the decision is then linear."""
    link = reception.link
    drawn = link.noise.sample(loop.outputs.size, rng).reshape(loop.outputs.shape)
    drawn[0, :: link.diversity] = 0
    rms = _noise_rms(reception)

    def average(snr_db: float) -> tuple[Reals, Reals]:
        scale = rms * 10 ** (-snr_db / 20)
        outputs = loop.outputs + scale[:, None] * drawn
        margin = loop.targets * reception.chain.combine(outputs)
        leverage = np.abs(outputs[1, :: link.diversity]) / link.diversity
        return np.full(2, link.noise.rail_tail(margin / (leverage * scale[0])).mean()), np.zeros(2)

    return average


def _noise_rms(reception: Reception) -> Reals:
    """In the data's filter and in the pilot's, at an SNR of 0 dB."""
    gains = np.linalg.norm(reception.sampler, axis=1)
    white = reception.link.noise.kind == "gaussian"
    return reception.noise_rms * (gains / gains[0] if white else np.ones(2))


def _refuse_correlated_noise(reception: Reception) -> None:
    filters = reception.sampler / np.linalg.norm(reception.sampler, axis=1)[:, None]
    products = (filters[:, None] * filters.conj()).reshape(4, -1)
    among = reception.chain.sample(products)[:, : reception.link.diversity] * reception.chain.size
    among[[0, 3], 0] = 0
    if np.abs(among).max() > _MOST_CORRELATION:
        raise InputError(
            "link.channel: the receiver's filter ties together the noise of the energies that "
            "ncfsk compares, which no method here allows for; use bench simulate"
        )
