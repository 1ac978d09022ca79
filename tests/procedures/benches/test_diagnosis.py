"""Each fault of the simulated bench, alone: the run must name it, and what it costs."""

import numpy as np
import pytest

from bench.report.page import run_page
from bench.report.pictures import Picture

COUNT = {"measure.errors": 1000, "measure.bits": 2_000_000, "link.rolloff": 0.25}
QAM, PRS = ("qam16", "15,17"), ("prs7", "19,21")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "fault", "cause"),
    [
        (QAM, {"echo": 0.1}, "linear ISI"),
        (QAM, {"iq_phase_deg": 7}, "I/Q imbalance"),
        (QAM, {"iq_gain_db": 1.2}, "I/Q imbalance"),
        (QAM, {"compression_db": 1.5}, "compression"),
        (QAM, {"phase_noise_deg": 3.5}, "phase noise"),
        (QAM, {"excess_noise_db": -22}, "excess noise"),
        (PRS, {"echo": 0.1}, "linear ISI"),
        (PRS, {"compression_db": 0.3}, "compression"),
        (PRS, {"excess_noise_db": -26}, "excess noise"),
    ],
)
def test_a_cause_that_acts_alone_is_named_first_with_its_size(measure, link, fault, cause):
    faults = {f"simulation.{key}": value for key, value in fault.items()}
    run = measure("ber-curve", COUNT | faults | {"link.scheme": link[0]}, snr=link[1])
    shares = {name: each.value for name, each in run.results.items() if "loss from" in name}
    assert run.loss_db > 0.5
    assert run.results["main_cause"].value == cause
    assert next(iter(shares)) == f"loss from {cause}"
    # The loss is counted by the error analyzer; the share comes from the digitizer alone.
    assert shares.pop(f"loss from {cause}") == pytest.approx(run.loss_db, abs=0.3)
    assert max(map(abs, shares.values())) < 0.15


@pytest.mark.slow
def test_a_fault_inside_the_receiver_is_left_unexplained(measure):
    run = measure("ber-curve", COUNT | {"simulation.threshold_offset": 0.2}, snr="19,21")
    assert run.results["main_cause"].value == "unexplained rest"
    assert run.results["unexplained rest"].value == pytest.approx(run.loss_db, abs=0.1)


def test_a_run_that_loses_nothing_blames_nothing(measure):
    assert "main_cause" not in measure("ber-curve", COUNT, snr="17,19").results


def test_a_link_beyond_the_model_says_so(measure):
    keys = {"link.scheme": "ncfsk", "simulation.excess_noise_db": -12}
    run = measure("ber-curve", COUNT | keys, snr=9)
    assert run.loss_db > 1 and "main_cause" not in run.results
    assert any("its detector is not linear" in warning for warning in run.record.warnings)


@pytest.mark.slow
def test_the_report_leads_with_the_cause_and_shows_the_captured_constellation(measure):
    keys = COUNT | {"link.scheme": "qam16", "simulation.iq_phase_deg": 9}
    run = measure("ber-curve", keys, snr="15,17")

    def skew_deg(name):
        points = run.arrays(name)
        return abs(np.degrees(np.arcsin(np.corrcoef(points["i"], points["q"])[0, 1])))

    assert skew_deg("captured_constellation") == pytest.approx(9, abs=2)
    page = run_page(run, [Picture(name, chart, b"x") for name, chart in run.record.charts.items()])
    parts = ["Main cause: I/Q imbalance", "16-QAM, 937.6 kb/s: measured", "Constellation: captured"]
    parts += ["<h2>Results", "Predicted, not measured", "Constellation: predicted"]
    places = [page.index(part) for part in parts]
    assert places == sorted(places)
    assert "Loss from compression" not in page and "Less than 0.01 dB each" in page
