"""One batch, from its data to its count. It holds all that it needs, so any machine can run it."""

from __future__ import annotations

import copy
import math
import threading
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Samples
from dsp.link import Link
from dsp.noise import NoiseSamples
from instruments.dut.software import Connection
from procedures.benches.batches.signals import OwnSignal, Signal, Transmission
from procedures.benches.batches.traffic import Traffic
from procedures.points.count import Count

_LEAD = 64, 256  # bits, and samples: noise alone lasts one to two times the longer
_TAIL = 512, 8192  # the same after the signal, to flush the DUT's filters and buffers
_CHUNK = 1 << 16  # samples that stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Batch:
    """`rms` is the signal's level, and `deviation` that of the noise on each rail."""

    number: int
    trials: int
    rng: np.random.Generator
    link: Link
    bit_rate: float
    traffic: Traffic
    signal: Signal
    connection: Connection
    rms: float
    noise: NoiseSamples
    deviation: float
    noise_start: float  # seconds into a recording of noise
    may_clip: bool

    def count(self, abandoned: threading.Event | None = None) -> Count:
        """Send it through the DUT. A second call sends the same samples again."""
        abandoned, rng = abandoned or threading.Event(), copy.deepcopy(self.rng)
        sent = self.signal.at_input(self.link, (self.number, self.trials), rng, abandoned)
        samples = self._with_noise(sent, rng)
        rails, step = rails_of(samples), self.connection.step
        clips = bool(step) and not -1 <= rails.min() <= rails.max() <= 1 - step
        if clips and not self.may_clip:
            return Count(fault="clipped")
        if clips:
            np.clip(rails, -1, 1 - step, out=rails)
        output = self.connection.exchange(samples, sent.sample_rate, abandoned)
        link = None if isinstance(self.signal, OwnSignal) else self.link
        return replace(self.traffic.check(sent.message, output, link), is_limited=clips)

    def _with_noise(self, sent: Transmission, rng: np.random.Generator) -> Samples:
        """The signal at its level, in noise that starts before it and ends after it."""
        per_bit = sent.sample_rate / self.bit_rate
        lead, tail = (max(math.ceil(bits * per_bit), least) for bits, least in (_LEAD, _TAIL))
        lead = int(rng.integers(lead, 2 * lead))
        start = 0.0 if self.link.noise.aligned else self.noise_start
        samples = self.noise.draw(
            lead + len(sent.samples) + tail, rng, start - lead / sent.sample_rate
        )
        samples *= self.deviation
        under, gain = samples[lead:-tail], self.rms / math.sqrt(sent.power)
        for first in range(0, len(under), _CHUNK):
            under[first : first + _CHUNK] += gain * sent.samples[first : first + _CHUNK]
        return samples


def rails_of(samples: Samples) -> Samples:
    """Real samples as they are, and complex ones as I and Q in turn."""
    return samples.view(samples.real.dtype)
