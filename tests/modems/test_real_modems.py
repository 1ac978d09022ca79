"""Other people's modems, against values from a separate harness.

docs/methods/validation.md has them.
"""

import ctypes.util
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

import bench

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "modems"
GNU_RADIO = "/usr/bin/python3 gnuradio_qpsk.py"


@pytest.fixture
def measure_modem(tmp_path, no_figures):
    def run(name, overrides=None, **keys):
        file = EXAMPLES / f"{name}.toml"
        return bench.run("ber-curve", file, out=tmp_path / name, overrides=overrides, **keys)

    return run


@pytest.fixture
def gnu_radio(need):
    need("/usr/bin/python3")
    found = subprocess.run(["/usr/bin/python3", "-c", "import gnuradio.gr"], capture_output=True)
    need("GNU Radio", not found.returncode)


def check(run, required_db):
    assert run.results["required_db"].value == pytest.approx(required_db, abs=0.15)
    assert (run.verdict, run.simulated) == ("pass", False)


def test_gnu_radio(gnu_radio, measure_modem):
    check(measure_modem("gnuradio_qpsk"), 8.44)


def test_gnu_radio_on_the_link_s_waveform(gnu_radio, measure_modem):
    assert measure_modem("gnuradio_qpsk_receiver").loss_db == pytest.approx(0, abs=0.15)


def test_gnu_radio_with_wide_loops_slips_and_fails(gnu_radio, measure_modem):
    wide = {"dut.receive": f"{GNU_RADIO} receive --loop-bandwidth 0.0628"}
    run = measure_modem("gnuradio_qpsk", wide, snr="6,8,8.5,9,9.5")
    assert run.loss_db == pytest.approx(0.54, abs=0.15)
    assert run.rows[0]["slips"] > 0
    assert run.verdict == "fail"


def test_gnu_radio_with_differential_coding(gnu_radio, measure_modem):
    keys = {f"dut.{half}": f"{GNU_RADIO} {half} --differential" for half in ("transmit", "receive")}
    keys |= {"link.differential": True, "limits.target": 1e-3}
    assert measure_modem("gnuradio_qpsk", keys, snr="6:8:1").loss_db == pytest.approx(0, abs=0.15)


def test_spandsp_v29_errs_in_clusters(need, measure_modem):
    need("spandsp", bool(ctypes.util.find_library("spandsp")))
    check(run := measure_modem("spandsp_v29"), 14.30)
    assert run.points.clumping.median() > 3


def test_minimodem(need, measure_modem):
    need("minimodem")
    check(measure_modem("minimodem"), 12.75)


def test_dire_wolf(need, measure_modem):
    need("atest")
    check(measure_modem("direwolf"), 12.35)


def test_a_recording_of_dire_wolf_s_bursts_in_hiss(need, measure_modem, tmp_path):
    need("atest")
    rng, wav, text = np.random.default_rng(1), tmp_path / "sent.wav", tmp_path / "sent.txt"
    lines, parts = [f"N0CALL>TEST:{rng.bytes(32).hex()}\n" for _ in range(20)], []
    for line in lines:
        command = ["gen_packets", "-r", "48000", "-o", wav, "-"]
        subprocess.run(command, input=line, text=True, capture_output=True, check=True)
        parts += [wavfile.read(wav)[1], np.zeros(36_000)]
    samples = np.concatenate(parts)
    samples += rng.normal(0, 0.1 * samples.max(), len(samples))  # 17 dB below the bursts
    wavfile.write(wav, 48000, samples.astype(np.int16))
    text.write_text("".join(lines))
    keys = {"dut.transmit": None, "dut.recording": str(wav), "dut.recording_data": str(text)}
    run = measure_modem("direwolf", keys | {"measure.frames": 100}, snr="11")
    assert run.rows[0]["fer"] == pytest.approx(0.42, abs=0.17)  # the reference is 210 of 500
    assert run.results["duty"].value == pytest.approx(0.5, abs=0.03)


def test_a_live_dire_wolf_gives_over_kiss_what_its_demodulator_gives_from_files(
    need, measure_modem, kiss_terminal
):
    need("direwolf")
    keys = {"measure.frames": 50}
    (live,) = measure_modem("direwolf_live", keys, snr="10").rows
    same = {"dut.receive": "atest -B 1200 -P E+ -F 1 {in}"}
    (from_files,) = measure_modem("direwolf", keys | same, snr="10").rows
    assert 5 < live["frame_errors"] < 35
    assert abs(live["frame_errors"] - from_files["frame_errors"]) <= 3
