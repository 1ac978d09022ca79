"""An RF generator and an error counter: the SNR is set by arithmetic, in the record."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from dsp.bits import Count
from dsp.errors import InputError
from dsp.link import (
    FLAT,
    Interferer,
    Link,
    advice_on_length,
    close_loop,
    is_steady,
    pattern_record,
    points_per_symbol,
    record_noise,
)
from dsp.noise import highest_impulse
from dsp.units import format_quantity
from instruments.roles import ErrorCounter, Receiver, RfGenerator
from procedures.benches.deviation import MOST_PPM, Deviation, Reach
from procedures.benches.pattern_counter import PatternCounter
from procedures.benches.rack.input_noise import LIMITED
from procedures.benches.rf.levels import Feed, LevelBench
from procedures.notebook import Notebook
from procedures.points.point import Axis, Point
from procedures.points.theory import LinkTheory, theory_of

_LEAST_SYMBOLS = 1 << 13  # of a record, so that the DUT's loops do not settle on its noise
_USUAL_POINTS = 1 << 20  # a longer record would only delay the next sign of progress
_GATE_SECONDS = 5.0
_MOST_OFFSET = 100  # symbol rates
_RECORD_SECONDS, _POINTS_A_SECOND = 1.0, 2e6  # guesses at an upload and a new lock, on hardware


@dataclass(frozen=True)
class _Condition:
    """What the DUT is to get."""

    dbm: float
    snr_db: float = math.inf  # the link's
    beside: Interferer | None = None
    beside_db: float = 0.0
    expected_rate: float = 0.0


class RfBench(LevelBench):
    """A record repeats, so the counter keeps the pattern. Its noise would repeat too.

    Each gate therefore gets a new record, and counts at most one pass of it. Only a record that
    holds nothing random is counted for as long as is needed.
    """

    _gives_blocks = False

    def __init__(
        self,
        notebook: Notebook,
        generator: RfGenerator,
        error_counter: ErrorCounter,
        receiver: Receiver,
    ) -> None:
        def sampling(link: Link) -> tuple[float, float]:
            return points_per_symbol(link, generator.limits.min_sample_rate) * link.symbol_rate, 0.0

        super().__init__(notebook, theory_of(notebook, "pattern", sampling))
        self.feed = Feed(notebook, generator, "generator")
        self._generator, self._counter = generator, PatternCounter(error_counter, receiver)
        self.follows_link = receiver.adjustable
        self.plans_from_theory = isinstance(self.theory, LinkTheory)
        self._is_steady_loaded = False
        self._stream = self._records = 0

    def set_up(self, link: Link, lowest_snr_db: float) -> None:
        super().set_up(link, lowest_snr_db)
        check_link(link, adds_noise=lowest_snr_db < math.inf)
        if obstacle := self._obstacle(None):
            raise InputError(obstacle)
        self._counter.expect(link)
        self._is_steady_loaded = False
        noise_db = self.scale.from_link(10 * math.log10(self._per_symbol(None)))
        source = record_noise(link, self._per_symbol(None))
        self._working_dbm = self._working_level(link, source, noise_db - lowest_snr_db)
        self._use_noise(source, 1 / link.bit_rate)
        rail = math.sqrt(10 ** ((noise_db - lowest_snr_db) / 10) / 2)
        if source.peak * rail > highest_impulse(rail):
            self.notebook.warn(LIMITED)

    def set_snr(self, snr_db: float) -> Point:
        predicted = self.theory.rate(self.link, snr_db)
        self._state_working_level(self._working_dbm, snr_db)
        link_snr_db = self.scale.to_link(snr_db)
        self._begin(_Condition(self._working_dbm, link_snr_db, expected_rate=predicted or 0.0))
        return Point(self.scale, x=snr_db, predicted=predicted)

    def set_level(self, dbm: float, beside: Interferer | None = None, db: float = 0.0) -> Point:
        self._begin(_Condition(dbm, beside=beside, beside_db=db))
        taken = dbm
        if not self._is_random:
            taken = self.feed.set_level(dbm) if self._is_steady_loaded else self._play(passes=1)
        return Point(self.scale, x=taken, axis=Axis.LEVEL, asked=dbm)

    def deviate(self, deviation: Deviation) -> None:
        """The generator is tuned off, and plays fast or slow. It is off while it is loaded."""
        super().deviate(deviation)
        self._is_steady_loaded = False

    def frequency_reach(self) -> Reach:
        link, limits = self.link, self._generator.limits
        assert link.carrier
        if self.lowest_snr_db != math.inf:
            most = FLAT * self._per_symbol(None) * link.symbol_rate - link.occupied_edge
            return Reach.either_way(most, "the record's noise would leave the DUT's channel")
        lowest, highest = limits.min_frequency - link.carrier, limits.max_frequency - link.carrier
        most, reason = _MOST_OFFSET * link.symbol_rate, "the generator is tuned no further"
        return Reach(max(lowest, -most), min(highest, most), reason, reason)

    def clock_reach(self) -> Reach:
        limits, rate = self._generator.limits, self._per_symbol(None) * self.link.symbol_rate
        slowest, fastest = (
            1e6 * (end / rate - 1) for end in (limits.min_sample_rate, limits.max_sample_rate)
        )
        reason = "the generator's sample rate goes no further"
        return Reach(max(slowest, -MOST_PPM), min(fastest, MOST_PPM), reason, reason)

    def record_range_db(self, beside: Interferer) -> float:
        return -math.inf if self._obstacle(beside) else self._generator.limits.dynamic_range_db

    def seconds(self, link: Link, rate: float) -> float:
        rules = self.notebook.measure
        if rate * rules.bits < 1:
            return 0.0
        seconds = min(rules.errors / rate, rules.bits) / link.bit_rate
        points = seconds * link.symbol_rate * points_per_symbol(link, 0.0)
        return seconds + points / _POINTS_A_SECOND + _RECORD_SECONDS * (8 + points / _USUAL_POINTS)

    @property
    def _is_random(self) -> bool:
        condition = self._condition
        return condition.snr_db < math.inf or bool(condition.beside) or not is_steady(self.link)

    def _begin(self, condition: _Condition) -> None:
        self._condition, self._counted = condition, Count()
        self._counter.lose_pattern()
        # New noise for each visit, also after a resume.
        if self._stream != len(self.notebook.rows):
            self._stream, self._records = len(self.notebook.rows), 0

    def _next_gate(self, trials: int, errors: int | None) -> Count:
        record_bits = math.inf
        if self._is_random:
            passes = self._passes_for(trials, errors)
            self._play(passes)
            record_bits = self._bits(passes)
        else:
            trials = min(trials, math.ceil(_GATE_SECONDS * self.link.bit_rate))
        if self._counter.find_pattern():
            count = self._counter.count(trials, errors, record_bits)
        else:
            count = Count(fault="no-sync")
        self.feed.confirm()
        self._counted += count
        return self._note_sent(count, record_bits)

    def _play(self, passes: int) -> float:
        """Play a new record of so many passes of the pattern. Gives the level that was taken."""
        condition = self._condition
        passes = max(passes, self._least_passes(condition.beside))
        self._records += 1
        self._note_break()
        assert self._noise_use
        record = pattern_record(
            self.link,
            passes,
            self._per_symbol(condition.beside),
            self.notebook.rng("record", self._stream, self._records),
            snr_db=condition.snr_db,
            noise_start=self._noise_use.start(self._counted.sent),
            beside=condition.beside,
            beside_db=condition.beside_db,
        )
        record = replace(
            record,
            sample_rate=record.sample_rate * (1 + self.deviation.clock_ppm / 1e6),
            offset=record.offset + self.deviation.frequency_hz,
        )
        self._is_steady_loaded = False
        self._counter.lose_pattern()
        self.feed.load(record, self.link.carrier)
        taken = self.feed.set_level(condition.dbm)
        self._generator.output(True)
        self._is_steady_loaded = not self._is_random
        return taken

    def _passes_for(self, trials: int, errors: int | None) -> int:
        """A power of two, about as long as the gate is expected to last."""
        counted, beside = self._counted, self._condition.beside
        rate = (counted.errors + 0.5) / counted.trials if counted.trials else None
        rate = rate or self._condition.expected_rate
        bits = min(trials, errors / rate) if errors and rate else trials
        room = min(self._generator.limits.max_points, _USUAL_POINTS) / self._points(beside)
        passes = min(2 ** math.ceil(math.log2(bits / self._bits(1))), 2 ** int(math.log2(room)))
        return max(int(passes), self._least_passes(beside))

    def _least_passes(self, beside: Interferer | None) -> int:
        limits, points = self._generator.limits, self._points(beside)
        wanted = math.ceil(_LEAST_SYMBOLS / len(close_loop(self.link).symbols))
        return max(min(wanted, limits.max_points // points), math.ceil(limits.min_points / points))

    def _bits(self, passes: int) -> int:
        return passes * len(close_loop(self.link).bits)

    def _points(self, beside: Interferer | None) -> int:
        """The points in one pass of the pattern."""
        return len(close_loop(self.link).symbols) * self._per_symbol(beside)

    def _per_symbol(self, beside: Interferer | None) -> int:
        return points_per_symbol(self.link, self._generator.limits.min_sample_rate, beside)

    def _obstacle(self, beside: Interferer | None) -> str:
        """Why the generator cannot play the link, or this interferer with it."""
        limits, link = self._generator.limits, self.link
        if (rate := self._per_symbol(beside) * link.symbol_rate) > limits.max_sample_rate:
            needed, most = (
                format_quantity(each, "Sa/s") for each in (rate, limits.max_sample_rate)
            )
            return f"link.symbol_rate: the record needs {needed}, and the generator plays {most}"
        room = min(limits.max_points, 8 * _USUAL_POINTS) if beside else limits.max_points
        if (points := self._points(beside)) > room:
            return (
                f"link.pattern: a seamless record of {link.pattern} takes {points:,} points, and "
                f"there is room for {room:,}; {advice_on_length(link)}"
            )
        return ""


def check_link(link: Link, *, adds_noise: bool) -> None:
    if link.noise.aligned:
        raise InputError("link.noise.aligned: a repeating record has no first sample; leave it out")
    for index, element in enumerate(link.channel):
        if element.records_only:
            raise InputError(
                f"link.channel.{index}: a generator's repeating waveform cannot carry the "
                f"{element.kind} element; leave it out, or use it on a [dut] that takes samples"
            )
        if adds_noise and element.external and not element.in_receiver:
            raise InputError(
                f"link.channel.{index}: an external element would act on the noise too, which is "
                "in the generator's record; leave out external, so that the record holds it"
            )
