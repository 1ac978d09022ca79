"""Read bench.toml, apply the command line's overrides, and say where a mistake is."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias

from pydantic import Field, PrivateAttr, field_validator

from dsp.errors import InputError, nearest_hint
from dsp.link import Link
from dsp.spec import Spec, SpecError, set_path
from instruments.drivers.settings import InstrumentSettings
from instruments.files.linked import resolve_files
from instruments.files.text import read_text
from instruments.roles import ROLES
from instruments.simulated.settings import Simulation
from procedures.settings import Limits, Measure

FilePath: TypeAlias = str | os.PathLike[str]
Changes: TypeAlias = Mapping[str, Any] | Iterable[str] | None  # by dotted key, or as "key=value"

_HEADER = re.compile(r"\s*(\[\[?)([\w.\-\"' ]+)\]")
_ASSIGNMENT = re.compile(r"\s*([\w.\-\"' ]+)=")
_SYNTAX_MENDS = {
    r"[“”„‘’]": "use straight quotes",
    r'"[^"]*\\': "write a Windows path in 'single quotes' or with forward slashes",
    r"=\s*[+-]?\d+,\d": "write decimals with a point",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in small letters",
    r"=\s*[+-]?\.\d": "write a 0 before the point",
    r"=\s*[^\s\"'\[{][^#]*[A-Za-z%]": 'put text and quantities in quotes, as "234.4 kHz"',
}


class BenchSettings(Spec):
    """The `[bench]` table."""

    mode: Literal["simulated", "hardware", "auto"] = "simulated"
    seed: int = Field(default=1, ge=0, lt=2**63)
    title: str = Field(default="", max_length=200)
    runs: str = "runs"
    reconnects: int = Field(default=3, ge=0, le=100)


class Config(Spec):
    """A whole bench file."""

    bench: BenchSettings = Field(default_factory=BenchSettings)
    link: Link = Field(default_factory=Link)
    instruments: dict[str, InstrumentSettings] = Field(default_factory=dict)
    measure: Measure = Field(default_factory=Measure)
    limits: Limits = Field(default_factory=Limits)
    simulation: Simulation = Field(default_factory=Simulation)
    procedure: dict[str, dict[str, Any]] = Field(default_factory=dict)

    _source: _Source | None = PrivateAttr(default=None)

    @field_validator("instruments", mode="before")
    @classmethod
    def _known_roles(cls, tables: Any) -> Any:
        for role in tables if isinstance(tables, Mapping) else ():
            if role not in ROLES:
                raise SpecError(role, f"unknown role; {nearest_hint(role, ROLES)}")
        return tables

    def error(self, key: str, reason: str) -> InputError:
        """An error about one key that says where the user set it."""
        return self._source.error(key, reason) if self._source else SpecError(key, reason)


def packaged_file() -> Path:
    """The commented default: inside the package when installed, at the root of a checkout."""
    inside = Path(__file__).with_name("bench.toml")
    return inside if inside.exists() else inside.parent.with_name("bench.toml")


def load_config(
    path: FilePath | None = None,
    overrides: Changes = None,
    *,
    seed: int | None = None,
    snr: Any = None,
    axis: str | None = None,
    title: str | None = None,
    sim: bool = False,
) -> Config:
    """Read a bench file: `path`, else ./bench.toml, else the packaged one."""
    local = Path("bench.toml")
    file = Path(path) if path is not None else local if local.exists() else packaged_file()
    text = read_text(file)
    source = _Source(file, text)
    table = source.parse()
    flags = {
        "--seed": ("bench.seed", seed),
        "--snr": ("measure.snr", snr),
        "--axis": ("measure.axis", axis),
        "--title": ("bench.title", title),
        "--sim": ("bench.mode", "simulated" if sim else None),
    }
    changes = [("--set", key, value) for key, value in parse_overrides(overrides).items()]
    changes += [(flag, key, value) for flag, (key, value) in flags.items() if value is not None]
    try:
        for flag, key, value in changes:
            source.flags[key] = flag
            set_path(table, key, _from_here(key, value))
        if isinstance(table.get("link"), dict):
            table["link"] = resolve_files(table["link"], file.parent)
        config = Config(**table)
    except SpecError as error:
        raise source.error(error.key, error.reason) from None
    config._source = source
    return config


def parse_overrides(overrides: Changes) -> dict[str, Any]:
    """Read each "key=value" as TOML would, and as text where TOML would not.

    >>> parse_overrides(["measure.bits=1e6", "link.symbol_rate=2 MHz", "measure.snr=10:20:05"])
    {'measure.bits': 1000000.0, 'link.symbol_rate': '2 MHz', 'measure.snr': '10:20:05'}
    """
    if isinstance(overrides, Mapping):
        return dict(overrides)
    changes = {}
    for override in [overrides] if isinstance(overrides, str) else overrides or ():
        key, equals, text = (part.strip() for part in override.partition("="))
        if not equals or not all(key.split(".")):
            raise InputError(f"--set {override!r:.80} should be KEY=VALUE, as link.scheme=qam256")
        try:
            (value,) = tomllib.loads(f"value = {text}").values()
        except (ValueError, RecursionError):
            value = text
        changes[key] = text if hasattr(value, "isoformat") else value
    return changes


def _from_here(key: str, value: Any) -> Any:
    """A file named on the command line lies where the user stands, not beside the bench file."""
    if not key.startswith("link"):
        return value
    if isinstance(value, Mapping):
        return {name: _from_here(f"{key}.{name}", item) for name, item in value.items()}
    if isinstance(value, list):
        return [_from_here(key, item) for item in value]
    if key.endswith(".file") and isinstance(value, str | os.PathLike):
        return str(Path(value).expanduser().absolute())
    return value


class _Source:
    """Where each key came from: a line of the file, or a flag."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, text
        self.flags: dict[str, str] = {}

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
            mends = (mend for sign, mend in _SYNTAX_MENDS.items() if re.search(sign, line))
            if reason.startswith(("Cannot overwrite", "Cannot declare")):
                advice = "it is given twice; keep one"
            else:
                advice = next(mends, reason[:1].lower() + reason[1:])
            raise InputError(f"{self.path}, line {number}: `{line:.80}`: {advice}") from None

    def error(self, key: str, reason: str) -> InputError:
        for changed, flag in reversed(self.flags.items()):
            if _within(key, changed) or _within(changed, key):
                return SpecError(f"{flag} {key}" if flag == "--set" else flag, reason)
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
