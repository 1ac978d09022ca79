"""Modems of known curves, whose signals or bench files might mislead the Eb/N0 axis."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import signal, special
from scipy.io import wavfile

import bench
from bench.config.config import packaged_file
from dsp import InputError
from tests.procedures import test_receiver_tests as rf

RATE, SAMPLES_PER_BIT, PAYLOAD_BYTES = 1000, 2, 64
PREAMBLE = np.random.default_rng(7).integers(0, 2, 128)
FRAME_BITS = len(PREAMBLE) + 8 * PAYLOAD_BYTES


def modulate(bits):
    return np.repeat(2.0 * bits - 1, SAMPLES_PER_BIT) + 0j


def demodulate(samples):
    sums = np.convolve(samples.real, np.ones(SAMPLES_PER_BIT))
    return max((sums[phase::SAMPLES_PER_BIT] for phase in range(SAMPLES_PER_BIT)), key=np.var) > 0


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


def packet_transmitter(gap=lambda count: np.zeros(count), encode=bits_of, is_fixed=False):
    """Each frame is followed by a gap of twice its length. A fixed one drops a part frame."""

    def transmit(data):
        last = len(data) - PAYLOAD_BYTES if is_fixed else len(data) - 1
        parts = [np.zeros(0)]
        for start in range(0, last + 1, PAYLOAD_BYTES):
            parts.append(modulate(np.r_[PREAMBLE, encode(data[start : start + PAYLOAD_BYTES])]))
            parts.append(gap(2 * FRAME_BITS * SAMPLES_PER_BIT))
        return np.concatenate(parts)

    return transmit


def receive_packets(samples):
    preamble = modulate(PREAMBLE).real
    match = signal.fftconvolve(samples.real, preamble[::-1], "valid")
    starts, _ = signal.find_peaks(match, height=0.65 * match.max(), distance=100)
    sums = np.convolve(samples.real, np.ones(SAMPLES_PER_BIT), "valid")
    decided = (sums[start + len(preamble) :: SAMPLES_PER_BIT] > 0 for start in starts)
    return [np.packbits(bits[: 8 * PAYLOAD_BYTES]).tobytes() for bits in decided]


def with_parity(factor):
    """A systematic code that is longer than its data by this factor."""

    def encode(data):
        bits = bits_of(data) if isinstance(data, bytes) else data
        return np.r_[bits, (np.cumsum(bits[::-1]) % 2)[: round((factor - 1) * len(bits))]]

    return encode


def ideal_ber(ebn0_db):
    return special.erfc(np.sqrt(10 ** (ebn0_db / 10))) / 2


OWN = {"dut.sample_rate": RATE * SAMPLES_PER_BIT, "dut.bit_rate": RATE}
BITS = OWN | {"dut.transmit": modulate, "dut.receive": demodulate, "measure.bits": 100_000}
BITS |= {"measure.errors": 10_000}
FRAMES = OWN | {"dut.transmit": packet_transmitter(), "dut.receive": receive_packets}
FRAMES |= {"dut.data": "frames", "measure.frames": 400, "measure.errors": 400}
BRIEF = {"measure.frames": 20, "measure.bits": 20_000}
GAPS = {
    "silence": lambda count: np.zeros(count),
    "dc at -19 dBc": lambda count: np.full(count, 0.11j),
    "hum at -10 dBc": lambda count: 0.45j * np.sin(np.arange(count) / 6),
    "hiss at -6 dBc": lambda count: 0.5j * np.random.default_rng(count).normal(size=count),
    "a carrier at -1 dBc": lambda count: np.full(count, 0.89j),
}


with_frames = rf.with_frames


@pytest.fixture
def recorded(tmp_path):
    """The keys of the same DUT, with a recording of its transmitter in that one's place."""

    def record(keys):
        rng = np.random.default_rng(3)
        is_frames = "dut.data" in keys
        data = rng.bytes(20 * PAYLOAD_BYTES) if is_frames else rng.integers(0, 2, 20_000, np.uint8)
        keys["dut.transmit"](data).astype(np.complex64).tofile(tmp_path / "sent.cf32")
        (tmp_path / "sent.bin").write_bytes(bytes(data))
        others = {key: value for key, value in keys.items() if key != "dut.transmit"}
        return others | {"dut.recording": "sent.cf32", "dut.recording_data": "sent.bin"}

    return record


