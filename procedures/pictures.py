"""Eye, constellation and spectrum, computed from the link alone."""

from __future__ import annotations

import numpy as np

from dsp.link import occupied_band, random_spectrum
from procedures.charts.curve import describe
from procedures.charts.eyes import draw_eye
from procedures.charts.spectra import frequency_unit, reach_of
from procedures.notebook import Chart, Notebook, Series
from procedures.results import measures


@measures("occupied_bandwidth_hz")
def pictures(notebook: Notebook) -> None:
    """Draw the link's eye, constellation and spectrum, with no instrument."""
    link = notebook.link
    draw_eye(notebook, link)
    reach = reach_of(link)
    frequency = np.linspace(-1.3 * reach * link.modulation.on_carrier, 1.3 * reach, 801)
    power = random_spectrum(link).seen_through(2 * (frequency[1] - frequency[0]), frequency)
    low, high = occupied_band(frequency, power)
    notebook.result("occupied_bandwidth_hz", high - low, "Hz", note="contains 99 % of the power")
    unit, scale = frequency_unit(reach)
    density = 10 * np.log10(power / power.max() + 1e-12)
    notebook.save("spectrum", frequency=frequency / scale, density_db=density)
    x_label = f"frequency{' from the carrier' * link.modulation.on_carrier} ({unit})"
    line = Series("frequency", "density_db", source="spectrum")
    title = f"{describe(link)}: predicted spectrum"
    notebook.chart("spectrum", Chart(title, x_label, "density (dB)", [line], y_range=(-60, 5)))
