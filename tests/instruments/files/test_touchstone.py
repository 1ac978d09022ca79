import sys
from pathlib import Path

import numpy as np
import pytest

from dsp.errors import InputError
from dsp.link import Link
from instruments.files.linked import resolve_files
from instruments.files.readers.apd import read_apd
from instruments.files.readers.touchstone import read_touchstone

DB = """! A lowpass; S12 differs, to show the order
# MHz S DB R 50
1 -30 0 -1.5 -10 -40 0 -30 0
2 -30 0 -3.0 -20 -40 0 -30 0 ! the corner
3 -30 0 -6.5 -30 -40 0 -30 0
"""
S21 = 10 ** (np.array([-1.5, -3, -6.5]) / 20) * np.exp(-1j * np.radians([10, 20, 30]))


def rows(form):
    return "".join(form.format(f=f + 1, s=s, m=abs(s), d=-10 * (f + 1)) for f, s in enumerate(S21))


FORMS = {
    "decibels": DB,
    "commas": DB.replace(".", ","),
    "options in any order": DB.replace("MHz S DB R 50", "r 50 db mhz"),
    "noise data": DB + "1 0.5 0.6 30 0.2\n3 0.6 0.6 40 0.2\n",
    "defaults": "#\n" + rows("{f}e-3 0 0 {m} {d} 0 0 0 0\n"),
    "wrapped": "# Hz S RI R 50\n" + rows("{f}e6\t0 0 {s.real} {s.imag}\r\n   0 0 0 0\r\n"),
    "version 2": "[Version] 2.0\n# kHz S MA R 50\n[Number of Ports] 2\n"
    "[Two-Port Data Order] 12_21\n"
    "[Number of Frequencies] 3\n[Reference]\n50 50\n[Network Data]\n"
    + rows("{f}000 0 0 0 0 {m} {d} 0 0\n")
    + "[End]\n",
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_forms(saved, form, encoding):
    element = read_touchstone(saved(FORMS[form], "x.S2P", encoding))
    np.testing.assert_allclose(element.frequency, [1e6, 2e6, 3e6])
    assert (element.gain_db, element.phase_deg) == ((-1.5, -3, -6.5), (-10, -20, -30))


def test_ports_choose_the_way_through(saved):
    assert read_touchstone(saved(DB, "x.s2p"), ports=(2, 1)).gain_db == (-40, -40, -40)
    matrix = "{f} 0 0 0 0 0 0 0 0\n0.8 0 0 0 0.1 0 0 0\n0 0 0 0 0 0 0 0\n0.3 0 0 0 0.6 0 0 0\n"
    path = saved("# GHz S RI R 50\n" + rows(matrix), "pair.s4p")
    with pytest.raises(InputError, match="4 ports; give ports"):
        read_touchstone(path)
    for ports, gain in (([1, 2], 0.8), ([[1, 3], [2, 4]], (0.8 - 0.1 - 0.3 + 0.6) / 2)):
        assert read_touchstone(path, ports=ports).gain_db[0] == pytest.approx(20 * np.log10(gain))
    for ports in ([0, 1], [1, 5], "21", [[1, 1], [2, 4]], [1]):
        with pytest.raises(InputError, match="ports: should be"):
            read_touchstone(path, ports=ports)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("-3.0", "-3.O", "line 4: '-3.O' is not a number"),
        ("-3.0", "nan", "line 4"),
        ("-3.0 ", "", "line 4: .*9 numbers"),
        ("-6.5 -30 -40 0 -30 0", "", "line 5: .*9 numbers"),
        ("\n3 ", "\n0.3 ", "line 5: the frequency does not rise"),
        ("MHz", "MHZZ", "line 2"),
        ("# MHz S DB R 50", "", "lacks the line"),
        ("-3.0", "1e9", "out of range"),
    ],
)
def test_a_fault_is_refused_with_its_line(saved, old, new, reason):
    with pytest.raises(InputError, match=reason):
        read_touchstone(saved(DB.replace(old, new), "x.s2p"))


def test_the_missing_extra_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    with pytest.raises(InputError, match=r"modembench\[touchstone\]"):
        read_touchstone(saved(DB, "x.s2p"))


def test_a_link_s_table_needs_its_files_no_more(saved):
    network, site = saved(DB, "x.s2p"), saved("level,p\n1,0.9\n3,0.4\n9,0.001\n", "site.csv")
    table = {
        "scheme": "qpsk",
        "channel": [{"kind": "touchstone", "file": "x.s2p", "centre": "2 MHz"}],
        "noise": {"kind": "apd", "file": "site.csv", "level_unit": "mV", "samples": 5000},
    }
    link = Link(**resolve_files(table, site.parent))
    assert link == Link(
        scheme="qpsk",
        channel=[read_touchstone(network, centre="2 MHz")],
        noise=read_apd(site, level_unit="mV", samples=5000),
    )
    assert "levels_db" not in table["noise"]
    assert Link(**resolve_files(link.table(), Path("elsewhere"))) == link


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        ({"noise": {"file": "gone.csv"}}, r"^link\.noise\.file: .*gone\.csv: no such file"),
        ({"noise": {"file": 3}}, r"^link\.noise\.file: should be a path"),
        ({"noise": {"file": "site.csv"}}, "give level_unit "),
        (
            {"noise": {"file": "site.csv", "levl_unit": "V"}},
            r"^link\.noise\.levl_unit: .*level_unit",
        ),
        ({"channel": [{}, {"file": "x.s2p", "centre": "2 V"}]}, r"^link\.channel\.1\.centre"),
    ],
)
def test_a_fault_in_a_link_s_file_names_its_key(saved, table, reason):
    saved(DB, "x.s2p")
    with pytest.raises(InputError, match=reason):
        resolve_files(table, saved("level,p\n1,0.9\n3,0.4\n", "site.csv").parent)
