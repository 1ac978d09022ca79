"""Symbol timing and carrier recovery: two second-order loops that step once a pulse.

With y the filter's output, d what it should be, and primes for slopes, the phase error is Im(y·d*).
If d is known, the timing error is Re((d - y)·d'* + (y' - d')·d*). The first term seeks the least
error; the second, the peak of the correlation, which holds a rectangular pulse against echoes. If
d is only the nearest point of the constellation, it is Re((d - y)·y'*).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsp.arrays import Reals, Samples
from dsp.compiled import inline_kernel, kernel
from dsp.modulation.schemes import Amplitude, Scheme
from dsp.receiver.phase_loop import natural_frequency

_DAMPING = 0.707
_FIRST_GEAR = 64  # the loops start as if they had averaged this many pulses


@dataclass(frozen=True)
class Start:
    """Where the loops begin: a place among the knots, the knots a pulse, and the signal's gain."""

    place: float
    stride: float
    gain: complex
    spin: float  # radians a pulse


@dataclass(frozen=True)
class Followed:
    """For each pulse: the filters' outputs, their place and phase, and the timing error."""

    outputs: Samples  # (filters, pulses)
    places: Reals
    phases: Reals
    timing_errors: Reals  # in pulses


def spline_droop(frequency: Reals) -> Reals:
    """Divide a spectrum by this, in cycles a knot, to get the knots of its cubic B-spline."""
    return (2 + np.cos(2 * np.pi * frequency)) / 3


def spline_at(knots: Samples, places: Reals) -> Samples:
    """The spline's values. A place beyond the knots gives that of the nearest end."""
    values = np.empty(places.size, np.complex64)
    _values(knots, np.clip(places, 1, len(knots) - 3, dtype=float).ravel(), values)
    return values.reshape(places.shape)


def follow(
    knots: Samples,
    start: Start,
    known: Samples,
    bandwidth: float,
    scheme: Scheme | None = None,
    training: int = 0,
) -> Followed:
    """Sample each row of `knots` once a pulse, for as long as they and the `known` outputs last.

    `known` stacks those outputs, their slopes and their second derivatives, by the pulse.
    `bandwidth` is the loops' one-sided noise bandwidth over the pulse rate. They start wide and
    narrow as a straight-line fit would. Given a `scheme`, they are led by its decisions after
    `training` pulses.
    """
    _, rows, count = known.shape
    natural = natural_frequency(2 * bandwidth, _DAMPING)
    outputs, traces = np.empty((rows, count), np.complex64), np.empty((3, count))
    power, steepness, bend = (
        float(np.vdot(known[a], known[b]).real) / count for a, b in ((0, 0), (1, 1), (0, 2))
    )
    if isinstance(scheme, Amplitude):
        slicer = training, scheme.received_levels, scheme.rails
    else:
        slicer = (training, scheme.levels, 0) if scheme else (count, 0, 0)
    done = _follow(
        knots,
        np.ascontiguousarray(known, np.complex64),
        (float(start.place), float(start.stride), float(np.angle(start.gain)), float(start.spin)),
        (1 / abs(start.gain), power, steepness, max(steepness - bend, steepness / 2)),
        (2 * _DAMPING * natural, natural**2),
        slicer,
        outputs,
        traces,
    )
    return Followed(outputs[:, :done], *traces[:, :done])


@inline_kernel
def _spline(knots: Samples, place: float) -> tuple[complex, complex]:
    """The value, and the slope a knot."""
    index = int(place)
    t = place - index
    u = 1 - t
    a, b, c, d = knots[index - 1], knots[index], knots[index + 1], knots[index + 2]
    value = u**3 * a + (4 - 3 * t * t * (1 + u)) * b + (4 - 3 * u * u * (1 + t)) * c + t**3 * d
    slope = t * t * d - u * u * a + t * (3 * t - 4) * b - u * (3 * u - 4) * c
    return value * (1 / 6), slope * 0.5


@inline_kernel
def _nearest(y: complex, levels: int, rails: int) -> complex:
    """Levels lie two apart on each rail; with no rails, they lie around the unit circle."""
    if rails == 0:
        sector = 2 * math.pi / levels
        angle = sector * np.rint(math.atan2(y.imag, y.real) / sector)
        return complex(math.cos(angle), math.sin(angle))
    top = levels - 1
    i = min(max(2 * np.rint((y.real + top) / 2) - top, -top), top)
    q = min(max(2 * np.rint((y.imag + top) / 2) - top, -top), top)
    return complex(i, q * (rails - 1))


@kernel
def _values(knots: Samples, places: Reals, values: Samples) -> None:
    for n in range(len(places)):
        values[n] = _spline(knots, places[n])[0]


@kernel
def _follow(
    knots: Samples,
    known: Samples,
    start: tuple[float, float, float, float],
    levels: tuple[float, float, float, float],
    gains: tuple[float, float],
    slicer: tuple[int, int, int],
    outputs: Samples,
    traces: Reals,
) -> int:
    place, stride, phase, spin = start
    scale, power, steepness, both_terms = levels
    training, points, rails = slicer
    nominal = stride
    for n in range(outputs.shape[1]):
        if not 1 <= place < knots.shape[1] - 2:
            return n
        turn = scale * complex(math.cos(phase), -math.sin(phase))
        early = ahead = 0.0
        for row in range(len(knots)):
            y, slope = _spline(knots[row], place)
            y, slope = y * turn, slope * turn * nominal
            if n < training:
                aim, aim_slope = complex(known[0, row, n]), complex(known[1, row, n])
                early += ((aim - y) * aim_slope.conjugate()).real / both_terms
                early += ((slope - aim_slope) * aim.conjugate()).real / both_terms
            else:
                aim = _nearest(y, points, rails)
                early += ((aim - y) * slope.conjugate()).real / steepness
            outputs[row, n] = y
            ahead += (y * aim.conjugate()).imag / power
        traces[0, n], traces[1, n], traces[2, n] = place, phase, early
        # One impulse of noise must not throw the loops.
        early, ahead = min(max(early, -20.0), 20.0), min(max(ahead, -20.0), 20.0)
        memory = 1 / (n + _FIRST_GEAR)
        proportional, integral = max(4 * memory, gains[0]), max(6 * memory * memory, gains[1])
        stride += integral * early * nominal
        place += stride + proportional * early * nominal
        spin += integral * ahead
        phase += spin + proportional * ahead
    return outputs.shape[1]
