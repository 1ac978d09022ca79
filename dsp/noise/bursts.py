"""The time structure of noise: its bursts, their spacing, and the background between them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from dsp.arrays import Integers, Reals, Samples
from dsp.errors import InputError
from dsp.noise.apd import APD
from dsp.noise.exceedances import count_exceedances
from dsp.noise.filtering import input_mixture
from dsp.noise.mixture import Mixture
from dsp.noise.models import RESOLVED_BURST, Measured
from dsp.noise.source import Band, Stretches

IMPULSE_DB = 13.0  # above the background's rms, which Gaussian noise passes twice in 10⁹
_FEWEST_COUNTS, _USUAL_COUNT = 200, 10**7
_DOUBLE_DB = 10 * math.log10(2)
_USUAL_SHORTFALL = 0.65  # of each change of power, since a filter smooths it
_OVERSAMPLING, _TRIAL_SAMPLES, _MOST_REPEATS, _LONGEST_TRIAL = 4, 1 << 18, 16, 16.0
_MOST_ERROR = 0.3  # of a burst length that is still given


@dataclass(frozen=True)
class Background:
    """Gaussian background and impulses, in the manner of ITU-R SM.1753."""

    level_db: float  # the background's rms
    threshold_db: float  # impulses lie above it
    impulse_share: float  # of the time
    impulse_power_share: float


def background_of(apd: APD) -> Background:
    """The background is the line of Gaussian noise that touches the APD from below.

    >>> from dsp.noise.models import ClassA
    >>> found = background_of(ClassA(index=0.01, gaussian_ratio=0.1).apd(range(-30, 35)))
    >>> round(found.level_db, 1), round(found.impulse_share, 3)
    (-10.4, 0.01)
    """
    common = np.linspace(0.9, 0.1, 33)
    level_db = float(np.min(apd.curve.level_db(common) - 10 * np.log10(-np.log(common))))
    threshold_db = level_db + IMPULSE_DB
    share = float(apd.exceedance(threshold_db)) if threshold_db <= apd.last_exceeded_db else 0.0
    below = 10 ** ((apd.curve.moment_db(2, below_db=threshold_db) - apd.curve.moment_db(2)) / 10)
    below -= share * 10 ** ((threshold_db - apd.curve.moment_db(2)) / 10)
    return Background(level_db, threshold_db, share, max(1 - below, 0.0) if share else 0.0)


def mean_times(apd: APD) -> tuple[Reals, Reals, Reals]:
    """The levels that were crossed; the mean time above each, and from one crossing to the next."""
    if apd.crossing_rates is None:
        raise InputError("this APD has no crossing rates")
    crossed = (apd.crossing_rates > 0) & (apd.probability > 0)
    rates = apd.crossing_rates[crossed]
    return apd.levels_db[crossed], apd.probability[crossed] / rates, 1 / rates


@dataclass(frozen=True)
class BurstLength:
    seconds: float
    error: float  # its relative standard error
    is_resolved: bool  # else the impulses are this long at most


@lru_cache(maxsize=64)
def burst_length(apd: APD) -> BurstLength:
    """The `duration` of the noise that would give a meter these crossing rates.

    The envelope dips within a burst, so the time above a level is shorter than the burst. If the
    power never changed, two samples running would pass a level as often as one passes 3 dB more.
    The shortfall counts the changes, and a trial with made noise allows for the meter's filter.
    """
    bandwidth = apd.bandwidth
    if apd.crossing_rates is None or not bandwidth:
        raise InputError("the APD has no crossing rates, or no bandwidth")
    counted = apd.samples or _USUAL_COUNT
    crossings, above = apd.crossing_rates / bandwidth, apd.probability
    if np.any(crossings > 1.05 * above * (1 - above) + 5 * np.sqrt(above / counted)):
        raise InputError("the crossings were not counted at one sample in 1 / bandwidth")
    telling = _telling_levels(apd, counted)
    changes, error, odds = _changes(apd, telling)
    if changes < error / _MOST_ERROR:
        raise InputError("the bursts are too long or too few; use more samples or less bandwidth")
    noise = Measured.from_apd(apd).model_copy(update={"bandwidth": bandwidth})
    length = max(_USUAL_SHORTFALL / changes, 1.0)
    for wanted_error in (0.05, 0.015):
        tried, mixture = min(length, _LONGEST_TRIAL), input_mixture(noise, length / bandwidth)
        samples = counted * (error * tried / _USUAL_SHORTFALL / wanted_error) ** 2
        repeats = min(math.ceil(samples / _TRIAL_SAMPLES), _MOST_REPEATS)
        trial = _trial(mixture, tried, apd.levels_db - noise.zero_db, repeats)
        length = max(tried * _changes(trial, telling, odds)[0] / changes, 1.0)
    return BurstLength(length / bandwidth, error / changes, length >= RESOLVED_BURST)


def _telling_levels(apd: APD, counted: int) -> np.ndarray:
    """Those a little under the typical impulse: lower ones also count the filter's ringing."""
    levels, background = apd.levels_db, background_of(apd)
    fine = np.arange(background.threshold_db - 5, apd.last_exceeded_db, 0.1)
    passed = apd.exceedance(fine)
    fine, passed = (
        fine[passed * counted > _FEWEST_COUNTS],
        passed[passed * counted > _FEWEST_COUNTS],
    )
    if len(fine) < 2 or background.impulse_share * counted < _FEWEST_COUNTS / 3:
        raise InputError("too few impulses stand clear of the background")
    energy = np.cumsum(-np.diff(passed, append=0) * 10 ** (fine / 10))
    typical_db = fine[np.searchsorted(energy, energy[-1] / 2)]
    lowest_db = max(typical_db - 11, fine[0])
    telling = (levels >= lowest_db) & (levels <= max(typical_db - 1, lowest_db + 6))
    telling &= apd.exceedance(levels + _DOUBLE_DB) > 1.2 * apd.probability**2
    if not telling.any():
        raise InputError("no level lies just under the impulses; measure with finer levels")
    return telling


