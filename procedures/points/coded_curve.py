"""A coded link's predicted curve, which is steep, and may end where its errors become too rare."""

from __future__ import annotations

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.link import Link
from dsp.rates import coded_curve
from dsp.statistics import RateCurve
from procedures.points.reference_curve import extended_curve
from procedures.points.scale import Scale

_STEP_DB = 0.05
_HIGHEST_RATE = 1 - 1e-9


def sampled_curve(link: Link, frame_bits: int | None, scale: Scale, grid: Reals) -> RateCurve:
    """The curve over the range of a run's SNRs, or as much of it as is predicted."""
    curve = coded_curve(link, frame_bits, "auto")
    snrs = np.arange(grid[0], grid[-1], _STEP_DB)
    nodes = [curve.at(snr_db) for snr_db in scale.to_link(snrs).tolist()]
    known = [node for node in nodes if node.is_resolved]
    if len(known) < 2:
        raise InputError(curve.objection_at(scale.to_link(grid[-1])))
    snrs, errors = snrs[: len(known)], np.array([node.uncertainty for node in known])
    rates = np.minimum([node.rate for node in known], _HIGHEST_RATE)
    sampled = RateCurve(snrs, rates, errors)
    if len(known) < len(nodes):
        sampled.extended = extended_curve(snrs, np.log(-np.log(rates)), errors)
    return sampled


def is_best_decoded(link: Link) -> bool:
    """Whether no decoder can beat the link's own, which then is of maximum likelihood.

    Soft decisions beat hard ones and any block decoder. A decoder also gains from knowing a fade,
    or that several bits share a symbol's noise.
    """
    if not link.code:
        return True
    scheme, (code, *others) = link.modulation, link.code
    is_antipodal = scheme.levels == 2 and scheme.coherent and len(scheme.response) == 1
    is_steady = not (scheme.differential or any(each.random for each in link.channel))
    return is_antipodal and is_steady and not others and getattr(code, "decisions", "") == "soft"
