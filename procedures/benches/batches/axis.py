"""Checking Eb and the SNR against the signal that is really sent."""

from __future__ import annotations

from collections.abc import Callable

from dsp.link import Link
from procedures.benches.batches.signals import Transmission
from procedures.notebook import Notebook

_LEAST_TRIALS = 10


def check_axis(
    notebook: Notebook,
    link: Link,
    first: Transmission,
    transmission: Callable[[int], Transmission],
    bits_per_trial: int,
) -> float:
    """The payload's bit rate while the signal is on.

    `first` is the run's first batch, and `transmission` makes one of another number of trials.
    """
    bit_rate = (notebook.dut and notebook.dut.bit_rate) or link.bit_rate
    carried = len(first.message.sent) * bits_per_trial / first.on_seconds
    if not 0.1 < carried / bit_rate < 1.05 and len(first.message.sent) >= _LEAST_TRIALS:
        notebook.warn(
            f"the signal carries about {carried:.3g} b/s of data, but Eb/N0 counts "
            f"{bit_rate:g} b/s; check dut.bit_rate and dut.sample_rate"
        )
    return carried
