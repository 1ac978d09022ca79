"""A measurement made elsewhere, whichever of the two kinds it is."""

from __future__ import annotations

from pathlib import Path

from dsp.errors import InputError
from instruments.files.flags import Flags
from instruments.files.inspection import kind_of
from instruments.files.readers.error_rates import ErrorRates, rates_from_table
from instruments.files.readers.recordings import holds_samples
from instruments.files.readers.touchstone import is_touchstone
from instruments.files.readers.traces import SavedTrace, trace_to_judge
from instruments.files.tables.reader import read_tables
from instruments.files.tables.table import only_table

_OTHER_KINDS = {
    "apd": "an APD; `bench apd` reads it",
    "recording": "samples in time; `bench snr` reads them",
    "touchstone": "a network; name it in a [[link.channel]] of kind touchstone",
}


def read_measurement(
    path: Path, flags: Flags, scheme: str, frames: bool = False
) -> ErrorRates | SavedTrace:
    """An error curve or a trace. Of curves that are all named after schemes, that of `scheme`.

    Of a table that has both, it reads the BER; or with `frames`, the FER.
    """
    if holds_samples(path):
        raise InputError(f"{path} is a recording; `bench snr` and `bench apd` read it")
    tables = [] if is_touchstone(path) else read_tables(path, flags)
    kind = kind_of(tables, flags) if tables else "touchstone"
    if kind == "trace":
        return trace_to_judge(tables, flags)
    if kind in _OTHER_KINDS and not (tables and (flags.columns or flags.axis)):
        hint = ". If they are error rates after all, give --axis" if kind == "apd" else ""
        other = _OTHER_KINDS[kind]
        raise InputError(f"{path} holds no error rates and no trace, but {other}{hint}")
    table, flags = only_table(tables, flags)
    return rates_from_table(table, flags, frames, scheme)
