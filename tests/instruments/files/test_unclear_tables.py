"""A table of error rates is read without a question only when one reading of it remains."""

import numpy as np
import pytest
from scipy.io import savemat

from dsp.errors import InputError
from instruments.files.inspection import inspect_file
from instruments.files.readers.error_rates import read_error_rates
from tests.instruments.files.test_curve_names import EBN0, POWER, as_csv, ber

pytestmark = pytest.mark.filterwarnings("ignore::instruments.files.text.FileNote")

AXIS, ROWS = ("Eb/N0 (dB)", EBN0), len(EBN0)
SENT, RECEIVED = np.full(ROWS, 1000), np.array([1, 70, 200, 500, 800, 950, 998])


@pytest.mark.parametrize("names", [("Sent", "Received", "CRC errors"), ("TX", "RX OK", "errors")])
def test_what_was_sent_and_received_is_frames(saved, names):
    failed = (SENT - RECEIVED) // 10
    columns = [("Level (dBm)", POWER), *zip(names, (SENT, RECEIVED, failed), strict=True)]
    for flags in {}, {"columns": "1,3,2"}:
        read = read_error_rates(saved(as_csv(columns)), **flags)
        assert read.counts_frames and read.errors.tolist() == (SENT - RECEIVED).tolist()


def test_errors_among_the_frames_that_were_received_are_not_passed_over(saved):
    columns = [AXIS, ("Sent", SENT), ("Received", SENT), ("CRC errors", SENT - RECEIVED)]
    with pytest.raises(InputError, match="Received, CRC errors; choose one"):
        read_error_rates(saved(as_csv(columns)))


@pytest.mark.parametrize("theory", ["BER theory", "Theoretical BER", "Ideal QPSK", "predicted"])
@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Measured", ["no lock"] * ROWS),
        ("BER measured", [""] * ROWS),
        ("DUT", ["see log"] * ROWS),
        ("DUT", 100 * ber(3)),
        ("bit errors", np.round(1e6 * ber(3))),
        ("log10 measured", np.log10(ber(3))),
    ],
    ids=range(6),
)
def test_theory_does_not_stand_in_for_a_measurement(saved, theory, name, cells):
    path = saved(as_csv([AXIS, (theory, ber(0)), (name, cells)]))
    with pytest.raises(InputError, match=name):
        read_error_rates(path)
    chosen = read_error_rates(path, channel=theory)
    assert chosen.ber.tolist() == ber(0).tolist() and np.isnan(chosen.bits).all()


def test_the_counts_of_an_ideal_modem_are_not_taken_for_the_theory_beside_them(saved):
    counts = [("errors", np.round(1e7 * ber(0))), ("bits", np.full(ROWS, 10**7))]
    read = read_error_rates(saved(as_csv([AXIS, ("BER theory", ber(0)), *counts])))
    assert (read.columns, read.unused) == ("errors, bits against Eb/N0 (dB)", ("BER theory",))


def test_theory_alone_can_be_inspected(saved):
    assert inspect_file(saved(as_csv([AXIS, ("BER theory", ber(0))])))["points"] == ROWS


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"berTheory": ber(0), "ber": ber(3)[:-1]}, r"ber \(6 values, not 7\)"),
        ({"ber": ber(0), "berB": ber(3)[:-1]}, r"berB \(6 values, not 7\)"),
        ({"berTheory": ber(0), "results": {"ber": ber(3)}}, r"results \(no plain array\)"),
        ({"ber": ber(3), "x": np.arange(9.0), "berTheory": np.logspace(-1, -5, 9)}, "7 values"),
    ],
)
def test_an_array_that_does_not_fit_may_be_the_measurement(tmp_path, arrays, cause):
    savemat(path := tmp_path / "a.mat", {"EbNo": EBN0, **arrays})
    with pytest.raises(InputError, match=cause):
        read_error_rates(path)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("Unit A Eb/N0 (dB)", "Unit B Eb/N0 (dB)"),
        ("Eb/N0 typ", "Eb/N0 max"),
        ("Eb/N0 (dB)", "Unit B (dB)"),
        ("Eb/N0 (dB)", "Unit B"),
        ("Unit A (dB)", "Unit B (dB)"),
        ("Ideal Eb/N0 (dB)", "Measured (dB)"),
        ("Level (dBm)", "RSSI (dBm)"),
        ("Level (dBm)", "SNR (dB)"),
    ],
)
@pytest.mark.parametrize("place", range(3))
def test_a_second_column_of_levels_is_asked_about(saved, first, second, place):
    columns = [(first, EBN0), (second, EBN0 + 2.5)]
    columns.insert(place, ("BER", ber(0)))
    with pytest.raises(InputError, match=r"axis of BER could be .* or .*--channel.*--columns"):
        read_error_rates(path := saved(as_csv(columns)))
    for flags in {"channel": second}, {"columns": f"{second},BER"}:
        assert read_error_rates(path, axis="cn0", **flags).axis_db[0] == 4.5


@pytest.mark.parametrize("cells", [["no lock"] * ROWS, [9, *[""] * (ROWS - 1)], EBN0**1.5])
@pytest.mark.parametrize("name", ["Unit B (dB)", "Unit B Eb/N0"])
def test_a_column_of_levels_is_not_dropped_because_its_unit_failed(saved, name, cells):
    with pytest.raises(InputError, match="Unit B"):
        read_error_rates(saved(as_csv([("BER", ber(0)), AXIS, (name, cells)])))


