"""APDs and traces that could be read in two ways: by another column, or in another unit."""

import numpy as np
import pytest

from dsp.errors import InputError
from dsp.noise.apd import APD
from instruments.files.flags import Flags
from instruments.files.inspection import inspect_file
from instruments.files.measurement import read_measurement
from instruments.files.readers.apd import read_apd
from instruments.files.text import FileNote

pytestmark = pytest.mark.filterwarnings("ignore::instruments.files.text.FileNote")

LEVELS = np.arange(-125.0, -88)
GAUSSIAN = np.exp(-(10 ** ((LEVELS + 100) / 10)))
SITE = 0.998 * GAUSSIAN + 0.002 * GAUSSIAN**0.01  # only its tail differs
HERTZ = 433e6 + 25e3 * np.arange(41)
IDEAL, MEASURED = np.random.default_rng(1).uniform(-90, -30, (2, 41)).round(2)


def table(head, *columns):
    rows = (",".join(f"{value:.9g}" for value in row) for row in zip(*columns, strict=True))
    return "\n".join([head, *rows])


def judged(path, **flags):
    return read_measurement(path, Flags(**flags), "qpsk")


@pytest.mark.parametrize("site", ["Site", "Measured", "Power line", "Time 2", "N", "P"])
@pytest.mark.parametrize(
    ("other", "scale"), [("Gaussian APD", 1), ("Gaussian (%)", 100), ("Count", 1e6)]
)
def test_a_name_does_not_decide_between_two_apds(saved, site, other, scale):
    path = saved(table(f"Level (dBm),{other},{site}", LEVELS, scale * GAUSSIAN, SITE))
    with pytest.raises(InputError, match=rf"2 \({other[:5]}.*3 \({site}\).*--columns 1,"):
        read_apd(path)
    for flags in ({"columns": "1,3"}, {"channel": site}):
        np.testing.assert_allclose(read_apd(path, **flags).probability, SITE)


@pytest.mark.parametrize("head", ["Gaussian (dB),Site (dBm)", "Gaussian (dBm),Site", "Level,Site"])
def test_nor_between_two_columns_of_levels(saved, head):
    shares = np.array([0.99, 0.9, 0.5, 0.1, 1e-2, 1e-3, 1e-4])
    gaussian = 10 * np.log10(-np.log(shares)) - 100
    site = gaussian + np.array([0, 0, 0, 0, 1, 9, 20])
    with pytest.raises(InputError, match="which column holds the levels"):
        read_apd(saved(table(f"Probability,{head}", shares, gaussian, site)))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Percent", (100 * SITE).round(1)),
        ("N", (1e6 * SITE).round()),
        ("In bin", -np.diff(SITE, prepend=1)),
        ("Below", 1 - SITE),
        ("Step", np.arange(37, 0, -1)),
        ("Gain", np.full(37, 20)),
        ("Re rms (dB)", LEVELS + 100),
    ],
)
def test_a_column_that_is_no_other_apd_is_named_and_left(saved, name, values):
    with pytest.warns(FileNote, match=rf"reading APD against dBm, and not {name[:6]}"):
        apd = read_apd(saved(table(f"dBm,{name},APD", LEVELS, values, SITE)))
    np.testing.assert_allclose(apd.probability, SITE)


@pytest.mark.parametrize("name", ["Measured (dBm)", "Measured", "Measured at 433 MHz"])
def test_a_verdict_rests_on_no_guess_among_traces(saved, name):
    path = saved(table(f"Frequency (Hz),Ideal (dBm),{name}", HERTZ, IDEAL, MEASURED))
    with pytest.raises(InputError, match="--channel one of Ideal, Measured"):
        judged(path)
    assert judged(path, channel=2).level.tolist() == MEASURED.tolist()
    assert len(inspect_file(path)["channels"]) == 2


@pytest.mark.parametrize(
    ("above", "first"),
    [
        ("", MEASURED),
        ("", np.full(41, -893.0)),
        ("Active Trace,Trace 2\n", IDEAL),
        ("Trace 1\nSelected,false,\nTrace 2\nSelected,true,\n", IDEAL),
    ],
)
def test_a_copy_a_blank_or_an_inactive_trace_is_no_rival(saved, above, first):
    text = above + table("Hz,Trace 1 (dBm),Trace 2 (dBm)", HERTZ, first, MEASURED)
    assert judged(saved(text)).level.tolist() == MEASURED.tolist()


LONGER = ["Vrms^2", "V²", "V2", "mV**2", "volts squared", "|V|^2", "V/m", "mW/cm2", "V*s"]
LONGER += ["V^2/Hz", "V²/Hz", "V/√Hz", "nV/sqrt(Hz)", "W/Hz", "mW/kHz"]


@pytest.mark.parametrize("unit", LONGER)
@pytest.mark.parametrize("form", ["Hz,{}", "Hz,Voltage ({})", "Y Unit,{}\nHz,Trace"])
def test_a_unit_that_only_begins_like_a_known_one_is_refused(saved, unit, form):
    path = saved(table(form.format(unit), HERTZ, 10 ** (MEASURED / 10)))
    with pytest.raises(InputError, match=r"the unit of .* is unknown; give --level-unit"):
        judged(path)
    np.testing.assert_allclose(judged(path, level_unit="mW").level, MEASURED)


@pytest.mark.parametrize(
    "form", ["Vrms^2,APD", "# unit: V²\nLevel,APD", "levels in V^2\nLevel,APD"]
)
def test_so_is_an_apd_s(saved, form):
    with pytest.raises(InputError, match=r"the unit of .* is unknown"):
        read_apd(saved(table(form, 10 ** (LEVELS / 10), SITE)))


@pytest.mark.parametrize("unit", ["dB/Hz", "dBFS/Hz", "dBW/Hz", "dBm/MHz", "dBV/√Hz", "dBm/Hz"])
def test_a_density_in_decibels_keeps_its_levels(saved, unit):
    trace = judged(saved(table(f"Frequency (Hz),PSD ({unit})", HERTZ, MEASURED)))
    assert trace.level.tolist() == MEASURED.tolist()
    assert trace.unit == ("dBm/Hz" if unit == "dBm/Hz" else "dB")


@pytest.mark.parametrize("channels", [1, 2])
def test_the_text_that_sox_writes_is_a_recording(saved, channels):
    samples = np.random.default_rng(2).uniform(-1, 1, (500, channels)).round(2)
    lines = [f"{n / 48000:16.8g}  " + "  ".join(map(str, row)) for n, row in enumerate(samples)]
    text = "\r\n".join(["; Sample Rate 48000", f"; Channels {channels}", *lines])
    path = saved(text, "noise.dat")
    assert inspect_file(path)["sample_rate_hz"] == 48000
    assert read_apd(path, channel=channels).samples == 500


@pytest.mark.parametrize(("samples", "cautions"), [(96_000, 0), (90_000, 1)])
def test_an_apd_is_not_said_to_miss_the_depth_that_it_prints(samples, cautions):
    apd = APD(LEVELS, (GAUSSIAN * samples).round() / samples * (LEVELS < -89), samples=samples)
    assert sum("reaches only" in caution for caution in apd.cautions()) == cautions
