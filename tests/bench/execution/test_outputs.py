"""No output stays on unnoticed: with any driver, after a kill, and under the ceiling."""

import json
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import bench
from dsp import InputError
from dsp.link import Link
from instruments import InstrumentError
from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings
from instruments.simulated.bench import SimulatedBench
from instruments.simulated.settings import Simulation

SUPPLY = {
    "driver": "scpi",
    "identity": "PS-3",
    "controls": {"output": {"command": "OUTP", "switch": True}},
}
RF_LINK = {"scheme": "qpsk", "bit_rate": 1e6, "rolloff": 0.35, "pattern": "prbs9"}
RF_LINK |= {"connection": "rf", "carrier": 868.3e6}
TONE = np.ones(1024, complex)
DRIVERS = """
from instruments import RfLimits, ScpiDriver, SourceLimits

class Bare(ScpiDriver):
    name, roles, models = "mine", ("generator",), "336"
    limits = SourceLimits(1000, 1e6, 0.002, 10)
    def load(self, samples, sample_rate): pass
    def set_level(self, vpp): return vpp
    def output(self, on): self.scpi.write(f"OUTP1 {int(on)}")
    def is_on(self): return self.scpi.ask("OUTP1?") == "1"

class Raises(Bare):
    def make_safe(self): raise KeyError("channel")

class Stuck(Bare):
    def output(self, on): self.scpi.write("OUTP1 ON")

class Mute(Bare):
    def is_on(self): self.scpi.ask("OUTP1?")

class Rf(ScpiDriver):
    name, roles, models = "mine", ("generator",), "N518"
    limits = RfLimits(1, 10**6, 1e3, 1e8, 1e3, 6e9, -140, 18, 40, True)
    def tune(self, frequency): return frequency
    def load(self, samples, sample_rate): pass
    def set_power(self, dbm): return dbm
    def output(self, on): self.scpi.write(f"OUTP {int(on)}")
    def is_on(self): return self.scpi.ask("OUTP?") == "1"
    def play(self, times=1): pass
"""


@pytest.fixture
def serve(here):
    """Serves these instruments, which ./bench.toml takes for hardware."""
    with ExitStack() as stack:

        def serve(tables=None, own_driver=None, simulation=None, **roles):
            settings = {
                role: InstrumentSettings(**({"driver": keys} if isinstance(keys, str) else keys))
                for role, keys in roles.items()
            }
            link = Link(**(tables or {}).get("link", {}))
            served = SimulatedBench(Simulation(**simulation or {}), settings, seed=1, link=link)
            stack.enter_context(served)
            instruments = {
                role: each.model_dump(exclude_unset=True, exclude_none=True)
                for role, each in served.settings.items()
            }
            if own_driver:
                Path("drivers.py").write_text(DRIVERS)
                instruments["generator"]["driver"] = f"drivers.py:{own_driver}"
            file = {"bench": {"mode": "hardware"}, "instruments": instruments, **(tables or {})}
            Path("bench.toml").write_text(tomli_w.dumps(file), encoding="utf-8")
            return served

        yield serve


def leave_on(served, samples=None):
    """As a killed run does: the connections and the locks go, and nothing is switched off."""
    with closing(Rack(served.settings)) as rack:
        for role, driver in rack.open_all(served.settings).items():
            if role == "supply":
                driver.set("output", True)
            elif hasattr(driver, "set_power"):
                driver.tune(868e6)
                driver.load(TONE, 1e6)
                driver.set_power(-30)
                driver.output(True)
            elif hasattr(driver, "output"):
                if samples is not None:
                    driver.load(samples, 1e6)
                driver.set_level(0.1)
                driver.output(True)


def switching_on(notebook, generator):
    generator.output(True)
    notebook.result("on", 1)


def test_a_driver_with_no_make_safe_is_switched_off_by_every_way_out(serve, cli):
    served = serve(generator="keysight-33500", own_driver="Bare")
    assert bench.run(switching_on).record.unsafe == served.outputs_on == []
    with bench.connect() as lab:
        lab.generator.output(True)
    assert served.outputs_on == []
    leave_on(served)
    assert cli("check").status == 3
    assert cli("off").status == 0 and served.outputs_on == []


@pytest.mark.parametrize(
    ("driver", "cause", "left_on"),
    [("Raises", "channel", []), ("Stuck", "output is on", ["generator"]), ("Mute", "is_on", [])],
)
def test_a_driver_that_fails_to_switch_off_is_not_safe(serve, cli, driver, cause, left_on):
    served = serve(generator="keysight-33500", own_driver=driver)
    with pytest.raises(InstrumentError, match=f"generator may still be ON.*{cause}"):
        bench.run(switching_on, out="r")
    run = bench.open_run("r")
    assert run.record.unsafe and run.verdict != "pass" and served.outputs_on == left_on
    result = cli("off")
    assert result.status == 3 and "NOT SAFE  generator" in result.out


