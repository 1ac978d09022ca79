"""When each frame or bit of a burst is on the air, from the moment that its signal starts."""

from __future__ import annotations

import copy
import math
import threading
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Reals
from dsp.codes import Code, Convolutional
from dsp.link import Link
from procedures.benches.batches.batch import Batch
from procedures.benches.batches.signals import OwnSamples, Transmission
from procedures.benches.batches.traffic import FrameTraffic

_LONGER = 3  # a second transmission has so many times the data, and the same preamble
_CLEAR_DIFFERENCE = 0.5  # of the signal's rms
_LEAST_SHARED = 0.25  # of a payload; with less, the signals differ for some other reason


@dataclass(frozen=True, eq=False)
class Timing:
    """A bit's time is its start, and a frame's time is its end. Times are in seconds.

    `spans` has the start and end of each stretch in which the signal is on. Of that time, a
    preamble takes `lead`, and then each frame or bit takes `pace`. Frames in the waveform of a
    `coded` link end with the last coded bit that they need.
    """

    spans: Reals
    count: int
    frames: bool
    lead: float
    pace: float
    coded: Link | None = None

    @property
    def seconds(self) -> float:
        """The whole burst's length."""
        return max(float(self.spans[-1, 1]), self.of(self.count))

    def of(self, number: float) -> float:
        """The time of the frame or bit with this number, where an infinite one never comes."""
        if math.isinf(number):
            return math.inf
        passed = min(int(number) + self.frames, self.count)
        if link := self.coded:
            bits, whole = (round(each * self.pace * link.bit_rate) for each in (passed, self.count))
            return _coded_bits_for(link.code, bits, whole) / link.uncoded.bit_rate
        per_frame, spare = divmod(len(self.spans), self.count)
        if self.frames and not spare:
            return float(self.spans[passed * per_frame - 1, 1])
        on_time = self.lead + passed * self.pace
        return float(np.interp(on_time, _on_times(self.spans), self.spans.ravel()))

    def fitted_to(self, sent: Transmission) -> Timing:
        """The timing of another burst, whose gaps and preamble may be longer or shorter."""
        longer = sent.on_seconds - float(np.diff(self.spans).sum())
        return replace(self, spans=_spans_of(sent), lead=self.lead + longer)


def timings_of(batch: Batch, frames: bool) -> tuple[Timing, Timing]:
    """The earliest and the latest timing that bursts like this one can have.

    They differ for a recording with no gap between its frames, whose preamble cannot be seen.
    """
    sent = transmission_of(batch)
    count, own = len(sent.message.sent), sent.own
    even = Timing(_spans_of(sent), count, frames, 0.0, sent.on_seconds / count)
    if own is None:
        return (replace(even, coded=batch.link if frames and batch.link.code else None),) * 2

    def at_pace(pace: float) -> Timing:
        pace = min(max(pace, batch.traffic.bits_per_trial / batch.bit_rate), even.pace)
        return replace(even, lead=sent.on_seconds - count * pace, pace=pace)

    if own.send is None:
        return even, at_pace(0.0)
    longer = transmission_of(replace(batch, number=batch.number + 1, trials=_LONGER * batch.trials))
    timing = at_pace((longer.on_seconds - sent.on_seconds) / (len(longer.message.sent) - count))
    # That lead also holds whatever follows the data, which does not delay the first of them.
    assert longer.own
    lead = data_start = _first_difference(own, longer.own)
    if isinstance(traffic := batch.traffic, FrameTraffic):
        # The first frame, sent alone, is the same signal up to its end.
        same_until = _first_difference(own, own.send(traffic.message_of(sent.message.sent[:1])))
        lead = same_until - timing.pace
        is_seen = same_until - data_start > _LEAST_SHARED * traffic.bits_per_trial / batch.bit_rate
    else:
        is_seen = _first_difference(own, own.send(sent.message)) > data_start
    return (replace(timing, lead=lead) if is_seen and lead < timing.lead else timing,) * 2


def transmission_of(batch: Batch) -> Transmission:
    """The signal of a batch, which is not sent."""
    rng = copy.deepcopy(batch.rng)
    return batch.signal.at_input(batch.link, (batch.number, batch.trials), rng, threading.Event())


def _coded_bits_for(codes: tuple[Code, ...], bits: int, whole: int) -> int:
    """How many coded bits a decoder needs for the first `bits` of a burst that has `whole`."""
    for code in codes:
        size = code.block_bits
        bits, whole = (code.coded_length(each + -each % size) for each in (bits, whole))
        if isinstance(code, Convolutional) and code.interleaver:
            bits = min(bits + -bits % math.prod(code.interleaver), whole)
    return bits


def _spans_of(sent: Transmission) -> Reals:
    if sent.own is None:
        return np.array([[0.0, sent.on_seconds]])
    return np.asarray((sent.own.on.spans - sent.own.on.spans[0, 0]) / sent.sample_rate)


def _on_times(spans: Reals) -> Reals:
    """For each edge of the spans in turn, how long the signal has been on by then."""
    lengths = np.diff(spans).ravel()
    ends = np.cumsum(lengths)
    return np.column_stack([ends - lengths, ends]).ravel()


def _first_difference(one: OwnSamples, other: OwnSamples) -> float:
    """How long a signal has been on when it first differs from another, as its data begin."""
    first, second = (each.on.without_gaps(each.samples) for each in (one, other))
    shared = min(len(first), len(second))
    differs = np.abs(first[:shared] - second[:shared]) > _CLEAR_DIFFERENCE * one.on.power**0.5
    return int(np.argmax(np.r_[differs, True])) / one.sample_rate
