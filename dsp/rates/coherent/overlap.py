"""Errors that cross two boundaries at once, which a sum over boundaries counts twice.

A symbol with both rails wrong is one wrong symbol, and a phase that crosses two lines of the same
Gray bit has that bit right. This is a small share of the errors and changes slowly, so a sample
of decision variables gives it well, even at rates that the sample could never give itself.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsp.arrays import Integers, Reals, Samples
from dsp.modulation.schemes import Amplitude, Scheme
from dsp.noise.models import Noise
from dsp.rates.model.margins import SYMBOLS, along, boundaries, directions, merge

_SAMPLE, _RAYS = 1 << 12, 1 << 13
_NEAREST, _FARTHEST = 1e-9, 1e9


def distinct_share(
    scheme: Scheme, centres: Samples, targets: Samples, noise: Noise
) -> Callable[[float], Reals]:
    """True wrong symbols and wrong bits over their sums by boundary, for a given rms noise."""
    if len(centres) > _SAMPLE:
        chosen = np.random.default_rng(0).choice(len(centres), _SAMPLE, replace=False)
        centres, targets = centres[chosen], targets[chosen]
    apart = isinstance(scheme, Amplitude) and scheme.gray and noise.kind == "gaussian"
    return (_rail_by_rail if apart else _along_rays)(scheme, centres, targets, noise)


def _rail_by_rail(
    scheme: Scheme, centres: Samples, targets: Samples, noise: Noise
) -> Callable[[float], Reals]:
    """Gaussian noise on one rail is independent of that on the other."""
    rails = []
    for direction in directions(scheme):
        places, sides, costs = boundaries(scheme, direction, targets)
        counting = np.nonzero(costs[SYMBOLS])
        distances = sides * (places - along(centres, direction)[:, None])
        rails.append((counting[0], distances[counting], costs[SYMBOLS][counting]))

    def share(noise_rms: float) -> Reals:
        i, q = (
            np.bincount(owners, costs * noise.rail_tail(distances / noise_rms), len(centres))
            for owners, distances, costs in rails
        )
        return np.array([1 - i @ q / (np.sum(i + q) or 1), 1])

    return share


def _along_rays(
    scheme: Scheme, centres: Samples, targets: Samples, noise: Noise
) -> Callable[[float], Reals]:
    """Circular noise moves a variable along a ray of uniform angle, as far as its APD says.

    Along each ray the scheme's own slicer tells what is wrong.
    """
    centres, targets, rays = _with_rays(centres, targets)
    radii, steps, summed_start = [], [], np.zeros(2)
    for direction in directions(scheme):
        places, sides, costs = boundaries(scheme, direction, targets)
        gaps = places - along(centres, direction)[:, None]
        speeds = along(rays, direction)[:, None]
        radii.append(_crossings(gaps, speeds))
        steps.append(costs * np.sign(sides * speeds) * (gaps * np.where(speeds, speeds, 1) > 0))
        summed_start += np.sum(costs * (sides * gaps < 0), axis=(1, 2))

    crossings = np.hstack(radii)
    order = np.argsort(crossings, axis=1)
    crossings = np.take_along_axis(crossings, order, axis=1)
    summed = np.take_along_axis(np.concatenate(steps, axis=2), order[None], axis=2)
    decided = _between(scheme, centres, rays, crossings)
    true = scheme.error_costs[:, scheme.nearest(targets)[:, None], decided]

    start = np.r_[true[:, :, 0].sum(axis=1), summed_start]
    met = crossings < _FARTHEST
    log_radii, changes = merge(
        np.log(crossings[met]), np.vstack([np.diff(true), summed])[:, met], 1e-3
    )

    def share(noise_rms: float) -> Reals:
        true, summed = np.split(
            start + changes @ noise.exceedance(np.exp(log_radii) / noise_rms), 2
        )
        return np.divide(true, summed, out=np.ones(2), where=summed > 1e-280)

    return share


def paired_share(
    scheme: Scheme, centres: Samples, targets: Samples, noise: Noise, *, in_order: bool
) -> Callable[[float], Reals]:
    """What a differential decoder's errors cost, over what they would if each came alone.

    Two wrong turns in a row may make a right step. The variables are a loop `in_order`, or else
    any is as likely to follow any other.
    """
    if in_order:
        centres, targets = np.resize(centres, 2 * _RAYS), np.resize(targets, 2 * _RAYS)
    centres, targets, rays = _with_rays(centres, targets)
    if in_order:
        rays = np.random.default_rng(0).permutation(rays)
    radii = []
    for direction in directions(scheme):
        gaps = boundaries(scheme, direction, targets[:1])[0] - along(centres, direction)[:, None]
        radii.append(_crossings(gaps, along(rays, direction)[:, None]))
    crossings, code = np.sort(np.hstack(radii), axis=1), scheme.steps
    turn, place = code.split(scheme.nearest(targets)[:, None])
    turned, placed = code.split(_between(scheme, centres, rays, crossings))
    errors, each = (turned - turn) % code.turns, np.arange(code.turns)
    after = code.costs[:, place, placed, errors - each[:, None, None]]  # each error before it
    alone = code.costs[:, place[:, 0], place[:, 0], -each[:, None]]

    def share(noise_rms: float) -> Reals:
        passed = noise.exceedance(crossings / noise_rms) * (crossings < _FARTHEST)
        chances = -np.diff(passed, prepend=1, append=0)
        turns = np.array([np.sum(chances, axis=1, where=errors == error) for error in each])
        before = np.roll(turns, 1, axis=1) if in_order else turns.mean(axis=1, keepdims=True)
        costs = np.einsum("ctnj,nj->ctn", after, chances)
        true = np.sum(costs * before, axis=(1, 2))
        apart = costs[:, 0].sum(axis=1) + np.sum(alone * before, axis=(1, 2))
        return np.divide(true, apart, out=np.ones(2), where=apart > 1e-280)

    return share


def _with_rays(centres: Samples, targets: Samples) -> tuple[Samples, Samples, Samples]:
    """The variables, repeated so that each has rays all round."""
    centres, targets = (np.tile(each, max(_RAYS // len(each), 1)) for each in (centres, targets))
    return centres, targets, np.exp(2j * np.pi * (np.arange(len(centres)) + 0.5) / len(centres))


def _crossings(gaps: Reals, speeds: Reals) -> Reals:
    """How far along its ray each boundary lies."""
    radius = gaps / np.where(speeds, speeds, _NEAREST)
    return np.where(radius > 0, radius.clip(_NEAREST, _FARTHEST), _FARTHEST)


def _between(scheme: Scheme, centres: Samples, rays: Samples, crossings: Reals) -> Integers:
    """The point that is decided before, between and after each ray's crossings."""
    ends = np.pad(crossings, [(0, 0), (1, 1)], constant_values=(0, _FARTHEST))
    return scheme.nearest(centres[:, None] + rays[:, None] * (ends[:, :-1] + ends[:, 1:]) / 2)
