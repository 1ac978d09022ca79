"""The error rates of a sequence detector: Forney's union bound (1972), and how tight it is.

In an *error event* the detector takes n symbols of one 1 - D channel for one level higher, or
lower. That is possible if none of them is at the end of the range, and it makes two decisions
wrong: the first, and the one after the last. The wrong path wins if the disturbances of those two
decisions differ by more than a level spacing. Because the metric is convex, every wrong path is a
stack of such events, each of which would win alone. So they bound the error rate, whatever the
disturbances are.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, special

from dsp.arrays import Reals, Samples
from dsp.channel.element import is_fading
from dsp.link import Link
from dsp.modulation.labels import distances
from dsp.modulation.schemes import Scheme
from dsp.rates.coherent.slicer import Rates
from dsp.rates.isi.averaging import pooled
from dsp.rates.model.margins import along, directions, merge
from dsp.rates.model.response import NO_INTERFERENCE, Received, Reception, Slicer
from dsp.rates.sequence.event_overlap import SPACING, Overlap, longest_event, overlap_of
from dsp.rates.sequence.saddlepoint import tail_of_sum

SEQUENCE_METHODS = ("error-events", "union-bound")
_NEAR = 192  # symbols to each side of an event, beyond which interference counts as Gaussian
_STRONGEST = 96  # of the near symbols; the others count as Gaussian too
_STEP = 1 / 2000  # of half a level spacing, in a histogram of margins
_UNSEEN = 1e-9  # the power of an interferer that the receiver's filter has stopped
_STAND_IN = 0.3  # of the overlap: how far off it may be where the disturbance is not Gaussian


def link_objection(link: Link) -> str:
    """Why a link's sequence detector cannot be predicted, or nothing."""
    if not link.receiver.detects_sequences:
        return ""
    if link.noise.kind != "gaussian":
        return "its sequence detector is predicted only in Gaussian noise"
    fades = any(map(is_fading, link.channel))
    return "its sequence detector is not predicted in fading" if fades else ""


class SequenceRates:
    """A function of the SNR in dB. If `linear`, the taps stand for the data; if not, loops do.

    "union-bound" gives the bound, with its excess over the true rate as the uncertainty.
    "error-events" takes that excess off.
    """

    def __init__(self, reception: Reception, method: str, linear: bool) -> None:
        self.reception, self.method, self.scheme = reception, method, reception.scheme
        self._linear = linear and all(
            element.gaussian or np.mean(np.abs(loops) ** 2) < _UNSEEN
            for element, loops in reception.added
        )
        self._rails = lru_cache(maxsize=4)(self._find_rails)
        self._overlaps = lru_cache(maxsize=1024)(self._find_overlaps)

    def __call__(self, snr_db: float) -> Rates:
        bounds, errors = np.transpose([rail.bound(snr_db) for rail in self._rails_at(snr_db)])
        below, part = divmod(snr_db, 1)  # the overlap changes slowly, and takes long to find
        overlaps = self._overlaps(below)
        if part:
            overlaps = overlaps ** (1 - part) * self._overlaps(below + 1) ** part
        wrong, bits, uncertainty = (overlaps * bounds[:, None]).T
        uncertainty = uncertainty + errors * overlaps[:, 1]
        if self.method == "union-bound":
            most = np.minimum(bounds * step_costs(self.scheme)[:, 1], self.scheme.width)
            wrong, bits, uncertainty = bounds, most, np.maximum(most - bits, uncertainty)
        wrong, width = np.minimum(wrong, 1), self.scheme.bits_per_symbol
        both = wrong.prod() if len(wrong) == 2 and self.method != "union-bound" else 0
        ser = min(float(wrong.sum() - both), 1)
        return Rates(ser, float(wrong.mean()), bits.sum() / width, uncertainty.sum() / width)

    def _rails_at(self, snr_db: float) -> list[_Rail]:
        return self._rails(snr_db if self.reception.link.receiver.equalizer else math.inf)

    def _find_rails(self, snr_db: float) -> list[_Rail]:
        slicer = Slicer(self.reception, snr_db)
        kind = _LinearRail if self._linear else _SampledRail
        return [kind(slicer, direction) for direction in directions(self.scheme)]

    def _find_overlaps(self, snr_db: float) -> Reals:
        rails = zip(self._rails_at(snr_db), step_costs(self.scheme), strict=True)
        return np.maximum([rail.overlap(snr_db, costs) for rail, costs in rails], 1e-9)


