"""A measurement made elsewhere, whichever of the two kinds it is."""

from __future__ import annotations

import re
from pathlib import Path

from dsp.errors import InputError
from instruments.files.flags import Flags
from instruments.files.inspection import kind_of
from instruments.files.readers.error_rates import ErrorRates, rates_from_table
from instruments.files.readers.rate_columns import curve_names
from instruments.files.readers.recordings import holds_samples
from instruments.files.readers.touchstone import is_touchstone
from instruments.files.readers.traces import SavedTrace, trace_to_judge
from instruments.files.tables.reader import read_tables
from instruments.files.tables.table import only_table
from instruments.files.text import note

_SCHEME = re.compile("[apfm]sk|qam|pam|prs|ook", re.IGNORECASE)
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
    names = [] if flags.channel or flags.columns else curve_names(table, frames)
    named = [name for name in names if _names_scheme(name, scheme)]
    if len(names) > 1 and len(named) == 1 and all(map(_SCHEME.search, names)):
        note(f"{path} holds several curves; reading {named[0]}. --channel chooses another")
        flags = flags.model_copy(update={"channel": named[0]})
    return rates_from_table(table, flags, frames)


def _names_scheme(heading: str, scheme: str) -> bool:
    """Whether a heading names a scheme, either way round.

    >>> _names_scheme("BER 16-QAM", "qam16"), _names_scheme("oqpsk", "qpsk")
    (True, False)
    """
    family, size = scheme.rstrip("0123456789"), re.sub(r"\D", "", scheme)
    spellings = rf"{family}[ _-]?{size}|{size}[ _-]?{family}" if size else family
    return bool(re.search(rf"(?<![a-z\d])({spellings})(?![a-z\d])", heading.lower()))
