"""Frames in fading, against waveforms that are faded, filtered and decided here, in NumPy alone."""

import numpy as np
import pytest
from scipy import fft, stats

from dsp import InputError, Link
from dsp.rates import frame_error_rate, snr_for_frames

SPS, SYMBOLS, BLOCK, BLOCKS = 4, 64, 1 << 15, 48
QAM16 = np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel() / np.sqrt(10)


def faded(doppler, **keys):
    return Link(symbol_rate=1, channel=[{"kind": "rayleigh", "doppler": doppler}], **keys)


def clarke_amplitudes(doppler, rng):
    edges = np.add.outer([-0.5 / BLOCK, 0.5 / BLOCK], fft.fftfreq(SPS * BLOCK, 1 / SPS))
    power = np.diff(np.arcsin(np.clip(edges / doppler, -1, 1)), axis=0)[0] / np.pi
    paths = np.sqrt(power / 2) * rng.normal(size=2 * SPS * BLOCK).view(complex)
    return np.abs(fft.ifft(paths, norm="forward"))


def noise(count, snr_db, rng):
    return rng.normal(0, 10 ** (-snr_db / 20) / np.sqrt(2), 2 * count).view(complex)


def wrong_qpsk(gains, snr_db, rng):
    """With root-raised-cosine pulses of roll-off 0.35."""
    hertz = np.abs(fft.fftfreq(SPS * BLOCK, 1 / SPS))
    response = np.cos(np.pi / 2 * np.clip((hertz - 0.325) / 0.35, 0, 1))
    sent = rng.choice([-1, 1], 2 * BLOCK) / np.sqrt(2)
    waveform = fft.ifft(np.tile(fft.fft(sent.view(complex)), SPS) * response) * SPS
    heard = fft.ifft(fft.fft(waveform * gains) * response)[::SPS] + noise(BLOCK, snr_db, rng)
    return (heard.view(float) * sent < 0).reshape(-1, 2).any(axis=1)


def wrong_qam16(gains, snr_db, rng):
    sent, means = rng.integers(16, size=BLOCK), gains.reshape(-1, SPS).mean(axis=1)
    heard = QAM16[sent] + noise(BLOCK, snr_db, rng) / means
    return np.abs(heard[:, None] - QAM16).argmin(axis=1) != sent


def wrong_dbpsk(gains, snr_db, rng):
    heard = gains[::SPS] + noise(BLOCK, snr_db, rng)
    return (heard * np.roll(heard, 1).conj()).real < 0


def wrong_fsk(gains, snr_db, rng):
    tones = fft.fft(gains.reshape(-1, SPS), norm="forward")[:, :2]
    sent, other = np.abs(tones + noise(2 * BLOCK, snr_db, rng).reshape(-1, 2)).T
    return other > sent


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrong", "doppler", "keys"),
    [
        (wrong_qpsk, 1 / 300, {"scheme": "qpsk", "rolloff": 0.35}),
        (wrong_qam16, 1e-2, {"scheme": "qam16", "pulse": "rectangular"}),
        (wrong_dbpsk, 1e-3, {"scheme": "dbpsk"}),
        (wrong_fsk, 1e-2, {"scheme": "ncfsk"}),
    ],
)
def test_the_theory_is_that_of_counted_frames(wrong, doppler, keys):
    link, rng = faded(doppler, **keys), np.random.default_rng(1)
    snr_db = snr_for_frames(link, 0.2, SYMBOLS * link.modulation.bits_per_symbol)
    lost = [
        wrong(clarke_amplitudes(doppler, rng), snr_db, rng).reshape(-1, SYMBOLS).any(axis=1).mean()
        for _ in range(BLOCKS)
    ]
    assert np.mean(lost) == pytest.approx(0.2, abs=4 * stats.sem(lost))


def test_a_fade_that_outlasts_the_frame_meets_a_separate_script():
    link = faded(1e-9, scheme="qpsk")
    assert snr_for_frames(link, 0.1, 512) - link.snr_over_ebn0_db == pytest.approx(16.48, abs=0.02)


def test_a_frame_of_very_many_fades_is_refused():
    with pytest.raises(InputError, match="lasts over 66 fades"):
        frame_error_rate(faded(1e-2, scheme="ncfsk"), 30, 10_000)
