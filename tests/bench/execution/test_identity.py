"""A run measures one DUT under one set of conditions, across a resume and while it goes on."""

import functools
import json
import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import bench
from bench.config import load_config
from bench.execution.identity.functions import digests_of
from bench.execution.session import simulated_bench
from dsp import InputError
from instruments import InstrumentError

pytestmark = pytest.mark.usefixtures("here")

RECEIVER = """
import os, sys
from parts import slicer
for name in ("rx.log", "count.txt"):
    open(name, "a").write("batch\\n")
if ",ok" in open("../r/points.csv").read() and os.path.exists("event"):
    exec(open("event").read())
sys.stdout.buffer.write(sys.stdin.buffer.read()[1::2].translate(slicer.SIGNS))
"""
LAST_USED = "open('last.ini', 'w').write(str(os.getpid()))\n"
FILES = {
    "rx.py": RECEIVER,
    "parts/__init__.py": "",
    "parts/slicer.py": "from .table import SIGNS\n",
    "parts/table.py": "SIGNS = bytes([1] * 128 + [0] * 128)\n",
    "taps.txt": "1\n",
    "rx.log": "old\n",
    "count.txt": "old\n",
    "run.sh": f'exec "{sys.executable}" -S -B "$(dirname "$0")/rx.py"\n',
}
COMMAND = [sys.executable, "-S", "-B", "rx.py", "--taps=taps.txt", "--log", "rx.log", "count.txt"]
RUN = ("run", "ber-curve", "--bench", "modem/dut.toml", "--out", "r")


def write_modem(event, command=COMMAND):
    """The receiver executes `event` in each batch after the first point."""
    Path("modem/parts").mkdir(parents=True)
    bits = np.random.default_rng(1).integers(0, 2, 20_000, dtype=np.uint8)
    bits.tofile("modem/sent.bin")
    (bits.astype("<i2") * 8000 - 4000).tofile("modem/clean.s16")
    dut = (
        f"[dut]\nreceive = {json.dumps(command)}\nrecording = 'clean.s16'\nworkers = 1\n"
        "recording_data = 'sent.bin'\nsample_format = 's16'\nsample_rate = 1e6\nbit_rate = 1e6\n"
        "[measure]\nsnr = '4,5'\nbits = 20_000\n"
    )
    for name, text in (FILES | {"dut.toml": dut, "event": event}).items():
        Path("modem", name).write_text(text)


def stop_modem(cli, command=COMMAND):
    write_modem("sys.exit(9)", command)
    assert cli(*RUN).status == 3 and len(bench.open_run("r").rows) == 1
    Path("modem/event").unlink()


def assert_refused_until_put_back(cli, name):
    path, record = Path("modem", name), Path("r/run.json").read_bytes()
    original = path.read_bytes()
    path.write_bytes(original + b"\n\n")
    result = cli("resume", "r")
    assert result.status == 2 and "has changed since the run began" in result.err, name
    assert Path("r/run.json").read_bytes() == record
    path.write_bytes(original)


def test_each_file_of_a_dut_stops_a_resume_but_its_output_and_a_move_do_not(cli):
    stop_modem(cli)
    for name in ("rx.py", "parts/table.py", "taps.txt", "clean.s16", "sent.bin"):
        assert_refused_until_put_back(cli, name)
    shutil.move("modem", "moved")
    Path("moved/count.txt").unlink()
    assert cli("resume", "r", "--set", "dut.folder=moved").status == 0


@pytest.mark.skipif(os.name != "posix", reason="needs a shell")
@pytest.mark.parametrize(
    "command",
    [
        ["sh", "run.sh"],
        ["env", "A=1", sys.executable, "-S", "-B", "-m", "rx"],
        ["sh", "-c", f"'{sys.executable}' -S -B rx.py 2>count.txt"],
        [sys.executable, "-S", "-B", "-c", "import rx"],
    ],
)
def test_a_program_is_found_behind_a_wrapper(cli, command):
    stop_modem(cli, command)
    assert_refused_until_put_back(cli, "parts/table.py")
    assert cli("resume", "r").status == 0


@pytest.mark.parametrize("name", ["rx.py", "parts/table.py", "taps.txt"])
def test_an_edit_during_a_run_stops_it_and_keeps_only_the_points_before(cli, name):
    write_modem(f"open({name!r}, 'a').write('# edited')")
    result, run = cli(*RUN), bench.open_run("r")
    assert result.status == 2 and f"{name} changed while the run was under way" in result.err
    assert run.verdict != "pass" and len(run.rows) == 1
    Path("modem/event").unlink()
    assert cli("resume", "r").status == 2
    Path("modem", name).write_text(FILES[name])
    assert cli("resume", "r").status == 0


