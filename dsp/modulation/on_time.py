"""When a signal is on, and its power then, which gaps and filler must not dilute.

A power that is too low makes a modem look better than it is. So the loudest level is on, and a
weaker one only if the data need its time or the frames lie in it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Reals, Samples
from dsp.errors import InputError
from dsp.modulation.repetition import repeated_share
from dsp.modulation.signal_levels import Level, Mask, levels_of

_CELL_BITS, _CELL_SAMPLES = 2, 4  # the envelope is followed in cells of at least this length
_TIME_TOLERANCE = 0.03  # of the time that the data need, for ramps and ragged ends
_HARMLESS_DROP = 0.8  # of the power: a level this near is drift or ripple, and no gap
_MILD_DROP = 0.2  # of the power: as far as data lie below a lead-in, or drift
_CLICK_POWER = 10.0  # times the signal's usual peaks
_CLICK_TIME = 0.02  # of the data's time; what lasts longer is a part of the signal
_BLIP_CELLS = 24
_FEW, _MOSTLY = 2, 0.6


@dataclass(frozen=True, eq=False)
class OnTime:
    """The mean square while a signal is on, and each burst's first and last-plus-one sample."""

    power: float
    spans: NDArray[np.intp]

    @property
    def length(self) -> int:
        """The number of samples for which the signal is on."""
        return int(np.diff(self.spans).sum())

    def without_gaps(self, samples: Samples) -> Samples:
        return np.concatenate([samples[start:end] for start, end in self.spans])


def find_on_time(samples: Samples, bits: int, samples_per_bit: float, frames: int = 0) -> OnTime:
    """Find the bursts of a signal that carries `bits` of data, perhaps in `frames`.

    Raises `InputError` if the signal's levels do not show which parts carry the data.

    >>> leaky = np.r_[np.full(500, 1.0), np.full(1000, 2.0), np.zeros(70)]
    >>> on = find_on_time(leaky, bits=250, samples_per_bit=4)
    >>> on.power, on.spans.tolist()
    (4.0, [[500, 1500]])
    """
    # A bit rate that the signal's whole length rules out must not set the scale.
    per_bit = min(samples_per_bit, len(samples) / bits)
    cell = min(max(round(_CELL_BITS * per_bit), _CELL_SAMPLES), len(samples))
    magnitudes = np.abs(samples)
    powers = _cell_means(np.square(magnitudes), cell)
    data_cells = bits * per_bit / cell
    clicks = _clicks(powers, data_cells)
    powers[clicks] = 0
    levels = levels_of(powers, _cell_means(magnitudes, cell) * ~clicks, data_cells)

    taken = _levels_for_data(levels, data_cells)
    if not taken:
        return OnTime(0.0, np.zeros((0, 2), np.intp))
    on = _without_blips(np.logical_or.reduce([level.cells for level in taken]), data_cells)
    framed, weakest = _with_every_frame(on, levels, frames, data_cells), taken[-1]
    # Frames that each have a burst may differ in level.
    if framed is None or not _bursts_without(on, weakest.louder, data_cells / frames).any():
        _refuse_unclear_level(samples, powers, cell, on, weakest, data_cells)
    on = (on if framed is None else framed) & ~clicks

    spans = _exact_spans(magnitudes, cell, on, weakest.power, powers, clicks)
    energy = sum(float(np.square(magnitudes[start:end]).sum(dtype=float)) for start, end in spans)
    return OnTime(energy / int(np.diff(spans).sum()), spans)


def _cell_means(values: Samples, cell: int) -> Reals:
    whole = values[: len(values) // cell * cell].reshape(-1, cell)
    return np.asarray(whole @ np.full(cell, 1 / cell, values.dtype), float)


def _spans_of(mask: Mask) -> NDArray[np.intp]:
    """The start and the end of each run of True, one run a row."""
    return np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2)


def _clicks(powers: Reals, data_cells: float) -> Mask:
    """The few cells that lie far above the signal's usual peaks."""
    rank = int(_CLICK_TIME * data_cells) + 1
    clicks = np.asarray(powers > _CLICK_POWER * np.partition(powers, -rank)[-rank])
    if len(_spans_of(clicks)) > _FEW and powers[clicks].sum() > _MOSTLY * powers.sum():
        raise InputError("most of the signal's energy is in bursts far too short for its data")
    return clicks


