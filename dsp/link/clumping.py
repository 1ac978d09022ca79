"""How far a link's errors are known to come in bursts, before any has been counted."""

from __future__ import annotations

from dsp.codes import BlockCode, Convolutional
from dsp.link.link import Link

_USUAL_DISTANCES = 4  # whose events make most of a Viterbi decoder's errors near a BER of 1e-4


def least_clumping(link: Link, frame_bits: int = 0) -> float:
    """The variance of a count over its mean, which is about the errors in one burst.

    With `frame_bits`, frames of that length are counted, of which one block may hold several.

    >>> round(least_clumping(Link(code="convolutional"))), round(least_clumping(Link(code="ccsds")))
    (8, 59)
    """
    if frame_bits:
        return max([1.0, *(code.block_bits / frame_bits for code in link.code)])
    burst = 2.0 if link.receiver.detects_sequences else 1.0
    for code in reversed(link.code):
        if isinstance(code, Convolutional):
            spectrum = code.spectrum(_USUAL_DISTANCES)
            burst = max(burst, float(spectrum.wrong_bits.sum() / spectrum.events.sum()))
        elif isinstance(code, BlockCode):
            in_a_symbol = max(min(burst, code.symbol_bits / 2), 1.0)
            burst = max(burst, (code.t + 1) * float(code.code_rate) * in_a_symbol)
    return burst
