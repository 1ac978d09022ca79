"""The Pluto's driver, judged by what reaches the simulated cable; and libiio's own programs."""

import math
import subprocess
import sys

import numpy as np
import pytest

from dsp.errors import InputError
from instruments.errors import InstrumentError, LinkLostError
from instruments.rack.check import check_connections
from instruments.rack.settings import InstrumentSettings
from instruments.transport.libiio import load_libiio
from tests.instruments.drivers.test_rf_sources import (
    CARRIER,
    RATE,
    TONE,
    assert_tone,
    dbm_of,
    seen,
    start,
    true_peak_dbm,
)

CALIBRATED = {"options": {"full_scale_dbm": 4.5}}
TX_GAIN = "ad9361-phy out voltage0 hardwaregain"


@pytest.fixture
def bench(simulators, rack_on):
    def make(**keys):
        simulated = simulators(generator={"driver": "pluto", **keys}, digitizer="pluto")
        return simulated, rack_on(simulated.settings), simulated.simulator("generator")

    return make


def writes(pluto):
    return [each.split(maxsplit=1)[1] for each in pluto.received if each.startswith(("WR", "CL"))]


@pytest.mark.parametrize("length", [1000, 1001])
def test_the_record_arrives_on_its_carrier_with_the_lo_beside_it(bench, length):
    simulated, rack, pluto = bench(**CALIBRATED)
    source, cable = rack.open("generator"), pluto.path.rf
    assert simulated.outputs_on == ["generator"]  # from power-on
    start(source, 0.01 * np.exp(2j * np.pi * 100 * np.arange(length) / length))
    assert not simulated.outputs_on and not source.is_on()
    source.output(True)
    for asked in (-42.37, -70.01):
        taken = source.set_power(asked)
        samples = cable.envelope(CARRIER, 0.8 * RATE, 5000, np.random.default_rng(1))
        assert asked - 0.25 < taken <= asked and dbm_of(samples) == pytest.approx(taken, abs=0.01)
        turn = np.angle(np.vdot(samples[:-1], samples[1:])) / (2 * np.pi)
        assert 0.8 * turn == pytest.approx(100 / length, abs=1e-5)
        assert np.ptp(20 * np.log10(np.abs(samples))) < 0.5  # no seam
    assert source.is_on() and source.limits.calibrated and not pluto.uploads_while_on
    assert abs(cable.emission("generator").frequency - CARRIER) == RATE / 2


def test_closing_the_buffer_does_not_silence_it_but_leaving_does(bench):
    simulated, rack, pluto = bench()
    start(source := rack.open("generator"))
    source.output(True)
    source.connection.stop("cf-ad9361-dds-core-lpc")
    assert simulated.outputs_on and pluto.emission.peak_dbm > -90
    pluto.received.clear()
    assert rack.make_safe() == [] and not simulated.outputs_on
    silencing = [
        "iio:device0 OUTPUT voltage0 hardwaregain -89.75",
        *(f"iio:device1 OUTPUT altvoltage{tone} scale 0" for tone in range(4)),
        "iio:device0 OUTPUT altvoltage1 powerdown 1",
    ]
    assert writes(pluto) == silencing * 2  # the rack's own step, and then the driver's make_safe
    assert float(rack.recorded_settings()["generator"][TX_GAIN]) == -31


def test_rf_goes_off_over_a_new_connection_or_the_user_is_told(bench):
    simulated, rack, _ = bench()
    start(source := rack.open("generator"))
    source.output(True)
    simulated.unplug("generator")
    assert "may still be ON" in rack.make_safe()[0] and simulated.outputs_on
    simulated.plug("generator")
    assert rack.make_safe() == [] and not simulated.outputs_on


@pytest.mark.parametrize(("keys", "most"), [(CALIBRATED, -20), ({}, -23)])
def test_max_dbm_counts_peaks_and_leaves_room_for_an_unknown_level(bench, keys, most):
    _, rack, pluto = bench(max_dbm=-20, **keys)
    source = rack.open("generator")
    start(source, 0.5 * np.tile([1, 1, -1, -1], 200), most - 3.3)  # 3 dB above every sample
    source.output(True)
    assert most - 0.6 < true_peak_dbm(pluto.emission) <= most + 0.05 * (not keys)
    with pytest.raises(InputError, match=r"over instruments\.generator\.max_dbm"):
        source.set_power(most - 2.9)
    assert source.limits.calibrated == bool(keys)
    assert ("UNCALIBRATED" in rack.recorded_settings()["generator"]["levels"]) != bool(keys)


@pytest.mark.slow
def test_no_order_of_calls_passes_max_dbm(bench):
    _, rack, pluto = bench(max_dbm=-20, **CALIBRATED)
    source, rng = rack.open("generator"), np.random.default_rng(3)
    calls = [
        lambda: source.tune(CARRIER),
        lambda: source.load([TONE, np.r_[1.0, np.full(600, 0.01)]][rng.integers(2)], RATE),
        lambda: source.set_power(rng.choice([-60, -48, -25, -20.11, -19, 10])),
        lambda: source.output(True),
        lambda: source.play(),
        lambda: source.is_on() or source.connection.write(TX_GAIN, "0"),
    ]
    for index in rng.choice(len(calls), 150, p=[0.1, 0.15, 0.35, 0.2, 0.1, 0.1]):
        try:
            calls[index]()
        except InputError:
            continue
    assert -21 < pluto.highest_dbm <= -20


