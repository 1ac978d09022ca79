"""Opening a recording of any kind, by its header or else by its name."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from dsp.errors import InputError
from instruments.files.flags import Flags
from instruments.files.foreign import refuse_foreign
from instruments.files.samples.iq_tar import open_iq_tar
from instruments.files.samples.names import Named, read_name
from instruments.files.samples.npy import is_npy, open_npy
from instruments.files.samples.ntia import sensor_dataset
from instruments.files.samples.recording import Recording, SampleFormat, stream
from instruments.files.samples.sigmf import find_dataset, is_sigmf, open_sigmf
from instruments.files.samples.wav import is_wav, open_wav
from instruments.files.samples.wv import is_wv, open_wv
from instruments.files.tables.oscilloscope import waveform_from_table
from instruments.files.tables.reader import read_tables
from instruments.files.tables.table import only_table
from instruments.files.tables.variables import has_variables, read_variables, recording_of
from instruments.files.tables.workbook import is_workbook
from instruments.files.text import PathLike, first_bytes, is_text, note

_FORMATS = "cf32, ci16, ci8, cu8, rf32 or another SigMF datatype"
_RAW_ENDINGS = (".bin", ".raw", ".iq")


def open_recording(path: PathLike, **flags: Any) -> Recording:
    """Open a file of samples, which is streamed unless it is a table.

    `flags` say what the file does not, as `sample_format="cf32"` or `sample_rate=1e6`.
    """
    path, known = Path(path), Flags(**flags)
    return open_binary(path, known) or waveform_from_table(
        *only_table(read_tables(path, known), known)
    )


def open_binary(path: Path, flags: Flags) -> Recording | None:
    """The recording in a file that is not a table; None for a table.

    The sample rate is the user's, else the header's, else the name's.
    """
    if flags.sample_format and SampleFormat.named(flags.sample_format) is None:
        raise InputError(f"--sample-format {flags.sample_format!r} is unknown; give {_FORMATS}")
    refuse_foreign(path, by_ending=not flags.sample_format)
    named = read_name(path.name)
    if has_variables(path):
        recording = recording_of(read_variables(path), flags)
    else:
        recording = _with_header(path, named, flags) or _raw(path, named, flags)
    if recording is None:
        return None
    rate, tuning = flags.sample_rate or recording.sample_rate, recording.centre_frequency
    if named.sample_rate and not rate:
        note(f"{path}: the sample rate, {named.sample_rate:,.12g} Hz, is taken from its name")
    return replace(
        recording,
        sample_rate=rate or named.sample_rate,
        centre_frequency=named.centre_frequency if tuning is None else tuning,
    )


def holds_samples(path: Path) -> bool:
    """Whether the file's header or name says that it is a binary recording."""
    head = first_bytes(path)
    named = read_name(path.name).sample_format or SampleFormat.named(path.suffix[1:])
    is_tar = head[257:262] == b"ustar"
    return bool(named or is_wav(head) or is_wv(head) or is_tar or is_sigmf(path))


def _with_header(path: Path, named: Named, flags: Flags) -> Recording | None:
    head = first_bytes(path)
    if is_wav(head):
        return open_wav(path, flags, is_audio=named.is_audio, is_iq=named.is_iq)
    if is_wv(head):
        return open_wv(path, flags)
    if is_npy(head):
        return open_npy(path, flags)
    if recording := open_iq_tar(path, flags):
        return recording
    if is_sigmf(path):
        if sensor_dataset(path):
            raise InputError(f"{path} holds a sensor's APDs, not samples; `bench apd` reads it")
        return open_sigmf(find_dataset(path), flags)
    if head[257:262] == b"ustar":
        raise InputError(f"{path} is a tar archive, but neither SigMF nor an R&S iq.tar; unpack it")
    return None


def _raw(path: Path, named: Named, flags: Flags) -> Recording | None:
    ending = path.suffix.lower()
    # One --sample-format may be meant for a raw file beside a table.
    if ending in (".csv", ".tsv", ".txt") and is_text(path):
        return None
    if is_workbook(first_bytes(path)):
        return None
    stated = flags.sample_format or named.sample_format
    if form := SampleFormat.named(stated or ending[1:]):
        if not (stated or form.is_complex) and named.is_iq:
            pair = "cf32" if form.rail[1] == "f" else "ci16"
            note(f"{path} is read as real, by its ending; for I and Q give --sample-format {pair}")
        return stream(path, form, channels=named.channels, channel=flags.channel)
    if named.sample_format:
        raise InputError(f"{path} is the data of an R&S iq.tar; read the archive itself")
    if ending == ".sigmf-data":
        raise InputError(f"{path} lacks its .sigmf-meta; restore that, or give --sample-format")
    if is_text(path) and ending not in _RAW_ENDINGS:
        return None
    if ending in (".wav", ".wv", ".npy", ".npz", ".mat", ".xlsx", ".tar"):
        advice = "save it with save(..., '-v7')" if ending == ".mat" else "it may be damaged"
        raise InputError(f"{path} does not begin as a {ending} file does; {advice}")
    raise InputError(
        f"{path} is not text, and neither its name nor a header gives a format of samples; "
        f"if it is a raw recording, give --sample-format {_FORMATS}"
    )
