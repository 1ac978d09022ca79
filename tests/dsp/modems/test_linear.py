"""A modem's soft values, held against textbook formulas, the prediction and their own odds."""

import numpy as np
import pytest
from scipy.special import expit

import dsp
from dsp.link import Link, SignallessLink
from dsp.modulation.schemes import all_schemes

BITS = 60_000
VARIANTS = [
    {"scheme": "qam16", "differential": True},
    {"scheme": "psk8", "differential": True},
    {"scheme": "bpsk", "differential": True, "pulse": "rectangular"},
    {"scheme": "pam4", "bit_map": (0, 1, 2, 3)},
    {"scheme": "prs3", "prs_class": 1},
    {"scheme": "ncfsk", "tone_spacing": 1000},
]


def received(link, ebn0_db, count=BITS, sample_rate=16_000, is_complex=None):
    rng, modem = np.random.default_rng(1), dsp.modem_of(link)
    is_complex = link.modulation.on_carrier if is_complex is None else is_complex
    bits = rng.integers(2, size=count, dtype=np.uint8)
    burst = modem.modulate(bits, sample_rate, is_complex=is_complex)
    size, deviation = len(burst.samples), modem.noise_deviation(ebn0_db, sample_rate)
    noise = rng.normal(0, deviation, 2 * size)
    samples = burst.samples + (noise.view(complex) if is_complex else noise[:size])
    return bits, modem.demodulate(samples, burst, ebn0_db)


def assert_odds_are_true(bits, ratios):
    """The errors are as many as the ratios themselves foretell."""
    foretold = expit(-np.abs(ratios)).sum()
    # An error may take a second bit with it, which doubles the variance.
    assert np.sum((ratios < 0) != bits) == pytest.approx(foretold, abs=4 * (2 * foretold) ** 0.5)


@pytest.mark.parametrize("keys", [{"scheme": name} for name in all_schemes()] + VARIANTS, ids=str)
def test_the_signs_err_as_predicted_and_the_sizes_are_true_odds(keys):
    link = Link(symbol_rate=1000, rolloff=0.35, **keys)
    snr_db = dsp.required_snr(link, 0.02)
    bits, ratios = received(link, snr_db - link.snr_over_ebn0_db)
    errors = np.sum((ratios < 0) != bits)
    assert errors == pytest.approx(0.02 * BITS, abs=4 * (2 * 0.02 * BITS) ** 0.5)
    assert_odds_are_true(bits, ratios)


def test_the_odds_of_pulses_in_diversity_are_true():
    assert_odds_are_true(*received(Link(scheme="ncfsk", symbol_rate=500, diversity=3), 8, 20_000))


@pytest.mark.parametrize(("sample_rate", "is_complex"), [(4000, True), (11_025, False)])
def test_bpsk_has_the_textbook_s_mean_and_variance(sample_rate, is_complex):
    link = Link(scheme="bpsk", symbol_rate=1000, rolloff=0.35, carrier=1800)
    bits, ratios = received(link, 3, sample_rate=sample_rate, is_complex=is_complex)
    towards_truth, ebn0 = ratios * (1 - 2.0 * bits), 10**0.3
    assert towards_truth.mean() == pytest.approx(4 * ebn0, abs=4 * (8 * ebn0 / BITS) ** 0.5)
    assert towards_truth.var() == pytest.approx(8 * ebn0, rel=4 * (2 / BITS) ** 0.5)


def test_a_part_of_a_symbol_comes_back_without_its_filling():
    bits, ratios = received(Link(scheme="qam64", symbol_rate=1000), 30, count=13)
    assert np.array_equal(ratios < 0, bits)


def test_the_bench_cannot_make_a_signal_that_no_link_describes():
    modem = dsp.modem_of(SignallessLink(symbol_rate=300))
    assert modem.information_rate == 300
    with pytest.raises(dsp.InputError, match="only the DUT"):
        modem.modulate(np.ones(8, np.uint8), 8000)


@pytest.mark.parametrize("bits", [[1, -1], [0, 255], b"\x01\x00", [[0, 1]], [0.5]], ids=repr)
def test_only_zeros_and_ones_are_bits(bits):
    with pytest.raises(dsp.InputError, match="0s and 1s"):
        dsp.modem_of(Link(scheme="bpsk", symbol_rate=1000)).modulate(bits, 8000)


def test_soft_values_need_the_whole_burst_and_some_noise():
    modem = dsp.modem_of(Link(scheme="bpsk", symbol_rate=1000))
    burst = modem.modulate([True, False], "8 kHz")
    assert (modem.demodulate(burst.samples, burst, 100) < 0).tolist() == [True, False]
    with pytest.raises(dsp.InputError, match="the burst has"):
        modem.demodulate(burst.samples[:-1], burst, 10)
    with pytest.raises(dsp.InputError, match="finite Eb/N0"):
        modem.demodulate(burst.samples, burst, np.inf)
