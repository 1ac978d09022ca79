"""Gaussian samples made in vector registers, with a true tail.

The transform is Box and Muller's (1958): √(-2 ln u) · (cos θ, sin θ). Here u has 63 bits, so the
radius reaches 9.3 σ and 2¹⁷ of its values lie beyond 8 σ; a 32-bit u would stop at 6.66 σ. The
words are SplitMix64's (Steele, Lea and Flood, 2014), a function of their position alone, and the
logarithm and sine are series, so nothing in the loops branches or calls out.
"""

from __future__ import annotations

import math

import numpy as np
from numpy import float32, int32, uint64

from dsp.arrays import Reals, Samples
from dsp.compiled import inline_kernel, kernel

_STRIDE = uint64(0x9E3779B97F4A7C15)
_ROOT_HALF_BITS = int(float32(math.sqrt(0.5)).view(int32))
_BATCH = 512  # pairs made at once: several short loops overlap better than one long one
# Taylor's coefficients in x², the highest first, to the precision of float32.
_ARTANH = tuple(float32(1 / n) for n in range(9, 0, -2))
_SINE = tuple(float32((-1) ** (n // 2) / math.factorial(n)) for n in range(11, 0, -2))
_COSINE = tuple(float32((-1) ** (n // 2) / math.factorial(n)) for n in range(12, -1, -2))


def normal(count: int, rng: np.random.Generator, sigma: float = 1.0) -> Reals:
    """`count` independent float32 samples of zero mean and deviation `sigma`.

    >>> round(float(normal(1_000_000, np.random.default_rng(1)).std()), 2)
    1.0
    """
    samples = np.zeros(count, float32)
    add_normal(samples, sigma, rng)
    return samples


def complex_normal(count: int, rng: np.random.Generator, rms: float = 1.0) -> Samples:
    """`count` circular complex64 samples whose mean square is `rms`²."""
    return normal(2 * count, rng, rms * math.sqrt(0.5)).view(np.complex64)


def add_normal(samples: Samples, sigma: float, rng: np.random.Generator) -> None:
    """Add noise in place to a contiguous array: `sigma` on each rail, if it is complex."""
    if not samples.flags.c_contiguous or samples.dtype.kind not in "fc":
        raise TypeError("noise is added in place, to a contiguous array of floats")
    rails = samples.reshape(-1).view(samples.real.dtype)
    _add_stream(rails, float32(sigma), rng.integers(1 << 64, dtype=uint64))


@kernel
def _add_stream(rails: Reals, sigma: np.float32, state: np.uint64) -> None:
    radii, words = np.empty(_BATCH, float32), np.empty(_BATCH // 2, uint64)
    turns = words.view(int32)
    for start in range(0, rails.size, 2 * _BATCH):
        for i in range(_BATCH):
            radii[i] = float32(np.int64(_mix(state) >> uint64(1))) + float32(0.5)
            state += _STRIDE
        for i in range(_BATCH // 2):
            words[i] = _mix(state)
            state += _STRIDE
        for i in range(_BATCH):
            radii[i] = sigma * np.sqrt(float32(-2) * _log(radii[i] * float32(2.0**-63)))
        # A turn gives an angle within ±π/2, and its lowest bit the half plane.
        cosines, sines = rails[start:], rails[start + _BATCH :]
        for i in range(min(cosines.size, _BATCH)):
            angle = float32(turns[i]) * float32(math.pi / 2**32)
            cosines[i] += (radii[i] if turns[i] & 1 else -radii[i]) * _series(_COSINE, angle)
        for i in range(min(sines.size, _BATCH)):
            angle = float32(turns[i]) * float32(math.pi / 2**32)
            sines[i] += radii[i] * angle * _series(_SINE, angle)


@inline_kernel
def _mix(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> uint64(27))) * uint64(0x94D049BB133111EB)
    return state ^ (state >> uint64(31))


@inline_kernel
def _log(x: np.float32) -> np.float32:
    """ln x = e ln 2 + 2 artanh((m - 1) / (m + 1)), for x = m · 2^e with √½ ≤ m < √2."""
    bits = float32(x).view(int32)
    exponent = int32(bits - _ROOT_HALF_BITS) >> 23
    mantissa = int32(bits - (exponent << 23)).view(float32)
    z = (mantissa - float32(1)) / (mantissa + float32(1))
    return float32(int32(exponent)) * float32(math.log(2)) + (z + z) * _series(_ARTANH, z)


@inline_kernel
def _series(coefficients: tuple[np.float32, ...], x: np.float32) -> np.float32:
    total = coefficients[0]
    for place in range(1, len(coefficients)):
        total = total * (x * x) + coefficients[place]
    return total
