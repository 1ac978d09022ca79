"""Reading an APD from any file that holds one, and saving one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Samples
from dsp.noise.apd import APD, apd_of
from instruments.files.examples import locate
from instruments.files.flags import Flags
from instruments.files.readers.apd_columns import is_apd
from instruments.files.readers.apd_table import apd_from_table
from instruments.files.readers.recordings import open_binary
from instruments.files.samples.envelope import analytic_chunk
from instruments.files.samples.ntia import read_sensor_apd, sensor_dataset
from instruments.files.samples.recording import CHUNK_SAMPLES, Recording
from instruments.files.tables.oscilloscope import is_waveform, waveform_from_table
from instruments.files.tables.reader import read_tables
from instruments.files.tables.table import only_table
from instruments.files.text import PathLike, note
from instruments.files.writing import created

_CLIPPED = 4  # a record scaled to its peak touches full scale too, but once


def read_apd(path: PathLike, **flags: Any) -> APD:
    """Read an APD table or an NTIA sensor archive, or count the APD of a recording.

    `flags` settle what the file leaves open, as `level_unit="dBm"` or `channel=2`.

    >>> round(read_apd("example:class-a").rms_db, 1)
    60.0
    """
    file, known = locate(path), Flags(**flags)
    return replace(_read(file, known), label=_label(path, known))


def _read(path: Path, flags: Flags) -> APD:
    if dataset := sensor_dataset(path):
        return read_sensor_apd(dataset, flags)
    if recording := open_binary(path, flags):
        return apd_of_recording(recording, flags.bandwidth)
    table, flags = only_table(read_tables(path, flags), flags)
    if is_waveform(table) and not is_apd(table):
        return apd_of_recording(waveform_from_table(table, flags), flags.bandwidth)
    return apd_from_table(table, flags)


def recording_in(path: PathLike, **flags: Any) -> Recording | None:
    """The samples that `read_apd` would count; None if the file holds an APD."""
    file, known = locate(path), Flags(**flags)
    if sensor_dataset(file):
        return None
    if recording := open_binary(file, known):
        return recording
    table, known = only_table(read_tables(file, known), known)
    return waveform_from_table(table, known) if is_waveform(table) and not is_apd(table) else None


def _label(path: PathLike, flags: Flags) -> str:
    return Path(path).name + (f", channel {flags.channel}" if flags.channel else "")


def apd_of_recording(recording: Recording, bandwidth: float | None = None) -> APD:
    """Count a recording's APD in constant memory. Levels are powers in dB, with 1² at 0 dB."""
    clipped = 0

    def envelopes() -> Iterator[Samples]:
        nonlocal clipped
        for index, chunk in enumerate(recording.chunks()):
            clipped += recording.count_clipped(chunk)
            start = index * CHUNK_SAMPLES
            yield chunk if recording.is_complex else analytic_chunk(recording, start)

    if not recording.is_complex:
        note(f"{recording.source} holds real samples; their envelope is the analytic signal's")
    apd = apd_of(envelopes, bandwidth=bandwidth, label=recording.source)
    return replace(apd, overloaded=clipped >= _CLIPPED)


def write_apd(apd: APD, path: PathLike, *, overwrite: bool = False) -> Path:
    """Save an APD as a CSV file from which `read_apd` gives the same numbers."""
    settings = {
        "samples": apd.samples,
        "bandwidth_hz": apd.bandwidth,
        "mean_power_db": apd.power_db,
        "peak_power_db": apd.largest_db,
        "overloaded": "yes" if apd.overloaded else None,
    }
    columns = {f"level_{apd.unit}": apd.levels_db, "probability": apd.probability}
    if apd.crossing_rates is not None:
        columns["crossings_per_second"] = apd.crossing_rates
    lines = [f"# {name}: {value}" for name, value in settings.items() if value is not None]
    lines.append(",".join(columns))
    lines += [",".join(map(repr, row)) for row in np.column_stack([*columns.values()]).tolist()]
    with created(Path(path), overwrite) as file:
        file.write("".join(f"{line}\n" for line in lines).encode("ascii"))
    return Path(path)
