"""The peak memory of a whole process that simulates 1e10 bits, against one that simulates 1e9."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Ratio
from dsp.link import Link
from dsp.montecarlo import simulate


def simulate_bits(bits: int) -> None:
    simulate(Link(scheme="qam256"), 30, errors=None, bits=bits, seed=1)


def own_peak_bytes() -> int:
    if sys.platform == "win32":
        import psutil  # which comes with the dev extra

        return int(psutil.Process().memory_info().peak_wset)
    if sys.platform == "linux":  # where getrusage would give the parent's peak, if that is higher
        status = Path("/proc/self/status").read_text(encoding="utf-8")
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def peak_megabytes(bits: int) -> float:
    command = [sys.executable, "-m", __name__, str(bits)]
    return int(subprocess.check_output(command, cwd=Path(__file__).parents[1])) / 1e6


def measure() -> Iterator[Ratio]:
    simulate_bits(1)  # so that neither process has to compile
    long, short = peak_megabytes(10**10), peak_megabytes(10**9)
    yield Ratio("Peak memory, 1e10 bits", long, "1e9 bits", short, "MB", at_most=1.05)


if __name__ == "__main__":
    simulate_bits(int(sys.argv[1]))
    print(own_peak_bytes())
