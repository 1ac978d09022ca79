import itertools
import math

import numpy as np
import pytest
from scipy import stats

from dsp.codes import decode
from dsp.errors import InputError
from dsp.link import Link
from dsp.modems import modem_of
from dsp.montecarlo import simulate
from dsp.noise import Recorded
from dsp.rates import coded_curve, frame_error_rate, predict, required_snr, snr_for_frames
from dsp.rates.coded.lattice import Lattice, Node

K7 = {"kind": "convolutional"}
RS = {"kind": "reed-solomon"}
BURSTS = {"kind": "class-a", "index": 0.01, "gaussian_ratio": 0.01, "duration": "10 ms"}


def coded(*code, scheme="bpsk", **keys):
    return Link(scheme=scheme, code=code, **keys)


def bch(n, k, **keys):
    return {"kind": "bch", "n": n, "k": k, **keys}


def assert_counted(link, snr_db, bits):
    """The prediction lies within the count's 99.9 % interval, widened by its own error."""
    found = predict(link, snr_db)
    counted = simulate(link, snr_db, errors=None, bits=bits, seed=3, confidence=0.999)
    spread = 1 + 3 * found.uncertainty[0]
    assert counted.ber_low[0] / spread < found.ber[0] < counted.ber_high[0] * spread
    assert counted.ber_high[0] < 3 * counted.ber_low[0]


def test_a_short_code_has_the_rates_of_all_its_patterns_of_errors():
    link = coded(bch(15, 7))
    patterns = np.array(list(itertools.product((0, 1), repeat=15)), np.uint8)
    wrong, weights = decode(link.code, 0.5 - patterns), patterns.sum(axis=1)
    for snr_db in (0, 4, 9):
        p = stats.norm.sf(math.sqrt(2 * 10 ** (snr_db / 10)))
        odds = p**weights * (1 - p) ** (15 - weights)
        assert predict(link, snr_db).ber[0] == pytest.approx(odds @ wrong.mean(axis=1), rel=0.02)
        lost = odds @ wrong.any(axis=1)
        assert frame_error_rate(link, snr_db, 7)[0] == pytest.approx(lost, rel=0.02)
        assert frame_error_rate(link, snr_db, 21)[0] == pytest.approx(1 - (1 - lost) ** 3, rel=0.02)


def test_a_byte_of_qam_is_wrong_if_either_of_its_symbols_is():
    link = coded(RS, scheme="qam16")
    wrong = 1 - (1 - predict(link.uncoded, 15.5).ser[0]) ** 2
    assert frame_error_rate(link, 15.5, 223 * 8)[0] == pytest.approx(stats.binom.sf(16, 255, wrong))
    assert predict(link, 15.5).method == "closed-form"


def test_the_bound_serves_only_where_it_is_tight():
    link = coded(K7)
    assert predict(link, 4).method == "union-bound"
    assert "upper bounds" in predict(link, 0, method="union-bound").notes[0]
    assert np.isnan(predict(link, 4).ser[0])


@pytest.mark.parametrize(
    ("link", "keys", "reason"),
    [
        (coded(K7), {"of": "ser"}, "has a ber and no ser"),
        (coded(K7), {"method": "exact-isi"}, "exact-isi does not hold for this coded link"),
        (coded(K7 | {"decisions": "hard"}), {"method": "union-bound"}, "does not hold"),
        (coded(RS, scheme="dbpsk"), {"method": "closed-form"}, "does not hold"),
        (coded(K7, scheme="prs3", receiver={"detector": "viterbi"}), {}, "gives no soft values"),
        (coded(K7, noise=BURSTS | {"duration": "10 s"}), {}, "too rare"),
        (coded(K7, noise=BURSTS | {"duration": "1 us"}), {}, "under two samples"),
    ],
)
def test_what_has_no_theory_is_refused(link, keys, reason):
    with pytest.raises(InputError, match=reason):
        required_snr(link, 1e-3, **keys)


def uncoded_node(snr_db, lowest=0.0):
    rate = stats.norm.sf(math.sqrt(2 * 10 ** (snr_db / 10)))
    return Node(snr_db, rate, 0.0, rate > lowest)


def test_a_lattice_follows_a_curve_whatever_is_asked_first():
    snrs = np.arange(-10, 14, 0.01)
    forward, backward = (Lattice(uncoded_node, -12, 0.5, 4) for _ in range(2))
    rates = np.array([forward.at(x).rate for x in snrs])
    assert rates.tolist() == [backward.at(x).rate for x in snrs[::-1]][::-1]
    assert (np.diff(rates) < 0).all()
    assert 10 * np.log10(stats.norm.isf(rates) ** 2 / 2) == pytest.approx(snrs, abs=0.015)
    assert forward.reaching(1e-5).snr_db == pytest.approx(9.588, abs=0.005)


