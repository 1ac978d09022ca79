"""The published tables, recomputed. Each module here holds one source's `TABLES`."""

from __future__ import annotations

import pkgutil
from importlib import import_module

from bench.validation.values import Table


def tables() -> dict[str, list[Table]]:
    """Every table, under the first word of its module's name: its source's author."""
    found: dict[str, list[Table]] = {}
    for entry in pkgutil.iter_modules(__path__):
        if listed := getattr(import_module(f"{__name__}.{entry.name}"), "TABLES", None):
            found.setdefault(entry.name.partition("_")[0], []).extend(listed)
    return found


def title_of(table: Table) -> str:
    return (table.__doc__ or table.__name__).strip().partition("\n")[0].rstrip(".")
