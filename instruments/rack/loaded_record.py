"""A record that an RF generator holds, and how high it peaks."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from dsp.arrays import Samples

_MOST_OVERSHOOT_DB = 12.0  # of an interpolated envelope over its largest sample
_PHASES = 8


@dataclass(frozen=True, eq=False)
class LoadedRecord:
    """I + jQ as a generator has it."""

    samples: Samples
    sample_rate: float
    rms: float
    largest: float  # of the samples' magnitudes

    @classmethod
    def of(cls, samples: Samples, sample_rate: float) -> LoadedRecord:
        size = np.abs(samples)
        rms = math.sqrt(np.mean(size**2, dtype=float))
        return cls(samples, sample_rate, rms, float(size.max()))

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.sample_rate

    @cached_property
    def crest_db(self) -> float:
        """The peak envelope power over the mean, with the peaks that lie between samples."""
        from scipy import fft

        spectrum = fft.fft(self.samples)
        step = np.exp(2j * np.pi / _PHASES * fft.fftfreq(len(spectrum))).astype(np.complex64)
        least, most = math.inf, 0.0
        for _ in range(_PHASES):
            power = np.abs(fft.ifft(spectrum)) ** 2
            least, most = min(least, float(power.min())), max(most, float(power.max()))
            spectrum *= step
        # The power is band-limited too, which bounds its rise between two of these instants.
        most += (most - least) / 2 * (1 / math.cos(math.pi / _PHASES) - 1)
        return round(10 * math.log10(most / self.rms**2), 4)

    def exceeds(self, mean_dbm: float, max_dbm: float) -> bool:
        """Whether a peak passes `max_dbm`. Far below it, the samples alone tell."""
        bound_dbm = mean_dbm + 20 * math.log10(self.largest / self.rms) + _MOST_OVERSHOOT_DB
        return bound_dbm > max_dbm and mean_dbm + self.crest_db > max_dbm + 1e-9
