"""A user's driver in a run: found beside the bench file, checked, and its settings recorded."""

import json
import tomllib
from pathlib import Path

import pytest
import tomli_w

import bench
from bench.execution.replay import replay_run
from instruments.rack.catalogue import outside_drivers
from instruments.version import product_version

LEVELS = "tests.bench.levels:levels"
DRIVER = """
from instruments.drivers.keysight_x_series import KeysightXSeries

class Mine(KeysightXSeries):
    def snapshot(self):
        return {"<b>mode": self.scpi.ask(":INST:SEL?")}
"""
COUNTER = """
from instruments import Gate, ScpiDriver

class Mine(ScpiDriver):
    name, roles, models = "mine", ("error_counter",), "SMBV"
    def expect(self, pattern, bit_rate): pass
    def synchronize(self): return True
    def count(self, bits, errors=None): return Gate(bits, 0)
"""


def use(role, driver, source):
    """A bench file in a folder of its own, with the driver's file beside it."""
    tables = tomllib.loads(Path("bench.toml").read_text(encoding="utf-8"))
    tables["instruments"][role]["driver"] = driver
    Path("lab").mkdir()
    Path("lab/bench.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    Path("lab/lab_drivers.py").write_text(source, encoding="utf-8")
    return "--bench", "lab/bench.toml"


@pytest.mark.parametrize("driver", ["lab_drivers:Mine", "lab_drivers.py:Mine"])
def test_a_driver_beside_the_bench_file_is_found_and_its_settings_recorded(simulator, cli, driver):
    assert cli("run", LEVELS, *use("analyzer", driver, DRIVER), "--out", "r").status in (0, 1)
    run = bench.open_run("r")
    settings = json.loads(Path("r/run.json").read_bytes())["instrument_settings"]
    assert settings["analyzer"].items() >= {"INP:COUP": "DC", "<b>mode": "SA"}.items()
    assert settings["generator"]["OUTP1:LOAD"] == "50" and "INP:COUP" not in settings["generator"]
    assert "&lt;b&gt;mode&nbsp;SA" in run.report.read_text(encoding="utf-8")
    whole = f"{Path('lab/lab_drivers.py').absolute()}:Mine"
    assert outside_drivers(run.record.config["instruments"]) == [whole]
    assert replay_run("r", "again").rows == run.rows


@pytest.mark.parametrize(
    ("driver", "source", "message"),
    [
        ("lab_drivers.py", DRIVER, "lab_drivers.py:MyDriver"),
        ("lab_drivers.py:Other", DRIVER, "no attribute 'Other'"),
        ("absent.py:Mine", DRIVER, "absent.py"),
        ("lab_drivers:Mine", "class Mine(:", "line 1"),
    ],
)
def test_a_driver_that_cannot_be_loaded_is_named(simulator, cli, driver, source, message):
    result = cli("check", *use("analyzer", driver, source))
    assert result.status == 2 and message in result.err


def test_a_misspelt_method_is_found_before_anything_is_set(simulator, cli):
    file = use("error_counter", "lab_drivers.py:Mine", COUNTER)
    checked, ran = cli("check", *file), cli("run", "ber-curve", *file)
    assert checked.status == 3 and "rename synchronize to synchronise" in checked.out
    assert ran.status == 2 and "rename synchronize to synchronise" in ran.err
    assert all(request.endswith("?") for request in simulator.simulator("generator").received)


def test_a_driver_without_a_method_serves_until_that_is_called(simulator, cli):
    file = use("error_counter", "lab_drivers.py:Mine", COUNTER.replace("synchronize", "_lock"))
    assert "add synchronise" in cli("check", *file).out

    def probe(notebook, generator, error_counter):
        generator.output(True)
        assert error_counter.count(10).bits == 10
        error_counter.synchronise()

    with pytest.raises(ValueError, match="the driver has no synchronise"):
        bench.run(probe, file[1], out="r")
    assert not simulator.outputs_on


def test_only_code_from_elsewhere_is_listed_and_none_is_run():
    own = ["rs-fsw", "instruments.drivers.rs_fsw:RsFsw"]
    other = [
        "a.py:B",
        "a:B",
        "instruments.drivers.py:B",
        "instruments.drivers.dm4:re.X",
        "a:b:C",
    ]
    assert outside_drivers({name: {"driver": name} for name in own + other}) == other


@pytest.mark.parametrize("stated", [True, False])
def test_a_transcript_that_cannot_be_replayed_says_which_version_recorded_it(
    simulator, cli, stated
):
    cli("run", LEVELS, "--out", "r")
    path = Path("r/transcript.jsonl")
    lines = path.read_text(encoding="utf-8").replace("BURS:STAT", "OLD").splitlines()
    kept = (line for line in lines if stated or '"version"' not in line)
    path.write_text("\n".join(kept), encoding="utf-8")
    result = cli("replay", "r", "--out", "again")
    said = f"modembench {product_version()} recorded it" if stated else "replay it with 0.1.0"
    assert result.status == 3 and said in result.err
    assert bench.open_run("r").record.versions["modembench"] == product_version() != "0.1.0"
