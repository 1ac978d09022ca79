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
        self._file = Path(function.__code__.co_filename)
        self._edited = _last_edit(self._file)

    @property
    def compiled(self) -> Any:
        """numba's dispatcher."""
        with _DISPATCHING:
            if self._dispatcher is None:
                import numba

                jit = functools.partial(numba.njit, self.plain, **self._options)
                try:
                    self._dispatcher = jit(cache=self._prepare_cache())
                except RuntimeError:  # neither the install nor the user's cache can be written
                    self._dispatcher = jit()
        return self._dispatcher

    def _prepare_cache(self) -> bool:
        """Whether the sources on disk are those that were imported, and so may key a cache.

        numba keys it by the kernel's own file and name, so the callees' files go into the name.
        """
        family = self._family()
        if not all(each._edited and each._edited == _last_edit(each._file) for each in family):
            return False
        if others := sorted({each._file for each in family} - {self._file}):
            self.plain.__qualname__ += f"_{zlib.crc32(b''.join(map(Path.read_bytes, others))):08x}"
        return True

    def _family(self) -> set[Kernel]:
        """This kernel and those that it calls."""
        named = (self.plain.__globals__.get(name) for name in self.plain.__code__.co_names)
        callees = [each for each in named if isinstance(each, Kernel) and each is not self]
        return {self}.union(*(callee._family() for callee in callees))

    @property
    def _numba_type_(self) -> Any:
        """How numba sees this object when another kernel calls it."""
        return self.compiled._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        try:
            return (self._dispatcher or self.compiled)(*arguments)
        except OSError as error:  # a kernel writes nothing, but numba saves it
            error.filename = error.filename or self.compiled.stats.cache_path
            raise


def _last_edit(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def kernel(function: Callable[..., Any]) -> Kernel:
    """Compile a loop. It runs without the GIL, checks no index, and may fuse multiply-adds."""
    return Kernel(function, fastmath={"contract"})


def summing_kernel(function: Callable[..., Any]) -> Kernel:
    """A kernel whose sums may be taken in any order, which lets a dot product use vectors."""
    return Kernel(function, fastmath={"contract", "reassoc", "nsz"})


def inline_kernel(function: Callable[..., Any]) -> Kernel:
    """A step that is always compiled into the kernel that calls it, so that its loop vectorises."""
    return Kernel(function, fastmath={"contract"}, forceinline=True)


def aligned(count: int, dtype: DTypeLike = np.float32, *, zeros: bool = True) -> Samples:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = count * np.dtype(dtype).itemsize
    spare = (np.zeros if zeros else np.empty)(size + _CACHE_LINE, np.uint8)
    return spare[-spare.ctypes.data % _CACHE_LINE :][:size].view(dtype)
