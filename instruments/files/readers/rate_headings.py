"""What one column of an error-rate table could hold. Its values decide, and then its heading."""

from __future__ import annotations

import functools
import re
import unicodedata

import numpy as np

from instruments.files.tables.cells import factor_in
from instruments.files.tables.table import Column, Table

FRAME = r"(?:frame|block|packet|pkt|word|message)"
LOST = rf"(?:\b(?:n|num|bit|{FRAME})*err|fehler|\b(?:los[st]|fail|bad|miss)|^[bf]e$)"
ARRIVED = r"\b(?:receiv|rx\b|ok\b|good|decoded|deliver|success)"
SENT = rf"(?:bits|{FRAME}s|(?:bit|{FRAME}) count|^(?:n( {FRAME})?|total|fra|sent|tx|transmitted)$)"

_RATE = r"(?:rate|ratio|prob\w*)"
_QUANTITY = re.compile(
    rf"\b(?:(?P<arrived>psr|pdr|prr|fsr|(?:success|delivery|reception) {_RATE}"
    rf"|{FRAME}s {ARRIVED}\w*|{ARRIVED}\w* {FRAME}s|{FRAME} success)"
    rf"|(?P<frames>[fpw]er(?:sim)?|bler|cwer|plr|{LOST}\w* {FRAME}s"
    rf"|\w*{FRAME}s? ?(?:err|los[st]|fail)\w*(?: {_RATE})?)"
    rf"|(?P<symbols>ser|sym\w* err\w* {_RATE})"
    rf"|(?P<bits>ber|p ?[be]|teb|err\w* {_RATE}|{_RATE} of (?:bit )?err\w*))\b"
)
_PLAIN_WORDS = r"\b(?:measured|sim(?:ulat\w+)?|est|percent|each cent|pct)\b"
_NO_NAME = re.compile(
    rf"{_QUANTITY.pattern}|\w*(?:{LOST}|{ARRIVED}|{SENT}|{FRAME})\w*"
    rf"|{_PLAIN_WORDS}|\b(?:bit|total|n|num|number|of|count|sent|{_RATE})\b"
)
TALLIES = "slips", "lost bits", "false frames"  # what an error rate leaves out
_OF_A_RUN = *TALLIES, "status", "note", "clumping", "repeated", "inverted bits", "rotated bits"
PERCENT = r"%|\b(?:p(?:er|our|ro) ?[cz]ent(?:age)?|pct)\b"
_THEORY = r"theor|predict|analyt|\b(?:ideal|expected|th)\b"
_READING = r"\w* ?time|elapsed|seconds|temp\w*( [cfk])?|evm( rms)?|code|\w* ?iter\w*|lock(ed)?|sync"
_JOINTS = re.compile(r"(?<=[a-z])(?=[A-Z\d])|(?<=[A-Z]{3})(?=[a-z]{2}|\d)")
_EACH = re.compile(r"(?:(?<=[ _(])|^(?!per_))[Pp]er[ _-](?!pct|percent)(?=[A-Za-z]{2})")
_NO_COUNT = re.compile(rf"(?i)(bits|{FRAME}s)(/|[ _]?per[ _]?)({FRAME}|sym|sec|s\b)")
_NO_SCALE = re.compile(r"\d ?(?:%|percent)|PPM|(?<![(\[])ppm|[kMG] ?bits?")


@functools.lru_cache(maxsize=1024)
def words(heading: str) -> str:
    """A heading in lower-case words, where "per" can only be a packet error ratio."""
    spaced = _EACH.sub("each ", _JOINTS.sub(" ", heading))
    return re.sub(r"[\W_]+", " ", spaced.lower()).strip()


def says(column: Column, pattern: str) -> bool:
    return bool(re.search(pattern, words(column.name)))


def name_in(column: Column) -> str:
    """The words of a heading that tell its curve from others, as "unit a" of "BER (unit A)"."""
    return " ".join(_NO_NAME.sub("", words(column.name)).split())


