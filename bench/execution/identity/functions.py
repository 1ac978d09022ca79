"""What makes a Python function what it is: its code, and the code and values that it uses."""

from __future__ import annotations

import ctypes
import dis
import enum
import functools
import numbers
import re
import site
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from bench.execution.identity.files import digest_of, file_digest
from bench.execution.identity.modules import is_file, module_files, with_local_imports
from dsp.spec import Spec

_PRODUCT = {"bench", "dsp", "instruments", "procedures"}
_PLAIN = (type(None), numbers.Number, np.generic, np.ndarray, str, bytes, enum.Enum, Spec)
_COLLECTIONS = (list, tuple, set, frozenset, dict)
_SCRATCH = re.compile(r"(?i)(\w*_)?(log|cache)(_?(file|path|name|dir))?")  # a variable's name
_MOST_ITEMS, _DEEPEST = 256, 24  # a larger collection has one digest, not one for each item


def digests_of(function: Any, name: str) -> dict[str, str]:
    """A digest for each part, under a name such as "dut.receive: gain".

    What cannot be told, such as an open file or a random generator, counts by its type.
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
        # Named items are told apart, so that a counter among settings does not hide the others.
        is_named = _is_small(value) and isinstance(value, dict) and {*map(type, value)} == {str}
        if not is_named and _is_data(value, depth):
            self.digests[name] = digest_of(_as_bytes(value))
        elif id(value) not in self._seen and depth < _DEEPEST:
            self._seen[id(value)] = value
            summary, parts = self._taken_apart(value)
            self.digests[name] = digest_of(summary)
            for label, part in parts.items():
                if callable(part) or not _SCRATCH.fullmatch(str(label)):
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
        if isinstance(value, property):
            return b"property", {"function": value.fget}
        file = Path(str(value._name)) if isinstance(value, ctypes.CDLL) else value
        if isinstance(file, Path):  # by its content, since a temporary one has a new name each time
            return file_digest(file).encode() if is_file(file) else b"no file", {}
        if _is_small(value):
            return _as_bytes(len(value)), value if isinstance(value, dict) else dict(
                enumerate(value)
            )
        return _name_of(value).encode(), self._members_of(value)

    def _members_of(self, value: Any) -> dict[str, Any]:
        if isinstance(value, ModuleType):
            return {}  # a function's use of it names the members that matter
        if isinstance(value, type):
            own = [kind for kind in reversed(value.__mro__) if self._is_followed(kind)]
            return {
                name: member
                for kind in own
                for name, member in vars(kind).items()
                if not name.startswith("__") or isinstance(member, FunctionType)
            }
        if callable(value) and hasattr(value, "__wrapped__"):  # by a cache or a compiler, say
            return {"wrapped": value.__wrapped__}
        if self._is_followed(type(value)) or isinstance(value, SimpleNamespace):
            names = [*getattr(value, "__dict__", ()), *getattr(value, "__slots__", ())]
            return {"class": type(value)} | {name: getattr(value, name, None) for name in names}
        return {}

    def _used_by(self, function: FunctionType) -> dict[str, Any]:
        """Its defaults, the variables that it closes over, and the globals that it names."""
        codes = list(_with_inner(function.__code__))
        parameters = codes[0].co_varnames[: codes[0].co_argcount]
        used = dict(zip(parameters[::-1], (function.__defaults__ or ())[::-1], strict=False))
        used |= function.__kwdefaults__ or {}
        for name, cell in zip(codes[0].co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it has no value yet
                used[name] = cell.cell_contents
        for step in (step for code in codes for step in dis.get_instructions(code)):
            if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__:
                used[step.argval] = function.__globals__[step.argval]
            elif step.opname == "IMPORT_NAME":
                used[f"import {step.argval}"] = _digests_of_import(step.argval, codes[0])
        names = list(dict.fromkeys(name for code in codes for name in code.co_names))
        for label, value in list(used.items()):
            used |= self._members_used(value, label, names)
        return used

    def _members_used(self, module: Any, label: str, names: list[str]) -> dict[str, Any]:
        """The members of a user's module whose names occur in a function."""
        if not isinstance(module, ModuleType) or not self._is_followed(module):
            return {}
        used: dict[str, Any] = {}
        if not str(file := getattr(module, "__file__", None) or ".py").endswith(".py"):
            used[f"{label}.file"] = file_digest(Path(file))  # it is compiled
        for name in filter(vars(module).__contains__, names):
            member = used[f"{label}.{name}"] = vars(module)[name]
            if isinstance(member, ModuleType) and member.__name__ == f"{module.__name__}.{name}":
                used |= self._members_used(member, f"{label}.{name}", names)
        return used

    def _is_followed(self, value: Any) -> bool:
        package = _package_of(value)
        if package in _PRODUCT or package in sys.stdlib_module_names:
            return False
        file = Path(getattr(sys.modules.get(package), "__file__", None) or "")
        libraries = [site.getusersitepackages(), *site.getsitepackages()]
        return package == self._package or not any(map(file.is_relative_to, libraries))


def _package_of(value: Any) -> str:
    while isinstance(value, functools.partial):
        value = value.func
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(name).partition(".")[0]


def _digests_of_import(name: str, code: CodeType) -> list[str]:
    """A module beside the function's file, which the function has perhaps not imported yet."""
    root = Path(code.co_filename).parent
    return [file_digest(file) for file in with_local_imports(module_files(name, root), [root])]


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _name_of(value: Any) -> str:
    name = getattr(value, "__name__", None) if callable(value) else None
    return name if isinstance(name, str) else type(value).__name__


def _is_small(value: Any) -> bool:
    return isinstance(value, list | tuple | dict) and len(value) <= _MOST_ITEMS


def _is_data(value: Any, depth: int) -> bool:
    if isinstance(value, _COLLECTIONS):
        items = value.items() if isinstance(value, dict) else value
        return depth < _DEEPEST and all(_is_data(item, depth + 1) for item in items)
    return isinstance(value, _PLAIN) and getattr(value, "dtype", None) != np.dtype(object)


def _as_bytes(value: Any) -> bytes:
    """The same in every process, and wherever in its file a function stands."""
    if isinstance(value, CodeType):
        return _as_bytes([value.co_code, value.co_consts, value.co_names])
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {digest_of(value.tobytes())}".encode()
    if isinstance(value, _COLLECTIONS):
        items = list(map(_as_bytes, value.items() if isinstance(value, dict) else value))
        return b"[%s]" % b",".join(sorted(items) if isinstance(value, set | frozenset) else items)
    if isinstance(value, Spec):
        return _as_bytes(value.table())
    return (hex(value) if isinstance(value, int) else ascii(value)).encode()
