"""Frames in slow flat fading: the gain of each of their symbols, drawn with Clarke's spectrum."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from dsp.arrays import Reals
from dsp.link import Link
from dsp.rates.model.fading import as_change_of_snr, is_slow

_FEWEST_FRAMES, _MOST_FRAMES = 4096, 16_384
_SYMBOLS, _CHUNK = 1 << 24, 1 << 18  # in all the frames, and in those that are drawn at once
_STEP_DB, _DEEPEST_DB, _HIGHEST_DB = 0.2, -90.0, 16.0
_SPARE_PATHS = 8  # with these, the sum of paths has Clarke's correlation over a whole frame
_TILT = 0.25  # a forced gain's distribution is Rayleigh's to this power, so deep fades are common


def without_slow_fade(link: Link) -> Link | None:
    """The steady link, if it has a slow fade that only changes the SNR."""
    has_one = any(is_slow(element, link) for element in link.channel)
    return found[0] if has_one and (found := as_change_of_snr(link)) else None


@lru_cache(maxsize=2)
def faded_frames(link: Link, symbols: int) -> tuple[Reals, Reals, Reals]:
    """Depths of fade in dB; for each frame, how many of its symbols meet each; and its weight."""
    (doppler,) = (each.fading_rate for each in link.channel if is_slow(each, link))
    assert doppler
    paths = _paths(doppler / link.symbol_rate, symbols)
    gains_db = np.arange(_DEEPEST_DB, _HIGHEST_DB, _STEP_DB)
    frames = min(max(_SYMBOLS // symbols, _FEWEST_FRAMES), _MOST_FRAMES)
    shares = ((np.arange(frames) + 0.5) / frames) ** (1 / _TILT)
    forced, rng = np.sqrt(-np.log1p(-shares)), np.random.default_rng(0)
    chunks = np.array_split(forced, math.ceil(frames * symbols / _CHUNK))
    counts = np.concatenate([_tally(_drawn(paths, each, rng), len(gains_db)) for each in chunks])
    oftener = _TILT * (-np.expm1(-(10 ** (gains_db / 10)))) ** (_TILT - 1)
    weights = 1 / (counts @ oftener)
    return -gains_db, counts, weights / weights.sum()


def _paths(cycles_a_symbol: float, symbols: int) -> np.ndarray:
    """A row for each direction of arrival. Their powers add up to 1."""
    count = math.ceil(math.pi * cycles_a_symbol * symbols) + _SPARE_PATHS
    shifts = cycles_a_symbol * np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return np.exp(2j * np.pi * np.outer(shifts, np.arange(symbols))) / math.sqrt(count)


def _drawn(paths: np.ndarray, forced: Reals, rng: np.random.Generator) -> Reals:
    """The power gains of frames, each of which has its forced amplitude at a random symbol."""
    amplitudes = rng.normal(0, 0.5**0.5, (len(forced), 2 * len(paths))).view(complex)
    there = paths[:, rng.integers(paths.shape[1], size=len(forced))].T
    amplitudes += (forced - np.sum(amplitudes * there, axis=1))[:, None] * there.conj()
    return np.abs(amplitudes @ paths) ** 2


def _tally(powers: Reals, levels: int) -> Reals:
    steps = (10 * np.log10(np.maximum(powers, 1e-300)) - _DEEPEST_DB) / _STEP_DB
    bins = np.rint(np.clip(steps, 0, levels - 1)).astype(int)
    bins += levels * np.arange(len(bins))[:, None]
    return np.bincount(bins.ravel(), minlength=len(bins) * levels).reshape(-1, levels).astype(float)
