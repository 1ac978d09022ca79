"""The least Eb/N0 that any modem needs in Gaussian noise, for each bit of its payload.

A signal of bandwidth B that lasts for T has 2BT real dimensions.
"""

from __future__ import annotations

import math

from scipy import special

_LOWEST_LOG_SNR = -60.0


def capacity_ebn0_db(
    bits_per_dimension: float, rate: float = 0.0, *, frames: bool = False
) -> float:
    """Shannon's (1948) limit, which is strict, for a BER or with `frames` an FER of `rate`.

    Bits that may be wrong, and frames that may be lost, need not be carried in full.

    >>> round(capacity_ebn0_db(0.5), 2) + 0, round(capacity_ebn0_db(0), 2)
    (0.0, -1.59)
    >>> round(capacity_ebn0_db(0.5, 0.01), 2)
    -0.5
    """
    entropy = (special.entr(rate) + special.entr(1 - rate)) / math.log(2)
    carried = 1 - rate if frames else 1 - entropy
    if carried <= 0 or (rate >= 0.5 and not frames):
        return -math.inf
    nats = carried * math.log(2)
    return 10 * math.log10(nats * special.exprel(2 * nats * bits_per_dimension))


def best_frame_ebn0_db(bits: float, dimensions: float, fer: float) -> float:
    """The normal approximation of Polyanskiy, Poor and Verdú (2010), which is no strict bound.

    >>> round(best_frame_ebn0_db(512, 1024, 0.1), 2)
    0.37
    """
    from scipy.optimize import brentq

    deviations = -special.ndtri(fer)
    # For a few bits in very many dimensions, the last term would carry them with no signal.
    last_term = min(math.log(dimensions), bits * math.log(2)) / 2

    def spare_nats(log_snr: float) -> float:
        capacity = -special.log_expit(-log_snr) / 2
        dispersion = -math.expm1(-4 * capacity) / 2
        carried = dimensions * capacity - deviations * math.sqrt(dimensions * dispersion)
        return float(carried + last_term - bits * math.log(2))

    ample = 2 * (bits + abs(deviations) * math.sqrt(dimensions) + abs(last_term)) / dimensions
    log_snr = brentq(spare_nats, _LOWEST_LOG_SNR, ample)
    return 10 * (log_snr / math.log(10) + math.log10(dimensions / (2 * bits)))
