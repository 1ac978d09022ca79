"""Viterbi decoding of the K = 7 code on one thread, in short frames and in one long one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Ratio, confirm, millions_a_second
from benchmarks.peers import gnu_radio
from dsp.codes import Convolutional
from dsp.noise.normal import add_normal

BITS, FRAME = 1 << 20, 4096
EBN0_DB, BER = 2.64, 1e-3  # of maximum-likelihood decoding
DEVIATION = 10 ** (-EBN0_DB / 20)


def our_rate(frame: int) -> float:
    code, rng = Convolutional(), np.random.default_rng(1)
    sent = rng.integers(2, size=(BITS // frame, frame), dtype=np.uint8)
    values = 1 - 2 * code.encode(sent).astype(np.float32)
    add_normal(values.reshape(-1), DEVIATION, rng)
    confirm("our decoder", float(np.mean(code.decode(values) != sent)), BER, within=0.3)
    return millions_a_second(BITS, lambda: code.decode(values), 25)


def measure() -> Iterator[Ratio]:
    ours = our_rate(FRAME)
    theirs, their_ber = gnu_radio("cc_decoder", DEVIATION)
    confirm("GNU Radio's cc_decoder", their_ber, BER, within=0.3)
    yield Ratio("K = 7 decoding", ours, "GNU Radio", theirs, "Mbit/s", at_least=1.3)
    yield Ratio("the same in one frame", our_rate(BITS), "short ones", ours, "Mbit/s", at_least=0.8)
