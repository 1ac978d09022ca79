"""The error rates that a link should have, and the SNR at which it reaches one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.arrays import Reals
from dsp.display import Plottable, describe_rates, frame
from dsp.errors import InputError, nearest_hint
from dsp.link import Link
from dsp.link.input_noise import at_decisions, beyond_sampling, takes_apd_as_measured
from dsp.noise.mixture import mixture_of
from dsp.rates.coded.curve import coded_curve
from dsp.rates.methods import Curve, check_data
from dsp.rates.model import fading
from dsp.rates.model.response import Data
from dsp.units import parse_steps

if TYPE_CHECKING:
    import pandas as pd

Measure: TypeAlias = Literal["ber", "ser", "rail_ser"]

NOISELESS_DB = 300.0
TOO_FEW_FADES = "its sample has too few fades that deep; use bench simulate"
_MEASURES = ("ber", "ser", "rail_ser")
_WIDEST_SNR_DB = 2000  # twice what a run may ask for, since its theory reaches past its points
_RESOLVED = 0.2
_BASELESS = 0.5


@dataclass(frozen=True)
class Prediction(Plottable):
    """Arrays with a value for each SNR. `uncertainty` is relative, and 0 for an exact method.

    With a code, `ber` is that of the information bits, which have no `ser` or `rail_ser`.
    """

    snr_db: Reals
    ser: Reals
    rail_ser: Reals
    ber: Reals
    uncertainty: Reals
    method: str
    notes: tuple[str, ...] = ()  # what a reader must know before trusting the numbers
    ber_low: Reals | None = None  # true bounds, which only moment-bounds gives
    ber_high: Reals | None = None

    def __repr__(self) -> str:
        notes = "".join(f"; {note}" for note in self.notes)
        return f"<Prediction by {self.method}: {describe_rates(self.snr_db, self.ber)}{notes}>"

    def to_frame(self) -> pd.DataFrame:
        """A row for each SNR."""
        return frame({name: getattr(self, name) for name in ("snr_db", *_MEASURES, "uncertainty")})


def predict(
    link: Link, snr_db: ArrayLike, *, method: str = "auto", data: Data = "random"
) -> Prediction:
    """The link's error rates, for random data or for the pattern that the generator plays.

    "auto" takes the best method that holds for the link. One that does not hold is refused.

    >>> curve = predict(Link(scheme="prs7", above_nyquist=0.08), [20, 24])
    >>> curve.method, [f"{ber:.2e}" for ber in curve.ber]
    ('exact-isi', ['1.31e-03', '1.01e-05'])
    """
    snrs = checked_snrs(snr_db)
    if link.code:
        check_data(data)
        return _predict_coded(link, snrs, method)
    curve = _curve(link, method, data)
    rates = [curve(snr) for snr in np.clip(snrs, -NOISELESS_DB, NOISELESS_DB).tolist()]
    for snr, each in sorted(zip(snrs.tolist(), rates, strict=True)):
        if reason := curve.objection_at(snr, each):
            raise InputError(reason)
    ser, rail_ser, ber, absolute, low, high = np.reshape(rates, (-1, 6)).T
    unseen = np.full_like(ber, curve.draws_disturbances)
    uncertainty = np.divide(absolute, ber, out=unseen, where=ber > 0)
    unresolved = (uncertainty > _RESOLVED) & (curve.method != "union-bound")
    notes = _notes(link, curve.method, snrs[unresolved])
    if curve.method != "moment-bounds":
        return Prediction(snrs, ser, rail_ser, ber, uncertainty, curve.method, notes)
    farther = np.maximum(high - ber, ber - low)
    uncertainty = np.divide(farther, ber, out=1.0 * (high > 0), where=ber > 0)
    return Prediction(snrs, ser, rail_ser, ber, uncertainty, curve.method, notes, low, high)


def _predict_coded(link: Link, snrs: Reals, method: str) -> Prediction:
    """A code makes any data look random, so the pattern does not matter."""
    curve = coded_curve(link, None, method)
    ber, uncertainty = curve.rates(snrs)
    methods = dict.fromkeys(map(curve.method_at, np.sort(snrs).tolist()))
    none, notes = np.full_like(ber, math.nan), (*link.noise.cautions(), *curve.notes(snrs))
    return Prediction(snrs, none, none, ber, uncertainty, " and ".join(methods), notes)


def method_objections(
    link: Link, snr_db: ArrayLike, *, method: str = "auto", data: Data = "random"
) -> list[str]:
    """For each SNR, why `predict` would refuse it, or nothing."""
    if link.code:
        return list(
            map(coded_curve(link, None, method).objection_at, checked_snrs(snr_db).tolist())
        )
    curve, snrs = _curve(link, method, data), checked_snrs(snr_db).tolist()
    if not curve.may_object:
        return [""] * len(snrs)
    return [curve.objection_at(snr, curve(snr)) for snr in snrs]


def required_snr_bounds(
    link: Link, target: float, *, method: str = "moment-bounds", data: Data = "random"
) -> tuple[float, float]:
    """The SNRs in dB at which the two moment bounds on the BER fall to `target`."""
    check_target(target)
    curve = _curve(link, method, data)
    return _crossing(curve, target, "ber_low"), _crossing(curve, target, "ber_high")


def required_snr(
    link: Link, target: float, of: Measure = "ber", *, method: str = "auto", data: Data = "random"
) -> float:
    """The SNR in dB at which an error rate falls to `target`; infinite if its floor lies above.

    >>> round(required_snr(Link(scheme="qam256"), 1e-6, of="rail_ser"), 2)
    33.06
    """
    snr_db = rough_snr(link, target, of, method=method, data=data)
    if link.code:
        return coded_curve(link, None, method).required_snr(target)
    curve = _curve(link, method, data)
    if fading.is_drawn(curve.link) and too_few_fades(link, [snr_db], method=method, data=data)[0]:
        raise InputError(f"a {of} of {target:g} is beyond the prediction: {TOO_FEW_FADES}")
    return snr_db


def too_few_fades(
    link: Link, snr_db: ArrayLike, *, method: str = "auto", data: Data = "random"
) -> NDArray[np.bool_]:
    """Where a rate comes from fades so deep that the prediction has drawn hardly any."""
    if link.code or not fading.is_drawn(_curve(link, method, data).link):
        return np.zeros(len(checked_snrs(snr_db)), bool)
    return predict(link, snr_db, method=method, data=data).uncertainty > _BASELESS


def rough_snr(
    link: Link, target: float, of: Measure = "ber", *, method: str = "auto", data: Data = "random"
) -> float:
    """`required_snr` however uncertain it is, to plan a curve's points by.

    Where a coded link's prediction ends above the target, this is the SNR of its end.
    """
    _check_measure(link, of)
    check_target(target)
    if link.code:
        check_data(data)
        return coded_curve(link, None, method).reaching(target).snr_db
    curve = _curve(link, method, data)
    snr_db = _crossing(curve, target, of)
    if curve.may_object:  # the search may have ended at the edge of where the method holds
        predict(link, [snr_db, snr_db + 1e-3], method=method, data=data)
    return snr_db


def _crossing(curve: Curve, target: float, of: str) -> float:
    @lru_cache
    def excess(snr_db: float) -> float:
        """Nearly straight in the SNR where the noise is Gaussian, so the root comes quickly."""
        rates = curve(snr_db)
        if curve.method == "series" and curve.objection_at(snr_db, rates):
            return -1.0  # it fails only as the noise weakens, so look at lower SNRs
        rate = min(max(getattr(rates, of), 1e-300), 1 - 1e-12)
        return math.log(math.log(target) / math.log(rate))

    near, stride = 20.0, math.copysign(5.0, excess(20.0))
    while (excess(near + stride) > 0) == (stride > 0):
        near, stride = near + stride, 2 * stride
        if near > NOISELESS_DB:
            return math.inf
        if near < -100:
            raise InputError(
                f"guessing does as well as a {of} of {target:g}; choose a lower target"
            )
    from scipy.optimize import brentq

    return float(brentq(excess, near, near + stride, xtol=1e-5))


def error_floor(link: Link, of: Measure = "ber", *, data: Data = "random") -> float:
    """The error rate that is left when the link's own noise is taken away."""
    _check_measure(link, of)
    return float(getattr(predict(link, math.inf, data=data), of)[0])


