import numpy as np
import pytest
from scipy import optimize

SYMBOL_RATE = 234.4e3


def test_class_iv_has_its_bandwidth_and_both_nulls(measure):
    run = measure("spectrum", {"link.rolloff": 0, "link.pattern": "prbs15"})
    # The density is sin²(πx) for x from dc to Nyquist, and 0.5 % lies beyond each edge.
    edge = optimize.brentq(lambda x: x - np.sin(2 * np.pi * x) / (2 * np.pi) - 0.005, 0, 0.5)
    width = (1 - 2 * edge) * SYMBOL_RATE / 2
    (point,) = run.rows
    assert point["occupied_bandwidth_hz"] == pytest.approx(width, rel=0.005)
    assert point["spectral_efficiency"] == pytest.approx(2 * SYMBOL_RATE / width, rel=0.005)
    assert min(point["dc_null_db"], point["nyquist_null_db"]) > 40
    assert run.verdict == "pass"


def test_class_i_on_a_carrier_has_no_null_at_its_centre(measure):
    run = measure("spectrum", {"link.scheme": "qprs9", "link.prs_class": 1})
    assert ("dc_null_db" in run.results, run.results["nyquist_null_db"].value > 30) == (False, True)
    assert run.results["shape_deviation_db"].value < 0.3


def test_an_echo_that_the_link_does_not_know_fails_the_shape(measure):
    assert measure("spectrum", {"link.scheme": "qam16", "simulation.echo": 0.3}).verdict == "fail"


def test_pictures_need_no_instrument(measure):
    run = measure("pictures", {"link.scheme": "qam16", "link.rolloff": 0})
    assert set(run.record.charts) == {"eye", "constellation", "spectrum"}
    assert len(run.arrays("constellation")["i"]) == 16
    assert run.results["occupied_bandwidth_hz"].value == pytest.approx(
        0.99 * SYMBOL_RATE, rel=0.005
    )
