"""Elements on samples that come from no link."""

import subprocess
from typing import Literal

import numpy as np
import pytest
from scipy import signal, special

import dsp
from dsp import Element, InputError, Link
from dsp.channel.sampled import check_samples, pass_samples
from dsp.link.signalless import SignallessLink

RATE, MIDDLE = 8000, slice(2000, 6000)
TIME = np.arange(8000) / RATE


def tone(frequency, is_complex=False, time=TIME):
    """Of power 4."""
    turning = 2 * np.exp(2j * np.pi * frequency * time)
    return turning if is_complex else 2**0.5 * turning.real


def through(samples, *tables, power=4.0, seed=0):
    elements = SignallessLink(symbol_rate=31.25, channel=tables).channel
    return pass_samples(elements, samples, RATE, np.random.default_rng(seed), power=power)


def power_of(samples):
    return np.mean(abs(samples) ** 2)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    ("table", "frequency", "time"),
    [
        ({"kind": "delay", "time": "1.3 ms"}, 1000, TIME - 1.3e-3),
        ({"kind": "delay", "samples": 2.25}, 1000, TIME - 2.25 / RATE),
        ({"kind": "phase", "angle": 90}, 1000, TIME + 0.25e-3),
        ({"kind": "carrier-offset", "offset": -37.5}, 962.5, TIME),
        ({"kind": "clock-offset", "ppm": 123}, 1000.123, TIME),
    ],
)
def test_what_a_receiver_must_track(table, frequency, time, is_complex):
    heard = through(tone(1000, is_complex), table)
    assert heard[MIDDLE] == pytest.approx(tone(frequency, is_complex, time)[MIDDLE], abs=2e-3)


def test_no_delay_or_slow_clock_cuts_the_signal_short():
    for table in ({"kind": "delay", "time": 2}, {"kind": "clock-offset", "ppm": -1e5}):
        assert np.sum(through(tone(1000), table) ** 2) >= 0.999 * 4 * 8000


def test_a_filter_is_scipy_s_analog_one_and_keeps_the_power():
    heard = through(
        tone(500) + tone(1500), {"kind": "butterworth", "order": 4, "cutoff": 1000}, power=8
    )
    low, high = np.fft.rfft(heard[MIDDLE])[[250, 750]]
    gains = signal.freqs(*signal.butter(4, 1000, analog=True), [500, 1500])[1]
    assert high / low == pytest.approx(gains[1] / gains[0], rel=1e-3)
    assert power_of(heard[MIDDLE]) == pytest.approx(8, rel=2e-3)


def test_a_measured_response_lies_at_absolute_frequencies():
    table = {"frequency": [0, 4000], "gain_db": [0, -40], "phase_deg": [0, 0]}
    heard = through(tone(500) + tone(2500), table | {"kind": "touchstone"}, power=8)
    low, high = abs(np.fft.rfft(heard[MIDDLE])[[250, 1250]])
    assert high / low == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    "keys", [{"kind": "tone"}, {"kind": "interferer", "scheme": "qpsk", "symbol_rate": 600}]
)
def test_interference_is_set_against_the_power_while_on(keys, is_complex):
    sent = np.pad(tone(1000, is_complex), 20000)
    added = through(sent, keys | {"ci_db": 10, "offset": 3000}) - sent
    assert power_of(added) == pytest.approx(0.4, rel=0.01)
    frequency, density = signal.welch(added, RATE, return_onesided=not is_complex)
    assert np.average(frequency, weights=density) == pytest.approx(3000, abs=15)


def test_a_filter_s_gain_is_that_for_the_wanted_signal_alone():
    whistle = {"kind": "tone", "ci_db": -10, "offset": 3000}
    mistuned = {"kind": "carrier-offset", "offset": 600}
    low_pass = {"kind": "butterworth", "order": 10, "cutoff": 900}
    heard = through(tone(200), whistle, mistuned, low_pass)
    assert power_of(heard[MIDDLE]) == pytest.approx(4, rel=0.005)


def test_a_limiter_makes_a_square_wave_and_leaves_silence_alone():
    heard = through(np.pad(tone(702), 8000), "hard-limiter")
    lines = abs(np.fft.rfft(heard[8000:][MIDDLE]))
    assert lines[3 * 351] / lines[351] == pytest.approx(1 / 3, rel=0.01)
    assert lines[4000 - 7 * 351] / lines[351] < 0.005, "the seventh harmonic has aliased"
    assert power_of(heard[8000:][MIDDLE]) == pytest.approx(4, rel=0.005)
    assert power_of(heard[:7000]) < 1e-8


