"""No finished point is lost, and none is measured twice."""

import errno
import json
import os
import shutil
import signal
from pathlib import Path

import pytest

import bench
from dsp.errors import InputError
from tests.bench import levels
from tests.bench.levels import are_right

LEVELS = "tests.bench.levels:levels"

pytestmark = pytest.mark.usefixtures("here")


@pytest.fixture
def stopped(simulator, after, cli):
    after(1, lambda: signal.raise_signal(signal.SIGINT))
    assert cli("run", LEVELS, "--out", "r").status == 130
    return Path("r")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_kill_at_any_write_leaves_a_run_that_opens_and_finishes(simulator, after, monkeypatch):
    finished, copies = [0], []
    for count in (1, 2, 3):
        after(count, lambda count=count: finished.append(count))

    def copy_the_folder(descriptor):
        copies.append((shutil.copytree("r", f"killed-{len(copies)}"), finished[-1]))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", copy_the_folder)
        bench.run(LEVELS, out="r")

    assert len(copies) > 10
    for folder, count in copies:
        if not Path(folder, "run.json").exists():
            assert count == 0 and are_right(bench.run(LEVELS, out=folder).rows)
            continue
        killed = bench.open_run(folder)
        assert len(killed.rows) >= count
        assert killed.verdict == "inconclusive" or len(killed.rows) == 3
        run = bench.resume(folder)
        assert run.rows[: len(killed.rows)] == killed.rows
        assert run.verdict == "complete" and are_right(run.rows)
        assert 'id="verdict">COMPLETE' in run.report.read_text(encoding="utf-8")


def test_a_torn_row_is_measured_again(stopped):
    with (stopped / "points.csv").open("ab") as file:
        file.write(b"0.2,-1")
    assert are_right(bench.open_run(stopped).rows, 1)
    assert are_right(bench.resume(stopped).rows)
    assert list(bench.open_run(stopped).points["vpp"]) == [0.1, 0.2, 0.4]


@pytest.mark.parametrize("transcript_too", [False, True])
def test_a_full_disk_stops_the_run_safely(simulator, after, cli, monkeypatch, transcript_too):
    real_open = Path.open

    class Full:
        """Takes half of what is written."""

        def __init__(self, file):
            self.file = file

        def __getattr__(self, name):
            return getattr(self.file, name)

        def __enter__(self):
            return self

        def __exit__(self, *exception):
            self.file.close()

        def write(self, data):
            if not full:
                return self.file.write(data)
            self.file.write(data[: len(data) // 2])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def opened(path, mode="r", *more, **keys):
        file = real_open(path, mode, *more, **keys)
        return (
            Full(file) if "r" not in mode and (transcript_too or path.suffix != ".jsonl") else file
        )

    full = []
    monkeypatch.setattr(Path, "open", opened)
    after(2, lambda: full.append(True))
    result = cli("run", LEVELS, "--out", "r")
    assert (result.status, simulator.outputs_on) == (2, [])
    assert os.strerror(errno.ENOSPC) in result.err and "bench resume r" in result.err
    assert are_right(bench.open_run("r").rows, 2) and bench.open_run("r").verdict != "pass"

    full.clear()
    assert cli("resume", "r").status == 0
    assert are_right(bench.open_run("r").rows)
    assert cli("replay", "r").status == 0


@pytest.mark.parametrize(
    "change",
    [
        "measure.errors=5",
        "link.scheme=qpsk",
        "bench.mode=simulated",
        "limits.max_loss_db=9",
        "instruments.generator.max_vpp=9",
    ],
)
def test_other_settings_are_refused_and_change_nothing(stopped, cli, change):
    before = contents(stopped)
    result = cli("resume", stopped, "--set", change)
    assert result.status == 2 and f"the plan has changed: {change.partition('=')[0]}" in result.err
    assert contents(stopped) == before


def test_an_edited_record_is_refused(stopped):
    record = json.loads((stopped / "run.json").read_bytes())
    record["config"]["link"]["rolloff"] = 0.5
    (stopped / "run.json").write_text(json.dumps(record), encoding="utf-8")
    with pytest.raises(InputError, match="not known to be your own"):
        bench.resume(stopped)
    with pytest.raises(InputError, match="has changed"):
        bench.resume(stopped, trust=True)


def test_a_procedure_that_now_plans_other_points_is_refused(stopped, monkeypatch):
    before = contents(stopped)
    monkeypatch.setattr(levels, "LEVELS", (0.1, 0.3, 0.4))
    with pytest.raises(InputError, match=r"the plan has changed .*vpp = 0\.2"):
        bench.resume(stopped)
    assert all(contents(stopped)[name] == before[name] for name in ("run.json", "points.csv"))


def test_the_bench_file_is_read_again_only_when_asked(stopped, cli):
    text = Path("bench.toml").read_text(encoding="utf-8")
    Path("moved.toml").write_text(text.replace("127.0.0.1", "localhost"), encoding="utf-8")
    Path("bench.toml").write_text(text + "[link]\nrolloff = 0.5\n", encoding="utf-8")
    assert "link.rolloff was 0.08" in cli("resume", stopped, "--bench", "bench.toml").err
    assert cli("resume", stopped, "--bench", "moved.toml").status == 0
    assert b"localhost" in (stopped / "transcript-2.jsonl").read_bytes()


def test_another_instrument_after_a_resume_is_noted(stopped, simulator):
    simulator.simulator("analyzer").identity += "-b"
    assert "the analyzer was" in bench.resume(stopped).record.warnings[0]


def test_a_finished_run_is_left_as_it_is(simulator, cli):
    before = contents(bench.run(LEVELS, out="r").folder)
    assert cli("resume", "r").status == 0
    refused = cli("run", LEVELS, "--out", "r")
    assert refused.status == 2 and "never overwritten" in refused.err
    assert contents(Path("r")) == before


def test_a_running_run_cannot_be_resumed_as_well(simulator, after, cli):
    seen = []
    after(1, lambda: seen.extend([cli("resume", "r"), cli("report", "r")]))
    assert are_right(bench.run(LEVELS, out="r").rows)
    assert seen[0].status == 2 and "in use" in seen[0].err
    assert seen[1].status == 0 and "still going" in seen[1].err


def test_a_function_that_cannot_be_imported_is_given_again():
    def flaky(notebook):
        notebook.plan([{"n": 1}, {"n": 2}])
        for point in notebook.todo():
            notebook.record(point, draw=notebook.rng(point["n"]).random())
            faults.pop(0)()

    faults = [lambda: 1 / 0, int, int, int]
    with pytest.raises(ZeroDivisionError):
        bench.run(flaky, out="r")
    with pytest.raises(InputError, match="cannot be found again"):
        bench.resume("r")
    assert bench.resume("r", procedure=flaky).rows == bench.run(flaky).rows
