"""A coded link's error rate at one SNR, from its own decoders.

Errors are counted where that is quick. Rarer ones come from trials that provoke the Viterbi
decoder, and from blocks that are made up of the bursts that were seen.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dsp.arrays import Bits, Reals
from dsp.codes import BlockCode, Convolutional, coded_length, overall_rate
from dsp.errors import InputError
from dsp.link import Link
from dsp.montecarlo.decoding import Rows
from dsp.montecarlo.soft_stream import takes_soft_values
from dsp.rates.coded.alphabet import Alphabet
from dsp.rates.coded.burst_blocks import BurstBlocks
from dsp.rates.coded.bursts import Bursts
from dsp.rates.coded.channel import Channel
from dsp.rates.coded.lattice import Node
from dsp.rates.coded.planting import WIDEST_USE, Planting

_ROW_SYMBOLS, _FADED_ROW_BITS = 1 << 14, 1024
_FEWEST_ROWS, _FEWEST_FADED_ROWS, _FEWEST_RECORDED_ROWS = 32, 128, 8
_FIRST_BITS, _BATCH_BITS, _LONGEST_ROW = 1 << 18, 1 << 21, 1 << 20  # on the channel
# The information bits to simulate at one SNR on a channel without memory.
_BITS, _BITS_BESIDE_BURSTS = 1 << 25, 1 << 22
_ENOUGH_BURSTS, _FEWEST_BURSTS, _TELLING_BURSTS = 20_000, 50, 300
_LONGEST_TRIAL, _MOST_ROUNDS, _NEGLIGIBLE_BER = 320, 4, 3e-7
# The relative errors that are aimed at, for each e-fold by which a rate is below 1; and allowed.
_AIM, _AIM_UNDER_A_BLOCK_CODE, _AIM_IN_FADES = 0.004, 0.02, 0.006
_CLEAN_SHARE = 0.2  # of the rows; if these have no error, all would have too few
_UNSEEN_BURSTS = 0.3  # in all that was simulated
_FINEST_AIM = 0.015
_RESOLVED, _RESOLVED_FOR_EACH_ERROR, _LEAST_RESOLVED = 0.25, 0.04, 0.7


class SimulatedDecoder:
    """The BER, or with `frame_bits` the FER. Every SNR has the same seed."""

    def __init__(self, link: Link, channel: Channel, frame_bits: int | None) -> None:
        self._link, self._channel, self._frame_bits = link, channel, frame_bits
        outer, inner, width = link.code[0], link.code[-1], link.modulation.bits_per_symbol
        self._outer = outer if isinstance(outer, BlockCode) else None
        self._viterbi = inner if isinstance(inner, Convolutional) else None
        self._codes = link.code
        if self._viterbi and channel.width == 1 and not channel.has_memory:  # any order is alike
            self._viterbi = self._viterbi.model_copy(update={"interleaver": None})
            self._codes = (*link.code[:-1], self._viterbi)
        self._rows = Rows(self._codes, max(self._least_row_bits(), frame_bits or 1), width)
        if self._rows.channel_bits > _LONGEST_ROW:
            raise InputError(f"a frame or a block takes over {_LONGEST_ROW:,} bits on the channel")
        self._fewest_rows, self._most_rows = self._row_limits()
        self._guard = self._burst_guard()
        is_bounded = link.noise.kind == "gaussian" or not takes_soft_values(link)
        is_in_order = self._viterbi and not self._viterbi.interleaver and len(link.code) <= 2
        self._plants = bool(is_in_order and is_bounded and channel.width <= WIDEST_USE)
        self._plants &= not channel.has_memory

    def __call__(self, snr_db: float) -> Node:
        rng, outer = np.random.default_rng(0), self._outer
        alphabet = self._channel.alphabet(snr_db, rng, is_soft=takes_soft_values(self._link))
        planting = None
        if alphabet and self._viterbi and self._plants:
            longest = outer and min((outer.t + 2) * outer.symbol_bits * outer.depth, _LONGEST_TRIAL)
            planting = Planting(self._viterbi, alphabet, longest or 0)
        count = self._count(snr_db, alphabet, planting, rng)
        nodes = [count.node(snr_db)]
        if not self._is_enough(nodes[0]):
            bursts = self._bursts(count, alphabet, planting, rng)
            if bursts is not None and len(bursts) >= (_FEWEST_BURSTS if bursts.are_drawn else 1):
                made = self._from_bursts(snr_db, bursts, rng)
                nodes += [made] if made.rate >= self._unseen_rate(count) else []
        best = min(nodes, key=lambda node: (not node.is_resolved, node.uncertainty))
        if alphabet and math.isfinite(alphabet.samples):
            return self._with_sampling(best, alphabet, planting)
        return best

    def _least_row_bits(self) -> float:
        channel, link = self._channel, self._link
        bits_a_symbol = link.modulation.bits_per_symbol * overall_rate(link.code)
        if channel.doppler:
            return _FADED_ROW_BITS
        if not channel.has_memory:
            return _ROW_SYMBOLS * float(overall_rate(link.code))
        return float(bits_a_symbol) * min(_ROW_SYMBOLS, channel.most_symbols / _FEWEST_ROWS)

    def _row_limits(self) -> tuple[int, int]:
        channel, rows = self._channel, self._rows
        if not channel.has_memory:
            return _FEWEST_ROWS, max(_BITS // rows.bits, _FEWEST_ROWS)
        most = channel.most_symbols // rows.symbols
        if self._link.noise.kind == "recording":
            if most < _FEWEST_RECORDED_ROWS:
                raise InputError(
                    f"the recording of noise lasts under {_FEWEST_RECORDED_ROWS} frames or blocks"
                )
            return most, most
        fewest = _FEWEST_FADED_ROWS if channel.doppler else _FEWEST_ROWS
        fewest = max(fewest, channel.fewest_symbols // rows.symbols)
        return fewest, max(most, fewest)

    def _burst_guard(self) -> int | None:
        """The right bits that end a burst before the outermost code; None if none do."""
        link, outer, viterbi = self._link, self._outer, self._viterbi
        width = link.modulation.bits_per_symbol
        block = (
            coded_length(link.code, link.code[0].block_bits)
            if len(link.code) < 3 and viterbi
            else 0
        )
        length = outer.coded_length(outer.block_bits) if outer else 0
        symbols = self._channel.guard_symbols(max(block, length) // width)
        if symbols is None or (symbols and (not outer or (viterbi and viterbi.interleaver))):
            return None
        guard = math.ceil(symbols * width * overall_rate(link.code[1:]))
        guard += sum(each.block_bits for each in link.code[1:] if isinstance(each, BlockCode))
        return guard + (viterbi.tail_bits if viterbi else width)

    def _is_enough(self, node: Node) -> bool:
        if self._channel.doppler:
            return node.uncertainty <= _AIM_IN_FADES
        aim = _AIM_UNDER_A_BLOCK_CODE if self._outer and self._viterbi else _AIM
        return node.rate > 0 and node.uncertainty <= max(-aim * math.log(node.rate), _FINEST_AIM)

    def _count(
        self,
        snr_db: float,
        alphabet: Alphabet | None,
        planting: Planting | None,
        rng: np.random.Generator,
    ) -> _Count:
        """Decode rows until their errors, or the bursts among them, tell enough."""
        rows, channel = self._rows, self._channel
        count = _Count(is_stratified=bool(channel.doppler))
        most = self._most_rows
        is_listed = alphabet and self._outer and len(self._codes) == 1  # its bursts are known
        if planting or is_listed:
            most = _BITS_BESIDE_BURSTS // rows.bits
        while True:
            wanted = max(count.rows * rows.channel_bits, _FIRST_BITS)
            batch = max(min(wanted, _BATCH_BITS) // rows.channel_bits, 8)
            batch = min(batch, max(self._most_rows - count.rows, 8 * bool(channel.doppler)))
            bits = batch * rows.channel_bits
            weights: Reals = np.ones(batch)
            if alphabet:
                margins = alphabet.draw(bits, rng)
            else:
                is_soft, gains = takes_soft_values(self._link), None
                stream = channel.stream(is_soft=is_soft, is_framed=bool(self._frame_bits))
                if channel.doppler:
                    gains, weights = channel.fades(batch, rows.symbols, snr_db, rng)
                margins = stream.margins(bits, snr_db, rng, count.rows * rows.symbols, gains)
            inner = rows.inner_errors(margins, rng)
            count.add(self._shares_lost(rows.errors(inner)), weights)
            if self._guard is not None and count.burst_count < _ENOUGH_BURSTS:
                count.add_bursts(inner, self._guard, planting, margins.reshape(batch, -1))
            is_hopeless = (
                planting or is_listed
            ) and count.burst_count * most < _TELLING_BURSTS * count.rows
            if count.rows >= most or is_hopeless:
                return count
            if count.rows >= self._fewest_rows:
                if count.is_clean and count.rows > _CLEAN_SHARE * most and not channel.doppler:
                    return count
                has_bursts = self._outer and count.burst_count >= _ENOUGH_BURSTS
                if has_bursts or self._is_enough(count.node(snr_db)):
                    return count

    def _shares_lost(self, errors: Bits) -> Reals:
        if (bits := self._frame_bits) is None:
            return np.count_nonzero(errors, axis=1) / errors.shape[1]
        frames = errors[:, : errors.shape[1] // bits * bits].reshape(len(errors), -1, bits)
        return frames.any(axis=2).mean(axis=1)

    def _bursts(
        self,
        count: _Count,
        alphabet: Alphabet | None,
        planting: Planting | None,
        rng: np.random.Generator,
    ) -> Bursts | None:
        if self._outer and alphabet and len(self._codes) == 1:
            return Bursts.of_symbols(alphabet, self._outer.symbol_bits)
        if self._guard is None or not (planting or self._outer):
            return None
        if not planting:
            return count.weighted([])
        rounds = [planting.trials(rng)]
        while len(rounds) < _MOST_ROUNDS and self._wants_trials(count, count.weighted(rounds)):
            rounds.append(planting.trials(rng))
        return count.weighted(rounds)

    def _wants_trials(self, count: _Count, bursts: Bursts) -> bool:
        rate, uncertainty = bursts.bit_error_rate()
        if self._outer:  # it fails by long bursts, which get the time that counting did not use
            return count.burst_count < _TELLING_BURSTS and rate > _NEGLIGIBLE_BER
        return not self._is_enough(Node(math.nan, rate, uncertainty))

    def _from_bursts(self, snr_db: float, bursts: Bursts, rng: np.random.Generator) -> Node:
        most = _RESOLVED
        if outer := self._outer:
            pitch = self._channel.width if len(self._codes) == 1 else 1
            guard = (self._guard or 0) * bursts.are_drawn
            blocks = BurstBlocks(outer, bursts, guard, pitch)
            rate, uncertainty = blocks.error_rate(self._frame_bits, rng)
            most = min(most + _RESOLVED_FOR_EACH_ERROR * outer.t, _LEAST_RESOLVED)  # it is steep
        elif self._frame_bits:
            rate, uncertainty = bursts.frame_error_rate(self._frame_bits, self._guard or 0)
        else:
            rate, uncertainty = bursts.bit_error_rate()
        return Node(snr_db, min(rate, 1.0), uncertainty, rate > 0 and uncertainty <= most)

    def _unseen_rate(self, count: _Count) -> float:
        """The rate that bursts of noise too rare to be seen may cause, if one can spoil a word."""
        if not ((outer := self._outer) and self._link.noise.stretch and self._guard):
            return 0.0
        spoiling = (outer.t + 1) * outer.symbol_bits * outer.depth
        if self._guard < spoiling / 2:
            return 0.0
        return _UNSEEN_BURSTS * (self._frame_bits or outer.t + 1) / count.burst_bits

    def _with_sampling(self, node: Node, alphabet: Alphabet, planting: Planting | None) -> Node:
        """The node, with the error of having drawn the channel's alphabet."""
        wrong = alphabet.samples * float(
            alphabet.probabilities @ (alphabet.margins < 0).any(axis=1)
        )
        if planting:
            error = planting.uncertainty if wrong else math.inf
        else:
            nearest = self._viterbi.spectrum(1).distances[0] / 2 if self._viterbi else 1
            error = nearest / math.sqrt(max(wrong, 1e-9))
        error *= (1 - node.rate) * (math.sqrt(self._outer.t + 1) if self._outer else 1)
        is_resolved = node.is_resolved and error <= _RESOLVED and wrong > _FEWEST_BURSTS
        return replace(
            node, uncertainty=math.hypot(node.uncertainty, error), is_resolved=is_resolved
        )


