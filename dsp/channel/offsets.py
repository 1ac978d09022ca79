"""What a receiver must synchronise to: delay, phase, drift, and offsets of carrier and clock."""

from __future__ import annotations

import cmath
import math
from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dsp.arrays import Samples
from dsp.channel.context import ChainContext, oscillator
from dsp.channel.element import Element
from dsp.channel.views import LinkView
from dsp.errors import InputError
from dsp.resampling import resample
from dsp.units import Degrees, Hertz, HertzPerSecond, Seconds, format_quantity

_LONGEST_DELAY = 1 << 22  # samples


class _Tracked(Element):
    """An element that acts on records. A link's ideal receiver takes it out again exactly."""

    linear: ClassVar[bool] = True
    tracked: ClassVar[bool] = True
    records_only: ClassVar[bool] = True
    needs_envelope: ClassVar[bool] = False

    def apply(self, samples: Samples, chain: ChainContext, rng: np.random.Generator) -> Samples:
        return samples if chain.is_periodic else self._offset(samples, chain)

    @abstractmethod
    def _offset(self, samples: Samples, record: ChainContext) -> Samples: ...


class Delay(_Tracked):
    """The signal arrives later, by a `time` or by a number of `samples`, whole or not."""

    kind: Literal["delay"] = "delay"
    time: Seconds = Field(default=0.0, ge=0)
    samples: float = Field(default=0.0, ge=0, le=_LONGEST_DELAY)

    def check_record(self, record: ChainContext) -> None:
        if self.time * record.sample_rate > _LONGEST_DELAY:
            raise InputError(
                f'the time is over {_LONGEST_DELAY:,} samples; write it with its unit, as "2 ms"'
            )

    def _offset(self, samples: Samples, record: ChainContext) -> Samples:
        return record.delay(samples, self.time + self.samples / record.sample_rate)


class _OfCarrier(_Tracked):
    def check(self, link: LinkView) -> None:
        if not link.modulation.on_carrier:
            raise InputError(f"{link.scheme} has no carrier; leave out the {self.kind} element")


class Phase(_OfCarrier):
    """The carrier's phase is advanced by `angle`."""

    kind: Literal["phase"] = "phase"
    angle: Degrees

    def _offset(self, samples: Samples, record: ChainContext) -> Samples:
        turn = cmath.rect(1, math.radians(self.angle))
        return record.on_envelope(samples, lambda envelope: envelope * turn)


class CarrierOffset(_OfCarrier):
    """Every frequency is raised by `offset`, as by a mistuned single-sideband receiver."""

    kind: Literal["carrier-offset"] = "carrier-offset"
    offset: Hertz

    def check_record(self, record: ChainContext) -> None:
        if record.source:
            half_width = record.source.occupied_edge
            # A pulse with corners has sidelobes past any edge, so only its centre must fit.
            record.check_band(self.offset, 0.0 if record.source.time_limited else half_width)
        elif abs(self.offset) >= record.sample_rate / 2:
            most = format_quantity(record.sample_rate / 2, "Hz")
            raise InputError(f"the offset should be under half the sample rate, {most}")

    def _offset(self, samples: Samples, record: ChainContext) -> Samples:
        turning = oscillator(self.offset / record.sample_rate, len(samples))
        return record.on_envelope(samples, lambda envelope: envelope * turning)


class Drift(_OfCarrier):
    """The frequency moves at `rate`, through no offset in the middle of the record.

    It turns back wherever it would leave `span`, which is the whole width that it may cover.
    """

    kind: Literal["drift"] = "drift"
    rate: HertzPerSecond
    span: Hertz = Field(gt=0)

    def check_record(self, record: ChainContext) -> None:
        for side in (-1, 1):
            CarrierOffset(offset=side * self.span / 2).check_record(record)

    def _offset(self, samples: Samples, record: ChainContext) -> Samples:
        if not self.rate:
            return samples
        leg = self.span / abs(self.rate)  # seconds from one end of the span to the other
        seconds = (np.arange(len(samples)) - len(samples) / 2) / record.sample_rate
        from_pass = np.abs((seconds + leg) % (2 * leg) - leg)  # through the middle, with `rate`
        is_turned = from_pass > leg / 2
        cycles = np.where(is_turned, leg**2 / 2 - (leg - from_pass) ** 2, from_pass**2)
        turning = np.exp(2j * np.pi * (self.rate / 2 * cycles % 1).astype(np.float32))
        return record.on_envelope(samples, lambda envelope: envelope * turning)


class ClockOffset(_Tracked):
    """The transmitter's sample clock runs `ppm` parts in a million fast."""

    kind: Literal["clock-offset"] = "clock-offset"
    ppm: float = Field(ge=-1e5, le=1e5)

    def check_record(self, record: ChainContext) -> None:
        """Any samples can be played fast or slow."""

    def _offset(self, samples: Samples, record: ChainContext) -> Samples:
        return resample(samples, 1 + self.ppm / 1e6, 1)
