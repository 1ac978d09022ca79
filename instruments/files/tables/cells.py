"""One cell of a table: a number as people, spreadsheets and Fortran write it, or a unit."""

from __future__ import annotations

import math
import re

_MISSING = frozenset(
    ["nan", "-nan", "na", "n/a", "#n/a", "n.a.", "null", "none", "-", "--", "---", "–", "—", "?"]
)
_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "µ": "u", "μ": "u", "×": "x", "’": "'"}
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # East Asian full width
    | dict.fromkeys("\xa0\u2009\u202f", " ")
    | dict.fromkeys("\u200b\u200e\u200f", "")
)
_UNIT = r"%|(?i:db[\w/]{0,12})|[kKMGT]?(?:Hz|hz|HZ)|[munp]?[Vs]"
_NUMBER = {
    comma: re.compile(
        rf"(?P<sign>[+-]?) ?(?P<whole>\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)?"
        rf"(?:[{point}](?P<part>\d*))?"
        r"(?:(?:[eEdD]| ?[xX*·⋅] ?10(?:\^|\*\*|(?=-))(?P<open>[({])?)(?P<power>[+-]?\d{1,4})"
        r"(?(open)[)}])|(?P<bare>[+-]\d{3}))?"
        rf" ?(?P<unit>{_UNIT})?",
        re.ASCII,
    )
    for comma, point, group in ((False, ".", ","), (True, ",", "."))
}
_POINT_AND_EXPONENT = re.compile(r"[+-]?\d\.\d+[eE][+-]?\d{1,3}", re.ASCII)
_PREFIXES = {"T": 1e12, "G": 1e9, "M": 1e6, "k": 1e3, "K": 1e3, "": 1.0}
_PREFIXES |= {"m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_UNIT_WORDS = {  # in the order of search; a code page may have mangled the micro sign
    r"db ?\(?[^m\s]{1,2}v(?:/m|permeter|_m)": "dBuV/m",
    r"dbm(?:/|_|per_?)hz": "dBm/Hz",
    r"db[ _.·(-]?hz": "dBHz",
    r"db[ (]*(?:re|rel\.?|above|over) ?1? ?uv": "dBuV",
    r"db[ (]*(?:re|rel\.?|above|over) ?1? ?mw": "dBm",
    r"db ?\(?mv": "dBmV",
    r"db ?\(?[^m\s(]{1,2}v": "dBuV",
    r"db ?\(?v": "dBV",
    r"db ?\(?mw?": "dBm",
    r"db ?\(?w": "dBW",
    r"db(?:fs|r|c)?": "dB",
    r"%|percent(?:age)?|pct|prozent": "%",
    **{f"{prefix.lower()}hz": f"{prefix}Hz" for prefix in ("G", "M", "k", "")},
    r"mv|millivolts?": "mV",
    r"uv|microvolts?": "uV",
    r"v|volts?|voltage|vrms": "V",
    **{f"{prefix}s": f"{prefix}s" for prefix in "munp"},
    r"(?<![b1]/)(?<!per[ _])(?:s|sec|seconds?)(?![/\d])": "s",
    r"w(?!/)|watts?": "W",
    **{f"{prefix}w": f"{prefix}W" for prefix in "mu"},
}
_UNIT_PATTERNS = {
    re.compile(rf"(?:(?<![a-z])|(?=%|db))(?:{words})(?![a-z])"): unit
    for words, unit in _UNIT_WORDS.items()
}
_LONGEST = 64
_SUPERSCRIPTS = str.maketrans("⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "+-0123456789")
_TEN_TO = r"(?:1e|10 ?(?:\^|\*\*)[({]?|10(?=-))"
_FACTORS = (  # "BER (1e6)" and "errors in 1000" may give the number of bits, and are no factors
    rf"(?:(?<![a-z\d.])x|(?<=[bfp]er)x|\*|units of) ?(?:{_TEN_TO}[-+]?(\d\d?)|1(0{{2,12}}))"
    r"(?![\d.]| ?(bits|frames|packets))",
    rf"(?:[(\[/]|\bin )(?:{_TEN_TO}|e)-(\d\d?)() ?[sv]?(?:[)\]}}]|$)",
    rf"(?:bits|frames|packets|freq\w*) ?[(\[/] ?{_TEN_TO}\+?(\d\d?)() ?(hz)?(?:[)\]}}]|$)",
)
_FACTOR_WORDS = {
    r"(?<![^ (\[a-z])‰(?![^ )\]])": 3,  # alone, since other code pages decode to it
    r"per ?(mille?|thousand)\b|\bthousands\b|(?<!\d )\bk ?bits?\b(?!/)": 3,
    r"(?:^|[(\[/]|(?:er|in|rate|ratio|ability) )ppm\b": 6,
    r"per million|\bmillions\b|(?<!\d )\bm ?bits?\b(?!/)": 6,
    r"(?<!\d )\bppb\b|per billion|\bbillions\b|(?<!\d )\bg ?bits?\b(?!/)": 9,
}


def parse_cell(cell: str, decimal_comma: bool = False) -> tuple[float, str] | None:
    """A cell's number and the unit written after it; NaN for a mark of absence; None for text.

    >>> parse_cell("1.234,5", decimal_comma=True), parse_cell("−80 dBm"), parse_cell("2.5D-03")
    ((1234.5, ''), (-80.0, 'dBm'), (0.0025, ''))
    >>> parse_cell("1.5 MHz"), parse_cell("n/a"), parse_cell("level")
    ((1500000.0, 'Hz'), (nan, ''), None)
    """
    if "_" not in cell and not (decimal_comma and "." in cell):
        try:
            return float(cell.replace(",", ".") if decimal_comma else cell), ""
        except ValueError:
            pass
    if len(cell) > _LONGEST:
        return None
    if cell.lower() in _MISSING:
        return math.nan, ""
    plain = _plain(_with_carets(cell)).strip().lstrip("'=").strip('"')  # a spreadsheet's text marks
    plain = plain.strip("*† ")  # a flag, or Markdown's bold
    match = _NUMBER[decimal_comma].fullmatch(plain)
    if decimal_comma and _POINT_AND_EXPONENT.fullmatch(plain):  # a spreadsheet left it as text
        return float(plain), ""
    if not match or not (match["whole"] or match["part"]):
        return None
    if match["bare"] and not match["part"]:  # Fortran drops the E only from 1.00000-100
        return None
    whole = re.sub(r"\D", "", match["whole"] or "0")
    power = match["power"] or match["bare"] or 0
    value = float(f"{match['sign']}{whole}.{match['part'] or 0}e{power}")
    unit = unit_in(match["unit"]) or match["unit"] if match["unit"] else ""
    for base in ("Hz", "V", "s"):
        if scale := unit_scale(unit, base):
            return value * scale, base
    return value, unit


def _plain(text: str) -> str:
    return text if text.isascii() else text.translate(_PLAIN)


def _with_carets(text: str) -> str:
    """The text with a power of ten in superscripts written as 10^-2."""
    if text.isascii():
        return text
    return re.sub(
        "10[-−]?[⁺⁻⁰¹²³⁴-⁹]+", lambda ten: f"10^{ten[0][2:].translate(_SUPERSCRIPTS)}", text
    )


def unit_in(label: str) -> str:
    """The unit that a label names, in this package's spelling, or "".

    >>> unit_in("Level (dBµV)"), unit_in("freq_mhz"), unit_in("% exceeded"), unit_in("Trace1")
    ('dBuV', 'MHz', '%', '')
    """
    return unit_and_rest(label)[0]


def unit_and_rest(label: str) -> tuple[str, str]:
    """The unit that a label names, and what follows its last mention, in lower case.

    >>> unit_and_rest("Voltage (Vrms^2)")
    ('V', '^2)')
    """
    label = re.sub(r"(?<![a-z])d b", "db", _plain(label[:200]).lower())
    for words, unit in _UNIT_PATTERNS.items():
        if words.search(label):
            return unit, words.split(label)[-1]
    return "", ""


def factor_in(label: str) -> float:
    """The power of ten by which a heading says that its numbers are scaled, as 1 or more.

    People write "BER x 1e6" and "BER (x 1e-6)" for the same thing, so the direction is left to
    the quantity: a ratio or a time is divided, and a count or a frequency is multiplied.

    >>> [factor_in(label) for label in ("BER (ppm)", "BER ×10⁻³", "Mbits", "BER 2x2")]
    [1000000.0, 1000.0, 1000000.0, 1.0]
    """
    label = _plain(_with_carets(label[:200])).lower().replace("_", " ")
    for pattern in _FACTORS:
        if match := re.search(pattern, label):
            return 10.0 ** (int(match[1]) if match[1] else len(match[2]))
    return 10.0 ** next((n for words, n in _FACTOR_WORDS.items() if re.search(words, label)), 0)


def is_unit(cell: str) -> bool:
    """Whether the cell holds a unit and nothing else."""
    bare = _plain(cell[:_LONGEST]).lower().strip("()[] ")
    return any(words.fullmatch(bare) for words in _UNIT_PATTERNS)


def unit_scale(unit: str, base: str) -> float | None:
    """How many `base` make one `unit`, if `unit` is `base` with a prefix.

    >>> unit_scale("kHz", "Hz"), unit_scale("dBuV", "V")
    (1000.0, None)
    """
    return _PREFIXES.get(unit.removesuffix(base)) if unit.endswith(base) else None
