"""Saving samples for other tools and generators: SigMF, CSV or WAV, by the file's ending."""

from __future__ import annotations

import hashlib
import io
import tarfile
import time
import wave
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dsp.arrays import Samples
from dsp.errors import InputError
from instruments.files.samples import CHUNK_SAMPLES
from instruments.files.text import PathLike, created, note

_PAIR = (".sigmf-meta", ".sigmf-data")


def files_of(path: Path) -> list[Path]:
    """The files that saving under this name makes."""
    if path.suffix.lower() in _PAIR:
        return [path.with_suffix(ending) for ending in _PAIR]
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: end the name in .sigmf-meta, {', '.join(_WRITERS)}")
    return [path]


def write_recording(
    samples: Samples,
    sample_rate: float,
    path: PathLike,
    *,
    description: str = "",
    overwrite: bool = False,
) -> list[Path]:
    """Save real or complex samples, and return the files. `open_recording` reads them back."""
    files = files_of(Path(path))
    samples = np.asarray(samples)
    if samples.ndim != 1 or not samples.size or not np.isfinite(samples).all():
        raise InputError("a recording is a row of finite samples")
    if not 0 < sample_rate < 1e12:
        raise InputError(f"the sample rate should lie between 0 and 1 THz, not {sample_rate:g} Hz")
    with created(files[0], overwrite) as file:
        if len(files) == 1:
            _WRITERS[files[0].suffix.lower()](
                file, samples, sample_rate, description, files[0].stem
            )
        else:
            meta, data = _sigmf(samples, sample_rate, description)
            with created(files[1], overwrite) as second:
                file.write(meta)
                second.write(data)
    return files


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
    if abs(rails).max() > 1 + 1e-9:
        raise InputError("a WAV file holds samples within ±1; scale them, or save them as SigMF")
    if abs(round(rate) / rate - 1) > 1e-12:
        note(f"a WAV file's rate is whole: it says {round(rate)} Hz for {rate:.12g} Hz")
    with wave.open(file, "wb") as sound:
        sound.setparams((rails.shape[1], 2, round(rate), len(rails), "NONE", ""))
        sound.writeframes(np.round(rails * 32767).astype(np.int16).tobytes())


_WRITERS: dict[str, Callable[[BinaryIO, Samples, float, str, str], None]] = {
    ".sigmf": _archive,
    ".csv": _csv,
    ".wav": _wav,
}
