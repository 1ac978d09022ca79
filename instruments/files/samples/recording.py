"""Samples on disk, read a chunk at a time so that a recording's size does not matter."""

from __future__ import annotations

import bisect
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dsp.arrays import Samples
from dsp.errors import InputError
from instruments.files.flags import asks_for_iq, choose_channel
from instruments.files.text import note, opened

CHUNK_SAMPLES = 1 << 18
MOST_SAMPLES_IN_MEMORY = 50_000_000
MOST_CHANNELS = 64

_FORMAT = re.compile(r"([cr])(f32|f64|i32|i16|u32|u16|i8|u8)(?:_([lb])e)?")
_OTHER_NAMES = {
    "cf32": ("c64", "fc32", "cfile", "complex64", "complex"),
    "cf64": ("c128", "fc64", "complex128"),
    "ci16": ("cs16", "sc16", "complex32s"),
    "ci8": ("cs8", "sc8", "complex16s"),
    "cu8": ("complex16u",),
    "rf32": ("f32", "float32"),
    "ri16": ("s16",),
}


@dataclass(frozen=True)
class Recording:
    """One channel of samples, real or complex. Integer formats are scaled to ±1."""

    source: str
    format: str
    count: int
    is_complex: bool
    read: Callable[[int, int], Samples]  # from a first sample, so many
    sample_rate: float | None = None
    centre_frequency: float | None = None
    full_scale: float | None = None  # the top code, where the format has one

    def chunks(self, size: int = CHUNK_SAMPLES) -> Iterator[Samples]:
        for start in range(0, self.count, size):
            chunk = self.read(start, min(size, self.count - start))
            rails = chunk.view(chunk.real.dtype)
            if not -1e18 < rails.min() <= rails.max() < 1e18:  # so that powers fit in float32
                place = start + int(np.argmin(abs(rails) < 1e18)) // (len(rails) // len(chunk))
                raise InputError(
                    f"{self.source}: sample {place} is not a finite number of a likely size; "
                    f"the file is damaged, or its format is not {self.format}"
                )
            yield chunk

    def samples(self) -> Samples:
        """All of it, in memory."""
        if self.count > MOST_SAMPLES_IN_MEMORY:
            raise InputError(
                f"{self.source} holds {self.count:,} samples, and at most "
                f"{MOST_SAMPLES_IN_MEMORY:,} are loaded at once; cut a shorter piece"
            )
        return np.concatenate(list(self.chunks()))

    def count_clipped(self, chunk: Samples) -> int:
        """How many I or Q values of a chunk stand at the converter's limit."""
        rails, limit = chunk.view(chunk.real.dtype), self.full_scale
        if limit is None or -limit < rails.min(initial=0) <= rails.max(initial=0) < limit:
            return 0
        return int(np.count_nonzero(rails >= limit) + np.count_nonzero(rails <= -limit))

    def mean_power(self) -> float:
        squares = (np.square(c.view(c.real.dtype), dtype=float).sum() for c in self.chunks())
        return float(sum(squares)) / self.count


@dataclass(frozen=True)
class Capture:
    """A stretch of a file that was recorded on its own. It ends where the next begins."""

    start: int
    centre_frequency: float | None = None
    sample_rate: float | None = None


def choose_capture(whole: Recording, captures: Sequence[Capture], wanted: str | None) -> Recording:
    """The capture with that number (1 is first), or "all" of them joined; by default the first."""
    count = max(len(captures), 1)
    if wanted not in (None, "all", *map(str, range(1, count + 1))):
        raise InputError(
            f"{whole.source} has no capture {wanted!r:.40}; give --capture 1 to {count}, or all"
        )
    if count == 1 or wanted == "all":
        return whole
    edges = [*(capture.start for capture in captures), whole.count]
    if edges[0] < 0 or any(end <= start for start, end in itertools.pairwise(edges)):
        raise InputError(
            f"{whole.source}: its captures do not begin in order within its {whole.count:,} "
            "samples; give --capture all to read them as one"
        )
    if wanted is None:
        note(f"{whole.source} holds {count} captures; reading the first. --capture chooses another")
    index = int(wanted or 1) - 1
    return replace(
        whole,
        count=edges[index + 1] - edges[index],
        read=lambda start, count: whole.read(edges[index] + start, count),
        centre_frequency=captures[index].centre_frequency,
        sample_rate=captures[index].sample_rate or whole.sample_rate,
    )


