"""Viterbi decoding, with all the states' metrics in vector registers.

numba does not vectorise a trellis step, so its loop is written here in LLVM's portable vector
operations, with the generators as constants. Metrics are floats, so soft values need no scaling.
A path pays only for the values that it contradicts, so a huge value costs the others no precision.

Metrics are updated in place (Rader, 1981): each new bit takes the oldest one's place in the index
of a state. Most steps then pair whole registers, and move nothing between lanes.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dsp.arrays import Bits, Integers, Reals
from dsp.codes.trellis import Trellis
from dsp.compiled import Kernel, kernel

_KEPT_STEPS = 1 << 14  # decisions are kept in a ring of this length, which stays in the cache
_DECISION_DELAY = 1 << 10  # paths merge within a few hundred steps, even at a rate of 7/8
_ROUNDS = 5  # through the places of a state's bits, between subtractions of the least metric
_LANES = 8  # floats in a vector register of 256 bits
_SUREST = 1e30  # a larger soft value counts as this one, so that no sum overflows
_FLOAT = ir.FloatType()
_BYTE, _INDEX, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)


def most_likely_bits(trellis: Trellis, inverted: tuple[bool, ...], values: Reals) -> Bits:
    """Decode frames that start and end in state 0. `values` is by frame, step and generator."""
    frames, steps, outputs = values.shape
    states = 1 << trellis.constraint_length - 1
    # The sign bit that turns a soft value into a branch's cost, by generator and by its coded bits.
    labels = np.arange(_LANES) >> np.arange(outputs)[:, None] & 1
    signs = np.where(labels != np.array(inverted)[:, None], 0.0, -0.0).astype(np.float32)
    decisions = np.empty(_KEPT_STEPS * -(-states // 64), np.uint64)
    bits = np.empty((frames, steps - trellis.constraint_length + 1), np.uint8)
    metrics = np.empty(states, np.float32)
    _decoder(trellis.generators)(np.ascontiguousarray(values), signs, metrics, decisions, bits)
    return bits


@functools.cache
def _decoder(generators: tuple[int, ...]) -> Kernel:
    name = "_".join(f"{each:o}" for each in generators)
    memory = max(generators).bit_length() - 1
    words = -(-(1 << memory) // 64)

    def decode(
        values: Reals, signs: Reals, metrics: Reals, decisions: Integers, bits: Bits
    ) -> None:
        steps = values.shape[1]
        for frame in range(len(values)):
            metrics[:] = np.inf
            metrics[0] = 0
            reached = settled = 0
            while reached < steps:
                stop = min((settled + _KEPT_STEPS) // memory * memory, steps)
                _advance(name, values[frame], signs, metrics, decisions, reached, stop)
                reached = stop
                # Any state will do before the end, since its path joins the best within the delay.
                state, turn = np.uint64(0), np.uint64(reached % memory)
                for step in range(reached - 1, settled + memory - 1, -1):
                    turn = (turn or np.uint64(memory)) - np.uint64(1)
                    place = np.uint64(step) % np.uint64(_KEPT_STEPS) * np.uint64(words)
                    if words > 1:
                        place += state >> np.uint64(6)
                    state ^= (decisions[place] >> (state & np.uint64(63)) & np.uint64(1)) << turn
                    bits[frame, np.uint64(step - memory)] = state >> turn & np.uint64(1)
                settled = reached - _DECISION_DELAY

    decode.__qualname__ = f"decode_{name}"  # each code has its own file in the cache
    return kernel(decode)


def _advance_for(
    _: Any, name: Any, values: Any, signs: Any, metrics: Any, decisions: Any, start: Any, stop: Any
) -> Any:
    """Take `metrics` from step `start` to `stop`, and note each state's choice in `decisions`."""
    generators = tuple(int(each, 8) for each in name.literal_value.split("_"))

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays = zip(signature.args[1:5], arguments[1:5], strict=True)
        pointers = [context.make_array(kind)(context, builder, each).data for kind, each in arrays]
        _TrellisWriter(builder, generators).write_loop(*pointers, *arguments[5:])

    return types.void(name, values, signs, metrics, decisions, types.int64, types.int64), write


_advance: Any = intrinsic(prefer_literal=True)(_advance_for)


