"""Gaussian samples at about a nanosecond each, with a true tail.

The transform is Box and Muller's (1958): √(-2 ln u) · (cos θ, sin θ). Here u has 63 bits, so the
radius reaches 9.3 σ and 2¹⁷ of its values lie beyond 8 σ; a 32-bit u would stop at 6.66 σ. The
words are SplitMix64's (Steele, Lea and Flood, 2014), a function of their position alone, and the
logarithm and sine are series, so the whole loop runs in vector registers.
"""

from __future__ import annotations

import math

import numpy as np
from numpy import float32, int32, uint64

from dsp.arrays import Reals, Samples
from dsp.compiled import inline_kernel, kernel

_STRIDE = uint64(0x9E3779B97F4A7C15)
_ROOT_HALF_BITS = int(float32(math.sqrt(0.5)).view(int32))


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
    add_stream(rails, float32(sigma), uint64(rng.bit_generator.random_raw()))


@kernel
def add_stream(rails: Reals, sigma: float, key: np.uint64) -> None:
    """Add the samples that `key` names. A word sets a pair's radius, and the next its angle."""
    half = rails.size // 2
    front, back = rails[:half], rails[half:]
    for i in range(half):
        cosine, sine = _pair(key + uint64(2 * i) * _STRIDE)
        front[i] += sigma * cosine
        back[i] += sigma * sine
    if rails.size % 2:
        back[half] += sigma * _pair(key + uint64(2 * half) * _STRIDE)[0]


@inline_kernel
def _pair(state: np.uint64) -> tuple[np.float32, np.float32]:
    uniform = float32(np.int64(_mix(state) >> uint64(1))) + float32(0.5)
    radius = np.sqrt(float32(-2) * _log(uniform * float32(2.0**-63)))
    turn = int32(_mix(state + _STRIDE))
    cosine, sine = _cosine_and_sine(float32(turn) * float32(math.pi / 2**32))
    return (radius if turn & 1 else -radius) * cosine, radius * sine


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
    q = z * z
    series = float32(2) + q * (float32(2 / 3) + q * (float32(2 / 5) + q * float32(2 / 7)))
    return float32(int32(exponent)) * float32(math.log(2)) + z * series


@inline_kernel
def _cosine_and_sine(angle: np.float32) -> tuple[np.float32, np.float32]:
    """Taylor's series by Horner's rule, good to float32 for |angle| ≤ π/2."""
    square = angle * angle
    cosine = sine = float32(1)
    for n in range(12, 0, -2):
        cosine = float32(1) - square * float32(1 / (n * (n - 1))) * cosine
        sine = float32(1) - square * float32(1 / (n * (n + 1))) * sine
    return cosine, angle * sine
