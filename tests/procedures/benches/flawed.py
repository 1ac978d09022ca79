"""BPSK receivers in plain NumPy whose faults, and so their losses, are known."""

import numpy as np
from scipy import signal, special

SAMPLES_PER_BIT = 2
PREAMBLE = np.random.default_rng(7).choice([-1.0, 1.0], 256)


def transmit(bits):
    symbols = np.r_[PREAMBLE, 2.0 * bits - 1]
    return np.repeat(symbols, SAMPLES_PER_BIT).astype(np.complex64)


def soft_values(samples):
    """Each bit's sum, from the end of the preamble on, in the preamble's phase."""
    known = np.repeat(PREAMBLE, SAMPLES_PER_BIT)
    match = signal.correlate(samples[:4000], known, "valid")
    start = np.argmax(abs(match))
    rest = samples[start + len(known) :] * np.exp(-1j * np.angle(match[start]))
    return (
        rest[: len(rest) // SAMPLES_PER_BIT * SAMPLES_PER_BIT].reshape(-1, SAMPLES_PER_BIT).sum(1)
    )


def receiver(degrees=lambda place: 0 * place):
    """It decides each bit at the phase error that `degrees` gives for the bit's place."""

    def receive(samples):
        values = soft_values(samples)
        return (values * np.exp(1j * np.radians(degrees(np.arange(len(values)))))).real > 0

    return receive


def settles(bits, degrees=90):
    return receiver(lambda place: degrees * (place < bits))


def drifts(period, degrees=45):
    return receiver(lambda place: degrees * (place % period) / period)


def ber(ebn0_db, degrees=0.0):
    return np.mean(special.ndtr(-np.sqrt(2 * 10 ** (ebn0_db / 10)) * np.cos(np.radians(degrees))))


def bit_keys(receive):
    keys = {"dut.transmit": transmit, "dut.receive": receive, "dut.sample_rate": 2000}
    keys |= {"dut.bit_rate": 1000, "link.scheme": "bpsk", "link.symbol_rate": 1000}
    return keys | {"measure.axis": "ebn0", "measure.bits": 400_000, "measure.errors": 300}


def frame_keys(receive, size=32, has_crc=False):
    """With a CRC it gives only the frames that are right, which it knows from what was sent."""
    sent = set()

    def send(data):
        sent.update(data[at : at + size] for at in range(0, len(data), size))
        return transmit(np.unpackbits(np.frombuffer(data, np.uint8)))

    def frames(samples):
        data = np.packbits(receive(samples)).tobytes()
        each = [data[at : at + size] for at in range(0, len(data), size)]
        return [frame for frame in each if frame in sent] if has_crc else data

    keys = {"dut.transmit": send, "dut.data": "frames", "dut.frames.bytes": size}
    return bit_keys(frames) | keys | {"measure.frames": 1500, "measure.errors": 100}
