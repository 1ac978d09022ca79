"""Levels in white Gaussian noise and nothing else: the symbol path's steps in one kernel.

Its chunks stay in the first-level cache, and threads never meet at the interpreter's lock.
"""

from __future__ import annotations

import numpy as np
from numpy import float32, int32, uint8, uint64

from dsp.arrays import Integers, Reals
from dsp.compiled import aligned, kernel
from dsp.modulation.schemes import Amplitude
from dsp.montecarlo.tally import GROUP, Tally, add_up, slice_rails, slicer_of
from dsp.noise.normal import add_stream, fill_words, random_state

CHUNK = 1024  # symbols


def count_ideal(
    scheme: Amplitude, chunks: int, deviation: float, offset: float, rng: np.random.Generator
) -> Tally:
    """Tally chunks of random data, with this noise on a rail and this threshold offset."""
    size, lag = scheme.rails * CHUNK, len(scheme.response) - 1
    words = aligned(size // 8 + 8, uint64)
    levels, earlier = words.view(uint8)[lag:], words.view(uint8)
    sender = uint8(scheme.levels - 1), float32(scheme.response[-1] if lag else 0)
    wrong = aligned(size, uint8)
    sums = _run(
        chunks,
        random_state(rng),
        (*sender, float32(deviation), float32(offset)),
        slicer_of(scheme),
        (words, levels, earlier),
        (aligned(size), aligned(size), wrong, wrong.reshape(1, scheme.rails, CHUNK)),
    )
    return Tally.counted(scheme, chunks * CHUNK, GROUP, *sums)


@kernel
def _run(
    chunks: int,
    state: uint64,
    link: tuple[uint8, float32, float32, float32],
    slicer: tuple[float32, float32, int32],
    data: tuple[Integers, Integers, Integers],
    room: tuple[Reals, Reals, Integers, Integers],
) -> tuple[int, int, int, int]:
    top, last_tap, deviation, offset = link
    words, levels, earlier = data
    targets, variables, wrong, by_rail = room
    centre = float32(top) * (float32(1) + last_tap)
    bits = symbols = rails = squares = 0
    for _ in range(chunks):
        state = fill_words(words, state)
        for i in range(targets.size):
            level = float32(int32(levels[i] & top)) + last_tap * float32(int32(earlier[i] & top))
            targets[i] = target = float32(2) * level - centre
            variables[i] = target - offset
        state = add_stream(variables, deviation, state)
        slice_rails(targets, variables, slicer, wrong)
        sums = add_up(by_rail, np.int64(GROUP))
        bits, symbols = bits + sums[0], symbols + sums[1]
        rails, squares = rails + sums[2], squares + sums[3]
    return bits, symbols, rails, squares