def quantity(column: Column) -> str | None:
    """What a heading's ratio is of. An abbreviation comes before a phrase, and then the first."""
    matches = _QUANTITY.finditer(words(column.name))
    match = min(matches, key=lambda each: " " in each[0], default=None)
    return match.lastgroup if match else None


def is_bare(column: Column) -> bool:
    """Whether the heading is no more than a ratio's, as "BER" or "measured" is."""
    return not re.sub(_PLAIN_WORDS, "", _QUANTITY.sub("", words(column.name), count=1)).strip()


def divisor(column: Column) -> float:
    """What makes a ratio of the column. Where it is one already, "35 %" and "PPM" are names."""
    name = column.name.replace("_", " ")
    if np.count_nonzero(column.values > 1) < 2:
        name = _NO_SCALE.sub("", name)
    is_percent = re.search(PERCENT, unicodedata.normalize("NFKC", name).lower() + column.cell_unit)
    return 100 if is_percent else factor_in(name)


def multiplier(column: Column, errors: Column | None = None) -> float:
    """What makes a count of the column. "(1e6)" is a name if it heads unscaled errors too."""
    shared = re.findall(r"[(\[].*", errors.name) if errors and errors.factor == 1 else []
    return factor_in(re.sub(r"PPM|(?<![(\[])ppm", "", column.name.replace("".join(shared), "")))


def holds_ratios(column: Column) -> bool:
    """Whether the values lie in 0..1, but for a slip. A column of NaN is a curve that failed."""
    known = column.known / divisor(column)
    if not len(known):
        return bool(column.marks) and not column.words
    inside = (known >= 0) & (known <= 1)
    return bool(inside.all() or (inside.mean() > 0.7 and np.any(known[inside] % 0.05 > 1e-9)))


def holds_counts(column: Column) -> bool:
    """Whether the values are whole numbers, and the heading says of what."""
    known = column.known
    if not says(column, f"{LOST}|{ARRIVED}|{SENT}") or _NO_COUNT.search(column.name):
        return False
    if column.unit and not says(column, f"err|bits|{FRAME}|sent"):  # as "path loss (dB)"
        return False
    if multiplier(column) > 1:  # as Mbits, but not as "errors (x1e-6)"
        is_ratio = quantity(column) or re.search(r"-\d|ppm|‰", column.name)
        return not (is_ratio or (np.all(known <= 1) and falls(known)))
    if np.all((known >= 0) & (known <= 1)):
        is_named = says(column, _RATE) or (quantity(column) and not says(column, FRAME))
        return len(known) > 0 and column.is_count and not is_named
    is_percent = divisor(column) == 100 and known.max() <= 100
    return bool(np.mean(known == abs(np.round(known))) > 0.5) and not is_percent


def is_theory(column: Column) -> bool:
    return says(column, _THEORY)


def is_reading(column: Column) -> bool:
    """Whether the heading names another quantity, or ends in a unit that no ratio has."""
    endings = tuple(mark + column.unit.lower() for mark in "([_")
    has_unit = column.unit not in ("", "%") and column.name.lower().rstrip(")]").endswith(endings)
    return has_unit or bool(re.fullmatch(_READING, name_in(column)))


def names_scheme(column: Column, scheme: str) -> bool:
    """Whether the heading names a scheme either way round, as "16-QAM" does qam16."""
    family, _, size = words(scheme).partition(" ")
    spellings = f"{family} {size}", f"{size} {family}", size + family
    return any(f" {each.strip()} " in f" {words(column.name)} " for each in spellings)


def is_a_runs(table: Table) -> bool:
    """Whether a run wrote the table, so that the meaning of all its columns is known."""
    names = {column.name for column in table.columns}
    return any({rate, f"{rate}_low", f"{rate}_high", "status"} <= names for rate in ("ber", "fer"))


def is_tally(column: Column) -> bool:
    """Whether it is one of the columns that a run writes beside its count."""
    return words(column.name) in _OF_A_RUN and not np.any((column.known > 0) & (column.known < 1))


def falls(values: np.ndarray) -> bool:
    """Whether the values end far below their start, as error rates do."""
    third = max(len(values) // 3, 1)
    return bool(values[:third].sum() > 3 * values[-third:].sum())
