"""Acquisition, on modems whose starts and false frames are known."""

import itertools
import math
import sys

import numpy as np
import pytest
from scipy import stats

import bench
from dsp.codes import decode
from dsp.errors import InputError
from dsp.link import Link
from instruments.errors import InstrumentError
from procedures.judging.acquisition import false_rate_interval
from tests.procedures import sync_word_modem as modem
from tests.procedures.sync_word_modem import BIT_RATE, GAP, PERIOD, SAMPLE_RATE, Packets, Stream

PROBABILITY, TIME, FALSE = "acquisition_probability", "acquisition_time_s", "false_frames_per_hour"
CARD = {"instruments.generator": {"driver": "sound-card", "options": {"loopback": 2}}}
FIRST_FRAME_S = (PERIOD - GAP) / SAMPLE_RATE
SYNC_AT_1_PERCENT_DB = 10 * math.log10(modem.PER_BIT * stats.norm.isf(0.01) ** 2 / 2)


def packet_keys(dut, snr=20, **options):
    keys = {
        "dut": {"transmit": dut.transmit, "receive": dut.receive, "data": "frames"},
        "dut.frames.bytes": modem.BYTES,
        "dut.bit_rate": BIT_RATE,
        "dut.sample_rate": SAMPLE_RATE,
        "measure.axis": "ebn0",
        # A sync word of one sample a bit cannot be delayed by a part of a sample.
        "procedure.acquisition": {"bursts": 40, "noise_time": 0, "random_phase": False} | options,
    }
    keys |= {f"dut.{key}": value for key, value in keys.pop("dut").items()}
    return keys | ({"measure.snr": snr} if snr else {})


def stream_keys(dut, **options):
    return {
        "dut.transmit": dut.transmit,
        "dut.receive": dut.receive,
        "dut.bit_rate": BIT_RATE,
        "dut.sample_rate": 2 * BIT_RATE,
        "measure": {"axis": "ebn0", "snr": 14},
        "procedure.acquisition": {"bursts": 40} | options,
    }


def program_keys(how):
    keys = packet_keys(Packets(), bursts=1, noise_time=10)
    command = [sys.executable, modem.__file__, how]
    return keys | {"dut.receive": command, "dut.sample_format": "f32"}


@pytest.fixture
def acquire(tmp_path, no_figures):
    def run(keys, **limits):
        (file := tmp_path / "bench.toml").touch()
        keys = keys | {f"limits.{key}": value for key, value in limits.items()}
        out = tmp_path / f"run{len(list(tmp_path.iterdir()))}"
        return bench.run("acquisition", file, out=out, overrides=keys, seed=1)

    return run


@pytest.mark.slow
@pytest.mark.parametrize(("allowed", "bursts"), [(0, 600), (2, 2000)])
def test_a_sync_word_is_missed_as_the_binomial_law_says(acquire, allowed, bursts):
    run = acquire(packet_keys(Packets(allowed), SYNC_AT_1_PERCENT_DB, bursts=bursts))
    missed = round(bursts * (1 - run.results[PROBABILITY].value))
    least, most = stats.binom.interval(0.999, bursts, stats.binom.sf(allowed, 32, 0.01))
    assert 0 < least <= missed <= most


def test_noise_matches_a_sync_word_as_the_binomial_law_says(acquire):
    run = acquire(packet_keys(Packets(5), bursts=1, noise_time=300))
    expected = 300 * SAMPLE_RATE * stats.binom.cdf(5, 32, 0.5)
    least, most = stats.poisson.interval(0.999, expected)
    assert least <= run.results[FALSE].value * 300 / 3600 <= most


def test_a_sound_receiver_passes_3_db_above_its_threshold_with_a_bound(acquire):
    keys = packet_keys(Packets(0), None, bursts=None, noise_time=None)
    limits = {f"min_{PROBABILITY}": 0.9, f"max_{TIME}": 0.1, f"max_{FALSE}": 30}
    run = acquire(keys | {"measure.precision_db": 0.5}, **limits)
    results = run.results
    assert run.verdict == "pass"
    above_db = results["working_ebn0_db"].value - results["required_db"].value
    assert above_db == pytest.approx(3, abs=0.01)
    assert results[TIME].value == pytest.approx(FIRST_FRAME_S, abs=1e-3)
    hours = sum(row.get("noise_s") or 0 for row in run.rows) / 3600
    assert results[FALSE].value == pytest.approx(3 / hours, rel=0.01)
    assert results[FALSE].interval == (0, results[FALSE].value)
    assert "upper bound" in results[FALSE].note


