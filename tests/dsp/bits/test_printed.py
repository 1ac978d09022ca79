"""Payloads as decoders print them."""

import base64
import json
import subprocess

import numpy as np
import pytest

from dsp.bits.frames import count_frames, kiss_encode, numbered_payloads
from dsp.bits.printed import shown_line
from dsp.errors import InputError


def as_text(row):
    return "".join(chr(code) if 32 <= code < 127 else "." for code in row)


def dump(line, width=16, opening=""):
    def print_rows(data, n):
        starts = range(0, len(data), width)
        return opening + "\n".join(line(start, data[start : start + width]) for start in starts)

    return print_rows


STYLES = {
    "bare": lambda p, n: p.hex(),
    "prefix": lambda p, n: f"\x1b[32m[{n}] RX {p.hex().upper()}\x1b[0m\r",
    "module": lambda p, n: f"+RCV={n},{len(p)},{p.hex().upper()},-{90 + n},11",
    "one number": lambda p, n: f"1798884000{n:06} payload=0x{p.hex()}",
    "half a byte": lambda p, n: f"codes : {{{8 * len(p) + 1}}}{p.hex()}8",
    "json": lambda p, n: json.dumps({"time": f"2027-01-02 10:00:{n:02}", "data": p.hex()}),
    "base64": lambda p, n: json.dumps({"rssi": -n, "data": base64.b64encode(p).decode()}),
    "url-safe": lambda p, n: f"rx {base64.urlsafe_b64encode(p).decode()}",
    "no padding": lambda p, n: f"rx {n} {base64.urlsafe_b64encode(p).decode().rstrip('=')}",
    "escaped": lambda p, n: json.dumps([base64.b64encode(p).decode()]).replace("/", "\\/"),
    "wrapped": lambda p, n: f"frame {n}:\n{base64.encodebytes(p).decode()}",
    "base32": lambda p, n: f"RX: {base64.b32encode(p).decode()}",
    "readings": lambda p, n: (
        f"[10:00:0{n // 20}] #{n} rssi={-70 - n % 2} snr={n % 2} {n % 3 - 1:4} Hz "
        f"q={n % 2 / 2} {p.hex()},{-90 - n % 3},{9 + n % 3}"
    ),
    "header": lambda p, n: f"RX 82a0a4a6{p.hex()}{n:04x}",
    "spaces": lambda p, n: f"10:00:{n:02}: {p.hex(' ')} (snr 12 dB)",
    "length": lambda p, n: f"2027-01-02 10:00:{n:02}\nlen {len(p)}: {p.hex(' ').upper()}",
    "csv": lambda p, n: f"RX,{n},{len(p)},{p.hex(' ')}",
    "colons": lambda p, n: f"frame {n} {p.hex(':')}",
    "dashes": lambda p, n: p.hex("-").upper(),
    "c array": lambda p, n: "{" + ", ".join(f"0x{code:02X}" for code in p) + "};",
    "python list": lambda p, n: str([hex(code) for code in p]),
    "escapes": lambda p, n: "".join(f"\\x{code:02x}" for code in p),
    "no zeros": lambda p, n: "Got: " + " ".join(f"{code:X}" for code in p),
    "padded": lambda p, n: "Got:" + "".join(f"{code:3x}" for code in p),
    "pdu": dump(lambda at, row: f"{at:04x}: {row.hex(' ')} ", opening="pdu length = 37 bytes\n"),
    "text column": dump(lambda at, row: f"  {at:03x}:  {row.hex(' '):47}  {as_text(row)}"),
    "short offsets": dump(lambda at, row: f"{at:02x}  {row.hex(' '):23} {as_text(row)}", 8),
    "decimal offsets": dump(lambda at, row: f"{at:5}: {row.hex(' ')}"),
    "addresses": dump(
        lambda at, row: (
            f"I (312) rx: 0x{0x3FFB4280 + at:x}   {row[:8].hex(' ')}  {row[8:].hex(' '):23}"
            f"  |{as_text(row)}|"
        )
    ),
}


def payloads(count=30, size=32, **options):
    return numbered_payloads(count, size, np.random.default_rng(size), **options)


def spoiled(sent):
    """Frame 2 is missing, 4 is corrupt, 6 comes twice, and a false one follows 9."""
    corrupt = sent[4][:-1] + bytes([sent[4][-1] ^ 1])
    false = np.random.default_rng(0).bytes(len(sent[0]))
    return [*sent[:2], sent[3], corrupt, *sent[5:7], *sent[6:10], false, *sent[10:]]


