"""A bench that sets the SNR by arithmetic: it adds noise to the samples that the DUT gets."""

from __future__ import annotations

import math
import threading
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from dataclasses import replace

import numpy as np

from dsp.bits import Count, Places
from dsp.errors import InputError
from dsp.estimation import Occupancy
from dsp.link import Link, burst_carrier, close_loop
from dsp.noise import HIGHEST_IMPULSE, Band, highest_impulse, noise_samples
from dsp.snr import noise_deviation
from dsp.statistics import Loss
from instruments.dut.software import Connection
from instruments.roles import Digitizer
from procedures.benches.batches.axis import check_axis
from procedures.benches.batches.batch import ROUNDING_SHARE, Batch, rails_of
from procedures.benches.batches.diagnosis import explain_batches
from procedures.benches.batches.own_occupancy import own_occupancy
from procedures.benches.batches.remarks import Remarks
from procedures.benches.batches.signals import Signal, Transmission, payload_bits
from procedures.benches.batches.traffic import Traffic
from procedures.benches.interface import SnrBench, series_of
from procedures.notebook import Notebook
from procedures.points.earlier import Earlier
from procedures.points.kept import Keeper, Kept
from procedures.points.point import Point, Purpose, Status
from procedures.points.scale import bit_rate_of
from procedures.points.theory import theory_of

# Batches start small, for the points that err often, and double after each pair.
_FIRST_BITS, _FIRST_SAMPLES, _DOUBLINGS = 1 << 16, 1 << 19, 4
_MOST_SAMPLES, _LEAST_FRAMES = 1 << 21, 10
_MOST_UNBROKEN_SAMPLES = 1 << 25  # which take about 1 GB while they are made
_LEAST_BATCHES = 2  # so that no point rests on one acquisition
_LOWEST_WAV_RATE = 8000.0
_FADING_PEAK = 3.0