def test_a_log_or_a_cache_that_is_written_only_later_stops_nothing(cli):
    later = "[open(name, 'a').write('more') for name in ('memo.npy', 'kept.bin', 'events.log')]"
    write_modem(later, [*COMMAND, "--cache", "kept.bin", "events.log"])
    Path("modem/rx.py").write_text(RECEIVER + "NAMES = 'memo.npy', 'last.ini'\n" + LAST_USED)
    for name in ("memo.npy", "kept.bin", "events.log", "last.ini"):
        Path("modem", name).write_text("old")
    assert cli(*RUN).status == 0
    assert Path("modem/memo.npy").read_text() != "old" != Path("modem/last.ini").read_text()


@pytest.mark.parametrize("name", ["weights.npy", "settings.json", "taps.txt"])
def test_a_data_file_that_only_a_script_names_stops_a_resume(cli, name):
    write_modem("sys.exit(9)")
    Path("modem/rx.py").write_text(RECEIVER + f"DATA = '{name}'\n")
    Path("modem", name).write_text("1")
    assert cli(*RUN).status == 3
    assert_refused_until_put_back(cli, name)


def forget_identity():
    record = json.loads(Path("r/run.json").read_bytes())
    del record["identity"]
    Path("r/run.json").write_text(json.dumps(record))


def test_a_run_of_an_earlier_release_resumes_and_says_what_was_not_compared(cli):
    stop_modem(cli)
    forget_identity()
    result = cli("resume", "r")
    assert result.status == 0 and "could not be compared" in result.err


def transmit(bits):
    return 2.0 * np.asarray(bits) - 1


def decide(samples, threshold):
    if Path("stop").exists() and bench.open_run("r").rows:
        raise RuntimeError("stopped")
    return samples > threshold


def closure(threshold):
    settings = {"threshold": threshold, "calls": 0}

    def receive(samples):
        settings["calls"] += 1
        return decide(samples, settings["threshold"])

    return receive


class Slicer:
    def __init__(self, threshold):
        self.thresholds, self.seen = np.full(1, threshold), []

    def __call__(self, samples):
        self.seen.append(len(samples))
        return decide(samples, self.thresholds[0])


@dataclass(slots=True)
class Slotted:
    threshold: float

    def __call__(self, samples):
        return decide(samples, self.threshold)


def from_file(threshold):
    (file := Path("threshold.txt")).write_text(str(threshold))
    return lambda samples: decide(samples, float(file.read_text()))


def compiled(threshold):
    names = {"decide": decide}
    exec(f"def receive(samples): return decide(samples, {threshold})", names)
    return names["receive"]


@pytest.mark.parametrize("fresh", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        closure,
        Slicer,
        Slotted,
        from_file,
        compiled,
        lambda threshold: Slicer(threshold).__call__,
        lambda threshold: functools.partial(decide, threshold=threshold),
        lambda threshold: lambda samples, at=threshold: decide(samples, at),
    ],
)
def test_another_function_or_value_stops_a_resume_but_its_own_state_does_not(make, fresh):
    Path("bench.toml").touch()
    Path("stop").touch()
    receive = make(0.0)
    dut = {"receive": receive, "transmit": transmit, "sample_rate": 1000, "bit_rate": 1000}
    with pytest.raises(InstrumentError, match="stopped"):
        bench.run("ber-curve", overrides={"dut": dut, "measure.bits": 20_000}, snr="4,5", out="r")
    Path("stop").unlink()
    with pytest.raises(InputError, match=r"dut\.receive.* has changed"):
        bench.resume("r", overrides={"dut.transmit": transmit, "dut.receive": make(0.1)})
    again = make(0.0)
    same = {"dut.transmit": transmit, "dut.receive": again if fresh else receive}
    assert bench.resume("r", overrides=same).finished


def test_a_functions_log_and_cache_are_none_of_its_settings():
    def make(log_file, cache):
        return lambda samples: (log_file, cache, decide(samples, 0))

    assert digests_of(make("1.log", {}), "rx") == digests_of(make("2.log", {8: [1.0]}), "rx")


MODEM = """
import filters_of_mine
def receive(samples):
    import late_of_mine
    return filters_of_mine.smooth(samples) > late_of_mine.THRESHOLD
"""


@pytest.mark.parametrize("edited", ["filters_of_mine.py", "late_of_mine.py"])
def test_a_module_that_a_function_uses_is_a_part_of_it(here, monkeypatch, edited):
    def digests():
        names = {"__name__": "modem_of_mine"}
        exec(compile(MODEM, str(here / "modem_of_mine.py"), "exec"), names)
        del sys.modules["filters_of_mine"]
        return digests_of(names["receive"], "rx")

    Path("filters_of_mine.py").write_text("def smooth(x): return x * 1")
    Path("late_of_mine.py").write_text("THRESHOLD = 1")
    monkeypatch.syspath_prepend(here)
    before = digests()
    assert digests() == before
    Path(edited).write_text(Path(edited).read_text() + "0")
    assert digests() != before


