"""A recording of unknown content, through a small modem whose frames have a check."""

import itertools
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import bench
from dsp import InputError
from dsp.bits import count_against, frames_in, kiss_encode

SYNC = 1.0 - 2 * np.random.default_rng(1).integers(0, 2, 96)
FRAMES = [b"\x00\xc0\n\xffbinary", b"short", b"a frame that is rather longer", b"=1+1\x1b[2J"]
KEYS = {"dut.sample_rate": 1000, "dut.bit_rate": 1000, "dut.sample_format": "cf32"}
KEYS |= {"dut.recording": "air.cf32", "dut.data": "frames"}
KEYS |= {"measure.frames": 120, "measure.errors": 40}
JUDGED = {"limits.target": 0.3, "limits.max_required_db": 20}
pytestmark = pytest.mark.usefixtures("no_figures")


def symbols(frame):
    body = bytes([len(frame)]) + frame
    bits = np.unpackbits(np.frombuffer(body + zlib.crc32(body).to_bytes(4), np.uint8))
    return np.r_[SYNC, 1.0 - 2 * bits]


def record(frames=FRAMES, levels=(1,), gap=100, name="air.cf32"):
    parts = [np.pad(a * symbols(f), gap) for f, a in zip(frames, itertools.cycle(levels))]
    np.concatenate(parts).astype(np.complex64).tofile(name)


def decode(samples, least=0.0):
    """The frames whose check holds, and whose level is at least `least`."""
    found = []
    for start in np.flatnonzero(np.correlate(np.sign(samples.real), SYNC) > 56):
        data = np.packbits(samples.real[start + len(SYNC) :][:2048] < 0).tobytes()
        body, check = data[: data[0] + 1], data[data[0] + 1 :][:4]
        level = samples.real[start:][: len(SYNC)] @ SYNC / len(SYNC)
        if zlib.crc32(body).to_bytes(4) == check and level >= least:
            found.append(body[1:])
    return found


def strongest(samples):
    return decode(samples, least=0.85)


def log(samples):
    lines = ["\x1b[1mmodem 1.0\x1b[0m"]
    for number, frame in enumerate(decode(samples)):
        lines.append(f"\x1b[3{len(samples) % 7}mframe {number}, level {samples.real.std():.5f}")
        lines.append(f"\x1b[3{len(samples) % 5}m{frame.hex().ljust(16, '0')}")
    return "\n".join([*lines, f"{len(lines) // 2} decoded"])


@pytest.fixture
def curve(_in_empty_folder):
    record()
    numbers = itertools.count()

    def curve(receive=decode, keys=(), **flags):
        overrides = KEYS | {"dut.receive": receive} | dict(keys)
        return bench.run("ber-curve", overrides=overrides, out=f"run{next(numbers)}", **flags)

    return curve


@pytest.mark.parametrize("gap", [50, 3000])
def test_the_curve_is_that_of_the_modem_whatever_silence_the_recording_holds(curve, gap):
    record(gap=gap)
    run = curve(keys={"measure.frames": 240, "measure.errors": 1000}, snr="5")
    ber = special.ndtr(-np.sqrt(2 * 10**0.5))
    fer = np.mean([1 - (1 - ber) ** (8 * (len(frame) + 5)) for frame in FRAMES])
    assert run.rows[0]["fer"] == pytest.approx(fer, abs=4 * np.sqrt(0.25 / 240))
    assert run.results["truth_frames"].value == 4
    assert "noise of its own" in run.record.warnings[0]
    assert not {"loss_db", "duty", "payload_rate", "gap_db"} & run.results.keys()
    assert "ebn0_db" not in run.rows[0]


def kiss(samples):
    return b"".join(map(kiss_encode, decode(samples)))


@pytest.mark.parametrize(
    ("receive", "keys"),
    [(log, {}), (log, {"dut.frames.find": r"^(modem.*|\w+)$"}), (kiss, {"dut.data": "kiss"})],
)
def test_frames_count_alike_in_any_form_and_among_any_log(curve, receive, keys):
    short = {"measure.frames": 40}
    plain, other = curve(keys=short, snr="5"), curve(receive, keys | short, snr="5")
    assert other.rows == plain.rows
    assert other.results["truth_frames"].value == 4


@pytest.mark.parametrize("keys", [{"dut.frames.bytes": 10}, {"dut.frames.find": "(?s).{10}"}])
def test_raw_frames_of_one_length_may_be_equal(curve, keys):
    record([b"\x00\n" * 5, b"0123456789", b"\x00\n" * 5])
    run = curve(lambda samples: b"".join(decode(samples)), keys, snr="14")
    assert [run.results[name].value for name in ("truth_frames", "distinct_frames")] == [3, 2]
    assert run.rows[0]["fer"] == 0
    with pytest.raises(InputError, match="equals a later one"):
        curve(keys={"dut.skip": 1})


def dump(samples):
    rows = ((2 * f)[at : at + 16] for f in decode(samples) for at in range(0, 2 * len(f), 16))
    return "\n".join(row.hex(" ") for row in rows)


def counted(samples):
    return [bytes([number]) + frame for number, frame in enumerate(decode(samples))]


@pytest.mark.parametrize(
    ("receive", "keys", "message"),
    [
        (lambda samples: [], {}, "no frame is decoded"),
        (lambda samples: "modem 1.0\nready\n", {}, "a dut.frames.find that picks"),
        (lambda samples: "modem 1.0\n", {"dut.frames.find": "(.+)"}, "for noise alone too"),
        (lambda samples: FRAMES, {}, "for noise alone too"),
        (lambda samples: [samples[:4].tobytes()], {}, "differ from one decode"),
        (dump, {}, "over several lines"),
        (counted, {}, "differ from one decode"),
        (decode, {"dut.data": "bits"}, "no check shows which bits"),
        (decode, {"measure.axis": "ebn0"}, "no known Eb/N0"),
        (decode, {"dut.theory": "link", "link.scheme": "bpsk"}, "noise of its own"),
        (decode, {"dut.skip": 4}, "leaves none"),
    ],
)
def test_what_can_give_no_true_curve_is_refused(curve, receive, keys, message):
    with pytest.raises(InputError, match=message):
        curve(receive, keys, snr="5")


