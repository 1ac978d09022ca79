"""The curve through the points of a table or an earlier run, as far as they go."""

from __future__ import annotations

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.statistics import RateCurve
from instruments.dut.settings import ReferenceCurve

_LEAST_ERROR = 0.01  # of a rate, so that a table's exact points get a finite weight
_EXTENDED_DB = np.array([1.0, 3.0, 10.0, 40.0])  # beyond each end
_EXTENSION_ERROR = 0.2  # of the change in log rate that an extension assumes
_GREATEST_HEIGHT = 6.5  # beyond this, a rate is too small for a float


def curve_through(reference: ReferenceCurve, snr_over_ebn0_db: float) -> RateCurve:
    """The reference's rates against the run's SNR. The curve ends where the points do."""
    from scipy.optimize import isotonic_regression

    snrs = np.array(reference.level_db)
    if reference.axis == "ebn0":
        snrs = snrs + snr_over_ebn0_db
    rates, errors = np.array(reference.rate), np.array(reference.uncertainty)

    # Counted rates scatter, so neighbours that rise with the SNR are pooled.
    weights = 1 / (errors**2 + _LEAST_ERROR**2)
    pooled = isotonic_regression(np.log(-np.log(rates)), weights=weights)
    starts = pooled.blocks[:-1]
    if len(starts) < 2:
        raise InputError(f"dut.theory: the error rate of {reference.source} does not fall")
    snrs = np.add.reduceat(snrs * weights, starts) / pooled.weights
    heights, errors = pooled.x[starts], np.minimum.reduceat(errors, starts)

    curve = RateCurve(snrs, np.exp(-np.exp(heights)), errors)
    curve.extended = extended_curve(snrs, heights, errors)
    return curve


def extended_curve(snrs: Reals, heights: Reals, errors: Reals) -> RateCurve:
    """The curve with straight ends, whose uncertainty grows. A height is log(-log(rate))."""
    steps, slopes = _EXTENDED_DB, np.diff(heights) / np.diff(snrs)
    before = heights[0] - slopes[0] * steps[::-1]
    after = heights[-1] + slopes[-1] * steps
    logs = -np.exp(np.minimum(np.r_[before, heights, after], _GREATEST_HEIGHT))
    measured = np.clip(logs, logs[-len(steps) - 1], logs[len(steps)])
    errors = np.hypot(np.pad(errors, len(steps), "edge"), _EXTENSION_ERROR * (logs - measured))
    snrs = np.r_[snrs[0] - steps[::-1], snrs, snrs[-1] + steps]
    return RateCurve(snrs, np.exp(logs), errors)
