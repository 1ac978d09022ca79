"""What others add to a signal (Wu, 1986, chapter 8). Powers are relative to the signal's own."""

from __future__ import annotations

import math
from itertools import count
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dsp.arrays import Samples
from dsp.channel.context import ChainContext, oscillator
from dsp.channel.element import Element
from dsp.channel.views import LinkView
from dsp.errors import InputError
from dsp.units import Decibels, Hertz


class Interference(Element):
    """A signal `ci_db` below the wanted one, `offset` from the band's centre (or from dc)."""

    ci_db: Decibels = Field(ge=-40, le=200)
    offset: Hertz = 0.0

    additive: ClassVar[bool] = True
    needs_envelope: ClassVar[bool] = False

    def _shifted(self, spectrum: Samples, chain: ChainContext, rng: np.random.Generator) -> Samples:
        """The samples of a unit-power spectrum, at the offset and the level, in a random phase.

        The carrier has whole cycles in the loop. Their number shares no factor with that of the
        symbols, so that the decisions meet every phase equally often, even with no offset.
        """
        nearest = round(abs(self.offset) * chain.size / chain.sample_rate)
        cycles = next(k for k in count(max(nearest, 1)) if math.gcd(k, chain.pulse_count) == 1)
        cycles = -cycles if self.offset < 0 else cycles
        moved = np.roll(spectrum, cycles) * np.exp(2j * np.pi * rng.random())
        moved[np.abs(np.roll(chain.frequency, cycles) + self.offset) > chain.sample_rate / 2] = 0
        rms = 10 ** (-self.ci_db / 20) * (1 if chain.scheme.on_carrier else math.sqrt(2))
        return rms * chain.to_time(moved)

    def _placed(self, envelope: Samples, record: ChainContext, rng: np.random.Generator) -> Samples:
        """A unit-power envelope as a record's samples, at the offset and the level."""
        step = (record.carrier + self.offset) / record.sample_rate
        moved = envelope * oscillator(step, len(envelope), 2 * np.pi * rng.random())
        if not (record.is_complex and record.is_envelope):
            moved = math.sqrt(2) * moved.real
        return 10 ** (-self.ci_db / 20) * moved


class Tone(Interference):
    """A sinusoid."""

    kind: Literal["tone"] = "tone"

    def reach(self, link: LinkView) -> float:
        return 1.05 * abs(self.offset)

    def check_record(self, record: ChainContext) -> None:
        record.check_band(self.offset)
        if not (record.source or record.is_complex or self.offset):
            raise InputError('in real samples, offset is the tone\'s frequency; set it, as "1 kHz"')

    def apply(self, samples: Samples, chain: ChainContext, rng: np.random.Generator) -> Samples:
        if chain.is_periodic:
            return samples + self._shifted(chain.size * np.eye(1, chain.size)[0], chain, rng)
        # With no offset it still turns once in the record, so that the decisions meet every phase.
        turning = oscillator(0 if self.offset else 1 / len(samples), len(samples))
        return samples + self._placed(turning, chain, rng)


class UplinkNoise(Element):
    """Gaussian noise on the way, as before a transponder, white across the signal's band."""

    kind: Literal["uplink-noise"] = "uplink-noise"
    snr_db: Decibels = Field(ge=-40, le=200)

    additive: ClassVar[bool] = True
    random: ClassVar[bool] = True
    gaussian: ClassVar[bool] = True
    needs_envelope: ClassVar[bool] = False

    def check_record(self, record: ChainContext) -> None:
        if not record.source:
            raise InputError("its SNR counts in a link's band, and these samples come from no link")

    def apply(self, samples: Samples, chain: ChainContext, rng: np.random.Generator) -> Samples:
        link = chain.link
        edge = 4 * link.pulse_rate if link.time_limited else link.band_edge
        white = chain.white_noise(self.snr_db, rng)
        return samples + chain.filter(white, lambda frequency: np.abs(frequency) <= edge)
