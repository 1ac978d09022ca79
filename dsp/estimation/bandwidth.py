"""Noise-equivalent bandwidth: Bn = ∫|H(f)|² df / max|H|², over positive frequencies."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Reals, Samples
from dsp.errors import InputError


def noise_bandwidth(frequency: ArrayLike, response: ArrayLike) -> float:
    """Bn of a measured or computed response (amplitudes, not dB), in the unit of `frequency`.

    >>> noise_bandwidth([0, 1, 2], [2, 2, 0])
    1.5
    """
    hertz, power = np.asarray(frequency, float), abs(np.asarray(response)) ** 2
    if hertz.ndim != 1 or hertz.shape != power.shape or len(hertz) < 2:
        raise InputError("give one value of the response for each of two or more frequencies")
    if not (np.isfinite(hertz).all() and np.isfinite(power).all() and power.any()):
        raise InputError("the response must be finite, and not zero throughout")
    order = np.argsort(hertz)
    return float(np.trapezoid(power[order], hertz[order]) / power.max())


def filter_noise_bandwidth(design: ArrayLike | tuple, sample_rate: float | None) -> float:
    """Bn in Hz of a filter as scipy.signal designs it: taps, sections, (b, a) or (z, p, k).

    A `sample_rate` of None means an analog filter, in radians a second. A digital filter is
    narrower than its analog prototype (Tranter and Turner 1977, appendix D).

    >>> round(filter_noise_bandwidth(np.ones(10), sample_rate=1000), 6)
    50.0
    >>> round(filter_noise_bandwidth(([1], [1, 1]), sample_rate=None), 4)  # 1/(4RC)
    0.25
    """
    from scipy import signal

    if not isinstance(design, tuple) and np.ndim(design) == 1 and sample_rate is not None:
        taps = np.asarray(design)
        size = max(256 * len(taps), 4096)
        turn = np.fft.fft(taps, size)
        width = sample_rate if np.iscomplexobj(taps) else sample_rate / 2  # real: both sides alike
        return noise_bandwidth(np.linspace(0, width, size + 1), np.append(turn, turn[0]))
    if isinstance(design, tuple) and len(design) in (2, 3):
        zeros, poles, _ = design if len(design) == 3 else signal.tf2zpk(*design)
    elif np.ndim(design) == 2 and np.shape(design)[1] == 6:
        zeros, poles, _ = signal.sos2zpk(design)
    else:
        raise InputError("give a filter as taps, second-order sections, (b, a) or (z, p, k)")
    zeros, poles = np.asarray(zeros, complex), np.asarray(poles, complex)
    if sample_rate is None:
        if len(zeros) >= len(poles) or (poles.real >= 0).any():
            raise InputError("the filter is unstable or never falls off: it has no noise bandwidth")
        omega = _grid(poles, 1e7 * abs(poles).max())
        return noise_bandwidth(omega / (2 * np.pi), _gain(1j * omega, zeros, poles))
    if (abs(poles) >= 1).any():
        raise InputError("the filter is unstable: it has no noise bandwidth")
    omega = _grid(np.log(poles[poles != 0]), np.pi)
    return noise_bandwidth(
        omega * sample_rate / (2 * np.pi), _gain(np.exp(1j * omega), zeros, poles)
    )


def _grid(poles: Samples, top: float) -> Reals:
    """Frequencies from 0 to `top` that crowd around each pole, however sharp it is."""
    steps = np.sinh(np.linspace(-18, 18, 6001))
    near = abs(poles.imag)[:, np.newaxis] + abs(poles.real)[:, np.newaxis] * steps
    return np.unique(np.clip(np.append(near, np.linspace(0, top, 4097)), 0, top))


def _gain(points: Samples, zeros: Samples, poles: Samples) -> Reals:
    """|H| to within a factor; summed as logarithms, since high orders overflow."""
    level = np.zeros(len(points))
    for roots, sign in ((zeros, 1), (poles, -1)):
        for root in roots:
            level += sign * np.log(abs(points - root) + 1e-300)
    return np.exp(level - level.max())
