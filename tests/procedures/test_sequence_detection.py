"""A DUT with a Viterbi detector on the simulated bench."""

import math

import pytest

from dsp import Link, required_snr

pytestmark = pytest.mark.slow
VITERBI = {"link.receiver.detector": "viterbi"}
COUNTS = {"measure.errors": 1500, "measure.bits": 2e6}


@pytest.mark.parametrize(
    ("keys", "snr"),
    [
        ({}, "16:18:1"),
        ({"link.scheme": "qprs49", "link.prs_class": 1, "link.split": "optimum"}, "16:18:1"),
        ({"link.scheme": "prs15", "link.above_nyquist": 0.04}, "22:24:1"),
        ({"link.above_nyquist": 0.08, "link.receiver.equalizer.algorithm": "mmse"}, "16:18:1"),
        ({"link.service_channel": 0.03, "link.channel": [{"kind": "service"}]}, "16:18:1"),
        ({"instruments.error_counter.driver": "software-receiver"}, "16:18:1"),
    ],
)
def test_the_bench_meets_the_prediction(measure, keys, snr):
    run = measure("ber-curve", VITERBI | COUNTS | keys, snr=snr, seed=1)
    assert run.verdict == "pass"
    assert run.results["loss_db"].value == pytest.approx(0, abs=0.1)
    assert all(row["clumping"] >= 2 for row in run.rows)


def test_a_noisy_dut_fails_by_what_its_noise_costs(measure):
    faults = {"simulation.excess_noise_db": -21}
    run = measure("ber-curve", VITERBI | COUNTS | faults, snr="20", seed=1)
    assert run.verdict == "fail"
    assert run.results["loss_db"].value == pytest.approx(10 * math.log10(1 + 10**-0.1), abs=0.15)


def test_only_a_detector_in_white_noise_is_a_bound():
    from procedures.points.theory import _unimpaired

    white = Link(receiver={"detector": "viterbi"})
    coloured = white.replace(split="optimum")
    assert _unimpaired(white) == white
    assert required_snr(_unimpaired(coloured), 1e-6) < required_snr(coloured, 1e-6) - 0.3
