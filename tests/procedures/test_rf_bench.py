"""The counting procedures through an RF generator, with the noise in its record."""

import hashlib
import multiprocessing
import sys
import time

import pytest
import tomli_w

import bench
from dsp.errors import InputError
from dsp.link import Link
from instruments.drivers.rs_bert import RsBert
from instruments.drivers.rs_smbv import RsSmbv
from instruments.rack.settings import InstrumentSettings
from instruments.roles import Gate
from instruments.simulated.bench import SimulatedBench
from instruments.simulated.settings import DEFAULT_RF_DRIVERS, Simulation

LINK = {"scheme": "qpsk", "symbol_rate": 5e5, "rolloff": 0.35, "pattern": "prbs9"}
LINK |= {"connection": "rf", "carrier": 868.3e6}
RF = {f"link.{key}": value for key, value in LINK.items()}


@pytest.mark.slow
def test_no_record_is_counted_for_more_than_one_pass_or_loaded_twice(measure, monkeypatch):
    records, store, gate = [], RsSmbv._store, RsBert._gate

    def storing(self, record):
        digest = hashlib.sha256(record.samples.tobytes()).digest()
        records.append({"digest": digest, "bits": 1e6 * record.seconds, "gates": []})
        store(self, record)

    def gating(self, *limits):
        records[-1]["gates"].append(counted := gate(self, *limits))
        return counted

    monkeypatch.setattr(RsSmbv, "_store", storing)
    monkeypatch.setattr(RsBert, "_gate", gating)
    monkeypatch.setattr("procedures.benches.rf.pattern._USUAL_POINTS", 1 << 15)

    def twice(notebook, bench):
        bench.set_up(notebook.link, lowest_snr_db=7)
        for visit in range(2):
            bench.set_snr(7)
            count = bench.count(40_000)
            notebook.result(f"ber {visit}", count.errors / count.trials)

    run = measure(twice, RF)
    assert len({each["digest"] for each in records}) == len(records) == 6
    assert all(
        len(each["gates"]) == 1 and each["gates"][0].bits <= each["bits"] + 0.5 for each in records
    )
    rates = [run.results[f"ber {visit}"].value for visit in range(2)]
    assert rates == pytest.approx([0.01259] * 2, rel=4 / 500**0.5) and rates[0] != rates[1]


def test_a_gate_that_overruns_its_record_is_worth_one_pass(measure, monkeypatch):
    monkeypatch.setattr(RsBert, "_gate", lambda self, *limits: Gate(10**6, 10**4))

    def once(notebook, bench):
        bench.set_up(notebook.link, lowest_snr_db=7)
        bench.set_snr(7)
        count = bench.count(1000)
        assert count.trials < 20_000 and count.errors == round(count.trials / 100)
        notebook.result("bits", count.trials)

    assert measure(once, RF).status == "complete"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "snr"),
    [
        ({"instruments.generator.driver": "keysight-mxg", "link.scheme": "qam16"}, 14),
        ({"link.scheme": "msk", "cabling.loss_db": 20, "simulation.path_loss_db": 20}, 4),
        ({"link.channel": [{"kind": "rayleigh", "doppler": 400}]}, 14),
    ],
)
def test_an_ideal_dut_lies_on_its_theory(measure, keys, snr):
    run = measure(
        "ber-curve", RF | {"measure.errors": 1500, "measure.bits": 400_000} | keys, snr=snr
    )
    low, high = run.results["loss_db"].interval
    assert abs(run.loss_db) < 0.02 + 0.75 * (high - low)
    assert high - low < (3 if "link.channel" in keys else 0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("procedure", "keys"),
    [
        ("pass-fail", {"limits.target": 1e-3, "procedure.pass-fail.margin_db": 0.5}),
        ("soak", {"link.symbol_rate": 1e4, "procedure.soak": {"duration": 3, "max_ber": 1e-3}}),
        ("interference", {"procedure.interference.ci_db": [12], "measure.snr": [9]}),
    ],
)
def test_a_good_dut_passes_and_a_noisy_one_fails(measure, procedure, keys):
    keys = RF | keys | {"measure.errors": 100, "limits.max_loss_db": 1.5}
    assert measure(procedure, keys).verdict == "pass"
    assert measure(procedure, keys | {"simulation.excess_noise_db": -10}).verdict == "fail"


