"""Each method against a plain calculation that shares nothing with it."""

import itertools
import math
from typing import Literal

import numpy as np
import pytest
from scipy import integrate, special

from dsp.channel.element import Filter
from dsp.errors import InputError
from dsp.link import Link
from dsp.link.waveform import close_loop
from dsp.rates.isi import distribution as isi
from dsp.rates.prediction import error_floor, predict, required_snr

CHOPPED = Link(scheme="prs7", above_nyquist=0.05)
ECHOES = np.array([0.011, 0.057, 1.0, 0.083, -0.029, 0.018])  # no delay at band centre


def q(x):
    return special.ndtr(-np.asarray(x))


class Echoes(Filter):
    """It has no kind of its own, so no link finds it by name."""

    kind: Literal[None] = None

    def response(self, frequency, link):
        return np.exp(-2j * np.pi * np.outer(frequency / link.symbol_rate, range(-2, 4))) @ ECHOES


def enumerated(snr_db, levels=4):
    """The symbol error rate of PAM over every sequence of neighbours."""
    alphabet = np.arange(1 - levels, levels, 2)
    added = np.array(list(itertools.product(alphabet, repeat=5))) @ np.delete(ECHOES, 2)
    deviation = math.sqrt(np.mean(alphabet**2) * np.sum(ECHOES**2) / 10 ** (snr_db / 10))
    return 2 * (1 - 1 / levels) * q((1 + added) / deviation).mean()


@pytest.mark.parametrize("method", ["exact-isi", "gauss-quadrature"])
def test_isi_is_averaged_exactly_down_to_1e_15(method):
    link = Link(scheme="pam4", channel=[Echoes()], receiver={"timing": "band-centre"})
    snrs = [10, 20, 26, 30, 32]
    exact = [enumerated(snr) for snr in snrs]
    assert exact[-1] < 1e-15
    assert predict(link, snrs, method=method).ser == pytest.approx(exact, rel=0.005, abs=0)


def brick_wall_taps(above_nyquist, count):
    """Wu's eq. 2.5."""
    times = np.arange(count) + 0.5
    taps = sum(np.sinc((times + half) / (1 + above_nyquist)) for half in (-0.5, 0.5))
    return taps / (1 + above_nyquist)


@pytest.mark.parametrize("snr_db", [26, 30.5])
def test_endless_isi_meets_the_inversion_of_its_characteristic_function(snr_db):
    link = Link(scheme="prs7", prs_class=1, rolloff=0, above_nyquist=0.08)
    taps, edge = brick_wall_taps(0.08, 20_000), 0.5 / 1.08
    power = 5 * (4 * edge + 2 * math.sin(2 * math.pi * edge) / math.pi)
    variance = power * 2 * edge / 10 ** (snr_db / 10) / taps[0] ** 2
    others = taps[1:] / taps[0]

    def log_integrand(s):  # a symbol of ±1, ±3 is one of ±1 plus one of ±2; taps come in pairs
        return 2 * np.log(np.cosh(s * others) * np.cosh(2 * s * others)).sum() + (
            variance * s**2 / 2 - s - np.log(s)
        )

    saddle = min(np.arange(5.0, 200, 5), key=log_integrand)
    heights = np.linspace(0, 9 / math.sqrt(variance), 150)
    values = [np.exp(log_integrand(saddle + 1j * height)).real for height in heights]
    exact = 2 * (1 - 1 / 16) * np.trapezoid(values, heights) / np.pi
    assert exact < (1e-15 if snr_db > 30 else 1e-6)
    assert predict(link, snr_db).ser[0] == pytest.approx(exact, rel=0.01, abs=0)


