"""An error rate from a measured SNR, for rates too low to count (Tranter and Turner 1977, VII)."""

from __future__ import annotations

import math
from dataclasses import dataclass

from dsp.arrays import Samples
from dsp.errors import InputError
from dsp.estimation.snr import SnrEstimate
from dsp.link import Link
from dsp.link.input_noise import at_decisions
from dsp.rates.model.margins import BITS, directions, margins_of
from dsp.rates.prediction import predict


@dataclass(frozen=True)
class ErrorRateEstimate:
    """An estimate, not a count. It holds only if the noise is `gaussian` far into its tail."""

    snr_db: float  # in the link's Nyquist bandwidth
    ber: float
    ber_low: float
    ber_high: float
    gaussian: bool


def nyquist_snr_db(link: Link, snr_db: float, noise_bandwidth: float) -> float:
    """An SNR measured behind a filter of that noise bandwidth, as the link's: Es/N0 = SNR·Ts·Bn.

    >>> round(nyquist_snr_db(Link(scheme="bpsk", symbol_rate=1000), 3.0, 2000), 2)
    6.01
    """
    if not 0 < noise_bandwidth < math.inf:
        raise InputError(f"the noise bandwidth must be positive, not {noise_bandwidth:g} Hz")
    return snr_db + 10 * math.log10(noise_bandwidth / link.nyquist_bandwidth)


def estimate_error_rate(
    link: Link, estimate: SnrEstimate, noise_bandwidth: float
) -> ErrorRateEstimate:
    """Map an SNR and the ends of its interval through the link's predicted curve."""
    snrs = [
        nyquist_snr_db(link, snr_db, noise_bandwidth)
        for snr_db in (estimate.snr_db, *estimate.interval_db)
    ]
    ber, worst, best = predict(link, snrs).ber.tolist()
    return ErrorRateEstimate(snrs[0], ber, best, worst, estimate.normality.gaussian)


class VariableRates:
    """The BER of these decision variables with noise added by formula: the semi-analytic method."""

    def __init__(self, link: Link, variables: Samples, targets: Samples) -> None:
        self._link, scheme = at_decisions(link), link.modulation
        self._margins = [
            margins_of(scheme, direction, variables, targets, math.sqrt(2) * abs(direction))
            for direction in directions(scheme)
        ]

    def ber(self, rail_deviation: float) -> float:
        """In the link's kind of noise, with this rms on each rail."""
        snr_db = -20 * math.log10(max(rail_deviation, 1e-9))
        wrong = sum(margins.crossed(self._link.noise, snr_db)[BITS] for margins in self._margins)
        return float(max(wrong, 0.0)) / self._link.modulation.bits_per_symbol
