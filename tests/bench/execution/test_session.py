"""Hardware, simulated and auto mode, and links that drop."""

import json

import pytest

import bench
from dsp.errors import InputError
from instruments.drivers.rs_bert import RsBert
from instruments.errors import LinkLostError
from tests.bench.levels import are_right

LEVELS = "tests.bench.levels:levels"
READING = "CHP.*\\?"
QUICK = {"instruments.analyzer.timeout": 0.3}


def test_a_simulated_run_says_so_everywhere(here, cli):
    result = cli("run", LEVELS, "--out", "r")
    assert "SIMULATED" in result.err and "COMPLETE (SIMULATED)" in result.out
    assert "3 points to go, about 3.0 min on hardware" in result.err
    assert json.loads((here / "r/run.json").read_bytes())["simulated"] is True
    assert "SIMULATED" in (here / "r/report.html").read_text(encoding="utf-8")
    assert "(simulated)" in (here / "r/junit.xml").read_text(encoding="utf-8")


def test_hardware_mode_never_falls_back(here, simulator, cli):
    simulator.unplug("analyzer")
    result = cli("run", LEVELS, "--out", "r")
    assert result.status == 3
    assert result.err.count("error:") == 1 and "analyzer (keysight-x-series at" in result.err
    assert not (here / "r").exists()


def test_hardware_mode_needs_instruments(here, cli):
    result = cli("run", LEVELS, "--set", "bench.mode=hardware")
    assert result.status == 2 and "[instruments.ROLE]" in result.err


def test_auto_mode_takes_hardware_that_answers(simulator):
    run = bench.run(LEVELS, overrides={"bench.mode": "auto"})
    assert run.record.served and run.record.warnings == []


def test_auto_mode_falls_back_whole_and_says_why(simulator, cli):
    simulator.unplug("error_counter")
    result = cli("run", LEVELS, "--out", "r", "--set", "bench.mode=auto")
    run = bench.open_run("r")
    assert run.simulated and are_right(run.rows)
    assert "simulated, because" in result.err and "error_counter" in run.record.warnings[0]
    assert not any("OUTP" in str(request) for request in simulator.simulator("generator").received)


def test_a_run_begun_on_hardware_is_never_finished_in_simulation(simulator, after):
    after(1, lambda: simulator.unplug("analyzer"))
    with pytest.raises(LinkLostError):
        bench.run(LEVELS, out="r", overrides={"bench.mode": "auto"})
    with pytest.raises(LinkLostError):
        bench.resume("r")
    assert are_right(bench.open_run("r").rows, 1)


def test_a_missing_role_is_named(simulator):
    def needy(notebook, attenuator): ...

    with pytest.raises(InputError, match=r"add \[instruments\.attenuator\]"):
        bench.run(needy)
    run = bench.run(lambda notebook, attenuator=None: notebook.result("given", str(attenuator)))
    assert run.results["given"].value == "None"


@pytest.mark.parametrize("fault", ["drop", "silent", "invalid"])
def test_after_a_passing_fault_the_point_is_measured_anew(simulator, after, fault):
    after(1, lambda: simulator.inject("analyzer", fault, at=READING))
    run = bench.run(LEVELS, overrides=QUICK)
    assert run.verdict == "complete" and are_right(run.rows)
    assert "analyzer" in run.record.warnings[0] and "anew" in run.record.warnings[0]


def test_the_state_is_restored_after_a_power_cut(simulator, after):
    after(1, lambda: simulator.power_cycle("generator"))
    assert are_right(bench.run(LEVELS).rows)


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["synchronise", "count"])
@pytest.mark.parametrize("mishap", ["power cut", "noise off by hand"])
def test_a_point_during_which_a_source_went_off_is_measured_anew(
    simulator, monkeypatch, moment, mishap
):
    """Nothing is said to the generator while the counter works, so its silence would not show."""
    original, struck = getattr(RsBert, moment), []

    def after_the_mishap(*arguments):
        if not struck:
            struck.append(mishap)
            if mishap == "power cut":
                simulator.power_cycle("generator")
            else:
                simulator.simulator("noise_source").channels[1].on = False
        return original(*arguments)

    monkeypatch.setattr(RsBert, moment, after_the_mishap)
    run = bench.run("ber-curve", snr=18, overrides={"measure.bits": 100_000})
    (point,) = run.rows
    assert point["ber"] == pytest.approx(point["ber_predicted"], rel=4 / point["errors"] ** 0.5)
    assert "measure the point anew" in run.record.warnings[0]


def test_the_bound_counts_faults_in_a_row_only(simulator, after):
    for count in (1, 2):
        after(count, lambda: simulator.inject("analyzer", "drop", at=READING, times=2))
    assert are_right(bench.run(LEVELS, overrides={"bench.reconnects": 2}).rows)


@pytest.mark.parametrize("allowed", [0, 2])
def test_past_the_bound_the_run_stops_naming_instrument_and_command(
    here, simulator, after, cli, allowed
):
    after(1, lambda: simulator.inject("analyzer", "drop", at=READING, times=allowed + 1))
    result = cli("run", LEVELS, "--out", "r", "--set", f"bench.reconnects={allowed}")
    assert (result.status, simulator.outputs_on) == (3, [])
    assert "error: analyzer (keysight-x-series" in result.err and "CHP" in result.err
    run = bench.open_run("r")
    assert run.status == "failed" and "CHP" in run.record.error and are_right(run.rows, 1)
    assert are_right(bench.resume("r").rows)


def test_a_script_can_run_a_procedure_between_its_own_commands(simulator):
    with bench.connect() as opened:
        opened.generator.set_level(0.1)
        assert are_right(opened.run(LEVELS).rows)
        assert opened.generator.set_level(0.2) == 0.2
        assert "N90" in opened.identities["analyzer"]
        with pytest.raises(AttributeError, match="did you mean 'analyzer'"):
            _ = opened.analyser
