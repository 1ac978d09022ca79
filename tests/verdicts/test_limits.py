"""Each limit is judged, or refused, or named as not judged."""

import numpy as np
import pytest

from dsp import InputError
from procedures import measures
from tests.verdicts.modems import AT_1E3, BITS, FRAMES, THEORY, raw_ber, receive

RADIO = """
[link]
scheme = "qpsk"
bit_rate = "1 Mb/s"
rolloff = 0.35
pattern = "prbs9"
connection = "rf"
carrier = "868.3 MHz"
[cabling]
loss_db = 30
[procedure.selectivity]
spacing = "1 MHz"
[procedure.soak]
duration = 1
[simulation]
noise_figure_db = 6
path_loss_db = 30
[limits]
target = 1e-3
max_sensitivity_dbm = -100
"""  # its sensitivity is -101.2 dBm


@pytest.mark.parametrize("procedure", ["pass-fail", "soak"])
@pytest.mark.parametrize(("noise_figure_db", "verdict"), [(6, "pass"), (8, "fail"), (40, "fail")])
def test_a_limit_on_the_sensitivity_is_tested_at_its_level(
    run, procedure, noise_figure_db, verdict
):
    found = run(procedure, {"simulation.noise_figure_db": noise_figure_db}, RADIO)
    assert found.verdict == verdict and not found.record.not_judged
    assert list(found.points.level_dbm) == [-100] and "snr_db" not in found.points


@pytest.mark.slow
@pytest.mark.parametrize(
    "noise",
    ["gaussian", {"kind": "class-a", "index": 0.01, "gaussian_ratio": 0.01, "duration": "1 us"}],
)
def test_added_noise_leaves_room_under_the_default_ceiling(run, noise):
    keys = {"link.noise": noise, "measure.errors": 5000}
    assert set(run("ber-curve", keys, RADIO, snr="4,6").points.status) == {"ok"}


@pytest.mark.parametrize("procedure", ["pass-fail", "soak"])
def test_a_cable_that_loses_less_than_is_stated_buys_no_pass_at_a_level(run, procedure):
    keys = {"simulation.path_loss_db": 19, "limits.max_sensitivity_dbm": -110}
    found = run(procedure, keys, RADIO)
    assert found.verdict == "fail" and "is the cable's loss right" in found.record.reasons[0]


@pytest.mark.parametrize(("floor", "verdict"), [(0, "pass"), (1e-3, "fail")])
def test_a_limit_on_the_floor_is_judged_whether_or_not_there_is_one(run, floor, verdict):
    rng = np.random.default_rng(1)

    def floored(samples):
        bits = receive(samples)
        return bits ^ (rng.random(len(bits)) < floor)

    keys = {"dut.receive": floored, "limits.max_floor": 1e-4, "measure.bits": 200_000}
    assert run("ber-curve", BITS | THEORY | keys, snr="5,12,16,20").verdict == verdict


def test_a_limit_for_this_run_alone_that_it_cannot_judge_is_refused(run, tmp_path):
    with pytest.raises(InputError, match=r"min_blocking_db.*sensitivity gives no result"):
        run("sensitivity", {"limits.min_blocking_db": 200}, RADIO)
    assert not list(tmp_path.glob("runs/*"))


def test_a_misspelt_limit_is_refused_in_the_file_too(run):
    with pytest.raises(InputError, match="did you mean 'max_required_db'"):
        run("ber-curve", BITS, "[limits]\nmax_requird_db = 8")


@pytest.mark.slow
def test_a_limit_of_the_file_that_is_left_aside_is_named(run):
    keys = {"procedure.selectivity.wanted_dbm": -90, "measure.precision_db": 0.5}
    found = run("selectivity", keys, RADIO)
    assert found.verdict == "complete" and "not judged: max_sensitivity_dbm" in repr(found)


@pytest.mark.parametrize("db", [1.0, 0.9])
def test_a_limit_on_the_loss_with_no_theory_is_named_whatever_its_value(run, db):
    file = f"[limits]\nmax_loss_db = {db}"
    found = run("ber-curve", BITS, file, snr=[3, 5])
    assert found.verdict == "complete" and "not judged: max_loss_db" in repr(found)
    with pytest.raises(InputError, match="no theory"):
        run("ber-curve", BITS | {"limits.max_loss_db": db}, snr=[3, 5])


def test_a_run_that_judged_nothing_is_complete_even_if_its_dut_is_poor(run):
    assert run("ber-curve", BITS, snr=[0, 2]).verdict == "complete"


@pytest.mark.parametrize(("target", "verdict"), [(1e-2, "pass"), (1e-3, "fail")])
def test_a_soak_of_bits_is_held_to_the_target(run, target, verdict):
    keys = {"limits.target": target, "procedure.soak": {"duration": 60, "min_availability": 0}}
    found = run("soak", BITS | keys, snr=6)
    assert (found.results["ber"].high, found.verdict) == (target, verdict)


