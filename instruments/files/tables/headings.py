"""Finding the names of a table's columns among the lines above its numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence

from instruments.files.tables.cells import factor_in, is_unit, parse_cell
from instruments.files.tables.dialect import DELIMITERS, is_comment, split

_BLANK_UNITS = ("", "-", "[-]", "(-)", "1", "sequence")
_COMMENTS_TRIED = 6
_LEAD_IN = re.compile(r"^[#!%/;* ]*((columns?|fields|format) ?[:=] ?)?", re.IGNORECASE)
_HEADINGS = re.compile(r"(?![\w .-]{1,40}[:=])\W*\w")  # not a setting, nor a rule


def find_headings(above: Sequence[str], delimiter: str, columns: Sequence[int]) -> list[str]:
    """The heading of each column, joined to its unit if that has a row of its own; or none.

    `columns` are those that hold numbers. The headings may stand in a comment.

    >>> find_headings(["Site 4", "x-axis,1,2", "second,Volt,Volt"], ",", [0, 1, 2])
    ['x-axis (second)', '1 (Volt)', '2 (Volt)']
    >>> find_headings(["# Eb/N0 (dB)  BER"], " ", [0, 1])
    ['Eb/N0 (dB)', 'BER']
    """
    plain = [line for line in above if not is_comment(line)][-2:]
    comments = [_LEAD_IN.sub("", line) for line in above if is_comment(line)]
    comments = [line for line in comments if _HEADINGS.match(line)][-_COMMENTS_TRIED:]
    if plain and (names := _named(plain, delimiter, columns)):
        return names
    if above and above[-1].startswith("%") and (names := _named(above[-1:], delimiter, columns)):
        return names  # "% exceeded" is no comment
    for end in range(len(comments), 0, -1):
        divided = delimiter != " " and delimiter in comments[end - 1]
        for mark in delimiter if divided else delimiter + DELIMITERS:
            names = _named(comments[:end], mark, columns)
            if names and (mark == delimiter != " " or len(names) == columns[-1] + 1):
                return names
    return []


def _named(lines: Sequence[str], delimiter: str, columns: Sequence[int]) -> list[str]:
    width = columns[-1] + 1
    last = _cells(lines[-1], delimiter, width)
    units = [last[index] if index < len(last) else "" for index in columns]
    if any(map(is_unit, units)) and all(
        _states_unit(u) or u.lower() in _BLANK_UNITS for u in units
    ):
        names = _cells(lines[-2], delimiter, width) if len(lines) > 1 else []
        if len(names) >= width and all(names[index] for index in columns):
            pairs = zip(names, last + [""] * len(names), strict=False)
            return [f"{a} ({b.strip('()[]')})" if _states_unit(b) else a for a, b in pairs]
    if len(last) < width or (delimiter == " " and len(last) > width):
        return []
    named = [last[index] for index in columns]
    # pandas leaves its index column unnamed.
    fits = all(named[1:]) and any(named) and not any(name and parse_cell(name) for name in named)
    return last if fits else []


def _states_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units."""
    if re.fullmatch(r"[(\[][^()\[\]]*[^\W\d][^()\[\]]*[)\]]|deg(rees?)?|rad|°", cell.lower()):
        return True
    is_factor = re.fullmatch(r"pp[mb]|‰|[(\[]?[x×*]? ?1[\d^eE⁻⁰¹²³⁴-⁹ +-]*[)\]]?", cell)
    return is_unit(cell) or bool(is_factor and factor_in(f"({cell})") > 1)


def _cells(line: str, delimiter: str, width: int) -> list[str]:
    if delimiter != " ":
        return split(line, delimiter)
    spaced = re.split(r"\s{2,}|\t", line.strip())
    if len(spaced) == width:
        return [cell.strip('"') for cell in spaced]
    cells: list[str] = []
    words = split(line, " ")
    for word in words:
        if cells and len(words) > width and (word.startswith(("(", "[")) or is_unit(word)):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells
