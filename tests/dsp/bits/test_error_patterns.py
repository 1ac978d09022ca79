"""The tests on the places of errors find what is there, and nothing in errors that are steady."""

import numpy as np
import pytest
from scipy import ndimage, stats

from dsp.bits import (
    Count,
    Shape,
    Timeline,
    bursts,
    check_bits,
    count_frames,
    find_period,
    frame_places,
    growth,
    numbered_payloads,
    settling,
    shape_in_frames,
)

BITS = 1 << 14
PLACES = np.arange(BITS)


def batches(rng, rates, count=8):
    """`rates` gives one batch's chance of an error at each place."""
    return [Timeline(np.flatnonzero(rng.random(BITS) < rates(rng)), 0, BITS) for _ in range(count)]


def independent(rng):
    return 10 ** rng.uniform(-3.5, -1.5)


def decoded(rng):
    return 0.5 * ndimage.maximum_filter1d(rng.random(BITS) < 5e-4, 25, mode="wrap")


def fading(bits):
    def rates(rng):
        turns = np.outer(np.cos(rng.uniform(0, np.pi, 16)) / bits, PLACES[::16])
        gain = np.exp(2j * np.pi * (turns + rng.random((16, 1)))).sum(axis=0) / 4
        return np.repeat(0.5 * np.exp(-20 * abs(gain) ** 2), 16)

    return rates


def unequal_bits(rng):
    return np.where(PLACES % 4 < 2, 0.01, 0.02)


def false_alarms(rates, wanders, runs):
    rng, alarms = np.random.default_rng(1), np.zeros(4, int)
    for _ in range(runs):
        found = batches(rng, rates)
        alarms += [
            settling(found, 16, wanders=wanders) > 0,
            growth(found, wanders=wanders) > 1,
            find_period(found, 24) is not None,
            shape_in_frames([each.wrong for each in found], 256) is not None,
        ]
    return alarms


@pytest.mark.parametrize("runs", [5, pytest.param(150, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("rates", "wanders"),
    [
        (independent, False),
        (decoded, False),
        (unequal_bits, False),
        (fading(500), False),
        (fading(50_000), True),
    ],
)
def test_steady_errors_show_no_pattern(rates, wanders, runs):
    assert false_alarms(rates, wanders, runs).sum() <= stats.binom.ppf(0.999, 4 * runs, 1e-3)


@pytest.mark.parametrize(("length", "rate"), [(40, 0.5), (500, 0.03), (3000, 0.01)])
def test_the_length_of_the_settling_is_found(length, rate):
    found = batches(np.random.default_rng(2), lambda _: np.where(length > PLACES, rate, 0.002))
    assert settling(found, 16) == pytest.approx(length, rel=0.1)


def test_a_gradual_settling_lasts_until_its_tail_has_gone():
    def rates(_):
        return 0.01 + 0.1 * np.exp(-PLACES / 600)

    length = settling(batches(np.random.default_rng(2), rates, 32), 16)
    assert 0.01 * 1.02 < rates(None)[length] < 0.01 * 1.5


def test_errors_that_grow_with_time_are_no_settling():
    found = batches(np.random.default_rng(3), lambda _: 0.002 + 0.01 * PLACES / BITS)
    assert growth(found) == pytest.approx(3.3, rel=0.3)
    assert not settling(found, 16)


@pytest.mark.parametrize(
    ("period", "profile", "shape"),
    [
        (100, lambda along: 0.03 * along**2, Shape.GROWING),
        (1234, lambda along: 0.03 * (1 - along) ** 2, Shape.FALLING),
        (2040, lambda along: np.where(abs(along - 0.3) < 0.01, 0.3, 0.003), Shape.RECURRING),
    ],
)
@pytest.mark.parametrize("is_tied", [True, False])
def test_a_period_is_found_with_its_shape(period, profile, shape, is_tied):
    def rates(rng):
        return profile((PLACES + (0 if is_tied else rng.integers(period))) % period / period)

    found = find_period(batches(np.random.default_rng(4), rates, 16), 24)
    assert found.trials == pytest.approx(period, rel=0.005)
    assert (found.shape, found.is_tied) == (shape, is_tied)


@pytest.mark.parametrize(
    ("profile", "shape"),
    [
        (lambda along: along, Shape.GROWING),
        (lambda along: along < 0.2, Shape.FALLING),
        (lambda along: abs(along - 0.5), Shape.AT_BOTH_ENDS),
        (lambda along: 0.1 + (abs(along - 0.5) < 0.08), Shape.INSIDE),
        (lambda along: 0.1 + 3 * (abs(along - 0.7) < 0.03), Shape.INSIDE),
    ],
)
def test_the_shape_within_a_frame(profile, shape):
    found = batches(np.random.default_rng(5), lambda _: 0.01 * profile(PLACES % 256 / 256))
    assert shape_in_frames([each.wrong for each in found], 256) is shape


def test_bursts_are_told_from_independent_errors():
    rng = np.random.default_rng(6)
    single = batches(rng, lambda _: 0.003)
    pairs = [Timeline(np.union1d(each.wrong, each.wrong + 1), 0, BITS) for each in single]
    alone, paired = bursts(single, 16), bursts(pairs, 16)
    assert (alone.are_clear, paired.are_clear) == (False, True)
    assert alone.mean == pytest.approx(alone.independent_mean, abs=0.05)
    assert paired.mean == pytest.approx(2 * alone.mean, abs=0.05)


def test_the_checker_gives_the_places_of_what_it_counts_skips_and_loses():
    rng = np.random.default_rng(7)
    sent = rng.integers(0, 2, 20_000, np.uint8)
    received = sent.copy()
    received[:700] = rng.integers(0, 2, 700)
    received[[1500, 15_000]] ^= 1
    count = check_bits(sent, np.delete(received, 9000), skip=200)
    places = count.places
    assert places.errors.tolist() == [1500, 15_000]
    assert places.trials_before(np.array([len(sent)])) == count.trials
    assert places.wrong[:-2].tolist() == np.flatnonzero(sent != received)[:-2].tolist()


def test_a_slip_among_the_skipped_bits_is_not_taken_for_settling():
    sent = np.random.default_rng(9).integers(0, 2, 20_000, np.uint8)
    received = sent ^ (np.arange(20_000) < 3000)
    assert len(check_bits(sent, received, skip=5000).places.wrong) < 100


def test_a_damaged_frame_is_matched_inside_its_header_and_trailer():
    sent = numbered_payloads(6, 16, np.random.default_rng(8))
    damaged = bytearray(sent[3])
    damaged[2] ^= 0x41
    output = [b"head" + bytes(each) + b"crc" for each in (sent[1], bytes(16), damaged, sent[5])]
    count = count_frames(sent, output, skip=1)
    places = frame_places(sent, count.undelivered, count.strays, 1)
    assert (places.wrong.tolist(), places.errors.tolist()) == ([0, 2, 3, 4], [2, 3, 4])
    assert places.damage.tolist() == [3 * 128 + 17, 3 * 128 + 23]


def test_a_split_gives_each_part_its_own_events():
    blocks = np.array([[1, 1, 0], [1, 0, 0], [1, 1, 0], [1, 1, 0]])
    whole = Count(blocks, {"missing": 3, "slips": 1}, event_blocks={"missing": np.array([0, 2, 3])})
    first, rest = (whole + Count(events={"dropouts": 0})).split(2)
    assert first.events == {"missing": 1, "slips": 1, "dropouts": 0}
    assert [each.events["missing"] for each in rest.split(1)] == [1, 1]
