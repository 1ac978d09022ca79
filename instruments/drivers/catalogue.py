"""Finds drivers: those that ship, those of installed packages, and any by its import path."""

from __future__ import annotations

import functools
import importlib
import pkgutil
from importlib.metadata import entry_points
from typing import Any

from dsp.errors import InputError, nearest_hint
from instruments.roles import ROLES

ENTRY_POINTS = "modembench.drivers"
_PACKAGES = ("instruments.drivers", "instruments.derived")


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


def is_derived(driver: type) -> bool:
    """Whether a driver is made from other roles, and so has no address."""
    return hasattr(driver, "needs")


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
    """The class of that name, or at that `module:Class` path. It must be able to fill `role`."""
    if role is not None and role not in ROLES:
        raise InputError(f"{role!r} is no role; {nearest_hint(role, ROLES)}")
    driver = _load(name) if ":" in name else _named(name)
    if driver is not None and (role is None or role in driver.roles):
        return driver
    fitting = [key for key, each in all_drivers().items() if role in (None, *each.roles)]
    if driver is None:
        raise InputError(f"there is no driver {name!r:.80}; {nearest_hint(name, fitting)}")
    raise InputError(f"{name} cannot be the {role}; choose from {', '.join(fitting)}")


def _named(name: str) -> Any:
    for package in _PACKAGES:
        if name in _drivers_in(package):
            return _drivers_in(package)[name]
    return next((_load(entry.value) for entry in entry_points(group=ENTRY_POINTS, name=name)), None)


def _load(path: str) -> Any:
    try:
        driver = pkgutil.resolve_name(path)
    except Exception as error:  # another's module may raise anything
        raise InputError(f"cannot load the driver {path!r:.80}: {error}") from error
    if not _is_driver(driver):
        raise InputError(f"{path} is no driver: it should be a class with `name` and `roles`")
    return driver
