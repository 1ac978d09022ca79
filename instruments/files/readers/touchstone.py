"""A network analyzer's Touchstone file, as an element of a link's channel.

scikit-rf reads the format. It names no line, and takes a mistyped frequency for the start of the
noise data, so the lines are checked here first.
"""

from __future__ import annotations

import io
import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Reals, Samples
from dsp.channel.measured import Touchstone
from dsp.errors import InputError
from dsp.spec import SpecError
from instruments.files.tables.cells import parse_cell
from instruments.files.text import PathLike, note, read_text

MOST_BYTES = 50_000_000
MOST_PORTS = 32
_ENDING = re.compile(r"\.[syzgh](\d{1,3})p|\.ts", re.IGNORECASE)
_NOISE_ROW = 5
_FLOOR_DB = -300.0


def is_touchstone(path: Path) -> bool:
    return bool(_ENDING.fullmatch(path.suffix))


def read_touchstone(path: PathLike, *, ports: Any = None, **keys: Any) -> Touchstone:
    """A measured response for `Link(channel=[...])`; `keys` are the element's, as `centre`.

    `ports` is the way through the network: (1, 2) for S21, which is the default for a two-port,
    or ((1, 3), (2, 4)) from one differential pair to another.
    """
    frequency, matrix = read_network(Path(path))
    count = matrix.shape[-1]
    if ports is None and count != 2:
        raise InputError(
            f"{path} has {count} port{'s' * (count > 1)}; give ports = [FROM, TO], or "
            "[[1, 3], [2, 4]] for a way from one differential pair to another"
        )
    into, out_of = _weights((1, 2) if ports is None else ports, count)
    response = out_of @ matrix @ into
    if not response.any():
        raise InputError(f"{path} holds only zeros for that way through the network; give ports")
    with np.errstate(divide="ignore"):
        gain_db = np.maximum(20 * np.log10(abs(response)), _FLOOR_DB)
    return Touchstone(
        **{"file": Path(path).name, **keys},
        frequency=frequency.tolist(),
        gain_db=gain_db.round(6).tolist(),
        phase_deg=np.degrees(np.angle(response)).round(6).tolist(),
    )


def _weights(ports: Any, count: int) -> Reals:
    """How each port takes part at the input, and at the output."""
    weights = np.zeros((2, count))
    ends = ports if isinstance(ports, list | tuple) and len(ports) == 2 else [None, None]
    for row, end in zip(weights, ends, strict=True):
        pair = end if isinstance(end, list | tuple) else [end]
        known = all(type(port) is int and 1 <= port <= count for port in pair)
        if not known or not 1 <= len(set(pair)) == len(pair) <= 2:
            wanted = f"[FROM, TO], each a port from 1 to {count} or a pair of them"
            raise SpecError("ports", f"should be {wanted}, not {ports!r:.40}")
        row[np.array(pair) - 1] = [1] if len(pair) == 1 else [0.5**0.5, -(0.5**0.5)]
    return weights