def outcome(count):
    lost = np.flatnonzero(~count.delivered).tolist()
    return lost, count.missing, count.corrupt, count.repeated, count.false


def printed(style, frames):
    lines = ["decoder 1.4, build 9fceb02d0ae598e95dc970b74767f19372d61af8"]
    return "\n".join(lines + [style(p, n) for n, p in enumerate(frames)]).encode() + b"\n"


@pytest.mark.parametrize("style", STYLES)
def test_printed_payloads_count_as_their_bytes_would(style):
    for size, text in [(8, False), (17, False), (32, False), (33, True), (70, False)]:
        sent = payloads(size=size, text=text)
        count = count_frames(sent, printed(STYLES[style], spoiled(sent)))
        assert outcome(count) == ([2, 4], 1, 1, 1, 1), size


@pytest.mark.parametrize(
    "command",
    [
        "xxd",
        "xxd -u -g1",
        "xxd -g4",
        "xxd -p",
        "xxd -i",
        "hexdump -C",
        "od -tx1z",
        "base64",
        "base64 -w70",
        "base32",
    ],
)
def test_the_dumps_of_other_programs_are_read(need, command):
    need(command.split()[0])
    sent = payloads(300, 19)
    data = b"".join(spoiled(sent))
    output = subprocess.run(command.split(), input=data, capture_output=True, check=True).stdout
    assert outcome(count_frames(sent, output)) == ([2, 4], 1, 1, 1, 1)


@pytest.mark.parametrize("style", ["text column", "short offsets", "addresses"])
def test_a_text_column_that_looks_like_hex_or_a_border_is_left_out(style):
    columns = [b"-4.]..z7", b"|e..4a.|", b" 12 ab c", b"<<<<||>>"]
    sent = [p[:8] + columns[n % 4] * 3 for n, p in enumerate(payloads())]
    assert outcome(count_frames(sent, printed(STYLES[style], sent))) == ([], 0, 0, 0, 0)


def test_text_payloads_in_a_dump_s_last_column_are_not_counted_twice():
    sent = payloads(size=16, text=True)
    count = count_frames(sent, printed(STYLES["text column"], sent))
    assert outcome(count) == ([], 0, 0, 0, 0)


def test_a_log_of_rejected_frames_is_not_data():
    sent = payloads(text=True)
    log = [f"{'RX' if n % 3 else 'bad checksum'}: {p.hex()}" for n, p in enumerate(sent)]
    output = "\n".join(log).encode()
    with pytest.raises(InputError, match=r"two ways.*bad checksum.*dut.frames.find"):
        count_frames(sent, output)
    assert count_frames(sent, output, find=r"RX: (\w+)").errors == 10
    assert count_frames(sent, output, find="DATA: (.*)").errors == 30


DUMP = STYLES["text column"]
VERDICTS = {
    "digit": lambda p, n, ok: f"rx {n} crc_ok={int(ok)} data={p.hex()}",
    "digit after a reading": lambda p, n, ok: f"snr=7 {int(ok)} data={p.hex()}",
    "digit in a row": lambda p, n, ok: f"{int(ok)} {p.hex(' ')}",
    "json": lambda p, n, ok: json.dumps({"s": 1 if ok else -1, "d": base64.b64encode(p).decode()}),
    "code": lambda p, n, ok: f"{p.hex()} {200 if ok else 400}",
    "syndrome": lambda p, n, ok: f"{p.hex()} s={0 if ok else 77 * n + 5:04x}",
    "letter": lambda p, n, ok: f"{'A' if ok else 'F'}: {p.hex()}",
    "sign": lambda p, n, ok: f"{'' if ok else '! '}{p.hex()}",
    "colour": lambda p, n, ok: f"\x1b[{32 if ok else 31}m{p.hex()}\x1b[0m",
    "word": lambda p, n, ok: f"RX {p.hex()}{'' if ok else ' CRC error'}",
    "above": lambda p, n, ok: f"frame {n} {'gut' if ok else 'falsch'}\n{DUMP(p, n)}",
    "below": lambda p, n, ok: DUMP(p, n) + ("" if ok else "\nignored"),
    "above rows": lambda p, n, ok: f"good={int(ok)}\n{p[:16].hex(' ')}\n{p[16:].hex(' ')}",
    "as bytes": lambda p, n, ok: f"ok={int(ok)} {p.decode('latin-1')}",
}


