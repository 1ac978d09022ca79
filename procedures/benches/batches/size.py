"""Refusing a sample rate at which no batch would fit in memory, before any is made."""

from __future__ import annotations

from dsp.errors import InputError
from dsp.units import format_quantity
from instruments.dut.settings import Dut
from procedures.notebook import Notebook
from procedures.points.scale import bit_rate_of

MOST_OWN_SAMPLES = 1 << 26  # half a gigabyte of complex samples, of which a batch holds a few
_MOST_LINK_SAMPLES = 1 << 24  # shaping the link's pulses takes several wider copies
_LEAST_BITS, _LEAST_FRAMES = 4096, 10  # in a batch
_NOISE_BITS = 640  # of noise alone, before and after the signal


def check_batch_size(notebook: Notebook, dut: Dut) -> None:
    """Raise `InputError` if the smallest batch would be too long at `dut.sample_rate`."""
    if not dut.sample_rate:
        return
    bits = _LEAST_BITS
    if dut.counts_frames:
        bits = 8 * dut.framing.bytes * min(_LEAST_FRAMES, notebook.measure.frames)
    bit_rate = bit_rate_of(dut, notebook.link)
    most = MOST_OWN_SAMPLES if dut.has_own_signal else _MOST_LINK_SAMPLES
    refuse_over(most, (bits + _NOISE_BITS) * dut.sample_rate / bit_rate, dut.sample_rate, bit_rate)


def refuse_over(most: int, samples: float, sample_rate: float, bit_rate: float) -> None:
    """Raise `InputError` if a batch of so many samples is too long."""
    if samples > most:
        raise InputError(
            f"dut.sample_rate: at {format_quantity(sample_rate, 'Hz')} and "
            f"{format_quantity(bit_rate, 'b/s')} a batch takes {samples:.2g} samples, and may "
            f"take {most:.2g}; check both rates"
        )
