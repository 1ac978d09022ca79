"""Noncoherent FSK: the strongest tone wins, its energy summed over the diversity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from scipy import special

from dsp.arrays import Reals, Samples
from dsp.errors import InputError
from dsp.link.chain import PROBE_SYMBOLS
from dsp.noise.mixture import mixture_of
from dsp.rates.isi.averaging import Average
from dsp.rates.model.response import LOOPS, Received, Reception
from dsp.rates.noncoherent import many_tones
from dsp.rates.noncoherent.energies import Pairs, weaker_tone_wins, whitened

__all__ = ["average_over", "has_formula", "is_orthogonal", "weaker_tone_wins"]

_MOST_CORRELATION = 0.02
_MOST_IMBALANCE = 0.01  # of the rms noise in a bank's filters
_CERTAIN = np.zeros(2)


def has_formula(reception: Reception) -> bool:
    """Whether no noise has to be drawn."""
    link = reception.link
    one_power = link.noise.kind == "gaussian" or link.diversity == 1
    return one_power and not link.receiver.threshold_offset


def is_orthogonal(reception: Reception) -> bool:
    spacing = reception.scheme.tone_spacing
    return spacing is None or abs(spacing - round(spacing)) < 1e-9


def average_over(reception: Reception, loops: Sequence[Received]) -> list[Average]:
    """The error rates of each loop. Noise that has to be drawn meets a lone loop many times."""
    _refuse_correlated_noise(reception)
    link = reception.link
    plain = link.diversity == 1 and not link.receiver.threshold_offset
    if plain and reception.undistorted and is_orthogonal(reception):
        return [_orthogonal(reception)]
    if reception.scheme.levels > 2:
        return many_tones.average_over(reception, loops)
    if has_formula(reception):
        return [_by_formula(reception, loop) for loop in loops]
    if len(loops) == 1:
        repeats = -(-PROBE_SYMBOLS // reception.chain.pulse_count)
        loops = [Received(*(np.tile(part, repeats) for part in astuple(loops[0])))] * LOOPS
    rng = np.random.default_rng(3)
    return [_by_conditioning(reception, loop, rng) for loop in loops]


def _orthogonal(reception: Reception) -> Average:
    """Σ (-1)^(k+1) C(M-1, k) exp(-k Es/(k+1)N0) / (k+1), with the APD in place of exp(-r²).

    For two tones that is Montgomery's (1954) rule.
    """
    count, noise = reception.scheme.levels, reception.link.noise
    orders = np.arange(1, count)
    terms = -((-1.0) ** orders) * special.binom(count - 1, orders) / (orders + 1)
    mixture = mixture_of(noise) if count > 2 else None

    def average(snr_db: float) -> tuple[Reals, Reals]:
        squares = orders / (orders + 1) * 10 ** (snr_db / 10)
        if mixture is None:
            exceeded = noise.exceedance(np.sqrt(squares))
        else:  # an alternating sum would magnify the roughness of a measured APD
            exceeded = np.exp(-squares[:, None] / mixture.powers) @ mixture.weights
        return terms @ exceeded * np.array([1, count / 2 / (count - 1)]), _CERTAIN

    return average


def _by_formula(reception: Reception, loop: Received) -> Average:
    diversity, mixture = reception.link.diversity, mixture_of(reception.link.noise)
    outputs, rms = _data_and_pilot(reception, loop)
    data, pilot = outputs / rms[:, None]
    data = data * np.repeat(loop.targets, diversity)
    tones = np.abs([pilot + data, pilot - data]).reshape(2, -1, diversity)
    pairs = Pairs(np.sqrt(np.sum(tones**2, axis=2) / 2))

    def average(snr_db: float) -> tuple[Reals, Reals]:
        rates = pairs.error_rates(10 ** (snr_db / 10) / mixture.powers, diversity)
        return np.full(2, mixture.weights @ rates @ pairs.counts / len(pairs.cell)), _CERTAIN

    return average


def _by_conditioning(reception: Reception, loop: Received, rng: np.random.Generator) -> Average:
    """Draw all the noise but one sample a symbol, in which the decision is then linear.

    Rare powers of the noise are drawn more often than they occur, and weighted to match.
    """
    link, (clean, rms) = reception.link, _data_and_pilot(reception, loop)
    diversity, mixture = link.diversity, mixture_of(link.noise)
    drawn = rng.standard_normal((2, 2 * clean.shape[1])).view(complex) * np.sqrt(0.5)
    drawn[0, ::diversity] = 0
    sizes, weights = np.ones(clean.shape[1]), np.ones(len(loop.targets))
    if len(mixture.powers) > 1:
        flatter = special.softmax(np.log(mixture.weights) / 8)
        odds = (diversity * mixture.weights + flatter) / (diversity + 1)
        picks = rng.choice(len(odds), clean.shape[1], p=odds)
        sizes = np.sqrt(mixture.powers[picks])
        weights = (mixture.weights / odds)[picks].reshape(-1, diversity).prod(axis=1)
    else:
        sizes *= np.sqrt(mixture.powers[0])

    def average(snr_db: float) -> tuple[Reals, Reals]:
        scale = np.outer(rms * 10 ** (-snr_db / 20), sizes)
        data, pilot = clean + scale * drawn
        variables = (data * pilot.conj()).real.reshape(-1, diversity).mean(axis=1)
        margin = loop.targets * (variables - link.receiver.threshold_offset)
        leverage = (np.abs(pilot) * scale[0])[::diversity] / diversity
        return np.full(2, np.mean(weights * special.erfc(margin / leverage)) / 2), _CERTAIN

    return average


def _data_and_pilot(reception: Reception, loop: Received) -> tuple[Samples, Reals]:
    """Two rows whose product decides, and the rms of their independent noise at an SNR of 0 dB."""
    if reception.scheme.tone_spacing is None:
        return loop.outputs, reception.noise_rms * _noise_gains(reception)
    correlation = reception.chain.filter_correlation[0, 1]
    low, high = whitened(loop.outputs[0], loop.outputs[1], correlation)
    scale = (1 - abs(correlation) ** 2) ** -0.25
    rms = np.full(2, np.sqrt(2) * scale * reception.noise_rms)
    return scale * np.array([high - low, high + low]), rms


def _noise_gains(reception: Reception) -> Reals:
    """Each filter's rms noise over the first's. An APD describes each filter's own output."""
    gains = np.linalg.norm(reception.sampler, axis=1)
    return gains / gains[0] if reception.link.noise.kind == "gaussian" else np.ones(len(gains))


def _refuse_correlated_noise(reception: Reception) -> None:
    chain, diversity = reception.chain, reception.link.diversity
    bank, tied = reception.scheme.tone_spacing is not None, 0.0
    if diversity > 1 or not bank:
        filters = reception.sampler / np.linalg.norm(reception.sampler, axis=1)[:, None]
        products = (filters[:, None] * filters.conj()).reshape(4, -1)
        among = chain.sample(products)[:, :diversity] * chain.size
        among[slice(None) if bank else [0, 3], 0] = 0
        tied = np.abs(among).max()
    if tied > _MOST_CORRELATION:
        fault = "ties together the noise of the energies"
    elif bank and np.ptp(_noise_gains(reception)) > _MOST_IMBALANCE:
        fault = "passes unequal noise to the energies"
    else:
        return
    raise InputError(
        f"link.channel: the receiver's filter {fault} that {reception.link.scheme} compares, "
        "which no method here allows for; use bench simulate"
    )
