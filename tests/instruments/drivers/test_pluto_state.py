"""The Pluto as its last user left it, and its filters."""

import numpy as np
import pytest

from dsp.errors import InputError
from instruments.errors import InstrumentError
from instruments.simulated.path.ad9363 import RECEIVE
from instruments.simulated.simulators.pluto import LEFTOVERS
from tests.instruments.drivers.test_rf_sources import CARRIER, RATE, dbm_of, seen, start

FIR = "ad9361-phy INPUT out voltage_filter_fir_en"
UNLOCKED = {place: text for place, text in LEFTOVERS.items() if "lock-enable" in place}
# These matter only beside another, or are set for each record or capture in any case.
INDIRECT = ("lock-enable", "sampling_frequency", "rf_bandwidth", "gain_control", "powerdown")
HARMFUL = {place: text for place, text in LEFTOVERS.items() if not any(map(place.count, INDIRECT))}
HARMFUL |= {
    "ad9361-phy OUTPUT voltage0 filter_fir_en": "1",
    "ad9361-phy INPUT voltage0 filter_fir_en": "1",
    "cf-ad9361-dds-core-lpc OUTPUT voltage0 sampling_frequency": "625000",
    "cf-ad9361-lpc INPUT voltage0 sampling_frequency": "625000",
}


@pytest.fixture
def looped(simulators, rack_on):
    """One Pluto's output on its own input, with -30 dBm at 100 kHz above the carrier."""
    simulated = simulators(generator="pluto", digitizer="pluto")
    rack = rack_on(simulated.settings)
    return simulated.simulator("generator"), rack.open("generator"), rack.open("digitizer")


def leave(pluto, settings):
    for place, text in settings.items():
        device, *words = place.split()
        pluto.write(device, words, text)


def play(source):
    start(source)
    taken = source.set_power(-30)
    source.output(True)
    return taken


def tone_dbm(capture, hertz):
    turns = hertz / capture.sample_rate * np.arange(len(capture.samples))
    return dbm_of(np.mean(capture.samples * np.exp(-2j * np.pi * turns)))


def is_true(pluto, digitizer, dbm):
    """Whether the tone has its level on the cable and in a capture, with no image or offset."""
    capture = digitizer.capture_iq(CARRIER, 3e5, 2e-3)
    levels = dbm_of(seen(pluto.path.rf)), tone_dbm(capture, 1e5)
    spurs = [tone_dbm(capture, hertz) for hertz in (-1.1e6, -4.3e5, -1.65e5)]
    return levels == pytest.approx((dbm, dbm), abs=0.05) and max(spurs) < dbm - 45


@pytest.mark.parametrize("place", HARMFUL)
def test_a_leftover_spoils_the_signal_until_the_driver_sets_up(looped, place):
    pluto, source, digitizer = looped
    dbm = play(source)
    leave(pluto, UNLOCKED | {place: HARMFUL[place]})
    if "ensm_mode" in place:
        assert dbm_of(seen(pluto.path.rf)) < dbm - 30
    else:
        assert not is_true(pluto, digitizer, dbm)
    source.output(True)
    assert is_true(pluto, digitizer, dbm)


def test_a_fir_that_was_left_on_takes_6_db_and_cannot_go_off_at_its_low_rate(looped):
    pluto, source, digitizer = looped
    dbm = play(source)
    leave(pluto, {FIR: "1"})
    assert dbm_of(seen(pluto.path.rf)) == pytest.approx(dbm - 6.02, abs=0.02)
    source.connection.set("ad9361-phy out voltage0 sampling_frequency", 1e6)
    with pytest.raises(InstrumentError, match="refused"):
        source.connection.write("ad9361-phy in out voltage_filter_fir_en", "0")
    assert is_true(pluto, digitizer, play(source))


@pytest.mark.parametrize("role", ["generator", "digitizer"])
def test_every_leftover_at_once_is_undone_in_either_role(simulators, rack_on, role):
    simulated = simulators(**{"generator": "rs-smbv", "digitizer": "rs-fsw", role: "pluto"})
    simulated.simulator(role).leave_carelessly()
    rack = rack_on(simulated.settings)
    dbm = play(rack.open("generator"))
    capture = rack.open("digitizer").capture_iq(CARRIER, 3e5, 2e-3)
    assert tone_dbm(capture, 1e5) == pytest.approx(dbm, abs=0.05)
    recorded = rack.recorded_settings()[role]
    assert "LO is powered down" in recorded["afterwards"] and recorded["xo_correction"]