def test_a_lattice_ends_where_its_nodes_do():
    lattice = Lattice(lambda x: uncoded_node(x, lowest=1e-5), -12, 0.5, 4)
    assert lattice.at(9).is_resolved
    assert not any(each.is_resolved for each in (lattice.at(9.7), lattice.reaching(1e-6)))
    assert not lattice.at(math.inf).is_resolved


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"rate": "7/8"}, {"polynomials": ["7", "5", "7"]}])
def test_the_decoder_meets_the_bound_where_that_is_tight(keys):
    link = coded(K7 | keys)
    for target in (1e-7, 1e-12):
        simulated = required_snr(link, target, method="simulated-decoder")
        assert simulated == pytest.approx(required_snr(link, target), abs=0.05)


@pytest.mark.slow
def test_the_curve_has_no_step_at_a_seam():
    curve = predict(coded(K7), np.arange(-1, 3, 0.02))
    assert curve.method == "simulated-decoder and union-bound"
    slopes = np.diff(np.log(curve.ber))
    assert (slopes < 0).all()
    assert slopes[1:] == pytest.approx(slopes[:-1], rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("bits", [None, 128, 3000])
def test_blocks_made_of_bursts_agree_with_the_formula(bits):
    link = coded(RS | {"k": 239, "depth": 2}, scheme="qam16")
    exact, made = (coded_curve(link, bits, method) for method in ("auto", "simulated-decoder"))
    assert made.required_snr(1e-10) == pytest.approx(exact.required_snr(1e-10), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "snr_db", "bits"),
    [
        (coded(K7, scheme="qam16"), 8.2, 3_000_000),
        (coded(bch(127, 106, depth=6), scheme="qam64"), 20.7, 10_000_000),
        (coded(RS | {"k": 239}, differential=True), 6.2, 4_000_000),
        (coded(K7, symbol_rate=1e4, channel=[{"kind": "rayleigh", "doppler": 5}]), 17, 4_000_000),
    ],
    ids=["qam", "bch over qam", "differential", "fading"],
)
def test_provoked_errors_agree_with_counted_ones(link, snr_db, bits):
    assert_counted(link, snr_db, bits)


@pytest.mark.slow
def test_the_margins_of_random_data_stand_for_the_modems_own_codewords():
    link, rng = coded(K7, scheme="qam16", symbol_rate=1000, rolloff=0.5), np.random.default_rng(5)
    modem, bits = modem_of(link), rng.integers(2, size=400_000)
    burst = modem.modulate(bits, 4000)
    noise = rng.normal(0, modem.noise_deviation(3.2, 4000), 2 * len(burst.samples)).view(complex)
    wrong = (modem.demodulate(burst.samples + noise, burst, 3.2) < 0) != bits
    groups = wrong.reshape(100, -1).mean(axis=1)
    found = predict(link, 3.2 + link.snr_over_ebn0_db)
    error = math.hypot(groups.std() / 10, found.ber[0] * found.uncertainty[0])
    assert wrong.mean() == pytest.approx(found.ber[0], abs=4 * error)


@pytest.mark.slow
def test_a_fade_that_outlasts_a_frame_only_moves_its_snr():
    steady = coded(bch(255, 207), symbol_rate=1e5)
    faded = steady.replace(channel=[{"kind": "rayleigh", "doppler": 0.01}])
    powers = -np.log1p(-(np.arange(2000) + 0.5) / 2000)
    lost = frame_error_rate(steady, 14 + 10 * np.log10(powers), 414).mean()
    assert snr_for_frames(faded, lost, 414) == pytest.approx(14, abs=0.12)


@pytest.mark.slow
def test_recorded_bursts_are_counted_once_and_depth_spreads_them():
    rng = np.random.default_rng(2)
    samples = rng.normal(size=2 * 600_000).view(complex)
    samples.reshape(-1, 30_000)[:, 5000:5600] *= 30  # 300 symbols in every 15,000
    keys = {
        "symbol_rate": 1e4,
        "samples_per_symbol": 2,
        "noise": Recorded.from_samples(samples, 2e4),
    }
    shallow, deep = coded(RS, **keys), coded(RS | {"depth": 4}, **keys)
    assert predict(shallow, -3).ber[0] > 2e-3
    assert simulate(deep, -3, seed=1).errors[0] == 0
    with pytest.raises(InputError, match="too rare to count in the recording"):
        required_snr(shallow, 1e-7)


def test_a_count_gives_the_formulas_rate_on_any_number_of_threads():
    link = coded(bch(63, 45))
    assert_counted(link, 3, 500_000)
    one, two = (simulate(link, 3, bits=200_000, seed=1, jobs=jobs) for jobs in (1, 2))
    assert (one.errors[0], one.bits[0]) == (two.errors[0], two.bits[0])
