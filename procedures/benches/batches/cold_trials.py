"""Sending bursts to a cold receiver, and noise alone, on any bench that counts batches."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from dsp.bits import Count
from dsp.errors import InputError
from instruments.dut.hardware import PlayedConnection
from instruments.dut.settings import FUNCTION
from procedures.benches.batches.arithmetic import ArithmeticBench
from procedures.benches.batches.cold_start import Burst, NoiseAlone, first_right
from procedures.benches.batches.timing import Timing, timings_of, transmission_of
from procedures.benches.interface import SnrBench
from procedures.points.point import Status

_USUAL_TRIALS = {False: 4096, True: 8}  # in a burst, for bits and for frames
_CLEAN_EBN0_DB = 30.0
_PROBES, _GROWTHS = 3, (1, 4, 16)  # clean bursts of each length, until one is received
_REPEATS = 100  # a DUT that is slow only by chance is taken for a warm one in under 0.4 % of runs
_FIRST_LEAD_SHARE = 0.1  # a function has one cold call, so even a short blind start must show
_MOST_SAMPLES, _USUAL_NOISE_SAMPLES = 1 << 25, 1 << 23
_MEMORY_SHARE, _LONGEST_PLAYED_SECONDS = 0.5, 15.0
_LEAST_PIECES, _BURSTS_IN_A_PIECE = 10, 8  # of noise: to show clusters, and to have room for them


def burst_bench(bench: SnrBench) -> ArithmeticBench:
    """The same bench, or `InputError` if it cannot send separate bursts of known data."""
    if not isinstance(bench, ArithmeticBench):
        raise InputError(
            "acquisition sends separate bursts, and this bench repeats a pattern without end, "
            "whose counter cannot tell when the data began; it needs dut.receive, a sound card, "
            "or an RF generator with frames or the DUT's own signal"
        )
    if bench.notebook.dut and bench.notebook.dut.has_unknown_content:
        raise InputError(
            "dut.recording_data is missing: acquisition must know which frame was sent first"
        )
    return bench


class ColdTrials:
    """The bench must be set up. `trials` is the number of frames or bits in a burst."""

    def __init__(
        self, bench: ArithmeticBench, silence: float, warm_up: float, random_phase: bool
    ) -> None:
        notebook, dut = bench.notebook, bench.notebook.dut
        assert dut
        self.bench, self.notebook, self.dut, self.frames = bench, notebook, dut, bench.scale.frames
        self._keys = {"silence": silence, "warm_up": warm_up, "random_phase": random_phase}
        self.trials = _USUAL_TRIALS[self.frames]
        with notebook.aside():
            bench.set_snr(_CLEAN_EBN0_DB + bench.scale.snr_over_ebn0_db)
        model = bench.batch(0, self.trials, notebook.rng("model"))
        self._traffic = type(model.traffic)(dut.model_copy(update={"skip": 0}))
        self._model, self.noise_seconds = transmission_of(model), model.noise.seconds
        self.sample_rate = self._model.sample_rate
        self.is_played, self._most_samples = False, float(_MOST_SAMPLES)
        if isinstance(model.connection, PlayedConnection):
            self.is_played = True
            self._most_samples = _MEMORY_SHARE * model.connection.limits.max_points

    @property
    def burst_seconds(self) -> float:
        """About how long a burst's signal lasts."""
        further = 0 if self.dut.recording else self.trials - _USUAL_TRIALS[self.frames]
        return (len(self._model.message.sent) + further) * self.trial_seconds

    @property
    def trial_seconds(self) -> float:
        """About how long a frame or a bit lasts, with its share of the gaps."""
        return len(self._model.samples) / self.sample_rate / len(self._model.message.sent)

    def last_for(self, seconds: float) -> None:
        """Make the bursts long enough to tell a DUT that takes this time from a slower one."""
        self.trials = max(self.trials, math.ceil(1.5 * seconds * self.bench.trials_per_second))
        needed = self._keys["warm_up"] + self.burst_seconds
        if needed * self.sample_rate > self._most_samples:
            raise InputError(
                f"acquisition needs bursts of about {needed:.3g} s, and this bench "
                f"sends {self._most_samples / self.sample_rate:.3g} s at most"
            )

    def find_start(self) -> None:
        """See how much the DUT loses of a clean burst, and let the bursts last well beyond that.

        The bench's other counts leave it out, so that a slow start cannot raise the threshold.
        """
        if (saved := self.notebook.load("start")) is None:
            saved = {"lost": np.array(self._lost_when_clean())}
            self.notebook.save("start", **saved)
        lost = int(saved["lost"])
        most = int(self._most_samples / self.sample_rate / self.trial_seconds)
        self.trials = max(self.trials, min(3 * lost, most) - self.dut.skip)
        if not (self.dut.recording and 4 * lost > len(self._model.message.sent)):
            self.bench.skip(2 * lost)

    def first_rights(self, numbers: Iterable[int]) -> Iterator[tuple[float, Count]]:
        """For each of these bursts, the number of its first right frame or bit, and its count."""
        bursts = (replace(self._burst("burst", each), timings=self.timings) for each in numbers)
        return self._first_rights(bursts)

    @cached_property
    def timings(self) -> tuple[Timing, Timing]:
        """The earliest and the latest timing that the bursts can have, once their length is set."""
        return timings_of(self._burst("model", 0), self.frames)

    def noise_pieces(self, seconds: float) -> tuple[int, int]:
        """The number of pieces that make so much noise, and the samples in each."""
        most = min(self._most_samples, _USUAL_NOISE_SAMPLES) / self.sample_rate
        most = min(most, _LONGEST_PLAYED_SECONDS) if self.is_played else most
        least = min(
            _BURSTS_IN_A_PIECE * self.trials * self.trial_seconds,
            self._most_samples / self.sample_rate,
        )
        pieces = max(math.ceil(seconds / max(most, least)), min(_LEAST_PIECES, seconds // least))
        return int(pieces), max(math.ceil(seconds / pieces * self.sample_rate), 2)

    def in_noise(self, numbers: Iterable[int], samples: int) -> Iterator[Count]:
        """What the DUT gives in each of these pieces of noise."""
        return self.bench.count_each(self._noise(number, samples) for number in numbers)

    def _burst(self, purpose: str, number: int, trials: int | None = None) -> Burst:
        rng = self.notebook.rng(purpose, number)
        batch = self.bench.batch(number, trials or self.trials, rng, number * self.burst_seconds)
        return Burst.of(batch, traffic=self._traffic, dut=self.dut, **self._keys)

    def _noise(self, number: int, samples: int) -> NoiseAlone:
        rng, start = self.notebook.rng("noise", number), number * samples / self.sample_rate
        return NoiseAlone(
            **vars(self.bench.batch(number, 0, rng, start)),
            empty=replace(self._model, samples=self._model.samples[:0].copy(), own=None),
            samples=samples,
            witness=self._burst("witness", number),
        )

    def _first_rights(self, bursts: Iterable[Burst]) -> Iterator[tuple[float, Count]]:
        for count in self.bench.count_each(bursts):
            count = replace(count, fault=None) if count.fault == Status.NO_SYNC else count
            yield first_right(count, self.frames), count

    def _lost_when_clean(self) -> int:
        if self.dut.receive == FUNCTION:
            self._refuse_warm_function()
        for growth in _GROWTHS:
            if growth * self.burst_seconds * self.sample_rate > self._most_samples:
                break
            bursts = (self._burst("probe", each, growth * self.trials) for each in range(_PROBES))
            if found := [first for first, _ in self._first_rights(bursts) if first < math.inf]:
                return int(max(found))
        return 0

    def _refuse_warm_function(self) -> None:
        """Only a function's first call is surely cold. No later one may be quicker on its input."""
        burst = replace(self._burst("first call", 0), lead_share=_FIRST_LEAD_SHARE)
        firsts = (first for first, _ in self._first_rights([replace(burst, follows_noise=False)]))
        if not (cold := next(firsts)):
            return
        repeats = self._first_rights(itertools.repeat(burst, _REPEATS))
        if all(first < cold for first, _ in repeats):
            raise InputError(
                "dut.receive keeps its state from call to call: it acquires the same burst sooner "
                "after the first time, even after noise alone. Make a new receiver in each call, "
                "or run it as a program"
            )
