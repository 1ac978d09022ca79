"""Faulty DUTs on the simulated rack, and tables from elsewhere, through whole runs."""

from pathlib import Path

import numpy as np
import pytest
import typer

from bench.cli.measuring import conclude
from bench.cli.options import Format
from bench.report.junit import junit_xml
from dsp import Link, predict
from dsp.errors import InputError
from dsp.link import pattern_spectrum
from instruments.simulated.path.signal_path import SignalPath
from tests.verdicts.duts import gaussian

QUICK = {"measure.errors": 100, "measure.bits": 300_000}
slow = pytest.mark.slow


@pytest.fixture
def compare(measure):
    def run(heading, rows, keys=None):
        lines = [heading, *(",".join(map(str, row)) for row in rows)]
        Path("table.csv").write_text("\n".join(lines), encoding="utf-8")
        given = {"link.scheme": "qpsk", "measure.axis": "ebn0"} | (keys or {})
        return measure("compare", given | {"procedure.compare.file": str(Path.cwd() / "table.csv")})

    return run


def counted(ebn0_db, loss_db=0.3):
    return ebn0_db, 300, round(300 / float(gaussian(ebn0_db - loss_db)))


def reasons(run):
    return " ".join(run.record.reasons)


def test_a_table_that_turns_up_fails_and_names_its_points(compare):
    rows = [*map(counted, range(4, 10)), counted(10, 4), counted(11, 7)]
    run = compare("Eb/N0,errors,bits", rows)
    assert run.verdict == "fail"
    assert all(part in reasons(run) for part in ("4.0 dB off at 10 dB", "7.0 dB off", "turns up"))
    assert [row.get("mark") for row in run.noted_rows[-2:]] == ["beyond the limit"] * 2
    assert "Beyond the limit" in run.report.read_text(encoding="utf-8")


def test_a_table_that_is_dead_at_five_of_six_points_fails(compare):
    rows = [counted(10) if level == 10 else (level, 250, 500) for level in range(4, 15, 2)]
    run = compare("Eb/N0,errors,bits", rows)
    assert run.verdict == "fail" and "5 of 6 points" in reasons(run)


def test_a_column_that_is_upside_down_fails(compare):
    run = compare("Eb/N0,BER", [(level, gaussian(13 - level)) for level in range(3, 11)])
    assert run.verdict == "fail" and "turns up" in reasons(run)


def test_two_units_in_one_table_are_judged_apart(compare):
    losses = {"A": 0.3, "B": 2.5}
    rows = [(unit, *counted(level, losses[unit])) for unit in losses for level in (6, 8, 10)]
    run = compare("unit,Eb/N0,errors,bits", rows)
    found = {unit: run.results[f"loss at unit {unit}"].value for unit in losses}
    assert run.verdict == "fail" and found == pytest.approx(losses, abs=0.01)


def test_a_floor_in_ratios_fails_and_is_named(compare):
    run = compare("Eb/N0,BER", [(level, gaussian(level - 0.3) + 2e-6) for level in range(4, 17, 2)])
    assert run.verdict == "fail" and "floor of 2.0e-06" in reasons(run)


def test_a_row_without_counts_leaves_the_others_their_counts(compare):
    rows = [*((*counted(level), "") for level in (6, 8, 10)), (4, "", "", gaussian(3.7))]
    run = compare("Eb/N0,errors,bits,BER", rows)
    assert run.verdict == "pass" and "independent" in run.results["errors"].value
    assert run.results["loss_db"].interval == pytest.approx((0.27, 0.33), abs=0.01)


def test_a_pass_names_its_rate_and_confidence_and_warns_of_high_rates(compare, capsys):
    run = compare("Eb/N0,errors,bits", map(counted, (2, 4, 6)), {"limits.target": 0.01})
    with pytest.raises(typer.Exit):
        conclude(run, Format.table)
    assert "BER 0.01, with 95 % confidence" in " ".join(capsys.readouterr().out.split())
    banner = run.report.read_text(encoding="utf-8").partition("<h2>")[0]
    for text in banner, junit_xml(run):
        assert "BER 0.01, with 95 % confidence" in text and "above 1e-3" in text


