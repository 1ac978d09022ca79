"""What a DUT gives with no signal is counted in every form that its frames can have."""

import base64

import numpy as np
import pytest

from dsp.bits import kiss_encode, numbered_payloads, stray_frames

SENT = numbered_payloads(4, 16, np.random.default_rng(1))
FALSE = [np.random.default_rng(seed).bytes(16) for seed in range(3)]


def log(frames, spell):
    lines = [b"rx /tmp/a%d/in.wav" % len(frames), *(spell(frame) for frame in frames)]
    return b"\n".join([*lines, b"%d frames decoded\n" % len(frames)])


FORMS = {
    "list": (list, {}),
    "raw": (b"".join, {}),
    "raw after a greeting": (lambda frames: b"modem 1.2 ready\n" + b"".join(frames), {}),
    "kiss": (lambda frames: b"hello" + b"".join(map(kiss_encode, frames)), {"kiss": True}),
    "hex": (lambda frames: log(frames, lambda frame: b"got " + frame.hex().encode()), {}),
    "spaced hex": (lambda frames: log(frames, lambda frame: frame.hex(" ").encode()), {}),
    "base64": (lambda frames: log(frames, lambda frame: b"got " + base64.b64encode(frame)), {}),
    "find": (
        lambda frames: log(frames, lambda frame: b"<" + frame.hex().encode()),
        {"find": "^<.*"},
    ),
}


@pytest.mark.parametrize("count", [0, 1, 3])
@pytest.mark.parametrize("form", FORMS)
def test_false_frames_are_counted_and_a_log_is_not(form, count):
    write, keys = FORMS[form]
    keys = {"find": None, "kiss": False, "sent": SENT, "delivery": write(SENT)} | keys
    assert stray_frames(write(FALSE[:count]), greeting=lambda: write([]), **keys) == count


def test_a_single_stray_byte_counts():
    keys = {"find": None, "kiss": False, "sent": SENT, "delivery": SENT[0], "greeting": bytes}
    assert stray_frames(b"7", **keys) == 1 / 16
