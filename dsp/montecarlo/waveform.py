"""Any link, sample by sample: polyphase filters, the channel, and noise."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import groupby, takewhile

import numpy as np
from scipy import fft

from dsp.arrays import Reals, Samples
from dsp.channel.element import Filter
from dsp.channel.nonlinear import Clipper, HardLimiter, Twt
from dsp.link import Link
from dsp.montecarlo.filter_bank import FilterBank, real_form
from dsp.montecarlo.gain_table import GainTable
from dsp.montecarlo.paths import Path
from dsp.montecarlo.tally import joined, parted
from dsp.noise.circular import LARGEST, add_circular
from dsp.noise.normal import add_normal

Stage = Callable[[Reals, np.random.Generator], Reals]


class WaveformPath(Path):
    """Between its two filter banks, a block has a row for each sampling phase of I, and then of Q.

    The channel's first fixed filters are part of the transmitter's bank, and its last ones part of
    the receiver's. Gaussian noise must not pass those, so it then joins at that bank's output.
    """

    name = "waveform"

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._parts = 2 if self.scheme.on_carrier else 1
        outside = [element for element in link.channel if not element.in_receiver]
        first = len(list(takewhile(lambda e: e.linear and not (e.additive or e.random), outside)))
        end = len(outside)
        if not (link.noise.at_input or self.scheme.compares_tones or link.diversity > 1):
            while end > first and isinstance(last := outside[end - 1], Filter) and not last.random:
                end -= 1
        self._stages = self._stages_of(range(first, end))
        quick = all(isinstance(stage, GainTable) for stage in self._stages)
        if quick and not (self.scheme.tone_spacing or link.noise.at_input):
            self.loops, self.task_blocks = 2, 4 if self._stages else 8  # a transform takes a pair
        else:
            self.task_blocks = 1
        self._pilot: Reals | None = None
        self._shape = self._transmitter(slice(first))
        self._noise_follows = end < len(outside) and link.noise.kind == "gaussian"
        self._match = self._receiver(slice(end, len(outside)))

    def _stages_of(self, indices: range) -> list[Stage]:
        stages: list[Stage] = []
        amplifies = [isinstance(each, Clipper | HardLimiter | Twt) for each in self.link.channel]
        for memoryless, run in groupby(indices, amplifies.__getitem__):
            some = list(run)
            if memoryless:
                stages += [GainTable(self.chain, index) for index in some]
            else:
                stages.append(partial(self._propagate, slice(some[0], some[-1] + 1)))
        return stages

    def _transmitter(self, filters: slice) -> Callable[[Reals], Reals]:
        chain, parts, rails = self.chain, self._parts, self.scheme.rails

        def send(symbols: Samples) -> Samples:
            return chain.propagate(chain.transmit(symbols), part=filters)

        if self.scheme.tone_spacing:  # a continuous phase is no sum of pulses
            return lambda symbols: self._rows(send(symbols.ravel().astype(float)))
        pilot = self._rows(send(np.zeros(chain.symbols)))[..., :1]
        self._pilot = pilot if pilot.any() else None
        shaped = self._measure(send, parts).reshape(parts, rails, chain.symbols, -1)
        return FilterBank(shaped.transpose(0, 3, 1, 2).reshape(-1, rails, chain.symbols))

    def _receiver(self, filters: slice) -> FilterBank:
        chain, link = self.chain, self.link
        phases, sampler = link.sps * link.diversity, chain.sampler(self.setting)
        if filters.start < filters.stop:
            impulse = np.eye(1, chain.size, dtype=complex if self._parts == 2 else float)[0]
            sampler = sampler * fft.fft(chain.propagate(impulse, part=filters))
        late = np.arange(chain.symbols) * phases - np.arange(phases)[:, None]
        pulses = np.arange(link.diversity)[:, None, None] * link.sps
        taps = fft.ifft(sampler)[:, (late + pulses) % chain.size].reshape(-1, phases, chain.symbols)
        colour = self._output_colour() if self._noise_follows else None
        return FilterBank(real_form(taps, self._parts), colour)

    def _rows(self, samples: Samples) -> Reals:
        """A loop of samples as a block."""
        rails = parted(samples.reshape(self.chain.symbols, -1).T, self._parts)
        return np.ascontiguousarray(rails.reshape(1, -1, self.chain.symbols))

    def _propagate(self, part: slice, rows: Reals, rng: np.random.Generator) -> Reals:
        by_time = rows.reshape(self._parts, -1, self.chain.symbols).transpose(0, 2, 1)
        return self._rows(self.chain.propagate(joined(by_time).ravel(), rng, part))

    def detect(self, symbols: Reals, snr_db: float, rng: np.random.Generator) -> Reals:
        noise, deviation = self.link.noise, self.chain.noise_deviation(snr_db)
        rows = self._shape(symbols)
        if self._pilot is not None:
            rows += self._pilot
        for stage in self._stages:
            rows = stage(rows, rng)
        if noise.at_input:
            rows += self._rows(self.input_noise(snr_db, rng))
        elif noise.kind == "gaussian" and not self._noise_follows:
            add_normal(rows, deviation, rng)
        matched = self._match(rows, deviation, rng)
        return np.array([self._combine(loop, snr_db, rng) for loop in matched])

    def _combine(self, matched: Reals, snr_db: float, rng: np.random.Generator) -> Reals:
        """One loop's decision variables, with the noise that is defined at the decisions."""
        chain, noise, rms = self.chain, self.link.noise, math.sqrt(2) * self._deviation(snr_db)
        impulsive = noise.kind != "gaussian" and not noise.at_input
        rails = matched.reshape(self._parts, -1)
        if impulsive and not self.scheme.compares_tones:
            add_circular(rails[0], rails[1] if self._parts == 2 else 0 * rails[0], noise, rms, rng)
        by_pulse = rails.reshape(self._parts, -1, self.link.diversity, chain.symbols)
        outputs = joined(by_pulse.transpose(0, 1, 3, 2)).reshape(-1, chain.pulse_count)
        if impulsive and self.scheme.compares_tones:
            drawn = (rms * chain.filtered_noise(rng)).view(float)
            outputs = outputs + drawn.clip(-LARGEST, LARGEST).view(complex)
        return parted(chain.combine(outputs), self.scheme.rails)
