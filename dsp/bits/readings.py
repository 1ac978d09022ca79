"""Finding the sent payloads in a DUT's output, and the text that stands around them."""

from __future__ import annotations

import base64
import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

from dsp.bits.logs import PAYLOAD, shape_of
from dsp.bits.printed import (
    COLOUR,
    LINE_END,
    Field,
    coded_words,
    hex_rows,
    hex_words,
    is_text,
    lines_of,
    shown_line,
)
from dsp.errors import InputError

SHORTEST_PAYLOAD = 8  # bytes; a shorter one could turn up in noise
NUMBER_BYTES = 4  # at the start of a payload

_LEAST_REPEATS = 3  # of what is a habit of the DUT's, and no work of the noise


class Index:
    """Finds whole payloads in bytes, by their openings."""

    def __init__(self, sent: Sequence[bytes]) -> None:
        if len(set(sent)) < len(sent) or not all(sent):
            raise InputError("the sent payloads must all differ, and none may be empty")
        self._sent = sent
        self._length = min([SHORTEST_PAYLOAD, *map(len, sent)])
        self._numbers: dict[bytes, list[int]] = defaultdict(list)
        for number, payload in enumerate(sent):
            self._numbers[payload[: self._length]].append(number)

    def find(self, data: bytes) -> Iterator[tuple[int, int]]:
        """The place and the number of each payload in `data`."""
        place = 0
        while place <= len(data) - self._length:
            step = 1
            for number in self._numbers.get(data[place : place + self._length], ()):
                if data.startswith(self._sent[number], place):
                    yield place, number
                    step = len(self._sent[number])
                    break
            place += step


@dataclass(frozen=True)
class Reading:
    """The bytes in a DUT's text. Those of a stream are not split at the ends of frames.

    `passages` has the lines of the right payloads, and the text between each and the next.
    """

    frames: list[bytes]
    passages: list[list[str]]
    is_stream: bool
    is_exact: bool


class _Sighting(NamedTuple):
    """A right payload: the fields in which it begins and ends, and their bytes beyond it."""

    number: int
    first: int
    last: int
    header: bytes
    trailer: bytes


def read_printed(sent: Sequence[bytes], text: bytes) -> Reading:
    """Read a DUT's text in the way that finds the most payloads."""
    index, lines = Index(sent), lines_of(text)

    def payloads_in(*parts: bytes) -> set[int]:
        return {number for part in parts for _, number in index.find(part)}

    words, rows = hex_words(lines), hex_rows(lines)
    in_rows = payloads_in(b"".join(row.data for row in rows))
    readings = (words, rows) if in_rows else (words, *coded_words(lines))
    fields = max(readings, key=lambda each: len(payloads_in(*(field.data for field in each))))
    found = payloads_in(*(field.data for field in fields))
    is_stream = any(len(payloads_in(field.data)) > 1 for field in fields)
    if len(in_rows) > len(found) or (is_stream and len(in_rows) == len(found)):
        fields, is_stream = rows, True
    elif found and fields is not words and fields is not rows:
        _refuse_other_alphabet(sent, found, text)
    is_exact = fields is not rows
    if not is_stream:
        fields = _frames_among(fields, index, len(sent[0]))
    log = _Log(text, fields, is_stream, shows_extra_bytes=not (is_exact or is_stream))
    return Reading([field.data for field in fields], log.passages(sent), is_stream, is_exact)


def between_raw(sent: Sequence[bytes], output: bytes, wrapping: int) -> list[str]:
    """The text between each payload that came as bytes and the next, if it is a log.

    A DUT with no framing passes on the `wrapping` bytes that were sent there, and noise.
    """
    gaps = [
        output[place + len(sent[number]) : next_place]
        for (place, number), (next_place, next_number) in pairwise(Index(sent).find(output))
        if next_number == number + 1
    ]
    passages = [PAYLOAD + gap.decode("latin-1") + PAYLOAD for gap in gaps]
    shapes = Counter(
        shape_of(passage)
        for gap, passage in zip(gaps, passages, strict=True)
        if len(gap) > wrapping + 1 and b"\n" in gap and gap.strip() and is_text(gap)
    )
    return passages if max(shapes.values(), default=0) >= _LEAST_REPEATS else []


