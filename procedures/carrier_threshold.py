"""A Costas loop in Gaussian noise, down to its threshold: Mehta's (1970) Tables 1 to 3."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from dsp.receiver import RUN_BITS, CostasLoop, CostasTrial, lock_threshold_db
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

_LOOPS = {"with limiter": True, "without limiter": False}
_EBN0 = "Eb/N0 (dB)"


@measures(*(f"threshold {name}" for name in _LOOPS), "threshold in linear theory")
def carrier_threshold(
    notebook: Notebook,
    *,
    noise_bandwidth: LoopBandwidth = 100.0,
    damping: Damping = 0.707,
    bit_rate: BitRate = 5000.0,
    samples_per_bit: SamplesPerBit = 10,
    reset: bool = True,
    bits: BitsPerPoint = 80_000,
) -> None:
    """Simulate a Costas loop's BER, phase variance and slips down to its threshold."""
    snrs = sorted(notebook.measure.snr or map(float, range(-12, 10)))
    linear = CostasLoop(noise_bandwidth=noise_bandwidth, damping=damping)
    notebook.plan({"loop": name, "snr_db": snr} for name in _LOOPS for snr in snrs)
    _chart(notebook, linear, np.linspace(snrs[0], snrs[-1], 100), bit_rate, samples_per_bit)

    for point in notebook.todo():
        loop = linear.replace(limiter=_LOOPS[point["loop"]])
        trial = CostasTrial(
            loop=loop, bit_rate=bit_rate, samples_per_bit=samples_per_bit, reset=reset
        )
        found = trial.run(point["snr_db"], bits, notebook.rng(*map(str, point.values())))
        notebook.record(point, **trial_columns(found, notebook.measure.confidence))

    for name in _LOOPS:
        rows = [row for row in notebook.rows if row["loop"] == name]
        lost = [row["lock_lost"] for row in rows]
        threshold = lock_threshold_db([row["snr_db"] for row in rows], lost)
        note = f"the Eb/N0 at which half the runs of {RUN_BITS} bits lose lock"
        if math.isnan(threshold):
            side = f"above {snrs[-1]:g}" if lost[-1] >= 0.5 else f"below {snrs[0]:g}"
            notebook.result(f"threshold {name}", f"{side} dB", note=note)
        else:
            notebook.result(f"threshold {name}", threshold, "dB", note=note)
    notebook.result(
        "threshold in linear theory",
        linear.threshold_db(bit_rate),
        "dB",
        note="where the phase variance reaches 1/8, behind arms as wide as the bit rate",
    )


def _chart(
    notebook: Notebook, loop: CostasLoop, snr_db: np.ndarray, bit_rate: float, arm_width: int
) -> None:
    notebook.save(
        "theory",
        snr_db=snr_db,
        ber=special.erfc(10 ** (snr_db / 20)) / 2,
        narrow_arms=loop.phase_variance(snr_db, bit_rate),
        open_arms=loop.phase_variance(snr_db, bit_rate, arm_width),
    )
    rates = [
        Series("snr_db", "ber", style="marks", low="ber_low", high="ber_high", by="loop"),
        Series("snr_db", "ber", "perfect carrier", "theory"),
    ]
    variances = [
        Series("snr_db", "phase_variance", style="marks", by="loop"),
        Series("snr_db", "open_arms", "linear theory, unfiltered arms", "theory"),
        Series("snr_db", "narrow_arms", "linear theory, arms of one bit rate", "theory", "dashed"),
    ]
    slips = [Series("snr_db", "slips_per_bit", style="marks", by="loop")]
    for name, title, label, series in [
        ("ber", "bit errors", "bit error ratio", rates),
        ("variance", "phase error", "variance (rad²)", variances),
        ("slips", "cycle slips", "slips a bit", slips),
    ]:
        notebook.chart(
            name, Chart(f"Simulated Costas loop: {title}", _EBN0, label, series, "log-y")
        )
