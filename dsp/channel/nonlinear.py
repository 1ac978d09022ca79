"""Amplifiers without memory (Altınkaya, 1990, chapter 6). Filters around one give it memory."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import special

from dsp.arrays import Reals, Samples
from dsp.channel.element import Element
from dsp.errors import InputError
from dsp.units import Decibels

if TYPE_CHECKING:
    from dsp.chain import Chain
    from dsp.link import Link


class _Amplifier(Element):
    """It turns A exp(jθ) into output(A) exp(jθ). At baseband, A is the voltage's size."""

    @abstractmethod
    def output(self, envelope: Reals) -> Samples:
        """For an input envelope in units of the wanted signal's rms."""

    def apply(self, samples: Samples, chain: Chain, rng: np.random.Generator) -> Samples:
        envelope = np.abs(samples)
        return self.output(envelope) * samples / np.maximum(envelope, 1e-9)


class HardLimiter(_Amplifier):
    """Only the phase passes."""

    kind: Literal["hard-limiter"] = "hard-limiter"

    def output(self, envelope: Reals) -> Samples:
        return np.ones_like(envelope)


class Clipper(_Amplifier):
    """Linear up to `level_db` above the signal's rms, and flat from there on."""

    kind: Literal["clipper"] = "clipper"
    level_db: Decibels = Field(ge=-60, le=60)

    def output(self, envelope: Reals) -> Samples:
        return np.minimum(envelope, 10 ** (self.level_db / 20))


class Twt(_Amplifier):
    """The Intelsat IV travelling-wave tube, with its mean input `backoff_db` below saturation."""

    kind: Literal["twt"] = "twt"
    backoff_db: Decibels = Field(default=0.0, ge=-20, le=60)

    saturation: ClassVar[float] = 4.0  # the input amplitude of most output

    @staticmethod
    def characteristic(amplitude: Reals) -> Samples:
        """C1 A exp(-C2 A²) I0(C2 A²) + j S1 A exp(-S2 A²) I1(S2 A²) (Altınkaya's eq. 6.7 and 6.8).

        >>> print(f"{abs(Twt.characteristic(np.array(Twt.saturation))):.3f}")
        3.493
        """
        in_phase = 1.61245 * special.i0e(0.053557 * amplitude**2)
        return amplitude * (in_phase + 1.71850j * special.i1e(0.242218 * amplitude**2))

    def check(self, link: Link) -> None:
        if not link.modulation.on_carrier:
            raise InputError(f"a twt needs a carrier, and {link.scheme} has none; try a clipper")

    def output(self, envelope: Reals) -> Samples:
        return self.characteristic(self.saturation * 10 ** (-self.backoff_db / 20) * envelope)
