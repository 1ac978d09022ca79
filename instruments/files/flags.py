"""What a user may say about a file that does not say it itself."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from dsp.errors import InputError
from dsp.spec import Spec
from dsp.units import Hertz, parse_quantity
from instruments.files.text import note


def _listed(columns: Any) -> Any:
    if isinstance(columns, str):
        columns = columns.split(",")
    if isinstance(columns, list | tuple):
        return tuple(str(column).strip() for column in columns)
    return columns


def _whole(count: Any) -> Any:
    return parse_quantity(count, "") if isinstance(count, str) else count


Label = Annotated[str, BeforeValidator(str)]


class Flags(Spec):
    """The keywords of every reader. On the command line `level_unit` is `--level-unit`."""

    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: Label | None = None
    columns: Annotated[tuple[str, ...], BeforeValidator(_listed)] | None = None
    channel: Label | None = None
    variable: Label | None = None
    capture: Label | None = None
    level_unit: str | None = None
    frequency_unit: str | None = None
    probability: Literal["fraction", "percent", "counts"] | None = None
    samples: Annotated[int, BeforeValidator(_whole), Field(ge=1, le=10**18)] | None = None
    bandwidth: Annotated[Hertz, Field(gt=0)] | None = None
    sample_format: str | None = None
    sample_rate: Annotated[Hertz, Field(gt=0)] | None = None
    axis: Literal["snr", "ebn0", "esn0", "cn0", "dbm"] | None = None


def choose_channel(source: object, names: Sequence[str], wanted: str | None) -> int:
    """The index of the channel with that name or number (1 is first); by default, the first."""
    if wanted is None:
        if len(names) > 1:
            note(f"{source} holds {listed(names)}; reading {names[0]}. --channel chooses another")
        return 0
    index = find_name(names, wanted)
    if index is None:
        raise InputError(
            f"{source} has no channel {wanted!r:.40}; give --channel one of {listed(names)}"
        )
    return index


def listed(names: Sequence[str]) -> str:
    """Names for a message, with the middle of a long list left out."""
    return ", ".join(names if len(names) <= 8 else [*names[:3], "...", names[-1]])


def asks_for_iq(channel: str | None) -> bool:
    """Whether `--channel` says that two channels are I and Q."""
    return (channel or "").lower() == "iq"


def find_name(names: Sequence[str], wanted: str) -> int | None:
    """Find a name, whatever its case and spaces, or else its number (1 is first).

    >>> find_name(["CH1", "CH3"], "ch 3"), find_name(["CH1", "CH3"], "1")
    (1, 0)
    """
    folded = ["".join(name.casefold().split()) for name in names]
    wanted = "".join(wanted.casefold().split())
    if wanted in folded:
        return folded.index(wanted)
    numbers = [re.sub("^(ch|channel|trace)", "", name) for name in folded]
    if all(number.isdecimal() for number in numbers):  # 2 is CH2, even where CH1 was off
        wanted = re.sub("^(ch|channel|trace)", "", wanted)
        return numbers.index(wanted) if wanted in numbers else None
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    return None