def check_frames(found, ebn0_db=7):
    (row,) = found.rows
    expected = 1 - (1 - ideal_ber(ebn0_db)) ** (8 * PAYLOAD_BYTES)
    assert row["fer"] == pytest.approx(expected, abs=0.08)  # about 0.2 dB


def check_bits(found, ebn0_db=4):
    (row,) = found.rows
    assert row["ber"] == pytest.approx(ideal_ber(ebn0_db), rel=4 / math.sqrt(row["errors"]))


@pytest.mark.parametrize("gap", GAPS)
def test_what_fills_the_gaps_changes_no_result(run, gap):
    found = run("ber-curve", FRAMES | {"dut.transmit": packet_transmitter(GAPS[gap])}, snr="7")
    check_frames(found)
    duty, rate = found.results["duty"], found.results["payload_rate"]
    assert duty.value == pytest.approx(1 / 3, rel=0.01)
    assert (rate.value, rate.unit) == (pytest.approx(800, rel=0.01), "b/s")


@pytest.mark.parametrize("is_fixed", [False, True])
def test_an_idle_carrier_at_full_power_is_overhead(run, is_fixed):
    transmit = packet_transmitter(lambda count: np.full(count, 1j), is_fixed=is_fixed)
    found = run("ber-curve", FRAMES | {"dut.transmit": transmit}, snr="7")
    check_frames(found)
    assert found.results["payload_rate"].value == pytest.approx(800 / 3, rel=0.01)


@pytest.mark.parametrize("gap", GAPS)
def test_the_gaps_of_a_recording_are_left_out(run, recorded, gap):
    check_frames(
        run(
            "ber-curve", recorded(FRAMES | {"dut.transmit": packet_transmitter(GAPS[gap])}), snr="7"
        )
    )


@pytest.mark.parametrize(
    "lead_in",
    [lambda count: np.full(count, 0.18j), lambda count: np.r_[100j, np.zeros(99)]],
    ids=["quiet", "click"],
)
def test_a_lead_in_is_no_part_of_the_power(run, lead_in):
    def transmit(bits):
        return np.r_[lead_in(SAMPLES_PER_BIT * len(bits)), modulate(bits)]

    check_bits(run("ber-curve", BITS | {"dut.transmit": transmit}, snr="4"))


def test_the_link_s_waveform_states_its_duty_and_the_rates_of_a_sweep(run):
    keys = {"link": {"scheme": "bpsk", "pulse": "rectangular", "samples_per_symbol": 2}}
    found = run(
        "ber-curve",
        keys | BRIEF | {"dut.receive": demodulate},
        snr="7",
        sweep="symbol_rate=1000,500",
    )
    assert found.results["duty"].value == 1
    assert found.results["payload_rate"].value == 500
    assert tuple(found.results["payload_rate"].interval) == (500, 1000)


@pytest.mark.parametrize("factor", [0.5, 1.14, 1.33, 2, 10])
@pytest.mark.parametrize("is_recorded", [False, True])
def test_a_wrong_rate_of_bits_is_refused(run, recorded, factor, is_recorded):
    with pytest.raises(InputError, match="the signal carries 1 kb/s"):
        run(
            "ber-curve",
            (recorded(BITS) if is_recorded else BITS) | {"dut.bit_rate": factor * RATE},
            snr="7",
        )


def test_a_rate_that_would_need_the_silence_too_is_refused_as_a_rate(run):
    keys = {"dut.transmit": lambda bits: np.pad(modulate(bits), 4 * len(bits))}
    with pytest.raises(InputError, match="the signal carries 1 kb/s"):
        run("ber-curve", BITS | keys | {"dut.bit_rate": RATE / 3}, snr="7")


