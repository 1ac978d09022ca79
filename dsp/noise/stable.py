"""Unit Gaussian noise plus circular α-stable noise, which is Middleton's Class B.

Its characteristic function is φ(k) = exp(-q - A q^(α/2)), q = k²/4. Middleton's series for the
APD cancels ruinously, and the inversion integrals oscillate for ever. Turned onto the ray
z = t e^(iπ/8) they decay instead, and the trapezoid rule in log t converges geometrically.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from dsp.arrays import Reals, Samples

_STEP = 0.125  # in log t: the error is near exp(-π²/(4 step))


def exceedance(r: Reals, alpha: float, index: float) -> Reals:
    """P(|n| > r) = ∫ J1(z) (1 - φ(z/r)) dz."""
    z = _ray(alpha)
    return (_shortfall(z, r, alpha, index) @ (special.hankel1(1, z) * z)).real * _STEP


def rail_tail(x: Reals, alpha: float, index: float) -> Reals:
    """P(Re n > x) = (1/π) ∫ sin z / z (1 - φ(z/x)) dz, for x > 0."""
    z = _ray(alpha)
    return (_shortfall(z, x, alpha, index) @ np.exp(1j * z)).imag * _STEP / np.pi


def _ray(alpha: float) -> Samples:
    return np.exp(np.arange(-25 - 20 / alpha, 4.7, _STEP) + 1j * np.pi / 8)


def _shortfall(z: Samples, level: Reals, alpha: float, index: float) -> Samples:
    """1 - φ(z / level), with a row for each level."""
    scale = 1 / (2 * np.asarray(level)[..., np.newaxis])
    return -special.expm1(-(scale**2) * z**2 - index * scale**alpha * z**alpha)


def one_sided(exponent: float, count: int, rng: np.random.Generator) -> Reals:
    """Positive stable variates S, with E exp(-sS) = exp(-s^exponent) (Kanter 1975).

    Gaussian noise whose power is S is α-stable, with α twice the exponent.
    """
    angle = np.pi * (1 - rng.random(count))
    spread = np.sin((1 - exponent) * angle) / rng.standard_exponential(count)
    return np.sin(exponent * angle) / np.sin(angle) * (spread / np.sin(angle)) ** (1 / exponent - 1)
