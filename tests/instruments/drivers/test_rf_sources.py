"""What the RF generator's role promises, judged by what reaches the simulated cable."""

import math
import socket

import numpy as np
import pytest
from scipy import signal

from dsp.errors import InputError
from instruments.errors import InstrumentError

EACH = pytest.mark.parametrize("name", ["rs-smbv", "rs-smcv", "keysight-mxg"])
CARRIER, RATE = 868.3e6, 1e6
TONE = 0.5 * np.exp(2j * np.pi * np.arange(1000) / 10)  # 100 kHz above the carrier


@pytest.fixture
def bench(simulators, rack_on):
    def make(name, **keys):
        simulated = simulators(generator={"driver": name, **keys})
        cable = simulated.simulator("generator").path.rf
        return simulated, rack_on(simulated.settings).open("generator"), cable

    return make


def by_hand(simulated, *commands):
    """As another program, or the front panel, would set the generator."""
    port = int(simulated.settings["generator"].address.split("::")[2])
    with socket.create_connection(("127.0.0.1", port)) as line:
        line.sendall("".join(f"{each}\n" for each in [*commands, "SYST:ERR?"]).encode())
        assert b"No error" in line.makefile("rb").readline()


def start(source, samples=TONE, dbm=-30):
    source.tune(CARRIER)
    source.load(samples, RATE)
    source.set_power(dbm)


def seen(cable, count=2000, **keys):
    return cable.envelope(CARRIER, RATE, count, np.random.default_rng(1), **keys)


def dbm_of(samples):
    return 10 * math.log10(np.mean(np.abs(samples) ** 2))


def true_peak_dbm(emission):
    between = signal.resample(emission.record.samples, 64 * len(emission.record.samples))
    return emission.full_scale_dbm + 20 * math.log10(np.abs(between).max())


@EACH
def test_the_record_arrives_on_its_carrier_at_its_level_whatever_was_left_on(bench, name):
    simulated, source, cable = bench(name)
    by_hand(simulated, "POW -100")
    simulated.simulator("generator").leave_carelessly()
    start(source, dbm=-42.37)
    assert not simulated.outputs_on
    source.output(True)
    samples = seen(cable)
    assert source.is_on() and dbm_of(samples) == pytest.approx(-42.37, abs=0.005)
    assert dbm_of(samples - samples[0] / TONE[0] * np.tile(TONE, 2)) < -42.37 - 55
    source.make_safe()
    assert not source.is_on() and dbm_of(seen(cable)) == pytest.approx(-114, abs=0.3)


@EACH
def test_max_dbm_counts_the_peaks_between_samples(bench, name):
    _, source, cable = bench(name, max_dbm="-20 dBm")
    hidden = 0.5 * np.tile([1, 1, -1, -1], 200)  # its envelope peaks 3 dB above every sample
    start(source, hidden, -23.2)
    source.output(True)
    assert -20.3 < true_peak_dbm(cable.emission("generator")) <= -20
    with pytest.raises(InputError, match=r"peaks at -19\.\d+ dBm, over instruments.generator.max"):
        source.set_power(-22.9)
    start(source, TONE, -20)  # a constant envelope may reach the limit


@EACH
def test_no_order_of_calls_passes_max_dbm_or_uploads_with_rf_on(bench, name):
    simulated, source, cable = bench(name, max_dbm=-20)
    rng, output = np.random.default_rng(3), cable.sources["generator"]
    spike = np.r_[1.0, np.full(600, 0.01)]
    calls = [
        lambda: source.tune(CARRIER),
        lambda: source.load([TONE, spike][rng.integers(2)], RATE),
        lambda: source.set_power(rng.choice([-60, -48, -25, -20.004, -19, 10])),
        lambda: source.output(True),
        lambda: source.play(),
        lambda: source.is_on() or by_hand(simulated, "POW 10"),
    ]
    for index in rng.choice(len(calls), 150, p=[0.1, 0.15, 0.35, 0.2, 0.1, 0.1]):
        try:
            calls[index]()
        except InputError:
            continue
    assert -21 < output.highest_dbm <= -19.999 and output.uploads_while_on == 0


@EACH
def test_a_generator_found_on_is_off_before_it_is_tuned_or_loaded(bench, name):
    simulated, source, cable = bench(name)
    for call in (lambda: source.tune(CARRIER), lambda: source.load(TONE, RATE)):
        by_hand(simulated, "OUTP ON")
        call()
        assert not simulated.outputs_on
    assert cable.sources["generator"].uploads_while_on == 0


@EACH
@pytest.mark.parametrize("length", [1000, 1001])
def test_a_burst_is_played_as_often_as_asked_and_then_repeats_without_a_seam(bench, name, length):
    simulated, source, cable = bench(name)
    bursts = []
    cable.listeners.append(lambda emission, times: bursts.extend([emission] * times))
    tone = 0.5 * np.exp(2j * np.pi * 100 * np.arange(length) / length)
    start(source, tone)
    source.play(3)
    assert len(bursts) == 3 and not simulated.outputs_on
    sent = cable.gain(bursts[0]) * bursts[0].record.samples
    assert np.count_nonzero(sent) == length
    assert dbm_of(sent[:length]) == pytest.approx(-30, abs=0.005)
    source.output(True)
    assert np.ptp(20 * np.log10(np.abs(seen(cable, 5000)))) < 0.02


