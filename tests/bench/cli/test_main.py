"""The command line around a run."""

import csv
import inspect
import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from rich.console import Console

import bench
from bench.cli import COMMANDS, main
from bench.config import Config, load_config

LEVELS = "tests.bench.levels:levels"
SHORT = ["--snr", "16,18", "--set", "link.pattern=prbs9", "--set", "limits.max_loss_db=2"]

pytestmark = pytest.mark.usefixtures("here")


def test_help_and_the_pytest_plug_in_load_nothing_heavy():
    script = (
        "import sys, bench.pytest_plugin, bench.cli; bench.cli.main(['--help']);"
        "print({'numba', 'matplotlib', 'pandas', 'scipy', 'numpy'} & set(sys.modules))"
    )
    out = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "resume" in out and out.endswith("set()\n")


def test_every_command_has_help_and_a_place_in_the_manual(cli):
    manual = (Path(__file__).parents[3] / "docs/reference/commands.md").read_text(encoding="utf-8")
    for name in COMMANDS:
        result = cli(name, "--help")
        assert result.status == 0 and f"Usage: bench {name}" in result.out
        assert f"`bench {name}" in manual


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "ber-curv"], "did you mean 'ber-curve'"),
        (["run", "ber-curve", "--snr", "20:10:0"], "--snr"),
        (["run", "ber-curve", "--bench", "none.toml"], "none.toml: no such file"),
        (["run", "ber-curve", "--sed", "1"], "--seed"),
        (["resume", "nowhere"], "nowhere is not a folder"),
        (["report", "."], "holds no run.json"),
        (["measure"], "No such command"),
    ],
)
def test_bad_input_has_status_2_and_writes_nothing(cli, words, message):
    result = cli(*words)
    assert (result.status, result.out) == (2, "") and message in result.err
    assert list(Path().iterdir()) == []


def test_csv_and_json_are_alone_on_standard_output(cli):
    as_csv, as_json = (cli("run", LEVELS, "--format", format) for format in ("csv", "json"))
    facts = json.loads(as_json.out)
    assert (facts["verdict"], facts["simulated"]) == ("complete", True)
    assert Path(facts["report"]).exists()
    powers = [float(row["power_dbm"]) for row in csv.DictReader(io.StringIO(as_csv.out))]
    assert powers == [row["power_dbm"] for row in facts["points"]]
    assert "COMPLETE (SIMULATED)" in as_csv.err and len(list(Path("runs").iterdir())) == 2


def test_a_terminal_shows_a_bar_with_the_time_left(monkeypatch):
    terminal = Console(file=io.StringIO(), force_terminal=True, force_interactive=True, width=80)
    monkeypatch.setattr("bench.cli.output.stderr", terminal)
    assert main(["run", LEVELS]) == 0
    assert "100%" in terminal.file.getvalue() and "left" in terminal.file.getvalue()


def test_a_legacy_console_gets_plain_spellings(monkeypatch):
    Path("f.py").write_text('def f(n): n.result("x", "2 ± 1 Ω 調")', encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert main(["run", "f.py"]) == 0
    sys.stdout.flush()
    assert rb"2 +/- 1 Omega \u8abf" in sys.stdout.buffer.getvalue()


@pytest.mark.parametrize("encoding", ["cp1252", "cp437"])
def test_piped_help_has_no_escapes_in_a_windows_code_page(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding=encoding))
    for words in (["list", "channels"], *([name, "--help"] for name in COMMANDS)):
        assert main(words) == 0
    sys.stdout.flush()
    assert rb"\u" not in (text := sys.stdout.buffer.getvalue()) and b"proportional to" in text


def test_init_writes_the_defaults_and_overwrites_only_when_told(cli):
    assert cli("init").status == 0 and load_config("bench.toml").table() == Config().table()
    Path("bench.toml").write_text("# mine", encoding="utf-8")
    assert cli("init").status == 2 and Path("bench.toml").read_text(encoding="utf-8") == "# mine"
    assert cli("init", "--force").status == cli("init", "lab 2").status == 0
    assert Path("lab 2/bench.toml").read_bytes() == Path("bench.toml").read_bytes()


def test_list_names_procedures_drivers_and_schemes(cli):
    found = {(row["kind"], row["name"]) for row in json.loads(cli("list", "--format", "json").out)}
    assert {("procedure", "ber-curve"), ("driver", "rs-bert"), ("scheme", "qam256")} <= found
    assert "qam256" in (out := cli("list", "schemes").out) and "rs-bert" not in out


def test_check_names_the_one_that_is_wrong(simulator, cli):
    assert cli("check").status == 0
    simulator.unplug("analyzer")
    result = cli("check", "--format", "json")
    faulty = [row for row in json.loads(result.out) if not row["ok"]]
    assert result.status == 3 and [row["role"] for row in faulty] == ["analyzer"]
    assert faulty[0]["advice"] in cli("check").out
    assert cli("check", "--sim").status == 0


def test_discover_prints_ports_as_data_and_the_rest_aside(cli, monkeypatch):
    from instruments.transport import discovery

    found = discovery.Discovery([discovery.LocalPort("COM3", "serial")], ["USB was not searched"])
    monkeypatch.setattr(discovery, "discover", lambda: found)
    result = cli("discover", "--format", "json")
    assert json.loads(result.out)[0]["address"] == "COM3" and "USB was not" in result.err


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends SIGTERM")
def test_hardware_mode_against_sim_serve_counts_what_the_simulated_run_does(cli):
    fault = ["--set", "simulation.noise_gain_db=3", "--seed", "7"]
    command = [sys.executable, "-m", "bench", "sim", "serve", "--write", "served.toml"]
    with subprocess.Popen([*command, *fault, *SHORT[2:]], stdout=subprocess.DEVNULL) as server:
        try:
            assert cli("run", "ber-curve", "--out", "inside", *SHORT, *fault).status == 0
            while not Path("served.toml").exists():
                assert server.poll() is None
                time.sleep(0.02)
            served = cli(
                "run", "ber-curve", "--out", "served", "--bench", "served.toml", *SHORT[:2]
            )
        finally:
            server.send_signal(signal.SIGTERM)
    assert (served.status, server.returncode) == (0, 128 + signal.SIGTERM)
    assert bench.open_run("served").rows == bench.open_run("inside").rows
    assert bench.open_run("served").simulated
    assert cli("run", "ber-curve", "--bench", "served.toml").status == 3
    assert cli("replay", "served").status == 0


def test_the_table_lists_every_command_that_is_defined():
    folder = Path(inspect.getfile(main)).parent
    sources = {path.stem: path.read_text(encoding="utf-8") for path in folder.glob("*.py")}
    defined = [
        name for name, text in sources.items() if "\ndef command(" in text or "\napp =" in text
    ]
    assert sorted(defined) == list(COMMANDS)
