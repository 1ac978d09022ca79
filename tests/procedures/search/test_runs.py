"""The search in whole runs: what it finds, what it costs, and how it resumes."""

import numpy as np
import pytest
from scipy import special

import bench
from bench.cli import main
from benchmarks.target_time import CASES, Case, RandomBench
from dsp import Link
from procedures.benches.rf.levels import LevelBench
from procedures.points.point import Point, Status
from procedures.search.grid import find_grid, next_snr
from procedures.search.search import Search

RADIO = {
    "link": {"scheme": "qpsk", "bit_rate": "1 Mb/s", "rolloff": 0.35},
    "link.connection": "rf",
    "link.carrier": "868.3 MHz",
    "cabling.loss_db": 30,
    "simulation": {"noise_figure_db": 6, "path_loss_db": 30},
    "limits": {"target": 1e-3, "max_sensitivity_dbm": -100},
}
TRUE_DBM = -173.975 + 6 + 60 + 6.79


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slip_rate", "seed", "verdict"), [(0, 2, "pass"), (1e-6, 4, "inconclusive")]
)
def test_the_sensitivity_lies_within_its_interval(tmp_path, slip_rate, seed, verdict):
    keys = RADIO | {"simulation.slip_rate": slip_rate}
    run = bench.run("sensitivity", overrides=keys, seed=seed, out=tmp_path / "run")
    low, high = run.results["sensitivity_dbm"].interval
    assert low <= TRUE_DBM <= high < low + 1 and run.verdict == verdict


@pytest.mark.slow
@pytest.mark.parametrize(("cluster", "seed"), [(100, 3), (100, 5), (30, 1)])
def test_errors_in_bursts_do_not_flatter_the_sensitivity(tmp_path, cluster, seed):
    keys = RADIO | {"simulation.error_cluster": cluster, "limits.max_sensitivity_dbm": -101.5}
    run = bench.run("sensitivity", overrides=keys, seed=seed, out=tmp_path / "run")
    assert run.results["sensitivity_dbm"].value == pytest.approx(TRUE_DBM, abs=3 * 0.05)
    assert run.verdict == "fail"


def test_a_precise_curve_still_looks_beyond_its_target(tmp_path):
    keys = {"link.scheme": "qpsk", "limits.target": 1e-3, "measure.precision_db": 0.2}
    run = bench.run("ber-curve", overrides=keys, seed=1, out=tmp_path / "sound")
    assert run.verdict == "pass" and run.rows[-1]["purpose"] == "floor"
    keys["simulation.collapse_above_db"] = 12
    assert bench.run("ber-curve", overrides=keys, seed=1, out=tmp_path / "bad").verdict != "pass"


@pytest.mark.parametrize("is_other_release", [False, True])
def test_an_interrupted_search_goes_on_from_its_rows(tmp_path, monkeypatch, is_other_release):
    """Another release had planned a level that this one would not choose."""
    measure_level, next_step, counts = LevelBench.measure_level, Search.next_step, iter(range(4))

    def interrupted(*arguments):
        if next(counts, None) is None:
            raise KeyboardInterrupt
        return measure_level(*arguments)

    def elsewhere(search, points):
        return search.short_step(-99.87) if len(points) == 4 else next_step(search, points)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(LevelBench, "measure_level", interrupted)
        patch.setattr(Search, "next_step", elsewhere if is_other_release else next_step)
        bench.run(
            "sensitivity",
            overrides=RADIO | {"measure.precision_db": 0.3},
            seed=1,
            out=tmp_path / "run",
        )
    run = bench.resume(tmp_path / "run")
    assert run.verdict == "pass" and run.points.step.tolist() == list(range(1, len(run.rows) + 1))
    assert run.results["sensitivity_dbm"].value == pytest.approx(TRUE_DBM, abs=0.6)


@pytest.mark.parametrize("width_db", [0.24, 1.0])
def test_a_curve_of_frames_takes_few_counts(width_db):
    """FreeDV's datac3 has the first of these widths."""
    case = Case("", lambda db: special.ndtr((3 - db) / width_db), True, 0.1, None, 3.0, (), 0)
    costs = []
    for seed in range(20):
        dut, logged = RandomBench(case, seed), []
        dut.notebook.load, dut.notebook.save = lambda name: None, lambda name, **arrays: None
        dut.notebook.log_count = logged.append
        dut.probe = lambda snr_db, dut=dut: dut.measure(snr_db, 20)
        grid = find_grid(dut, Link(scheme="bpsk"), 0.1, "grid")
        points = [dut.measure(snr_db, 300, 50) for snr_db in grid.first_points()]
        while (snr_db := next_snr(points, 0.1, 50)) is not None:
            points.append(dut.measure(snr_db, 300, 50))
        assert min(p.x for p in points) < dut.true_db < max(p.x for p in points)
        costs.append((len(logged) - len(points), len(points)))
    probes, full_counts = np.mean(costs, axis=0)
    assert probes <= 9 and full_counts <= 5


def test_a_curve_starts_where_the_bench_can_count():
    dut = RandomBench(CASES[0], seed=1)
    dut.notebook.load, dut.notebook.save = lambda name: None, lambda name, **arrays: None
    clipped = Point(dut.scale, Status.CLIPPED)
    dut.probe = lambda snr_db: dut.measure(snr_db, 10**5) if snr_db > 10.4 else clipped
    assert 10.4 < find_grid(dut, Link(scheme="bpsk"), None, "grid").first_db < 11.5


@pytest.mark.parametrize("command", [["run", "ber-curve"], ["predict"], ["simulate"], ["service"]])
def test_a_second_sweep_is_refused(capsys, command):
    assert main([*command, "--sweep", "rolloff=0.2,0.3", "--sweep=above_nyquist=0,0.1"]) == 2
    assert "only one key can be swept" in capsys.readouterr().err