def test_a_table_is_no_theory_for_it(curve):
    Path("sheet.csv").write_text("SNR (dB),FER\n4,0.5\n6,0.1\n8,0.01\n")
    with pytest.raises(InputError, match="compares only with another run"):
        curve(keys={"dut.theory": "sheet.csv"})


@pytest.mark.parametrize(
    ("receive", "least", "verdict"),
    [
        (decode, 4, "pass"),
        (strongest, 4, "fail"),
        (strongest, None, "inconclusive"),
        (lambda samples: 4 * strongest(samples), 4, "inconclusive"),
    ],
)
def test_a_dut_that_finds_only_the_strongest_frame_does_not_pass(curve, receive, least, verdict):
    record(levels=(1, 0.5, 0.5, 0.5))
    keys = JUDGED | {"measure.frames": 40} | ({"limits.min_truth_frames": least} if least else {})
    assert curve(receive, keys, snr="0,16").verdict == verdict


def test_frames_that_come_only_in_noise_prevent_a_pass(curve):
    def inventive(samples):
        return decode(samples) + [samples[:2].tobytes()] * bool(samples[:50].std() > 0.01)

    run = curve(inventive, JUDGED | {"limits.min_truth_frames": 4}, snr="0,16")
    assert run.verdict == "inconclusive"
    assert run.results["false_frames"].value > 0


def test_a_frame_that_a_dut_always_gives_is_false_and_no_banner(curve):
    keys = JUDGED | {"limits.min_truth_frames": 4}
    run = curve(lambda samples: [*decode(samples), bytes(8)], keys, snr="0,16")
    assert (run.verdict, run.results["truth_frames"].value) == ("inconclusive", 4)


def test_a_count_takes_in_the_weak_end_of_a_long_recording(curve):
    record([b"%d" % number for number in range(60)], levels=[1] * 30 + [0.1] * 30)
    run = curve(keys={"measure.frames": 20}, snr="12")
    assert (run.rows[0]["frames"], run.rows[0]["fer"]) == (60, 0.5)


def test_a_resumed_run_keeps_its_truth_and_its_recording(curve):
    calls, stops = itertools.count(), [12]

    def interrupted(samples):
        if (call := next(calls)) in stops:
            raise ValueError("power cut")
        return decode(samples)[: 4 if call < 12 else 3]

    with pytest.raises(Exception, match="power cut"):
        curve(interrupted, {"measure.frames": 20}, snr="14,15")
    record(FRAMES[:3])
    with pytest.raises(InputError, match=r"dut\.recording"):
        bench.resume("run0", overrides={"dut.receive": interrupted})
    record()
    run = bench.resume("run0", overrides={"dut.receive": interrupted})
    assert [row["fer"] for row in run.rows] == [0, 0.25]


def test_a_soak_lasts_as_long_as_the_recordings_that_it_plays(curve):
    keys = KEYS | {"dut.receive": decode, "limits.target": 0.3, "procedure.soak.duration": 30}
    record(gap=1000)
    seconds = Path("air.cf32").stat().st_size / 8 / 1000
    (row,) = bench.run("soak", overrides=keys, snr="14", out="soak").rows
    assert row["frames"] == len(FRAMES) * np.ceil(30 / seconds)
    assert row["unbroken_s"] == pytest.approx(seconds, abs=0.01)


@pytest.mark.parametrize(
    ("procedure", "message"),
    [("spectrum", "cannot measure a software DUT"), ("pictures", "link.scheme: is missing")],
)
def test_a_procedure_that_cannot_use_it_says_what_it_lacks(curve, procedure, message):
    with pytest.raises(InputError, match=message):
        bench.run(procedure, overrides=KEYS | {"dut.receive": decode})


@pytest.mark.parametrize(
    ("output", "find"),
    [
        (b"00c00aff62696e617279\n", None),
        (b"00 C0 0A FF 62 69 6E 61 72 79 \r\n", None),
        (b"<00 c0 0a ff 62 69 6e 61\n72 79>", "<([^>]+)>"),
    ],
)
def test_a_frame_in_hex_is_the_same_frame_however_it_is_printed(output, find):
    assert frames_in(output, find=find) == FRAMES[:1]


def test_equal_frames_are_counted_by_their_number():
    count = count_against(
        [b"a", b"a", b"a", b"b"], [b"a", b"b", b"b", b"x", b"y", b"z", b"w"], {b"w"}
    )
    assert (count.trials, count.errors) == (4, 2)
    assert count.events == {"missing": 0, "corrupt": 2, "repeated": 1, "false_frames": 1}


def test_a_line_with_a_verdict_is_not_taken_for_a_frame():
    output = b"bad crc: N0CALL>CQ:hello\ncrc=0 0123456789abcdef\n[0.2] N0CALL-1>CQ,WIDE1*:hi\r\n"
    assert frames_in(output) == [b"N0CALL-1>CQ,WIDE1*:hi"]


def test_a_limit_on_the_truth_alone_passes_no_curve(curve):
    run = curve(keys={"measure.frames": 40, "limits.min_truth_frames": 4}, snr="0,16")
    assert (run.verdict, run.results["truth_frames"].low) == ("complete", 4)
