"""Flat fading, which no sample of some thousand symbols could show if it is slow."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import ClassVar

import numpy as np

from dsp.arrays import Reals, Samples
from dsp.channel.context import ChainContext
from dsp.channel.element import Element, is_fading
from dsp.channel.fading import Rayleigh
from dsp.errors import InputError
from dsp.link import Link

_QUANTILES = (0.0, 1e-9, 1e-6, 1e-4, 1e-2, 1.0)


def as_change_of_snr(link: Link) -> tuple[Link, Reals, Reals] | None:
    """The link without its fading, gains in dB and their probabilities, if that is all it does."""
    fades = [index for index, element in enumerate(link.channel) if is_fading(element)]
    scheme, receiver = link.modulation, link.receiver
    if (
        len(fades) != 1
        or scheme.decides_by_level
        or receiver.threshold_offset
        or receiver.equalizer
    ):
        return None
    before, (fade, *after) = link.channel[: fades[0]], link.channel[fades[0] :]
    if is_slow(fade, link):
        holds = all(element.linear and not element.additive for element in after)
        gains = fade.flat_gains(link.model_copy(update={"diversity": 1}))
    else:  # each pulse has a gain of its own, so a decision must rest on one symbol alone
        alone = not (before or after or receiver.timing_error or scheme.staggered)
        summed = link.diversity == 1 or link.noise.kind == "gaussian"
        holds, gains = alone and summed and not scheme.differential, fade.flat_gains(link)
    if not holds or gains is None:
        return None
    return link.model_copy(update={"channel": (*before, *after)}), *gains


def by_depth(link: Link) -> list[tuple[Link, float]]:
    """A link for each range of a slow fade's gains, and the probability of that range."""
    slow = [index for index, element in enumerate(link.channel) if is_slow(element, link)]
    if len(slow) > 1:
        raise InputError("no method predicts two slow fades in a row; use bench simulate")
    before, (fade, *after) = link.channel[: slow[0]], link.channel[slow[0] :]
    return [
        (link.model_copy(update={"channel": (*before, swept, *after)}), high - low)
        for low, high in pairwise(_QUANTILES)
        for swept in [_SweptFade(kind=fade.kind, low=low, high=high)]
    ]


def is_slow(element: Element, link: Link) -> bool:
    """Whether it is a flat fade whose gain stays the same over many symbols."""
    return isinstance(element, Rayleigh) and (element.doppler or math.inf) <= link.pulse_rate / 1000


def is_drawn(link: Link) -> bool:
    """Whether a prediction of this very link rests on the fades that it happens to draw."""
    return any(is_fading(each) and not isinstance(each, _SweptFade) for each in link.channel)


def fades(link: Link) -> bool:
    return any(map(is_fading, link.channel))


class _SweptFade(Element):
    """A gain that runs up and down between two quantiles of Rayleigh's distribution."""

    low: float
    high: float

    random: ClassVar[bool] = True

    def apply(self, samples: Samples, chain: ChainContext, rng: np.random.Generator) -> Samples:
        along = (np.arange(chain.size) / chain.size + rng.random()) % 1
        below = self.low + (self.high - self.low) * np.minimum(np.abs(2 * along - 1), 1 - 1e-9)
        return samples * np.sqrt(-np.log1p(-below))
