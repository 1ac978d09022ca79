"""Tables in which a row, a unit or a column is easily taken for something else."""

import numpy as np
import pytest

from dsp.errors import InputError
from instruments import open_recording, read_apd
from instruments.files.inspection import inspect_file
from instruments.files.readers.touchstone import read_network
from instruments.files.readers.traces import read_trace
from instruments.files.tables.cells import factor_in
from instruments.files.text import FileNote

pytestmark = pytest.mark.filterwarnings("error::instruments.files.text.FileNote")

MHZ = np.linspace(69, 71, 41)
DBM = np.round(-90 + 50 * np.exp(-((MHZ - 70.2) ** 2) * 30) + np.sin(MHZ * 50), 2)
LEVELS = np.arange(-110.0, -79, 2)
SHARES = np.exp(-(10 ** ((LEVELS + 90) / 10)))
VOLTS = np.sin(np.arange(40) / 3).round(4)


def rows(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


def fieldfox(names, unit, form):
    head = f"! FILETYPE CSV\n! DATA Freq,{names}\n! FREQ UNIT Hz\n! DATA UNIT {unit}\nBEGIN\n"
    return head + rows(form, MHZ * 1e6, DBM) + "END\n"


def anritsu(mark, form):
    head = f"SPAN{mark}2.0\nUNITS{mark}0.000000\nRBW{mark}0.030000\n# Begin TRACE A Data\n"
    return head + rows(form, range(41), DBM, MHZ) + "\n# Data Done\n"


SECTIONS = "Type;FSP;\nStart;69e6;Hz\nStop;71e6;Hz\nRBW;30000;Hz\ny-Unit;dBm;\nValues;41;\n"
PLAIN = "Frequency (MHz),Level (dBm)\n" + rows("{},{}", MHZ, DBM)


@pytest.mark.parametrize(
    ("text", "name", "bandwidth"),
    [
        (fieldfox("SA Max Hold", "dBm", "{},{}"), "SA Max Hold", None),
        (fieldfox("SA Max Hold,SA Blank,SA Blank", "dBm", "{},{},0,0"), "SA Max Hold", None),
        (anritsu(",", "P_{},{} , {:.6f} ,MHz"), "Trace 1", 30e3),
        (anritsu("=", "P_{}={} , {:.6f} MHz"), "Trace 1", 30e3),
        (SECTIONS + "Section 1;2026.1.2\n" + ",".join(map(str, DBM)), "Section 1", 30e3),
        ("RBW (kHz),30\n" + PLAIN, "Level", 30e3),
        (
            "Frequency (x1e6 Hz),Phase,Level (dBm)\n" + rows("{},{},{}", MHZ, MHZ, DBM),
            "Level",
            None,
        ),
    ],
    ids=range(7),
)
def test_traces(saved, text, name, bandwidth):
    trace = read_trace(saved(text))
    assert (trace.name, trace.unit, trace.resolution_bandwidth) == (name, "dBm", bandwidth)
    assert trace.frequency == pytest.approx(MHZ * 1e6) and trace.level == pytest.approx(DBM)


def test_a_bare_bandwidth_that_cannot_be_in_hertz_is_not_used(saved):
    with pytest.warns(FileNote, match="RBW of 0.03 has no unit"):
        assert read_trace(saved("RBW,0.03\n" + PLAIN)).resolution_bandwidth is None


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (fieldfox("S21", "Degrees", "{},{}"), "holds phases"),
        (PLAIN.replace("Level (dBm)", "VSWR"), r"another quantity \(VSWR\)"),
        (rows("{:.3f},{}", MHZ, DBM), "--frequency-unit"),
        ("t,v\n" + rows("{},{}", np.r_[0:20, 900:920], VOLTS), "line 22: the time step"),
    ],
    ids=range(4),
)
def test_a_refusal_names_the_true_cause(saved, text, reason):
    with pytest.raises(InputError, match=reason):
        inspect_file(saved(text))


@pytest.mark.parametrize(("repeated", "first"), [(1, 60e6), (0, 60.125e6)], ids=["rtl", "hackrf"])
@pytest.mark.parametrize("marks", [",.", ";,", "\t."])
def test_a_scan_is_joined_from_its_hops_and_averaged_in_power(saved, repeated, first, marks):
    def hop(mhz, level):
        levels = ", ".join([str(level - mhz)] * (4 + repeated))
        return f"2026-01-02, 10:00:00.5, {mhz}000000, {mhz + 1}000000, 250000.00, 20, {levels}\n"

    text = "".join(hop(mhz, level) for level in (0, -10) for mhz in (60, 62, 61))
    with pytest.warns(FileNote) as notes:
        trace = read_trace(saved((text + hop(60, 0)[:62]).translate(str.maketrans(",.", marks))))
    assert "line 7" in str(notes[0].message) and "2 sweeps" in str(notes[1].message)
    assert trace.frequency == pytest.approx(first + 250e3 * np.arange(12))
    assert trace.level == pytest.approx(10 * np.log10(0.55) - np.repeat([60, 61, 62], 4))


