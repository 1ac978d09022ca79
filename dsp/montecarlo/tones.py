"""Noncoherent FSK at one sample a pulse from each of the receiver's filters."""

from __future__ import annotations

import math

import numpy as np
from numpy import float32
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.compiled import kernel
from dsp.link import Link
from dsp.modulation.tones import matched_filters
from dsp.montecarlo.filter_bank import FilterBank, real_form
from dsp.montecarlo.paths import Path, fixed_filters_objection
from dsp.noise.circular import LARGEST
from dsp.noise.mixture import mixture_of
from dsp.noise.normal import normal


class TonePath(Path):
    """The signal is a sum of tone pulses, so the filters' outputs are a sum of their responses.

    With a tone spacing the inputs are a complex row for each tone, which holds the carrier's phase
    wherever that tone is sent. Without one, the symbols key a pulse beside a pilot.
    """

    name = "symbol"
    loops, task_blocks = 2, 8

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        chain, levels = self.chain, self.scheme.levels
        sampler = chain.sampler(self.setting)

        def outputs(samples: Samples) -> Reals:
            sampled = chain.sample(sampler * fft.fft(chain.propagate(samples)))
            return np.concatenate([sampled.real, sampled.imag])

        if spacing := self.scheme.tone_spacing:
            self._tones = np.arange(1 - levels, levels, 2) * (spacing / 2)
            pulses = fft.ifft(matched_filters(self._tones, link.sps, chain.size).conj())
            silence, pulses = np.zeros(chain.size, complex), [*pulses, *(1j * pulses)]
        else:
            silence, pulses = (
                chain.transmit(np.zeros(chain.symbols)),
                [fft.ifft(chain.pulses.transmit)],
            )
        pilot, rest = outputs(silence)[:, :1], outputs(0 * silence)
        responses = np.stack([outputs(pulse) - rest for pulse in pulses], axis=1)
        self._pilot = pilot.astype(float32) if pilot.any() else None
        gaussian = link.noise.kind == "gaussian"
        self._respond = FilterBank(responses, self._output_colour() if gaussian else None)
        if not gaussian:
            at_once = chain.filter_mixing[..., None] * (np.arange(chain.pulse_count) == 0)
            self._mix = FilterBank(real_form(at_once, 2))
        upper = np.repeat([[0.0], [1.0]], link.diversity, axis=1)
        self._scale = float32(chain.combine(upper)[0] + link.receiver.threshold_offset)

    @classmethod
    def objection(cls, link: Link) -> str:
        return fixed_filters_objection(link)

    def detect(self, symbols: Reals, snr_db: float, rng: np.random.Generator) -> Reals:
        diversity = self.link.diversity
        sent = np.repeat(symbols, diversity, axis=2) if diversity > 1 else symbols
        if self.scheme.tone_spacing:
            sent = self._keyed(sent)
        outputs = self._respond(sent, self.chain.noise_deviation(snr_db), rng)
        if self._pilot is not None:
            outputs += self._pilot
        if self.link.noise.kind != "gaussian":
            outputs += self._shared_impulses(outputs.shape, snr_db, rng)
        variables = self._compare(outputs)
        if self.link.receiver.threshold_offset:
            variables -= self.link.receiver.threshold_offset
        return variables

    def _keyed(self, sent: Reals) -> Reals:
        rows = np.zeros((len(sent), 2 * len(self._tones), sent.shape[2]), float32)
        for levels, loop in zip(sent[:, 0], rows, strict=True):
            cycles = float(levels.sum()) * (self.scheme.tone_spacing or 0) / 2
            closing = (cycles - round(cycles)) / len(levels)  # as in `continuous_phase`
            _key(levels, np.exp(2j * np.pi * (self._tones - closing)), loop)
        return rows

    def _shared_impulses(
        self, shape: tuple[int, ...], snr_db: float, rng: np.random.Generator
    ) -> Reals:
        """`Chain.filtered_noise`: at each instant, every filter's noise has the same power."""
        mixture = mixture_of(self.link.noise)
        sizes = np.minimum(self._deviation(snr_db) * np.sqrt(mixture.powers), LARGEST)
        noise = self._mix(normal(math.prod(shape), rng).reshape(shape))
        noise *= rng.choice(sizes.astype(float32), (shape[0], 1, shape[2]), p=mixture.weights)
        return noise

    def _compare(self, outputs: Reals) -> Reals:
        """`Chain.combine`, for whole blocks."""
        filters, diversity = outputs.shape[1] // 2, self.link.diversity
        if self.scheme.tone_spacing:
            np.square(outputs, out=outputs)
            energies = outputs[:, :filters] + outputs[:, filters:]
        else:
            energies = (outputs[:, 0] * outputs[:, 1] + outputs[:, 2] * outputs[:, 3])[:, None]
        if diversity > 1:
            pulses = [energies[..., n::diversity] for n in range(diversity)]
            energies = sum(pulses[1:], pulses[0]) / diversity
        if not self.scheme.tone_spacing:
            return energies
        if filters == 2:
            return self._scale * (energies[:, 1:] - energies[:, :1])
        variables = np.empty((len(energies), 1, energies.shape[2]), float32)
        for loop, row in zip(energies, variables[:, 0], strict=True):
            _strongest(loop, row)
        return variables


@kernel
def _key(levels: Reals, turns: Samples, rows: Reals) -> None:
    """`turns` is what a pulse of each tone does to the carrier's phase."""
    carrier, tones = 1 + 0j, len(turns)
    for n in range(levels.size):
        tone = np.uint64(int(levels[n]) + tones >> 1)
        rows[tone, n], rows[tone + np.uint64(tones), n] = carrier.real, carrier.imag
        carrier *= turns[tone]


@kernel
def _strongest(energies: Reals, variables: Reals) -> None:
    """`dsp.modulation.tones.strongest`, in one pass over each tone."""
    size = variables.size
    most, next_most, side = (
        np.empty(size, float32),
        np.empty(size, float32),
        np.empty(size, float32),
    )
    for n in range(size):
        most[n], next_most[n], side[n], variables[n] = energies[0, n], -1, 0, 1 - len(energies)
    for tone in range(1, len(energies)):
        level, row = float32(2 * tone + 1 - len(energies)), energies[tone]
        for n in range(size):
            energy, first, second, way, held = row[n], most[n], next_most[n], side[n], variables[n]
            wins, places = energy > first, energy > second
            side[n] = float32(-0.98) if wins else (float32(0.98) if places else way)
            next_most[n] = first if wins else (energy if places else second)
            most[n] = energy if wins else first
            variables[n] = level if wins else held
    for n in range(size):
        variables[n] += side[n] * next_most[n] / (most[n] + float32(1e-30))
