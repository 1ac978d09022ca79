"""The frequency response from the combiner to one instrument's input."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Reals, Samples
from dsp.link import Link, close_loop
from instruments.simulated.settings import Simulation

_LOW_PASS_ORDER = 7


@dataclass(frozen=True)
class Response:
    """A cable whose loss rises by `slope_db` across `band`, then dc blocks and a low-pass filter.

    Each dc block is of first order. The cable and the Butterworth filter have no phase.
    """

    slope_db: float = 0.0
    band: tuple[float, float] = (0.0, 1.0)
    corners: tuple[float, ...] = ()
    low_pass: float = math.inf

    @classmethod
    def of_cable(cls, simulation: Simulation, link: Link | None) -> Response:
        if not (simulation.cable_slope_db and link):
            return cls()
        carrier, edge = close_loop(link.uncoded).carrier, link.occupied_edge
        return cls(simulation.cable_slope_db, (max(carrier - edge, 0.0), carrier + edge))

    def behind(self, *corners: float, low_pass: float | None = None) -> Response:
        """With further dc blocks, of which a corner of 0 Hz is none."""
        blocks = (*self.corners, *filter(None, corners))
        return replace(self, corners=blocks, low_pass=low_pass or self.low_pass)

    @property
    def is_flat(self) -> bool:
        return self == Response()

    def __call__(self, frequency: Reals) -> Samples:
        low, high = self.band
        place = np.clip((np.abs(frequency) - low) / (high - low), 0, 1) - 0.5
        gain = 10 ** (-self.slope_db * place / 20) + 0j
        for corner in self.corners:
            gain *= frequency / (frequency - 1j * corner)
        return gain / np.sqrt(1 + (frequency / self.low_pass) ** (2 * _LOW_PASS_ORDER))

    def power(self, frequency: Reals) -> Reals:
        return np.ones(np.shape(frequency)) if self.is_flat else np.abs(self(frequency)) ** 2
