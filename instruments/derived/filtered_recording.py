"""A recording of noise as a receiver of a narrower bandwidth would meet it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from dsp.arrays import Samples
from dsp.errors import InputError
from dsp.noise.apd import APD, apd_of
from dsp.noise.bursts import with_crossings
from dsp.resampling import envelopes
from dsp.units import format_quantity
from instruments.files.samples.recording import Recording

_BLOCK, _LARGEST_BLOCK, _OUTPUTS = 1 << 20, 1 << 24, 4096
_CLIPPED = 4


@dataclass(frozen=True)
class FilteredRecording:
    """A rectangular filter, `offset` from the middle of I/Q samples or from 0 Hz of real ones."""

    recording: Recording
    bandwidth: float
    offset: float

    def __post_init__(self) -> None:
        source, rate = self.recording.source, self.recording.sample_rate
        if not rate:
            raise InputError(f"{source} does not state its sample rate; give --sample-rate")
        lowest, half = -rate / 2 * self.recording.is_complex, self.bandwidth / 2 * (1 - 1e-9)
        if not (half > 0 and lowest <= self.offset - half and self.offset + half <= rate / 2):
            wanted, centre, low, high = (
                format_quantity(each, "Hz")
                for each in (self.bandwidth, self.offset, lowest, rate / 2)
            )
            raise InputError(f"{source} reaches from {low} to {high}, not {wanted} around {centre}")

    def pieces(self) -> Iterator[Samples]:
        """One sample in 1 / bandwidth."""
        rate = self.recording.sample_rate or 0.0
        block = min(max(_BLOCK, int(_OUTPUTS * rate / self.bandwidth)), _LARGEST_BLOCK)
        for chunk in self.recording.chunks(block):
            if len(piece := envelopes(chunk, rate, self.offset, self.bandwidth)):
                yield piece

    def apd(self) -> APD:
        recording = self.recording
        if next(self.pieces(), None) is None:
            raise InputError(f"{recording.source} is too short for so narrow a bandwidth")
        apd = apd_of(self.pieces, bandwidth=self.bandwidth, label=Path(recording.source).name)
        clipped = sum(map(recording.count_clipped, recording.chunks()))
        apd = replace(apd, overloaded=clipped >= _CLIPPED)
        return with_crossings(apd, self.pieces(), self.bandwidth)