def _frames_among(fields: list[Field], index: Index, size: int) -> list[Field]:
    """The fields that hold a payload, and those that are printed as such fields are."""
    good = {field for field in fields if any(index.find(field.data))}
    openings = {field.words_before for field in good}
    kinds = {field.words_around for field in good}
    good_lines = {field.number for field in good}
    longest = {field.number: field for field in sorted(fields, key=lambda each: len(each.data))}

    def is_frame(field: Field) -> bool:
        if field in good:
            return True
        is_whole, has_letters = len(field.data) >= size, field.has_letters
        if is_whole and has_letters and field.words_before in openings:
            return True
        is_long = is_whole or (has_letters and len(field.data) >= NUMBER_BYTES)
        is_main = field.number not in good_lines and field is longest[field.number]
        return is_long and is_main and field.words_around in kinds

    return list(filter(is_frame, fields))


def _refuse_other_alphabet(sent: Sequence[bytes], found: set[int], text: bytes) -> None:
    """Base64 that spells "+" or "/" in an unknown way would lose each payload that has one."""
    spellings = [base64.b64encode(payload) for payload in sent]
    for sign in b"+/":
        holders = [number for number, spelling in enumerate(spellings) if sign in spelling]
        if found.isdisjoint(holders):
            runs = (re.findall(rb"[^+/=]+", spellings[number]) for number in holders)
            if sum(all(run in text for run in each) for each in runs) >= _LEAST_REPEATS:
                raise InputError(
                    f"the DUT prints base64 with something else for {chr(sign)!r}, as in "
                    f"{shown_line(text)}; let it print standard or URL-safe base64, or hex"
                )


class _Log:
    """A DUT's text, with the fields that were read from it."""

    def __init__(
        self, text: bytes, fields: list[Field], is_stream: bool, *, shows_extra_bytes: bool
    ) -> None:
        self._lines, self._fields, self._is_stream = lines_of(text), fields, is_stream
        coloured = LINE_END.split(text.decode("latin-1"))
        self._colours = ["".join(COLOUR.findall(line)) for line in coloured]
        self._shows_extra_bytes = shows_extra_bytes  # a row of hex can take in a flag beside it

    def passages(self, sent: Sequence[bytes]) -> list[list[str]]:
        """A lost frame may leave a line of its own, so only neighbours' gaps are compared."""
        seen = list(self._sightings(sent))
        fields_in = Counter(field.number for field in self._fields)
        own_lines = [
            self._own_line(each)
            for each in seen
            if not self._is_stream and fields_in[self._fields[each.first].number] == 1
        ]
        gaps = [
            self._gap(one, other)
            for one, other in pairwise(seen)
            if other.number == one.number + 1 and self._is_next(one, other, len(sent[0]))
        ]
        return [own_lines, gaps]

    def _sightings(self, sent: Sequence[bytes]) -> Iterator[_Sighting]:
        data = b"".join(field.data for field in self._fields)
        starts = [0, *accumulate(len(field.data) for field in self._fields)]
        for start, number in Index(sent).find(data):
            end = start + len(sent[number])
            first, last = (bisect_right(starts, place) - 1 for place in (start, end - 1))
            header, trailer = data[starts[first] : start], data[end : starts[last + 1]]
            yield _Sighting(number, first, last, header, trailer)

    def _is_next(self, one: _Sighting, other: _Sighting, size: int) -> bool:
        """Whether there is text between two payloads, and no other frame."""
        between = sum(len(field.data) for field in self._fields[one.last + 1 : other.first])
        if self._is_stream:
            return one.last < other.first and between + len(one.trailer + other.header) < size
        return one.last + 1 == other.first

    def _own_line(self, seen: _Sighting) -> str:
        first, (number, end) = self._fields[seen.first], self._fields[seen.last].last
        payload = PAYLOAD
        if self._shows_extra_bytes:
            payload = f"{seen.header.hex()} {PAYLOAD} {seen.trailer.hex()}".strip()
        head, tail = first.line[: first.start], self._lines[number][end:]
        return self._colours[first.number] + head + payload + tail

    def _gap(self, one: _Sighting, other: _Sighting) -> str:
        (number, end), following = self._fields[one.last].last, self._fields[other.first]
        lines = self._lines[number : following.number + 1]
        lines[-1] = lines[-1][: following.start]
        lines[0] = lines[0][end:]
        colours = "".join(self._colours[number + 1 : following.number + 1])
        return PAYLOAD + "\n".join(lines) + colours + PAYLOAD
