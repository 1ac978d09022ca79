"""Batches that are off in frequency, clock or level, as far as their samples allow."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from dsp.bits import Count
from dsp.channel import CarrierOffset, ClockOffset, Element
from dsp.errors import InputError
from dsp.link import Link
from dsp.resampling import PASSBAND
from instruments.dut.settings import FUNCTION
from procedures.benches.batches.arithmetic import ArithmeticBench
from procedures.benches.batches.batch import ROUNDING_SHARE, Batch, rails_of
from procedures.benches.deviation import MOST_PPM, Deviation, Reach
from procedures.points.point import Point

_OUTSIDE = 0.01  # of the signal's power, which may lie beyond each end of its band
_WIDEST_DB = 100.0
_FULLEST = 0.98  # of full scale
_ALIASES = "the signal would alias; a higher sample rate has more room"

# For bits, and for frames
_FELT = {False: 2048, True: 2}  # the trials that a ramp must last
_LEAST_TRIALS = {False: 4096, True: 10}  # in a batch


class DeviatingBench(ArithmeticBench):
    """Under a deviation, batches are of one length and count in full.

    An offset does more harm the longer a receiver runs, so counts would otherwise disagree.
    """

    def set_up(self, link: Link, lowest_snr_db: float) -> None:
        self.deviation = Deviation()
        super().set_up(link, lowest_snr_db)
        self._nominal_link, self._nominal_rms = link, self._rms

    def deviate(self, deviation: Deviation) -> None:
        self._abandon()
        super().deviate(deviation)
        offsets: list[Element] = []
        if deviation.clock_ppm:
            offsets.append(ClockOffset(ppm=deviation.clock_ppm))
        if deviation.frequency_hz:
            offsets.append(CarrierOffset(offset=deviation.frequency_hz))
        if deviation.drift:
            offsets.append(deviation.drift)
        channel = self._nominal_link.channel
        sent = sum(not element.in_receiver for element in channel)
        channel = (*channel[:sent], *offsets, *channel[sent:])
        self.link = self._nominal_link
        if offsets:
            self.link = self.link.model_copy(update={"channel": channel})
        self._rms = self._nominal_rms * 10 ** (deviation.level_db / 20)

    def pause(self) -> None:
        if not self.notebook.has_instruments:
            batch = self.batch(0, self._batch_trials(0), self.notebook.rng("pause"))
            replace(batch, rms=0.0, may_clip=True).count()

    @property
    def starts_cold(self) -> bool:
        return self._dut.receive not in (None, FUNCTION) and not self.notebook.has_instruments

    @property
    def carrier_beyond_clock(self) -> float:
        carrier = super().carrier_beyond_clock
        return 0.0 if not self._is_complex and carrier < self._sample_rate / 2 else carrier

    def frequency_reach(self) -> Reach:
        self._require_carrier()
        low, high = self._band_edges()
        top = self._sample_rate / 2
        if self._is_complex:
            return Reach(-top - low, top - high, _ALIASES, _ALIASES)
        return Reach(-low, top - high, "the signal would fold over 0 Hz", _ALIASES)

    def clock_reach(self) -> Reach:
        room = PASSBAND * self._sample_rate / max(map(abs, self._band_edges())) - 1
        if room <= 0:
            raise InputError("the signal fills its samples' band; raise dut.sample_rate")
        reach = Reach.either_way(MOST_PPM, "the bench sets no more")
        return (
            reach if 1e6 * room > MOST_PPM else replace(reach, highest=1e6 * room, above=_ALIASES)
        )

    def ramp_seconds(self) -> tuple[float, float]:
        self._require_carrier()
        each = self._samples_per_trial / self._sample_rate
        least = self._first_trials if self._dut.recording else _LEAST_TRIALS[self.scale.frames]
        return _FELT[self.scale.frames] * each, least * each

    def level_reach(self, snr_db: float) -> Reach:
        if self._connection.has_free_level:
            raise InputError("each batch of 8-bit samples gets a level of its own; give dut.rms")
        if not (step := self._connection.step):
            return Reach.either_way(_WIDEST_DB, "the bench sets no more")
        first, noise = self._first_transmission(), self._noise_deviation(snr_db)
        crest = float(np.abs(rails_of(first.samples)).max()) / math.sqrt(first.power)
        least_rms = step / math.sqrt(12 * ROUNDING_SHARE) / noise / _FULLEST
        most_rms = _FULLEST / (crest + self._room_for(noise))
        lowest, highest = (20 * math.log10(rms / self._rms) for rms in (least_rms, most_rms))
        below = "rounding to the samples' steps would add to the noise"
        return Reach(max(lowest, -_WIDEST_DB), highest, below, "the samples would clip")

    def batch(
        self, number: int, trials: int, rng: np.random.Generator, noise_start: float = 0.0
    ) -> Batch:
        return replace(super().batch(number, trials, rng, noise_start), usual_rms=self._nominal_rms)

    def _require_carrier(self) -> None:
        if self.link.describes_signal and not self.link.modulation.on_carrier:
            raise InputError(f"{self.link.scheme} has no carrier")

    def _band_edges(self) -> tuple[float, float]:
        """The lowest and the highest frequency of the signal, in Hz."""
        samples = self._first_transmission().samples
        size, spacing = fft.next_fast_len(len(samples), real=True), 1 / self._sample_rate
        if self._is_complex:
            hertz, lines = map(fft.fftshift, (fft.fftfreq(size, spacing), fft.fft(samples, size)))
        else:
            hertz, lines = fft.rfftfreq(size, spacing), fft.rfft(samples, size)
        below = np.cumsum(np.abs(lines) ** 2, dtype=float)
        low, high = hertz[np.searchsorted(below / below[-1], [_OUTSIDE, 1 - _OUTSIDE])]
        return float(low), float(high)

    def _batch_trials(self, number: int) -> int:
        if not self.deviation.name:
            return super()._batch_trials(number)
        fitting = self.deviation.longest_s * self._sample_rate / self._samples_per_trial
        fitting = max(fitting - self._dut.skip, _LEAST_TRIALS[self.scale.frames])
        return int(min(super()._batch_trials(0), fitting))

    def _with_count(self, point: Point, count: Count) -> Point:
        if self.deviation.name:
            count += self.count_rest()
        return super()._with_count(point, count)
