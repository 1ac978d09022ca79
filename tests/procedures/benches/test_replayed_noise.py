import numpy as np
import pytest

from dsp.errors import InputError
from dsp.noise.apd import apd_of
from dsp.noise.models import ClassA
from dsp.statistics.intervals import binomial_interval
from instruments.drivers.keysight_33500 import Keysight33500
from instruments.files.readers.apd import write_apd
from procedures.benches.rack.noise_check import level_error_db
from procedures.results import NOISE_APD_ERROR

CLASS_A = {"link.noise.kind": "class-a"}
SMALL = {"instruments.noise_source.max_points": 300_000, "measure.errors": 1000}
SNRS = {"bpsk": "3,7,10", "prs7": "16,20,23"}


def assert_agrees(run):
    assert (run.verdict, run.results[NOISE_APD_ERROR.name].value < 0.2) == ("pass", True)
    low, high = run.results["loss_db"].interval
    assert low < 0 < high < low + 0.35
    for point in run.rows:
        worth = np.array([point["errors"], point["bits"]]) / point["clumping"]
        low, high = binomial_interval(*worth, 1 - 0.05 / len(run.rows))
        assert low < point["ber_predicted"] < high
        assert point["bits"] <= point["record_bits"]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SNRS)
def test_class_a_noise_gives_the_predicted_curve_from_a_source_off_its_setting(measure, scheme):
    keys = CLASS_A | SMALL | {"link.scheme": scheme, "simulation.noise_gain_db": 3}
    assert_agrees(measure("ber-curve", keys, snr=SNRS[scheme]))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SNRS)
def test_a_real_sites_noise_gives_the_predicted_curve(measure, shared, scheme):
    noise = {"kind": "apd", "file": str(shared / "apd" / "sea_3555MHz.csv")}
    keys = SMALL | {"link.scheme": scheme, "link.noise": noise}
    assert_agrees(measure("ber-curve", keys, snr=SNRS[scheme]))


def test_noise_from_a_file_is_played_with_its_cautions(measure, tmp_path):
    site = apd_of(ClassA(index=0.5, gaussian_ratio=0.1).sample(20_000, np.random.default_rng(0)))
    noise = {"kind": "apd", "file": str(write_apd(site, tmp_path / "site.csv"))}
    run = measure("ber-curve", SMALL | {"link.noise": noise}, snr="17,20")
    assert_agrees(run)
    assert any("more samples" in warning for warning in run.record.warnings)


def test_class_b_widens_the_interval_for_bits_that_break_together(measure):
    keys = SMALL | {"link.scheme": "qam64", "link.noise.kind": "class-b"}
    (point,) = measure("ber-curve", keys, snr=0).rows
    low, high = binomial_interval(point["errors"], point["bits"])
    assert point["ber_high"] - point["ber_low"] > 1.3 * (high - low)
    assert point["ber_low"] < point["ber_predicted"] < point["ber_high"]


def test_a_record_is_counted_once_and_what_it_cannot_show_is_skipped(measure):
    run = measure("ber-curve", CLASS_A | SMALL, snr="26,30")
    once, rare = run.rows
    assert once["bits"] == once["record_bits"] < 300_000 / 2 and once["errors"] < 1000
    assert rare["status"] == "skipped" and "cannot show a BER under" in rare["note"]
    assert any("longest noise record" in warning for warning in run.record.warnings)


def test_the_meter_catches_a_source_that_limits_its_impulses(measure, monkeypatch):
    play = Keysight33500._play

    def limiting(self, channel, samples, rate):
        play(self, channel, samples.clip(-0.4, 0.4) if channel == 2 else samples, rate)

    monkeypatch.setattr(Keysight33500, "_play", limiting)
    run = measure("ber-curve", CLASS_A | SMALL, snr=18)
    assert run.results[NOISE_APD_ERROR.name].value > 1 and run.verdict == "fail"


def test_the_meters_error_is_a_shift_of_level():
    rng = np.random.default_rng(0)
    expected, measured = (apd_of(ClassA(index=1).sample(200_000, rng)) for _ in range(2))
    assert level_error_db(measured, expected, 0) < 0.02
    for shift_db in (-2, 2):
        assert level_error_db(measured, expected, shift_db) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("procedure", "keys", "message"),
    [
        ("ber-curve", {"link.scheme": "qpsk", "link.connection": "iq"}, 'use "if"'),
        ("ber-curve", {"instruments.noise_source.max_points": 1000}, "shorter pattern"),
        (
            "ber-curve",
            {
                "instruments.noise_source.driver": "attenuated-noise",
                "instruments.attenuator.driver": "keysight-j7211",
            },
            "second channel",
        ),
        ("soak", {}, "duration is missing"),
        ("interference", {}, "only ber-curve on a rack plays it"),
    ],
)
def test_what_cannot_be_played_is_refused(measure, procedure, keys, message):
    with pytest.raises(InputError, match=message):
        measure(procedure, CLASS_A | keys, snr=18)
