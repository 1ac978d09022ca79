"""Run the benchmarks and print their ratios. The exit status is 1 if a target is missed."""

from __future__ import annotations

import argparse
import importlib
import os
import pkgutil
import platform
import time
from types import ModuleType

import benchmarks
from benchmarks import harness

_ROW = "{:<44} {:>9} {:<24} {:>9} {:<10} {:>8}  {:<8} {}"


def find(names: list[str]) -> dict[str, ModuleType]:
    """The benchmarks of these names, or all of them."""
    present = [module.name for module in pkgutil.iter_modules(benchmarks.__path__)]
    modules = {
        name: importlib.import_module(f"benchmarks.{name}")
        for name in present
        if not name.startswith("_") and (name in names or not names)
    }
    return {name: module for name, module in modules.items() if hasattr(module, "measure")}


def figure(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if 100 <= value < 1e7 else f"{value:.3g}"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="files of benchmarks/ to run (default: all)")
    parser.add_argument(
        "--cpu-time", action="store_true", help="time the processor, not the wall: rates per core"
    )
    options = parser.parse_args(arguments)
    chosen = find(options.names)
    if unknown := sorted(set(options.names) - set(chosen)):
        parser.error(f"no benchmark {unknown[0]!r}; choose from {', '.join(find([]))}")
    if options.cpu_time:
        harness.clock = time.process_time

    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print(_ROW.format("work", "ours", "against", "theirs", "unit", "ratio", "target", "").rstrip())
    missed = 0
    for module in chosen.values():
        for ratio in module.measure():
            figures = figure(ratio.ours), ratio.against, figure(ratio.theirs), ratio.unit
            row = _ROW.format(
                ratio.work, *figures, figure(ratio.value), ratio.target, ratio.verdict
            )
            print(row.rstrip(), flush=True)
            missed += ratio.verdict == "MISSED"
    return 1 if missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
