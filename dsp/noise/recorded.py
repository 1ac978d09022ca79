"""Noise that the user recorded. Its table names the samples, and the object holds them."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal, Self, TypeAlias
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PrivateAttr

from dsp.arrays import Reals, Samples
from dsp.errors import InputError
from dsp.noise.models import Noise
from dsp.spec import requires_file_data
from dsp.units import Hertz

_FEWEST_SAMPLES = 4096
_Flag: TypeAlias = str | int | float | tuple[str | int, ...]  # one that says how to read the file


@dataclass(eq=False)
class _Contents:
    """What all copies of one recording share. It goes when the last of them does."""

    digest: str
    samples: Samples | None = None
    read: Callable[[], Samples] | None = None  # from the file, if there is one
    derived: dict[Hashable, Any] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return _contents_of, (self.digest,)


_in_use: WeakValueDictionary[str, _Contents] = WeakValueDictionary()


def _contents_of(digest: str) -> _Contents:
    return _in_use.setdefault(digest, _Contents(digest))


def _frozen(samples: ArrayLike) -> Samples:
    values = np.array(samples, np.complex64 if np.iscomplexobj(samples) else np.float32)
    values.flags.writeable = False
    return values


def _digest(values: Samples) -> str:
    return hashlib.sha256(values.data).hexdigest()[:32]


class Recorded(Noise):
    """I/Q samples centred on the signal, or real samples as the DUT would get them.

    >>> Recorded.from_samples(np.ones(8000, complex), 1000).seconds
    8.0
    """

    kind: Literal["recording"] = "recording"
    file: str | None = None
    reading: tuple[tuple[str, _Flag], ...] = Field(default=(), repr=False)  # the flags that it took
    sample_rate: Hertz = Field(gt=0)
    count: int = Field(ge=_FEWEST_SAMPLES)
    digest: str = Field(repr=False)

    _contents: _Contents = PrivateAttr()
    _has_data = requires_file_data(
        "digest",
        "no recording has been read; name one in bench.toml, "
        "or pass noise=dsp.Recorded.from_samples(samples, sample_rate)",
    )

    def model_post_init(self, context: Any) -> None:
        self._contents = _contents_of(self.digest)

    @classmethod
    def from_samples(cls, samples: ArrayLike, sample_rate: float, **keys: Any) -> Self:
        """Noise from an array, for `Link(noise=...)`."""
        values = _frozen(samples)
        if values.ndim != 1 or len(values) < _FEWEST_SAMPLES:
            raise InputError(f"a recording of noise needs {_FEWEST_SAMPLES:,} samples at least")
        if not (np.isfinite(values).all() and values.any()):
            raise InputError("the recording of noise is silent, or holds NaN or inf")
        noise = cls(sample_rate=sample_rate, count=len(values), digest=_digest(values), **keys)
        noise._contents.samples = values
        noise._contents.read = None
        return noise

    @property
    def at_input(self) -> bool:
        return True

    @property
    def seconds(self) -> float:
        return self.count / self.sample_rate

    @property
    def is_loaded(self) -> bool:
        return self._contents.samples is not None

    @property
    def samples(self) -> Samples:
        contents = self._contents
        if contents.samples is None and contents.read:
            with suppress(InputError):
                if _digest(values := _frozen(contents.read())) == self.digest:
                    contents.samples = values
        if contents.samples is None:
            raise InputError(
                f"link.noise.file: the recording {self.file or ''} is missing or has changed, or "
                "was read on another machine"
            )
        return contents.samples

    @property
    def derived(self) -> dict[Hashable, Any]:
        """A cache for what is made from the samples, which lasts no longer than they do."""
        return self._contents.derived

    def read_with(self, read: Callable[[], Samples]) -> None:
        """Say how the samples are read from their file, whenever they are not in memory."""
        self._contents.read = read

    def unload(self) -> None:
        """Free the samples if they can be read again, since caches may hold a link for long."""
        self._contents.derived.clear()
        if self._contents.read:
            self._contents.samples = None

    def exceedance(self, r: ArrayLike) -> Reals:
        raise InputError(
            "link.noise: a recording's APD depends on the bandwidth; see `bench apd show --filter`"
        )
