import numpy as np
import pytest

from dsp import Link
from dsp.estimation import Occupancy, dc_offset, link_bandwidth, signal_bandwidth
from dsp.modems import modem_of
from dsp.modulation import OnTime

BITS = np.random.default_rng(1).integers(0, 2, 40_000)


def always_on(samples):
    return OnTime(1.0, np.array([[0, len(samples)]]))


@pytest.mark.parametrize(
    ("keys", "symbol_rates"),
    [
        ({"scheme": "qam16", "rolloff": 0.35}, 1.167),
        ({"scheme": "msk"}, 2 * 1.18),  # of the bit rate, by Amoroso (1980)
        ({"scheme": "qpsk", "rolloff": 0.35, "code": [{"kind": "convolutional"}]}, 1.167),
    ],
    ids=str,
)
def test_a_link_s_bandwidth_is_the_textbook_s(keys, symbol_rates):
    link = Link(symbol_rate=1000, **keys)
    assert link_bandwidth(link) == pytest.approx(1000 * symbol_rates, rel=0.02)


@pytest.mark.parametrize("turns", [0, 0.2, 0.5])
def test_a_band_is_as_wide_wherever_it_lies(turns):
    samples = modem_of(Link(scheme="qpsk", rolloff=0.35, symbol_rate=1)).modulate(BITS, 4).samples
    turned = samples * np.exp(2j * np.pi * turns * np.arange(len(samples)))
    assert signal_bandwidth(turned, 4) == pytest.approx(1.167, rel=0.01)


def test_a_recording_s_hiss_does_not_widen_its_band():
    burst = modem_of(Link(scheme="qpsk", rolloff=0.35, symbol_rate=1)).modulate(BITS, 8).samples
    hiss = np.random.default_rng(2).normal(0, 0.1, 4 * len(burst)).view(complex)
    samples = np.pad(burst, (0, len(burst))) + hiss
    assert signal_bandwidth(samples, 8, always_on(burst)) == pytest.approx(1.167, rel=0.02)


@pytest.mark.parametrize(
    ("samples", "offset"),
    [
        (2.0 * BITS - 1 + 0.3, 0.3),
        (np.exp(1j * np.arange(4000)) + 3j, 3j),
        (BITS + 0j, 0),  # on-off keying
        (np.exp(1j * (2 * BITS - 1)), 0),  # a residual carrier
    ],
)
def test_a_carrier_is_no_dc_offset(samples, offset):
    assert dc_offset(samples, always_on(samples)) == pytest.approx(offset, abs=0.02)


def test_an_offset_lies_in_the_gaps_too():
    burst = 2.0 * BITS - 0.7
    samples = np.pad(burst, (0, len(burst)))
    assert dc_offset(samples, always_on(burst)) == pytest.approx(0, abs=1e-9)
    assert dc_offset(samples + 0.2, always_on(burst)) == pytest.approx(0.2)


def test_short_frames_that_may_share_a_code_are_held_only_to_capacity():
    together, apart = (Occupancy(1000, 1000, 64, is_apart) for is_apart in (False, True))
    assert together.best_ebn0_db(1e-4) == apart.least_ebn0_db(1e-4) == pytest.approx(2.98, abs=0.01)
    assert together.least_ebn0_db(1e-4) == pytest.approx(0, abs=0.01)
