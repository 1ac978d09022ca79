"""Any input gives a result or the package's own error."""

import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp.errors import InputError
from instruments.errors import InstrumentError
from instruments.transport.address import parse_address
from instruments.transport.dm4 import Dm4Dialect
from instruments.transport.dm4_frames import Frame, FrameError, decode, encode
from instruments.transport.replies import block_header, find_identity, parse_number, split_error
from instruments.transport.scpi import PlainScpi, Scpi
from instruments.transport.wire import LiveWire

TOKENS = [
    *(bytes([each]) for each in b'#0129,;"\n\r .E-$*\x00\xff\xb2'),
    *(b'0,"No error"\n', b"Acme,Box,1,1\n", b"#14", b"#9999999999", b"9.91E37", b"1E999"),
    *(
        encode(frame).encode() + b"\n"
        for number in range(3)
        for frame in (Frame(number, "ID"), Frame(number, "ERR"), Frame(number, "READ", ("1", "x")))
    ),
]
noise = st.lists(st.sampled_from(TOKENS) | st.binary(max_size=4), max_size=20).map(b"".join)
fields = st.lists(st.text("Az09 .+_/-", max_size=6), max_size=5).map(tuple)
frames = st.builds(Frame, st.integers(0, 255), st.sampled_from(["ID", "READ"]), fields)


class Pieces:
    """A port that hands over these pieces, and then is closed."""

    def __init__(self, pieces):
        self.pieces = list(pieces)

    def receive(self, seconds, count=None):
        if seconds and not self.pieces:
            raise ConnectionResetError
        return self.pieces.pop(0) if seconds else b""

    send = send_block = clear = close = lambda *_: None


def talking(dialect, pieces):
    connection = dialect(LiveWire("box", lambda: Pieces(pieces)), 10)
    connection.wire.open()
    connection.resynchronise = lambda: None
    return connection


@settings(max_examples=150)
@given(st.lists(noise, max_size=3))
def test_any_bytes_give_a_result_or_an_instrument_error(pieces):
    for dialect in (Scpi, PlainScpi):
        with suppress(InstrumentError):
            assert math.isfinite(talking(dialect, pieces).number("A?"))
        with suppress(InstrumentError):
            assert len(talking(dialect, pieces).numbers("A?", 2)) >= 2
        with suppress(InstrumentError):
            assert not np.isinf(talking(dialect, pieces).download("A?", "<f4", 1)).any()
    with suppress(InstrumentError):
        assert len(talking(Dm4Dialect, pieces).request("READ", fields=2)) == 2
    for dialect in (Scpi, Dm4Dialect):
        with suppress(InstrumentError):
            talking(dialect, pieces).open()


@given(st.binary(max_size=300), st.integers(3, 9), st.integers(1, 20), st.booleans())
def test_any_block_is_read_exactly(payload, digits, piece, closed):
    whole = f"#{digits}{len(payload):0{digits}}".encode() + payload + b"\n" * closed
    pieces = [whole[start : start + piece] for start in range(0, len(whole), piece)]
    scpi = talking(Scpi, [*pieces, b'0,"No error"\n'])
    assert scpi.download("D?", "u1", len(payload)).tobytes() == payload


@given(noise.map(lambda data: data.decode("latin-1")) | st.text())
def test_any_text_is_parsed_or_refused(text):
    for parser in (parse_number, split_error, decode, lambda t: block_header(t.encode())):
        with suppress(ValueError):
            parser(text)
    assert text.rstrip("\n").endswith(find_identity(text))
    for start in ("", "TCPIP::", "GPIB0::", "socket://", "/"):
        with suppress(InputError):
            assert parse_address(start + text).key


@pytest.mark.parametrize("unit", ["1", '"', '1,"', "a,", "ab", "$", ";1,", ","])
def test_long_replies_are_refused_without_backtracking(unit):
    """With a pattern that backtracks, a megabyte would never end."""
    text = unit * 10**6 + "\x00"
    for parser in (parse_number, split_error, decode):
        with pytest.raises(ValueError):
            parser(text)
    assert not find_identity(text)


@given(st.floats(-1e30, 1e30))
def test_a_number_is_read_exactly(value):
    assert parse_number(f" {value:+.17E}") == value


@pytest.mark.parametrize("text", ["", "1,5", "1_0", "1.2.3", "1E", "٣", "0x10", "1 2", "1.25 V"])
def test_what_is_nearly_a_number_is_none(text):
    with pytest.raises(ValueError):
        parse_number(text)


@pytest.mark.parametrize(
    ("reply", "code"),
    [("0  No Error", 0), ("+0, No error", 0), ("128 Error 128", 128), ("-113,Undefined,X?", -113)],
)
def test_an_entry_of_the_queue_may_lack_its_quotes_and_comma(reply, code):
    assert split_error(reply)[:2] == ("", code)
    assert split_error(f"1.5;{reply}")[:2] == ("1.5", code)


@pytest.mark.parametrize("reply", ["0", "0 V", "0 dBm", "0,1", "1.0 No error", '0,"No err', "ON"])
def test_a_reading_is_no_empty_queue(reply):
    with pytest.raises(ValueError):
        split_error(reply)


def numbers_in(reply, least):
    return talking(Scpi, [f'{reply};0,"No error"\n'.encode()]).numbers("A?", least)


@pytest.mark.parametrize("reply", ["1,2,", "1, 2, ", '"1,2,"'])
def test_a_list_may_end_in_a_comma(reply):
    assert numbers_in(reply, 2) == [1, 2]


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ("1.000E+00," * 300 + "oops,1", "field 301 of 302: 'oops'"),
        ("1,,2", "field 2 of 3: ''"),
        ("1.000E+00," * 300, "should be 501 numbers, not 300"),
    ],
)
def test_a_bad_lists_message_names_the_fault(reply, message):
    with pytest.raises(InstrumentError, match=message):
        numbers_in(reply, 501)


@given(frames, st.integers(0, 1000), st.integers(0, 7))
def test_a_frame_survives_its_codec_but_not_a_flipped_bit(frame, place, bit):
    line = bytearray(encode(frame).encode())
    assert decode("noise$" + line.decode() + "\r\n") == frame
    line[place % len(line)] ^= 1 << bit
    with pytest.raises(FrameError):
        decode(line.decode("latin-1"))


@pytest.mark.parametrize(
    "spellings",
    [
        ("TCPIP::localhost::5025::SOCKET", "tcpip0::127.0.0.1::5025::socket"),
        ("TCPIP::127.0.0.1::5025::SOCKET", "socket://localhost:5025"),
        ("TCPIP::Localhost::INSTR", "TCPIP0::127.0.0.1::inst0::INSTR"),
        ("COM3", "ASRL3::INSTR"),
        ("com3", "ASRLCOM3::INSTR"),
        ("USB::0x0957::0x2c07::MY1::INSTR", "USB0::0x0957::0x2C07::MY1::INSTR"),
    ],
)
def test_spellings_of_one_address_share_a_key(spellings):
    assert len({parse_address(each).key for each in spellings}) == 1


@pytest.mark.parametrize(
    "text", ["", "127.0.0.1", "TCPIP::a::0::SOCKET", "TCPIP::a::SOCKET", "USB"]
)
def test_what_is_no_address_is_refused_with_the_forms(text):
    with pytest.raises(InputError, match="TCPIP::HOST::PORT::SOCKET"):
        parse_address(text)
