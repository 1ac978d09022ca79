"""What each role promises, asked of every driver that fills it, against the driver's simulator."""

import inspect
import math
import re
from pathlib import Path

import numpy as np
import pytest

from dsp.errors import InputError
from dsp.link import Link
from dsp.link.waveform import build_waveform
from instruments.errors import InstrumentError, InvalidReadingError, LinkLostError
from instruments.rack.catalogue import all_drivers, find_driver, is_derived
from instruments.roles import ROLES, IqDigitizer, RfGenerator
from tests.instruments.drivers.test_rf_sources import CARRIER, dbm_of, seen, start
from tests.instruments.transport.carriers import carried

WIRED = {name: kind for name, kind in all_drivers().items() if not is_derived(kind)}
del WIRED["scpi"]  # it fills none of the roles
SOURCES = {"generator": "keysight-33500", "noise_source": "keysight-33500"}
CARELESS = {"leftovers": True}
TONE, RATE = 100e3, 6.4e6
TONE_DBM = 10 * math.log10(0.5**2 / 2 / 50 * 1e3)  # 1 Vpp
LINK = Link(scheme="pam2", pattern="prbs11", symbol_rate="1 MHz", rolloff=0.5)


def promise(kind, role):
    """RF generators and I/Q digitizers keep other promises than baseband ones."""
    if role == "digitizer" and hasattr(kind, "capture_iq"):
        return IqDigitizer
    return RfGenerator if role == "generator" and "interferer" in kind.roles else ROLES[role]


def every(role, *derived, form=None):
    form = form or ROLES[role]
    wired = [n for n, kind in WIRED.items() if role in kind.roles and promise(kind, role) is form]
    return pytest.mark.parametrize("name", [*wired, *derived])


@pytest.fixture
def bench(simulators, rack_on):
    def make(link=None, **roles):
        simulated = simulators(link, CARELESS, **(SOURCES | roles))
        return simulated, rack_on(simulated.settings)

    return make


def play_tone(source, offset=0.0, rate=RATE):
    source.load(offset + (1 - offset) * np.sin(2 * np.pi * TONE / rate * np.arange(640)), rate)
    source.set_level(1.0)
    source.output(True)


def play_noise(source, vpp):
    source.gaussian(2e6)
    taken = source.set_level(vpp)
    source.output(True)
    return taken


def use(role, driver):
    """A short piece of each role's work."""
    if role == "digitizer" and isinstance(driver, IqDigitizer):
        return driver.capture_iq(433.92e6, 1e6, 1e-3).samples.tolist()
    if isinstance(driver, RfGenerator):
        driver.tune(433.92e6)
        driver.load(np.exp(2j * np.pi * np.arange(4096) / 64) / 2, RATE)
        return driver.set_power(-40), driver.output(True)
    if role in SOURCES:
        return play_tone(driver)
    if role == "error_counter":
        driver.expect("prbs11", 1e6)
        return driver.synchronise()
    if role == "apd_meter":
        driver.tune(1e6, 1e5)
        return driver.measure_apd(2000, -130, -90).probability.tolist()
    return {
        "analyzer": lambda: driver.trace(1e4, 1e6, 101, 1).level_dbm.tolist(),
        "digitizer": lambda: [driver.set_range(1), *driver.capture(1000, 1e6).volts],
        "attenuator": lambda: driver.set_attenuation(12),
        "receiver": lambda: driver.configure(LINK),
    }[role]()


EVERY_PART = pytest.mark.parametrize(
    ("name", "role"), [(name, role) for name, kind in WIRED.items() for role in kind.roles]
)


@pytest.mark.parametrize("name", all_drivers())
def test_a_driver_has_its_roles_methods_and_a_place_in_the_manual(name):
    kind = find_driver(name)
    for role in ROLES.keys() & kind.roles:
        for member, promised in inspect.getmembers(promise(kind, role), inspect.isfunction):
            if not member.startswith("_"):
                given = inspect.signature(getattr(kind, member)).parameters.values()
                asked = inspect.signature(promised).parameters.values()
                assert [(p.name, p.default) for p in given] == [(p.name, p.default) for p in asked]
    manual = Path(__file__).parents[3] / "docs/reference/drivers.md"
    assert f"`{name}`" in manual.read_text(encoding="utf-8")