class ArithmeticBench(SnrBench):
    """Counts seeded batches, several at once. They are added in order, whichever ends first."""

    follows_link = False

    def __init__(
        self, notebook: Notebook, traffic: Traffic, signal: Signal, connection: Connection
    ) -> None:
        assert notebook.dut
        self._dut, self._traffic = notebook.dut, traffic
        self._signal, self._connection = signal, connection
        super().__init__(notebook, theory_of(notebook, "random", self._least_sampling))
        self._cluster: Executor | None = None
        self._workers = connection.workers
        self._pool = ThreadPoolExecutor(connection.workers, "batch")
        self._abandoned = threading.Event()
        self._pending: deque[tuple[Batch, Future[Count]]] = deque()
        self._keeper: Keeper | None = None
        # A second visit to an SNR gets new noise, also after a resume.
        self._visits = Counter(row.get("snr_measured_db") for row in notebook.rows)
        self._sample_rate = self._dut.sample_rate or 0.0
        self._left, self._unbroken_wanted = Count(), 0
        self._further_skip = 0
        self._remarks, self._earlier = Remarks(notebook), Earlier.of(notebook)

    def spread_over(self, cluster: Executor, workers: int) -> None:
        """Run the batches on other machines, which need the DUT's programs at the same paths."""
        self._cluster, self._workers = cluster, workers

    def set_up(self, link: Link, lowest_snr_db: float) -> None:
        self._abandon()
        super().set_up(link, lowest_snr_db)
        first = self._first_transmission()
        self._is_complex = np.iscomplexobj(first.samples)
        if self._connection.is_complex not in (None, self._is_complex):
            kind = "complex" if self._is_complex else "real"
            raise InputError(f"dut.sample_format: the signal is {kind}, and this format is not")
        self.payload_rate = check_axis(
            self.notebook, link, first, self._transmission_of, self._traffic.bits_per_trial
        )
        self._set_up_noise(first)
        self._rms = self._dut.rms or self._usual_rms(first, lowest_snr_db)

    def set_snr(self, snr_db: float) -> Point:
        snr_db = round(snr_db, 6)
        if self._unbroken_wanted and self._left.sent and snr_db == self._snr_db:
            self._trials_placed = self._left.sent
            return Point(self.scale, x=snr_db, predicted=self.theory.rate(self.link, snr_db))
        self._visits[snr_db] += 1
        return self._start(snr_db, self._visits[snr_db])

    def probe(self, snr_db: float) -> Point:
        point = self._start(round(snr_db, 6), visit=0)
        return (
            self.conclude(point, self._next_gate(self._batch_trials(0), 1)) if point.ok else point
        )

    def count_rest(self) -> Count:
        rest, self._left = self._left, Count()
        self._trials_taken += rest.sent
        return rest

    def send_unbroken(self, trials: int) -> None:
        self._unbroken_wanted = trials

    def skip(self, trials: int) -> None:
        """Leave so many uncounted at the start of each batch, if that is more than `dut.skip`."""
        if trials > self._dut.skip:
            self._traffic = type(self._traffic)(self._dut.model_copy(update={"skip": trials}))
            self._further_skip = trials - self._dut.skip

    def keep_places(self) -> None:
        self._keeper = Keeper(self.notebook)

    def explain(
        self, digitizer: Digitizer | None, link: Link, points: Sequence[Point], loss: Loss
    ) -> None:
        explain_batches(self, self._repeat, link, points, loss)

    def _repeat(self, eased: Link, snr_db: float, kept: Sequence[Kept]) -> Iterator[Count]:
        """These batches again with another link, and at their own SNR on their own noise."""
        self.set_snr(snr_db)
        self._visits[self._snr_db] -= 1  # so that no later count depends on this one
        is_same = eased.noise == self.link.noise
        noise = self._noise if is_same else noise_samples(eased.noise, self._noise_band)
        again = (
            self.batch(one.number, one.trials, self._rng_of(one.visit, one.number), one.noise_start)
            for one in kept
        )
        return self.count_each(replace(batch, eased=eased, noise=noise) for batch in again)

    def _with_count(self, point: Point, count: Count) -> Point:
        """A count may end inside a batch, but not so as to leave out the bits that were lost."""
        self._abandon()
        if self._keeper:
            self._keeper.end_point()
        if self._purpose is Purpose.CONTROL or (self._left.lost and not self._unbroken_wanted):
            count += self.count_rest()
        point = self._remarks.on(super()._with_count(point, count))
        if point.status is Status.CLIPPED:
            self.notebook.warn(
                f"signal and noise exceed the DUT's full scale at an rms of {self._rms:.3g}, so "
                "such points are not counted; lower dut.rms"
            )
        if count.is_limited:
            room_db = -20 * math.log10(self._rms)
            self.notebook.warn(
                f"the largest impulses clip at the DUT's full scale, {room_db:.0f} "
                "dB above the signal's rms; only a float format passes them whole"
            )
        return point

    @property
    def trials_per_second(self) -> float:
        return self._bit_rate / self._traffic.bits_per_trial

    def in_band_hz(self) -> float:
        """For real samples that the bench did not make, the middle of their spectrum."""
        first = self._first_transmission()
        if np.iscomplexobj(first.samples) or not self._dut.has_own_signal:
            return super().in_band_hz()
        power = np.abs(np.fft.rfft(first.samples)) ** 2
        middle = np.searchsorted(np.cumsum(power), power.sum() / 2)
        return float(f"{middle * first.sample_rate / len(first.samples):.2g}")

    def occupancy(self, link: Link) -> Occupancy:
        if self._dut.has_own_signal:
            return own_occupancy(self.notebook, self._longest_transmission)
        stream = super().occupancy(link)
        if not self.scale.frames:
            return stream
        message = self._traffic.make(_LEAST_FRAMES, self.notebook.rng("level"))
        rate = stream.payload_rate * payload_bits(message) / (8 * len(message.written))
        return replace(stream, payload_rate=rate, frame_bits=self._traffic.bits_per_trial)

    def close(self) -> None:
        self._abandon()
        self._pool.shutdown()
        self._remarks.close()

    @property
    def _bit_rate(self) -> float:
        return bit_rate_of(self._dut, self.link)

    def _first_transmission(self) -> Transmission:
        """The first batch's signal. Its sample rate may be known only from a trial."""
        while True:
            rate, first = self._sample_rate, self._transmission_of(self._batch_trials(0))
            self._sample_rate = first.sample_rate
            if rate == first.sample_rate:
                return first

    def _least_sampling(self, link: Link) -> tuple[float, float]:
        """The sample rate and any real carrier, or the least that they may be."""
        is_real, own = self._connection.is_complex is False, self._dut.has_own_signal
        rate = self._dut.sample_rate or (_LOWEST_WAV_RATE if own else link.sps * link.pulse_rate)
        if not (is_real and link.modulation.on_carrier):
            return rate, 0.0
        usual = link.carrier or (link.occupied_edge if own else close_loop(link.uncoded).carrier)
        return rate, usual

    def _set_up_noise(self, first: Transmission) -> None:
        link, centre = self.link, 0.0
        if link.noise.kind == "recording" and not self._is_complex:
            own, rate = self._dut.has_own_signal, first.sample_rate
            centre = self.in_band_hz() if own else burst_carrier(link, rate, is_complex=False)
        self._noise_band = Band(first.sample_rate, self._is_complex, centre, link.symbol_rate)
        self._noise = noise_samples(link.noise, self._noise_band)
        self._first_trials = len(first.message.sent)
        self._samples_per_trial = len(first.samples) / self._first_trials
        seconds = self._samples_per_trial / first.sample_rate
        self._use_noise(self._noise, seconds if self.scale.frames else 1 / self._bit_rate)

    def _transmission_of(self, trials: int) -> Transmission:
        rng = self.notebook.rng("level")
        return self._signal.at_input(self.link, (0, trials), rng, self._abandoned)

    def _longest_transmission(self) -> Transmission:
        """The signal before any channel, so long that a training at its start hardly counts."""
        self._sample_rate = self._sample_rate or self._first_transmission().sample_rate
        number, link = 2 * _DOUBLINGS, self.link.model_copy(update={"channel": ()})
        batch = number, self._batch_trials(number)
        return self._signal.at_input(link, batch, self.notebook.rng("level"), self._abandoned)

    def _usual_rms(self, first: Transmission, lowest_snr_db: float) -> float:
        """One level for the whole run, with room for noise down to an Eb/N0 of 0 dB at least."""
        if self._is_complex and not self._connection.step:
            return 1.0
        if (saved := self.notebook.load("level")) is None:
            crest = np.abs(rails_of(first.samples)).max() / math.sqrt(first.power)
            crest *= _FADING_PEAK if any(each.random for each in self.link.channel) else 1.0
            zero_db = self.scale.snr_over_ebn0_db
            own, most = (
                float(f"{0.9 / (crest + self._room_for(self._noise_deviation(snr_db))):.2g}")
                for snr_db in (min(lowest_snr_db, zero_db), zero_db)
            )
            earlier = self._earlier.rms  # at which this run gets the same samples
            saved = {"rms": np.array(earlier if earlier and earlier <= most else own)}
            self.notebook.save("level", **saved)
            self.notebook.result("signal_rms", float(saved["rms"]), note="of the DUT's full scale")
        return float(saved["rms"])

    def _room_for(self, deviation: float) -> float:
        """The noise's peaks beside a signal of unit power, as far as they get room."""
        return min(self._noise.peak * deviation, highest_impulse(deviation))

    def _noise_deviation(self, snr_db: float) -> float:
        """Of each real sample, or of I and of Q, beside a signal of unit power."""
        ebn0_db = snr_db - self.scale.snr_over_ebn0_db
        return noise_deviation(ebn0_db, self._bit_rate, self._sample_rate)

    def _start(self, snr_db: float, visit: int) -> Point:
        self._abandon()
        self._snr_db, self._visit = snr_db, visit
        self._started = self._finished = self._trials_started = self._trials_taken = 0
        self._left, self._trials_placed = Count(), 0
        point = Point(self.scale, x=snr_db, predicted=self.theory.rate(self.link, snr_db))
        rounding = self._connection.step**2 / 12 / self._rms**2
        most = max(ROUNDING_SHARE * self._noise_deviation(snr_db) ** 2, 1e-5)
        if rounding > most and not self._connection.has_free_level:
            self.notebook.warn(
                "rounding to the DUT's samples would add to the noise; raise dut.rms"
            )
            return replace(point, status=Status.OUT_OF_RANGE)
        return point

    def _may_end(self) -> bool:
        """A point takes all the batches that an earlier run counted there, to be paired with it."""
        paired = self._earlier.batches.get(self._snr_db, 0) if self._purpose is Purpose.CURVE else 0
        return self._finished >= max(_LEAST_BATCHES, paired)

    def _next_gate(self, trials: int, errors: int | None) -> Count:
        """The rest of the present batch, or the next one, as far as `trials`."""
        if not len(self._left.blocks):
            while not self._pending or (
                len(self._pending) < self._workers
                and not self._unbroken_wanted
                and self._trials_started < self._trials_taken + trials
            ):
                self._start_batch()
            batch, self._left = self._take()
            self._keep(batch, self._left.places or Places())
            self._remarks.see(self._left)
            self._finished += 1
            self._note_break()
        gate, self._left = self._left.split(trials)
        self._trials_taken += gate.sent
        return self._note_sent(gate)

    def _keep(self, batch: Batch, places: Places) -> None:
        if self._keeper and self._purpose is not Purpose.CONTROL:
            point = series_of(self.link), self._snr_db, self._visit
            self._keeper.add(Kept(*point, batch.number, batch.trials, batch.noise_start, places))

    def _start_batch(self) -> None:
        trials = self._batch_trials(self._started)
        trials = min(trials, self.most_trials - self._trials_started % self.most_trials)
        if self._unbroken_wanted:
            trials = max(trials, min(self._unbroken_wanted, self._longest_batch))
        assert self._noise_use
        noise_start = self._noise_use.start(self._trials_placed)
        rng = self._rng_of(self._visit, self._started)
        self._submit(self.batch(self._started, self._further_skip + trials, rng, noise_start))
        sent = self._first_trials if self._dut.recording else trials
        self._trials_placed += sent
        self._started, self._trials_started = self._started + 1, self._trials_started + sent

    def _rng_of(self, visit: int, number: int) -> np.random.Generator:
        return self.notebook.rng("batch", f"{self._snr_db:.6f}", visit, number)

    def batch(
        self, number: int, trials: int, rng: np.random.Generator, noise_start: float = 0.0
    ) -> Batch:
        """A batch at the present SNR."""
        return Batch(
            number,
            trials,
            rng,
            self.link,
            self._bit_rate,
            self._traffic,
            self._signal,
            self._connection,
            self._rms,
            self._noise,
            deviation=self._rms * self._noise_deviation(self._snr_db),
            noise_start=noise_start,
            may_clip=self._purpose is Purpose.CONTROL or self._may_limit_impulses(),
        )

    def count_each(self, batches: Iterable[Batch]) -> Iterator[Count]:
        """Their counts in order, with several under way at once. They belong to no point."""
        self._abandon()
        for batch in batches:
            self._submit(batch)
            if len(self._pending) >= self._workers:
                yield self._take()[1]
        while self._pending:
            yield self._take()[1]

    def _take(self) -> tuple[Batch, Count]:
        count = _result(self._pending[0][1])
        return self._pending.popleft()[0], count

    def _submit(self, batch: Batch) -> None:
        if self._cluster:
            self._pending.append((batch, self._cluster.submit(Batch.count, batch)))
        else:
            self._pending.append((batch, self._pool.submit(self._count_batch, batch)))

    @property
    def _longest_batch(self) -> int:
        return int(_MOST_UNBROKEN_SAMPLES / self._samples_per_trial)

    def _batch_trials(self, number: int) -> int:
        samples_per_bit = self._sample_rate / self._bit_rate or _FIRST_SAMPLES / 256
        first = min(_FIRST_BITS, _FIRST_SAMPLES / samples_per_bit)
        bits = min(first * 2 ** min(number // 2, _DOUBLINGS), _MOST_SAMPLES / samples_per_bit)
        least = _LEAST_FRAMES if self.scale.frames else 4096
        return min(max(int(bits / self._traffic.bits_per_trial), least), self.most_trials)

    def _count_batch(self, batch: Batch) -> Count:
        return batch.count(self._abandoned)

    def _may_limit_impulses(self) -> bool:
        """Only peaks for which no level has room are clipped, and only far above the signal."""
        deviation = self._noise_deviation(self._snr_db)
        is_unbounded = self._noise.peak * deviation > self._room_for(deviation)
        return is_unbounded and self._rms * HIGHEST_IMPULSE <= 1

    def _abandon(self) -> None:
        """End the batches that were started ahead, and wait until their processes are gone."""
        self._abandoned.set()
        futures = [future for _, future in self._pending]
        for future in futures:
            future.cancel()
        wait(futures)
        self._pending.clear()
        self._abandoned = threading.Event()


def _result(future: Future[Count]) -> Count:
    """Wait in short spells, since Windows lets no Ctrl-C into a long one."""
    while not wait([future], timeout=0.2).done:
        pass
    return future.result()
