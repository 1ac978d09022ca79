"""Eyes and constellations, predicted or captured."""

from __future__ import annotations

import numpy as np

from dsp.arrays import Reals, Samples
from dsp.estimation import EDGE, Impairments
from dsp.link import Chain, Link, eye_traces
from dsp.receiver import design_setting
from procedures.notebook import Chart, Notebook, Series

_SYMBOLS, _CAPTURED_SYMBOLS, _TRACES = 4096, 8192, 600


def draw_eye(notebook: Notebook, link: Link) -> None:
    """The eye that the link should have without its noise, and its constellation if it has one."""
    chain, rng = Chain(link.uncoded, _SYMBOLS), notebook.rng("eye")
    samples = chain.propagate(chain.transmit(chain.scheme.random_symbols(_SYMBOLS, rng)), rng)
    time, traces = eye_traces(chain, samples, design_setting(chain.link))
    before = ", before the equalizer" if link.receiver.equalizer else ""
    chart_eye(notebook, time, traces, f"predicted, without noise{before}")


def draw_captured_eye(
    notebook: Notebook, model: Impairments, origin: str, prefix: str = ""
) -> None:
    """The eye and the constellation of a capture. `prefix` keeps them apart from predicted ones."""
    time, traces = eye_traces(model.chain, model.heard, model.setting)
    edge = EDGE // model.chain.link.diversity
    chart_eye(notebook, time, traces[edge:-edge][:_CAPTURED_SYMBOLS], origin, prefix)


def chart_eye(
    notebook: Notebook, time: Reals, traces: Samples, origin: str, prefix: str = ""
) -> None:
    """Chart `eye_traces`: the eye of the I rail, and for two rails the constellation."""
    eye, cloud = f"{prefix}eye", f"{prefix}constellation"
    notebook.save(eye, time=time, level=traces[:_TRACES].real.astype(np.float32))
    series = [Series("time", "level", source=eye, style="traces")]
    notebook.chart(eye, Chart(f"Eye: {origin}", "time (symbols)", "level", series))
    if np.iscomplexobj(traces):
        decisions = np.unique(traces[:, time.size // 2].round(3)).astype(np.complex64)
        notebook.save(cloud, i=decisions.real, q=decisions.imag)
        series = [Series("i", "q", source=cloud, style="cloud")]
        notebook.chart(cloud, Chart(f"Constellation: {origin}", "I", "Q", series, "square"))
