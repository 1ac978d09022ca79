"""WAV recordings, as recorders really leave them.

libsndfile refuses a KiwiSDR's files, stops at a length that is out of date, and misreads 24 bits in
four bytes. scipy's reader loads 24-bit files whole, and refuses those that were cut off.
"""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dsp.errors import InputError
from instruments.files.flags import Flags, asks_for_iq
from instruments.files.samples.recording import (
    MOST_CHANNELS,
    Recording,
    SampleFormat,
    Span,
    stream_spans,
)
from instruments.files.samples.stereo import audio_channel, iq_or_audio
from instruments.files.text import note, opened

IQ_CHUNK = b"IQ  "  # ours: it says that the channels are I and Q, however alike they are
_SDR_CHUNKS = {b"kiwi", b"auxi"}  # of a KiwiSDR; of SpectraVue, SDR#, HDSDR and SDRuno
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_RAILS = {(_PCM, 1): "<u1", (_PCM, 2): "<i2", (_PCM, 3): "<i3", (_PCM, 4): "<i4"}  # by bytes
_RAILS |= {(_FLOAT, 4): "<f4", (_FLOAT, 8): "<f8"}
_UNKNOWN_LENGTHS = (0, 0xFFFFFFFF)  # from a recorder that never closed the file, or past 4 GB
_STREAMED_LENGTHS = range(0x7FFF0000, 0x80000001)  # what sox, arecord and others write to a pipe
_WRAP = 1 << 32
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z\d_ ]{3}")


