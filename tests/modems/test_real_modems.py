"""Other people's modems, against values from a separate harness.

docs/methods/validation.md has them.
"""

import ctypes.util
import string
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, signal, stats
from scipy.io import wavfile

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "modems"
GNU_RADIO = "/usr/bin/python3 gnuradio_qpsk.py"


@pytest.fixture
def gnu_radio(need):
    need("/usr/bin/python3")
    found = subprocess.run(["/usr/bin/python3", "-c", "import gnuradio.gr"], capture_output=True)
    need("GNU Radio", not found.returncode)


def check(run, required_db):
    assert run.results["required_db"].value == pytest.approx(required_db, abs=0.15)
    assert (run.verdict, run.simulated) == ("pass", False)


def output_of(command, data):
    return subprocess.run(
        command.split(), input=data, capture_output=True, check=True, cwd=EXAMPLES
    )


def check_gap(run, samples, sample_rate, bits, frames=0):
    """Against a separate calculation from the modem's samples, which carry so many bits."""
    samples, config = samples.astype(float), run.record.config
    band = config["measure"].get("noise_bandwidth") or config["dut"]["bit_rate"]
    changes = np.flatnonzero(np.diff(np.r_[False, samples == 0, False])).reshape(-1, 2)
    silences = np.diff(changes).ravel()
    seconds = (len(samples) - silences[silences > 20].sum()) / sample_rate
    payload_db = run.results["required_db"].value + 10 * np.log10(band * seconds / bits)

    hertz, density = signal.welch(samples, sample_rate, nperseg=8192)
    width = np.ptp(np.interp([0.005, 0.995], np.cumsum(density) / density.sum(), hertz))
    k, n = bits / (frames or 1), 2 * width * seconds / (frames or 1)
    target = config["limits"]["target"]

    def spare_bits(ebn0_db):
        snr = 2 * k / n * 10 ** (ebn0_db / 10)
        if not frames:
            return n * np.log2(1 + snr) / 2 - k * (1 - stats.entropy([target, 1 - target], base=2))
        spread = np.sqrt(n * snr * (snr + 2) / 2) / (snr + 1) / np.log(2)
        return n * np.log2(1 + snr) / 2 - stats.norm.isf(target) * spread + np.log2(n) / 2 - k

    gap_db = payload_db - optimize.brentq(spare_bits, -5, 20)
    assert run.results["required_payload_db"].value == pytest.approx(payload_db, abs=0.05)
    assert run.results["gap_db"].value == pytest.approx(gap_db, abs=0.05)


def random_lines(length, count):
    rng = np.random.default_rng(1)
    letters = np.frombuffer((string.ascii_letters + string.digits).encode(), np.uint8)
    return [rng.choice(letters, length).tobytes() + b"\n" for _ in range(count)]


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
    bits = np.random.default_rng(1).integers(0, 2, 1_000_000, np.uint8)
    sent = output_of("python3 spandsp_v29.py transmit", bits.tobytes()).stdout
    check_gap(run, np.frombuffer(sent, np.int16), 8000, len(bits))


def test_minimodem(need, measure_modem, tmp_path):
    need("minimodem")
    check(run := measure_modem("minimodem"), 12.75)
    output_of(
        f"minimodem --tx -R 48000 -f {tmp_path}/sent.wav 1200", b"".join(random_lines(32, 100))
    )
    check_gap(run, wavfile.read(tmp_path / "sent.wav")[1], 48000, 100 * 256, frames=100)


def test_dire_wolf(need, measure_modem, tmp_path):
    need("atest")
    check(run := measure_modem("direwolf"), 12.35)
    lines = b"".join(b"N0CALL>TEST:" + line for line in random_lines(64, 50))
    output_of(f"gen_packets -B 1200 -r 48000 -o {tmp_path}/sent.wav -", lines)
    check_gap(run, wavfile.read(tmp_path / "sent.wav")[1], 48000, 50 * 512, frames=50)


def test_freedv_datac3(need, measure_modem):
    need("codec2", bool(ctypes.util.find_library("codec2")))
    run = measure_modem("freedv_datac3", {"measure.frames": 60}, snr="-3.75,-3", seed=1)
    low, high = run.results["required_payload_db"].interval
    assert low < 6.75 < high < low + 1
    assert run.verdict == "pass"
    payloads = np.random.default_rng(1).bytes(50 * 126)
    sent = output_of("python3 freedv_datac3.py transmit", payloads).stdout
    check_gap(run, np.frombuffer(sent, np.int16), 8000, 50 * 1008, frames=50)


def test_liquid_s_flexframe_in_fading_lies_within_its_interval_of_theory(need, measure_modem):
    need("liquid-dsp", bool(ctypes.util.find_library("liquid")))
    keys = {"link.channel": [{"kind": "rayleigh", "doppler": 5}]}
    keys |= {"measure.frames": 2000, "measure.errors": 2000}
    run = measure_modem("liquid_flexframe", keys, snr="15,18.5", seed=1)
    low, high = run.results["loss_db"].interval
    assert low < 0 < high < low + 2.5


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