@pytest.mark.parametrize(
    ("head", "form"),
    [
        (";Sample rate,1e+06\nSample,Time(S),CH1(V)", "{},{},{}"),
        ("Time (s),Point,CH1 [V]", "{1},{0},{2}"),
        ("Time (s),CH1 (V),Time (s)", "{1},{2},{1}"),
        ("Sample rate,1,MSa/s\nk,CH1", "{0},{2}"),
        ("Sample rate (MHz),1\nn,CH1", "{0},{2}"),
        ("Time (x1e-6 s),CH1", "{0},{2}"),
    ],
)
def test_an_index_is_neither_the_signal_nor_the_time(saved, head, form):
    path = saved(f"{head}\n" + rows(form, range(5, 45), np.arange(40) / 1e6, VOLTS))
    for recording in (open_recording(path), open_recording(path, channel="CH1")):
        assert recording.sample_rate == 1e6 and recording.samples() == pytest.approx(VOLTS)


@pytest.mark.parametrize("head", ["Idata,Qdata", "rx_i,rx_q", "dataI,dataQ", "Real part,Imag part"])
def test_names_of_i_and_q(saved, head):
    path = saved(f"{head}\n" + rows("{},{}", VOLTS, VOLTS[::-1]))
    assert inspect_file(path)["complex"]
    assert open_recording(path).samples() == pytest.approx(VOLTS + 1j * VOLTS[::-1])


@pytest.mark.parametrize(
    ("label", "factor"),
    {
        **dict.fromkeys(["BER (x1e-3)", "BER ×10⁻³", "BER*1000", "BER [10^-3]", "FER ‰"], 1e3),
        **dict.fromkeys(["ber_ppm", "BER x 1E6", "Mbits", "bits (1e6)", "BER (E-6)"], 1e6),
        **dict.fromkeys(["BER rx100", "BER 2 Mbit", "BER (1000)", "BER at 20 ppm", "BER PPM4"], 1),
        **dict.fromkeys(["errors in 1000", "BER (1e6 bits)", "BER 10x10", "Eb/N0"], 1),
    }.items(),
)
def test_factors_in_headings(label, factor):
    assert factor_in(label) == factor


@pytest.mark.parametrize(
    "text",
    [
        "level (dBm),probability (ppm)\n" + rows("{},{}", LEVELS, SHARES * 1e6),
        "level,probability\ndBm,ppm\n" + rows("{},{}", LEVELS, SHARES * 1e6),
        "| dBm | P |\n|--|--|\n" + rows("| **{}** | **{}** |", LEVELS, SHARES),
        'who,dBm,P\n"two\nlines"' + rows(",{},{}", LEVELS, SHARES),
        "Type;FSV;\nRBW;1e7;Hz\nx-Unit;dBm;\nValues;16;\n" + rows("{};{}", LEVELS, SHARES),
        "dBm," + ",".join(map(str, LEVELS)) + "\nprobability," + ",".join(map(str, SHARES)),
    ],
    ids=range(6),
)
def test_apds(saved, text):
    apd = read_apd(path := saved(text))
    assert (apd.unit, inspect_file(path)["kind"]) == ("dBm", "apd")
    assert apd.probability == pytest.approx(SHARES)


def test_a_flagged_row_is_read_and_one_made_a_comment_is_named(saved):
    lines = rows("{},{}", LEVELS, SHARES).split()
    lines[3:6] = [f"* {lines[3]}", "**{}**,**{}**".format(*lines[4].split(",")), f"#{lines[5]}"]
    with pytest.warns(FileNote) as notes:
        apd = read_apd(saved("\n".join(["* 2 sites", "dBm,P", *lines])))
    assert apd.levels_db.tolist() == np.delete(LEVELS, 5).tolist()
    assert "line 8: a row that is marked" in str(notes[0].message)
    assert "lines 6, 7: a row that is flagged" in str(notes[1].message)


def test_zero_percent_is_only_below_the_last_digit(saved):
    shares = 0.997 * SHARES + 0.003 * np.exp(-(10 ** ((LEVELS + 84) / 10)))
    with pytest.warns(FileNote, match="below 0.0005"):
        apd = read_apd(saved("dBm,percent\n" + rows("{},{:.1f}", LEVELS, 100 * shares)))
    assert 1e-5 < apd.exceedance(-80) < 5e-4
    assert any("reaches only 0.002" in caution for caution in apd.cautions())


@pytest.mark.parametrize("reference", ["75 75", "75 ! port 1\n75"])
def test_z_parameters_refer_to_the_stated_impedance(saved, reference):
    head = "[Version] 2.0\n# MHz Z RI\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
    shunt = "".join(f"{mhz} 300 0 300 0 300 0 300 0\n" for mhz in (1, 2))
    path = saved(f"{head}[Reference] {reference}\n[Network Data]\n{shunt}[End]\n", "a.ts")
    assert read_network(path)[1][:, 1, 0] == pytest.approx(600 / 675)
