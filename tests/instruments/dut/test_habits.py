"""What real modem programs do, each on a sound modem and on a bad one."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import special
from scipy.io import wavfile

import bench
from dsp import InputError
from instruments.dut.program import DutError, Program, Written

PROGRAM = [sys.executable, "-S", str(Path(__file__).with_name("habits.py"))]
RATES = {"dut.sample_rate": 1000, "dut.bit_rate": 1000, "dut.workers": 1}
FRAMES = {"dut.data": "frames", "dut.frames.bytes": 16, "measure.frames": 20}
ROLES = {"transmit": "tx", "receive": "rx"}
SYNC = np.random.default_rng(7).choice([-1.0, 1.0], 128)


@pytest.fixture
def run(tmp_path, monkeypatch, no_figures):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    (tmp_path / "bench.toml").touch()
    return lambda keys, snr, **more: bench.run("ber-curve", overrides=keys, snr=snr, **more)


def programs(*habits, form="s16"):
    keys = RATES | {"dut.sample_format": form, "measure.bits": 20_000}
    keys |= {f"dut.{key}": [*PROGRAM, role, form, *habits] for key, role in ROLES.items()}
    if "{out}" in habits:
        keys["dut.transmit"].pop()
    return keys | (FRAMES if "frames" in habits else {})


def transmit(data):
    bits = np.unpackbits(np.frombuffer(data, np.uint8)) if isinstance(data, bytes) else data
    return np.r_[SYNC, 2.0 * bits - 1]


def soft_values(samples):
    start = np.argmax(np.correlate(samples[:1000], SYNC)) + len(SYNC)
    return samples[start:] / np.abs(samples[start : start + 100]).mean()


def bit_modem(write):
    keys = RATES | {"dut.transmit": transmit, "measure.bits": 20_000}
    return keys | {"dut.receive": lambda samples: write(soft_values(samples))}


def frame_modem(write, sent=100):
    def receive(soft):
        data = np.packbits(soft > 0).tobytes()
        return write([data[16 * n : 16 * n + 16] for n in range(sent)])

    return bit_modem(receive) | FRAMES | {"measure.frames": 100}


def assert_ideal(row):
    expected = row["bits"] * special.ndtr(-np.sqrt(2 * 10 ** (row["ebn0_db"] / 10)))
    assert abs(row["errors"] - expected) < 4 * np.sqrt(expected)


def in_hex(frames):
    return "".join(f"RX {frame.hex(' ')}\n" for frame in frames)


def packed(soft, order="big"):
    return np.packbits(soft > 0, bitorder=order).tobytes()


def test_payloads_in_hex_give_the_counts_of_their_bytes(run):
    plain, printed = (run(frame_modem(write), "6,20").rows for write in (list, in_hex))
    assert printed == plain
    assert [row["frame_errors"] > 0 for row in plain] == [True, False]


@pytest.mark.parametrize("form", ["bits", "bytes"])
def test_a_stream_in_hex_gives_the_counts_of_its_bytes(run, form):
    keys = bit_modem(lambda soft: packed(soft).hex("\n", -30)) | {"dut.data": form}
    assert run(keys, "4").rows == run(bit_modem(lambda soft: soft > 0), "4").rows


@pytest.mark.parametrize("habits", [["exit1"], ["file", "{out}"]])
def test_a_status_or_a_missing_file_may_mean_that_nothing_was_decoded(run, habits):
    low, high = run(programs("frames", *habits), "-10,20").rows
    assert (low["fer"], low["status"], high["fer"]) == (1, "ok", 0)
    assert ("'0 packets decoded'" in low["note"]) == (habits == ["exit1"])


@pytest.mark.parametrize(
    ("habit", "snr", "cause"),
    [
        ("usage", "-10", "status 1. Its last lines:\n  usage: rx"),
        ("traceback", "-10", "IndexError: no first frame"),
        ("abort", "-10", "crashed|status 3"),
        ("flaky", "-10", "status 5"),
        ("gives-up", "5", "status 1"),
    ],
)
def test_any_other_failure_ends_the_run(run, habit, snr, cause):
    with pytest.raises(DutError, match=cause):
        run(programs("frames", habit), snr)


@pytest.mark.parametrize("habits", [["stderr"], ["stderr", "frames"]])
def test_data_on_standard_error_are_named_and_counted_on_request(run, habits):
    with pytest.raises(InputError, match=r'on standard error.*dut.output = "stderr"'):
        run(programs(*habits), "20")
    (row,) = run(programs(*habits) | {"dut.output": "stderr"}, "20").rows
    assert row.get("fer", row.get("ber")) == 0


def test_a_log_on_standard_error_does_not_make_up_for_lost_frames(run):
    assert run(programs("frames", "echo"), "20").rows[0]["fer"] == 0.5


@pytest.mark.parametrize(
    ("write", "form", "cause"),
    [
        (lambda s: b"[sync ok]\n" + (s > 0).tobytes(), "bits", r"text log.*'\[sync ok\]'"),
        (lambda s: "\n".join(map(str, 1 * (s > 0))) + "\nlost 1", "bits", "text log.*'lost 1'"),
        (lambda s: s.astype("<f4").tobytes(), "bits", r"soft values \(float32"),
        (lambda s: s.astype("<f8").tobytes(), "bytes", r"soft values \(float64"),
        (lambda s: (999 * s).astype("<i2").tobytes(), "bits", r"soft values \(int16"),
        (lambda s: (128 + 30 * s).astype("u1").tobytes(), "bytes", r"soft values \(int8"),
        (lambda s: " ".join(f"{x:.2f}" for x in s), "bits", r"soft values \(text"),
        (packed, "bits", 'set dut.data = "bytes",'),
        (lambda s: packed(s, "little"), "bits", 'set dut.data = "bytes-lsb"'),
        (lambda s: packed(s, "little"), "bytes", 'set dut.data = "bytes-lsb"'),
        (lambda s: packed(s, "little").hex(), "bytes", 'set dut.data = "bytes-lsb"'),
        (lambda s: s > 0, "bytes", 'set dut.data = "bits"'),
        (lambda s: s > 0, "bytes-lsb", 'set dut.data = "bits"|dut.transmit_data = "bytes"'),
    ],
)
def test_bits_in_another_form_are_named(run, write, form, cause):
    with pytest.raises(InputError, match=cause):
        run(bit_modem(write) | {"dut.data": form}, "6")


def test_a_log_among_packed_bits_is_named_beside_the_slips_that_it_makes(run):
    def write(soft):
        data = packed(soft)
        return b"".join(data[n : n + 800] + b"level %d ok\n" % n for n in range(0, len(data), 800))

    (row,) = run(bit_modem(write) | {"dut.data": "bytes"}, "8").rows
    assert row["slips"]
    assert "text log" in row["note"]


def test_frames_with_their_bits_reversed_are_named(run):
    with pytest.raises(InputError, match="LSB first"):
        run(bit_modem(lambda soft: packed(soft, "little")) | FRAMES, "20")


@pytest.mark.parametrize("keys", [{}, FRAMES])
def test_what_the_dut_wrote_is_shown_when_nothing_is_counted(run, keys, caplog):
    keys = bit_modem(lambda soft: "v2\n\x1b[31mno carrier\x07 found\n") | keys
    shown = r"the DUT wrote 'no carrier\x07 found'"
    assert shown in run(keys, "20").rows[0]["note"]
    caplog.clear()
    with pytest.raises(InputError):
        run(keys | {"measure.bits": 5000}, None)
    assert shown in caplog.text


@pytest.mark.parametrize("show", [repr, list])
def test_output_in_which_no_frame_is_ever_found_is_no_error_rate(run, show):
    keys = frame_modem(lambda frames: "".join(f"got {show(each)}\n" for each in frames))
    found = run(keys | {"limits": {"target": 0.1, "max_required_db": 9}}, "6,20")
    assert [row["status"] for row in found.rows] == ["no-sync"] * 2
    assert all("got " in row["note"] and "clean signal" in row["note"] for row in found.rows)
    assert found.verdict != "pass"


def test_a_dut_that_is_read_on_a_clean_signal_has_a_fer_of_1_in_strong_noise(run):
    (row,) = run(frame_modem(in_hex), "-5").rows
    assert (row["status"], row["fer"]) == ("ok", 1)


def test_arguments_that_the_dut_repeats_stay_out_of_the_report(run):
    receive = [sys.executable, "-S", "-c", "import sys;print('using',sys.argv[1])", "hunter2"]
    found = run(programs("frames") | {"dut.receive": receive}, "20", out="run")
    assert "the DUT wrote" in found.rows[0]["note"]
    for name in ("report.html", "junit.xml", "points.csv"):
        assert "hunter" not in Path("run", name).read_text(encoding="utf-8")


@pytest.mark.parametrize("other", [0, 1])
@pytest.mark.parametrize("side", [1, -1])
def test_a_stereo_recording_gives_the_channel_with_the_signal(run, other, side):
    rng = np.random.default_rng(3)
    bits = rng.integers(0, 2, 20_000, np.uint8)
    signal = 9000 * transmit(bits)
    channels = np.c_[signal, other * rng.integers(-1, 2, len(signal))][:, ::side]
    wavfile.write("clean.wav", 1000, channels.astype(np.int16))
    Path("clean.bits").write_bytes(bits.tobytes())
    keys = programs() | {"dut.recording": "clean.wav", "dut.recording_data": "clean.bits"}
    assert_ideal(run(keys | {"dut.transmit": None}, "3").rows[0])


def test_text_before_a_raw_recording_is_refused(run):
    Path("clean.raw").write_bytes(b"recorder starting\n" + bytes(range(256)) * 40)
    keys = programs() | {"dut.recording": "clean.raw", "dut.recording_data": "clean.raw"}
    with pytest.raises(InputError, match="text before its samples, 'recorder starting'"):
        run(keys | {"dut.transmit": None}, "3")


@pytest.mark.parametrize("form", ["u8", "cu8", "ci8"])
def test_8_bit_samples_keep_the_axis_at_every_snr(run, form):
    keys = programs(form=form) | {"measure.errors": 1000}
    low, high = run(keys, "2,40").rows
    assert_ideal(low)
    assert (high["status"], high["errors"]) == ("ok", 0)


@pytest.mark.parametrize("snr_db", [0, 10, 20, 30, 38])
def test_the_noise_in_8_bit_samples_is_what_the_axis_says(run, monkeypatch, snr_db):
    """The rounding is part of the noise, so it must neither add to it nor be taken off twice."""
    seen = []

    def keep(program, data, *_):
        seen.append(np.frombuffer(data, np.uint8) - 128.0)
        return Written(b"")

    monkeypatch.setattr(Program, "run", keep)
    tone = np.sqrt(2) * np.sin(0.7 * np.arange(200_000))
    keys = programs(form="u8") | {"dut.transmit": lambda bits: tone[: len(bits)]}
    run(keys | {"measure.bits": 100_000}, str(snr_db))
    middle = seen[0][1000:60_000]
    phases = 0.7 * np.arange(len(middle))
    amplitudes, (noise,), *_ = np.linalg.lstsq(np.c_[np.sin(phases), np.cos(phases)], middle)
    measured_db = 10 * np.log10(np.sum(amplitudes**2) / 4 / (noise / len(middle)))
    assert measured_db == pytest.approx(snr_db, abs=4 * 4.34 * np.sqrt(3 / len(middle)))


@pytest.mark.parametrize(("rms", "status"), [(0.7, "clipped"), (0.02, "out-of-range")])
def test_a_level_that_8_bits_cannot_hold_is_not_blamed_on_the_dut(run, rms, status):
    found = run(programs(form="cu8") | {"dut.rms": rms}, "4")
    assert found.rows[0]["status"] == status
    assert "dut.rms" in found.record.warnings[0]


def test_frames_lost_while_warming_up_are_errors_and_are_told_from_a_floor(run):
    warming = run(frame_modem(lambda frames: frames[3:]), "20")
    floor = run(frame_modem(lambda frames: frames[:30] + frames[33:]), "20")
    assert warming.rows[0]["fer"] == floor.rows[0]["fer"] == 0.03
    assert "warms up" in warming.rows[0]["note"]
    assert "dut.skip = 3" in warming.record.warnings[0]
    assert "note" not in floor.rows[0]
    assert not floor.record.warnings


@pytest.mark.parametrize(
    ("write", "errors"),
    [(lambda f: f[3:], 0), (lambda f: f, 0), (lambda f: f[5:], 2), (lambda f: f[:50] + f[53:], 3)],
)
def test_skipped_frames_hide_no_other_loss(run, write, errors):
    (row,) = run(frame_modem(write, 103) | {"dut.skip": 3}, "20").rows
    assert (row["frames"], row["frame_errors"]) == (100, errors)


@pytest.mark.parametrize(("limit", "verdict"), [({}, "inconclusive"), ({"max_slips": 99}, "pass")])
def test_frames_out_of_order_withhold_a_pass(run, limit, verdict):
    keys = frame_modem(lambda frames: [frames[1], frames[0], *frames[2:]])
    keys |= {"limits": {"target": 0.1, "max_required_db": 9} | limit}
    assert run(keys, "5:9:1").verdict == verdict