def test_too_little_noise_cannot_show_a_limit(acquire):
    run = acquire(packet_keys(Packets(1), bursts=1, noise_time=10), **{f"max_{FALSE}": 100})
    assert run.verdict == "inconclusive"


@pytest.mark.parametrize("skip", [0, 20])
def test_a_slow_start_is_measured_whatever_is_skipped(acquire, skip):
    keys = packet_keys(Packets(first_lost=12)) | {"dut.skip": skip}
    run = acquire(keys, **{f"max_{TIME}": 1.5})
    assert run.results[PROBABILITY].value == 0
    time = FIRST_FRAME_S + 12 * PERIOD / SAMPLE_RATE
    assert (run.results[TIME].value, run.verdict) == (pytest.approx(time, abs=1e-3), "pass")


@pytest.mark.slow
def test_the_noise_before_a_burst_does_not_hide_a_blind_start(acquire):
    blind = Packets(blind_samples=400)
    assert acquire(packet_keys(blind), **{f"min_{PROBABILITY}": 0.9}).verdict == "fail"
    assert acquire(packet_keys(blind, warm_up=0.05)).results[PROBABILITY].value == 1


@pytest.mark.parametrize(
    "keys",
    [
        {"link.channel": [{"kind": "delay", "time": 0.3}]},
        {"dut.transmit": lambda data: np.pad(Packets().transmit(data), (3000, 0))},
    ],
    ids=["channel", "silence"],
)
def test_nothing_else_before_a_burst_hides_a_blind_start(acquire, keys):
    blind = Packets(blind_samples=1024)  # the noise before a burst is never so long
    run = acquire(packet_keys(blind, bursts=5) | keys)
    assert run.results[PROBABILITY].value == 0


def link_keys(receive, **link):
    return {
        "dut": {"receive": receive, "sample_format": "cf32"},
        "link": {"scheme": "bpsk", "symbol_rate": 1000, "samples_per_symbol": 4} | link,
        "measure": {"snr": 40, "frames": 20, "bits": 5000},
        "procedure.acquisition": {"bursts": 5, "noise_time": 0, "random_phase": False},
    }


