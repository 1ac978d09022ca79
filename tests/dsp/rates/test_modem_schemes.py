"""FSK, DPSK and differential coding, against the textbooks and against counting."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from dsp import (
    ClassA,
    ClassB,
    InputError,
    Link,
    build_waveform,
    eye_opening,
    predict,
    predict_in_noise,
    required_snr,
    simulate,
)
from dsp.link.chain import Chain
from dsp.modulation.labels import bits_of
from dsp.modulation.schemes import all_schemes
from dsp.noise.mixture import mixture_of
from dsp.rates.impulsive.systems import find_system
from dsp.receiver.software import SoftwareReceiver

SNR_DB = np.array([0.0, 7, 12, 15])
SNR = 10 ** (SNR_DB / 10)
SITE = ClassA(index=0.1, gaussian_ratio=0.01)
BELL_202 = {"scheme": "ncfsk", "symbol_rate": 1200, "tone_spacing": 1000}


def marcum_rate(a2, b2):
    """Q1(a, b) - I0(ab) exp(-(a² + b²)/2) / 2."""
    return stats.ncx2.sf(b2, 2, a2) - special.i0(np.sqrt(a2 * b2)) * np.exp(-(a2 + b2) / 2) / 2


def test_dbpsk_and_dqpsk_follow_their_formulas():
    assert predict(Link(scheme="dbpsk"), SNR_DB).ber == pytest.approx(np.exp(-SNR) / 2, rel=1e-6)
    dqpsk = predict(Link(scheme="dqpsk"), SNR_DB)
    wanted = marcum_rate(SNR * (1 - 0.5**0.5), SNR * (1 + 0.5**0.5))
    assert dqpsk.ber == pytest.approx(wanted, rel=1e-6, abs=0)

    def pawula(angle, snr):
        bend = 1 - 0.5**0.5 * np.cos(angle)
        return np.exp(-snr * bend) / bend * 0.5**0.5 / np.pi

    ser = [integrate.quad(pawula, 0, np.pi / 2, (snr,), epsabs=0)[0] for snr in SNR]
    assert dqpsk.ser == pytest.approx(ser, rel=1e-3, abs=0)


@pytest.mark.parametrize(("scheme", "bits"), [("bpsk", 1), ("qpsk", 2)])
def test_differential_coding_gives_2p_times_1_minus_p(scheme, bits):
    p = special.ndtr(-np.sqrt(2 * SNR / bits))
    coded = predict(Link(scheme=scheme, differential=True), SNR_DB)
    assert coded.ber == pytest.approx(2 * p * (1 - p), rel=1e-3, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("count", [4, 8])
def test_orthogonal_tones_follow_the_integral_over_the_right_ones_envelope(count):
    def wrong(r, snr):
        return stats.rice.pdf(r, np.sqrt(2 * snr)) * (1 - (1 - np.exp(-r * r / 2)) ** (count - 1))

    ser = np.array([integrate.fixed_quad(wrong, 0, 12, (snr,), n=100)[0] for snr in SNR])
    curve = predict(Link(scheme=f"ncfsk{count}"), SNR_DB)
    assert curve.ser == pytest.approx(ser, rel=1e-5, abs=0)
    assert curve.ber == pytest.approx(ser * count / 2 / (count - 1), rel=1e-5, abs=0)
    # A hair off orthogonal, the method for any spacing must give the same.
    nearly = predict(Link(scheme=f"ncfsk{count}", symbol_rate=1, tone_spacing=1.00001), SNR_DB)
    assert nearly.method == "semi-analytic"
    assert nearly.ber == pytest.approx(curve.ber, rel=0.03, abs=0)


@pytest.mark.parametrize("spacing", [600, 1000, 1200, 1700])
def test_two_tones_at_any_spacing_follow_the_formula_for_correlated_signals(spacing):
    root = np.sqrt(1 - np.sinc(spacing / 1200) ** 2)
    wanted = marcum_rate(SNR / 2 * (1 - root) + 1e-12, SNR / 2 * (1 + root))
    link = Link(**BELL_202 | {"tone_spacing": spacing, "samples_per_symbol": 80})
    assert predict(link, SNR_DB).ber == pytest.approx(wanted, rel=0.005, abs=0)


def test_the_tones_lie_at_their_spacing_and_the_phase_never_jumps():
    link = Link(**BELL_202 | {"scheme": "ncfsk4"})
    symbols = link.modulation.random_symbols(1001, np.random.default_rng(0))
    chain = Chain(link, len(symbols))
    samples = chain.transmit(symbols)
    hertz = np.angle(np.roll(samples, -1) / samples) * chain.sample_rate / (2 * np.pi)
    hertz = hertz.reshape(len(symbols), -1)
    assert hertz[:, 0] == pytest.approx(500 * symbols, abs=0.6)
    assert hertz[:, -1] == pytest.approx(250 * (symbols + np.roll(symbols, -1)), abs=0.6)


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "psk8", "qam16", "qam256"])
def test_a_differential_code_decodes_after_any_turn(name):
    scheme = Link(scheme=name, differential=True).modulation
    bits = bits_of(np.arange(2**scheme.bits_per_symbol), scheme.bits_per_symbol)
    bits = np.tile(bits, scheme.repeats_to_close(bits))
    turned = scheme.encode(bits) * np.exp(2j * np.pi / scheme.turns)
    assert np.array_equal(scheme.decide(turned), bits)
    assert len(scheme.symmetries()) == (1 if name == "bpsk" else 2)


def test_dqpsk_steps_counterclockwise_in_gray_order():
    sent = Link(scheme="dqpsk").modulation.encode(bits_of(np.array([0, 1, 3, 2]), 2))
    assert sent == pytest.approx([1, 1j, -1j, -1])


COUNTED = [
    ({"scheme": "dqpsk", "bit_map": [0, 1, 2, 3]}, 6),
    ({"scheme": "dqpsk", "noise": SITE}, 14),
    ({"scheme": "dbpsk", "noise": SITE}, 10),
    ({"scheme": "dqpsk", "channel": [{"kind": "butterworth", "bt": 1.0}]}, 10),
    ({"scheme": "psk8", "differential": True}, 8),
    ({"scheme": "qam16", "differential": True, "noise": SITE}, 12),
    ({"scheme": "qam64", "differential": True, "above_nyquist": 0.03}, 20),
    ({"scheme": "qpsk", "differential": True, "pulse": "rectangular", "channel": ["rayleigh"]}, 8),
    ({"scheme": "ncfsk", "noise": SITE}, 14),
    ({"scheme": "ncfsk", "noise": SITE, "diversity": 3}, 14),
    ({"scheme": "ncfsk", "noise": ClassB(), "receiver": {"timing_error": 0.1}}, -5),
    (BELL_202, 8),
    (BELL_202 | {"tone_spacing": 600, "noise": SITE}, 14),
    (BELL_202 | {"tone_spacing": 600, "receiver": {"threshold_offset": 0.3}}, 10),
    ({"scheme": "ncfsk4"}, 8),
    ({"scheme": "ncfsk8", "noise": SITE}, 14),
    ({"scheme": "ncfsk8", "symbol_rate": 100, "tone_spacing": 50}, 10),
    ({"scheme": "ncfsk4", "channel": [{"kind": "tone", "ci_db": 6, "offset": 1e5}]}, 9),
]


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "snr_db"), COUNTED, ids=str)
def test_prediction_agrees_with_counting(keys, snr_db):
    link = Link(**keys)
    counted, predicted = simulate(link, snr_db, errors=40_000, seed=1), predict(link, snr_db)
    assert counted.ber == pytest.approx(predicted.ber, rel=0.035)
    assert counted.ser == pytest.approx(predicted.ser, rel=0.035)


def test_the_fast_path_for_tones_agrees_with_the_plain_one():
    link = Link(**BELL_202 | {"scheme": "ncfsk4"})
    fast, plain = (simulate(link, 6, errors=6000, seed=2, method=way) for way in ("auto", "plain"))
    assert fast.ber == pytest.approx(plain.ber, rel=0.08)


def test_an_impulse_reaches_both_tone_filters():
    curve = predict(Link(scheme="ncfsk", noise=SITE), [10, 14, 18, 20])
    assert curve.ber == pytest.approx([2.914e-2, 1.399e-2, 2.363e-3, 4.873e-4], rel=1e-3)


@pytest.mark.parametrize(
    "noise", [SITE, ClassB(), SITE.apd(np.arange(-40, 26))], ids=["a", "b", "apd"]
)
@pytest.mark.parametrize(
    ("system", "scheme", "more_db"),
    [("cpsk", "bpsk", 0), ("cfsk", "fsk", 0), ("ook", "ask", 3.0103), ("ncfsk", "ncfsk", 0)],
)
def test_spauldings_systems_agree_with_the_links_of_their_schemes(system, scheme, more_db, noise):
    link = Link(scheme=scheme, noise=noise)
    linked, noise = predict(link, SNR_DB).ber, link.noise
    assert find_system(system).error_rate(noise, SNR_DB + more_db) == pytest.approx(
        linked, rel=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("scheme", all_schemes())
def test_a_measured_apd_predicts_each_scheme_as_its_model_does(scheme):
    apd, link = SITE.apd(np.arange(-40, 26)), Link(scheme=scheme, noise=SITE)
    snr_db = required_snr(link, 1e-3)
    prediction = predict_in_noise(apd, scheme, [snr_db])
    assert prediction.ber == pytest.approx([1e-3], rel=0.03)


def test_noise_that_no_changing_power_explains_brings_a_caution():
    steady = {
        "kind": "apd",
        "levels_db": [-3, -1, 0, 1, 2],
        "probability": [0.99, 0.9, 0.5, 0.05, 1e-5],
    }
    assert "tone filters" in " ".join(predict(Link(scheme="ncfsk4", noise=steady), 10).notes)
    assert mixture_of(ClassB()).misfit_db < 0.05


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"scheme": "pam4", "differential": True}, "differential: needs PSK"),
        ({"scheme": "oqpsk", "differential": True}, "differential: needs PSK"),
        ({"scheme": "dqpsk", "differential": True}, "has the code already"),
        ({"scheme": "fsk", "tone_spacing": 2e5}, "tone_spacing: needs noncoherent"),
        ({"scheme": "ncfsk", "tone_spacing": 1000}, "tone_spacing: .* symbol_rate"),
        ({"scheme": "ncfsk8", "samples_per_symbol": 8}, "samples_per_symbol"),
        ({"scheme": "ncfsk4", "diversity": 2}, "diversity"),
        ({"scheme": "dbpsk", "receiver": {"equalizer": {}}}, "needs coherent"),
        ({"scheme": "ncfsk4", "receiver": {"threshold_offset": 0.1}}, "no level"),
        ({"scheme": "dbpsk", "noise": SITE, "above_nyquist": 0.1}, "undistorted"),
        (
            {"scheme": "ncfsk4", "channel": [{"kind": "bessel", "bt": 3, "at": "receiver"}]},
            "unequal noise",
        ),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(keys, cause):
    with pytest.raises(InputError, match=cause):
        predict(Link(**keys), 10)


def test_the_software_receiver_decodes_dqpsk_and_refuses_a_bank_of_tones():
    link = Link(scheme="dqpsk", pattern="prbs9")
    played = build_waveform(link, held=False)
    found = SoftwareReceiver(link).receive(
        np.resize(played.samples, 60_000)[77:], played.sample_rate
    )
    assert (found.errors, len(found.bits)) == (0, 2 * len(found.targets))
    with pytest.raises(InputError, match="continuous phase"):
        SoftwareReceiver(Link(scheme="ncfsk4"))


@pytest.mark.parametrize("scheme", ["dqpsk", "ncfsk4"])
def test_a_detector_without_thresholds_has_no_eye_opening(scheme):
    with pytest.raises(InputError, match="no eye opening"):
        eye_opening(Link(scheme=scheme))
