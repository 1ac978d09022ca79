"""The ranges of other people's modems. A separate harness gave those of liquid's flexframe."""

import ctypes.util
from pathlib import Path

import pytest

import bench

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "modems"
QUICK = {"limits.target": 0.4, "measure.frames": 10, "procedure.tolerance.steps": 2}


@pytest.fixture
def limits_of(tmp_path, no_figures):
    def run(name, overrides, **keys):
        file = EXAMPLES / f"{name}.toml"
        return bench.run("tolerance", file, out=tmp_path / name, overrides=overrides, **keys)

    return run


def test_liquid_s_flexframe_at_12_db(need, limits_of):
    need("liquid-dsp", bool(ctypes.util.find_library("liquid")))
    keys = {"procedure.tolerance": {"of": "frequency, clock", "steps": 2}, "measure.frames": 50}
    run = limits_of("liquid_flexframe", keys, snr=12)
    assert 5000 < run.results["frequency_high_hz"].value < 5500
    assert 200 < run.results["clock_high_ppm"].value < 500


@pytest.mark.parametrize("name", ["direwolf", "freedv_datac3"])
def test_one_command_gives_a_page_of_limits(need, limits_of, name):
    if name == "direwolf":
        need("atest")
    else:
        need("codec2", bool(ctypes.util.find_library("codec2")))
    run = limits_of(name, QUICK | {"measure.precision_db": 0.5})
    assert run.record.charts.keys() == {"frequency", "clock", "drift", "level"}
    assert run.results["left_out"].value == "crystal"
    assert 20 < run.results["frequency_tolerance_hz"].value < 300
    assert run.results["clock_tolerance_ppm"].value > 100
    assert run.verdict in ("complete", "pass", "inconclusive") and not run.record.objections
