"""Naming the cause when a DUT gives the right data, but not as `[dut]` says that it does."""

from __future__ import annotations

import re

import numpy as np

from dsp.arrays import Bits, Integers
from dsp.bits import (
    find_form,
    holds_only_bits,
    is_text,
    shown_line,
    text_among_bits,
    without_colours,
)
from dsp.errors import InputError
from instruments.dut.arguments import arguments_of, without
from instruments.dut.program import Written
from instruments.dut.settings import Dut, words_of

_FORMS = {
    "bits": "one bit in each byte",
    "bytes": "packed bits, the most significant first",
    "bytes-lsb": "packed bits, the least significant first (LSB first)",
}
_MESSAGE_OR_HEX = re.compile(rb"\s|^[0-9A-Fa-f]+$")  # as a DUT prints when it has no lock
_REVERSED = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little").tobytes()


def bits_reversed(data: bytes) -> bytes:
    """Each byte with its bits in the opposite order."""
    return data.translate(_REVERSED)


def refuse_other_form(
    dut: Dut, sent: Bits, output: bytes, found: str, symmetries: Integers | None
) -> None:
    """Raise `InputError` if bits that could not be followed are not as `[dut]` describes them.

    `found` is the form in which `find_form` finds them, if any.
    """
    is_unreadable = dut.data == "bits" and not holds_only_bits(output)
    if is_unreadable and (text := text_among_bits(output)):
        raise InputError(
            f"the DUT's output holds a text log among its bits, such as {text}; send the log to "
            "standard error, or the bits to {out}"
        )
    holds = f"the DUT's output, {shown_line(output)}, holds"
    form, given = found.removeprefix("hex "), dut.transmit_data or dut.data
    if form.startswith("soft "):
        raise InputError(
            f"{holds} soft values ({form.removeprefix('soft ')}); let the DUT give hard decisions"
        )
    if form and form != dut.data:
        keeps = f', with dut.transmit_data = "{given}"' if dut.has_own_signal else ""
        raise InputError(f'{holds} {_FORMS[form]}; set dut.data = "{form}"{keeps}')
    if not form and dut.has_own_signal and given != "bits":
        turned = sent[: len(sent) // 8 * 8].reshape(-1, 8)[:, ::-1].ravel()
        if find_form(turned, output, dut.skip, symmetries):
            other = "bytes" if given == "bytes-lsb" else "bytes-lsb"
            raise InputError(
                f'the DUT\'s transmitter takes {_FORMS[other]}; set dut.transmit_data = "{other}"'
            )
    if is_unreadable and not (is_text(output) and _MESSAGE_OR_HEX.search(output)):
        raise not_bits("the DUT's output", output)


def not_bits(source: str, data: bytes) -> InputError:
    return InputError(
        f"{source} holds bytes other than 0 and 1, such as {shown_line(data)}; if they are packed "
        'bits, set dut.data = "bytes" or "bytes-lsb". Soft values and text cannot be counted'
    )


def other_stream(dut: Dut, written: Written) -> bytes:
    """What a program wrote on the stream that `dut.output` could name, but does not."""
    if dut.port or "{out}" in str(dut.receive):
        return b""
    return written.stderr if dut.output == "stdout" else written.stdout


def on_other_stream(dut: Dut, written: Written) -> InputError:
    """A log may echo data that the DUT does not deliver, so it is never counted unasked."""
    key, name = ("stderr", "error") if dut.output == "stdout" else ("stdout", "output")
    return InputError(
        f"the DUT writes its data on standard {name}, as in "
        f"{shown_line(other_stream(dut, written))}; unless that is only its log, "
        f'set dut.output = "{key}"'
    )


def for_a_report(dut: Dut, output: bytes) -> bytes:
    """The output without the receiver's arguments, since a point's note goes into the report."""
    secrets = arguments_of(words_of(dut.receive or ()))
    text = without(secrets, without_colours(output.decode(errors="surrogateescape")), "...")
    return text.encode(errors="surrogateescape")


def what_was_written(dut: Dut, written: Written) -> str:
    """A line of each stream of a DUT, for a count in which nothing came through."""
    data, stderr, stdout = (
        for_a_report(dut, each) for each in (written.data, written.stderr, written.stdout)
    )
    said = f"the DUT wrote {shown_line(data)}" if data else "the DUT wrote no data"
    for name, log in (("error", stderr), ("output", stdout)):
        if log.strip():
            said += f", and on standard {name} {shown_line(log)}"
    if written.status:
        said += f"; it exits with status {written.status} when it decodes nothing"
    return f"nothing was counted: {said}"