PROCEDURE = """
import os
from gains_of_mine import GAIN

def mine(notebook):
    notebook.plan({"n": n} for n in range(2))
    for point in notebook.todo():
        notebook.record(point, value=1 * GAIN)
        if os.path.exists("stop"):
            raise KeyboardInterrupt
"""


def test_a_changed_procedure_stops_a_resume_but_a_comment_does_not(cli):
    files = {"mine.py": PROCEDURE, "gains_of_mine.py": "GAIN = 1\n", "stop": ""}
    for name, text in files.items():
        Path(name).write_text(text)
    assert cli("run", "mine.py", "--out", "r").status == 130
    Path("stop").unlink()
    for name in ("mine.py", "gains_of_mine.py"):
        Path(name).write_text(files[name].replace("1", "2"))
        assert "has changed since the run began" in cli("resume", "r").err
        Path(name).write_text(files[name] + "# a comment\n")
    assert cli("resume", "r").status == 0


CHAMBER = """
[instruments.chamber]
driver = "scpi"
identity = "TC-1"
controls.temperature = { command = "TEMP", min = -40, max = 125, safe = 25 }
readings.air = { query = "MEAS:TEMP?", simulated = "temperature" }
"""


@pytest.fixture
def chamber(here):
    (here / "bench.toml").write_text(CHAMBER)
    with simulated_bench(load_config()) as served:
        address = f'address = "{served.settings["chamber"].address}"\n'
        (here / "bench.toml").write_text(f'bench.mode = "hardware"\n{CHAMBER}{address}')
        yield served.simulator("chamber")


def two_points(notebook):
    notebook.plan({"n": n} for n in range(2))
    for point in notebook.todo():
        notebook.record(point, value=1)
        if len(notebook.rows) == 1 and not Path("again").exists():
            raise KeyboardInterrupt


def stop_at(temperature):
    with pytest.raises(KeyboardInterrupt), bench.connect() as lab:
        if temperature:
            lab.chamber.set("temperature", temperature)
            lab.chamber.wait_for("air", temperature, 1)
        lab.run(two_points, out="r")


def test_a_run_in_a_hot_chamber_is_finished_only_there(chamber, cli):
    stop_at(85)
    result = cli("resume", "r")
    assert result.status == 2 and "chamber.temperature = 85" in result.err
    with bench.connect(sim=True) as lab, pytest.raises(InputError, match="chamber"):
        lab.resume("r")
    with bench.connect() as lab:
        with pytest.raises(InputError, match=r"temperature was 85 .* now 25"):
            lab.resume("r")
        lab.chamber.set("temperature", 85)
        chamber.received.clear()
        run = lab.resume("r")
    assert run.finished and run.record.instrument_settings["chamber"]["TEMP"] == "85"
    assert any("MEAS:TEMP?" in request for request in chamber.received)


def test_a_chamber_at_rest_is_no_obstacle_until_it_is_set(chamber, cli):
    stop_at(None)
    with bench.connect() as lab, pytest.raises(InputError, match="is now 85"):
        lab.chamber.set("temperature", 85)
        lab.resume("r")
    assert cli("resume", "r").status == 0


def test_an_earlier_releases_record_no_longer_vouches_for_the_chamber(chamber):
    stop_at(85)
    forget_identity()
    assert (
        bench.resume("r").record.instrument_settings["chamber"]["TEMP"] == "85 (until the resume)"
    )


def test_a_chamber_that_changes_during_a_run_stops_it(chamber):
    def tripping(notebook):
        notebook.plan({"n": n} for n in range(2))
        for point in notebook.todo():
            notebook.record(point, value=1)
            chamber.reset()

    with bench.connect() as lab, pytest.raises(InputError, match=r"was 85 .* now 25"):
        lab.chamber.set("temperature", 85)
        lab.run(tripping, out="r")
    assert len(bench.open_run("r").rows) == 1


def reading(notebook, chamber):
    two_points(notebook)


def setting(notebook, chamber):
    chamber.set("temperature", 60)
    two_points(notebook)


def test_a_control_that_was_set_by_hand_must_be_as_the_procedure_found_it(chamber, cli):
    for procedure in (reading, setting):
        chamber.values["temperature"] = 85
        with pytest.raises(KeyboardInterrupt):
            bench.run(procedure, out=procedure.__name__)
    assert cli("resume", "setting").status == 0
    assert "chamber.temperature was 85" in cli("resume", "reading").err
    chamber.values["temperature"] = 85
    Path("again").touch()
    assert cli("resume", "reading").status == 0 and cli("replay", "reading").status == 0
