"""A link's noise at the DUT's input, and what the link's receiver makes of it."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import fft

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.link.chain import Chain, Setting
from dsp.link.link import Link
from dsp.noise.filtering import Energy, filtered, input_mixture
from dsp.noise.models import Measured
from dsp.noise.recorded import Recorded

_FILTER_SYMBOLS, _FINE = 256, 32
_FEWEST_SAMPLES, _FEWEST_CYCLES = 1.99, 0.9  # in a stretch


def beyond_prediction(link: Link) -> str:
    """Why no error rate is predicted in the link's noise, or nothing."""
    noise, scheme = link.noise, link.modulation
    if not noise.at_input:
        return ""
    if isinstance(noise, Recorded):
        return "the noise is a recording"
    if noise.aligned:
        return "what aligned bursts do depends on where the receiver samples"
    if not scheme.coherent or scheme.differential or link.receiver.detects_sequences:
        return "each decision joins several filter outputs, which a burst reaches unequally"
    return "an equalizer spreads each burst" if link.receiver.equalizer else ""


def beyond_sampling(link: Link, sample_rate: float, carrier: float = 0.0) -> str:
    """Why the prediction does not hold for such samples, with any real `carrier`; or nothing."""
    if not (stretch := link.noise.stretch):
        return ""
    if stretch * sample_rate < _FEWEST_SAMPLES:
        return "a burst lasts under two samples, so its effect depends on the receiver's timing"
    if carrier and stretch * carrier < _FEWEST_CYCLES:
        return "a burst is shorter than a cycle of the carrier, so it does not hit I and Q alike"
    return ""


def takes_apd_as_measured(link: Link) -> bool:
    """Whether a prediction leaves out the bursts that a survey found, since it cannot use them."""
    noise = link.noise
    return isinstance(noise, Measured) and not noise.duration and bool(beyond_prediction(link))


@lru_cache(maxsize=16)
def at_decisions(link: Link) -> Link:
    """The same link, with its noise as the receiver's filter leaves it."""
    noise = link.noise
    if not noise.at_input:
        return link
    if takes_apd_as_measured(link):
        return link.model_copy(update={"noise": noise.replace(duration=0, aligned=None)})
    if reason := beyond_prediction(link):
        raise InputError(f"no method predicts this link: {reason}; use bench simulate")
    assert noise.stretch
    mixture = input_mixture(noise, noise.stretch)
    heard = filtered(mixture, filter_energy(link), noise.stretch * link.symbol_rate)
    return link.model_copy(update={"noise": heard.as_noise()})


def filter_energy(link: Link) -> Energy:
    """The share of the receiving filter's energy before each time, in symbols from its middle."""
    chain = Chain(link.uncoded, _FILTER_SYMBOLS)
    response, steps = chain.sampler(Setting(0.0, 1.0))[0], link.sps
    if not link.time_limited and steps < _FINE:  # the response between the samples
        response = np.insert(
            response, chain.size // 2, np.zeros((_FINE - steps) * chain.pulse_count)
        )
        steps = _FINE
    taps = fft.ifft(response)
    energy = np.abs(taps if link.modulation.on_carrier else taps.real) ** 2
    energy = np.roll(energy, len(energy) // 2 - int(np.argmax(energy)))
    before, times = np.r_[0, np.cumsum(energy)] / energy.sum(), np.arange(len(energy) + 1) / steps
    times -= np.interp(0.5, before, times)

    def share_before(time: Reals) -> Reals:
        return np.interp(time, times, before)

    return share_before
