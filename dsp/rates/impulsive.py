"""Decision regions other than a half plane, in any circular noise."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays import Reals
from dsp.noise.models import Noise
from dsp.noise.tails import craig_integral


def phase_tail(noise: Noise, amplitude: ArrayLike, angle: float) -> Reals:
    """P(the noise turns a carrier by between `angle` and π), one way only (Craig 1991).

    It is (1/2π) ∫ P(amplitude sin(angle) / sin θ) dθ from 0 to π - angle. M-PSK has a symbol error
    rate of twice this at π/M.

    >>> from dsp.noise.models import Gaussian
    >>> print(f"{2 * phase_tail(Gaussian(), 10 ** (20 / 20), math.pi / 16):.3e}")
    5.798e-03
    """
    distance = np.asarray(amplitude, dtype=float) * math.sin(angle)
    if angle >= math.pi / 2:
        return craig_integral(noise.exceedance, distance, math.pi - angle) / 2
    return noise.rail_tail(distance) - craig_integral(noise.exceedance, distance, angle) / 2


def corner_tail(noise: Noise, x: ArrayLike, y: ArrayLike) -> Reals:
    """P(Re n > x and Im n > y), for x, y ≥ 0 (Simon and Divsalar 1998).

    Only in Gaussian noise is this the product of the two tails: an impulse hits both rails.

    >>> from dsp.noise.models import Gaussian
    >>> noise = Gaussian()
    >>> bool(np.isclose(corner_tail(noise, 1, 2), noise.rail_tail(1) * noise.rail_tail(2)))
    True
    """
    angle = np.arctan2(y, x)
    beyond_x = craig_integral(noise.exceedance, x, np.pi / 2 - angle)
    return (beyond_x + craig_integral(noise.exceedance, y, angle)) / 2
