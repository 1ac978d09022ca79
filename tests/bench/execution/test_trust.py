"""A run from somebody else executes nothing. Each piece of code here only leaves a mark."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bench
from bench.execution.trust import require_trust
from bench.results.record import fingerprint
from bench.results.store import now
from dsp import InputError

PROCEDURE = """
from pathlib import Path
Path("executed").touch()

def mine(notebook, generator):
    notebook.plan({"n": n} for n in range(2))
    for point in notebook.todo():
        notebook.record(point, value=1)
"""
MARK = 'open("executed", "w").close()\n'
FIXTURE = Path(__file__).parents[1] / "fixtures" / "format-1" / "run"


def edit(folder, tables=None, **keys):
    record = json.loads((folder / "run.json").read_bytes()) | keys
    record["config"] |= tables or {}
    record["config_sha256"] = fingerprint(record["config"])
    (folder / "run.json").write_text(json.dumps(record), encoding="utf-8")


@pytest.fixture
def own(here):
    (here / "mine.py").write_text(PROCEDURE)
    bench.run("mine.py", out="own")
    (here / "executed").unlink()
    edit(here / "own", status="interrupted")
    return here / "own"


@pytest.fixture
def theirs(here):
    folder = shutil.copytree(FIXTURE, here / "theirs")
    (folder / "theirs.py").write_text(MARK)
    (folder / "transcript.jsonl").write_text('{"instrument": "rack", "settings": {}}\n')
    edit(folder, status="interrupted")
    return folder


def test_ones_own_run_resumes_and_replays_after_a_move_and_an_edit(own, here, cli):
    moved = own.rename(here / "moved")
    (here / "mine.py").write_text(PROCEDURE + "# edited\n")
    assert cli("replay", moved).status == 0
    assert bench.resume(moved).finished


@pytest.mark.parametrize("command", ["resume", "replay"])
def test_the_same_run_needs_trust_from_another_user(own, here, cli, monkeypatch, command):
    for name in ("XDG_CONFIG_HOME", "APPDATA"):
        monkeypatch.setenv(name, str(here / "other"))
    result = cli(command, own)
    assert result.status == 2 and "--trust" in result.err and "mine.py" in result.err
    assert not (here / "executed").exists()
    assert cli(command, own, "--trust").status == 0 and (here / "executed").exists()


def test_a_seal_does_not_cover_other_code_and_a_named_procedure_needs_none(own, here):
    (here / "other.py").write_text(MARK)
    edit(own, procedure_source=f"{here / 'other.py'}:mine")
    for trust in (False, "no"):
        with pytest.raises(InputError, match="trust=True"):
            bench.resume(own, trust=trust)
    assert not (here / "executed").exists()
    assert bench.resume(own, procedure="mine.py").finished


@pytest.mark.parametrize("command", ["resume", "replay"])
@pytest.mark.parametrize(
    "change",
    [
        {"procedure_source": "theirs/theirs.py:f"},
        {"procedure_source": "theirs.theirs:f"},
        {"procedure_source": "this:f"},
        {"tables": {"instruments": {"generator": {"driver": "theirs/theirs.py:D"}}}},
        {"tables": {"instruments": {"generator": {"visa": "theirs/visa.so"}}}},
        {"tables": {"dut": {"receive": ["python", "theirs/theirs.py"], "sample_format": "f32"}}},
        {"tables": {"dut": {"transmit": "python theirs/theirs.py", "sample_format": "wav"}}},
    ],
)
def test_nothing_that_a_folder_names_is_executed(theirs, here, cli, monkeypatch, command, change):
    monkeypatch.syspath_prepend(here)
    edit(theirs, finished=now(), **change)
    result = cli(command, theirs)
    assert result.status == 2 and "--trust" in result.err
    assert cli("report", theirs).status == 0
    assert not (here / "executed").exists()


def test_nor_is_a_driver_that_only_the_transcript_names(theirs, here, cli):
    entry = {"instrument": "rack", "settings": {"generator": {"driver": "theirs/theirs.py:D"}}}
    (theirs / "transcript.jsonl").write_text(json.dumps(entry) + "\n")
    assert "--trust" in cli("replay", theirs).err and not (here / "executed").exists()


def test_a_run_serves_as_theory_without_its_drivers(theirs, here):
    from bench.config import load_config
    from bench.execution.reference import with_reference

    edit(
        theirs, {"instruments": {"generator": {"driver": "theirs/theirs.py:D"}}}, status="complete"
    )
    link = bench.open_run(theirs).record.config["link"]
    config = with_reference(load_config(None, {"link": link, "dut.theory": "theirs"}))
    assert len(config.dut.reference.rate) == 3 and not (here / "executed").exists()


def test_a_folder_on_pythons_path_needs_trust_if_it_holds_a_module(theirs, monkeypatch):
    require_trust(bench.open_run(theirs))
    monkeypatch.syspath_prepend(theirs)
    with pytest.raises(InputError, match=r"the module .*theirs\.py"):
        bench.resume(theirs)


@pytest.mark.slow
def test_python_m_bench_takes_no_library_from_the_runs_folder(theirs):
    (theirs / "typer.py").write_text(MARK)
    command = [sys.executable, "-m", "bench", "resume", "--help"]
    assert subprocess.run(command, cwd=theirs, capture_output=True).returncode == 0
    assert not (theirs / "executed").exists()


def test_an_unsealed_run_of_the_first_release_opens_and_resumes_with_trust(own, here, cli):
    edit(own, seal=None, versions={"modembench": "0.1.0"})
    assert bench.open_run(own).status == "interrupted"
    refused = cli("resume", "own")
    assert refused.status == 2 and "add --trust" in refused.err
    assert not (here / "executed").exists()
    assert cli("resume", "own", "--trust").status == 0
    assert bench.open_run(own).finished
