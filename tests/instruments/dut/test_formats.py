"""Samples as programs read and write them."""

import io

import numpy as np
import pytest
from scipy.io import wavfile

from dsp.errors import InputError
from instruments.dut.formats import RAW_FORMATS, decode, encode

RNG = np.random.default_rng(1)
SIGNAL = np.rint(8000 * np.sin(np.cumsum(RNG.choice([0.3, 0.5], 4000))))
TONE = 30000 * np.sin(0.9 * np.arange(len(SIGNAL)))
DITHER = RNG.integers(-1, 2, len(SIGNAL))


@pytest.mark.parametrize(
    ("name", "codes"),
    [("u8", [0, 128, 128, 255]), ("cu8", [0, 127, 128, 254]), ("ci8", [128, 0, 0, 127])],
)
def test_8_bit_samples_have_their_customary_zero(name, codes):
    rails = np.array([-1, -0.001, 0.001, 127 / 128], np.float32)
    samples = rails.view(np.complex64) if name != "u8" else rails
    assert list(encode(samples, name, 8000)) == codes
    assert decode(bytes(codes), name)[0] == pytest.approx(samples, abs=0.012)


@pytest.mark.parametrize(
    "channels",
    [
        (0 * SIGNAL, SIGNAL),
        (DITHER, SIGNAL),
        (SIGNAL, DITHER),
        (SIGNAL, -SIGNAL),
        (SIGNAL, TONE),
        (TONE, SIGNAL),
        (DITHER + 300, SIGNAL),
        (SIGNAL // 100, SIGNAL),
        (DITHER, DITHER, SIGNAL, DITHER),
    ],
)
def test_a_wav_gives_the_channel_with_the_signal(channels):
    content = io.BytesIO()
    wavfile.write(content, 8000, np.column_stack(channels).astype(np.int16))
    samples, rate = decode(content.getvalue(), "wav")
    assert (rate, (samples * 32768).tolist()) == (8000, SIGNAL.tolist())


@pytest.mark.parametrize("name", RAW_FORMATS)
def test_text_among_raw_samples_is_refused(name):
    samples = bytes(encode((SIGNAL / 32768).astype(np.float32), name, 8000))
    for before, after in [
        (b"toy modem 1.0 starting\n", b""),
        (b"\x1b[1mREADY\x1b[0m\r\n", b""),
        (b"ready\n", b""),
        (b"sending 200 frames... ", b""),
        ("µModem: sample rate 8000\n".encode(), b""),
        (b"", b"wrote 4000 samples\n"),
    ]:
        with pytest.raises(InputError, match=r"holds text among its samples, '.*(\w{5})"):
            decode(before + samples + after, name)


@pytest.mark.parametrize("name", RAW_FORMATS)
def test_a_short_banner_is_named(name):
    def raw(rails):
        return bytes(encode(rails.astype(np.float32), name, 8000))

    tone = np.sin(np.arange(2000))
    for banner, rails in [
        (b"pk v1.2\n", tone / 2),
        (b"tx on\r\n", tone / 2),
        (b"v1.2.30\n", tone / 2),
        (b"ok\n", np.r_[np.zeros(400), tone / 2]),
        (b"go!\n", np.r_[np.zeros(400), tone / 2]),
        (b"pk v1.2 ", tone / 50),
    ]:
        with pytest.raises(InputError, match=f"text among its samples, '{banner.decode().strip()}"):
            decode(banner + raw(rails), name)


@pytest.mark.parametrize("name", RAW_FORMATS)
def test_samples_that_happen_to_be_printable_are_not_text(name):
    rng = np.random.default_rng(2)
    for step in np.geomspace(1e-3, 3, 150):
        tone = rng.uniform(0.05, 0.99) * np.sin(np.cumsum(rng.uniform(0.8, 1.2, 2000) * step) + 4)
        for rails in (tone, rng.uniform(-0.99, 0.99, 2000)):
            assert len(decode(bytes(encode(rails.astype(np.float32), name, 8000)), name)[0]) >= 1000


def test_text_before_a_wav_is_shown():
    with pytest.raises(InputError, match=r"no WAV file, and begins 'modem 1\.0'"):
        decode(b"modem 1.0\n" + bytes(encode(SIGNAL / 32768, "wav", 8000)), "wav")
