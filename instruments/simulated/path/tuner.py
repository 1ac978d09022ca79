"""The simulated DUT's RF front end, which converts its channel down to the receiver's IF.

It adds the noise of `simulation.noise_figure_db`. Power outside the channel comes through as
further noise, as it does by reciprocal mixing with a real oscillator.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dsp.link import Link
from dsp.link.waveform import close_loop
from dsp.units import THERMAL_NOISE_DBM
from instruments.simulated.path.outputs import OHMS, Hiss, Output, Wave
from instruments.simulated.path.rf import Emission, RfRecord
from instruments.simulated.path.signal_path import SignalPath
from instruments.simulated.path.spectral_lines import Lines
from instruments.simulated.settings import Simulation

_SQUARE_VOLTS = OHMS * 1e-3  # of 1 mW


class _Converted(NamedTuple):
    channel: Lines | None
    leakage: float  # the noise in the Nyquist bandwidth, over the record's full scale


class Tuner:
    """Stands where a baseband bench has a source's output: the signal's, or else the noise's."""

    def __init__(self, path: SignalPath, role: str) -> None:
        self._path, self._role = path, role

    @property
    def output(self) -> Output:
        path, link = self._path, self._path.link
        if link is None or link.connection != "rf":
            return Output()
        wave = None
        if (emission := path.rf.emission(self._role)) and (
            lines := self._convert(emission).channel
        ):
            wave = Wave(lines, math.sqrt(2 * _SQUARE_VOLTS) * path.rf.gain(emission))
        return Output(wave, None if self._role == "generator" else self._noise(link))

    def _noise(self, link: Link) -> Hiss:
        rf = self._path.rf
        density = 10 ** ((THERMAL_NOISE_DBM + self._path.simulation.noise_figure_db) / 10)
        for emission in filter(None, map(rf.emission, rf.sources)):
            leaked = rf.gain(emission) ** 2 * self._convert(emission).leakage
            density += leaked / link.nyquist_bandwidth
        return Hiss(_SQUARE_VOLTS * density, 100 * close_loop(link.uncoded).band[1])

    def _convert(self, emission: Emission) -> _Converted:
        path = self._path
        return _convert(emission.record, emission.frequency, path.link, path.simulation)


@lru_cache(maxsize=3)
def _convert(record: RfRecord, frequency: float, link: Link, simulation: Simulation) -> _Converted:
    assert link.carrier
    loop = close_loop(link)
    reach, lines = loop.band[1] - loop.carrier, Emission(record, frequency, 0).lines(link.carrier)
    offsets = np.abs(lines.frequencies) / link.symbol_rate
    outside = offsets > reach / link.symbol_rate
    near, far = (
        10 ** (-db / 10) for db in (simulation.near_rejection_db, simulation.far_rejection_db)
    )
    leakage = np.abs(lines.amplitudes[outside]) ** 2 @ (near / offsets[outside] ** 2 + far)
    channel = lines.band(-reach, reach)
    if not channel.amplitudes.size:
        return _Converted(None, float(leakage))
    moved = Lines(channel.period, channel.amplitudes, channel.lowest + loop.carrier)
    return _Converted(moved, float(leakage))
