"""Differential detection: each symbol's phase is measured against the one before."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy import linalg, special

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.link import Link
from dsp.modulation.labels import distances
from dsp.noise.models import Noise
from dsp.noise.tails import TailTable
from dsp.rates.isi.averaging import Average
from dsp.rates.model.response import Received, Reception
from dsp.rates.noncoherent.energies import Pairs, weaker_tone_wins

_MOST_CORRELATION = 0.02
_PHASES = 1024  # in half a turn
_STEADY_SHARE_SNR = 100.0  # of BPSK; beyond it, the share of errors in pairs hardly changes
_CERTAIN = np.zeros(2)


def average_over(reception: Reception, loops: Sequence[Received]) -> list[Average]:
    """The symbol and bit error rates of each loop."""
    if reception.undistorted:
        return [_undistorted(reception)]
    if reception.link.noise.kind != "gaussian":
        reason = "in noise that is not Gaussian, it is predicted only on an undistorted link"
    elif abs(reception.noise_correlation[1]) > _MOST_CORRELATION:
        reason = "the receiver's filter ties together the noise of the symbols that it compares"
    else:
        return [_distorted(reception, loop) for loop in loops]
    raise InputError(
        f"no method predicts this {reception.link.scheme}: {reason}; use bench simulate"
    )


def _undistorted(reception: Reception) -> Average:
    scheme, noise = reception.scheme, reception.link.noise
    steps, apart = np.arange(scheme.levels), distances(scheme.labels)
    near, opposite = (apart[steps, np.roll(steps, by)].mean() for by in (1, 2))
    right, wrong = 1 + np.array([1, -1]) * np.sin(np.pi / scheme.levels)

    def average(snr_db: float) -> tuple[Reals, Reals]:
        snr = 10 ** (snr_db / 10)
        beyond = _phase_difference(noise, snr)
        if noise.kind == "gaussian":
            line = float(weaker_tone_wins(right * snr, wrong * snr))
        else:
            line = beyond(1 / scheme.levels) + beyond(1 - 1 / scheme.levels)
        if scheme.levels == 2:
            return np.full(2, line), _CERTAIN
        both = min(2 * beyond(3 / 4), line)
        return np.array([2 * line - both, near * (line - both) + opposite * both / 2]), _CERTAIN

    return average


def _phase_difference(noise: Noise, snr: float) -> Callable[[float], float]:
    """The chance that two symbols' phases differ by between so many half turns and one.

    Each phase has its distribution by Craig's (1991) integral, which holds in any circular noise.
    """
    angles = np.pi * np.arange(1, _PHASES)[:, None] / _PHASES
    nodes, weights = _rule()
    levels = np.sqrt(snr) * np.sin(angles) / np.sin((np.pi - angles) * nodes)
    tails = (np.pi - angles[:, 0]) / (2 * np.pi) * (_exceedance(noise)(levels) @ weights)
    half = np.maximum(-np.diff(np.r_[0.5, tails, 0]), 0)
    cells = np.r_[half[::-1], half]
    spread = np.r_[np.convolve(cells, cells)[2 * _PHASES - 1 :], 0]
    wrapped = (spread + spread[::-1])[: _PHASES + 1]

    def beyond(half_turns: float) -> float:
        part = wrapped[round(half_turns * _PHASES) :]
        return float(part.sum() - (part[0] + part[-1]) / 2)

    return beyond


@lru_cache(maxsize=1)
def _rule() -> tuple[Reals, Reals]:
    """Gauss and Legendre's, from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    return (nodes + 1) / 2, weights / 2


@lru_cache(maxsize=8)
def _exceedance(noise: Noise) -> Callable[[Reals], Reals]:
    return TailTable(noise.exceedance) if noise.kind == "class-a" else noise.exceedance


def _distorted(reception: Reception, loop: Received) -> Average:
    """Each boundary compares the energies of a sum and a difference (Stein, 1964)."""
    scheme, outputs = reception.scheme, loop.variables / reception.noise_rms
    steps = loop.targets * np.roll(loop.targets, 1).conj()
    sent, apart = scheme.nearest(steps), distances(scheme.labels)
    lines = []
    for side in (1, -1)[: scheme.levels // 2]:
        before = np.roll(outputs, 1) * steps * np.exp(1j * side * np.pi * (1 / scheme.levels - 0.5))
        pairs = Pairs(np.abs([outputs + before, outputs - before]) / np.sqrt(2))
        lines.append((pairs, apart[sent, (sent + side) % scheme.levels]))
    excess = sum(cost for _, cost in lines) - apart[sent, (sent + 2) % scheme.levels]

    def average(snr_db: float) -> tuple[Reals, Reals]:
        crossed = np.array(
            [pairs.error_rates(10 ** (snr_db / 10))[pairs.cell] for pairs, _ in lines]
        )
        # Crossing both is rare wherever it is not nearly independent.
        both = crossed.prod(axis=0) * (len(lines) - 1)
        bits = np.sum(crossed * [cost for _, cost in lines], axis=0) - excess * both
        return np.mean([crossed.sum(axis=0) - both, bits / scheme.width], axis=1), _CERTAIN

    return average


def first_error_share(link: Link, snr_db: Reals) -> Reals:
    """The rate of errors that follow a right decision, over that of all, on an undistorted link.

    Two decisions share each symbol's noise, so their errors often come as a pair.
    """
    levels = link.modulation.levels
    angles = 2 * np.pi * np.fft.fftfreq(2 * _PHASES)
    most = _STEADY_SHARE_SNR / np.sin(np.pi / levels) ** 2
    snrs = np.minimum(10 ** (np.minimum(snr_db, 100) / 10), most)[:, None]
    along = np.sqrt(snrs) * np.cos(angles)
    density = np.sqrt(np.pi) * along * np.exp(along**2 - snrs) * special.erfc(-along)
    density += np.exp(-snrs)
    density /= density.sum(axis=1, keepdims=True)
    steps = np.abs(np.fft.fftfreq(2 * _PHASES, 1 / (2 * _PHASES))) - _PHASES / levels
    wrong = density @ linalg.circulant(np.clip(steps + 0.5, 0, 1))  # given one symbol's phase
    single, double = np.sum(density * wrong, axis=1), np.sum(density * wrong**2, axis=1)
    return (1 - double / single) / (1 - single)
