"""A BPSK receiver with libfec's decoders, from cf32 on standard input to standard output.

The convolutional code gives one bit a byte. The others give the bytes of each word that decodes.
It has no AGC, so it needs a signal power of 1.
"""

import argparse
import ctypes
import ctypes.util
import sys

import numpy as np
from coded_bpsk import in_pairs, read_symbols

# libfec takes a symbol as a byte, from 0 for a sure 0 to 255 for a sure 1.
STEPS_IN_A_SYMBOL = {"soft": 32, "saturating": 255, "hard": 1e9}
FIRST, SECOND, TAIL = 0x4F, 0x6D, 6  # 171 and 133, with the newest bit lowest
WORD, PAYLOAD, CORRECTABLE = 255, 223, 16  # bytes
LATEST_START = 320  # bits before the first word
FEW_WORDS, MANY_WORDS = 8, 64

fec = ctypes.CDLL(ctypes.util.find_library("fec") or sys.exit("libfec is not installed"))
fec.create_viterbi27.restype = ctypes.c_void_p


def viterbi(symbols, steps, second=SECOND):
    levels = np.clip(128 + steps * in_pairs(symbols), 0, 255).astype(np.uint8)
    count = len(levels) // 2 - TAIL
    packed = np.zeros(count // 8 + 1, np.uint8)
    fec.set_viterbi27_polynomial((ctypes.c_int * 2)(FIRST, second))
    decoder = ctypes.c_void_p(fec.create_viterbi27(count))
    fec.update_viterbi27_blk(decoder, levels.ctypes, count + TAIL)
    fec.chainback_viterbi27(decoder, packed.ctypes, count, 0)
    return np.unpackbits(packed, count=count)


def reed_solomon(bits):
    """No marker is sent, so the first word starts where the fewest bytes need correcting."""

    def decoded(stream):
        words = np.packbits(stream[: len(stream) // (8 * WORD) * 8 * WORD]).reshape(-1, WORD)
        return words, np.array([fec.decode_rs_ccsds(word.ctypes, None, 0, 0) for word in words])

    def corrections(start, words):
        counts = decoded(bits[start:][: 8 * WORD * words])[1]
        return np.where(counts < 0, CORRECTABLE + 1, counts)

    start = min(range(LATEST_START), key=lambda start: corrections(start, FEW_WORDS).sum())
    # The code is cyclic, and numbered frames begin alike, so a few bytes late looks as good.
    while start >= 8:
        here = corrections(start, MANY_WORDS)
        earlier = corrections(start - 8, len(here))
        if np.sum(earlier > here) > np.sum(here <= CORRECTABLE) / 2:
            break
        start -= 8
    words, counts = decoded(bits[start:])
    return words[counts >= 0, :PAYLOAD]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("code", choices=["convolutional", "reed-solomon", "ccsds"])
parser.add_argument("--decisions", choices=STEPS_IN_A_SYMBOL, default="soft")
options = parser.parse_args()

symbols, steps = read_symbols(), STEPS_IN_A_SYMBOL[options.decisions]
if options.code == "convolutional":
    output = viterbi(symbols, steps)
elif options.code == "reed-solomon":
    output = reed_solomon(symbols > 0)
else:
    output = reed_solomon(viterbi(symbols, steps, -SECOND))  # the minus inverts that output
sys.stdout.buffer.write(output.tobytes())
