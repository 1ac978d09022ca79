"""The sound card's driver against the simulated card."""

import math
import sys
import threading
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

from dsp.errors import InputError
from instruments.audio.system import Device, find_device
from instruments.errors import ClippedError, DropoutError, LinkLostError
from instruments.rack.check import check_connections
from instruments.rack.rack import Rack
from instruments.rack.settings import InstrumentSettings
from instruments.roles import Digitizer, Generator
from instruments.simulated.bench import SimulatedBench
from instruments.simulated.settings import Simulation

RATE = 48000
NOISE = np.random.default_rng(1).normal(0, 0.1, RATE).astype(np.float32)
TONE = np.sin(2 * np.pi * np.arange(480) / 48)
LOOP = {"loopback": 2}


@pytest.fixture
def card():
    with ExitStack() as stack:

        def make(options=None, table=None, seed=1, **faults):
            settings = InstrumentSettings(driver="sound-card", options=options, **table or {})
            bench = stack.enter_context(
                SimulatedBench(Simulation(**faults), {"generator": settings}, seed=seed)
            )
            return stack.enter_context(Rack(bench.settings)).open("generator"), bench

        yield make


def through(driver, samples, rate=RATE):
    return driver.record_burst(lambda: driver.play_burst(samples, rate), len(samples), rate)


