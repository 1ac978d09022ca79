"""A Costas loop beside a CW tone: Mehta's (1970) Tables 4 and 5."""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from dsp.errors import InputError
from dsp.receiver import CostasLoop, CostasTrial, Interferer
from dsp.units import Hertz, format_quantity
from procedures.notebook import Chart, Notebook, Series
from procedures.points.costas import (
    BitRate,
    BitsPerPoint,
    Damping,
    LoopBandwidth,
    SamplesPerBit,
    trial_columns,
)
from procedures.results import measures
from procedures.settings import Steps, parse_steps

Offsets = Annotated[tuple[float, ...], BeforeValidator(partial(parse_steps, unit="Hz"))]


@measures()
def cw_interference(
    notebook: Notebook,
    *,
    inr: Steps = (0.0, 3.0, 6.0),
    offsets: Offsets = (10e3, 5e3, 0.0),
    noise_bandwidth: LoopBandwidth = 100.0,
    damping: Damping = 0.707,
    limiter: bool = True,
    arm_cutoff: Annotated[Hertz, Field(gt=0)] = 5300.0,
    arms_filter: Literal["interferer", "all"] = "interferer",
    bit_rate: BitRate = 5000.0,
    samples_per_bit: SamplesPerBit = 10,
    reset: bool = True,
    bits: BitsPerPoint = 200_000,
) -> None:
    """Simulate a Costas loop's BER and mean-square error against a tone's power and offset."""
    loop = CostasLoop(
        noise_bandwidth=noise_bandwidth, damping=damping, limiter=limiter, arm_cutoff=arm_cutoff
    )
    trial = CostasTrial(
        loop=loop,
        bit_rate=bit_rate,
        samples_per_bit=samples_per_bit,
        arms_filter=arms_filter,
        reset=reset,
    )
    if (farthest := max(map(abs, offsets))) > trial.sample_rate / 2:
        raise InputError(
            f"offsets: {format_quantity(farthest, 'Hz')} is beyond half the sample rate; "
            "raise samples_per_bit"
        )
    snrs = sorted(notebook.measure.snr or (7.0, 8.0, 9.0))
    notebook.plan(
        {"snr_db": snr, "inr_db": ratio, "offset_hz": offset}
        for snr, ratio, offset in product(snrs, inr, offsets)
    )
    _chart(notebook)
    for point in notebook.todo():
        tone = Interferer(inr_db=point["inr_db"], offset=point["offset_hz"])
        found = trial.run(point["snr_db"], bits, notebook.rng(*map(str, point.values())), tone)
        name = f"INR {tone.inr_db:g} dB at {format_quantity(tone.offset, 'Hz')}"
        notebook.record(point, **trial_columns(found, notebook.measure.confidence), tone=name)


def _chart(notebook: Notebook) -> None:
    rates = Series("snr_db", "ber", style="marks", low="ber_low", high="ber_high", by="tone")
    errors = Series("snr_db", "mean_square_error", style="marks", by="tone")
    title, axis = "Simulated Costas loop beside a tone", "Eb/N0 (dB)"
    both = [rates, Series("snr_db", "ber", by="tone")]
    notebook.chart("ber", Chart(title, axis, "bit error ratio", both, "log-y"))
    both = [errors, Series("snr_db", "mean_square_error", by="tone")]
    notebook.chart("error", Chart(title, axis, "mean-square error", both))
