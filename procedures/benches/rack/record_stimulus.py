"""Setting the SNR when the noise source plays records of impulsive noise."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from dsp.arrays import Reals
from dsp.link import Loop
from dsp.receiver import flat_record
from procedures.benches.rack.calibration import Stimulus
from procedures.notebook import Notebook


class RecordStimulus(Stimulus, ABC):
    """A few impulses carry a record's power, and a sweep may miss them.

    So the analyzer reads white noise in the record's place, at the same level and digital gain.
    """

    @property
    def noise_dbm(self) -> float:
        """The level of the noise's 0 dB at the receiver's input."""
        return 10 * math.log10(self._noise_mw)

    @property
    @abstractmethod
    def _record_peak(self) -> float:
        """The highest sample that the source must play at the present SNR."""

    def _make_white_noise(self, notebook: Notebook, loop: Loop) -> float:
        """Returns the dB by which the records' peak exceeds that of the white noise."""
        self._sample_rate = loop.sample_rate
        self._flat = flat_record(loop, notebook.rng("white noise"))
        self._full_scale = self._flat_peak = float(np.abs(self._flat).max())
        return 20 * math.log10(self._peak / self._flat_peak)

    @property
    def _peak(self) -> float:
        return max(self._record_peak, self._flat_peak)

    def _rescale(self) -> None:
        self._noise_vpp *= self._peak / self._full_scale  # the last reading, on the new scale
        self._full_scale = self._peak

    def _start_noise(self) -> float:
        self._load(self._flat)
        return 1.0

    def _load(self, samples: Reals) -> None:
        self.generator.output(False)
        self.noise_source.output(False)
        self.noise_source.load(samples / self._full_scale, self._sample_rate)
