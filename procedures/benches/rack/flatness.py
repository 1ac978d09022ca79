"""How flat the noise is across the signal's band, and what its shape does to an SNR."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Legendre

from dsp.arrays import Reals
from dsp.link import Link, pattern_spectrum
from dsp.units import format_quantity
from instruments.errors import InstrumentError, InvalidReadingError
from instruments.roles import Analyzer, Trace
from procedures.benches.rack.readings import Band
from procedures.judging.residuals import Check, Residual

MOST_BIAS_DB, MOST_RIPPLE_DB = 0.1, 1.0
_POINTS, _MOST_TRACES, _PRECISION_DB = 201, 16, 0.008
_DEGREE = 4
_OCCUPIED = 0.1  # of the signal's greatest density
_DB = 10 / math.log(10)


@dataclass(frozen=True)
class Flatness:
    """`bias` is the noise where the signal lies over its mean in the band: an error of the SNR.

    `distortion` is the ISI, over the signal's power, if the shape is that of a common cable. It
    is raised by its own standard error.
    """

    frequency: Reals
    level_db: Reals
    bias: Residual
    ripple: Residual
    distortion: float
    weakest_hz: float
    rises: bool

    @property
    def check(self) -> Check:
        if self.rises:
            advice = (
                "Something blocks low frequencies: use dc coupling on the analyzer, remove any dc "
                "block or transformer, or move the signal up with link.carrier"
            )
        else:
            advice = (
                "The noise source or a cable falls off: use a wider source or a shorter cable, "
                "remove any filter in the band, or lower link.symbol_rate"
            )
        weakest = format_quantity(float(f"{self.weakest_hz:.2g}"), "Hz")
        fault = (
            f"the noise is not flat. It varies by {self.ripple.db:.1f} dB across the signal's "
            f"band, is weakest near {weakest}, and would move the SNR by {self.bias.db:.2f} dB. "
        )
        if self.ripple.exceeds(MOST_RIPPLE_DB):
            return Check(self.ripple, MOST_RIPPLE_DB, fault + advice)
        return Check(self.bias, MOST_BIAS_DB, fault + advice)


def measure_flatness(analyzer: Analyzer, link: Link, band: Band) -> Flatness:
    """Sweep the noise that is playing alone, until its effect on the SNR is known."""
    traces: list[Trace] = []
    found = None
    for _ in range(_MOST_TRACES):
        try:
            traces.append(analyzer.trace(*band, _POINTS))
        except InvalidReadingError:
            continue
        found = flatness_of(traces, link)
        if found and found.bias.deviation_db <= _PRECISION_DB:
            break
    if found is None:
        raise InstrumentError("the analyzer gives no valid trace of the noise; check its settings")
    return found


def flatness_of(traces: list[Trace], link: Link) -> Flatness | None:
    """None if most points are invalid."""
    powers = np.ma.masked_invalid([10 ** (trace.level_dbm / 10) for trace in traces]).mean(axis=0)
    valid, trace = ~np.ma.getmaskarray(powers), traces[0]
    if valid.mean() < 0.5:
        return None
    frequency, noise = trace.frequency[valid], np.asarray(powers[valid] / powers.mean())
    weights = pattern_spectrum(link).seen_through(
        max(trace.noise_bandwidth, float(np.ptp(frequency)) / 20), frequency
    )
    weights /= weights.sum()
    level_db = _DB * np.log(noise)
    smooth_db = Legendre.fit(frequency, level_db, _DEGREE)(frequency)

    # Points that share a resolution bandwidth are not independent.
    shared = max(trace.noise_bandwidth / (trace.frequency[1] - trace.frequency[0]), 1.0)
    step = math.ceil(shared)
    bends = level_db[2 * step :] - 2 * level_db[step:-step] + level_db[: -2 * step]
    scatter_db = float(np.sqrt(np.mean(bends**2) / 6 * shared))
    spread = float(np.linalg.norm(weights - 1 / weights.size))
    bias = Residual(_DB * math.log(weights @ noise), scatter_db * spread)

    occupied = weights >= _OCCUPIED * weights.max()
    inside, at = smooth_db[occupied], frequency[occupied]
    ripple = Residual(float(np.ptp(inside)), scatter_db * _DEGREE / math.sqrt(inside.size))
    variance = weights @ (smooth_db - weights @ smooth_db) ** 2
    by_chance = scatter_db**2 / weights.size  # for each coefficient of the fit
    variance = max(variance - _DEGREE * by_chance, 0.0)
    variance += math.sqrt(4 * variance * by_chance + 2 * _DEGREE * by_chance**2)
    distortion = variance / (2 * _DB) ** 2
    weakest, rises = float(at[inside.argmin()]), bool(inside.argmin() < inside.argmax())
    return Flatness(frequency, level_db, bias, ripple, float(distortion), weakest, rises)
