"""The power that the transmitter's filters take from the signal (Altınkaya, 1990, section 3.3)."""

from __future__ import annotations

import math

import numpy as np

from dsp.channel.element import Filter, pass_through
from dsp.link import Link
from dsp.link.chain import probe


def filter_losses_db(link: Link) -> list[tuple[Filter, float]]:
    """Each filter before the receiver, and the signal's power at its input over that at its output.

    The SNR counts the power at the receiver's input, so no error rate includes these.

    >>> link = Link(scheme="qpsk", pulse="rectangular", channel=[{"kind": "butterworth", "bt": 1}])
    >>> [round(loss, 2) for _, loss in filter_losses_db(link)]
    [1.21]
    """
    filters = {
        index: each
        for index, each in enumerate(link.channel)
        if isinstance(each, Filter) and not each.in_receiver
    }
    if not filters:
        return []
    chain, symbols = probe(link)
    sent, losses = chain.transmit(symbols), []
    for index, each in filters.items():
        before = chain.propagate(sent, part=slice(index))
        after = pass_through(each, before, chain, np.random.default_rng(0))
        losses.append((each, 20 * math.log10(np.linalg.norm(before) / np.linalg.norm(after))))
    return losses
