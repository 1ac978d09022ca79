"""What reaches a link's slicer: each symbol's own response, or whole loops of decision variables.

Both come from the same `Chain` that the simulation and the generator's waveform use.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.channel.element import Element
from dsp.link import Link
from dsp.link.chain import Chain, probe_pulses, probe_symbols
from dsp.link.waveform import close_loop, emulated_elements
from dsp.modulation.schemes import Phase, Scheme
from dsp.rates.model.margins import along
from dsp.receiver.acquisition import acquire, design_setting
from dsp.receiver.equalizer import apply_weights, mmse_weights

Data: TypeAlias = Literal["random", "pattern"]

LOOPS = 8  # of `probe_pulses`, wherever something is sampled
_SLOW_LOOPS = 64
NO_INTERFERENCE = 1e-13  # a power, on the scale of the levels, that is only rounding


@dataclass(frozen=True)
class Taps:
    """Decision variable k is `offset` + Σ I[n] taps[0, k - n] + Q[n] taps[1, k - n], in a loop."""

    scheme: Scheme
    taps: Samples
    offset: complex

    @property
    def _main(self) -> list[int]:
        return np.flatnonzero(self.scheme.response).tolist()

    @property
    def others(self) -> Samples:
        """The taps with zeros for the symbols that a decision is about."""
        others = self.taps.copy()
        others[:, self._main] = 0
        return others

    @property
    def memoryless(self) -> bool:
        return bool(np.sum(np.abs(self.others) ** 2) < NO_INTERFERENCE)

    @property
    def crosstalk(self) -> bool:
        """Whether a symbol on one rail reaches the other."""
        across = np.r_[self.taps[0].imag, self.taps[1:].real.ravel()]
        return bool(np.sum(across**2) > NO_INTERFERENCE)

    def centres(self, rail: int | None = None) -> tuple[Samples, Samples]:
        """Variable and target for each value of a decision's own symbols, on one rail or on all."""
        values = self._alphabet(rail)
        symbols = np.array(list(itertools.product(values, repeat=len(self._main))))
        parts = zip([symbols.real, symbols.imag], self.taps[:, self._main], strict=False)
        centres = self.offset + sum(part @ main for part, main in parts)
        return np.asarray(centres), symbols @ np.take(self.scheme.response, self._main)

    def sizes(self, direction: complex, rail: int | None = None) -> Reals:
        """What the symbols that `centres(rail)` leaves out can add in a direction, unsigned.

        The shape is (independent part of a symbol, lag, value of that part).
        """
        rows = along(self.others, direction)
        if isinstance(self.scheme, Phase):
            points = self.scheme.points[: self.scheme.levels // 2]
            return np.abs(np.outer(rows[0], points.real) + np.outer(rows[1], points.imag))[None]
        if rail is not None and len(rows) == 2:
            rows[1 - rail] = along(self.taps[1 - rail], direction)
        return np.multiply.outer(np.abs(rows), np.arange(1, self.scheme.levels, 2))

    def terms(self, direction: complex, rail: int | None = None) -> Reals:
        """The `sizes` that are more than rounding, as `dsp.rates.isi.distribution` takes them."""
        sizes = self.sizes(direction, rail)
        return sizes[sizes.max(axis=2) > 1e-9]

    def _alphabet(self, rail: int | None) -> Samples:
        if isinstance(self.scheme, Phase):
            return self.scheme.points
        levels = np.arange(1.0 - self.scheme.levels, self.scheme.levels, 2)
        if rail is None and self.scheme.rails == 2:
            return np.add.outer(levels, 1j * levels).ravel()
        return levels * (1j if rail else 1)


@dataclass(frozen=True)
class Received:
    """One loop without the link's own noise: the filters' outputs and what they should be."""

    outputs: Samples
    variables: Samples
    targets: Samples
    symbols: Samples


class Reception:
    """A link's receiver, before any equalizer. Everything is worked out once, when first asked."""

    def __init__(self, link: Link, data: Data = "random") -> None:
        self.link, self.scheme, self.data = link, link.modulation, data
        if data == "random":
            self.chain, self.setting = Chain(link, probe_symbols(link)), design_setting(link)
        else:
            pattern = close_loop(link).symbols
            self.chain = Chain(link, len(pattern))
            self._sent = self.chain.transmit(pattern)
            self.setting = acquire(self.chain, self.chain.propagate(self._sent), pattern)
        self.sampler = self.chain.sampler(self.setting)

    @cached_property
    def noise_rms(self) -> float:
        """Of the complex noise at an SNR of 0 dB."""
        return math.sqrt(2) * self.chain.rail_deviation(self.setting, 0.0)

    @cached_property
    def noise_correlation(self) -> Samples:
        """E[n(k+m) n*(k)] / E[|n|²] of white noise after the filter, m pulses apart."""
        correlation = self.chain.sample(np.abs(self.sampler[:1]) ** 2)[0]
        return correlation / correlation[0]

    @cached_property
    def undistorted(self) -> bool:
        """Whether a noncoherent detector meets the transmitter's own pulses, and each alone."""
        link = self.link
        if link.receiver.timing_error or link.channel:
            return False
        return self.scheme.compares_tones or self.taps.memoryless

    def _outputs(self, samples: Samples) -> Samples:
        return self.chain.sample(self.sampler * fft.fft(samples))

    def _variables(self, samples: Samples) -> Samples:
        return self.chain.combine(self._outputs(samples))

    def wanted(self, symbols: Samples) -> Samples:
        """The decision variables of a loop to which nothing is added, and which does not fade."""
        return self._variables(self.chain.propagate(self.chain.transmit(symbols)))

    @cached_property
    def taps(self) -> Taps:
        """The response to one symbol on each rail. It describes a linear link only."""
        impulse = np.eye(1, self.chain.symbols)[0]
        units = [1, 1j][: self.scheme.rails]
        silence = self.wanted(0 * impulse)
        rows = [self.wanted(unit * impulse) - silence for unit in units]
        return Taps(self.scheme, np.array(rows), complex(silence.mean()))

    @cached_property
    def added(self) -> list[tuple[Element, Samples]]:
        """Each additive element of a linear link, with loops of what it adds to the variables."""
        chain, rng = self.chain, np.random.default_rng(1)
        nothing = np.zeros(chain.size, complex if self.scheme.on_carrier else float)

        def alone(index: int) -> Samples:
            samples = chain.propagate(nothing, rng, slice(index, index + 1))
            arriving = chain.propagate(samples, part=slice(index + 1, None))
            return self._variables(arriving) - chain.combine(np.zeros((2, 1)))

        return [
            (
                element,
                np.array([alone(index) for _ in range(_SLOW_LOOPS if element.slow else LOOPS)]),
            )
            for index, element in enumerate(self.link.channel)
            if element.additive
        ]

    @property
    def sampled(self) -> bool:
        """Whether `loops` are a sample, and not all that there is."""
        cabling = self.link.channel[emulated_elements(self.link) :]
        return self.data == "random" or any(each.additive or each.random for each in cabling)

    def loop(self, index: int = 0) -> Received:
        """The pattern as the generator plays it, or a loop of random data."""
        rng, chain = np.random.default_rng([2, index]), self.chain
        if self.data == "pattern":
            symbols, baked = close_loop(self.link).symbols, emulated_elements(self.link)
            played = chain.propagate(self._sent, np.random.default_rng(0), slice(baked))
            samples = chain.propagate(played, rng, slice(baked, None))
        else:
            half = self.scheme.random_symbols(chain.symbols // 2, rng)
            symbols = np.r_[half, -half]  # balanced, as endless data is
            samples = chain.propagate(chain.transmit(symbols), rng)
        outputs = self._outputs(samples)
        return Received(outputs, chain.combine(outputs), self.scheme.targets(symbols), symbols)

    @cached_property
    def loops(self) -> list[Received]:
        count = max(LOOPS, min(LOOPS * probe_pulses(self.link) // self.chain.pulse_count, 256))
        return [self.first_loop, *map(self.loop, range(1, count if self.sampled else 1))]

    @cached_property
    def first_loop(self) -> Received:
        return self.loop()


class Slicer:
    """The slicer's view of a reception: straight, or through the best equalizer for an SNR."""

    def __init__(self, reception: Reception, snr_db: float = math.inf) -> None:
        self.reception, self.scheme = reception, reception.scheme
        self._weights: Reals | None = None
        # The thresholds lie behind the equalizer, which knows nothing of their offset.
        self._offset = reception.link.receiver.threshold_offset * reception.chain.diagonal
        self._covariance = np.eye(2) * reception.noise_rms**2 / 2
        if equalizer := reception.link.receiver.equalizer:
            self._equalize(equalizer.taps, snr_db)

    def _equalize(self, taps: int, snr_db: float) -> None:
        rails, loop = self.scheme.rails, self.reception.first_loop
        lags = np.arange(taps)
        correlation = self.reception.noise_correlation.take(lags, mode="wrap")
        power = rails * self._covariance[0, 0]
        noise = power * 10 ** (-snr_db / 10) * correlation
        self._weights = mmse_weights(loop.variables + self._offset, loop.targets, taps, noise)
        # Circular noise meets an output rail's two branches as one complex filter.
        filters = self._weights @ np.array([1, 1j][:rails])
        apart = lags[:, None] - lags
        among = np.where(apart < 0, correlation[abs(apart)].conj(), correlation[abs(apart)])
        self._covariance[:rails, :rails] = power / rails * (filters.conj() @ among @ filters.T).real

    def filtered(self, changes: Samples) -> Samples:
        """What becomes of a change in the reception's variables."""
        return changes if self._weights is None else apply_weights(self._weights, changes)

    def passed(self, variables: Samples) -> Samples:
        return self.filtered(variables + self._offset) - self._offset

    def noise_rms(self, direction: complex) -> float:
        """Of the circular noise that acts as this slicer's does in a direction, at 0 dB SNR."""
        unit = np.array([direction.real, direction.imag])
        return math.sqrt(2 * unit @ self._covariance @ unit)

    @cached_property
    def taps(self) -> Taps:
        before = self.reception.taps
        offset = before.offset if self.scheme.rails == 2 else before.offset.real
        return Taps(
            self.scheme,
            np.array([self.filtered(row) for row in before.taps]),
            complex(self.passed(np.array([offset]))[0]),
        )
