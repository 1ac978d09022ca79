import numpy as np
import pytest

from dsp.receiver.phase_loop import Detector, track_phase


def plain_loop(samples, natural, damping, error_of, pole):
    phase = frequency = first = second = 0
    arms, phases = [], []
    for sample in samples:
        first += (1 - pole) * (sample * np.exp(-1j * phase) - first)
        second += (1 - pole) * (first - second)
        arms.append(second), phases.append(phase)
        error = error_of(second)
        phase += frequency + 2 * damping * natural * error
        frequency += natural**2 * error
    return arms, phases


def against(points):
    return lambda y: (y * points[np.argmin(abs(points - y))].conj()).imag


LEVELS = np.array([-0.75, -0.25, 0.25, 0.75])
ERRORS = {
    Detector.CARRIER: lambda y: y.imag,
    Detector.PRODUCT: lambda y: y.real * y.imag,
    Detector.LIMITER: lambda y: np.sign(y.real) * y.imag,
    Detector.GRID: against(np.add.outer(LEVELS, 1j * LEVELS).ravel()),
    Detector.CIRCLE: against(1j ** np.arange(4)),
}


def noisy_carrier(count):
    noise = np.random.default_rng(0).normal(0, 0.2, 2 * count).view(complex)
    return np.exp(1j * (0.2 + 0.002 * np.arange(count))) + noise


@pytest.mark.parametrize("detector", Detector)
@pytest.mark.parametrize(("natural", "pole"), [(0.01, 0.0), (0.01, 0.5), (0.15, 0.0)])
def test_the_kernel_meets_the_plain_loop(detector, natural, pole):
    samples = noisy_carrier(500)
    track = track_phase(samples, natural, 0.7, detector, points=4, spacing=0.5, arm_pole=pole)
    arms, phases = plain_loop(samples, natural, 0.7, ERRORS[detector], pole)
    np.testing.assert_allclose(track.phase, phases, atol=1e-4)
    np.testing.assert_allclose(track.arms, arms, atol=1e-4)


def test_a_record_may_come_in_pieces():
    samples, keys = noisy_carrier(1000), {"detector": Detector.PRODUCT, "arm_pole": 0.3}
    first = track_phase(samples[:333], 0.02, 0.7, **keys)
    second = track_phase(samples[333:], 0.02, 0.7, **keys, state=first.state)
    whole = track_phase(samples, 0.02, 0.7, **keys)
    np.testing.assert_allclose(np.r_[first.phase, second.phase], whole.phase, atol=1e-5)