def test_a_table_better_than_any_receiver_is_a_calibration_fault_on_any_link(compare):
    rows = [counted(level, -2) for level in (4, 6)]
    run = compare("Eb/N0,errors,bits", rows, {"link.receiver.phase_error": 10})
    assert run.verdict == "fail" and "calibration fault" in reasons(run)


def test_a_table_better_than_an_impaired_theory_passes_only_within_half_a_db(compare):
    def run(degrees, **limits):
        keys = {"link.receiver.phase_error": degrees, "limits": limits}
        return compare("Eb/N0,errors,bits", map(counted, (6, 8)), keys)

    near, far = run(6), run(12)
    assert near.verdict == "pass" and 0.1 < near.results["better_than_theory_db"].value < 0.5
    assert far.verdict == "inconclusive" and "does not describe it" in reasons(far)
    assert run(12, min_loss_db=-2).verdict == "pass"


@pytest.mark.parametrize(
    ("fault", "snr"),
    [
        ({"collapse_above_db": 22.5}, "20:28:2"),
        pytest.param({"collapse_below_db": 21.5, "collapse_ber": 0.04}, "17:23:1", marks=slow),
    ],
)
def test_a_dut_that_collapses_fails(measure, fault, snr):
    run = measure("ber-curve", QUICK | {"simulation": fault}, snr=snr)
    assert run.verdict == "fail" and "beyond the limit" in reasons(run)


@slow
def test_a_dut_that_collapses_below_its_target_passes_there(measure):
    keys = QUICK | {"simulation.collapse_below_db": 17.5, "limits.target": 1e-3}
    run = measure("ber-curve", keys, snr="3,17,18,19,20,21,22")
    assert (run.rows[0]["status"], run.verdict) == ("no-sync", "pass") and abs(run.loss_db) < 0.2


@slow
def test_a_dut_that_is_dead_at_most_interference_levels_fails(measure, monkeypatch):
    monkeypatch.setattr(SignalPath, "snr_db", lambda path: path.link.channel[0].ci_db)
    keys = {"link.scheme": "qam16", "procedure.interference.ci_db": "18:28:2"}
    faults = {"simulation": {"collapse_below_db": 25, "collapse_ber": 0.05}}
    run = measure("interference", QUICK | keys | faults, snr=17)
    assert run.verdict == "fail" and "4 of 6 points" in reasons(run)


@slow
@pytest.mark.parametrize("snr", ["20:30:2", "30"])
def test_a_floor_fails_whichever_snrs_lead_up_to_it(measure, snr):
    run = measure("ber-curve", {"simulation.error_floor": 1e-6}, snr=snr)
    assert run.verdict == "fail" and run.loss_db == pytest.approx(6.5, abs=0.4)
    assert snr == "30" or run.results["floor"].value == pytest.approx(1e-6, rel=0.5)


@slow
def test_with_a_target_the_list_of_snrs_does_not_decide(measure):
    keys = {"link.scheme": "qam16", "simulation.iq_phase_deg": 10, "limits.target": 1e-3}
    short, long = (measure("ber-curve", QUICK | keys, snr=snr) for snr in ("10:14:2", "13:21:2"))
    assert (short.verdict, long.verdict) == ("inconclusive", "fail")


def test_a_slow_fade_does_not_change_the_power_that_a_reading_is_referred_to():
    link = Link(scheme="bpsk", pattern="prbs11", channel=[{"kind": "rayleigh", "doppler": 100}])
    assert pattern_spectrum(link).power.sum() == pytest.approx(1, rel=1e-3)


@slow
def test_an_ideal_dut_in_fading_does_not_fail(measure):
    keys = {"link.scheme": "bpsk", "link.channel": [{"kind": "rayleigh", "doppler": 100}]}
    run = measure("ber-curve", keys | {"measure.bits": 1_000_000}, snr="15:30:5")
    low, high = run.results["loss_db"].interval
    assert run.verdict != "fail" and low < 0 < high and run.points.clumping.min() > 2