@dataclass
class _Chunks:
    format: bytes = b""
    spans: list[Span] = field(default_factory=list)  # of the samples
    names: set[bytes] = field(default_factory=set)


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(path: Path, flags: Flags, *, is_audio: bool = False, is_iq: bool = False) -> Recording:
    """Two channels are judged by their values, unless `flags.channel` says what to read.

    `is_audio` and `is_iq` are what the file's name suggests.
    """
    chunks = _find_chunks(path)
    header = chunks.format
    code, channels, rate, _, align, bits = struct.unpack_from("<HHIIHH", header)
    used = bits
    if code == _EXTENSIBLE:
        used = min(int.from_bytes(header[18:20], "little") or bits, bits)
        code = int.from_bytes(header[24:26], "little")
    needed = -(-bits // 8)
    width = max(needed, align // max(channels, 1))
    is_padded = (code, needed, width) == (_PCM, 3, 4)
    known = (code, width) in _RAILS and (width == needed or is_padded)
    if not known or not 1 <= channels <= MOST_CHANNELS:
        raise InputError(f"{path} is a compressed or unusual WAV; save it as PCM or float")
    is_pair = channels == 2 and (flags.channel is None or asks_for_iq(flags.channel))
    unused = _unused_top_bits(path, *chunks.spans[0]) if is_padded else 0
    form = SampleFormat(f"{used}-bit WAV", _RAILS[code, width], is_pair, unused)
    recording = stream_spans(path, form, chunks.spans, 1 if is_pair else channels, flags.channel)
    step = 2.0 ** (1 - used) if code == _PCM else 0.0
    top = 1 - step if step and used > 8 else recording.full_scale
    recording = replace(recording, sample_rate=float(rate) or None, full_scale=top)
    if not is_pair or flags.channel or IQ_CHUNK in chunks.names:
        return recording
    if is_audio:
        return audio_channel(recording, step)
    return iq_or_audio(recording, step, said_iq=is_iq or bool(chunks.names & _SDR_CHUNKS))


def _unused_top_bits(path: Path, offset: int, length: int | None) -> int:
    """24 bits in four bytes belong at the top, but ALSA writes them at the bottom."""
    with opened(path) as file:
        count = min(length or _WRAP * 1024, file.seek(0, 2) - offset) // 4
        pieces = []
        for eighth in range(8):  # a recording may begin in silence
            file.seek(offset + 4 * (count * eighth // 8))
            pieces.append(file.read(4 * min(max(count // 8, 0), 4096)))
    codes = np.frombuffer(b"".join(pieces), "<i4")
    if not np.any(codes & 0xFF):
        return 0
    if np.all((codes >= -(1 << 23)) & (codes < 1 << 24)):
        return 8
    raise InputError(f"{path} states 24 bits but fills 32; save it again as PCM or float")


def _find_chunks(path: Path) -> _Chunks:
    """A KiwiSDR writes a data chunk for each block, and so do files that were joined end to end."""
    chunks, long_length = _Chunks(), None
    with opened(path) as file:
        end, place = file.seek(0, 2), 0
        while place + 8 <= end:
            file.seek(place)
            head, start = file.read(12), place + 8
            name, size = head[:4], int.from_bytes(head[4:8], "little")
            if not _CHUNK_NAME.match(name) and (chunks.spans or not any(name)):
                _check_trailer(path, file, place, chunks)
                break
            chunks.names.add(name)
            file.seek(start)
            if is_wav(head):
                size = 4  # its chunks follow
            elif name == b"fmt ":
                earlier, chunks.format = chunks.format, file.read(min(size, 40))
                if chunks.spans and chunks.format[:16] != earlier[:16]:
                    raise InputError(f"{path} joins WAV files of different formats; split it")
            elif name == b"ds64":
                long_length = int.from_bytes(file.read(16)[8:], "little") or None
            elif name == b"data" and len(chunks.format) >= 16:
                stated = long_length if size in _UNKNOWN_LENGTHS else size
                if size == 0 and _ends_samples(file, start, end) and not long_length:
                    stated = 0
                if stated is None or (stated in _STREAMED_LENGTHS and start + stated > end):
                    chunks.spans.append(Span(start, _length_to_end(file, start, chunks)))
                    break
                size = stated if chunks.spans else _true_length(path, file, start, stated, chunks)
                chunks.spans.append(Span(start, size))
            file.seek(place := start + size)
            if size % 2 and not (chunks.spans and _CHUNK_NAME.match(file.read(4))):
                place += 1  # the pad byte, which some writers forget
    if not chunks.spans:
        raise InputError(f"{path} is a damaged WAV: its format or its samples are missing")
    return chunks


def _check_trailer(path: Path, file: BinaryIO, place: int, chunks: _Chunks) -> None:
    """What follows the chunks should be a tag or padding, and no further samples."""
    end = file.seek(0, 2)
    if len(chunks.spans) > 1 and not _ends_samples(file, place, end):
        raise InputError(f"{path} is a damaged WAV: no chunk begins at byte {place:,} of {end:,}")


def _length_to_end(file: BinaryIO, start: int, chunks: _Chunks) -> int:
    """The bytes of samples up to the file's end, less the zero that pads an odd number of them."""
    length = file.seek(-1, 2) + 1 - start
    frame = int.from_bytes(chunks.format[12:14], "little") or 1
    is_padded = length > 0 and length % 2 == 0 and (length - 1) % frame == 0
    return length - 1 if is_padded and file.read(1) == b"\0" else length


def _true_length(path: Path, file: BinaryIO, start: int, stated: int, chunks: _Chunks) -> int:
    """The field wraps at 4 GiB, and a recorder that was stopped leaves an old value in it."""
    end = file.seek(0, 2)
    if start + stated >= end:
        return stated
    wrapped = range(stated, end - start + 1, _WRAP)
    whole = _length_to_end(file, start, chunks)
    length = next((n for n in wrapped if _ends_samples(file, start + n, end)), whole)
    if length != stated:
        note(f"{path} states {stated:,} bytes of samples, but {length:,} follow; reading them all")
    return length


def _ends_samples(file: BinaryIO, place: int, end: int) -> bool:
    """Whether another chunk, an ID3 tag or mere padding stands here."""
    for start in {place, place + place % 2}:
        file.seek(start)
        ahead = file.read(4096)
        fits = start + 8 + int.from_bytes(ahead[4:8], "little") <= end
        is_known = ahead[:4] in (b"data", *_SDR_CHUNKS) or is_wav(ahead)  # even if it is cut short
        if ahead[:3] in (b"ID3", b"TAG") or is_known or (_CHUNK_NAME.match(ahead) and fits):
            return True
        if len(ahead) < 4096 and not any(ahead):
            return True
    return False
