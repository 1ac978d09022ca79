"""The causes of a loss in words, the same in the terminal and in the report."""

from __future__ import annotations

import math

from bench.results.descriptions import quantity, sentence, stated
from bench.results.record import Record
from procedures.results import CAUSE

_MAIN, _SHARE, _REST = "main_cause", "loss from ", "unexplained rest"
_LEAST_DB = 0.01


def main_cause(record: Record) -> str:
    """A sentence on the cause that costs most, if the run found one."""
    if not (main := record.results.get(_MAIN)):
        return ""
    if main.value == _REST:
        return sentence(f"The main cause was not found: {main.note}")
    if not (share := record.results.get(f"{_SHARE}{main.value}")):
        return sentence(f"Main cause: {main.value}" + f" ({main.note})" * bool(main.note))
    cost = quantity(share.value, share.unit)
    if share.interval:  # it was counted, and not worked out from a capture
        bound = f"at least {cost}" if share.value else "more than these points can show"
        cost = bound if math.isinf(share.interval[1]) else stated(share)
        return f"Main cause: {main.value}, which costs {cost} {share.note}."
    return f"Main cause: {main.value} ({share.note}), which alone would cost {cost}."


def negligible(record: Record) -> dict[str, str]:
    """The results of the causes that cost nothing to speak of, each with the cause's name."""
    return {
        name: name.removeprefix(_SHARE)
        for name, result in record.results.items()
        if result.of == CAUSE.name
        and isinstance(result.value, float)
        and max(map(abs, result.interval or [result.value])) < _LEAST_DB
    }


def negligible_note(record: Record) -> str:
    names = ", ".join(negligible(record).values())
    return names and f"Less than {_LEAST_DB:g} dB each: {names}."
