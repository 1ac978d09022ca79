"""The binary systems and the signal detector of Spaulding (1991), in any circular noise.

The noise has unit power in the receiver's own bandwidth, and is independent from bit to bit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dsp.arrays import Reals
from dsp.errors import InputError
from dsp.link import Link
from dsp.modulation.schemes import find_scheme
from dsp.noise.models import Gaussian, Noise
from dsp.rates.coded.curve import CodedCurve, coded_curve
from dsp.rates.prediction import NOISELESS_DB, Measure, predict


class System(Protocol):
    """Something that errs in noise."""

    def error_rate(self, noise: Noise, snr_db: Reals) -> Reals: ...

    def notes(self, noise: Noise) -> list[str]:
        """What a reader must know about the numbers."""


def _amplitude(snr_db: Reals) -> Reals:
    return 10 ** (np.clip(snr_db, -NOISELESS_DB, NOISELESS_DB) / 20)


@dataclass(frozen=True)
class Coherent:
    """It errs when one rail of the noise passes K = √(share S) (equations 15 to 18)."""

    share: float
    note: str = ""

    def error_rate(self, noise: Noise, snr_db: Reals) -> Reals:
        return noise.rail_tail(math.sqrt(self.share) * _amplitude(snr_db))

    def notes(self, noise: Noise) -> list[str]:
        return [self.note] if self.note else []


@dataclass(frozen=True)
class EnvelopeRule:
    """It errs half the time that the envelope passes √(share S) (equations 10 to 14)."""

    share: float
    note: str

    def error_rate(self, noise: Noise, snr_db: Reals) -> Reals:
        return noise.exceedance(math.sqrt(self.share) * _amplitude(snr_db)) / 2

    def notes(self, noise: Noise) -> list[str]:
        return [self.note]


@dataclass(frozen=True)
class Detection:
    """The coherent Neyman-Pearson detector. It misses when a rail passes K = √S - threshold.

    The threshold is erfc⁻¹(2α), which has the false-alarm rate α in Gaussian noise only. (The
    paper's equation 20 has a further √2, with which it has not even there.) With `hold`, it is
    the threshold that has that rate in the noise at hand.

    >>> from dsp.noise.models import ClassA
    >>> print(f"{Detection(1e-3).false_alarms(ClassA()):.4f}")
    0.0134
    """

    false_alarm: float = 1e-3
    hold: bool = False

    def __post_init__(self) -> None:
        if not 1e-30 <= self.false_alarm < 0.5:
            raise InputError(
                f"the false-alarm rate should lie from 1e-30 to below 0.5, not {self.false_alarm:g}"
            )

    def threshold(self, noise: Noise) -> float:
        """As a multiple of the rms envelope."""
        return float((noise if self.hold else Gaussian()).rail_level(self.false_alarm))

    def false_alarms(self, noise: Noise) -> float:
        """The rate that the threshold really has."""
        return float(noise.rail_tail(self.threshold(noise)))

    def error_rate(self, noise: Noise, snr_db: Reals) -> Reals:
        return noise.rail_tail(_amplitude(snr_db) - self.threshold(noise))

    def notes(self, noise: Noise) -> list[str]:
        return ["the error rate is the probability of a miss"]


@dataclass(frozen=True)
class LinkSystem:
    """A link, with its own noise replaced."""

    link: Link
    of: Measure = "ber"

    def error_rate(self, noise: Noise, snr_db: Reals) -> Reals:
        return getattr(predict(self.link.model_copy(update={"noise": noise}), snr_db), self.of)

    def notes(self, noise: Noise) -> list[str]:
        plain = Link(scheme=self.link.scheme, noise=self.link.noise)
        keys = [key for key, value in self.link if value != getattr(plain, key)]
        telling = [key for key in keys if key not in ("symbol_rate", "pattern", "carrier")]
        return [f"the prediction takes in the link's {', '.join(telling)}"] if telling else []


@dataclass(frozen=True)
class CodedSystem(LinkSystem):
    """A link with a code. With `frame_bits`, its error rate is that of frames."""

    frame_bits: int | None = None

    def curve(self, noise: Noise) -> CodedCurve:
        return coded_curve(self.link.model_copy(update={"noise": noise}), self.frame_bits, "auto")

    def error_rate(self, noise: Noise, snr_db: Reals) -> Reals:
        return self.curve(noise).rates(np.atleast_1d(snr_db))[0]

    def notes(self, noise: Noise) -> list[str]:
        return [*super().notes(noise), *self.curve(noise).notes(np.zeros(0))]


SYSTEMS: dict[str, System] = {
    "cpsk": Coherent(1),
    "cfsk": Coherent(1 / 2),
    "ook": Coherent(1 / 4, "the SNR is that of the on state, 3 dB above the mean"),
    "ncfsk": EnvelopeRule(
        1 / 2,
        "ncfsk is Montgomery's rule, P(envelope > √(S/2)) / 2, for orthogonal tones whose filters "
        "meet the same impulses",
    ),
    "dcpsk": EnvelopeRule(
        1,
        "dcpsk is the rule P(envelope > √S) / 2, exact only in Gaussian noise; in impulsive noise "
        "a differential detector may err half as often again, or a quarter less, as dbpsk shows",
    ),
    "detection": Detection(),
}


def find_system(system: str | Link | System) -> System:
    """One of `SYSTEMS`, a scheme on an undistorted link, or a link.

    >>> print(f"{find_system('cfsk').error_rate(Gaussian(), np.array(10.0)):.3e}")
    7.827e-04
    """
    if isinstance(system, Link):
        return CodedSystem(system) if system.code else LinkSystem(system)
    if not isinstance(system, str):
        return system
    if (name := system.lower()) in SYSTEMS:
        return SYSTEMS[name]
    try:
        return LinkSystem(Link(scheme=find_scheme(system).name))
    except InputError as error:
        problem = str(error).replace("is no scheme", "is no system or scheme", 1)
        raise InputError(f"{problem}; the systems are {', '.join(SYSTEMS)}") from None
