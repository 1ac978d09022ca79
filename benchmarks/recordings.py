"""The APD of a 2 GB recording against that of a 200 MB one, each in a process of its own."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Ratio
from benchmarks.memory import own_peak_bytes

_PIECE = 20_000_000  # bytes


def record(path: Path, size: int) -> Path:
    piece = np.random.default_rng(1).normal(0, 1000, _PIECE // 2).astype("<i2").tobytes()
    with path.open("wb") as file:
        for _ in range(size // _PIECE):
            file.write(piece)
    return path


def cost(path: Path) -> tuple[float, float]:
    """The seconds of the whole process, and its peak memory in MB."""
    command, start = [sys.executable, "-m", __name__, str(path)], time.perf_counter()
    peak = int(subprocess.check_output(command, cwd=Path(__file__).parents[1]))
    return time.perf_counter() - start, peak / 1e6


def measure() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder:
        small = record(Path(folder, "small.ci16"), 200_000_000)
        short = min(cost(small) for _ in range(3))  # the first may have to compile
        large = record(Path(folder, "large.ci16"), 2_000_000_000)
        long = min(cost(large) for _ in range(2))
    work = "APD of a 2 GB recording"
    yield Ratio(f"{work}: time", long[0], "200 MB", short[0], "s", at_most=10)
    yield Ratio(f"{work}: peak memory", long[1], "200 MB", short[1], "MB", at_most=1.02)


if __name__ == "__main__":
    from instruments import read_apd

    read_apd(sys.argv[1])
    print(own_peak_bytes())
