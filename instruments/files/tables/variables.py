"""Files of named arrays: NumPy's .npz and MATLAB's .mat. They hold a recording or a table."""

from __future__ import annotations

import math
import re
import warnings
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dsp.errors import InputError
from instruments.files.flags import Flags, find_name
from instruments.files.samples.matlab import read_matlab
from instruments.files.samples.npy import recording_of_array
from instruments.files.samples.recording import Recording
from instruments.files.tables.cells import unit_in
from instruments.files.tables.table import Column, Table, evenly_spaced
from instruments.files.text import first_bytes, note, opened

MOST_UNPACKED_BYTES = 400_000_000
_MOST_VARIABLES = 1000
_MOST_CURVES = 64
_TIMES = ("t", "time")
_RATE = re.compile(r"f_?s|samp(le|ling)?_?(rate|freq(uency)?)(_?hz)?", re.IGNORECASE)
_STEP = re.compile(r"xdelta|dt|tinterval", re.IGNORECASE)  # vector signal analyzers; PicoScope
_CENTRE = re.compile(r"inputcenter|cent(er|re)_?freq(uency)?(_?hz)?", re.IGNORECASE)


@dataclass(frozen=True)
class Variables:
    source: Path
    arrays: dict[str, np.ndarray]
    scalars: dict[str, float]
    others: tuple[str, ...] = ()  # those that are no plain arrays, such as structures

    @property
    def listing(self) -> str:
        return ", ".join(list(self.arrays)[:12])

    def scalar(self, name: re.Pattern[str]) -> float | None:
        """The positive value of the scalars with such a name, if they agree."""
        found = {value for key, value in self.scalars.items() if name.fullmatch(key)}
        return value if len(found) == 1 and 1e-18 < (value := found.pop()) < 1e18 else None

    @property
    def sample_rate(self) -> float | None:
        step = self.scalar(_STEP)
        return self.scalar(_RATE) or (step and float(f"{1 / step:.12g}"))


def has_variables(path: Path) -> bool:
    head = first_bytes(path)
    if head.startswith(b"PK\x03\x04"):
        return head[30 : 30 + int.from_bytes(head[26:28], "little")].endswith(b".npy")
    return head.startswith(b"MATLAB 5.0") or head[124:128] in (b"\0\x01IM", b"\x01\0MI")


def read_variables(path: Path) -> Variables:
    """The numbers in the file. Nothing is unpickled, and its size is checked before it is read."""
    is_npz = first_bytes(path, 2) == b"PK"
    with opened(path, MOST_UNPACKED_BYTES) as file, warnings.catch_warnings(action="ignore"):
        try:
            found, others = (
                _from_npz(file) if is_npz else read_matlab(file.read(), MOST_UNPACKED_BYTES)
            )
            if len(found) > _MOST_VARIABLES:
                raise OverflowError
        except OverflowError:
            raise InputError(
                f"{path} unpacks past the limit of {MOST_UNPACKED_BYTES / 1e6:.0f} MB or "
                f"{_MOST_VARIABLES:,} variables; save a long recording as .npy or SigMF"
            ) from None
        except Exception:  # a damaged file fails in as many ways as it has parts
            raise InputError(f"{path} is a damaged {'.npz' if is_npz else '.mat'} file") from None
    arrays = {name: array.squeeze() for name, array in found.items() if array.size > 1}
    if not arrays:
        inside = f"; save the arrays in {', '.join(others[:8])} on their own" if others else ""
        raise InputError(f"{path} holds no plain array of numbers{inside}")
    scalars = {name: float(array.real.item()) for name, array in found.items() if array.size == 1}
    return Variables(path, arrays, scalars, tuple(others))


