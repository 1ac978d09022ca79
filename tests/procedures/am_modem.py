"""An AM modem that measures its own input, and works only where a test says that it does."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import signal

BIT_RATE, PER_BIT, FRAME_BYTES = 2000, 8, 8
SAMPLE_RATE, AUDIO_HZ = BIT_RATE * PER_BIT, 4000
_SYNC = np.random.default_rng(1).choice([-1.0, 1.0], 63)
_DEPTH = 0.5
_LATEST, _TAIL = 3000, 8192  # samples: the sync word's end, and the noise after the signal


@dataclass(frozen=True)
class Heard:
    hertz: float
    drift: float  # Hz/s
    level_db: float


@dataclass
class AmModem:
    """Where `works` is false it gives nothing; `spoil` may change its bytes or bits."""

    works: Callable[[Heard], bool] = lambda heard: True
    spoil: Callable[[Heard, bytes], bytes] = lambda heard, data: data
    frames: bool = True
    is_audio: bool = False
    heard: list[Heard] = field(default_factory=list)

    @property
    def keys(self):
        keys = {
            "dut.transmit": lambda data: self.transmit(data),
            "dut.receive": lambda samples: self.receive(samples),
            "dut.sample_rate": SAMPLE_RATE,
            "dut.bit_rate": BIT_RATE,
            "measure.axis": "ebn0",
        }
        if not self.frames:
            return keys | {"measure.bits": 4096, "limits.target": 0.01}
        frames = {"dut.data": "frames", "dut.frames.bytes": FRAME_BYTES, "measure.frames": 40}
        return keys | frames | {"limits.target": 0.2}

    def transmit(self, data):
        bits = np.frombuffer(data, np.uint8)
        chips = np.r_[_SYNC, 2.0 * (np.unpackbits(bits) if self.frames else bits) - 1]
        smooth = np.convolve(np.repeat(chips, PER_BIT), np.ones(4) / 4)
        envelope = 1 + _DEPTH * smooth
        if self.is_audio:
            turns = AUDIO_HZ / SAMPLE_RATE * np.arange(len(envelope))
            return (envelope * np.cos(2 * np.pi * turns)).astype(np.float32)
        return envelope.astype(np.complex64)

    def receive(self, samples):
        level_db = 10 * np.log10(np.max(np.convolve(np.abs(samples) ** 2, np.ones(512) / 512)))
        if self.is_audio:
            turns = AUDIO_HZ / SAMPLE_RATE * np.arange(len(samples))
            samples = signal.hilbert(samples) * np.exp(-2j * np.pi * turns)
        envelope = np.convolve(np.abs(samples), np.ones(PER_BIT) / PER_BIT, "valid")
        pattern = np.repeat(_SYNC - _SYNC.mean(), PER_BIT)
        start = int(np.argmax(np.correlate(envelope[:_LATEST], pattern))) + PER_BIT // 2
        sync = envelope[start::PER_BIT][: len(_SYNC)]
        middle = (sync[_SYNC > 0].mean() + sync[_SYNC < 0].mean()) / 2
        self.heard.append(heard := Heard(*_carrier(samples[start : -_TAIL - _LATEST]), level_db))
        if not self.works(heard):
            return b""
        bits = (envelope[start::PER_BIT][len(_SYNC) : -_TAIL // PER_BIT + 8] > middle).astype("B")
        return self.spoil(heard, (np.packbits(bits) if self.frames else bits).tobytes())


def _carrier(samples):
    """The mean frequency and its slope, from the carrier's phase."""
    seconds = (np.arange(len(samples)) - len(samples) / 2) / SAMPLE_RATE
    rough = np.angle(np.sum(samples[1:] * samples[:-1].conj())) * SAMPLE_RATE
    phase = np.unwrap(
        np.angle(np.convolve(samples * np.exp(-1j * rough * seconds), [1] * 4, "same"))
    )
    curve, slope, _ = np.polyfit(seconds, phase, 2)
    return float(rough + slope) / (2 * np.pi), float(curve) / np.pi
