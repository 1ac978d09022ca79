"""What else a measured APD may have been: without its extrapolation, and at its interval's ends.

Each keeps the measured noise's 0 dB, so an SNR means the same signal level in all of them.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from dsp.arrays import Reals
from dsp.errors import check_confidence
from dsp.noise.models import Measured

_LEVELS = 1000
_FAR_DB = 400.0  # beyond any signal
_NEVER = 1e-250


def without_extrapolation(noise: Measured) -> Measured:
    """The noise if nothing passed the last level exceeded, and all below the first were 0."""
    apd = noise.measurement
    first = min(apd.levels_db[0], apd.last_exceeded_db - 1)
    levels = np.linspace(first, apd.last_exceeded_db, _LEVELS)
    probability = apd.exceedance(levels)
    return _noise(
        np.r_[first - _FAR_DB, levels, apd.last_exceeded_db + 1e-3] - noise.zero_db,
        np.r_[probability[0], probability, _NEVER],
    )


def interval_ends(noise: Measured, confidence: float) -> tuple[Measured, Measured] | None:
    """The noise with every count at the low and at the high end of its binomial interval.

    All levels move together, so the interval of an error rate is somewhat too wide. The high end
    never falls below about 3.7 / samples: events rarer than that, of any size, may be missing.
    """
    check_confidence(confidence)
    if noise.samples is None:
        return None
    apd, outside = noise.measurement, (1 - confidence) / 2
    ends = apd.curve.level_db([1 - 1e-6, 1e-3 / noise.samples])
    levels = np.linspace(ends[0], max(ends[1], ends[0] + 1e-3), _LEVELS)
    above = noise.samples * apd.exceedance(levels)
    below = noise.samples - above
    low = np.maximum(special.betaincinv(above, below + 1, outside), _NEVER)
    high = special.betainccinv(above + 1, below, outside)
    levels = np.r_[levels, levels[-1] + _FAR_DB] - noise.zero_db
    return _noise(levels, np.r_[low, _NEVER]), _noise(levels, np.r_[high, high[-1]])


def _noise(levels_db: Reals, probability: Reals) -> Measured:
    falling = np.minimum.accumulate(np.maximum(probability, _NEVER))
    return Measured(levels_db=levels_db.tolist(), probability=falling.tolist(), reference_db=0)
