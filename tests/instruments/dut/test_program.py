"""DUTs that are programs, and that misbehave."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import bench
from bench.cli import main

PRELUDE = "import os, subprocess, sys, time\nopen('pids', 'a').write(f'{os.getpid()} ')\n"
# Each s16 sample is one bit, and the receiver gives its sign.
TRANSMIT = """
import sys
data = open(sys.argv[1], 'rb').read()
open(sys.argv[2], 'wb').write(data.replace(b'\\0', b'\\xf0\\xe0').replace(b'\\1', b'\\x10\\x1f'))
"""
RECEIVE = """
while block := sys.stdin.buffer.read(512):
    sys.stdout.buffer.write(block[1::2].translate(bytes([1] * 128 + [0] * 128)))
"""
CHILD = """
child = subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(60)'])
open('pids', 'a').write(f'{child.pid} ')
"""


@pytest.fixture
def modem(tmp_path, monkeypatch, no_figures):
    """Writes a modem in a folder of its own, and gives the arguments that measure it."""
    folder = tmp_path / "my modem"
    folder.mkdir()
    monkeypatch.chdir(tmp_path)

    def write(receiver, extra="", receive=(sys.executable, "-S", "rx.py")):
        (folder / "tx.py").write_text(TRANSMIT)
        (folder / "rx.py").write_text(PRELUDE + receiver)
        (folder / "dut.toml").write_text(
            f"[dut]\ntransmit = {json.dumps([sys.executable, '-S', 'tx.py', '{in}', '{out}'])}\n"
            f"receive = {json.dumps(receive)}\n"
            f'sample_format = "s16"\nsample_rate = 1e6\nbit_rate = 1e6\n{extra}\n'
            '[measure]\nsnr = "4,6"\nbits = 150_000\n'
        )
        return ["run", "ber-curve", "--bench", folder / "dut.toml", "--out", "run"]

    yield write
    pids = folder / "pids"
    for pid in pids.read_text().split() if pids.exists() and sys.platform != "darwin" else ():
        deadline = time.monotonic() + 5  # a killed orphan takes a moment to go
        while is_alive(pid) and time.monotonic() < deadline:
            time.sleep(0.02)
        assert not is_alive(pid)


def is_alive(pid):
    if sys.platform == "win32":
        import _winapi

        try:
            process = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, int(pid))
        except OSError:
            return False
        running = _winapi.WaitForSingleObject(process, 0) == _winapi.WAIT_TIMEOUT
        _winapi.CloseHandle(process)
        return running
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_a_program_is_measured_through_pipes_and_files_and_its_children_are_ended(modem):
    assert main(modem(CHILD + RECEIVE)) == 0
    run = bench.open_run("run")
    assert run.points.ber.tolist() == pytest.approx([1.25e-2, 2.39e-3], rel=0.2)
    assert not run.simulated


@pytest.mark.parametrize(
    ("receiver", "extra", "message"),
    [
        (
            "sys.exit('no licence\\n\\x1b[31mgiving up')",
            "",
            "status 1. Its last lines:\n  no licence\n  giving up",
        ),
        ("os.abort()", "", "crashed with SIGABRT" if os.name == "posix" else "dut.receive"),
        (CHILD + "time.sleep(60)", "timeout = 1", "did not end within 1 s"),
        ("while True: sys.stdout.buffer.write(bytes(1 << 20))", "", "floods its output"),
    ],
)
def test_a_program_that_fails_gives_one_message_and_status_3(
    modem, capsys, receiver, extra, message
):
    assert main(modem(receiver, extra)) == 3
    assert message in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows has such names and statuses")
def test_a_program_in_a_folder_needs_no_ending_and_its_crash_is_named(modem, capsys):
    arguments = modem("", receive="build/modem")
    Path("my modem/build").mkdir()
    Path("my modem/build/modem.bat").write_text("@exit -1073741819\n")
    assert main(arguments) == 3
    assert "crashed with exception 0xC0000005" in capsys.readouterr().err


def test_a_missing_program_is_named(modem, capsys):
    assert main(modem("", receive="no-such-modem -q")) == 3
    assert "dut.receive: the program 'no-such-modem' is not on the PATH" in capsys.readouterr().err


def test_finished_points_are_kept_and_the_run_resumes(modem):
    once_a_row_is_written = (
        "if os.path.exists('broken') and ',ok' in open('../run/points.csv').read(): sys.exit(9)\n"
    )
    arguments = modem(once_a_row_is_written + RECEIVE)
    (broken := Path("my modem", "broken")).touch()
    assert main(arguments) == 3
    assert len(bench.open_run("run").rows) == 1
    broken.unlink()
    assert main(["resume", "run"]) == 0
    assert main([*arguments[:-1], "whole"]) == 0
    assert bench.open_run("run").rows == bench.open_run("whole").rows


@pytest.mark.parametrize(("rms", "status"), [(0.5, "clipped"), (5e-5, "out-of-range")])
def test_a_level_that_the_samples_cannot_hold_is_never_counted(modem, rms, status):
    assert main(modem(RECEIVE, f"rms = {rms}")) == 1
    run = bench.open_run("run")
    assert set(run.points.status) == {status}
    assert "ber" not in run.points
    assert "dut.rms" in run.record.warnings[0]


@pytest.mark.slow
def test_a_killed_bench_leaves_no_process_and_no_folder(modem, tmp_path):
    """The fixture sees to it that the receiver and its child have ended."""
    arguments = modem(CHILD + "open('ready', 'w').close()\ntime.sleep(60)", "workers = 1")
    (scratch := tmp_path / "scratch").mkdir()
    command = [sys.executable, "-m", "bench", *arguments]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(scratch)}) as running:
        while not Path("my modem/ready").exists():
            assert running.poll() is None
            time.sleep(0.02)
        assert list(scratch.glob("modembench-*"))
        running.kill()
    deadline = time.monotonic() + 10
    while list(scratch.glob("modembench-*")):
        assert time.monotonic() < deadline
        time.sleep(0.02)
