"""WAV recordings. scipy's reader loads 24-bit files whole and refuses those that were cut off."""

from __future__ import annotations

import struct
from dataclasses import replace
from pathlib import Path

from dsp.errors import InputError
from instruments.files.flags import Flags
from instruments.files.samples import Recording, SampleFormat, stream
from instruments.files.text import opened

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_RAILS = {(_PCM, 8): "<u1", (_PCM, 16): "<i2", (_PCM, 24): "<i3", (_PCM, 32): "<i4"}
_RAILS |= {(_FLOAT, 32): "<f4", (_FLOAT, 64): "<f8"}
_UNKNOWN_LENGTHS = (0, 0xFFFFFFFF)  # from a recorder that never closed the file, or past 4 GB
_MOST_CHUNKS = 100
_MOST_CHANNELS = 64


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64") and head[8:12] == b"WAVE"


def open_wav(path: Path, flags: Flags) -> Recording:
    """Two channels are I and Q, unless `flags.channel` picks one."""
    header, offset, length = _find_chunks(path)
    code, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", header)
    if code == _EXTENSIBLE:
        code = int.from_bytes(header[24:26], "little")
    if (code, bits) not in _RAILS or not 1 <= channels <= _MOST_CHANNELS:
        raise InputError(f"{path} is a compressed or unusual WAV; save it as PCM or float")
    is_iq = channels == 2 and flags.channel is None
    form = SampleFormat(f"{bits}-bit WAV", _RAILS[code, bits], is_iq)
    recording = stream(
        path,
        form,
        offset=offset,
        length=length,
        channels=1 if is_iq else channels,
        channel=flags.channel,
    )
    return replace(recording, sample_rate=float(rate) or None)


def _find_chunks(path: Path) -> tuple[bytes, int, int | None]:
    """The format chunk, and the offset and length of the samples."""
    header, long_length = b"", None
    with opened(path) as file:
        file.seek(12)
        for _ in range(_MOST_CHUNKS):
            name, size = file.read(4), int.from_bytes(file.read(4), "little")
            start = file.tell()
            if name == b"data" and len(header) >= 16:
                return header, start, long_length if size in _UNKNOWN_LENGTHS else size
            if name == b"fmt ":
                header = file.read(min(size, 40))
            elif name == b"ds64":
                long_length = int.from_bytes(file.read(16)[8:], "little") or None
            file.seek(start + size + size % 2)
    raise InputError(f"{path} is a damaged WAV: its format or its samples are missing")
