"""Counting an APD from samples."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from dsp.arrays import Reals, Samples
from dsp.errors import InputError
from instruments.roles import IqDigitizer

if TYPE_CHECKING:
    from dsp.noise.apd import APD

Refusal: TypeAlias = Callable[[str], InputError]

_STEP_DB = 0.5
_MOST_LEVELS = 241
_SPARE = 128  # samples of a capture, for the filter's settling


def apd_levels(samples: int, low_dbm: float, high_dbm: float, refusal: Refusal) -> Reals:
    if not (samples >= 1 and -300 < low_dbm < high_dbm < 300):
        raise refusal(f"cannot count {samples} samples from {low_dbm} to {high_dbm} dBm")
    count = min(math.ceil((high_dbm - low_dbm) / _STEP_DB) + 1, _MOST_LEVELS)
    return np.linspace(low_dbm, high_dbm, count)


def count_levels(
    pieces: Iterable[Samples], samples: int, levels_dbm: Reals, milliwatt: float, refusal: Refusal
) -> tuple[Reals, Reals, int, float | None]:
    """The shares of up to `samples` that pass and cross each level, their number and peak."""
    from dsp.noise.bursts import count_crossings

    above, counted = np.zeros((2, len(levels_dbm))), 0
    peak = 0.0
    for piece in pieces:
        if not len(piece):
            break
        piece = piece[: samples - counted]
        above += count_crossings(piece, milliwatt * 10 ** (levels_dbm / 10))
        peak = max(peak, float(abs(piece).max()))
        if (counted := counted + len(piece)) == samples:
            break
    if not counted:
        raise refusal("the record is too short for so narrow a bandwidth; widen it")
    peak_dbm = 10 * math.log10(peak**2 / milliwatt) if peak else None
    return above[0] / counted, above[1] / counted, counted, peak_dbm


def captured_apd(
    digitizer: IqDigitizer,
    band: tuple[float, float],
    samples: int,
    span_dbm: tuple[float, float],
    refusal: Refusal,
) -> APD:
    """From I/Q captures of a centre and a bandwidth, through a rectangular filter."""
    from dsp.noise.apd import APD
    from dsp.resampling import envelopes

    (centre, bandwidth), levels = band, apd_levels(samples, *span_dbm, refusal)
    seconds = min((samples + _SPARE) / bandwidth, digitizer.longest_capture(bandwidth))
    clipped = False

    def pieces() -> Iterator[Samples]:
        nonlocal clipped
        while True:
            capture = digitizer.capture_iq(centre, bandwidth, seconds)
            clipped |= capture.clipped
            yield envelopes(capture.samples, capture.sample_rate, 0.0, bandwidth)

    probability, crossed, counted, peak = count_levels(pieces(), samples, levels, 1.0, refusal)
    return APD(
        levels,
        probability,
        unit="dBm",
        samples=counted,
        bandwidth=bandwidth,
        overloaded=clipped,
        largest_db=peak,
        crossing_rates=crossed * bandwidth,
    )