@pytest.mark.parametrize("factor", [1.14, 1.25, 1.33, 2])
@pytest.mark.parametrize("kind", ["any length", "fixed length", "recording"])
def test_a_code_s_channel_rate_is_refused_and_its_data_rate_is_taken(run, recorded, factor, kind):
    transmit = packet_transmitter(encode=with_parity(factor), is_fixed=kind == "fixed length")
    keys = FRAMES | BRIEF | {"dut.transmit": transmit}
    keys = recorded(keys) if kind == "recording" else keys
    with pytest.raises(InputError, match=r"dut\.bit_rate is 1 kb/s, but the signal carries"):
        run("ber-curve", keys, snr="7")
    assert run("ber-curve", keys | {"dut.bit_rate": RATE / factor}, snr="7").rows


def test_a_long_preamble_is_told_from_the_rate(run):
    keys = BITS | {"dut.transmit": lambda bits: np.r_[np.full(60_000, 1j), modulate(bits)]}
    assert run("ber-curve", keys | BRIEF, snr="7").results["payload_rate"].value < RATE / 2
    with pytest.raises(InputError, match="the signal carries 1 kb/s"):
        run("ber-curve", keys | {"dut.bit_rate": 1.14 * RATE}, snr="7")


def test_a_stream_in_packets_may_state_its_line_rate(run):
    def transmit(bits):
        packets = np.split(bits, range(256, len(bits), 256))
        return modulate(np.concatenate([np.r_[PREAMBLE, each] for each in packets]))

    keys = BITS | BRIEF | {"dut.transmit": transmit}
    assert run("ber-curve", keys, snr="7").results["payload_rate"].value == pytest.approx(
        RATE / 1.5, rel=0.01
    )
    with pytest.raises(InputError, match="the signal carries"):
        run("ber-curve", keys | {"dut.bit_rate": 1.14 * RATE}, snr="7")


@pytest.mark.slow
@pytest.mark.parametrize("is_recorded", [False, True], ids=["padded", "long recording"])
def test_a_stream_in_whole_packets_may_state_its_line_rate(run, tmp_path, is_recorded):
    def transmit(bits):
        filler = np.random.default_rng(2).integers(0, 2, -len(bits) % 512)
        packets = np.r_[bits, filler].reshape(-1, 512)
        return modulate(np.concatenate([np.r_[PREAMBLE[:64], each] for each in packets]))

    keys = OWN | BRIEF | {"dut.receive": demodulate, "dut.transmit": transmit}
    if is_recorded:
        bits = np.random.default_rng(3).integers(0, 2, 64 * 512, np.uint8)
        bits.tofile(tmp_path / "data.bin")
        np.save(tmp_path / "signal.npy", keys.pop("dut.transmit")(bits))
        keys |= {"dut.recording": "signal.npy", "dut.recording_data": "data.bin"}
    assert run("ber-curve", keys, snr="7").results["payload_rate"].value < 0.9 * RATE
    with pytest.raises(InputError, match="the signal carries"):
        run("ber-curve", keys | {"dut.bit_rate": 1.14 * RATE}, snr="7")


def test_start_and_stop_bits_are_overhead(run):
    def characters(data):
        return np.pad(
            bits_of(data).reshape(-1, 8), [(0, 0), (1, 1)], constant_values=(0, 1)
        ).ravel()

    keys = FRAMES | BRIEF | {"dut.transmit": packet_transmitter(encode=characters)}
    assert run("ber-curve", keys, snr="7").rows
    with pytest.raises(InputError, match="the signal carries 800 b/s"):
        run(
            "ber-curve", keys | {"dut.bit_rate": 1.1 * RATE}, snr="7"
        )  # as if there were two stop bits


def test_on_off_keying_keeps_its_spaces(run):
    transmit = packet_transmitter(lambda count: np.full(count, -1))
    found = run(
        "ber-curve", FRAMES | BRIEF | {"dut.transmit": lambda data: transmit(data) + 1}, snr="7"
    )
    assert found.results["duty"].value == pytest.approx(1 / 3, rel=0.05)


