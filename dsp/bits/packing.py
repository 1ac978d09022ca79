"""Bits as the bytes that a DUT reads and writes, at a port or in a pipe alike."""

from __future__ import annotations

from typing import Literal

import numpy as np

from dsp.arrays import Bits

SEPARATORS = b" ,\t\r\n"  # between bits that are printed as text


def pack_bits(bits: Bits, form: str) -> bytes:
    """As "bits", one to a byte; as "bytes", the most significant first; or as "bytes-lsb"."""
    return bits.tobytes() if form == "bits" else np.packbits(bits, bitorder=_order(form)).tobytes()


def unpack_bits(data: bytes, form: str) -> Bits:
    r"""As "bits", each byte but a separator gives its lowest bit, so printed digits serve too.

    >>> unpack_bits(b"1 0 1 1\n", "bits").tolist(), unpack_bits(b"\x01\x00", "bits").tolist()
    ([1, 0, 1, 1], [1, 0])
    """
    if form == "bits":
        return np.frombuffer(data.translate(None, SEPARATORS), np.uint8) & np.uint8(1)
    return np.unpackbits(np.frombuffer(data, np.uint8), bitorder=_order(form))


def _order(form: str) -> Literal["big", "little"]:
    return "little" if form == "bytes-lsb" else "big"
