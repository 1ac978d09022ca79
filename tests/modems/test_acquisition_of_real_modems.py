"""What other people's modems give from cold, and in noise alone."""

from pathlib import Path

import pytest

import bench

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "modems"


@pytest.fixture
def acquire(tmp_path, no_figures):
    def run(name, **options):
        keys = {"procedure.acquisition": options, "measure.frames": 50}
        file = EXAMPLES / f"{name}.toml"
        return bench.run("acquisition", file, out=tmp_path / name, overrides=keys, snr=16, seed=1)

    return run


def test_minimodem_s_output_in_noise_is_counted(need, acquire):
    need("minimodem")
    result = acquire("minimodem", bursts=10, noise_time=300).results["false_frames_per_hour"]
    # A separate harness saw 3091 bytes in 20 minutes, and a frame has 32.
    assert result.value == pytest.approx(3 * 3091 / 32, rel=0.3)
    assert "bytes came in 300 s" in result.note


def test_atest_gets_a_bound_and_its_first_frame(need, acquire):
    need("atest")
    results = acquire("direwolf", bursts=10, noise_time=120).results
    assert results["false_frames_per_hour"].interval == pytest.approx((0, 90), rel=0.01)
    assert "upper bound" in results["false_frames_per_hour"].note
    assert results["acquisition_probability"].value >= 0.9
    # It has 82 bytes and 34 flags at 1200 Bd.
    assert results["acquisition_time_s"].value == pytest.approx(8 * 116 / 1200, rel=0.05)