def test_clusters_are_counted_until_there_are_enough_of_them(measure):
    (row,) = measure("ber-curve", QUICK | {"simulation.error_cluster": 8}, snr=18).rows
    assert 5 < row["clumping"] < 25 and row["errors"] / row["clumping"] >= 100
    assert row["ber_low"] < row["ber_predicted"] < row["ber_high"]


@slow
def test_a_dut_that_slips_cannot_pass(measure):
    run = measure("ber-curve", QUICK | {"simulation.slip_rate": 1e-4}, snr=22)
    assert (run.rows[0]["status"], run.verdict) == ("no-sync", "inconclusive")


@slow
def test_pass_fail_allows_for_the_clusters_that_it_has_seen(measure):
    single, clustered = (measure("pass-fail", {"simulation.error_cluster": n}) for n in (1, 8))
    assert single.verdict == clustered.verdict == "pass"
    assert clustered.rows[1]["clumping"] == pytest.approx(9, rel=0.5)
    assert clustered.rows[1]["bits"] > 3 * single.rows[1]["bits"]


@slow
def test_phase_noise_is_flagged_by_quick_ber(measure):
    faults = {"phase_noise_deg": 1.5, "phase_noise_bandwidth": 0.02}
    run = measure("quick-ber", {"link.scheme": "qam16", "simulation": faults}, snr="20,24")
    assert "gaussian" not in set(run.points.method) and run.verdict != "pass"


@slow
def test_a_receiver_that_samples_better_than_ours_is_no_calibration_fault(compare):
    delay = {"kind": "group-delay", "shape": "parabolic", "value": "0.27 ns/MHz^2"}
    link = {"scheme": "qprs225", "prs_class": 1, "rolloff": 0, "above_nyquist": 0.05}
    link |= {"symbol_rate": 20e6, "samples_per_symbol": 2, "channel": [delay]}
    snrs = np.arange(28.0, 37, 2)
    rates = predict(Link(**link, receiver={"timing_error": 0.008}), snrs).ber
    rows = [(snr, 2000, round(2000 / rate)) for snr, rate in zip(snrs, rates, strict=True)]
    keys = {f"link.{key}": value for key, value in link.items()} | {"measure.axis": "snr"}
    assert compare("SNR,errors,bits", rows, keys).verdict == "inconclusive"
    run = compare("SNR,errors,bits", rows, keys | {"limits.min_loss_db": -3})
    assert run.verdict == "pass" and run.loss_db < -0.5 and "calibration_db" not in run.results


@slow
def test_a_runs_own_points_are_compared_with_its_pattern_on_request(measure):
    keys = {"link.above_nyquist": 0.08, "measure.errors": 1000}
    run = measure("ber-curve", keys, snr="20:24:2")
    table = {"procedure.compare.file": str(run.folder.absolute() / "points.csv")}
    pattern, random = (
        measure("compare", keys | table | {"procedure.compare.data": data})
        for data in ("pattern", "random")
    )
    assert pattern.loss_db == pytest.approx(run.loss_db, abs=0.02)
    assert abs(random.loss_db - run.loss_db) > 0.05


def test_a_precision_needs_a_target(measure):
    with pytest.raises(InputError, match=r"needs limits\.target"):
        measure("ber-curve", {"measure.precision_db": 0.1})


@slow
@pytest.mark.parametrize("snr", [None, "19,22"])
def test_a_precision_is_reached_with_few_bits(measure, snr):
    keys = {"measure.precision_db": 0.1, "limits.target": 1e-4, "measure.errors": 20}
    run = measure("ber-curve", keys, snr=snr)
    low, high = run.results["loss_db"].interval
    even_sweep = 21e6  # that of benchmarks/target_time.py, at this target, slope and clumping
    assert low < 0 < high <= low + 0.2 and run.points.bits.sum() < even_sweep / 3
