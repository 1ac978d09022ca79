import itertools

import numpy as np
import pytest
from scipy import special

from dsp.errors import InputError
from dsp.link import Link
from dsp.noise.models import Gaussian
from dsp.rates.coherent.slicer import Evaluation
from dsp.rates.isi.moments import MomentBounds, by_series
from dsp.rates.methods import Curve
from dsp.rates.model.margins import BITS, Margins
from dsp.rates.model.response import Slicer
from dsp.rates.prediction import method_objections, predict, required_snr, required_snr_bounds


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_against_every_sequence_of_a_few_taps(seed):
    """Open and shut eyes, equal and tiny taps, and costs of either sign."""
    rng = np.random.default_rng(seed)
    taps = rng.uniform(0, 0.25, rng.integers(1, 7)) ** rng.choice([1, 1, 3])
    terms = np.outer(taps.round(1) + 0.01 if seed % 4 == 0 else taps, [1, 3][: 1 + seed % 2])
    margins = Margins(np.array([1.0, 3.0]), np.array([[1.0, 0.0], [2.0, -1.0]]), terms, 2**0.5)
    sums = np.array(list(itertools.product(*np.hstack([terms, -terms])))).sum(axis=1)
    bounds = [MomentBounds(margins, count) for count in (2, 8, 24, 80)]
    series = by_series(margins, Gaussian())
    for snr_db in (0, 12, 20, 28, 40, 300):
        tails = special.ndtr((sums - margins.distances[:, None]) * 10 ** (snr_db / 20))
        exact = margins.costs @ tails.mean(axis=1)
        _, lows, highs = np.array([each(snr_db) for each in bounds]).transpose(1, 0, 2)
        assert (lows <= exact).all() and (exact <= highs).all()
        assert (np.diff(highs - lows, axis=0) <= 1e-3 * highs[1:]).all()
        found, uncertainty = series(snr_db)
        if snr_db <= 12 or uncertainty[1] < 0.009 * found[1]:
            assert found[1] == pytest.approx(exact[1], rel=0.01, abs=0)
        if snr_db <= 12:
            assert highs[-1] == pytest.approx(lows[-1], rel=0.01, abs=0)


def random_link(rng):
    scheme = str(rng.choice(["pam4", "prs7", "prs15", "bpsk", "qpsk", "qam16", "qam64", "psk8"]))
    kind = str(rng.choice(["butterworth", "chebyshev", "bessel"]))
    return Link(
        scheme=scheme,
        rolloff=rng.uniform(0.05, 0.6),
        above_nyquist=rng.choice([0, 0.03]),
        channel=[{"kind": kind, "bt": rng.uniform(1, 3), "order": int(rng.integers(1, 5))}],
        receiver={"timing_error": rng.uniform(0, 0.04)},
    )


def by_contour(margins, snr_db):
    """The bits' cost by inverting the Laplace transform, with no moment, grid or Gaussian tap."""
    deviation = margins.noise_at(snr_db) / 2**0.5

    def exponent(s):
        taps = np.log(np.cosh(s[:, None, None] * margins.terms).mean(axis=2)).sum(axis=1)
        return taps + (s * deviation) ** 2 / 2 - np.log(s)

    tilts = np.geomspace(1, min(40 / deviation, 600 / margins.terms.max()), 50)
    tilt = tilts[np.argmin(exponent(tilts) - tilts * margins.distances.min())]
    step = 2 * np.pi / (2 + 30 / tilt)
    s = tilt + 1j * np.arange(step / 2, 8 / deviation, step)
    tails = np.exp(exponent(s) - s * margins.distances[:, None]).real.sum(axis=1) * step / np.pi
    return margins.costs[BITS] @ tails


def check_link(seed):
    link, snrs = random_link(np.random.default_rng(seed)), np.arange(6.0, 40, 6)
    exact = predict(link, snrs, method="exact-isi").ber
    snrs, exact = snrs[exact > 1e-30], exact[exact > 1e-30]
    # Far down, exact-isi reads a few per cent high, since it takes the tiny taps as Gaussian.
    rails = Evaluation(Slicer(Curve(link).reception), "exact-isi", linear=True).margins
    for index in np.flatnonzero(exact < 1e-9) if link.scheme != "psk8" else ():
        costs = sum(by_contour(margins, snrs[index]) for (margins,) in rails)
        exact[index] = costs / link.modulation.bits_per_symbol
    few, many = (predict(link, snrs, method=f"moment-bounds{count}") for count in (":6", ""))
    for each in few, many:
        assert (each.ber_low <= exact).all() and (exact <= each.ber_high).all()
    assert (many.ber_high - many.ber_low <= 1.01 * (few.ber_high - few.ber_low)).all()
    holds = np.array([not each for each in method_objections(link, snrs, method="series")])
    assert holds[0]
    found = predict(link, snrs[holds], method="series").ber
    assert found == pytest.approx(exact[holds], rel=0.01, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 4, 11])
def test_on_random_links(seed):
    check_link(seed)


@pytest.mark.slow
def test_the_snr_for_a_target():
    link = Link(above_nyquist=0.08)
    exact = required_snr(link, 1e-6)
    assert required_snr(link, 1e-6, method="series") == pytest.approx(exact, abs=0.01)
    low, high = required_snr_bounds(link, 1e-6)
    assert low < exact < high < low + 0.01


def test_the_series_refuses_weak_noise():
    link = Link(scheme="bpsk", pulse="rectangular", receiver={"timing_error": 0.2})
    with pytest.raises(InputError, match="series does not converge at 40 dB"):
        predict(link, [10, 40], method="series")


@pytest.mark.parametrize(
    ("keys", "method", "reason"),
    [
        ({"noise": {"kind": "class-a"}}, "series", "not Gaussian"),
        ({"noise": {"kind": "class-a"}}, "moment-bounds", "not Gaussian"),
        ({"channel": [{"kind": "rayleigh"}], "pulse": "rectangular"}, "moment-bounds", "it fades"),
        ({"differential": True}, "moment-bounds", "Gray map"),
        ({}, "moment-bounds:7", "even number of moments"),
    ],
)
def test_refusals(keys, method, reason):
    with pytest.raises(InputError, match=reason):
        predict(Link(scheme="qpsk", **keys), 10, method=method)
