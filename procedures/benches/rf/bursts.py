"""An RF generator that plays each batch once: for frames, and for the DUT's own signal."""

from __future__ import annotations

import math
import threading
from dataclasses import replace

import numpy as np
from scipy import fft

from dsp.arrays import Samples
from dsp.bits import Count
from dsp.link import Interferer, Link, RfRecord
from instruments.bursts import BurstLimits
from instruments.dut.hardware import PlayedConnection
from procedures.benches.batches.played import PlayedBench
from procedures.benches.batches.signals import Signal
from procedures.benches.batches.traffic import Traffic
from procedures.benches.deviation import Deviation, Reach
from procedures.benches.rf.levels import PEAKS_DB, Feed, LevelBench
from procedures.notebook import Notebook
from procedures.points.point import Axis, Point

_OVERSAMPLING = 2  # puts all of a burst's band where the generator is flat
_RARER_PEAKS_DB = 2.0  # between the samples, and in other batches


class RfBursts:
    """Makes a `BurstGenerator` of an RF generator. Samples of `rms` reach the DUT at `dbm`."""

    def __init__(self, feed: Feed, carrier: float | None) -> None:
        self.feed, self._carrier = feed, carrier
        self.rms, self.dbm, self.taken_dbm = 1.0, -math.inf, math.nan

    @property
    def burst_limits(self) -> BurstLimits:
        limits = self.feed.generator.limits
        points, rate = (
            each // _OVERSAMPLING for each in (limits.max_points, limits.max_sample_rate)
        )
        return BurstLimits(is_complex=True, max_points=int(points), max_sample_rate=rate)

    def play_burst(
        self, samples: Samples, sample_rate: float, abandoned: threading.Event | None = None
    ) -> None:
        limits = self.feed.generator.limits
        factor = max(_OVERSAMPLING, math.ceil(limits.min_sample_rate / sample_rate))
        size = fft.next_fast_len(max(len(samples), math.ceil(limits.min_points / factor)))
        lines = fft.fft(samples / np.float32(self.rms), size, norm="forward")
        lines = np.insert(lines, (size + 1) // 2, np.zeros((factor - 1) * size, lines.dtype))
        record = RfRecord.of(fft.ifft(lines, norm="forward"), factor * sample_rate)
        self.feed.load(record, self._carrier)
        self.taken_dbm = self.feed.set_level(self.dbm)
        if not (abandoned and abandoned.is_set()):
            self.feed.generator.play()


class RfBurstBench(PlayedBench, LevelBench):
    """A level is that of the signal while it is on, with the gaps between frames left out."""

    def __init__(
        self,
        bursts: RfBursts,
        notebook: Notebook,
        traffic: Traffic,
        signal: Signal,
        connection: PlayedConnection,
    ) -> None:
        super().__init__(notebook, traffic, signal, connection)
        self.feed, self._bursts = bursts.feed, bursts
        self._most_in_batch, self._levels_set = math.inf, 1000 * len(notebook.rows)

    def set_up(self, link: Link, lowest_snr_db: float) -> None:
        super().set_up(link, lowest_snr_db)
        self._bursts.rms = self.signal_rms
        self._working_dbm = self._working_level(
            link, self._noise, self._spread_db() - lowest_snr_db
        )

    def deviate(self, deviation: Deviation) -> None:
        """The generator sets the level, so the samples keep theirs."""
        super().deviate(replace(deviation, level_db=0.0))
        self.deviation = deviation

    def level_reach(self, snr_db: float) -> Reach:
        return LevelBench.level_reach(self, snr_db)

    @property
    def level_span(self) -> tuple[float, float]:
        """A signal of the DUT's own may have higher peaks than are usually allowed for."""
        first = self._first_transmission()
        crest_db = 10 * math.log10(float(np.abs(first.samples).max()) ** 2 / first.power)
        return self.feed.span(peaks_db=max(PEAKS_DB, crest_db + _RARER_PEAKS_DB))

    def set_snr(self, snr_db: float) -> Point:
        return self._in_added_noise(super().set_snr(snr_db))

    def probe(self, snr_db: float) -> Point:
        self._bursts.dbm = self._working_dbm
        return super().probe(snr_db)

    def set_level(self, dbm: float, beside: Interferer | None = None, db: float = 0.0) -> Point:
        self._levels_set += 1
        status = self._start(math.inf, self._levels_set).status
        self._bursts.dbm = dbm
        return Point(self.scale, status, x=dbm, axis=Axis.LEVEL, asked=dbm)

    def measure_level(self, point: Point, most_trials: int, errors: int) -> Point:
        if not point.ok:
            return point
        if not self.deviation.name:  # no frame is played only to be dropped
            self._most_in_batch = math.ceil(most_trials / 2)
        point = super().measure_level(point, most_trials, errors)
        self._most_in_batch = math.inf
        return point

    def _with_count(self, point: Point, count: Count) -> Point:
        """The level is set for each burst, so only now is it known what the generator took."""
        if point.axis is Axis.LEVEL:
            point = replace(point, x=self._bursts.taken_dbm)
        return super()._with_count(point, count)

    def _in_added_noise(self, point: Point) -> Point:
        self._bursts.dbm = self._working_dbm
        self._state_working_level(self._working_dbm, point.x)
        return point

    def _spread_db(self) -> float:
        """All the noise of a burst, over that which the run's SNR counts."""
        return 10 * math.log10(self._sample_rate / self._bit_rate) + self.scale.snr_over_ebn0_db

    def _batch_trials(self, number: int) -> int:
        most = self._most_in_batch if self.scale.frames else max(self._most_in_batch, 4096)
        return int(min(super()._batch_trials(number), most))
