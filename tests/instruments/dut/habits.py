"""An ideal BPSK modem of one sample a bit, with habits: `habits.py tx|rx FORMAT HABIT...`.

It needs no NumPy, so that it starts quickly.
"""

import os
import struct
import sys
from pathlib import Path

SYNC = format(0xB5E3_1ACF_FC1D, "048b")
FRAME_BITS = 128
# For each format: a sample's code, the code of zero, full scale, and the rails of a sample.
FORMATS = {
    "s16": ("h", 0, 32768, 1),
    "u8": ("B", 128, 128, 1),
    "cu8": ("B", 127.5, 128, 2),
    "ci8": ("b", 0, 128, 2),
}


def transmit(data, form, habits):
    code, zero, scale, rails = FORMATS[form]
    if "frames" in habits:
        bits = "".join(format(byte, "08b") for byte in data)
        data = "".join(SYNC + bits[i : i + FRAME_BITS] for i in range(0, len(bits), FRAME_BITS))
    levels = (round(zero + scale * (int(bit) - 0.5)) for bit in data)
    codes = [level for level in levels for _ in range(rails)]
    sys.stdout.buffer.write(struct.pack(f"<{len(codes)}{code}", *codes))


def receive(data, form, habits):
    code, zero, _, rails = FORMATS[form]
    codes = memoryview(data).cast(code)
    sums = map(sum, zip(*(codes[rail::rails] for rail in range(rails)), strict=True))
    bits = "".join("01"[total > zero * rails] for total in sums)
    if "frames" not in habits:
        (sys.stderr if "stderr" in habits else sys.stdout).write(bits)
        return
    parts = [part[:FRAME_BITS] for part in bits.split(SYNC)[1:]]
    frames = [int(part, 2).to_bytes(FRAME_BITS // 8) for part in parts if part]
    if "usage" in habits:
        sys.exit("usage: rx [options]")
    if "echo" in habits:
        sys.stderr.write("".join(f"candidate {frame.hex()}\n" for frame in frames))
        frames = frames[::2]
    if "file" in habits and frames:
        Path(habits[-1]).write_bytes(b"".join(frames))
    (sys.stderr if "stderr" in habits else sys.stdout).buffer.write(b"".join(frames))
    if "gives-up" in habits and len(frames) < 20:
        sys.exit(1)
    if "flaky" in habits and not frames:
        sys.exit(5 if max(codes) > 1000 else 0)
    if not frames and "exit1" in habits:
        sys.exit("0 packets decoded")
    if not frames and "traceback" in habits:
        raise IndexError("no first frame")
    if not frames and "abort" in habits:
        os.abort()


if __name__ == "__main__":
    work = transmit if sys.argv[1] == "tx" else receive
    work(sys.stdin.buffer.read(), sys.argv[2], sys.argv[3:])
