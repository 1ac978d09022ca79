"""A convolutional code's trellis, and the distances between its paths.

A register holds K bits, with the newest as the most significant. Its low K - 1 bits are the
state that a branch leaves, and its high K - 1 bits are the state that it enters.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from dsp.arrays import Bits, Integers, Reals


class DistanceSpectrum(NamedTuple):
    """The error events at each Hamming distance that has any, from the free distance upward.

    Counts are for each information bit, so a punctured code's are the mean over its period.
    """

    distances: Integers
    events: Reals
    wrong_bits: Reals


class Trellis(NamedTuple):
    """The generators, and for each a row of puncturing in which "1" is a bit that is sent."""

    constraint_length: int
    generators: tuple[int, ...]
    puncturing: tuple[str, ...]

    @property
    def sent(self) -> Bits:
        """Whether an output is sent, by step of the period and by generator."""
        return np.array([[int(mark) for mark in row] for row in self.puncturing], np.uint8).T

    @property
    def outputs(self) -> Bits:
        """The coded bits, by register and by generator."""
        registers = range(1 << self.constraint_length)
        parities = [
            [(each & taps).bit_count() % 2 for taps in self.generators] for each in registers
        ]
        return np.array(parities, np.uint8)

    @property
    def weights(self) -> Integers:
        """How many ones a branch sends, by step of the period and by register."""
        return self.sent.astype(int) @ self.outputs.T


@functools.cache
def is_catastrophic(trellis: Trellis) -> bool:
    """Whether a few channel errors, or none, can cause any number of wrong bits."""
    silent = trellis.weights == 0
    silent[:, 0] = False  # the right path itself
    states = silent.shape[1] // 2
    entered = np.arange(2 * states) >> 1
    # Keep the nodes from which a path can go on for ever without sending a one.
    goes_on = np.ones((len(silent), states), bool)
    while True:
        branches = silent & np.roll(goes_on, -1, axis=0)[:, entered]
        remaining = branches[:, :states] | branches[:, states:]
        if np.array_equal(remaining, goes_on):
            return bool(goes_on.any() or _count_events(trellis, 0)[0].any())
        goes_on = remaining


@functools.cache
def distance_spectrum(trellis: Trellis, terms: int) -> DistanceSpectrum:
    """The first `terms` terms of a code that is not catastrophic."""
    farthest = 2 * terms + trellis.constraint_length
    while True:
        events, wrong_bits = _count_events(trellis, farthest)
        distances = np.flatnonzero(events)[:terms]
        if len(distances) == terms:
            return DistanceSpectrum(distances, events[distances], wrong_bits[distances])
        farthest *= 2


def _count_events(trellis: Trellis, farthest: int) -> Reals:
    """The events, and their wrong bits, at each distance from 0 to `farthest`."""
    weights = trellis.weights
    period, states = len(weights), weights.shape[1] // 2
    ended = np.zeros((2, farthest + 1))
    # The number of paths and the sum of their wrong bits, by step, state and distance so far.
    paths = np.zeros((2, period, states, farthest + 1))
    paths[0, :, 0, 0] = 1
    leaving = True
    while paths.any():
        branches = np.concatenate([paths, paths], axis=2)
        branches[1, :, states:] += branches[0, :, states:]
        if leaving:
            branches[:, :, 0] = 0
            leaving = False
        moved = np.zeros_like(branches)
        for weight in range(min(weights.max(), farthest) + 1):
            chosen = weights == weight
            moved[:, chosen, weight:] = branches[:, chosen, : farthest + 1 - weight]
        paths = np.roll(moved[:, :, 0::2] + moved[:, :, 1::2], 1, axis=1)
        ended += paths[:, :, 0].sum(axis=1)
        paths[:, :, 0] = 0
    return ended / period
