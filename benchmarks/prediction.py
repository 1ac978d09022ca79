"""An exact prediction with intersymbol interference, against the import of scipy.signal."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator

from benchmarks import harness
from benchmarks.harness import Ratio

_READY = "from dsp.link import Link; from dsp.rates.prediction import predict"
_LINKS = {
    "prs7": "scheme='prs7', above_nyquist=0.08",
    "qprs225, brick wall": "scheme='qprs225', rolloff=0, above_nyquist=0.04",
}


def first_time(setup: str, work: str, repeats: int = 3) -> float:
    """The best time in ms of new interpreters, in which nothing is imported or cached yet."""
    clock = f"time.{harness.clock.__name__}()"
    script = f"import time; {setup}; start = {clock}; {work}; print({clock} - start)"
    command = [sys.executable, "-c", script]
    return 1e3 * min(float(subprocess.check_output(command)) for _ in range(repeats))


def measure() -> Iterator[Ratio]:
    theirs = first_time("import numpy", "import scipy.signal")
    for name, keys in _LINKS.items():
        ours = first_time(
            _READY, f"assert predict(Link({keys}), range(15, 35)).method == 'exact-isi'"
        )
        yield Ratio(
            f"20 exact points, {name}", ours, "import scipy.signal", theirs, "ms", at_most=1
        )