def test_the_pattern_played_is_exact_down_to_1e_15():
    link = CHOPPED.replace(pattern="prbs7", rolloff=0.3, above_nyquist=0.1)
    symbols = close_loop(link).symbols
    frequency = np.fft.fftfreq(len(symbols)) + np.array([[-1], [0], [1]])
    nyquist = np.cos(np.pi / 2 * np.clip((abs(frequency) * 1.1 - 0.35) / 0.3, 0, 1)) ** 2
    partial = 1 - np.exp(-4j * np.pi * frequency)
    received = np.fft.ifft(np.fft.fft(symbols) * (nyquist * partial).sum(axis=0)).real
    ideal = symbols - np.roll(symbols, 2)
    gain = received @ ideal / (ideal @ ideal)
    power = 5 * np.mean((nyquist * abs(partial) ** 2).sum(axis=0))
    deviation = math.sqrt(power / 1.1 / 10**3.7) / gain
    error = received / gain - ideal
    exact = np.mean(
        q((1 - error) / deviation) * (ideal < 6) + q((1 + error) / deviation) * (ideal > -6)
    )
    assert exact < 1e-15
    assert predict(link, 37, data="pattern").ser[0] == pytest.approx(exact, rel=0.02, abs=0)


def test_importance_sampling_reaches_1e_10():
    snr_db = required_snr(CHOPPED, 1e-10)
    sampled = predict(CHOPPED, snr_db, method="importance-sampling")
    assert sampled.uncertainty[0] < 0.025
    assert sampled.ber[0] == pytest.approx(1e-10, rel=4 * sampled.uncertainty[0], abs=0)


def test_importance_sampling_counts_errors_of_several_levels():
    sampled = predict(Link(scheme="pam8"), 5, method="importance-sampling")
    exact = predict(Link(scheme="pam8"), 5).ber
    assert sampled.ber == pytest.approx(exact, rel=4 * sampled.uncertainty[0])


def test_the_chernoff_bound_lies_above_and_near():
    snrs = np.arange(16, 34, 4)
    bound = predict(CHOPPED, snrs, method="chernoff")
    ratios = bound.ber / predict(CHOPPED, snrs).ber
    assert np.all((ratios > 1) & (ratios < 30))
    assert bound.notes == ("these are upper bounds",)
    bpsk = predict(Link(scheme="bpsk"), 10, method="chernoff").ber[0]
    assert bpsk == pytest.approx(math.exp(-10), rel=1e-3)


def test_the_semi_analytic_method_meets_the_exact_one_and_says_where_it_cannot():
    link = Link(scheme="prs7", above_nyquist=0.1)
    sampled = predict(link, [20, 24, 45], method="semi-analytic")
    exact = predict(link, [20, 24]).ber
    assert np.all(abs(sampled.ber[:2] / exact - 1) < 4 * sampled.uncertainty[:2])
    assert sampled.notes[0].startswith("from 45 dB on")


def test_gauss_quadrature_refuses_where_it_has_not_converged():
    with pytest.raises(InputError, match=r"does not converge at 50 dB.*use exact-isi"):
        predict(Link(scheme="prs7", above_nyquist=0.1), [20, 50], method="gauss-quadrature")


def test_a_tone_is_averaged_over_its_phase():
    link = Link(scheme="bpsk", channel=[{"kind": "tone", "ci_db": 10}])
    margins = 1 + 10**-0.5 * np.cos(np.linspace(0, 2 * np.pi, 256, endpoint=False))
    exact = q(margins * math.sqrt(2 * 10**1.8)).mean()
    assert predict(link, 18).ber[0] == pytest.approx(exact, rel=0.005, abs=0)


def test_uplink_noise_keeps_its_whole_tail_beside_an_interferer():
    channel = [{"kind": "uplink-noise", "snr_db": 14}, {"kind": "tone", "ci_db": 20}]
    margins = 1 + 0.1 * np.cos(np.linspace(0, 2 * np.pi, 256, endpoint=False))
    floor = error_floor(Link(scheme="bpsk", channel=channel))
    low, high = (q(margins * math.sqrt(2 * 10 ** (snr / 10))).mean() for snr in (14.05, 13.95))
    assert low < floor < high < 1e-10


