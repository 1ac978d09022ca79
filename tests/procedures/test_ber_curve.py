import numpy as np
import pytest
from scipy import special

from dsp.errors import InputError
from instruments.errors import InstrumentError
from procedures.ber_curve import ber_curve

SURE = {"measure.errors": 3000, "measure.bits": 3_000_000}  # a standard error of 0.015 dB
QUICK = {"measure.errors": 100, "measure.bits": 300_000}


@pytest.mark.parametrize("scheme", ["prs7", "qam256"])
def test_the_default_run_on_an_ideal_bench_is_within_a_tenth_of_a_db(measure, scheme):
    run = measure("ber-curve", {"link.scheme": scheme, "link.pattern": "prbs15"})
    assert (run.status, run.verdict, run.simulated) == ("complete", "pass", True)
    low, high = run.results["loss_db"].interval
    assert abs(run.loss_db) < 0.1
    assert high - low < 0.12 * 1.14  # Student's t, for a variance that some 18 gates show
    points = run.points
    assert len(points) >= 8
    assert (points.ber == points.errors / points.bits).all()
    assert np.abs(points.snr_measured_db - points.snr_db).max() < 0.06


@pytest.mark.parametrize("scheme", ["prs7", "qam256"])
def test_several_loops_without_noise_count_no_error(measure, scheme):
    run = measure("ber-curve", {"link.scheme": scheme, "measure.bits": 500_000}, snr=200)
    (point,) = run.rows
    assert (point["bits"], point["errors"], point["status"]) == (500_000, 0, "ok")
    assert point["ber_high"] == pytest.approx(3.689 / 500_000, rel=1e-3)
    assert (run.loss_db, run.verdict) == (None, "inconclusive")


@pytest.mark.parametrize("fault", ["noise_gain_db", "signal_gain_db"])
def test_a_source_that_is_3_db_off_its_setting_leaves_the_curve_unchanged(measure, fault):
    run = measure("ber-curve", SURE | {f"simulation.{fault}": 3}, snr="16:20:2")
    assert abs(run.loss_db) < 0.06
    assert run.points.ber.to_numpy() == pytest.approx(run.points.ber_predicted, rel=0.09)


def test_a_threshold_offset_fails_with_the_loss_that_theory_gives(measure):
    run = measure("ber-curve", SURE | {"simulation.threshold_offset": 0.3}, snr="18:22:2")
    assert run.verdict == "fail"
    # prs7 has a power of 10 and levels 2 apart, and its 15/8 neighbours cost one bit of two.
    margins = np.sqrt(10 ** (run.points.snr_measured_db.to_numpy() / 10) / 10)
    ber = 15 / 32 * (special.ndtr(-0.7 * margins) + special.ndtr(-1.3 * margins))
    theory = 20 * np.log10(margins / -special.ndtri(ber * 16 / 15))
    assert run.points.loss_db.to_numpy() == pytest.approx(theory, abs=0.12)
    assert run.loss_db == pytest.approx(theory[-1], abs=0.1)


def test_a_curve_left_of_its_prediction_is_a_calibration_fault(measure):
    def dut_gets_less_noise(notebook, bench, noise_source, error_counter):
        set_level, synchronise, levels = noise_source.set_level, error_counter.synchronise, []
        noise_source.set_level = lambda vpp: (levels.append(vpp), set_level(vpp))[1]
        error_counter.synchronise = lambda: set_level(levels[-1] / 10**0.035) and synchronise()
        ber_curve(notebook, bench)

    run = measure(dut_gets_less_noise, SURE, snr="16,18")
    assert run.verdict == "fail"
    assert run.loss_db == pytest.approx(-0.7, abs=0.1)
    assert "calibration fault" in run.record.reasons[0]


def test_the_same_seed_gives_the_same_counts(measure):
    runs = [measure("ber-curve", QUICK, snr="16,19", seed=seed) for seed in (5, 5, 6)]
    first, again, other = (run.points.bits.tolist() for run in runs)
    assert first == again != other


