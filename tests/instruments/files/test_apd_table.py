import datetime

import numpy as np
import openpyxl
import pytest

from dsp.errors import InputError
from dsp.noise.apd import APD
from instruments.files.readers.apd import read_apd, write_apd
from instruments.files.text import FileNote

pytestmark = pytest.mark.filterwarnings("ignore::instruments.files.text.FileNote")

LEVELS = np.arange(-110.5, -79, 3)
COUNTS = np.array(
    [998200, 996500, 993000, 986000, 946000, 808500, 494600, 134300, 16700, 2116, 3], dtype=float
)
SHARES = COUNTS / 1e6


def rows(form, *columns, end="\n"):
    return "".join(
        form.format(*row) + end for row in zip(*(columns or (LEVELS, SHARES)), strict=True)
    )


def commas(text):
    return text.replace(".", ",")


def fortran(value, letter="E"):
    return f"{value:14.6E}".replace("E", letter)


HEAD, BODY = "level_dBm,probability\n", rows("{},{}")
LINES = BODY.splitlines(keepends=True)
LISTING = [
    fortran(level) + fortran(share) + "\n" for level, share in zip(LEVELS, SHARES, strict=True)
]
PAGE = "1   MEASURED APD            PAGE {}\n\n   R0 (DBM)      PROB [R > R0]\n"

