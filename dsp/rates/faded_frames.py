"""Frames in flat fading: the gain of each of their symbols, drawn with Clarke's spectrum.

The receiver knows each symbol's gain and phase.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from dsp.arrays import Reals, Samples
from dsp.channel.element import is_fading
from dsp.channel.fading import Rayleigh
from dsp.link import Link
from dsp.link.input_noise import filter_energy
from dsp.rates.model.fading import is_slow

MOST_FADES = 66  # Doppler cycles in a frame, which set the cost of drawing it
_FEWEST_FRAMES, _MOST_FRAMES = 4096, 16_384
_SYMBOLS, _CHUNK = 1 << 24, 1 << 18  # in all the frames, and in those that are drawn at once
_STEP_DB, _DEEPEST_DB, _HIGHEST_DB = 0.2, -90.0, 16.0
_SPARE_PATHS = 8  # with these, the sum of paths has Clarke's correlation over a whole frame
_TILT = 0.25  # a forced gain's distribution is Rayleigh's to this power, so deep fades are common

# The greatest Doppler, in cycles a symbol. A fade makes pulses that overlap interfere.
_FASTEST_APART, _FASTEST_OVERLAPPING, _LEAST_ROLLOFF = 1 / 100, 1 / 300, 0.2
_STEADY_SYMBOLS = 5  # a gain that could not fall to 0 in so many is the same over a pulse
_PULSE_PARTS, _PULSE_REACH = 32, 8  # of equal energy; and symbols to each side


def without_slow_fade(link: Link) -> Link | None:
    """The steady link, if it has one fade and that only changes each symbol's SNR."""
    fades = [index for index, element in enumerate(link.channel) if is_fading(element)]
    if len(fades) != 1 or link.diversity > 1:
        return None
    before, (fade, *after) = link.channel[: fades[0]], link.channel[fades[0] :]
    if link.receiver.threshold_offset or link.receiver.equalizer:
        return None
    if is_slow(fade, link):
        holds = all(element.linear and not element.additive for element in after)
    else:
        doppler = isinstance(fade, Rayleigh) and fade.doppler
        is_alone = not (before or after or link.receiver.timing_error)
        holds = is_alone and 0 < (doppler or 0) / link.symbol_rate <= _fastest(link)
    return link.model_copy(update={"channel": (*before, *after)}) if holds else None


def _fastest(link: Link) -> float:
    """The greatest Doppler at which a decision still rests on its own pulse's mean gain alone."""
    scheme = link.modulation
    if len(scheme.response) > 1 or (scheme.differential and not scheme.coherent):
        return 0.0
    if link.time_limited and not scheme.staggered:
        return _FASTEST_APART
    is_short = link.time_limited or (link.rolloff >= _LEAST_ROLLOFF and not link.above_nyquist)
    is_antipodal = scheme.coherent and scheme.bits_per_symbol <= 2 and not scheme.decides_by_level
    return _FASTEST_OVERLAPPING if is_short and is_antipodal else 0.0


def fades_in_frame(link: Link, symbols: int) -> float:
    """How many cycles of the link's fastest fade a frame lasts."""
    doppler = max((each.fading_rate or 0.0 for each in link.channel), default=0.0)
    return doppler * symbols / link.symbol_rate


@lru_cache(maxsize=2)
def faded_frames(link: Link, symbols: int) -> tuple[Reals, Reals, Reals]:
    """Depths of fade in dB; for each frame, how many of its symbols meet each; and its weight."""
    paths = _paths(fades_in_frame(link, 1), max(symbols, 2))
    times = _pulse_times(link)
    gains_db = np.arange(_DEEPEST_DB, _HIGHEST_DB, _STEP_DB)
    oftener = _TILT * (-np.expm1(-(10 ** (gains_db / 10)))) ** (_TILT - 1)
    frames = min(max(_SYMBOLS // symbols, _FEWEST_FRAMES), _MOST_FRAMES)
    quantiles = ((np.arange(frames) + 0.5) / frames) ** (1 / _TILT)
    forced, rng = np.sqrt(-np.log1p(-quantiles)), np.random.default_rng(0)
    counts, weights = [], []
    for chunk in np.array_split(forced, math.ceil(frames * symbols / _CHUNK)):
        gains = _drawn(paths, chunk, rng)
        weights.append(1 / oftener[_levels(np.abs(gains), len(gains_db))].sum(axis=1))
        heard = _over_pulses(gains, times)[:, :symbols]
        counts.append(_tally(_levels(heard, len(gains_db)), len(gains_db)))
    odds = np.concatenate(weights)
    return -gains_db, np.concatenate(counts), odds / odds.sum()


def _paths(cycles_a_symbol: float, symbols: int) -> Samples:
    """A row for each direction of arrival. Their powers add up to 1."""
    count = math.ceil(math.pi * cycles_a_symbol * symbols) + _SPARE_PATHS
    shifts = cycles_a_symbol * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return np.exp(2j * np.pi * np.outer(shifts, np.arange(symbols))) / math.sqrt(count)


def _drawn(paths: Samples, forced: Reals, rng: np.random.Generator) -> Samples:
    """The gains of frames, each of which has its forced amplitude at a random symbol."""
    amplitudes = rng.normal(0, 0.5**0.5, (len(forced), 2 * len(paths))).view(complex)
    there = paths[:, rng.integers(paths.shape[1], size=len(forced))].T
    amplitudes += (forced - np.sum(amplitudes * there, axis=1))[:, None] * there.conj()
    return amplitudes @ paths


def _pulse_times(link: Link) -> Reals:
    """The middles of a pulse's parts of equal energy, in symbols from its own middle."""
    times = np.linspace(-_PULSE_REACH, _PULSE_REACH, 4096)
    energy = filter_energy(link.uncoded.replace(channel=[]))(times)
    return np.interp((np.arange(_PULSE_PARTS) + 0.5) / _PULSE_PARTS, energy, times)


def _over_pulses(gains: Samples, times: Reals) -> Reals:
    """The mean amplitude over each pulse, which fills in a fade that is shorter than the pulse."""
    amplitudes, slopes = np.abs(gains), np.gradient(gains, axis=1)
    is_brief = amplitudes < _STEADY_SYMBOLS * np.abs(slopes)
    during = gains[is_brief, None] + slopes[is_brief, None] * times
    amplitudes[is_brief] = np.abs(during).mean(axis=1)
    return amplitudes


def _levels(amplitudes: Reals, count: int) -> np.ndarray:
    steps = (20 * np.log10(np.maximum(amplitudes, 1e-150)) - _DEEPEST_DB) / _STEP_DB
    return np.rint(np.clip(steps, 0, count - 1)).astype(int)


def _tally(levels: np.ndarray, count: int) -> Reals:
    bins = levels + count * np.arange(len(levels))[:, None]
    return np.bincount(bins.ravel(), minlength=len(bins) * count).reshape(-1, count).astype(float)
