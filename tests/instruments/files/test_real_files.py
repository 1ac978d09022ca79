"""Other people's files give their check values."""

import numpy as np
import pytest

from dsp.errors import InputError
from instruments.files.inspection import inspect_file
from instruments.files.readers.apd import read_apd
from instruments.files.readers.error_rates import read_error_rates
from instruments.files.readers.recordings import open_recording
from instruments.files.readers.touchstone import read_touchstone
from instruments.files.readers.traces import read_trace

pytestmark = pytest.mark.filterwarnings("ignore::instruments.files.text.FileNote")

V4, V6 = "nasctn_sea_example_v4.sigmf", "nasctn_sea_example_v6.sigmf"


@pytest.mark.parametrize(
    ("name", "dbm"),
    [
        (V4, -82.08),
        (V6, -99.22),
        ("sea_3545MHz.csv", -99.22),
        ("sea_3555MHz.csv", -80.69),
        ("sea_3685MHz.csv", -87.92),
    ],
)
def test_a_sensor_s_mean_power(shared, name, dbm):
    apd = read_apd(shared / "apd" / name)
    assert (apd.rms_db, apd.unit) == (pytest.approx(dbm, abs=0.01), "dBm")


@pytest.mark.parametrize("megahertz", [3545, 3555, 3685])
def test_an_archive_s_channel_is_the_table_made_from_it(shared, megahertz):
    table = read_apd(shared / "apd" / f"sea_{megahertz}MHz.csv")
    apd = read_apd(shared / "apd" / V6, channel=megahertz)
    np.testing.assert_allclose(apd.exceedance(table.levels_db), table.probability, atol=1e-7)


@pytest.mark.parametrize(("name", "count"), [(V4, 15), (V6, 17)])
def test_every_channel_of_an_archive_reads(shared, name, count):
    assert len(inspect_file(shared / "apd" / name)["channels"]) == count
    for channel in range(1, count + 1):
        assert -105 < read_apd(shared / "apd" / name, channel=channel).rms_db < -50


@pytest.mark.parametrize("letter", "ab")
def test_the_shipped_examples_are_the_published_tables(shared, letter):
    apd = read_apd(shared / "apd" / f"dm4_class_{letter}.csv")
    assert len(apd.levels_db) == 31
    assert apd.probability.tolist() == read_apd(f"example:class-{letter}").probability.tolist()


@pytest.mark.parametrize(
    ("name", "flags", "count", "power_db"),
    [
        ("V16-beacon-NB-IoT-uplink.sigmf-meta", {}, 512000, -40.485),
        ("V16-beacon-NB-IoT-uplink.sigmf-data", {}, 512000, -40.485),
        ("voyager1_sideband.c64", {}, 37786, -19.526),
        ("modes1.bin", {"sample_format": "cu8"}, 356868, -14.193),
    ],
)
def test_recordings(shared, name, flags, count, power_db):
    apd, facts = (
        read_apd(shared / "iq" / name, **flags),
        inspect_file(shared / "iq" / name, **flags),
    )
    expected = count, pytest.approx(power_db, abs=6e-4)
    assert (apd.samples, apd.rms_db) == expected
    assert (facts["points"], facts["rms_db"]) == expected
    assert apd.curve.moment_db(2) == pytest.approx(power_db, abs=0.05)


def test_a_nameless_format_is_not_guessed(shared):
    with pytest.raises(InputError, match="--sample-format"):
        open_recording(shared / "iq" / "modes1.bin")


@pytest.mark.parametrize(
    ("name", "points", "peak", "unit", "hertz", "bandwidth"),
    [
        ("keysight_N9038A_AllTraces.csv", 1001, 21.146, "dBuV", 215.76e6, 120e3),
        ("agilent_N9340B.CSV", 461, -43.730, "dBm", 100e3, 10e3),
        ("rs_ESRP7_test_2.DAT", 13268, 9.286, "dBuV", 29.17725e6, 9e3),
        ("tektronix_RSA_1M-11M.csv", 801, 57.427, "dBuV/m", 1e6, 9e3),
    ],
)
def test_traces(shared, name, points, peak, unit, hertz, bandwidth):
    facts = inspect_file(shared / "traces" / name)
    assert (facts["kind"], facts["points"], facts["unit"]) == ("trace", points, unit)
    assert (facts["peak_hz"], facts["bandwidth_hz"]) == (hertz, bandwidth)
    assert facts["peak_db"] == pytest.approx(peak, abs=6e-4)


def test_unused_traces_cannot_be_chosen(shared):
    with pytest.raises(InputError, match="Trace4"):
        read_trace(shared / "traces" / "keysight_N9038A_AllTraces.csv", channel=5)


def test_the_oscilloscope(shared):
    recording = open_recording(shared / "traces" / "keysight_scope_0.csv", channel=1)
    assert (recording.count, recording.sample_rate) == (2000, 1e9)
    assert recording.mean_power() ** 0.5 == pytest.approx(0.00100083, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "points", "hertz", "gain_db"),
    [("LFCN-2352+_Plus25degC.s2p", 2006, 30e9, -36.044), ("MSL_Thru_200.s2p", 10000, 2e9, -1.144)],
)
def test_networks(shared, name, points, hertz, gain_db):
    element = read_touchstone(shared / "channels" / name)
    assert len(element.frequency) == points
    assert np.interp(hertz, element.frequency, element.gain_db) == pytest.approx(gain_db, abs=6e-4)


def test_the_table_of_three_curves(shared):
    rates = read_error_rates(shared / "ber" / "matlab_berawgn_psk.csv", channel="psk8")
    assert (rates.axis, len(rates.ber), rates.ber[-1]) == ("ebn0", 21, 0.001011395320989)
