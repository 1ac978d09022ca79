import numpy as np
import pytest
from scipy import stats

from dsp.errors import InputError
from dsp.modulation.schemes import find_scheme
from dsp.receiver.costas import CostasLoop
from dsp.receiver.costas_trial import CostasTrial, Interferer


@pytest.mark.parametrize("damping", [0.4, 1.0, 2.0])
def test_transients_at_any_damping(damping):
    loop, time = CostasLoop(damping=damping), np.arange(40000) / 2e5
    for phase, expected in [
        (2 * time, loop.step_error(time, 2)),
        (5 * time**2, loop.ramp_error(time, 10)),
    ]:
        error = phase - loop.track(np.exp(1j * phase), 2e5).phase
        np.testing.assert_allclose(error, expected, atol=2e-3 * expected.max())


def test_the_phase_variance_is_the_linear_theory_with_the_arms_real_width():
    trial = CostasTrial(loop=CostasLoop())
    found = trial.run(7, 100_000, np.random.default_rng(0))
    expected = trial.loop.phase_variance(7, trial.bit_rate, arm_width=trial.samples_per_bit)
    assert found.phase_variance == pytest.approx(expected, rel=0.1)  # 2000 loop times


@pytest.mark.parametrize("reset", [True, False])
def test_slips_and_loss_of_lock_set_in_below_the_threshold(reset):
    trial, rng = CostasTrial(loop=CostasLoop(), reset=reset), np.random.default_rng(1)
    above, below = trial.run(6, 8000, rng), trial.run(-18, 8000, rng)
    assert (above.slips, above.runs_lost, above.runs) == (0, 0, 10)
    assert stats.binomtest(above.errors, above.bits, stats.norm.sf(2.82)).pvalue > 1e-3
    assert below.slips > 100 and below.runs_lost > 0


def test_real_arm_filters_weaken_a_distant_tone():
    trial, rng = CostasTrial(arms_filter="all"), np.random.default_rng(2)
    near, far = (trial.run(7, 8000, rng, Interferer(inr_db=6, offset=f)) for f in (0, "12.5 kHz"))
    assert near.ber > 0.05 and far.ber < 0.005


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "psk8", "qam16", "qam256", "qprs9", "qprs225"])
def test_every_constellation_is_tracked_through_a_frequency_offset(name):
    scheme, rng = find_scheme(name), np.random.default_rng(3)
    sent = scheme.targets(scheme.random_symbols(20000, rng))
    scale, phase = np.sqrt(np.mean(abs(sent) ** 2)), 0.03 + 1e-4 * np.arange(20000)
    heard = (sent + rng.normal(0, 0.05, 40000).view(complex)) / scale * np.exp(1j * phase)
    track = CostasLoop(noise_bandwidth=0.01).track(heard, 1.0, scheme=name)
    assert np.array_equal(scheme.decide(track.arms[5000:] * scale), scheme.decide(sent[5000:]))
    assert track.state.frequency == pytest.approx(1e-4, rel=0.3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: CostasLoop().track(np.ones(9), 100), "narrow the loop"),
        (lambda: CostasLoop().track(np.ones((3, 3)), 1e4), "one row"),
        (lambda: CostasLoop().track(np.ones(9), 1e4, scheme="prs7"), "not to prs7"),
        (lambda: CostasLoop(arm_cutoff=6e3).track(np.ones(9), 1e4), "sample faster"),
        (lambda: CostasTrial().run(7, 0, np.random.default_rng(0)), "at least one bit"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(InputError, match=words):
        call()
