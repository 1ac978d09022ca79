"""The self-test of a sound card, on good and on bad simulated ones."""

import math

import numpy as np
import pytest

from bench.results.verdict import outcome_of
from instruments.simulated import sound_card

CARD = {"instruments.generator.driver": "sound-card"}


def failed(run):
    return {name for name, result in run.results.items() if outcome_of(result) == "fail"}


def test_a_good_card_passes_with_its_true_figures(measure):
    faults = {"delay": "0.1 s", "signal_gain_db": -6, "clock_error_ppm": 60, "audio_corner": 50}
    run = measure("selftest", CARD | {"simulation": faults})
    found = {name: result.value for name, result in run.results.items()}
    assert run.verdict == "pass"
    assert found["delay"] == pytest.approx(100 + 1.37 * 250, abs=0.1)
    assert found["gain_db"] == pytest.approx(-6, abs=0.05)
    assert found["clock_error"] == pytest.approx(60, abs=2)
    assert found["ripple_db"] == pytest.approx(10 * math.log10(1 + (50 / 328) ** 2), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faults", "names"),
    [
        ({"audio_corner": 300}, {"ripple_db"}),
        ({"clock_error_ppm": 200}, {"clock_error"}),
        ({"signal_gain_db": -40}, {"gain_db", "sinad_db"}),
        ({"signal_gain_db": -100}, {"loop_back_passes"}),
        ({"signal_gain_db": 12}, {"loop_back_passes"}),
        ({"dropout_rate": 10, "dropout_duration": "0.1 ms"}, {"loop_back_passes"}),
    ],
)
def test_a_bad_card_fails_by_name(measure, faults, names):
    run = measure("selftest", CARD | {"simulation": faults})
    assert (run.verdict, failed(run)) == ("fail", names)


@pytest.mark.slow
def test_a_card_that_compresses_fails(measure, monkeypatch):
    converted = sound_card._converted
    monkeypatch.setattr(sound_card, "_converted", lambda samples: converted(np.tanh(samples)))
    assert failed(measure("selftest", CARD)) == {"compression_db", "sinad_db"}
