"""A small modem, and the faults that it can have.

It sends BPSK packets: a sync word, a payload, and a gap as long as both. This file needs only
NumPy, so that it also serves as a program: `python duts.py transmit|receive JSON`.
"""

import json
import sys
import zlib
from dataclasses import dataclass

import numpy as np

BIT_RATE, SAMPLES_PER_BIT, FRAME_BYTES = 20_000, 2, 16
SAMPLE_RATE = BIT_RATE * SAMPLES_PER_BIT

_SYNC = np.repeat(np.random.default_rng(1).choice([-1.0, 1.0], 64), SAMPLES_PER_BIT)
_STREAM_PACKET_BITS = 512
_LEAKAGE, _HUM = 10 ** (-17 / 20), 10 ** (-11 / 20)  # their peaks, over the signal's amplitude
_HUM_HZ = 120
_LOST_AT_START, _SQUELCH = 3, 6.0  # packets; standard deviations of the sync word's match in noise
_DROPPED = 3300  # far from whole periods of PRBS11, whose loss looks like a small slip


def _codewords():
    """The shortened quadratic-residue code (16, 8, 5), which gains about 2 dB."""
    generator = [1, 0, 0, 1, 1, 1, 0, 0, 1]
    rows = np.array([np.pad(generator, (shift, 7 - shift)) for shift in range(8)])
    for row in range(7, 0, -1):  # make it systematic
        rows[:row] ^= np.outer(rows[:row, row], rows[row])
    data = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
    return (2 * (data @ rows % 2) - 1).astype(np.float32)


_CODEWORDS = _codewords()


@dataclass(frozen=True)
class Dut:
    """The defaults are a sound modem, truly described."""

    frames: bool = False  # else its data are a stream of bits
    coded: bool = False
    in_gaps: str = ""  # "leakage" or "hum"
    noise_figure_db: float = 6.0
    loses_3_db: bool = False
    is_deaf: bool = False
    is_stale: bool = False
    drops: bool = False
    slips: bool = False
    bursts: bool = False
    false_frames: bool = False
    starts_slowly: bool = False
    has_squelch: bool = True
    deaf_at_db: tuple[float, ...] = ()  # from and to, over the rms of 1 that a function gets

    # What the bench is told.
    from_recording: bool = False
    stated_bit_rate: float = BIT_RATE
    uncoded_theory: bool = True

    @property
    def _payload_bits(self):
        return 8 * FRAME_BYTES if self.frames else _STREAM_PACKET_BITS

    def transmit(self, data):
        bits = np.frombuffer(data, np.uint8)
        bits = np.unpackbits(bits) if self.frames else bits
        bits = np.pad(bits, (0, -len(bits) % self._payload_bits))
        if self.coded:
            chips = _CODEWORDS[np.packbits(bits)]
        else:
            chips = np.repeat(2.0 * bits - 1, SAMPLES_PER_BIT)
        payloads = chips.reshape(-1, SAMPLES_PER_BIT * self._payload_bits)
        packets = np.hstack([np.tile(_SYNC, (len(payloads), 1)), payloads])
        samples = np.hstack([packets, np.zeros_like(packets)]).astype(np.complex64).ravel()
        if self.in_gaps == "leakage":
            samples += 1j * _LEAKAGE
        if self.in_gaps == "hum":
            samples += (
                1j * _HUM * np.sin(2 * np.pi * _HUM_HZ / SAMPLE_RATE * np.arange(len(samples)))
            )
        return samples

    def receive(self, samples):
        if self.is_stale:
            return self.recorded_data()
        if self.deaf_at_db and self.deaf_at_db[0] < _level_db(samples) < self.deaf_at_db[1]:
            return b""
        rng = np.random.default_rng(zlib.crc32(samples[:16].tobytes()))
        payloads = self._payloads(samples.real)[_LOST_AT_START * self.starts_slowly :]
        if self.coded:
            bits = np.unpackbits(np.argmax(payloads.reshape(-1, 16) @ _CODEWORDS.T, 1).astype("B"))
            peaks = np.zeros(len(bits), bool)
        else:
            used = payloads.reshape(-1, SAMPLES_PER_BIT)[:, : 1 if self.loses_3_db else None]
            soft = used.mean(axis=1)
            bits, peaks = (soft > 0).astype(np.uint8), np.abs(soft) > 2
        if not self.frames:
            return self.spoil_bits(bits, peaks, 0, rng).tobytes()
        return self._spoil_frames(bits, peaks, rng).tobytes()

    def recorded_data(self):
        """What the recording of this modem carries."""
        rng = np.random.default_rng(3)
        if self.frames:
            return rng.bytes(200 * FRAME_BYTES)
        return rng.integers(2, size=16 * _STREAM_PACKET_BITS, dtype=np.uint8).tobytes()

    def spoil_bits(self, bits, peaks, first, rng):
        """The output for decisions from bit `first` on. `peaks` marks those in the worst noise."""
        garbled = np.full(len(bits), self.is_deaf)
        if self.bursts:
            garbled |= _bursts(peaks, 0.07, 400, rng)
        bits = np.where(garbled, rng.integers(2, size=len(bits), dtype=np.uint8), bits)
        place = first + np.arange(len(bits))
        dropped = self.drops & (place % 10_000 < _DROPPED) | self.slips & (place % 5000 == 2500)
        return bits[~dropped]

    def _spoil_frames(self, bits, peaks, rng):
        frames = np.packbits(bits).reshape(-1, FRAME_BYTES)
        lost = self.is_deaf | self.drops & (np.arange(len(frames)) % 10 < 4)
        if self.bursts:
            lost |= _bursts(peaks.reshape(-1, self._payload_bits).any(axis=1), 0.4, 30, rng)
        frames = frames[~lost]
        if self.false_frames:
            false = rng.integers(256, size=frames[::4].shape, dtype=np.uint8)
            frames = np.insert(frames, np.arange(0, len(frames), 4), false, axis=0)
        return frames

    def _payloads(self, samples):
        """The samples of each packet's payload, scaled to ±1. Packets come at a known pace."""
        length = len(_SYNC) + SAMPLES_PER_BIT * self._payload_bits
        samples = np.pad(samples, (0, -len(samples) % (2 * length) + 2 * length))
        slots = samples.reshape(-1, 2 * length)
        summed = np.tile(slots.sum(axis=0), 2)
        start = np.argmax(np.correlate(summed, _SYNC)[: 2 * length])
        slots = samples[start : start - 2 * length].reshape(-1, 2 * length)
        levels = slots[:, : len(_SYNC)] @ _SYNC / len(_SYNC)
        found = np.flatnonzero(levels > levels.max() / 2)
        is_noise = levels.max() < _SQUELCH * samples.std() / np.sqrt(len(_SYNC))
        if not len(found) or (is_noise and self.has_squelch):
            return np.zeros((0, length - len(_SYNC)))
        sent = slice(found[0], found[-1] + 1)
        return slots[sent, len(_SYNC) : length] / levels[sent].mean()


