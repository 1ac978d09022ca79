"""How a system will do in measured or modelled noise, and how sure that is."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.arrays import Reals
from dsp.display import Plottable, describe_rates, frame
from dsp.errors import InputError
from dsp.link import Link
from dsp.noise.apd import APD
from dsp.noise.models import Gaussian, Measured, Noise
from dsp.noise.uncertainty import interval_ends, without_extrapolation
from dsp.rates.impulsive.systems import CodedSystem, LinkSystem, System, find_system
from dsp.rates.prediction import check_target, checked_snrs

if TYPE_CHECKING:
    import pandas as pd

EXTRAPOLATED_SHARE = 0.1
_NEVER = 1e-200  # a measured APD's zeros are kept as tiny numbers below this
_SEARCH_DB = np.arange(-160.0, 201.0, 20.0)


@dataclass(frozen=True)
class NoisePrediction(Plottable):
    """Arrays with a value for each SNR."""

    snr_db: Reals
    ber: Reals
    ber_gaussian: Reals  # in Gaussian noise of the same power
    extrapolated: NDArray[np.bool_]  # over a tenth of `ber` is from outside the measured levels
    ber_low: Reals | None = None  # known if the APD's sample count is
    ber_high: Reals | None = None

    def __repr__(self) -> str:
        beyond = f"; {count} extrapolated" if (count := self.extrapolated.sum()) else ""
        return f"<NoisePrediction: {describe_rates(self.snr_db, self.ber)}{beyond}>"

    def to_frame(self) -> pd.DataFrame:
        """A row for each SNR."""
        return frame(vars(self))


@dataclass(frozen=True)
class Requirement:
    """The SNR that reaches an error rate; infinite if none does."""

    snr_db: float
    snr_gaussian_db: float
    extrapolated: bool
    snr_low_db: float | None = None
    snr_high_db: float | None = None

    @property
    def penalty_db(self) -> float:
        """How much more signal it takes than in Gaussian noise of the same power."""
        return self.snr_db - self.snr_gaussian_db


def predict_in_noise(
    noise: APD | Noise, system: str | Link | System, snr_db: ArrayLike, *, confidence: float = 0.95
) -> NoisePrediction:
    """The error rate of one of Spaulding's systems, a scheme or a link, in this noise.

    >>> from dsp.noise.models import ClassA
    >>> measured = ClassA(index=0.35, gaussian_ratio=0.0005).apd(range(-59, 20, 3))
    >>> prediction = predict_in_noise(measured, "cpsk", [10, 20])
    >>> [f"{ber:.1e}" for ber in prediction.ber], prediction.extrapolated.tolist()
    (['2.7e-03', '1.3e-08'], [False, True])
    """
    noise, system = Noise.from_table(noise), find_system(system)
    snrs = checked_snrs(snr_db)
    ber = system.error_rate(noise, snrs)
    prediction = snrs, ber, system.error_rate(Gaussian(), snrs), _extrapolated(noise, system, snrs)
    if not (ends := _ends(noise, system, confidence)):
        return NoisePrediction(*prediction)
    rates = [ber, *(system.error_rate(end, snrs) for end in ends)]
    low = np.min(rates, axis=0)
    return NoisePrediction(*prediction, np.where(low < _NEVER, 0.0, low), np.max(rates, axis=0))


def required_snr_in_noise(
    noise: APD | Noise, system: str | Link | System, target: float, *, confidence: float = 0.95
) -> Requirement:
    """The SNR at which the error rate falls to `target`, and the penalty against Gaussian noise.

    >>> from dsp.noise.models import ClassA
    >>> needed = required_snr_in_noise(ClassA(index=0.35, gaussian_ratio=0.0005), "cpsk", 1e-6)
    >>> round(needed.snr_db, 1), round(needed.penalty_db, 1)
    (17.7, 7.2)
    """
    noise, system = Noise.from_table(noise), find_system(system)
    snr_db = snr_for(system, noise, target)
    extrapolated = bool(_extrapolated(noise, system, np.array([snr_db]))[0])
    needed = snr_db, snr_for(system, Gaussian(), target), extrapolated and math.isfinite(snr_db)
    if not (ends := _ends(noise, system, confidence)):
        return Requirement(*needed)
    snrs = [snr_db, *(snr_for(system, end, target) for end in ends)]
    return Requirement(*needed, min(snrs), max(snrs))


def snr_for(system: System, noise: Noise, target: float) -> float:
    """The SNR in dB at which the error rate first falls to `target`; infinite if it never does."""
    from scipy.optimize import brentq

    check_target(target)
    if isinstance(system, CodedSystem):
        return system.curve(noise).required_snr(target)
    reached = system.error_rate(noise, _SEARCH_DB) <= target
    if reached[0]:
        raise InputError(f"an error rate of {target:g} needs no signal; choose a lower target")
    if not reached.any():
        return math.inf

    def excess(snr_db: float) -> float:
        return math.log(max(system.error_rate(noise, np.array([snr_db]))[0], 1e-300) / target)

    first = int(np.argmax(reached))
    return float(brentq(excess, _SEARCH_DB[first - 1], _SEARCH_DB[first], xtol=1e-4))


def _ends(noise: Noise, system: System, confidence: float) -> tuple[Measured, Measured] | None:
    """A decoder's rates have no interval, since each end would take a simulation of its own."""
    has_ends = not isinstance(system, CodedSystem)
    return interval_ends(noise, confidence) if has_ends and isinstance(noise, Measured) else None


def _extrapolated(noise: Noise, system: System, snr_db: Reals) -> NDArray[np.bool_]:
    if not isinstance(noise, Measured):
        return np.zeros(len(snr_db), bool)
    if isinstance(system, CodedSystem):  # the errors that reach its decoder tell
        noise = noise.replace(duration=0, aligned=None)
        system = LinkSystem(system.link.uncoded)
    whole = system.error_rate(noise, snr_db)
    seen = system.error_rate(without_extrapolation(noise), snr_db)
    return (np.abs(whole - seen) > EXTRAPOLATED_SHARE * whole) | (whole < _NEVER)
