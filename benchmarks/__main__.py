"""Run the benchmarks and print their ratios. The exit status is 1 if a target is missed."""

from __future__ import annotations

import argparse
import importlib
import os
import pkgutil
import platform
import re
import time
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

import benchmarks
from benchmarks import harness

_ROW = "{:<44} {:>9} {:<24} {:>9} {:<10} {:>8}  {:<8} {}"
_MARKDOWN_ROW = "| {} " * 8 + "|"
_HEADINGS = ("work", "ours", "against", "theirs", "unit", "ratio", "target", "")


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


def machine() -> str:
    processor, described = platform.processor(), Path("/proc/cpuinfo")
    if described.exists():
        names = re.findall(r"model name\s*: (.+)", described.read_text(encoding="utf-8"))
        processor = names[0] if names else processor
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    system = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    return f"{processor}, {os.cpu_count()} cores, {system}, {versions}"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="files of benchmarks/ to run (default: all)")
    parser.add_argument(
        "--cpu-time", action="store_true", help="time the processor, not the wall: rates per core"
    )
    parser.add_argument("--markdown", action="store_true", help="print the table for the manual")
    options = parser.parse_args(arguments)
    chosen = find(options.names)
    if unknown := sorted(set(options.names) - set(chosen)):
        parser.error(f"no benchmark {unknown[0]!r}; choose from {', '.join(find([]))}")
    if options.cpu_time:
        harness.clock = time.process_time

    layout = _MARKDOWN_ROW if options.markdown else _ROW
    print(machine(), layout.format(*_HEADINGS).rstrip(), sep="\n\n")
    if options.markdown:
        print("|---|--:|---|--:|---|--:|---|---|")
    missed = 0
    for module in chosen.values():
        for ratio in module.measure():
            figures = figure(ratio.ours), ratio.against, figure(ratio.theirs), ratio.unit
            row = layout.format(
                ratio.work, *figures, figure(ratio.value), ratio.target, ratio.verdict
            )
            print(row.rstrip(), flush=True)
            missed += ratio.verdict == "MISSED"
    return 1 if missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
