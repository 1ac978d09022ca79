"""Telling I and Q from the two channels of a sound recording.

A receiver's I and Q have the same power and are uncorrelated, so the mean of z(t) z(t + τ) is zero
at every lag: the signal is proper (Neeser and Massey, 1993). Stereo audio seldom is.
"""

from __future__ import annotations

import math
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from dsp.arrays import Reals, Samples
from dsp.errors import InputError
from instruments.files.samples.recording import Recording
from instruments.files.text import note

_PIECES, _PIECE = 32, 8192  # of a long recording, which are examined
_NEGLIGIBLE = 1e-4  # of the power
_DITHER_STEPS, _MOST_DITHER = 2.0, 1e-2  # rms, in steps of the converter; and of the power
_MOST_IMBALANCE = 0.25  # of I and Q, which 2 dB and 5° stay under
_CHANCE = 4.0  # standard errors
_LAGS = 100  # samples; at 48 kHz, sound takes as long between microphones 0.7 m apart
_LEAST_KURTOSIS = 2.5  # noise and speech have 3 or more, and binary data has under 2


class Pair(Enum):
    """What the values of two channels show."""

    IQ = auto()
    ONE_SIGNAL = auto()
    CORRELATED = auto()  # as in stereo audio, but also in BPSK at a steady phase


def iq_or_audio(both: Recording, step: float = 0.0, *, said_iq: bool = False) -> Recording:
    """`both` has one channel as I and the other as Q. Keep it so, take one channel, or ask.

    `step` is the converter's, and `said_iq` is whether the file's name or header suggests I/Q.
    """
    samples = _excerpt(both, step)
    pair = pair_of(samples, step)
    if pair is Pair.IQ or (pair is Pair.CORRELATED and said_iq):
        return both
    if pair is Pair.CORRELATED or said_iq:
        raise InputError(
            f"{both.source}: its two channels are correlated or unequal, so they may be stereo "
            f"audio or I and Q; give --channel 1 or 2 for audio, or --channel iq"
        )
    is_second = _is_second_stronger(samples)
    note(
        f"{both.source} holds one signal in two channels; reading CH{1 + is_second} as real "
        f"samples. For I and Q give --channel iq"
    )
    return _one_channel(both, is_second)


def audio_channel(both: Recording, step: float) -> Recording:
    """Of two channels that are known to be audio, the first, unless the second has the signal."""
    samples = _excerpt(both, step)
    is_second = pair_of(samples, step) is Pair.ONE_SIGNAL and _is_second_stronger(samples)
    note(f"{both.source} holds CH1, CH2; reading CH{1 + is_second}. --channel chooses another")
    return _one_channel(both, is_second)


def shows_iq(samples: Samples) -> bool:
    """Whether these samples, saved as two channels, would be read as I and Q by their values."""

    def read(start: int, count: int) -> Samples:
        return samples[start : start + count].copy()

    both = Recording("", "", len(samples), is_complex=True, read=read)
    return pair_of(_excerpt(both, 0.0)) is Pair.IQ


def pair_of(samples: Samples, step: float = 0.0) -> Pair:
    """Judge two channels, given as the real and the imaginary part.

    >>> left, right = np.random.default_rng(0).normal(size=(2, 5000))
    >>> [pair_of(left + 1j * other).name for other in (right, -left, left + right)]
    ['IQ', 'ONE_SIGNAL', 'CORRELATED']
    """
    if not np.all(abs(samples) < 1e18):  # it is refused as damaged when it is read
        return Pair.IQ
    if np.all(samples == samples[0]):
        return Pair.IQ
    varying = samples - samples.mean()
    left, right = varying.real, varying.imag
    power = float(np.var(varying))
    negligible = max(_NEGLIGIBLE * power, min((_DITHER_STEPS * step) ** 2, _MOST_DITHER * power))
    remainders = (left, right, (left - right) / math.sqrt(2), (left + right) / math.sqrt(2))
    if min(each.var() for each in remainders) < negligible:  # one is silent, or they are ± the same
        return Pair.ONE_SIGNAL
    is_scaled = np.linalg.eigvalsh(np.cov(left, right))[0] < negligible
    if not _is_improper(varying):
        return Pair.CORRELATED if is_scaled else Pair.IQ
    return Pair.ONE_SIGNAL if is_scaled and _kurtosis(left) > _LEAST_KURTOSIS else Pair.CORRELATED


def _is_improper(samples: Samples) -> bool:
    """Each impulse has one phase, so the largest samples are limited, lest a few decide."""
    from scipy import fft

    samples = samples[np.r_[True, np.diff(samples) != 0]]  # without digital silence
    samples = samples - samples.mean()
    sizes = abs(samples)
    limit = np.quantile(sizes[sizes > 0], 0.99)
    limited = samples * (limit / np.maximum(sizes, limit))
    limited -= limited.mean()
    lines = fft.fft(limited, fft.next_fast_len(len(limited) + _LAGS))
    products = fft.ifft(lines * np.roll(lines[::-1], 1))[:_LAGS]  # the sums of z(t) z(t + τ)
    powers = abs(limited) ** 2
    by_chance = _CHANCE * math.sqrt(np.sum(powers**2))
    return bool(abs(products).max() > max(_MOST_IMBALANCE * powers.sum(), by_chance))


def _kurtosis(values: Reals) -> float:
    return float(np.mean(values**4) / np.mean(values**2) ** 2)


def _excerpt(both: Recording, step: float) -> Samples:
    """Pieces from all over the recording; or its loudest chunk, if they hold only silence."""
    if both.count <= _PIECES * _PIECE:
        return both.read(0, both.count).astype(complex)
    starts = np.linspace(0, both.count - _PIECE, _PIECES).astype(int).tolist()
    samples = np.concatenate([both.read(start, _PIECE) for start in starts], dtype=complex)
    with np.errstate(all="ignore"):
        is_silent = np.var(samples) <= 2 * (_DITHER_STEPS * step) ** 2
    if is_silent:
        return max(both.chunks(), key=lambda chunk: float(np.var(chunk))).astype(complex)
    return samples


def _is_second_stronger(samples: Samples) -> bool:
    return bool(samples.imag.var() > 1.01 * samples.real.var())  # of equal ones, the first is read


def _one_channel(both: Recording, is_second: bool) -> Recording:
    def read(start: int, count: int) -> Samples:
        samples = both.read(start, count)
        return (samples.imag if is_second else samples.real).copy()

    return replace(both, is_complex=False, read=read)
