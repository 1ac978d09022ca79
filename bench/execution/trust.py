"""Whether the code that a run's folder names may be executed. Nothing is imported to decide it.

A run that names code is sealed with a key that stays in its user's own settings folder, so a
folder from elsewhere cannot have the seal.
"""

from __future__ import annotations

import hashlib
import hmac
import json
import os
import re
import secrets
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib.machinery import PathFinder, all_suffixes
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from bench.results.record import Record
from bench.results.store import Run
from dsp.errors import InputError
from instruments.dut.settings import FUNCTION
from instruments.rack.catalogue import outside_drivers
from instruments.transport.replay import Replay

_INSTALLED = re.compile(r"[\w-]+|procedures\.(?P<name>[a-z]\w*):(?P=name)")
_IN_FILE = re.compile(r"(.+\.py)(?::\w+)?", re.IGNORECASE)
_USUAL_VISA = (None, "", "@py", "@ivi", "@ni")
_KEY_BYTES = 32


class Code(NamedTuple):
    kind: str
    name: str


def require_trust(run: Run, *, uses_procedure: bool = True, replayed: Iterable[Path] = ()) -> None:
    """Refuse a run that would execute code, unless it is the user's own."""
    record = run.record
    named = [each for each in _code_of(record) if uses_procedure or each.kind != "procedure"]
    in_transcripts = [code for path in replayed for code in _of_instruments(Replay(path).settings)]
    foreign = [code for code in in_transcripts if code not in named]
    if _is_sealed(record):
        foreign += [code for code in named if _lies_in(_file_of(code), run.folder)]
    else:
        foreign += named
    foreign += _importable_from(run.folder)
    if foreign:
        listed = "".join(
            f"\n  the {kind} {json.dumps(name, ensure_ascii=False):.2000}"
            for kind, name in dict.fromkeys(foreign)
        )
        raise InputError(
            f"{run.folder} is not known to be your own run, and it would execute:{listed}\n"
            "Nothing was executed. If you trust that code, add --trust (in Python, trust=True)"
        )


def seal(record: Record) -> None:
    """Mark a new run as this user's. If the key cannot be kept, resuming it will need --trust."""
    if _code_of(record):
        with suppress(OSError, RuntimeError):
            record.seal = _signature(record, _own_key() or _new_key())


def _code_of(record: Record) -> list[Code]:
    source, dut = record.procedure_source, record.config.get("dut")
    found = [Code("procedure", source)] if source and not _INSTALLED.fullmatch(source) else []
    for key in ("transmit", "receive") if isinstance(dut, Mapping) else ():
        if (command := record.config["dut"].get(key)) not in (None, FUNCTION):
            found.append(Code(f"dut.{key} command", str(command)))
    return found + _of_instruments(record.config.get("instruments"))


def _of_instruments(tables: Any) -> list[Code]:
    if not isinstance(tables, Mapping):
        return []
    libraries = [table.get("visa") for table in tables.values() if isinstance(table, Mapping)]
    return [
        *(Code("driver", name) for name in outside_drivers(tables)),
        *(Code("VISA library", str(name)) for name in libraries if name not in _USUAL_VISA),
    ]


def _importable_from(folder: Path) -> list[Code]:
    """A module in a folder on Python's path would take the place of any library."""
    places = [Path(entry) for entry in sys.path if _lies_in(Path(entry), folder)]
    return [
        Code("module", str(file))
        for place in places
        for file in sorted(place.rglob("*"))
        if file.name.endswith((*all_suffixes(), ".dist-info", ".egg-info"))
    ][:5]


def _lies_in(path: Path | None, folder: Path) -> bool:
    return path is not None and path.resolve().is_relative_to(folder.resolve())


def _file_of(code: Code) -> Path | None:
    """Where a procedure, a driver or a library would be loaded from."""
    if found := _IN_FILE.fullmatch(code.name):
        return Path(found[1]) if code.kind in ("procedure", "driver") else None
    if code.kind not in ("procedure", "driver"):
        return Path(code.name) if code.kind == "VISA library" else None
    module = code.name.partition(":")[0]
    if origin := getattr(sys.modules.get(module), "__file__", None):
        return Path(origin)
    places: Any = None
    for part in module.split("."):
        if places == [] or not (spec := PathFinder.find_spec(part, places)):
            return None
        places = list(spec.submodule_search_locations or ())
    return Path(spec.origin) if spec and spec.origin else None


def _is_sealed(record: Record) -> bool:
    key = _own_key()
    return bool(key) and hmac.compare_digest(
        ascii(record.seal).encode(), ascii(_signature(record, key)).encode()
    )


def _signature(record: Record, key: bytes) -> str:
    sealed = json.dumps([record.procedure_source, record.config], sort_keys=True)
    return hmac.new(key, sealed.encode(), hashlib.sha256).hexdigest()


def _key_file() -> Path:
    home = Path(os.environ.get("APPDATA" if sys.platform == "win32" else "XDG_CONFIG_HOME", ""))
    return (home if home.is_absolute() else Path.home() / ".config") / "modembench" / "key"


def _own_key() -> bytes:
    with suppress(OSError, RuntimeError):
        if len(key := _key_file().read_bytes()) == _KEY_BYTES:
            return key
    return b""


def _new_key() -> bytes:
    path = _key_file()
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):  # two first runs must agree on one key
        if not _own_key():
            path.touch(mode=0o600)
            path.write_bytes(secrets.token_bytes(_KEY_BYTES))
        return path.read_bytes()