def test_a_filter_s_tail_does_not_hide_a_blind_start(acquire):
    def receive(samples):
        return max((samples.real[1000 + phase :: 4] for phase in range(4)), key=np.var) > 0

    # The signal comes within 128 symbols, and the receiver wakes after 250.
    assert 0.122 <= acquire(link_keys(receive, rolloff=0.02)).results[TIME].value <= 0.25


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "symbols"),
    [
        ({"kind": "reed-solomon", "n": 96, "k": 80, "depth": 2}, 8 * 96 * 2),
        ({"kind": "convolutional"}, 2 * (128 + 6)),
        ({"kind": "convolutional", "interleaver": [20, 30]}, 600),
    ],
)
def test_a_coded_frame_ends_with_the_last_symbol_that_it_needs(acquire, code, symbols):
    codes = Link(scheme="bpsk", code=[code]).code

    def receive(samples):
        on = np.flatnonzero(abs(samples) > 0.5)
        if not len(on) or len(on) < np.ptp(on):
            return []
        data = np.packbits(decode(codes, -samples.real[on[2::4]]))
        return [frame.tobytes() for frame in data[: len(data) // 16 * 16].reshape(-1, 16)]

    keys = link_keys(receive, pulse="rectangular", code=[code])
    keys["dut"] |= {"data": "frames", "frames": {"bytes": 16}}
    results = acquire(keys).results
    assert results[TIME].value == pytest.approx(symbols / 1000)
    assert results["false_frames"].value == 0  # though the last word's padding comes out too


def test_a_frame_s_time_has_its_preamble_and_not_the_burst_s_postamble(acquire):
    dut, tone = Packets(has_gaps=False), np.tile([1.0, -1.0], 400)
    keys = packet_keys(dut, bursts=5)
    keys["dut.transmit"] = lambda data: np.r_[tone, dut.transmit(data), tone, tone]
    time = len(tone) / SAMPLE_RATE + FIRST_FRAME_S
    assert acquire(keys).results[TIME].value == pytest.approx(time, abs=1e-3)


def test_bursts_that_never_acquire_rank_as_the_slowest(acquire):
    run = acquire(packet_keys(Packets(deaf_share=0.35), bursts=100), **{f"max_{TIME}": 0.2})
    assert (run.results[TIME].value, run.verdict) == (math.inf, "fail")


@pytest.mark.slow
def test_a_stream_s_time_has_its_preamble_and_not_its_postamble(acquire):
    run = acquire(stream_keys(Stream(settling=500)) | {"dut.skip": 2000})
    assert run.results[TIME].value == pytest.approx(0.7, abs=0.02)
    assert run.results[PROBABILITY].value == 1
    late = acquire(stream_keys(Stream(settling=500), within=0.6), **{f"min_{PROBABILITY}": 0.5})
    assert (late.results[PROBABILITY].value, late.verdict) == (0, "fail")


@pytest.mark.slow
def test_bursts_come_at_random_phases(acquire):
    run = acquire(stream_keys(Stream(finds_phase=False), bursts=100))
    assert 0.5 < run.results[PROBABILITY].value < 0.95
    assert "inverted or rotated" in run.results[PROBABILITY].note


@pytest.mark.parametrize("has_gaps", [True, False])
def test_a_recording_s_interval_holds_the_true_time(acquire, tmp_path, has_gaps):
    dut, data = Packets(first_lost=2, has_gaps=has_gaps), np.random.default_rng(1).bytes(8 * 30)
    preamble = np.tile([1.0, -1.0], 500)
    np.r_[preamble, dut.transmit(data)].astype(np.float32).tofile(tmp_path / "signal.f32")
    (tmp_path / "data").write_bytes(data)
    files = {"dut.recording": "signal.f32", "dut.recording_data": "data"}
    keys = packet_keys(dut) | {key: str(tmp_path / name) for key, name in files.items()}
    del keys["dut.transmit"]
    low, high = acquire(keys | {"dut.sample_format": "f32"}).results[TIME].interval
    time = FIRST_FRAME_S + (len(preamble) + 2 * (PERIOD - GAP * (not has_gaps))) / SAMPLE_RATE
    assert low - 1e-3 <= time <= high + 1e-3
    assert high - low < (1e-3 if has_gaps else 0.3)


def test_each_burst_is_timed_by_its_own_gaps(acquire):
    def transmit(data):
        return np.insert(Packets().transmit(data), PERIOD, np.zeros(4 * data[-1]))

    keys = packet_keys(Packets(first_lost=1), bursts=100) | {"dut.transmit": transmit}
    low, high = acquire(keys).results[TIME].interval
    assert low < FIRST_FRAME_S + (PERIOD + 4 * 230) / SAMPLE_RATE < high < low + 0.025


def test_a_function_that_stays_warm_is_refused(acquire):
    calls = []

    def receive(samples):
        calls.append(frames := Packets().receive(samples))
        return frames if any(calls[:-1]) else frames[3:]

    with pytest.raises(InputError, match="keeps its state"):
        acquire(packet_keys(Packets()) | {"dut.receive": receive})


def test_a_function_that_noise_warms_for_good_is_refused(acquire):
    receivers = itertools.chain([Packets(blind_samples=120)], itertools.repeat(Packets()))
    keys = packet_keys(Packets()) | {"dut.receive": lambda given: next(receivers).receive(given)}
    with pytest.raises(InputError, match="keeps its state"):
        acquire(keys)


def test_a_function_that_loses_lock_in_noise_is_cold_for_each_burst(acquire):
    calls = [[]]

    def receive(samples):
        calls.append(frames := Packets().receive(samples))
        return frames if calls[-2] else frames[3:]

    assert (
        acquire(packet_keys(Packets()) | {"dut.receive": receive}).results[PROBABILITY].value == 0
    )


@pytest.mark.slow
def test_false_frames_withhold_a_pass_unless_their_rate_is_allowed(acquire):
    keys, limit = packet_keys(Packets(5), noise_time=60), {f"max_{TIME}": 0.1}
    assert acquire(keys, **limit).verdict == "inconclusive"
    assert acquire(keys, **limit, **{f"max_{FALSE}": 4000}).verdict == "pass"
    assert acquire(keys, **limit, **{f"max_{FALSE}": 400}).verdict == "fail"


def test_a_dut_that_dies_in_noise_earns_no_bound(acquire):
    keys = packet_keys(Packets(), bursts=1, noise_time=200) | {"measure.frames": 20}
    keys["dut.receive"] = lambda samples: Packets().receive(samples[:40_000])
    run = acquire(keys, **{f"max_{FALSE}": 1000})
    assert run.verdict == "inconclusive" and math.isnan(run.results[FALSE].value)


@pytest.mark.slow
def test_a_program_s_log_and_its_status_for_no_frame_are_no_false_frames(acquire):
    assert "none came" in acquire(program_keys("fails with no frame")).results[FALSE].note


@pytest.mark.slow
def test_a_program_that_fails_in_noise_earns_no_bound(acquire):
    with pytest.raises(InstrumentError, match="status 3"):
        acquire(program_keys("fails in long noise"))


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ({f"min_{PROBABILITY}": 0.999999}, "10,000,000 bursts"),
        ({f"min_{PROBABILITY}": 1}, "no count can show"),
        ({f"max_{FALSE}": 1e-4}, "60,000.0 h of noise"),
        ({f"max_{FALSE}": 0}, "no time of noise"),
    ],
)
def test_a_limit_that_cannot_be_shown_is_refused_before_any_count(acquire, limit, message):
    keys = packet_keys(Packets(), bursts=None, noise_time=None)
    with pytest.raises(InputError, match=message):
        acquire(keys | {"dut.receive": lambda samples: 1 / 0}, **limit)