def test_points_beyond_the_bit_budget_are_skipped_and_say_so(measure):
    run = measure("ber-curve", QUICK, snr="18,20,26,28")
    assert run.points.status.tolist() == ["ok", "ok", "skipped", "ok"]
    assert "measure.bits" in run.rows[2]["note"]
    assert "ber" not in run.rows[2]
    assert run.verdict == "pass"


@pytest.mark.slow
def test_a_lossy_modem_is_followed_past_the_end_of_the_theory(measure):
    run = measure("ber-curve", QUICK | {"simulation.threshold_offset": 0.5}, snr="22,26")
    assert run.rows[-1]["errors"] == 100
    assert run.rows[-1]["ber_predicted"] < 1e-9


def test_a_lost_sync_is_a_status_and_no_error_rate(measure):
    run = measure("ber-curve", QUICK, snr="3,18")
    assert (run.rows[0]["status"], "ber" in run.rows[0]) == ("no-sync", False)
    assert run.rows[1]["status"] == "ok"
    assert run.verdict == "inconclusive"
    assert "higher SNR" in run.record.warnings[0]


@pytest.mark.slow
def test_a_sweep_gives_a_family_of_curves_each_with_its_loss(measure):
    sweep = {"parameter": "above_nyquist", "values": [0, 0.05, 0.08, 0.1]}
    run = measure("ber-curve", SURE | {"measure.sweep": sweep}, snr=20)
    assert run.points.above_nyquist.tolist() == sweep["values"]
    assert run.points.ber.iloc[-1] > 2.5 * run.points.ber.iloc[0]
    losses = [result.value for name, result in run.results.items() if name.startswith("loss at")]
    assert losses == pytest.approx([0] * 4, abs=0.12)
    assert run.loss_db == max(losses)


def test_a_sweep_of_no_key_is_refused(measure):
    with pytest.raises(InputError, match="above_nyquist"):
        measure("ber-curve", {"measure.sweep": {"parameter": "above_nyqist", "values": [0]}})


def test_the_axis_may_be_eb_over_n0(measure):
    run = measure("ber-curve", SURE | {"link.scheme": "qpsk", "measure.axis": "ebn0"}, snr=6)
    (point,) = run.rows
    assert (point["ebn0_db"], point["snr_db"]) == pytest.approx((6, 9.0103))
    assert point["ber"] == pytest.approx(special.erfc(10**0.3) / 2, rel=0.09)


def test_a_weak_noise_source_is_met_by_a_weaker_signal_unless_the_level_is_fixed(measure):
    weak = SURE | {"instruments.noise_source": {"driver": "keysight-33500", "max_vpp": 0.02}}
    assert abs(measure("ber-curve", weak, snr=18).loss_db) < 0.12
    fixed = measure("ber-curve", weak | {"measure.level": "2 V"}, snr=18)
    assert (fixed.rows[0]["status"], fixed.verdict) == ("out-of-range", "inconclusive")


def test_an_analyzer_that_sees_no_signal_stops_the_run(measure):
    def unplugged(notebook, bench, generator):
        generator.output = lambda on: None
        ber_curve(notebook, bench)

    with pytest.raises(InstrumentError, match=r"sees no signal .* Check the cables"):
        measure(unplugged, snr=18)


def test_noise_that_cannot_be_turned_down_is_not_left_off_where_it_would_show(measure):
    run = measure("ber-curve", QUICK | {"simulation.noise_gain_db": 60}, snr=18)
    assert (run.rows[0]["status"], run.verdict) == ("out-of-range", "inconclusive")
    assert "raise measure.level" in run.record.warnings[0]


@pytest.mark.slow
def test_the_uncertainty_of_a_sampled_prediction_is_not_taken_for_a_loss(measure):
    """Near this fade's floor, a prediction that is 5 % low would read as 2 dB."""
    fade = {"kind": "rayleigh", "doppler": "50 kHz"}
    keys = {"link.scheme": "qpsk", "link.symbol_rate": 1e6, "link.channel": [fade]}
    run = measure("ber-curve", keys | {"measure.errors": 3000}, snr="12,20,30")
    low, high = run.results["loss_db"].interval
    assert low < 0 < high < 1
