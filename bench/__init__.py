"""The controller: connect to a bench, run a procedure on it, open a run's folder."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bench.runner import resume, run
    from bench.scripting import Bench, connect
    from bench.store import Run, open_run

__all__ = ["Bench", "Run", "connect", "open_run", "resume", "run"]

_HOMES = {
    "Bench": "scripting",
    "Run": "store",
    "connect": "scripting",
    "open_run": "store",
    "resume": "runner",
    "run": "runner",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `bench --help` and the pytest plug-in cost nothing.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"bench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
