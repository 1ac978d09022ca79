"""The local modules that a Python script imports. Nothing is executed to find them."""

from __future__ import annotations

import ast
import warnings
from collections.abc import Iterable, Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path


def parsed(source: str | bytes) -> ast.Module:
    """The syntax tree, which is empty if the text is no Python that this version can read."""
    try:
        with warnings.catch_warnings(action="ignore"):  # its style is not the bench's business
            return ast.parse(source)
    except (SyntaxError, ValueError, RecursionError):
        return ast.Module(body=[], type_ignores=[])


def strings_in(tree: ast.Module) -> list[str]:
    """Its string literals, but for the docstrings."""
    statements = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    constants = (node for node in ast.walk(tree) if isinstance(node, ast.Constant))
    return [
        each.value for each in constants if isinstance(each.value, str) and each not in statements
    ]


def with_local_imports(files: Iterable[Path], roots: Iterable[Path]) -> list[Path]:
    """These files, and each module under the roots that they import, however indirectly."""
    found, roots = list(files), list(roots)
    for file in found:  # which grows meanwhile
        if file.suffix not in EXTENSION_SUFFIXES:
            imported = imported_by(parsed(file.read_bytes()), file.parent, roots)
            found += [each for each in dict.fromkeys(imported) if each not in found]
    return found


def imported_by(tree: ast.Module, folder: Path, roots: list[Path]) -> Iterator[Path]:
    """The files of a module's own imports. A relative one starts at `folder`."""
    for node in ast.walk(tree):
        places = roots
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module or ''}.{alias.name}" for alias in node.names]
            if node.level:
                places = [folder, *folder.parents][node.level - 1 : node.level]
        else:
            continue
        for place in places:
            for name in names:
                yield from module_files(name, place)


def module_files(name: str, root: Path) -> Iterator[Path]:
    """What importing a dotted name would load from under the root, with its packages."""
    for part in filter(None, name.split(".")):
        candidates = [root / f"{part}{suffix}" for suffix in (".py", *EXTENSION_SUFFIXES)]
        root = root / part
        yield from filter(is_file, [*candidates, root / "__init__.py"])


def is_file(path: Path) -> bool:
    """A word of a command may be too long for a name, or lead where the user may not look."""
    try:
        return path.is_file()
    except OSError:
        return False