class _TrellisWriter:
    """Writes the instructions of one code's add-compare-select loop."""

    def __init__(self, builder: Any, generators: tuple[int, ...]) -> None:
        self.builder = builder
        self.outputs = len(generators)
        length = max(generators).bit_length()
        self.memory, self.states = length - 1, 1 << length - 1
        coded = Trellis(length, generators, ()).outputs
        self.labels = (coded @ (1 << np.arange(self.outputs))).tolist()

    def write_loop(self, *arguments: Any) -> None:
        values, signs, metrics, decisions, start, stop = arguments
        builder = self.builder
        signs = [self._load(signs, _WORD(each * _LANES), _LANES) for each in range(self.outputs)]
        held = cgutils.alloca_once_value(builder, self._load(metrics, _WORD(0), self.states))
        run, last = _WORD(_ROUNDS * self.memory), builder.sub(stop, _WORD(1))
        with cgutils.for_range_slice(builder, start, stop, run) as (first, _):
            end = self._least(builder.add(first, run), stop)
            with cgutils.for_range_slice(builder, first, end, _WORD(self.memory)) as (begun, _):
                for turn in range(self.memory):
                    # A frame's last round may run past its end. Those decisions are never read.
                    step = builder.add(begun, _WORD(turn))
                    costs = self._costs(values, signs, self._least(step, last))
                    choices = self._choices(decisions, step)
                    builder.store(self._select(builder.load(held), costs, choices, turn), held)
            builder.store(self._above_least(builder.load(held)), held)
        self._store(builder.load(held), metrics, _WORD(0))

    def _choices(self, decisions: Any, step: Any) -> Any:
        builder = self.builder
        place = builder.and_(step, _WORD(_KEPT_STEPS - 1))
        place = builder.mul(place, _WORD(-(-self.states // 64)))
        return builder.bitcast(builder.gep(decisions, [place]), _BYTE.as_pointer())

    def _costs(self, values: Any, signs: list[Any], step: Any) -> Any:
        """The cost of each combination of coded bits. A value that is NaN costs nothing."""
        builder, costs = self.builder, []
        first = builder.mul(step, _WORD(self.outputs))
        for output, sign in enumerate(signs):
            value = self._load(values, builder.add(first, _WORD(output)), 1)
            turned = builder.xor(self._whole(self._pick(value, [0] * _LANES)), self._whole(sign))
            against = builder.bitcast(turned, sign.type)
            contradicts = builder.fcmp_ordered(">", against, sign.type(0.0))
            costs.append(builder.select(contradicts, against, sign.type(0.0)))
        return self._least(functools.reduce(builder.fadd, costs), signs[0].type(_SUREST))

    def _select(self, metrics: Any, costs: Any, choices: Any, turn: int) -> Any:
        """Give each state's new metric, and store whether its predecessor's index differs."""
        builder, width = self.builder, min(self.states, _LANES)
        survivors = {}
        # Groups with the same predecessors come together, so that few values are live at once.
        for first in sorted(range(0, self.states, width), key=lambda each: each & ~(1 << turn)):
            group = range(first, first + width)
            same, other = (self._extended(metrics, costs, group, turn, flip) for flip in (0, 1))
            chosen = self._is_less(other, same)
            packed = builder.zext(builder.bitcast(chosen, ir.IntType(width)), _BYTE)
            self._store(packed, choices, _WORD(first // _LANES))
            survivors[first] = self._least(other, same)
        joined = [survivors[first] for first in sorted(survivors)]
        while len(joined) > 1:
            pairs = zip(joined[::2], joined[1::2], strict=True)
            joined = [self._pick(low, range(2 * low.type.count), high) for low, high in pairs]
        return joined[0]

    def _extended(self, metrics: Any, costs: Any, group: range, turn: int, flip: int) -> Any:
        """The metrics of the paths into these states, from the same indices or the flipped ones."""
        before = self._pick(metrics, (each ^ flip << turn for each in group))
        registers = [self._register(each, turn) ^ flip for each in group]
        # Four costs fill each half of their register, so a lane takes its cost from its own half.
        half = _LANES // 2 if self.outputs == 2 else 0
        labels = (self.labels[each] | lane & half for lane, each in enumerate(registers))
        return self.builder.fadd(before, self._pick(costs, labels))

    def _register(self, index: int, turn: int) -> int:
        """The encoder's bits, oldest lowest, on the branch that stays at this index."""
        return (index << self.memory | index) >> turn & 2 * self.states - 1

    def _above_least(self, metrics: Any) -> Any:
        least = metrics
        while half := least.type.count // 2:
            low, high = self._pick(least, range(half)), self._pick(least, range(half, 2 * half))
            least = self._least(low, high)
        return self.builder.fsub(metrics, self._pick(least, [0] * self.states))

    def _least(self, one: Any, other: Any) -> Any:
        whole = self._whole(one), self._whole(other)
        return self.builder.bitcast(self.builder.select(self._is_less(*whole), *whole), one.type)

    def _is_less(self, one: Any, other: Any) -> Any:
        return self.builder.icmp_signed("<", self._whole(one), self._whole(other))

    def _whole(self, value: Any) -> Any:
        """Floats that are not negative order as their bits do, and integers compare faster."""
        if value.type == _WORD:
            return value
        return self.builder.bitcast(value, ir.VectorType(_INDEX, value.type.count))

    def _pick(self, vector: Any, lanes: Iterable[int], beyond: Any = None) -> Any:
        chosen = list(lanes)
        mask = ir.VectorType(_INDEX, len(chosen))(chosen)
        return self.builder.shuffle_vector(vector, beyond or vector, mask)

    def _load(self, array: Any, place: Any, count: int) -> Any:
        kind = ir.VectorType(_FLOAT, count).as_pointer()
        pointer = self.builder.bitcast(self.builder.gep(array, [place]), kind)
        return self.builder.load(pointer, align=4)

    def _store(self, value: Any, array: Any, place: Any) -> None:
        pointer = self.builder.bitcast(self.builder.gep(array, [place]), value.type.as_pointer())
        self.builder.store(value, pointer, align=1)
