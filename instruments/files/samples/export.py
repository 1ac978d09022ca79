"""Saving samples for other tools and generators: SigMF, CSV, WAV, .wv or raw, by the ending."""

from __future__ import annotations

import hashlib
import io
import tarfile
import time
import wave
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dsp.arrays import Bits, Samples
from dsp.errors import InputError
from instruments.files.samples.recording import CHUNK_SAMPLES, SampleFormat
from instruments.files.samples.stereo import shows_iq
from instruments.files.samples.wav import IQ_CHUNK
from instruments.files.samples.wv import encode_wv
from instruments.files.text import PathLike, note
from instruments.files.writing import created

_PAIR = (".sigmf-meta", ".sigmf-data")
WV = ".wv"
_RAW_FORMATS = ("s16", "f32", "ci16", "cf32")


class BitFormat(StrEnum):
    bits = "bits"  # one a byte
    bytes = "bytes"  # eight a byte, the first in the highest place
    bytes_lsb = "bytes-lsb"
    text = "text"  # one a line


def raw_format(path: Path, sample_format: str | None = None) -> str | None:
    """The format that is asked for, or that the ending names; None for a file with a header."""
    ending = path.suffix.lower()
    if sample_format is None:
        return ending[1:] if ending[1:] in _RAW_FORMATS else None
    if (name := sample_format.lower()) not in _RAW_FORMATS:
        raise InputError(f"{sample_format!r} is no raw format; give {', '.join(_RAW_FORMATS)}")
    if ending != f".{name}" and (
        ending in (*_PAIR, *_WRITERS, WV) or SampleFormat.named(ending[1:])
    ):
        raise InputError(f"{path}: that ending is not for raw {name}; use .{name} or .raw")
    return name


def files_of(path: Path, sample_format: str | None = None) -> list[Path]:
    """The files that saving under this name makes."""
    if raw_format(path, sample_format):
        return [path]
    if path.suffix.lower() in _PAIR:
        return [path.with_suffix(ending) for ending in _PAIR]
    if path.suffix.lower() not in (*_WRITERS, WV):
        endings = ", ".join([*_WRITERS, WV, *(f".{name}" for name in _RAW_FORMATS)])
        raise InputError(f"{path}: end the name in .sigmf-meta, {endings}")
    return [path]


def write_recording(
    samples: Samples,
    sample_rate: float,
    path: PathLike,
    *,
    description: str = "",
    overwrite: bool = False,
    sample_format: str | None = None,
    rms: float | None = None,
) -> list[Path]:
    """Save real or complex samples, and return the files. `open_recording` reads them back.

    `rms` is the level that a .wv file states, if not that of all its samples.
    """
    files = files_of(Path(path), sample_format)
    samples = np.asarray(samples)
    if samples.ndim != 1 or not samples.size or not np.isfinite(samples).all():
        raise InputError("a recording is a row of finite samples")
    if not 0 < sample_rate < 1e12:
        raise InputError(f"the sample rate should lie between 0 and 1 THz, not {sample_rate:g} Hz")
    with created(files[0], overwrite) as file:
        if raw := raw_format(files[0], sample_format):
            file.write(_raw(samples, raw))
        elif files[0].suffix.lower() == WV:
            file.write(encode_wv(samples, sample_rate, rms=rms, comment=description))
        elif len(files) == 1:
            _WRITERS[files[0].suffix.lower()](
                file, samples, sample_rate, description, files[0].stem
            )
        else:
            meta, data = _sigmf(samples, sample_rate, description)
            file.write(meta)
            file.flush()  # so that a full disk leaves neither file
            with created(files[1], overwrite) as second:
                second.write(data)
    return files


def write_bits(
    bits: Bits, path: Path, form: BitFormat | None = None, *, overwrite: bool = False
) -> None:
    """Save bits: by default as text in a .txt or .csv file, and else one a byte."""
    if form is None:
        form = BitFormat.text if path.suffix.lower() in (".txt", ".csv") else BitFormat.bits
    if form == BitFormat.text:
        bits = np.column_stack([bits + ord("0"), np.full_like(bits, ord("\n"))])
    elif form != BitFormat.bits:
        bits = np.packbits(bits, bitorder="big" if form == BitFormat.bytes else "little")
    with created(path, overwrite) as file:
        file.write(bits.tobytes())


