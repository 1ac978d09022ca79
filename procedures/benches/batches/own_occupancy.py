"""The airtime, bandwidth and energy of a DUT's own signal, measured once in a run."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict

import numpy as np

from dsp.errors import InputError
from dsp.estimation import Occupancy, dc_offset, signal_bandwidth
from dsp.modulation import find_on_time
from procedures.benches.batches.signals import NUMBER_BITS, Transmission, payload_bits
from procedures.notebook import Notebook
from procedures.points.scale import bit_rate_of

_SAVED = "occupancy"
_SLIGHT_OFFSET = 1e-3  # of the power; it cannot have hidden a gap


def own_occupancy(notebook: Notebook, transmission: Callable[[], Transmission]) -> Occupancy:
    """It is kept in the run, so that a resumed run has the same."""
    if (saved := notebook.load(_SAVED)) is not None:
        return Occupancy(**{name: value.item() for name, value in saved.items()})
    dut, sent = notebook.dut, transmission()
    assert dut
    frame_bits = 8 * dut.framing.bytes if dut.counts_frames else 0
    found = _measured(sent, frame_bits, bit_rate_of(dut, notebook.link))
    notebook.save(_SAVED, **asdict(found))
    return found


def _measured(sent: Transmission, frame_bits: int, bit_rate: float) -> Occupancy:
    """What lies between a transmitter's bursts is its own energy. In a recording, it is hiss."""
    assert sent.own
    on, rate, bits = sent.own.on, sent.sample_rate, payload_bits(sent.message)
    frames = bits // frame_bits if frame_bits else 0
    offset = dc_offset(sent.own.samples, on)
    samples = sent.own.samples - (offset if np.iscomplexobj(sent.own.samples) else offset.real)
    if abs(offset) ** 2 > _SLIGHT_OFFSET * on.power:
        with suppress(InputError):  # the bursts that were found with the offset still serve
            on = find_on_time(samples, max(bits - NUMBER_BITS * frames, 1), rate / bit_rate, frames)
    is_recording = sent.own.send is None
    on_energy, energy = (
        float(np.square(np.abs(part)).sum(dtype=float))
        for part in (on.without_gaps(samples), samples)
    )
    return Occupancy(
        payload_rate=bits * rate / on.length,
        bandwidth=signal_bandwidth(samples, rate, on if is_recording else None),
        frame_bits=frame_bits,
        are_frames_apart=0 < frames <= len(on.spans),
        all_over_on=1.0 if is_recording else energy / on_energy,
        power_share=on_energy / on.length / sent.power,
    )
