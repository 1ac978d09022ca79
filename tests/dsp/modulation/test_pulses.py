import numpy as np
import pytest

from dsp.modulation.pulses import raised_cosine, root_raised_cosine_taps

ROLLOFFS = [0, 0.15, 0.25, 0.5, 1]


@pytest.mark.parametrize("rolloff", ROLLOFFS)
@pytest.mark.parametrize("sps", range(2, 9))
def test_taps_are_finite_and_symmetric(rolloff, sps):
    taps = root_raised_cosine_taps(rolloff, sps, span=11)
    assert np.isfinite(taps).all()
    assert taps == pytest.approx(taps[::-1], abs=1e-15)
    assert taps.argmax() == len(taps) // 2


@pytest.mark.parametrize("rolloff", ROLLOFFS[1:])
def test_long_taps_have_the_root_of_the_raised_cosine_as_their_spectrum(rolloff):
    gain = np.abs(np.fft.rfft(root_raised_cosine_taps(rolloff, 4, span=400), 4096))
    wanted = raised_cosine(np.fft.rfftfreq(4096, 1 / 4), rolloff)
    assert (gain / gain[0]) ** 2 == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("rolloff", ROLLOFFS)
def test_the_raised_cosine_folds_flat(rolloff):
    frequency = np.linspace(0, 1, 201)
    folded = raised_cosine(frequency, rolloff) + raised_cosine(frequency - 1, rolloff)
    assert folded == pytest.approx(1)
