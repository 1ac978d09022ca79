"""Fading on an HF path (Watterson, Juroshek and Bensema, 1970), with ITU-R F.1487's conditions."""

from __future__ import annotations

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator
from scipy import fft

from dsp.arrays import Samples
from dsp.channel.context import ChainContext, interpolate_gain
from dsp.channel.element import Element
from dsp.errors import InputError, nearest_hint
from dsp.spec import SpecError
from dsp.units import Hertz, Seconds

PRESETS = {  # the differential delay in seconds and the frequency spread in Hz
    "low-quiet": (0.5e-3, 0.5),
    "low-moderate": (2e-3, 1.5),
    "low-disturbed": (6e-3, 10.0),
    "mid-quiet": (0.5e-3, 0.1),
    "mid-moderate": (1e-3, 0.5),
    "mid-disturbed": (2e-3, 1.0),
    "mid-disturbed-nvis": (7e-3, 1.0),
    "high-quiet": (1e-3, 0.5),
    "high-moderate": (3e-3, 10.0),
    "high-disturbed": (7e-3, 30.0),
}
_GAINS_PER_SPREAD = 128  # straight lines between so many gains lose 0.0004 dB
_LONGEST_DELAY = 0.1


class Watterson(Element):
    """Two independent Rayleigh paths of equal power, `delay` apart, with a total mean gain of 1.

    Each has a Gaussian Doppler spectrum, whose standard deviation is half the `spread`.

    >>> Watterson(preset="mid-disturbed").conditions
    (0.002, 1.0)
    """

    kind: Literal["watterson"] = "watterson"
    preset: str | None = None
    delay: Seconds | None = Field(default=None, ge=0)
    spread: Hertz | None = Field(default=None, ge=1e-6)

    random: ClassVar[bool] = True
    records_only: ClassVar[bool] = True
    needs_envelope: ClassVar[bool] = False

    @field_validator("preset")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        if name is not None and name.lower() not in PRESETS:
            raise InputError(f"{name!r} is no preset; {nearest_hint(name.lower(), PRESETS)}")
        return name and name.lower()

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.preset is None and (self.delay is None or self.spread is None):
            raise SpecError("preset", 'give one, as "mid-moderate", or both delay and spread')
        if self.conditions[0] > _LONGEST_DELAY:
            raise SpecError("delay", 'is over 100 ms; write it with its unit, as "2 ms"')
        return self

    @property
    def conditions(self) -> tuple[float, float]:
        """The delay and the spread: those given, or else the preset's."""
        delay, spread = PRESETS.get(self.preset or "", (0.0, 0.0))
        return delay if self.delay is None else self.delay, self.spread or spread

    @property
    def fading_rate(self) -> float:
        return self.conditions[1]

    def check_record(self, record: ChainContext) -> None:
        if record.source and not record.is_envelope:
            raise InputError(f"a radio path needs a carrier, and {record.source.scheme} has none")
        if self.conditions[1] > record.sample_rate / 10:
            raise InputError("the spread should be under a tenth of the sample rate")

    def apply(self, samples: Samples, chain: ChainContext, rng: np.random.Generator) -> Samples:
        if chain.is_periodic:
            raise InputError(
                "link.channel: the link's receiver cannot follow watterson fading, so it has no "
                'theory and no simulation; measure a [dut] with theory = "none", or use rayleigh'
            )
        delay, spread = self.conditions

        def fade(envelope: Samples) -> Samples:
            late = chain.delay(envelope, delay)
            paths = [np.pad(envelope, (0, len(late) - len(envelope))), late]
            first, second = (
                path * path_gain(spread, len(late), chain.sample_rate, rng) for path in paths
            )
            return (first + second) / math.sqrt(2)

        return chain.on_envelope(samples, fade)


def path_gain(spread: float, count: int, sample_rate: float, rng: np.random.Generator) -> Samples:
    """One path's complex Gaussian gain, of unit mean square, at each of `count` samples.

    It is cut from filtered noise, and never rescaled, so a short record may lie wholly in a fade.
    """
    rate = min(_GAINS_PER_SPREAD * spread, sample_rate)
    reach = math.ceil(1.5 * rate / spread)
    taps = np.exp(-((np.pi * spread * np.arange(-reach, reach + 1) / rate) ** 2))
    size = fft.next_fast_len(math.ceil(count * rate / sample_rate) + 1 + len(taps))
    noise = rng.normal(0, math.sqrt(0.5), 2 * size).view(complex)
    gains = fft.ifft(fft.fft(noise) * fft.fft(taps / np.linalg.norm(taps), size))
    return interpolate_gain(gains, rate / sample_rate, count)
