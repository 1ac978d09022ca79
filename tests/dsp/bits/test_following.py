from itertools import pairwise

import numpy as np
import pytest

from dsp.bits.alignment import USUAL_SYMMETRIES
from dsp.bits.following import TAIL, check_bits
from dsp.bits.patterns import prbs
from dsp.errors import InputError

N = 40_000
QUARTER_TURN = [1, 3, 0, 2]


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def random_bits(rng, count=N):
    return rng.integers(0, 2, count, np.uint8)


def flips(rng, ber, count=N):
    return (rng.random(count) < ber).astype(np.uint8)


def mapped(bits, row):
    shifts = np.arange(len(row).bit_length() - 1)[::-1]
    labels = np.array(row)[bits.reshape(-1, len(shifts)) @ (1 << shifts)]
    return (labels[:, None] >> shifts & 1).astype(np.uint8).ravel()


@pytest.mark.parametrize("row", USUAL_SYMMETRIES.tolist())
@pytest.mark.parametrize("lead", [0, 9001])
def test_every_error_is_counted_in_any_phase_and_lag(rng, row, lead):
    sent, wrong = random_bits(rng), flips(rng, 0.01)
    received = np.r_[random_bits(rng, lead), (mapped(sent, row) ^ wrong)[:-62], flips(rng, 0.5)]
    count = check_bits(sent, received, skip=101)
    assert (count.trials, count.slips, count.lost) == (N - 101 - TAIL, 0, 0)
    assert count.errors == wrong[101:-TAIL].sum()
    assert np.all(abs(count.blocks[:, 0] - 1000) < 20)


@pytest.mark.parametrize("ber", [0, 0.1, 0.2, 0.25])
def test_it_locks_at_high_error_ratios(rng, ber):
    for _ in range(5):
        sent, wrong = random_bits(rng), flips(rng, ber)
        count = check_bits(sent, np.r_[random_bits(rng, 3000), sent ^ wrong])
        assert (count.errors, count.slips, count.lost) == (wrong[:-TAIL].sum(), 0, 0)


@pytest.mark.parametrize("sent", [random_bits(np.random.default_rng(1)), prbs("prbs31", N)])
def test_it_never_locks_on_rubbish(rng, sent):
    rubbish = [[], [1], np.zeros(N), np.ones(N), np.arange(N) % 2, flips(rng, 0.02)]
    for received in [*rubbish, random_bits(rng), rng.integers(0, 256, N)]:
        count = check_bits(sent, np.array(received, np.uint8))
        assert (count.trials, count.errors, count.slips, count.lost) == (0, 0, 0, N - TAIL)


@pytest.mark.parametrize("rubbish", [0, 5000])
def test_an_absent_start_and_end_are_lost(rng, rubbish):
    sent = random_bits(rng)
    received = np.r_[random_bits(rng, rubbish), sent[3001:30_000], random_bits(rng, rubbish)]
    count = check_bits(sent, received)
    assert (count.errors, count.slips) == (0, 0)
    assert 26_999 - 40 <= count.trials <= 26_999
    assert count.trials + count.lost == N - TAIL


@pytest.mark.parametrize("length", [20, 200, 900, 20_000])
@pytest.mark.parametrize("kind", ["random", "stuck", "poor"])
def test_a_bad_stretch_that_comes_back_is_errors(rng, kind, length):
    sent = random_bits(rng)
    received, burst = sent.copy(), slice(7001, 7001 + length)
    poor = sent[burst] ^ flips(rng, 0.3, length)
    received[burst] = {"random": random_bits(rng, length), "stuck": 0, "poor": poor}[kind]
    count = check_bits(sent, received)
    assert (count.errors, count.slips, count.lost) == (np.sum(sent != received), 0, 0)


@pytest.mark.parametrize("length", [50, 300, 1000])
def test_a_short_inverted_burst_is_errors_and_not_two_slips(rng, length):
    sent = random_bits(rng)
    received = sent.copy()
    received[7001:][:length] ^= 1
    count = check_bits(sent, received)
    assert (count.errors, count.slips, count.lost) == (length, 0, 0)


def test_a_poor_ending_is_errors(rng):
    sent, wrong = random_bits(rng), flips(rng, 0.2)
    wrong[:30_000] = 0
    count = check_bits(sent, sent ^ wrong)
    assert (count.errors, count.lost) == (wrong[:-TAIL].sum(), 0)


@pytest.mark.parametrize("jump", [-6000, -8, -1, 1, 2, 700, 6000])
def test_a_slip_of_lag_is_located_closely(rng, jump):
    sent = random_bits(rng)
    received = np.r_[sent[:15_003], random_bits(rng, max(0, -jump)), sent[15_003 + max(0, jump) :]]
    count = check_bits(sent, received)
    assert (count.errors, count.slips) == (0, 1)
    assert 0 < count.lost - max(0, jump) <= 48


@pytest.mark.parametrize("row", USUAL_SYMMETRIES[1:].tolist())
def test_a_slip_of_phase_is_located_closely(rng, row):
    sent = random_bits(rng)
    count = check_bits(sent, np.r_[sent[:15_000], mapped(sent[15_000:], row)])
    assert (count.errors, count.slips) == (0, 1)
    assert 0 < count.lost <= 64


@pytest.mark.parametrize("seed", range(10))
def test_many_slips_leave_the_error_ratio_in_lock(seed):
    rng = np.random.default_rng(seed)
    sent = turned = random_bits(rng)
    cuts = np.arange(0, N + 1, 2000)
    pieces = []
    for start, stop in pairwise(cuts):
        turned = mapped(turned, QUARTER_TURN)
        pieces.append(turned[start + 2 * rng.integers(2) : stop])
    received = np.concatenate(pieces)
    wrong = flips(rng, 0.02, len(received))
    count = check_bits(sent, received ^ wrong)
    assert count.slips == 19
    assert count.lost < 19 * 64
    assert count.trials + count.lost == N - TAIL
    assert count.errors / count.trials == pytest.approx(wrong.mean(), rel=0.04)


def test_given_symmetries_are_the_only_ones(rng):
    gray = np.arange(8) ^ np.arange(8) >> 1
    turns = np.array([np.roll(gray, -turn)[np.argsort(gray)] for turn in range(8)])
    sent = random_bits(rng, 30_000)
    received = np.r_[mapped(sent, turns[2])[:12_000], mapped(sent, turns[3])[12_000:]]
    count = check_bits(sent, received[1:], skip=10, symmetries=turns)
    assert (count.errors, count.slips) == (0, 1)
    assert check_bits(sent, 1 - sent, symmetries=np.array([[0, 1]])).trials == 0


@pytest.mark.parametrize("rows", [[], [0, 1], [[0, 1, 2]], [[0, 0]], [[0, 2]]])
def test_bad_symmetries_are_refused(rng, rows):
    with pytest.raises(InputError, match="every label"):
        check_bits(random_bits(rng), random_bits(rng), symmetries=np.array(rows))


def test_data_shorter_than_the_allowances_count_nothing(rng):
    sent = random_bits(rng, 300)
    count = check_bits(sent, sent, skip=200)
    assert (count.trials, count.lost) == (0, 0)
