"""The data of a batch, bits or frames: how they are made, written for a DUT, and checked."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsp.arrays import Bits
from dsp.bits import (
    CLEAR_AGREEMENT,
    Count,
    FrameCount,
    agreement,
    check_bits,
    count_frames,
    find_form,
    frame_places,
    holds_only_bits,
    kiss_encode,
    kiss_frames,
    numbered_payloads,
    pack_bits,
    prbs,
    printed_bytes,
    text_among_bytes,
    unpack_bits,
)
from dsp.errors import InputError
from dsp.link import Link
from dsp.modems import modem_of
from instruments.dut.program import Written
from instruments.dut.settings import PAYLOAD, Dut
from instruments.dut.software import Output
from procedures.benches.batches.misreads import (
    bits_reversed,
    for_a_report,
    not_bits,
    on_other_stream,
    other_stream,
    refuse_other_form,
    what_was_written,
)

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
        form = self._dut.transmit_data or self._dut.data
        if form == "bits" and not holds_only_bits(written):
            raise not_bits("dut.recording_data", written)
        bits = unpack_bits(written, form)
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
        dut, written = self._dut, as_written(output)
        # A decoder gives no data from a turned constellation, unless it is only inverted.
        symmetries = link.modulation.symmetries() if link and not link.code else None

        def follow(data: bytes, form: str) -> Count:
            bits = unpack_bits(data if form != "bits" or holds_only_bits(data) else b"", form)
            return check_bits(
                message.sent, bits, skip=dut.skip, tail=TAIL_BITS, symmetries=symmetries
            )

        found = follow(written.data, dut.data)
        if agreement(found) <= CLEAR_AGREEMENT:
            form = find_form(message.sent, written.data, dut.skip, symmetries) or ""
            if form.startswith("hex ") and dut.data in ("bits", form.removeprefix("hex ")):
                found = follow(printed_bytes(written.data), form.removeprefix("hex "))
            else:
                refuse_other_form(dut, message.sent, written.data, form, symmetries)

        note = ""
        if not found.trials:
            if find_form(message.sent, other_stream(dut, written), dut.skip, symmetries):
                raise on_other_stream(dut, written)
            note = what_was_written(dut, written)
        elif found.slips and dut.data != "bits":
            text = text_among_bytes(for_a_report(dut, written.data))
            note = (
                f"the DUT's output holds a text log among its data, such as {text}" if text else ""
            )
        return replace(found, note=note)


class FrameTraffic:
    """Numbered frames. The first `dut.skip` of each batch are sent, but not counted."""

    def __init__(self, dut: Dut) -> None:
        self._dut, self._framing, self._kiss = dut, dut.framing, dut.data == "kiss"
        self._bare = self._framing.send == PAYLOAD
        self.bits_per_trial = 8 * self._framing.bytes
        self._has_found_frames = False

    def make(self, trials: int, rng: np.random.Generator) -> Message:
        text = bool(self._framing.find) or not self._bare
        payloads = numbered_payloads(self._dut.skip + trials, self._framing.bytes, rng, text=text)
        return self.message_of(payloads)

    def message_of(self, payloads: list[bytes]) -> Message:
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
        if len(payloads) <= self._dut.skip:
            raise InputError(
                f"dut.recording_data holds {len(payloads):,} frames, and dut.skip leaves none"
            )
        return Message(payloads, written)

    def on_air(self, message: Message) -> Bits:
        return np.unpackbits(np.frombuffer(message.written, np.uint8))

    def check(self, message: Message, output: Output, link: Link | None) -> Count:
        written = as_written(output)
        received = output if isinstance(output, list) else written.data
        spare = -8 * len(message.written) % modem_of(link).block_bits if link and link.code else 0
        padding = np.packbits(prbs("prbs15", spare)).tobytes()
        found, note = self._count(message.sent, received, padding), ""
        if found.delivered.any():
            self._has_found_frames = True
        else:
            self._refuse_misread(message.sent, received, written)
            note = what_was_written(self._dut, written)
        blocks = np.zeros((found.frames, 3), np.int64)
        blocks[:, 0], blocks[:, 1] = 1, ~found.delivered
        kinds = ("missing", "corrupt", "repeated")
        events = {kind: int(getattr(found, kind)) for kind in kinds} | {"false_frames": found.false}
        if found.reordered:
            events["slips"] = found.reordered
        skip = self._dut.skip
        corrupt = found.corrupted - skip
        missing = np.setdiff1d(np.flatnonzero(~found.delivered), corrupt)
        return Count(
            blocks,
            events,
            note=note,
            event_blocks={"missing": missing, "corrupt": corrupt},
            places=frame_places(message.sent, found.undelivered, found.strays, skip),
        )

    def may_be_unreadable(self, output: Output) -> bool:
        """Whether the DUT wrote something, though no frame has yet been found in what it writes."""
        return not self._has_found_frames and bool(as_written(output).data.strip())

    def _count(
        self, sent: list[bytes], output: bytes | list[bytes], padding: bytes = b""
    ) -> FrameCount:
        find, skip = self._framing.find, self._dut.skip
        wrapping = len(self._framing.send.replace(PAYLOAD, "").encode())
        return count_frames(
            sent, output, find=find, kiss=self._kiss, skip=skip, wrapping=wrapping, padding=padding
        )

    def _refuse_misread(
        self, sent: list[bytes], received: bytes | list[bytes], written: Written
    ) -> None:
        """Raise `InputError` if payloads that were not delivered are there in another form."""
        turned = [bits_reversed(payload) for payload in sent]
        if count_frames(turned, received, kiss=self._kiss).delivered.any():
            raise InputError(
                "the DUT gives the payloads with each byte's bits reversed (LSB first); let its "
                "receiver pack the bits in the order in which they are sent"
            )
        # A log may show the odd payload that was right in a frame whose checksum was not.
        if self._count(sent, other_stream(self._dut, written)).delivered.mean() > 0.5:
            raise on_other_stream(self._dut, written)


Traffic = BitTraffic | FrameTraffic


def as_written(output: Output) -> Written:
    if isinstance(output, Written):
        return output
    return Written(output if isinstance(output, bytes) else b"\n".join(output))
