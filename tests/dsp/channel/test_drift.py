"""The drift element, read back from the phase of a tone."""

import numpy as np
import pytest
from scipy.signal import hilbert

from dsp import Link
from dsp.channel import Drift, pass_samples
from dsp.errors import InputError
from dsp.rates import predict

RATE, TONE = 8000, 1500
TIME = np.arange(4 * RATE) / RATE
INNER = slice(RATE // 4, -RATE // 4)  # clear of the Hilbert transform's ringing


def offsets(drift, is_complex):
    tone = np.exp(2j * np.pi * TONE * TIME)
    passed = pass_samples([drift], tone if is_complex else tone.real, RATE, None, power=1)
    assert np.iscomplexobj(passed) == is_complex
    phase = np.unwrap(np.angle(passed if is_complex else hilbert(passed)))
    return (np.gradient(phase) * RATE / (2 * np.pi) - TONE)[INNER]


@pytest.mark.parametrize("is_complex", [True, False])
@pytest.mark.parametrize("rate", [30, -45])
def test_a_wide_span_holds_one_ramp(rate, is_complex):
    found = offsets(Drift(rate=f"{rate} Hz/s", span="1 kHz"), is_complex)
    assert found == pytest.approx(rate * (TIME[INNER] - 2), abs=0.5)


@pytest.mark.parametrize("is_complex", [True, False])
def test_the_ramp_turns_back_at_its_span_with_no_jump(is_complex):
    found = offsets(Drift(rate="0.4 kHz/s", span=100), is_complex)
    triangle = 100 / np.pi * np.arcsin(np.sin(np.pi * 400 / 100 * (TIME[INNER] - 2)))
    assert found == pytest.approx(triangle, abs=0.5)


def test_a_span_beyond_the_samples_is_refused():
    with pytest.raises(InputError, match=r"drift: .*half the sample rate"):
        offsets(Drift(rate=1, span=RATE), True)


def test_an_ideal_receiver_follows_it():
    drifting = Link(scheme="qpsk", channel=[{"kind": "drift", "rate": 100, "span": 50}])
    assert predict(drifting, 8).ber == predict(Link(scheme="qpsk"), 8).ber