@EACH
def test_what_a_generator_cannot_do_is_refused_with_nothing_sent(bench, name):
    simulated, source, _ = bench(name, max_points=2000)
    for call, arguments in [
        *((source.tune, [hertz]) for hertz in (0, 1e12, math.nan)),
        *((source.load, [TONE, rate]) for rate in (0, 2e9, math.nan)),
        *((source.load, [np.full(600, value), RATE]) for value in (0, 0.8 + 0.8j, math.nan)),
        *((source.load, [np.ones(shape), RATE]) for shape in (0, 2001, (2, 600))),
        *((source.play, [times]) for times in (1, 0, 1.5)),
        (source.set_power, [-50]),
        (source.output, [True]),
    ]:
        with pytest.raises(InputError, match=f"generator .{name}"):
            call(*arguments)
    assert len(simulated.simulator("generator").received) == 1
    start(source)
    for dbm in (-150, 19, math.nan, math.inf):
        with pytest.raises(InputError):
            source.set_power(dbm)


@EACH
def test_rf_stays_off_after_a_power_cut_until_the_record_is_loaded_again(bench, name):
    simulated, source, _ = bench(name)
    start(source)
    simulated.simulator("generator").reset()
    with pytest.raises(InstrumentError, match="no waveform"):
        source.output(True)
    assert not simulated.outputs_on


def test_the_instruments_own_level_limit_is_neither_raised_nor_overlooked(bench):
    simulated, source, cable = bench("rs-smbv")
    by_hand(simulated, "POW:LIM -40")
    with pytest.raises(InputError, match="level limit of -40 dBm"):
        start(source, dbm=-35)
    assert cable.sources["generator"].limit == -40


def test_one_instrument_fills_several_roles(simulators, rack_on):
    at = {"address": "TCPIP::127.0.0.1::5025::SOCKET"}
    simulated = simulators(
        error_counter={"driver": "rs-bert", **at}, generator={"driver": "rs-smbv", **at}
    )
    assert len({each.address for each in simulated.settings.values()}) == 1
    rack = rack_on(simulated.settings)
    start(rack.open("generator"))
    rack.open("error_counter").expect("prbs9", 1e6)

    smw = {"driver": "rs-smbv", "options": {"model": "SMW200A"}}
    simulated = simulators(generator=smw, interferer=smw | {"channel": 2})
    assert simulated.simulator("generator") is simulated.simulator("interferer")
    rack = rack_on(simulated.settings)
    for role, dbm in (("generator", -50), ("interferer", -30)):
        start(rack.open(role), dbm=dbm)
    rack.open("interferer").output(True)
    assert simulated.outputs_on == ["interferer"]
    assert dbm_of(seen(simulated.simulator("generator").path.rf)) == pytest.approx(-30, abs=0.01)


@pytest.mark.parametrize(("name", "package"), [("rs-smbv", "RsSmbv"), ("rs-smcv", "RsSmcv")])
def test_the_makers_client_drives_the_simulated_instrument(bench, tmp_path, name, package):
    connect = getattr(pytest.importorskip(package), package)
    simulated, _, cable = bench(name)
    client = connect(simulated.settings["generator"].address, options="SelectVisa=SocketIo")
    try:
        client.source.preset()
        file = str(tmp_path / "tone.wv")
        client.arb_files.create_waveform_file_from_samples(
            TONE.real.tolist(), TONE.imag.tolist(), file, clock_freq=RATE, auto_scale=False
        )
        client.arb_files.send_waveform_file_to_instrument(file, "/var/user/tone.wv")
        client.source.bb.arbitrary.waveform.set_select("/var/user/tone.wv")
        client.source.frequency.fixed.set_value(CARRIER)
        client.source.power.level.immediate.set_amplitude(-33.0)
        client.source.bb.arbitrary.set_state(True)
        client.output.state.set_value(True)
        assert client.source.bb.arbitrary.waveform.get_points() == len(TONE)
        assert client.source.power.get_pep() == pytest.approx(-33, abs=0.01)
    finally:
        client.close()
    assert_tone(cable, -33)


def test_pyarbtools_drives_the_simulated_instrument(bench):
    tools = pytest.importorskip("pyarbtools.instruments")
    simulated, _, cable = bench("keysight-mxg")
    port = int(simulated.settings["generator"].address.split("::")[2])
    client = tools.VSG("127.0.0.1", port=port, timeout=60, reset=True)
    try:
        client.configure(cf=CARRIER, amp=-33, fs=RATE, iqScale=70, refSrc="int")
        client.play(client.download_wfm(TONE, "tone"))
        client.err_check()
    finally:
        client.close()
    assert_tone(cable, -33)


def assert_tone(cable, dbm):
    samples = seen(cable)
    assert dbm_of(samples) == pytest.approx(dbm, abs=0.01)
    assert np.angle(np.vdot(samples[:-1], samples[1:])) == pytest.approx(2 * np.pi / 10, abs=1e-3)
