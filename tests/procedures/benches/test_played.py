"""Batches played through the simulated sound card, to a data port or back to a program."""

import math
import signal

import numpy as np
import pytest

import bench
from dsp.errors import InputError
from instruments.derived.sound_card import SoundCard
from instruments.errors import DropoutError

CARD = {"instruments.generator": {"driver": "sound-card", "options": {"loopback": 2}}}
LINK = {"scheme": "qpsk", "symbol_rate": 9600, "rolloff": 0.35, "carrier": 9000}
AT_PORT = CARD | {"link": LINK, "dut.port": "COM3", "dut.data": "bytes", "measure.axis": "ebn0"}
CHIP = np.sin(2 * np.pi * np.arange(8) / 8)


def transmit(bits):
    return np.outer(2.0 * bits - 1, CHIP)


def receive(samples):
    sums = np.correlate(samples, CHIP)
    return max((sums[phase::8] for phase in range(8)), key=np.var) > 0


SOFTWARE = {
    "dut": {"sample_rate": 48000},
    "dut.transmit": transmit,
    "dut.receive": receive,
    "link": {"scheme": "bpsk", "symbol_rate": 6000},
    "measure": {"axis": "ebn0", "bits": 20_000, "errors": 10_000},
}


@pytest.mark.slow
@pytest.mark.parametrize("excess_db", [None, -15])
def test_a_dut_at_its_port_shows_its_true_loss(measure, excess_db):
    keys = {"simulation.excess_noise_db": excess_db, "measure.errors": 3000}
    found = measure("ber-curve", AT_PORT | keys | {"limits.max_loss_db": 0.3}, snr="4")
    true_db = 10 * math.log10(1 + 2 * 10**0.4 * 10 ** (excess_db / 10)) if excess_db else 0
    assert found.loss_db == pytest.approx(true_db, abs=0.12)
    assert (found.verdict, found.simulated) == ("fail" if excess_db else "pass", True)
    assert "measured delay" in found.record.instrument_settings["generator"]


@pytest.mark.slow
def test_dropouts_are_played_again_and_change_no_count(measure):
    (direct,) = measure("ber-curve", SOFTWARE, snr="4").rows
    faults = {"dropout_rate": 0.2, "dropout_duration": "0.1 ms"}
    played = measure("ber-curve", SOFTWARE | CARD | {"simulation": faults}, snr="4,4.01,4.02")
    assert sum(row["dropouts"] for row in played.rows) > 0
    assert any("is played again" in warning for warning in played.record.warnings)
    assert [(row["slips"], row["lost_bits"]) for row in played.rows] == [(0, 0)] * 3
    assert played.rows[0]["errors"] == pytest.approx(direct["errors"], abs=5)


@pytest.mark.slow
def test_a_card_that_always_drops_out_stops_the_run_and_blames_no_dut(measure):
    with pytest.raises(DropoutError) as caught:
        measure("soak", SOFTWARE | CARD | {"simulation.dropout_rate": 5}, snr="4", out="r")
    assert "gave up after 6 tries" in caught.value.__notes__[0]
    assert not bench.open_run("r").rows


@pytest.mark.slow
@pytest.mark.parametrize(
    ("procedure", "keys"),
    [
        ("pass-fail", {"limits.target": 1e-3}),
        ("soak", {"procedure.soak": {"duration": 3, "max_ber": 1e-3}}),
        ("interference", {"measure.snr": [4], "procedure.interference.ci_db": [20]}),
        (
            "degradation",
            {
                "limits.target": 1e-2,
                "measure.bits": 10_000,
                "link.channel": [{"kind": "two-ray", "depth_db": 1, "delay": "50 us"}],
                "measure.sweep": {"parameter": "channel.0.depth_db", "values": [1]},
            },
        ),
    ],
)
def test_the_other_procedures_count_through_it(measure, procedure, keys):
    found = measure(procedure, AT_PORT | {"measure.bits": 100_000} | keys)
    assert found.verdict != "fail" and {row["status"] for row in found.rows} == {"ok"}


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_burst_and_the_run_resumes(measure, monkeypatch, number):
    play, cards = SoundCard.play_burst, []

    def interrupted(card, samples, sample_rate, abandoned=None):
        cards.append(card._system)
        if len(cards) == 2:
            signal.raise_signal(number)
            assert abandoned.wait(30)
        play(card, samples, sample_rate, abandoned)

    monkeypatch.setattr(SoundCard, "play_burst", interrupted)
    with pytest.raises((KeyboardInterrupt, SystemExit)):
        measure("ber-curve", AT_PORT | {"measure.bits": 10_000}, snr="3,4", out="r")
    assert len(cards) == 2 and not cards[0].on
    assert [row["status"] for row in bench.resume("r").rows] == ["ok", "ok"]


AWG = {"instruments.generator.driver": "keysight-33500"}
OWN = {"dut.transmit": transmit, "dut.sample_rate": 48000, "dut.bit_rate": 6000}


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        (CARD, "dut.port is missing"),
        (AT_PORT | {"dut.data": "kiss"}, "the simulated DUT gives only the bits"),
        (AT_PORT | {"link.carrier": 30e3}, "takes a sample rate of at least"),
        (SOFTWARE | AWG, "keysight-33500 can only repeat"),
        (OWN | AWG | {"dut.port": "COM3"}, "keysight-33500 can only repeat"),
        (OWN, "dut.receive is missing"),
        (SOFTWARE | CARD | {"dut.sample_format": "cf32"}, "the digitizer gives real samples"),
        (SOFTWARE | CARD | {"dut.sample_rate": 96000}, "plays 48 kHz at most"),
        (SOFTWARE | CARD | {"dut.transmit": lambda bits: 1j * transmit(bits)}, "plays real"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(measure, overrides, reason):
    with pytest.raises(InputError, match=reason):
        measure("ber-curve", overrides, snr="4")
