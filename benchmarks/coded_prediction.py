"""`bench predict` for a coded link against an uncoded one, as whole commands."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Ratio, best_seconds_in_turn, confirm

# For each code, an Eb/N0 in dB, and the BER that libfec's decoders count there.
_CODES = {"K = 7": ("convolutional", 3.41, 1e-4), "CCSDS": ("ccsds", None, None)}


def _predict(folder: str, *arguments: str) -> list[dict[str, float]]:
    command = [sys.executable, "-m", "bench", "predict", "--set", "link.scheme=bpsk", *arguments]
    command += ["--axis", "ebn0", "--format", "json"]
    done = subprocess.run(command, cwd=folder, capture_output=True, check=True)
    return list(json.loads(done.stdout))


def measure() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder:
        for name, (code, ebn0_db, ber) in _CODES.items():
            coded = partial(_predict, folder, "--set", f"link.code={code}")
            confirm(name, float(coded()[-1]["ber"] < 1e-9), 1.0, within=0)
            if ebn0_db and ber:
                confirm(name, coded("--snr", str(ebn0_db))[0]["ber"], ber, within=0.15)
            ours, theirs = best_seconds_in_turn([coded, partial(_predict, folder)], repeats=2)
            yield Ratio(f"a whole curve, {name}", ours, "an uncoded link", theirs, "s", at_most=5)
