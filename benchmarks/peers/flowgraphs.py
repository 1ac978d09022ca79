"""GNU Radio's side, run by its own Python as `flowgraphs.py CLOCK NAME [NUMBER...]`.

It prints the best rate in millions a second, and a figure that shows the work was done. Only
`run()` is timed, and the scheduler gives every block a thread.
"""

import sys
import time

import numpy as np
import pmt
from gnuradio import analog, blocks, digital, fec, filter, gr, trellis

REPEATS = 3
SUMMED = 4096  # items that the flowgraph adds up for each that it hands to Python


def qam(levels):
    """Gray-coded square QAM on the odd integers, with GNU Radio's quick rectangular slicer."""
    rail = np.empty(levels)
    rail[np.arange(levels) ^ np.arange(levels) >> 1] = np.arange(1 - levels, levels, 2)
    points = np.add.outer(rail, 1j * rail).ravel().tolist()
    raw = digital.constellation.NO_NORMALIZATION
    return digital.constellation_rect(points, [], 4, levels, levels, 2, 2, raw)


def repeated(graph, values, count, tags=()):
    """The last block of a source that plays these values for `count` items."""
    if np.iscomplexobj(values):
        source, size = blocks.vector_source_c(values.tolist(), True, 1, tags), gr.sizeof_gr_complex
    else:
        source, size = blocks.vector_source_b(values.tolist(), True), gr.sizeof_char
    head = blocks.head(size, count)
    graph.connect(source, head)
    return head


def error_rate(graph, rng, snr_db, rolloff=None, span=0, sps=1):
    """256-QAM from bits to their error count. The check is the BER."""
    span, sps, constellation = int(span), int(sps), qam(16)
    count = 4_000_000 // sps
    data = repeated(graph, rng.integers(256, size=1 << 16), count)
    sender, receiver = [digital.chunks_to_symbols_bc(constellation.points())], []
    if rolloff is not None:
        taps = np.array(filter.firdes.root_raised_cosine(1, sps, 1, rolloff, span * sps + 1))
        taps = (taps / np.linalg.norm(taps)).tolist()
        sender.append(filter.interp_fir_filter_ccf(sps, taps))
        receiver += [filter.fir_filter_ccf(sps, taps), blocks.skiphead(gr.sizeof_gr_complex, span)]
    noise = analog.noise_source_c(analog.GR_GAUSSIAN, (170 / 10 ** (snr_db / 10)) ** 0.5, 1)
    add, differ, sink = blocks.add_cc(), blocks.xor_bb(), blocks.vector_sink_f()
    ones = digital.map_bb([bin(byte).count("1") for byte in range(256)])
    graph.connect(
        data, *sender, add, *receiver, digital.constellation_decoder_cb(constellation), differ
    )
    graph.connect(noise, (add, 1))
    graph.connect(data, (differ, 1))
    graph.connect(differ, ones, blocks.uchar_to_float(), blocks.integrate_ff(SUMMED), sink)
    return 8 * count, lambda: np.mean(sink.data()) / (8 * SUMMED)


def last_outputs(graph, block):
    """Give a function for a thin sample of what a block put out in its second half."""
    sink = blocks.vector_sink_c()
    graph.connect(block, blocks.keep_one_in_n(gr.sizeof_gr_complex, 101), sink)
    return lambda: np.array(sink.data()[len(sink.data()) // 2 :])


def costas(graph, rng, natural, cycles, deviation):
    """BPSK off tune by `cycles` in 65,536 samples. The check is the power left on Q."""
    count, size = 4_000_000, 1 << 16
    signal = rng.choice([-1, 1], size) * np.exp(2j * np.pi * cycles * np.arange(size) / size)
    signal += rng.normal(0, deviation, 2 * size).view(complex)
    loop = digital.costas_loop_cc(natural, 2)
    graph.connect(repeated(graph, signal, count), loop)
    outputs = last_outputs(graph, loop)
    return count, lambda: np.mean(outputs().imag ** 2)


def lms(graph, rng, taps, step, echo, deviation):
    """16-QAM with an echo: trained, then led by decisions. The check is the mean-square error."""
    count, size, constellation = 500_000, 1 << 16, qam(4)
    points = np.array(constellation.points())
    symbols = rng.choice(points, size)
    signal = symbols + 1j * echo * np.roll(symbols, 1)
    signal += rng.normal(0, deviation, 2 * size).view(complex)
    rule = digital.adaptive_algorithm_lms(constellation, step)
    training = np.roll(symbols, int(taps) // 2)[:8192].tolist()
    equalizer = digital.linear_equalizer(int(taps), 1, rule, True, training, "train")
    start = gr.python_to_tag({"offset": 0, "key": pmt.intern("train"), "value": pmt.PMT_T})
    graph.connect(repeated(graph, signal, count, [start]), equalizer)
    outputs = last_outputs(graph, equalizer)
    return count, lambda: np.mean(np.abs(outputs()[:, None] - points).min(axis=1) ** 2)


def viterbi(graph, rng, deviation):
    """One of the two interleaved channels of 7-level class IV, in 4 states. The check: SER."""
    count, size, block, levels = 1 << 22, 1 << 18, 8192, range(4)
    outputs = [new - old + 3 for old in levels for new in levels]
    machine = trellis.fsm(4, 4, 7, [*levels] * 4, outputs)
    sent = rng.integers(4, size=size)
    signal = 2 * (sent - np.roll(sent, 1)) + rng.normal(0, deviation, size)
    table = np.arange(-6.0, 7, 2).tolist()
    decoder = trellis.viterbi_combined_fb(
        machine, block, -1, -1, 1, table, digital.TRELLIS_EUCLIDEAN
    )
    source, sink = blocks.vector_source_f(signal.tolist(), True), blocks.vector_sink_b(1, count)
    graph.connect(source, blocks.head(gr.sizeof_float, count), decoder, sink)
    return count, lambda: np.mean(np.diff(sink.data()[:size]) != np.diff(sent))


def cc_decoder(graph, rng, deviation):
    """K = 7 in frames with a tail, from soft bytes. The check is the BER."""
    frame, frames, repeats, scale = 4096, 256, 16, 48
    sent = rng.integers(2, size=(frames, frame))
    generators = [0o171, 0o133]
    taps = [[each >> bit & 1 for bit in range(6, -1, -1)] for each in generators]
    coded = np.array([[np.convolve(row, each) % 2 for each in taps] for row in sent])
    signal = 2 * coded.swapaxes(1, 2).ravel() - 1 + rng.normal(0, deviation, coded.size)
    soft = np.clip(128 + scale * signal, 0, 255).astype(np.uint8)
    mirrored = [int(f"{each:07b}"[::-1], 2) for each in generators]
    code = fec.cc_decoder.make(frame, 7, 2, mirrored, 0, 0, fec.CC_TERMINATED, False)
    count = repeats * sent.size
    sink = blocks.vector_sink_b(1, count)
    graph.connect(repeated(graph, soft, repeats * soft.size), fec.decoder(code, 1, 1), sink)
    return count, lambda: np.mean(sink.data()[: sent.size] != sent.ravel())


def main(clock_name, name, *numbers):
    clock, rates = getattr(time, clock_name), []
    build = {each.__name__: each for each in (error_rate, costas, lms, viterbi, cc_decoder)}[name]
    for _ in range(REPEATS):
        graph = gr.top_block()
        count, check = build(graph, np.random.default_rng(1), *map(float, numbers))
        start = clock()
        graph.run()
        rates.append(count / (clock() - start) / 1e6)
    print(max(rates), check())


if __name__ == "__main__":
    main(*sys.argv[1:])
