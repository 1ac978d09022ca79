"""The tail of interference plus Gaussian noise, by a saddlepoint (Barndorff-Nielsen, 1986).

It is exact for the noise alone, and its relative error stays small however far the tail.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from dsp.arrays import Reals

_MOST_STEPS = 60
_UNDERFLOW = 750.0  # an exponent


def tail_of_sum(distances: Reals, taps: Reals, levels: Reals, variances: Reals) -> Reals:
    """P(Σ tap · symbol + noise > distance), for each row of `taps`.

    Each symbol takes so many `levels`, two apart about 0. The noise has the row's variance.

    >>> one = np.ones(1)
    >>> tail_of_sum(5 * one, np.array([[1.0]]), np.array([[2]]), one).round(6).tolist()
    [1.6e-05]
    """
    if not taps.any():
        return special.ndtr(-distances / np.sqrt(variances))
    reach = np.abs(distances)
    tilt = reach / (variances + np.sum(taps**2 * (levels**2 - 1), axis=1) / 3)
    for _ in range(_MOST_STEPS):  # the mean is concave in the tilt, so Newton never overshoots
        cumulant, mean, spread = _cumulants(tilt, taps, levels, variances)
        exponent = np.maximum(tilt * reach - cumulant, 0)
        steps = np.where(exponent < _UNDERFLOW, (reach - mean) / spread, 0)
        if np.all(steps**2 * spread < 1e-5):
            break
        tilt = tilt + steps
    root, standard = np.sqrt(2 * exponent), tilt * np.sqrt(spread)
    clear = (root > 0.05) & (standard > 0)
    shift = np.log(np.where(clear, standard, 1) / np.where(clear, root, 1)) / np.maximum(root, 0.05)
    tails = np.minimum(special.ndtr(-root - shift), np.minimum(np.exp(-exponent), 0.5))
    return np.where(distances < 0, 1 - tails, tails)


def _cumulants(tilt: Reals, taps: Reals, levels: Reals, variances: Reals) -> list[Reals]:
    """log E[exp(tilt · sum)] and its two derivatives. A symbol's part is sinh mx / (m sinh x)."""
    x = np.maximum(tilt[:, None] * taps, 1e-5)
    one, every = np.expm1(-2 * x), np.expm1(-2 * levels * x)
    logs = (levels - 1) * x + np.log(every / (levels * one))
    means = (2 + one) / one - levels * (2 + every) / every
    spreads = np.maximum(4 * ((1 + one) / one**2 - levels**2 * (1 + every) / every**2), 0)
    return [
        logs.sum(axis=1) + variances * tilt**2 / 2,
        np.sum(taps * means, axis=1) + variances * tilt,
        np.sum(taps**2 * spreads, axis=1) + variances,
    ]