@EVERY_PART
def test_a_driver_works_anew_after_a_power_cut_and_replays(
    simulators, rack_on, tmp_path, name, role
):
    def session(rack, cut):
        driver = rack.open(role)
        assert isinstance(driver, promise(type(driver), role))
        first = use(role, driver)
        cut()
        with pytest.raises(LinkLostError, match=rf"{role} \({name} at .*link lost at '"):
            use(role, driver)
        rack.reopen()
        return first, use(role, driver)

    simulated, path = simulators(None, CARELESS, **{role: name}), tmp_path / "transcript.jsonl"
    rack = rack_on(simulated.settings, transcript=path)
    live = session(rack, lambda: simulated.power_cycle(role))
    assert rack.make_safe() == [] and not simulated.outputs_on
    simulated.unplug(role)
    assert session(rack_on(simulated.settings, replay=path), lambda: None) == live


@pytest.mark.parametrize("name", WIRED)
def test_another_model_is_refused_before_anything_is_set(simulators, rack_on, name):
    role = WIRED[name].roles[0]
    simulated = simulators(**{role: name})
    simulator = simulated.simulator(role)
    simulator.identity = re.sub(WIRED[name].models, "XY9", simulator.identity, flags=re.IGNORECASE)
    with pytest.raises(InstrumentError, match=r"XY9.* nothing was set"):
        rack_on(simulated.settings).open(role)
    # libiio also asks for the daemon's version, and tells it the connection's timeout.
    (request,) = (each for each in simulator.received if not re.match("VERSION|TIMEOUT", each))
    assert re.search(r"IDN\?|MN\?|\bID\b|^PRINT$", request)


@pytest.mark.parametrize("carrier", ["visa-socket", "vxi11"])
def test_a_bench_works_through_pyvisa(simulators, rack_on, carrier):
    simulated = simulators(generator="keysight-33500", analyzer="keysight-x-series")
    ports = [int(each.address.split("::")[2]) for each in simulated.settings.values()]
    with carried(carrier, ports[0]) as first, carried(carrier, ports[1]) as second:
        tables = zip(simulated.settings.items(), (first, second), strict=True)
        rack = rack_on({role: table.replace(**keys) for (role, table), keys in tables})
        play_tone(rack.open("generator"))
        trace = rack.open("analyzer").trace(5e4, 15e4)
        rack.close()
    assert trace.level_dbm.max() == pytest.approx(TONE_DBM, abs=0.3)


@every("generator")
@pytest.mark.parametrize("role", SOURCES)
def test_a_source_plays_its_record_at_its_level(bench, name, role):
    simulated, rack = bench(**{role: name}, analyzer="keysight-x-series")
    source, analyzer = rack.open(role), rack.open("analyzer")
    source.load(np.sin(2 * np.pi * TONE / RATE * np.arange(64 * 300)), RATE)
    assert source.set_level(1.0) == 1.0 and not simulated.outputs_on
    source.output(True)
    assert analyzer.channel_power(9e4, 11e4) == pytest.approx(TONE_DBM, abs=0.02)
    assert source.is_on()
    source.output(False)
    assert analyzer.channel_power(9e4, 11e4) < -80 and not source.is_on()


@every("generator")
def test_a_source_keeps_its_limits_whoever_asks(bench, name):
    simulated, rack = bench(generator={"driver": name, "max_vpp": 0.05, "max_points": 64})
    source = rack.open("generator")
    assert (source.limits.max_vpp, source.limits.max_points) == (0.05, 64)
    for call, arguments in [
        *((source.set_level, [vpp]) for vpp in (0.0501, 0, -1, math.nan)),
        *((source.load, [np.zeros(64), rate]) for rate in (0, 2e9, math.nan)),
        *((source.load, [np.full(64, value), RATE]) for value in (1.01, math.nan, 2j)),
        *((source.load, [np.zeros(shape), RATE]) for shape in (0, 65, (2, 32))),
    ]:
        with pytest.raises(InputError, match=f"generator .{name}"):
            call(*arguments)
    assert len(simulated.simulator("generator").received) == 1
    with pytest.raises(InputError, match="over max_vpp"):  # as it was found, at power-on
        source.output(True)
    assert not simulated.outputs_on


@every("noise_source", "attenuated-noise")
def test_noise_follows_the_level_that_was_taken(bench, name):
    roles = {"attenuator": "keysight-j7211"} if name == "attenuated-noise" else {}
    _, rack = bench(noise_source=name, analyzer="keysight-x-series", **roles)
    source, analyzer = rack.open("noise_source"), rack.open("analyzer")
    gains = [
        20 * math.log10(play_noise(source, vpp)) - analyzer.channel_power(1e5, 1e6, 400)
        for vpp in (2.0, 0.1234)
    ]
    assert gains[0] == pytest.approx(gains[1], abs=0.04)
    on = analyzer.channel_power(1e5, 1e6)
    assert rack.make_safe() == [] and analyzer.channel_power(1e5, 1e6) < on - 50


