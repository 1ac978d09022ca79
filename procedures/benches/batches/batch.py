"""One batch, from its data to its count. It holds all that it needs, so any machine can run it."""

from __future__ import annotations

import copy
import math
import threading
import zlib
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Samples
from dsp.bits import Count
from dsp.link import Link
from dsp.noise import NoiseSamples
from instruments.dut.program import Written
from instruments.dut.software import Connection, Output
from procedures.benches.batches.signals import OwnSignal, Signal, Transmission
from procedures.benches.batches.traffic import FrameTraffic, Message, Traffic

ROUNDING_SHARE = 0.002  # of the noise's power, or 0.01 dB

_LEAD = 64, 256  # bits, and samples: noise alone lasts one to two times the longer
_TAIL = 512, 8192  # the same after the signal, to flush the DUT's filters and buffers
_CHUNK = 1 << 16  # samples that stay in the processor's cache
_CLEAN = 0.01  # the noise on a clean signal, since some decoders fail on exact silence
_FULLEST = 0.95  # of full scale
_LEAST_STEPS = 12  # in the signal's rms, for its rounding errors to be like white noise
_DIGEST_STRIDE = 61  # noise is on every sample, so a few of them tell two batches apart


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
    eased: Link | None = None  # a link with fewer impairments, to send on this one's noise
    usual_rms: float | None = None  # at which a clean signal is tried, if `rms` is off

    def count(self, abandoned: threading.Event | None = None) -> Count:
        """Send it through the DUT. A second call sends the same samples again."""
        abandoned, rng = abandoned or threading.Event(), copy.deepcopy(self.rng)
        sent = self._transmission(rng, abandoned)
        step = self.connection.step
        if not self.connection.has_free_level:
            samples = self._with_noise(sent, rng)
        elif (raised := self._above_rounding(sent, rng)) is not None:
            samples = raised
        else:
            note = "8-bit samples cannot hold both the peaks and the weakest part of this batch"
            return Count(fault="out-of-range", note=note)
        rails = rails_of(samples)
        clips = bool(step) and not -1 <= rails.min() <= rails.max() <= 1 - step
        if clips and not self.may_clip:
            return Count(fault="clipped")
        if clips:
            np.clip(rails, -1, 1 - step, out=rails)

        digest = zlib.crc32(samples[::_DIGEST_STRIDE].tobytes())
        output = self.connection.exchange(samples, sent.sample_rate, abandoned)
        count = self._check(sent, output, abandoned)
        places = count.places and replace(count.places, digest=digest)
        return replace(count, is_limited=clips and not count.fault, places=places)

    def _transmission(self, rng: np.random.Generator, abandoned: threading.Event) -> Transmission:
        """It leaves `rng` where the batch's own link does, so that the noise is the same."""
        batch, at_first = (self.number, self.trials), copy.deepcopy(rng)
        sent = self.signal.at_input(self.link, batch, rng, abandoned)
        if self.eased is None:
            return sent
        # Any channel pads the DUT's own signal, so a delay of nothing keeps it in its place.
        is_bare = self.link.channel and not self.eased.channel
        eased = self.eased.replace(channel=[{"kind": "delay"}]) if is_bare else self.eased
        return self.signal.at_input(eased, batch, at_first, abandoned)

    def _check(self, sent: Transmission, output: Output, abandoned: threading.Event) -> Count:
        failure = output.failure if isinstance(output, Written) else None
        if failure and not self._means_nothing_decoded(output, abandoned):
            raise failure
        link = None if isinstance(self.signal, OwnSignal) else self.link
        count = self.traffic.check(sent.message, output, link)
        if failure and count.errors < count.trials:
            raise failure
        if count.errors == count.trials and (note := self._why_unreadable(output, abandoned)):
            return Count(fault="no-sync", note=note)
        return count

    @property
    def _clean_rms(self) -> float:
        return self.usual_rms or self.rms

    def _means_nothing_decoded(self, failed: Output, abandoned: threading.Event) -> bool:
        """Whether a program that failed does well on a clean signal, and fails alike on none."""

        def ending_at(rms: float) -> int | None:
            return _failing_status(self._exchange_clean(rms, abandoned)[1])

        return ending_at(self._clean_rms) is None and ending_at(0.0) == _failing_status(failed)

    def _why_unreadable(self, output: Output, abandoned: threading.Event) -> str:
        """Output with no frame in it is a FER of 1 only if a clean signal's frames are found."""
        traffic = self.traffic
        if not isinstance(traffic, FrameTraffic) or not traffic.may_be_unreadable(output):
            return ""
        clean = traffic.check(*self._exchange_clean(self._clean_rms, abandoned), None)
        if clean.errors < clean.trials:
            return ""
        return (
            f"{clean.note}. Even on a clean signal its output holds no sent payload, as bytes, hex "
            "or base64: it decodes nothing, prints another form, or dut.frames.find misses them"
        )

    def _exchange_clean(self, rms: float, abandoned: threading.Event) -> tuple[Message, Output]:
        """Send the batch at this level with no channel, and next to no noise."""
        rng, link = copy.deepcopy(self.rng), self.link.replace(channel=())
        sent = self.signal.at_input(link, (self.number, self.trials), rng, abandoned)
        samples = replace(self, rms=rms, deviation=_CLEAN * self._clean_rms)._with_noise(sent, rng)
        if step := self.connection.step:
            np.clip(rails_of(samples), -1, 1 - step, out=rails_of(samples))
        return sent.message, self.connection.exchange(samples, sent.sample_rate, abandoned)

    def _above_rounding(self, sent: Transmission, rng: np.random.Generator) -> Samples | None:
        """The samples, raised until rounding adds next to nothing to the noise; None if it must.

        No one level of 8-bit samples serves every SNR. Where the signal's own peaks end the
        raising, the rounding is counted as part of the noise, and so much less is added.
        """
        step = self.connection.step
        samples = self._with_noise(sent, copy.deepcopy(rng))
        rounding = step**2 / 12
        room = max(_FULLEST / float(np.abs(rails_of(samples)).max()), 1.0)
        wanted = math.sqrt(rounding / ROUNDING_SHARE) / self.deviation if self.deviation else room
        gain = min(max(wanted, 1.0), room)
        if gain < wanted:
            if gain * self.rms < _LEAST_STEPS * step:
                return None
            variance = max(self.deviation**2 - rounding / gain**2, 0.0)
            samples = replace(self, deviation=math.sqrt(variance))._with_noise(sent, rng)
        samples *= gain
        return samples

    def _with_noise(self, sent: Transmission, rng: np.random.Generator) -> Samples:
        """The signal at its level, in noise that starts before it and ends after it."""
        lead, tail = self._margins(sent, rng)
        start = 0.0 if self.link.noise.aligned else self.noise_start
        samples = self.noise.draw(
            lead + len(sent.samples) + tail, rng, start - lead / sent.sample_rate
        )
        samples *= self.deviation
        under, signal = samples[max(lead, 0) : -tail], sent.samples[max(-lead, 0) :]
        gain = self.rms / math.sqrt(sent.power)
        for first in range(0, len(under), _CHUNK):
            under[first : first + _CHUNK] += gain * signal[first : first + _CHUNK]
        return samples

    def _margins(self, sent: Transmission, rng: np.random.Generator) -> tuple[int, int]:
        """The samples of noise alone before and after `sent`, whose start a negative lead cuts."""
        per_bit = sent.sample_rate / self.bit_rate
        lead, tail = (max(math.ceil(bits * per_bit), least) for bits, least in (_LEAD, _TAIL))
        return int(rng.integers(lead, 2 * lead)), tail


def _failing_status(output: Output) -> int | None:
    """It is 0 for a program that only wrote no file, and None for one that did not fail."""
    return output.status if isinstance(output, Written) and output.failure else None


def rails_of(samples: Samples) -> Samples:
    """Real samples as they are, and complex ones as I and Q in turn."""
    return samples.view(samples.real.dtype)
