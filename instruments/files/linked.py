"""Putting the data of the files that a `[link]` table names into that table."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dsp.errors import InputError, nearest_hint
from dsp.noise.models import Measured
from dsp.noise.recorded import Recorded
from dsp.spec import SpecError
from instruments.files.examples import locate
from instruments.files.flags import Flags
from instruments.files.text import note


def resolve_files(link: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A copy of the table that needs no file. Relative paths start at `folder`.

    The keys that say how to read a file are used up; `file` stays, as a name.

    >>> link = resolve_files({"noise": {"kind": "apd", "file": "example:class-b"}}, Path())
    >>> link["noise"]["file"], len(link["noise"]["levels_db"])
    ('example:class-b', 31)
    """
    resolved = dict(link)
    if _names_a_file(link.get("noise"), "apd", "levels_db"):
        with _blamed_on("noise"):
            resolved["noise"] = _noise(link["noise"], folder)
    elif isinstance(link.get("noise"), Mapping) and link["noise"].get("kind") == "recording":
        with _blamed_on("noise"):
            resolved["noise"] = _recording(link["noise"], folder)
    if isinstance(link.get("channel"), list | tuple):
        resolved["channel"] = list(link["channel"])
        for index, element in enumerate(link["channel"]):
            if _names_a_file(element, "touchstone", "frequency"):
                with _blamed_on(f"channel.{index}"):
                    resolved["channel"][index] = _response(element, folder)
    return resolved


def _names_a_file(table: Any, kind: str, data: str) -> bool:
    unread = isinstance(table, Mapping) and "file" in table and data not in table
    return unread and table.get("kind", kind) == kind


def _noise(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    from dsp.noise.bursts import burst_length
    from instruments.files.readers.apd import read_apd

    flags = {key: value for key, value in table.items() if key in Flags.model_fields}
    own = {key: value for key, value in table.items() if key not in (*flags, "file")}
    for key in own.keys() - Measured.model_fields.keys():
        known = [*Flags.model_fields, *Measured.model_fields]
        raise SpecError(key, f"unknown key; {nearest_hint(key, known)}")
    example = str(table["file"]).startswith("example:")
    apd = read_apd(table["file"] if example else _path(table, folder), **flags)
    surveyed: dict[str, Any] = {"bandwidth": apd.bandwidth} if apd.bandwidth else {}
    with suppress(InputError):  # `bench apd show` says why there is none
        surveyed["burst_length"] = float(f"{burst_length(apd).seconds:.4g}")
    return Measured.from_apd(apd).table() | surveyed | own


def _recording(table: Mapping[str, Any], folder: Path) -> Recorded:
    """The noise itself, since a table cannot hold its samples.

    A run's record names its recording, and stays readable when that file is gone.
    """
    from instruments.files.readers.recordings import open_recording

    noise = Recorded(**table) if "digest" in table else _read_recording(table, folder)
    if noise.file and not ("digest" in table and noise.is_loaded):
        file, flags = noise.file, dict(noise.reading)
        noise.read_with(lambda: open_recording(file, **flags).samples())
    return noise


def _read_recording(table: Mapping[str, Any], folder: Path) -> Recorded:
    from instruments.files.readers.recordings import open_recording

    if "file" not in table:
        raise SpecError("file", "is missing")
    flags = {key: value for key, value in table.items() if key not in ("kind", "file")}
    path = _path(table, folder).absolute()
    recording = open_recording(path, **flags)
    if not recording.sample_rate:
        raise InputError(f"{path} does not state its sample rate; give sample_rate")
    reading = [
        (key, tuple(each) if isinstance(each, list) else each) for key, each in flags.items()
    ]
    samples, rate = recording.samples(), recording.sample_rate
    if (clipped := recording.count_clipped(samples)) > 3:
        note(f"{path}: {clipped:,} values are clipped, so the site's impulses were larger")
    return Recorded.from_samples(samples, rate, file=str(path), reading=reading)


def _response(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    from instruments.files.readers.touchstone import read_touchstone

    keys = {key: value for key, value in table.items() if key != "file"}
    for key in keys.keys() & {"path", "gain_db", "phase_deg"}:
        raise SpecError(key, "cannot go with file")
    return read_touchstone(_path(table, folder), **keys).table()


def _path(table: Mapping[str, Any], folder: Path) -> Path:
    if not isinstance(table["file"], str | Path):
        raise InputError(f"should be a path in quotes, not {table['file']!r:.40}")
    return locate(table["file"], folder)


@contextmanager
def _blamed_on(table: str) -> Iterator[None]:
    """Name the key in an error, and speak of keys where a reader speaks of flags."""
    try:
        yield
    except SpecError as error:
        raise SpecError(f"link.{table}.{error.key}".rstrip("."), error.reason) from None
    except InputError as error:
        reason = re.sub(r"(?<= )--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), str(error))
        raise SpecError(f"link.{table}.file", reason) from None
