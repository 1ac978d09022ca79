"""Bursts of known power between gaps that hold all sorts of things."""

import numpy as np
import pytest
from scipy import signal

from dsp import InputError
from dsp.modulation import find_on_time

FRAMES, PAYLOAD, PREAMBLE = 40, 512, 64  # bits


def bpsk(bits, rng):
    return np.repeat(rng.choice([-1.0, 1.0], bits), 2) + 0j


def audio_fsk(bits, rng):
    steps = np.repeat(rng.choice([1200, 2200], bits), 16) / 19200
    return np.sqrt(2) * np.sin(2 * np.pi * np.cumsum(steps))


def ook(bits, rng):
    return np.repeat(rng.choice([0, np.sqrt(2)], bits), 4) + 0j


def ask4(bits, rng):
    return np.repeat(rng.integers(0, 4, bits // 2) / np.sqrt(3.5), 8) + 0j


def ppm16(bits, rng):
    return np.repeat(4 * np.eye(16)[rng.integers(0, 16, bits // 4)].ravel(), 2)


def qam256(bits, rng):
    symbols = (2 * rng.integers(0, 16, (bits // 8, 2)) - 15) @ [1, 1j] / np.sqrt(170)
    return signal.resample(symbols, bits)


def ofdm(bits, rng):
    lines = np.zeros((bits // 64, 64), complex)
    lines[:, 1:33] = np.exp(0.5j * np.pi * rng.integers(0, 4, (len(lines), 32)))
    symbols = np.fft.ifft(lines) * 64 / np.sqrt(32)
    return np.c_[symbols[:, -16:], symbols].ravel()


MODULATIONS = [bpsk, audio_fsk, ook, ask4, ppm16, qam256, ofdm]
FILLERS = {
    "dc": lambda count, rng: np.ones(count),
    "hum": lambda count, rng: np.sqrt(2) * np.sin(np.arange(count) / 20),
    "hiss": lambda count, rng: rng.normal(size=count),
}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def packets(modulate, rng, gap_bits=2000, gains=(1,)):
    """The samples, which of them are on, and the samples a bit."""
    bursts = [gains[n % len(gains)] * modulate(PREAMBLE + PAYLOAD, rng) for n in range(FRAMES)]
    per_bit = len(bursts[0]) / (PREAMBLE + PAYLOAD)
    gap = round(gap_bits * per_bit) | 1
    samples = np.concatenate([np.pad(burst, (0, gap)) for burst in bursts])
    return samples, np.tile(np.arange(len(bursts[0]) + gap) < len(bursts[0]), FRAMES), per_bit


def check(samples, on, per_bit, bits=FRAMES * PAYLOAD, frames=FRAMES):
    found = find_on_time(samples, bits, per_bit, frames)
    error_db = 10 * np.log10(found.power / np.mean(np.abs(samples[on]) ** 2))
    assert error_db == pytest.approx(0, abs=0.1)
    assert found.length == pytest.approx(np.count_nonzero(on), rel=0.03)


@pytest.mark.parametrize("modulate", MODULATIONS)
@pytest.mark.parametrize("overstated", [1, 2])
def test_a_stream_has_no_gaps_whatever_its_envelope(modulate, overstated, rng):
    samples = modulate(1 << 15, rng)
    per_bit = len(samples) / (1 << 15) / overstated
    check(samples, np.ones(len(samples), bool), per_bit, 1 << 15, frames=0)


@pytest.mark.parametrize("modulate", MODULATIONS)
@pytest.mark.parametrize("filler", FILLERS)
@pytest.mark.parametrize("dbc", [-40, -19, -10, -6, -3])
@pytest.mark.parametrize("in_bursts_too", [False, True])
def test_what_fills_the_gaps_does_not_dilute_the_power(modulate, filler, dbc, in_bursts_too, rng):
    samples, on, per_bit = packets(modulate, rng)
    leak = 10 ** (dbc / 20) * FILLERS[filler](len(samples), rng)
    check(samples + leak * (in_bursts_too | ~on), on, per_bit)


@pytest.mark.parametrize(
    ("modulate", "gap_bits"), [(bpsk, 6), (bpsk, 15), (audio_fsk, 8), (ofdm, 32), (ook, 64)]
)
def test_short_gaps_are_left_out(modulate, gap_bits, rng):
    check(*packets(modulate, rng, gap_bits))


@pytest.mark.parametrize("modulate", [bpsk, audio_fsk, ofdm])
@pytest.mark.parametrize("gains", [(1, 0.5), (1, 1, 1, 0.3), (1, 0.9, 0.7, 0.5)])
@pytest.mark.parametrize("payload", [PAYLOAD, PAYLOAD // 4])
def test_bursts_of_unequal_level_are_all_on(modulate, gains, payload, rng):
    check(*packets(modulate, rng, gains=gains), bits=FRAMES * payload)


@pytest.mark.parametrize("modulate", MODULATIONS)
@pytest.mark.parametrize("db", [-15, -3])
def test_a_quiet_lead_in_is_off(modulate, db, rng):
    data = modulate(1 << 14, rng)
    samples = np.r_[10 ** (db / 20) * modulate(1 << 14, rng), data]
    check(samples, np.arange(len(samples)) >= len(data), len(data) / (1 << 14), 1 << 14, 0)


@pytest.mark.parametrize("modulate", MODULATIONS)
@pytest.mark.parametrize("length", [1, 50])
@pytest.mark.parametrize("start", [100, -300])
def test_a_click_is_no_part_of_the_power(modulate, length, start, rng):
    samples, on, per_bit = packets(modulate, rng)
    samples[start : start + length], on[start : start + length] = 100, False
    check(samples, on, per_bit)


@pytest.mark.parametrize("modulate", [bpsk, ofdm])
@pytest.mark.parametrize("gap", [0, 999])
@pytest.mark.parametrize("db", [3, 6, 10])
def test_a_louder_preamble_is_on_and_so_are_its_data(modulate, gap, db, rng):
    preamble = 10 ** (db / 20) * modulate(128, rng)
    bursts = [np.pad(np.r_[preamble, modulate(PAYLOAD, rng)], (0, gap)) for _ in range(FRAMES)]
    samples = np.concatenate(bursts)
    on = np.tile(np.arange(len(bursts[0])) < len(bursts[0]) - gap, FRAMES)
    check(samples, on, len(preamble) / 128)


@pytest.mark.parametrize("modulate", [ook, qam256, ofdm])
@pytest.mark.parametrize(("db", "share"), [(0, 0.1), (0, 0.5), (0, 2.5), (3, 0.1), (3, 0.5)])
def test_a_steady_preamble_does_not_make_gaps_of_the_data_s_dips(modulate, db, share, rng):
    data = [modulate(PAYLOAD, rng) for _ in range(FRAMES)]
    carrier = np.full(round(share * len(data[0])), 10 ** (db / 20))
    samples = np.concatenate([np.r_[carrier, each, np.zeros(999)] for each in data])
    on = np.tile(np.arange(len(samples) // FRAMES) < len(carrier) + len(data[0]), FRAMES)
    check(samples, on, len(data[0]) / PAYLOAD)


def test_ramps_do_not_dilute_the_power(rng):
    ramp = np.linspace(0, 1, 200)
    burst = np.r_[ramp, bpsk(PAYLOAD, rng), ramp[::-1], np.zeros(500)]
    found = find_on_time(np.tile(burst, FRAMES), FRAMES * PAYLOAD, 2, FRAMES)
    assert found.power == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("frames", [0, FRAMES])
@pytest.mark.parametrize("silence", [0, 500])
def test_a_weak_level_that_only_a_low_bit_rate_would_need_is_refused(frames, silence, rng):
    filler = np.pad(np.full(4000, 0.3), (0, silence))
    samples = np.concatenate([np.r_[bpsk(PAYLOAD, rng), filler] for _ in range(FRAMES)])
    with pytest.raises(InputError, match="10 dB below them are data or gaps"):
        find_on_time(samples, FRAMES * PAYLOAD, 2.5, frames)


@pytest.mark.parametrize("filler", FILLERS)
@pytest.mark.parametrize("understated", [1.25, 3, 10])
def test_a_low_bit_rate_does_not_make_data_of_a_lead_in(filler, understated, rng):
    samples = np.r_[0.1 * FILLERS[filler](100_000, rng), bpsk(4096, rng)]
    with pytest.raises(InputError, match="dB below them are data or gaps"):
        find_on_time(samples, 4096, 2 * understated)


@pytest.mark.parametrize("leak", [0, 0.03])
def test_rare_bursts_are_not_taken_for_clicks(leak, rng):
    samples, _, per_bit = packets(bpsk, rng, gap_bits=60_000)
    assert find_on_time(samples + leak * 1j, FRAMES * PAYLOAD, per_bit).power == pytest.approx(
        1, abs=0.01
    )
    with pytest.raises(InputError, match="far too short for its data"):
        find_on_time(samples + leak * 1j, FRAMES * PAYLOAD, 100 * per_bit)


@pytest.mark.parametrize("modulate", [bpsk, ook, ofdm])
def test_a_stream_may_start_louder_and_drift(modulate, rng):
    data = modulate(1 << 14, rng)
    samples = np.r_[2 * modulate(1024, rng), data * np.linspace(1.1, 0.9, len(data))]
    check(samples, np.ones(len(samples), bool), len(data) / (1 << 14), 1 << 14, 0)
