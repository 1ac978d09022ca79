"""A bench that adds the noise by arithmetic, and plays each batch once through a generator."""

from __future__ import annotations

import math

import numpy as np

from dsp.bits import Count
from dsp.errors import InputError
from dsp.link import Link
from dsp.units import format_quantity
from instruments.dut.hardware import PlayedConnection
from instruments.errors import ClippedError, DropoutError
from procedures.benches.batches.batch import Batch
from procedures.benches.batches.deviating import DeviatingBench
from procedures.benches.batches.signals import Signal, Transmission
from procedures.benches.batches.traffic import Traffic
from procedures.notebook import Notebook

MOST_TRIES = 6
_LONGEST_SECONDS = 12.0  # of data in a batch, so that a dropout wastes little
_BATCH_SECONDS = 2.5  # a guess at the time to start a burst, and to wait for its last data
_LEAST_BITS, _LEAST_FRAMES = 4096, 10
_MEMORY_SHARE = 0.5  # for the data; the rest is for preambles, and for noise at both ends
_MOST_BELOW_CORNER = 1e-3  # of the signal's power


class PlayedBench(DeviatingBench):
    """A batch with a dropout is played again, and nothing of it is counted."""

    def __init__(
        self, notebook: Notebook, traffic: Traffic, signal: Signal, connection: PlayedConnection
    ) -> None:
        super().__init__(notebook, traffic, signal, connection)
        self._limits, self._caution = connection.limits, connection.caution
        self._sample_rate = self._sample_rate or self._limits.usual_sample_rate or 0.0

    @property
    def signal_rms(self) -> float:
        """The wanted signal's level after `set_up`, where the generator's full scale is 1."""
        return self._rms

    def set_up(self, link: Link, lowest_snr_db: float) -> None:
        super().set_up(link, lowest_snr_db)
        if self._caution:
            self.notebook.warn(self._caution)
        if corner := self._limits.lowest_frequency:
            self._check_coupling(self._first_transmission(), corner)

    def send_unbroken(self, trials: int) -> None:
        """A longer burst would not fit the generator, or would seldom be free of dropouts."""

    def seconds(self, link: Link, rate: float) -> float:
        trials = min(self.notebook.measure.errors / max(rate, 1e-30), self.most_trials)
        batch = self._batch_trials(0)
        trials = max(trials, min(2 * batch, self.most_trials))
        return trials / self.trials_per_second + _BATCH_SECONDS * math.ceil(trials / batch)

    def _first_transmission(self) -> Transmission:
        first, limits = super()._first_transmission(), self._limits
        if np.iscomplexobj(first.samples) != limits.is_complex:
            kinds = ("real samples", "complex baseband")
            raise InputError(
                f"the generator plays {kinds[limits.is_complex]}, but the DUT's signal is "
                f"{kinds[not limits.is_complex]}; see dut.sample_format"
            )
        if first.sample_rate > limits.max_sample_rate:
            ours, most = (
                format_quantity(rate, "Hz") for rate in (first.sample_rate, limits.max_sample_rate)
            )
            raise InputError(
                f"the signal is sampled at {ours}, but the generator plays {most} at most; "
                "see dut.sample_rate"
            )
        return first

    def _check_coupling(self, first: Transmission, corner: float) -> None:
        power = np.abs(np.fft.rfft(first.samples)) ** 2
        frequency = np.fft.rfftfreq(len(first.samples), 1 / first.sample_rate)
        if (share := power[frequency < corner].sum() / power.sum()) > _MOST_BELOW_CORNER:
            self.notebook.warn(
                f"{share:.1%} of the signal's power lies below {corner:g} Hz, where the "
                "generator's ac coupling may distort it; that would show as the DUT's loss"
            )

    def _usual_rms(self, first: Transmission, lowest_snr_db: float) -> float:
        if math.isinf(lowest_snr_db):  # no noise needs room
            return 0.9 * math.sqrt(first.power) / float(np.abs(first.samples).max()) / 2
        return super()._usual_rms(first, lowest_snr_db)

    def _batch_trials(self, number: int) -> int:
        least = _LEAST_FRAMES if self.scale.frames else _LEAST_BITS
        trials = max(_LONGEST_SECONDS * self.trials_per_second, least)
        if self._sample_rate:
            seconds = _MEMORY_SHARE * self._limits.max_points / self._sample_rate
            trials = min(trials, max(seconds * self.trials_per_second - self._dut.skip, 1))
        return min(super()._batch_trials(number), int(trials))

    def _count_batch(self, batch: Batch) -> Count:
        abandoned, dropouts = self._abandoned, 0
        while True:
            try:
                return super()._count_batch(batch) + Count(events={"dropouts": dropouts})
            except ClippedError as error:
                self.notebook.warn(str(error))
                return Count(fault="clipped")
            except DropoutError as error:
                dropouts += 1
                if abandoned.is_set():
                    raise
                if dropouts == MOST_TRIES:
                    error.add_note(f"gave up after {MOST_TRIES} tries of one batch")
                    raise
                self.notebook.warn(f"{error}; that batch was not counted, and is played again")