@pytest.mark.parametrize("keys", [BITS, FRAMES], ids=["bits", "frames"])
@pytest.mark.parametrize(("beyond_db", "verdict"), [(0.5, "pass"), (-0.5, "fail")])
def test_pass_fail_with_one_snr_checks_the_rate_there(run, keys, beyond_db, verdict):
    target = 0.1 if keys is FRAMES else raw_ber(7)  # frames reach theirs at 6.95 dB
    found = run("pass-fail", keys | {"limits.target": target}, snr=7 + beyond_db)
    assert found.verdict == verdict and list(found.points.ebn0_db) == [7 + beyond_db]
    rate, (row,) = "fer" if keys is FRAMES else "ber", found.rows
    ends = row[f"{rate}_low"], row[f"{rate}_high"]
    assert found.results[rate].interval == pytest.approx(ends, rel=1e-3)


@pytest.mark.parametrize("theory", ["link", "none"])
@pytest.mark.parametrize(("degrees", "verdict"), [(5, "pass"), (40, "fail")])
def test_degradation_is_held_to_its_limits_at_every_value(run, theory, degrees, verdict):
    keys = {"link.channel": [{"kind": "phase", "angle": 0}], "limits.target": 1e-3}
    keys |= {"dut.theory": theory, "limits.max_required_db": 7.5}
    found = run("degradation", BITS | THEORY | keys, sweep=f"channel.0.angle=0,{degrees}")
    true_db = AT_1E3 - 20 * np.log10(np.cos(np.radians(degrees)))
    assert found.results["required_db"].value == pytest.approx(true_db, abs=0.25)
    assert found.verdict == verdict


@pytest.mark.parametrize(
    ("guard_band", "verdict"), [({}, "inconclusive"), ({"limits.guard_band": False}, "pass")]
)
def test_a_user_who_gives_terms_is_judged_by_them(run, guard_band, verdict):
    def sensitivity(notebook):
        notebook.result("sensitivity_dbm", -100.2, "dBm", interval=(-100.25, -100.15))

    keys = {"limits.max_sensitivity_dbm": -100, "uncertainty.terms.generator": 0.58}
    assert run(sensitivity, keys | guard_band).verdict == verdict


def supply_current(notebook):
    notebook.result("current_ma", 12.0, "mA")


@pytest.mark.parametrize(
    ("limit", "verdict"),
    [
        ("max_current_ma = 15", "pass"),
        ("max_current_ma = 10", "fail"),
        ("min_current_ma = 13", "fail"),
        ("max_voltage = 3", "complete"),
    ],
)
def test_any_result_of_a_users_procedure_can_be_limited(run, limit, verdict):
    assert run(supply_current, file=f"[limits]\n{limit}").verdict == verdict


def test_a_unit_is_refused_in_a_limit_whose_results_unit_is_not_known(run):
    with pytest.raises(InputError, match="min_efficiency: should be a plain number"):
        run(supply_current, {"limits.min_efficiency": "90 %"})


def test_a_value_beyond_its_limit_does_not_pass_by_its_interval(run):
    def careless(notebook):
        notebook.result("ripple_db", 5.0, high=1, interval=(0.1, 0.3))

    assert run(careless).verdict == "inconclusive"


def test_a_procedures_own_limit_on_a_loss_displaces_only_the_default(run):
    def cable(notebook):
        notebook.result("loss_db", 30.0, "dB", high=40)

    assert run(cable).verdict == "pass"
    assert run(cable, {"limits.max_loss_db": 20}).verdict == "fail"


def test_a_limit_that_was_demanded_and_never_met_a_result_is_no_pass(run):
    keys = {"limits.max_current_ma": 15, "limits.max_voltage": 3}
    assert run(supply_current, keys).verdict == "inconclusive"

    @measures("current_ma")
    def declared(notebook):
        raise AssertionError("it is refused before it starts")

    with pytest.raises(InputError, match="gives no result voltage"):
        run(declared, keys)


def test_the_default_limit_on_the_loss_gives_way_to_the_users_own(run):
    def lossy(samples):
        return receive(samples * np.exp(0.7j))  # 2.3 dB

    keys = BITS | THEORY | {"dut.receive": lossy, "limits.target": 1e-3}
    assert run("ber-curve", keys).verdict == "fail"
    assert run("ber-curve", keys | {"limits.max_required_db": 10}).verdict == "pass"
    assert run("ber-curve", keys | {"limits.max_slips": 5}).verdict == "fail"


def test_a_sweep_in_which_one_curve_never_meets_the_target_gives_a_lower_bound(run):
    keys = BITS | THEORY | {"link.channel": [{"kind": "phase", "angle": 0}]}
    keys |= {"dut.theory": "none", "limits.target": 1e-3, "limits.max_required_db": 12}
    found = run("ber-curve", keys, snr="6:9:1", sweep="channel.0.angle=0,50")
    required = found.results["required_db"]
    assert required.interval[0] >= 9 and required.interval[1] == np.inf
    assert "lower bound" in required.note and found.verdict == "inconclusive"
