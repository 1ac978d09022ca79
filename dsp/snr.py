"""How much noise an SNR stands for."""

from __future__ import annotations

import math


def noise_deviation(snr_db: float, bandwidth: float, sample_rate: float) -> float:
    """The rms of white noise in each real sample, or in I and in Q, beside unit signal power.

    The SNR counts the noise in `bandwidth`. Eb/N0 is the SNR in a bandwidth of the information
    rate, which is how a code's rate comes in.

    >>> noise_deviation(20, bandwidth=1000, sample_rate=8000)
    0.2
    """
    return math.sqrt(sample_rate / 2 / bandwidth / 10 ** (snr_db / 10))
