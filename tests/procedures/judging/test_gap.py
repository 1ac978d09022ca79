"""Modems whose gaps follow from the textbook, with signals and bench files that might mislead."""

import math

import numpy as np
import pytest
from scipy import signal, special

from bench.execution.replay import replay_run
from dsp import InputError, Link
from dsp.codes import decode, encode
from dsp.rates.best_possible import best_frame_ebn0_db, capacity_ebn0_db

RATE, PAYLOAD_BITS = 1000, 256
PREAMBLE = np.random.default_rng(7).integers(0, 2, 128)
BAND = 1.268 * RATE  # holds 99 % of a raised cosine with a roll-off of 0.5
BPSK_DB = 10 * math.log10(special.erfcinv(2e-2) ** 2)  # for a BER of 0.01
STREAM_GAP_DB = BPSK_DB - capacity_ebn0_db(RATE / 2 / BAND, 1e-2)
PARTS = "gap_from_overhead_db", "gap_from_modulation_db", "gap_from_implementation_db"


class Modem:
    """Ideal BPSK, with root-raised-cosine pulses. Each burst starts with the preamble."""

    def __init__(self, sps=2, carrier=0, offset=0, silence=100):
        self.sps, self.carrier, self.offset, self.silence = sps, carrier, offset, silence
        hertz = np.abs(np.fft.fftfreq(16 * sps, 1 / sps))
        response = np.cos(np.pi * np.clip(hertz - 0.25, 0, 0.5))
        self.pulse = np.fft.fftshift(np.fft.ifft(response).real) * sps

    def shaped(self, bits):
        return signal.upfirdn(self.pulse, 2.0 * np.r_[PREAMBLE, bits] - 1, self.sps)

    def turning(self, length):
        return np.exp(2j * np.pi * self.carrier / (RATE * self.sps) * np.arange(length))

    def on_air(self, baseband):
        samples = baseband * self.turning(len(baseband))
        return (samples.real if self.carrier else samples) + self.offset

    def send_bits(self, bits):
        return self.on_air(self.shaped(bits))

    def send_frames(self, data):
        step, silence = PAYLOAD_BITS // 8, np.zeros(self.silence * self.sps)
        frames = [np.frombuffer(data[at : at + step], np.uint8) for at in range(0, len(data), step)]
        bursts = [np.r_[self.shaped(np.unpackbits(frame)), silence] for frame in frames]
        return self.on_air(np.concatenate(bursts))

    def bursts(self, samples):
        samples = samples - samples.mean() * bool(self.offset)
        turned = samples * self.turning(len(samples)).conj()
        filtered = signal.fftconvolve(turned, self.pulse)
        pattern = signal.upfirdn([1], 2.0 * PREAMBLE - 1, self.sps)
        match = signal.fftconvolve(filtered, pattern[::-1], "valid")
        starts, _ = signal.find_peaks(abs(match), 0.7 * abs(match).max(), distance=50 * self.sps)
        if self.carrier:  # the noise before the signal turns its phase
            filtered = filtered * np.conj(1j ** np.round(np.angle(match[starts[0]]) / (np.pi / 2)))
        return [filtered[at + len(PREAMBLE) * self.sps :: self.sps].real > 0 for at in starts]

    def receive_bits(self, samples):
        return self.bursts(samples)[0]

    def receive_frames(self, samples):
        return [np.packbits(bits[:PAYLOAD_BITS]).tobytes() for bits in self.bursts(samples)]

    def stream(self):
        keys = {"dut.transmit": self.send_bits, "dut.receive": self.receive_bits}
        keys |= {"dut.sample_rate": RATE * self.sps, "dut.bit_rate": RATE, "measure.axis": "ebn0"}
        keys |= {"measure.snr": "4,5", "measure.bits": 50_000, "measure.errors": 10_000}
        return keys | {"limits.target": 1e-2}

    def packets(self):
        keys = {"dut.transmit": self.send_frames, "dut.receive": self.receive_frames}
        keys |= {"dut.data": "frames", "dut.frames.bytes": PAYLOAD_BITS // 8}
        keys |= {"measure.snr": "5.5,7.5", "measure.frames": 100, "limits.target": 0.3}
        return self.stream() | keys


def value(done, name):
    return done.results[name].value


def above_required(done, name):
    """A figure's distance from the required SNR, which the count's own chance does not move."""
    return value(done, name) - value(done, "required_db")


@pytest.mark.parametrize(
    ("modem", "keys"),
    [
        (Modem(), {}),
        (Modem(sps=8), {}),
        (Modem(sps=4, carrier=RATE), {}),
        (Modem(offset=0.5 + 0.5j), {"measure.snr": "5.5,6.5"}),
        (Modem(sps=4, carrier=RATE, offset=0.3), {"measure.snr": "4.5,5.5"}),
        (Modem(), {"dut.bit_rate": 0.96 * RATE}),
        (Modem(), {"measure.axis": "snr", "measure.noise_bandwidth": 1e4, "measure.snr": "-6,-5"}),
    ],
    ids=["plain", "oversampled", "real", "dc", "real with dc", "a low bit rate", "an SNR"],
)
def test_a_stream_s_gap_is_the_same_however_it_is_sampled_or_described(run, modem, keys):
    done = run("ber-curve", modem.stream() | keys, seed=1)
    assert value(done, "required_payload_db") == pytest.approx(BPSK_DB, abs=0.25)
    limit_db = value(done, "required_payload_db") - value(done, "gap_db")
    assert limit_db == pytest.approx(BPSK_DB - STREAM_GAP_DB, abs=0.02)
    parts = value(done, "gap_from_overhead_db") + value(done, "gap_from_modem_db")
    assert parts == pytest.approx(value(done, "gap_db"))


@pytest.mark.parametrize(("silence", "offset"), [(30, 0), (1000, 0), (1000, 0.1j)])
def test_a_frame_s_payload_pays_for_its_preamble_and_not_for_silence(run, silence, offset):
    done = run("ber-curve", Modem(silence=silence, offset=offset).packets(), seed=1)
    symbols = PAYLOAD_BITS + len(PREAMBLE)
    overhead_db = 10 * math.log10(symbols / PAYLOAD_BITS)
    payload_db = overhead_db - 10 * math.log10(1 + abs(offset) ** 2)
    best_db = best_frame_ebn0_db(PAYLOAD_BITS, 2 * BAND * symbols / RATE, 0.3)
    assert value(done, "gap_from_overhead_db") == pytest.approx(overhead_db, abs=0.03)
    assert above_required(done, "required_payload_db") == pytest.approx(payload_db, abs=0.03)
    assert above_required(done, "gap_db") == pytest.approx(payload_db - best_db, abs=0.03)
    line = done.arrays("best_possible")
    drawn_db = np.interp(0.3, line["fer"], line["level_db"])
    assert drawn_db == pytest.approx(-above_required(done, "gap_db"), abs=0.01)


def test_what_is_sent_between_the_frames_is_paid_for(run):
    modem = Modem(silence=400)

    def with_filler(data):
        samples = modem.send_frames(data)
        return np.where(samples, samples, 0.3j * (-1.0) ** (np.arange(len(samples)) // 4))

    done = run("ber-curve", modem.packets() | {"dut.transmit": with_filler}, seed=1)
    energy_db = 10 * math.log10((384 + 400 * 0.3**2) / PAYLOAD_BITS)
    assert above_required(done, "required_payload_db") == pytest.approx(energy_db, abs=0.03)


def test_a_theory_splits_the_gap_into_parts_that_add_up(run):
    link = {"link.scheme": "bpsk", "link.symbol_rate": RATE, "link.rolloff": 0.5}
    done = run("ber-curve", Modem().stream() | link, seed=1)
    assert sum(value(done, part) for part in PARTS) == pytest.approx(value(done, "gap_db"))
    expected = 0, STREAM_GAP_DB, done.loss_db
    assert [value(done, part) for part in PARTS] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    ("limits", "verdict"),
    [
        ({"limits.max_gap_db": STREAM_GAP_DB + 0.5}, "pass"),
        ({"limits.max_gap_db": STREAM_GAP_DB - 0.5}, "fail"),
        ({"limits.max_required_payload_db": BPSK_DB - 0.5}, "fail"),
        ({"limits.max_gap_db": STREAM_GAP_DB + 0.5, "measure.snr": "1,2"}, "inconclusive"),
        (
            {"limits.max_gap_db": STREAM_GAP_DB + 0.5, "limits.guard_band": True}
            | {"uncertainty.terms": {"level": {"db": 1, "distribution": "normal"}}},
            "inconclusive",
        ),
    ],
)
def test_the_gap_is_held_to_its_limit(run, limits, verdict):
    assert run("ber-curve", Modem().stream() | limits, seed=1).verdict == verdict


def test_a_limit_on_the_gap_needs_a_target(run):
    with pytest.raises(InputError, match=r"max_gap_db.*needs limits\.target"):
        run("ber-curve", Modem().stream() | {"limits.target": None, "limits.max_gap_db": 9})


@pytest.mark.parametrize(
    ("channel", "fails"), [([], True), ([{"kind": "tone", "ci_db": 60, "offset": 100}], False)]
)
def test_a_dut_far_beyond_the_limit_fails_only_where_that_limit_holds(run, channel, fails):
    """It claims 6 bits in each real sample, and peeks at them; its errors follow the noise."""
    sent = []

    def transmit(bits):
        sent.append(bits)
        return np.random.default_rng(len(bits)).choice([-1.0, 1.0], len(bits) // 6)

    def receive(samples):
        bits = min(sent[::-1], key=lambda each: abs(len(each) // 6 - len(samples)))
        noise = np.resize(np.abs(np.abs(samples) - 1), len(bits))
        return bits ^ (noise > 0.5)

    keys = {"dut.transmit": transmit, "dut.receive": receive, "dut.rms": 1, "dut.workers": 1}
    keys |= {"dut.sample_rate": RATE, "dut.bit_rate": 6 * RATE, "link.channel": channel}
    done = run("ber-curve", Modem().stream() | keys | {"measure.snr": "1,3,5,7"}, seed=1)
    assert value(done, "gap_db") < -10
    assert ("beyond Shannon's limit for its payload" in " ".join(done.record.reasons)) == fails
    assert ("Gaussian noise alone" in done.results["gap_db"].note) != fails


QAM = {"link.scheme": "qam16", "link.rolloff": 0.5, "limits.target": 1e-2, "measure.axis": "ebn0"}


def test_the_rack_states_the_link_s_gap_also_in_a_replay(measure):
    done = measure("ber-curve", QAM | {"measure.snr": "7,9"}, seed=1)
    limit_db = capacity_ebn0_db(4 / 2 / 1.268, 1e-2)
    assert above_required(done, "gap_db") == pytest.approx(-limit_db, abs=0.01)
    assert done.record.budgets["gap_db"] == done.record.budgets["required_db"]
    assert replay_run(done.folder).results["gap_db"] == done.results["gap_db"]


def test_a_table_has_a_gap_only_where_the_link_is_its_signal(run, tmp_path):
    (table := tmp_path / "curve.csv").write_text(
        "ebn0_db,ber\n6,0.03\n7,0.018\n8,0.0095\n9,0.0045\n"
    )
    keys = QAM | {"procedure.compare.file": str(table), "limits.max_gap_db": 9}
    limit_db = capacity_ebn0_db(4 / 2 / 1.268, 1e-2)
    assert above_required(run("compare", keys), "gap_db") == pytest.approx(-limit_db, abs=0.01)
    with pytest.raises(InputError, match="cannot be judged: a table does not show"):
        run("compare", keys | {"dut.theory": "none"})


@pytest.mark.slow
def test_a_code_shortens_the_modulation_s_part_and_is_no_overhead(run):
    code = [{"kind": "convolutional", "decisions": "hard"}]
    modem, codes = Modem(), Link(scheme="bpsk", code=code).code

    def receive(samples):
        signs = 1 - 2 * modem.receive_bits(samples).astype(np.float32)
        return decode(codes, signs[: len(signs) // 2 * 2])

    keys = {"dut.transmit": lambda bits: modem.send_bits(encode(codes, bits))}
    keys |= {"dut.receive": receive, "dut.bit_rate": RATE / 2, "measure.snr": "3.5,4"}
    keys |= {"link.scheme": "bpsk", "link.symbol_rate": RATE, "link.code": code}
    done = run("ber-curve", modem.stream() | keys, seed=1)
    theory_db = value(done, "required_db") - done.loss_db
    expected = 0, theory_db - capacity_ebn0_db(RATE / 4 / BAND, 1e-2), done.loss_db
    assert [value(done, part) for part in PARTS] == pytest.approx(expected, abs=0.03)
    assert done.loss_db == pytest.approx(0, abs=0.2)
