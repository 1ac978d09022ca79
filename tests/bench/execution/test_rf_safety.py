"""Signals to a run on an RF generator or a sound card. test_rf_bench.py kills the RF runs."""

import os
import signal
import subprocess
import sys

import pytest
import tomli_w

import bench
from dsp.link import Link
from instruments.rack.settings import InstrumentSettings
from instruments.simulated.bench import SimulatedBench
from instruments.simulated.settings import Simulation

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="sends signals")]

LINK = {"scheme": "qpsk", "bit_rate": 1e6, "rolloff": 0.35, "pattern": "prbs9"}
RF_LINK = LINK | {"connection": "rf", "carrier": 868.3e6}
RUN = ("run", "sensitivity", "--out", "r")


@pytest.fixture(params=["rs-smbv", "keysight-mxg", "pluto"])
def served(request, here):
    """A generator, and a second one of its kind, that ./bench.toml takes for hardware."""
    table = {"driver": request.param}
    if request.param == "pluto":
        request.getfixturevalue("libiio")
        table["options"] = {"full_scale_dbm": 4.3}
    tables = {"generator": table, "interferer": table, "error_counter": {"driver": "rs-bert"}}
    settings = {role: InstrumentSettings(**each) for role, each in tables.items()}
    simulation = Simulation(noise_figure_db=6, path_loss_db=30)
    with SimulatedBench(simulation, settings, seed=1, link=Link(**RF_LINK)) as simulated:
        file = {
            "bench": {"mode": "hardware"},
            "link": RF_LINK,
            "instruments": {
                role: each.model_dump(exclude_unset=True)
                for role, each in simulated.settings.items()
            },
            "cabling": {"loss_db": 30},
            "measure": {"precision_db": 0.3},
            "limits": {"target": 1e-3, "max_sensitivity_dbm": -100},
        }
        (here / "bench.toml").write_text(tomli_w.dumps(file), encoding="utf-8")
        yield simulated


def while_counting(served, action):
    """Act once: after the first point, when the counter is asked something while RF is on."""
    waiting = [action]

    class Requests(list):
        def append(self, request):
            if waiting and served.outputs_on == ["generator"] and bench.open_run("r").rows:
                waiting.pop()()

    served.simulator("error_counter").received = Requests()


def assert_resumes_to_a_pass(served, cli):
    kept = bench.open_run("r").rows
    assert cli("resume", "r").status == 0 and served.outputs_on == []
    run = bench.open_run("r")
    assert run.verdict == "pass" and run.rows[: len(kept)] == kept != run.rows
    assert run.results["sensitivity_dbm"].value == pytest.approx(-101.2, abs=0.5)


def test_rf_goes_off_at_each_signal_and_the_run_resumes(served, cli):
    for number, words in [(signal.SIGINT, RUN), (signal.SIGTERM, ("resume", "r"))]:
        while_counting(served, lambda number=number: os.kill(os.getpid(), number))
        assert (cli(*words).status, served.outputs_on) == (128 + number, [])
    assert_resumes_to_a_pass(served, cli)


KILLED_IN_A_BURST = """
import os, signal, bench
from instruments.derived.sound_card import SoundCard

def play_burst(*arguments, play=SoundCard.play_burst):
    if bench.open_run("r").rows:
        os.kill(os.getpid(), signal.SIGKILL)
    play(*arguments)

SoundCard.play_burst = play_burst
bench.run("ber-curve", out="r")
"""


def test_a_killed_run_on_a_sound_card_resumes(here, cli):
    """That the real card then falls silent is tested in tests/modems, through PulseAudio."""
    file = {
        "link": {"scheme": "qpsk", "symbol_rate": 9600, "rolloff": 0.35, "carrier": 9000},
        "instruments": {"generator": {"driver": "sound-card", "options": {"loopback": 2}}},
        "dut": {"port": "COM3", "data": "bytes"},
        "measure": {"snr": [6, 7], "bits": 20_000},
    }
    (here / "bench.toml").write_text(tomli_w.dumps(file), encoding="utf-8")
    child = subprocess.run([sys.executable, "-c", KILLED_IN_A_BURST], check=False, timeout=300)
    assert (child.returncode, len(kept := bench.open_run("r").rows)) == (-signal.SIGKILL, 1)
    assert cli("resume", "r").status == 0
    run = bench.open_run("r")
    assert (run.verdict, run.rows[:1], len(run.rows)) == ("pass", kept, 2)