def _from_npz(file: BinaryIO) -> tuple[dict[str, np.ndarray], list[str]]:
    archive, found, others = zipfile.ZipFile(file), {}, []
    members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
    if sum(member.file_size for member in members) > MOST_UNPACKED_BYTES:
        raise OverflowError
    for member in members:
        name = member.filename.removesuffix(".npy")
        with archive.open(member) as part:
            shape, _, dtype = {
                1: np.lib.format.read_array_header_1_0,
                2: np.lib.format.read_array_header_2_0,
            }[np.lib.format.read_magic(part)[0]](part)
            if dtype.kind not in "iufc":
                others.append(name)
                continue
            if math.prod(shape) * dtype.itemsize > member.file_size:
                raise ValueError("an array is cut short")
            part.seek(0)
            found[name] = np.lib.format.read_array(part, allow_pickle=False)
    return found, others


def recording_of(variables: Variables, flags: Flags) -> Recording | None:
    """The array that is named, else the only one or the only complex one; None for a table."""
    arrays, source = variables.arrays, variables.source
    names = [name for name in arrays if arrays[name].dtype.kind == "c"] or list(arrays)
    if flags.variable is not None:
        if (index := find_name(list(arrays), flags.variable)) is None:
            raise InputError(f"{source} has no {flags.variable!r:.40}, but {variables.listing}")
        names = [list(arrays)[index]]
    elif len(names) > 1 and arrays[names[0]].dtype.kind != "c" and _shared_length(variables):
        return None
    if len(names) > 1:
        raise InputError(f"{source} holds {variables.listing}; choose one with --variable")
    if arrays.keys() - {names[0], *_TIMES} and flags.variable is None:
        note(f"{source} holds {variables.listing}; reading {names[0]}. --variable chooses another")
    recording = recording_of_array(source, lambda: arrays[names[0]], flags)
    rate, times = (
        variables.sample_rate,
        next((arrays[t] for t in _TIMES if t in arrays), np.empty(0)),
    )
    if not rate and times.shape == (recording.count,) and times.dtype.kind == "f":
        step = (float(times[-1]) - float(times[0])) / (len(times) - 1)
        rate = float(f"{1 / step:.12g}") if step > 0 and evenly_spaced(times) else None
    return replace(recording, sample_rate=rate, centre_frequency=variables.scalar(_CENTRE))


def _shared_length(variables: Variables) -> int | None:
    """The length of the longest real vector that another array matches."""
    real = [array for array in variables.arrays.values() if array.dtype.kind != "c"]
    lengths = (len(each) for each in real if each.ndim == 1)
    return max((n for n in lengths if sum(n in each.shape for each in real) > 1), default=None)


def table_of(variables: Variables) -> Table:
    """The vectors of one length as columns. A matrix gives a column for each of its curves."""
    length, source = _shared_length(variables), variables.source
    if length is None:
        raise InputError(
            f"{source} holds {variables.listing}, and a table needs real vectors of one length, "
            "named as EbN0 and BER are"
        )
    columns: list[Column] = []
    left_out = []
    for name, array in variables.arrays.items():
        fits = length in array.shape and array.ndim <= 2 and array.size <= length * _MOST_CURVES
        if not fits or array.dtype.kind == "c":
            left_out.append(name)
        elif array.shape == (length, length):
            raise InputError(f"{source}: {name} is square; save each curve as a vector")
        else:
            curves = np.atleast_2d(array if array.shape[-1] == length else array.T)
            for number, curve in enumerate(curves, 1):
                title = name if len(curves) == 1 else f"{name} {number}"
                # A variable that is called s or v is a letter, not a unit.
                unit = unit_in(name) if len(name) > 1 else ""
                columns.append(Column(len(columns) + 1, title, unit, curve.astype(float)))
    if left_out:
        note(f"{source}: left out, as they do not fit the other columns: {', '.join(left_out[:8])}")
    # What cannot be read may be the measurement, so it stays in view as an empty column.
    unread = [f"{name} ({variables.arrays[name].size} values, not {length})" for name in left_out]
    for title in unread + [f"{name} (no plain array)" for name in variables.others]:
        columns.append(Column(len(columns) + 1, title, "", np.full(length, math.nan)))
    settings = variables.scalars | {"sample rate": variables.sample_rate or math.nan}
    above = [[name, repr(value)] for name, value in settings.items()]
    return Table(str(source), columns, np.arange(1, length + 1), above, place="element")
