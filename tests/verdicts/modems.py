"""Small BPSK modems in NumPy, whose true error rates are known."""

import numpy as np
from scipy import optimize, signal, special, stats

_SYNC = np.random.default_rng(1).choice([-1.0, 1.0], 128)

OWN_SIGNAL = {"dut.sample_rate": 1000, "dut.bit_rate": 1000, "dut.workers": 1}
THEORY = {"link": {"scheme": "bpsk", "bit_rate": 1000}, "measure.axis": "ebn0"}
AT_1E3 = 6.79  # the Eb/N0 at which BPSK has a BER of 1e-3
FRAME_BYTES = 16


def raw_ber(ebn0_db):
    return special.erfc(10 ** (ebn0_db / 20)) / 2


def transmit(bits):
    return np.r_[_SYNC, 2.0 * bits - 1].astype(np.complex64)


def receive(samples):
    start = np.argmax(signal.correlate(samples.real[:6000], _SYNC, "valid"))
    return (samples.real[start + len(_SYNC) :] > 0).astype(np.uint8)


def transmit_frames(data):
    return transmit(np.unpackbits(np.frombuffer(data, np.uint8)))


def receive_frames(samples):
    """Each frame that was sent, and none from the noise behind them."""
    bits = receive(samples)
    start, size = len(samples) - len(bits), 8 * FRAME_BYTES
    frames = bits[: len(bits) // size * size].reshape(-1, size)
    power = np.mean(samples.real[start:][: frames.size].reshape(-1, size) ** 2, axis=1)
    is_on = power > np.median(power) / 2
    return [np.packbits(frame).tobytes() for frame in frames[is_on]]


BITS = OWN_SIGNAL | {"dut.transmit": transmit, "dut.receive": receive}
FRAMES = OWN_SIGNAL | {"dut.transmit": transmit_frames, "dut.receive": receive_frames}
FRAMES |= {"dut.data": "frames", "dut.frames.bytes": FRAME_BYTES}


class BlockCoded:
    """A block with up to `corrected` raw errors comes out right, and any other as rubbish.

    Its receiver looks at what was sent instead of decoding, so that any block size is cheap.
    """

    def __init__(self, size, corrected):
        self._size, self._corrected = size, corrected
        self._sent, self._rng = [], np.random.default_rng(size)

    @property
    def keys(self):
        return OWN_SIGNAL | {"dut.transmit": self.transmit, "dut.receive": self.receive}

    def required_db(self, target):
        def excess(db):
            return stats.binom.sf(self._corrected, self._size, raw_ber(db)) / 2 - target

        return optimize.brentq(excess, -5, 12)

    def transmit(self, bits):
        self._sent = [*self._sent[-7:], bits.copy()]
        return transmit(bits)

    def receive(self, samples):
        raw = receive(samples)
        fitting = [sent for sent in self._sent if len(sent) <= len(raw)] or [raw]
        sent = min(fitting, key=lambda sent: np.mean(sent[:2000] != raw[: len(sent[:2000])]))
        wrong = np.add.reduceat(sent != raw[: len(sent)], np.arange(0, len(sent), self._size))
        failed = np.repeat(wrong > self._corrected, self._size)[: len(sent)]
        return sent ^ (failed & (self._rng.random(len(sent)) < 0.5))
