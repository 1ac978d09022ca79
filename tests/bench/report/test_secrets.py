"""A report names the DUT's programs, and keeps their arguments to itself."""

import shlex
import sys
from pathlib import Path

import pytest

import bench
from bench.report.redaction import program_of
from instruments.dut.settings import words_of

pytestmark = pytest.mark.usefixtures("here")

# It fails at the second point, with its own arguments on stderr.
RECEIVER = """import pathlib, sys
points = pathlib.Path("run/points.csv")
if points.exists() and points.stat().st_size:
    sys.exit(f"bad arguments: {sys.argv[1:]}")
"""


@pytest.mark.parametrize(
    ("command", "program"),
    [
        ("env TOKEN=abc rx --key=def", "rx"),
        ("/usr/bin/env A=1 env B=2 ./bin/rx abc", "rx"),
        ("env -u abc rx", "env"),
        ("env -S 'TOKEN=abc rx'", "env"),
        ("sh -c 'TOKEN=abc rx'", "sh"),
        ("TOKEN=a/bc rx", "rx"),
        (r'"C:\My Modem\rx.exe" abc', "rx.exe"),
        (("rx --key=a/bc",), "rx"),
    ],
)
def test_a_command_is_reduced_to_its_program(command, program):
    assert program_of(words_of(command)) == program


def test_no_page_or_export_holds_an_argument(cli):
    def one_result(notebook):
        notebook.result("loss_db", 0.1, "dB", high=1)

    for number in (1, 2):
        keys = {"dut.receive": f"env TOKEN=hunter{number} my-rx --key=hunter3"}
        keys |= {"dut.transmit": ["sh", "-c", "tx hunter4"], "dut.sample_format": "wav"}
        bench.run(one_result, overrides=keys | {"dut.bit_rate": 100}, out=f"lot/{number}")
    for name in ("lot.html", "lot.csv"):
        assert cli("report", "lot", "--out", name).status == 0
    assert cli("report", "lot/1", "--out", "one.html").status == 0
    for name in ("lot.html", "lot.csv", "one.html", "lot/1/report.html", "lot/1/junit.xml"):
        assert "hunter" not in Path(name).read_text(encoding="utf-8")
    assert "my-rx" in Path("one.html").read_text(encoding="utf-8")
    assert "hunter1" in bench.open_run("lot/1").record.config["dut"]["receive"]


def test_arguments_that_a_failing_program_repeats_are_hidden(cli):
    Path("rx.py").write_text(RECEIVER, encoding="utf-8")
    command = shlex.join([sys.executable, "rx.py", "--key=hunter2", "-khunter3"])
    keys = [f"dut.receive={command}", "dut.sample_format=cf32", "link.scheme=bpsk"]
    keys += ["measure.bits=5000"]
    done = cli("run", "ber-curve", "--snr=3,4", "--out=run", *(f"--set={key}" for key in keys))
    assert "hunter2" in done.err
    for name in ("report.html", "junit.xml"):
        text = Path("run", name).read_text(encoding="utf-8")
        assert "bad arguments" in text and "hunter" not in text