@pytest.mark.parametrize("style", VERDICTS)
def test_any_mark_on_some_payloads_is_asked_about(style):
    sent = payloads()

    def log(rejected):
        lines = (VERDICTS[style](p, n, n not in rejected) for n, p in enumerate(sent))
        return "\n".join(lines).encode("latin-1")

    assert count_frames(sent, log(())).errors == 0
    for rejected in ([7], range(0, 30, 3), range(10, 30)):
        with pytest.raises(InputError, match=r"two ways.*dut.frames.find"):
            count_frames(sent, log(rejected))


@pytest.mark.parametrize("style", ["digit", "sign", "colour", "word"])
def test_a_mark_on_every_payload_is_asked_about_once_a_corrupt_one_bears_it(style):
    sent = payloads()
    output = printed(lambda p, n: VERDICTS[style](p, n, False), [*sent[:-1], b"?" + sent[-1][1:]])
    with pytest.raises(InputError, match=r"corrupt payloads too.*dut.frames.find"):
        count_frames(sent, output)


def test_a_line_in_place_of_a_lost_frame_is_no_verdict_on_its_neighbours():
    sent = payloads()
    output = printed(lambda p, n: f"{n} crc ok {p.hex()}" if n % 4 else "crc error", sent)
    assert outcome(count_frames(sent, output))[1:] == (8, 0, 0, 0)


def test_what_was_sent_around_the_payloads_is_no_log():
    sent = payloads(text=True)
    lines = [(b"TEST:" if n % 5 else b"TEsT:") + p + b"\n" for n, p in enumerate(sent)]
    assert count_frames(sent, b"".join(lines), wrapping=6).errors == 0


def test_base64_with_unknown_signs_is_not_read_in_part():
    sent = payloads()
    output = printed(lambda p, n: base64.b64encode(p).decode().replace("+", "%2B"), sent)
    with pytest.raises(InputError, match=r"something else for '\+'"):
        count_frames(sent, output)


def test_a_hex_echo_does_not_add_to_the_payloads_that_came_as_bytes():
    sent = payloads(text=True)
    lines = [b"trying " + p.hex().encode() + b"\n" + p * (n % 2) for n, p in enumerate(sent)]
    assert count_frames(sent, b"\n".join(lines)).errors == 15


@pytest.mark.parametrize(
    ("join", "options"),
    [
        (list, {}),
        (lambda frames: b"".join(kiss_encode(b"head" + p) for p in frames), {"kiss": True}),
        (lambda frames: printed(STYLES["prefix"], frames), {}),
    ],
)
def test_a_frame_with_extra_bytes_is_corrupt(join, options):
    sent = payloads()
    frames = [*sent[:3], sent[3] + b"\x00", b"?" + sent[4], *sent[5:]]
    assert outcome(count_frames(sent, join(frames), **options)) == ([3, 4], 0, 2, 0, 0)


def test_headers_and_checksums_that_vary_are_not_extra_bytes():
    sent = payloads()
    frames = [b"%d:" % n + p + bytes([n, sum(p) % 256]) for n, p in enumerate(sent)]
    assert count_frames(sent, frames).errors == 0


def test_frames_out_of_order_are_told_from_late_copies():
    sent = payloads(6)
    assert count_frames(sent, [sent[n] for n in (0, 2, 1, 3, 5, 4)]).reordered == 2
    assert count_frames(sent, [sent[n] for n in (0, 1, 2, 0, 4, 5, 1)]).reordered == 0


def test_only_the_first_frames_that_were_sent_are_skipped():
    sent = payloads(12)
    count = count_frames(sent, [b"wrong", *sent[5:9], b"wrong", *sent[10:], b"false"], skip=3)
    assert (count.frames, count.errors, count.false) == (9, 3, 1)
    assert np.flatnonzero(~count.delivered).tolist() == [0, 1, 6]


def test_a_shown_line_is_short_and_harmless():
    for output in (b"\x1b]0;title\x07\x9b2J" + b"x" * 999, np.random.default_rng(0).bytes(999)):
        shown = shown_line(output)
        assert shown.isascii()
        assert shown.isprintable()
        assert len(shown) < 120
