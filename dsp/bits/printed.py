"""Bytes that a decoder has printed as text: in hex, as a hex dump, in base64 or in base32."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

PRINTABLE = bytes(range(32, 127)) + b"\t\r\n\x1b"
COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
LINE_END = re.compile(r"\r\n|[\r\n]")

_LEAST_PRINTABLE = 0.7  # random bytes reach 0.39, and a dump's last column may hold any byte
_SHOWN_CHARACTERS = 80
_HEX = re.compile(r"(?:\\x|(?<![0-9a-z])(?:0x)?)([0-9a-f]+)h?(?![0-9a-z])", re.IGNORECASE)
_ALPHABETS = (  # each with the bits in a character
    (re.compile(r"((?:[A-Za-z0-9+/]|\\/)+)=*"), 6),  # JSON may escape a slash
    (re.compile(r"([A-Za-z0-9_-]+)=*"), 6),
    (re.compile(r"([A-Z2-7]+|[a-z2-7]+)=*"), 5),
)
_SHORTEST_WORD = 11  # characters, which hold the shortest payload
_SEPARATOR = re.compile(r"""[-\s,:;._|'"<>\[\]]{0,4}""")
_WORD = re.compile(r"(?<![0-9A-Za-z])[A-Za-z]{2,}(?![0-9A-Za-z])")
_AS_IN_A_DUMP = bytes(code if 32 <= code < 127 else ord(".") for code in range(256))
_OFFSET_BASES = 16, 8, 10
_LONGEST_OFFSET = 16  # digits


@dataclass(frozen=True)
class Field:
    """Bytes that were printed together, from `start` to `end` of the line with that `number`.

    If they go on in later lines, `goes_on_to` has the last one's number and where they end in it.
    """

    data: bytes
    line: str
    number: int
    start: int
    end: int
    goes_on_to: tuple[int, int] | None = None

    @property
    def last(self) -> tuple[int, int]:
        return self.goes_on_to or (self.number, self.end)

    @property
    def has_letters(self) -> bool:
        """A field with none is more likely a count or a time than random bytes."""
        return any(map(str.isalpha, self.line[self.start : self.end]))

    @property
    def words_before(self) -> tuple[str, ...]:
        return _words(self.line[: self.start])

    @property
    def words_around(self) -> tuple[str, ...]:
        """What tells one kind of line from another, whatever numbers they hold."""
        return self.words_before + _words(self.line[self.end :])


def is_text(output: bytes) -> bool:
    """Whether a DUT's output is mostly printable."""
    return len(output.translate(None, PRINTABLE)) < (1 - _LEAST_PRINTABLE) * len(output)


def without_colours(text: str) -> str:
    return COLOUR.sub("", text)


def lines_of(output: bytes) -> list[str]:
    """The lines of a DUT's output, without their colours."""
    return LINE_END.split(without_colours(output.decode("latin-1")))


def shown_line(output: bytes) -> str:
    r"""The longest line of a text, or the start of other bytes, quoted and safe for a terminal.

    >>> print(shown_line(b"v1\n\x1b[31mno sync\x07\n"), shown_line(b"\x00\xff"))
    'no sync\x07' '\x00\xff'
    """
    if is_text(output):
        line, most = max(map(str.strip, lines_of(output)), key=len), _SHOWN_CHARACTERS
    else:
        line, most = output[:_SHOWN_CHARACTERS].decode("latin-1"), _SHOWN_CHARACTERS // 4
    return ascii(line[:most]) + ("..." if len(line) > most else "")


def hex_words(lines: list[str]) -> list[Field]:
    """Each unbroken string of hex digits. Half a byte at its end is left out."""
    return [
        Field(bytes.fromhex(word[1][: len(word[1]) // 2 * 2]), line, number, *word.span())
        for number, line in enumerate(lines)
        for word in _HEX.finditer(line)
    ]


def coded_words(lines: list[str]) -> Iterator[list[Field]]:
    """The words in base64, its URL-safe form and base32: line by line, and as wrapped lines."""
    for is_wrapped in (False, True):
        for alphabet, bits in _ALPHABETS:
            fields = []
            for parts in _words_in(lines, alphabet, is_wrapped):
                (number, first), (last_number, last) = parts[0], parts[-1]
                word = "".join(part[1] for _, part in parts).replace("\\", "")
                if len(word) >= _SHORTEST_WORD:
                    data, end = _decoded(word, bits), (last_number, last.end())
                    fields.append(Field(data, first.string, number, *first.span(), end))
            yield fields


def _words_in(
    lines: list[str], alphabet: re.Pattern[str], is_wrapped: bool
) -> list[list[tuple[int, re.Match[str]]]]:
    """Each word's parts, with their lines' numbers. A wrapped one goes on in lines of its own."""
    words: list[list[tuple[int, re.Match[str]]]] = []
    is_open = False
    for number, line in enumerate(lines):
        parts = list(alphabet.finditer(line))
        if is_open and parts and parts[0][0] == line.strip():
            words[-1].append((number, parts[0]))
        else:
            words += [[(number, part)] for part in parts]
        is_open = is_wrapped and bool(parts) and parts[-1].end(1) == len(line)
    return words


def _decoded(word: str, bits: int) -> bytes:
    filled = word + "A" * (-len(word) % 8)
    data = base64.urlsafe_b64decode(filled) if bits == 6 else base64.b32decode(filled.upper())
    return data[: len(word) * bits // 8]


def hex_rows(lines: list[str]) -> list[Field]:
    """Each line's longest row of hex groups. Rows whose offsets follow on are joined.

    >>> [row.data for row in hex_rows(["0000: 61 62 63 64  abcd", "0004: 65  e", "RX 0x66, 0x67"])]
    [b'abcde', b'fg']
    """
    rows: list[Field] = []
    first_offset, place = "", 0  # of the last row, and which group of its line that is
    for number, line in enumerate(lines):
        groups = list(_HEX.finditer(line))
        if first_offset and _continues(rows[-1], first_offset, groups[place:]):
            if row := next(_rows_in(groups[place + 1 :], number), None):
                rows[-1] = replace(rows[-1], data=rows[-1].data + row.data, goes_on_to=row.last)
        elif groups:
            rows.append(max(_rows_in(groups, number), key=lambda row: len(row.data)))
            place = sum(group.end() <= rows[-1].start for group in groups) - 1
            first_offset = groups[place][1] if place >= 0 else ""
    return rows


def _continues(dump: Field, first_offset: str, groups: list[re.Match[str]]) -> bool:
    """Whether the first of these groups is the offset at which a dump goes on, and no byte."""
    if not groups or max(len(groups[0][1]), len(first_offset)) > _LONGEST_OFFSET:
        return False
    offset, line = groups[0][1], groups[0].string
    highest_digit = int(max(offset.lower() + first_offset.lower()), 16)
    bases = [base for base in _OFFSET_BASES if base > highest_digit]
    if all(int(offset, base) - int(first_offset, base) != len(dump.data) for base in bases):
        return False
    opens_row = len(groups) > 2 and _goes_on(groups, 0, 1) and _goes_on(groups, 0, 2)
    return not opens_row and _words(line[: groups[0].start()]) == dump.words_before


def _rows_in(groups: list[re.Match[str]], number: int) -> Iterator[Field]:
    """The runs of evenly printed groups in a line, up to any column that shows them as text."""
    first = 0
    while first < len(groups):
        line, data, end = groups[first].string, bytearray(), first
        while end == first or (end < len(groups) and _goes_on(groups, first, end)):
            if data and _is_text_column(line, groups[end - 1].end(), data):
                break
            digits = groups[end][1].zfill(2)  # some print a byte without its leading zero
            data += bytes.fromhex(digits[: len(digits) // 2 * 2])
            end += 1
        start, stop = groups[first].start(), groups[end - 1].end()
        if _is_text_column(line, stop, data):
            yield Field(bytes(data), line, number, start, len(line))
            return
        yield Field(bytes(data), line, number, start, stop)
        # A run's last group may open the next, as in "12: ab cd" and "1,32,ab cd".
        is_shared = end - first == 2 or (end - first > 2 and _gap(groups, end - 1) in (",", ";"))
        first = end - 1 if is_shared else end


def _goes_on(groups: list[re.Match[str]], first: int, place: int) -> bool:
    """Whether a group is printed like those before it. Only a row's last may be narrower."""
    width, before, own = (max(len(groups[index][1]), 2) for index in (first, place - 1, place))
    gap, usual = _gap(groups, place), _gap(groups, first + 1)
    is_between_columns = (place - first) * width % 8 == 0 and gap.strip() in ("", "-", "|")
    is_padded = gap.strip() == usual.strip() and 1 in (
        len(groups[n][1]) for n in (first + 1, place)
    )
    is_even = gap == usual or is_padded or (is_between_columns and usual.isspace())
    ends_row = place + 1 == len(groups) or _gap(groups, place + 1) != " "
    is_last = own < width and gap == " " and ends_row
    fits = before == width and (own == width or is_last)
    return is_even and fits and bool(_SEPARATOR.fullmatch(gap))


def _gap(groups: list[re.Match[str]], place: int) -> str:
    return groups[place].string[groups[place - 1].end() : groups[place].start()]


def _is_text_column(line: str, start: int, data: bytearray) -> bool:
    if not data or len(line) - start > len(data) + _SHOWN_CHARACTERS:
        return False
    frame = " |<>"
    shown = data.translate(_AS_IN_A_DUMP).decode().strip(frame)
    return line[start:].strip(frame) == shown


def _words(text: str) -> tuple[str, ...]:
    """Words such as "de" and "ad" may be bytes, so they are left out; but not "bad"."""
    words = _WORD.findall(text)
    return tuple(word for word in words if len(word) % 2 or not _HEX.fullmatch(word))
