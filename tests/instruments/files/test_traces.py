import numpy as np
import pytest

from dsp.errors import InputError
from instruments.files.inspection import inspect_file
from instruments.files.readers.traces import read_trace

pytestmark = pytest.mark.filterwarnings("ignore::instruments.files.text.FileNote")

HERTZ = 1e6 + 25e3 * np.arange(41)
DBM = np.random.default_rng(1).uniform(-90, -30, 41).round(2)


def rows(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*(columns or (HERTZ, DBM)), strict=True))


STACKED = (
    "Type;FSW-26;\nRBW;3000.000000;Hz\nx-Unit;Hz;\ny-Unit;dBm;\nTRACE 1:\nTrace Mode;BLANK;\n"
    "TRACE 2:\nTrace Mode;AVERAGE;\nValues;41;\n"
    + rows("{:f};{};")
    + "TRACE 3:\nTrace Mode;MAXHOLD;\nValues;41;\n"
    + rows("{:f};{};", HERTZ, DBM + 5)
)
LAYOUTS = {
    "keysight": "AllTrace\nA.25.08,N9020A\nNumber of Points,41\nRBW,3000\n"
    "Trace Math Offset,0,0\n"
    "Trace Name,Trace1,Trace2\nX Axis Units,Hz\nY Axis Units,dBm\nDATA\n"
    + rows("{:.0f},-893.01,{}"),
    "handheld": "VBW\0,300\0,RBW\0,3000\0\nTrace Data:(Unit:dBm)\0\n"
    "Frequency(Hz)\0,Trace1(VIEW)\0,\0\n" + rows("{:f}\0,{}\0,\0"),
    "fieldfox": "! FILETYPE CSV\n! DATA Freq,SA Clear-Write\n! FREQ UNIT Hz\n"
    "! DATA UNIT dBm\nBEGIN\n" + rows("{:.0f},{}") + "END\n",
    "rohde": STACKED,
    "rohde with commas": STACKED.replace(".", ","),
    "tektronix": "[Parameters]\nResolution Bandwidth,3,kHz\n[Trace]\nTrace 1,,dBm,-0.1,0.3\n"
    "NumberPoints,41\nXStart,1000000,Hz\n" + rows("{},{:.0f}", DBM, HERTZ),
    "rigol": rows("{:14.6e},Hz,{:12.6e}, dBm,"),
    "megahertz": "Frequency (MHz);Level (dBm)\n"
    + rows("{};{}", HERTZ / 1e6, DBM).replace(".", ","),
    "falling": "freq_khz,power_dbm\n" + rows("{},{}", HERTZ[::-1] / 1e3, DBM[::-1]),
    "numbered": "No.,Frequency [Hz],Ampl [dBm]\n" + rows("{},{},{}", range(1, 42), HERTZ, DBM),
    "side by side": "f (Hz),A (dBm),f (Hz),B (dBm)\n"
    + rows("{},{},{},{}", HERTZ, DBM, 2 * HERTZ, DBM),
    "milliwatts": "f (Hz),P (mW)\n" + rows("{},{}", HERTZ, 10 ** (DBM / 10)),
    "markers below": "Freq (Hz),Level (dBm)\n"
    + rows("{},{}")
    + "\nMarkers\n1500000,-31\n1700000,-40\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(saved, layout):
    trace = read_trace(path := saved(LAYOUTS[layout]))
    np.testing.assert_allclose(trace.frequency, HERTZ)
    np.testing.assert_allclose(trace.level, DBM)
    assert trace.unit == "dBm"
    stated = "RBW" in LAYOUTS[layout] or "Resolution" in LAYOUTS[layout]
    assert trace.resolution_bandwidth == (3000 if stated else None)
    assert inspect_file(path)["kind"] == "trace"


def test_a_trace_goes_by_the_analyzer_s_own_number(saved):
    trace = read_trace(saved(STACKED), channel=3)
    np.testing.assert_allclose(trace.level, DBM + 5)
    assert (trace.unit, trace.resolution_bandwidth) == ("dBm", 3000)
    with pytest.raises(InputError, match="TRACE 2, TRACE 3"):
        read_trace(saved(STACKED), channel=1)


@pytest.mark.parametrize("mark", ["9.91E37", "-9.9E37", "NaN", "", "-inf"])
def test_an_invalid_point_is_nan(saved, mark):
    trace = read_trace(saved("Hz,dBm\n" + rows("{},{}", HERTZ, [*DBM[:5], mark, *DBM[6:]])))
    assert np.flatnonzero(np.isnan(trace.level)).tolist() == [5]


def test_units_that_the_file_does_not_give_are_asked_for(saved):
    path = saved(rows("{},{}", HERTZ / 1e6, DBM + 107))
    with pytest.raises(InputError, match="--frequency-unit"):
        read_trace(path)
    with pytest.raises(InputError, match="--level-unit"):
        read_trace(path, frequency_unit="MHz")
    trace = read_trace(path, frequency_unit="mhz", level_unit="dBµV")
    assert (trace.frequency[0], trace.unit) == (1e6, "dBuV")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("Hz,dBm\n" + rows("{},{}", np.r_[HERTZ[:9], 5, HERTZ[10:]], DBM), "line 11: .*turns back"),
        ("x-Unit;s;\ny-Unit;dBm;\nValues;41;\n" + rows("{};{};", HERTZ / 1e9, DBM), "zero span"),
        ("Hz,dBm\n" + rows("{},-893", HERTZ), "no trace"),
    ],
    ids=range(3),
)
def test_refusals(saved, text, reason):
    with pytest.raises(InputError, match=reason):
        read_trace(saved(text))