@pytest.mark.parametrize("leak", [0, 0.1])
def test_on_off_keying_may_send_a_frame_s_number_as_silence(run, leak):
    def transmit(data):
        frames = np.pad(bits_of(data).reshape(-1, 128), [(0, 0), (8, 0)], constant_values=1)
        return np.repeat(np.pad(frames, [(0, 0), (0, 400)]), SAMPLES_PER_BIT) + leak * 1j

    found = run(
        "ber-curve", FRAMES | BRIEF | {"dut.transmit": transmit, "dut.frames.bytes": 16}, snr="7"
    )
    assert 96 / 536 < found.results["duty"].value < 136 / 536


def test_a_stream_may_be_padded_to_long_blocks_with_what_looks_like_data(run):
    def transmit(bits):
        return modulate(np.r_[bits, np.random.default_rng(1).integers(0, 2, -len(bits) % 8160)])

    keys = BITS | BRIEF | {"dut.transmit": transmit}
    check_bits(run("ber-curve", keys, snr="4"))
    with pytest.raises(InputError, match="the signal carries"):
        run("ber-curve", keys | {"dut.bit_rate": 1.1 * RATE}, snr="7")


@pytest.mark.parametrize("factor", [0.1, 1 / 3, 0.8])
def test_a_low_bit_rate_does_not_make_data_of_a_leak(run, factor):
    keys = FRAMES | BRIEF | {"dut.transmit": packet_transmitter(GAPS["dc at -19 dBc"])}
    with pytest.raises(InputError, match=r"data or gaps|the signal carries 800 b/s"):
        run("ber-curve", keys | {"dut.bit_rate": factor * 800}, snr="7")


@pytest.mark.slow
@pytest.mark.parametrize("is_recorded", [False, True])
def test_a_played_signal_has_the_same_axis(run, tmp_path, is_recorded):
    cycle = np.sin(2 * np.pi * np.arange(8) / 8)

    def transmit(bits):
        burst = np.outer(2.0 * bits - 1, cycle).ravel()
        return np.r_[burst, 0.1 * np.sin(np.arange(len(burst)) / 150)]  # hum at -20 dBc

    def receive(samples):
        sums = np.correlate(samples, cycle)
        return max((sums[phase::8] for phase in range(8)), key=np.var) > 0

    keys = {"instruments.generator": {"driver": "sound-card", "options": {"loopback": 2}}}
    keys |= {"dut.receive": receive, "dut.sample_rate": 48000, "dut.bit_rate": 6000}
    keys |= {"measure.bits": 20_000, "measure.errors": 10_000}
    if is_recorded:
        bits = np.random.default_rng(3).integers(0, 2, 10_000, np.uint8)
        wavfile.write(tmp_path / "sent.wav", 48000, transmit(bits).astype(np.float32))
        bits.tofile(tmp_path / "sent.bin")
        keys |= {"dut.recording": "sent.wav", "dut.recording_data": "sent.bin"}
    else:
        keys["dut.transmit"] = transmit
    check_bits(found := run("ber-curve", keys, snr="4"))
    assert found.results["duty"].value == pytest.approx(0.5, rel=0.01)
    with pytest.raises(InputError, match="the signal carries 6 kb/s"):
        run("ber-curve", keys | {"dut.bit_rate": 7500}, snr="7")


@pytest.mark.slow
@pytest.mark.parametrize("is_recorded", [False, True])
def test_a_leak_does_not_dilute_the_level_of_an_rf_generator(with_frames, tmp_path, is_recorded):
    def transmit(data):
        samples = rf.send_frames(data)
        return np.where(samples == 0, 0.07j, samples).astype(np.complex64)

    keys = {"dut.transmit": transmit}
    if is_recorded:
        data = np.random.default_rng(3).bytes(100 * 32)
        transmit(data).tofile(tmp_path / "sent.cf32")
        (tmp_path / "sent.bin").write_bytes(data)
        keys = {"dut.transmit": None, "dut.recording": "sent.cf32"}
        keys |= {"dut.recording_data": "sent.bin"}
    found = with_frames("sensitivity", keys, generator="rs-smbv").results
    assert found["sensitivity_dbm"].value == pytest.approx(rf.FRAME_SENSITIVITY_DBM, abs=0.4)
    assert found["duty"].value == pytest.approx(0.5, rel=0.01)
    with pytest.raises(InputError, match="the signal carries 1 Mb/s"):
        with_frames("sensitivity", keys | {"dut.bit_rate": 1.25e6}, generator="rs-smbv")


