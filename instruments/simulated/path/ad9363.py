"""The fixed filters of an AD9363, with the coefficients that Analog Devices publishes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from dsp.arrays import Samples

_GRID = np.linspace(-0.5, 0.5, 1025)  # in sample rates
_SECOND_HALF_BAND = (128, 73, 0, -9)


@dataclass(frozen=True)
class Filters:
    """The filters of one direction. Taps are given from the centre outwards."""

    first_half_band: tuple[int, ...]
    last_stage: dict[int, tuple[int, ...]]  # by the factor of its change of rate
    corners: tuple[float, float]  # of the analog third and first order, in half RF bandwidths

    def apply(
        self, samples: Samples, rate: float, clock: float, bandwidth: float, last_factor: int
    ) -> Samples:
        """Filter samples of that `rate`, which the FPGA may have set below the chip's `clock`."""
        hertz, response = _GRID * rate, np.ones(len(_GRID), complex)
        for taps, factor in [
            (self.first_half_band, 2),
            (_SECOND_HALF_BAND, 4),
            (self.last_stage[last_factor], 4 * last_factor),
        ]:
            whole = np.array([*taps[:0:-1], *taps])
            delays = np.arange(1 - len(taps), len(taps)) / (factor * clock)
            response *= np.cos(2 * np.pi * np.outer(hertz, delays)) @ whole / whole.sum()
        for order, corner in zip((3, 1), self.corners, strict=True):
            polynomials = signal.butter(order, corner, analog=True)
            response *= signal.freqs(*polynomials, 2 * hertz / bandwidth)[1]
        spectrum = fft.fft(samples)
        spectrum *= np.interp(fft.fftfreq(len(samples)), _GRID, response)
        return fft.ifft(spectrum, overwrite_x=True)


RECEIVE = Filters(
    first_half_band=(1013, 619, 0, -147, 0, 42, 0, -8),
    last_stage={2: (6, 4, 1), 3: (5120, 4041, 1914, 0, -580, -393, 0, 83, 55)},
    corners=(1.4, 2.5),
)
TRANSMIT = Filters(
    first_half_band=(8192, 4989, 0, -1155, 0, 313, 0, -53),
    last_stage={
        2: (2, 1),
        3: (8192, 6277, 3569, 0, -993, -1215, 0, 223, 479, 0, -12, -156, 0, -19, 36),
    },
    corners=(1.6, 5.0),
)
