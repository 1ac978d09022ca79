"""From a digitizer's record to filtered complex baseband that can be read at any instant."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.receiver.tracking import spline_droop


@dataclass(frozen=True)
class Tuning:
    """The pulse rate and the carrier, in Hz by the digitizer's clock."""

    pulse_rate: float
    carrier: float


class FrontEnd:
    """One record, mixed down and filtered in the frequency domain.

    It is mixed by a whole number of FFT bins, so `mixer` differs a little from the carrier.
    """

    def __init__(self, volts: Reals, sample_rate: float, tuning: Tuning, per_pulse: int) -> None:
        size = fft.next_fast_len(len(volts), real=True)
        self.tuning, self._bin = tuning, sample_rate / size
        # A digitizer's own offset is no part of the signal.
        self._spectrum = fft.rfft(
            np.asarray(volts - volts.mean(), np.float32), size, norm="forward"
        )
        self._centre = round(tuning.carrier / self._bin)
        self.mixer = self._centre * self._bin
        self._size = fft.next_fast_len(math.ceil(per_pulse * tuning.pulse_rate / self._bin))
        self.knot_rate = self._size * self._bin
        self.end = len(volts) / sample_rate * self.knot_rate  # the place of the last sample

    def knots(self, frequency: Reals, responses: Samples) -> Samples:
        """A row of spline knots for each response, given at rising frequencies in pulse rates."""
        tuning = self.tuning
        reach = min(int(frequency[-1] * tuning.pulse_rate / self._bin), (self._size - 1) // 2)
        lowest = -reach if self._centre == 0 else max(-reach, 1 - self._centre)
        bins = np.arange(lowest, min(reach + 1, len(self._spectrum) - self._centre))
        bins = bins[bins > -len(self._spectrum)]
        lines = self._spectrum[abs(bins + self._centre)]
        lines = np.where(bins + self._centre < 0, lines.conj(), lines)
        lines /= spline_droop(bins / self._size)
        offsets = (bins * self._bin + self.mixer - tuning.carrier) / tuning.pulse_rate
        spectra = np.zeros((len(responses), self._size), np.complex64)
        for spectrum, response in zip(spectra, responses, strict=True):
            spectrum[bins] = lines * np.interp(offsets, frequency, response, 0, 0)
        return fft.ifft(spectra, norm="forward", overwrite_x=True)
