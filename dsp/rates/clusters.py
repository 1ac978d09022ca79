"""Which links err in clusters, so that no frame error rate follows from their symbol error rate.

A cluster costs one frame, however many errors it holds. A formula for independent errors then
asks for too much signal, and a lossy DUT seems to have no loss.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from dsp.channel.element import Element, is_fading
from dsp.channel.fading import Rayleigh
from dsp.link import Link
from dsp.noise.models import Gaussian
from dsp.rates.model.interference import changes_slowly
from dsp.rates.model.response import Reception
from dsp.rates.prediction import error_floor

# Counted frames of 64 symbols lie 0.05 dB from the formula at a correlation of 1/3.
_MOST_CORRELATION = 0.4
_NEIGHBOURS = 8  # symbols, over which the noise's correlation is looked at
_MOST_FRAME_FLOOR = 0.01  # the share of frames that the data's own patterns may cost


@lru_cache(maxsize=32)
def cause_of_clusters(link: Link, symbols: int) -> str:
    """Why the errors in a frame of so many symbols are not independent, or nothing."""
    for element in link.channel:
        if is_fading(element) and not _fades_symbol_by_symbol(element, link):
            return "these fades bring errors together, and do more than change the SNR slowly"
        if element.additive and changes_slowly(element, link, symbols):
            return f"the {element.kind} element changes so slowly that it brings errors together"
    if link.receiver.detects_sequences:
        return "a sequence detector makes its errors in bursts"
    if link.modulation.differential and not link.modulation.coherent:
        return "differential detection often makes its errors in pairs"
    return _cause_in_filters(link, symbols)


def _fades_symbol_by_symbol(element: Element, link: Link) -> bool:
    is_per_pulse = isinstance(element, Rayleigh) and element.doppler is None
    return is_per_pulse and not link.modulation.staggered


def _cause_in_filters(link: Link, symbols: int) -> str:
    steady = tuple(
        each for each in link.channel if not (each.additive or each.random or each.tracked)
    )
    link = link.model_copy(update={"channel": steady, "noise": Gaussian()})
    reception = Reception(link)
    if link.receiver.equalizer and not reception.taps.memoryless:
        return "an equalizer colours the noise, which brings errors together"
    if np.abs(reception.noise_correlation[1 : _NEIGHBOURS + 1]).max() > _MOST_CORRELATION:
        return "the receiver's filter gives neighbouring symbols much the same noise"
    if symbols * error_floor(link, "ser") > _MOST_FRAME_FLOOR:
        return "the eye is shut, so errors follow the patterns of the data"
    return ""