def waterfall_snrs(
    link: Link, lowest: float = 1e-12, most: int = 25, offset_db: float = 0.0
) -> list[float]:
    """Evenly spaced whole SNRs that show the curve, from a BER of 0.05 to `lowest` or its floor.

    A code's curve is steep, so its steps may be under 1 dB. They count from `offset_db`.

    >>> snrs = waterfall_snrs(Link(scheme="qpsk"), 1e-6)
    >>> snrs[0], snrs[-1]
    (4.0, 14.0)
    """
    if link.code:
        return coded_curve(link, None, "auto").waterfall_snrs(lowest, most, offset_db)
    floor = error_floor(link)
    if floor > 0.05:
        return np.arange(0.0, 41, 2).tolist()
    first = math.floor(rough_snr(link, max(0.05, 4 * floor)))
    last = min(rough_snr(link, max(lowest, 2 * floor)), first + 60)
    step = math.ceil((last - first + 1) / (most - 1))
    return np.arange(first, last + step, step, dtype=float).tolist()


@lru_cache(maxsize=8)
def _curve(link: Link, method: str, data: Data) -> Curve:
    if link.code:
        raise InputError(f"{method} does not hold for a coded link")
    return Curve(at_decisions(link), method, data)


def _check_measure(link: Link, of: str) -> None:
    if of not in _MEASURES:
        raise InputError(f"{of!r} is no error rate; {nearest_hint(of, _MEASURES)}")
    if link.code and of != "ber":
        raise InputError(f"a decoder gives bits, so a coded link has a ber and no {of}")