@pytest.mark.parametrize(
    "cells",
    [
        np.where(EBN0 > 6, 0.5, ber(3)),
        np.full(ROWS, 0.5),
        np.ones(ROWS),
        [*[""] * (ROWS - 1), 0.01],
        ["no lock"] * ROWS,
        [*["see log"] * (ROWS - 2), 0.02, 0.01],
        100 * ber(3),
    ],
    ids=range(7),
)
def test_a_unit_is_not_dropped_because_it_is_bad(saved, cells):
    with pytest.raises(InputError, match="BER, Unit B; choose one"):
        read_error_rates(saved(as_csv([AXIS, ("BER", ber(0)), ("Unit B", cells)])))


@pytest.mark.parametrize(
    "side",
    [
        ("Temp (C)", 20 + EBN0),
        ("Temperature", 25 + EBN0 / 7),
        ("time (s)", 1 / EBN0),
        ("elapsed", EBN0 / 10),
        ("EVM (%)", 90 / EBN0),
        ("Attenuation (dB)", 30 - EBN0),
        ("Tx power (dBm)", EBN0 - 20),
        ("Loss (dB)", 0.4 + EBN0 / 100),
        ("Notes", ["", "no cover", *[""] * (ROWS - 2)]),
        ("Comment", [""] * ROWS),
        ("run", np.arange(ROWS) + 1),
        ("QPSK theory", ber(0)),
        ("BER upper", 2 * ber(1)),
        ("Es/N0 (dB)", EBN0 + 3.01),
    ],
    ids=lambda side: side[0],
)
def test_what_cannot_be_another_curve_or_axis_raises_no_question(saved, side):
    read = read_error_rates(saved(as_csv([AXIS, ("BER", ber(1)), side])))
    assert (read.columns, read.ber.tolist()) == ("BER against Eb/N0 (dB)", ber(1).tolist())


@pytest.mark.parametrize("name", ["BER（％）", "BER (per cent)", "误码率 (％)", "TEB (pour cent)"])
def test_percent_in_any_spelling(saved, name):
    read = read_error_rates(saved(as_csv([AXIS, (name, ber(0))])))
    np.testing.assert_allclose(read.ber, ber(0) / 100)


def test_percent_in_a_title_alone_is_not_read_as_a_fraction(saved):
    title = "All BER values in %\n"
    with pytest.raises(InputError, match=r"add \(%\) to BER"):
        read_error_rates(saved(title + as_csv([AXIS, ("BER", ber(0))])))
    assert read_error_rates(saved(title + as_csv([AXIS, ("BER (%)", ber(0))]))).ber[0] < 1e-3


def two_units(labels):
    return as_csv([("unit", labels), ("Eb/N0", np.tile(EBN0, 2)), ("BER", np.r_[ber(0), ber(2)])])


@pytest.mark.parametrize(
    "labels",
    [
        ["A", *[""] * (ROWS - 1), "B", *[""] * (ROWS - 1)],
        [7, *[""] * (ROWS - 1), 9, *[""] * (ROWS - 1)],
        ["#1"] * ROWS + ["#2"] * ROWS,
        ["golden"] * ROWS + ["#2"] * ROWS,
    ],
    ids=range(4),
)
def test_labels_that_are_merged_or_look_like_comments(saved, labels):
    path = saved(two_units(labels))
    assert len(set(read_error_rates(path).curves)) == 2
    second = read_error_rates(path, channel=str(labels[ROWS]).lstrip("#"))
    assert second.ber.tolist() == ber(2).tolist()


def test_a_row_that_no_label_covers_is_refused(saved):
    with pytest.raises(InputError, match="line 2: unit is empty"):
        read_error_rates(
            saved(two_units(["", "", "", "A", "", "", "", "", "", "", "B", "", "", ""]))
        )


def test_a_wide_table_whose_levels_carry_their_unit(saved):
    read = read_error_rates(saved("Eb/N0,0 dB,4 dB,6 dB,8 dB\nBER,8%,1%,0.2%,0.02%\n"))
    assert read.axis_db.tolist() == [0, 4, 6, 8]
    np.testing.assert_allclose(read.ber, [0.08, 0.01, 0.002, 0.0002])


def test_a_remark_under_the_headings(saved):
    text = "# EbN0 BER\n# unit A\n2 0.04\n4 0.01\n6 0.002\n"
    assert read_error_rates(saved(text)).columns == "BER against EbN0"
    with pytest.raises(InputError, match="line 7: another curve begins"):
        read_error_rates(saved(text + "# unit B\n2 0.09\n4 0.04\n6 0.01\n"))


def test_a_paste_from_matlabs_console_is_named(saved):
    text = "EbNo =\n\n     2     4     6\n\nber =\n\n    0.0464    0.0172    0.0000\n"
    with pytest.raises(InputError, match="as MATLAB prints them"):
        read_error_rates(saved(text))


def test_curves_of_one_name_are_chosen_by_number(saved):
    with pytest.raises(InputError, match="--channel 2"):
        read_error_rates(path := saved(as_csv([AXIS, ("BER", ber(0)), ("BER", ber(2))])))
    assert read_error_rates(path, channel=2).ber.tolist() == ber(2).tolist()
