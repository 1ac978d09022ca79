"""The numeric arrays of a MATLAB file of version 5 to 7.

SciPy reads the format. It trusts each element's type and length, and a damaged one can crash the
interpreter, so they are checked here first.
"""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator

import numpy as np

_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_NUMBER_CLASSES = range(6, 16)
_COMPLEX = 0x800


def read_matlab(data: bytes, most_bytes: int) -> tuple[dict[str, np.ndarray], list[str]]:
    """The numeric arrays, and the names of the other variables.

    Damage raises any error, and a file that unpacks past `most_bytes` an `OverflowError`.
    """
    from scipy.io import loadmat

    order = "<" if data[126:128] == b"IM" else ">"
    plain, others = io.BytesIO(), []
    plain.write(data[:128])
    for kind, body in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, most_bytes + 1)
            if (most_bytes := most_bytes - len(unpacked)) < 0:
                raise OverflowError
            kind, body = next(_elements(memoryview(unpacked), order))
        if kind != _MATRIX:
            raise ValueError("an element is no variable")
        parts = _elements(body, order)
        flags, _, name = next(parts)[1], next(parts), bytes(next(parts)[1]).decode("latin-1")
        (traits,) = struct.unpack_from(f"{order}I", flags)
        if traits & 0xFF not in _NUMBER_CLASSES or not name:
            others += [name] if name.isidentifier() else []
            continue
        types = [kind for kind, _ in parts]
        if len(flags) != 8 or len(types) != 1 + bool(traits & _COMPLEX):
            raise ValueError("a part of a variable is missing")
        if not _NUMBER_TYPES.issuperset(types):
            raise ValueError("a variable holds no numbers")
        plain.write(struct.pack(f"{order}II", _MATRIX, len(body)))
        plain.write(body)
    plain.seek(0)
    return {name: array for name, array in loadmat(plain).items() if name[:2] != "__"}, others


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Each element's type and content. A small one shares its eight bytes with its tag."""
    place = 0
    while place + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, place)
        if kind >> 16:
            kind, size, start, following = kind & 0xFFFF, kind >> 16, place + 4, place + 8
        else:
            start = place + 8
            following = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(following, len(data)):
            raise ValueError("an element is cut short")
        yield kind, data[start : start + size]
        place = following
