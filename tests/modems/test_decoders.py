"""Other people's decoders on the link's own coded waveforms, against a separate harness."""

import ctypes.util
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


@pytest.fixture
def measure_decoder(measure_modem, monkeypatch):
    """These examples need NumPy, so their `python` must be this one."""
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    return measure_modem


@pytest.fixture
def libfec(need):
    need("libfec", bool(ctypes.util.find_library("fec")))


@pytest.mark.parametrize(
    ("decisions", "ebn0_db", "loss_db", "verdict"),
    [("soft", 3.4, 0, "pass"), ("saturating", 4.15, 0.68, "fail"), ("hard", 5.65, 2.2, "fail")],
)
def test_libfec_s_viterbi_decoder(libfec, measure_decoder, decisions, ebn0_db, loss_db, verdict):
    """The harness counted 1.47e-4 in 30 million bits from the saturating one at 3.98 dB."""
    keys = {"dut.receive": f"python libfec_decoder.py convolutional --decisions {decisions}"}
    run = measure_decoder("libfec", keys, snr=f"{ebn0_db - 0.2:g},{ebn0_db + 0.1:g}")
    assert run.loss_db == pytest.approx(loss_db, abs=0.1)
    assert run.verdict == verdict


@pytest.mark.parametrize(("name", "snr"), [("ccsds", "2,2.2"), ("reed_solomon", "5.4,5.7")])
def test_libfec_s_reed_solomon_decoder(libfec, measure_decoder, name, snr):
    keys = {"limits.target": 0.1, "measure.frames": 1500}
    run = measure_decoder(f"libfec_{name}", keys, snr=snr)
    assert run.loss_db == pytest.approx(0, abs=0.1)
    assert run.verdict == "pass"


def test_gnu_radio_s_viterbi_decoder(need, measure_decoder):
    need("/usr/bin/python3")
    found = subprocess.run(["/usr/bin/python3", "-c", "import gnuradio.fec"], capture_output=True)
    need("GNU Radio", not found.returncode)
    run = measure_decoder("gnuradio_viterbi", {"limits.target": 1e-3}, snr="2.5,2.9")
    assert -0.1 < run.loss_db < 0.3  # its kernel, and so its rounding, depends on the processor
