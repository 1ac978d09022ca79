"""FM through a PLL, with and without a limiter: Tranter and Turner's (1977) chapter VI."""

from __future__ import annotations

from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from dsp.estimation import FmSystem
from dsp.units import Hertz, Ratio
from procedures.notebook import Chart, Notebook, Series
from procedures.results import measures

_DEMODULATORS: dict[str, dict[str, object]] = {
    "PLL": {},
    "PLL with limiter": {"limiter": True},
    "discriminator": {"demodulator": "discriminator"},
}
_SNRS = (*range(13), 15, 20, 25)
_QUIET_DB = 100.0
_NOTE = "the input SNR at which the output falls 1 dB below the line of smooth noise"


@measures(*(f"threshold of the {name}" for name in _DEMODULATORS), "threshold by formula")
def fm_threshold(
    notebook: Notebook,
    *,
    message: Literal["tone", "gaussian"] = "tone",
    message_frequency: Hertz = 10.0,
    deviation: Hertz = 50.0,
    predetection_bandwidth: Hertz | None = None,
    postdetection_bandwidth: Hertz | None = None,
    natural_frequency: Hertz = 40.0,
    damping: Ratio = 0.707,
    cycles: Annotated[int, Field(ge=16)] = 1000,
) -> None:
    """Simulate FM's output SNR against its input SNR, beside the threshold formula."""
    system = FmSystem(
        message=message,
        message_frequency=message_frequency,
        deviation=deviation,
        predetection_bandwidth=predetection_bandwidth,
        postdetection_bandwidth=postdetection_bandwidth or 1.5 * message_frequency,
        natural_frequency=natural_frequency,
        damping=damping,
    )
    snrs = sorted(notebook.measure.snr or map(float, _SNRS))
    notebook.plan({"demodulator": name, "snr_db": snr} for name in _DEMODULATORS for snr in snrs)
    _chart(notebook, system, np.linspace(snrs[0], snrs[-1], 120))
    ceiling = system.measure(_QUIET_DB, cycles, notebook.rng("quiet"))[1].snr_db
    if ceiling < system.predicted_snr_db(snrs[-1]) + 6:
        notebook.warn(
            f"the PLL's own distortion limits its output SNR to {ceiling:.0f} dB; "
            "raise natural_frequency, or lower the deviation"
        )

    for point in notebook.todo():
        # Each demodulator meets the same noise, so that their differences are their own.
        rng = notebook.rng("noise", str(point["snr_db"]))
        measured_db, output = system.replace(_DEMODULATORS[point["demodulator"]]).measure(
            point["snr_db"], cycles, rng, notebook.measure.confidence
        )
        notebook.record(
            point,
            snr_measured_db=measured_db,
            output_db=output.snr_db,
            output_low_db=output.interval_db[0],
            output_high_db=output.interval_db[1],
            output_predicted_db=float(system.predicted_snr_db(measured_db)),
        )

    for name in _DEMODULATORS:
        rows = [row for row in notebook.rows if row["demodulator"] == name]
        curve = np.array([(row["snr_measured_db"], row["output_db"]) for row in rows])
        _state_threshold(notebook, f"threshold of the {name}", system, *curve.T)
    dense = np.arange(-10, 30, 0.02)
    _state_threshold(
        notebook, "threshold by formula", system, dense, system.predicted_snr_db(dense)
    )


def _state_threshold(
    notebook: Notebook, name: str, system: FmSystem, input_db: ArrayLike, output_db: ArrayLike
) -> None:
    threshold = system.threshold_db(input_db, output_db)
    if np.isnan(threshold):
        notebook.result(name, "not among these SNRs", note=_NOTE)
    else:
        notebook.result(name, threshold, "dB", note=_NOTE)


def _chart(notebook: Notebook, system: FmSystem, snr_db: np.ndarray) -> None:
    notebook.save("theory", snr_db=snr_db, output_db=system.predicted_snr_db(snr_db))
    low, high = "output_low_db", "output_high_db"
    series = [
        Series("snr_measured_db", "output_db", style="marks", low=low, high=high, by="demodulator"),
        Series("snr_db", "output_db", "discriminator, by formula", "theory"),
    ]
    title = f"Simulated FM threshold: {system.message} message"
    notebook.chart("threshold", Chart(title, "input SNR (dB)", "output SNR (dB)", series))
