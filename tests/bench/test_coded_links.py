"""A link's code in `bench waveform`."""

import json
import subprocess
import sys

import numpy as np
import pytest


@pytest.mark.slow
def test_a_burst_is_exported_with_the_bits_before_the_code(tmp_path):
    words = "waveform --out a.cf32 --bits a.bits --sample-rate 2000 --bit-count 100 --format json"
    keys = "scheme=bpsk pulse=rectangular bit_rate=500 code=convolutional"
    words = words.split() + [f"--set=link.{key}" for key in keys.split()]
    done = subprocess.run(
        [sys.executable, "-m", "bench", *words], cwd=tmp_path, capture_output=True
    )
    facts = json.loads(done.stdout)
    assert (facts["bits"], facts["symbols"]) == (100, 212)
    bits = np.fromfile(tmp_path / "a.bits", np.uint8)
    sent = np.fromfile(tmp_path / "a.cf32", np.complex64)[facts["start_sample"] :: 2].real > 0
    assert np.array_equal(sent[:212:2], np.convolve(bits, [1, 1, 1, 1, 0, 0, 1]) % 2)
    assert np.array_equal(sent[1:212:2], np.convolve(bits, [1, 0, 1, 1, 0, 1, 1]) % 2)