def test_a_burst_is_one_buffer_that_holds_the_record_so_many_times(bench):
    simulated, rack, pluto = bench()
    source, bursts = rack.open("generator"), []
    pluto.path.rf.listeners.append(lambda emission, times: bursts.extend([emission] * times))
    start(source)
    taken = source.set_power(-30)
    source.play(3)
    (burst,) = bursts
    sent = pluto.path.rf.gain(burst) * burst.record.samples
    sent = sent[np.abs(sent) > np.abs(sent).max() / 2]
    assert len(sent) / burst.record.sample_rate == pytest.approx(3 * len(TONE) / RATE)
    assert dbm_of(sent) == pytest.approx(taken, abs=0.01) and not simulated.outputs_on
    start(source, np.tile(TONE, 10))
    with pytest.raises(InputError, match="one buffer has"):
        source.play(1000)
    assert len(bursts) == 1 and not simulated.outputs_on


def test_a_refused_or_altered_setting_stops_it_with_rf_off(bench):
    simulated, rack, _ = bench()
    start(source := rack.open("generator"))
    for at, reply, reason in [
        ("WRITE.*sampling_frequency", b"-22\n", "was refused: Invalid argument"),
        ("READ.*sampling_frequency", b"8\n2999000\0\n", "was taken as 2999000"),
    ]:
        simulated.inject("generator", "replace", at, reply=reply)
        with pytest.raises(InstrumentError, match=reason):
            source.output(True)
        assert not simulated.outputs_on
    simulated.inject("generator", "drop", "WRITEBUF")
    with pytest.raises(LinkLostError):
        source.play()
    assert rack.make_safe() == [] and not simulated.outputs_on


def test_it_captures_what_is_on_the_cable_now_over_a_wide_range(simulators, rack_on):
    generator = {"driver": "rs-smbv", "max_dbm": 15}
    simulated = simulators(generator=generator, digitizer={"driver": "pluto", **CALIBRATED})
    rack = rack_on(simulated.settings)
    source, digitizer = rack.open("generator"), rack.open("digitizer")
    for dbm in (-20, -85, -3):
        start(source, dbm=dbm)
        source.output(True)
        capture = digitizer.capture_iq(CARRIER + 1e5, "300 kHz", "4 ms")  # the tone is at 0 Hz
        assert dbm_of(capture.samples.mean()) == pytest.approx(dbm, abs=0.05)
        assert len(capture.samples) >= 4e-3 * capture.sample_rate
        assert capture.calibrated and not capture.clipped
    assert not simulated.simulator("digitizer").on
    source.set_power(12)
    assert digitizer.capture_iq(CARRIER, 3e5, 1e-3).clipped
    for arguments in [(1e8, 1e5, 1e-3), (CARRIER, 3e7, 1e-3), (CARRIER, 1e5, 60)]:
        with pytest.raises(InputError, match=r"digitizer \(pluto\): cannot"):
            digitizer.capture_iq(*arguments)


def test_a_capture_leaves_the_clock_of_its_own_transmitter_alone(bench):
    _, rack, pluto = bench()
    start(source := rack.open("generator"))
    source.output(True)
    capture = rack.open("digitizer").capture_iq(CARRIER, 3e5, 1e-3)
    assert capture.sample_rate == 5 * RATE and not capture.calibrated
    assert dbm_of(seen(pluto.path.rf)) == pytest.approx(dbm_of(capture.samples), abs=0.05)
    with pytest.raises(InputError, match="at which it is transmitting"):
        rack.open("digitizer").capture_iq(CARRIER, 2e6, 1e-3)


def test_one_output_serves_one_role(bench, rack_on):
    table = bench()[0].settings["generator"]
    with pytest.raises(InputError, match="its one output is the generator's"):
        rack_on({"generator": table, "interferer": table}).open_all(["generator", "interferer"])


@pytest.mark.parametrize("address", ["ip:", "usb:", "local:", "ip:a b", "ip:127.0.0.1:0"])
def test_an_address_that_would_make_libiio_search_is_refused(address):
    with pytest.raises(InputError, match="no instrument address"):
        InstrumentSettings(driver="pluto", address=address)


@pytest.mark.parametrize(
    ("driver", "address", "advice"),
    [
        ("pluto", None, 'pip install "modembench[pluto]"'),
        ("pluto", "TCPIP::127.0.0.1::{}::SOCKET", "write ip:HOST"),
        ("rs-smbv", None, "a Pluto's"),
    ],
)
def test_a_missing_library_or_a_wrong_address_gets_advice(
    simulators, monkeypatch, driver, address, advice
):
    monkeypatch.setitem(sys.modules, "iio", None)
    port = simulators(generator="rs-smbv").settings["generator"].address.split("::")[2]
    table = InstrumentSettings(driver=driver, address=(address or "ip:127.0.0.1:{}").format(port))
    assert advice in check_connections({"generator": table}, ["generator"])[0].advice


