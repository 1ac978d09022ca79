import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erfc, erfcinv

from dsp.errors import InputError
from dsp.link import Link
from dsp.modulation.schemes import all_schemes
from dsp.noise.apd import apd_of
from dsp.noise.models import ClassA, ClassB, Gaussian, Measured
from dsp.rates.impulsive.prediction import predict_in_noise, required_snr_in_noise
from dsp.rates.impulsive.systems import SYSTEMS, Detection
from dsp.statistics.intervals import binomial_interval

RNG = np.random.default_rng
NOISE = ClassA()
SAMPLES = NOISE.sample(200_000, RNG(0))
MEASURED = NOISE.apd(range(-59, 20, 3))


def agrees(events, probability):
    low, high = binomial_interval(np.sum(events), np.size(events), 0.9999)
    return low < probability < high


@pytest.mark.parametrize(
    ("system", "formula"),
    {
        "cpsk": lambda s: erfc(np.sqrt(s)) / 2,
        "cfsk": lambda s: erfc(np.sqrt(s / 2)) / 2,
        "ook": lambda s: erfc(np.sqrt(s / 4)) / 2,
        "ncfsk": lambda s: np.exp(-s / 2) / 2,
        "dcpsk": lambda s: np.exp(-s) / 2,
        "detection": lambda s: erfc(np.sqrt(s) - erfcinv(2e-3)) / 2,
    }.items(),
)
def test_a_gaussian_apd_gives_the_textbook_curves(system, formula):
    snrs = np.array([-10.0, 0, 6, 10])
    prediction = predict_in_noise(Gaussian().apd(range(-30, 15, 3)), system, snrs)
    assert prediction.ber == pytest.approx(formula(10 ** (snrs / 10)), rel=1e-3)
    assert prediction.ber_gaussian == pytest.approx(formula(10 ** (snrs / 10)), rel=1e-9)
    assert prediction.ber_low is None


@pytest.mark.parametrize(
    ("system", "scheme", "shift_db"),
    [("cpsk", "bpsk", 0), ("cfsk", "fsk", 0), ("ook", "ask", 10 * math.log10(2))],
)
def test_spauldings_systems_are_the_links_schemes(system, scheme, shift_db):
    ours = predict_in_noise(MEASURED, system, [5 + shift_db, 15 + shift_db]).ber
    assert ours == pytest.approx(predict_in_noise(MEASURED, scheme, [5, 15]).ber, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, each in all_schemes().items() if not each.keying])
def test_every_scheme_errs_in_samples_as_its_apd_predicts(name):
    scheme = all_schemes()[name]
    snr_db = required_snr_in_noise(MEASURED, name, 0.02).snr_db
    symbols = scheme.random_symbols(60_000, RNG(1))
    targets = scheme.targets(symbols)
    power = np.mean(np.abs(targets) ** 2) * (1 if scheme.on_carrier else 2)
    noise = math.sqrt(power / 10 ** (snr_db / 10)) * SAMPLES[: len(symbols)]
    wrong = scheme.decide(targets + noise) != scheme.decide(targets)
    per_symbol = wrong.reshape(len(symbols), -1).sum(axis=1)
    assert wrong.mean() == pytest.approx(0.02, rel=4 * np.linalg.norm(per_symbol) / wrong.sum())


@pytest.mark.parametrize("hold", [False, True])
def test_the_detector_has_the_false_alarms_and_misses_that_it_states(hold):
    detector = Detection(1e-3, hold)
    threshold, false_alarms = detector.threshold(NOISE), detector.false_alarms(NOISE)
    assert agrees(SAMPLES.real > threshold, false_alarms)
    assert false_alarms == pytest.approx(1e-3 if hold else 0.0134, rel=5e-3)
    for snr_db in (0, 12):
        missed = 10 ** (snr_db / 20) + SAMPLES.real < threshold
        assert agrees(missed, predict_in_noise(NOISE, detector, snr_db).ber[0])


@pytest.mark.parametrize("system", [*SYSTEMS, "prs7"])
def test_the_required_snr_reaches_its_target(system):
    needed = required_snr_in_noise(MEASURED, system, 1e-4)
    there = predict_in_noise(MEASURED, system, [needed.snr_db, needed.snr_db - needed.penalty_db])
    assert (there.ber[0], there.ber_gaussian[1]) == pytest.approx((1e-4, 1e-4), rel=1e-3)
    assert not needed.extrapolated


def test_a_link_with_a_floor_never_reaches_a_lower_target():
    link = Link(scheme="prs15", prs_class=1, rolloff=0, above_nyquist=0.05, filtering="scaled")
    assert required_snr_in_noise(NOISE, link, 1e-6).snr_db == math.inf


def test_what_is_not_marked_as_extrapolated_is_right():
    snrs = np.arange(-50.0, 50, 2.5)
    for noise, levels in ((NOISE, range(-20, 13, 2)), (ClassB(), range(-28, 30, 2))):
        prediction = predict_in_noise(Measured.from_apd(noise.apd(levels), 0), "cpsk", snrs)
        exact, marked = predict_in_noise(noise, "cpsk", snrs), prediction.extrapolated
        assert prediction.ber[~marked] == pytest.approx(exact.ber[~marked], rel=0.1)
        assert marked[snrs > levels[-1]].all()
        assert marked[0] and not marked[(snrs > -15) & (snrs < 5)].any()
        assert not exact.extrapolated.any()


@pytest.mark.slow
def test_the_interval_covers_the_true_rate_and_is_not_idly_wide():
    snrs = np.array([0.0, 6, 11])
    exact, inside, rates, widths = NOISE.rail_tail(10 ** (snrs / 20)), 0, [], []
    for seed in range(15):
        counted = Measured.from_apd(apd_of(NOISE.sample(20_000, RNG(seed)), range(-45, 22)), 0)
        prediction = predict_in_noise(counted, "cpsk", snrs)
        inside += np.sum((prediction.ber_low < exact) & (exact < prediction.ber_high))
        rates.append(prediction.ber)
        widths.append(prediction.ber_high - prediction.ber_low)
    assert inside >= 0.95 * 45
    assert np.all(np.mean(widths, axis=0) < 2 * 3.92 * np.std(rates, axis=0))


def test_a_short_count_cannot_promise_a_rare_error():
    counted = replace(MEASURED, samples=100_000)
    assert predict_in_noise(counted, "cpsk", 40).ber_high == pytest.approx(3.69e-5 / 2, rel=0.01)
    assert required_snr_in_noise(counted, "cpsk", 1e-6).snr_high_db == math.inf
    needed = required_snr_in_noise(counted, "cpsk", 1e-3)
    assert needed.snr_db - 0.4 < needed.snr_low_db < needed.snr_db < needed.snr_high_db


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: predict_in_noise(NOISE, "cspk", 0), "the systems are cpsk"),
        (lambda: predict_in_noise(NOISE, "cpsk", math.nan), "number of dB"),
        (lambda: predict_in_noise(NOISE, "cpsk", "loud"), "number of dB"),
        (lambda: predict_in_noise(MEASURED, "cpsk", 0, confidence=95), "confidence"),
        (lambda: required_snr_in_noise(NOISE, "cpsk", 0), "target"),
        (lambda: required_snr_in_noise(NOISE, "cpsk", 0.6), "needs no signal"),
        (lambda: Detection(0.5), "false-alarm"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
