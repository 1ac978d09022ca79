"""The .wv waveform files of Rohde & Schwarz generators: ASCII tags, then 16-bit I and Q."""

from __future__ import annotations

import io
import itertools
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dsp.arrays import Samples
from dsp.errors import InputError
from instruments.files.flags import Flags
from instruments.files.samples.recording import (
    Capture,
    Recording,
    SampleFormat,
    choose_capture,
    stream,
)
from instruments.files.text import note, opened

FULL_SCALE = 32767
_FORMAT = SampleFormat("R&S .wv", "<i2", True)
_MOST_TAGS = 5000
_LONGEST_TAG = 1 << 20
_BINARY_TAG = re.compile(rb"\s*\{([^:{}]{1,80})-(\d{1,18}) ?: ?#")  # its length counts the #
_TEXT_TAG = re.compile(rb"\s*\{([^:{}]{1,80}):([^}]*)\}")


@dataclass(frozen=True, eq=False)
class WvWaveform:
    """What a generator takes from a file. Full scale is 1."""

    samples: Samples
    sample_rate: float
    rms: float | None  # as LEVEL OFFS states it, which is what the generator's level refers to


def encode_wv(
    samples: Samples, sample_rate: float, *, rms: float | None = None, comment: str = ""
) -> bytes:
    """A whole .wv file. No sample may be longer than 1, and real samples become I.

    The generator's level setting refers to `rms`. By default that is the rms of all the samples;
    for bursts with gaps, give the rms while the signal is on.

    >>> encode_wv(np.array([0.5, 0.5j, 0, 0]), 1e6, rms=0.5)[:62]
    b'{TYPE: SMU-WV,0}{CLOCK: 1000000}{LEVEL OFFS: 6.020600,6.020600'
    """
    samples = np.asarray(samples, complex)
    if samples.ndim != 1 or not samples.size or not np.isfinite(samples).all():
        raise InputError("a waveform is a row of finite samples")
    if not 0 < sample_rate < 1e12:
        raise InputError(f"the sample rate should lie between 0 and 1 THz, not {sample_rate:g} Hz")
    power = samples.real**2 + samples.imag**2
    peak = math.sqrt(power.max())
    if peak > 1 + 1e-6:
        raise InputError(
            f"a .wv file holds samples of magnitude 1 at most, and these reach {peak:.3g}; "
            "scale them down"
        )
    if rms is not None and not 0 < rms <= peak * (1 + 1e-6):
        raise InputError(f"the rms level should lie between 0 and the peak of {peak:.3g}")
    levels = (rms or math.sqrt(power.mean()), peak) if peak else (1, 1)
    tags = {
        "TYPE": "SMU-WV,0",
        "COMMENT": re.sub(r"[^ -z]", " ", comment),  # a brace would end the tag
        "CLOCK": f"{sample_rate:.15g}",
        "LEVEL OFFS": ",".join(f"{20 * math.log10(1 / min(level, 1)):.6f}" for level in levels),
        "SAMPLES": str(len(samples)),
    }
    header = "".join(f"{{{name}: {value}}}" for name, value in tags.items() if value)
    codes = np.round(np.ascontiguousarray(samples).view(float) * FULL_SCALE).astype("<i2")
    return f"{header}{{WAVEFORM-{codes.nbytes + 1}:#".encode("ascii") + codes.tobytes() + b"}"


def decode_wv(data: bytes, name: str = "the waveform") -> WvWaveform:
    """The waveform in a .wv file that is in memory. One that is cut short is refused."""
    tags, offset, length = _read_tags(io.BytesIO(data), name)
    if length % 4 or not length or data[offset + length : offset + length + 1] != b"}":
        raise InputError(f"{name} does not hold the {length:,} bytes that its WAVEFORM tag states")
    clock, offsets = _numbers(tags, "CLOCK", name), _numbers(tags, "LEVEL OFFS", name)
    if not clock or clock[0] <= 0:
        raise InputError(f"{name} states no CLOCK")
    rails = np.frombuffer(data, "<i2", length // 2, offset) / FULL_SCALE
    rms = 10 ** (-max(offsets[0], -300) / 20) if offsets else None
    return WvWaveform(rails.view(complex), clock[0], rms)


def is_wv(head: bytes) -> bool:
    return bool(re.match(rb"\{TYPE ?: ?(SMU-|WV)", head))


def open_wv(path: Path, flags: Flags) -> Recording:
    """The segments of a multi-segment waveform are its captures."""
    with opened(path) as file:
        tags, offset, length = _read_tags(file, path)
    recording = stream(path, _FORMAT, offset=offset, length=length, channel=flags.channel)
    for stated in _numbers(tags, "SAMPLES", path)[:1]:
        if stated != length // 4:
            note(f"{path} states {stated:,.0f} samples, but holds {recording.count:,}")
    clock = next((rate for rate in _numbers(tags, "CLOCK", path) if rate > 0), None)
    lengths = _numbers(tags, "MWV_SEGMENT_LENGTH", path)
    starts = _numbers(tags, "MWV_SEGMENT_START", path) or [0, *itertools.accumulate(lengths[:-1])]
    clocks = itertools.chain(_numbers(tags, "MWV_SEGMENT_CLOCK", path), itertools.repeat(0))
    segments = [
        Capture(int(start), sample_rate=rate if rate > 0 else clock)
        for start, rate in zip(starts, clocks, strict=False)
    ]
    return choose_capture(replace(recording, sample_rate=clock), segments, flags.capture)


def _read_tags(file: BinaryIO, source: object) -> tuple[dict[str, str], int, int]:
    """The text tags, and the offset and length of the samples."""
    tags: dict[str, str] = {}
    place = 0
    for _ in range(_MOST_TAGS):
        file.seek(place)
        ahead = file.read(4096)
        if binary := _BINARY_TAG.match(ahead):
            start, length = place + binary.end(), max(int(binary[2]) - 1, 0)
            if binary[1] == b"WWAVEFORM":
                raise InputError(
                    f"{source} is an encrypted R&S waveform; only a generator reads it"
                )
            if binary[1] == b"WAVEFORM" and "TYPE" in tags:
                return tags, start, length
            place = min(start + length + 1, file.seek(0, 2))
        elif text := _TEXT_TAG.match(ahead) or _TEXT_TAG.match(ahead + file.read(_LONGEST_TAG)):
            tags[text[1].decode("latin-1").strip().upper()] = text[2].decode("latin-1").strip()
            place += text.end()
        else:
            break
    raise InputError(f"{source} is no whole R&S waveform: its TYPE or WAVEFORM tag is missing")


def _numbers(tags: dict[str, str], name: str, source: object) -> list[float]:
    try:
        numbers = [float(word) for word in tags.get(name, "").split(",") if word.strip()]
        if all(abs(number) < 1e18 for number in numbers):
            return numbers
    except ValueError:
        pass
    raise InputError(f"{source}: the {name} tag should hold numbers, not {tags[name]!r:.40}")
