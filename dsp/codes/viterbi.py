"""Viterbi decoding, with all the states' metrics in vector registers.

numba does not vectorise a trellis step, so its loop is written here in LLVM's portable vector
operations, with the generators as constants. Metrics are floats, so soft values need no scaling.
A path pays only for the values that it contradicts, so a huge value costs the others no precision.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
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
_RUN = 16  # steps between subtractions of the least metric
_LANES = 8  # floats in a vector register of 256 bits
_SUREST = 1e30  # a larger soft value counts as this one, so that no sum overflows
_FLOAT = ir.FloatType()
_BYTE, _INDEX, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)


def most_likely_bits(trellis: Trellis, inverted: tuple[bool, ...], values: Reals) -> Bits:
    """Decode frames that start and end in state 0. `values` is by frame, step and generator."""
    frames, steps, outputs = values.shape
    states = 1 << trellis.constraint_length - 1
    # What a soft value of +1 costs a branch, by generator and by the branch's coded bits.
    labels = np.arange(_LANES) >> np.arange(outputs)[:, None] & 1
    signs = np.where(labels != np.array(inverted)[:, None], 1, -1).astype(np.float32)
    decisions = np.empty(_KEPT_STEPS * -(-states // 64), np.uint64)
    bits = np.empty((frames, steps - trellis.constraint_length + 1), np.uint8)
    metrics = np.empty(states, np.float32)
    _decoder(trellis.generators)(np.ascontiguousarray(values), signs, metrics, decisions, bits)
    return bits


@functools.cache
def _decoder(generators: tuple[int, ...]) -> Kernel:
    name = "_".join(f"{each:o}" for each in generators)
    memory = max(generators).bit_length() - 1
    last_state = (1 << memory) - 1
    words = last_state // 64 + 1

    def decode(
        values: Reals, signs: Reals, metrics: Reals, decisions: Integers, bits: Bits
    ) -> None:
        steps = values.shape[1]
        for frame in range(len(values)):
            metrics[:] = np.inf
            metrics[0] = 0
            reached = settled = 0
            while reached < steps:
                stop = min(settled + _KEPT_STEPS, steps)
                _advance(name, values[frame], signs, metrics, decisions, reached, stop)
                reached = stop
                # Any state will do before the end, since its path joins the best within the delay.
                state = np.uint64(0)  # its low bits are the state, and the rest are masked off
                for step in range(reached - 1, settled + memory - 1, -1):
                    place = np.uint64(step % _KEPT_STEPS * words)
                    if words > 1:
                        place += state >> np.uint64(6) & np.uint64(words - 1)
                    oldest = decisions[place] >> (state & np.uint64(last_state & 63)) & np.uint64(1)
                    state = state + state + oldest
                    bits[frame, np.uint64(step - memory)] = oldest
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


def _layout(states: int) -> list[int]:
    """The state in each lane, so that even and odd states part within halves of registers."""
    if states < 2 * _LANES:
        return list(range(states))
    return np.arange(states).reshape(-1, 2, 2, 4).swapaxes(1, 2).ravel().tolist()


class _TrellisWriter:
    """Writes the instructions of one code's add-compare-select loop."""

    def __init__(self, builder: Any, generators: tuple[int, ...]) -> None:
        self.builder = builder
        self.outputs = len(generators)
        length = max(generators).bit_length()
        self.states = 1 << length - 1
        coded = Trellis(length, generators, ()).outputs
        self.labels = (coded @ (1 << np.arange(self.outputs))).tolist()
        self.layout = _layout(self.states)

    def write_loop(self, *arguments: Any) -> None:
        values, signs, metrics, decisions, start, stop = arguments
        builder = self.builder
        signs = [self._load(signs, _WORD(each * _LANES), _LANES) for each in range(self.outputs)]
        held = cgutils.alloca_once_value(builder, self._load(metrics, _WORD(0), self.states))
        with cgutils.for_range_slice(builder, start, stop, _WORD(_RUN)) as (first, _):
            end = self._extreme("<", builder.add(first, _WORD(_RUN)), stop)
            with cgutils.for_range_slice(builder, first, end, _WORD(1)) as (step, _):
                costs = self._costs(values, signs, step)
                place = builder.and_(step, _WORD(_KEPT_STEPS - 1))
                place = builder.mul(place, _WORD(-(-self.states // 64)))
                choices = builder.bitcast(builder.gep(decisions, [place]), _BYTE.as_pointer())
                builder.store(self._select(builder.load(held), costs, choices), held)
            builder.store(self._above_least(builder.load(held)), held)
        self._store(builder.load(held), metrics, _WORD(0))

    def _costs(self, values: Any, signs: list[Any], step: Any) -> Any:
        """The cost of each combination of coded bits. A value that is NaN costs nothing."""
        builder, costs = self.builder, []
        first = builder.mul(step, _WORD(self.outputs))
        for output, sign in enumerate(signs):
            value = self._load(values, builder.add(first, _WORD(output)), 1)
            against = builder.fmul(self._pick(value, [0] * sign.type.count), sign)
            costs.append(self._extreme(">", against, sign.type(0.0)))
        return self._extreme("<", functools.reduce(builder.fadd, costs), signs[0].type(_SUREST))

    def _select(self, metrics: Any, costs: Any, choices: Any) -> Any:
        """Give each state's new metric, and store a bit for it: its predecessor's oldest."""
        builder, width = self.builder, min(self.states, _LANES)
        survivors = {}
        # Groups with the same predecessors come together, so that few values are live at once.
        for first in sorted(range(0, self.states, width), key=lambda each: 2 * each % self.states):
            even = range(2 * first, 2 * (first + width), 2)
            zero = self._extended(metrics, costs, even)
            one = self._extended(metrics, costs, [each + 1 for each in even])
            chosen = builder.fcmp_ordered("<", one, zero)
            packed = builder.zext(builder.bitcast(chosen, ir.IntType(width)), _BYTE)
            self._store(packed, choices, _WORD(first // _LANES))
            survivors[first] = builder.select(chosen, one, zero)
        joined = [survivors[first] for first in sorted(survivors)]
        while len(joined) > 1:
            pairs = zip(joined[::2], joined[1::2], strict=True)
            joined = [self._pick(low, range(2 * low.type.count), high) for low, high in pairs]
        return self._pick(joined[0], self.layout)

    def _extended(self, metrics: Any, costs: Any, registers: Sequence[int]) -> Any:
        """The metrics of the paths that end in these branches."""
        before = self._pick(metrics, (self.layout.index(each % self.states) for each in registers))
        # Four costs fill each half of their register, so a lane takes its cost from its own half.
        half = _LANES // 2 if self.outputs == 2 else 0
        labels = (self.labels[each] | lane & half for lane, each in enumerate(registers))
        return self.builder.fadd(before, self._pick(costs, labels))

    def _above_least(self, metrics: Any) -> Any:
        least = metrics
        while half := least.type.count // 2:
            low, high = self._pick(least, range(half)), self._pick(least, range(half, 2 * half))
            least = self._extreme("<", low, high)
        return self.builder.fsub(metrics, self._pick(least, [0] * self.states))

    def _extreme(self, order: str, one: Any, other: Any) -> Any:
        """The lesser for "<", and the greater for ">"."""
        builder = self.builder
        compare = builder.icmp_signed if one.type == _WORD else builder.fcmp_ordered
        return builder.select(compare(order, one, other), one, other)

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
