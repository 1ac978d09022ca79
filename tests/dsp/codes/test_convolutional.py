import itertools

import numpy as np
import pytest

from dsp.codes import Convolutional
from dsp.errors import InputError

slow = pytest.mark.slow  # each set of generators is compiled apart


def plain_encode(code, bits):
    register, coded, (_, generators, rows) = 0, [], code.trellis
    for step, bit in enumerate([*map(int, bits), *[0] * code.tail_bits]):
        register = register >> 1 | bit << code.tail_bits
        for taps, row in zip(generators, rows, strict=True):
            if row[step % len(row)] == "1":
                coded.append((register & taps).bit_count() % 2)
    return coded


def plain_decode(code, values):
    """Viterbi in double precision, with every decision kept to the end."""
    length, generators, _ = code.trellis
    registers, states = np.arange(1 << length), 1 << length - 1
    sent = [
        [(-1) ** (each & taps).bit_count() for taps in generators] for each in range(2 * states)
    ]
    metrics, choices = np.where(np.arange(states), -np.inf, 0), []
    for gains in values.astype(float).reshape(-1, len(generators)) @ np.transpose(sent):
        paths = (metrics[registers % states] + gains).reshape(states, 2)
        choices.append(paths.argmax(axis=1))
        metrics = paths.max(axis=1)
    state, bits = 0, []
    for choice in reversed(choices):
        bits.append(state >> length - 2)
        state = (2 * state + choice[state]) % states
    return np.array(bits[::-1][: -code.tail_bits])


def received(code, shape, deviation):
    rng = np.random.default_rng(1)
    bits = rng.integers(2, size=shape)
    coded = code.encode(bits)
    return bits, (1 - 2.0 * coded + rng.normal(0, deviation, coded.shape)).astype(np.float32)


@pytest.mark.parametrize(
    "polynomials",
    [
        [171, 133],
        *(
            pytest.param(each, marks=slow)
            for each in ([7, 5], [15, 17], [25, 33, 37], [53, 26], [247, 371], [557, 663, 711])
        ),
    ],
)
def test_fast_paths_match_the_plain_ones(polynomials):
    code = Convolutional(polynomials=polynomials)
    bits, values = received(code, (2, 700), 1.2)
    for row, decoded in enumerate(code.decode(values)):
        assert code.encode(bits)[row].tolist() == plain_encode(code, bits[row])
        assert np.array_equal(decoded, plain_decode(code, values[row]))
        assert np.any(decoded != bits[row])


@pytest.mark.parametrize("steps", [16384, 16385, 33000])
def test_a_frame_longer_than_the_kept_decisions_loses_nothing(steps):
    code = Convolutional()
    _, values = received(code, steps - 6, 1.0)
    assert np.array_equal(code.decode(values), plain_decode(code, values))


@pytest.mark.parametrize("scale", [1e-30, 1, 1e20])
def test_scale_fades_and_outliers_cost_no_precision(scale):
    code, rng = Convolutional(), np.random.default_rng(2)
    _, values = received(code, 4000, 0.8)
    values *= np.repeat(10 ** rng.uniform(-3, 0, 81), 100)[: len(values)].astype(np.float32)
    values[rng.integers(len(values), size=40)] = rng.normal(0, 1e5, 40)
    assert np.array_equal(code.decode(values * np.float32(scale)), plain_decode(code, values))


def test_an_infinite_value_is_certain_and_nan_is_an_erasure():
    code = Convolutional()
    bits, values = received(code, 500, 0)
    values *= np.inf
    values[::7] = np.nan
    values[100] *= -1
    assert np.array_equal(code.decode(values), bits)


