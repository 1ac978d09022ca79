"""Log-likelihoods in white Gaussian noise, with no max-log approximation.

A table of likelihoods has a row for each symbol, and a column for each of its possible data, in
the order of the scheme's points. A constant may be added to any row.
"""

from __future__ import annotations

import math
from functools import reduce

import numpy as np
from scipy.special import i0e, logsumexp

from dsp.arrays import Reals, Samples
from dsp.modulation.labels import bits_of
from dsp.modulation.schemes import Amplitude, Phase, Scheme


def bit_ratios(scheme: Scheme, likelihoods: Reals) -> Reals:
    """ln(P(0) / P(1)) of each bit, in the order sent."""
    width = scheme.bits_per_symbol
    is_one = bits_of(scheme.labels, width).reshape(-1, width).T.astype(bool)
    ratios = [
        logsumexp(likelihoods[:, ~ones], axis=1) - logsumexp(likelihoods[:, ones], axis=1)
        for ones in is_one
    ]
    return np.stack(ratios, axis=1).ravel()


def symbol_likelihoods(scheme: Scheme, variables: Samples, deviation: float) -> Reals:
    """The table for decision variables whose noise has this rms on each rail."""
    if isinstance(scheme, Amplitude):
        points = _level_likelihoods(scheme, variables, deviation)
    else:
        assert isinstance(scheme, Phase)
        turned = np.outer(variables, scheme.points.conj()) / deviation**2
        if not scheme.coherent:
            return _log_bessel(np.abs(turned + np.roll(variables, 1)[:, None] / deviation**2))
        points = turned.real
    return _step_likelihoods(scheme, points) if scheme.differential else points


def tone_likelihoods(envelopes: Reals, symbol_esn0: float, diversity: int) -> Reals:
    """The table for tones of unknown phase, from a row of envelopes for each, in units of σ."""
    pulses = _log_bessel(math.sqrt(2 * symbol_esn0 / diversity) * envelopes)
    return pulses.reshape(len(envelopes), -1, diversity).sum(axis=2).T


def _level_likelihoods(scheme: Amplitude, variables: Samples, deviation: float) -> Reals:
    """A partial response gives each datum several levels, of which the middle ones are likelier."""
    places = np.arange(scheme.received_levels)
    levels = 2 * places - places[-1]
    ways = reduce(np.convolve, [np.ones(scheme.levels) for tap in scheme.response if tap])
    data = scheme.data_of(places)

    def of_rail(values: Reals) -> Reals:
        heard = np.log(ways) - (values[:, None] - levels) ** 2 / (2 * deviation**2)
        columns = [logsumexp(heard[:, data == datum], axis=1) for datum in range(scheme.levels)]
        return np.stack(columns, axis=1)

    in_phase = of_rail(variables.real)
    if scheme.rails == 1:
        return in_phase
    return (in_phase[:, :, None] + of_rail(variables.imag)[:, None, :]).reshape(len(variables), -1)


def _step_likelihoods(scheme: Scheme, points: Reals) -> Reals:
    """Differential data: a step and a place, summed over the turn of the symbol before."""
    by_turn = points[:, scheme.steps.orbits]
    before = np.roll(logsumexp(by_turn, axis=2, keepdims=True), 1, axis=0)
    steps = [
        logsumexp(before + np.roll(by_turn, -step, axis=1), axis=1) for step in range(scheme.turns)
    ]
    return np.concatenate(steps, axis=1)


def _log_bessel(values: Reals) -> Reals:
    """ln I0, which is the likelihood of a signal whose phase is unknown."""
    return np.log(i0e(values)) + values