def step_costs(scheme: Scheme) -> Reals:
    """The mean wrong bits of a decision that is 0, 1, ... levels too high: a row for each rail."""
    points = np.arange(len(scheme.labels)).reshape([scheme.levels] * scheme.rails)
    bits = distances(scheme.labels)
    return np.array(
        [
            [bits[points, np.roll(points, -step, rail)].mean() for step in range(scheme.levels)]
            for rail in range(scheme.rails)
        ]
    )


class _Rail:
    """The events of one rail. Correlations run along one 1 - D channel, from lag 0."""

    def __init__(self, slicer: Slicer, direction: complex) -> None:
        self.slicer, self.direction, self.scheme = slicer, direction, slicer.scheme
        self.lag = len(self.scheme.response) - 1
        self.steps = np.arange(longest_event(self.scheme.levels) + 1)
        self.turns = (-float(self.scheme.response[-1])) ** self.steps
        self.bound = lru_cache(maxsize=4)(self._bound)

    def _bound(self, snr_db: float) -> tuple[float, float]:
        """How many winning events begin or end at a decision, on average; and how far off."""
        raise NotImplementedError

    @cached_property
    def disturbance(self) -> Reals:
        """The correlation of all that is not Gaussian."""
        raise NotImplementedError

    def gaussian(self, snr_db: float) -> Reals:
        return self.noise * 10 ** (-snr_db / 10)

    @cached_property
    def noise(self) -> Reals:
        """The noise's correlation at 0 dB, with the colour of the filter and of the equalizer."""
        reception, rails = self.slicer.reception, self.scheme.rails
        spectrum = fft.fft(reception.noise_correlation).real * reception.noise_rms**2 / 2
        impulse = np.eye(1, len(spectrum), dtype=complex if rails == 2 else float)[0]
        branches = (
            np.conj(unit) * along(self.slicer.filtered(unit * impulse), self.direction)
            for unit in (1, 1j)[:rails]
        )
        return self._correlation(spectrum * np.abs(fft.fft(sum(branches))) ** 2)

    def overlap(self, snr_db: float, costs: Reals) -> Overlap:
        gaussian = self.gaussian(snr_db)
        whole = gaussian + self.disturbance
        found = overlap_of(self.scheme.levels, whole, self.bound(snr_db)[0], costs)
        foreign = _STAND_IN * self.disturbance[0] / whole[0]
        uncertain = foreign * min(1 - found.wrong, found.wrong) * costs[1]
        return found._replace(uncertainty=math.hypot(found.uncertainty, uncertain))

    def _correlation(self, spectrum: Reals) -> Reals:
        return fft.ifft(spectrum).real.take(self.lag * self.steps, mode="wrap") * self.turns

    def _correlation_of(self, loops: Reals) -> Reals:
        return self._correlation(np.mean(np.abs(fft.fft(loops)) ** 2, axis=0) / loops.shape[1])


def _variances(correlation: Reals) -> Reals:
    """Of the difference between the two ends of an event of each length."""
    return np.maximum(2 * (correlation[0] - correlation[1:]), 1e-9 * correlation[0] + 1e-40)


