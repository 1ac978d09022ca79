"""Small modems whose starts are known. `python sync_word_modem.py HOW` is the packet receiver."""

import sys
import zlib
from dataclasses import dataclass

import numpy as np

BIT_RATE, PER_BIT, BYTES = 1000, 8, 8
SAMPLE_RATE = BIT_RATE * PER_BIT
SYNC = 2.0 * np.unpackbits(np.frombuffer(bytes.fromhex("1ACFFC1D"), np.uint8)) - 1
PAYLOAD_SAMPLES, GAP = 8 * BYTES * PER_BIT, 256
PERIOD = len(SYNC) + PAYLOAD_SAMPLES + GAP
PREAMBLE = np.repeat(np.random.default_rng(1).choice([-1.0, 1.0], 200), 2)


@dataclass(frozen=True)
class Packets:
    """A sync word of one sample a bit, and a payload with no CRC that is 9 dB safer."""

    allowed: int = 2  # wrong bits in the sync word
    first_lost: int = 0
    deaf_share: float = 0.0  # of the calls
    blind_samples: int = 0
    has_gaps: bool = True

    def transmit(self, data):
        bits = np.unpackbits(np.frombuffer(data, np.uint8)).reshape(-1, 8 * BYTES)
        parts = [np.tile(SYNC, (len(bits), 1)), np.repeat(2.0 * bits - 1, PER_BIT, axis=1)]
        return np.hstack([*parts, np.zeros((len(bits), GAP * self.has_gaps))]).ravel()

    def receive(self, samples):
        if zlib.crc32(samples[:8].tobytes()) < self.deaf_share * 2**32:
            return []
        samples = samples[self.blind_samples :]
        agreement = np.correlate(np.sign(samples), SYNC)[:-PAYLOAD_SAMPLES]
        starts = np.flatnonzero(agreement >= len(SYNC) - 2 * self.allowed) + len(SYNC)
        payloads = (samples[start:][:PAYLOAD_SAMPLES].reshape(-1, PER_BIT) for start in starts)
        return [np.packbits(each.sum(axis=1) > 0).tobytes() for each in payloads][self.first_lost :]


@dataclass(frozen=True)
class Stream:
    """BPSK with two samples a bit, between a preamble of 200 bits and a postamble of 300."""

    settling: int = 0  # bits, which come out as guesses
    finds_phase: bool = True

    def transmit(self, bits):
        return np.r_[PREAMBLE, np.repeat(2.0 * bits - 1, 2), np.ones(600)].astype(np.complex64)

    def receive(self, samples):
        peaks = np.correlate(samples[:2000], PREAMBLE)
        start = int(np.argmax(np.abs(peaks)))
        data = samples[start + len(PREAMBLE) :] * (peaks[start].conj() if self.finds_phase else 1)
        bits = data[: len(data) // 2 * 2].reshape(-1, 2).sum(axis=1).real > 0
        rng = np.random.default_rng(zlib.crc32(samples[:8].tobytes()))
        bits[: self.settling] = rng.random(len(bits[: self.settling])) < 0.5
        return bits


if __name__ == "__main__":
    how, given = sys.argv[1], np.frombuffer(sys.stdin.buffer.read(), np.float32)
    frames = Packets(allowed=1).receive(given[:20_000] if how == "stops reading" else given)
    if how == "fails in long noise" and len(given) > 20_000 and not frames:
        sys.exit(3)
    print(f"modem 1.0, {len(given)} samples", *(f"got {each.hex()}" for each in frames), sep="\n")
    sys.exit(how == "fails with no frame" and not frames)
