"""Read bench.toml, apply the command line's overrides, and say where a mistake is."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

from pydantic import Field, PrivateAttr, field_validator, model_validator

from bench.config.dut_tables import SIGNALLESS_KEYS, complete_tables
from bench.config.origin import Origin
from bench.config.text_keys import kinds_at
from dsp.codes import spell_out_codes
from dsp.errors import InputError
from dsp.link import Link
from dsp.spec import Spec, SpecError, set_path
from instruments.cabling import CablingSettings, read_cabling
from instruments.dut.settings import FUNCTION, Dut
from instruments.dut.software import Functions
from instruments.files.linked import resolve_files
from instruments.files.text import read_text
from instruments.rack.catalogue import find_driver, located, unknown_role_hint
from instruments.rack.settings import InstrumentSettings
from instruments.roles import ROLES
from instruments.simulated.settings import DEFAULT_DRIVERS, Simulation
from procedures.settings import Limits, Measure
from procedures.uncertainty import Uncertainty

FilePath: TypeAlias = str | os.PathLike[str]
Changes: TypeAlias = Mapping[str, Any] | Iterable[str] | None  # by dotted key, or as "key=value"

MOST_POINTS = 100_000  # in a plan
_MOST_TRIALS = {"bits": 10**15, "frames": 10**12, "errors": 10**15}  # at one point
_WIDEST_SNR_DB = 1000
_MOST_BYTES = 10_000_000
# These mean something else to a procedure, a transcript or a script's bench.
_TAKEN_NAMES = {"bench", "notebook", "rack", "link", "run", "count", "measure", "close"}
_DUT_PATHS = {"receive", "transmit", "recording", "theory"}


class BenchSettings(Spec):
    """The `[bench]` table."""

    mode: Literal["simulated", "hardware", "auto"] = "simulated"
    seed: int = Field(default=1, ge=0, lt=2**63)
    title: str = Field(default="", max_length=200, coerce_numbers_to_str=True)
    operator: str = Field(default="", max_length=200, coerce_numbers_to_str=True)
    runs: str = "runs"
    reconnects: int = Field(default=3, ge=0, le=100)


class Config(Spec):
    """A whole bench file."""

    bench: BenchSettings = Field(default_factory=BenchSettings)
    dut: Dut | None = None
    link: Link = Field(default_factory=Link)
    instruments: dict[str, InstrumentSettings] = Field(default_factory=dict)
    cabling: CablingSettings = Field(default_factory=CablingSettings)
    measure: Measure = Field(default_factory=Measure)
    limits: Limits = Field(default_factory=Limits)
    uncertainty: Uncertainty = Field(default_factory=Uncertainty)
    simulation: Simulation = Field(default_factory=Simulation)
    procedure: dict[str, dict[str, Any]] = Field(default_factory=dict)

    _origin: Origin = PrivateAttr(default_factory=Origin)
    _functions: dict[str, Any] = PrivateAttr(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _link_of_the_dut(cls, tables: Any) -> Any:
        return complete_tables(tables) if isinstance(tables, Mapping) else tables

    @model_validator(mode="after")
    def _judged_by_own_terms(self) -> Self:
        """Whoever states the bench's uncertainty is judged by it, unless the file says not."""
        has_terms = self.uncertainty.terms or self.uncertainty.mismatch
        if has_terms and "guard_band" not in self.limits.model_fields_set:
            vars(self)["limits"] = self.limits.replace(guard_band=True)
        return self

    @field_validator("instruments", mode="before")
    @classmethod
    def _known_roles(cls, tables: Any) -> Any:
        if not isinstance(tables, Mapping):
            return tables
        return {role: _with_driver(role, table) for role, table in tables.items()}

    @property
    def runs_folder(self) -> Path:
        return Path(self.bench.runs).expanduser()

    @property
    def functions(self) -> Functions:
        """The DUT's transmitter and receiver, where Python gave them as functions."""
        return self._functions

    @property
    def demanded_limits(self) -> list[str]:
        """The keys of the limits that an override gave, and not the file."""
        return [key for key in self.limits.written if self._origin.is_flagged(f"limits.{key}")]

    def is_overridden(self, key: str) -> bool:
        """Whether a flag or an override gave this key, and not the file."""
        return key in self._origin.flags

    def as_file(self) -> Config:
        """A copy for several runs, whose overrides count as the file's own keys."""
        config = self.model_copy()
        config._origin = replace(self._origin, shared=frozenset(self._origin.flags))
        return config

    def table(self) -> dict[str, Any]:
        """Plain data. An instrument has only the keys given: a simulator sets the rest."""
        given = {
            role: settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)
            for role, settings in self.instruments.items()
        }
        table = super().table() | {"instruments": given}
        if not self.link.describes_signal:
            table["link"] = {
                key: table["link"][key] for key in SIGNALLESS_KEYS if key in table["link"]
            }
        return table

    def changed(self, overrides: Changes = None, **flags: Any) -> Config:
        """A copy with more overrides and flags, as `load_config` takes them."""
        return _build(self.table(), self._origin, overrides, flags, self._functions)

    def under(self, other: Config) -> Config:
        """A copy with those keys changed that the other's file spells out."""
        given, values = flatten(other._origin.parse()), other.flat()
        return self.changed({key: values[key] for key in given if key in values})

    def refuse_oversize(self) -> None:
        """Check the size of new work. A stored run keeps the limits that it began with."""
        rules = self.measure
        snrs, values = len(rules.snr or [0]), len(rules.sweep.values) if rules.sweep else 1
        if snrs * values > MOST_POINTS:
            reason = f"this makes {snrs * values:,} points, and a plan may have {MOST_POINTS:,}"
            raise self.error("measure.sweep" if rules.sweep else "measure.snr", reason)
        if any(abs(snr) > _WIDEST_SNR_DB for snr in rules.snr or ()):
            raise self.error("measure.snr", f"should lie within ±{_WIDEST_SNR_DB} dB")
        for name, most in _MOST_TRIALS.items():
            if getattr(rules, name) > most:
                raise self.error(f"measure.{name}", f"a point may count {most:.0e} {name} at most")

    def require_link(self) -> None:
        """Refuse to predict or make the signal of a DUT that no `[link]` table describes."""
        if not self.link.describes_signal:
            raise self.error(
                "link.scheme",
                "is missing: the [dut] sends a signal of its own, and no [link] describes it; "
                "add a [link] table with its scheme and rate",
            )

    def flat(self) -> dict[str, Any]:
        """Every value under its dotted key."""
        return flatten(self.table())

    def error(self, key: str, reason: str) -> InputError:
        """An error about one key that says where the user set it."""
        return self._origin.error(key, reason)

    def locate(self, key: str, path: Path) -> Path:
        """The file that the user meant by a path under that key."""
        return (self._origin.folder_of(key) / path.expanduser()).absolute()


