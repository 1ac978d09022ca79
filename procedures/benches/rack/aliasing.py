"""What changes when an oscilloscope, which has no anti-alias filter, reads or receives."""

from __future__ import annotations

import math

from dsp.link import Link, Loop, close_loop, folded_images
from instruments.derived.periodogram import Periodogram
from instruments.derived.ranging import Sampler, levels_on_a_rail
from procedures.benches.rack.readings import Band, PowerMeter
from procedures.judging.residuals import Residual

_ANALYZER_OVERSAMPLING = 16.0  # noise that is four times as wide as the band then hardly folds
_FASTER = 2.6  # more than one step of any oscilloscope's rates
_SAME_RATE, _TRIAL_POINTS = 1.01, 4096
_PRECISION_DB, _MOST_READINGS = 0.015, 8
_BINARY_SNR_DB, _MARGIN_DB = 12.6, 23.0  # for a BER of 1e-5; images so far down cost 0.02 dB


class Sampling:
    """The digitizer's users among an analyzer and a receiver. Both get the receiver's rate.

    Noise that folds is then read just as it is received, and does no harm.
    """

    def __init__(self, link: Link, analyzer: object = None, receiver: object = None) -> None:
        self._link = link
        self.receiver = receiver if isinstance(receiver, Sampler) else None
        self.analyzer = analyzer if isinstance(analyzer, Periodogram) else None
        if self.analyzer:
            own = _ANALYZER_OVERSAMPLING * close_loop(link).band[1]
            self.analyzer.sample_rate = self.receiver.sample_rate if self.receiver else own
        self._users: list[Sampler] = [each for each in (self.receiver, self.analyzer) if each]
        for user in self._users:
            user.digitizer.rates.clear()

    def __bool__(self) -> bool:
        return bool(self._users)

    @property
    def is_shared(self) -> bool:
        """Whether the analyzer and the receiver have both sampled at one rate."""
        rates = self._rates
        return len(self._users) == 2 and max(rates) <= _SAME_RATE * min(rates)

    @property
    def harmless_images(self) -> float:
        """The folded power, over the signal's, that this link's levels hardly notice."""
        crowding = max((levels_on_a_rail(self._link) ** 2 - 1) / 3, 1.0)
        return 10 ** (-(_BINARY_SNR_DB + _MARGIN_DB) / 10) / crowding

    def taken_rates(self) -> list[float]:
        """The rates that the digitizer really gives."""
        for user in self._users:
            if not user.digitizer.rates:
                user.digitizer.probe(user.sample_rate)
        return self._rates

    def images(self, loop: Loop) -> float:
        """The folded images over the signal, at the worst rate at which it has been received."""
        rates = self.receiver.digitizer.rates if self.receiver else ()
        return max((folded_images(loop, rate) for rate in rates), default=0.0)

    def folded_noise(self, band: Band) -> Residual:
        """How much more of the noise that is playing is read than at a higher rate."""
        user = self._users[0]
        trial = user.digitizer.copy()
        trial.fit_range(user.sample_rate)
        if trial.unclipped(_TRIAL_POINTS, user.sample_rate).clipped:  # a count will say so
            return Residual(0.0, math.inf)
        slow, fast = (
            PowerMeter(Periodogram(trial, rate), band).read(_PRECISION_DB, _MOST_READINGS)
            for rate in (user.sample_rate, _FASTER * user.sample_rate)
        )
        return Residual(
            max(slow.dbm - fast.dbm, 0.0), math.hypot(slow.deviation_db, fast.deviation_db)
        )

    @property
    def _rates(self) -> list[float]:
        return sorted({rate for user in self._users for rate in user.digitizer.rates})
