"""A BPSK receiver with GNU Radio's Viterbi decoder, from cf32 samples to one bit a byte.

It has no AGC, so it needs a signal power of 1. Run it with the system's Python.
"""

from coded_bpsk import in_pairs, read_symbols
from gnuradio import blocks, fec, gr

FRAME_BITS, STDOUT = 2048, 1
POLYNOMIALS = [0x4F, 0x6D]  # 171 and 133, with the newest bit lowest

symbols = in_pairs(read_symbols()).tolist() + [0.0] * 4 * FRAME_BITS  # to flush the last frame
decoder = fec.cc_decoder.make(FRAME_BITS, 7, 2, POLYNOMIALS, mode=fec.CC_STREAMING)
flowgraph = gr.top_block()
flowgraph.connect(
    blocks.vector_source_f(symbols),
    fec.extended_decoder(decoder, threading=None),
    blocks.file_descriptor_sink(gr.sizeof_char, STDOUT),
)
flowgraph.run()
