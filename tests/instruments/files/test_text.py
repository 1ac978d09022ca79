"""Short files in each usual encoding, and numbers as a word processor writes them."""

import pytest

from dsp.errors import InputError
from instruments.files.readers.error_rates import read_error_rates
from instruments.files.tables.cells import parse_cell
from instruments.files.text import decode

WESTERN = "µ°±×²éèàçñüßøÅÉ€–’½"
OTHERS = ["−", "μ", "Ω", "√", "⁻²", "≤", "ł", "ж", "測定", "📡"]
FORMS = [
    'title = "{}"\n',
    '[link]\nscheme = "qpsk"  # {}\n',
    'title = "Essai {}t"\n[link]\nsymbol_rate = "1 MBd"\n',
    "Level (dB{}V),P\n1,0.9\n2,0.5\n",
    "Eb/N0 (dB),BER\n" + "2,4.64e{0}02\n" * 9,
]
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
def test_a_short_file_is_never_garbled(encoding):
    signs = [*WESTERN, "u", *(OTHERS if encoding in UNICODE else [])]
    for text in (form.format(sign) + end for form in FORMS for sign in signs for end in ("", " ")):
        assert decode(text.encode(encoding), "file") == text


def test_utf_8_may_be_mostly_in_another_script():
    text = f'# {"受信機の誤り率を測定する" * 9}\n[link]\nscheme = "qpsk"\n'
    assert decode(text.encode(), "bench.toml") == text


def test_quiet_unsigned_samples_are_no_text():
    with pytest.raises(InputError, match="not text"):
        decode(bytes([126, 127, 128, 129, 128, 127, 125] * 99), "file")


POWERS = ["4.64 × 10⁻²", "4.64×10⁻²", "4.64x10^-2", "4.64 x 10^-2", "4.64×10−2", "4.64e−02"]
POWERS += ["4.64·10⁻²", "4.64*10^(-2)", "4.64X10^{-2}", "4.64 * 10**-2", "0.464 × 10⁻¹"]


@pytest.mark.parametrize("cell", POWERS)
@pytest.mark.parametrize("delimiter", ",;\t ")
def test_a_power_of_ten_is_read_however_it_is_typed(saved, cell, delimiter):
    lines = [["EbN0", "BER"], ["2", cell], ["4", cell.replace("64", "14")]]
    path = saved("\n".join(map(delimiter.join, lines)))
    assert read_error_rates(path).ber.tolist() == [0.0464, 0.0414]


def test_an_exponent_is_not_guessed():
    assert parse_cell("1,5 × 10¹²", decimal_comma=True) == (1.5e12, "")
    assert [parse_cell(cell) for cell in ("4.64×102", "4.64×10", "4x10^(2", "4²")] == [None] * 4
