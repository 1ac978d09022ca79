import itertools

import numpy as np
import pytest

from dsp import Link
from dsp.codes import Bch, ReedSolomon, block_bits, coded_length, codes_of, decode, encode
from dsp.errors import InputError


@pytest.mark.parametrize(
    ("n", "k", "t", "generator"),
    [  # from Lin and Costello's table
        (7, 4, 1, 0o13),
        (15, 5, 3, 0o2467),
        (31, 11, 5, 0o5423325),
        (63, 51, 2, 0o12471),
        (127, 64, 10, 0o1206534025570773100045),
        (255, 239, 2, 0o267543),
    ],
)
def test_a_bch_code_has_the_published_generator(n, k, t, generator):
    code = Bch(n=n, k=k)
    assert code.t == t
    assert int("".join(map(str, code.encode(np.arange(k) == k - 1))), 2) == generator


@pytest.mark.parametrize(("n", "k"), [(7, 1), (7, 4), (15, 5), (15, 7), (12, 4)])
def test_every_word_becomes_the_codeword_within_reach_or_stays(n, k):
    code = Bch(n=n, k=k)
    words = np.array(list(itertools.product([0, 1], repeat=n)), np.uint8)
    expected = words[:, :k].copy()
    for codeword in code.encode(np.unique(expected, axis=0)):
        expected[(words != codeword).sum(axis=1) <= code.t] = codeword[:k]
    assert np.array_equal(code.decode(1 - 2.0 * words), expected)


@pytest.mark.parametrize(
    "code",
    [
        ReedSolomon(depth=5),
        ReedSolomon(n=204, k=188, first_root=0),
        ReedSolomon(n=40, k=25, root_step=7, depth=2),
        Bch(n=127, k=64, depth=3),
        Bch(n=3240, k=3072, field_polynomial="0x402b"),
    ],
)
def test_a_burst_of_t_symbols_a_word_is_corrected_and_one_more_is_passed_on(code):
    bits = np.random.default_rng(1).integers(2, size=(2, 3, 2 * code.block_bits))
    values = 1 - 2.0 * code.encode(bits)
    reach = code.t * code.depth * code.symbol_bits
    values[..., :reach] *= -1
    assert np.array_equal(code.decode(values), bits)
    values[..., reach] *= -1
    assert np.all((code.decode(values) != bits).sum(axis=-1) == code.t * code.symbol_bits + 1)


def test_concatenated_codes_fill_whole_blocks_and_decode():
    outer = {"kind": "reed-solomon", "n": 20, "k": 16}
    codes = codes_of([outer, {"kind": "bch", "n": 31, "k": 21}, "convolutional"])
    assert block_bits(codes) == 21 * 128
    bits = np.random.default_rng(1).integers(2, size=(2, block_bits(codes)))
    coded = encode(codes, bits)
    assert coded.shape == (2, coded_length(codes, bits.shape[1]))
    assert np.array_equal(decode(codes, 1 - 2.0 * coded), bits)
    with pytest.raises(InputError, match="blocks of 128 bits"):
        encode(codes, bits[:, 1:])


def test_a_preset_is_stored_as_its_tables_and_can_be_changed():
    link = Link(code="ccsds")
    assert Link(**link.table()) == link
    assert link.replace({"code.0.depth": 5}).code == (link.code[0].replace(depth=5), link.code[1])


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("ccsd", "did you mean 'ccsds'"),
        (["convolutional", "reed-solomon"], "comes last"),
        (["convolutional", "convolutional"], "only one"),
        ({"kind": "reed-solomon", "n": 204}, "code.0.k: should be less than n"),
        ({"kind": "reed-solomon", "k": 254}, "no byte can be corrected"),
        ({"kind": "reed-solomon", "field_polynomial": 0x11B}, "not a primitive"),
        ({"kind": "reed-solomon", "field_polynomial": 0x13}, "degree of 8"),
        ({"kind": "reed-solomon", "root_step": 5}, "no factor"),
        ({"kind": "reed-solomon", "dual_basis": True}, "0x187"),
        ({"kind": "bch", "n": 127, "k": 65}, "nearest k is 64 or 71"),
        ({"kind": "bch", "n": 23, "k": 12}, "no BCH"),
        ({"kind": "bch", "n": 128, "k": 64}, "extended"),
        ({"kind": "bch", "n": 31, "k": 27, "field_polynomial": 0x13}, "less than 16"),
    ],
)
def test_a_bad_code_is_refused(code, message):
    with pytest.raises(InputError, match=message):
        Link(code=code)