@pytest.mark.slow
def test_a_degradation_is_the_predicted_one(measure):
    keys = RF | {"link.receiver.phase_error": 0, "limits.target": 5e-3, "measure.errors": 300}
    run = measure("degradation", keys, sweep="receiver.phase_error=12")
    assert run.verdict == "pass" and abs(run.loss_db) < 0.3


def test_added_noise_that_does_not_swamp_the_duts_own_is_warned_of(measure):
    def set_only(notebook, bench):
        bench.set_up(notebook.link, lowest_snr_db=10)
        bench.set_snr(10)

    assert not measure(set_only, RF).record.warnings
    assert (
        "DUT's own noise" in measure(set_only, RF | {"measure.level_dbm": -90}).record.warnings[0]
    )


@pytest.mark.parametrize(
    ("procedure", "keys", "reason"),
    [
        ("ber-curve", {"instruments.generator.driver": "keysight-33500"}, "is no RF generator"),
        (
            "ber-curve",
            {"instruments.generator.driver": "rs-smbv", "link.connection": "iq"},
            "rs-smbv is an RF generator",
        ),
        ("quick-ber", {}, "needs a baseband generator"),
        ("ber-curve", {"measure.level": 0.1}, "give measure.level_dbm"),
        (
            "ber-curve",
            {"link.channel": [{"kind": "tone", "ci_db": 20, "external": True}]},
            "noise too",
        ),
        (
            "ber-curve",
            {"instruments.generator": {"driver": "rs-smbv", "max_points": 1000}},
            "shorter",
        ),
    ],
)
def test_what_an_rf_bench_cannot_do_is_refused(measure, procedure, keys, reason):
    with pytest.raises(InputError, match=reason):
        measure(procedure, RF | keys, snr=8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("driver", "interruption"),
    [
        ("rs-smbv", "kill"),
        ("keysight-mxg", "terminate"),
        ("keysight-mxg", "kill"),
        ("pluto", "kill"),
    ],
)
def test_rf_is_off_after_an_interruption_or_after_the_resume(
    tmp_path, no_figures, request, driver, interruption
):
    if driver == "pluto":
        request.getfixturevalue("libiio")
    drivers = DEFAULT_RF_DRIVERS | {"generator": driver}
    tables = {role: InstrumentSettings(driver=name) for role, name in drivers.items()}
    with SimulatedBench(
        Simulation(path_loss_db=30), tables, seed=1, link=Link(**LINK)
    ) as simulated:
        instruments = {
            role: {"driver": each.driver, "address": each.address, "timeout": 60, "sync_time": 0.01}
            for role, each in simulated.settings.items()
        }
        instruments["generator"]["max_dbm"] = -55
        file, out = tmp_path / "bench.toml", tmp_path / "run"
        settings = {"bench": {"mode": "hardware"}, "link": LINK, "instruments": instruments}
        settings |= {"cabling": {"loss_db": 30}, "limits": {"target": 1e-3}}
        file.write_text(tomli_w.dumps(settings), encoding="utf-8")
        worker = multiprocessing.get_context("spawn").Process(
            target=bench.run, args=("sensitivity", file), kwargs={"out": out}
        )
        worker.start()
        points, deadline = out / "points.csv", time.monotonic() + 300
        while not (points.exists() and points.read_bytes().count(b"\n") > 2):
            assert worker.is_alive() and time.monotonic() < deadline
            time.sleep(0.005)
        getattr(worker, interruption)()
        worker.join()
        before = bench.open_run(out).rows
        outright = interruption == "kill" or sys.platform == "win32"  # where terminate() kills too
        assert simulated.outputs_on == (["generator"] if outright else [])
        run = bench.resume(out)
        assert not simulated.outputs_on and run.rows[: len(before)] == before
        output = simulated.simulator("generator").path.rf.sources["generator"]
        assert output.highest_dbm <= -55 and not output.uploads_while_on
    assert run.results["sensitivity_dbm"].value == pytest.approx(-107.19, abs=0.15)
