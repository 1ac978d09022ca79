"""Samples as the bytes that a DUT's programs read and write. Full scale is 1."""

from __future__ import annotations

import io
import tempfile
import wave
from pathlib import Path

import numpy as np

from dsp.arrays import Samples
from dsp.errors import InputError
from instruments.files.flags import Flags
from instruments.files.samples.recording import SampleFormat
from instruments.files.samples.wav import is_wav, open_wav

STEP = 2.0**-15  # of the integer formats
INTEGER_FORMATS = ("wav", "s16", "ci16")
COMPLEX_FORMATS = ("ci16", "cf32")

_RAW = {
    "s16": SampleFormat("s16", "<i2", False),
    "f32": SampleFormat("f32", "<f4", False),
    "ci16": SampleFormat("ci16", "<i2", True),
    "cf32": SampleFormat("cf32", "<f4", True),
}


def encode(samples: Samples, name: str, sample_rate: float) -> bytes | memoryview:
    """Samples in a format. Those of an integer format must lie within its range.

    >>> encode(np.array([0.5, -1.0]), "s16", 8000).hex()
    '00400080'
    """
    rails = samples.view(samples.real.dtype)
    if name not in INTEGER_FORMATS:
        return rails.astype("<f4", copy=False).data.cast("B")
    scaled = rails / STEP
    codes = np.rint(scaled, out=scaled).astype("<i2").tobytes()
    if name != "wav":
        return codes
    content = io.BytesIO()
    with wave.open(content, "wb") as sound:
        sound.setparams((1, 2, round(sample_rate), len(rails), "NONE", ""))
        sound.writeframes(codes)
    return content.getvalue()


def decode(data: bytes, name: str) -> tuple[Samples, float | None]:
    """The samples in a program's output, and their rate if the format states it."""
    if is_wav(data) != (name == "wav"):
        raise InputError("is a WAV file" if is_wav(data) else "is no WAV file")
    if name == "wav":
        with tempfile.TemporaryDirectory(prefix="modembench-") as folder:
            (path := Path(folder, "output.wav")).write_bytes(data)
            recording = open_wav(path, Flags(channel="1"))
            return recording.samples(), recording.sample_rate
    form = _RAW[name]
    whole = np.frombuffer(data, np.uint8, len(data) // form.size * form.size)
    return form.decode(whole.copy()), None
