"""A Viterbi decoder's rare error events, by importance sampling (after Sadowsky, 1990).

A trial draws a wrong path, tilts the channel in that path's favour, and asks the real decoder
whether it takes exactly that path. Events from trials and from plain simulation are weighted
together by the balance heuristic (Veach and Guibas, 1995), so each serves where it is the better.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from dsp.arrays import Bits, Integers, Reals
from dsp.codes import Convolutional
from dsp.montecarlo.decoding import viterbi_errors
from dsp.rates.coded.alphabet import Alphabet, pick
from dsp.rates.coded.bursts import Bursts

WIDEST_USE = 5  # bits; each pattern of them needs a tilted channel of its own
_STEPS = 1 << 20  # in all the trials together
_MEMORIES_APART = 2.5  # between trials; a memory is the constraint length over the redundancy
_LONGEST_MEMORIES = 8
_LEAD_DECAY = 0.6  # beside the channel's own, since a path with a wider lead is more often taken
_LEAST_LOG_ODDS = -8.0  # so that the odds of a long path do not underflow
_CONVERGED = 0.01  # of the union bound's term for the longest paths, beside its largest


class Planting:
    """Trials for one code on one channel. `longest` asks for more of the long paths."""

    def __init__(self, code: Convolutional, alphabet: Alphabet, longest: int = 0) -> None:
        self._code = code.model_copy(update={"inverted": None, "interleaver": None})
        self._alphabet, self._trellis = alphabet, code.trellis
        sent = self._trellis.sent
        self._period = len(sent) * alphabet.width // math.gcd(int(sent.sum()), alphabet.width)
        memory = code.constraint_length / float(1 - code.code_rate)
        self._gap = math.ceil(_MEMORIES_APART * memory)
        # A path's length is in steps, with the zeros that bring it back to the right one.
        self._longest = max(math.ceil(_LONGEST_MEMORIES * memory), longest)
        lengths = np.arange(self._longest + 1)
        beyond = np.maximum(lengths - code.constraint_length, 0) / memory
        odds = (lengths >= code.constraint_length) / (1 + beyond) ** (0.5 if longest else 2)
        odds, bound = odds / odds.sum(), self._path_sums.sum(axis=1)
        if not longest and bound[-1] < _CONVERGED * bound.max():
            odds = (odds + 2 * bound / bound.sum()) / 3  # the union bound shows where errors lie
        self._count = int(_STEPS / (odds @ lengths + self._gap))
        self._trials = self._count * odds  # that are expected for each length

    def trials(self, rng: np.random.Generator) -> tuple[Bursts, Reals]:
        """The paths that the decoder took, and the `exposures` of each."""
        lengths = pick(self._trials, (np.arange(self._count) + rng.random()) / self._count)
        room = lengths + self._gap + rng.integers(self._period, size=self._count)
        starts, bits = np.cumsum(room) - lengths, int(room.sum()) + self._gap
        planted = self._paths(starts, lengths, bits, rng)
        coded = self._code.encode(planted)
        if self._alphabet.normal:
            margins = self._tied_margins(coded, self._coded_before(starts), rng)[None]
        else:
            margins = self._tilted_margins(coded, rng)[None]
        errors = viterbi_errors(self._code, bits, margins, rng)
        found, rows = Bursts.found(errors, self._code.tail_bits)
        trial = np.minimum(np.searchsorted(starts, found.starts), self._count - 1)
        differing = np.flatnonzero(errors[0] != planted)
        ends = np.searchsorted(differing, [starts, starts + lengths])
        is_taken = (starts[trial] == found.starts) & (ends[0] == ends[1])[trial]
        return found.only(is_taken), self.exposures(found, rows, errors, margins)[is_taken]

    def exposures(self, found: Bursts, rows: Integers, errors: Bits, margins: Reals) -> Reals:
        """For each event, the plain bits that would show it as often as the trials do."""
        width, code, count = self._alphabet.width, self._code, len(found)
        if not count:
            return np.zeros(0)
        coded = code.encode(errors)
        row, place = np.divmod(np.flatnonzero(coded.view(bool)), coded.shape[1])
        firsts = rows * coded.shape[1] + self._coded_before(found.starts)
        owners = np.searchsorted(firsts, row * coded.shape[1] + place, side="right") - 1
        distances = np.maximum(np.bincount(owners, minlength=count), 1)
        sums = np.bincount(owners, margins[row, place], count)
        logs = distances * self._log_odds
        if self._alphabet.normal:
            mean, variance = np.multiply.outer(self._alphabet.normal, distances)
            logs += math.log(self._tie_decay) + self._tie_decay * sums
            logs += (sums - mean) ** 2 / (2 * variance) + np.log(2 * np.pi * variance) / 2
        else:
            uses = np.flatnonzero(np.diff(owners * coded.shape[1] + place // width, prepend=-1))
            patterns = np.add.reduceat(1 << place % width, uses)
            logs -= self._tilt * sums + np.bincount(owners[uses], self._log_means[patterns], count)
        lengths = found.spans + code.tail_bits
        is_tried = lengths <= self._longest
        lengths = lengths * is_tried
        totals = self._path_sums[lengths, found.starts % self._period]
        logs -= np.log(np.maximum(totals, 1e-300))
        return self._trials[lengths] * np.exp(np.minimum(logs, 600))

    @property
    def uncertainty(self) -> float:
        """The relative error of an event's rate that comes from a channel that was sampled."""
        variance = np.expm1(min(self._log_mean(1, 2 * self._tilt) - 2 * self._log_means[1], 50))
        return float(
            self._code.spectrum(2).distances[1] * np.sqrt(variance / self._alphabet.samples)
        )

    def _coded_before(self, steps: Integers) -> Integers:
        before = np.r_[0, np.cumsum(self._trellis.sent.sum(axis=1, dtype=int))]
        periods, rest = np.divmod(steps, len(before) - 1)
        return periods * before[-1] + before[rest]

    def _log_weights(self, pattern: int, tilt: float) -> Reals:
        """The channel's entries, tilted so that a pattern of bits looks inverted."""
        chosen = (pattern >> np.arange(self._alphabet.width) & 1).astype(float)
        return self._log_probabilities - tilt * (self._alphabet.margins @ chosen)

    def _log_mean(self, pattern: int, tilt: float) -> float:
        logs = self._log_weights(pattern, tilt)
        return float(logs.max() + np.log(np.exp(logs - logs.max()).sum()))

    @cached_property
    def _log_probabilities(self) -> Reals:
        return np.log(self._alphabet.probabilities)

    @cached_property
    def _tilt(self) -> float:
        """Chernoff's, for the last bit of a use. It is 1/2 for true likelihood ratios."""
        from scipy.optimize import minimize_scalar

        last = 1 << self._alphabet.width - 1
        best = minimize_scalar(
            lambda power: self._log_mean(last, math.exp(power)),
            bounds=(-12, 4),
            options={"xatol": 0.05},
        )
        return math.exp(best.x)

    @cached_property
    def _log_means(self) -> Reals:
        patterns = range(1 << self._alphabet.width)
        return np.array([self._log_mean(pattern, self._tilt) for pattern in patterns])

    @cached_property
    def _log_odds(self) -> float:
        """What one more wrong coded bit does to a path's chance of being drawn."""
        if normal := self._alphabet.normal:
            return max(-(normal[0] ** 2) / (2 * normal[1]), _LEAST_LOG_ODDS)
        singles = self._log_means[1 << np.arange(self._alphabet.width)]
        return float(
            np.clip(
                np.log(np.mean(np.exp(singles - singles.max()))) + singles.max(), _LEAST_LOG_ODDS, 0
            )
        )

    @cached_property
    def _branches(self) -> Reals:
        """The odds of each branch, by step of the period, new bit and state that it leaves."""
        weights = np.resize(self._trellis.weights, (self._period, 2 << self._code.tail_bits))
        return np.exp(self._log_odds * weights).reshape(self._period, 2, -1)

    @cached_property
    def _endings(self) -> Reals:
        """The odds of all ways to state 0: by steps left, step of the period, bit and state."""
        states = self._branches.shape[2]
        entered = np.arange(2 * states).reshape(2, -1) >> 1
        ahead = np.zeros((self._period, states))
        ahead[:, 0] = 1
        endings = np.zeros((self._longest + 1, *self._branches.shape))
        for left in range(1, len(endings)):
            endings[left] = self._branches * np.roll(ahead, -1, axis=0)[:, entered]
            endings[left, :, 0, 0] = 0  # the right path itself
            ahead = endings[left].sum(axis=1)
            ahead[:, 0] = 0
        return endings

    @property
    def _path_sums(self) -> Reals:
        return self._endings[:, :, 1, 0]

    def _paths(
        self, starts: Integers, lengths: Integers, bits: int, rng: np.random.Generator
    ) -> Bits:
        """A stream with each trial's wrong bits. The lengths rise."""
        totals = self._endings.sum(axis=2)
        ones = np.divide(
            self._endings[:, :, 1], totals, out=np.zeros_like(totals), where=totals > 0
        )
        planted, states = np.zeros(bits, np.uint8), np.zeros(len(starts), int)
        for step in range(lengths[-1]):
            live = slice(np.searchsorted(lengths, step, side="right"), None)
            places = starts[live] + step
            chance = ones[lengths[live] - step, places % self._period, states[live]]
            planted[places] = new = rng.random(len(places)) < chance
            states[live] = (new * ones.shape[2] + states[live]) >> 1
        return planted

    def _tilted_margins(self, coded: Bits, rng: np.random.Generator) -> Reals:
        width = self._alphabet.width
        uses = np.pad(coded, (0, -len(coded) % width)).reshape(-1, width)
        patterns = sum(uses[:, bit] << bit for bit in range(width))
        margins = self._alphabet.draw(uses.size, rng).reshape(uses.shape)
        for pattern in range(1, 1 << width):
            places = np.flatnonzero(patterns == pattern)
            weights = np.exp(self._log_weights(pattern, self._tilt) - self._log_means[pattern])
            chosen = pick(weights, (np.arange(len(places)) + rng.random()) / max(len(places), 1))
            margins[places] = self._alphabet.margins[rng.permutation(chosen)]
        return margins.ravel()

    @property
    def _tie_decay(self) -> float:
        """How fast a trial's lead over the right path gets rarer."""
        assert self._alphabet.normal
        mean, variance = self._alphabet.normal
        return _LEAD_DECAY * mean / variance

    def _tied_margins(self, coded: Bits, firsts: Integers, rng: np.random.Generator) -> Reals:
        """Normal margins in which each wrong path just leads, which wastes fewer trials."""
        margins, places = self._alphabet.draw(len(coded), rng), np.flatnonzero(coded.view(bool))
        bounds = np.searchsorted(places, firsts)
        distances = np.diff(bounds, append=len(places))
        leads = rng.exponential(1 / self._tie_decay, len(firsts))
        excess = np.add.reduceat(margins[places], bounds) + leads
        margins[places] -= np.repeat(excess / distances, distances)
        return margins
