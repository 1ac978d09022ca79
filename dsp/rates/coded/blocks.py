"""A block code's error rates where each symbol of a word is wrong independently of the others."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from dsp.arrays import Reals
from dsp.codes import BlockCode
from dsp.montecarlo.decoding import block_errors

_MOST_PLACES = 64  # of a frame within a block, over which its loss is averaged
_RARE_MISCORRECTION = 3e-3  # the share of all words that decode to some codeword
_TRIED_WEIGHTS, _TRIED_SYMBOLS = 8, 1 << 18


def frame_loss(hit: Callable[[int, int], float], block: int, bits: int) -> float:
    """The share of frames lost, if they follow each other through independent blocks.

    `hit(first, end)` is the chance of a wrong bit in that part of a block's information.
    """
    step = math.gcd(bits, block)
    places = min(block // step, _MOST_PLACES)
    firsts = step * ((np.arange(places) + 0.5) * (block // step) / places).astype(int)

    @lru_cache
    def hazard(first: int, end: int) -> float:
        return -math.log1p(-min(hit(first, end), 1 - 1e-15)) if end > first else 0.0

    lost = 0.0
    for first in firsts.tolist():
        head = min(bits, block - first)
        whole, tail = divmod(bits - head, block)
        lost -= math.expm1(
            -hazard(first, first + head) - whole * hazard(0, block) - hazard(0, tail)
        )
    return lost / places


def word_bit_error_rate(code: BlockCode, symbol_rate: float, bit_rate: float) -> float:
    """The BER after decoding, from the rates of wrong symbols and wrong bits before it."""
    if not symbol_rate:
        return 0.0
    wrong, odds = _failures(code, symbol_rate)
    share, heavier = _miscorrections(code)
    added = 0.5 if code.symbol_bits > 1 else 1.0  # the share of a false correction's bits
    bits = wrong * bit_rate / symbol_rate + share * (heavier - wrong) * added
    return min(float(odds @ bits) / code.n, 0.5)


def word_frame_error_rate(code: BlockCode, symbol_rate: float, bits: int) -> float:
    wrong, odds = _failures(code, symbol_rate)
    share, heavier = _miscorrections(code)

    @lru_cache
    def log_right(symbols: int) -> float:
        """Of so many information symbols of one word."""
        miscorrected = 1.0 if symbols == code.k else _touched(code.n, heavier, symbols)
        touched = (1 - share) * _touched(code.n, wrong, symbols) + share * miscorrected
        return math.log1p(-min(float(odds @ touched), 1 - 1e-15))

    def hit(first: int, end: int) -> float:
        symbols = -(-end // code.symbol_bits) - first // code.symbol_bits
        each, more = divmod(symbols, code.depth)
        words = +Counter({each: code.depth - more, each + 1: more})
        return -math.expm1(sum(count * log_right(size) for size, count in words.items()))

    return frame_loss(hit, code.block_bits, bits)


def _failures(code: BlockCode, symbol_rate: float) -> tuple[Reals, Reals]:
    """Each number of wrong symbols that is too many, and its probability."""
    wrong = np.arange(code.t + 1.0, code.n + 1)
    logs = special.xlogy(wrong, symbol_rate) + special.xlog1py(code.n - wrong, -symbol_rate)
    return wrong, np.exp(logs + _log_ways(code.n, wrong))


def _touched(length: int, wrong: Reals, symbols: int) -> Reals:
    """The chance that some of a word's wrong symbols are among certain of its symbols."""
    fitting = np.minimum(wrong, length - symbols)
    missed = np.exp(_log_ways(length - symbols, fitting) - _log_ways(length, fitting))
    return np.where(wrong > length - symbols, 1.0, 1 - missed)


def _log_ways(among: int, chosen: Reals) -> Reals:
    return (
        special.gammaln(among + 1)
        - special.gammaln(chosen + 1)
        - special.gammaln(among - chosen + 1)
    )


@lru_cache(maxsize=8)
def _miscorrections(code: BlockCode) -> tuple[Reals, Reals]:
    """For each of `_failures`, how often the decoder finds a wrong word, and that word's errors."""
    wrong, values = np.arange(code.t + 1.0, code.n + 1), 2**code.symbol_bits
    radii = np.arange(code.t + 1.0)
    sphere = special.logsumexp(_log_ways(code.n, radii) + radii * math.log(values - 1))
    share = np.full(len(wrong), math.exp(sphere - (code.n - code.k) * math.log(values)))
    heavier = wrong + code.t * (1 - wrong / code.n * values / (values - 1))
    if share[0] > _RARE_MISCORRECTION:
        for place, weight in enumerate(wrong[:_TRIED_WEIGHTS]):
            share[place], heavier[place] = _tried(code.model_copy(update={"depth": 1}), int(weight))
    return share, heavier


def _tried(code: BlockCode, weight: int) -> tuple[float, float]:
    """What the decoder does with that many wrong symbols, each with one wrong bit."""
    rng, words = np.random.default_rng(weight), max(_TRIED_SYMBOLS // code.n, 256)
    places = np.argpartition(rng.random((words, code.n)), weight - 1)[:, :weight]
    places = places * code.symbol_bits + rng.integers(code.symbol_bits, size=places.shape)
    errors = np.zeros((words, code.n * code.symbol_bits), np.uint8)
    np.put_along_axis(errors, places, 1, axis=1)
    found = code.encode(block_errors((code,), errors))

    def symbols(bits: np.ndarray) -> Reals:
        return bits.reshape(len(bits), code.n, code.symbol_bits).any(axis=2).sum(axis=1)

    is_near = symbols(found ^ errors) <= code.t
    return float(is_near.mean()), float(symbols(found[is_near]).mean()) if is_near.any() else weight