def test_bindings_without_the_system_library_say_what_to_install(libiio, monkeypatch):
    monkeypatch.delitem(sys.modules, "iio")
    monkeypatch.setattr("ctypes.util.find_library", lambda name: "libiio-absent.so")
    with pytest.raises(InputError, match="apt install libiio0"):
        load_libiio()


@pytest.fixture
def tools(bench, need):
    need("iio_attr")
    simulated, _, pluto = bench()

    def command(program, *words):
        return [program, "-u", simulated.settings["generator"].address, "-T", "60000", *words]

    def run(*words, check=True):
        return subprocess.run(command(*words), capture_output=True, check=check, timeout=120)

    def attribute(way, channel, *words, **keys):
        return run("iio_attr", way, "-c", "ad9361-phy", channel, *map(str, words), **keys)

    return pluto, command, run, attribute


def test_iio_info_lists_it_and_iio_attr_meets_its_ranges(tools):
    _, _, run, attribute = tools
    listed = run("iio_info")
    assert b"PlutoSDR Rev.C" in listed.stdout and b"format: le:S12/16>>0" in listed.stdout
    assert b"hardwaregain value: -10.000000 dB" in listed.stdout and not listed.stderr
    attribute("-o", "voltage0", "hardwaregain", "--", -20.3)
    assert b"-20.250000 dB" in attribute("-o", "voltage0", "hardwaregain").stdout
    for words in [
        ("-o", "voltage0", "hardwaregain", 20),
        ("-o", "altvoltage1", "frequency", 5),
        ("-o", "voltage0", "sampling_frequency", 2000000),
        ("-i", "voltage0", "hardwaregain", 20),  # while the AGC is on
    ]:
        assert b"while writing" in attribute(*words, check=False).stdout


@pytest.mark.slow
def test_iio_writedev_plays_a_tone_that_iio_readdev_records(tools):
    pluto, command, run, attribute = tools
    attribute("-o", "voltage0", "sampling_frequency", 4000000)
    attribute("-o", "voltage0", "hardwaregain", "--", -34)
    attribute("-i", "voltage0", "gain_control_mode", "manual")
    attribute("-i", "voltage0", "hardwaregain", 27)
    for channel in ("altvoltage0", "altvoltage1"):
        attribute("-o", channel, "frequency", round(CARRIER))
    tone = 2**14 * np.exp(2j * np.pi * np.arange(4000) / 40)
    channels = "voltage0", "voltage1"
    writing = command("iio_writedev", "-c", "-b", "4000", "cf-ad9361-dds-core-lpc", *channels)
    with subprocess.Popen(writing, stdin=subprocess.PIPE) as writer:
        try:
            writer.stdin.write(np.rint(tone.view(float)).astype("<i2").tobytes())
            writer.stdin.flush()
            while pluto.highest_dbm == -math.inf:
                with pytest.raises(subprocess.TimeoutExpired):
                    writer.wait(0.02)
            assert_tone(pluto.path.rf, 7 - 34 - 6.02)
            codes = run(
                "iio_readdev", "-b", "4096", "-s", "8192", "cf-ad9361-lpc", *channels
            ).stdout
        finally:
            writer.kill()
    heard = np.frombuffer(codes, "<i2").astype(float).view(complex) / 2048
    assert len(heard) == 8192 and dbm_of(heard) == pytest.approx(-33.02 + 27, abs=0.02)
    assert np.angle(np.vdot(heard[:-1], heard[1:])) == pytest.approx(2 * np.pi / 40, abs=1e-3)
    assert pluto.on


def test_the_simulated_receiver_queues_old_buffers_and_flags_an_overflow_in_a_register(
    bench, libiio
):
    simulated, rack, _ = bench()
    start(source := rack.open("generator"), np.repeat(TONE, 2))
    source.output(True)
    context = libiio.Context(simulated.settings["generator"].address)
    phy, adc = (context.find_device(name) for name in ("ad9361-phy", "cf-ad9361-lpc"))
    phy.find_channel("altvoltage0", True).attrs["frequency"].value = str(round(CARRIER))
    receiver = phy.find_channel("voltage0").attrs
    receiver["gain_control_mode"].value, receiver["hardwaregain"].value = "manual", "20"
    for channel in adc.channels:
        channel.enabled = True
    buffer, loud = libiio.Buffer(adc, 1024), []
    source.output(False)
    for _ in range(6):
        buffer.refill()
        loud.append(np.frombuffer(buffer.read(), "<i2").max() > 100)
    assert loud == [True] * 4 + [False] * 2 and adc.reg_read(0x80000088) == 0
    receiver["sampling_frequency"].value = "10000000"
    buffer.refill()
    assert adc.reg_read(0x80000088) == 4
    adc.reg_write(0x80000088, 4)
    assert adc.reg_read(0x80000088) == 0