def test_a_title_does_not_hide_the_unit_above_it(saved):
    text = "Y Axis Unit,dBm\nTrace Name,Trace A\nTrace Data\n" + rows("{},{}")
    assert read_trace(saved(text)).unit == "dBm"


@pytest.mark.parametrize(
    ("settings", "offset", "scale"),
    [
        ("Start Frequency: 0001.0000 MHz,\nStop Frequency: 0002.0000 MHz,\n", 0, 1e6),
        ("Center (MHz),434.5\n", 433e6, 1e3),
        ("Start,1000000\n", 0, 1e9),
    ],
)
def test_the_stated_span_gives_the_frequencies_their_unit(saved, settings, offset, scale):
    trace = read_trace(saved(settings + rows("{},{}", (HERTZ + offset) / scale, DBM)))
    np.testing.assert_allclose(trace.frequency, HERTZ + offset)


def test_a_span_with_no_unit_gives_none(saved):
    with pytest.raises(InputError, match="--frequency-unit"):
        read_trace(saved("Start,1.0\nStop,2.0\n" + rows("{},{}", HERTZ / 1e6, DBM)))


@pytest.mark.parametrize("delimiter", "\t,;")
def test_sweeps_in_rows_are_averaged_in_power(saved, delimiter):
    lines = [
        ["Start Frequency: 1MHZ"],
        ["Sweep", "Date", "Time", "Milliseconds", *(f"{mhz:08.3f}" for mhz in HERTZ / 1e6)],
        *([n, "1/2/2026", "10:00:00", ".500", *(DBM - 10 * n)] for n in range(2)),
    ]
    text = "\n".join(delimiter.join(map(str, line)) for line in lines)
    trace = read_trace(saved(text))
    np.testing.assert_allclose(trace.frequency, HERTZ)
    np.testing.assert_allclose(trace.level, DBM + 10 * np.log10(0.55))
    with pytest.raises(InputError, match="line 4: the sweep has 40 levels for 41"):
        read_trace(saved(text.rpartition(delimiter)[0]))


@pytest.mark.parametrize("before", ["", "Trace 1\n"])
@pytest.mark.parametrize("body", [",".join(map(str, DBM)), "SN=1,CENTER_FREQ=1.5 M Hz," * 5])
def test_a_scpi_block_is_named(saved, before, body):
    with pytest.raises(InputError, match="SCPI block"):
        inspect_file(saved(f"{before}#3{len(body)}{body}\n"))


def test_a_comment_is_no_scpi_block(saved):
    assert len(read_trace(saved("#3555 MHz\n#2026-01-02\n" + rows("{},{}"))).level) == 41
