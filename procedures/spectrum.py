"""The transmitted spectrum beside the predicted one."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from dsp.link import pattern_spectrum
from dsp.units import Decibels
from instruments.roles import Analyzer, Generator, NoiseSource
from procedures.benches.rack.aliasing import Sampling
from procedures.benches.rack.sources import confirm_on, play
from procedures.charts.spectra import TRACE_RESULTS, judge_trace, span_of
from procedures.notebook import Notebook
from procedures.results import OF_THE_SIGNAL, measures


@measures(*TRACE_RESULTS, *OF_THE_SIGNAL)
def spectrum(
    notebook: Notebook,
    generator: Generator,
    analyzer: Analyzer,
    noise_source: NoiseSource | None = None,
    *,
    max_deviation_db: Annotated[Decibels, Field(gt=0)] = 1.0,
) -> None:
    """Measure the spectrum, its occupied bandwidth and its nulls, beside the predicted ones."""
    notebook.plan([{"trace": 1}], [30.0])
    for point in notebook.todo():
        if noise_source:
            noise_source.output(False)
        loop = play(notebook, notebook.link, generator, Sampling(notebook.link, analyzer))[0].loop
        trace = analyzer.trace(*span_of(loop))
        confirm_on(generator=generator)
        figures = judge_trace(
            notebook, trace, pattern_spectrum(loop.link), loop.carrier, max_deviation_db
        )
        notebook.record(point, **figures)