class _Count:
    """The share of each row that was lost, and the bursts that reached the last decoder."""

    def __init__(self, is_stratified: bool) -> None:
        self._is_stratified = is_stratified
        self._shares: list[Reals] = []
        self._weights: list[Reals] = []
        self._bursts: list[Bursts] = []
        self._exposures: list[Reals] = []
        self.rows = self.burst_count = self.burst_bits = 0

    @property
    def is_clean(self) -> bool:
        return not (self.burst_count or any(map(np.any, self._shares)))

    def add(self, shares: Reals, weights: Reals) -> None:
        self._shares.append(shares)
        self._weights.append(weights)
        self.rows += len(shares)

    def add_bursts(
        self, errors: Bits, guard: int, planting: Planting | None, margins: Reals
    ) -> None:
        found, rows = Bursts.found(errors, guard)
        self._bursts.append(found)
        untried = np.zeros(len(found))
        self._exposures.append(
            planting.exposures(found, rows, errors, margins) if planting else untried
        )
        self.burst_count += len(found)
        self.burst_bits += errors.size

    def weighted(self, rounds: list[tuple[Bursts, Reals]]) -> Bursts:
        """The counted bursts and those from rounds of trials, each with its rate."""
        exposures = len(rounds) * np.concatenate([*self._exposures, *(each for _, each in rounds)])
        parts = [*self._bursts, *(taken for taken, _ in rounds)]
        return Bursts.joined(parts, 1 / (self.burst_bits + exposures))

    def node(self, snr_db: float) -> Node:
        shares, weights = np.concatenate(self._shares), np.concatenate(self._weights)
        lost = float(weights @ shares)
        if not lost:
            return Node(snr_db, 0.0, math.inf, is_resolved=False)
        rate = lost / float(weights.sum())
        residuals = weights * (shares - rate)
        if self._is_stratified:  # neighbours have much the same fade, so only they are compared
            residuals = np.diff(residuals) / math.sqrt(2)
        uncertainty = float(np.linalg.norm(residuals)) / lost
        return Node(snr_db, min(rate, 1.0), uncertainty, uncertainty <= _RESOLVED)
