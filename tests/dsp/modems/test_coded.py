"""A link's codes in a burst and in a loop."""

import numpy as np
import pytest

import dsp
from dsp.bits import prbs
from dsp.codes import encode
from dsp.link import Link, build_waveform, close_loop, least_clumping
from dsp.link.endless_code import cycle_bits, decode_stretch, encode_loop

K7 = {"kind": "convolutional"}
SHORT_RS = {"kind": "reed-solomon", "n": 20, "k": 12}
LINKS = [
    {"scheme": "bpsk", "code": K7},
    {"scheme": "psk8", "code": K7 | {"rate": "3/4"}},
    {"scheme": "prs7", "code": K7 | {"rate": "7/8", "inverted": [False, True]}},
    {"scheme": "qam16", "differential": True, "code": K7 | {"interleaver": [5, 6]}},
    {"scheme": "qam64", "code": [SHORT_RS | {"depth": 2}, K7 | {"rate": "5/6"}]},
    {"scheme": "ncfsk4", "code": {"kind": "bch", "n": 15, "k": 7}},
]


def through_noise(link, bits, ebn0_db):
    modem = dsp.modem_of(link)
    rate = link.sps * link.symbol_rate
    burst = modem.modulate(bits, rate)
    rails = np.random.default_rng(2).standard_normal(2 * len(burst.samples))
    noise = modem.noise_deviation(ebn0_db, rate) * rails.view(complex)
    return modem.demodulate(burst.samples + noise, burst, ebn0_db) < 0


@pytest.mark.parametrize("keys", LINKS, ids=str)
def test_a_burst_of_any_length_is_decoded(keys):
    bits = prbs("prbs15", 1001)
    assert np.array_equal(through_noise(Link(rolloff=0.35, **keys), bits, 25), bits)


def test_eb_counts_the_bits_before_the_code():
    """The K = 7 code needs 2.64 dB for a BER of 1e-3, and a factor of 1.6 is 0.17 dB."""
    bits = np.random.default_rng(1).integers(2, size=400_000)
    ber = np.mean(through_noise(Link(scheme="qpsk", code=K7), bits, 2.64) != bits)
    assert 1e-3 / 1.6 < ber < 1e-3 * 1.6


def test_a_burst_holds_the_words_with_their_filler_and_then_the_tail():
    link = Link(scheme="bpsk", pulse="rectangular", symbol_rate=1000, code=[SHORT_RS, K7])
    bits = prbs("prbs9", 100)
    burst = dsp.modem_of(link).modulate(bits, 2000)
    sent = burst.samples[burst.on][::2].real > 0
    assert len(sent) == 2 * (2 * 20 * 8 + 6)
    assert np.array_equal(sent, encode(link.code, np.r_[bits, prbs("prbs15", 92)]))


@pytest.mark.parametrize("keys", LINKS, ids=str)
def test_a_loop_is_what_an_encoder_that_never_stops_would_send(keys):
    loop = close_loop(link := Link(pattern="prbs7", **keys))
    assert np.array_equal(np.tile(loop.bits, 2), prbs("prbs7", 2 * len(loop.bits)))
    assert len(loop.bits) / loop.duration == pytest.approx(link.bit_rate)
    endless, length = encode(link.code, np.tile(loop.bits, 4)), len(loop.coded_bits)
    assert np.array_equal(endless[length : 3 * length], np.tile(loop.coded_bits, 2))
    scheme = link.modulation
    assert np.array_equal(scheme.decide(scheme.targets(loop.symbols)), loop.coded_bits)


@pytest.mark.parametrize(
    ("pattern", "advice"), [("prbs15", "such as prbs9"), ("prbs9", "4,169,760 points.*max_points")]
)
def test_a_loop_that_is_too_long_is_refused_with_what_would_fit(pattern, advice):
    link = Link(scheme="qpsk", connection="iq", code="ccsds", pattern=pattern)
    with pytest.raises(dsp.InputError, match=advice):
        build_waveform(link, max_points=4_000_000)


@pytest.mark.parametrize(
    ("code", "ebn0_db"), [(K7, 2.8), (K7 | {"rate": "7/8"}, 4.8), ("ccsds", 2.1), (SHORT_RS, 6)]
)
def test_the_least_clumping_is_near_what_the_decoder_shows(code, ebn0_db):
    link, rng = Link(scheme="bpsk", code=code), np.random.default_rng(3)
    group = cycle_bits(link) * -(-500 // cycle_bits(link))
    bits = rng.integers(2, size=1_000_000 // group * group, dtype=np.uint8)
    sent = 1 - 2 * encode_loop(link.code, bits).astype(np.float32)
    deviation = (2 * 10 ** ((ebn0_db + link.snr_over_ebn0_db) / 10)) ** -0.5
    heard = sent + deviation * rng.standard_normal(len(sent), np.float32)
    errors = (decode_stretch(link.code, heard) != bits).reshape(-1, group).sum(axis=1)
    assert 1 / 1.6 < errors.var() / errors.mean() / least_clumping(link) < 1.6


def test_the_frames_of_one_block_are_lost_together():
    link = Link(code={"kind": "reed-solomon", "depth": 5})
    assert (least_clumping(link, 8 * 223), least_clumping(link, 100_000)) == (5, 1)


def test_a_new_bit_rate_counts_the_code_that_is_changed_with_it():
    link = Link(scheme="qpsk", bit_rate=1200, code=K7)
    assert link.replace({"code.0.rate": "3/4"}).bit_rate == 1800
    assert link.replace({"code.0.rate": "3/4"}, bit_rate=1200).symbol_rate == 800


def test_an_uncoded_link_has_the_table_that_stored_runs_have():
    assert "code" not in Link().table()
    assert Link(**Link(code="ccsds").table()) == Link(code="ccsds")
