"""The one interface that counting procedures are written against."""

from __future__ import annotations

import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from dsp.bits import Count
from dsp.errors import InputError
from dsp.estimation import Occupancy, link_bandwidth
from dsp.link import least_clumping
from dsp.statistics import GATES, Gating
from procedures.benches.deviation import Deviation, Reach
from procedures.benches.noise_use import NoiseUse
from procedures.points.point import MOST_LOST, Point, Purpose, Status
from procedures.points.scale import Scale

if TYPE_CHECKING:
    from dsp.link import Link
    from dsp.noise import NoiseSamples
    from dsp.statistics import Loss
    from instruments.roles import ApdMeter, Digitizer
    from procedures.notebook import Notebook
    from procedures.points.theory import Theory

NO_LEVELS = "a level in dBm takes an RF generator"
_PROBE_BITS = 100_000
_LEAST_FADES = 100


class SnrBench(ABC):
    """Sets an SNR at the DUT's input and counts the DUT's errors, in bits or in frames.

    A procedure gets one by naming a parameter `bench`. It calls `set_up` once for each link, and
    then `measure` for each point; or `set_snr`, `count` and `conclude` to count by its own rule.
    """

    follows_link = True  # whether the DUT is told of each link, or is set by hand
    measures_snr = False  # whether the SNR rests on readings, which a fault in the wiring can fool
    plans_from_theory = False  # whether the theory alone can say at which SNRs to count
    sets_levels = False  # whether it can also set the level at the DUT's input, and add no noise
    _gives_blocks = True  # whether one gate shows how its errors fall in time

    def __init__(self, notebook: Notebook, theory: Theory) -> None:
        self.notebook, self.theory = notebook, theory
        self.link, self.scale = notebook.link, Scale.of(notebook, notebook.link)
        self.links = {series_of(self.link): self.link}  # each that has been set up
        self.lowest_snr_db: float | None = None  # that it is set up for
        self.longest_unbroken = 0  # the most trials that were counted in one piece of signal
        self.deviation = Deviation()
        self.outside_range: set[str] = set()  # series in which the DUT is not claimed to work
        self._unbroken, self._purpose = 0, Purpose.CURVE
        self._noise_use: NoiseUse | None = None

    def set_up(self, link: Link, lowest_snr_db: float) -> None:
        """Get ready to send this link, with noise down to that SNR."""
        self.link, self.scale = link, Scale.of(self.notebook, link)
        self.links[series_of(link)], self.lowest_snr_db = link, lowest_snr_db
        if lowest_snr_db == math.inf and (kind := link.noise.kind) != "gaussian":
            raise InputError(f"link.noise: this procedure adds no noise, so it cannot use {kind}")

    def make_room(self, snr_db: float) -> None:
        """Set the same link up again, if this SNR takes more noise than there is room for."""
        if self.lowest_snr_db is None or snr_db < self.lowest_snr_db:
            self.set_up(self.link, snr_db)

    @contextmanager
    def counting_for(self, purpose: Purpose) -> Iterator[None]:
        """Give this purpose to the points that are counted meanwhile."""
        before, self._purpose = self._purpose, purpose
        try:
            yield
        finally:
            self._purpose = before

    @abstractmethod
    def set_snr(self, snr_db: float) -> Point:
        """Set an SNR. The point has no count yet, and can be counted only if it is `ok`."""

    def count(self, trials: int, errors: int | None = None) -> Count:
        """Count until either limit is reached. The count says how far it really went."""
        return count_in_gates(self._next_gate, trials, errors)

    def count_rest(self) -> Count:
        """What the DUT has already been sent beyond the last count."""
        return Count()

    def send_unbroken(self, trials: int) -> None:  # noqa: B027
        """Send the next trials in one piece as far as is possible, over several points."""

    def measure(
        self,
        snr_db: float,
        most_trials: int | None = None,
        errors: int | None = None,
        gates: int = GATES,
    ) -> Point:
        """Set an SNR, and count by the rules of `[measure]`, or to these limits."""
        self._require_set_up()
        if not (point := replace(self.set_snr(snr_db), asked=snr_db)).ok:
            return self._logged(point)
        gating = replace(self._gating(point, most_trials, errors), gates=gates)
        return self.conclude(point, self._count_point(gating))

    def probe(self, snr_db: float) -> Point:
        """A short count, which only tells where the curve lies."""
        return self.measure(snr_db, _PROBE_BITS)

    def set_up_for_levels(self) -> None:
        """Get ready to send the present link alone, with neither noise nor an interferer."""
        raise InputError(NO_LEVELS)

    def set_level(self, dbm: float) -> Point:
        """Set the signal's level at the DUT's input. The point has no count yet."""
        raise InputError(NO_LEVELS)

    def measure_level(self, point: Point, most_trials: int, errors: int) -> Point:
        """Count at a level that has just been set, until either limit is reached."""
        raise InputError(NO_LEVELS)

    @property
    def level_span(self) -> tuple[float, float]:
        """The lowest and the highest level that it can set, in dBm."""
        raise InputError(NO_LEVELS)

    @property
    def has_calibrated_levels(self) -> bool:
        """Whether it sets levels, and their dBm are more than nominal."""
        return False

    def deviate(self, deviation: Deviation) -> None:
        """Move the signal of the counts that follow, within the reaches. Call `set_up` first."""
        self.deviation = deviation

    def pause(self) -> None:  # noqa: B027
        """Leave the DUT with no signal for a while. Instruments do so before every count."""

    def frequency_reach(self) -> Reach:
        """The offsets that it can give the carrier, in Hz; or `InputError`, with the reason."""
        raise InputError("a repeating waveform at baseband holds only whole cycles of its carrier")

    def clock_reach(self) -> Reach:
        """The offsets that it can give the clock, in ppm; or `InputError`, with the reason."""
        raise InputError("this bench cannot move the clock")

    def level_reach(self, snr_db: float) -> Reach:
        """The dB by which it can move signal and noise at this SNR; or `InputError`."""
        raise InputError("at RF the level is searched with no added noise; leave out --snr")

    def ramp_seconds(self) -> tuple[float, float]:
        """How long a ramp must last to be felt, and the shortest batch; or `InputError`."""
        raise InputError("a repeating waveform cannot carry a ramp")

    @property
    def carrier_beyond_clock(self) -> float:
        """The carrier in Hz, or 0 if a clock offset already moves it."""
        if not self.link.carrier:
            raise InputError("it needs link.carrier, the frequency that the crystal also sets")
        return self.link.carrier

    @property
    def starts_cold(self) -> bool:
        """Whether the DUT is started anew for each count, and so remembers nothing."""
        return False

    def conclude(self, point: Point, count: Count) -> Point:
        """The point with its count. Lost bits are not counted, so too many invalidate it."""
        return self._logged(self._with_count(point, count))

    def _require_set_up(self) -> None:
        if self.lowest_snr_db is None:
            raise InputError("call bench.set_up(link, lowest_snr_db) before the first count")

    def _logged(self, point: Point) -> Point:
        """The rules for a pass see every count, whatever its procedure makes of it."""
        if self.deviation.name:  # no theory says what a deviation costs
            point = replace(point, series=self.deviation.name, predicted=None)
        point = replace(point, purpose=self._purpose, series=point.series or series_of(self.link))
        self.notebook.log_count(point.logged)
        return point

    def _with_count(self, point: Point, count: Count) -> Point:
        if count.fault:
            return replace(point, status=Status(count.fault), extra={"status": count.fault})
        point = replace(point, count=count, clumping=max(count.clumping, self.least_clumping))
        if not count.trials:
            return replace(point, status=Status.NO_SYNC)
        noise_use = self._noise_use if self._purpose is not Purpose.CONTROL else None
        if noise_use and (passes := noise_use.end_point(count.sent)) > 1.001:
            self.notebook.warn(
                "the run is longer than the recording of noise; each point counts it once at "
                "most, and the later points' intervals are widened for its reuse"
            )
            point = replace(point, clumping=point.clumping * passes)
        if count.sent < self.least_trials:
            fades = _LEAST_FADES * count.sent / self.least_trials
            point = replace(point, clumping=max(point.clumping, count.errors / max(fades, 1)))
            if self.most_trials < self.least_trials:
                self.notebook.warn(
                    f"a point lasts under {_LEAST_FADES} fades or bursts, which may not be "
                    "typical; raise "
                    f"measure.{self.scale.trials} to {self.least_trials:,}"
                )
        if count.lost > MOST_LOST * count.sent:
            note = (
                f"over {MOST_LOST:.0%} of the bits were lost, so the BER in lock is not the DUT's"
            )
            return replace(point, status=Status.LOST_BITS, note=note)
        return point

    @property
    def most_trials(self) -> int:
        """The bits or frames at which a point ends."""
        rules = self.notebook.measure
        most = rules.frames if self.scale.frames else rules.bits
        return int(min(most, self._noise_use.most_trials)) if self._noise_use else most

    @property
    def least_trials(self) -> int:
        """A count must last for many fades or bursts, however many errors the first one brings."""
        rates = [rate for element in self.link.channel if (rate := element.fading_rate)]
        fades = math.ceil(_LEAST_FADES * self.trials_per_second / min(rates)) if rates else 0
        return max(fades, self._noise_use.least_trials if self._noise_use else 0)

    @property
    def least_clumping(self) -> float:
        """A decoder's errors come in bursts, even where too few are seen to show it."""
        dut = self.notebook.dut
        return least_clumping(self.link, 8 * dut.framing.bytes if dut and dut.counts_frames else 0)

    @property
    def trials_per_second(self) -> float:
        return self.link.bit_rate

    def occupancy(self, link: Link) -> Occupancy:
        """The airtime and the bandwidth of this link's signal, before its channel."""
        return Occupancy(link.bit_rate, link_bandwidth(link))

    def seconds(self, link: Link, rate: float) -> float | None:
        """About how long a point at this error rate takes on hardware, if there is any."""
        return None

    def drift_db(self, point: Point) -> float:
        """How far the SNR has moved since the point was set."""
        return 0.0

    def in_band_hz(self) -> float:
        """A frequency inside the signal's band, as a channel element's `offset` gives it."""
        return self.notebook.link.symbol_rate / 8

    def allow_replayed_noise(self, apd_meter: ApdMeter | None) -> None:  # noqa: B027
        """Promise to count with `measure` alone, so that a record of noise is played only once."""

    def picture_signal(self) -> None:  # noqa: B027
        """Chart the signal that is set up, once in a run."""

    def keep_places(self) -> None:  # noqa: B027
        """Keep where the errors lie in the counts from now on, for `explain`."""

    def explain(  # noqa: B027
        self, digitizer: Digitizer | None, link: Link, points: Sequence[Point], loss: Loss
    ) -> None:
        """Name the causes of a loss, if this bench can see them."""

    def close(self) -> None:  # noqa: B027
        """End any work that is under way."""

    def _use_noise(self, source: NoiseSamples, seconds_per_trial: float) -> None:
        """Call this in `set_up`, so that no point counts a part of a recording twice."""
        before = self._noise_use or NoiseUse.after_rows(self.notebook, source, seconds_per_trial)
        self._noise_use = NoiseUse(source, seconds_per_trial, before.used)
        for caution in [*self.link.noise.cautions(), *source.cautions()]:
            self.notebook.warn(caution)

    def _note_sent(self, count: Count, record_bits: float = math.inf) -> Count:
        """Call this for each gate, and `_note_break` wherever the DUT's signal stops.

        `record_bits` is the length of the record of noise that was made for this gate alone.
        """
        if self._noise_use and record_bits < math.inf:
            self._noise_use.pass_over(int(record_bits) - count.sent)
        self._unbroken += count.sent
        self.longest_unbroken = max(self.longest_unbroken, self._unbroken)
        return count

    def _note_break(self) -> None:
        self._unbroken = 0

    def _count_point(self, gating: Gating) -> Count:
        total = Count()
        while not total.fault and total.lost <= MOST_LOST * self.most_trials:
            trials, errors, _ = total.blocks.T
            rule = replace(gating, most_trials=gating.most_trials - total.lost)
            split = bool(gating.gates) and not self._gives_blocks
            if not (gate := rule.next_gate(trials, errors, split=split)):
                if total.sent >= gating.most_trials or self._may_end():
                    break
                gate = gating.most_trials - total.sent, 1
            total += self._next_gate(*gate)
            events = total.errors / total.clumping
            self.notebook.progress(max(total.sent / gating.most_trials, events / gating.events))
        return total

    def _gating(self, point: Point, most_trials: int | None, errors: int | None) -> Gating:
        return Gating(
            errors or self.notebook.measure.errors,
            min(most_trials or self.most_trials, self.most_trials),
            expected_rate=0.5 if point.predicted is None else point.predicted,
            least_trials=self.least_trials,
        )

    def _may_end(self) -> bool:
        """Not while this bench has a reason of its own to go on counting."""
        return True

    @abstractmethod
    def _next_gate(self, trials: int, errors: int | None) -> Count:
        """The next part of a point's count, of a length that suits this bench."""


def count_in_gates(
    gate: Callable[[int, int | None], Count], trials: int, errors: int | None
) -> Count:
    """Add up gates, each given what is left of both limits, until one is reached or a fault."""
    total = Count()
    while total.sent < trials and total.errors < (errors or math.inf) and not total.fault:
        total += gate(trials - total.sent, errors - total.errors if errors else None)
    return total


def series_of(*conditions: object) -> str:
    """A short name for a link and what is played beside it, which is the same after a resume."""
    return f"s{zlib.crc32(repr(conditions).encode()):08x}"