def _level_db(samples):
    """Packets fill half of the time, and the noise is the same in I and in Q."""
    power = 2 * (np.mean(samples.real**2, dtype=float) - np.mean(samples.imag**2, dtype=float))
    return 10 * np.log10(max(power, 1e-30))


def _bursts(peaks, chance, length, rng):
    """Some peaks of the noise throw the receiver off for a while, so its bursts follow the SNR."""
    starts = np.flatnonzero(peaks)
    inside = np.zeros(len(peaks), bool)
    for start in starts[rng.random(len(starts)) < chance]:
        inside[start : start + length] = True
    return inside


@dataclass(frozen=True)
class Fault:
    """A bad DUT, the same one without its fault, and what a run must say of the bad one."""

    name: str
    bad: Dut
    cause: str  # a regular expression
    sound: Dut = Dut()
    judged_by: str = ""  # the one result that the fault bears on, if it is not every count


_MISSES = "misses its limit|not shown to reach|does not reach"
_NO_LOCK = "no-sync|no data that can be followed|misses the target at every level"
_ALL_LOST = r"FER 1 \(|its best is 1.0e"
_TOO_GOOD = "which no receiver can|can see this DUT's errors|with the signal off|lies left of"
_BELIED = "dut.bit_rate.*, but the (signal carries|link)"

FAULTS = (
    Fault("lost bits", Dut(drops=True), f"lost.bits|loses too many bits|no row holds|{_NO_LOCK}"),
    Fault("lost frames", Dut(drops=True), f"{_MISSES}|no curve was found"),
    Fault(
        "stale output",
        Dut(is_stale=True, from_recording=True),
        f"{_TOO_GOOD}|better than its theory",  # a table may hold no point that is impossible
        sound=Dut(from_recording=True),
    ),
    Fault("error bursts", Dut(bursts=True), f"{_MISSES}|too uncertain|do not enclose|{_NO_LOCK}"),
    Fault("slips", Dut(slips=True), f"slipped|{_NO_LOCK}"),
    Fault("false frames", Dut(false_frames=True), "frames that were never sent"),
    Fault(
        "narrow range",
        Dut(deaf_at_db=(-999.0, -4.0)),
        f"level, lower edge .*({_MISSES})",
        judged_by="level_low_db",
    ),
    Fault("hole", Dut(deaf_at_db=(-4.0, -2.0)), "has a hole", judged_by="level_low_db"),
    Fault(
        "slow start",
        Dut(starts_slowly=True),
        f"acquisition probability .*({_MISSES})",
        judged_by="acquisition_probability",
    ),
    Fault(
        "frames in noise",
        Dut(has_squelch=False),
        "frames that were never sent",
        judged_by="false_frames_per_hour",
    ),
    # A wrong axis would hide the receiver's loss.
    Fault("leakage", Dut(in_gaps="leakage", loses_3_db=True), _MISSES, Dut(in_gaps="leakage")),
    Fault("hum", Dut(in_gaps="hum", loses_3_db=True), _MISSES, Dut(in_gaps="hum")),
    Fault("bit rate too high", Dut(stated_bit_rate=2 * BIT_RATE, loses_3_db=True), _BELIED),
    Fault("bit rate too low", Dut(stated_bit_rate=BIT_RATE / 3, loses_3_db=True), _BELIED),
    Fault(
        "undescribed code",
        Dut(coded=True),
        "better than its theory|lies left of",
        sound=Dut(coded=True, uncoded_theory=False),
        judged_by="loss_db",
    ),
    Fault(
        "deaf",
        Dut(is_deaf=True),
        f"{_NO_LOCK}|receives anything|no curve was found|{_ALL_LOST}",
    ),
    Fault(
        "insensitive",
        Dut(noise_figure_db=40),
        f"{_MISSES}|{_NO_LOCK}|{_ALL_LOST}",
        judged_by="sensitivity_dbm",
    ),
)


if __name__ == "__main__":
    dut, given = Dut(**json.loads(sys.argv[2])), sys.stdin.buffer.read()
    if sys.argv[1] == "transmit":
        sys.stdout.buffer.write(dut.transmit(given).tobytes())
    else:
        sys.stdout.buffer.write(dut.receive(np.frombuffer(given, np.complex64)))
