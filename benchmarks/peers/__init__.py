"""The same work as other tools do it. A peer that is not installed gives None."""

from __future__ import annotations

import functools
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from benchmarks import harness

_FLOWGRAPHS = Path(__file__).with_name("flowgraphs.py")


def installed(name: str) -> bool:
    return find_spec(name) is not None


def gnu_radio(flowgraph: str, *arguments: float) -> tuple[float | None, float | None]:
    """A flowgraph's best rate in millions a second, and the figure that shows it did its work."""
    if (python := _gnu_radio_python()) is None:
        return None, None
    command = [python, str(_FLOWGRAPHS), harness.clock.__name__, flowgraph, *map(str, arguments)]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
    rate, check = printed.splitlines()[-1].split()
    return float(rate), float(check)


@functools.cache
def _gnu_radio_python() -> str | None:
    """GNU Radio comes with the system's Python, or with the one that GNURADIO_PYTHON names."""
    named = os.environ.get("GNURADIO_PYTHON")
    for python in [named] if named else [sys.executable, "/usr/bin/python3"]:
        command = [python, "-c", "import gnuradio.digital"]
        try:
            if subprocess.run(command, capture_output=True).returncode == 0:
                return python
        except OSError:
            continue
    return None