FORMS = {
    "csv": HEAD + BODY,
    "tsv": "Level (dBm)\tProbability\n" + rows("{}\t{}"),
    "spaces": "Level [dBm]   P(E > level)\n" + rows("  {:8}  {:10}"),
    "single spaces": "level (dBm) probability\n" + rows("{} {}"),
    "semicolons": "Pegel/dBm;Wahrscheinlichkeit\n" + commas(rows("{};{}")),
    "tabs and commas": "level dBm\tP\n" + commas(rows("{}\t{}")),
    "spaces and commas": "level_dBm P\n" + commas(rows("{} {}")),
    "quoted commas": HEAD + rows('"{}","{}"').replace(".", ","),
    "excel's sep": "sep=;\nlevel_dBm;probability\n" + rows("{};{}"),
    "markdown": "| level (dBm) | APD |\n|---:|---:|\n" + rows("| {} | {} |"),
    "windows": (HEAD + BODY).replace("\n", "\r\n") + "\x1a",
    "old mac": (HEAD + BODY).replace("\n", "\r"),
    "titles": "Site 4, roof\nDate,2024-03-01\nFrequency,3555,MHz\n,\n" + HEAD + BODY,
    "numbers in titles": "3555 MHz survey\n2024-03-01 12:00\n11\n" + HEAD + BODY,
    "footer": HEAD + BODY + "\nEnd of data\nMeasured by A. N. Other, 2024\n",
    "summary": HEAD + BODY + "\nrms,-92.1\nVd,1.3\n",
    "comments": "# roof\n" + HEAD + "".join([*LINES[:4], "# gain 2\n\n", *LINES[4:]]),
    "remarks": HEAD + rows("{},{} # fine"),
    "notes column": "level_dBm,probability,note\n" + rows("{},{},").replace(",\n", ",rain\n", 1),
    "heading in a comment": "# level (dBm)  probability\n" + rows("{} {}"),
    "matlab": "% level_dBm probability\n" + rows("   {:.7e}   {:.7e}"),
    "units row": "Level,Exceeded\ndBm,%\n" + rows("{},{:.10g}", LEVELS, 100 * SHARES),
    "units in cells": rows("{} dBm,{:.10g}%", LEVELS, 100 * SHARES),
    "units in spaced cells": rows("{} dBm  {:.10g} %", LEVELS, 100 * SHARES),
    "unit in a title": "APD, levels in dBm\nlevel,probability\n" + BODY,
    "unit as a setting": "# unit: dBm\n" + BODY,
    "swapped": "probability,level_dBm\n" + rows("{},{}", SHARES, LEVELS),
    "falling": HEAD + "".join(LINES[::-1]),
    "shuffled": HEAD + "".join(LINES[1::2] + LINES[::2]),
    "a row twice": HEAD + "".join(LINES[:4] + LINES[3:]),
    "percent": "level_dBm,% exceeded\n" + rows("{},{:.10g}", LEVELS, 100 * SHARES),
    "percent first": "% time exceeded,dBm\n" + rows("{:.10g},{}", 100 * SHARES, LEVELS),
    "percent unsaid": HEAD + rows("{},{:.10g}", LEVELS, 100 * SHARES),
    "counts": "# samples: 1000000\nlevel_dBm,count\n" + rows("{},{:.0f}", LEVELS, COUNTS),
    "grouped counts": "Total samples: 1,000,000\nlevel_dBm\tcounts\n"
    + rows("{}\t{:,.0f}", LEVELS, COUNTS),
    "counts and total": "level_dBm,exceedances,samples\n" + rows("{},{:.0f},1e6", LEVELS, COUNTS),
    "counts and ratio": "level_dBm,count,prob\n" + rows("{},{:.0f},{}", LEVELS, COUNTS, SHARES),
    "fraction and percent": "level_dBm,fraction,percent\n"
    + rows("{},{},{:.4f}", LEVELS, SHARES, 100 * SHARES),
    "two ladders": "dBm,dBuV,prob\n" + rows("{},{},{}", LEVELS, LEVELS + 107, SHARES),
    "pandas": ",level_dBm,probability\n" + rows("{},{},{}", range(11), LEVELS, SHARES),
    "r": '"","level_dBm","probability"\n' + rows('"{}",{},{}', range(1, 12), LEVELS, SHARES),
    "margin": ",,\n,level_dBm,probability,\n" + rows(",{},{},"),
    "dates beside": "time,freq_MHz,level_dBm,prob\n" + rows("2024-03-01 12:00:00,3555,{},{}"),
    "true minus": HEAD + BODY.replace("-1", "−1").replace("-8", "−8").replace("-9", "−9"),
    "full width": HEAD + BODY.replace("-110", "－１１０"),
    "trailing nan": HEAD + BODY + "-77.5,NaN\n-74.5,\n-71.5,#N/A\n-68.5\n",
    "dBW": "level_dBW,p\n" + rows("{},{}", LEVELS - 30, SHARES),
    "watts": "power (W),p\n" + rows("{},{}", 10 ** (LEVELS / 10 - 3), SHARES),
    "fortran": PAGE.format(1) + "".join(LISTING),
    "fortran pages": PAGE.format(1) + "".join([*LISTING[:6], "\f" + PAGE.format(2), *LISTING[6:]]),
    "fortran double": "  R0 (DBM)   PROB\n" + "".join(LISTING).replace("E", "D"),
    "fortran numbered": "  I  LEVEL(DBM)  APD\n" + rows("{:3} {}", range(1, 12), LISTING, end=""),
    "fortran run together": "APD  LEVEL(DBM)\n" + rows("{:11.5E}{:11.5E}", SHARES, LEVELS),
    "fortran without zeros": HEAD + BODY.replace(",0.", ",."),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_one(saved, form):
    apd = read_apd(saved(FORMS[form]))
    assert apd.unit == "dBm"
    np.testing.assert_allclose(apd.levels_db, LEVELS, rtol=1e-12)
    np.testing.assert_allclose(apd.probability, SHARES, rtol=1e-9)


@pytest.mark.parametrize(
    "encoding",
    [
        "utf-8",
        "utf-8-sig",
        "utf-16",
        "utf-16-le",
        "utf-16-be",
        "utf-32",
        "cp1252",
        "cp437",
        "mac-roman",
    ],
)
def test_the_micro_sign_survives_any_encoding(saved, encoding):
    apd = read_apd(saved("Mesuré à 20 °C\nNiveau (dBµV),P\n" + BODY, encoding=encoding))
    assert (apd.unit, apd.levels_db.tolist()) == ("dBuV", LEVELS.tolist())


@pytest.mark.parametrize(
    ("head", "encoding"),
    [("Уровень, dBm;Вероятность", "cp1251"), ("レベル dBm;超過確率", "shift-jis")],
)
def test_headings_in_other_scripts(saved, head, encoding):
    apd = read_apd(saved(f"{head}\n" + commas(rows("{};{}")), encoding=encoding))
    assert (apd.unit, apd.probability.tolist()) == ("dBm", SHARES.tolist())


@pytest.mark.parametrize(("unit", "scale"), [("V", 1e-6), ("mV", 1e-3), ("µV", 1), ("volts", 1e-6)])
def test_volts_become_dbuv(saved, unit, scale):
    volts = scale * 10 ** ((LEVELS + 107) / 20)
    apd = read_apd(saved(f"threshold ({unit}),p\n0,1\n" + rows("{},{}", volts, SHARES)))
    assert apd.unit == "dBuV"
    np.testing.assert_allclose(apd.levels_db, LEVELS + 107)


def test_volts_with_changing_prefixes(saved):
    apd = read_apd(saved("100 uV,0.99\n1 mV,0.5\n10 mV,0.01\n1 V,0\n"))
    np.testing.assert_allclose(apd.levels_db, [40, 60, 80, 120])


@pytest.mark.parametrize("offset", [0, 110.5, 130])
@pytest.mark.parametrize("order", [1, -1])
def test_bare_columns_are_told_apart_and_read_as_decibels(saved, offset, order):
    with pytest.warns(FileNote, match="relative dB"):
        apd = read_apd(saved(rows("{} {}", *(LEVELS + offset, SHARES)[::order])))
    assert (apd.unit, apd.levels_db.tolist()) == ("dB", (LEVELS + offset).tolist())


@pytest.mark.parametrize(
    "volts", [np.arange(1, 30) * 10.0, np.arange(1, 30) * 0.1, 1.41 ** np.arange(16)]
)
def test_bare_volts_are_never_taken_for_decibels(saved, volts):
    rms = volts[-1] / 3
    path = saved(rows("{},{}", volts, np.exp(-((volts / rms) ** 2))))
    with pytest.raises(InputError, match="--level-unit"):
        read_apd(path)
    assert read_apd(path, level_unit="uV").rms_db == pytest.approx(20 * np.log10(rms), abs=0.02)


def test_a_run_of_full_counts_gives_the_sample_count(saved):
    text = "dBm,count\n-116.5,1000000\n-113.5,1000000\n" + rows("{},{:.0f}", LEVELS, COUNTS)
    apd = read_apd(saved(text + "-77.5,0\n"))
    assert (apd.samples, apd.probability.tolist()) == (1_000_000, [1, 1, *SHARES, 0])


@pytest.mark.parametrize(
    ("text", "flag", "flags"),
    [
        ("dBm,count\n" + rows("{},{:.0f}", LEVELS, COUNTS), "--samples", {"samples": "1e6"}),
        ("dBm,percent\n" + BODY, "--probability", {"probability": "fraction"}),
        ("dBm,p_day,p_night\n" + rows("{},0.5,{}"), "--columns", {"columns": "dBm,p_night"}),
        ("dBm,day,night\n" + rows("{},0.5,{}"), "--columns", {"channel": "night"}),
        (HEAD + "1,0.9\n2,0.5\n3,0.1\nNight\n" + HEAD + BODY, "--channel", {"channel": 2}),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(saved, text, flag, flags):
    with pytest.raises(InputError, match=flag):
        read_apd(saved(text))
    np.testing.assert_allclose(read_apd(saved(text), **flags).probability, SHARES)


def test_a_comma_that_could_mark_thousands(saved):
    path = saved("level_mV;count\n1,250;900\n2,500;400\n5,000;10\n")
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        read_apd(path, samples=1000)
    for mark, first in (("comma", 1.25e3), ("point", 1.25e6)):
        assert 10 ** (
            read_apd(path, samples=1000, decimal=mark).levels_db[0] / 20
        ) == pytest.approx(first)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("-98.5,0.999", "rises"),
        ("-98.5,1.2", r"outside 0\.\.1"),
        ("-98.5,-0.1", r"outside 0\.\.1"),
        ("-98.5,inf", r"outside 0\.\.1"),
        ("-98.5,O.946", "not a number"),
        ("-98.5x,0.946", "not a number"),
        ("oops,0.946", "not a number"),
        ("-98.5,0,946", "commas"),
        (",0.946", "no level"),
        ("-101.5,0.946", "twice"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(saved, row, reason):
    with pytest.raises(InputError, match=rf"file\.csv, line 8: .*{reason}"):
        read_apd(saved("# roof\n\n" + HEAD + "".join([*LINES[:4], row + "\n", *LINES[5:]])))


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("", "is empty"),
        (HEAD, "no rows of numbers"),
        (HEAD + LINES[0], "at least two levels"),
        (HEAD + "1,1\n2,1\n3,0\n", "always or never"),
        (HEAD + rows("{},{}", LEVELS, 1 - SHARES), r"P\(envelope < level\)"),
        ("volts,p\n" + BODY, "cannot be negative"),
        (HEAD + commas(BODY), "commas"),
        (rows("{}", SHARES), "a column of levels"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "is a picture"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), r"save it as \.xlsx or CSV"),
    ],
)
def test_what_is_no_apd_is_refused(saved, content, reason):
    with pytest.raises(InputError, match=reason):
        read_apd(saved(content))


@pytest.mark.parametrize("cell", ["", "#DIV/0!", "about 1", "oops", "(110)"])
@pytest.mark.parametrize("place", [0, 5])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_spoiled_level_is_not_taken_for_a_title_or_a_comment(saved, cell, place, delimiter):
    lines = [HEAD, *LINES[:place], f"{cell},{SHARES[place]}\n", *LINES[place + 1 :]]
    with pytest.raises(InputError, match=f"line {place + 2}: "):
        read_apd(saved("".join(lines).replace(",", delimiter)))


def test_a_missing_level_in_the_middle_is_noted(saved):
    with pytest.warns(FileNote, match="line 6"):
        apd = read_apd(saved(HEAD + "".join([*LINES[:4], "-98.5,\n", *LINES[5:]])))
    assert apd.levels_db.tolist() == np.delete(LEVELS, 4).tolist()


def test_a_workbook_with_a_cover_sheet_percent_cells_and_a_margin(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Survey", datetime.date(2024, 3, 1)])
    sheet = book.create_sheet("Roof")
    sheet["B2"], sheet["B4"], sheet["C4"] = "Site 4", "Level (dBµV)", "Exceeded"
    for row, (level, share) in enumerate(zip(LEVELS, SHARES, strict=True), start=5):
        sheet.cell(row, 2, level if row % 2 else str(level))
        sheet.cell(row, 3, share).number_format = "0.00%"
    book.save(path := tmp_path / "apd.xlsx")
    np.testing.assert_allclose(read_apd(path).probability, SHARES)
    book.copy_worksheet(sheet)["C9"] = 0.9999
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        read_apd(path)
    assert read_apd(path, sheet="roof").unit == "dBuV"
    with pytest.raises(InputError, match=r"line 9: .*rises"):
        read_apd(path, sheet="Roof Copy")


@pytest.mark.parametrize("unit", ["dB", "dBm", "dBuV"])
def test_what_is_written_is_read_back(tmp_path, unit):
    extras = {"samples": 10**6, "bandwidth": 9e3, "overloaded": True, "power_db": -91.25}
    apd = APD(LEVELS, SHARES, unit=unit, crossing_rates=COUNTS / 7, **extras)
    again = read_apd(path := write_apd(apd, tmp_path / "site.csv"))
    assert {name: getattr(again, name) for name in extras} == extras
    assert (again.unit, again.label) == (unit, "site.csv")
    for name in ("levels_db", "probability", "crossing_rates"):
        assert getattr(again, name).tolist() == getattr(apd, name).tolist()
    with pytest.raises(InputError, match="exists"):
        write_apd(apd, path)
    assert read_apd(write_apd(APD(LEVELS, SHARES), path, overwrite=True)).samples is None


def test_the_shipped_examples_have_names():
    assert read_apd("example:class-a").rms_db == pytest.approx(60, abs=0.01)
    with pytest.raises(InputError, match="example:class-b"):
        read_apd("example:classb")


@pytest.mark.parametrize(
    "heading",
    ["Level (D Bu V)", "Level D Bu V", "Level (m V)", "Voltage (kV)", "voltage_nV"],
)
def test_a_unit_that_only_contains_a_known_one_is_refused(saved, heading):
    path = saved(f"{heading},probability\n" + rows("{},{}", LEVELS + 140, SHARES))
    with pytest.raises(InputError, match=r"unit of .* is unknown; give --level-unit"):
        read_apd(path)
    assert read_apd(path, level_unit="dBuV").levels_db.tolist() == (LEVELS + 140).tolist()


@pytest.mark.parametrize("heading", ["Level (mV rms)", "level_mV", "Voltage w/ filter (mV)"])
def test_a_known_unit_may_stand_among_other_words(saved, heading):
    apd = read_apd(saved(f"{heading},p\n" + rows("{},{}", 10 ** (LEVELS / 20), SHARES)))
    np.testing.assert_allclose(apd.levels_db, LEVELS + 60)


def test_a_heading_in_another_code_page_is_read_when_that_is_given(saved):
    path = saved("Уровень (dBm),Вероятность\n" + BODY, encoding="cp1251")
    assert read_apd(path, encoding="cp1251", columns="Уровень,Вероятность").unit == "dBm"
