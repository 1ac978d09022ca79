"""A sweep that changes the bits in a symbol costs less in Eb/N0 than in SNR."""

import pytest

from dsp.link import Link
from procedures.charts.curve import describe

SCHEMES = {
    "link.scheme": "qpsk",
    "measure.sweep": {"parameter": "scheme", "values": ["qpsk", "qam16"]},
}


@pytest.mark.parametrize(("axis", "qpsk", "qam16"), [("ebn0", 8.40, 12.20), ("snr", 11.41, 18.23)])
def test_the_degradation_is_on_the_axis_of_the_run(measure, axis, qpsk, qam16):
    run = measure("predicted-degradation", SCHEMES | {"measure.axis": axis})
    assert run.points.degradation_predicted_db.tolist() == pytest.approx(
        [0, qam16 - qpsk], abs=0.02
    )
    assert run.results["reference_snr_db"].value == pytest.approx(qpsk, abs=0.01)


def test_a_title_names_only_what_the_links_share():
    links = [
        Link(scheme="qpsk", code=[{"kind": "convolutional", "rate": r}]) for r in ("1/2", "3/4")
    ]
    assert describe(*links) == "QPSK with each code"
