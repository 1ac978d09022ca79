"""What makes a Python function what it is: its code, and the code and values that it uses."""

from __future__ import annotations

import ctypes
import dis
import enum
import functools
import inspect
import numbers
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from bench.execution.identity.digests import digest_of, file_digest
from bench.execution.identity.modules import module_files, with_local_imports
from dsp.spec import Spec

_PRODUCT = {"bench", "dsp", "instruments", "procedures"}
_PLAIN = (type(None), numbers.Number, np.generic, str, bytes, bytearray, range, slice, PurePath)
# A larger collection, or a deeper one, is data: it has one digest, not one for each item.
_MOST_ITEMS, _DEEPEST = 64, 24


def digests_of(function: Any, name: str) -> dict[str, str]:
    """A digest for each part, under a name such as "dut.receive: gain".

    What cannot be told, such as an open file or a random generator, counts only by its type.
    """
    walk = _Walk(_package_of(function))
    walk.visit(function, name, depth=0)
    return walk.digests


class _Walk:
    """Follows the user's own code, and stops at a library's."""

    def __init__(self, package: str) -> None:
        self.digests: dict[str, str] = {}
        self._package = package  # the function's own, which may be an installed one
        self._seen: dict[int, Any] = {}  # holding each keeps its id from being used again

    def visit(self, value: Any, name: str, depth: int) -> None:
        if _is_data(value, depth=0) and not _has_named_items(value):
            self.digests[name] = digest_of(_as_bytes(value))
            return
        if id(value) in self._seen or depth > _DEEPEST:
            self.digests[name] = digest_of(_kind_of(value).encode())
            return
        self._seen[id(value)] = value
        summary, parts = self._taken_apart(value)
        self.digests[name] = digest_of(summary)
        for label, part in parts.items():
            self.visit(part, f"{name}{'.' if depth else ': '}{label}", depth + 1)

    def _taken_apart(self, value: Any) -> tuple[bytes, Mapping[Any, Any]]:
        """What the value is by itself, and its parts by name."""
        if isinstance(value, FunctionType) and self._is_followed(value):
            return _as_bytes(value.__code__), self._used_by(value)
        if isinstance(value, MethodType):
            return b"method", {"function": value.__func__, "self": value.__self__}
        if isinstance(value, functools.partial):
            parts = {"function": value.func, "arguments": value.args, **value.keywords}
            return _as_bytes(list(parts)), parts
        if isinstance(value, staticmethod | classmethod):
            return b"method", {"function": value.__func__}
        if isinstance(value, property):
            return b"property", {"function": value.fget}
        if isinstance(value, ctypes.CDLL):
            return file_digest(Path(str(value._name))).encode(), {}
        if _has_named_items(value):
            return _as_bytes(sorted(value)), dict(sorted(value.items()))
        if isinstance(value, list | tuple | dict) and len(value) <= _MOST_ITEMS:
            items = value.values() if isinstance(value, dict) else value
            return _as_bytes(len(value)), dict(enumerate(items))
        return _kind_of(value).encode(), self._members_of(value)

    def _members_of(self, value: Any) -> dict[str, Any]:
        if isinstance(value, ModuleType):
            return {}  # a function's use of it names the members that matter
        if isinstance(value, type):
            own = [kind for kind in reversed(value.__mro__) if self._is_followed(kind)]
            members = {name: each for kind in own for name, each in vars(kind).items()}
            return {
                name: each
                for name, each in members.items()
                if not name.startswith("__") or isinstance(each, FunctionType)
            }
        attributes = dict(getattr(value, "__dict__", {}))
        if "__wrapped__" in attributes:  # by a library's decorator, such as a cache or a compiler
            return {"wrapped": attributes["__wrapped__"]}
        if isinstance(value, SimpleNamespace):
            return attributes
        if self._is_followed(type(value)):
            slots = getattr(type(value), "__slots__", ())
            attributes |= {name: getattr(value, name, None) for name in slots}
            return {"class": type(value), **attributes}
        # The product's own tables, such as a link, are plain values.
        return {"keys": value.table()} if isinstance(value, Spec) else {}

    def _used_by(self, function: FunctionType) -> dict[str, Any]:
        """Its defaults, the variables that it closes over, and the globals that it names."""
        code, used = function.__code__, {}
        instructions = [each for inner in _with_inner(code) for each in dis.get_instructions(inner)]
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it has no value yet
                used[name] = cell.cell_contents
        for instruction in instructions:
            name = instruction.argval
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in function.__globals__:
                used[name] = function.__globals__[name]
            elif instruction.opname == "IMPORT_NAME":
                used[f"import {name}"] = _digest_of_import(name)
        names = dict.fromkeys(name for inner in _with_inner(code) for name in inner.co_names)
        for label, value in list(used.items()):
            used |= self._members_used(value, label, list(names))
        if function.__defaults__ or function.__kwdefaults__:
            used["defaults"] = (function.__defaults__, function.__kwdefaults__)
        return used

    def _members_used(self, module: Any, label: str, names: list[str]) -> dict[str, Any]:
        """The members of a user's module whose names occur in a function."""
        if not isinstance(module, ModuleType) or not self._is_followed(module):
            return {}
        used: dict[str, Any] = {}
        if not str(file := getattr(module, "__file__", None) or ".py").endswith(".py"):
            used[f"{label}.file"] = file_digest(Path(file))  # it is compiled
        for name in names:
            if name in vars(module):
                member = used[f"{label}.{name}"] = vars(module)[name]
                if getattr(member, "__name__", "") == f"{module.__name__}.{name}":
                    used |= self._members_used(member, f"{label}.{name}", names)
        return used

    def _is_followed(self, value: Any) -> bool:
        package = _package_of(value)
        if package in _PRODUCT or package in sys.stdlib_module_names:
            return False
        file = getattr(sys.modules.get(package), "__file__", None)
        return package == self._package or not (file and _is_installed(Path(file)))


