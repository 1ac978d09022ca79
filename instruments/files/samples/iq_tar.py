"""The iq.tar files of Rohde & Schwarz analyzers: a tar of one XML description and the samples."""

from __future__ import annotations

import tarfile
from dataclasses import replace
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

import numpy as np

from dsp.arrays import Samples
from dsp.errors import InputError
from instruments.files.flags import Flags
from instruments.files.samples.recording import MOST_CHANNELS, Recording, SampleFormat, stream
from instruments.files.text import first_bytes, note, opened

MOST_XML_BYTES = 20_000_000
_ROOT = b"<RS_IQ_TAR_FileFormat"
_RAILS = {"int8": "<i1", "int16": "<i2", "int32": "<i4", "float32": "<f4", "float64": "<f8"}


def open_iq_tar(path: Path, flags: Flags) -> Recording | None:
    """The samples in volts, from an archive or from its unpacked data; None for another file."""
    if first_bytes(path)[257:262] == b"ustar":
        return _from_archive(path, flags)
    parts = path.name.rsplit(".", 3)  # NAME.complex.1ch.float32
    beside = path.with_name(f"{parts[0]}.xml")
    if len(parts) < 4 or parts[3] not in _RAILS or not beside.is_file():
        return None
    with opened(beside, MOST_XML_BYTES) as file:
        xml = file.read()
    return _recording(path, _fields(xml, beside), flags) if _ROOT in xml else None


def _from_archive(path: Path, flags: Flags) -> Recording | None:
    try:
        with opened(path) as file, tarfile.open(fileobj=file, mode="r:") as archive:
            members = {PurePosixPath(each.name).name: each for each in archive if each.isreg()}
            names = [n for n in members if n.lower().endswith(".xml") and not n.startswith("._")]
            if len(names) != 1:
                return None
            file.seek(members[names[0]].offset_data)
            xml = file.read(min(members[names[0]].size, MOST_XML_BYTES))
    except tarfile.TarError:
        raise InputError(f"{path} is a tar archive that is damaged or cut short") from None
    if _ROOT not in xml:
        return None
    fields = _fields(xml, path)
    data = members.get(PurePosixPath(fields.get("DataFilename", "")).name)
    if data is None:
        raise InputError(f"{path} is an R&S iq.tar without the data file that its XML names")
    return _recording(path, fields, flags, data.offset_data, data.size)


def _fields(xml: bytes, source: Path) -> dict[str, str]:
    """The text of the root's own elements, and the centre frequency from wherever it stands."""
    try:
        if b"<!ENTITY" in xml:
            raise ValueError("it defines entities")
        root = ElementTree.fromstring(xml)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{source}: the XML of this R&S iq.tar is damaged: {error}") from None
    elements = [*root.findall(".//{*}CenterFrequency")[:1], *root]
    return {each.tag.rpartition("}")[2]: (each.text or "").strip() for each in elements}


def _recording(
    path: Path, fields: dict[str, str], flags: Flags, offset: int = 0, length: int | None = None
) -> Recording:
    def number(name: str, default: float) -> float:
        try:
            if 0 <= (value := float(fields.get(name) or default)) < 1e18:
                return value
        except ValueError:
            pass
        raise InputError(f"{path}: {name} should be a number from 0 up, not {fields[name]!r:.40}")

    form, kind = fields.get("Format", "").lower(), fields.get("DataType", "").lower()
    channels = int(number("NumberOfChannels", 1))
    if form not in ("complex", "real", "polar") or kind not in _RAILS:
        raise InputError(f"{path}: an R&S iq.tar of {form!r:.20} {kind!r:.20} samples is not read")
    if not 1 <= channels <= MOST_CHANNELS:
        raise InputError(f"{path}: NumberOfChannels should be 1 to {MOST_CHANNELS}")
    stored = SampleFormat(f"{form} {kind} iq.tar", _RAILS[kind], form != "real")
    raw = stream(
        path, stored, offset=offset, length=length, channels=channels, channel=flags.channel
    )
    stated = int(number("Samples", 0)) or raw.count
    if stated != raw.count:
        note(f"{path} states {stated:,} samples and holds {raw.count:,}; reading the fewer")
    # The factor is in volts a count, and `stream` has scaled the counts to ±1.
    volts = number("ScalingFactor", 1) * (2.0 ** (int(kind[3:]) - 1) if kind[0] == "i" else 1)

    def read(start: int, count: int) -> Samples:
        samples = raw.read(start, count)
        with np.errstate(all="ignore"):  # `chunks` refuses what is not finite
            return volts * (
                samples.real * np.exp(1j * samples.imag) if form == "polar" else samples
            )

    return replace(
        raw,
        count=min(stated, raw.count),
        read=read,
        sample_rate=number("Clock", 0) or None,
        centre_frequency=number("CenterFrequency", 0) or None,
        full_scale=raw.full_scale and raw.full_scale * volts * (1 - 1e-6),
    )
