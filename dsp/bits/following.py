"""Counting the errors of a DUT whose lag and phase are unknown, and may slip."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dsp.arrays import Bits, Integers
from dsp.bits.alignment import Phase, Streams, Stretch, evidence
from dsp.bits.count import Count, phase_events
from dsp.bits.places import Places
from dsp.errors import InputError

BLOCK = 1000  # bits
TAIL = 256  # bits that may stay in the DUT's filters
_CELL = 128  # lock is judged on this many bits at a time
_LONGEST_STEP = 1 << 18
_REACH = 3 * _CELL  # the true end of a stretch lies this near to where it was noticed
_GUARD = 16  # bits given up where lock ends, since random bits can match by chance
_BAD_EDGE = 12.0  # the log-likelihood ratio that shows an end of the data to be out of lock


def check_bits(
    sent: Bits,
    received: Bits,
    *,
    skip: int = 0,
    tail: int = TAIL,
    symmetries: Integers | None = None,
) -> Count:
    """Find the random bits `sent` among those `received`, and count the errors.

    Every sent bit but the first `skip` and the last `tail` is either counted or lost. A bit is
    lost if it comes before lock, after it, or at a slip, which is a change of lag or phase. A bad
    stretch that ends at the lag and phase where it began is counted, and so is a slip that is
    undone within a block.

    Each row of `symmetries` gives the label received for each label sent, in one phase at which
    the DUT may lock. By default they are both polarities, and the turns and mirror images of QPSK.

    >>> sent = np.random.default_rng(1).integers(0, 2, 10_000, np.uint8)
    >>> received = 1 - np.delete(sent, 5000)
    >>> received[[1000, 8000]] ^= 1
    >>> count = check_bits(sent, received, tail=0)
    >>> count.errors, count.slips, count.trials + count.lost
    (2, 1, 10000)
    """
    if skip < 0 or tail < 0:
        raise InputError(f"skip and tail cannot be negative, but are {skip} and {tail}")
    streams = Streams(np.asarray(sent, np.uint8), np.asarray(received, np.uint8), symmetries)
    wanted = range(skip, len(sent) - tail)
    stretches = stretches_in_lock(streams, wanted)
    rows, done, phases = [], wanted.start, Counter[Phase]()
    errors, lost = [_wrong_before_lock(streams, stretches)], []
    for stretch in stretches:
        wrong = streams.wrong(stretch.alignment, stretch.start, stretch.stop)
        places = np.flatnonzero(wrong)
        in_lock = in_blocks(len(wrong), places)
        errors.append(stretch.start + places)
        lost.append((done, stretch.start))
        rows += [_lost_blocks(stretch.start - done), np.pad(in_lock, ((0, 0), (0, 1)))]
        done = max(done, stretch.stop)
        phases[streams.phase(stretch.alignment)] += len(wrong)
    blocks = np.concatenate([*rows, _lost_blocks(wanted.stop - done)])
    slips = max(0, len(stretches) - 1)
    events = {"slips": slips} | phase_events(phases[Phase.INVERTED], phases[Phase.ROTATED])
    gaps = np.array([*lost, (done, wanted.stop)], np.int64)
    found = Places(wanted, np.concatenate(errors), gaps[gaps[:, 0] < gaps[:, 1]])
    return Count(blocks.astype(np.int64), events, places=found)


def _wrong_before_lock(streams: Streams, stretches: list[Stretch]) -> Integers:
    """The wrong bits among the first, which are skipped or lost. A slip among them is no error."""
    if not stretches:
        return np.zeros(0, np.int64)
    counted = stretches[0]
    received = range(max(counted.start + counted.alignment.lag, 0))
    early = _joined(_stretches(streams, range(counted.start), received))
    if all(each.alignment == counted.alignment for each in early):
        early = [replace(counted, stop=counted.start)]
    absent = min(max(-early[0].alignment.lag, 0), early[0].start)
    early[0] = replace(early[0], start=absent)
    wrong = (
        each.start + np.flatnonzero(streams.wrong(each.alignment, each.start, each.stop))
        for each in early
    )
    return np.concatenate([np.arange(0, absent, 2), *wrong])


def _lost_blocks(bits: int) -> Integers:
    lost = in_blocks(max(bits, 0), np.zeros(0, np.int64))[:, :1]
    return np.pad(lost, ((0, 0), (2, 0)))


def stretches_in_lock(streams: Streams, wanted: range) -> list[Stretch]:
    """The stretches of the `wanted` sent bits that are in lock. Between two lies a slip."""
    found = _joined(_stretches(streams, wanted, range(len(streams.received))))
    trimmed: list[Stretch] = []
    for number, stretch in enumerate(found):
        lag = stretch.alignment.lag
        low, high = max(wanted.start, -lag), min(wanted.stop, len(streams.received) - lag)
        if trimmed:  # no bit, sent or received, is used twice
            before = trimmed[-1]
            low = max(low, before.stop, before.stop + before.alignment.lag - lag)
        start = _edge(streams, stretch, -1, low, at_slip=number > 0)
        stop = _edge(streams, stretch, +1, high, at_slip=number < len(found) - 1)
        trimmed.append(replace(stretch, start=start, stop=max(start, stop)))
    return trimmed


def in_blocks(bits: int, wrong: Integers) -> Integers:
    """A row of bits and errors for each block, from the places of the `wrong` bits."""
    blocks = max(min(1, bits), round(bits / BLOCK))
    edges = np.arange(blocks + 1) * bits // max(1, blocks)
    return np.column_stack([np.diff(edges), np.diff(np.searchsorted(wrong, edges))])


def _stretches(streams: Streams, sent: range, received: range) -> Iterator[Stretch]:
    """Lock, follow until the errors rise, and lock again. The ends are rough."""
    while min(len(sent), len(received)) >= _CELL and (found := streams.search(sent, received)):
        lag = found.alignment.lag
        # The search finds the strongest stretch, which need not be the first.
        yield from _stretches(
            streams, range(sent.start, found.start), range(received.start, found.start + lag)
        )
        stop = _follow(streams, found, min(sent.stop, received.stop - lag))
        yield replace(found, stop=stop)
        sent, received = range(stop, sent.stop), range(stop + lag, received.stop)


def _follow(streams: Streams, found: Stretch, limit: int) -> int:
    """The start of the first cell after `found` with far more errors than those before it."""
    usual = _CELL * float(streams.wrong(found.alignment, found.start, found.stop).mean())
    place, step = found.stop, 16 * _CELL
    while cells := min(step, limit - place) // _CELL:
        wrong = streams.wrong(found.alignment, place, place + cells * _CELL)
        errors = np.bitwise_count(np.packbits(wrong).view(np.uint64)).reshape(cells, -1)
        errors = errors[:, 0] + errors[:, 1]
        most = min(max(_CELL / 8, usual + 4 * np.sqrt(usual)), 0.42 * _CELL)
        if (bad := np.flatnonzero(errors > most)).size:
            return place + int(bad[0]) * _CELL
        usual = float(errors.mean())
        place, step = place + cells * _CELL, min(4 * step, _LONGEST_STEP)
    return place


def _joined(stretches: Iterator[Stretch]) -> list[Stretch]:
    """Join the stretches that only a burst of errors parts."""
    joined: list[Stretch] = []
    for stretch in stretches:
        for back, earlier in enumerate(reversed(joined), 1):
            if back > 1 and stretch.start - earlier.stop > BLOCK + _CELL:
                break
            if earlier.alignment == stretch.alignment:
                stretch = replace(stretch, start=earlier.start)
                del joined[-back:]
                break
        joined.append(stretch)
    return joined


def _edge(streams: Streams, stretch: Stretch, way: int, limit: int, *, at_slip: bool) -> int:
    """Where lock most likely ends, going forwards (`way` = 1) or backwards, up to `limit`."""

    def wrong(inner: int, outer: int) -> NDArray[np.bool_]:
        return streams.wrong(stretch.alignment, *sorted((inner, outer)))[::way]

    rough, other = (stretch.start, stretch.stop)[::-way]
    length = stretch.stop - stretch.start
    inner = rough - way * min(_REACH, length // 2)
    room = way * (limit - inner)
    if room <= 0:
        return limit
    inside = wrong(inner, other if length < 2 * BLOCK else inner - way * BLOCK)
    ber = float(np.clip(inside.mean(), 0.002 if at_slip else 0.02, 0.3))
    total = evidence(wrong(inner, inner + way * min(room, 2 * _REACH)), ber)
    best = int(total.argmax())
    if not at_slip and room < len(total) and total[best] - total[-1] < _BAD_EDGE:
        return limit
    return inner + way * (best - _GUARD)