def packaged_file() -> Path:
    """The commented default: inside the package when installed, at the root of a checkout."""
    package = Path(__file__).parents[1]
    inside = package / "bench.toml"
    return inside if inside.exists() else package.with_name("bench.toml")


def load_config(
    path: FilePath | None = None,
    overrides: Changes = None,
    *,
    seed: int | None = None,
    snr: Any = None,
    axis: str | None = None,
    sweep: str | None = None,
    title: str | None = None,
    sim: bool = False,
) -> Config:
    """Read a bench file: `path`, else ./bench.toml, else the packaged one."""
    local = Path("bench.toml")
    file = Path(path) if path is not None else local if local.exists() else packaged_file()
    empty = file.is_file() and not file.stat().st_size  # every key has a default
    origin = Origin(file, "" if empty else read_text(file, limit=_MOST_BYTES))
    flags = {"seed": seed, "snr": snr, "axis": axis, "sweep": sweep, "title": title, "sim": sim}
    config = _build(origin.parse(), origin, overrides, flags, {})
    config.refuse_oversize()
    return config


def flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys.

    >>> flatten({"link": {"channel": [{"kind": "echo"}]}, "measure": {"snr": [1, 2]}})
    {'link.channel.0.kind': 'echo', 'measure.snr': [1, 2]}
    """
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], Mapping):
            value = dict(enumerate(value))
        name = f"{prefix}{key}"
        flat |= flatten(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat


def _build(
    table: dict[str, Any],
    origin: Origin,
    overrides: Changes,
    flags: Mapping[str, Any],
    functions: Functions,
) -> Config:
    changes = [("--set", key, value) for key, value in parse_overrides(overrides).items()]
    for flag, value in flags.items():
        if value is not None and value is not False:
            changes.append((f"--{flag}", *_meaning(flag, value)))
    flagged = {key: flag for flag, key, _ in changes}
    origin = replace(origin, flags=origin.flags | flagged, shared=origin.shared - flagged.keys())
    functions = dict(functions)
    try:
        keys = {key for _, key, _ in changes}
        for given, other in permutations(("bit_rate", "symbol_rate")):  # either says both
            if f"link.{given}" in keys and isinstance(table.get("link"), dict):
                table["link"].pop(other, None)
        for _, key, value in changes:
            if key.startswith("link.code."):
                spell_out_codes(table.get("link"))
            set_path(table, key, _from_here(key, _set_functions_aside(key, value, functions)))
        for key in ("name", "serial") if isinstance(table.get("dut"), dict) else ():
            if isinstance(number := table["dut"].get(key), float):  # its spelling is lost by now
                raise SpecError(f"dut.{key}", f"was read as the number {number}; put it in quotes")
        if isinstance(table.get("dut"), dict) and table["dut"].keys() & _DUT_PATHS:
            own_file = origin.path and origin.path != packaged_file()
            home = origin.path.parent if origin.path and own_file else Path()
            if isinstance(folder := table["dut"].get("folder", "."), str):
                table["dut"]["folder"] = str((home / Path(folder).expanduser()).resolve())
        if isinstance(table.get("link"), dict):
            table["link"] = resolve_files(
                table["link"], origin.path.parent if origin.path else Path()
            )
        _locate_drivers(table.get("instruments"), origin)
        if isinstance(table.get("cabling"), dict):
            table["cabling"] = read_cabling(
                table["cabling"], origin.path.parent if origin.path else Path()
            )
        config = Config(**table)
    except SpecError as error:
        raise origin.error(error.key, _with_home(error)) from None
    config._origin, config._functions = origin, functions
    return config


def _with_home(error: SpecError) -> str:
    """The reason, which for a key in the wrong table names the right one."""
    # A near miss inside its own table is more likely a slip of the finger.
    if error.reason.startswith("unknown key; choose" if "." in error.key else "unknown key"):
        name = error.key.rpartition(".")[2]
        homes = [f"{prefix}.{name}" for prefix, keys in _keys_by_table().items() if name in keys]
        if homes:
            return f"unknown key; did you mean {' or '.join(map(repr, homes))}?"
    return error.reason


def _keys_by_table() -> dict[str, set[str]]:
    tables: dict[str, type[Spec]] = {
        "link": Link,
        "link.receiver": type(Link().receiver),
        "measure": Measure,
        "limits": Limits,
        "bench": BenchSettings,
        "dut": Dut,
        "simulation": Simulation,
    }
    keys = {prefix: set(kind.model_fields) for prefix, kind in tables.items()}
    return keys | {"link": keys["link"] | {"bit_rate"}}


def _locate_drivers(tables: Any, origin: Origin) -> None:
    """A driver's file is kept by its whole path, so that a run resumes from anywhere."""
    for role, table in tables.items() if isinstance(tables, dict) and origin.path else ():
        if isinstance(table, dict) and isinstance(table.get("driver"), str):
            folder = origin.folder_of(f"instruments.{role}.driver")
            table["driver"] = located(table["driver"], folder)