def _raw(samples: Samples, name: str) -> bytes:
    """Little-endian, with I and Q in turn."""
    if np.iscomplexobj(samples) != name.startswith("c"):
        raise InputError(f"{name} is for {'complex' if name.startswith('c') else 'real'} samples")
    rails = _rails(samples)
    return (_codes(rails, name) if name.endswith("16") else rails.astype("<f4")).tobytes()


def _codes(rails: np.ndarray, holder: str) -> np.ndarray:
    """16-bit integers. Nothing is ever clipped."""
    if (peak := abs(rails).max()) > 1 + 1e-9:
        raise InputError(
            f"{holder} holds samples within ±1, and these reach {peak:.3g}; "
            "scale them down, or save them as SigMF"
        )
    return np.round(rails * 32767).astype("<i2")


def _rails(samples: Samples) -> np.ndarray:
    """A column of I and one of Q, or one of real samples."""
    return np.column_stack([samples.real, samples.imag] if np.iscomplexobj(samples) else [samples])


def _sigmf(samples: Samples, sample_rate: float, description: str) -> tuple[bytes, bytes]:
    from sigmf import SigMFFile

    data = _rails(samples).astype("<f4").tobytes()
    meta = SigMFFile(
        global_info={
            "core:datatype": "cf32_le" if np.iscomplexobj(samples) else "rf32_le",
            "core:sample_rate": float(sample_rate),
            "core:description": description,
            "core:recorder": "modembench",
            "core:sha512": hashlib.sha512(data).hexdigest(),
        }
    )
    meta.add_capture(0)
    return meta.dumps().encode("utf-8"), data


def _archive(file: BinaryIO, samples: Samples, rate: float, description: str, name: str) -> None:
    with tarfile.open(fileobj=file, mode="w", format=tarfile.PAX_FORMAT) as archive:
        for ending, content in zip(_PAIR, _sigmf(samples, rate, description), strict=True):
            member = tarfile.TarInfo(f"{name}/{name}{ending}")
            member.size, member.mtime = len(content), int(time.time())
            archive.addfile(member, io.BytesIO(content))


def _csv(file: BinaryIO, samples: Samples, rate: float, *_: str) -> None:
    is_complex = np.iscomplexobj(samples)
    file.write(b"time_s,i,q\n" if is_complex else b"time_s,amplitude\n")
    row = "%.12g,%.7g,%.7g\n" if is_complex else "%.12g,%.7g\n"
    for start in range(0, len(samples), CHUNK_SAMPLES):
        rails = _rails(samples[start : start + CHUNK_SAMPLES])
        cells = np.column_stack([(start + np.arange(len(rails))) / rate, rails])
        file.write((row * len(rails) % tuple(cells.ravel().tolist())).encode("ascii"))


def _wav(file: BinaryIO, samples: Samples, rate: float, *_: str) -> None:
    """As 16-bit PCM, which every program reads; I is left and Q is right."""
    rails = _rails(samples)
    if not 1 <= round(rate) * 2 * rails.shape[1] < 2**32 or rails.size >= 2**31 - 64:
        raise InputError("a WAV file cannot hold this sample rate or length; save it as SigMF")
    codes = _codes(rails, "a WAV file")
    if abs(round(rate) / rate - 1) > 1e-12:
        note(f"a WAV file's rate is whole: it says {round(rate)} Hz for {rate:.12g} Hz")
    with wave.open(file, "wb") as sound:
        sound.setparams((rails.shape[1], 2, round(rate), len(rails), "NONE", ""))
        sound.writeframes(codes.astype(np.int16).tobytes())
    # Only where it is needed, since some programs take all after the header for samples.
    if np.iscomplexobj(samples) and not shows_iq(samples):
        file.write(IQ_CHUNK + bytes(4))
        size = file.tell() - 8
        file.seek(4)
        file.write(size.to_bytes(4, "little"))


_WRITERS: dict[str, Callable[[BinaryIO, Samples, float, str, str], None]] = {
    ".sigmf": _archive,
    ".csv": _csv,
    ".wav": _wav,
}
