import numpy as np
import pytest

from dsp.bits.frames import count_frames, kiss_encode, kiss_frames, numbered_payloads
from dsp.errors import InputError


def payloads(count=10, size=32, **options):
    return numbered_payloads(count, size, np.random.default_rng(3), **options)


def outcome(count):
    return np.flatnonzero(~count.delivered).tolist(), count.missing, count.corrupt, count.repeated


def test_payloads_are_numbered_and_random():
    sent = payloads(300, first=1000)
    assert [int.from_bytes(p[:4], "big") for p in sent] == list(range(1000, 1300))
    assert len({p[4:] for p in sent}) == 300
    assert all(p.isalnum() and len(p) == 32 for p in payloads(300, text=True))
    with pytest.raises(InputError, match="at least 8 bytes"):
        payloads(size=4)


@pytest.mark.parametrize(
    ("wrap", "options"),
    [
        (lambda p: p, {}),
        (lambda p: p + b"\n", {}),
        (lambda p: b"\x1b[0m[0] N0CALL>TEST:" + p + b"\r\n", {"find": "TEST:(.{32})"}),
        (lambda p: p + b"\n", {"find": "^(.+)$"}),
        (lambda p: kiss_encode(b"\xa8\xc0\xdb\x03\xf0" + p), {"kiss": True}),
    ],
)
def test_missing_corrupt_and_repeated_frames_are_counted_apart(wrap, options):
    sent = payloads(text=True)
    out = [*sent[:2], sent[1], sent[3], sent[4][:9] + b"#" + sent[4][10:], *sent[5:9]]
    count = count_frames(sent, b"".join(map(wrap, out)), **options)
    assert outcome(count) == ([2, 4, 9], 2, 1, 1)
    assert (count.frames, count.errors) == (10, 3)


@pytest.mark.parametrize("find", [None, "(.{32})", r"(\w{32})", "(.+)"])
def test_a_dropped_byte_or_a_bad_newline_costs_no_other_frame(find):
    sent = payloads(text=True)
    lines = [p + b"\n" for p in sent]
    lines[1], lines[3], lines[5] = sent[1], sent[3] + b"J", sent[5][1:]
    lines[8] = sent[8][:9] + b"x" + lines[8][9:]
    count = count_frames(sent, b"\xffU" + b"".join(lines), find=find)
    assert outcome(count)[0] == [5, 8]
    assert (count.errors, count.repeated) == (2, 0)


@pytest.mark.parametrize("options", [{}, {"find": "(.{32})"}, {"kiss": True}])
def test_silence_noise_and_old_frames_deliver_nothing(options):
    sent = payloads()
    old = b"".join(map(kiss_encode, payloads(first=10)))
    for output in (b"", np.random.default_rng(1).bytes(5000), old):
        count = count_frames(sent, output, **options)
        assert not count.delivered.any()
        assert count.errors == 10


def test_kiss_escapes_and_leaves_out_commands_and_part_frames():
    assert kiss_encode(b"\xc0\xdb\xdc") == bytes.fromhex("c000 dbdc dbdd dc c0")
    stream = bytes.fromhex("0041 c0c0 00dbdcdbdddc c0 0132 c0 1042 c0 0043")
    assert kiss_frames(stream) == [b"A", b"\xc0\xdb\xdc", b"B"]  # the first needs no opening FEND


def test_a_bad_pattern_is_named():
    with pytest.raises(InputError, match="not a regular expression"):
        count_frames(payloads(), b"", find="(")