def test_a_floor_that_sampling_cannot_see_is_not_passed_off_as_none():
    link = Link(scheme="qpsk", channel=[{"kind": "interferer", "ci_db": 20}])
    assert "may be far too low" in predict(link, math.inf).notes[0]


@pytest.mark.parametrize("phases", [8, 16])
def test_psk_meets_craig_s_integral(phases):
    def integrand(angle):
        return math.exp(-(10**2.2) * (math.sin(math.pi / phases) / math.sin(angle)) ** 2) / math.pi

    exact = integrate.quad(integrand, 0, math.pi - math.pi / phases, epsabs=0)[0]
    assert predict(Link(scheme=f"psk{phases}"), 22).ser[0] == pytest.approx(exact, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("scheme", "column"),
    [("bpsk", "bpsk_qpsk"), ("qpsk", "bpsk_qpsk"), ("psk8", "psk8"), ("psk16", "psk16")],
)
def test_psk_meets_matlab(shared, scheme, column):
    table = np.genfromtxt(shared / "ber" / "matlab_berawgn_psk.csv", delimiter=",", names=True)
    link, ebn0_db = Link(scheme=scheme), table["ebn0_db"]
    excess = table[column] / predict(link, ebn0_db + link.snr_over_ebn0_db).ber - 1
    overstated = (scheme == "psk16") & (ebn0_db < 0)  # MATLAB's is, by up to 0.74 %
    assert np.all((excess > -1e-3) & (excess < np.where(overstated, 0.008, 1e-3)))


@pytest.mark.parametrize("diversity", [1, 2, 5, 64])
def test_noncoherent_diversity_in_rayleigh_fading_meets_pierce_s_formula(diversity):
    link = Link(scheme="ncfsk", diversity=diversity, channel=["rayleigh"])
    snrs = np.array([5.0, 15, 24])
    single = 1 / (2 + 10 ** (snrs / 10) / diversity)
    exact = special.betainc(diversity, diversity, single)
    curve = predict(link, snrs)
    assert curve.method == "closed-form"
    assert curve.ber == pytest.approx(exact, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("scheme", "channel", "formula"),
    [
        ("ask", [], lambda snr: q(math.sqrt(snr))),
        ("fsk", [], lambda snr: q(math.sqrt(snr))),
        ("ncfsk", [], lambda snr: math.exp(-snr / 2) / 2),
        ("fsk", ["rayleigh"], lambda snr: (1 - math.sqrt(snr / (2 + snr))) / 2),
        ("bpsk", ["rayleigh"], lambda snr: (1 - math.sqrt(snr / (1 + snr))) / 2),
    ],
)
def test_binary_systems_meet_their_textbook_formulas(scheme, channel, formula):
    link = Link(scheme=scheme, pulse="rectangular", channel=channel)
    exact = [formula(snr) for snr in (1, 10, 100)]
    assert predict(link, [0, 10, 20]).ber == pytest.approx(exact, rel=1e-5, abs=0)


def test_a_short_pattern_meets_enough_noise_where_that_has_to_be_drawn():
    link = Link(scheme="ncfsk", pattern="prbs7", receiver={"threshold_offset": 1e-9})
    curve = predict(link, 8, data="pattern")
    assert 0 < curve.uncertainty[0] < 0.02
    assert curve.ber[0] == pytest.approx(math.exp(-(10**0.8) / 2) / 2, rel=4 * curve.uncertainty[0])


def test_the_grid_and_the_gauss_rule_keep_the_moments():
    terms = np.outer(np.random.default_rng(0).random(9) / 10, [1, 3])
    moments = isi.even_moments(terms, 4)
    spread = isi.distribution(terms, 1e-3)
    grid = (np.arange(len(spread)) - len(spread) // 2) * 1e-3
    for values, weights in [(grid, spread), isi.gauss_rule(terms, 8)]:
        found = np.array([weights @ values**order for order in (0, 2, 4, 6)])
        assert found == pytest.approx(moments, rel=1e-3)
