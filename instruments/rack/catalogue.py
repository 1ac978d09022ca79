"""Finds drivers: those that ship, those of installed packages, and any by its module or file."""

from __future__ import annotations

import functools
import importlib
import pkgutil
import re
import sys
from collections.abc import Mapping
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from dsp.errors import InputError, nearest_hint
from instruments.rack.capabilities import Capable
from instruments.roles import FURTHER, ROLES, Capability

ENTRY_POINTS = "modembench.drivers"
_PACKAGES = ("instruments.drivers", "instruments.derived")
_IN_FILE = re.compile(r"(?P<file>.+\.py):(?P<name>\w+)", re.IGNORECASE)
_IN_MODULE = re.compile(r"(?P<module>\w+(?:\.\w+)*):(?P<name>\w+)")


@functools.cache
def _drivers_in(package: str) -> dict[str, Any]:
    found = {}
    for entry in pkgutil.iter_modules(importlib.import_module(package).__path__):
        module = importlib.import_module(f"{package}.{entry.name}")
        for member in vars(module).values():
            if _is_driver(member) and member.__module__ == module.__name__:
                found[member.name] = member
    return found


def _is_driver(member: object) -> bool:
    named = isinstance(member, type) and isinstance(getattr(member, "name", None), str)
    return named and hasattr(member, "roles")


def is_derived(driver: type[Capable]) -> bool:
    """Whether a driver is made from other roles, and so has no address."""
    return Capability.DERIVED in driver.capabilities


def needs_of(driver: Any) -> tuple[str, ...]:
    """The roles that a driver is made from."""
    return driver.needs if is_derived(driver) else ()


def all_drivers() -> dict[str, Any]:
    """Every driver class by name, but for those of installed packages that cannot be loaded."""
    found = {name: driver for each in _PACKAGES for name, driver in _drivers_in(each).items()}
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            found.setdefault(entry.name, _load(entry.value))
        except InputError:
            continue  # said when that driver is asked for
    return dict(sorted(found.items()))


def find_driver(name: str, role: str | None = None) -> Any:
    """The class of that name, `module:Class` or `FILE.py:Class`. It must be able to fill `role`."""
    if name.lower().endswith(".py"):
        raise InputError(f'name the driver\'s class too, as "{name:.200}:MyDriver"')
    driver = _load(name) if ":" in name else _named(name)
    is_further = role is not None and role not in ROLES
    if driver and (role in (None, *driver.roles) or (is_further and FURTHER in driver.roles)):
        return driver
    if is_further:
        raise InputError(f"{role!r} is no role of {name:.80}; {unknown_role_hint(str(role))}")
    fitting = [key for key, each in all_drivers().items() if role in (None, *each.roles)]
    if driver is None:
        raise InputError(f"there is no driver {name!r:.80}; {nearest_hint(name, fitting)}")
    raise InputError(f"{name} cannot be the {role}; choose from {', '.join(fitting)}")


def unknown_role_hint(role: str) -> str:
    further = 'a further instrument, such as a supply, takes driver = "scpi"'
    return f"{nearest_hint(role, ROLES)} ({further})"


def located(name: str, folder: Path) -> str:
    """A driver's name, with its file made absolute if that lies in or below `folder`.

    No code is run. A module that Python finds by itself keeps its name.
    """
    if found := _IN_FILE.fullmatch(name):
        return f"{(folder / Path(found['file']).expanduser()).absolute()}:{found['name']}"
    if found := _IN_MODULE.fullmatch(name):
        top, *rest = found["module"].split(".")
        file = folder.joinpath(top, *rest).with_suffix(".py")
        if top not in sys.modules and find_spec(top) is None and file.is_file():
            return f"{file.absolute()}:{found['name']}"
    return name


def outside_drivers(tables: Mapping[str, Any]) -> list[str]:
    """The drivers in these `[instruments]` tables whose loading would run code from elsewhere.

    It takes plain tables, as in run.json or a transcript, since a `Config` loads its drivers.
    A bare name is the product's own or an installed package's, and is not listed.

    >>> outside_drivers({"a": {"driver": "rs-fsw"}, "b": {"driver": "mine.py:Pad"}})
    ['mine.py:Pad']
    """
    names = (
        str(table.get("driver", "")) for table in tables.values() if isinstance(table, Mapping)
    )
    return list(dict.fromkeys(name for name in names if ":" in name and not _is_own(name)))


def _is_own(name: str) -> bool:
    found = None if _IN_FILE.fullmatch(name) else _IN_MODULE.fullmatch(name)
    return bool(found and found["module"].rpartition(".")[0] in _PACKAGES)


def _named(name: str) -> Any:
    for package in _PACKAGES:
        if name in _drivers_in(package):
            return _drivers_in(package)[name]
    return next((_load(entry.value) for entry in entry_points(group=ENTRY_POINTS, name=name)), None)


def _load(path: str) -> Any:
    try:
        if found := _IN_FILE.fullmatch(path):
            file = Path(found["file"]).resolve()
            driver = getattr(_run_file(file, file.read_bytes()), found["name"])
        else:
            driver = pkgutil.resolve_name(path)
    except Exception as error:  # another's module may raise anything
        raise InputError(f"cannot load the driver {path!r:.300}: {error}") from error
    if not _is_driver(driver):
        raise InputError(f"{path} is no driver: it should be a class with `name` and `roles`")
    if not {"dialect", "needs"} & set(dir(driver)):
        raise InputError(f"{path} has no `dialect`; give it one, or derive it from ScpiDriver")
    return driver if issubclass(driver, Capable) else _made_capable(driver)


@functools.cache
def _made_capable(driver: type) -> type:
    """A class with no base of ours. The checks of its arguments also need a `__dict__` on it."""
    stated = {"capabilities": Capability.DERIVED} if "needs" in dir(driver) else {}
    return type(driver.__name__, (driver, Capable), {"__module__": driver.__module__, **stated})


@functools.cache
def _run_file(file: Path, source: bytes) -> ModuleType:
    """A file is run once, and again only after it has been edited."""
    module = ModuleType(f"bench_driver_{file.stem}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    sys.path.append(str(file.parent))  # for its neighbours; last, so that it shadows nothing
    try:
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    finally:
        sys.path.remove(str(file.parent))
    return module
