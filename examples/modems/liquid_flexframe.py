"""liquid-dsp's flexframe, as a filter from standard input to standard output.

`transmit` turns payloads of 64 bytes into cf32 samples: QPSK at 2 samples a symbol, with a
preamble, a header and a CRC-32, and no code. `receive` gives the payloads whose CRC is right.
"""

import ctypes
import ctypes.util
import sys
from ctypes import c_float, c_int, c_uint, c_void_p

PAYLOAD_BYTES, SAMPLE_BYTES = 64, 8
SILENCE = bytes(200 * SAMPLE_BYTES)  # after each frame

liquid = ctypes.CDLL(ctypes.util.find_library("liquid") or sys.exit("liquid-dsp is not installed"))
liquid.flexframegen_create.restype = liquid.flexframesync_create.restype = c_void_p


class Statistics(ctypes.Structure):
    """The library's framesyncstats_s, which it passes to the callback by value."""

    _fields_ = (("quality", c_float * 3), ("symbols", c_void_p), ("format", c_uint * 6))


def transmit(data):
    crc, no_code = liquid.liquid_getopt_str2crc(b"crc32"), liquid.liquid_getopt_str2fec(b"none")
    properties = (c_uint * 4)(crc, no_code, no_code, liquid.liquid_getopt_str2mod(b"qpsk"))
    generator = c_void_p(liquid.flexframegen_create(properties))
    samples = bytearray()
    for end in range(PAYLOAD_BYTES, len(data) + 1, PAYLOAD_BYTES):
        payload = data[end - PAYLOAD_BYTES : end]
        liquid.flexframegen_assemble(generator, None, payload, PAYLOAD_BYTES)  # a header of zeros
        length = liquid.flexframegen_getframelen(generator)
        frame = ctypes.create_string_buffer(length * SAMPLE_BYTES)
        liquid.flexframegen_write_samples(generator, frame, length)
        samples += frame.raw + SILENCE
    return samples


def receive(samples):
    payloads = bytearray()

    @ctypes.CFUNCTYPE(c_int, c_void_p, c_int, c_void_p, c_uint, c_int, Statistics, c_void_p)
    def on_frame(_header, is_header_right, payload, length, is_payload_right, *_):
        if is_header_right and is_payload_right and length == PAYLOAD_BYTES:
            payloads.extend(ctypes.string_at(payload, length))
        return 0

    synchroniser = c_void_p(liquid.flexframesync_create(on_frame, None))
    liquid.flexframesync_execute(synchroniser, samples, len(samples) // SAMPLE_BYTES)
    return payloads


half = {"transmit": transmit, "receive": receive}[sys.argv[1]]
sys.stdout.buffer.write(half(sys.stdin.buffer.read()))
