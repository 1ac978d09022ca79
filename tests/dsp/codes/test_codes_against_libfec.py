import ctypes
import ctypes.util

import numpy as np
import pytest

from dsp.codes import Convolutional, ReedSolomon, codes_of


@pytest.fixture
def libfec(need):
    name = ctypes.util.find_library("fec")
    need("libfec", found=bool(name))
    library = ctypes.CDLL(name)
    for maker in ("init_rs_char", "create_viterbi27", "create_viterbi29"):
        getattr(library, maker).restype = ctypes.c_void_p
    return library


def at(array):
    return ctypes.c_void_p(array.ctypes.data)


def compare_reed_solomon(code, their_encode, their_decode):
    rng = np.random.default_rng(1)
    for errors in [*range(code.t + 4)] * 3:
        word = rng.integers(256, size=code.n, dtype=np.uint8)
        their_encode(at(word), at(word[code.k :]))
        assert np.array_equal(np.packbits(code.encode(np.unpackbits(word[: code.k]))), word)
        word[rng.choice(code.n, errors, replace=False)] ^= rng.integers(1, 256, errors, np.uint8)
        ours = np.packbits(code.decode(1 - 2.0 * np.unpackbits(word)))
        assert (their_decode(at(word)) >= 0) == (errors <= code.t)
        assert np.array_equal(ours, word[: code.k])


@pytest.mark.parametrize(
    ("n", "k", "field", "first", "step"),
    [(255, 223, 0x11D, 1, 1), (204, 188, 0x11D, 0, 1), (255, 239, 0x187, 120, 11)],
)
def test_reed_solomon_matches_the_general_codec(libfec, n, k, field, first, step):
    codec = ctypes.c_void_p(libfec.init_rs_char(8, field, first, step, n - k, 255 - n))
    compare_reed_solomon(
        ReedSolomon(n=n, k=k, field_polynomial=field, first_root=first, root_step=step),
        lambda data, parity: libfec.encode_rs_char(codec, data, parity),
        lambda word: libfec.decode_rs_char(codec, word, None, 0),
    )
    libfec.free_rs_char(codec)


def test_the_preset_matches_the_ccsds_codec(libfec):
    compare_reed_solomon(
        codes_of("ccsds")[0],
        lambda data, parity: libfec.encode_rs_ccsds(data, parity, 0),
        lambda word: libfec.decode_rs_ccsds(word, None, 0, 0),
    )


@pytest.mark.parametrize(
    ("code", "name", "theirs"),
    [  # libfec's generators are mirrored, and negative where inverted
        (codes_of("ccsds")[1], "viterbi27", [0x4F, -0x6D]),
        (Convolutional(polynomials=[133, 171]), "viterbi27", [0x6D, 0x4F]),
        pytest.param(
            Convolutional(polynomials=[753, 561]),
            "viterbi29",
            [0x1AF, 0x11D],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_viterbi_makes_the_same_errors(libfec, code, name, theirs):
    rng, length = np.random.default_rng(1), 8000
    bits = rng.integers(2, size=length)
    coded = code.encode(bits)
    signal = 2.0 * coded - 1 + rng.normal(0, 0.9, coded.shape)
    soft = np.clip(128 + 32 * signal, 0, 255).astype(np.uint8)

    getattr(libfec, f"set_{name}_polynomial")(at(generators := np.array(theirs, np.intc)))
    decoder = ctypes.c_void_p(getattr(libfec, f"create_{name}")(length))
    packed = np.zeros(length // 8, np.uint8)
    getattr(libfec, f"init_{name}")(decoder, 0)
    getattr(libfec, f"update_{name}_blk")(decoder, at(soft), len(soft) // len(generators))
    getattr(libfec, f"chainback_{name}")(decoder, at(packed), length, 0)
    getattr(libfec, f"delete_{name}")(decoder)

    ours = code.decode(127.5 - soft)
    assert 0 < np.mean(ours != bits) < 0.1
    # libfec only leans toward state 0 at the start, so its first bits may differ.
    assert np.array_equal(ours[64:], np.unpackbits(packed)[64:])
