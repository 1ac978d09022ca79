"""A straight line through the results of a lot, which a few bad units cannot tilt or hide."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Reals

_LEAST_FOR_OUTLIERS = 5  # runs; among fewer, none can be told from the rest
_MOST_OUTLIERS = 0.25  # of the runs
# Normal scatter lies so far out this seldom, which keeps false drifts near their stated risk.
_OUTLIER_RISK = 1e-3
_ROUNDING = 1e-9  # of the values' range


@dataclass(frozen=True)
class Drift:
    """The change from one run to the next, and the half width of its interval."""

    slope: float
    reach: float
    outliers: int  # runs that lie far off the line, and were left out of it

    @property
    def is_significant(self) -> bool:
        return abs(self.slope) > self.reach


def drift_of(places: Reals, values: Reals, confidence: float) -> Drift:
    """By least squares, without the runs that lie far from a line of repeated medians."""
    from scipy import stats

    kept = np.ones(len(values), bool)
    kept[_outliers(places, values)] = False
    outliers = int(np.sum(~kept))
    if not np.ptp(values[kept]):
        return Drift(0.0, 0.0, outliers)
    line = stats.linregress(places[kept], values[kept])
    reach = line.stderr * stats.t.ppf((1 + confidence) / 2, kept.sum() - 2)
    return Drift(float(line.slope), float(reach), outliers)


def _outliers(places: Reals, values: Reals) -> list[int]:
    """The most of the furthest runs that all lie outside the scatter of the others."""
    from scipy import stats

    if len(values) < _LEAST_FOR_OUTLIERS:
        return []
    robust = stats.siegelslopes(values, places)
    distances = np.abs(values - robust.intercept - robust.slope * places)
    furthest_first = np.argsort(-distances)
    for count in range(int(_MOST_OUTLIERS * len(values)), 0, -1):
        suspects, others = furthest_first[:count], furthest_first[count:]
        slope, intercept = np.polyfit(places[others], values[others], 1)
        misses = np.abs(values - intercept - slope * places)
        freedom = len(others) - 2
        scatter = math.sqrt(np.sum(misses[others] ** 2) / freedom)
        allowed = scatter * stats.t.isf(_OUTLIER_RISK / len(values), freedom)
        if misses[suspects].min() > max(allowed, _ROUNDING * np.ptp(values)):
            return suspects.tolist()
    return []
