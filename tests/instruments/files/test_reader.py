import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp.errors import InputError
from instruments.files.readers.apd import read_apd
from instruments.files.tables import reader
from instruments.files.tables.block import Block
from instruments.files.tables.cells import parse_cell, unit_in
from instruments.files.tables.reader import parse_tables
from instruments.files.text import MOST_TEXT_BYTES

pytestmark = pytest.mark.filterwarnings("ignore::instruments.files.text.FileNote")

ODD_CELLS = [
    "",
    "nan",
    "-inf",
    "1_0",
    "1e400",
    "2 V",
    "1,5",
    "1.234",
    '"3"',
    "#x",
    " 4 ",
    "1 2",
    "0x1",
]


def outcome(lines):
    try:
        tables = parse_tables(lines, "x")
    except InputError as error:
        return str(error)
    columns = [(c.name, c.unit, c.words, c.values.tolist()) for t in tables for c in t.columns]
    return repr([table.lines.tolist() for table in tables] + columns)


@pytest.mark.slow
@settings(max_examples=300)
@given(
    st.sampled_from([",", ";", "\t", " ", "|"]),
    st.sampled_from(".,"),
    st.booleans(),
    st.lists(
        st.tuples(st.integers(0, 11), st.integers(0, 2), st.sampled_from(ODD_CELLS)), max_size=3
    ),
)
def test_rows_read_in_batches_are_those_read_one_by_one(delimiter, mark, trailing, spoiled):
    cells = [[f"{n}", f"{n}{mark}25", f"-0{mark}5e-{n}"] + [""] * trailing for n in range(12)]
    for row, column, cell in spoiled:
        cells[row][column] = cell
    lines = [delimiter.join(row) for row in [["a", "b", "c"], *cells]]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader, "_BATCH", 3)
        batched = outcome(lines)
        patch.setattr(Block, "add_plain", lambda *_: False)
        assert batched == outcome(lines)


@given(
    st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["{!r}", "{:.17E}", "{:,}"])
)
def test_any_number_survives_either_decimal_mark(value, form):
    text = form.format(value)
    assert parse_cell(text) == (value, "")
    assert parse_cell(text.translate(str.maketrans(".,", ",.")), decimal_comma=True) == (value, "")


@pytest.mark.parametrize(
    ("label", "unit"),
    [
        ("LEVEL_DBM", "dBm"),
        ("levelDbm", "dBm"),
        ("Level D Bm", "dBm"),
        ("dB(µV)", "dBuV"),
        ("dB re 1 uV", "dBuV"),
        ("dB above 1 mW", "dBm"),
        ("dBmV", "dBmV"),
        ("dB above rms", "dB"),
        ("PSD (dBm/Hz)", "dBm/Hz"),
        ("Level/V", "V"),
        ("Frequency/MHz", "MHz"),
        ("power_uW", "uW"),
        ("feedback", ""),
        ("rate (1/s)", ""),
        ("speed (Mb/s)", ""),
        ("E (V/m)", "V"),
        ("levels", ""),
    ],
)
def test_units_in_headings(label, unit):
    assert unit_in(label) == unit


def test_a_file_past_the_size_limit_is_refused_unread(saved):
    path = saved("level_db,p\n" + "1,0.5\n" * 1000)
    with path.open("r+b") as file:
        file.truncate(MOST_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit for its kind is 100 MB"):
        read_apd(path)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("1,0.5\n" * 3_000_001, "more lines than the limit"),
        ("1,0.5," * 5000, "line 1: longer than the limit"),
        (("1," * 300 + "\n") * 3, "more than 256 columns"),
        ("a,b\n1,2\n2,3\n" * 300, "200 tables"),
        ("1,2\n2,3\n" + "words\n" * 20_001, "hold no data"),
        ("level_db,p\n" + "".join(f"{n / 1e3},0.5\n" for n in range(100_001)), "100,000 levels"),
    ],
    ids=range(6),
)
def test_limits(saved, text, reason):
    with pytest.raises(InputError, match=reason):
        read_apd(saved(text))


def test_what_is_no_file(tmp_path):
    for path, reason in (
        (tmp_path, "is a folder"),
        (tmp_path / "x", "no such file"),
        ("\0", "name"),
    ):
        with pytest.raises(InputError, match=reason):
            read_apd(path)


def test_a_long_table_keeps_its_line_numbers():
    lines = ["t,v", *(f"{n},{n / 8}" for n in range(5000)), "", "# more", "5000,oops"]
    (table,) = parse_tables(lines, "x")
    np.testing.assert_array_equal(table.columns[1].values[:-1], np.arange(5000) / 8)
    with pytest.raises(InputError, match="line 5004: 'oops'"):
        table.numbers(table.columns[1])