@pytest.mark.parametrize("theory", [{}, {"dut.theory": "none"}])
def test_the_packaged_link_gives_way_to_a_dut_s_own_signal(run, theory):
    found = run("ber-curve", BITS | theory, packaged_file().read_text(encoding="utf-8"), snr="4")
    check_bits(found)
    assert "ber_predicted" not in found.rows[0] and found.rows[0]["ebn0_db"] == 4


@pytest.mark.parametrize("theory", ["link", "none"])
@pytest.mark.parametrize(
    "link", [{"link.scheme": "bpsk"}, {"link.rolloff": 0.2}, {"link.bit_rate": RATE}]
)
def test_a_link_that_is_not_the_dut_s_is_refused(run, theory, link):
    with pytest.raises(InputError, match=r"the \[link\] is a leftover"):
        run(
            "ber-curve",
            BITS | link | {"dut.theory": theory},
            packaged_file().read_text(encoding="utf-8"),
            snr="7",
        )


def test_the_packaged_link_lends_a_dut_no_bit_rate(run):
    keys = {key: value for key, value in BITS.items() if key != "dut.bit_rate"}
    with pytest.raises(InputError, match=r"dut\.bit_rate is missing.* carries 1 kb/s"):
        run("ber-curve", keys, packaged_file().read_text(encoding="utf-8"), snr="7")


def test_a_function_s_complex_samples_may_fade_with_no_sample_format(run):
    link = {"scheme": "bpsk", "symbol_rate": RATE, "channel": [{"kind": "rayleigh", "doppler": 5}]}
    keys = BITS | BRIEF | {"link": link}
    assert run("ber-curve", keys, snr="7").rows[0]["ber_predicted"] > 0.01
    with pytest.raises(InputError, match="own real samples"):
        run("ber-curve", keys | {"dut.transmit": lambda bits: modulate(bits).real}, snr="7")


@pytest.mark.parametrize("sample_rate", [48e6, 48e9])
@pytest.mark.parametrize("source", ["transmitter", "recording", "link"])
def test_a_huge_sample_rate_is_refused_before_memory_is_taken(run, recorded, sample_rate, source):
    link = {"link.scheme": "bpsk", "link.symbol_rate": RATE, "dut.receive": demodulate}
    keys = {"transmitter": BITS, "recording": recorded(BITS), "link": link}[source]
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"dut\.sample_rate: at 48 .Hz"):
            run("ber-curve", keys | {"dut.sample_rate": sample_rate}, snr="7")
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("gap", ["silence", "dc at -19 dBc"])
def test_a_run_of_an_earlier_version_resumes_only_if_its_axis_was_right(run, tmp_path, gap):
    def receive(samples):
        if not (tmp_path / "plugged in").exists() and bench.open_run("cut").rows:
            raise RuntimeError("unplugged")
        return receive_packets(samples)

    functions = {"dut.transmit": packet_transmitter(GAPS[gap]), "dut.receive": receive}
    with pytest.raises(Exception, match="unplugged"):
        run("ber-curve", FRAMES | BRIEF | functions, snr="6,7", out="cut")
    (tmp_path / "plugged in").touch()
    (tmp_path / "cut" / "axis.npz").unlink()  # which that version did not write
    if gap == "silence":
        assert len(bench.resume("cut", overrides=functions).rows) == 2
    else:
        with pytest.raises(InputError, match=r"4\.7 dB too low; start a new run"):
            bench.resume("cut", overrides=functions)
