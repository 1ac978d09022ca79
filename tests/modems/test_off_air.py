"""Recordings of unknown content, and two decoders on the same noise, through Dire Wolf's atest."""

import re
import subprocess

import pytest

import bench
from dsp import InputError

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures")]

BENCH_FILE = """\
[dut]
recording = '{recording}'
receive = "atest -B {rate} {{in}}"
sample_format = "wav"
bit_rate = {rate}
data = "frames"

[limits]
target = 0.3
min_truth_frames = {frames}
"""


@pytest.fixture
def curve(tmp_path, need):
    need("atest")

    def curve(recording, rate, frames, name="run", **overrides):
        file = tmp_path / "bench.toml"
        file.write_text(BENCH_FILE.format(recording=recording, rate=rate, frames=frames))
        overrides = {"measure.frames": 48, "measure.errors": 16} | overrides
        return bench.run("ber-curve", file, out=tmp_path / name, overrides=overrides)

    return curve


@pytest.mark.parametrize(
    ("name", "rate", "frames"), [("tigrisat", 9600, 4), ("swiatowid-ax25", 1200, 2)]
)
def test_a_satellite_gives_a_curve(curve, shared, name, rate, frames):
    run = curve(shared / "modems" / f"{name}.wav", rate, frames)
    rates = [row["fer"] for row in run.rows]
    assert (run.verdict, run.results["truth_frames"].value) == ("complete", frames)
    assert max(rates) > 0.3 > min(rates)


def test_a_recording_that_the_dut_cannot_decode_is_refused(curve, shared):
    with pytest.raises(InputError, match="no frame is decoded"):
        curve(shared / "modems" / "picsat_9k6.wav", 9600, 51)


def test_two_decoders_are_compared_on_the_same_noise(curve, tmp_path):
    lines = [f"N0CALL>TEST:{number % 8}<0x00><0xff>" + "x" * (number % 8) for number in range(12)]
    wav = tmp_path / "air.wav"
    command = ["gen_packets", "-r", "11025", "-o", str(wav), "-"]
    subprocess.run(
        command, input="\n".join(lines).encode() + b"\n", check=True, capture_output=True
    )
    keys = {"measure.frames": 180, "measure.errors": 90, "limits.min_distinct_frames": 8}
    earlier = curve(wav, 1200, 12, "earlier", **keys)
    assert (earlier.verdict, earlier.results["distinct_frames"].value) == ("complete", 8)

    keys |= {"dut.theory": str(earlier.folder)}
    near, far = (
        curve(wav, 1200, 12, name, **keys | {"dut.receive": f"atest {options} {{in}}"})
        for name, options in (("near", "-P F"), ("far", "-P E+ -F 1"))
    )
    low, high = near.results["loss_db"].interval
    unpaired = re.search(r"unpaired, the loss is (\S+) to (\S+) dB", near.results["pairing"].note)
    assert high - low < 0.7 * (float(unpaired[2]) - float(unpaired[1]))
    assert far.results["loss_db"].interval[1] < 0
    assert far.results["frames_gained"].value > 5 * far.results["frames_lost"].value
