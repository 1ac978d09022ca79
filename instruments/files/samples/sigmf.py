"""SigMF recordings, as a pair of files or an archive, read where they lie."""

from __future__ import annotations

import json
import math
import re
import tarfile
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dsp.errors import InputError
from instruments.files.flags import Flags
from instruments.files.samples.recording import (
    MOST_CHANNELS,
    Capture,
    Recording,
    SampleFormat,
    choose_capture,
    stream,
)
from instruments.files.text import decode, first_bytes, note, opened, read_text

MOST_METADATA_BYTES = 20_000_000
XZ = b"\xfd7zXZ\0"
_META, _DATA = ".sigmf-meta", ".sigmf-data"


@dataclass(frozen=True)
class Dataset:
    """The metadata, and where the data's bytes are."""

    source: Path
    fields: dict[str, Any]
    captures: list[dict[str, Any]]
    data: Path
    offset: int = 0
    length: int | None = None


def is_sigmf(path: Path) -> bool:
    """A data file that has lost its metadata is only a raw recording."""
    if path.suffix.lower() == _DATA:
        return path.with_suffix(_META).exists()
    return path.suffix.lower() in (".sigmf", _META) or _is_tar(path)


def _is_tar(path: Path) -> bool:
    """Any tar archive but an R&S iq.tar, so that a renamed SigMF archive is read too."""
    if first_bytes(path)[257:262] != b"ustar":
        return False
    with suppress(tarfile.TarError), opened(path) as file:
        names = tarfile.TarFile(fileobj=file).getnames()
        if not any(name.endswith(_META) for name in names):
            return False
    return True


def find_dataset(path: Path) -> Dataset:
    """From an archive, or from either file of a pair."""
    if path.suffix.lower() not in (_META, _DATA):
        return _in_archive(path)
    meta = path if path.suffix.lower() == _META else path.with_suffix(_META)
    fields, captures = _parse(read_text(meta, limit=MOST_METADATA_BYTES), meta)
    named = fields.get("core:dataset")
    data = meta.parent / Path(named).name if isinstance(named, str) else path.with_suffix(_DATA)
    return Dataset(meta, fields, captures, data)


def _in_archive(path: Path) -> Dataset:
    try:
        with opened(path) as file, tarfile.open(fileobj=file, mode="r:") as archive:
            members = {member.name: member for member in archive if member.isreg()}
            # macOS adds a hidden "._" companion to each file.
            metas = [n for n in members if n.endswith(_META) and not Path(n).name.startswith("._")]
            if len(metas) > 1:
                raise InputError(
                    f"{path} is a SigMF collection of {len(metas)} recordings; unpack it, and "
                    f"name the {_META} of one"
                )
            data = members.get(metas[0].removesuffix(_META) + _DATA) if metas else None
            if data is None or members[metas[0]].size > MOST_METADATA_BYTES:
                raise InputError(f"{path} should hold one {_META} and its {_DATA}; unpack it")
            file.seek(members[metas[0]].offset_data)
            text = decode(file.read(members[metas[0]].size), f"the metadata of {path}")
    except tarfile.TarError:
        raise InputError(f"{path} is no whole, uncompressed SigMF archive; unpack it") from None
    return Dataset(path, *_parse(text, path), path, data.offset_data, data.size)


def _parse(text: str, source: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    try:
        meta = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: the metadata is not JSON: {error}") from None
    if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
        raise InputError(f'{source}: the metadata has no "global" object')
    captures = meta.get("captures") or []
    if not isinstance(captures, list) or not all(isinstance(item, dict) for item in captures):
        raise InputError(f'{source}: "captures" should be a list of objects')
    return meta["global"], captures


def number_field(fields: dict[str, Any], key: str, source: Path) -> float | None:
    value = fields.get(key)
    if value is None:
        return None
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{source}: {key} should be a number, not {value!r:.40}")


def open_sigmf(dataset: Dataset, flags: Flags) -> Recording:
    source, fields = dataset.source, dataset.fields
    form = SampleFormat.named(str(flags.sample_format or fields.get("core:datatype")))
    if form is None:
        stated = str(fields.get("core:datatype"))
        if re.fullmatch(r"[cr][fiu]\d+(_[lb]e)?", stated):
            raise InputError(f"{source}: core:datatype {stated:.20} is not read; save it as cf32")
        raise InputError(
            f"{source}: core:datatype {stated!r:.40} is no format of samples; give --sample-format"
        )
    channels = int(number_field(fields, "core:num_channels", source) or 1)
    headers = [number_field(item, "core:header_bytes", source) or 0 for item in dataset.captures]
    header = int(headers[0]) if headers else 0
    trailer = int(number_field(fields, "core:trailing_bytes", source) or 0)
    if any(headers[1:]) or min(header, trailer) < 0:
        raise InputError(f"{source}: core:header_bytes is read only before the first capture")
    if not 1 <= channels <= MOST_CHANNELS:
        raise InputError(f"{source}: core:num_channels should be 1 to {MOST_CHANNELS}")
    with opened(dataset.data) as file:
        length = (dataset.length or file.seek(0, 2)) - header - trailer
        file.seek(dataset.offset)
        if file.read(6) == XZ:
            raise InputError(f"{dataset.data} holds xz-compressed data, not samples; unpack it")
    recording = stream(
        dataset.data,
        form,
        offset=dataset.offset + header,
        length=length,
        channels=channels,
        channel=flags.channel,
    )
    rate = number_field(fields, "core:sample_rate", source)
    captures = _captures(dataset)
    tunings = {capture.centre_frequency for capture in captures}
    whole = replace(
        recording,
        sample_rate=rate if rate and rate > 0 else None,
        centre_frequency=captures[0].centre_frequency if len(tunings) == 1 else None,
    )
    if len(captures) > 1 and len(tunings) == 1 and flags.capture is None:
        note(f"{source}: its {len(captures)} captures, at one frequency, are joined; see --capture")
        return whole
    return choose_capture(whole, captures, flags.capture)


def _captures(dataset: Dataset) -> list[Capture]:
    """A capture that states no frequency keeps that of the one before."""
    source, captures, frequency = dataset.source, [], None
    starts = [number_field(item, "core:sample_start", source) or 0 for item in dataset.captures]
    offset = number_field(dataset.fields, "core:offset", source) or 0
    offset = offset if min(starts, default=0) >= offset else 0  # some count from the file's start
    for start, item in zip(starts, dataset.captures, strict=True):
        stated = number_field(item, "core:frequency", source)
        frequency = frequency if stated is None else stated
        captures.append(Capture(int(start - offset), frequency))
    return captures