def read_network(path: Path) -> tuple[Reals, Samples]:
    """The frequencies in Hz, and the S matrix at each."""
    text = read_text(path, limit=MOST_BYTES)
    ports = _count_ports(path, text)
    lines = _checked_lines(path, text, ports)
    first_row = next((n for n, line in enumerate(lines) if not line.startswith(("[", "#"))), 0)
    first_row -= first_row > 0 and lines[first_row - 1].lower().startswith("[network")
    lines[first_row:first_row] = _reference(path, text, ports)
    checked = io.StringIO("\n".join(lines))
    checked.name = f"network.s{ports}p"
    try:
        from skrf.io.touchstone import Touchstone as Parser
    except ImportError:
        raise InputError(
            f'{path} is a Touchstone file; to read it, pip install "modembench[touchstone]"'
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            frequency, matrix = Parser(checked).get_sparameter_arrays()
    except Exception as error:  # it raises whatever a bad line happens to cause
        raise InputError(f"{path} is no valid Touchstone file: {error!s:.120}") from None
    if len(frequency) < 2:
        raise InputError(f"{path} holds fewer than two frequencies")
    stated = re.search(r"^[ \t]*\[number of frequencies\][ \t]+(\d{1,9})", text, re.I | re.M)
    if stated and int(stated[1]) != len(frequency):
        note(f"{path} states {stated[1]} frequencies, but holds {len(frequency)}")
    if not (np.isfinite(frequency).all() and np.all(abs(matrix) < 1e30)):
        raise InputError(f"{path} holds values out of range; is the format on its # line right?")
    return frequency, matrix


def _count_ports(path: Path, text: str) -> int:
    stated = re.search(r"^[ \t]*\[number of ports\][ \t]+(\d{1,9})", text, re.I | re.M)
    ending = _ENDING.fullmatch(path.suffix)
    ports = int(stated[1] if stated else (ending and ending[1]) or 0)
    if not 1 <= ports <= MOST_PORTS:
        raise InputError(
            f"{path} should be a Touchstone file of 1 to {MOST_PORTS} ports, "
            "named as .s2p is for two"
        )
    return ports


def _reference(path: Path, text: str, ports: int) -> list[str]:
    """The ports' impedances, which may run over several lines, as one line or none."""
    stated = re.search(r"^[ \t]*\[reference\]([^\[#]*)", re.sub("!.*", "", text), re.I | re.M)
    if stated is None:
        return []
    ohms = [_number(word, f"{path}, [Reference]") for word in stated[1].split()]
    if len(ohms) != ports or min(ohms) <= 0:
        raise InputError(f"{path}: [Reference] should give {ports} impedances above 0")
    return [" ".join(["[Reference]", *map(repr, ohms)])]


def _checked_lines(path: Path, text: str, ports: int) -> list[str]:
    """The keywords and the network's data, one frequency a line, with points for decimal commas."""
    triangle = re.search(r"^[ \t]*\[matrix format\][ \t]+(lower|upper)", text, re.I | re.M)
    width = 1 + (ports * (ports + 1) if triangle else 2 * ports**2)
    lines: list[str] = []
    row: list[float] = []
    last, in_data, has_options, start = -math.inf, True, False, 0
    for number, line in enumerate(text.split("\n"), start=1):
        line = " ".join(line.partition("!")[0].split())
        keyword = line.lower()
        if keyword.startswith(("[noise data]", "[end]")):
            break
        if line.startswith("["):
            in_data = keyword.startswith("[network data]")
        if line.startswith("#") and not has_options:
            lines.append(_options(line, f"{path}, line {number}"))
            has_options = True
        elif keyword.startswith(("[version]", "[two-port", "[matrix", "[network", "[mixed")):
            lines.append(line)
        elif line and in_data and not line.startswith("#"):
            values = [_number(word, f"{path}, line {number}") for word in line.split()]
            if not row:
                if values[0] <= last and ports == 2 and len(values) == _NOISE_ROW:
                    break
                if values[0] <= last or values[0] < 0:
                    raise InputError(f"{path}, line {number}: the frequency does not rise")
                last, start = values[0], number
            row += values
            if len(row) > width:
                break
            if len(row) == width:
                lines.append(" ".join(map(repr, row)))
                row = []
    if row:
        raise InputError(f"{path}, line {start}: a frequency of a {ports}-port has {width} numbers")
    if not has_options:
        raise InputError(f'{path} lacks the line that gives its units, such as "# MHz S DB R 50"')
    return lines


def _options(line: str, place: str) -> str:
    """The option line in its usual order. The format allows any, with these defaults."""
    words = line[1:].lower().replace(",", ".").split()
    options = []
    for choices in (("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri")):
        options.append(next((word for word in words if word in choices), choices[0]))
    rest = [word for word in words if word not in options]
    if rest and not (rest[0] == "r" and len(rest) > 1 and all(map(parse_cell, rest[1:]))):
        raise InputError(f'{place}: {line!r:.60} should be like "# MHz S DB R 50"')
    return " ".join(["#", *options, *(rest[:2] or ["r", "50"])])


def _number(word: str, place: str) -> float:
    parsed = parse_cell(word) if "," not in word else parse_cell(word, decimal_comma=True)
    if parsed is None or parsed[1] or math.isnan(parsed[0]):
        raise InputError(f"{place}: {word!r:.40} is not a number")
    return max(parsed[0], -1e300)  # a gain of -inf dB
