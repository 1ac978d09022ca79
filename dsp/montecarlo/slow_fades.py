"""A slow Rayleigh fade along rows of symbols, each of which is a stretch of time of its own."""

from __future__ import annotations

import math

import numpy as np

from dsp.arrays import Integers, Reals, Samples
from dsp.channel.fading import Rayleigh
from dsp.link import Link

_SLOWEST_FAST = 1e-3  # of the pulse rate; a loop of symbols holds many faster fades
_SPARE_PATHS = 8  # with these, the sum of paths has Clarke's correlation over a whole row
_POINTS_A_CYCLE = 128  # between which the gain is interpolated


def split_slow_fade(link: Link) -> tuple[Link, float] | None:
    """The steady link and the Doppler in cycles a symbol, if a slow fade only scales it."""
    for place, fade in enumerate(link.channel):
        doppler = fade.doppler if isinstance(fade, Rayleigh) else None
        if doppler and doppler <= _SLOWEST_FAST * link.pulse_rate:
            before, after = link.channel[:place], link.channel[place + 1 :]
            others = any(each.additive for each in before) or any(
                each.random for each in before + after
            )
            if others or link.receiver.equalizer or link.receiver.detects_sequences:
                return None
            if all(each.linear or each.additive for each in after):
                steady = link.model_copy(update={"channel": before + after})
                return steady, doppler / link.symbol_rate
    return None


def fade_gains(doppler: float, symbols: int, shares: Reals, rng: np.random.Generator) -> Reals:
    """Rows of amplitudes. Each passes through its own quantile, of `shares`, at a random symbol."""
    count = math.ceil(math.pi * doppler * symbols) + _SPARE_PATHS
    shifts = doppler * np.cos(np.pi * (np.arange(count) + 0.5) / count)

    def paths(times: Integers) -> Samples:
        return np.exp(2j * np.pi * np.outer(times, shifts)) / math.sqrt(count)

    amplitudes = rng.normal(0, 0.5**0.5, (len(shares), 2 * count)).view(complex)
    there = paths(rng.integers(symbols, size=len(shares)))
    missing = np.sqrt(-np.log1p(-shares)) - np.sum(amplitudes * there, axis=1)
    amplitudes += missing[:, None] * there.conj()
    step = max(min(int(1 / (_POINTS_A_CYCLE * doppler)), symbols), 1)
    coarse = (amplitudes @ paths(np.arange(0, symbols + step, step)).T).astype(np.complex64)
    along = np.arange(step, dtype=np.float32) / step
    gains = coarse[:, :-1, None] + np.diff(coarse)[:, :, None] * along
    return np.abs(gains.reshape(len(shares), -1)[:, :symbols])
