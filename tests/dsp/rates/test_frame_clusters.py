"""A frame error rate is either right, as counted frames show, or refused."""

import numpy as np
import pytest
from scipy import special, stats

import dsp
from dsp import InputError, Link
from dsp.channel.context import ChainContext
from dsp.montecarlo.tally import wrong_bits
from dsp.montecarlo.task import find_path
from dsp.rates import frame_error_rate, snr_for_frames

SYMBOLS, FRAMES = 64, 12_000
ECHO = {"kind": "two-ray", "depth_db": 10, "delay": 1e-3}


def counted_frame_error_rate(link, snr_db):
    path, rng, lost = find_path(link, "auto"), np.random.default_rng(1), []
    while len(lost) < FRAMES:
        sent = path.draw(rng)
        wrong = wrong_bits(path.scheme, path.targets(sent), path.detect(sent, snr_db, rng))
        lost += wrong.any(axis=1).reshape(-1, SYMBOLS).any(axis=1).tolist()
    return np.mean(lost)


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "qpsk", "differential": True},
        {"scheme": "ncfsk8"},
        {"scheme": "dbpsk"},
        {"scheme": "dqpsk"},
        {"scheme": "psk8", "bit_map": range(8)},
        {"scheme": "prs3", "split": "optimum"},
        {"scheme": "qpsk", "channel": [{"kind": "tone", "ci_db": 10, "offset": 125}]},
        {"scheme": "qpsk", "channel": [{"kind": "interferer", "ci_db": 10}]},
    ],
)
def test_a_frame_error_rate_is_that_of_counted_frames(keys):
    link = Link(symbol_rate=1000, **keys)
    bits = SYMBOLS * link.modulation.bits_per_symbol
    snr_db = snr_for_frames(link, 0.2, bits)
    counted = counted_frame_error_rate(link, snr_db)
    assert snr_for_frames(link, counted, bits) == pytest.approx(snr_db, abs=0.1)


def faded(doppler):
    return Link(scheme="bpsk", symbol_rate=1000, channel=[{"kind": "rayleigh", "doppler": doppler}])


@pytest.mark.parametrize("target", [0.5, 0.1, 1e-4])
def test_a_frame_that_is_short_beside_a_fade_meets_one_gain(target):
    link = faded(1e-6)
    snr_db = snr_for_frames(link, target, 512)
    gains = np.geomspace(1e-10, 30, 20_000)
    wrong = special.erfc(np.sqrt(gains * 10 ** ((snr_db - link.snr_over_ebn0_db) / 10))) / 2
    lost = np.trapezoid((1 - (1 - wrong) ** 512) * np.exp(-gains), gains)
    assert lost == pytest.approx(target, rel=0.01)


@pytest.mark.parametrize("bits", [100, 1000])
def test_a_longer_frame_meets_more_fades_as_the_channel_makes_them(bits):
    link, rng = faded(1), np.random.default_rng(1)
    snr_db = snr_for_frames(link, 0.2, bits)
    record, lost = ChainContext(1000, 300_000, is_complex=True), []
    for _ in range(20):
        gains = link.channel[0].apply_to_record(np.ones(300_000, complex), record, rng)
        ebn0 = np.abs(gains) ** 2 * 10 ** ((snr_db - link.snr_over_ebn0_db) / 10)
        right = 1 - special.erfc(np.sqrt(ebn0)) / 2
        lost.append(1 - right.reshape(-1, bits).prod(axis=1).mean())
    assert np.mean(lost) == pytest.approx(0.2, abs=4 * stats.sem(lost))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"channel": [{"kind": "rayleigh", "doppler": 20}]}, "fades"),
        ({"scheme": "qam16", "channel": [{"kind": "rayleigh", "doppler": 2}]}, "fades"),
        ({"channel": [{"kind": "tone", "ci_db": 10}]}, "tone element"),
        ({"channel": [{"kind": "tone", "ci_db": 10, "offset": 250}]}, "tone element"),
        ({"channel": [{"kind": "interferer", "ci_db": 10, "symbol_rate": 20}]}, "interferer"),
        ({"scheme": "dbpsk", "receiver": {"timing_error": 0.1}}, "in pairs"),
        ({"scheme": "prs3", "receiver": {"detector": "viterbi"}}, "sequence detector"),
        ({"channel": [ECHO], "receiver": {"equalizer": {}}}, "equalizer"),
        ({"receiver": {"timing_error": 0.3}}, "eye is shut"),
        ({"channel": [{"kind": "butterworth", "cutoff": 200, "at": "receiver"}]}, "same noise"),
    ],
)
def test_errors_that_come_together_give_no_frame_error_rate(keys, cause):
    with pytest.raises(InputError, match=cause):
        frame_error_rate(Link(**{"scheme": "qpsk", "symbol_rate": 1000} | keys), 10, 512)


@pytest.mark.parametrize(
    "call",
    [
        lambda link: dsp.predict(link, 1e308),
        lambda link: dsp.predict(link, [10, -1e9]),
        lambda link: dsp.predict(link, 10**400),
        lambda link: frame_error_rate(link, 1e308, 100),
        lambda link: frame_error_rate(link, 10, 10**18),
        lambda link: frame_error_rate(link, 10, 0),
        lambda link: dsp.predict_in_noise(link.noise, "cpsk", 1e308),
        lambda link: dsp.simulate(link, 10**400),
        lambda link: dsp.simulate(link, 10, bits=10**18),
        lambda link: dsp.simulate(link, 10, errors=10**18),
    ],
)
def test_an_absurd_size_is_refused_at_once(call):
    with pytest.raises(InputError, match="should"):
        call(Link(scheme="qpsk"))
