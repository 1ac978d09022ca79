"""The ranges of other people's modems. A separate harness gave those of liquid's flexframe."""

import ctypes.util
from pathlib import Path

import pytest

import bench

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "modems"
QUICK = {
    "limits.target": 0.5,
    "measure.precision_db": 0.5,
    "procedure.tolerance": {"steps": 2, "precision": 0.2},
}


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


def check_page(run):
    assert run.record.charts.keys() == {"frequency", "clock", "drift", "level"}
    assert run.results["left_out"].value == "crystal" and not run.record.objections
    assert run.results["clock_tolerance_ppm"].value > 100
    assert run.results["level_tolerance_db"].value > 6


def test_one_command_gives_dire_wolf_a_page_of_limits(need, limits_of):
    need("atest")
    check_page(run := limits_of("direwolf", QUICK | {"measure.frames": 16}))
    assert run.results["frequency_tolerance_hz"].value == pytest.approx(125, rel=0.35)


def test_one_command_gives_freedv_datac3_a_page_of_limits(need, limits_of):
    need("codec2", bool(ctypes.util.find_library("codec2")))
    check_page(run := limits_of("freedv_datac3", QUICK | {"measure.frames": 12}, snr=0))
    assert run.results["frequency_tolerance_hz"].value == pytest.approx(56, rel=0.35)
