import math

import numpy as np
import pytest
from scipy import integrate, special

from dsp.errors import InputError
from dsp.link import Link
from dsp.noise.models import ClassA, ClassB, Gaussian, Measured, Noise
from dsp.statistics.intervals import binomial_interval

MEASURED = Measured.from_apd(ClassA(index=0.2, gaussian_ratio=0.05).apd(range(-40, 22, 2)))
NOISES = [
    Gaussian(),
    ClassA(),
    ClassA(index=1e-3, gaussian_ratio=1),
    ClassA(index=30, gaussian_ratio=1e-4),
    ClassB(),
    ClassB(alpha=0.5, index=0.1, omega=0.01),
    ClassB(alpha=1.9, index=5, omega=0.1),
    MEASURED,
]
each_noise = pytest.mark.parametrize("noise", NOISES, ids=lambda noise: noise.kind)


@each_noise
def test_the_sampler_has_the_apd_and_the_rail_tail(noise):
    count = 200_000
    samples = noise.sample(count, np.random.default_rng(1))
    for probability in (0.9, 0.4, 0.05, 2e-3):
        for values, level in (
            (np.abs(samples), noise.envelope(probability)),
            (samples.real, noise.rail_level(probability)),
            (samples.imag, noise.rail_level(probability)),
        ):
            low, high = binomial_interval(np.sum(values > level), count, 0.9999)
            assert low < probability < high


@each_noise
def test_the_density_integrates_to_the_apd(noise):
    radii = np.geomspace(*noise.envelope([0.9, 1e-4]), 4001)
    mass = integrate.simpson(noise.density(radii) * radii, x=np.log(radii))
    assert mass == pytest.approx(0.9 - 1e-4, rel=1e-4)


@each_noise
def test_the_rail_tail_is_spauldings_integral_of_the_density(noise):
    level = float(noise.rail_level(1e-3))
    radii = level * np.exp(np.linspace(0, 6, 6001) ** 2)
    weighted = noise.density(radii) * np.arccos(level / radii) / math.pi
    assert integrate.trapezoid(weighted, radii) == pytest.approx(1e-3, rel=2e-3)
    assert noise.rail_tail(-level) == pytest.approx(1 - 1e-3)


@pytest.mark.parametrize("noise", [each for each in NOISES if each.kind != "class-b"])
def test_noise_of_finite_power_has_unit_power(noise):
    radii = np.geomspace(1e-4, 1e3, 5001)
    power = integrate.simpson(2 * radii**2 * noise.exceedance(radii), x=np.log(radii))
    assert power == pytest.approx(1, rel=1e-4)


def test_class_b_is_middletons_series_where_that_converges():
    noise, m = ClassB(alpha=1.2, index=0.3, omega=0.5), np.arange(1, 40)
    for radius in (0.2, 1.0, 2.5):
        z, half = radius**2 / noise.omega, m * noise.alpha / 2
        sizes = (-noise.index) ** m / special.factorial(m) * special.gamma(1 + half)
        series = math.exp(-z) * (1 - z * np.sum(sizes * special.hyp1f1(1 - half, 2, z)))
        assert noise.exceedance(radius) == pytest.approx(series, rel=1e-5)


def test_a_measured_noise_survives_its_table_and_keeps_its_reference():
    apd = ClassA().apd(range(-50, 20, 3))
    link = Link(noise=Measured.from_apd(apd, reference_db=6))
    again = Link(**link.table())
    assert again == link
    assert again.noise.exceedance(1.0) == pytest.approx(apd.exceedance(6))
    assert Link(noise=apd).noise.zero_db == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "class-c"}, "did you mean"),
        ({"kind": "class-a", "index": 0}, "index"),
        ({"kind": "class-b", "alpha": 2}, "alpha"),
        ({"kind": "apd", "file": "site.csv"}, "no APD has been read"),
        ({"kind": "apd", "levels_db": [0, 1], "probability": [1, 1]}, "fewer than two levels"),
    ],
)
def test_impossible_noise_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        Noise.from_table(table)
