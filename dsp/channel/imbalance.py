"""Faults of the modulator (Altınkaya, 1990, sections 3.1 and 3.2)."""

from __future__ import annotations

import cmath
import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from dsp.arrays import Samples
from dsp.channel.context import ChainContext
from dsp.channel.element import Element
from dsp.channel.views import LinkView
from dsp.errors import InputError
from dsp.units import Decibels, Degrees, Ratio


class IqImbalance(Element):
    """I is `gain_db` stronger than Q, and their carriers are `phase` short of a right angle."""

    kind: Literal["iq-imbalance"] = "iq-imbalance"
    gain_db: Decibels = Field(default=0.0, ge=-20, le=20)
    phase: Degrees = Field(default=0.0, gt=-90, lt=90)

    linear: ClassVar[bool] = True

    def check(self, link: LinkView) -> None:
        if link.modulation.rails == 1:
            fix = "use bpsk-imbalance" if link.scheme == "bpsk" else "leave it out"
            raise InputError(f"{link.scheme} has no Q rail to be out of balance; {fix}")

    def check_record(self, record: ChainContext) -> None:
        if not record.is_envelope:
            raise InputError("real samples have no I and Q to be out of balance")

    def apply(self, samples: Samples, chain: ChainContext, rng: np.random.Generator) -> Samples:
        half = cmath.rect(10 ** (self.gain_db / 40), math.radians(self.phase / 2))
        return samples.real * half + 1j * samples.imag / half


class BpskImbalance(Element):
    """The two states are 1 ± `amplitude` in size, and `phase` short of 180° apart."""

    kind: Literal["bpsk-imbalance"] = "bpsk-imbalance"
    amplitude: Ratio = Field(default=0.0, gt=-1, lt=1)
    phase: Degrees = Field(default=0.0, gt=-180, lt=180)

    def check(self, link: LinkView) -> None:
        if link.scheme != "bpsk":
            raise InputError(f"it is for bpsk; a quadrature scheme takes {IqImbalance().kind}")

    def check_record(self, record: ChainContext) -> None:
        if not record.source:
            raise InputError("it is a fault of the link's own modulator, which is not in use")

    def reach(self, link: LinkView) -> float:
        return 0.0

    def apply(self, samples: Samples, chain: ChainContext, rng: np.random.Generator) -> Samples:
        """What the two states have in common is a carrier that leaks through."""
        half = math.radians(self.phase / 2)
        return samples * math.cos(half) + complex(self.amplitude * math.cos(half), math.sin(half))