def test_rayleigh_fading_has_clarke_s_correlation():
    gains = through(np.ones(800_000, complex), {"kind": "rayleigh", "doppler": 50}, power=1)
    for lag in (0, 30, 61, 100):
        found = np.vdot(gains[: len(gains) - lag], gains[lag:]) / len(gains)
        assert found == pytest.approx(special.j0(2 * np.pi * 50 * lag / RATE), abs=0.06)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "butterworth", "bt": 1}, "give cutoff"),
        ({"kind": "butterworth", "cutoff": 3}, "next to nothing"),
        ({"kind": "bessel", "cutoff": 900, "at": "receiver"}, "own receiver"),
        ({"kind": "amplitude", "value": 0.001}, "link's band"),
        ({"kind": "two-ray", "depth_db": 3}, "too short"),
        ({"kind": "tone", "ci_db": 3}, "tone's frequency"),
        ({"kind": "tone", "ci_db": 3, "offset": 4500}, "0 to 4 kHz"),
        ({"kind": "tone", "ci_db": 3, "offset": 50, "external": True}, "no cabling"),
        ({"kind": "interferer", "ci_db": 3}, "scheme and a symbol_rate"),
        ({"kind": "interferer", "ci_db": 3, "scheme": "bpsk", "symbol_rate": 100}, "0 to 4 kHz"),
        ({"kind": "uplink-noise", "snr_db": 3}, "link's band"),
        ({"kind": "rayleigh"}, "doppler"),
        ({"kind": "iq-imbalance"}, "no I and Q"),
        ({"kind": "bpsk-imbalance"}, "own modulator"),
        ({"kind": "delay", "time": 2000}, "with its unit"),
        ({"kind": "carrier-offset", "offset": 5000}, "half the sample rate"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(table, message):
    with pytest.raises(InputError, match=f"link.channel.0: {table['kind']}: .*{message}"):
        check_samples([Element.from_table(table)], RATE, False)


def test_a_user_s_element_works_unless_it_needs_the_link():
    class Inverter(Element):
        kind: Literal["test-inverter"] = "test-inverter"

        def apply(self, samples, chain, rng):
            return -samples

    class Notch(dsp.Filter):
        kind: Literal["test-notch"] = "test-notch"

        def response(self, frequency, link):
            return abs(frequency) > link.symbol_rate

    assert through(tone(1000), Inverter()) == pytest.approx(-tone(1000))
    with pytest.raises(InputError, match="test-notch: it needs the link's symbol_rate"):
        through(tone(1000), Notch())


def test_an_element_that_works_in_place_leaves_the_power_as_it_was():
    class Louder(Element):
        kind: Literal["test-louder"] = "test-louder"

        def apply(self, samples, chain, rng):
            samples *= 2
            return samples

    assert through(tone(1000), Louder()) == pytest.approx(tone(1000), abs=1e-5)


def test_a_user_s_own_way_with_a_record_is_used():
    class Split(Element):
        kind: Literal["test-split"] = "test-split"

        def apply(self, samples, chain, rng):
            return samples

        def apply_to_record(self, samples, record, rng):
            return -samples

    assert through(tone(1000), Split()) == pytest.approx(-tone(1000))


@pytest.mark.parametrize(("kept", "message"), [(0, "return an array"), (5, "keep the length")])
def test_an_element_with_a_wrong_output_is_named(kept, message):
    class Wrong(Element):
        kind: Literal["test-wrong"] = "test-wrong"

        def apply(self, samples, chain, rng):
            return samples[:kept] if kept else None

    with pytest.raises(InputError, match=f"the test-wrong element should {message}"):
        dsp.build_waveform(Link(scheme="qpsk", channel=[Wrong()]))


def test_theory_tracks_the_offsets_and_a_generator_refuses_them():
    plain = Link(scheme="ncfsk")
    offsets = [{"kind": "carrier-offset", "offset": 100}, {"kind": "delay", "samples": 0.5}]
    link = plain.replace(channel=offsets)
    assert dsp.predict(link, 8).ber[0] == pytest.approx(np.exp(-(10**0.8) / 2) / 2, rel=1e-6)
    counted = dsp.simulate(link, 8, errors=2000, seed=1, jobs=1)
    assert counted.ber[0] == pytest.approx(np.exp(-(10**0.8) / 2) / 2, rel=4 / 2000**0.5)
    with pytest.raises(InputError, match="cannot carry the carrier-offset"):
        dsp.build_waveform(link)
    with pytest.raises(InputError, match="prs7 has no carrier"):
        Link(channel=offsets)


GNU_RADIO = """
import sys, numpy as np
from gnuradio import blocks, channels, gr
flow, sink = gr.top_block(), blocks.vector_sink_c()
source = blocks.vector_source_c(np.frombuffer(sys.stdin.buffer.read(), np.complex64))
flow.connect(source, channels.channel_model(0.0, 25 / 8000, 1 + 2**-10, [1.0]), sink)
flow.run()
sys.stdout.buffer.write(np.array(sink.data(), np.complex64).tobytes())
"""


@pytest.mark.slow
def test_the_offsets_have_the_size_and_the_sense_of_gnu_radio_s(need):
    need("gnuradio-config-info")
    sent = tone(1000, True).astype(np.complex64)
    done = subprocess.run(
        ["/usr/bin/python3", "-I", "-c", GNU_RADIO],
        input=sent.tobytes(),
        capture_output=True,
        check=True,
    )
    theirs = np.frombuffer(done.stdout, np.complex64)
    ours = through(
        sent,
        {"kind": "clock-offset", "ppm": 1e6 * 2**-10},
        {"kind": "carrier-offset", "offset": 25},
    )
    ratio = ours[MIDDLE] / theirs[MIDDLE]  # constant, as its filters have a delay
    assert abs(ratio / ratio.mean() - 1).max() < 0.01
