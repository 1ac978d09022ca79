"""What the example decoders share: BPSK in rectangular pulses, and finding the code's pairs."""

import sys

import numpy as np

SAMPLES_PER_SYMBOL = 4
GENERATORS = 0o171, 0o133
CHECKED_SYMBOLS = 40_000


def read_symbols():
    """Integrate and dump the cf32 samples of standard input. A 1 is sent as +1, and a 0 as -1."""
    samples = np.frombuffer(sys.stdin.buffer.read(), np.complex64).real
    means = np.convolve(samples, np.full(SAMPLES_PER_SYMBOL, 1 / SAMPLES_PER_SYMBOL, np.float32))
    return max((means[n::SAMPLES_PER_SYMBOL] for n in range(SAMPLES_PER_SYMBOL)), key=np.var)


def in_pairs(symbols):
    """Whole pairs of the K = 7 code, from the symbol at which its parity check holds best."""

    def agreement(pairs):
        first, second = (
            np.convolve(pairs[place:CHECKED_SYMBOLS:2] > 0, [int(tap) for tap in f"{generator:b}"])
            for place, generator in enumerate(reversed(GENERATORS))
        )
        return abs(np.mean((first + second) % 2) - 0.5)  # an inverted output inverts the check

    count = (len(symbols) - 1) // 2 * 2
    return max((symbols[start : start + count] for start in (0, 1)), key=agreement)
