"""Whether the text around a decoder's payloads could be its verdict on them.

A log may show the payloads that the DUT rejects, and those are not delivered. So that text must be
the same for every payload, but for its counters, times and readings.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from dsp.bits.printed import COLOUR
from dsp.errors import InputError

PAYLOAD = "\u2026"  # stands for the payload in a passage, and is no character of a log

_LEAST_SEEN = 10  # passages, to show that a figure keeps to a few values
_FEW = 3
_SHOWN_CHARACTERS = 60
_PART = re.compile(
    rf"{COLOUR.pattern}|(?P<figure>[-+]?(?:[^\W_]*\d[^\W_]*(?:[-+.:/]\d[^\W_]*)*"
    r"|[A-Fa-f]+(?![^\W_])))|[^\W_]+|\S"
)
_READING = re.compile(r"""(snr|rssi|lqi|level|power|freq|offset|time)["':=]*(#\()?$""", re.I)
_UNIT = re.compile("dBm?|k?Hz|ppm|ms", re.IGNORECASE)
_CHECK = re.compile(
    r"crc|fcs|check|parity|valid|\berr|fail|bad\b|reject|drop|discard|corrupt|stat(us)?\b|ok\b"
    r"|!|\x1b\[(\d;)?[39]1m",
    re.IGNORECASE,
)


def refuse_verdicts(passages: Sequence[str]) -> None:
    """Raise `InputError` unless the passages, each from around a right payload, are all alike."""
    shapes = [shape_of(passage) for passage in passages]
    marks: Sequence[object] = shapes
    place = None
    if len(set(shapes)) == 1:
        columns = zip(
            *([part[0] for part in _PART.finditer(each)] for each in passages), strict=True
        )
        for number, values in enumerate(columns):
            if _is_flag(values, shapes[0], number):
                marks, place = values, number
                break
    if len(kinds := Counter(marks).most_common(2)) > 1:
        one, other = (marks.index(mark) for mark, _ in kinds)
        if place is None:
            pairs = enumerate(zip_longest(shapes[one], shapes[other]))
            place = next(number for number, (first, second) in pairs if first != second)
        first, second = (_shown_at_part(passages[each], place) for each in (one, other))
        raise _asking_for_find(
            f"prints payloads in two ways, {first} and {second}, and one may mark a rejected frame"
        )


def refuse_checks(passages: Sequence[str]) -> None:
    """For a DUT that prints corrupt payloads: a mark that never changes may reject them all."""
    for passage in passages[:1]:
        if check := _CHECK.search(passage):
            raise _asking_for_find(
                f"prints corrupt payloads too, so {_shown(passage, check.start())} may be its "
                "verdict on a frame"
            )


def shape_of(passage: str) -> tuple[str, ...]:
    """Its words, signs and colours, with an empty string for each figure."""
    return tuple("" if part["figure"] else part[0] for part in _PART.finditer(passage))


def _is_flag(values: Sequence[str], shape: tuple[str, ...], place: int) -> bool:
    """Whether a figure keeps to a few values, or mostly to one, and is no reading or time."""
    tally = Counter(values)
    if len(tally) in (1, len(values)) or _is_named_as_reading(shape, place):
        return False
    if tally.keys() <= {"-1", "0", "1"}:
        return True
    (_, most), (_, next_most) = tally.most_common(2)
    has_few = len(tally) <= _FEW and len(values) >= _LEAST_SEEN
    return (has_few or most >= max(_LEAST_SEEN, _FEW * next_most)) and not _are_readings(
        list(tally)
    )


def _is_named_as_reading(shape: tuple[str, ...], place: int) -> bool:
    """A name covers the figures in its brackets too, as in "level = 50(26/25)"."""
    before = "".join(part or "#" for part in shape[:place])
    return bool(_READING.search(before) or _UNIT.fullmatch("".join(shape[place + 1 : place + 2])))


def _are_readings(values: list[str]) -> bool:
    """Fractions and times are, and so are whole numbers that lie close together, away from 0."""
    if all(re.search(r"\d[-.:/]\d", value) for value in values):
        return True
    if not all(re.fullmatch(r"[-+]?\d{1,20}", value) for value in values):
        return False
    low, *_, high = sorted(abs(int(value)) for value in values)
    return low > _FEW and high - low <= max(_FEW, low / 4)


def _shown_at_part(passage: str, place: int) -> str:
    starts = [part.start() for part in _PART.finditer(passage)] + [len(passage)]
    return _shown(passage, starts[place])


def _shown(passage: str, position: int) -> str:
    """A passage around a position, quoted and safe for a terminal."""
    start = max(min(position - _SHOWN_CHARACTERS // 2, len(passage) - _SHOWN_CHARACTERS), 0)
    return ascii(passage[start : start + _SHOWN_CHARACTERS].replace(PAYLOAD, "<payload>"))


def _asking_for_find(reason: str) -> InputError:
    return InputError(
        f"the DUT {reason}; let dut.frames.find pick out those that it delivers, "
        r"as find = 'crc=ok data=(\S+)' would"
    )