class _LinearRail(_Rail):
    """Random data in a linear link: each event's own interference, with its whole tail."""

    @cached_property
    def _errors(self) -> Reals:
        """What a symbol on each rail adds to a decision, beyond the partial response."""
        errors = along(self.slicer.taps.taps, self.direction)
        errors[int(self.direction.imag), : self.lag + 1] -= self.scheme.response
        return errors * (np.sum(errors**2) > NO_INTERFERENCE)

    @cached_property
    def disturbance(self) -> Reals:
        return self._correlation_of(self._errors) * self._errors.size * self._symbol_power

    @property
    def _symbol_power(self) -> float:
        return self.scheme.symbol_power / self.scheme.rails

    def gaussian(self, snr_db: float) -> Reals:
        return super().gaussian(snr_db) + self._steady

    @cached_property
    def _steady(self) -> Reals:
        added = [loops for element, loops in self.slicer.reception.added if element.gaussian]
        passed = ([along(self.slicer.filtered(each), self.direction) for each in a] for a in added)
        return sum(map(self._correlation_of, map(np.array, passed)), np.zeros(len(self.steps)))

    @cached_property
    def _interference(self) -> tuple[Reals, Reals, Reals, Reals]:
        """For each length: the mean, the strongest taps and their levels, and the rest's power.

        The symbols within an event have one level fewer, and so a mean.
        """
        lengths, levels = self.lag * self.steps[1:, None], self.scheme.levels
        times, own = np.arange(-_NEAR, lengths.max() + _NEAR), int(self.direction.imag)
        first = self._errors.take(-times, axis=1, mode="wrap")[:, None]
        taps = first - self.turns[1:, None] * self._errors.take(lengths - times, 1, mode="wrap")
        within = np.zeros(taps.shape, bool)
        within[own] = (times >= 0) & (times < lengths) & (times % self.lag == 0)
        mean = -np.sum(taps[own] * within[own] * self.turns[times // self.lag % 2], axis=1)
        taps, counts = np.abs(np.hstack(list(taps))), levels - np.hstack(list(within))
        powers = taps**2 * (counts**2 - 1) / 3
        far = _variances(self.disturbance) - self._symbol_power * np.sum(taps**2, axis=1)
        chosen = np.argpartition(-powers, _STRONGEST, axis=1)[:, :_STRONGEST]
        rest = powers.sum(axis=1) - np.take_along_axis(powers, chosen, 1).sum(axis=1) + far
        strongest = (np.take_along_axis(each, chosen, 1) for each in (taps, counts))
        return mean, next(strongest), next(strongest), np.maximum(rest, 0)

    def _bound(self, snr_db: float) -> tuple[float, float]:
        mean, taps, counts, rest = self._interference
        variances = _variances(self.gaussian(snr_db)) + rest
        offset = float(along(np.array(self.slicer.taps.offset), self.direction))
        shifts = {round(sign * offset, 6) for sign in (1, -1)}
        tails = [
            tail_of_sum(SPACING - mean - shift * (1 - self.turns[1:]), taps, counts, variances)
            for shift in shifts
        ]
        possible = (1 - 1 / self.scheme.levels) ** self.steps[1:]
        return 4 * float(possible @ np.mean(tails, axis=0)), 0.0


class _SampledRail(_Rail):
    """Any link, or the pattern: the margin of every event that its loops allow."""

    @cached_property
    def _errors(self) -> Reals:
        loops = self.slicer.reception.loops
        errors: list[Samples] = [self.slicer.passed(x.variables) - x.targets for x in loops]
        return along(np.array(errors), self.direction)

    @cached_property
    def disturbance(self) -> Reals:
        return self._correlation_of(self._errors)

    @cached_property
    def _averages(self) -> list[Callable[[float], float]]:
        return list(map(self._average, self.slicer.reception.loops, self._errors))

    def _average(self, loop: Received, errors: Reals) -> Callable[[float], float]:
        """Margins are scaled to the noise of the shortest event, so that one histogram has all."""
        symbols, top = along(loop.symbols, self.direction), self.scheme.levels - 1
        deviations, found = np.sqrt(_variances(self.noise)), []
        for sign in (1, -1):
            starts = np.arange(len(symbols))
            for step, deviation in enumerate(deviations):
                last = symbols.take(starts + step * self.lag, mode="wrap")
                starts = starts[sign * self.turns[step] * last < top]
                ends = errors.take(starts + (step + 1) * self.lag, mode="wrap")
                lead = sign * (errors[starts] - self.turns[step + 1] * ends)
                found.append((SPACING - lead) * (deviations[0] / deviation))
        margins = np.concatenate(found).clip(-64, 64)
        margins, weights = merge(margins, np.full((1, len(margins)), 2 / len(symbols)), _STEP)
        margins = margins / deviations[0]
        return lambda snr_db: float(weights[0] @ special.ndtr(-margins * 10 ** (snr_db / 20)))

    def _bound(self, snr_db: float) -> tuple[float, float]:
        mean, error = pooled([(np.array([each(snr_db)]), np.zeros(1)) for each in self._averages])
        return float(mean[0]), float(error[0])