@dataclass(frozen=True)
class SampleFormat:
    """How one sample is stored. `rail` is numpy's name for its I or Q, or "<i3" for 24 bits."""

    name: str
    rail: str
    is_complex: bool
    unused_top_bits: int = 0

    @classmethod
    def named(cls, name: str) -> SampleFormat | None:
        """The format of a SigMF datatype or a customary file ending.

        >>> SampleFormat.named("cs16")
        SampleFormat(name='ci16', rail='<i2', is_complex=True, unused_top_bits=0)
        """
        name = name.lower()
        name = next((usual for usual, others in _OTHER_NAMES.items() if name in others), name)
        if not (match := _FORMAT.fullmatch(name)):
            return None
        order = ">" if match[3] == "b" else "<"
        return cls(name, f"{order}{match[2][0]}{int(match[2][1:]) // 8}", match[1] == "c")

    @property
    def size(self) -> int:
        return int(self.rail[2:]) * (2 if self.is_complex else 1)

    @property
    def full_scale(self) -> float | None:
        return {"i": 1 - 2.0 ** (1 - 8 * int(self.rail[2:])), "u": 1.0}.get(self.rail[1])

    def decode(self, data: np.ndarray) -> Samples:
        """Samples from contiguous bytes. An unsigned code's zero lies midway, as 127.5 of 255."""
        kind, width = self.rail[1], int(self.rail[2:])
        if width == 3:
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            padded[:, 1:] = data.reshape(-1, 3)
            codes, width = padded.view("<i4").ravel(), 4
        else:
            codes = data.view(self.rail)
        if self.unused_top_bits:
            codes = codes << self.unused_top_bits
        single = width < 4 or (kind, width) == ("f", 4)
        rails: Samples = codes.astype(np.float32 if single else np.float64, copy=False)
        if kind == "i":
            rails *= 2.0 ** (1 - 8 * width)
        elif kind == "u":
            middle = (2 ** (8 * width) - 1) / 2
            rails -= middle
            rails /= middle
        return rails.view(np.complex64 if single else np.complex128) if self.is_complex else rails


class Span(NamedTuple):
    """Where samples lie in a file, in bytes. With no length, they reach to its end."""

    offset: int
    length: int | None


def stream(
    path: Path,
    form: SampleFormat,
    *,
    offset: int = 0,
    length: int | None = None,
    channels: int = 1,
    channel: str | None = None,
) -> Recording:
    """One of the interleaved channels in `length` bytes of a file, from `offset` on."""
    return stream_spans(path, form, [Span(offset, length)], channels, channel)


def stream_spans(
    path: Path, form: SampleFormat, spans: Sequence[Span], channels: int, channel: str | None
) -> Recording:
    """One of the interleaved channels in several parts of a file, which are joined."""
    with opened(path) as file:
        end = file.seek(0, 2)
    frame = form.size * channels
    edges, is_short = [0], False  # the first sample of each span, and then their total
    for offset, length in spans:
        there = max(end - offset, 0)
        whole, spare = divmod(there if length is None else min(length, there), frame)
        edges.append(edges[-1] + whole)
        is_short |= spare > 0 or (length or 0) > there
    if (count := edges[-1]) <= 0:
        raise InputError(f"{path} holds no samples")
    if is_short:
        note(f"{path} is cut short; reading its {count:,} whole samples of {form.name}")
    if form.is_complex and asks_for_iq(channel):
        channel = None
    first = form.size * choose_channel(path, [f"CH{n + 1}" for n in range(channels)], channel)

    def read(start: int, wanted: int) -> Samples:
        data = np.empty((wanted, frame), np.uint8)
        with opened(path) as file:
            done = 0
            while done < wanted:
                index = bisect.bisect_right(edges, start + done) - 1
                part = data[done : edges[index + 1] - start]
                file.seek(spans[index].offset + (start + done - edges[index]) * frame)
                if file.readinto(part.data) != part.size:  # type: ignore[attr-defined]
                    raise InputError(f"{path} became shorter while it was read")
                done += len(part)
        return form.decode(np.ascontiguousarray(data[:, first : first + form.size]).ravel())

    return Recording(str(path), form.name, count, form.is_complex, read, full_scale=form.full_scale)
