"""However a run or a script ends, every output that can be reached is off."""

import json
import signal

import pytest

import bench
from dsp.errors import InputError
from instruments.drivers.base.source import SourceDriver
from instruments.errors import InstrumentError
from tests.bench.levels import TONE, are_right

LEVELS = "tests.bench.levels:levels"
BOTH = ["generator", "noise_source"]


def record(here):
    return json.loads((here / "r/run.json").read_bytes())


def switch_on(opened):
    opened.generator.load(TONE, 1.6e6)
    opened.generator.set_level(0.1)
    opened.generator.output(True)


def was_set(simulator, role):
    requests = [str(request) for request in simulator.simulator(role).received]
    assert requests
    return [request for request in requests if not request.strip().endswith("?")]


def test_outputs_are_on_during_a_run_and_off_after_it(simulator, after):
    seen = []
    after(3, lambda: seen.extend(simulator.outputs_on))
    run = bench.run(LEVELS)
    assert (seen, simulator.outputs_on) == (BOTH, [])
    assert are_right(run.rows) and run.record.served


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_safely_and_it_can_be_resumed(here, simulator, after, cli, number):
    handler = signal.getsignal(number)
    after(1, lambda: signal.raise_signal(number))
    result = cli("run", LEVELS, "--out", "r")
    assert (result.status, simulator.outputs_on) == (128 + number, [])
    assert "1 of 3 points are kept; to finish the run: bench resume r" in result.err
    assert (record(here)["status"], record(here)["verdict"]) == ("interrupted", "inconclusive")
    assert signal.getsignal(number) is handler

    assert cli("resume", "r").status == 0
    assert are_right(bench.open_run("r").rows) and simulator.outputs_on == []


def test_an_exception_in_a_procedure_leaves_it_safe_and_names_the_line(here, simulator, after, cli):
    after(2, lambda: 1 / 0)
    result = cli("run", LEVELS, "--out", "r")
    assert (result.status, simulator.outputs_on) == (2, [])
    assert "levels.py, line" in result.err and "ZeroDivisionError" in result.err
    assert record(here)["status"] == "failed"
    assert are_right(bench.open_run("r").rows, 2)


@pytest.mark.parametrize("first", [signal.SIGINT, signal.SIGTERM, None])
def test_ctrl_c_during_clean_up_does_not_cut_it_short(
    here, simulator, after, cli, monkeypatch, first
):
    make_safe = SourceDriver.make_safe

    def impatiently(driver):
        signal.raise_signal(signal.SIGINT)
        make_safe(driver)

    monkeypatch.setattr(SourceDriver, "make_safe", impatiently)
    after(1, lambda: first and signal.raise_signal(first))
    result = cli("run", LEVELS, "--out", "r")
    assert (result.status, simulator.outputs_on) == (128 + (first or signal.SIGINT), [])
    assert (record(here)["status"], record(here)["unsafe"]) == ("interrupted", [])


def test_a_link_that_drops_during_clean_up_is_opened_again(simulator, after):
    after(3, lambda: simulator.inject("generator", "drop", at="OUTP"))
    assert bench.run(LEVELS).record.unsafe == []
    assert simulator.outputs_on == []


@pytest.mark.parametrize("interrupted", [False, True])
def test_an_output_that_cannot_be_reached_is_said_loudly_and_spares_no_other(
    here, simulator, after, cli, interrupted
):
    from dsp.link import Link
    from instruments.simulated.bench import SimulatedBench
    from instruments.simulated.settings import Simulation

    with SimulatedBench(Simulation(), seed=1, link=Link()) as other:

        def pull_the_cable():
            simulator.unplug("generator")
            if interrupted:
                signal.raise_signal(signal.SIGINT)

        after(3, pull_the_cable)
        elsewhere = f"instruments.noise_source.address={other.settings['noise_source'].address}"
        result = cli("run", LEVELS, "--out", "r", "--set", elsewhere)
        assert (simulator.outputs_on, other.outputs_on) == (["generator"], [])
        assert any(
            "OUTP2 ON" in str(request) for request in other.simulator("noise_source").received
        )

    assert result.status == (130 if interrupted else 3)
    assert "NOT SAFE: the generator may still be ON" in result.err
    assert "Outputs are off" not in result.err
    assert record(here)["verdict"] != "pass" and len(record(here)["unsafe"]) == 1
    assert "Not safe." in (here / "r/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("ending", "raised"),
    [
        (lambda: 1 / 0, ZeroDivisionError),
        (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt),
        (lambda: signal.raise_signal(signal.SIGTERM), SystemExit),
    ],
)
def test_a_script_leaves_the_outputs_off(simulator, ending, raised):
    with pytest.raises(raised), bench.connect() as opened:
        switch_on(opened)
        assert simulator.outputs_on == ["generator"]
        ending()
    assert simulator.outputs_on == []


def test_a_script_hears_of_an_output_that_stayed_on(simulator):
    with pytest.raises(InstrumentError, match="generator may still be ON"):  # noqa: SIM117
        with bench.connect() as opened:
            switch_on(opened)
            simulator.unplug("generator")


@pytest.mark.parametrize("sim", [False, True])
def test_a_limit_holds_for_procedures_and_scripts_alike(simulator, sim):
    limit = {"instruments.generator.max_vpp": "300 mV"}
    with pytest.raises(InputError, match=r"0\.4 Vpp .*instruments\.generator\.max_vpp"):
        bench.run(LEVELS, out="r", overrides=limit, sim=sim)
    assert are_right(bench.open_run("r").rows, 2)
    with bench.connect(overrides=limit, sim=sim) as opened:
        assert opened.simulated
        assert opened.generator.set_level(0.3) == 0.3
        with pytest.raises(InputError, match="max_vpp"):
            opened.generator.set_level(0.31)


@pytest.mark.parametrize("mode", ["hardware", "auto"])
def test_a_wrong_model_is_refused_before_anything_is_set(here, simulator, cli, mode):
    simulator.simulator("analyzer").identity = "ACME,PSU-3000,1,1.0"
    result = cli("run", LEVELS, "--out", "r", "--set", f"bench.mode={mode}")
    assert result.status == 3 and "PSU-3000" in result.err
    assert was_set(simulator, "generator") == was_set(simulator, "analyzer") == []
    assert not (here / "r").exists()


@pytest.mark.parametrize("mode", ["hardware", "auto"])
def test_a_second_run_on_the_same_hardware_is_refused_before_it_sends(simulator, cli, mode):
    with bench.connect() as opened:
        switch_on(opened)
        heard = len(simulator.simulator("generator").received)
        result = cli("run", LEVELS, "--set", f"bench.mode={mode}")
        assert result.status == 3 and "in use by another run" in result.err
        assert (len(simulator.simulator("generator").received), simulator.outputs_on) == (
            heard,
            ["generator"],
        )
