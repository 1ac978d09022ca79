"""Batches for a cold receiver: a burst at a random time and phase, and noise with no signal."""

from __future__ import annotations

import copy
import math
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import fft

from dsp.arrays import Samples
from dsp.bits import Count, stray_frames
from instruments.dut.program import DutError, Written
from instruments.dut.settings import FUNCTION, Dut
from instruments.dut.software import Output
from procedures.benches.batches.batch import Batch
from procedures.benches.batches.signals import Transmission
from procedures.benches.batches.timing import Timing
from procedures.benches.batches.traffic import as_written

RIGHT_BITS = 100  # in a row, which count as right data
STRAY_BYTES, NO_WITNESS = "stray_bytes", "no-witness"

_TIMES, _NANOSECONDS = ("earliest_ns", "latest_ns"), 1e9
_RINGING = 32  # samples, into which a delay by a part of one may spread the signal's end
_WITNESS_TRIES = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class Burst(Batch):
    """A batch that is counted from its very first frame or bit, whatever `dut.skip` says.

    Hardware gets `silence` seconds first. Then come `warm_up` seconds of noise, and the signal.
    """

    dut: Dut
    silence: float
    warm_up: float
    random_phase: bool
    lead_share: float = 1.0  # of the usual time from a receiver's start to the signal's
    follows_noise: bool = True  # in a call of its own, if the receiver is a function
    timings: tuple[Timing, ...] = ()  # the earliest and the latest, if its start is to be timed

    @classmethod
    def of(cls, batch: Batch, **keys: Any) -> Self:
        return cls(**vars(batch) | keys)

    def _transmission(self, rng: np.random.Generator, abandoned: threading.Event) -> Transmission:
        sent = super()._transmission(rng, abandoned)
        self._rest(sent, rng.spawn(1)[0], abandoned)
        return replace(sent, samples=_shifted(sent.samples, rng)) if self.random_phase else sent

    def _rest(self, sent: Transmission, rng: np.random.Generator, stop: threading.Event) -> None:
        """A program starts anew for each batch. Hardware and a function need time to lose lock."""
        if not self.dut.receive:
            stop.wait(self.silence)
        elif self.dut.receive == FUNCTION and self.follows_noise and not self.connection.step:
            noise = self.noise.draw(len(sent.samples), rng, self.noise_start)
            noise *= self.deviation
            with suppress(DutError):  # nothing is measured here
                self.connection.exchange(noise, sent.sample_rate, stop)

    def _margins(self, sent: Transmission, rng: np.random.Generator) -> tuple[int, int]:
        """A program's signal may come at once, so that no lead-in of noise hides a slow start."""
        lead, tail = super()._margins(sent, rng)
        if self.dut.receive:
            lead = int(self.lead_share * rng.integers(lead)) - sent.start
        return lead + round(self.warm_up * sent.sample_rate), tail

    def _check(self, sent: Transmission, output: Output, abandoned: threading.Event) -> Count:
        count = super()._check(sent, output, abandoned)
        if math.isinf(first := first_right(count, self.dut.counts_frames)):
            return count
        times = (round(_NANOSECONDS * each.fitted_to(sent).of(first)) for each in self.timings)
        return replace(count, events=count.events | dict(zip(_TIMES, times, strict=False)))


def start_times(count: Count) -> list[float]:
    """The earliest and the latest time that a burst's first right data can have had."""
    return [count.events.get(name, math.inf) / _NANOSECONDS for name in _TIMES]


def first_right(count: Count, frames: bool) -> float:
    """The number of a burst's first delivered frame, or of the first of `RIGHT_BITS` right bits."""
    if (places := count.places) is None:
        return math.inf
    is_bad = np.zeros(places.counted.stop, bool)
    is_bad[places.wrong] = True
    for start, stop in places.lost:
        is_bad[start:stop] = True
    bad = np.r_[-1, np.flatnonzero(is_bad), len(is_bad)]
    starts = bad[:-1][np.diff(bad) > (1 if frames else RIGHT_BITS)] + 1
    return float(starts[0]) if len(starts) else math.inf


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseAlone(Batch):
    """So many `samples` of the noise that goes with a burst, and no signal.

    A dead DUT gives no false frame either. So the `witness` burst follows, and must be received:
    by a program or a function, at the end of an input that is as long again.
    """

    empty: Transmission
    samples: int
    witness: Burst

    def _transmission(self, rng: np.random.Generator, abandoned: threading.Event) -> Transmission:
        return self.empty

    def _margins(self, sent: Transmission, rng: np.random.Generator) -> tuple[int, int]:
        return 0, self.samples

    def _check(self, sent: Transmission, output: Output, abandoned: threading.Event) -> Count:
        witness = self.witness
        failure = output.failure if isinstance(output, Written) else None
        if failure and not witness._means_nothing_decoded(output, abandoned):
            raise failure
        warm_up = self.samples / sent.sample_rate if witness.dut.receive else witness.warm_up
        for rng in copy.deepcopy(witness.rng).spawn(_WITNESS_TRIES):
            count = _Witness.of(witness, rng=rng, warm_up=warm_up, in_noise=output).count(abandoned)
            if STRAY_BYTES in count.events:
                return Count(events={STRAY_BYTES: count.events[STRAY_BYTES]})
        return Count(fault=NO_WITNESS)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Witness(Burst):
    """If it is received, it also shows how to read what the DUT gave `in_noise`."""

    in_noise: Output

    def _check(self, sent: Transmission, output: Output, abandoned: threading.Event) -> Count:
        count = super()._check(sent, output, abandoned)
        if count.errors == count.trials:
            return count

        def greeting() -> bytes:
            if not self.dut.receive:
                return b""
            short = replace(self, warm_up=0.0, trials=1)
            return as_written(short._exchange_clean(0.0, abandoned)[1]).data

        frames = stray_frames(
            self.in_noise if isinstance(self.in_noise, list) else as_written(self.in_noise).data,
            find=self.dut.framing.find,
            kiss=self.dut.data == "kiss",
            sent=sent.message.sent,
            delivery=as_written(output).data,
            greeting=greeting,
        )
        return Count(events={STRAY_BYTES: math.ceil(frames * self.dut.framing.bytes)})


def _shifted(samples: Samples, rng: np.random.Generator) -> Samples:
    """Later by a random part of a sample; and if it is complex, at a random carrier phase."""
    length, delay = len(samples) + _RINGING, rng.random()
    size = fft.next_fast_len(length + _RINGING, real=True)
    if np.iscomplexobj(samples):
        turns = np.exp(2j * np.pi * (rng.random() - delay * fft.fftfreq(size)))
        return np.asarray(fft.ifft(fft.fft(samples, size) * turns.astype(np.complex64))[:length])
    turns = np.exp(-2j * np.pi * delay * fft.rfftfreq(size))
    return np.asarray(
        fft.irfft(fft.rfft(samples, size) * turns.astype(np.complex64), size)[:length]
    )