def _levels_for_data(levels: Iterator[Level], data_cells: float) -> list[Level]:
    """The loudest levels, until they last long enough to hold the data."""
    taken, cells = [], 0
    for level in levels:
        taken.append(level)
        cells += int(np.count_nonzero(level.cells))
        if cells >= (1 - _TIME_TOLERANCE) * data_cells:
            break
    return taken


def _with_every_frame(
    on: Mask, weaker: Iterator[Level], frames: int, data_cells: float
) -> Mask | None:
    """Add the weaker levels that give each frame a burst of its own, if any do."""
    if frames < 2:
        return None
    while True:
        lengths = np.diff(_spans_of(on)).ravel()
        lengths = lengths[lengths > _MOSTLY * data_cells / frames]
        if len(lengths) == frames and lengths.min() > _MOSTLY * lengths.max():
            return on
        if len(lengths) >= frames or (level := next(weaker, None)) is None:
            return None
        on = on | _bursts_without(on | level.cells, on, data_cells / frames)


def _bursts_without(on: Mask, cells: Mask, frame_cells: float) -> Mask:
    """The bursts that could hold a frame, and have none of these cells."""
    kept = np.zeros_like(on)
    for start, end in _spans_of(on):
        kept[start:end] = end - start > _MOSTLY * frame_cells and not cells[start:end].any()
    return kept


def _without_blips(on: Mask, data_cells: float) -> Mask:
    """Peaks of hiss or hum in a gap are too short to be bursts, unless the data need them."""
    spans, kept = _spans_of(on), on.copy()
    for start, end in spans[np.diff(spans).ravel() < _BLIP_CELLS]:
        kept[start:end] = False
    return kept if np.count_nonzero(kept) >= (1 - _TIME_TOLERANCE) * data_cells else on


def _refuse_unclear_level(
    samples: Samples, powers: Reals, cell: int, on: Mask, weakest: Level, data_cells: float
) -> None:
    """The weakest level carries data only if the louder ones are preambles.

    Otherwise they may hold all the data, faster than was stated, and the rest may be gaps.
    """
    louder = weakest.louder & on
    share = np.count_nonzero(louder) / data_cells
    if share < _CLICK_TIME:
        return
    power = powers[louder].mean()
    is_lead_in = len(_spans_of(louder)) <= _FEW and share < 1 - _MOSTLY
    needs_all_time = np.count_nonzero(on) <= (1 + _TIME_TOLERANCE) * data_cells
    is_harmless = powers[on].mean() > _HARMLESS_DROP * power
    if weakest.power > _MILD_DROP * power and (is_lead_in or needs_all_time or is_harmless):
        return
    loud = samples[: len(louder) * cell][np.repeat(louder, cell)]
    if repeated_share(loud, _CELL_BITS * len(loud) // cell) > _MOSTLY:
        return
    raise InputError(
        f"the signal's loudest parts last {share:.0%} of the time that its data need, and it is "
        f"not clear whether the parts {10 * math.log10(power / weakest.power):.0f} dB below them "
        "are data or gaps"
    )


def _exact_spans(
    magnitudes: Samples, cell: int, on: Mask, power: float, powers: Reals, clicks: Mask
) -> NDArray[np.intp]:
    """Move each edge, by less than a cell, to the sample at which the level changes."""
    spans = _spans_of(on) * cell
    spans[spans == len(on) * cell] = len(magnitudes)
    quiet = powers[~on & (powers < power)]
    threshold = (power + (quiet.mean() if len(quiet) else 0.0)) / 2
    shifts = np.arange(-cell, cell)
    for side, sign in ((0, 1), (1, -1)):
        edges = spans[:, side]
        movable = (edges >= cell) & (edges + cell <= len(magnitudes))
        movable &= np.diff(spans).ravel() > 2 * cell
        movable[movable] &= ~(clicks[edges[movable] // cell - 1] | clicks[edges[movable] // cell])
        near = np.square(magnitudes[edges[movable, None] + shifts], dtype=float)
        best = np.argmin(np.cumsum(sign * (near - threshold), axis=1), axis=1)
        edges[movable] += shifts[best] + 1
    spans[1:, 0] = np.maximum(spans[1:, 0], spans[:-1, 1])
    return spans