@pytest.mark.parametrize("options", [None, LOOP])
@pytest.mark.parametrize("rate", [RATE, 8000])
def test_a_burst_comes_back_once_and_in_its_place(card, options, rate):
    driver, bench = card(options, delay=0.5, audio_corner=0.1)
    sent = np.convolve(NOISE[: rate // 2], np.hanning(33) / 8, "same") * np.hanning(rate // 2)
    assert np.abs(through(driver, sent, rate) - sent).max() < 0.005
    assert driver.passage.delay / RATE == pytest.approx(0.5 + 1.37 * 0.25, abs=1 / RATE)
    assert not bench.outputs_on


@pytest.mark.parametrize("ppm", [-300, 40])
def test_another_clock_is_measured_and_is_no_dropout(card, ppm):
    driver, _ = card(LOOP, clock_error_ppm=ppm, audio_corner=100, signal_gain_db=-20)
    driver.play_burst(NOISE, RATE)
    assert driver.passage.clock_error_ppm == pytest.approx(ppm, abs=2)


@pytest.mark.parametrize(
    ("options", "seconds", "flagged", "reason"),
    [
        (LOOP, 1 / RATE, False, "a gap or a slip|did not come back"),
        (LOOP, 0.3, False, "a gap or a slip|did not come back"),
        (None, 0.07, False, "stalled"),
        (None, 1 / RATE, True, "output underflow"),
    ],
)
def test_a_dropout_is_seen_with_or_without_a_flag(card, options, seconds, flagged, reason):
    driver, bench = card(
        options, dropout_rate=5, dropout_duration=seconds, dropouts_flagged=flagged
    )
    with pytest.raises(DropoutError, match=reason):
        driver.play_burst(NOISE, RATE)
    assert not bench.outputs_on


def test_what_timing_cannot_see_is_said(card):
    driver, _ = card(dropout_rate=5, dropout_duration=3 / RATE)
    driver.play_burst(NOISE, RATE)
    assert "less than about 50 ms" in driver.burst_limits.caution
    assert not card(LOOP)[0].burst_limits.caution


def test_a_missing_cable_and_a_clipping_input_are_named(card):
    with pytest.raises(DropoutError, match=r"output 2 did not come back .* check the cable"):
        card(LOOP, signal_gain_db=-100)[0].play_burst(NOISE, RATE)
    with pytest.raises(ClippedError, match="turn its gain down"):
        through(card(signal_gain_db=12)[0], NOISE)


def test_it_loops_a_record_at_its_level_and_records_true_volts(card):
    driver, bench = card({"full_scale_vpp": "4 V"})
    assert isinstance(driver, Generator) and isinstance(driver, Digitizer)
    driver.load(TONE, RATE)
    assert driver.set_level("1 V") == 1 and not bench.outputs_on
    driver.output(True)
    assert driver.is_on() and bench.outputs_on == ["generator"]
    capture = driver.capture(1600, 16000)
    assert (capture.sample_rate, capture.volts.size, capture.clipped) == (RATE, 4800, False)
    assert capture.volts.std() == pytest.approx(0.5 / math.sqrt(2), rel=1e-3)
    driver.make_safe()
    assert not driver.is_on() and not bench.outputs_on
    assert driver.capture(1000, RATE).volts.std() < 1e-3


def test_it_keeps_its_limits_whoever_asks(card):
    driver, bench = card({"full_scale_vpp": 4}, {"max_vpp": 1.0, "max_points": 4800})
    for call, arguments in [
        *((driver.set_level, [vpp]) for vpp in (1.01, 0, -1, math.nan)),
        *((driver.capture, each) for each in [(4801, RATE), (0, RATE), (100, 96000)]),
        *((driver.load, [TONE, rate]) for rate in (0, 96000, 44100, math.nan)),
        *(
            (call, [samples, RATE])
            for call in (driver.load, driver.play_burst)
            for samples in (1.01 * TONE, 1j * TONE, TONE * math.nan, np.zeros(4801), [TONE, TONE])
        ),
    ]:
        with pytest.raises(InputError, match=r"\(sound-card\)"):
            call(*arguments)
    assert not bench.seconds
    assert np.abs(through(driver, np.tile(TONE, 10))).max() == pytest.approx(0.25, rel=0.02)


@pytest.mark.parametrize(
    ("options", "table", "reason"),
    [
        (None, {"max_vpp": 1.0}, "options.full_scale_vpp"),
        ({"loopback": 1}, None, "channel 1 is the generator's"),
        ({"loop_back": 2}, None, "did you mean"),
        (None, {"channel": 3}, "has no channel 3"),
    ],
)
def test_bad_settings_are_refused(card, options, table, reason):
    with pytest.raises(InputError, match=reason):
        card(options, table)


def test_a_burst_that_is_abandoned_or_unplugged_leaves_it_silent(card):
    driver, bench = card()
    (abandoned := threading.Event()).set()
    with pytest.raises(DropoutError, match="cut short"):
        driver.play_burst(NOISE, RATE, abandoned)
    assert not bench.outputs_on
    bench.sound_card.plugged = False
    with pytest.raises(LinkLostError, match="no such output"):
        driver.play_burst(NOISE, RATE)
    generator, *_ = check_connections(bench.settings)
    assert "bench discover" in generator.advice


def test_a_name_finds_one_device_and_an_ambiguous_one_is_never_guessed():
    devices = [
        Device(0, "Microphone (USB Audio), MME", 2, 0),
        Device(1, "Speakers (USB Audio), MME", 0, 2),
        Device(2, "Speakers (USB Audio), Windows WASAPI", 0, 2),
        Device(3, "pulse, ALSA", 32, 32),
        Device(4, "pulse2, ALSA", 32, 32),
    ]
    system = SimpleNamespace(devices=lambda: devices, default=lambda direction: 3)
    for address, direction, index in [
        ("audio:usb mme", "input", 0),
        ("AUDIO: USB MME", "output", 1),
        ("audio:pulse", "output", 3),
        (None, "input", 3),
    ]:
        assert find_device(system, address, direction).index == index
    with pytest.raises(InputError, match=r"several outputs; .*MME\" or .*WASAPI"):
        find_device(system, "audio:USB Audio", "output")


@pytest.mark.parametrize(
    ("raised", "advice"),
    [("ImportError", r"modembench\[sound\]"), ("OSError", "apt install libportaudio2")],
)
def test_a_missing_package_or_library_says_what_to_install(monkeypatch, tmp_path, raised, advice):
    (tmp_path / "sounddevice.py").write_text(f"raise {raised}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    with pytest.raises(InputError, match=advice):
        Rack({"generator": InstrumentSettings(driver="sound-card")}).open("generator")
