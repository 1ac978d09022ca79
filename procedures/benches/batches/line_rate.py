"""Whether a DUT's own signal bears out the bit rate that Eb counts.

The rate may lie above the payload's only by overhead that the signal shows to be overhead. What
a code adds looks like data, so a code's channel rate is refused.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsp.errors import InputError
from dsp.modulation import repeated_share
from dsp.units import format_quantity
from instruments.dut.program import DutError
from instruments.dut.settings import Dut
from procedures.benches.batches.signals import NUMBER_BITS, OwnSamples, Transmission, payload_bits
from procedures.benches.batches.traffic import BitTraffic, FrameTraffic, Message

_TOLERANCE = 1.03  # HDLC's bit stuffing adds 1.6 %, and a burst's ends are ragged
_MOST_EXCESS = 1.05  # of the payload's rate over the stated one; this only counts against a DUT
_EDGE_BITS = 3  # the uncertainty of a difference between two bursts' lengths
# A frame's checksum changes with its payload, and a closing flag is too short to be seen to repeat.
_TRAILER_BITS, _TRAILER_SHARE = 40, 0.17
_LEAST_VARYING = 0.6  # of the data's time; if less seems to vary, the comparison was deceived
_SHORT_BITS, _LONG_BITS, _LONG_SAMPLES = 4096, 1 << 20, 1 << 22
_FILLING_BITS = range(_SHORT_BITS, _SHORT_BITS + 1024, 96)  # of which one leaves little padding
_COMPARED_FRAMES = 12
_CHARACTER_BITS = (10, 10.5, 11)  # a byte with a start bit, and stop bits or parity
_CHARACTER_TOLERANCE = 0.015
_LETTERS = b"bb", b"cb", b"Bb", b"bc"  # which flip bits 0 and 5, and bit 0 of the next byte
_DIFFERENT = 0.1  # of the signal's rms

_Send = Callable[[Message], OwnSamples]


def check_bit_rate(
    dut: Dut, bit_rate: float, first: Transmission, transmission: Callable[[int], Transmission]
) -> None:
    """Refuse a `bit_rate` that the signal belies, naming the rate that it carries."""
    assert first.own
    payload_rate, send = first.payload_rate, first.own.send
    frames = len(first.message.sent) if dut.counts_frames else 0
    if payload_rate - NUMBER_BITS * frames / first.on_seconds > _MOST_EXCESS * bit_rate:
        raise _refusal(dut, bit_rate, payload_rate, payload_rate)
    if bit_rate <= _TOLERANCE * payload_rate:
        return

    added = _added_bits(dut, first, send) if send else None
    if send and added:
        bits, seconds = added
        if seconds * bit_rate <= _TOLERANCE * bits + _EDGE_BITS:
            return
        if _has_start_and_stop_bits(dut, bit_rate, 8 * seconds * bit_rate / bits, send):
            return
    # A stream may be cut into packets, whose preambles grow with the data too.
    if not (added and dut.counts_frames):
        trials = _COMPARED_FRAMES if dut.counts_frames else _SHORT_BITS
        if _repeats_explain(dut, bit_rate, transmission(trials)):
            return
    if send and not dut.counts_frames:
        fullest = max(map(transmission, _FILLING_BITS), key=lambda each: each.payload_rate)
        if _repeats_explain(dut, bit_rate, fullest):
            return
    raise _refusal(dut, bit_rate, payload_rate, added[0] / added[1] if added else payload_rate)


def _refusal(dut: Dut, bit_rate: float, payload_rate: float, added_rate: float) -> InputError:
    stated = "dut.bit_rate is" if dut.bit_rate else "dut.bit_rate is missing, and the link's is"
    finding = f"{_rate(payload_rate)} while it is on"
    if added_rate > _TOLERANCE * payload_rate:
        finding = f"{_rate(added_rate)} after its preamble, and {finding}"
    elif bit_rate > payload_rate:
        finding += ", and its preambles and filler do not account for the difference"
    return InputError(
        f"{stated} {_rate(bit_rate)}, but the signal carries {finding}; give the rate of the data "
        "before any code, and check dut.sample_rate"
    )


def _rate(bits_per_second: float) -> str:
    return format_quantity(float(f"{bits_per_second:.4g}"), "b/s")


def _added_bits(dut: Dut, first: Transmission, send: _Send) -> tuple[int, float] | None:
    """Some bits by which two messages differ, and the time that they add to the signal.

    None if the transmitter takes no other length, or if the time is not in proportion to it.
    """
    rng = np.random.default_rng(0)
    if dut.counts_frames:
        size = dut.framing.bytes
        # The middle length is odd, so that a transmitter which pads to whole blocks shows it.
        half = size // 2 if size >= 16 else size
        messages = [_frames_of(dut, each).make(1, rng) for each in (half, 3 * half // 2 | 1)]
        messages.append(_frames_of(dut, 2 * half).make(1, rng))
    else:
        # So many more that padding to a whole block hardly counts.
        fitting = _LONG_SAMPLES * len(first.message.sent) // len(first.samples)
        more = max(min(fitting, _LONG_BITS), 4 * _SHORT_BITS)
        messages = [BitTraffic(dut).make(trials, rng) for trials in (_SHORT_BITS, more)]
    try:
        seconds = np.array([send(message).on.length for message in messages]) / first.sample_rate
    except (DutError, InputError):
        return None
    bits = np.array([payload_bits(message) for message in messages])
    added_bits, added_seconds = int(bits[-1] - bits[0]), float(seconds[-1] - seconds[0])
    if added_seconds <= 0:
        return None
    off_line = (seconds - seconds[0]) * added_bits / added_seconds - (bits - bits[0])
    return (added_bits, added_seconds) if np.abs(off_line).max() <= _EDGE_BITS else None


def _frames_of(dut: Dut, size: int) -> FrameTraffic:
    frames = dut.framing.model_copy(update={"bytes": size})
    return FrameTraffic(dut.model_copy(update={"frames": frames, "skip": 0}))


def _has_start_and_stop_bits(dut: Dut, bit_rate: float, bits_per_byte: float, send: _Send) -> bool:
    """Whether each byte is framed as on a serial line, with its own bits at the stated rate.

    A code of rate 4/5 takes as long for a byte, but spreads its bits over all that time, or
    sends its parity after many bytes.
    """
    is_character = any(
        abs(bits_per_byte / each - 1) < _CHARACTER_TOLERANCE for each in _CHARACTER_BITS
    )
    if not is_character or (dut.transmit_data or dut.data) == "bits":
        return False
    rng = np.random.default_rng(0)
    if dut.counts_frames:
        message = FrameTraffic(dut).make(1, rng)
        place = message.written.rfind(message.sent[0][-4:])
    else:
        message = BitTraffic(dut).make(_SHORT_BITS, rng)
        place = len(message.written) // 2
    before, after = message.written[:place], message.written[place + 2 :]
    plain, *flipped = (send(Message(message.sent, before + each + after)) for each in _LETTERS)
    low, high, following = (
        _first_difference(plain, other) * bit_rate / plain.sample_rate for other in flipped
    )
    return abs(abs(high - low) - 5) < 0.5 and abs(following - low - bits_per_byte) < 1


def _first_difference(one: OwnSamples, other: OwnSamples) -> int:
    length = min(len(one.samples), len(other.samples))
    difference = np.abs(one.samples[:length] - other.samples[:length])
    return int(np.argmax(difference > _DIFFERENT * np.sqrt(one.on.power)))


def _repeats_explain(dut: Dut, bit_rate: float, sent: Transmission) -> bool:
    """Whether the part of the signal that does not repeat is as short as the data at this rate."""
    assert sent.own
    bits, frames = payload_bits(sent.message), len(sent.message.sent) if dut.counts_frames else 0
    repeated = repeated_share(sent.own.on.without_gaps(sent.own.samples), bits, frames)
    varying_bits = (1 - repeated) * sent.on_seconds * bit_rate
    if frames > 1:
        bits -= 8 * frames * _common_bytes(sent.message.sent)
    trailer_bits = min(_TRAILER_BITS * frames, _TRAILER_SHARE * bits)
    return _LEAST_VARYING * bits <= varying_bits <= _TOLERANCE * bits + trailer_bits


def _common_bytes(payloads: list[bytes]) -> int:
    """The length of the start that all the payloads share, which repeats like a preamble."""
    for count, column in enumerate(zip(*payloads, strict=False)):
        if len(set(column)) > 1:
            return count
    return 0
