"""The methods of prediction, and the links for which each holds."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dsp.errors import InputError, nearest_hint
from dsp.link import Link
from dsp.rates.coherent.slicer import BoundedEvaluation, Evaluation, Rates
from dsp.rates.isi.averaging import AVERAGES, pooled
from dsp.rates.isi.moments import MOST_MOMENTS
from dsp.rates.model import fading, volterra
from dsp.rates.model.margins import BITS
from dsp.rates.model.response import Data, Reception, Slicer
from dsp.rates.noncoherent import dpsk
from dsp.rates.noncoherent import fsk as noncoherent
from dsp.rates.sequence import error_events

METHODS = (*AVERAGES, "moment-bounds", *error_events.SEQUENCE_METHODS)
_MOST_CORRELATION = 0.3  # of neighbours' noise, with which their errors still come apart
_CONVERGED = {"gauss-quadrature": 0.05, "series": 0.009}  # the most relative uncertainty
_TRUNCATION_DB = 0.05  # the most by which a Volterra series may move the curve
_TRUNCATION_SHARE = 1.005  # or, on a floor, raise or lower it


class Curve:
    """A link's error rates as a function of the SNR in dB, by one method."""

    def __init__(self, link: Link, method: str = "auto", data: Data = "random") -> None:
        check_data(data)
        method, self._moments = _with_moments(method)
        if any(element.tracked for element in link.channel):
            link = link.replace(channel=[each for each in link.channel if not each.tracked])
        if reason := error_events.link_objection(link):
            raise InputError(f"no method predicts this link: {reason}; use bench simulate")
        slow = any(fading.is_slow(element, link) for element in link.channel)
        self._fading = fading.as_change_of_snr(link) if slow or method != "semi-analytic" else None
        if slow and link.receiver.equalizer:
            raise InputError(
                "no method predicts this link: its equalizer follows the fades, so no one set of "
                "weights stands for it; use bench simulate"
            )
        self._depths: list[tuple[Curve, float]] = []
        if self._fading is not None:
            link, data = self._fading[0], "random"
        elif slow:
            parts = fading.by_depth(link)
            self._depths = [(Curve(part, method), odds) for part, odds in parts]
            link, data = parts[-1][0], "random"
        self.link, self.reception = link, Reception(link, data)
        self.method = self._choose(method)
        if self.method == "volterra":
            self.reception = Reception(volterra.as_series(link), data)

    def __call__(self, snr_db: float) -> Rates:
        if self.link.receiver.detects_sequences:
            return self._sequences(snr_db)
        if self.link.receiver.equalizer:
            return self._evaluation(Slicer(self.reception, snr_db))(snr_db)
        if self._depths:
            parts = [odds * np.array(part(snr_db)) for part, odds in self._depths]
            return Rates(*np.sum(parts, axis=0).tolist())
        if self._fading is None:
            return self._unequalized(snr_db)
        _, gains_db, probabilities = self._fading
        rates = probabilities @ np.array([self._unequalized(snr_db + gain) for gain in gains_db])
        return Rates(*rates.tolist())

    @property
    def may_object(self) -> bool:
        """Whether the method holds at some SNRs only."""
        return self.method in (*_CONVERGED, "volterra")

    def objection_at(self, snr_db: float, rates: Rates) -> str:
        """Why the rates that it gave for this SNR do not hold, or nothing."""
        most = _CONVERGED.get(self.method)
        if most and not rates.uncertainty <= most * rates.ber:
            weak = "too weak" if self.method == "series" else "too weak or too impulsive"
            return (
                f"{self.method} does not converge at {snr_db:.4g} dB, where the noise is {weak} "
                "to smooth the interference; use exact-isi"
            )
        if self.method == "volterra":
            near = [self._untruncated(snr_db + _TRUNCATION_DB * side).ber for side in (-1, 1)]
            if not min(near) / _TRUNCATION_SHARE <= rates.ber <= max(near) * _TRUNCATION_SHARE:
                return (
                    f"volterra does not hold at {snr_db:.4g} dB, where the orders above "
                    f"{volterra.ORDER} move the curve by over {_TRUNCATION_DB:g} dB; "
                    "back the amplifier off, or use semi-analytic"
                )
        return ""

    @cached_property
    def _untruncated(self) -> Curve:
        return Curve(self.link, "semi-analytic", self.reception.data)

    def _evaluation(self, slicer: Slicer) -> Evaluation:
        if self.method == "moment-bounds":
            return BoundedEvaluation(slicer, self._moments)
        return Evaluation(slicer, self.method, self._linear)

    @cached_property
    def _sequences(self) -> Callable[[float], Rates]:
        return error_events.SequenceRates(self.reception, self.method, self._linear)

    @cached_property
    def _unequalized(self) -> Callable[[float], Rates]:
        if self.link.modulation.coherent:
            return self._evaluation(Slicer(self.reception))
        exact = self.method == "closed-form"
        loops = [self.reception.first_loop] if exact else self.reception.loops
        detector = noncoherent if self.link.modulation.compares_tones else dpsk
        averages = detector.average_over(self.reception, loops)

        def rates(snr_db: float) -> Rates:
            costs, uncertainty = pooled([average(snr_db) for average in averages])
            ser, ber = costs.tolist()
            return Rates(ser, ser, ber, float(uncertainty[BITS]))

        return rates

    @property
    def draws_disturbances(self) -> bool:
        """Whether it samples something other than data, and so cannot see its rarest values."""
        drawn = [each for each in self.link.channel if each.additive or each.random]
        if self._linear:
            return any(not each.gaussian for each in drawn)
        return bool(drawn) and self.reception.sampled

    @property
    def _linear(self) -> bool:
        """Whether the taps, and not loops of symbols, stand for the data."""
        return self.method != "semi-analytic" and not self._not_linear()

    def _choose(self, method: str) -> str:
        if method == "monte-carlo":
            raise InputError("monte-carlo counts errors and predicts none; use bench simulate")
        if method not in ("auto", *METHODS):
            raise InputError(f"{method!r} is no method; {nearest_hint(method, ['auto', *METHODS])}")
        if method != "auto" and not self._objection(method):
            return method
        best = next((name for name in METHODS if not self._objection(name)), None)
        if best is None:
            reason = self._objection("semi-analytic")
            raise InputError(f"no method predicts this link: {reason}; use bench simulate")
        if method != "auto":
            reason = self._objection(method)
            raise InputError(f"{method} does not hold for this link: {reason}; use {best}")
        return best

    def _objection(self, method: str) -> str:
        """Why a method does not hold, or nothing."""
        link = self.link
        if link.receiver.detects_sequences:
            fits = method in error_events.SEQUENCE_METHODS
            return "" if fits else "its detector decides sequences, not symbols"
        if method in error_events.SEQUENCE_METHODS:
            return "it has no sequence detector"
        gaussian, coherent = link.noise.kind == "gaussian", link.modulation.coherent
        if link.receiver.equalizer and not (gaussian and coherent):
            return "its equalizer is predicted only for coherent schemes in Gaussian noise"
        coded = link.modulation.differential and coherent and gaussian
        if coded and abs(self.reception.noise_correlation[1]) > _MOST_CORRELATION:
            return "the receiver's filter ties together the errors that its decoder compares"
        if link.modulation.staggered and not (link.modulation.gray or gaussian):
            return "its bit_map ties together two rails that impulses meet at different instants"
        if method in ("chernoff", "moment-bounds") and not link.modulation.gray:
            return "the bound takes a Gray map, with no differential code"
        if method == "semi-analytic":
            return ""
        fades = self._fading is not None or bool(self._depths)
        if method in ("volterra", "moment-bounds") and fades:
            return "it fades"
        if method == "volterra":
            return volterra.objection(link)
        if method == "closed-form":
            return self._not_closed()
        if not coherent:
            return "its detector is not linear"
        if method not in ("exact-isi", "gauss-quadrature") and not gaussian:
            return "its noise is not Gaussian"
        if method == "moment-bounds" and any(element.additive for element in link.channel):
            return "its interference is sampled, so no bound would be a true one"
        return self._not_linear()

    def _not_linear(self) -> str:
        if self.reception.data == "pattern":
            return "a pattern's symbols are not independent"
        odd = [each.kind for each in self.link.channel if not (each.linear or each.additive)]
        return f"its {odd[0]} element is not linear and steady" if odd else ""

    def _not_closed(self) -> str:
        link = self.link
        if reason := self._not_linear():
            return reason
        if link.receiver.equalizer or any(element.additive for element in link.channel):
            return "it has an equalizer" if link.receiver.equalizer else "it has interference"
        if link.modulation.coherent:
            return "" if self.reception.taps.memoryless else "it has intersymbol interference"
        tones = link.modulation.compares_tones
        if not self.reception.undistorted:
            return f"its {'tones' if tones else 'symbols'} are distorted"
        if not (link.modulation.bits_per_symbol == 1 or noncoherent.is_orthogonal(self.reception)):
            return "its tones are not orthogonal"
        plain = noncoherent.has_formula(self.reception)
        return "" if plain else "that takes no threshold offset, and with diversity Gaussian noise"


def check_data(data: str) -> None:
    if data not in ("random", "pattern"):
        raise InputError(f'the data should be "random" or "pattern", not {data!r}')


def _with_moments(method: str) -> tuple[str, int]:
    """The method's name, and the number of moments that "moment-bounds:8" asks for."""
    if not str(method).startswith("moment-bounds:"):
        return method, MOST_MOMENTS
    name, _, count = method.partition(":")
    if count not in map(str, range(2, MOST_MOMENTS + 1, 2)):
        raise InputError(
            f"{name} takes an even number of moments from 2 to {MOST_MOMENTS}, not {count!r}"
        )
    return name, int(count)
