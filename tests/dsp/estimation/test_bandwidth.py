import numpy as np
import pytest
from scipy import signal

from dsp.errors import InputError
from dsp.estimation.bandwidth import filter_noise_bandwidth, noise_bandwidth


@pytest.mark.parametrize("order", [1, 2, 5, 12])
def test_analog_butterworth(order):
    design = signal.butter(order, 2 * np.pi * 1e6, analog=True, output="zpk")
    angle = np.pi / (2 * order)
    assert filter_noise_bandwidth(design, None) == pytest.approx(1e6 * angle / np.sin(angle), 1e-4)


@pytest.mark.parametrize("form", ["ba", "zpk", "sos"])
def test_every_form_meets_the_energy_of_the_impulse_response(form):
    band = {"Wn": [100, 130], "btype": "bandpass", "fs": 1000}
    taps = signal.sosfilt(signal.cheby1(3, 1, **band, output="sos"), signal.unit_impulse(3000))
    expected = 500 * np.sum(taps**2)
    found = filter_noise_bandwidth(signal.cheby1(3, 1, **band, output=form), 1000)
    assert (found, filter_noise_bandwidth(taps, 1000)) == pytest.approx([expected] * 2, 1e-4)


@pytest.mark.parametrize(
    ("design", "rate"), [(([1], [1, -1.5]), 1), (([1, 0], [1, 1]), None), ("butter", 1), ([0], 1)]
)
def test_filters_without_one_are_refused(design, rate):
    with pytest.raises(InputError):
        filter_noise_bandwidth(design, rate)


def test_a_response_needs_its_frequencies():
    with pytest.raises(InputError, match="each of two or more"):
        noise_bandwidth([1, 2, 3], [1, 1])
