"""The envelope of real samples, from their analytic signal."""

from __future__ import annotations

import numpy as np

from dsp.arrays import Reals, Samples
from instruments.files.samples.recording import CHUNK_SAMPLES, Recording

_MARGIN = 1 << 13  # samples either side of a chunk, in which the Hilbert transform settles
_ORDER = 128
_FITTED = 4096


def analytic_chunk(recording: Recording, start: int) -> Samples:
    """The chunk from `start` on as a complex signal of the same power, less its dc.

    A signal that stops abruptly has a peak there in its envelope. So where the recording ends, the
    margin is filled by linear prediction, and both margins are tapered.
    """
    from scipy import fft, signal

    count = min(CHUNK_SAMPLES, recording.count - start)
    first, end = max(start - _MARGIN, 0), min(start + count + _MARGIN, recording.count)
    margin = min(_MARGIN, recording.count)
    with np.errstate(all="ignore"):  # a bad sample in the margin is refused with the next chunk
        real = recording.read(first, end - first)
        real = real - real.mean()
        before = _continued(real[::-1], margin - (start - first))[::-1]
        real = np.concatenate([before, real, _continued(real, margin - (end - start - count))])
        window = np.ones(len(real), real.dtype)
        window[:margin] = window[: -margin - 1 : -1] = np.hanning(2 * margin + 1)[:margin]
        real = (real - np.average(real, weights=window)) * window
        analytic = signal.hilbert(real, fft.next_fast_len(len(real)))
        return analytic[margin : margin + count] / 2**0.5


def _continued(signal: Reals, count: int) -> Reals:
    """The samples that would follow, from the all-pole model of Burg (1975)."""
    if count <= 0:
        return signal[:0]
    from scipy.signal import lfilter, lfiltic

    recent = signal[-_FITTED:].astype(float)
    forward, backward, model = recent[1:], recent[:-1], np.ones(1)
    for _ in range(min(_ORDER, len(recent) // 4)):
        energy = forward @ forward + backward @ backward
        if not energy > 1e-9 * (recent @ recent):  # beyond this, rounding moves the poles
            break
        reflection = -2 * (forward @ backward) / energy
        model = np.r_[model, 0] + reflection * np.r_[0, model[::-1]]
        forward, backward = (
            (forward + reflection * backward)[1:],
            (backward + reflection * forward)[:-1],
        )
    if len(model) == 1:
        return np.zeros(count, signal.dtype)
    predicted = lfilter([1], model, np.zeros(count), zi=lfiltic([1], model, recent[::-1]))[0]
    limit = 1.5 * abs(recent).max()  # a ramp would rise for ever
    return np.clip(predicted, -limit, limit).astype(signal.dtype)
