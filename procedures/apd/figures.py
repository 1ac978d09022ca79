"""An APD's statistics, and its chart on Rayleigh axes, where Gaussian noise is a straight line."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dsp.noise import APD, Fit
from procedures.notebook import Chart, Notebook, Series

PROBABILITY_LABEL = "probability of exceeding the level"
MODEL_NAMES = {"gaussian": "Gaussian", "class-a": "Class A", "class-b": "Class B"}
_RAREST_SHOWN, _COMMONEST_SHOWN = 1e-8, 0.99


class Figure(NamedTuple):
    """A chart, and the columns of each source that it names."""

    chart: Chart
    arrays: Mapping[str, Mapping[str, Any]]

    def keep(self, notebook: Notebook, name: str) -> None:
        for source, columns in self.arrays.items():
            notebook.save(source, **columns)
        notebook.chart(name, self.chart)


def statistics(apd: APD) -> dict[str, Any]:
    """Levels are in the APD's unit. What is not known is None."""
    low, high = apd.rms_range_db
    return {
        "unit": apd.unit,
        "rms_db": apd.rms_db,
        "rms_low_db": low,
        "rms_high_db": high,
        "vd_db": apd.vd_db,
        "peak_db": apd.peak_db,
        "crest_db": apd.peak_db - apd.rms_db,
        "fa_db": apd.fa_db,
        "levels": len(apd.levels_db),
        "samples": apd.samples,
        "bandwidth_hz": apd.bandwidth,
        "overloaded": apd.overloaded,
    }


def state_statistics(notebook: Notebook, apd: APD) -> None:
    notebook.result("rms level", apd.rms_db, apd.unit, interval=apd.rms_range_db)
    notebook.result("voltage deviation Vd", apd.vd_db, "dB", note="1.05 dB in Gaussian noise")
    peak_note = "the highest that was exceeded" if apd.largest_db is None else ""
    notebook.result("peak level", apd.peak_db, apd.unit, note=peak_note)
    if apd.fa_db is not None:
        notebook.result("noise figure Fa", apd.fa_db, "dB", note="the mean power over kT0b")
    for caution in apd.cautions():
        notebook.warn(caution)


def apd_figure(apd: APD, fit: Fit | None = None) -> Figure:
    """The measured levels, a fit or the interpolation, and Gaussian noise of the same power."""
    shown = (apd.probability >= _RAREST_SHOWN) & (apd.probability <= _COMMONEST_SHOWN)
    lowest, highest = apd.curve.level_db([_COMMONEST_SHOWN, _RAREST_SHOWN])
    first, last = max(lowest, apd.levels_db[0]), min(highest, apd.last_exceeded_db)
    levels = np.linspace(first, last, 400)
    ends = np.array([_COMMONEST_SHOWN, _RAREST_SHOWN])
    arrays = {
        "apd": {"level_db": apd.levels_db[shown], "probability": apd.probability[shown]},
        "apd_line": {"level_db": levels, "probability": (fit or apd).exceedance(levels)},
        "gaussian": {"level_db": apd.rms_db + 10 * np.log10(-np.log(ends)), "probability": ends},
    }
    line = f"{MODEL_NAMES[fit.noise.kind]}, a {fit.quality} fit" if fit else "interpolated"
    series = [
        Series("probability", "level_db", "measured", "apd", "marks"),
        Series("probability", "level_db", line, "apd_line"),
        Series("probability", "level_db", "Gaussian of the same power", "gaussian", "dashed"),
    ]
    title = f"APD of {apd.label}" if apd.label else "Amplitude probability distribution"
    return Figure(
        Chart(title, PROBABILITY_LABEL, f"level ({apd.unit})", series, "rayleigh"), arrays
    )
