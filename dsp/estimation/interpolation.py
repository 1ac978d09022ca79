"""A sampled signal's value between its samples."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from dsp.arrays import Reals, Samples

_ORDER = 5
_SLOPE_STEP = 1e-3


class Interpolator:
    """The band-limited signal through one period of samples, good to about 100 dB.

    The FFT oversamples it, and a quintic B-spline joins the finer samples (Unser 1999).

    >>> wave = Interpolator(np.cos(2 * np.pi * 3 * np.arange(8) / 8))
    >>> round(float(wave.at(np.array([4 / 9]))[0]), 4)
    0.5
    """

    def __init__(self, samples: Samples, oversampling: int = 4) -> None:
        self.period, self._oversampling = len(samples), oversampling
        spectrum = fft.fft(samples) * oversampling
        angle = 2 * np.pi * fft.fftfreq(self.period) / oversampling
        spectrum /= (66 + 52 * np.cos(angle) + 2 * np.cos(2 * angle)) / 120  # the spline's droop
        padded = np.zeros(self.period * oversampling, spectrum.dtype)
        half = (self.period + 1) // 2
        padded[:half], padded[len(padded) - self.period + half :] = spectrum[:half], spectrum[half:]
        knots = fft.ifft(padded, overwrite_x=True)
        self._knots = knots if np.iscomplexobj(samples) else knots.real.copy()

    def at(self, positions: Reals) -> Samples:
        """The values at these positions, counted in samples."""
        places = positions[np.newaxis] % self.period * self._oversampling
        return ndimage.map_coordinates(
            self._knots, places, order=_ORDER, mode="grid-wrap", prefilter=False
        )

    def with_slope(self, positions: Reals) -> tuple[Samples, Samples]:
        """The values, and their rate of change per sample."""
        values = self.at(positions)
        return values, (self.at(positions + _SLOPE_STEP) - values) / _SLOPE_STEP


def analytic(samples: Samples) -> Samples:
    """x + j·Hilbert(x) of a real signal; a complex one is returned as it is."""
    if np.iscomplexobj(samples):
        return samples
    spectrum = fft.rfft(samples)
    spectrum[1 : (len(samples) + 1) // 2] *= 2
    return fft.ifft(spectrum, len(samples))


def resample(samples: Samples, ratio: float) -> Samples:
    """The signal at `ratio` times its sample rate, without what that rate would alias."""
    if ratio < 1:
        kept = fft.ifft(fft.fft(samples) * (abs(fft.fftfreq(len(samples))) <= ratio / 2))
        samples = kept if np.iscomplexobj(samples) else kept.real
    return Interpolator(samples).at(np.arange(int(len(samples) * ratio)) / ratio)
