"""Whether an interferer meets all stretches of symbols alike."""

from __future__ import annotations

import numpy as np

from dsp.channel.element import Element
from dsp.channel.interference import Interference, Tone
from dsp.link import Link
from dsp.link.interferer import Modulated

# An interferer this far down is under a twentieth of the way to a threshold.
_HARMLESS_CI_DB, _HARMLESS_DB_PER_BIT = 20.0, 6.0


def changes_slowly(element: Element, link: Link, symbols: int) -> bool:
    """Whether what it adds is worse for some stretches of symbols than for others."""
    harmless_db = _HARMLESS_CI_DB + _HARMLESS_DB_PER_BIT * link.modulation.bits_per_symbol
    if isinstance(element, Interference) and element.ci_db >= harmless_db:
        return False
    if isinstance(element, Tone):
        return _cycles_in_a_frame(element, link, symbols) < 1
    if isinstance(element, Modulated):
        return (element.symbol_rate or link.symbol_rate) < link.symbol_rate / 2
    return element.slow


def _cycles_in_a_frame(tone: Tone, link: Link, symbols: int) -> float:
    """How often a frame's decisions meet the tone's worst phase."""
    if abs(tone.offset) > link.band_edge:  # the receiver's filter stops it
        return np.inf
    alike_phases = 2 * link.modulation.rails  # half or quarter turns, which the decisions share
    step = alike_phases * tone.offset / link.symbol_rate
    return abs(step - round(step)) * symbols
