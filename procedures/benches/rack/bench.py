"""A rack of instruments: the SNR is set from an analyzer's readings."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from dsp.bits import Count
from dsp.errors import InputError
from dsp.link import Link, beyond_prediction, close_loop
from dsp.rates import predict
from dsp.statistics import GATES, Loss
from instruments.roles import (
    SYNC_LIMIT,
    Analyzer,
    ApdMeter,
    Digitizer,
    ErrorCounter,
    Generator,
    NoiseSource,
    Receiver,
)
from procedures.benches.deviation import Deviation, Reach
from procedures.benches.interface import SnrBench, count_in_gates
from procedures.benches.pattern_counter import PatternCounter
from procedures.benches.rack.calibration import Stimulus
from procedures.benches.rack.decision_noise import FEWEST_ERRORS, ReplayedStimulus
from procedures.benches.rack.diagnosis import explain_loss
from procedures.benches.rack.input_noise import PlayedStimulus
from procedures.benches.rack.noise_check import check_with_meter
from procedures.charts.eyes import draw_eye
from procedures.charts.spectra import draw_spectrum
from procedures.notebook import Notebook
from procedures.points.point import Point, Status
from procedures.points.theory import LinkTheory, theory_of

_GATE_SECONDS, _MOST_GATES = 5.0, 20  # the longest gate, so that progress shows
_SETTING_SECONDS = 5.0  # a guess at the commands and the search for the pattern, on hardware
_READING_CYCLES = 6e5  # a point's share of the power readings, as bandwidth times seconds
_MOST_PPM = 5000.0
_FIRST_RECORD_BITS, _CHECKED_SYMBOLS = 1 << 17, 1 << 18


class RackBench(SnrBench):
    """A generator, a noise source, an analyzer and an error counter around the DUT."""

    measures_snr = True
    _gives_blocks = False  # until the counter shows that it does

    def __init__(
        self,
        notebook: Notebook,
        generator: Generator,
        noise_source: NoiseSource,
        analyzer: Analyzer,
        error_counter: ErrorCounter,
        receiver: Receiver,
    ) -> None:
        super().__init__(notebook, theory_of(notebook, "pattern", _sampling))
        self.generator, self.noise_source, self.analyzer = generator, noise_source, analyzer
        self.error_counter, self.receiver = error_counter, receiver
        self._counter = PatternCounter(error_counter, receiver)
        self.follows_link = receiver.adjustable
        self.plans_from_theory = isinstance(self.theory, LinkTheory)
        self._may_replay = False
        self._apd_meter: ApdMeter | None = None
        self._records = self._point_bits = 0

    def allow_replayed_noise(self, apd_meter: ApdMeter | None) -> None:
        self._may_replay, self._apd_meter = True, apd_meter

    def set_up(self, link: Link, lowest_snr_db: float) -> None:
        """Tell receiver and counter what to expect, play the link, and calibrate it."""
        if self.scale.frames:
            raise InputError("dut.data: a rack plays the link's pattern, so it counts bits")
        super().set_up(link, lowest_snr_db)
        self._counter.expect(link)
        lowest_snr_db = self.scale.to_link(lowest_snr_db)
        kind: Callable[..., Stimulus] = Stimulus
        if self._may_replay and link.noise.kind != "gaussian" and not link.noise.at_input:
            kind = ReplayedStimulus
        elif link.noise.kind != "gaussian":
            kind = PlayedStimulus
        self.stimulus = kind(
            self.notebook,
            link,
            self.generator,
            self.noise_source,
            self.analyzer,
            lowest_snr_db,
            self.error_counter,
        )
        self.deviation, self._nominal_vpp = Deviation(), self.stimulus.signal_vpp
        if isinstance(self.stimulus, ReplayedStimulus):
            self._check_replayed_noise(self.stimulus, lowest_snr_db)
        elif isinstance(self.stimulus, PlayedStimulus):
            self._use_noise(self.stimulus.records.source, 1 / link.bit_rate)
            self._check_played_noise(self.stimulus, lowest_snr_db)

    def make_room(self, snr_db: float) -> None:
        """A new calibration is dear, and the noise source often reaches further than was asked."""
        link_snr_db = self.scale.to_link(snr_db)
        is_ready = self.lowest_snr_db is not None and self.stimulus.can_reach(link_snr_db)
        if not is_ready:
            super().make_room(snr_db)

    def deviate(self, deviation: Deviation) -> None:
        """The generator plays fast or slow, which moves an IF carrier too."""
        if deviation.clock_ppm != self.deviation.clock_ppm:
            waveform = self.stimulus.waveform
            self.generator.output(False)
            rate = waveform.sample_rate * (1 + deviation.clock_ppm / 1e6)
            self.generator.load(waveform.samples, rate)
            self.stimulus.play_signal_alone()
        if deviation.level_db != self.deviation.level_db:
            self.stimulus.move_signal(self._nominal_vpp * 10 ** (deviation.level_db / 20))
        super().deviate(deviation)

    def clock_reach(self) -> Reach:
        room = self.generator.limits.max_sample_rate / self.stimulus.waveform.sample_rate - 1
        reason = "the signal would leave the band that is calibrated"
        if 1e6 * room < _MOST_PPM:
            return Reach(-_MOST_PPM, 1e6 * room, reason, "the generator plays no faster")
        return Reach.either_way(_MOST_PPM, reason)

    def level_reach(self, snr_db: float) -> Reach:
        """The noise rises only with the signal, and that only to a ceiling which the user set."""
        lowest, highest = self.stimulus.room_db(self.scale.to_link(snr_db))
        above = "the max_vpp of the generator or the noise source allows no more"
        if not self.generator.limits.has_ceiling:
            highest, above = 0.0, "set instruments.generator.max_vpp to what is safe for the DUT"
        return Reach(lowest, highest, "the sources cannot be set or read any lower", above)

    @property
    def carrier_beyond_clock(self) -> float:
        carrier = super().carrier_beyond_clock
        return 0.0 if self.link.connection == "if" else carrier

    def set_snr(self, snr_db: float) -> Point:
        """Trim the noise, and wait for the counter to find the pattern."""
        if obstacle := self._out_of_range(self.scale.to_link(snr_db)):
            self.notebook.warn(obstacle)
            return Point(self.scale, Status.OUT_OF_RANGE)
        snr = self.stimulus.set_snr(self.scale.to_link(snr_db))
        point = Point(
            self.scale,
            x=self.scale.from_link(snr.db),
            snr_deviation_db=snr.deviation_db,
            signal_deviation_db=self.stimulus.common_db,
            predicted=self.theory.rate(self.link, self.scale.from_link(snr.db)),
            note=snr.note,
        )
        self._point_bits = 0
        self._counter.lose_pattern()
        self._note_break()
        if isinstance(self.stimulus, PlayedStimulus):
            self._play_record(self.stimulus, 0)
        if self._counter.find_pattern():
            return point
        self.stimulus.confirm()
        if (point.predicted or 0) > 0.8 * SYNC_LIMIT:
            self.notebook.warn(
                f"an error counter loses the pattern above a BER of about {SYNC_LIMIT:g}; "
                "start at a higher SNR"
            )
        return replace(point, status=Status.NO_SYNC)

    def count(self, trials: int, errors: int | None = None) -> Count:
        if isinstance(self.stimulus, PlayedStimulus):
            return count_in_gates(partial(self._count_new_record, self.stimulus), trials, errors)
        return self._count_gate(trials, errors)

    def measure(
        self,
        snr_db: float,
        most_trials: int | None = None,
        errors: int | None = None,
        gates: int = GATES,
    ) -> Point:
        self._require_set_up()
        if isinstance(self.stimulus, ReplayedStimulus):
            point = self._measure_in_record(self.stimulus, snr_db, most_trials, errors)
            return self._logged(replace(point, asked=snr_db))
        return super().measure(snr_db, most_trials, errors, gates)

    def _with_count(self, point: Point, count: Count) -> Point:
        self.stimulus.confirm()
        point = super()._with_count(point, count)
        if isinstance(self.stimulus, PlayedStimulus):
            return replace(point, clumping=point.clumping * self._counter.repeats(passes=1))
        return point

    def seconds(self, link: Link, rate: float) -> float:
        rules = self.notebook.measure
        if rate * rules.bits < 1:
            return 0.0
        reading = _READING_CYCLES / link.nyquist_bandwidth
        return _SETTING_SECONDS + reading + min(rules.errors / rate, rules.bits) / link.bit_rate

    def drift_db(self, point: Point) -> float:
        return self.scale.from_link(self.stimulus.read_snr().db) - point.x

    def picture_signal(self) -> None:
        if self.notebook.load("spectrum") is None:
            draw_eye(self.notebook, self.link)
            draw_spectrum(self.notebook, self.stimulus.waveform.loop, self.analyzer)

    def explain(
        self, digitizer: Digitizer | None, link: Link, points: Sequence[Point], loss: Loss
    ) -> None:
        if digitizer and isinstance(self.theory, LinkTheory) and not link.noise.at_input:
            moved = [replace(point, x=self.scale.to_link(point.x)) for point in points]
            explain_loss(self, digitizer, link, moved, loss)

    def _next_gate(self, trials: int, errors: int | None) -> Count:
        longest = int(max(_GATE_SECONDS * self.link.bit_rate, self.most_trials / _MOST_GATES, 1))
        return self.count(min(longest, trials), errors)

    def _out_of_range(self, snr_db: float) -> str:
        """Why the noise source cannot give this SNR. No noise will do where none would show."""
        if not self.stimulus.can_reach(snr_db):
            return (
                "the noise source is too weak for the lowest SNRs; lower measure.level, or allow "
                "it more with instruments.noise_source.max_vpp"
            )
        if self.stimulus.is_noiseless_at(snr_db):
            noisy, quiet = 1.0, 0.0
            if not beyond_prediction(link := self.link.uncoded):
                noisy, quiet = predict(link, [snr_db, math.inf], data="pattern").ber
            if noisy - quiet > 0.01 * max(quiet, 1 / self.notebook.measure.bits):
                return (
                    "the noise source cannot be turned down far enough for the highest SNRs; "
                    "raise measure.level, or put a pad behind the source"
                )
        return ""

    def _check_replayed_noise(self, stimulus: ReplayedStimulus, snr_db: float) -> None:
        for caution in self.link.noise.cautions():
            self.notebook.warn(caution)
        if self._apd_meter is None:
            self.notebook.warn("the noise's APD is not checked; add [instruments.apd_meter]")
        elif stimulus.can_reach(snr_db):
            stimulus.set_snr(snr_db)
            stimulus.mute_signal()
            check_with_meter(self.notebook, self._apd_meter, stimulus.record, stimulus.noise_dbm)
        stimulus.play_signal_alone()

    def _check_played_noise(self, stimulus: PlayedStimulus, snr_db: float) -> None:
        if self._apd_meter is None:
            hint = "add [instruments.apd_meter]" if self._may_replay else "ber-curve does that"
            self.notebook.warn(f"the noise's APD is not checked; {hint}")
        elif stimulus.can_reach(snr_db):
            stimulus.set_snr(snr_db)
            bits = stimulus.records.loop.bits_in(_CHECKED_SYMBOLS)
            record = stimulus.play_record(bits, self.notebook.rng("checked noise"), 0.0)
            stimulus.mute_signal()
            check_with_meter(self.notebook, self._apd_meter, record, stimulus.noise_dbm)
        stimulus.play_signal_alone()

    def _play_record(self, stimulus: PlayedStimulus, bits: float) -> int:
        """Play noise that no gate has met, also after a resume. Gives the bits that it lasts."""
        assert self._noise_use
        self._records += 1
        self._counter.lose_pattern()
        self._note_break()
        rng = self.notebook.rng("noise", len(self.notebook.rows), self._records)
        return stimulus.play_record(bits, rng, self._noise_use.start(self._point_bits)).bits

    def _count_new_record(self, stimulus: PlayedStimulus, trials: int, errors: int | None) -> Count:
        """A gate starts anywhere in its record, so each gate gets a new one."""
        wanted_bits = min(trials, max(self._point_bits, _FIRST_RECORD_BITS))
        count = self._count_gate(trials, errors, self._play_record(stimulus, wanted_bits))
        self._point_bits += count.sent
        return count

    def _count_gate(self, trials: int, errors: int | None, record_bits: float = math.inf) -> Count:
        self._counter.find_pattern()  # if it is not found, the gate says so
        count = self._counter.count(trials, errors, record_bits)
        self._gives_blocks = self._counter.gives_blocks
        return self._note_sent(count, record_bits)

    def _measure_in_record(
        self, stimulus: ReplayedStimulus, snr_db: float, most_trials: int | None, errors: int | None
    ) -> Point:
        """Count at most one pass of the record: a second would bring the same impulses again."""
        link_snr_db, longest = self.scale.to_link(snr_db), stimulus.records.most_bits
        if (ber := stimulus.records.ber(link_snr_db)) * longest < FEWEST_ERRORS:
            reason = (
                f"the longest noise record lasts {longest:,} bits, and cannot "
                f"show a BER under {FEWEST_ERRORS / longest:.1e}"
            )
            self.notebook.warn(f"{reason}; such points are skipped")
            return Point(self.scale, Status.SKIPPED, predicted=ber, note=reason)
        if not (point := self.set_snr(snr_db)).ok:
            return point
        record = stimulus.record
        clumping = record.clumping(link_snr_db, self.notebook.rng("clumping"))
        gating = self._gating(point, min(record.bits, most_trials or record.bits), errors)
        # The record itself says how its errors cluster, and pauses would lose the place in it.
        count = self._count_point(replace(gating, events=gating.events * clumping, gates=0))
        if not (point := self._with_count(point, count)).ok:
            return point
        repeats = self._counter.repeats(passes=count.trials / record.bits)
        clumping = round(max(clumping * repeats, point.clumping), 3)
        return replace(
            point, clumping=clumping, extra={"record_bits": record.bits, "clumping": clumping}
        )


def _sampling(link: Link) -> tuple[float, float]:
    loop = close_loop(link)
    return loop.sample_rate, loop.carrier
