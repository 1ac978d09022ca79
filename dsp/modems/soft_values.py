"""Log-likelihoods in white Gaussian noise, with no max-log approximation.

A table of likelihoods has a row for each symbol, and a column for each of its possible data, in
the order of the scheme's points. A constant may be added to any row.
"""

from __future__ import annotations

import math
from functools import reduce

import numpy as np
from scipy.special import i0e, logsumexp

from dsp.arrays import Integers, Reals, Samples
from dsp.link import Chain
from dsp.modulation.labels import bits_of, gray_map
from dsp.modulation.schemes import Amplitude, Phase, Scheme


def symbol_ratios(scheme: Scheme, variables: Samples, deviation: float) -> Reals:
    """ln(P(0) / P(1)) of each bit, from decision variables whose noise has this rms on a rail."""
    if not isinstance(scheme, Amplitude) or scheme.differential or scheme.bit_map:
        return bit_ratios(scheme, symbol_likelihoods(scheme, variables, deviation))
    # Each rail has bits of its own, which spares a table of all the points.
    rails = np.stack([variables.real, variables.imag][: scheme.rails], axis=1).ravel()
    return _label_ratios(gray_map(scheme.levels), _rail_likelihoods(scheme, rails, deviation))


def bit_ratios(scheme: Scheme, likelihoods: Reals) -> Reals:
    """ln(P(0) / P(1)) of each bit, in the order sent."""
    return _label_ratios(scheme.labels, likelihoods)


def _label_ratios(labels: Integers, likelihoods: Reals) -> Reals:
    width = len(labels).bit_length() - 1
    is_one = bits_of(labels, width).reshape(-1, width).T.astype(bool)
    ratios = [_log_sum(likelihoods.T[~ones]) - _log_sum(likelihoods.T[ones]) for ones in is_one]
    return np.stack(ratios, axis=1).ravel()


def _log_sum(rows: Reals) -> Reals:
    """`logsumexp` down the columns, which takes SciPy several times as long for so few rows."""
    if len(rows) == 1:
        return rows[0]
    largest = rows.max(axis=0)
    return largest + np.log(np.exp(rows - largest).sum(axis=0))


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


def tone_envelopes(chain: Chain, outputs: Samples) -> Reals:
    """A row for each tone from the outputs of `receive_filters`, as if their gain were 1."""
    filters = chain.receive_filters
    if not chain.scheme.tone_spacing:  # the filters match the tones' difference and their sum
        to_tones = np.array([[-1, 1], [1, 1]])
        filters, outputs = to_tones @ filters, to_tones @ outputs
    return np.abs(outputs) / np.sqrt(np.mean(np.abs(filters) ** 2, axis=1, keepdims=True))


def tone_likelihoods(envelopes: Reals, symbol_esn0: float, diversity: int) -> Reals:
    """The table for tones of unknown phase, from a row of envelopes for each, in units of σ."""
    pulses = _log_bessel(math.sqrt(2 * symbol_esn0 / diversity) * envelopes)
    return pulses.reshape(len(envelopes), -1, diversity).sum(axis=2).T


def _level_likelihoods(scheme: Amplitude, variables: Samples, deviation: float) -> Reals:
    in_phase = _rail_likelihoods(scheme, variables.real, deviation)
    if scheme.rails == 1:
        return in_phase
    quadrature = _rail_likelihoods(scheme, variables.imag, deviation)
    return (in_phase[:, :, None] + quadrature[:, None, :]).reshape(len(variables), -1)


def _rail_likelihoods(scheme: Amplitude, values: Reals, deviation: float) -> Reals:
    """A partial response gives each datum several levels, of which the middle ones are likelier."""
    places = np.arange(scheme.received_levels)
    levels = 2 * places - places[-1]
    ways = reduce(np.convolve, [np.ones(scheme.levels) for tap in scheme.response if tap])
    data = scheme.data_of(places)
    heard = np.log(ways)[:, None] - (values - levels[:, None]) ** 2 / (2 * deviation**2)
    return np.stack([_log_sum(heard[data == datum]) for datum in range(scheme.levels)]).T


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
