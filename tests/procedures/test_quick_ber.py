import math

import pytest

from dsp.errors import InputError


def test_it_reaches_1e_12_and_calls_that_an_estimate(measure):
    run = measure("quick-ber", snr="18,27")
    counted, deep = run.rows
    assert "ber" not in deep and deep["errors_seen"] == 0 and deep["ber_estimated"] < 1e-11
    expected = counted["ber_estimated"] * counted["bits_seen"]
    assert counted["errors_seen"] == pytest.approx(expected, rel=4 / math.sqrt(expected))
    assert run.loss_db is None and abs(run.results["estimated_loss_db"].value) < 0.1


def test_excess_noise_costs_what_adding_the_powers_says(measure):
    run = measure("quick-ber", {"simulation.excess_noise_db": -30}, snr=26)
    expected = 10 * math.log10(1 + 10 ** ((26 - 30) / 10))
    assert run.results["estimated_loss_db"].value == pytest.approx(expected, abs=0.1)
    assert run.verdict == "fail"


def test_noise_that_is_not_gaussian_gives_no_estimate(measure):
    run = measure("quick-ber", {"link.scheme": "qam16", "simulation.phase_noise_deg": 5}, snr=30)
    assert (run.rows[0]["status"], run.verdict) == ("not-gaussian", "inconclusive")


def test_impulsive_noise_is_refused(measure):
    with pytest.raises(InputError, match="count with ber-curve"):
        measure("quick-ber", {"link.noise": {"kind": "class-a"}})