def _changes(
    apd: APD, telling: np.ndarray, odds: Reals | None = None
) -> tuple[float, float, Reals]:
    """The shortfall, its standard error, and the weights of the levels in it."""
    assert apd.crossing_rates is not None and apd.bandwidth
    levels, counted = apd.levels_db[telling], apd.samples or _USUAL_COUNT
    above, crossings = apd.probability[telling], apd.crossing_rates[telling] / apd.bandwidth
    steady = apd.exceedance(levels + _DOUBLE_DB)
    excess = np.maximum(steady - above**2, 1e-30)
    errors = np.sqrt((crossings + above - steady + 1 / counted) / counted) / excess
    if odds is None:
        odds = errors**-2 / np.sum(errors**-2)
    error = float(odds @ errors) / math.sqrt(1 + np.ptp(levels) / 2)
    return float(odds @ ((steady - above + crossings) / excess)), error, odds


def _trial(mixture: Mixture, stretch: float, levels_db: Reals, repeats: int) -> APD:
    """What a meter of unit bandwidth reads of such noise."""
    source = Stretches(mixture, stretch, Band(_OVERSAMPLING, True, 0.0, 1.0))
    rng, gain = np.random.default_rng(0), np.float32(math.sqrt(_OVERSAMPLING / 2))

    def heard() -> Samples:
        lines = fft.fft(source.draw(_OVERSAMPLING * _TRIAL_SAMPLES, rng), norm="forward")
        return gain * fft.ifft(lines[:_TRIAL_SAMPLES], norm="forward")

    above, crossed = sum(count_crossings(heard(), 10 ** (levels_db / 10)) for _ in range(repeats))  # type: ignore[misc]
    count = repeats * _TRIAL_SAMPLES
    return APD(levels_db, above / count, samples=count, crossing_rates=crossed / count, bandwidth=1)


def count_crossings(samples: Samples, powers: Reals, lag: int = 1) -> Integers:
    """Two rows: the samples above each power, and those of them that follow one that is not."""
    envelope = np.abs(samples)
    before = np.r_[envelope[:lag], envelope[:-lag]]
    above = count_exceedances(envelope, powers)
    return np.array([above, above - count_exceedances(np.minimum(envelope, before), powers)])


def with_crossings(apd: APD, pieces: Iterable[Samples], sample_rate: float, lag: int = 1) -> APD:
    """Add the crossing rates that a meter counts which takes one sample in `lag`."""
    crossed, count = np.zeros(len(apd.levels_db)), 0
    for piece in pieces:
        crossed += count_crossings(piece, 10 ** (apd.levels_db / 10), lag)[1]
        count += len(piece)
    return replace(apd, crossing_rates=crossed / count * sample_rate / lag)


def find_bursts(pieces: Iterable[Samples], threshold_db: float) -> tuple[Integers, Integers]:
    """The first sample of each burst, and its length in samples.

    Impulses are joined into a burst while they fill half of it, and no gap is longer than a
    quarter of what it then spans or than two samples, since the envelope dips within a burst.

    >>> starts, lengths = find_bursts([np.array([0, 9, 9, 0, 9, 0, 0, 0, 0, 0, 9, 0])], 10.0)
    >>> starts.tolist(), lengths.tolist()
    ([1, 10], [4, 1])
    """
    found, done, before = [], 0, False
    for piece in pieces:
        above = np.abs(piece) > 10 ** (threshold_db / 20)
        found.append(done + np.flatnonzero(np.diff(above, prepend=before)))
        done, before = done + len(piece), bool(above[-1]) if len(piece) else before
    edges = np.concatenate([*found, np.full(int(before), done)]).astype(int)
    bursts: list[tuple[int, int, int]] = []
    for start, end in edges.reshape(-1, 2).tolist():
        filled = end - start
        while bursts:
            first, last, more = bursts[-1]
            if start - last > max(2, (end - first) / 4) or 2 * (filled + more) < end - first:
                break
            start, filled = first, filled + bursts.pop()[2]
        bursts.append((start, end, filled))
    starts, ends, _ = np.array(bursts, int).reshape(-1, 3).T
    return starts, ends - starts
