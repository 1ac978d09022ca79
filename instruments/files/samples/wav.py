"""WAV recordings. scipy's reader loads 24-bit files whole and refuses those that were cut off."""

from __future__ import annotations

import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dsp.errors import InputError
from instruments.files.flags import Flags
from instruments.files.samples.recording import MOST_CHANNELS, Recording, SampleFormat, stream
from instruments.files.text import note, opened

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_RAILS = {(_PCM, 1): "<u1", (_PCM, 2): "<i2", (_PCM, 3): "<i3", (_PCM, 4): "<i4"}  # by bytes
_RAILS |= {(_FLOAT, 4): "<f4", (_FLOAT, 8): "<f8"}
_UNKNOWN_LENGTHS = (0, 0xFFFFFFFF)  # from a recorder that never closed the file, or past 4 GB
_WRAP = 1 << 32
_MOST_CHUNKS = 100
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z\d_ ]{3}")


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(path: Path, flags: Flags, *, is_audio: bool = False) -> Recording:
    """Two channels are I and Q, unless they are audio or `flags.channel` picks one."""
    header, offset, length = _find_chunks(path)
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
    is_iq = channels == 2 and flags.channel is None and not is_audio
    unused = _unused_top_bits(path, offset, length) if is_padded else 0
    recording = stream(
        path,
        SampleFormat(f"{used}-bit WAV", _RAILS[code, width], is_iq, unused),
        offset=offset,
        length=length,
        channels=1 if is_iq else channels,
        channel=flags.channel,
    )
    top = 1 - 2.0 ** (1 - used) if code == _PCM and used > 8 else recording.full_scale
    return replace(recording, sample_rate=float(rate) or None, full_scale=top)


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


def _find_chunks(path: Path) -> tuple[bytes, int, int | None]:
    """The format chunk, and the offset and length of the samples."""
    header, long_length = b"", None
    with opened(path) as file:
        file.seek(12)
        for _ in range(_MOST_CHUNKS):
            name, size = file.read(4), int.from_bytes(file.read(4), "little")
            start = file.tell()
            if name == b"data" and len(header) >= 16:
                stated = long_length if size in _UNKNOWN_LENGTHS else size
                return header, start, stated and _true_length(path, file, start, stated)
            if name == b"fmt ":
                header = file.read(min(size, 40))
            elif name == b"ds64":
                long_length = int.from_bytes(file.read(16)[8:], "little") or None
            file.seek(start + size + size % 2)
    raise InputError(f"{path} is a damaged WAV: its format or its samples are missing")


def _true_length(path: Path, file: BinaryIO, start: int, stated: int) -> int:
    """The field wraps at 4 GiB, and a recorder that was stopped leaves an old value in it."""
    end = file.seek(0, 2)
    if start + stated >= end:
        return stated
    wrapped = range(stated, end - start + 1, _WRAP)
    length = next((n for n in wrapped if _ends_samples(file, start + n, end)), end - start)
    if length != stated:
        note(f"{path} states {stated:,} bytes of samples, but {length:,} follow; reading them all")
    return length


def _ends_samples(file: BinaryIO, place: int, end: int) -> bool:
    """Whether another chunk, an ID3 tag or mere padding stands here."""
    for start in {place, place + place % 2}:
        file.seek(start)
        ahead = file.read(4096)
        fits = start + 8 + int.from_bytes(ahead[4:8], "little") <= end
        if ahead[:3] in (b"ID3", b"TAG") or (_CHUNK_NAME.match(ahead) and fits):
            return True
        if len(ahead) < 4096 and not any(ahead):
            return True
    return False