def _package_of(value: Any) -> str:
    while isinstance(value, functools.partial):
        value = value.func
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(name).partition(".")[0]


def _is_installed(file: Path) -> bool:
    places = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return any(file.is_relative_to(place) for place in places)


def _digest_of_import(name: str) -> str:
    """For an import inside a function, which has perhaps not happened yet."""
    package = name.partition(".")[0]
    with suppress(ImportError, ValueError):
        spec = find_spec(package) if package not in _PRODUCT else None
        if spec and spec.origin and spec.has_location and not _is_installed(Path(spec.origin)):
            root = Path(spec.origin).parents[1 if spec.submodule_search_locations else 0]
            files = with_local_imports(module_files(name, root), [root])
            return " ".join(map(file_digest, files))
    return name


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _kind_of(value: Any) -> str:
    is_named = inspect.isroutine(value) or isinstance(value, type | ModuleType | np.ufunc)
    return str(getattr(value, "__name__", "")) if is_named else type(value).__name__


def _has_named_items(value: Any) -> bool:
    """Such items are told apart, so that a counter among settings does not hide the others."""
    is_small = isinstance(value, dict) and len(value) <= _MOST_ITEMS
    return is_small and all(isinstance(key, str) for key in value)


def _is_data(value: Any, depth: int) -> bool:
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    if isinstance(value, list | tuple | set | frozenset | dict):
        items = value.items() if isinstance(value, dict) else value
        return depth < _DEEPEST and all(_is_data(item, depth + 1) for item in items)
    return isinstance(value, (*_PLAIN, enum.Enum))


def _as_bytes(value: Any) -> bytes:
    """The same in every process, and wherever in its file a function stands."""
    if isinstance(value, CodeType):
        names = value.co_names, value.co_varnames, value.co_freevars
        return _as_bytes([value.co_code, value.co_consts, names])
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {digest_of(value.tobytes())}".encode()
    if isinstance(value, set | frozenset):
        return b"{" + b",".join(sorted(map(_as_bytes, value))) + b"}"
    if isinstance(value, list | tuple | dict):
        items = value.items() if isinstance(value, dict) else value
        return b"[" + b",".join(map(_as_bytes, items)) + b"]"
    if isinstance(value, bytes | bytearray):
        return digest_of(bytes(value)).encode()
    return (hex(value) if isinstance(value, int) else ascii(value)).encode()
