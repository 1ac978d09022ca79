"""FreeDV's datac3 mode, OFDM with an LDPC code, as a filter from standard input to standard output.

`transmit` turns payloads of 126 bytes into s16 samples at 8 kHz, one frame to a burst. `receive`
gives the payloads whose CRC is right.
"""

import ctypes
import ctypes.util
import sys

DATAC3 = 12  # the library's FREEDV_MODE_DATAC3
PAYLOAD_BYTES, CRC_BYTES, SAMPLE_BYTES = 126, 2, 2
SILENCE = bytes(1600 * SAMPLE_BYTES)  # 200 ms after each burst

codec2 = ctypes.CDLL(ctypes.util.find_library("codec2") or sys.exit("codec2 is not installed"))
codec2.freedv_open.restype = ctypes.c_void_p
codec2.freedv_gen_crc16.restype = ctypes.c_uint16
modem = ctypes.c_void_p(codec2.freedv_open(DATAC3))


def transmit(data):
    block = (ctypes.c_int16 * codec2.freedv_get_n_tx_modem_samples(modem))()
    samples = bytearray()
    for end in range(PAYLOAD_BYTES, len(data) + 1, PAYLOAD_BYTES):
        payload = data[end - PAYLOAD_BYTES : end]
        crc = codec2.freedv_gen_crc16(payload, PAYLOAD_BYTES).to_bytes(CRC_BYTES, "big")
        samples += memoryview(block)[: codec2.freedv_rawdatapreambletx(modem, block)]
        codec2.freedv_rawdatatx(modem, block, payload + crc)
        samples += memoryview(block)
        samples += memoryview(block)[: codec2.freedv_rawdatapostambletx(modem, block)]
        samples += SILENCE
    return samples


def receive(samples):
    codec2.freedv_set_frames_per_burst(modem, 1)
    frame = ctypes.create_string_buffer(PAYLOAD_BYTES + CRC_BYTES)
    payloads, start = bytearray(), 0
    # The demodulator says how many samples it needs next, which is how it follows the timing.
    while (end := start + SAMPLE_BYTES * codec2.freedv_nin(modem)) <= len(samples):
        if codec2.freedv_rawdatarx(modem, frame, samples[start:end]):
            payloads += frame.raw[:PAYLOAD_BYTES]
        start = end
    return payloads


half = {"transmit": transmit, "receive": receive}[sys.argv[1]]
sys.stdout.buffer.write(half(sys.stdin.buffer.read()))