@every("analyzer")
def test_an_analyzer_finds_a_tone_and_the_density_of_noise(bench, name):
    _, rack = bench(analyzer=name)
    analyzer = rack.open("analyzer")
    play_tone(rack.open("generator"))
    assert analyzer.channel_power(0, 2e5) == pytest.approx(TONE_DBM, abs=0.02)
    assert analyzer.channel_power(70000123, 70010123) < -80
    trace = analyzer.trace(5e4, 25e4, 401)
    assert (trace.frequency.size, *trace.frequency[[0, -1]]) == (401, 5e4, 25e4)
    assert trace.frequency[trace.level_dbm.argmax()] == pytest.approx(TONE, abs=500)
    play_noise(rack.open("noise_source"), 1)
    trace = analyzer.trace(2e5, 12e5)
    power = np.mean(10 ** (trace.level_dbm / 10)) / trace.noise_bandwidth * 1e6
    assert 10 * math.log10(power) == pytest.approx(analyzer.channel_power(2e5, 12e5), abs=0.06)
    for band in [(2e5, 1e5), (-1, 1e5), (0, math.nan)]:
        with pytest.raises(InputError):
            analyzer.channel_power(*band)
    with pytest.raises(InstrumentError):
        analyzer.trace(1000000000000.0, 2000000000000.0)


@every("analyzer")
def test_an_invalid_reading_is_no_power(bench, name):
    simulated, rack = bench(analyzer=name)
    simulated.inject("analyzer", "invalid", r"READ|RES\? CPOW|TRAC:DATA", times=2)
    with pytest.raises(InvalidReadingError):
        rack.open("analyzer").channel_power(100000.0, 200000.0)
    assert np.isnan(rack.open("analyzer").trace(1e5, 2e5).level_dbm).sum() == 1


@every("error_counter")
def test_an_error_counter_counts_until_either_limit(bench, name):
    _, rack = bench(LINK, error_counter=name, receiver="simulated-receiver")
    counter, generator = rack.open("error_counter"), rack.open("generator")
    with pytest.raises(InputError):
        counter.count(1000)
    for pattern in ("prbs3", "prbs15;*RST"):
        with pytest.raises(InputError):
            counter.expect(pattern, 1000000.0)
    counter.expect("prbs11", 1e6)
    assert not counter.synchronise() and counter.count(10_000).fault == "no-sync"
    waveform = build_waveform(LINK)
    generator.load(waveform.samples, waveform.sample_rate)
    generator.set_level(1)
    generator.output(True)
    assert counter.synchronise()
    clean = counter.count(50_000, 10)
    assert (clean.bits >= 50_000, clean.errors, clean.fault) == (True, 0, None)
    play_noise(rack.open("noise_source"), 9.2 * waveform.signal_rms / 2 / 1.2)
    noisy = counter.count(10**9, 500)  # 2.4 deviations to the threshold, in a quarter of 2 MHz
    assert noisy.errors >= 500 and noisy.bits < 10**7 and not noisy.fault
    assert noisy.errors / noisy.bits == pytest.approx(math.erfc(2.4 / 2**0.5) / 2, rel=4 / 500**0.5)
    counter.expect("prbs15", 1e6)
    assert not counter.synchronise()


@every("apd_meter")
def test_an_apd_meter_finds_gaussian_noise_at_the_analyzers_power(bench, name):
    _, rack = bench(apd_meter=name, analyzer="keysight-x-series")
    meter = rack.open("apd_meter")
    with pytest.raises(InputError):
        meter.measure_apd(1000, -60, 0)
    play_noise(rack.open("noise_source"), 1)
    power = rack.open("analyzer").channel_power(95e4, 105e4)
    meter.tune(1e6, 1e5)
    apd = meter.measure_apd(100_000, power - 30, power + 15)
    assert (apd.unit, apd.samples, apd.bandwidth) == ("dBm", 100_000, 1e5)
    assert apd.rms_db == pytest.approx(power, abs=0.1)
    assert apd.exceedance(power + 6.63) == pytest.approx(0.01, rel=0.2)


def test_the_dm4_works_over_a_pseudo_terminal_and_rides_out_a_bad_line(simulators, rack_on):
    pytest.importorskip("tty")
    simulated = simulators(apd_meter="dm4")
    table = simulated.settings["apd_meter"].replace(address=simulated.pseudo_terminal("apd_meter"))
    meter = rack_on({"apd_meter": table}).open("apd_meter")
    meter.tune(50e6, 20e6)
    for kind in ("garble", "overtaken", "stall", "trickle"):
        simulated.inject("apd_meter", kind, "TUNE")
        meter.connection.timeout = 0.05
        with pytest.raises(LinkLostError):
            meter.tune(1000000.0, 10000.0)
        meter.connection.timeout = 60
        apd = meter.measure_apd(1000, -100, -70)
        assert apd.bandwidth == 20e6 and apd.crossing_rates.size == 31
        np.testing.assert_allclose(apd.levels_db, np.arange(-100, -69), atol=0.5)


