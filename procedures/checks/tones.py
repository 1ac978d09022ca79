"""What tones from the generator show: a dc block on the way, and a seam in the waveform."""

from __future__ import annotations

import math

import numpy as np

from dsp.link import Link, close_loop, pattern_spectrum
from instruments.roles import Analyzer, Generator

_CYCLES, _POINTS_A_CYCLE, _AVERAGES = 32, 64, 10
_SEAM_POINTS = 255  # an odd length is what a generator pads
_SEAM_BAND = (3.5, 67.5)  # in cycles a waveform: past the third harmonic, and half of the rest
_FAR_ABOVE = 100.0


class Tones:
    """Plays one tone at a time, at `vpp`, where the link's signal would be."""

    def __init__(self, link: Link, generator: Generator, vpp: float) -> None:
        self._link, self._generator, self._vpp = link, generator, vpp
        self._loop = loop = close_loop(link)
        self._shift = loop.carrier if link.connection == "iq" else 0.0
        edge = link.occupied_edge
        self.low, self.high = (
            (loop.carrier - 0.8 * edge, loop.carrier + 0.8 * edge)
            if loop.carrier
            else (0.02 * edge, 0.1 * edge)
        )

    def droop_db(self, analyzer: Analyzer) -> float:
        """How much weaker the low tone arrives than the high one."""
        return self._tone_dbm(analyzer, self.high) - self._tone_dbm(analyzer, self.low)

    def corner(self, droop_db: float) -> float:
        """The corner of the first-order dc block that has this droop."""
        ratio = 10 ** (max(droop_db, 0.0) / 10)
        room = 1 / self.low**2 - ratio / self.high**2
        return min(math.sqrt((ratio - 1) / room) if room > 0 else math.inf, _FAR_ABOVE * self.high)

    def distortion(self, corner: float) -> float:
        """The ISI that such a dc block leaves after gain and phase are set, over the signal."""
        lines = pattern_spectrum(self._link)
        frequency = np.maximum(lines.frequency, 1e-9)
        response = frequency / (frequency - 1j * corner)
        mean = np.average(response if self._loop.carrier else response.real, weights=lines.power)
        return float(np.average(np.abs(response / mean - 1) ** 2, weights=lines.power))

    def seam_db(self, analyzer: Analyzer) -> float:
        """The splatter of one cycle that restarts at its peak. One wrong sample gives -24 dB."""
        reference_dbm, rate = self._tone_dbm(analyzer, self.high), self._loop.sample_rate
        self._play(np.exp(2j * np.pi * np.arange(_SEAM_POINTS) / _SEAM_POINTS), rate)
        low, high = (round(self._shift + cycles * rate / _SEAM_POINTS) for cycles in _SEAM_BAND)
        return analyzer.channel_power(low, high, _AVERAGES) - reference_dbm

    def _tone_dbm(self, analyzer: Analyzer, hertz: float) -> float:
        offset = hertz - self._shift
        points = int(min(_POINTS_A_CYCLE, self._generator.limits.max_sample_rate / abs(offset)))
        turns = np.sign(offset) * np.arange(_CYCLES * points) / points
        self._play(np.exp(2j * np.pi * turns), points * abs(offset))
        reach = min(0.15 * self._link.occupied_edge, 0.5 * hertz)
        read_dbm = analyzer.channel_power(round(hertz - reach), round(hertz + reach), _AVERAGES)
        return read_dbm - 20 * math.log10(np.sinc(1 / points))

    def _play(self, phasors: np.ndarray, sample_rate: float) -> None:
        self._generator.output(False)
        self._generator.load(phasors if self._shift else phasors.real, sample_rate)
        self._generator.set_level(self._vpp)
        self._generator.output(True)
