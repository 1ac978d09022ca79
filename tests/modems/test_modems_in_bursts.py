"""Other people's modems in Class A noise, against a separate harness.

See docs/methods/validation.md.
"""

import subprocess
from pathlib import Path

import pytest

import bench

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "modems"
SITE = {"kind": "class-a", "index": 0.1, "gaussian_ratio": 0.01}


@pytest.fixture
def required_db(tmp_path, no_figures):
    def run(name, noise, keys, snr):
        keys = {"link.noise": SITE | noise} | keys
        file = EXAMPLES / f"{name}.toml"
        return (
            bench.run("ber-curve", file, out=tmp_path / name, overrides=keys, snr=snr)
            .results["required_db"]
            .value
        )

    return run


@pytest.mark.parametrize(
    ("noise", "snr", "wanted_db"),
    [
        ({"duration": "250 ns"}, "10.5,11.5", 11.0),
        ({"duration": "1 us", "aligned": True}, "12.5,13.5", 12.8),
    ],
)
def test_gnu_radio(need, required_db, noise, snr, wanted_db):
    need("/usr/bin/python3")
    found = subprocess.run(["/usr/bin/python3", "-c", "import gnuradio.gr"], capture_output=True)
    need("GNU Radio", not found.returncode)
    keys = {"limits.target": 1e-3, "measure.errors": 1500}
    assert required_db("gnuradio_qpsk", noise, keys, snr) == pytest.approx(wanted_db, abs=0.3)


def test_dire_wolf(need, required_db):
    need("atest")
    found = required_db("direwolf", {"duration": 1 / 48000}, {"measure.frames": 1000}, "13.3,14.3")
    assert found == pytest.approx(13.8, abs=0.3)
