"""The SNR of a measured signal against its reference (Tranter and Turner 1977)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, optimize, special

from dsp.arrays import Reals, Samples
from dsp.errors import InputError, check_confidence
from dsp.estimation.alignment import FEWEST_SAMPLES, Aligner
from dsp.estimation.interpolation import resample
from dsp.estimation.residual import Normality, independent_samples, is_stationary, normality

_HIGHEST_SNR = 1e30  # of two signals that are the same but for rounding


@dataclass(frozen=True)
class SnrEstimate:
    """All that is not a scaled, delayed copy of the reference counts as noise.

    Delays are in measured samples, positive when the measured signal is late; with a clock offset,
    at its first sample. The clock offset is positive when the signal runs fast in the measured
    record, and the carrier offset is in cycles a sample.
    """

    snr_db: float
    interval_db: tuple[float, float]
    gain: float  # negative for inverted polarity, unless a phase was fitted
    delay_samples: float  # of a bandpass signal, the group delay
    phase_deg: float | None
    phase_delay_samples: float | None  # the one nearest to the group delay
    clock_offset_ppm: float
    carrier_offset: float
    signal_power: float
    mean_square_error: float
    samples: int
    independent_samples: float
    stationary: bool
    normality: Normality
    warnings: tuple[str, ...]
    residual: Samples = field(repr=False, compare=False)


def estimate_snr(
    reference: ArrayLike,
    measured: ArrayLike,
    *,
    bandpass: bool = False,
    window: str | None = None,
    offsets: bool = True,
    remove_dc: bool = False,
    rate_ratio: float = 1.0,
    confidence: float = 0.95,
) -> SnrEstimate:
    """Fit y(t) = A·x(t - τ) + n(t) by least squares: SNR = ρ²/(1 - ρ²), ρ their correlation.

    `bandpass` lets the carrier's phase shift apart from the envelope's delay, as it always may
    for complex signals. `offsets` looks for a clock and a carrier offset. `window` names one of
    scipy's, to weight the samples. `rate_ratio` is the measured sample rate over the reference's.

    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=20000)
    >>> found = estimate_snr(x, -2 * np.roll(x, 7) + 0.2 * rng.normal(size=20000))
    >>> round(found.snr_db), round(found.gain, 2), round(found.delay_samples, 2)
    (20, -2.0, 7.0)
    """
    x, y = _signal(reference, "reference"), _signal(measured, "measured")
    if np.iscomplexobj(x) != np.iscomplexobj(y):
        raise InputError("one signal is real and the other complex; give both in the same form")
    check_confidence(confidence)
    if not 1e-3 <= rate_ratio <= 1e3 or len(x) * rate_ratio < 2 * FEWEST_SAMPLES:
        raise InputError(f"the sample rates differ too much (by {rate_ratio:g}); check their units")
    if remove_dc:
        x, y = x - x.mean(), y - y.mean()
    if rate_ratio != 1:
        x = resample(x, rate_ratio)
    rails = 2 if np.iscomplexobj(y) else 1
    rotates = bandpass or rails == 2
    aligner = Aligner(x, y, rotates)
    fit = aligner.best(offsets)
    model, y = aligner.model(fit), y[fit.span.start : fit.span.stop]
    y = y - aligner.spill(fit, y - model)
    if remove_dc:
        model, y = model - model.mean(), y - y.mean()

    weights = _weights(window, len(y))
    shared, own = (float(np.vdot(model * weights, other).real) for other in (y, model))
    rescale = shared / max(own, 1e-300)
    model, gain = rescale * model, rescale * fit.gain
    residual = y - model
    signal_power, error_power = (float(weights @ abs(part) ** 2) for part in (model, residual))
    if not signal_power:
        raise InputError("the measured signal holds nothing of the reference")
    snr = signal_power / max(error_power, signal_power / _HIGHEST_SNR)
    independent = independent_samples(model, residual, snr) / (len(y) * float(weights @ weights))
    low, high = snr_interval(snr, rails * independent, confidence, gains=1 + rotates)

    delay, phase = fit.start / (1 + fit.clock), float(np.angle(gain))
    unsteady = [
        name
        for name, part in (("the signal", model), ("the noise", residual))
        if not is_stationary(part)
    ]
    return SnrEstimate(
        snr_db=_decibels(snr),
        interval_db=(_decibels(low), _decibels(high)),
        gain=float(abs(gain) if rotates else gain.real),
        delay_samples=float(delay),
        phase_deg=math.degrees(phase) if rotates else None,
        phase_delay_samples=delay - phase / _centre(x) if bandpass and rails == 1 else None,
        clock_offset_ppm=float(fit.clock * 1e6),
        carrier_offset=float(fit.carrier),
        signal_power=signal_power,
        mean_square_error=error_power,
        samples=len(y),
        independent_samples=independent,
        stationary=not unsteady,
        normality=normality(residual),
        warnings=tuple(_warnings(unsteady, snr * independent, residual)),
        residual=residual,
    )


def snr_interval(
    snr: float, samples: float, confidence: float = 0.95, gains: int = 1
) -> tuple[float, float]:
    """The exact interval of an SNR (a power ratio) from real samples in white Gaussian noise.

    SNR·(N - m)/m is non-central F with m and N - m degrees of freedom and λ = N·SNR, where m
    gains were fitted (Tranter and Turner 1977, equations 21 to 27).

    >>> [round(end, 2) for end in snr_interval(10.0, 1000)]
    [9.05, 10.97]
    """
    freedom = max(samples - gains, 1.0)
    statistic = snr * freedom / gains

    def below(true_snr: float) -> float:
        shift = samples * true_snr
        if shift < 1e5:
            return float(np.nan_to_num(special.ncfdtr(gains, freedom, shift, statistic)))
        # Here the series is slow, and Patnaik's (1949) central F is the same to seven places.
        matched = min((gains + shift) ** 2 / (gains + 2 * shift), 1e12)
        return float(special.fdtr(matched, freedom, statistic * gains / (gains + shift)))

    def end(probability: float) -> float:
        if below(0.0) <= probability:
            return 0.0
        top = 2 * snr + 10 / samples
        while below(top) > probability:
            top *= 2
        return float(optimize.brentq(lambda s: below(s) - probability, 0, top, xtol=1e-9 * top))

    return end((1 + confidence) / 2), end((1 - confidence) / 2)


def _signal(values: ArrayLike, name: str) -> Samples:
    samples = np.asarray(values)
    if samples.ndim != 1 or samples.dtype.kind not in "biufc":
        raise InputError(f"the {name} signal should be one row of numbers")
    if len(samples) < 2 * FEWEST_SAMPLES:
        raise InputError(
            f"the {name} signal has {len(samples)} samples; give {2 * FEWEST_SAMPLES} at least"
        )
    if not (finite := np.isfinite(samples)).all():
        raise InputError(f"sample {np.argmin(finite)} of the {name} signal is not a finite number")
    if (samples == samples[0]).all():
        raise InputError(f"the {name} signal is constant; check the channel that was recorded")
    return samples.astype(complex if np.iscomplexobj(samples) else float)


def _weights(window: str | None, count: int) -> Reals:
    """What each sample counts for, when the window is laid on both signals; their sum is 1."""
    if window is None:
        return np.full(count, 1 / count)
    from scipy.signal import get_window

    try:
        weights = get_window(window, count) ** 2
    except ValueError:
        raise InputError(f"{window!r} is no window; try hamming, hann or blackman") from None
    return weights / weights.sum()


def _centre(samples: Reals) -> float:
    """The mean frequency of a real signal, in radians a sample."""
    power = abs(fft.rfft((samples - samples.mean()) * np.hanning(len(samples)))) ** 2
    return float(2 * np.pi * power @ fft.rfftfreq(len(samples)) / power.sum())


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf


def _warnings(unsteady: list[str], evidence: float, residual: Samples) -> Iterator[str]:
    if evidence < 50:  # the best of many delays reaches some 25 by chance alone
        yield "the signals match little better than chance: the delay and the SNR may mean nothing"
    for name in unsteady:
        yield f"{name} is not stationary: the SNR is an average over a changing power"
    if abs(residual.mean()) ** 2 > max(0.05, 25 / len(residual)) * np.mean(abs(residual) ** 2):
        yield "a dc offset is counted as noise; remove dc if it is the instrument's own"
