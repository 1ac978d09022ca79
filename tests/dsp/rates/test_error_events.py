"""A sequence detector's predicted rates against formulas, and against counts."""

import itertools
import math

import numpy as np
import pytest
from scipy import special

from dsp import Link, predict, required_snr, simulate
from dsp.errors import InputError
from dsp.rates.sequence.saddlepoint import tail_of_sum

VITERBI = Link(receiver={"detector": "viterbi"})
EQUALIZER = {"receiver.equalizer": {"algorithm": "mmse", "taps": 11}}
FADE = {"kind": "two-ray", "depth_db": 6, "delay": "2 us", "notch": "30 kHz"}
LINKS = {
    "3 levels": {"scheme": "prs3"},
    "15 levels, class I": {"scheme": "prs15", "prs_class": 1},
    "coloured noise": {"split": "optimum"},
    "coloured noise, class I": {"scheme": "qprs9", "prs_class": 1, "split": "optimum"},
    "chopped": {"above_nyquist": 0.1},
    "scaled": {"above_nyquist": 0.05, "filtering": "scaled"},
    "chopped and equalized": {"above_nyquist": 0.1} | EQUALIZER,
    "crosstalk": {"scheme": "qprs9", "prs_class": 1, "receiver.phase_error": 12},
    "a wrong gain": {
        "scheme": "qprs49",
        "channel": [FADE | {"depth_db": 0.7}],
        "receiver.gain": "band-centre",
    },
    "an equalized fade": {"scheme": "qprs49", "channel": [FADE]} | EQUALIZER,
    "a tone": {"channel": [{"kind": "tone", "ci_db": 24, "offset": "20 kHz"}]},
    "uplink noise": {"scheme": "qprs9", "channel": [{"kind": "uplink-noise", "snr_db": 17}]},
    "a binary map": {"bit_map": [0, 1, 2, 3]},
}


@pytest.mark.slow
@pytest.mark.parametrize("prs_class", [1, 4])
@pytest.mark.parametrize("levels", [2, 4, 8])
def test_the_bound_in_white_noise_is_kobayashis(levels, prs_class):
    link = VITERBI.replace(scheme=f"prs{2 * levels - 1}", prs_class=prs_class)
    snr_db = 10 * math.log10(30 * (levels**2 - 1) / 3)
    bound = predict(link, snr_db, method="union-bound")
    assert bound.ser[0] == pytest.approx(4 * (levels - 1) * special.ndtr(-(30**0.5)), rel=1e-3)
    assert "upper bounds" in bound.notes[0]


def test_the_bound_says_how_far_it_lies_above_a_separate_simulation():
    snrs, counted = [16, 18, 19], np.array([8.86e-3, 9.36e-4, 1.84e-4])
    bound = predict(VITERBI, snrs, method="union-bound")
    assert np.all(bound.ber > 1.05 * counted)
    assert bound.ber * (1 - bound.uncertainty) == pytest.approx(counted, rel=0.04)
    assert predict(VITERBI, snrs).ber == pytest.approx(counted, rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("keys", LINKS.values(), ids=LINKS)
def test_the_prediction_meets_the_count(keys):
    link = VITERBI.replace(keys)
    snrs = [required_snr(link, ber) for ber in (1e-2, 3e-4)]
    predicted = predict(link, snrs)
    counted = simulate(link, snrs, errors=2000, seed=1, confidence=0.999, jobs=1)
    slack = 1 + 2 * predicted.uncertainty
    assert np.all(predicted.uncertainty < 0.1)
    assert np.all(counted.ber_low / slack < predicted.ber)
    assert np.all(predicted.ber < counted.ber_high * slack)
    assert counted.ser / counted.ber == pytest.approx(predicted.ser / predicted.ber, rel=0.05)
    assert np.all(predict(link, snrs, method="union-bound").ber > counted.ber_low)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"prs_class": 1, "split": "optimum", "above_nyquist": 0.08}])
def test_a_long_pattern_errs_as_random_data_do(keys):
    link = VITERBI.replace(keys)
    on_pattern = predict(link, [16, 19], data="pattern").ber
    assert on_pattern == pytest.approx(predict(link, [16, 19]).ber, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["symbol", "waveform", "plain"])
def test_every_path_of_the_simulation_detects_sequences(method):
    counted = simulate(VITERBI, 16, errors=2000, seed=2, method=method, confidence=0.999)
    assert counted.ber_low[0] < 8.86e-3 < counted.ber_high[0]


def test_a_count_without_errors_allows_for_their_pairs():
    sliced, detected = (simulate(each, 40, bits=50_000, seed=1) for each in (Link(), VITERBI))
    assert detected.ber_high[0] == pytest.approx(2 * sliced.ber_high[0], rel=1e-3)


def test_the_curve_falls_from_guessing_to_nothing():
    curve = predict(VITERBI, [-50, 0, 10, 20, 30, math.inf])
    assert np.all(np.diff(curve.ber) < 0) and curve.ber[-1] == 0
    assert curve.ber[0] == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize("distance", [-1.0, 0.0, 0.8, 2.0, 3.0])
def test_the_saddlepoint_meets_a_sum_over_all_symbols(distance):
    taps, levels = np.array([0.2, 0.1, 0.1, 0.05, 0.03]), np.array([3, 4, 4, 3, 4])
    sums = np.array(list(itertools.product(*(range(1 - m, m, 2) for m in levels)))) @ taps
    exact = special.ndtr((sums - distance) / 0.25).mean()
    found = tail_of_sum(np.array([distance]), taps[None], levels[None], np.array([0.25**2]))
    assert found[0] == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(
    ("link", "method", "reason"),
    [
        (VITERBI, "exact-isi", "decides sequences, not symbols; use error-events"),
        (Link(), "union-bound", "no sequence detector; use closed-form"),
        (VITERBI.replace(noise={"kind": "class-a"}), "auto", "Gaussian noise; use bench simulate"),
        (VITERBI.replace(channel=[{"kind": "rayleigh", "doppler": 10}]), "auto", "in fading"),
    ],
)
def test_a_method_that_does_not_hold_is_refused(link, method, reason):
    with pytest.raises(InputError, match=reason):
        predict(link, 20, method=method)


def test_importance_sampling_is_refused():
    with pytest.raises(InputError, match="decides sequences"):
        simulate(VITERBI, 20, method="importance-sampling")
