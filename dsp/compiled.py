"""Sample loops, compiled by numba on first use and kept on disk."""

from __future__ import annotations

import functools
import threading
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from dsp.arrays import Samples

_DISPATCHING = threading.Lock()
_CACHE_LINE = 64


class Kernel:
    """A function that is compiled when first called. Until then numba is not even imported."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self.plain = function
        self._options = {"nogil": True, "error_model": "numpy", **options}
        self._dispatcher: Any = None

    @property
    def compiled(self) -> Any:
        """numba's dispatcher."""
        with _DISPATCHING:
            if self._dispatcher is None:
                import numba

                try:
                    self._name_after_callees()
                    self._dispatcher = numba.njit(cache=True, **self._options)(self.plain)
                except (RuntimeError, OSError):  # no source to read, or nowhere to write
                    self._dispatcher = numba.njit(**self._options)(self.plain)
        return self._dispatcher

    def _name_after_callees(self) -> None:
        """numba renews its cache when a kernel's own file changes, but not when a callee's does."""
        if others := sorted(self._files() - {self.plain.__code__.co_filename}):
            sources = b"".join(Path(file).read_bytes() for file in others)
            self.plain.__qualname__ += f"_{zlib.crc32(sources):08x}"

    def _files(self) -> set[str]:
        """Where it and the kernels that it calls are written."""
        code = self.plain.__code__
        named = (self.plain.__globals__.get(name) for name in code.co_names)
        callees = [each for each in named if isinstance(each, Kernel) and each is not self]
        return {code.co_filename}.union(*(callee._files() for callee in callees))

    @property
    def _numba_type_(self) -> Any:
        """How numba sees this object when another kernel calls it."""
        return self.compiled._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return (self._dispatcher or self.compiled)(*arguments)


def kernel(function: Callable[..., Any]) -> Kernel:
    """Compile a loop. It runs without the GIL, checks no index, and may fuse multiply-adds."""
    return Kernel(function, fastmath={"contract"})


def summing_kernel(function: Callable[..., Any]) -> Kernel:
    """A kernel whose sums may be taken in any order, which lets a dot product use vectors."""
    return Kernel(function, fastmath={"contract", "reassoc", "nsz"})


def inline_kernel(function: Callable[..., Any]) -> Kernel:
    """A step that is always compiled into the kernel that calls it, so that its loop vectorises."""
    return Kernel(function, fastmath={"contract"}, forceinline=True)


def aligned(count: int, dtype: DTypeLike = np.float32) -> Samples:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = count * np.dtype(dtype).itemsize
    spare = np.zeros(size + _CACHE_LINE, np.uint8)
    return spare[-spare.ctypes.data % _CACHE_LINE :][:size].view(dtype)
