import numpy as np
import pytest
from scipy import special, stats

from dsp.errors import InputError
from dsp.link import Link
from dsp.montecarlo.engine import simulate
from dsp.noise.recorded import Recorded
from dsp.rates.impulsive.frames import frame_error_rate, snr_for_frames
from dsp.rates.prediction import predict, required_snr


def site(symbols, **keys):
    return {"kind": "class-a", "index": 0.1, "gaussian_ratio": 0.01, "duration": symbols} | keys


def test_long_bursts_give_the_rate_of_the_apd():
    link = Link(scheme="qam16", symbol_rate=1, noise=site(3000))
    plain = link.replace({"noise.duration": 0})
    assert required_snr(link, 1e-4) == pytest.approx(required_snr(plain, 1e-4), abs=0.05)


def test_a_rectangular_filter_averages_the_impulses_in_a_symbol():
    """The 64 stretches hold a Poisson number of impulses; those that straddle matter little."""
    link = Link(scheme="bpsk", pulse="rectangular", symbol_rate=1, noise=site(1 / 64))
    count = np.arange(60)
    powers = (count / 6.4 + 0.01) / 1.01
    wanted = stats.poisson.pmf(count, 6.4) @ special.erfc(np.sqrt(10 / powers)) / 2
    assert predict(link, 10).ber[0] == pytest.approx(wanted, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "symbols", "method"),
    [("qpsk", 1, "auto"), ("prs7", 0.5, "auto"), ("msk", 2, "auto"), ("qam16", 20, "plain")],
)
def test_the_prediction_in_bursts_agrees_with_the_simulation(scheme, symbols, method):
    link = Link(scheme=scheme, symbol_rate=1, rolloff=0.35, noise=site(symbols))
    snr_db = required_snr(link, 2e-3)
    counted = simulate(link, snr_db, errors=4000, seed=1, method=method, confidence=0.999, jobs=1)
    assert counted.ber_low[0] < 2e-3 < counted.ber_high[0] < 1.3 * counted.ber_low[0]


@pytest.mark.slow
def test_fsk_in_bursts_that_fill_whole_symbols_has_the_closed_form():
    link = Link(scheme="ncfsk", symbol_rate=1, noise=site(1, aligned=True))
    counted = simulate(link, [10, 14, 18], errors=2000, seed=1, jobs=1)
    assert counted.ber == pytest.approx([2.914e-2, 1.399e-2, 2.363e-3], rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize(("symbols", "target"), [(0.25, 0.1), (2, 0.01), (30, 0.1)])
def test_the_predicted_frames_agree_with_a_plain_count(symbols, target):
    """BPSK, integrated and dumped, with noise that is made here."""
    link = Link(scheme="bpsk", pulse="rectangular", symbol_rate=1, noise=site(symbols))
    snr_db, rng, lost = snr_for_frames(link, target, 64), np.random.default_rng(0), []
    for _ in range(60):
        stretches = rng.poisson(0.1, (1000, int(64 / symbols) + 2))
        places = (np.arange(64 * 8) / (8 * symbols) + rng.random((1000, 1))).astype(int)
        powers = (np.take_along_axis(stretches, places, axis=1) / 0.1 + 0.01) / 1.01
        noise = np.sqrt(powers.reshape(1000, 64, 8).mean(axis=2) / 2) * rng.normal(size=(1000, 64))
        lost.append(np.mean(noise.max(axis=1) > 10 ** (snr_db / 20)))
    assert snr_for_frames(link, np.mean(lost), 64) == pytest.approx(snr_db, abs=0.2)
    assert frame_error_rate(link, snr_db, 64, bursts=False)[0] >= 0.95 * target


@pytest.mark.parametrize(
    "keys", [{"scheme": "ncfsk"}, {"scheme": "dbpsk"}, {"noise": site(1, aligned=True)}]
)
def test_what_cannot_be_predicted_is_refused(keys):
    with pytest.raises(InputError, match="use bench simulate"):
        predict(Link(**{"scheme": "qpsk", "symbol_rate": 1, "noise": site(1)} | keys), 10)


def test_a_simulation_counts_a_recording_once():
    samples = np.random.default_rng(0).standard_normal(400_000).view(complex)
    samples[100_000:] = 0
    link = Link(scheme="bpsk", symbol_rate=1, noise=Recorded.from_samples(samples, 4))
    counted = simulate(link, 3, errors=None, seed=1, jobs=1)
    assert counted.bits[0] == 50_000
    twice_as_strong = predict(Link(scheme="bpsk"), 3 - 10 * np.log10(2)).ber[0]
    assert counted.ber[0] == pytest.approx(twice_as_strong / 2, rel=0.08)