def check_target(target: float) -> None:
    if isinstance(target, str):
        raise InputError(f"the target should be a number, such as 1e-6, not {target!r:.40}")
    if not 1e-40 <= target < 1:
        raise InputError(f"the target should be an error rate from 1e-40 to 1, not {target:g}")


def checked_snrs(snr_db: ArrayLike) -> Reals:
    if isinstance(snr_db, str) and any(map(str.isdigit, snr_db)):
        snr_db = parse_steps(snr_db)
    try:
        snrs = np.array(snr_db, float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        snrs = np.array([math.nan])
    if snrs.ndim > 1 or np.isnan(snrs).any():
        raise InputError(f"the SNR should be a number of dB or a list of them, not {snr_db!r:.80}")
    if (absurd := snrs[np.isfinite(snrs) & (np.abs(snrs) > _WIDEST_SNR_DB)]).size:
        raise InputError(
            f"the SNR should lie within ±{_WIDEST_SNR_DB} dB, or be inf for no noise, "
            f"not {absurd[0]:g}"
        )
    return snrs


def _notes(link: Link, method: str, unresolved: Reals) -> tuple[str, ...]:
    notes = list(link.noise.cautions())
    scheme = link.modulation
    if takes_apd_as_measured(link):
        notes.append("the APD is taken as measured, without its bursts; bench simulate has them")
    elif beyond_sampling(link, link.sps * link.pulse_rate):
        notes.append(
            "the bursts fall anywhere in a symbol; to simulate that, give each two samples or more "
            "with link.samples_per_symbol"
        )
    if scheme.compares_tones:
        notes += mixture_of(link.noise).cautions()
    if fading.fades(link) and scheme.decides_by_level:
        notes.append(
            "the receiver has no AGC: its thresholds stay put while the signal fades, "
            "which leaves an error floor"
        )
    if method == "chernoff":
        notes.append("these are upper bounds")
    if method == "union-bound":
        notes.append("these are upper bounds; the uncertainty is the share by which each is high")
    if (equalizer := link.receiver.equalizer) and equalizer.algorithm != "mmse":
        notes.append(f"the equalizer has its MMSE weights, which {equalizer.algorithm} only nears")
    if unresolved.size and method == "error-events":
        notes.append(
            f"at {unresolved.min():.4g} dB the rate is uncertain by over {_RESOLVED:.0%}, because "
            "interference causes the errors; bench simulate counts them"
        )
    elif unresolved.size:
        notes.append(
            f"from {unresolved.min():.4g} dB on, the rates rest on a few of the sampled symbols "
            "and may be far too low"
        )
    return tuple(notes)
