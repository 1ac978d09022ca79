import numpy as np
import pytest
from scipy import special

from dsp.errors import InputError
from dsp.link import Link
from dsp.rates.degradation import reference_link

DEGREES = [20, 45]
PHASE_SWEEP = {
    "link.scheme": "bpsk",
    "measure.sweep": {"parameter": "receiver.phase_error", "values": DEGREES},
    "measure.errors": 2000,
    "procedure.degradation.target": 1e-3,
}
THEORY = -20 * np.log10(np.cos(np.radians(DEGREES)))


def test_offline_a_phase_error_costs_its_cosine(measure):
    run = measure("predicted-degradation", PHASE_SWEEP)
    assert run.points.degradation_predicted_db.to_numpy() == pytest.approx(THEORY, abs=1e-3)


def test_on_the_bench_it_costs_the_same(measure):
    run = measure("degradation", PHASE_SWEEP)
    assert run.points.degradation_db.to_numpy() == pytest.approx(THEORY, abs=0.1)
    assert run.verdict == "pass"


def test_a_lossy_modem_is_followed_to_the_target(measure):
    run = measure("degradation", PHASE_SWEEP | {"simulation.excess_noise_db": -13})
    assert run.points.ber.to_numpy() == pytest.approx(1e-3, rel=0.45)
    needed = special.erfcinv(2e-3) ** 2 * 10 ** (THEORY / 10)
    assert run.points.loss_db.to_numpy() == pytest.approx(
        -10 * np.log10(1 - needed * 10**-1.3), abs=0.35
    )
    assert run.verdict == "fail"


def test_a_value_whose_floor_lies_above_the_target_is_skipped(measure):
    sweep = {"parameter": "above_nyquist", "values": "0:30:30 %"}
    run = measure("predicted-degradation", {"measure.sweep": sweep})
    assert run.points.status.tolist() == ["ok", "skipped"]
    assert run.points.position.tolist() == [0, 30]


def test_losses_count_from_the_link_without_the_impairment():
    link = Link(channel=[{"kind": "tone", "ci_db": 30}], rolloff=0.3)
    assert reference_link(link, "channel.0.ci_db", 20) == link.replace(channel=[])
    assert reference_link(link, "above_nyquist", 0.05) == link
    assert reference_link(link, "rolloff", 0.1) == link.replace(rolloff=0.1)


def test_a_missing_sweep_is_asked_for(measure):
    with pytest.raises(InputError, match="--sweep"):
        measure("predicted-degradation")


def test_interference_follows_the_closed_form_for_a_tone(measure):
    keys = {"link.scheme": "bpsk", "procedure.interference.ci_db": "5,15", "measure.errors": 2000}
    run = measure("interference", keys, snr=6)
    phases = np.cos(np.linspace(0, np.pi, 1000))
    theory = [special.erfc(10**0.3 * (1 + 10 ** (-ci / 20) * phases)).mean() / 2 for ci in (5, 15)]
    assert run.points.ber.to_numpy() == pytest.approx(theory, rel=0.1)
    assert abs(run.loss_db) < 0.12
