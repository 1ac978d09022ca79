"""Eye, constellation and spectrum, computed from the link alone."""

from __future__ import annotations

import numpy as np

from dsp.arrays import Reals, Samples
from dsp.chain import Chain
from dsp.link import Link
from dsp.modulation.eye import eye_traces
from dsp.modulation.spectrum import occupied_band, random_spectrum
from dsp.receiver.acquisition import design_setting
from procedures.curve import describe
from procedures.notebook import Chart, Notebook, Series
from procedures.spectrum import frequency_unit

_SYMBOLS, _TRACES = 4096, 600


def pictures(notebook: Notebook) -> None:
    """Draw the link's eye, constellation and spectrum, with no instrument."""
    link = notebook.link
    draw_eye(notebook, link)
    reach = max([link.occupied_edge, *(element.reach(link) for element in link.channel)])
    frequency = np.linspace(-1.3 * reach * link.modulation.on_carrier, 1.3 * reach, 801)
    power = random_spectrum(link).seen_through(2 * (frequency[1] - frequency[0]), frequency)
    low, high = occupied_band(frequency, power)
    notebook.result("occupied_bandwidth_hz", high - low, "Hz", note="holds 99 % of the power")
    unit, scale = frequency_unit(reach)
    density = 10 * np.log10(power / power.max() + 1e-12)
    notebook.save("spectrum", frequency=frequency / scale, density_db=density)
    x_label = f"frequency{' from the carrier' * link.modulation.on_carrier} ({unit})"
    line = Series("frequency", "density_db", source="spectrum")
    title = f"{describe(link)}: predicted spectrum"
    notebook.chart("spectrum", Chart(title, x_label, "density (dB)", [line], y_range=(-60, 5)))


def draw_eye(notebook: Notebook, link: Link) -> None:
    """The eye that the link should have without its noise, and its constellation if it has one."""
    chain, rng = Chain(link, _SYMBOLS), notebook.rng("eye")
    samples = chain.propagate(chain.transmit(chain.scheme.random_symbols(_SYMBOLS, rng)), rng)
    time, traces = eye_traces(chain, samples, design_setting(link))
    before = ", before the equalizer" if link.receiver.equalizer else ""
    chart_eye(notebook, time, traces, f"predicted, without noise{before}")


def chart_eye(notebook: Notebook, time: Reals, traces: Samples, origin: str) -> None:
    """Chart `eye_traces`: the eye of the I rail, and for two rails the constellation."""
    notebook.save("eye", time=time, level=traces[:_TRACES].real.astype(np.float32))
    series = [Series("time", "level", source="eye", style="traces")]
    notebook.chart("eye", Chart(f"Eye: {origin}", "time (symbols)", "level", series))
    if np.iscomplexobj(traces):
        decisions = np.unique(traces[:, time.size // 2].round(3)).astype(np.complex64)
        notebook.save("constellation", i=decisions.real, q=decisions.imag)
        series = [Series("i", "q", source="constellation", style="cloud")]
        notebook.chart(
            "constellation", Chart(f"Constellation: {origin}", "I", "Q", series, "square")
        )
