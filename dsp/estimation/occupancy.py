"""The time, bandwidth and energy that a signal spends on its payload."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.link import Link, occupied_band, random_spectrum
from dsp.modulation import OnTime
from dsp.rates.best_possible import best_frame_ebn0_db, capacity_ebn0_db

_SIDELOBE_SPS = 64  # a rectangular pulse has 1 % of its power beyond ten times its rate
_AT_REST, _LEAST_AT_REST = 0.3, 0.2  # of a keyed carrier's mean amplitude; and of its samples
_DATA_BIAS = 0.15  # of a burst's rms; headers and frame numbers may give it such a mean
_STEADY = 0.05  # the ripple of a constant envelope
_LEAST_GAPS = 0.1  # of the time that the signal is on, if they are to show what lies under it


@dataclass(frozen=True)
class Occupancy:
    """What the best possible modem is given: a payload, its airtime and a 99 % bandwidth."""

    payload_rate: float  # bits for each second that the signal is on
    bandwidth: float
    frame_bits: int = 0  # of payload; 0 for a stream of bits
    are_frames_apart: bool = False  # each in a burst of its own, so that no code spans several
    all_over_on: float = 1.0  # the signal's whole energy, over that while it is on
    power_share: float = 1.0  # of the power that an SNR counts, which includes any dc offset

    @property
    def bits_per_dimension(self) -> float:
        return self.payload_rate / (2 * self.bandwidth)

    def best_ebn0_db(self, rate: float) -> float:
        """The least Eb/N0 of a payload bit at which any modem has this FER, or a stream's BER.

        >>> round(Occupancy(payload_rate=1000, bandwidth=1000, frame_bits=512).best_ebn0_db(0.1), 2)
        0.37
        """
        if not self.frame_bits:
            return capacity_ebn0_db(self.bits_per_dimension, rate)
        return best_frame_ebn0_db(self.frame_bits, self.frame_bits / self.bits_per_dimension, rate)

    def least_ebn0_db(self, rate: float) -> float:
        """The same, but capacity for frames that may share a code, and so beat their own limit."""
        if self.are_frames_apart:
            return self.best_ebn0_db(rate)
        return capacity_ebn0_db(self.bits_per_dimension, rate, frames=bool(self.frame_bits))


def link_bandwidth(link: Link) -> float:
    """The band that holds 99 % of the power of the link's transmitter, on random data.

    >>> round(link_bandwidth(Link(scheme="qpsk", symbol_rate=1000, rolloff=0.35)))
    1167
    """
    return _bandwidth_of(link.uncoded.replace(channel=[], samples_per_symbol=None))


@lru_cache(maxsize=64)
def _bandwidth_of(sender: Link) -> float:
    if sender.time_limited:
        sender = sender.replace(samples_per_symbol=max(sender.sps, _SIDELOBE_SPS))
    lines = random_spectrum(sender)
    order = np.argsort(lines.frequency)
    low, high = occupied_band(lines.frequency[order], lines.power[order])
    return high - low


def dc_offset(samples: Samples, on: OnTime) -> complex:
    """The samples' mean; but 0 if that is a carrier, as in on-off keying or phase modulation.

    If there are gaps, an offset lies in them and in the bursts alike.
    """
    precise, sent = np.result_type(samples, float), on.without_gaps(samples)
    mean = sent.mean(dtype=precise).item()
    if _has_gaps(samples, on):
        in_gaps = (samples.sum(dtype=precise).item() - mean * on.length) / (
            len(samples) - on.length
        )
        is_filler = abs(in_gaps) > abs(mean) + _DATA_BIAS * on.power**0.5
        return 0j if is_filler else complex(in_gaps)
    envelope = np.abs(sent)
    is_keyed = np.mean(envelope < _AT_REST * abs(mean)) > _LEAST_AT_REST
    is_steady = np.iscomplexobj(sent) and envelope.std() < _STEADY * envelope.mean()
    return 0j if is_keyed or is_steady else complex(mean)


def _has_gaps(samples: Samples, on: OnTime) -> bool:
    return len(samples) - on.length > _LEAST_GAPS * on.length


def signal_bandwidth(samples: Samples, sample_rate: float, on: OnTime | None = None) -> float:
    """The band that holds 99 % of the power. With `on`, the hiss that the gaps show is left out."""
    size = fft.next_fast_len(len(samples))
    power = _periodogram(samples, size)
    if on and _has_gaps(samples, on):
        gaps = samples.copy()
        for start, end in on.spans:
            gaps[start:end] = 0
        hiss = _periodogram(gaps, size) * on.length / (len(samples) - on.length)
        power = _periodogram(samples - gaps, size) - hiss
    if np.iscomplexobj(samples):  # the band may straddle half the sample rate
        turns = np.angle(power @ np.exp(2j * np.pi * np.arange(size) / size)) / (2 * np.pi)
        power = np.roll(power, round((0.5 - turns) * size))
    low, high = occupied_band(np.arange(len(power)) * sample_rate / size, power)
    return high - low


def _periodogram(samples: Samples, size: int) -> Reals:
    transform = fft.fft if np.iscomplexobj(samples) else fft.rfft
    return np.abs(transform(samples, size)).astype(float) ** 2
