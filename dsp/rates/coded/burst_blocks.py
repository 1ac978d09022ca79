"""A block code's error rates where its errors come in bursts, as a Viterbi decoder's do.

Blocks are made up from the bursts, with gaps that have no memory, and go through the real decoder.
In each block, the bursts that hit one of its words come more often, so that this word fails about
half the time. The block's weight undoes that tilt.
"""

from __future__ import annotations

import math

import numpy as np

from dsp.arrays import Bits, Integers, Reals
from dsp.codes import BlockCode
from dsp.montecarlo.decoding import block_errors
from dsp.rates.coded.alphabet import pick
from dsp.rates.coded.blocks import frame_loss
from dsp.rates.coded.bursts import Bursts

_BITS, _FEWEST_BLOCKS, _MOST_BLOCKS, _CHUNK_BITS = 1 << 22, 400, 20_000, 1 << 22
_LEAST_FREE = 0.02  # the share of the stream that lies between bursts


class BurstBlocks:
    """Made-up blocks. `pitch` is the bits after which the channel treats bits alike again."""

    def __init__(self, code: BlockCode, bursts: Bursts, guard: int, pitch: int) -> None:
        self._code, self._bursts, self._guard = code, bursts, guard
        size, depth = code.symbol_bits, code.depth
        # A burst moves by whole strides of symbols, so that the bits of a symbol keep their words.
        self._stride = stride = math.gcd(math.lcm(pitch, size) // size, depth)
        origins = bursts.starts // (size * stride) * (size * stride)
        self._offsets = bursts.places - origins[bursts.owners]
        self._firsts = bursts.starts - origins
        symbols = self._offsets // size
        is_new = (np.diff(symbols, prepend=-1) != 0) | (np.diff(bursts.owners, prepend=-1) != 0)
        owners, symbols = bursts.owners[is_new], symbols[is_new]
        # A share is what one burst puts into one word.
        shares, self._share_sizes = np.unique(owners * depth + symbols % depth, return_counts=True)
        self._share_bursts, self._share_words = np.divmod(shares, depth)
        self._shares_of = np.bincount(self._share_bursts, minlength=len(bursts))
        # A burst may start so many rounds of the words before the block, and still reach it.
        self._early = (self._firsts + bursts.spans - 1) // (size * depth) + 1
        # A burst that would start within another, or within its guard, is dropped. So draw more.
        free = max(1 - float(bursts.rates @ (bursts.spans + guard - 1)), _LEAST_FREE)
        hazard = min(float(bursts.rates.sum()) / free, 1 - _LEAST_FREE)
        more = -math.log1p(-hazard) / float(bursts.rates.sum())
        # How many of each burst a block gets at one of the depth / stride shifts among the words.
        self._means = bursts.rates * more * size * stride * (code.n + self._early)
        self._tilt = self._failing_tilt()

    def error_rate(self, frame_bits: int | None, rng: np.random.Generator) -> tuple[float, float]:
        """The BER, or else the FER, and its relative standard error."""
        code = self._code
        length = code.coded_length(code.block_bits)
        count = min(max(_BITS // length, _FEWEST_BLOCKS), _MOST_BLOCKS)
        chunks = math.ceil(count * length / _CHUNK_BITS)
        drawn = [self._failures(math.ceil(count / chunks), rng) for _ in range(chunks)]
        count = chunks * math.ceil(count / chunks)
        packed, weights = (np.concatenate(each) for each in zip(*drawn, strict=True))
        errors = np.unpackbits(packed, axis=1, count=code.block_bits)
        weights /= count
        if not weights.sum():
            return 0.0, math.inf
        if frame_bits is None:
            costs = weights * errors.mean(axis=1)
            rate = float(costs.sum())
        else:
            costs = weights

            def hit(first: int, end: int) -> float:
                return float(weights @ errors[:, first:end].any(axis=1))

            rate = frame_loss(hit, code.block_bits, frame_bits)
        scatter = float(np.sum((costs / costs.sum()) ** 2)) - 1 / count
        return rate, math.sqrt(max(scatter, 0) + self._burst_variance())

    def _extra_means(self) -> Reals:
        """How many more of each share the tilted word gets."""
        return self._means[self._share_bursts] * np.expm1(self._tilt * self._share_sizes)

    def _failing_tilt(self) -> float:
        from scipy.optimize import brentq

        classes = self._share_words % self._stride
        logs = np.log(self._means[self._share_bursts] * self._share_sizes)

        def excess(tilt: float) -> float:
            wrong = np.bincount(classes, np.exp(np.minimum(logs + tilt * self._share_sizes, 50)))
            return math.log(wrong.max() / (self._code.t + 1))

        most = 600 / self._share_sizes.max()
        if excess(0) >= 0 or excess(most) <= 0:
            return 0.0 if excess(0) >= 0 else most
        return float(brentq(excess, 0, most, xtol=1e-3))

    def _burst_variance(self) -> float:
        """The relative variance that comes from having drawn the bursts."""
        if not self._bursts.are_drawn:
            return 0.0
        sizes = np.minimum(self._share_sizes, self._code.t + 1)
        tilt = max(self._tilt, 1 / (self._code.t + 1))
        extras = self._means[self._share_bursts] * np.expm1(tilt * sizes) / self._stride
        return float(np.sum(np.bincount(self._share_bursts, extras) ** 2))

    def _failures(self, count: int, rng: np.random.Generator) -> tuple[Bits, Reals]:
        """Of so many blocks, those that are decoded wrongly: their packed errors, and weights."""
        code, depth, stride = self._code, self._code.depth, self._stride
        blocks = np.repeat(np.arange(count), rng.poisson(self._means.sum() * depth / stride, count))
        chosen = pick(self._means, rng.random(len(blocks)))
        shifts: Integers = stride * rng.integers(depth // stride, size=len(blocks))
        drawn: list[tuple[Integers, ...]] = [(blocks, chosen, shifts)]
        extras, classes = self._extra_means(), self._share_words % stride
        totals = np.bincount(classes, extras, stride)[np.arange(depth) % stride]
        targets = pick(np.exp(totals - totals.max()), rng.random(count))
        for kind in range(stride):
            blocks = np.repeat(
                np.arange(count), rng.poisson(totals[kind] * (targets % stride == kind))
            )
            shares = pick(extras * (classes == kind), rng.random(len(blocks)))
            shifts = (targets[blocks] - self._share_words[shares]) % depth
            drawn.append((blocks, self._share_bursts[shares], shifts))
        blocks, chosen, shifts = (np.concatenate(each) for each in zip(*drawn, strict=True))

        which, shares = _members(self._shares_of, chosen)
        words = blocks[which] * depth + (self._share_words[shares] + shifts[which]) % depth
        tilts = self._tilt * np.bincount(words, self._share_sizes[shares], count * depth)
        logs = np.logaddexp.reduce(totals) - np.logaddexp.reduce(tilts.reshape(count, -1), axis=1)

        moves = (rng.integers(-self._early[chosen], code.n) * depth + shifts) * code.symbol_bits
        starts = moves + self._firsts[chosen]
        kept = _apart(blocks, starts, self._bursts.spans[chosen] + self._guard, rng)
        blocks, moves = blocks[kept], moves[kept]
        which, bits = _members(self._bursts.sizes, chosen[kept])
        places = self._offsets[bits] + moves[which]
        errors = np.zeros((count, code.coded_length(code.block_bits)), np.uint8)
        is_inside = (places >= 0) & (places < errors.shape[1])
        errors[blocks[which][is_inside], places[is_inside]] = 1
        errors = block_errors((code,), errors)
        is_wrong = errors.any(axis=1)
        return np.packbits(errors[is_wrong], axis=1), np.exp(logs[is_wrong])


def _members(sizes: Integers, chosen: Integers) -> tuple[Integers, Integers]:
    """For groups that lie end to end: each member of the chosen ones, by choice and by place."""
    counts = sizes[chosen]
    which = np.repeat(np.arange(len(chosen)), counts)
    return which, np.arange(len(which)) + (np.cumsum(sizes)[chosen] - np.cumsum(counts))[which]


def _apart(
    blocks: Integers, starts: Integers, lengths: Integers, rng: np.random.Generator
) -> Integers:
    """The bursts that start after the end of the last one that was kept in their block."""
    times = blocks * 2.0**26 + starts
    kept = np.argsort(times + rng.random(len(times)))
    while (is_early := np.diff(times[kept]) < lengths[kept[:-1]]).any():
        is_first = is_early & (np.diff(is_early.astype(int), prepend=0) > 0)
        kept = np.delete(kept, np.flatnonzero(is_first) + 1)
    return kept
