"""Parsers for what instruments answer. Each gives a result or raises `ValueError`."""

from __future__ import annotations

import math
import re

INVALID = 9e37  # SCPI's infinities are ±9.9E37 and its not-a-number is 9.91E37

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_NO_NUMBER = re.compile(r"[+-]?(?:NAN|N?INF)", re.IGNORECASE)
_ERROR = re.compile(r'(?:^|;)\s?([+-]?\d{1,9}), ?"((?:[^"]|"")*)"$', re.ASCII)
# Some supplies leave out the quotes, or the comma too. "0 V" must not pass for an empty queue.
_BARE_ERROR = re.compile(
    r"(?:^|;)\s?([+-]?[1-9]\d{0,8}|[+-]?0(?=[, ]+(?i:no error)))[, ]+([A-Za-z][ !#-:<-~]+)$",
    re.ASCII,
)
_FIELD = r"[ !#-+\--~]"  # printable, but for the comma and the quote
_MAKER = rf"[A-Za-z](?: ?[&+.-] ?)?[A-Za-z]{_FIELD}{{0,60}}"
_IDENTITY = re.compile(rf"{_MAKER}(?:,{_FIELD}{{0,80}}){{3,5}}$")
_STRAYS = re.compile(r"\xff[\xfb-\xfe].|[^ -~]", re.DOTALL)  # Telnet's options, and non-ASCII
_PROMPT = re.compile(r"(?:[\w.-]{0,24}> ?)+")
_BLANKS = re.compile(rb"[\r\n \0]*")


def parse_number(text: str) -> float:
    """A decimal number; NaN for the values by which SCPI says that there is none.

    >>> parse_number("+1.25E-06"), parse_number("9.91E37")
    (1.25e-06, nan)
    """
    text = text.strip()
    if _NUMBER.fullmatch(text):
        return value if abs(value := float(text)) < INVALID else math.nan
    if _NO_NUMBER.fullmatch(text):
        return math.nan
    raise ValueError("is not a number")


def find_identity(line: str) -> str:
    """The reply to `*IDN?` that ends a line, or nothing. A list of numbers is never one.

    >>> find_identity("1.25Rigol,DG1062Z,1,03.01"), find_identity("1000,5,5E-3,1,1,1,1")
    ('Rigol,DG1062Z,1,03.01', '')
    """
    match = _IDENTITY.search(line, max(len(line) - 500, 0))
    return match[0] if match and not _NO_NUMBER.fullmatch(match[0].partition(",")[0]) else ""


def without_strays(line: str) -> str:
    """
    >>> without_strays("\\xff\\xfd\\x22Acme,AT-90\\x04")
    'Acme,AT-90'
    """
    return _STRAYS.sub("", line).strip()


def split_prompt(line: str) -> tuple[str, str]:
    """A terminal's prompt, if the line starts with one, and the rest.

    >>> split_prompt("33500> +0,1")
    ('33500>', '+0,1')
    """
    match = _PROMPT.match(line)
    return (match[0].strip(), line[match.end() :]) if match else ("", line)


def split_error(reply: str) -> tuple[str, int, str]:
    """Split a reply that ends in an entry of the error queue: the answer, the code, the text.

    >>> split_error('1.5;-222,"Data out of range;clipped"')
    ('1.5', -222, 'Data out of range;clipped')
    >>> split_error("0  No Error")
    ('', 0, 'No Error')
    """
    start = max(len(reply) - 400, 0)  # SCPI allows 255 characters
    match = _ERROR.search(reply, start) or _BARE_ERROR.search(reply, start)
    if not match:
        raise ValueError("does not end in an entry of the error queue")
    return reply[: match.start()], int(match[1]), match[2].replace('""', '"')


def block_header(data: bytes | bytearray) -> tuple[int, int] | None:
    """Where a definite-length block's payload starts, and its size; None until the header is whole.

    >>> block_header(b"#532768..."), block_header(b"#532")
    ((7, 32768), None)
    """
    blanks = _BLANKS.match(data, 0, 16)  # the end of the reply before
    start = blanks.end() if blanks else 0
    header = bytes(data[start : start + 11])
    if header in (b"", b"#"):
        return None
    if re.match(rb"#[1-9]", header):
        width = int(header[1:2])
        digits = header[2 : 2 + width]
        if digits.isdigit() or not digits:
            return (start + 2 + width, int(digits)) if len(digits) == width else None
    raise ValueError(f"is not a definite-length block: it starts {header!r}")