@pytest.mark.parametrize(
    "sources",
    [
        {"generator": "rs-smbv", "interferer": "keysight-mxg"},
        {"generator": "rigol-dg1000z", "noise_source": "rigol-dg1000z"},
        {"noise_source": "attenuated-noise", "attenuator": "keysight-j7211"},
        {"noise_source": "attenuated-noise", "attenuator": "minicircuits-rcdat"},
    ],
)
def test_check_names_what_a_killed_run_left_on_and_off_ends_it(serve, cli, sources):
    roles = sources | {"supply": SUPPLY}
    if "attenuator" in roles:
        roles["noise_source"] = {"driver": "attenuated-noise", "source_vpp": 1.0}
    served = serve(**roles)
    leave_on(served)
    live = served.outputs_on
    checked = cli("check", "--format", "json")
    named = [row["role"] for row in json.loads(checked.out) if row["live"]]
    assert checked.status == 3 and "bench off" in checked.err
    assert named == [role for role in roles if role != "attenuator"]
    assert served.outputs_on == live != [] and "ON     supply" in cli("check").out
    assert cli("off").status == 0 and served.outputs_on == [] and not served.simulator("supply").on
    assert cli("check").status == 0


def test_off_also_ends_the_q_channel(serve, cli):
    served = serve({"link": {"scheme": "qpsk", "connection": "iq"}}, generator="keysight-33500")
    leave_on(served, TONE * 0.5)
    assert "output 2 is on" in cli("check").out
    assert cli("off").status == 0 and served.outputs_on == []


def test_the_signal_goes_off_before_the_supply(serve, cli):
    served = serve(supply=SUPPLY, generator="keysight-33500")
    leave_on(served)
    seen = []

    class Requests(list):
        def append(self, request):
            seen.extend(served.outputs_on)

    served.simulator("supply").received = Requests()
    assert cli("off").status == 0 and seen == []


@pytest.mark.parametrize("mode", ["hardware", "auto"])
def test_off_goes_on_past_a_silent_instrument(serve, cli, mode):
    served = serve(generator="rs-smbv", interferer="keysight-mxg", supply=SUPPLY)
    leave_on(served)
    served.unplug("generator")
    result = cli("off", "--set", f"bench.mode={mode}")
    assert result.status == 3 and "NOT SAFE: generator\n" in result.err
    assert served.outputs_on == ["generator"] and not served.simulator("supply").on


def test_off_claims_nothing_for_instruments_that_it_did_not_reach(serve, cli):
    assert "Nothing was switched off" in cli("off").err
    served = serve(generator="keysight-33500")
    leave_on(served)
    result = cli("off", "--set", "bench.mode=simulated")
    assert result.status == 2 and "--set bench.mode=hardware" in result.err
    with closing(Rack(served.settings)) as another_run:
        another_run.open("generator")
        result = cli("off")
    assert result.status == 3 and "in use by another run" in " ".join(result.out.split())
    assert served.outputs_on == ["generator"]


@pytest.mark.parametrize(("keys", "ceiling"), [({}, -10), ({"max_dbm": 5}, 5)])
def test_the_search_for_a_silent_dut_ends_at_the_ceiling_and_names_it(serve, keys, ceiling):
    served = serve(
        {"link": RF_LINK, "cabling": {"loss_db": 50}, "limits": {"target": 1e-3}},
        simulation={"path_loss_db": 200},
        generator={"driver": "rs-smbv", **keys},
        error_counter="rs-bert",
    )
    run = bench.run("sensitivity")
    highest = served.simulator("generator").path.rf.sources["generator"].highest_dbm
    assert ceiling - 12 <= highest <= ceiling and run.verdict != "pass"
    assert any("instruments.generator.max_dbm" in each for each in run.record.warnings)


def test_the_ceiling_holds_for_a_users_driver_with_the_peaks(serve):
    served = serve({"link": RF_LINK}, generator="keysight-mxg", own_driver="Rf")
    with bench.connect() as lab:
        generator = lab.generator
        assert generator.limits.max_dbm == -10
        generator.load(TONE, 1e6)
        for call in (lambda: generator.output(True), lambda: generator.set_power(-9)):
            with pytest.raises(InputError, match=r"instruments\.generator\.max_dbm"):
                call()
        generator.set_power(-11)
        generator.output(True)
        generator.load(TONE * (np.arange(len(TONE)) < 100), 1e6)  # it peaks 10 dB higher
        assert served.outputs_on == []
        with pytest.raises(InputError, match="max_dbm"):
            generator.set_power(-11)
    with bench.connect(overrides={"instruments.generator.max_dbm": 0}) as lab:
        assert lab.generator.set_power(-1) == -1


def strong(notebook, generator):
    notebook.plan({"n": n} for n in range(2))
    generator.tune(868e6)
    generator.load(TONE, 1e6)
    for point in notebook.todo():
        notebook.record(point, dbm=generator.set_power(generator.limits.max_dbm - 1))
        if Path("stop").exists():
            raise KeyboardInterrupt


def test_a_run_from_before_the_ceiling_resumes_and_replays_at_its_own_levels(serve, cli):
    serve({"link": RF_LINK}, generator="rs-smbv")
    Path("stop").touch()
    with pytest.MonkeyPatch.context() as earlier_release, pytest.raises(KeyboardInterrupt):
        earlier_release.setattr("instruments.rack.rack.with_ceilings", lambda tables, _: tables)
        bench.run(strong, out="r")
    Path("stop").unlink()
    record = json.loads(Path("r/run.json").read_bytes())
    del record["identity"]
    record["versions"]["modembench"] = "0.2.0"
    Path("r/run.json").write_text(json.dumps(record))
    assert list(bench.resume("r").points.dbm) == [17, 17]
    assert cli("replay", "r").status == 0
    assert list(bench.run(strong, out="new").points.dbm) == [-11, -11]
    assert cli("replay", "new").status == 0
