"""A record of noise for a generator, which has a given APD *after* the receiver's filter.

A filter smears impulses towards Gaussian noise, so noise that has the APD on the cable has lost it
at the slicer. Here one value is drawn for each decision, and given the pulse of least energy that
the receiver's filter turns into that value at that instant and into 0 at all others.

Samples are on the scale on which white noise of the same SNR has unit power in the Nyquist
bandwidth.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.errors import InputError
from dsp.link import Link
from dsp.link.chain import Chain
from dsp.link.waveform import Loop, equalise_hold
from dsp.modulation.carrier import to_line
from dsp.modulation.pulses import hold_response
from dsp.noise.apd import APD, apd_of
from dsp.noise.bursts import with_crossings
from dsp.noise.mixture import mixture_of
from dsp.noise.models import Noise
from dsp.receiver.acquisition import design_setting
from dsp.receiver.viterbi import detect_sequence

_CEILING = 30.0  # times the outermost signal level: a larger impulse does no more harm
_WEAKEST_PASSED = 0.1  # of the filter's mean power gain; no noise is forced through less
_ROUNDS, _CLOSE_DB = 200, 0.05
_FLAT_POINTS = 1 << 15
_MOST_OVERLAP = 100.0  # the condition number of the tone filters' correlation


@dataclass(frozen=True)
class NoiseRecord:
    """Samples for the noise source, and what the receiver's filters make of them."""

    loop: Loop
    samples: Reals  # with x/sin x, for a converter that holds them
    decisions: Samples  # a row for each filter and a column for each pulse; the noise's 0 dB is 1

    @property
    def symbols(self) -> int:
        return self.decisions.shape[1] // self.loop.link.diversity

    @property
    def bits(self) -> int:
        return self.loop.bits_in(self.symbols)

    def clumping(self, snr_db: float, rng: np.random.Generator) -> float:
        """An error count's variance over a binomial one's: one impulse breaks several bits."""
        scheme = self.loop.link.modulation
        if scheme.compares_tones:  # any wrong tone is as likely, and so any wrong bits
            return (scheme.bits_per_symbol + 1) / 2
        sequences = self.loop.link.receiver.detects_sequences
        in_pairs = scheme.differential or sequences
        if scheme.staggered or (scheme.bits_per_symbol == 1 and not in_pairs):
            return 1.0
        targets = scheme.targets(scheme.random_symbols(self.symbols, rng))
        noisy = targets + _noise_level(self.loop.link.uncoded, snr_db) * self.decisions[0]
        if sequences:
            noisy = detect_sequence(scheme, noisy)
        wrong = (scheme.decide(noisy) != scheme.decide(targets)).reshape(self.symbols, -1).sum(1)
        if in_pairs:
            group = 256 if sequences else 16  # long beside the distance within a pair
            wrong = wrong[: len(wrong) // group * group].reshape(-1, group).sum(axis=1)
        return float(wrong @ wrong / wrong.sum()) if wrong.any() else 1.0

    def apd_in(self, centre: float, bandwidth: float) -> APD:
        """What a meter with a rectangular filter counts, between the decisions as well."""
        return metered_apd(self.samples, self.loop.sample_rate, centre, bandwidth)


def metered_apd(samples: Reals, rate: float, centre: float, bandwidth: float) -> APD:
    """The APD and crossing rates of a generator's record, for a meter at any sampling phase."""
    frequency = fft.rfftfreq(len(samples), 1 / rate)
    lines = fft.rfft(samples, norm="forward") * hold_response(frequency, rate)
    lines = math.sqrt(2) * lines[np.abs(frequency - centre) <= bandwidth / 2]
    envelope = fft.ifft(lines.astype(np.complex64), 3 * len(lines), norm="forward")
    return with_crossings(apd_of(envelope, bandwidth=bandwidth), [envelope], 3 * bandwidth, lag=3)


def synthesise(loop: Loop, repeats: int, snr_db: float, rng: np.random.Generator) -> NoiseRecord:
    """The link's noise for so many of the signal's periods, to be played in step with them.

    Its sizes are the APD's quantiles in a random order, so the record has that APD down to one
    over its length, and nothing rarer. Impulses far above the signal at `snr_db` are limited,
    or Class B noise would outgrow any generator.
    """
    link = loop.link.uncoded
    chain = Chain(link, repeats * len(loop.symbols))
    setting = design_setting(link)
    filters = chain.sampler(setting)
    gains = np.mean(np.abs(filters.reshape(len(filters), link.sps, -1)) ** 2, axis=1)
    passed = gains > _WEAKEST_PASSED * gains.mean()

    one_rail = link.modulation.staggered or not link.modulation.on_carrier
    signal = _outermost_level(link) / _noise_level(link, snr_db)
    sizes = _quantiles(link.noise, chain.pulse_count, one_rail, _CEILING * signal)
    if link.modulation.compares_tones:
        decisions = _shared(chain, sizes, rng)
    else:
        rows = [_arranged(sizes, band, one_rail, signal / 10, rng) for band in passed]
        decisions = np.array(rows, complex)
    if link.modulation.staggered:
        decisions[1] *= 1j

    apart = decisions
    if link.modulation.tone_spacing:  # each filter also hears the others' pulses
        apart = np.linalg.solve(chain.filter_correlation, decisions)
    wanted = fft.fft(apart) * np.divide(1, gains, out=np.zeros_like(gains), where=passed)
    spectrum = np.sum(filters.conj() * np.tile(wanted, link.sps), axis=0)
    baseband = chain.to_time(spectrum) * math.sqrt(2) * chain.rail_deviation(setting, 0.0)
    line = to_line(baseband, repeats * loop.points, repeats * loop.carrier_cycles)
    return NoiseRecord(loop, equalise_hold(line), decisions)


def flat_record(loop: Loop, rng: np.random.Generator) -> Reals:
    """White noise over the band and a little more, on the same scale. Its power is steady."""
    spacing = loop.sample_rate / _FLAT_POINTS
    top = loop.carrier + 1.2 * loop.link.occupied_edge
    numbers = np.arange(_FLAT_POINTS // 2 + 1)
    used = (numbers > 0) & (numbers < _FLAT_POINTS // 2) & (numbers * spacing <= top)
    lines = used * np.exp(2j * np.pi * rng.random(len(numbers)))
    size = math.sqrt(spacing / loop.link.nyquist_bandwidth / 2)
    return equalise_hold(fft.irfft(size * lines, norm="forward"))


def _outermost_level(link: Link) -> float:
    scheme = link.modulation
    symbols = scheme.random_symbols(4096, np.random.default_rng(0))
    return float(np.abs(scheme.targets(symbols)).max())


def _noise_level(link: Link, snr_db: float) -> float:
    """The noise's 0 dB on the scale of the scheme's levels."""
    return math.sqrt(2) * Chain(link, 256).rail_deviation(design_setting(link), snr_db)


def _quantiles(noise: Noise, count: int, one_rail: bool, limit: float) -> Reals:
    """Rising envelopes, or values of one rail, each of which stands for an equal probability."""
    probability = (np.arange(count, 0, -1) - 0.5) / count
    sizes = noise.rail_level(probability) if one_rail else noise.envelope(probability)
    return np.clip(sizes, -limit, limit)


def _shared(chain: Chain, sizes: Reals, rng: np.random.Generator) -> Samples:
    """The sizes in each tone filter, ranked as in noise whose impulses reach all at once."""
    link = chain.link
    if any(element.in_receiver for element in link.channel):
        raise InputError(
            "link.noise: no record has this APD in every tone filter behind the receiver's own "
            "filter; use `bench simulate`"
        )
    if np.linalg.cond(chain.filter_correlation) > _MOST_OVERLAP:
        raise InputError(
            "link.tone_spacing: the tone filters overlap too much for a record to have this APD "
            "in each; use `bench simulate`"
        )
    white = mixture_of(link.noise).sample(link.modulation.levels, len(sizes), rng)
    drawn = chain.filter_mixing @ white
    ranks = np.argsort(np.argsort(np.abs(drawn), axis=1), axis=1)
    return sizes[ranks] * np.exp(1j * np.angle(drawn))


def _arranged(
    sizes: Reals, passed: NDArray[np.bool_], one_rail: bool, small: float, rng: np.random.Generator
) -> Samples:
    """The sizes in a random order, with random phases, and with no lines where none can pass.

    Where the filter is narrower than the symbol rate, the lines are taken out and the sizes put
    back by rank, in turn, until both hold (Schreiber and Schmitz, 1996). Sizes under `small` need
    be no closer than that size is.
    """
    values: Samples = rng.permutation(sizes)
    if not one_rail:
        values = values * np.exp(2j * np.pi * rng.random(len(sizes)))
    if passed.all():
        return values
    upper = -np.geomspace(10, len(sizes) // 10, 20).astype(int)
    allowed = (10 ** (_CLOSE_DB / 20) - 1) * np.maximum(sizes[upper], small)
    for _ in range(_ROUNDS):
        filtered = fft.ifft(fft.fft(values) * passed)
        ranked = filtered.real if one_rail else np.abs(filtered)
        order = np.argsort(ranked)
        if np.all(np.abs(ranked[order[upper]] - sizes[upper]) <= allowed):
            return filtered.real if one_rail else filtered
        values = np.empty(len(sizes))
        values[order] = sizes
        if not one_rail:
            values = values * filtered / np.maximum(ranked, 1e-300)
    raise InputError(
        f"link.noise: the receiver's filter passes only {passed.mean():.0%} of the Nyquist band, "
        "and no noise has this APD after it; widen the band, or use `bench simulate`"
    )
