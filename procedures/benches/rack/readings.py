"""An analyzer's readings of power, repeated until their mean is known well enough."""

from __future__ import annotations

import math
import statistics
from typing import NamedTuple

from dsp.link import Loop
from instruments.errors import InvalidReadingError
from instruments.roles import Analyzer

Band = tuple[float, float]

_MOST_READINGS, _MOST_INVALID = 25, 3
_LEAST_FREEDOM = 5  # before the readings' scatter counts as known


class Power(NamedTuple):
    """A mean power, and its standard error."""

    mw: float
    deviation_db: float

    @property
    def dbm(self) -> float:
        return 10 * math.log10(self.mw)


def reading_band(loop: Loop) -> Band:
    """Where powers are read: around the signal, and clear of an analyzer's own response at dc."""
    reach = 1.05 * loop.link.occupied_edge
    low, high = loop.carrier - reach, loop.carrier + reach
    return round(max(low, 0.02 * high)), round(high)


class PowerMeter:
    """Reads one kind of signal. The scatter is pooled over all that it has read."""

    def __init__(self, analyzer: Analyzer, band: Band) -> None:
        self._analyzer, self._band = analyzer, band
        self._squares, self._freedom = 0.0, 0

    def read(self, precision_db: float, most: int = _MOST_READINGS) -> Power:
        levels = [self.once()]
        while True:
            squares = self._squares + statistics.pvariance(levels) * len(levels)
            freedom = self._freedom + len(levels) - 1
            deviation = math.sqrt(squares / max(freedom, 1) / len(levels))
            is_sure = freedom >= _LEAST_FREEDOM and deviation <= precision_db
            if is_sure or len(levels) >= most:
                self._squares, self._freedom = squares, freedom
                return Power(statistics.fmean(10 ** (level / 10) for level in levels), deviation)
            levels.append(self.once())

    def once(self) -> float:
        """One valid reading, in dBm."""
        for _ in range(_MOST_INVALID):
            try:
                return self._analyzer.channel_power(*self._band)
            except InvalidReadingError:
                continue
        return self._analyzer.channel_power(*self._band)
