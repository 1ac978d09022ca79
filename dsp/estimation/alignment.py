"""Lay a reference over a measured signal: delay, gain, phase, clock offset and carrier offset."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.errors import InputError
from dsp.estimation.interpolation import Interpolator, analytic
from dsp.estimation.residual import spectral_crowding

FEWEST_SAMPLES = 16
_SEGMENT = 4096  # short enough that clocks 100 ppm apart stay within half a sample
_SIGNIFICANT = 20.0  # twice the log of a likelihood ratio that chance does not reach
_MOST_HOPS = 40
_SPILL_DISTANCES = np.array([0.001, 0.02, 0.1, 0.5])  # in lengths of the reference


@dataclass(frozen=True)
class Alignment:
    """y[n] ≈ gain · x((1 + clock)·n - start) · exp(j2π·carrier·n), over the samples `span`."""

    start: float
    clock: float = 0.0
    carrier: float = 0.0
    gain: complex = 0.0
    span: range = range(0)
    signal_power: float = 0.0
    error_power: float = np.inf

    @property
    def snr(self) -> float:
        return self.signal_power / self.error_power

    def positions(self, index: Reals) -> Reals:
        """Where in the reference these measured samples lie."""
        return (1 + self.clock) * index - self.start


class Aligner:
    """Finds the least-squares `Alignment`: by correlation first, then by Gauss-Newton steps.

    With `rotates`, the gain is complex; real signals are then compared through the reference's
    analytic signal.
    """

    def __init__(self, reference: Samples, measured: Samples, rotates: bool) -> None:
        self._guard = min(len(reference) // 64, 256)  # interpolation rings near the record's ends
        self._full_band = _fills_the_band(reference)
        reference = reference if self._full_band else _faded(reference, self._guard)
        self.reference = analytic(reference) if rotates else reference
        self.measured, self.rotates = measured, rotates
        self._wave = Interpolator(self.reference)

    def best(self, offsets: bool) -> Alignment:
        """The best fit. Offsets are kept only where they explain more than chance would."""
        fit = self._best_lobe(self.refine(Alignment(self._peak_lag(self.reference, self.measured))))
        if offsets:
            drifting = self._with_offsets(fit)
            if self._beats(drifting, fit):
                fit = drifting
        if not fit.span:
            raise InputError("the two signals hardly overlap; record them over the same time")
        return fit

    def model(self, fit: Alignment) -> Samples:
        """The part of the measured signal that the reference explains, over the fit's span."""
        index = np.arange(fit.span.start, fit.span.stop, dtype=float)
        return self._as_measured(
            fit.gain * self._wave.at(fit.positions(index)) * self._spin(fit, index)
        )

    def spill(self, fit: Alignment, residual: Samples) -> Samples:
        """What of the residual came from beyond the reference's ends.

        If the reference fills its band, each sample's sinc reaches far. Those of all the samples
        that were not recorded add up to sin(πp) times a slow decay, which a few terms can fit.
        """
        if not self._full_band or len(residual) < 100 * len(_SPILL_DISTANCES):
            return np.zeros_like(residual)
        index = np.arange(fit.span.start, fit.span.stop, dtype=float)
        places, length = fit.positions(index), len(self.reference)
        beyond = length * _SPILL_DISTANCES[:, np.newaxis]
        decays = np.vstack([1 / (places + beyond), 1 / (length + beyond - places)])
        tails = (decays * np.sin(np.pi * places) * self._spin(fit, index)).T
        tails = self._as_measured(tails)
        return tails @ np.linalg.lstsq(tails, residual, rcond=1e-6)[0]

    def refine(
        self,
        fit: Alignment,
        clock: bool = False,
        carrier: bool = False,
        within: range | None = None,
    ) -> Alignment:
        """Descend to the nearest minimum of the error, with the named offsets set free."""
        span = self._overlap(fit, within or range(len(self.measured)))
        if len(span) < FEWEST_SAMPLES:
            return Alignment(fit.start)
        index = np.arange(span.start, span.stop, dtype=float)
        measured, middle = self.measured[span.start : span.stop], index.mean()
        ramp = (index - middle) / len(span)
        best = replace(fit, error_power=np.inf)
        for _ in range(12):
            wave, slope = self._wave.with_slope(fit.positions(index))
            spin = self._spin(fit, index)
            wave = wave * spin
            columns = [wave, 1j * wave] if self.rotates else [wave]
            parts = self._solve(columns, measured)
            gain = complex(*parts) if self.rotates else parts[0]
            model = self._as_measured(gain * wave)
            error = measured - model
            signal_power = _power(model)
            error_power = max(_power(error), 1e-30 * signal_power, 1e-300)
            if error_power >= best.error_power:
                break
            settled = error_power > best.error_power * (1 - 0.05 / len(span))
            best = replace(
                fit, gain=gain, span=span, signal_power=signal_power, error_power=error_power
            )
            if settled:
                break
            slope = gain * slope * spin
            moves = [slope, slope * ramp * clock, 2j * np.pi * gain * wave * ramp * carrier]
            shift, stretch, turn = self._solve([*moves, *columns], error)[:3]
            fit = replace(
                fit,
                start=fit.start - shift + stretch * middle / len(span),
                clock=fit.clock + stretch / len(span),
                carrier=fit.carrier + turn / len(span),
            )
        return best

    def _best_lobe(self, fit: Alignment, clock: bool = False) -> Alignment:
        """A narrow band's correlation has many lobes, half a cycle apart: climb to the highest."""
        if self.rotates or not fit.span:
            return fit
        power = abs(fft.rfft(self.reference - self.reference.mean())) ** 2
        frequency = fft.rfftfreq(len(self.reference))
        hop = 0.5 * power.sum() / max(power @ frequency, 1e-300)
        if power @ np.cos(2 * np.pi * frequency * hop) > -0.6 * power.sum():
            return fit
        for _ in range(_MOST_HOPS):
            beside = [self.refine(replace(fit, start=fit.start + h), clock) for h in (hop, -hop)]
            other = max(beside, key=lambda candidate: candidate.snr)
            if not self._beats(other, fit):
                # A tone fits as well upside down; call it inverted only on evidence.
                upright = fit.gain.real < 0 < other.gain.real and not self._beats(fit, other)
                return other if upright else fit
            fit = other
        return fit

    def _with_offsets(self, still: Alignment) -> Alignment:
        """Fit a short stretch, where offsets do little harm, then ever longer ones."""
        fit = max(self._short_fits(still), key=lambda candidate: candidate.snr)
        while fit.span and len(fit.span) < 0.99 * len(self._overlap(fit)):
            reach = 2 * len(fit.span)
            wider = range(fit.span.start - reach, fit.span.stop + reach)
            fit = self.refine(fit, True, self.rotates, wider)
        fit = self._best_lobe(self.refine(fit, True, self.rotates), clock=True)
        if not (self.rotates and self._beats(fit, still)):
            return fit
        middle = (fit.span.start + fit.span.stop) / 2
        one_clock = replace(fit, start=fit.start - fit.clock * middle, clock=0.0)
        simpler = self.refine(one_clock, carrier=True), self.refine(replace(fit, carrier=0.0), True)
        return next((other for other in simpler if not self._beats(fit, other)), fit)

    def _short_fits(self, still: Alignment) -> Iterator[Alignment]:
        middle = (still.span.start + still.span.stop) // 2
        near = self.refine(still, within=range(middle - _SEGMENT // 2, middle + _SEGMENT // 2))
        yield self.refine(near, True, self.rotates, near.span)
        if near.snr > 0.1 and len(still.span) <= 16 * _SEGMENT and not self.rotates:
            return
        measured = analytic(self.measured) if self.rotates else self.measured
        common = min(len(measured), len(self.reference))
        for share in (0.5, 0.15, 0.85) if common > _SEGMENT else (0.5,):
            first = max(int(share * common) - _SEGMENT // 2, 0)
            cut = slice(first, first + _SEGMENT)
            # The stretch is cut from the shorter record, and sought in the longer.
            if len(measured) <= len(self.reference):
                start = self._lag(self.reference, measured[cut]) + first
                within = range(first, first + _SEGMENT)
            else:
                start = self._lag(self.reference[cut], measured) - first
                within = range(first + start, first + start + _SEGMENT)
            guess = Alignment(start)
            span = self._overlap(guess, within)
            if self.rotates and len(span) >= FEWEST_SAMPLES:
                beat = measured[span] * self.reference[np.array(span) - start].conj()
                line = np.argmax(abs(fft.fft(beat, 8 * _SEGMENT)))
                guess = replace(guess, carrier=fft.fftfreq(8 * _SEGMENT)[line])
            found = self.refine(guess, True, self.rotates, within)
            if self._beats(found, near):
                yield found

    def _lag(self, reference: Samples, measured: Samples) -> int:
        """The delay, whatever the carrier offset: x[n]·x*[n-1] does not depend on it."""
        if self.rotates:
            reference, measured = (x[1:] * x[:-1].conj() for x in (reference, measured))
        return self._peak_lag(reference, measured)

    @staticmethod
    def _peak_lag(reference: Samples, measured: Samples) -> int:
        size = fft.next_fast_len(len(reference) + len(measured))
        x, y = (fft.fft(signal - signal.mean(), size) for signal in (reference, measured))
        peak = int(np.argmax(abs(fft.ifft(y * x.conj()))))
        return peak if peak < len(measured) else peak - size

    def _beats(self, fit: Alignment, other: Alignment) -> bool:
        """Whether `fit` is better than `other` by more than chance, over the samples they share."""
        shared = range(max(fit.span.start, other.span.start), min(fit.span.stop, other.span.stop))
        if len(shared) < FEWEST_SAMPLES:
            return fit.snr > 2 * other.snr
        measured = self.measured[shared.start : shared.stop]
        error, rival = (measured - self.model(replace(f, span=shared)) for f in (fit, other))
        floor = 1e-10 * fit.signal_power + 1e-300  # the interpolator's own error
        gained = np.log((_power(rival) + floor) / (_power(error) + floor))
        return bool(gained * len(shared) / spectral_crowding(error) > _SIGNIFICANT)

    def _overlap(self, fit: Alignment, within: range | None = None) -> range:
        within = within or range(len(self.measured))
        ends = np.array([self._guard, len(self.reference) - self._guard])
        first, last = np.round((ends + fit.start) / (1 + fit.clock))
        return range(
            int(max(first, within.start, 0)), int(min(last, within.stop, len(self.measured)))
        )

    def _as_measured(self, values: Samples) -> Samples:
        return values if np.iscomplexobj(self.measured) else values.real

    @staticmethod
    def _spin(fit: Alignment, index: Reals) -> Samples | float:
        return np.exp(2j * np.pi * fit.carrier * index) if fit.carrier else 1.0

    def _solve(self, columns: list[Samples], target: Samples) -> Reals:
        """The real weights of the columns that come nearest to the target."""
        matrix = np.array([self._as_measured(column) for column in columns])
        normal, right = (matrix.conj() @ matrix.T).real, (matrix.conj() @ target).real
        used = np.diag(normal) > 0
        scale = np.sqrt(np.diag(normal)[used])
        weights = np.zeros(len(columns))
        if used.any():
            balanced = normal[np.ix_(used, used)] / np.outer(scale, scale)
            weights[used] = np.linalg.lstsq(balanced, right[used] / scale, rcond=1e-6)[0] / scale
        return weights


def _fills_the_band(samples: Samples) -> bool:
    power = abs(fft.fft(samples * np.hanning(len(samples)))) ** 2
    return bool(power[abs(fft.fftfreq(len(samples))) > 0.48].sum() > 1e-4 * power.sum())


def _faded(samples: Samples, length: int) -> Samples:
    """Fade the ends of an oversampled record, so that the FFT meets no step where they join."""
    rise = np.hanning(2 * length + 1)[:length]
    return samples * np.concatenate([rise, np.ones(len(samples) - 2 * length), rise[::-1]])


def _power(samples: Samples) -> float:
    return float(np.vdot(samples, samples).real / len(samples))