@pytest.mark.parametrize("rate", ["1/2", "2/3", "3/4", "5/6", "7/8"])
def test_a_punctured_frame_of_any_length_decodes_to_the_nearest_codeword(rate):
    plain = Convolutional(rate=rate)
    code = plain.replace(inverted=[False, True], interleaver=[3, 4])
    for length in range(1, 9):
        every = np.array(list(itertools.product([0, 1], repeat=length)))
        bits, values = received(code, (20, length), 1.5)
        assert values.shape[1] == code.coded_length(length)
        assert plain.encode(bits[0]).tolist() == plain_encode(plain, bits[0])
        nearest = every[(values @ code.encode(every).T).argmin(axis=1)]
        assert np.array_equal(code.decode(values), nearest)


def test_hard_decisions_use_only_the_signs():
    _, values = received(Convolutional(), 2000, 0.8)
    hard = Convolutional(decisions="hard").decode(values)
    assert np.array_equal(hard, Convolutional().decode(np.sign(values)))
    assert not np.array_equal(hard, Convolutional().decode(values))


def test_the_interleaver_writes_rows_reads_columns_and_spreads_a_burst():
    plain, code = Convolutional(), Convolutional(interleaver=[32, 20])
    bits, values = received(code, 1000, 0)
    assert np.array_equal(code.encode(bits)[:640], plain.encode(bits)[:640].reshape(32, 20).T.flat)
    values[100:130] *= -1
    assert np.array_equal(code.decode(values), bits)


@pytest.mark.parametrize(
    ("keys", "period", "distances", "wrong_bits"),
    [  # from Conan (1984), and Haccoun and Bégin (1989)
        ({}, 1, [10, 12, 14, 16, 18], [36, 211, 1404, 11633, 77433]),
        ({"polynomials": [7, 5]}, 1, [5, 6, 7], [1, 4, 12]),
        ({"polynomials": [561, 753]}, 1, [12, 14, 16], [33, 281, 2179]),
        ({"rate": "2/3"}, 2, [6, 7, 8], [3, 70, 285]),
        ({"rate": "3/4"}, 3, [5, 6, 7], [42, 201, 1492]),
        ({"rate": "3/4", "polynomials": [133, 171]}, 3, [5, 6, 7], [42, 201, 1492]),
        ({"rate": "5/6"}, 5, [4, 5, 6], [92, 528, 8694]),
        ({"rate": "7/8"}, 7, [3, 4, 5], [9, 500, 7437]),
    ],
)
def test_the_distance_spectrum_is_the_published_one(keys, period, distances, wrong_bits):
    spectrum = Convolutional(**keys).spectrum(len(distances))
    assert spectrum.distances.tolist() == distances
    assert period * spectrum.wrong_bits == pytest.approx(wrong_bits)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"polynomials": [6, 5]}, "catastrophic"),
        ({"polynomials": [171, 171]}, "catastrophic"),
        ({"polynomials": [7, 5], "puncturing": ["10", "11"]}, "puncturing: .*catastrophic"),
        ({"polynomials": [79, 109]}, "octal"),
        ({"polynomials": [171]}, "two or three"),
        ({"polynomials": [744, 554]}, "do not fit"),
        ({"polynomials": [1167, 1545]}, "from 3 to 9"),
        ({"constraint_length": 9}, "do not fit"),
        ({"rate": "1/3"}, "give three"),
        ({"rate": "4/5"}, "no puncturing"),
        ({"rate": "3/4", "polynomials": [7, 5]}, "no puncturing"),
        ({"rate": "fast"}, "a fraction"),
        ({"rate": "2/3", "puncturing": ["101", "110"]}, "gives 3/4"),
        ({"puncturing": ["101", "11"]}, "one length"),
        ({"puncturing": ["101", "100"]}, "every column"),
        ({"inverted": True}, "which outputs"),
        ({"inverted": [True]}, "each polynomial"),
        ({"interleaver": 16}, "rows and columns"),
    ],
)
def test_a_bad_description_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Convolutional(**keys)


@pytest.mark.parametrize("length", [10, 101])
def test_values_that_are_no_frame_are_refused(length):
    with pytest.raises(InputError, match="no frame"):
        Convolutional().decode(np.ones(length))
