"""A column's role comes from its values and its place, whatever its curve is called."""

import csv
import io

import numpy as np
import pytest
from scipy import special

from dsp.errors import InputError
from instruments.files.flags import Flags
from instruments.files.inspection import inspect_file
from instruments.files.measurement import read_measurement
from instruments.files.readers.error_rates import read_error_rates

pytestmark = pytest.mark.filterwarnings("ignore::instruments.files.text.FileNote")

NAMES = [
    *("w/ AGC", "w/o AGC", "W", "SNR", "SNR estimator", "Eb/N0", "Es/N0 known", "C/N0", "dBm"),
    *("-90 dBm", "3 dB pad", "low", "high", "low temp", "max-log-MAP", "log", "min-sum", "theory"),
    *("ideal sync", "expected", "errors", "bits", "error correction", "8 bits", "frame sync"),
    *("block code", "per user", "16", "64", "0.5", "1e3", "none", "25 kHz", "5 V", "mW", "Hz"),
    *("35% rolloff", "PPM", "2 Mbit/s", "time", "symbol sync", "total", "n", "rx1", "sent", "std"),
    *("Turbo, (n=1000)", "Berlekamp", "probability", "noise", "ms", "µV"),
]
EBN0 = np.arange(2.0, 9)


def ber(loss_db):
    return special.erfc(10 ** ((EBN0 - loss_db) / 20)) / 2


def as_csv(columns):
    text = io.StringIO()
    headings, values = zip(*columns, strict=True)
    csv.writer(text).writerows([headings, *zip(*values, strict=True)])
    return text.getvalue()


def columns_of(form, name, index):
    """One curve's columns, and the levels, rates and bits that it should be read as."""
    rates, bits = ber(index), np.full(len(EBN0), 10 ** (5 + index))
    errors = np.round(rates * bits).astype(int)
    levels = EBN0 + index * ("own axis" in form)
    columns = {
        "bare": [(name, rates)],
        "before": [(f"BER {name}", rates)],
        "after": [(f"{name} BER", rates)],
        "percent": [(f"BER {name} (%)", 100 * rates)],
        "frames": [(f"PER {name}", rates)],
        "own axis": [("Eb/N0 (dB)", levels), (name, rates)],
        "counts": [(f"errors ({name})", errors), (f"bits ({name})", bits)],
        "counts after": [(f"{name} bits", bits), (f"{name} errors", errors)],
        "all": [(f"BER {name}", rates), (f"errors {name}", errors), (f"bits {name}", bits)],
    }[form]
    is_counted = len(columns) > 1 and form != "own axis"
    return columns, (levels, errors / bits if is_counted else rates, bits if is_counted else np.nan)


FORMS = [
    "bare",
    "before",
    "after",
    "percent",
    "frames",
    "own axis",
    "counts",
    "counts after",
    "all",
]


def check_names(saved, form, names):
    made = [columns_of(form, name, index) for index, name in enumerate(names)]
    columns = [("Eb/N0 (dB)", EBN0)] * (form != "own axis")
    path = saved(as_csv(columns + [column for own, _ in made for column in own]))
    if len(names) > 1:
        with pytest.raises(InputError, match="choose one with --channel"):
            read_measurement(path, Flags(), "bpsk")
    for index, (_, (levels, rates, bits)) in enumerate(made):
        channel = names[index] if form in ("bare", "own axis") else index + 1
        read = read_measurement(path, Flags(channel=channel), "bpsk")
        assert (read.axis, read.counts_frames) == ("ebn0", form == "frames"), names
        np.testing.assert_allclose(read.axis_db, levels, err_msg=str(names))
        np.testing.assert_allclose(read.ber, rates, err_msg=str(names))
        np.testing.assert_allclose(read.bits, bits, err_msg=str(names))


@pytest.mark.parametrize("form", FORMS)
def test_renaming_the_curves_never_changes_a_result(saved, form):
    names = np.random.default_rng(FORMS.index(form)).permutation(NAMES).tolist()
    for start in range(0, len(names), 3):
        check_names(saved, form, names[start : start + 3])


def test_renaming_the_labels_of_rows_never_changes_a_result(saved):
    names = np.random.default_rng(0).permutation(NAMES).tolist()
    for pair in zip(names[::2], names[1::2], strict=False):
        labels, rates = np.repeat(pair, len(EBN0)), np.r_[ber(0), ber(2)]
        path = saved(as_csv([("mode", labels), ("Eb/N0", np.tile(EBN0, 2)), ("BER", rates)]))
        read = read_error_rates(path)
        assert len(set(read.curves)) == 2, pair
        np.testing.assert_allclose([read.ber[::2], read.ber[1::2]], [ber(0), ber(2)])


