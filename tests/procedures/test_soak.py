import pytest

from dsp.errors import InputError
from instruments.roles import Gate
from procedures.soak import soak

SLOW = {"link.symbol_rate": "10 kHz", "procedure.soak": {"duration": "1 min", "check_every": 20}}


def test_no_errors_give_a_bound_that_decides_only_when_it_is_low_enough(measure):
    run = measure("soak", SLOW, snr=28)
    assert run.points.until_s.tolist() == [20, 40, 60]
    assert run.results["ber"].interval == pytest.approx((0, 2.996 / 1_200_000), rel=1e-3)
    assert run.verdict == "inconclusive"
    assert measure("soak", SLOW | {"procedure.soak.max_ber": 3e-6}, snr=28).verdict == "pass"


@pytest.mark.slow
def test_drift_is_reported_and_trimmed_out(measure):
    options = {"duration": "3 min", "check_every": 60, "max_drift_db": 0.1}
    keys = {
        "link.scheme": "bpsk",
        "simulation.noise_drift_db_per_hour": 12,
        "procedure.soak": options,
    }
    run = measure("soak", keys, snr=12)
    assert run.points.drift_db.to_numpy() == pytest.approx(-0.2, abs=0.06)
    assert run.points.snr_measured_db.to_numpy() == pytest.approx(12, abs=0.06)
    assert run.verdict == "fail"


def test_an_outage_across_two_stretches_is_unavailable_time(measure):
    def with_outage(notebook, bench, error_counter):
        count, seconds = error_counter.count, iter(range(60))
        spoiled = {3: Gate(20_000, 1), 5: Gate(20_000, 20)}
        spoiled |= dict.fromkeys(range(14, 26), Gate(0, 0, "no-sync"))

        def count_with_outage(bits, errors):
            is_second = bits == 20_000  # the control counts have other lengths
            return (is_second and spoiled.get(next(seconds))) or count(bits, errors)

        error_counter.count = count_with_outage
        soak(notebook, bench, duration=60, check_every=20)

    run = measure(with_outage, {"link.symbol_rate": "10 kHz"}, snr=28)
    names = ("availability", "errored_seconds", "severely_errored_seconds")
    assert [run.results[name].value for name in names] == [48 / 60, 2, 1]
    assert run.verdict == "fail"


def test_a_soak_holds_one_snr(measure):
    with pytest.raises(InputError, match="one SNR"):
        measure("soak", snr="20:24:2")
