"""How much of a signal comes again and again, and so carries no data: preambles and filler."""

from __future__ import annotations

import math

import numpy as np

from dsp.arrays import Samples

_WINDOW_BITS = 32  # random data this long do not come again by chance
_WINDOW_FREEDOM = 12  # independent values; dense QAM has too few of them in so many bits
_SAME = 0.9  # the correlation of two copies, which hiss 10 dB down still allows
_COPIES = 4  # fewer may be a cyclic prefix, or data that are sent twice
_LINE_BINS = 9  # a median of so many passes over a carrier
_HOPS_IN_WINDOW = 4
_MOST_WORK = 1 << 26  # windows times samples searched, which takes about a second
_LEAST_WINDOWS, _MOST_WINDOWS = 32, 1024
_SEARCHED_FRAMES, _SEARCHED_SAMPLES = 12, 1 << 17


def repeated_share(samples: Samples, bits: int, frames: int = 0) -> float:
    """The share of the samples that are found again elsewhere, at any delay, level and phase.

    They carry `bits` of data, in that many `frames` of one length, or else as a stream.

    >>> rng = np.random.default_rng(1)
    >>> symbols = rng.choice([-1.0, 1.0], (12, 1000))
    >>> symbols[:, :400] = symbols[0, :400]
    >>> round(repeated_share(symbols.ravel(), 12 * 600, frames=12), 1)
    0.4
    """
    from scipy import fft, signal

    if frames == 1:
        frames = 0
    period = len(samples) // frames if frames else len(samples)
    window = math.ceil(_WINDOW_BITS * len(samples) / bits)
    if 2 * window > period:
        return 0.0
    cleaned = samples[: _SEARCHED_FRAMES * period] if frames else samples
    cleaned = (cleaned - cleaned.mean()) / np.abs(cleaned).mean()  # dc makes any two parts alike
    if not np.iscomplexobj(cleaned):  # so that phase is only a factor
        cleaned = signal.hilbert(cleaned, fft.next_fast_len(len(cleaned)))[: len(cleaned)]
    searched = cleaned if frames else cleaned[:_SEARCHED_SAMPLES]
    window = max(window, math.ceil(_WINDOW_FREEDOM * _samples_per_value(cleaned, 4 * window)))
    if 2 * window > min(len(searched), period):
        return 0.0
    # Any stretch as long as a frame holds each part of a frame once.
    tried = searched[period // 2 :][: period + window] if frames else cleaned
    length = len(tried) - window
    most = min(max(_MOST_WORK // len(searched), _LEAST_WINDOWS), _MOST_WINDOWS)
    hop = max(window // _HOPS_IN_WINDOW, math.ceil(length / most))
    # A repeated part goes on half a hop beyond the windows that match, whose ends may differ.
    margin = hop // 2 - round((1 - _SAME) * window)
    copies = min(_COPIES, frames // 3 + 2) if frames else _COPIES

    size = fft.next_fast_len(len(searched))
    spectrum = fft.fft(searched, size)
    total = np.r_[0.0, np.cumsum(np.abs(searched) ** 2, dtype=float)]
    energies = np.maximum(total[window:] - total[:-window], 1e-6 * total[-1] * window / size)

    def repeats(start: int) -> bool:
        piece = tried[max(start, 0) :][:window]
        products = fft.ifft(spectrum * fft.fft(piece, size).conj())[: len(energies)]
        same = np.abs(products) ** 2 >= _SAME**2 * np.vdot(piece, piece).real * energies
        return len(np.unique(np.flatnonzero(same) // window)) >= copies

    starts = range(0, length, hop)
    if hop >= window:  # only some places can be tried, each of which may lie at a part's end
        shifts = [round(share * window) for share in (1 - _SAME, 0.5, _SAME)]
        return float(np.mean([any(repeats(at - shift) for shift in shifts) for at in starts]))
    is_repeated = np.zeros(length, bool)
    for start in filter(repeats, starts):
        covered = np.arange(start - margin, start + window + margin)
        is_repeated.put(covered, True, mode="wrap" if frames else "clip")
    return float(is_repeated.mean())


def _samples_per_value(samples: Samples, lines: int) -> float:
    """The sample rate over the modulation's bandwidth, which a carrier does not narrow."""
    from scipy import ndimage, signal

    lines = min(lines, len(samples))
    _, density = signal.welch(samples, nperseg=lines, detrend=False, return_onesided=False)
    density = ndimage.median_filter(density.astype(float), _LINE_BINS, mode="wrap")
    return float(lines * (density**2).sum() / density.sum() ** 2) if density.any() else 1.0
