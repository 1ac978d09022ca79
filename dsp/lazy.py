"""A package's public names, each imported when it is first used."""

from __future__ import annotations

import ast
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def on_first_use(package: str, file: str) -> Callable[[str], Any]:
    """A `__getattr__` that makes the imports which a package's file shows to type checkers.

    So `bench --help` and the pytest plug-in load neither scipy nor numba.
    """
    homes = {
        alias.name: node.module or package
        for block in ast.parse(Path(file).read_bytes()).body
        if isinstance(block, ast.If)
        for node in block.body
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name]), name)

    return find