def test_a_label_is_the_same_with_any_kind_of_space(saved):
    labels = ["rev\xa0A", *["rev A"] * 6, *["rev B"] * 7]
    path = saved(as_csv([("unit", labels), ("x", np.tile(EBN0, 2)), ("BER", np.tile(ber(0), 2))]))
    assert set(read_error_rates(path, columns="x,BER").curves) == {"unit rev A", "unit rev B"}


POWER = EBN0 - 110


@pytest.mark.parametrize(
    "headings",
    [
        ("RSSI up (dBm)", "RSSI down (dBm)", "up PER", "down PER"),
        ("RSSI up (dBm)", "up PER", "RSSI down (dBm)", "down PER"),
        ("up PER", "RSSI up (dBm)", "down PER", "RSSI down (dBm)"),
        ("RSSI down (dBm)", "RSSI up (dBm)", "up PER", "down PER"),
    ],
)
def test_each_curve_has_its_own_axis(saved, headings):
    values = {"RSSI up (dBm)": POWER, "RSSI down (dBm)": POWER + 6, "up PER": ber(0)}
    path = saved(as_csv([(name, values.get(name, ber(1))) for name in headings]))
    assert read_error_rates(path, channel="up PER").axis_db.tolist() == POWER.tolist()
    assert read_error_rates(path, channel="down PER").axis_db.tolist() == (POWER + 6).tolist()


def test_two_axes_that_no_name_or_place_assigns_are_asked_for(saved):
    path = saved(as_csv([("SNR 1", EBN0), ("SNR 2", EBN0 + 1), ("hot", ber(0)), ("cold", ber(1))]))
    with pytest.raises(InputError, match=r"axis of cold.*--columns"):
        read_error_rates(path, channel="cold")
    assert read_error_rates(path, columns="2,4").axis_db[0] == EBN0[0] + 1


def test_a_curve_is_not_given_an_axis_that_is_named_for_another(saved):
    axes = [("RSSI clean (dBm)", POWER), ("RSSI jammed (dBm)", POWER + 6)]
    path = saved(as_csv([*axes, ("PER clean", ber(0)), ("PER jammed", ber(1))]))
    assert read_error_rates(path, channel="clean").axis_db.tolist() == POWER.tolist()
    with pytest.raises(InputError, match=r"RSSI jammed \(dBm\) is not known"):
        read_error_rates(path, channel="jammed")


@pytest.mark.parametrize("place", [1, 2])
@pytest.mark.parametrize("offset", [-0.05, 0.05, 1.5])
def test_a_side_column_is_not_the_axis(saved, place, offset):
    columns = [("Rx power (dBm)", POWER), ("BER", ber(0))]
    columns.insert(place, ("SNR error (dB)", offset + 0.01 * np.sin(EBN0)))
    read = read_error_rates(saved(as_csv(columns)))
    assert (read.axis, read.columns) == ("dbm", "BER against Rx power (dBm)")


@pytest.mark.parametrize("rates", [ber(3), 0.5 + 0.01 * np.sin(EBN0), np.full(len(EBN0), np.nan)])
@pytest.mark.parametrize("first", ["BER", "BER A", "unit A"])
def test_a_second_column_of_rates_is_never_passed_over(saved, first, rates):
    with pytest.raises(InputError, match="unit B; choose one"):
        read_error_rates(saved(as_csv([("Eb/N0", EBN0), (first, ber(0)), ("unit B", rates)])))


def test_what_accompanies_the_only_curve_is_listed_and_can_be_chosen(saved):
    columns = [("Eb/N0", EBN0), ("BER", ber(1)), ("BER theory", ber(0)), ("SER", 2 * ber(1))]
    facts = inspect_file(path := saved(as_csv(columns)))
    assert (facts["used"], facts["not_used"]) == ("BER against Eb/N0", ["BER theory", "SER"])
    assert read_error_rates(path, channel="theory").ber.tolist() == ber(0).tolist()


def test_a_scheme_chooses_only_among_schemes(saved):
    path = saved(as_csv([("Eb/N0", EBN0), ("8-PSK", ber(3)), ("BPSK", ber(0))]))
    assert read_measurement(path, Flags(), "bpsk").name == "BPSK"
    path = saved(as_csv([("Eb/N0", EBN0), ("hot", ber(3)), ("BPSK", ber(0))]))
    with pytest.raises(InputError, match="--channel"):
        read_measurement(path, Flags(), "bpsk")


@pytest.mark.parametrize("levels", [np.arange(7.0), np.arange(7) / 10])
def test_an_axis_may_look_like_row_numbers_or_like_ratios(saved, levels):
    for name in "", "Eb/N0":
        text = as_csv([(name, levels), (name and "A", ber(0)), (name and "B", ber(1))])
        read = read_error_rates(saved(text.lstrip(",\r\n")), channel=2, axis="ebn0")
        assert (read.axis_db.tolist(), read.ber.tolist()) == (levels.tolist(), ber(1).tolist())
