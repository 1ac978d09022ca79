"""Amplifiers without memory (Altınkaya, 1990, chapter 6). Filters around one give it memory."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import special

from dsp.arrays import Reals, Samples
from dsp.channel.context import ChainContext
from dsp.channel.element import Element
from dsp.channel.views import LinkView
from dsp.errors import InputError
from dsp.resampling import resample
from dsp.units import Decibels

_OVERSAMPLING = 8
_SILENCE = 1e-3  # of the wanted signal's rms


class Amplifier(Element):
    """It turns A exp(jθ) into output(A) exp(jθ). At baseband, A is the voltage's size."""

    needs_carrier: ClassVar[bool] = False
    needs_envelope: ClassVar[bool] = False

    @abstractmethod
    def output(self, envelope: Reals) -> Samples:
        """For an input envelope in units of the wanted signal's rms."""

    def apply(self, samples: Samples, chain: ChainContext, rng: np.random.Generator) -> Samples:
        if chain.is_periodic:  # its samples a pulse already leave room for the products
            return self._amplified(samples)
        if chain.is_envelope or self.needs_carrier:
            return chain.on_envelope(samples, self._oversampled)
        return self._oversampled(samples)

    def _amplified(self, samples: Samples) -> Samples:
        envelope = np.abs(samples)
        return self.output(envelope) * samples / np.maximum(envelope, 1e-9)

    def _oversampled(self, samples: Samples) -> Samples:
        """At a higher rate, so that the products beyond the record's band do not fold into it."""
        from scipy.ndimage import maximum_filter1d

        fine = self._amplified(resample(samples, 1, _OVERSAMPLING))
        # A limiter would raise the rounding errors in a silence to full power.
        heard = maximum_filter1d(np.abs(samples), 9) > _SILENCE
        return resample(fine * np.repeat(heard, _OVERSAMPLING), _OVERSAMPLING, 1)


class HardLimiter(Amplifier):
    """Only the phase passes."""

    kind: Literal["hard-limiter"] = "hard-limiter"

    def output(self, envelope: Reals) -> Samples:
        return np.ones_like(envelope)


class Clipper(Amplifier):
    """Linear up to `level_db` above the signal's rms, and flat from there on."""

    kind: Literal["clipper"] = "clipper"
    level_db: Decibels = Field(ge=-60, le=60)

    def output(self, envelope: Reals) -> Samples:
        return np.minimum(envelope, 10 ** (self.level_db / 20))


class Twt(Amplifier):
    """The Intelsat IV travelling-wave tube, with its mean input `backoff_db` below saturation."""

    kind: Literal["twt"] = "twt"
    backoff_db: Decibels = Field(default=0.0, ge=-20, le=60)

    needs_carrier: ClassVar[bool] = True
    saturation: ClassVar[float] = 4.0  # the input amplitude of most output

    @staticmethod
    def characteristic(amplitude: Reals) -> Samples:
        """C1 A exp(-C2 A²) I0(C2 A²) + j S1 A exp(-S2 A²) I1(S2 A²) (Altınkaya's eq. 6.7 and 6.8).

        >>> print(f"{abs(Twt.characteristic(np.array(Twt.saturation))):.3f}")
        3.493
        """
        in_phase = 1.61245 * special.i0e(0.053557 * amplitude**2)
        return amplitude * (in_phase + 1.71850j * special.i1e(0.242218 * amplitude**2))

    def check(self, link: LinkView) -> None:
        if not link.modulation.on_carrier:
            raise InputError(f"a twt needs a carrier, and {link.scheme} has none; try a clipper")

    def output(self, envelope: Reals) -> Samples:
        return self.characteristic(self.saturation * 10 ** (-self.backoff_db / 20) * envelope)
