import math

import numpy as np
import pytest
from scipy.special import erfc

from dsp.link import Link
from dsp.montecarlo import simulate
from dsp.rates.prediction import predict, required_snr

METHOD = "importance-sampling"
SKEWED = [{"kind": "amplitude", "value": "4 dB/MHz"}, {"kind": "iq-imbalance", "phase": 2}]


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "qam256"},
        {"scheme": "msk"},
        {"scheme": "prs7", "above_nyquist": 0.1},  # its errors need the rarest runs of data
        {"scheme": "pam4", "receiver": {"threshold_offset": 0.3}},
        {"scheme": "psk8", "rolloff": 0.5, "receiver": {"timing_error": 0.05}},
        {"scheme": "qam64", "rolloff": 0.3, "channel": SKEWED},
    ],
    ids=lambda keys: keys["scheme"],
)
def test_a_ber_near_1e_10_comes_to_10_percent_from_under_a_million_symbols(keys):
    link = Link(**keys)
    snr_db = min(required_snr(link, 1e-10), 60)
    curve = simulate(link, snr_db, method=METHOD, errors=None, precision=0.05, seed=1)
    assert curve.stop == ("precision",)
    assert curve.symbols <= 1_000_000
    expected = predict(link, snr_db)
    assert 5e-11 < expected.ber < 5e-10
    for rate in ("ber", "ser", "rail_ser"):
        assert getattr(curve, rate) == pytest.approx(getattr(expected, rate), rel=0.1, abs=0)


def test_it_agrees_with_plain_counting_where_errors_are_many_bits_each():
    link = Link(scheme="qam64", rolloff=0.3, channel=SKEWED)
    weighted, counted = (
        simulate(link, 8, method=method, errors=None, precision=0.01, seed=1)
        for method in (METHOD, "plain")
    )
    for rate in ("ber", "ser", "rail_ser"):
        assert getattr(weighted, rate) == pytest.approx(getattr(counted, rate), rel=0.03)


def test_its_interval_holds_the_true_rate_as_often_as_it_says():
    runs, true = 60, erfc(math.sqrt(10**1.3)) / 2
    link = Link(scheme="bpsk")
    curves = [simulate(link, 13, method=METHOD, confidence=0.7, seed=n) for n in range(runs)]
    share = np.mean([curve.ber_low < true < curve.ber_high for curve in curves])
    assert abs(share - 0.7) < 3 * math.sqrt(0.7 * 0.3 / runs)


def test_with_no_errors_it_claims_no_more_than_plain_counting_would():
    weighted, counted = (
        simulate(Link(scheme="bpsk"), math.inf, method=method, bits=10_000, seed=1)
        for method in (METHOD, "auto")
    )
    assert (weighted.errors, weighted.ber, weighted.stop) == (0, 0, ("bits",))
    assert weighted.ber_high > counted.ber_high