def test_a_pluto_that_was_left_asleep_is_switched_off(simulators, rack_on):
    simulated = simulators(generator="pluto")
    simulated.simulator("generator").leave_carelessly()
    rack = rack_on(simulated.settings)
    rack.open("generator")
    assert rack.make_safe() == [] and not simulated.outputs_on


def test_a_port_that_is_locked_on_another_connector_stops_the_run(looped):
    pluto, source, _ = looped
    leave(pluto, UNLOCKED | {"ad9361-phy OUTPUT voltage0 rf_port_select": "B"})
    leave(pluto, dict.fromkeys(UNLOCKED, "1"))
    with pytest.raises(InstrumentError, match="rf_port_select A' was refused"):
        play(source)
    assert not pluto.on


@pytest.mark.parametrize("rate", [7e6, 10e6])
def test_a_stock_chip_plays_up_to_half_of_its_20_mhz_filter(looped, rate):
    pluto, source, _ = looped
    source.tune(CARRIER)
    source.load(np.ones(100), rate)
    dbm = source.set_power(-30)
    source.output(True)
    samples = pluto.path.rf.envelope(CARRIER, rate / 2, 1000, np.random.default_rng(1))
    assert dbm_of(samples) == pytest.approx(dbm, abs=0.1)
    with pytest.raises(InputError, match="to 10 MSa/s"):
        source.load(np.ones(100), 10.1e6)


def test_the_filter_that_was_taken_counts_whatever_the_identity_says(simulators, rack_on):
    simulated = simulators(generator="pluto")
    pluto = simulated.simulator("generator")
    pluto.identity = pluto.identity.replace("AD9363A", "AD9364")
    source = rack_on(simulated.settings).open("generator")
    assert source.limits.max_sample_rate == 20e6
    source.tune(CARRIER)
    source.load(np.ones(100), 15e6)
    source.set_power(-30)
    with pytest.raises(InputError, match="opens to 20 MHz, and this signal needs 30 MHz"):
        source.output(True)
    assert not pluto.on


def test_the_simulated_filters_lose_what_the_makers_coefficients_give():
    response = np.fft.fft(RECEIVE.apply(np.eye(10, dtype=complex)[0], 1, 1, 1, 3))
    assert 20 * np.log10(np.abs(response[3:5])) == pytest.approx([-0.4, -2.1], abs=0.05)


def comb(places):
    lines = np.zeros(100, complex)
    lines[places] = 1 / len(places)
    return np.tile(np.fft.ifft(lines, norm="forward"), 6)


def test_a_record_is_flat_to_its_edges(looped):
    pluto, source, _ = looped
    start(source, comb([-40, 0, 40]))
    dbm = source.set_power(-30)
    source.output(True)
    samples = pluto.path.rf.envelope(CARRIER, 0.9 * RATE, 900, np.random.default_rng(1))
    lines = np.fft.fft(samples, norm="forward")[[-400, 0, 400]]
    assert [dbm_of(each) for each in lines] == pytest.approx([dbm - 4.77] * 3, abs=0.05)


@pytest.mark.parametrize("bandwidth", [1e6, 4e6, 9.5e6])
def test_a_capture_is_flat_to_its_edges(simulators, rack_on, bandwidth):
    rack = rack_on(simulators(generator="rs-smbv", digitizer="pluto").settings)
    source = rack.open("generator")
    source.tune(CARRIER)
    source.load(comb([-25, 0, 25]), 2 * bandwidth)
    dbm = source.set_power(-30)
    source.output(True)
    capture = rack.open("digitizer").capture_iq(CARRIER, bandwidth, 4000 / bandwidth)
    levels = [tone_dbm(capture, side * bandwidth / 2) for side in (-1, 0, 1)]
    assert levels == pytest.approx([dbm - 4.77] * 3, abs=0.05)
    with pytest.raises(InputError, match=r"it takes 9\.52"):
        rack.open("digitizer").capture_iq(CARRIER, 10e6, 1e-4)
