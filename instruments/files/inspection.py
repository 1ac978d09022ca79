"""Telling what a file holds, with a few figures by which to see that it was read aright."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from dsp.noise.apd import APD
from instruments.files.examples import locate
from instruments.files.flags import Flags
from instruments.files.readers import error_rates, rate_columns, traces
from instruments.files.readers.apd_columns import is_apd
from instruments.files.readers.apd_table import apd_from_table
from instruments.files.readers.recordings import open_binary
from instruments.files.readers.touchstone import is_touchstone, read_network
from instruments.files.samples import ntia
from instruments.files.samples.recording import Recording
from instruments.files.tables.oscilloscope import is_waveform, waveform_from_table
from instruments.files.tables.reader import read_tables
from instruments.files.tables.table import Table, evenly_spaced, only_table
from instruments.files.text import PathLike

Facts: TypeAlias = dict[str, Any]

_FRAME_WORDS = ("fer", "frame_errors", "frames")


def inspect_file(path: PathLike, **flags: Any) -> Facts:
    """A file's `kind`, its number of `points`, and what else is worth knowing of that kind.

    >>> facts = inspect_file("example:class-b")
    >>> facts["kind"], facts["points"]
    ('apd', 31)
    """
    file, known = locate(path), Flags(**flags)
    if is_touchstone(file):
        return _network(file)
    if dataset := ntia.sensor_dataset(file):
        return _apd(ntia.read_sensor_apd(dataset, known)) | _several(ntia.channel_names(dataset))
    if recording := open_binary(file, known):
        return _recording(recording)
    tables = read_tables(file, known)
    kind = "ber" if known.axis else kind_of(tables, known)
    if kind == "trace":
        return _trace(tables, known)
    table, known = only_table(tables, known)
    if kind == "recording":
        return _recording(waveform_from_table(table, known))
    if kind == "apd":
        return _apd(apd_from_table(table, known))
    if kind == "ber":
        return _error_rates(table, known)
    return {"kind": kind, "points": len(table.lines), "columns": [c.title for c in table.numeric]}


def kind_of(tables: Sequence[Table], flags: Flags) -> str:
    """One of recording, ber, apd and trace, by flags, headings or else values; or just table."""
    table = max(tables, key=lambda each: len(each.lines))
    said = {
        "apd": flags.probability or flags.samples,
        "trace": flags.frequency_unit,
        "recording": flags.sample_rate,
    }
    is_against_power = rate_columns.is_against_power(table)  # its curves may be named "25 kHz"
    headed = {
        "ber": rate_columns.is_error_rates(table) and not traces.is_spectrum(table),
        "apd": is_apd(table),
        "recording": is_waveform(table) and not is_against_power,
        "trace": traces.is_trace(table) and not is_against_power,
    }
    for signs in (said, headed):
        for kind, sign in signs.items():
            if sign:
                return kind
    return _kind_by_values([column.values[np.isfinite(column.values)] for column in table.numeric])


def _kind_by_values(columns: list[np.ndarray]) -> str:
    if len(columns) < 2 or min(map(len, columns)) < 2:
        return "table"
    for values in columns[:2]:
        ordered = np.all(values[1:] <= values[:-1]) or np.all(values[1:] >= values[:-1])
        if ordered and values.min() >= 0 and not evenly_spaced(values) and values.max() <= 100:
            if values.max() <= 0.5:  # no receiver does worse than a coin
                return "ber"
            if values.min() < values.max() / 100:
                return "apd"
    first = columns[0]
    if len(first) > 20 and evenly_spaced(first, 0.2):
        if first.min() >= 1 and np.median(columns[1]) < -20:  # levels against kHz, MHz or GHz
            return "trace"
        return "trace" if first.max() >= 1e5 else "recording" if first.max() < 1 else "table"
    return "table"


def _several(names: Sequence[str]) -> Facts:
    return {"channels": list(names)} if len(names) > 1 else {}


def _apd(apd: APD) -> Facts:
    return {
        "kind": "apd",
        "points": len(apd.levels_db),
        "unit": apd.unit,
        "lowest_db": float(apd.levels_db[0]),
        "highest_db": float(apd.levels_db[-1]),
        "rms_db": apd.rms_db,
        "samples": apd.samples,
        "bandwidth_hz": apd.bandwidth,
        "overloaded": apd.overloaded,
    }


def _recording(recording: Recording) -> Facts:
    power, rate = recording.mean_power(), recording.sample_rate
    return {
        "kind": "recording",
        "points": recording.count,
        "format": recording.format,
        "complex": recording.is_complex,
        "sample_rate_hz": rate,
        "seconds": recording.count / rate if rate else None,
        "centre_hz": recording.centre_frequency,
        "rms": math.sqrt(power),
        "rms_db": 10 * math.log10(power) if power else -math.inf,
    }


def _trace(tables: Sequence[Table], flags: Flags) -> Facts:
    trace = traces.trace_from_tables(tables, flags)
    peak = np.nanargmax(trace.level)
    return {
        "kind": "trace",
        "points": len(trace.level),
        "name": trace.name,
        "unit": trace.unit,
        "start_hz": float(trace.frequency[0]),
        "stop_hz": float(trace.frequency[-1]),
        "peak_db": float(trace.level[peak]),
        "peak_hz": float(trace.frequency[peak]),
        "bandwidth_hz": trace.resolution_bandwidth,
    } | _several(traces.trace_names(tables, flags))


def _error_rates(table: Table, flags: Flags) -> Facts:
    names = [] if flags.columns else rate_columns.curve_names(table)
    if names[1:] and not flags.channel:
        flags = flags.model_copy(update={"channel": names[0] if names[0].isdecimal() else "1"})
    rates = error_rates.rates_from_table(table, flags, use="listed")
    counted = ~np.isnan(rates.bits)
    rate, errors, trials = _FRAME_WORDS if rates.counts_frames else ("ber", "errors", "bits")
    return {
        "kind": rate,
        "points": len(rates.ber),
        "name": rates.name,
        "axis": rates.axis,
        "used": rates.columns,
        "not_used": list(rates.unused) or None,
        "lowest_db": float(rates.axis_db[0]),
        "highest_db": float(rates.axis_db[-1]),
        f"least_{rate}": min(rates.ber[rates.ber > 0].tolist(), default=None),
        errors: int(rates.errors[counted].sum()) if counted.any() else None,
        trials: int(rates.bits[counted].sum()) if counted.any() else None,
    } | _several(list(dict.fromkeys(rates.curves)) or names)


def _network(path: Path) -> Facts:
    frequency, matrix = read_network(path)
    facts = {
        "kind": "touchstone",
        "points": len(frequency),
        "ports": matrix.shape[-1],
        "start_hz": float(frequency[0]),
        "stop_hz": float(frequency[-1]),
    }
    if matrix.shape[-1] == 2:
        gain_db = 20 * np.log10(np.maximum(abs(matrix[:, 1, 0]), 1e-15))
        facts |= {"s21_highest_db": float(gain_db.max()), "s21_lowest_db": float(gain_db.min())}
    return facts