def test_a_stream_has_no_false_frames_to_limit(acquire):
    with pytest.raises(InputError, match="no frames"):
        acquire(stream_keys(Stream()), **{f"max_{FALSE}": 1})


@pytest.mark.slow
def test_a_dut_at_its_port_gets_its_bursts_through_a_sound_card(acquire):
    keys = CARD | {
        "link": {"scheme": "qpsk", "symbol_rate": 9600, "rolloff": 0.35, "carrier": 9000},
        "dut": {"port": "COM3", "data": "bytes"},
        "measure": {"axis": "ebn0", "snr": 12, "bits": 20_000},
        "procedure.acquisition": {"bursts": 6, "silence": 0.01},
    }
    run = acquire(keys, **{f"min_{PROBABILITY}": 0.5})
    assert (run.verdict, run.simulated) == ("pass", True)
    assert "0.01 s of silence" in run.results["working_ebn0_db"].note


@pytest.mark.parametrize("through", [{}, pytest.param(CARD, marks=pytest.mark.slow)])
def test_noise_alone_is_fresh_and_as_strong_as_beside_the_signal(acquire, through):
    alone, beside = [], []

    def receive(samples):
        frames = Packets(0).receive(samples)
        if frames and alone:
            beside.append(samples[-4000:])
        elif not frames and len(samples) > 7 * SAMPLE_RATE:
            alone.append(samples)
        return frames

    keys = packet_keys(Packets(), bursts=2, noise_time=16) | {"measure.frames": 20}
    acquire(keys | through | {"dut.receive": receive})
    first, second = alone[0], alone[-1]
    assert second.std() == pytest.approx(beside[0].std(), rel=0.05)
    assert abs(np.corrcoef(first[:50_000], second[:50_000])[0, 1]) < 0.03


def test_a_repeating_pattern_is_refused(acquire):
    with pytest.raises(InputError, match="repeats a pattern"):
        acquire({})


@pytest.mark.slow
def test_a_resumed_run_gives_what_a_whole_one_does(acquire, monkeypatch, tmp_path):
    dut = Packets(4, deaf_share=0.05)
    keys = packet_keys(dut, noise_time=100)
    whole = acquire(keys)
    with monkeypatch.context() as patch:
        patch.setattr("procedures.acquisition._send_noise", interrupt)
        with pytest.raises(KeyboardInterrupt):
            acquire(keys)
    functions = {"dut.transmit": dut.transmit, "dut.receive": dut.receive}
    resumed = bench.resume(max(tmp_path.glob("run*")), overrides=functions)
    for name in PROBABILITY, TIME, FALSE:
        assert resumed.results[name] == whole.results[name]


def interrupt(*arguments):
    raise KeyboardInterrupt


@pytest.mark.parametrize(("events", "size"), [(3.3, 1), (30, 1), (30, 8), (300, 3)])
def test_the_interval_of_false_frames_covers_even_if_they_come_in_clusters(events, size):
    draws = size * np.random.default_rng(1).poisson(events / 10, (500, 10)).astype(float)
    intervals = (false_rate_interval(frames, 3600, 0.95) for frames in draws)
    assert np.mean([low <= events * size <= high for low, high in intervals]) >= 0.92
