import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp.errors import InputError
from dsp.noise.apd import APD, apd_of
from dsp.noise.models import ClassA, ClassB, Gaussian, Measured

RNG = np.random.default_rng


def test_gaussian_noise_has_its_textbook_statistics():
    levels = np.arange(-30.0, 13.0, 3.0)
    thermal_dbm = -173.975 + 40
    apd = APD(levels + thermal_dbm + 7, np.exp(-(10 ** (levels / 10))), unit="dBm", bandwidth=1e4)
    assert apd.vd_db == pytest.approx(-10 * math.log10(math.pi / 4), abs=1e-3)
    assert apd.fa_db == pytest.approx(7, abs=2e-3)
    assert apd.peak_db == pytest.approx(thermal_dbm + 19)
    in_dbuv = replace(apd, levels_db=apd.levels_db + 106.99, unit="dBuV")
    assert in_dbuv.fa_db == pytest.approx(7, abs=2e-3)
    assert replace(apd, unit="dB").fa_db is None
    assert replace(apd, bandwidth=None).fa_db is None
    assert apd.cautions() == []


def test_counted_statistics_are_those_of_the_samples():
    samples = 0.01 * ClassA(index=0.1, gaussian_ratio=0.01).sample(200_000, RNG(0))
    apd, envelope = apd_of(samples), np.abs(samples)
    rms_db = 10 * math.log10(np.mean(envelope**2))
    assert apd.rms_db == pytest.approx(rms_db, abs=1e-9)
    assert replace(apd, power_db=None).rms_db == pytest.approx(rms_db, abs=0.01)
    assert apd.vd_db == pytest.approx(rms_db - 20 * math.log10(envelope.mean()), abs=0.01)
    assert apd.peak_db == pytest.approx(20 * math.log10(envelope.max()), abs=1e-9)
    assert 0 <= apd.peak_db - apd.last_exceeded_db < 0.5
    in_pieces = apd_of(lambda: np.array_split(samples, 7))
    assert np.array_equal(in_pieces.probability, apd.probability)


def test_the_rms_range_covers_the_truth_about_as_often_as_it_should():
    noise = ClassA(index=0.1, gaussian_ratio=0.01)
    ranges = np.array([apd_of(noise.sample(5000, RNG(seed))).rms_range_db for seed in range(100)])
    assert 88 <= np.sum((ranges[:, 0] < 0) & (ranges[:, 1] > 0)) < 100


def test_a_steady_carrier_has_an_apd():
    apd = apd_of(np.full(1000, 0.3 + 0j))
    assert apd.rms_db == pytest.approx(20 * math.log10(0.3))
    assert apd.vd_db == pytest.approx(0, abs=0.01)
    assert not any("top levels" in caution for caution in apd.cautions())


@pytest.mark.parametrize(
    ("apd", "words"),
    [
        (Gaussian().apd(range(-6, 14)), "under 0.95"),
        (Gaussian().apd(range(-20, 9)), "higher levels"),
        (apd_of(Gaussian().sample(20_000, RNG(0))), "more samples"),
        (replace(Gaussian().apd(range(-20, 14)), overloaded=True), "overloaded"),
        (ClassB().apd(range(-46, 60, 3)), "top levels set the rms"),
        (apd_of(ClassB().sample(200_000, RNG(0)), range(-50, 80)), "top levels set the rms"),
    ],
)
def test_each_weakness_gets_its_own_caution(apd, words):
    (caution,) = apd.cautions()
    assert words in caution
    assert len(Measured.from_apd(apd).cautions()) == 1


@pytest.mark.parametrize(
    ("levels", "probability", "message"),
    [
        ([0, 1, 2], [0.9, 0.5], "a value for each level"),
        ([0, 2, 1], [0.9, 0.5, 0.1], "levels must rise; see 1 dB"),
        ([0, 1, 2], [0.9, 0.5, 0.6], "cannot rise with the level; see 2 dB"),
        ([0, 1, 2], [1.5, 0.5, 0.1], r"0\.\.1; see 0 dB"),
        ([0, 1, 2], [0.9, math.nan, 0.1], r"0\.\.1; see 1 dB"),
        ([0, math.nan, 2], [0.9, 0.5, 0.1], "within"),
    ],
)
def test_what_is_no_apd_is_refused(levels, probability, message):
    with pytest.raises(InputError, match=message):
        APD(levels, probability)


@pytest.mark.parametrize("samples", [[], [0j, 0j], [1, math.nan]])
def test_samples_without_power_are_refused(samples):
    with pytest.raises(InputError, match="no APD"):
        apd_of(np.array(samples, complex))


@settings(max_examples=60)
@given(
    st.lists(st.floats(0.01, 20), min_size=12, max_size=12),
    st.lists(st.floats(1e-9, 1 - 1e-9), min_size=2, max_size=8),
    st.integers(0, 2),
    st.integers(0, 2),
)
def test_any_table_gives_a_falling_curve_through_its_points(steps, inner, ones, zeros):
    probability = np.array([1.0] * ones + sorted(inner, reverse=True) + [0.0] * zeros)
    levels = np.cumsum(steps)[: len(probability)]
    apd = APD(levels, probability)
    dense = apd.exceedance(np.linspace(levels[0] - 50, levels[-1] + 50, 2000))
    assert np.all(np.diff(dense) <= 1e-12)
    assert apd.exceedance(levels[ones:][: len(inner)]) == pytest.approx(
        sorted(inner, reverse=True), rel=1e-6
    )
    assert np.all(apd.exceedance(levels[probability == 0]) <= 1.001e-5)
    assert apd.vd_db >= -1e-3
    assert APD(levels - 77, probability).rms_db == pytest.approx(apd.rms_db - 77, abs=1e-6)
    assert all(isinstance(caution, str) for caution in apd.cautions())


@pytest.mark.parametrize("size", [0.01, 0.37, 1.0, 12.0])
@pytest.mark.parametrize(("tones", "crest_db"), [([3], 0.0), ([3, 8], 3.0103)])
def test_the_peak_is_that_of_the_largest_sample(size, tones, crest_db):
    samples = size * np.exp(2j * np.pi * np.outer(np.arange(1000), tones) / 1000).sum(axis=1)
    apd = apd_of(lambda: np.array_split(samples, 7))
    assert apd.peak_db - apd.rms_db == pytest.approx(crest_db, abs=1e-4)
