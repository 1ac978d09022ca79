"""Checking Eb and the SNR against the signal that is really sent."""

from __future__ import annotations

import math
from collections.abc import Callable

from dsp.link import Link
from procedures.benches.batches.earlier_axis import check_earlier_points
from procedures.benches.batches.leftover_link import check_link
from procedures.benches.batches.line_rate import check_bit_rate
from procedures.benches.batches.signals import Transmission
from procedures.notebook import Notebook
from procedures.points.family import swept
from procedures.points.scale import bit_rate_of

_SAVED = "axis"


def check_axis(
    notebook: Notebook,
    link: Link,
    first: Transmission,
    transmission: Callable[[int], Transmission],
    bits_per_trial: int,
) -> float:
    """State the duty and the payload's bit rate while the signal is on, and return that rate.

    `first` is the run's first batch, and `transmission` makes one of another number of trials.
    Raises `InputError` if the signal belies the bit rate or the link.
    """
    assert notebook.dut
    if notebook.dut.has_unknown_content:  # neither its on-time nor its payload is known
        return math.nan
    rates = [first.payload_rate]
    if first.own:
        bit_rate = bit_rate_of(notebook.dut, link)
        checked = notebook.load(_SAVED)
        if checked is None or checked["bit_rate"] != bit_rate:  # it may take seconds
            check_bit_rate(notebook.dut, bit_rate, first, transmission)
        check_link(notebook, link, first.own)
        if checked is None:
            check_earlier_points(notebook, first.own, bit_rate)
            notebook.save(_SAVED, bit_rate=bit_rate)
    else:
        members = swept(notebook.link, notebook.measure.sweep)
        rates += [first.payload_rate * each.link.bit_rate / link.bit_rate for each in members]
    notebook.result("duty", first.duty, note="the share of the time for which the signal is on")
    # A limit must hold for every link of a sweep.
    lowest, highest = round(min(rates), 6), round(max(rates), 6)
    notebook.result(
        "payload_rate",
        lowest,
        "b/s",
        interval=(lowest, highest) if lowest < highest else None,
        note="while the signal is on",
    )
    return first.payload_rate
