"""Where each key of a config came from, so that a mistake is named by its line or its flag."""

from __future__ import annotations

import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dsp.errors import InputError
from dsp.spec import SpecError

_HEADER = re.compile(r"\s*(\[\[?)([\w.\-\"' ]+)\]")
_ASSIGNMENT = re.compile(r"\s*([\w.\-\"' ]+)=")
_SYNTAX_FIXES = {
    r"\xa0": "it holds a no-break space; type a plain one",
    r"[“”„‘’]": "use straight quotes",
    r'"[^"]*\\': "write a Windows path in 'single quotes' or with forward slashes",
    r"=\s*[+-]?\d+,\d": "write decimals with a point",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in small letters",
    r"=\s*[+-]?\.\d": "write a 0 before the point",
    r"=\s*[^\s\"'\[{][^#]*[A-Za-z%]": 'put text and quantities in quotes, as "234.4 kHz"',
}


@dataclass(frozen=True)
class Origin:
    """A bench file, if there is one, and the flag that changed each key since."""

    path: Path | None = None
    text: str = ""
    flags: dict[str, str] = field(default_factory=dict)
    shared: frozenset[str] = frozenset()  # the flagged keys that serve all of a script's runs

    def is_flagged(self, key: str) -> bool:
        """Whether a key was given for one run alone."""
        return any(_within(key, changed.lower()) for changed in self.flags.keys() - self.shared)

    def folder_of(self, key: str) -> Path:
        """What a path under that key is relative to: the file, or where the user stands."""
        flagged = any(_within(key, changed) for changed in self.flags)
        return Path() if flagged or self.path is None else self.path.parent

    def parse(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.text)
        except RecursionError:
            raise InputError(f"{self.path}: brackets are nested too deeply") from None
        except ValueError as error:
            reason, _, place = str(error).partition(" (at ")
            lines = self.text.split("\n")
            number = int(found[0]) if (found := re.search(r"\d+", place)) else len(lines)
            line = lines[number - 1].strip()
            fixes = (fix for sign, fix in _SYNTAX_FIXES.items() if re.search(sign, line))
            if reason.startswith(("Cannot overwrite", "Cannot declare")):
                advice = "it is given twice; keep one"
            else:
                advice = next(fixes, reason[:1].lower() + reason[1:])
            raise InputError(f"{self.path}, line {number}: `{line:.80}`: {advice}") from None

    def error(self, key: str, reason: str) -> InputError:
        for changed, flag in reversed(self.flags.items()):
            if _within(key, changed) or _within(changed, key):
                return SpecError(f"{flag} {key}" if flag == "--set" else flag, reason)
        if self.path is None:
            return SpecError(key, reason)
        lines = self._lines()
        known = [name for name in lines if _within(key, name)]
        inside = [name for name in lines if _within(name, key)]
        nearest = key if key in lines else inside[0] if inside else max(known, key=len, default="")
        place = f"{self.path}, line {lines[nearest]}" if nearest else str(self.path)
        return SpecError(f"{place}: {key}", reason)

    def _lines(self) -> dict[str, int]:
        """The line of each table and key, by its dotted path."""
        lines: dict[str, int] = {}
        repeats: dict[str, int] = {}
        table = ""
        for number, line in enumerate(self.text.split("\n"), start=1):
            if header := _HEADER.match(line):
                table = re.sub("[\"' ]", "", header[2])
                if header[1] == "[[":
                    repeats[table] = repeats.get(table, -1) + 1
                    table += f".{repeats[table]}"
                lines.setdefault(table, number)
            elif assignment := _ASSIGNMENT.match(line):
                key = re.sub("[\"' ]", "", assignment[1])
                lines.setdefault(f"{table}.{key}".lstrip("."), number)
        return lines


def _within(key: str, table: str) -> bool:
    return f"{key}.".startswith(f"{table}.")
