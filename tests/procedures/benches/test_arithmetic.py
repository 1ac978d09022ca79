"""Software DUTs that are written here in plain NumPy, so that their true curves are known."""

import numpy as np
import pytest
from scipy import special
from scipy.io import wavfile

import bench
from dsp import InputError

SAMPLES_PER_BIT = 4
AT_1E3 = 6.79  # the Eb/N0 at which antipodal signals reach a BER of 1e-3
PREAMBLE = np.random.default_rng(7).choice([-1.0, 1.0], 256)


def transmit(bits):
    """A burst with a preamble, between long silences, at a level of its own."""
    symbols = np.r_[PREAMBLE, 2.0 * bits - 1]
    return np.pad(300 * np.repeat(symbols, SAMPLES_PER_BIT), len(symbols))


def receive(samples, used=SAMPLES_PER_BIT):
    """Integrates `used` of each bit's samples, which loses 10 log(4 / used) dB."""
    from scipy.signal import oaconvolve

    start = np.argmax(oaconvolve(samples, np.repeat(PREAMBLE, SAMPLES_PER_BIT)[::-1], "valid"))
    rest = samples[start + len(PREAMBLE) * SAMPLES_PER_BIT :]
    rest = rest[: len(rest) // SAMPLES_PER_BIT * SAMPLES_PER_BIT].reshape(-1, SAMPLES_PER_BIT)
    return rest[:, :used].sum(axis=1) > 0


def lossy(samples):
    return receive(samples, used=3)


def transmit_bytes(data):
    return transmit(np.unpackbits(np.frombuffer(data, np.uint8)))


def receive_bytes(samples):
    return np.packbits(receive(samples)).tobytes()


def ideal_ber(ebn0_db):
    return special.erfc(np.sqrt(10 ** (ebn0_db / 10))) / 2


BITS = {"dut.transmit": transmit, "dut.receive": receive, "dut.sample_rate": 4000}
BITS |= {"dut.bit_rate": 1000, "measure.bits": 400_000, "measure.errors": 400}
THEORY = {"link.scheme": "bpsk", "link.symbol_rate": 1000, "measure.axis": "ebn0"}
FRAMES = BITS | {"dut.transmit": transmit_bytes, "dut.receive": receive_bytes}
FRAMES |= {"dut.data": "frames", "dut.frames.bytes": 16, "limits.target": 0.1}
AT_FER_01 = 6.95  # where 128 bits are all right nine times in ten


def test_noise_is_set_against_the_power_while_the_signal_is_on(run):
    found = run("ber-curve", BITS | {"measure.errors": 4000}, snr="2,4")
    assert not found.simulated
    for row in found.rows:
        expected = row["bits"] * ideal_ber(row["ebn0_db"])
        assert abs(row["errors"] - expected) < 4 * np.sqrt(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("receiver", "loss", "verdict"), [(receive, 0, "pass"), (lossy, 1.25, "fail")]
)
def test_the_bench_finds_the_curve_and_its_distance_from_theory(run, receiver, loss, verdict):
    found = run("ber-curve", BITS | THEORY | {"dut.receive": receiver, "limits.target": 1e-3})
    assert found.verdict == verdict
    assert found.loss_db == pytest.approx(loss, abs=0.12)
    assert found.results["required_db"].value == pytest.approx(AT_1E3 + loss, abs=0.12)


def test_frames_give_the_snr_for_a_frame_error_ratio(run):
    found = run("ber-curve", FRAMES | {"limits.max_required_db": 6.5, "measure.frames": 2000})
    assert found.results["required_db"].value == pytest.approx(AT_FER_01, abs=0.15)
    assert found.verdict == "fail"
    assert (found.points.missing + found.points.corrupt == found.points.frame_errors).all()


def test_a_dut_that_fails_in_weak_noise_cannot_pass_on_a_curve_that_the_bench_chose(run):
    def collapsing(samples):
        bits = receive(samples)
        if samples[:200].std() < 0.2 * 0.45:  # the noise alone, beyond an Eb/N0 of 10 dB
            bits[::50] ^= True
        return bits

    keys = BITS | THEORY | {"dut.receive": collapsing, "dut.rms": 0.2, "limits.target": 1e-3}
    found = run("ber-curve", keys)
    assert (found.verdict, found.loss_db) == ("fail", pytest.approx(0, abs=0.12))


def test_counts_do_not_depend_on_the_workers(run):
    one, three = (
        run("ber-curve", BITS | {"dut.workers": count}, snr="5,7").rows for count in (1, 3)
    )
    assert one == three != run("ber-curve", BITS, snr="5,7", seed=2).rows


def test_a_dut_cannot_pass_by_keeping_back_the_bits_that_it_doubts(run):
    def half(samples):
        bits = receive(samples)
        return bits[: len(bits) // 5]

    found = run("ber-curve", BITS | THEORY | {"dut.receive": half}, snr="6,7")
    assert set(found.points.status) == {"lost-bits"}
    assert found.verdict != "pass"


@pytest.mark.parametrize("output", [[], np.zeros(10**5, int), np.arange(10**5) % 2])
def test_a_dead_dut_never_passes(run, output):
    keys = BITS | THEORY | {"dut.receive": lambda samples: output}
    assert run("ber-curve", keys, snr="8").verdict != "pass"
    with pytest.raises(InputError, match="no curve was found"):
        run("ber-curve", keys | {"measure.bits": 5000})


def test_the_signal_keeps_its_level_and_starts_at_a_random_sample(run):
    seen = []
    run(
        "ber-curve",
        BITS | {"dut.rms": 0.2, "dut.receive": lambda x: seen.append(x) or receive(x)},
        snr="40,50",
    )
    seen = [x for x in seen if x[:200].std() < 0.01]  # without the control, which is in heavy noise
    assert {round(float(np.median(abs(x[abs(x) > 0.1]))), 2) for x in seen} == {0.2}
    assert len({int(np.argmax(abs(x) > 0.1)) % SAMPLES_PER_BIT for x in seen}) > 1


def test_snr_may_count_the_noise_in_another_bandwidth(run):
    keys = BITS | THEORY | {"measure.axis": "snr", "measure.noise_bandwidth": "2 kHz"}
    (row,) = run("ber-curve", keys, snr="1").rows
    assert row["ber_predicted"] == pytest.approx(ideal_ber(4.0103), rel=1e-3)
    assert row["ber"] == pytest.approx(row["ber_predicted"], rel=4 / np.sqrt(row["errors"]))


def test_an_earlier_run_shows_a_commit_that_costs_a_few_tenths_of_a_db(run):
    def slightly_worse(samples):
        extra = np.random.default_rng(len(samples)).normal(size=len(samples))
        return receive(samples + 0.35 * samples[:200].std() * extra)  # 0.5 dB more noise

    keys = BITS | {"limits.target": 3e-3, "measure.errors": 1500, "measure.bits": 600_000}
    before = run("ber-curve", keys, snr="5:7:1")
    keys |= {"dut.theory": before.folder, "limits.max_loss_db": 0.3}
    assert run("ber-curve", keys, snr="5:7:1", seed=2).verdict == "pass"
    worse = run("ber-curve", keys | {"dut.receive": slightly_worse}, snr="5:7:1", seed=2)
    assert (worse.verdict, worse.loss_db) == ("fail", pytest.approx(0.5, abs=0.12))


def test_a_table_serves_as_theory_only_as_far_as_it_goes(run, tmp_path):
    lines = [f"{level},{ideal_ber(level - 1):.4e}" for level in range(3, 11)]
    (tmp_path / "sheet.csv").write_text("\n".join(["Eb/N0 (dB),BER", *lines]))
    keys = BITS | {"dut.theory": "sheet.csv", "limits.target": 1e-3}
    found = run("ber-curve", keys, snr="6:8:1")
    assert (found.verdict, found.loss_db) == ("pass", pytest.approx(-1, abs=0.12))
    with pytest.raises(InputError, match="does not say what reaches"):
        run("ber-curve", keys | {"limits.target": 1e-8})


def test_a_recording_with_its_data_is_a_signal(run, tmp_path):
    bits = np.random.default_rng(3).integers(0, 2, 40_000, np.uint8)
    wavfile.write(tmp_path / "clean.wav", 4000, transmit(bits).astype(np.int16))
    (tmp_path / "clean.bits").write_bytes(bits.tobytes())
    keys = {"dut.recording": "clean.wav", "dut.recording_data": "clean.bits"}
    keys |= {"dut.receive": receive, "dut.bit_rate": 1000, "measure.errors": 1500}
    (row,) = run("ber-curve", keys, snr="4").rows
    assert row["ber"] == pytest.approx(ideal_ber(4), rel=4 / np.sqrt(row["errors"]))


def test_the_link_s_own_waveform_needs_only_a_receiver(run):
    def qpsk(samples):
        sums = np.convolve(samples, np.ones(8))
        decisions = max((sums[phase::8] for phase in range(8)), key=lambda each: np.var(each))
        return np.c_[decisions.real > 0, decisions.imag > 0]

    keys = {"link.scheme": "qpsk", "link.pulse": "rectangular", "link.samples_per_symbol": 8}
    found = run("ber-curve", keys | {"dut.receive": qpsk, "measure.errors": 2000}, snr="6,8")
    assert found.loss_db == pytest.approx(0, abs=0.12)


def test_an_interrupted_search_resumes_to_the_same_points(run, tmp_path):
    keys = BITS | {"limits.target": 1e-4, "measure.errors": 50}
    whole = run("ber-curve", keys)

    def failing(samples):
        if len(bench.open_run("cut").rows) == 4 and not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise RuntimeError("out of memory")
        return receive(samples)

    with pytest.raises(Exception, match="raised RuntimeError: out of memory"):
        run("ber-curve", keys | {"dut.receive": failing}, out="cut")
    with pytest.raises(InputError, match="was a Python function"):
        bench.resume("cut")
    functions = {"dut.transmit": transmit, "dut.receive": failing}
    assert bench.resume("cut", overrides=functions).rows == whole.rows


@pytest.mark.parametrize(("receiver", "verdict"), [(receive, "pass"), (lossy, "fail")])
@pytest.mark.parametrize(
    "limit", [THEORY | {"limits.max_loss_db": 0.6}, {"limits.max_required_db": 7.4}]
)
def test_pass_fail_judges_a_software_dut(run, receiver, verdict, limit):
    keys = BITS | limit | {"dut.receive": receiver, "limits.target": 1e-3}
    assert run("pass-fail", keys).verdict == verdict


@pytest.mark.parametrize(("snr", "verdict"), [(12, "pass"), (3, "fail")])
def test_a_soak_counts_seconds_of_signal_in_new_noise(run, snr, verdict):
    keys = BITS | {"procedure.soak.duration": 120, "procedure.soak.max_ber": 1e-4}
    found = run("soak", keys, snr=snr)
    assert found.verdict == verdict
    assert found.points.bits.sum() == pytest.approx(120_000, rel=0.03)
    assert snr == 12 or found.rows[0]["errors"] != found.rows[1]["errors"]


@pytest.mark.slow
def test_degradation_needs_no_theory(run):
    """A slow tone adds to the decision variable, so its cost is a one-line integral."""
    keys = BITS | {"link.channel": [{"kind": "tone", "offset": 7, "ci_db": 10}]}
    keys |= {"limits.target": 1e-2, "measure.errors": 2000}
    (row,) = run("degradation", keys, sweep="channel.0.ci_db=10").rows
    tone, levels = np.sqrt(0.2) * np.cos(np.linspace(0, np.pi, 200)), np.linspace(3, 9, 601)
    rates = special.erfc(np.outer(np.sqrt(10 ** (levels / 10)), 1 + tone)).mean(axis=1) / 2
    assert row["degradation_db"] == pytest.approx(levels[np.argmax(rates < 1e-2)] - 4.32, abs=0.15)


def test_interference_puts_a_tone_in_the_dut_s_own_band(run):
    keys = FRAMES | {"procedure.interference.ci_db": [0, 30], "measure.frames": 200}
    strong, weak = run("interference", keys, snr=10).rows
    assert strong["fer"] > 0.9 > 0.02 > weak["fer"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dut.receive": "rx | tee log"}, "no shell"),
        ({"dut.receive": "rx 'open"}, "quotation mark"),
        ({"dut.receive": "rx"}, "dut.sample_format: is missing"),
        ({"measure.axis": "snr"}, "needs measure.noise_bandwidth"),
        ({"dut.theory": "link"}, r"needs a \[link\]"),
        ({"dut.theory": "absent.csv"}, "does not exist"),
        ({"dut.frames.bytes": 32}, 'needs data = "frames"'),
        ({"dut.data": "frames", "dut.frames.find": "(a"}, "no regular expression"),
        ({"dut.sample_format": "cf32"}, "the signal is real"),
        ({"dut.receive": lambda samples: b"\x55" * 99}, 'set dut.data = "bytes"'),
    ],
)
def test_a_mistake_is_named(run, keys, message):
    with pytest.raises(InputError, match=message):
        run("ber-curve", BITS | keys, snr="9")


def test_a_procedure_that_needs_instruments_refuses_a_software_dut(run):
    with pytest.raises(InputError, match="needs a generator"):
        run("spectrum", BITS)