@every("digitizer")
@pytest.mark.parametrize(("points", "rate"), [(1000, 1e6), (4801, 1.234e6), (260_000, 5e6)])
def test_a_digitizer_records_true_volts_for_long_enough(bench, name, points, rate):
    _, rack = bench(digitizer=name)
    digitizer = rack.open("digitizer")
    play_tone(
        rack.open("generator"), offset=0.2, rate=32e6
    )  # its images fold, so they must be weak
    assert 1.1 <= digitizer.set_range(1.1) <= 1.6
    capture = digitizer.capture(points, rate)
    assert not capture.clipped and rate * (1 - 1e-6) <= capture.sample_rate <= 2.5 * rate
    assert capture.volts.size / capture.sample_rate >= points / rate * (1 - 1e-6)
    phase = 2 * np.pi * TONE / capture.sample_rate * np.arange(capture.volts.size)
    basis = np.column_stack([np.ones(phase.size), np.cos(phase), np.sin(phase)])
    (mean, *tone), *_ = np.linalg.lstsq(basis, capture.volts)
    assert (mean, math.hypot(*tone)) == pytest.approx((0.1, 0.4), abs=0.003)
    assert np.abs(capture.volts - basis @ [mean, *tone]).max() < 0.01  # no seam between chunks


@every("digitizer")
def test_a_digitizer_says_when_it_clips_or_cannot(bench, name):
    _, rack = bench(digitizer=name)
    digitizer = rack.open("digitizer")
    play_tone(rack.open("generator"))
    digitizer.set_range(0.5)
    assert digitizer.capture(1000, 1e6).clipped
    assert digitizer.set_range(1e-6) < 0.01 and 40 <= digitizer.set_range(1e3) < 1e3
    for points, rate in [(digitizer.max_points + 1, 1e6), (0, 1e6), (1000, 0), (10_000, 1e11)]:
        with pytest.raises(InputError):
            digitizer.capture(points, rate)


@every("generator", form=RfGenerator)
@pytest.mark.parametrize("role", ["generator", "interferer"])
def test_an_rf_generator_plays_its_record_at_its_level_and_keeps_max_dbm(bench, name, role):
    tables = {"generator": "rs-smbv", role: {"driver": name, "max_dbm": -20}}
    simulated, rack = bench(**tables)
    source, cable = rack.open(role), simulated.simulator(role).path.rf
    start(source)
    taken = source.set_power(-40.1)
    assert taken == pytest.approx(-40.1, abs=0.25) and role not in simulated.outputs_on
    source.output(True)
    for dbm in (-19.9, math.inf, math.nan):
        with pytest.raises(InputError):
            source.set_power(dbm)
    assert source.is_on() and dbm_of(seen(cable)) == pytest.approx(taken, abs=0.05)
    assert rack.make_safe() == [] and not simulated.outputs_on and not source.is_on()


@every("digitizer", form=IqDigitizer)
def test_an_iq_digitizer_records_a_tone_at_its_level_and_frequency(bench, name):
    _, rack = bench(generator="rs-smbv", digitizer=name)
    start(source := rack.open("generator"))  # -30 dBm, 100 kHz above the carrier
    source.output(True)
    capture = rack.open("digitizer").capture_iq(CARRIER - 2e4, 4e5, 5e-3)
    times = np.arange(len(capture.samples)) / capture.sample_rate
    assert not capture.clipped and len(times) / capture.sample_rate >= 5e-3
    tone = np.mean(capture.samples * np.exp(-2j * np.pi * 1.2e5 * times))
    assert dbm_of(tone) == pytest.approx(-30, abs=0.05)


@every("attenuator")
def test_an_attenuator_takes_the_nearest_step_also_after_a_late_reply(bench, name):
    simulated, rack = bench(attenuator=name)
    pad = rack.open("attenuator")
    for db in (0, 7.4, pad.max_db):
        taken = pad.set_attenuation(db)
        assert abs(taken - db) <= pad.step_db / 2 and taken % pad.step_db == 0
    for db in (-1, pad.max_db + 1, math.nan):
        with pytest.raises(InputError):
            pad.set_attenuation(db)
    simulated.inject("attenuator", "overtaken", r"ATT\?")
    pad.connection.timeout = 0.05
    with pytest.raises(LinkLostError):
        pad.set_attenuation(10)
    pad.connection.timeout = 60
    assert pad.set_attenuation(20) == 20
