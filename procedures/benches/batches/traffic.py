"""The data of a batch, bits or frames: how they are made, written for a DUT, and checked."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsp.arrays import Bits
from dsp.bits import (
    SEPARATORS,
    check_bits,
    check_frames,
    count_frames,
    kiss_encode,
    kiss_frames,
    numbered_payloads,
    pack_bits,
    unpack_bits,
)
from dsp.errors import InputError
from dsp.link import Link
from instruments.dut.settings import PAYLOAD, Dut
from instruments.dut.software import Output
from procedures.points.count import Count, phase_events

TAIL_BITS = 256  # the last bits of a batch may stay in the DUT's filters, and are not counted


@dataclass(frozen=True, eq=False)
class Message:
    """One batch's data: as the checker wants them, and as a transmitter is given them."""

    sent: Any
    written: bytes


class BitTraffic:
    """Random bits."""

    bits_per_trial = 1

    def __init__(self, dut: Dut) -> None:
        self._dut = dut

    def make(self, trials: int, rng: np.random.Generator) -> Message:
        count = -(-(self._dut.skip + trials + TAIL_BITS) // 8)
        bits = np.unpackbits(np.frombuffer(rng.bytes(count), np.uint8))
        return Message(bits, pack_bits(bits, self._dut.transmit_data or self._dut.data))

    def read(self, written: bytes) -> Message:
        """The message of a recording."""
        bits = _bits_in(written, self._dut.transmit_data or self._dut.data, "dut.recording_data")
        if len(bits) < self._dut.skip + 4 * TAIL_BITS:
            raise InputError(
                f"dut.recording_data holds {len(bits):,} bits; give at least {4 * TAIL_BITS} "
                "beyond dut.skip"
            )
        return Message(bits, written)

    def on_air(self, message: Message) -> Bits:
        """The bits for the link's own modulator."""
        return np.asarray(message.sent)

    def check(self, message: Message, output: Output, link: Link | None) -> Count:
        """`link` is the one whose waveform was sent, if any, and says how a receiver may turn."""
        assert isinstance(output, bytes)
        found = check_bits(
            message.sent,
            _bits_in(output, self._dut.data, "the DUT's output"),
            skip=self._dut.skip,
            tail=TAIL_BITS,
            symmetries=link.modulation.symmetries() if link else None,
        )
        phases = phase_events(found.inverted_bits, found.rotated_bits)
        return Count(found.blocks.astype(np.int64), {"slips": found.slips} | phases)


class FrameTraffic:
    """Numbered frames."""

    def __init__(self, dut: Dut) -> None:
        self._framing, self._kiss = dut.framing, dut.data == "kiss"
        self._bare = self._framing.send == PAYLOAD
        self.bits_per_trial = 8 * self._framing.bytes

    def make(self, trials: int, rng: np.random.Generator) -> Message:
        text = bool(self._framing.find) or not self._bare
        payloads = numbered_payloads(trials, self._framing.bytes, rng, text=text)
        if self._kiss and self._bare:
            return Message(payloads, b"".join(map(kiss_encode, payloads)))
        before, after = (part.encode() for part in self._framing.send.split(PAYLOAD))
        return Message(payloads, b"".join(before + payload + after for payload in payloads))

    def read(self, written: bytes) -> Message:
        """The message of a recording, which is written as a transmitter would be given it."""
        if self._kiss and self._bare:
            payloads = kiss_frames(written)
        else:
            before, after = (re.escape(part.encode()) for part in self._framing.send.split(PAYLOAD))
            frame = b"%s(.{%d})%s" % (before, self._framing.bytes, after)
            payloads = re.findall(frame, written, re.DOTALL)
            payloads = [] if re.sub(frame, b"", written, flags=re.DOTALL).strip() else payloads
        if not payloads or len(set(payloads)) < len(payloads):
            raise InputError(
                f"dut.recording_data should hold frames that all differ, each as dut.frames.send "
                f"with {self._framing.bytes} bytes of payload, and nothing else"
            )
        return Message(payloads, written)

    def on_air(self, message: Message) -> Bits:
        return np.unpackbits(np.frombuffer(message.written, np.uint8))

    def check(self, message: Message, output: Output, link: Link | None) -> Count:
        if isinstance(output, bytes):
            found = count_frames(message.sent, output, find=self._framing.find, kiss=self._kiss)
        else:
            found = check_frames(message.sent, output)
        blocks = np.zeros((len(message.sent), 3), np.int64)
        blocks[:, 0], blocks[:, 1] = 1, ~found.delivered
        kinds = ("missing", "corrupt", "repeated")
        events = {kind: int(getattr(found, kind)) for kind in kinds}
        return Count(blocks, events | {"false_frames": found.false})


Traffic = BitTraffic | FrameTraffic


def _bits_in(data: bytes, form: str, source: str) -> Bits:
    if form == "bits" and data.translate(None, b"\x00\x0101" + SEPARATORS):
        raise InputError(
            f"{source} holds bytes other than 0 and 1, starting {data[:12]!r}; if they are packed "
            'bits, set dut.data = "bytes" or "bytes-lsb"'
        )
    return unpack_bits(data, form)
