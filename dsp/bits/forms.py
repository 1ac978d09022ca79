"""Recognising the form of a DUT's bits, by reading them in each form until the sent ones appear."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from dsp.arrays import Bits, Integers
from dsp.bits.count import Count
from dsp.bits.following import check_bits
from dsp.bits.packing import SEPARATORS, unpack_bits
from dsp.bits.printed import PRINTABLE, hex_rows, is_text, lines_of, shown_line

CLEAR_AGREEMENT = 0.5  # a BER of a quarter; the wrong bit order can reach half as much

_TRIED_BITS = 4096
_MOST_BYTES_PER_BIT, _MOST_HEX_PER_BIT = 32, 2  # of output that is looked at
_BIT_BYTES = b"\x00\x0101" + SEPARATORS
_BIT_RUN = re.compile(rb"(?:[\x00\x01][ ,\t\r\n]*)+|(?:[01][ ,\t\r\n]*){16,}")
_LEAST_BITS = 64
_NUMBER = re.compile(rb"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?")
_LOG_LINE = re.compile(rb"[ -~]{6,}\r?\n")
_LEAST_REPEATS = 3


def holds_only_bits(output: bytes) -> bool:
    """Whether each byte is a bit, a printed bit or a separator."""
    return not output.translate(None, _BIT_BYTES)


def agreement(count: Count) -> float:
    """1 if every sent bit came back right, and 0 if no more did than by chance."""
    return (count.trials - 2 * count.errors) / max(count.trials + count.lost, 1)


def printed_bytes(output: bytes) -> bytes:
    """The bytes that a text gives in hex."""
    return b"".join(row.data for row in hex_rows(lines_of(output)))


def find_form(sent: Bits, output: bytes, skip: int, symmetries: Integers | None) -> str | None:
    """The form in which the output holds the sent bits, if any does.

    It is one of `unpack_bits`; or a packed one after "hex "; or a type of number after "soft ".

    >>> sent = np.random.default_rng(1).integers(0, 2, 2000, np.uint8)
    >>> find_form(sent, (sent - 0.5).astype("<f4").tobytes(), 0, None)
    'soft float32'
    """
    sent = sent[: skip + _TRIED_BITS]
    output = output[: _MOST_BYTES_PER_BIT * len(sent)]
    readings: dict[str, Callable[[], Bits]] = {}
    is_printed = is_text(output) and not holds_only_bits(output)
    printed = printed_bytes(output[: _MOST_HEX_PER_BIT * len(sent)]) if is_printed else b""
    for form in ("bytes", "bytes-lsb"):
        readings[form] = partial(unpack_bits, output, form)
        readings[f"hex {form}"] = partial(unpack_bits, printed, form)
    if holds_only_bits(output):
        readings["bits"] = partial(unpack_bits, output, "bits")
    for kind in ("float32", "float64", "int16", "int8"):
        readings[f"soft {kind}"] = partial(_signs, output, kind)
    if is_printed:
        readings["soft text"] = partial(_printed_signs, output)
    for form, read in readings.items():
        found = check_bits(sent, read()[: 2 * len(sent)], skip=skip, symmetries=symmetries)
        if agreement(found) > CLEAR_AGREEMENT:
            return form
    return None


def text_among_bits(output: bytes) -> str | None:
    """A line of the text that lies between bits which come one to a byte, or are printed."""
    text = _BIT_RUN.sub(b"\n", output)
    has_bits = len(output) - len(text) >= _LEAST_BITS
    is_log = len(text.translate(None, PRINTABLE)) < len(text) / 10  # which may be UTF-8
    return shown_line(text) if has_bits and is_log else None


def text_among_bytes(output: bytes) -> str | None:
    """A line that recurs among packed bits, but for its numbers, as random bytes never do."""
    by_ending: dict[bytes, list[bytes]] = {}
    for line in _LOG_LINE.findall(output):
        by_ending.setdefault(re.sub(rb"\d+", b"0", line)[-6:], []).append(line)
    lines = max(by_ending.values(), key=len, default=[])
    return shown_line(min(lines, key=len)) if len(lines) >= _LEAST_REPEATS else None


def _signs(output: bytes, kind: str) -> Bits:
    """An unsigned value's top bit reads as a sign too."""
    values = np.frombuffer(output, kind, len(output) // np.dtype(kind).itemsize)
    return (values < 0).astype(np.uint8)


def _printed_signs(output: bytes) -> Bits:
    values = np.array([float(number) for number in _NUMBER.findall(output)] or [0.0])
    middle = values.mean() if values.min() >= 0 else 0.0
    return (values > middle).astype(np.uint8)