def _set_functions_aside(key: str, value: Any, functions: dict[str, Any]) -> Any:
    """A run's record cannot hold a function, so it only says that there was one."""
    if key == "dut" and isinstance(value, Mapping):
        return {
            name: _set_functions_aside(f"dut.{name}", item, functions)
            for name, item in value.items()
        }
    if key in ("dut.receive", "dut.transmit") and callable(value):
        functions[key.removeprefix("dut.")] = value
        return FUNCTION
    return value


def _meaning(flag: str, value: Any) -> tuple[str, Any]:
    """The key that a flag sets, and its value."""
    if flag == "sim":
        return "bench.mode", "simulated"
    if flag == "sweep":
        parameter, equals, values = (part.strip() for part in str(value).partition("="))
        if not (parameter and equals):
            raise InputError(f"--sweep {value!r:.80} should be KEY=VALUES, as rolloff=0.1,0.2")
        return "measure.sweep", {"parameter": parameter, "values": values}
    return f"{'bench' if flag in BenchSettings.model_fields else 'measure'}.{flag}", value


def _with_driver(role: str, table: Any) -> Any:
    """A role's table, with the default driver if it names none, and a driver that exists."""
    if role not in ROLES and not (isinstance(table, Mapping) and "driver" in table):
        raise SpecError(role, f"unknown role; {unknown_role_hint(role)}")
    if not role.isidentifier() or role.startswith("_") or role in _TAKEN_NAMES:
        raise SpecError(role, "cannot name a procedure's parameter; choose a name such as supply_2")
    if not isinstance(table, Mapping):
        return table
    if "driver" not in table and role in DEFAULT_DRIVERS:
        table = {**table, "driver": DEFAULT_DRIVERS[role]}
    if isinstance(table.get("driver"), str):
        try:
            find_driver(table["driver"], role)
        except InputError as error:
            if role not in ROLES and ":" not in table["driver"]:
                raise SpecError(role, f"unknown role; {unknown_role_hint(role)}") from None
            raise SpecError(f"{role}.driver", str(error)) from None
    return table


def parse_overrides(overrides: Changes) -> dict[str, Any]:
    """Read each "key=value" as TOML would, and as text where TOML would not or the key is text.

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
        kinds = kinds_at(Config, key)
        is_quoted = isinstance(value, str)
        is_words = isinstance(value, list) and tuple in kinds  # a command may be a list
        wants_text = kinds in ({str}, {str, tuple}) and not (is_quoted or is_words)
        changes[key] = text if wants_text or hasattr(value, "isoformat") else value
    return changes


def _from_here(key: str, value: Any) -> Any:
    """A file named on the command line lies where the user stands, not beside the bench file."""
    if key in ("dut.theory", "dut.recording", "dut.recording_data", "dut.folder"):
        is_path = isinstance(value, str | os.PathLike) and value not in ("link", "none")
        return str(Path(value).expanduser().absolute()) if is_path else value
    if not key.startswith(("link", "cabling")):
        return value
    if isinstance(value, Mapping):
        return {name: _from_here(f"{key}.{name}", item) for name, item in value.items()}
    if isinstance(value, list):
        return [_from_here(key, item) for item in value]
    if key.endswith(".file") and isinstance(value, str | os.PathLike):
        if str(value).startswith("example:"):
            return value
        return str(Path(value).expanduser().absolute())
    return value
